//! One visit to a state, which goes on from it with some more choices.

use std::collections::HashSet;
use std::rc::Rc;

use pulse_node::Span;
use pulse_sim::SavedRun;
use pulse_topology::FaultClass;

use super::{Exploration, State, name};
use crate::branching::Explorer;
use crate::branching::choices::{self, Breadth, Chooser};
use crate::branching::frontier::{StateId, Work};
use crate::branching::outcomes::{Choice, Outcomes, moves_of};
use crate::candidate::Candidate;
use crate::digest::Digest;
use crate::evaluation::moments::Moment;
use crate::evaluation::slice::{Slice, SliceStart};
use crate::moves::Move;
use crate::space::SearchSpace;

const MAX_PREDICTIONS: usize = 1 << 17;
/// A copy of a run grows with the cube of the count of nodes. So many fit, divided by that.
const ROOM_FOR_COPIES: usize = 16_384;
const MAX_COPIES: usize = 128;
/// A copy of its nodes is large, and to run them from the start costs little.
const MAX_COPIES_IF_BUILT_IN: usize = 8;
/// What one visit tries.
const CHOICES_PER_VISIT: usize = 8;
const CHOICES_AT_THE_START: usize = 32;
const COMBINATIONS_PER_VISIT: usize = 8;
const FAULTS_PER_VISIT: usize = 3;
/// A state gets new choices on so many visits.
const MAX_TRIALS: u32 = 12;

/// What has been tried at a state.
pub(super) struct Trials {
    choices: HashSet<Digest>,
    count: u32,
    has_likely_left: bool,
    /// How many more visits it may have as a leader.
    pub visits_as_leader: u32,
    outcomes: Outcomes,
    /// The next point of decision if nothing is done.
    next: Span,
}

/// A state that is being visited.
pub(super) struct Visit<'a> {
    pub state: Option<StateId>,
    pub at: Option<Span>,
    pub depth: u64,
    pub saved: Option<&'a SavedRun>,
}

impl Visit<'_> {
    pub(super) fn start(&self, saves: bool) -> SliceStart<'_> {
        SliceStart { at: self.at, from: self.saved, saves }
    }
}

/// Faults are drawn at random, so a state never runs out of them.
fn has_faults(space: &SearchSpace) -> bool {
    space.has_timed_faults() || !space.transient_faults.is_empty()
}

fn most_copies(space: &SearchSpace) -> usize {
    let most = if space.is_built_in() { MAX_COPIES_IF_BUILT_IN } else { MAX_COPIES };
    (ROOM_FOR_COPIES / space.all.len().pow(3)).clamp(1, most)
}

impl Exploration {
    fn copy_of(&self, state: StateId) -> Option<Rc<SavedRun>> {
        self.copies.iter().rfind(|(own, _)| *own == state).map(|(_, copy)| Rc::clone(copy))
    }

    /// Tries some more choices at a state. Returns the work that is left there.
    pub(super) fn visit(
        &mut self,
        id: StateId,
        breadth: Breadth,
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
            if self.copies.len() > most_copies(space) {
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
                    visits_as_leader: MAX_TRIALS,
                    outcomes,
                    next,
                })
            }
        };
        if breadth != Breadth::Likely || trials.has_likely_left {
            self.try_choices(&visit, &base, &undisturbed, breadth, &mut trials, explorer)?;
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
        breadth: Breadth,
        trials: &mut Trials,
        explorer: &mut Explorer<'_>,
    ) -> Option<()> {
        let space = explorer.space;
        let Explorer { known, mutator, .. } = explorer;
        known.note_slice(space, undisturbed, base.correct());
        let (choices, most) = match visit.at {
            None => (choices::at_the_start(known, mutator), CHOICES_AT_THE_START),
            Some(at) => (
                Chooser { space, known, candidate: base, at, undisturbed }
                    .choices(&mut mutator.dice),
                CHOICES_PER_VISIT,
            ),
        };
        let mut untried = Vec::new();
        for mut choices in choices.within(breadth) {
            choices.retain(|choice| !trials.choices.contains(&Digest::of(choice)));
            choices.sort_by_cached_key(|_| mutator.dice.bits());
            untried.append(&mut choices);
        }
        let has_more = untried.len() > most;
        match breadth {
            Breadth::Likely => {
                trials.count += 1;
                trials.has_likely_left = has_more && trials.count < MAX_TRIALS / 2;
            }
            Breadth::Listed if has_more || has_faults(space) => trials.visits_as_leader -= 1,
            Breadth::Listed => trials.visits_as_leader = 0,
            Breadth::All => {
                trials.count = if untried.is_empty() { MAX_TRIALS } else { trials.count + 1 };
                trials.has_likely_left = false;
            }
        }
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
        if self.is_full(explorer.space) || self.predicted.len() >= MAX_PREDICTIONS {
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
        let Some(at) = visit.at.filter(|_| has_faults(space)) else { return Some(()) };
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
}
