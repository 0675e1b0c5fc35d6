//! Proof that what was planned really happened. Without it a pass means nothing.

use pulse_node::{NodeId, NodeSet, Ppm, RealTime, Span};

use super::observed::Observed;
use super::{Cause, Effect, FaultFindings, Judgement};
use crate::history::{AppliedFault, Counters, Interval, NodeLog, Shaper};
use crate::plan::{Fault, FaultKind, LinkChange, Program, links_between};

/// With this many drops to expect, none at all is no longer chance (e⁻¹⁴ is below a millionth).
const DROPS_BEYOND_CHANCE: u64 = 14;

type Proof = (Effect, String);

fn missing(why: impl Into<String>) -> Proof {
    (Effect::Missing, why.into())
}

pub fn weigh(run: &Observed<'_>, judgement: &mut Judgement) {
    for (fault, applied) in run.plan.faults.iter().zip(&run.applied) {
        let (effect, evidence) = match applied {
            None => missing("it never began"),
            Some(applied) if applied.beginning.from > run.during.to => {
                missing("the run ended before it")
            }
            Some(AppliedFault { no_effect: Some(why), .. }) => missing(why),
            Some(applied) if fault.link_changes().is_empty() => prove_on_nodes(run, fault, applied),
            Some(applied) => prove_on_links(run, fault, applied),
        };
        let what = fault.to_string();
        match effect {
            Effect::Missing => judgement.doubt(
                Cause::NoEffect,
                format!("the fault `{what}` did not take effect: {evidence}"),
            ),
            Effect::Unverified => {
                judgement.unverified.push(format!("the fault `{what}`: {evidence}"))
            }
            Effect::Proven => {}
        }
        let during = applied.as_ref().map(AppliedFault::outer);
        judgement.faults.push(FaultFindings {
            what,
            began_ms: during.map(|it| run.since_zero(it.from)),
            ended_ms: during.filter(|it| it.to != RealTime::NEVER).map(|it| run.since_zero(it.to)),
            effect,
            evidence,
            counters: applied.as_ref().and_then(|applied| applied.counters),
        });
    }
    prove_start_states(run, judgement);
    prove_adversaries(run, judgement);
    if let Some(why) = unshaped(run) {
        judgement.doubt(Cause::NoEffect, format!("the planned network did not take effect: {why}"));
    }
    let unmeasured: NodeSet =
        run.logs().filter(|(_, log)| log.peers.is_empty()).map(|(node, _)| node).collect();
    if !unmeasured.is_empty() {
        judgement.unverified.push(format!(
            "that nodes {unmeasured} process every datagram within d: they report no delays"
        ));
        if run.plan.rho > Ppm::ZERO {
            judgement
                .unverified
                .push(format!("that the timers of nodes {unmeasured} drift as they were told"));
        }
    }
}

fn prove_on_links(run: &Observed<'_>, fault: &Fault, applied: &AppliedFault) -> Proof {
    let Some(record) = &run.history.record else {
        return (
            Effect::Unverified,
            "there is no record of it; its planned times are assumed".to_owned(),
        );
    };
    let counters = applied.counters.unwrap_or_default();
    let Counters { offered, dropped, duplicated, reordered, .. } = counters;
    let sets = |share: fn(&LinkChange) -> Option<Ppm>| {
        fault.link_changes().iter().any(|it| share(it) > Some(Ppm::ZERO))
    };
    let counts_all = record.shaper != Shaper::Netem;
    if offered == 0 {
        return missing(
            "no datagram came to its links while it lasted; make it last 1.5 cycles or more",
        );
    }
    if matches!(fault.kind, FaultKind::Partition { .. }) && dropped < offered {
        return missing(format!("{} of {offered} datagrams crossed it", offered - dropped));
    }
    for (planned, count, verb) in [
        (sets(|it| it.loss), dropped, "dropped"),
        (sets(|it| it.duplicate) && counts_all, duplicated, "duplicated"),
        (sets(|it| it.reorder) && counts_all, reordered, "reordered"),
    ] {
        if planned && count == 0 {
            return missing(format!(
                "none of {offered} datagrams was {verb}; raise the share, or make it last longer"
            ));
        }
    }
    if let Some(why) =
        undelayed(counters, record.shaper).or_else(|| unfelt_delay(run, fault, counters))
    {
        return missing(why);
    }
    if counts_all {
        (
            Effect::Proven,
            format!(
                "of {offered} datagrams, {dropped} dropped, {duplicated} duplicated, {reordered} reordered"
            ),
        )
    } else if sets(|it| it.duplicate) || sets(|it| it.reorder) {
        (
            Effect::Unverified,
            format!(
                "netem took the setting and carried {offered} datagrams, but counts neither duplicates nor reordering"
            ),
        )
    } else {
        (Effect::Proven, format!("of {offered} datagrams, {dropped} dropped"))
    }
}

fn undelayed(counters: Counters, shaper: Shaper) -> Option<String> {
    let Counters { delay_ns: given, least_delay_ns: least, .. } = counters;
    (shaper == Shaper::Relay && given < least)
        .then(|| format!("the relay gave {given} of delay in all, where the plan needs {least}"))
}

/// The receivers' own measurements, which do not depend on the shaper's word.
fn unfelt_delay(run: &Observed<'_>, fault: &Fault, counters: Counters) -> Option<String> {
    let delivered = counters
        .offered
        .checked_sub(counters.dropped + counters.reordered)
        .filter(|&count| count > 0)?;
    let least = counters.least_delay_ns / delivered as i64;
    let links =
        fault.link_changes().iter().flat_map(|change| links_between(change.from, change.to));
    let longest =
        |(from, to): (NodeId, NodeId)| Some(run.history.log(to)?.peers.get(from.index())?.longest);
    let longest = links.map(longest).collect::<Option<Vec<Span>>>()?.into_iter().max()?;
    let is_sound =
        run.plan.message_delays.is_empty() && run.faults().all(|(_, it, _)| !it.silences());
    (is_sound && longest + run.clock_error() * 2 < least)
        .then(|| format!("the nodes measured at most {longest}, where the plan needs {least}"))
}

fn prove_on_nodes(run: &Observed<'_>, fault: &Fault, applied: &AppliedFault) -> Proof {
    let (inner, outer) = (applied.inner(), applied.outer());
    let is_recorded = run.history.record.is_some();
    let mut is_shown = is_recorded;
    for (node, log) in run.logs().filter(|(node, _)| fault.targets().contains(*node)) {
        // Another fault may hold the node down past this one. It then meets this one on its return.
        let is_held = run.faults().any(|(_, other, when)| {
            !std::ptr::eq(other, fault)
                && other.silences()
                && other.targets().contains(node)
                && when.overlaps(outer)
        });
        let slack = run.clock_error() + if is_recorded { Span::ZERO } else { run.plan.cycle };
        let has = |times: &[RealTime]| {
            is_held || !Interval::new(outer.from - slack, outer.to + slack).slice(times).is_empty()
        };
        let silent = Interval::new(
            inner.from + run.clock_error() + Span::TICK,
            inner.to - run.clock_error() - Span::TICK,
        );
        match fault.kind {
            _ if fault.silences() && !silent.slice(&log.pulses).is_empty() => {
                return missing(format!("node {node} pulsed while it lasted"));
            }
            FaultKind::Kill(_) | FaultKind::Byzantine(_)
                if outer.to <= run.during.to && !has(&log.starts[1..]) =>
            {
                return missing(format!("node {node} did not start again"));
            }
            FaultKind::Corrupt(_) | FaultKind::Clock { .. } if !log.shows_state => is_shown = false,
            FaultKind::Corrupt(_) if !has(&log.corruptions) => {
                return missing(format!("node {node} logged no corrupted state"));
            }
            FaultKind::Clock { .. } if !has(&log.clock_changes) => {
                return missing(format!("node {node} logged no change of its timer"));
            }
            _ => {}
        }
    }
    let restarts_unseen = matches!(fault.kind, FaultKind::Kill(_) | FaultKind::Byzantine(_))
        && run.logs().any(|(node, log)| fault.targets().contains(node) && !log.shows_state);
    let (effect, text) = match fault.kind {
        _ if !is_recorded => {
            (Effect::Unverified, "there is no record of it; its planned times are assumed")
        }
        _ if !is_shown => (Effect::Unverified, "the node accepted it, but does not log its state"),
        _ if restarts_unseen => (
            Effect::Unverified,
            "the node was down, but does not log whether it came back corrupted",
        ),
        FaultKind::Corrupt(_) => (Effect::Proven, "the logs show the corrupted state"),
        FaultKind::Clock { .. } => (Effect::Proven, "the logs show the changed timer"),
        FaultKind::Pause(_) => (Effect::Proven, "the process was frozen, and logged no pulse"),
        FaultKind::Byzantine(_) => {
            (Effect::Proven, "an adversary started in its place, and it logged no pulse")
        }
        _ => (Effect::Proven, "the process ended, and logged no pulse until a new one started"),
    };
    (effect, text.to_owned())
}

fn prove_start_states(run: &Observed<'_>, judgement: &mut Judgement) {
    let planned = run.logs().filter(|(node, _)| run.plan.nodes[node.index()].corrupt.is_some());
    let (mut unshown, mut clean) = (NodeSet::EMPTY, NodeSet::EMPTY);
    for (node, log) in planned {
        if !log.shows_state {
            unshown.insert(node);
        } else if log.corruptions.first().is_none_or(|&at| at > run.during.from + run.plan.d) {
            clean.insert(node);
        }
    }
    if !clean.is_empty() {
        judgement.doubt(
            Cause::NoEffect,
            format!("nodes {clean} were to start corrupted, but logged a clean state"),
        );
    }
    if !unshown.is_empty() {
        judgement
            .unverified
            .push(format!("that nodes {unshown} started corrupted: they do not log their state"));
    }
}

fn prove_adversaries(run: &Observed<'_>, judgement: &mut Judgement) {
    for node in run.plan.adversaries.iter() {
        if matches!(&run.plan.nodes[node.index()].adversary, Some(Program::BuiltIn(attack)) if !attack.must_speak())
        {
            continue;
        }
        // An adversary's own log may lie, or be absent, so the correct nodes are asked.
        let heard =
            |log: &NodeLog| Some(log.peers.get(node.index())?.received > 0 || log.rejected > 0);
        let answers: Vec<Option<bool>> = run.logs().map(|(_, log)| heard(log)).collect();
        if answers.contains(&Some(true)) {
            continue;
        }
        let is_foreign =
            matches!(run.plan.nodes[node.index()].adversary, Some(Program::Foreign(_)));
        if answers.contains(&None) {
            judgement.unverified.push(format!(
                "that adversary {node} was heard: the correct nodes do not report their traffic"
            ));
        } else if is_foreign {
            judgement.unverified.push(format!(
                "that adversary {node} is more than silent: no correct node heard from it"
            ));
        } else {
            judgement.doubt(
                Cause::NoEffect,
                format!("adversary {node} never acted: no correct node heard from it"),
            );
        }
    }
}

/// Why the standing shape of the links cannot have been in force, if so.
fn unshaped(run: &Observed<'_>) -> Option<String> {
    let (plan, record) = (run.plan, run.history.record.as_ref()?);
    let Counters { offered, dropped, expected_drops_ppm, .. } = record.network;
    if record.shaper == Shaper::Model {
        return None;
    }
    for link @ (from, to) in links_between(plan.correct(), plan.correct()) {
        let changes =
            plan.faults.iter().flat_map(Fault::link_changes).filter(|change| change.touches(link));
        let least = if changes
            .clone()
            .any(|it| it.delay.is_some() || it.jitter.is_some() || it.reorder.is_some())
        {
            Span::ZERO
        } else {
            plan.links[link].shortest()
        };
        let peer = run
            .history
            .log(to)
            .and_then(|log| log.peers.get(from.index()))
            .filter(|peer| peer.received > 0);
        if let Some(peer) = peer.filter(|peer| peer.shortest + run.clock_error() * 2 < least) {
            return Some(format!(
                "a datagram from node {from} reached node {to} in {}, under the least delay of {least}",
                peer.shortest
            ));
        }
    }
    if offered == 0 && plan.n > 1 && plan.links_are_chosen {
        return Some(
            "no datagram passed the shaper; nodes must send to the addresses under `peers`"
                .to_owned(),
        );
    }
    if dropped == 0 && expected_drops_ppm / 1_000_000 >= DROPS_BEYOND_CHANCE {
        return Some(format!("none of {offered} datagrams was dropped"));
    }
    undelayed(record.network, record.shaper)
}
