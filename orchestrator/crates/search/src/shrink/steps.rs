//! Every candidate that is one step plainer than a given one. No step undoes another, so shrinking ends.

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Ppm, Span};
use pulse_topology::Ties;

use crate::arena::Arena;
use crate::candidate::{
    Candidate, Delay, Detour, Face, Lie, Lies, Memory, Moment, Rule, Untruth, Window,
};
use crate::names::Sort;
use crate::rounding::rounder;

struct Steps<'a> {
    arena: &'a Arena,
    candidate: &'a Candidate,
    options: Vec<Candidate>,
}

/// The boldest come first.
pub fn simplifications(arena: &Arena, candidate: &Candidate) -> Vec<Candidate> {
    let mut steps = Steps { arena, candidate, options: Vec::new() };
    steps.drop_whole_sorts();
    steps.drop_single_parts();
    steps.plainer_rules();
    steps.plainer_faces();
    steps.plainer_oracle_rules();
    steps.plainer_delays();
    steps.plainer_nodes();
    steps.options
}

impl Steps<'_> {
    fn offer(&mut self, change: impl FnOnce(&mut Candidate)) {
        let mut option = self.candidate.clone();
        change(&mut option);
        self.options.extend((option != *self.candidate).then_some(option));
    }

    fn drop_whole_sorts(&mut self) {
        let no_script = |it: &mut Candidate| (it.rules, it.faces) = (Vec::new(), None);
        self.offer(|it| {
            no_script(it);
            it.faulty = NodeSet::EMPTY;
        });
        self.offer(no_script);
        self.offer(|it| it.extra_cycles = 0);
        self.offer(|it| it.transients.clear());
        self.offer(|it| it.changes.clear());
        self.offer(|it| it.memories.fill(Memory::Clean));
        self.offer(|it| it.rules.clear());
        self.offer(|it| it.faces = None);
        self.offer(|it| it.starts.fill(Span::ZERO));
        self.offer(|it| (it.delay, it.detours) = (Delay::Usual, Vec::new()));
        self.offer(|it| it.detours.clear());
        self.offer(|it| it.delay = Delay::Usual);
        self.offer(|it| it.rates.fill(Ppm::ZERO));
        self.offer(|it| it.ties = Ties::OldestFirst);
        self.offer(|it| it.windows().for_each(|window| *window = Window::default()));
        self.offer(|option| option.oracle.rules.clear());
        self.offer(|option| option.oracle.is_seeded = false);
        self.offer(|it| it.seed = 1);
    }

    fn drop_single_parts(&mut self) {
        let Candidate { rules, faces, detours, changes, transients, .. } = self.candidate;
        (0..rules.len()).for_each(|index| self.offer(|it| _ = it.rules.remove(index)));
        for index in 0..faces.as_ref().map_or(0, Vec::len) {
            self.offer(|it| _ = it.faces.get_or_insert_default().remove(index));
        }
        (0..detours.len()).for_each(|index| self.offer(|it| _ = it.detours.remove(index)));
        (0..changes.len()).for_each(|index| self.offer(|it| _ = it.changes.remove(index)));
        (0..transients.len()).for_each(|index| self.offer(|it| _ = it.transients.remove(index)));
    }

    fn plainer_rules(&mut self) {
        let all = self.arena.all;
        for (index, &rule) in self.candidate.rules.iter().enumerate() {
            let mut plainer = vec![
                Rule { by: all, ..rule },
                Rule { regarding: all, ..rule },
                Rule { rest: Span::ZERO, ..rule },
                Rule { about: Subject::Own, ..rule },
                Rule { second: Subject::Own, ..rule },
                Rule { from: all, ..rule },
                Rule { to: all, ..rule },
            ];
            let fewer_kinds = rule.kinds_sent().map(|kind| rule.send & !(1 << kind));
            plainer.extend(fewer_kinds.filter(|&send| send != 0).map(|send| Rule { send, ..rule }));
            plainer.extend(fewer_times(rule.times).map(|times| Rule { times, ..rule }));
            plainer.extend(wider(rule.during).map(|during| Rule { during, ..rule }));
            plainer.extend(self.rounder(rule.wait).map(|wait| Rule { wait, ..rule }));
            plainer.extend(self.milder(rule.lies).into_iter().map(|lies| Rule { lies, ..rule }));
            plainer.into_iter().for_each(|rule| self.offer(|it| it.rules[index] = rule));
        }
    }

    fn plainer_faces(&mut self) {
        let all = self.arena.all;
        for (index, &face) in self.candidate.faces.iter().flatten().enumerate() {
            let mut plainer = vec![
                Face { kind: None, ..face },
                Face { from: all, ..face },
                Face { to: all, ..face },
            ];
            plainer.extend(fewer_times(face.times).map(|times| Face { times, ..face }));
            plainer.extend(wider(face.during).map(|during| Face { during, ..face }));
            plainer.extend(self.rounder(face.by).map(|by| Face { by, ..face }));
            plainer.extend(self.milder(face.lies).into_iter().map(|lies| Face { lies, ..face }));
            for face in plainer {
                self.offer(|it| it.faces.get_or_insert_default()[index] = face);
            }
        }
    }

    fn plainer_oracle_rules(&mut self) {
        let Some(oracle) = self.arena.oracle else { return };
        let context = self.arena.oracle_context(self.candidate.correct());
        for (index, rule) in self.candidate.oracle.rules.iter().enumerate() {
            self.offer(|option| _ = option.oracle.rules.remove(index));
            for plainer in (oracle.hunt.simplify)(context, rule, &|time| rounder(time, context.d)) {
                self.offer(|option| option.oracle.rules[index] = plainer);
            }
        }
    }

    fn plainer_delays(&mut self) {
        let all = self.arena.all;
        let at_an_end = |delay| match delay {
            Delay::Fixed(share) if share * 2 < Delay::WHOLE_WAY => Delay::LEAST,
            Delay::Fixed(_) => Delay::MOST,
            other => other,
        };
        self.offer(|it| {
            it.delay = if it.delay == Delay::Random { Delay::MOST } else { at_an_end(it.delay) }
        });
        for (index, &detour) in self.candidate.detours.iter().enumerate() {
            for plainer in [
                Detour { kind: None, ..detour },
                Detour { regarding: all, ..detour },
                Detour { from: all, ..detour },
                Detour { to: all, ..detour },
                Detour { delay: at_an_end(detour.delay), ..detour },
            ] {
                self.offer(|it| it.detours[index] = plainer);
            }
        }
        for index in 0..self.candidate.changes.len() {
            self.offer(|it| it.changes[index].0 = Moment(0));
        }
    }

    fn plainer_nodes(&mut self) {
        let (candidate, usual) = (self.candidate, self.arena.usual_faulty);
        for node in candidate.faulty.iter().filter(|_| candidate.faulty.len() > 1) {
            self.offer(|it| it.faulty = it.faulty - NodeSet::only(node));
        }
        for (odd, other) in (candidate.faulty - usual).iter().zip((usual - candidate.faulty).iter())
        {
            self.offer(|it| it.swap(odd, other));
        }
        for node in candidate.correct().iter().map(|node| node.index()) {
            self.offer(|it| it.memories[node] = Memory::Clean);
            self.offer(|it| it.rates[node] = Ppm::ZERO);
            let within = self.arena.start_within;
            for start in self.rounder(candidate.starts[node]).filter(|&it| it <= within) {
                self.offer(|it| it.starts[node] = start);
            }
            let plainer = match candidate.memories[node] {
                Memory::Chosen { countdown, .. } => {
                    vec![Memory::Chosen { countdown, last_pulse: None }]
                }
                Memory::Altered(lies) => {
                    self.milder(lies).into_iter().map(Memory::Altered).collect()
                }
                _ => Vec::new(),
            };
            plainer.into_iter().for_each(|memory| self.offer(|it| it.memories[node] = memory));
        }
    }

    fn rounder(&self, time: Span) -> impl Iterator<Item = Span> + use<> {
        rounder(time, self.arena.d).into_iter()
    }

    /// With a lie less, or a smaller or rounder one.
    fn milder(&self, lies: Lies) -> Vec<Lies> {
        let mut all = Vec::new();
        for (slot, Lie { field, value }) in (0..).zip(lies).filter_map(|(at, it)| Some((at, it?))) {
            let amounts: Vec<i64> = match (value, self.arena.names.fields[field].sort) {
                (Untruth::OffBy(amount), Sort::Time) => {
                    self.rounder(Span(amount)).map(|it| it.0).collect()
                }
                (Untruth::OffBy(amount), _) if amount.abs() > 1 => {
                    vec![amount.signum(), amount / 2]
                }
                _ => Vec::new(),
            };
            let told = amounts.into_iter().map(|it| Some(Lie { field, value: Untruth::OffBy(it) }));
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

fn wider(window: Window) -> impl Iterator<Item = Window> {
    [Window { after: None, ..window }, Window { until: None, ..window }].into_iter()
}
