//! Runs a candidate from one point of decision to the next.
//!
//! A *point of decision* is an instant at which a node sends, pulses or commits, at least d after the
//! last such point. A choice is made just before it, so that it can still change what is sent. The
//! state is looked at a little after it, when the nodes have acted on what the last choice told them.

use pulse_check::Verdict;
use pulse_history::History;
use pulse_node::claim::{Assertions, Claim};
use pulse_node::codec::Codec;
use pulse_node::log::Entry;
use pulse_node::step::AnswerReuse;
use pulse_node::{NodeId, NodeSet, Parts, RealTime, Span};
use pulse_scenario::Plan;
use pulse_sim::{Branch, NodeView, Observer, SavedRun, Simulate};
use serde_json::Value;

use super::storm::StormDetector;
use super::{EvaluationSettings, Evaluator};
use crate::candidate::Candidate;
use crate::digest::Digest;
use crate::margin::Approaches;
use crate::space::SearchSpace;
use crate::time_limit::TimeLimit;

/// The state is looked at d divided by this after a point of decision.
const LOOK_AFTER: i64 = 4;

/// Where a slice begins.
#[derive(Clone, Copy)]
pub(crate) struct SliceStart<'a> {
    /// The point of decision, counted from time zero. `None` for the start of the nodes.
    pub at: Option<Span>,
    /// A copy of the run from then or earlier. Without one, it is replayed from its start.
    pub from: Option<&'a SavedRun>,
    /// Whether to save a copy at the point of decision.
    pub saves: bool,
}

/// [`Evaluator::run_slice`] without the simulator's type.
pub(crate) type RunSliceFn<'a> =
    dyn Fn(&Candidate, SliceStart<'_>) -> anyhow::Result<Option<Slice>> + Sync + 'a;

pub(crate) struct SentMessage {
    /// Counted from time zero.
    pub at: Span,
    pub from: NodeId,
    pub to: NodeSet,
    pub parts: Parts,
    pub whole: Value,
}

/// What a run showed between two points of decision.
pub(crate) struct Slice {
    /// The second point, and when the state was looked at. Both count from time zero.
    pub next: Span,
    pub looked_at: Span,
    /// What all nodes sent, from the first point on.
    pub sent: Vec<SentMessage>,
    /// By node id: what it held, and a digest of what it pulsed and claimed since the last look.
    pub nodes: Vec<(Option<NodeView>, Digest)>,
    pub saved: Option<SavedRun>,
    pub is_from_a_copy: bool,
    /// The messages that were delivered since the first point.
    pub steps: u64,
    plan: Plan,
    history: History,
}

/// The checker's view of a run so far. Only a whole run gets a verdict.
pub(crate) struct Outlook {
    pub approaches: Approaches,
    pub seems_to_fail: bool,
    pub sometimes: Assertions,
}

impl Slice {
    pub(crate) fn has_failed_core(&self) -> bool {
        self.history.record.as_ref().is_some_and(|record| !record.incidents.is_empty())
    }

    pub(crate) fn judge(&self, space: &SearchSpace) -> Outlook {
        let judgement = pulse_check::judge(&self.plan, &self.history);
        Outlook {
            approaches: space.bounds.approaches(&judgement),
            seems_to_fail: judgement.verdict == Verdict::Fail,
            sometimes: judgement.sometimes,
        }
    }
}

struct SliceLog {
    storm_detector: StormDetector,
    time_limit: TimeLimit,
    correct: NodeSet,
    zero: RealTime,
    /// What comes earlier is only replayed.
    began: RealTime,
    /// What comes earlier was part of the last look.
    unseen_from: RealTime,
    earliest_next: RealTime,
    /// It starts as the latest time at which the slice may end.
    next: RealTime,
    sent: Vec<SentMessage>,
    /// Each with its node and its time.
    results: Vec<(NodeId, RealTime, Digest)>,
    steps: u64,
}

impl SliceLog {
    fn note_activity(&mut self, at: RealTime) {
        if at >= self.earliest_next {
            self.next = self.next.min(at);
        }
    }
}

impl Observer for SliceLog {
    fn has_seen_enough(&self) -> bool {
        self.storm_detector.storm.is_some() || self.time_limit.is_reached()
    }

    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        let result = match entry {
            _ if at < self.unseen_from || !self.correct.contains(node) => return,
            Entry::Pulse(values) => Digest::of(values),
            Entry::Claim(claim) => match &**claim {
                Claim::Commit(commit) => Digest::of((&commit.key, &commit.value)),
                other => return self.results.push((node, at, Digest::of(format!("{other:?}")))),
            },
            _ => return,
        };
        self.results.push((node, at, result));
        self.note_activity(at);
    }

    fn sent<C: Codec>(
        &mut self,
        codec: &C,
        at: RealTime,
        from: NodeId,
        to: NodeSet,
        message: &C::Message,
    ) {
        match self.correct.contains(from) {
            true => self.storm_detector.correct_sends(at),
            false => self.storm_detector.faulty_sends(at),
        }
        if at >= self.began {
            self.note_activity(at);
            let sent = |parts| SentMessage {
                at: at - self.zero,
                from,
                to,
                parts,
                whole: codec.to_value(message),
            };
            self.sent.extend(codec.parts(message).map(sent));
        }
    }

    fn delivered<C: Codec>(
        &mut self,
        _: &C,
        _: RealTime,
        at: RealTime,
        _: (NodeId, NodeId),
        _: &C::Message,
    ) {
        self.steps += u64::from(at >= self.began);
    }
}

impl<S: Simulate> Evaluator<'_, S> {
    /// `None` if no topology can say what the candidate does, or if its run was given up.
    pub(crate) fn run_slice(
        &self,
        candidate: &Candidate,
        start: SliceStart<'_>,
        time_limit: &TimeLimit,
    ) -> anyhow::Result<Option<Slice>> {
        let settings =
            EvaluationSettings { shortens_answer_time: true, ..EvaluationSettings::default() };
        let Ok(mut plan) = self.plan(candidate, settings) else { return Ok(None) };
        plan.answer_reuse = AnswerReuse::Restored;
        plan.promises.checker = None;
        let zero = RealTime(0) + plan.start_within;
        let look_after = (plan.d / LOOK_AFTER).max(Span::TICK);
        let point = start.at.map(|at| zero + at);
        let mut log = SliceLog {
            storm_detector: StormDetector::new(&plan, self.baseline),
            time_limit: time_limit.clone(),
            correct: plan.correct(),
            zero,
            began: point.unwrap_or_default(),
            unseen_from: point.map_or(RealTime(0), |point| point + look_after),
            earliest_next: point.map_or(zero, |point| point + plan.d),
            next: point.unwrap_or(zero) + plan.cycle,
            sent: Vec::new(),
            results: Vec::new(),
            steps: 0,
        };
        let mut saved = None;
        let mut views = Vec::new();
        let mut is_from_a_copy = false;
        let mut drive = |branch: &mut dyn Branch<SliceLog>, is_restored| {
            is_from_a_copy = is_restored;
            if let Some(point) = point.filter(|_| start.saves) {
                branch.run_until(&|_| point)?;
                saved = branch.save();
            }
            branch.run_until(&|log| log.next + look_after)?;
            views = plan.all().iter().map(|node| branch.look_at(node)).collect();
            Ok(())
        };
        let history = match self.simulator.branch(&plan, start.from, &mut log, &mut drive) {
            Ok(history) => history,
            Err(_) if log.has_seen_enough() => return Ok(None),
            Err(error) => return Err(error),
        };
        let SliceLog { next, sent, results, steps, .. } = log;
        let with_results = |(node, view): (NodeId, _)| {
            let own = results.iter().filter(|(whose, ..)| *whose == node);
            (
                view,
                own.fold(Digest::default(), |before, &(_, at, result)| {
                    Digest::of((before, next - at, result))
                }),
            )
        };
        plan.duration = next + look_after - zero;
        Ok(Some(Slice {
            next: next - zero,
            looked_at: plan.duration,
            sent,
            nodes: plan.all().iter().zip(views).map(with_results).collect(),
            saved,
            is_from_a_copy,
            steps,
            plan,
            history,
        }))
    }
}
