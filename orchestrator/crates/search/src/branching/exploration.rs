//! One archive of distinct states, and the visits that make it grow.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use pulse_node::{NodeSet, Span};
use pulse_sim::SavedRun;
use pulse_topology::FaultClass;

use super::Explorer;
use super::choices::{self, Choices, Chooser};
use super::frontier::{Frontier, StateId, Work};
use super::outcomes::{Choice, Outcomes, moves_of};
use super::state::{self, Feature};
use crate::archive::{OpenState, StoredStates};
use crate::candidate::Candidate;
use crate::digest::Digest;
use crate::evaluation::moments::Moment;
use crate::evaluation::slice::{Slice, SliceStart};
use crate::moves::Move;
use crate::space::SearchSpace;

/// These bound the memory. A full archive takes no more states, and ends once it has no likely work.
const MAX_STATES: usize = 16_000;
const MAX_PREDICTIONS: usize = 1 << 17;
const MAX_MOVES: usize = 200;
/// A copy of a run grows with the cube of the count of nodes. So many fit, divided by that.
const ROOM_FOR_COPIES: usize = 16_384;
const MAX_COPIES: usize = 128;
/// No choice is made later than so many cycles after the deadline.
const HORIZON_IN_CYCLES: i64 = 64;
/// What one visit tries.
const CHOICES_PER_VISIT: usize = 8;
const CHOICES_AT_THE_START: usize = 32;
const COMBINATIONS_PER_VISIT: usize = 8;
const FAULTS_PER_VISIT: usize = 3;
/// A state gets new choices on so many visits.
const MAX_TRIALS: u32 = 12;
/// With more merges than this for each new state, an exploration is converging.
const MERGES_PER_NOVELTY: u64 = 3;
const MAX_UNAIDED_FIRSTS: u32 = 1;
/// An archive on disk has room for so many of one exploration's open states.
const STORED_OPEN_STATES: usize = 500;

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
    /// How many moves on the way have each been the first to show something.
    firsts: u32,
    trials: Option<Box<Trials>>,
}

/// What has been tried at a state.
struct Trials {
    choices: HashSet<Digest>,
    count: u32,
    has_likely_left: bool,
    outcomes: Outcomes,
    /// The next point of decision if nothing is done.
    next: Span,
}

/// A state that is being visited.
struct Visit<'a> {
    state: Option<StateId>,
    at: Option<Span>,
    depth: u64,
    saved: Option<&'a SavedRun>,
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
    /// By family of features: how many of its values came without a move.
    unaided_firsts: HashMap<Digest, u32>,
    predicted: HashSet<Digest>,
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

    pub(super) fn inherit(&mut self, mut states: StoredStates) {
        states.open.reverse();
        self.inherited = states;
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
            firsts: 0,
            trials: None,
        });
    }

    /// Whether different attacks keep meeting in the same states. There are then few enough to see them all.
    pub(super) fn is_converging(&self) -> bool {
        self.frontier.has_likely_work() && self.merges > self.novelties * MERGES_PER_NOVELTY
    }

    /// Makes one visit, and says whether there was anything left to do. `None` once the hunt is over.
    pub(super) fn step(&mut self, explorer: &mut Explorer<'_>) -> Option<bool> {
        let effort_before = explorer.effort;
        if let Some(open) = self.inherited.open.pop() {
            self.take_up(open, explorer)?;
        }
        let is_spent = self.states.len() >= MAX_STATES && !self.frontier.has_likely_work();
        let pick = self.frontier.pick().filter(|_| !is_spent);
        if let Some(pick) = pick {
            let left = self.visit(pick.state, pick.work, explorer)?;
            if left.is_none() {
                self.states[pick.state.0].trials = None;
            }
            self.frontier.finish(pick, explorer.effort - effort_before, left);
        }
        self.effort += explorer.effort - effort_before;
        Some(pick.is_some() || !self.inherited.open.is_empty())
    }

    /// Gets back to a state that an earlier hunt left open. If it is another state now, the protocol
    /// has changed, and what that hunt has finished counts no longer.
    fn take_up(&mut self, open: OpenState, explorer: &mut Explorer<'_>) -> Option<()> {
        let visit = Visit { state: None, at: open.branched_at, depth: 0, saved: None };
        let base = Rc::new(open.attack);
        let Some(slice) = explorer.run_slice(&base, visit.start(false), 0)? else {
            return Some(());
        };
        let nodes = self.node_states(explorer.space, &base, &[], &slice);
        if name(explorer.space, &base, slice.next, &nodes) != open.name {
            self.inherited.finished.clear();
        }
        self.arrive(&visit, (&base, Vec::new()), &slice, explorer).map(drop)
    }

    fn copy_of(&self, state: StateId) -> Option<Rc<SavedRun>> {
        self.copies.iter().rfind(|(own, _)| *own == state).map(|(_, copy)| Rc::clone(copy))
    }

    /// Tries some more choices at a state. Returns the work that is left there.
    fn visit(
        &mut self,
        id: StateId,
        work: Work,
        explorer: &mut Explorer<'_>,
    ) -> Option<Option<Work>> {
        let space = explorer.space;
        let state = &mut self.states[id.0];
        let base = Rc::new(state.candidate(space));
        let State { at, parent, depth, .. } = *state;
        let trials = state.trials.take();
        let own_copy = self.copy_of(id);
        let nearest = own_copy.clone().or_else(|| self.copy_of(parent?));
        let mut visit = Visit { state: Some(id), at, depth, saved: nearest.as_deref() };
        let replayed = if trials.is_none() { depth } else { 0 };
        let Some(mut undisturbed) =
            explorer.run_slice(&base, visit.start(own_copy.is_none()), replayed)?
        else {
            return Some(None);
        };
        let new_copy = undisturbed.saved.take().map(Rc::new);
        if let Some(copy) = &new_copy {
            if self.copies.len() > (ROOM_FOR_COPIES / space.all.len().pow(3)).clamp(1, MAX_COPIES) {
                self.copies.pop_front();
            }
            self.copies.push_back((id, Rc::clone(copy)));
            visit.saved = Some(copy);
        }
        let mut trials = match trials {
            Some(trials) => trials,
            None => {
                let mut outcomes = Outcomes::new(base.correct());
                outcomes
                    .note(&Choice::default(), &self.node_states(space, &base, &[], &undisturbed));
                self.arrive(&visit, (&base, Vec::new()), &undisturbed, explorer)?;
                let next = undisturbed.next;
                Box::new(Trials {
                    choices: HashSet::new(),
                    count: 0,
                    has_likely_left: true,
                    outcomes,
                    next,
                })
            }
        };
        if work == Work::Unlikely || trials.has_likely_left {
            self.try_choices(&visit, &base, &undisturbed, work, &mut trials, explorer)?;
            self.try_faults(&visit, &base, &undisturbed, explorer)?;
        }
        let has_combinations = self.try_combinations(&visit, &base, &mut trials, explorer)?;
        let left = match trials.count {
            _ if has_combinations || trials.has_likely_left => Some(Work::Likely),
            ..MAX_TRIALS => Some(Work::Unlikely),
            _ => None,
        };
        self.states[id.0].trials = Some(trials);
        Some(left)
    }

    /// Runs some choices that are new at this state, each for all receivers at once.
    fn try_choices(
        &mut self,
        visit: &Visit<'_>,
        base: &Rc<Candidate>,
        undisturbed: &Slice,
        work: Work,
        trials: &mut Trials,
        explorer: &mut Explorer<'_>,
    ) -> Option<()> {
        let space = explorer.space;
        let Explorer { known, mutator, .. } = explorer;
        known.note_slice(space, undisturbed, base.correct());
        let (Choices { likely, unlikely }, most) = match visit.at {
            None => (choices::at_the_start(known, mutator), CHOICES_AT_THE_START),
            Some(at) => (
                Chooser { space, known, candidate: base, at, undisturbed }
                    .choices(&mut mutator.dice),
                CHOICES_PER_VISIT,
            ),
        };
        let mut untried = Vec::new();
        for mut choices in [likely, if work == Work::Unlikely { unlikely } else { Vec::new() }] {
            choices.retain(|choice| !trials.choices.contains(&Digest::of(choice)));
            choices.sort_by_cached_key(|_| mutator.dice.bits());
            untried.append(&mut choices);
        }
        trials.count = if untried.is_empty() && work == Work::Unlikely {
            MAX_TRIALS
        } else {
            trials.count + 1
        };
        trials.has_likely_left =
            work == Work::Likely && untried.len() > most && trials.count < MAX_TRIALS / 2;
        for choice in untried
            .into_iter()
            .filter(|choice| trials.choices.insert(Digest::of(choice)))
            .take(most)
        {
            let moves = moves_of([(base.correct(), Rc::clone(&choice))]);
            let Some((nodes, is_new)) = self.branch(visit, (base, moves), visit.depth, explorer)?
            else {
                continue;
            };
            // A symmetric fault cannot tell one receiver what it does not tell the others.
            let is_for_all = space.model.faults == FaultClass::Symmetric
                && choice.iter().any(|own| own.action.lie().is_some());
            if (is_for_all || trials.outcomes.note(&choice, &nodes)) && is_new {
                explorer.known.note_choice(&choice);
            }
        }
        Some(())
    }

    /// Runs some combinations that are predicted to lead somewhere new, and says whether more are left.
    fn try_combinations(
        &mut self,
        visit: &Visit<'_>,
        base: &Rc<Candidate>,
        trials: &mut Trials,
        explorer: &mut Explorer<'_>,
    ) -> Option<bool> {
        if self.states.len() >= MAX_STATES || self.predicted.len() >= MAX_PREDICTIONS {
            return Some(false);
        }
        for _ in 0..COMBINATIONS_PER_VISIT {
            let moves = trials.outcomes.next_combination(|nodes| {
                let name = name(explorer.space, base, trials.next, nodes);
                let is_known = self.is_known(name);
                self.merges +=
                    u64::from(self.seen.get(&name).is_some_and(|&parent| parent != visit.state));
                !is_known && self.predicted.insert(name)
            });
            let Some(moves) = moves else { break };
            self.branch(visit, (base, moves), 0, explorer)?;
        }
        Some(trials.outcomes.has_combinations_left())
    }

    /// Runs some of the faults that the model allows, aimed at what is sent at this point.
    fn try_faults(
        &mut self,
        visit: &Visit<'_>,
        base: &Candidate,
        undisturbed: &Slice,
        explorer: &mut Explorer<'_>,
    ) -> Option<()> {
        let space = explorer.space;
        let has_faults = space.has_timed_faults() || !space.transient_faults.is_empty();
        let Some(at) = visit.at.filter(|_| has_faults) else { return Some(()) };
        let is_now = |time: Span| (at..at + space.d * 3).contains(&time);
        let sends = undisturbed.sent.iter().filter(|sent| sent.at < at + space.d);
        let sends = sends.map(|sent| Moment {
            at: sent.at,
            node: sent.from,
            to: sent.to,
            kind: Some(sent.parts.kind),
        });
        let idle = space.all.iter().map(|node| Moment { at, node, to: space.all, kind: None });
        let moments: Vec<Moment> = idle.chain(sends).collect();
        for _ in 0..FAULTS_PER_VISIT {
            let larger = explorer.mutator.with_fault_at(base, &moments);
            let mut added =
                larger.timed_faults.iter().filter(|fault| !base.timed_faults.contains(fault));
            if larger.timed_faults.len() > base.timed_faults.len()
                && added.all(|fault| is_now(fault.at))
            {
                self.branch(visit, (&Rc::new(larger), Vec::new()), visit.depth, explorer)?;
            }
        }
        Some(())
    }

    /// Runs `base` with more moves, up to the next point of decision. Returns the states of the correct
    /// nodes there, and whether they are new together. Its cores must get `replayed` messages again.
    fn branch(
        &mut self,
        visit: &Visit<'_>,
        (base, moves): (&Rc<Candidate>, Vec<Move>),
        replayed: u64,
        explorer: &mut Explorer<'_>,
    ) -> Option<Option<(Vec<Digest>, bool)>> {
        let mut candidate = Candidate::clone(base);
        candidate.moves.extend_from_slice(&moves);
        explorer.space.confine(&mut candidate);
        match explorer.run_slice(&candidate, visit.start(false), replayed)? {
            Some(slice) => self.arrive(visit, (base, moves), &slice, explorer).map(Some),
            None => Some(None),
        }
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

    /// Whether a move has brought a new value to one of `families` that does not count on by itself.
    fn is_a_step(&mut self, families: &[Digest], is_by_a_move: bool) -> bool {
        let unaided = families.iter().map(|&family| {
            let count = self.unaided_firsts.entry(family).or_default();
            *count += u32::from(!is_by_a_move);
            *count
        });
        unaided.min().is_some_and(|least| is_by_a_move && least <= MAX_UNAIDED_FIRSTS)
    }

    /// Whether each of these states of nodes, at the time `at`, has come at another time too.
    fn recurs(&mut self, nodes: &[Digest], at: Span) -> bool {
        let first_times = nodes.iter().map(|&node| *self.first_times.entry(node).or_insert(at));
        first_times.filter(|&first| first == at).count() == 0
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
            firsts: visit.state.map_or(0, |parent| self.states[parent.0].firsts),
            trials: None,
        };
        let candidate = state.candidate(space);
        let outlook = slice.judge(space);
        let is_within_reach = candidate.extra_cycles
            < HORIZON_IN_CYCLES.min(space.most_extra_cycles)
            && candidate.moves.len() < MAX_MOVES;
        let mut is_first = false;
        if is_within_reach && self.states.len() < MAX_STATES && !slice.has_failed_core() {
            let is_repeat = !self.seen_at_any_time.insert(Digest::of((base.faulty, &nodes)));
            let is_dull = is_repeat
                && !state::is_unsettled(space, &outlook)
                && slice.next < space.lengths.deadline;
            let firsts = self.frontier.add(&if is_dull {
                Vec::new()
            } else {
                state::features(space, slice, &outlook, base)
            });
            is_first = !firsts.is_empty();
            state.firsts +=
                u32::from(visit.at.is_some() && self.is_a_step(&firsts, !state.moves.is_empty()));
            explorer.most_firsts = explorer.most_firsts.max(state.firsts);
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

    /// What a later hunt needs in order to go on.
    pub(super) fn to_stored(&self, space: &SearchSpace) -> StoredStates {
        let open = self.frontier.open_states();
        let arrival = |id: &StateId| self.states[id.0].arrival;
        let mut stored = self.inherited.clone();
        let unfinished: HashSet<Digest> =
            open.iter().filter_map(arrival).map(|(_, name)| name).collect();
        stored.finished.extend(self.seen.keys().filter(|name| !unfinished.contains(name)));
        stored.open.extend(open.iter().take(STORED_OPEN_STATES).rev().filter_map(|id| {
            let (branched_at, name) = arrival(id)?;
            Some(OpenState { attack: self.states[id.0].candidate(space), branched_at, name })
        }));
        stored.open.reverse();
        stored
    }
}

impl Visit<'_> {
    fn start(&self, saves: bool) -> SliceStart<'_> {
        SliceStart { at: self.at, from: self.saved, saves }
    }
}
