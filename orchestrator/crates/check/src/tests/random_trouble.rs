//! Properties of excuses and of passes, over random timelines in the simulator.

use pulse_history::Drops;
use pulse_node::Dice;
use pulse_property::Violation;
use pulse_sim::{Learning, NoObserver, Simulate, Simulator};

use super::*;
use crate::judge;
use crate::properties::identity;

const TIMELINES: u64 = 400;

fn simulate(yaml: &str, seed: u64) -> (Plan, History) {
    let plan = Scenario::parse(yaml).unwrap().plan(seed).unwrap();
    let simulator = Simulator::new(&Learning::default(), &plan).unwrap();
    let history = simulator.run(&plan, &mut NoObserver).unwrap();
    (plan, history)
}

/// A fault that begins at `at` tenths of a cycle.
fn any_fault(dice: &mut Dice, at: i64) -> String {
    let node = dice.below(4);
    let other = (node + 1 + dice.below(3)) % 4;
    let shape = dice.pick(&[
        "loss: 100%",
        "loss: 10%",
        "delay: 3d",
        "delay: 0.7d, jitter: 0.4d",
        "bandwidth: 40kbit",
    ]);
    let what = match dice.below(7) {
        0 => format!("pause: {node}"),
        1 => format!("kill: [{node}, {other}]"),
        2 => format!("partition: [[{node}]], one_way: {}", dice.one_in(2)),
        3 => format!("network: {{{shape}}}"),
        _ => format!("network: {{links: {{from: {node}, to: {other}, {shape}}}}}"),
    };
    format!("{{at: {} cycles, for: {} cycles, {what}}}", at as f64 / 10.0, 1 + dice.below(4))
}

/// Trouble on the host or the network, which the testbed has seen.
fn add_breach(dice: &mut Dice, history: &mut History, end: RealTime, during: Interval) {
    let record = history.record.as_mut().unwrap();
    let watch = record.watch.get_or_insert(Watch {
        end_ns: end,
        counted: NodeSet::all(4),
        ..Watch::default()
    });
    let node = NodeId(dice.below(4) as u8);
    let sender = Some(dice.member(NodeSet::all(4) - NodeSet::only(node)));
    if dice.one_in(2) {
        watch.drops.push(Drops { sender, receiver: node, during, count: 1 });
    } else {
        watch.waits.push(Wait { node, during, waited_ns: during.length() });
        let log = history.logs[node.index()].as_mut().unwrap();
        log.anomalies.push((during, pulse_history::Anomaly::Stall));
    }
}

/// A missed deadline is shown by the deviations that last longest, and later trouble may end some.
fn is_the_same(one: &Violation, other: &Violation) -> bool {
    let are_of_a_deadline = one.deviated_ms.is_some() && other.deviated_ms.is_some();
    identity(one) == identity(other)
        || (are_of_a_deadline && (one.property, one.at_ms) == (other.property, other.at_ms))
}

#[test]
fn trouble_after_a_violation_never_removes_it() {
    let mut kept = 0;
    for seed in 0..TIMELINES {
        let dice = &mut Dice::new(seed);
        let mut faults: Vec<String> = (0..dice.below(3))
            .map(|_| {
                let at = 20 + dice.below(80) as i64;
                any_fault(dice, at)
            })
            .collect();
        // One node's pulse is taken out of the logs, as a bug would.
        let skipping = dice.below(4);
        let skipped = RealTime(0) + tenths(40 + dice.below(60) as i64);
        let run = |faults: &[String]| {
            let head =
                "nodes: 4\nd: 10ms\ncycle: 1s\nprotocol: srikanth-toueg\nduration: 24 cycles";
            let (plan, mut history) =
                simulate(&format!("{head}\nfaults: [{}]", faults.join(", ")), seed);
            let pulses = &mut history.logs[skipping].as_mut().unwrap().pulses;
            pulses.retain(|at| !(skipped..skipped + CYCLE).contains(at));
            (plan, history)
        };
        let (plan, history) = run(&faults);
        let Some(first) = judge(&plan, &history).violations.into_iter().next() else { continue };
        // A missing pulse is certain once the skew has passed.
        let at = (first.at_ms.0 + plan.bounds().skew).0 / tenths(1).0 + 1 + dice.below(25) as i64;
        if at >= 230 {
            continue;
        }
        let is_planned = dice.one_in(2);
        faults.extend(is_planned.then(|| any_fault(dice, at)));
        let (plan, mut history) = run(&faults);
        for later in 0..if is_planned { 0 } else { 1 + dice.below(3) as i64 } {
            let from = RealTime(0) + tenths(at + later * 4);
            let during = Interval::new(from, from + dice.span(D, CYCLE));
            add_breach(dice, &mut history, RealTime(0) + plan.duration, during);
        }
        let violations = judge(&plan, &history).violations;
        assert!(
            violations.iter().any(|violation| is_the_same(violation, &first)),
            "seed {seed} lost `{first}` to trouble at {at} tenths: {faults:#?}"
        );
        kept += 1;
    }
    assert!(kept > TIMELINES / 2, "only {kept} timelines had a violation");
}

#[test]
fn in_every_plain_pass_some_shift_of_one_nodes_pulses_breaks_the_skew() {
    let mut plain = 0;
    let mut unverified = 0;
    for seed in 0..TIMELINES / 2 {
        let dice = &mut Dice::new(seed);
        let nodes = dice.pick(&[1, 4, 4, 4, 4]);
        let skew = dice.pick(&[30, 300, 480, 500, 520, 560, 700]);
        let drift = dice.pick(&["0", "100ppm", "5%"]);
        let at = 20 + dice.below(100) as i64;
        let fault = if nodes == 4 && dice.one_in(2) { any_fault(dice, at) } else { String::new() };
        let head = "d: 10ms\ncycle: 1s\nprotocol: srikanth-toueg";
        let yaml = format!(
            "{head}\nnodes: {nodes}\ndrift: {drift}\nspec: {{skew: {skew}ms}}\nfaults: [{fault}]"
        );
        let (plan, history) = simulate(&yaml, seed);
        let judgement = judge(&plan, &history);
        unverified += u64::from(!judgement.unbreakable.is_empty());
        if judgement.verdict != Verdict::Pass || !judgement.unverified.is_empty() {
            continue;
        }
        // A pulse is farthest from another node's in the middle of that node's cycle.
        let breaks = |&(node, by): &(usize, Span)| {
            let mut shifted = history.clone();
            shifted.logs[node].as_mut().unwrap().pulses.iter_mut().for_each(|at| *at = *at + by);
            judge(&plan, &shifted).violations.iter().any(|violation| violation.kind == SKEW)
        };
        let mut shifts = Vec::new();
        for (node, other) in (0..nodes).flat_map(|node| (0..nodes).map(move |other| (node, other)))
        {
            for cycle in
                history.pulses(NodeId(other as u8)).windows(2).rev().filter(|_| node != other)
            {
                let own = pulse_history::nearest(history.pulses(NodeId(node as u8)), cycle[0]);
                shifts.extend(own.map(|own| (node, cycle[0] + (cycle[1] - cycle[0]) / 2 - own)));
            }
        }
        assert!(shifts.iter().any(breaks), "seed {seed}:\n{yaml}");
        plain += 1;
    }
    assert!(
        plain.min(unverified) > TIMELINES / 20,
        "{plain} plain, {unverified} with an unbreakable bound"
    );
}
