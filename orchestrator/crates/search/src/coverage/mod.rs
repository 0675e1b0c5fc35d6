//! What a search has really tried, and whether that is enough for it to vouch for a protocol.

mod items;

use std::collections::{BTreeMap, BTreeSet};

use pulse_adversary::edit::Change;
use pulse_node::claim::{Assertions, MAX_ASSERTIONS};
use pulse_node::{NodeId, Ppm, Span};
use pulse_text::counted;

pub(crate) use self::items::{Item, ItemKind};
use crate::candidate::{Candidate, LieSlots, Tactic, TransientEffect};
use crate::evaluation::Worth;
use crate::space::SearchSpace;
use crate::structure::Structure;
use crate::timed_fault::{LinkFailure, TimedEffect};

/// A hunt that finds nothing says nothing, unless so many of its runs were judged.
pub(crate) const LEAST_JUDGED_RUNS: u64 = 50;
/// The words of a cause differ from run to run, so only the first few are counted.
const MAX_CAUSES: usize = 64;
const EXPOSE_STATE: &str = "answer `get_state` and take `set_state`";
const MORE_TIME: &str = "raise `--time`";

/// One means of attack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Means {
    Adversaries,
    CutBroadcast,
    Partition,
    Loss,
    Hold,
    Offsets,
    Drift,
    LateStarts,
    CorruptedStart,
    Clock,
    Pause,
    Kill,
    Stop,
    Corrupt,
    Timing,
    Races,
    Faults,
    Novelty,
    Uptime,
    Branching,
    Gaps,
    EditedLists,
    Splices,
    Twins,
    AlteredCopies,
    RoundCuts,
    WrappingTimers,
}

impl From<TransientEffect> for Means {
    fn from(effect: TransientEffect) -> Self {
        match effect {
            TransientEffect::Jump(_) => Self::Clock,
            TransientEffect::Pause(_) => Self::Pause,
            TransientEffect::Kill(_) => Self::Kill,
            TransientEffect::Stop(_) => Self::Stop,
            TransientEffect::Corrupt(_) => Self::Corrupt,
        }
    }
}

impl Means {
    fn of(effect: TimedEffect) -> Option<Self> {
        Some(match effect {
            TimedEffect::Crash { missed, .. } if !missed.is_empty() => Self::CutBroadcast,
            TimedEffect::Crash { .. } | TimedEffect::Omit { .. } => return None,
            TimedEffect::Transient { effect, .. } => effect.into(),
            TimedEffect::Links { failure, .. } => match failure {
                LinkFailure::Partition { .. } => Self::Partition,
                LinkFailure::Loss { .. } => Self::Loss,
                LinkFailure::Hold { .. } => Self::Hold,
            },
        })
    }
}

#[derive(Default)]
pub(crate) struct Coverage {
    pub judged: u64,
    /// A means counts as tried only in a run whose whole attack is proven to have taken effect.
    means: BTreeSet<Means>,
    /// Likewise, as indices into `ProtocolShape::fields`.
    changed_fields: BTreeSet<usize>,
    /// Likewise, the paths of edits.
    edited_paths: BTreeSet<String>,
    /// The extra cycles of the longest run with no attack.
    quiet_cycles: i64,
    /// Why other runs did not pass, each with its count of runs.
    causes: BTreeMap<String, u64>,
    unjudged: u64,
    /// Why the first run from corrupted memory did not pass.
    cause_with_corruption: Option<String>,
    /// Whether any run has reached each `sometimes` assertion.
    pub sometimes: Assertions,
}

impl Coverage {
    pub(crate) fn note(&mut self, candidate: &Candidate, worth: &Worth) {
        let is_judged = matches!(worth, Worth::Judged | Worth::JudgedInPart(_) | Worth::SafeSoFar);
        self.judged += u64::from(is_judged);
        let needs_no_cause = self.judged >= LEAST_JUDGED_RUNS
            && !self.means.is_empty()
            && (candidate.has_clean_memory() || self.cause_with_corruption.is_some());
        let cause = match worth {
            Worth::Judged => return self.note_tried(candidate),
            Worth::GivenUp | Worth::SafeSoFar => return,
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

    pub(crate) fn note_sometimes(&mut self, sometimes: &Assertions) {
        for (name, &is_reached) in sometimes {
            if let Some(was_reached) = self.sometimes.get_mut(name) {
                *was_reached |= is_reached;
            } else if self.sometimes.len() < MAX_ASSERTIONS {
                self.sometimes.insert(name.clone(), is_reached);
            }
        }
    }

    fn note_tried(&mut self, candidate: &Candidate) {
        let is_late = |node: NodeId| candidate.starts[node.index()] > Span::ZERO;
        let Structure { forgeries, copies, cuts, .. } = &candidate.structure;
        let edits = || forgeries.iter().flat_map(|forgery| &forgery.edits);
        self.edited_paths.extend(edits().map(|edit| edit.path.clone()));
        let lies = candidate.moves.iter().filter_map(|own| own.action.lie());
        self.edited_paths.extend(lies.flat_map(|(_, set)| set.keys().cloned()));
        if candidate.size() == 0 && candidate.faulty.is_empty() && candidate.moves.is_empty() {
            self.quiet_cycles = self.quiet_cycles.max(candidate.extra_cycles);
        }
        let used = [
            (Means::Adversaries, !candidate.faulty.is_empty()),
            (Means::Offsets, candidate.offsets.iter().any(|&offset| offset != Span::ZERO)),
            (Means::Drift, candidate.rates.iter().any(|&rate| rate != Ppm::ZERO)),
            (Means::LateStarts, candidate.correct().iter().any(is_late)),
            (Means::CorruptedStart, !candidate.has_clean_memory()),
            (Means::Timing, candidate.tactic == Tactic::Timing),
            (Means::Races, candidate.tactic == Tactic::Races),
            (Means::Faults, candidate.tactic == Tactic::Faults),
            (Means::Novelty, candidate.tactic == Tactic::Novelty),
            (Means::Uptime, candidate.tactic == Tactic::Uptime),
            (Means::Branching, candidate.tactic == Tactic::Branching),
            (Means::Gaps, candidate.tactic == Tactic::Gaps),
            (Means::EditedLists, edits().any(|edit| matches!(edit.change, Change::Items(_)))),
            (Means::Splices, edits().any(|edit| matches!(edit.change, Change::Take(_)))),
            (Means::Twins, copies.iter().filter(|copy| !copy.to.is_empty()).count() > 1),
            (Means::AlteredCopies, copies.iter().any(|copy| !copy.edits.is_empty())),
            (Means::RoundCuts, !cuts.is_empty()),
            (Means::WrappingTimers, candidate.timers.is_some()),
        ];
        self.means.extend(used.into_iter().filter_map(|(means, is_used)| is_used.then_some(means)));
        self.means
            .extend(candidate.transients.iter().map(|transient| Means::from(transient.effect)));
        self.means
            .extend(candidate.timed_faults.iter().filter_map(|fault| Means::of(fault.effect)));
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
        let on_links = [Means::Partition, Means::Loss, Means::Hold, Means::RoundCuts];
        let has_links = space.all.len() - space.named_faulty.len() > 1;
        if space.has_gst() && has_links && !on_links.iter().any(|means| self.means.contains(means))
        {
            return Some(format!(
                "the model is partially synchronous, but no run with failing links passed; {MORE_TIME}"
            ));
        }
        let is_untested = space.may_corrupt && !self.means.contains(&Means::CorruptedStart);
        is_untested.then(|| {
            let why = self.cause_with_corruption.as_deref().unwrap_or(MORE_TIME);
            format!(
                "the protocol claims to stabilize, but no run from corrupted memory passed: {why}"
            )
        })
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
        let space = &SearchSpace::new(
            &scenario.topology,
            &plan,
            ProtocolKnowledge::Nothing,
            &Default::default(),
        )
        .unwrap();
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
