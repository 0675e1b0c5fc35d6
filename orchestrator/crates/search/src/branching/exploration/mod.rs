//! One archive of distinct states. `visit` makes it grow, and `resuming` carries it from hunt to hunt.

mod leaders;
mod resuming;
mod visit;

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use pulse_node::{NodeSet, Span};
use pulse_sim::SavedRun;

use self::leaders::Leaders;
use self::visit::{Trials, Visit};
use super::Explorer;
use super::choices::Breadth;
use super::frontier::{Frontier, StateId, Work};
use super::state::{self, Feature, Width};
use crate::archive::StoredStates;
use crate::candidate::Candidate;
use crate::digest::Digest;
use crate::evaluation::slice::Slice;
use crate::moves::Move;
use crate::space::SearchSpace;

/// These bound the memory. A full archive takes no more states, and ends once it has no likely work.
const MAX_STATES: usize = 16_000;
/// Its states seldom meet, so a larger archive would never be finished either.
const MAX_STATES_IF_BUILT_IN: usize = 1000;
const MAX_MOVES: usize = 200;
/// No choice is made later than so many cycles after the deadline.
const HORIZON_IN_CYCLES: i64 = 64;
/// With more merges than this for each new state, an exploration is converging.
const MERGES_PER_NOVELTY: u64 = 3;

/// A run up to a point of decision.
struct State {
    /// The attack that leads there is `base` with `moves`. The branches of one state share their base.
    base: Rc<Candidate>,
    moves: Vec<Move>,
    /// `None` for the start of the nodes.
    at: Option<Span>,
    /// Where it branched off, unless it is a root or comes from an earlier hunt.
    parent: Option<StateId>,
    /// The point of decision before it, and its name. A root has none.
    arrival: Option<(Option<Span>, Digest)>,
    /// The messages that a core has had on the way, and must get again if it is replayed.
    depth: u64,
    /// How many moves on the way have been steps, as [`Leaders`] counts them.
    steps: u32,
    trials: Option<Box<Trials>>,
}

#[derive(Default)]
pub(super) struct Exploration {
    states: Vec<State>,
    frontier: Frontier,
    /// The name of each state, with the state from which it was first reached.
    seen: HashMap<Digest, Option<StateId>>,
    /// The same without their times.
    seen_at_any_time: HashSet<Digest>,
    /// When each state of a single node was first seen.
    first_times: HashMap<Digest, Span>,
    predicted: HashSet<Digest>,
    leaders: Leaders,
    /// The latest copies, with the newest last.
    copies: VecDeque<(StateId, Rc<SavedRun>)>,
    /// Whether the last choice counts as part of a state. That tells states apart in a protocol that hides them.
    remembers_choices: bool,
    /// The states that earlier hunts have finished, and those that they left open, with the next one last.
    inherited: StoredStates,
    /// How often a state has led to one that was known or whose parts recur, and how often to another.
    merges: u64,
    novelties: u64,
    pub effort: u64,
}

/// The name of a state. Until the deadline it matters when a state comes, since a later one has less
/// time to recover.
fn name(space: &SearchSpace, candidate: &Candidate, at: Span, nodes: &[Digest]) -> Digest {
    Digest::of((at.min(space.lengths.deadline), state::of_faults(candidate, at), nodes))
}

/// Makes the run long enough for a verdict on what is done at the time `at`.
fn make_room(space: &SearchSpace, candidate: &mut Candidate, at: Span) {
    let past_deadline = (at - space.lengths.deadline).0.max(0) as u64;
    candidate.extra_cycles = past_deadline.div_ceil(space.cycle.0 as u64) as i64;
}

impl State {
    fn candidate(&self, space: &SearchSpace) -> Candidate {
        let mut candidate = Candidate::clone(&self.base);
        candidate.moves.extend_from_slice(&self.moves);
        make_room(space, &mut candidate, self.at.unwrap_or_default());
        space.confine(&mut candidate);
        candidate
    }
}

impl Exploration {
    pub(super) fn new(remembers_choices: bool) -> Self {
        Self { remembers_choices, ..Self::default() }
    }

    /// Adds an attack with no moves, for which the first choice is made at the time `at`.
    pub(super) fn add_root(&mut self, candidate: Candidate, at: Option<Span>) {
        self.frontier.add(&[Feature::of_roots()]);
        let base = Rc::new(candidate);
        self.states.push(State {
            base,
            moves: Vec::new(),
            at,
            parent: None,
            arrival: None,
            depth: 0,
            steps: 0,
            trials: None,
        });
    }

    /// Whether different attacks keep meeting in the same states. There are then few enough to see them all.
    pub(super) fn is_converging(&self) -> bool {
        self.frontier.has_likely_work() && self.merges > self.novelties * MERGES_PER_NOVELTY
    }

    /// The most steps that one attack has made.
    pub(super) fn most_steps(&self) -> u32 {
        self.leaders.most_steps
    }

    /// Makes one visit, and says whether there was anything left to do. `None` once the hunt is over.
    pub(super) fn step(&mut self, explorer: &mut Explorer<'_>) -> Option<bool> {
        let effort_before = explorer.effort;
        if let Some(open) = self.inherited.open.pop() {
            self.take_up(open, explorer)?;
        }
        if self.leaders.effort * 2 <= self.effort
            && let Some(leader @ (_, id)) = self.leaders.waiting.pop()
        {
            self.visit(id, Breadth::Listed, explorer)?;
            if self.states[id.0].trials.as_ref().is_some_and(|trials| trials.visits_as_leader > 0) {
                self.leaders.waiting.push(leader);
            }
            self.leaders.effort += explorer.effort - effort_before;
            self.effort += explorer.effort - effort_before;
            return Some(true);
        }
        let is_spent = self.is_full(explorer.space) && !self.frontier.has_likely_work();
        let pick = self.frontier.pick().filter(|_| !is_spent);
        if let Some(pick) = pick {
            let breadth = if pick.work == Work::Likely { Breadth::Likely } else { Breadth::All };
            let left = self.visit(pick.state, breadth, explorer)?;
            if left.is_none() {
                self.states[pick.state.0].trials = None;
            }
            self.frontier.finish(pick, explorer.effort - effort_before, left);
        }
        self.effort += explorer.effort - effort_before;
        Some(pick.is_some() || !self.inherited.open.is_empty())
    }

    fn node_states(
        &self,
        space: &SearchSpace,
        base: &Candidate,
        moves: &[Move],
        slice: &Slice,
    ) -> Vec<Digest> {
        let of_node = |node| {
            let own = moves.iter().filter(|own| self.remembers_choices && own.to.contains(node));
            let remembered = own.map(|own| Move { to: NodeSet::EMPTY, ..own.clone() });
            remembered
                .fold(state::of_node(slice, node, space.d), |state, own| Digest::of((state, own)))
        };
        base.correct().iter().map(of_node).collect()
    }

    /// Whether each of these states of nodes, at the time `at`, has come at another time too.
    fn recurs(&mut self, nodes: &[Digest], at: Span) -> bool {
        let first_times = nodes.iter().map(|&node| *self.first_times.entry(node).or_insert(at));
        first_times.filter(|&first| first == at).count() == 0
    }

    fn is_full(&self, space: &SearchSpace) -> bool {
        self.states.len() >= if space.is_built_in() { MAX_STATES_IF_BUILT_IN } else { MAX_STATES }
    }

    fn is_known(&self, name: Digest) -> bool {
        self.seen.contains_key(&name) || self.inherited.finished.contains(&name)
    }

    /// Keeps the state at the end of a slice, unless it has been seen. Returns as [`Self::branch`] does.
    fn arrive(
        &mut self,
        visit: &Visit<'_>,
        (base, moves): (&Rc<Candidate>, Vec<Move>),
        slice: &Slice,
        explorer: &mut Explorer<'_>,
    ) -> Option<(Vec<Digest>, bool)> {
        let space = explorer.space;
        let nodes = self.node_states(space, base, &moves, slice);
        let name = name(space, base, slice.next, &nodes);
        if self.is_known(name) && !slice.has_failed_core() {
            return Some((nodes, false));
        }
        let mut state = State {
            base: Rc::clone(base),
            moves,
            at: Some(slice.next),
            parent: visit.state,
            arrival: Some((visit.at, name)),
            depth: visit.depth + slice.steps,
            steps: visit.state.map_or(0, |parent| self.states[parent.0].steps),
            trials: None,
        };
        let candidate = state.candidate(space);
        let outlook = slice.judge(space);
        let is_within_reach = candidate.extra_cycles
            < HORIZON_IN_CYCLES.min(space.most_extra_cycles)
            && candidate.moves.len() < MAX_MOVES;
        let mut is_first = false;
        if is_within_reach && !self.is_full(space) && !slice.has_failed_core() {
            let is_repeat = !self.seen_at_any_time.insert(Digest::of((base.faulty, &nodes)));
            let is_dull = is_repeat
                && !state::is_unsettled(space, &outlook)
                && slice.next < space.lengths.deadline;
            let features = if is_dull {
                Vec::new()
            } else {
                state::features(space, slice, &outlook, base, &explorer.counters)
            };
            let (own, shared): (Vec<_>, Vec<_>) =
                features.into_iter().partition(|feature| feature.width == Width::Own);
            is_first = self.frontier.add(&shared);
            let has_new_fault = |parent: StateId| {
                self.states[parent.0].base.timed_faults.len() < base.timed_faults.len()
            };
            let is_by_a_move = !state.moves.is_empty() || visit.state.is_some_and(has_new_fault);
            if visit.at.is_some() && self.leaders.note(&own, is_by_a_move) {
                state.steps += 1;
                self.leaders.add(StateId(self.states.len()), state.steps);
            }
            let recurs = self.recurs(&nodes, slice.next);
            if visit.at.is_some() {
                *if recurs { &mut self.merges } else { &mut self.novelties } += 1;
            }
            self.seen.insert(name, visit.state);
            self.states.push(state);
            explorer.known.note_slice(space, slice, base.correct());
            explorer.runner.progress.distinct_states().insert(name);
        }
        if is_first {
            explorer.runner.progress.note_first(name, &candidate);
        }
        explorer.run_whole_if_promising(&candidate, slice.next, &outlook, is_first)?;
        Some((nodes, true))
    }
}
