//! What a search has really tried, and whether that is enough for it to vouch for a protocol.

use std::collections::{BTreeMap, BTreeSet};

use pulse_node::{NodeId, Ppm, Span};
use pulse_text::{counted, name_of};
use pulse_topology::TransientFault;
use serde::Serialize;

use crate::candidate::{Candidate, LieSlots, Tactic, TransientEffect};
use crate::evaluation::Worth;
use crate::space::SearchSpace;

/// A hunt that finds nothing says nothing, unless so many of its runs were judged.
pub(crate) const LEAST_JUDGED_RUNS: u64 = 50;
/// The words of a cause differ from run to run, so only the first few are counted.
const MAX_CAUSES: usize = 64;
const EXPOSE_STATE: &str = "answer `get_state` and take `set_state`";
const MORE_TIME: &str = "raise `--time`";

/// One means of attack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Means {
    Byzantine,
    Drift,
    LateStarts,
    CorruptedStart,
    Clock,
    Pause,
    Kill,
    Corrupt,
    Timing,
    Races,
}

const TRANSIENTS: [(Means, TransientFault); 4] = [
    (Means::Clock, TransientFault::Clock),
    (Means::Pause, TransientFault::Pause),
    (Means::Kill, TransientFault::Kill),
    (Means::Corrupt, TransientFault::Corrupt),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ItemKind {
    Fault,
    Field,
    Message,
    Tactic,
}

/// An entry of `tried` or `not_tried`.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Item {
    pub kind: ItemKind,
    pub what: String,
    /// What would make a hunt try it, if it was not tried and something would.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub widen: Option<String>,
}

#[derive(Default)]
pub(crate) struct Coverage {
    pub judged: u64,
    /// A means counts as tried only in a run whose whole attack is proven to have taken effect.
    means: BTreeSet<Means>,
    /// Likewise, as indices into `ProtocolShape::fields`.
    changed_fields: BTreeSet<usize>,
    /// Why other runs did not pass, each with its count of runs.
    causes: BTreeMap<String, u64>,
    unjudged: u64,
    /// Why the first run from corrupted memory did not pass.
    cause_with_corruption: Option<String>,
}

impl Coverage {
    pub(crate) fn note(&mut self, candidate: &Candidate, worth: &Worth) {
        let is_judged = matches!(worth, Worth::Judged | Worth::JudgedInPart(_));
        self.judged += u64::from(is_judged);
        let needs_no_cause = self.judged >= LEAST_JUDGED_RUNS
            && !self.means.is_empty()
            && (candidate.has_clean_memory() || self.cause_with_corruption.is_some());
        let cause = match worth {
            Worth::Judged => return self.note_tried(candidate),
            Worth::GivenUp => return,
            _ if needs_no_cause => return,
            Worth::Unbreakable(bound) => format!("nothing could have broken {bound}"),
            Worth::JudgedInPart(doubt) | Worth::Inconclusive(doubt) => doubt.detail.to_string(),
        };
        self.unjudged += u64::from(!is_judged);
        if !candidate.has_clean_memory() {
            self.cause_with_corruption.get_or_insert_with(|| cause.clone());
        }
        if self.causes.len() < MAX_CAUSES || self.causes.contains_key(&cause) {
            *self.causes.entry(cause).or_default() += 1;
        }
    }

    fn note_tried(&mut self, candidate: &Candidate) {
        let is_late = |node: NodeId| candidate.starts[node.index()] > Span::ZERO;
        let used = [
            (Means::Byzantine, !candidate.faulty.is_empty()),
            (Means::Drift, candidate.rates.iter().any(|&rate| rate != Ppm::ZERO)),
            (Means::LateStarts, candidate.correct().iter().any(is_late)),
            (Means::CorruptedStart, !candidate.has_clean_memory()),
            (Means::Timing, candidate.tactic == Tactic::Timing),
            (Means::Races, candidate.tactic == Tactic::Races),
        ];
        self.means.extend(used.into_iter().filter_map(|(means, is_used)| is_used.then_some(means)));
        self.means.extend(candidate.transients.iter().map(|transient| match transient.effect {
            TransientEffect::Jump(_) => Means::Clock,
            TransientEffect::Pause(_) => Means::Pause,
            TransientEffect::Kill(_) => Means::Kill,
            TransientEffect::Corrupt(_) => Means::Corrupt,
        }));
        let of_rules = candidate.rules.iter().map(|rule| &rule.lies);
        let of_faces = candidate.faces.iter().flatten().map(|face| &face.lies);
        let lies = of_rules.chain(of_faces).filter(|_| !candidate.faulty.is_empty());
        self.changed_fields
            .extend(lies.flat_map(|slots: &LieSlots| slots.iter().flatten().map(|lie| lie.field)));
    }

    /// Why the lack of a counterexample is no evidence, with the cure. `None` if it is evidence.
    pub(crate) fn shortfall(&self, space: &SearchSpace) -> Option<String> {
        if space.spec.self_stabilizing && !space.may_corrupt {
            return Some(format!(
                "the protocol claims to stabilize, but its core gives no `state`, so no memory was corrupted; {EXPOSE_STATE}, or set `spec.self_stabilizing: false`"
            ));
        }
        let commonest = self.causes.iter().max_by_key(|&(_, count)| count).map(|(cause, _)| cause);
        if self.judged < LEAST_JUDGED_RUNS {
            let why = match commonest.filter(|_| self.unjudged > self.judged) {
                Some(cause) => format!(". In the others, {cause}"),
                None => "; raise `--time` or `--runs`, or lower `converge_within`".to_owned(),
            };
            return Some(too_few_runs(self.judged, &why));
        }
        if self.means.is_empty() {
            return commonest
                .map(|cause| format!("in no run did the whole attack take effect: {cause}"));
        }
        let is_untested = space.may_corrupt && !self.means.contains(&Means::CorruptedStart);
        is_untested.then(|| {
            let why = self.cause_with_corruption.as_deref().unwrap_or(MORE_TIME);
            format!(
                "the protocol claims to stabilize, but no run from corrupted memory passed: {why}"
            )
        })
    }

    /// What was tried, and what was not.
    pub(crate) fn items(&self, space: &SearchSpace) -> (Vec<Item>, Vec<Item>) {
        let mut tried = Vec::new();
        let mut not_tried = Vec::new();
        let mut list = |kind, what: &str, is_tried: bool, widen: Option<String>| {
            let what = what.to_owned();
            match is_tried {
                true => tried.push(Item { kind, what, widen: None }),
                false => not_tried.push(Item { kind, what, widen }),
            }
        };
        let has = |means| self.means.contains(&means);
        // What the topology allows was left untried for want of time.
        let unless =
            |is_allowed: bool, key: &str| Some(if is_allowed { MORE_TIME } else { key }.to_owned());
        let to_corrupt = if space.spec.self_stabilizing {
            EXPOSE_STATE
        } else {
            "set `spec.self_stabilizing: true`"
        };
        let standing = [
            (Means::Byzantine, "Byzantine nodes", unless(space.f > 0, "raise `f`")),
            (Means::Drift, "drift", unless(space.rho > Ppm::ZERO, "set `drift`")),
            (
                Means::LateStarts,
                "late starts",
                unless(space.start_within > Span::ZERO, "set `start_within`"),
            ),
            (
                Means::CorruptedStart,
                "corrupted memory at the start",
                unless(space.may_corrupt, to_corrupt),
            ),
        ];
        list(
            ItemKind::Fault,
            "delays within d",
            !self.means.is_empty(),
            Some(MORE_TIME.to_owned()),
        );
        for (means, what, widen) in standing {
            list(ItemKind::Fault, what, has(means), widen);
        }
        for (means, fault) in TRANSIENTS {
            let widen =
                unless(space.transient_faults.contains(&fault), "list it under `hunt.faults`");
            let is_possible = space.f > 0 && space.oracle.is_none();
            list(ItemKind::Fault, &name_of(fault), has(means), widen.filter(|_| is_possible));
        }
        list(ItemKind::Fault, "partitions and loss, which are outside the model", false, None);

        let shape = &space.shape;
        let changed = self.changed_fields.iter().flat_map(|&field| &shape.fields[field].paths);
        let changed: BTreeSet<&String> = changed.collect();
        let fields = shape.kinds.iter().flat_map(|kind| &kind.fields);
        let paths: BTreeSet<&String> =
            fields.flat_map(|&field| &shape.fields[field].paths).collect();
        for path in paths {
            list(ItemKind::Field, path, changed.contains(path), unless(space.f > 0, "raise `f`"));
        }
        for path in &shape.fixed_fields {
            list(ItemKind::Field, path, false, None);
        }
        if space.has_cores {
            let widen = Some("list them under `protocol.examples`".to_owned());
            list(ItemKind::Message, "types that no honest run sends", false, widen);
        }
        for (means, name) in [(Means::Timing, "timing"), (Means::Races, "races")] {
            list(ItemKind::Tactic, name, has(means), Some(MORE_TIME.to_owned()));
        }
        (tried, not_tried)
    }
}

/// `why` goes on from the end of the sentence.
pub(crate) fn too_few_runs(judged: u64, why: &str) -> String {
    let runs = match judged {
        0 => "no run".to_owned(),
        _ => format!("only {}", counted(judged as usize, "run")),
    };
    format!("{runs} got a verdict and could have failed, and a hunt needs {LEAST_JUDGED_RUNS}{why}")
}

#[cfg(test)]
mod tests {
    use pulse_check::{Cause, Doubt};
    use pulse_node::NodeSet;
    use pulse_scenario::{ProtocolKnowledge, Scenario};

    use super::*;
    use crate::candidate::MemoryState;

    #[test]
    fn a_claim_to_stabilize_needs_a_corruption_that_took_effect() {
        let scenario = Scenario::parse("nodes: 4").unwrap();
        let plan = scenario.plan(1).unwrap();
        let space =
            &SearchSpace::new(&scenario.topology, &plan, ProtocolKnowledge::Nothing).unwrap();
        let clean = Candidate::plain(Tactic::Timing, 4, NodeSet::EMPTY);
        let corrupted = Candidate { memories: vec![MemoryState::Bits(1); 4], ..clean.clone() };
        let doubt = Doubt { cause: Cause::NoEffect, detail: "nothing changed".to_owned().into() };
        let idle = Worth::JudgedInPart(doubt.into());

        let mut coverage = Coverage::default();
        (0..LEAST_JUDGED_RUNS).for_each(|_| coverage.note(&corrupted, &idle));
        assert_eq!(
            coverage.shortfall(space).unwrap(),
            "in no run did the whole attack take effect: nothing changed"
        );
        coverage.note(&clean, &Worth::Judged);
        assert!(
            coverage
                .shortfall(space)
                .unwrap()
                .ends_with("corrupted memory passed: nothing changed")
        );
        coverage.note(&corrupted, &Worth::Judged);
        assert_eq!(coverage.shortfall(space), None);
    }
}
