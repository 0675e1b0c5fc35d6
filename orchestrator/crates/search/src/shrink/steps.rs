//! Every candidate that is one step simpler than a given one. No step undoes another, so shrinking
//! ends.

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Ppm, Span};
use pulse_topology::Ties;

use super::{moves, structure, timed_faults};
use crate::candidate::{
    ActiveWindow, Candidate, CandidateFace, CandidateRule, DeadlineOffset, Delay, DelayOverride,
    FalseValue, Lie, LieSlots, MemoryState,
};
use crate::moves::Move;
use crate::rounding::rounder;
use crate::space::SearchSpace;
use crate::space::shape::ValueKind;
use crate::structure::Structure;

struct Simplifications<'a> {
    space: &'a SearchSpace,
    candidate: &'a Candidate,
    options: Vec<Candidate>,
}

/// The candidates that are one step simpler. Those that drop the most come first.
pub(crate) fn simplifications(space: &SearchSpace, candidate: &Candidate) -> Vec<Candidate> {
    let mut steps = Simplifications { space, candidate, options: Vec::new() };
    steps.drop_whole_lists();
    steps.drop_single_parts();
    steps.offer_structures(structure::smaller(&candidate.structure));
    steps.offer_moves(moves::smaller(space, &candidate.moves));
    steps.offer_moves(moves::simpler(space, &candidate.moves));
    steps.simplify_timed_faults();
    steps.offer_structures(structure::simpler(space, &candidate.structure));
    steps.simplify_rules();
    steps.simplify_faces();
    steps.simplify_oracle_rules();
    steps.simplify_delays();
    steps.simplify_nodes();
    steps.options
}

impl Simplifications<'_> {
    /// Adds the candidate with `change` made to it, unless that changes nothing.
    fn offer(&mut self, change: impl FnOnce(&mut Candidate)) {
        let mut option = self.candidate.clone();
        change(&mut option);
        self.space.confine(&mut option);
        self.options.extend((option != *self.candidate).then_some(option));
    }

    fn offer_structures(&mut self, all: Vec<Structure>) {
        all.into_iter().for_each(|structure| self.offer(|option| option.structure = structure));
    }

    fn offer_moves(&mut self, all: Vec<Vec<Move>>) {
        for moves in all.into_iter().filter(|moves| *moves != self.candidate.moves) {
            self.offer(|option| option.moves = moves);
        }
    }

    fn drop_whole_lists(&mut self) {
        let no_script = |option: &mut Candidate| {
            option.rules = Vec::new();
            option.faces = None;
            option.structure.drop_lies();
        };
        self.offer(|option| {
            no_script(option);
            option.faulty = NodeSet::EMPTY;
        });
        self.offer(no_script);
        self.offer(|option| option.extra_cycles = 0);
        self.offer(|option| option.transients.clear());
        self.offer(|option| option.timed_faults.clear());
        self.offer(|option| option.structure.cuts.clear());
        self.offer(|option| option.timers = None);
        self.offer(|option| option.changes.clear());
        self.offer(|option| option.memories.fill(MemoryState::Clean));
        self.offer(|option| option.rules.clear());
        self.offer(|option| option.faces = None);
        self.offer(|option| option.starts.fill(Span::ZERO));
        self.offer(|option| option.offsets.fill(Span::ZERO));
        self.offer(|option| {
            option.delay = Delay::Usual;
            option.delay_overrides = Vec::new();
        });
        self.offer(|option| option.delay_overrides.clear());
        self.offer(|option| option.delay = Delay::Usual);
        self.offer(|option| option.rates.fill(Ppm::ZERO));
        self.offer(|option| option.ties = Ties::OldestFirst);
        self.offer(|option| option.windows().for_each(|window| *window = ActiveWindow::default()));
        self.offer(|option| option.oracle.rules.clear());
        self.offer(|option| option.oracle.is_seeded = false);
        self.offer(|option| option.seed = 1);
    }

    fn drop_single_parts(&mut self) {
        let Candidate { rules, faces, delay_overrides, changes, transients, .. } = self.candidate;
        (0..rules.len()).for_each(|index| self.offer(|option| _ = option.rules.remove(index)));
        for index in 0..faces.as_ref().map_or(0, Vec::len) {
            self.offer(|option| _ = option.faces.get_or_insert_default().remove(index));
        }
        (0..delay_overrides.len())
            .for_each(|index| self.offer(|option| _ = option.delay_overrides.remove(index)));
        (0..changes.len()).for_each(|index| self.offer(|option| _ = option.changes.remove(index)));
        (0..transients.len())
            .for_each(|index| self.offer(|option| _ = option.transients.remove(index)));
    }

    fn simplify_timed_faults(&mut self) {
        let faults = &self.candidate.timed_faults;
        for index in 0..faults.len() {
            self.offer(|option| _ = option.timed_faults.remove(index));
        }
        // A protocol that repeats itself fails in the same way some cycles earlier.
        let cycle = self.space.cycle;
        let first = faults.iter().map(|fault| fault.at.0 / cycle.0).min().unwrap_or_default();
        for cycles in [first, first / 2, first.min(1)] {
            self.offer(|option| {
                option
                    .timed_faults
                    .iter_mut()
                    .for_each(|fault| fault.at = fault.at - cycle * cycles)
            });
        }
        for (index, &fault) in faults.iter().enumerate() {
            for simpler in timed_faults::simpler(self.space, fault) {
                self.offer(|option| option.timed_faults[index] = simpler);
            }
        }
    }

    fn simplify_rules(&mut self) {
        let all = self.space.all;
        for (index, &rule) in self.candidate.rules.iter().enumerate() {
            let mut simpler = vec![
                CandidateRule { by: all, ..rule },
                CandidateRule { regarding: all, ..rule },
                CandidateRule { rest: Span::ZERO, ..rule },
                CandidateRule { about: Subject::Own, ..rule },
                CandidateRule { second: Subject::Own, ..rule },
                CandidateRule { from: all, ..rule },
                CandidateRule { to: all, ..rule },
            ];
            let fewer_kinds = rule.kinds_sent().map(|kind| rule.send & !(1 << kind));
            simpler.extend(
                fewer_kinds.filter(|&send| send != 0).map(|send| CandidateRule { send, ..rule }),
            );
            simpler.extend(fewer_times(rule.times).map(|times| CandidateRule { times, ..rule }));
            simpler.extend(wider(rule.during).map(|during| CandidateRule { during, ..rule }));
            simpler.extend(self.rounder(rule.wait).map(|wait| CandidateRule { wait, ..rule }));
            simpler.extend(
                self.milder(rule.lies).into_iter().map(|lies| CandidateRule { lies, ..rule }),
            );
            simpler.into_iter().for_each(|rule| self.offer(|option| option.rules[index] = rule));
        }
    }

    fn simplify_faces(&mut self) {
        let all = self.space.all;
        for (index, &face) in self.candidate.faces.iter().flatten().enumerate() {
            let mut simpler = vec![
                CandidateFace { kind: None, ..face },
                CandidateFace { from: all, ..face },
                CandidateFace { to: all, ..face },
            ];
            simpler.extend(fewer_times(face.times).map(|times| CandidateFace { times, ..face }));
            simpler.extend(wider(face.during).map(|during| CandidateFace { during, ..face }));
            simpler.extend(self.rounder(face.by).map(|by| CandidateFace { by, ..face }));
            simpler.extend(
                self.milder(face.lies).into_iter().map(|lies| CandidateFace { lies, ..face }),
            );
            for face in simpler {
                self.offer(|option| option.faces.get_or_insert_default()[index] = face);
            }
        }
    }

    fn simplify_oracle_rules(&mut self) {
        let Some(oracle) = self.space.oracle else { return };
        let context = self.space.oracle_context(self.candidate.correct());
        for (index, rule) in self.candidate.oracle.rules.iter().enumerate() {
            self.offer(|option| _ = option.oracle.rules.remove(index));
            for simpler in (oracle.hunt.simplify)(context, rule, &|time| rounder(time, context.d)) {
                self.offer(|option| option.oracle.rules[index] = simpler);
            }
        }
    }

    fn simplify_delays(&mut self) {
        let all = self.space.all;
        let at_an_end = |delay| match delay {
            Delay::Fixed(share) if share * 2 < Delay::WHOLE_WAY => Delay::LEAST,
            Delay::Fixed(_) => Delay::MOST,
            other => other,
        };
        self.offer(|option| {
            option.delay =
                if option.delay == Delay::Random { Delay::MOST } else { at_an_end(option.delay) }
        });
        for (index, &delay_override) in self.candidate.delay_overrides.iter().enumerate() {
            for simpler in [
                DelayOverride { kind: None, ..delay_override },
                DelayOverride { regarding: all, ..delay_override },
                DelayOverride { from: all, ..delay_override },
                DelayOverride { to: all, ..delay_override },
                DelayOverride { delay: at_an_end(delay_override.delay), ..delay_override },
            ] {
                self.offer(|option| option.delay_overrides[index] = simpler);
            }
        }
        for index in 0..self.candidate.changes.len() {
            self.offer(|option| option.changes[index].0 = DeadlineOffset(0));
        }
    }

    fn simplify_nodes(&mut self) {
        let candidate = self.candidate;
        let usual = self.space.usual_faulty;
        for node in candidate.faulty.iter().filter(|_| candidate.faulty.len() > 1) {
            self.offer(|option| option.faulty = option.faulty - NodeSet::only(node));
        }
        for (odd, other) in (candidate.faulty - usual).iter().zip((usual - candidate.faulty).iter())
        {
            self.offer(|option| option.swap(odd, other));
        }
        for node in self.space.all.iter() {
            self.offer(|option| option.offsets[node.index()] = Span::ZERO);
        }
        for node in candidate.correct().iter().map(|node| node.index()) {
            self.offer(|option| option.memories[node] = MemoryState::Clean);
            self.offer(|option| option.rates[node] = Ppm::ZERO);
            let within = self.space.start_within;
            for start in self.rounder(candidate.starts[node]).filter(|&start| start <= within) {
                self.offer(|option| option.starts[node] = start);
            }
            let simpler = match candidate.memories[node] {
                MemoryState::Chosen { countdown, .. } => {
                    vec![MemoryState::Chosen { countdown, last_pulse: None }]
                }
                MemoryState::Altered(lies) => {
                    self.milder(lies).into_iter().map(MemoryState::Altered).collect()
                }
                _ => Vec::new(),
            };
            simpler
                .into_iter()
                .for_each(|memory| self.offer(|option| option.memories[node] = memory));
        }
    }

    fn rounder(&self, time: Span) -> impl Iterator<Item = Span> + use<> {
        rounder(time, self.space.d).into_iter()
    }

    /// Variants of `lies` with one lie less, or with a smaller or rounder one.
    fn milder(&self, lies: LieSlots) -> Vec<LieSlots> {
        let mut all = Vec::new();
        for (slot, Lie { field, value }) in (0..).zip(lies).filter_map(|(at, lie)| Some((at, lie?)))
        {
            let amounts: Vec<i64> = match (value, self.space.shape.fields[field].value_kind) {
                (FalseValue::OffBy(amount), ValueKind::Time) => {
                    self.rounder(Span(amount)).map(|time| time.0).collect()
                }
                (FalseValue::OffBy(amount), _) if amount.abs() > 1 => {
                    vec![amount.signum(), amount / 2]
                }
                _ => Vec::new(),
            };
            let told = amounts
                .into_iter()
                .map(|amount| Some(Lie { field, value: FalseValue::OffBy(amount) }));
            all.extend([None].into_iter().chain(told).map(|lie| {
                let mut milder = lies;
                milder[slot] = lie;
                milder
            }));
        }
        all
    }
}

fn fewer_times(times: u64) -> impl Iterator<Item = u64> {
    [1, 2, times / 2].into_iter().filter(move |&fewer| (1..times).contains(&fewer))
}

fn wider(window: ActiveWindow) -> impl Iterator<Item = ActiveWindow> {
    [ActiveWindow { after: None, ..window }, ActiveWindow { until: None, ..window }].into_iter()
}
