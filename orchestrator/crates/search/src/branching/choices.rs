//! What an adaptive adversary could do to one receiver at a point of decision, given what the nodes
//! would do if it did nothing.

use std::collections::BTreeMap;

use pulse_adversary::script::Subject;
use pulse_node::formula::find;
use pulse_node::{Dice, NodeSet, Span};
use pulse_topology::{FaultClass, Named};
use serde_json::Value;

use super::outcomes::Choice;
use super::state::for_each_path;
use crate::candidate::{Candidate, Delay};
use crate::evaluation::slice::{SentMessage, Slice};
use crate::moves::{Action, Move};
use crate::mutation::Mutator;
use crate::space::SearchSpace;
use crate::space::open_fields::is_guessable;

/// A field that has held more values counts on, like a round, and its old values are of little use.
const FEW_VALUES: usize = 16;
const MAX_FIELDS: usize = 256;
/// The numbers from 0 up to this are tried, even where no node has shown them.
const SMALL_NUMBERS: i64 = 16;
const SMALL_NUMBERS_AT_THE_START: i64 = 8;
/// So many messages of a slice serve as patterns for lies.
const MAX_PATTERNS: usize = 6;
/// How many choices are drawn at random for one visit.
const DRAWN: usize = 4;

/// The values that each field has held, by its kind of message and its path. A variable has no kind.
#[derive(Default)]
pub(super) struct KnownValues(BTreeMap<Option<usize>, BTreeMap<String, Vec<Value>>>);

impl KnownValues {
    fn note(&mut self, kind: Option<usize>, path: &str, value: &Value) {
        let fields = self.0.entry(kind).or_default();
        if !fields.contains_key(path) && fields.len() < MAX_FIELDS && is_guessable(value) {
            fields.insert(path.to_owned(), Vec::new());
        }
        let Some(known) = fields.get_mut(path) else { return };
        if known.len() <= FEW_VALUES && !known.contains(value) && is_guessable(value) {
            known.push(value.clone());
        }
    }

    /// Takes in what the correct nodes of a slice have sent and hold.
    pub(super) fn note_slice(&mut self, space: &SearchSpace, slice: &Slice, correct: NodeSet) {
        for sent in slice.sent.iter().filter(|sent| correct.contains(sent.from)) {
            for path in space.open_fields.of_messages.get(sent.parts.kind).into_iter().flatten() {
                find(&sent.whole, path)
                    .inspect(|value| self.note(Some(sent.parts.kind), path, value));
            }
        }
        for view in slice.nodes.iter().flat_map(|(view, _)| view).filter(|_| space.may_corrupt) {
            for_each_path(&view.memory.state, &mut String::new(), &mut |path, value| {
                if space.open_fields.may_corrupt(path) {
                    self.note(None, path, value);
                }
            });
        }
    }

    /// Takes in the lies of a choice that has led somewhere new, so that they are tried first from now on.
    pub(super) fn note_choice(&mut self, choice: &Choice) {
        for (kind, set) in choice.iter().filter_map(|own| own.action.lie()) {
            set.iter().for_each(|(path, value)| self.note(Some(kind), path, value));
        }
    }

    fn of(&self, kind: Option<usize>, path: &str) -> &[Value] {
        let known = self.0.get(&kind).and_then(|fields| fields.get(path));
        known.filter(|known| known.len() <= FEW_VALUES).map_or(&[], Vec::as_slice)
    }
}

/// Other values of the same type: those beside `truth`, and then the numbers below `small`.
fn unseen_values(truth: &Value, small: i64) -> Vec<Value> {
    match (truth, truth.as_i64()) {
        (Value::Bool(flag), _) => vec![(!flag).into()],
        (_, Some(number)) => {
            let beside = [1, -1, 2].map(|step| number.saturating_add(step));
            beside.into_iter().chain(0..small).map(Value::from).collect()
        }
        _ => Vec::new(),
    }
}

/// The choices at one point of decision. The likely ones are those that the run itself suggests.
#[derive(Default)]
pub(super) struct Choices {
    pub likely: Vec<Choice>,
    pub unlikely: Vec<Choice>,
    /// Unlikely ones too, of which each call has others.
    pub drawn: Vec<Choice>,
}

/// Which choices a visit picks from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Breadth {
    Likely,
    /// The unlikely ones too, but none that is drawn, so that they come to an end.
    Listed,
    All,
}

impl Choices {
    /// Those to try first, and the rest.
    pub(super) fn within(self, breadth: Breadth) -> [Vec<Choice>; 2] {
        let rest = match breadth {
            Breadth::Likely => Vec::new(),
            Breadth::Listed => self.unlikely,
            Breadth::All => [self.unlikely, self.drawn].concat(),
        };
        [self.likely, rest]
    }
}

fn single(at: Span, action: Action) -> Choice {
    [Move { at, to: NodeSet::EMPTY, action }].into()
}

fn with_value(action: &Action, path: &str, value: &Value) -> Action {
    let mut changed = action.clone();
    if let Some(set) = changed.set_mut() {
        set.insert(path.to_owned(), value.clone());
    }
    changed
}

/// The memories with which a node could start.
pub(super) fn at_the_start(known: &KnownValues, mutator: &mut Mutator<'_>) -> Choices {
    let mut choices = Choices::default();
    if !mutator.space.may_corrupt {
        return choices;
    }
    let start = |action| single(Span::ZERO, action);
    let clean = Action::StartWith { set: Named::new() };
    let variables =
        known.0.get(&None).into_iter().flatten().filter(|(_, values)| !values.is_empty());
    let values_of = |values: &Vec<Value>| {
        [values.clone(), unseen_values(&values[0], SMALL_NUMBERS_AT_THE_START)].concat()
    };
    for (path, values) in variables.clone() {
        choices
            .likely
            .extend(values_of(values).iter().map(|value| start(with_value(&clean, path, value))));
    }
    for _ in 0..DRAWN {
        let mut draw = |(path, values): (&String, &Vec<Value>)| {
            (path.clone(), values[mutator.dice.below(values.len())].clone())
        };
        let set: Named = variables.clone().map(&mut draw).collect();
        choices.likely.extend((set.len() > 1).then(|| start(Action::StartWith { set })));
        choices.likely.push(start(Action::StartAs { memory: mutator.corrupted_memory() }));
    }
    choices.unlikely.clone_from(&choices.likely);
    choices
}

/// Lists the choices at one point of decision.
pub(super) struct Chooser<'a> {
    pub space: &'a SearchSpace,
    pub known: &'a KnownValues,
    pub candidate: &'a Candidate,
    pub at: Span,
    /// The slice from that point, with no new move.
    pub undisturbed: &'a Slice,
}

impl Chooser<'_> {
    pub(super) fn choices(&self, dice: &mut Dice) -> Choices {
        let mut choices = Choices::default();
        let faulty = self.candidate.faulty;
        let has_copies = self.candidate.faces.is_some();
        if has_copies {
            self.patterns(faulty).for_each(|sent| self.add_alterations(sent, &mut choices));
        }
        if self.space.allows_lies() && !faulty.is_empty() {
            let mut sends = Choices::default();
            self.patterns(self.candidate.correct())
                .for_each(|sent| self.add_sends(sent, &mut sends));
            // Beside an honest copy's message, another of the same kind is mostly ignored.
            if has_copies { &mut choices.unlikely } else { &mut choices.likely }
                .append(&mut sends.likely);
            choices.unlikely.append(&mut sends.unlikely);
            choices.drawn.extend((0..DRAWN).map(|_| self.any_send(dice)));
        }
        self.add_delays(&mut choices);
        let simple = [&choices.likely[..], &choices.unlikely, &choices.drawn].concat();
        for _ in (0..DRAWN).filter(|_| !simple.is_empty()) {
            let parts: Vec<Move> = (0..2 + dice.below(2))
                .flat_map(|_| simple[dice.below(simple.len())].to_vec())
                .collect();
            choices.drawn.push(self.spread_among_senders(parts, dice));
        }
        choices
    }

    /// What `senders` send at this point: the last message of each kind and subject.
    fn patterns(&self, senders: NodeSet) -> impl Iterator<Item = &SentMessage> {
        let is_now =
            |sent: &&SentMessage| senders.contains(sent.from) && sent.at < self.at + self.space.d;
        let now = self
            .undisturbed
            .sent
            .iter()
            .filter(is_now)
            .filter(|sent| sent.parts.kind < self.space.shape.kinds.len());
        let last: BTreeMap<_, _> =
            now.map(|sent| ((sent.parts.kind, sent.parts.about), sent)).collect();
        last.into_values().take(MAX_PATTERNS)
    }

    /// Adds `truthful` with each other value in each field.
    fn add_lies(&self, at: Span, truthful: &Action, sent: &SentMessage, choices: &mut Choices) {
        let kind = sent.parts.kind;
        for path in &self.space.open_fields.of_messages[kind] {
            let Some(truth) = find(&sent.whole, path) else { continue };
            let is_alike =
                |value: &&Value| std::mem::discriminant(*value) == std::mem::discriminant(truth);
            let lie = |value| single(at, with_value(truthful, path, value));
            let known = self.known.of(Some(kind), path).iter().filter(is_alike);
            choices.likely.extend(known.filter(|&value| value != truth).map(lie));
            let small = if truth.as_i64().is_some_and(|number| number < SMALL_NUMBERS) {
                SMALL_NUMBERS
            } else {
                0
            };
            let unseen = unseen_values(truth, small);
            choices.unlikely.extend(
                unseen
                    .iter()
                    .filter(|&value| is_guessable(value))
                    .map(|value| single(at, with_value(truthful, path, value))),
            );
        }
    }

    fn add_alterations(&self, sent: &SentMessage, choices: &mut Choices) {
        let alter = |times, by| Action::Alter {
            from: self.candidate.faulty,
            kind: sent.parts.kind,
            times,
            by,
            set: Named::new(),
        };
        choices.likely.push(single(self.at, alter(0, Span::ZERO)));
        if self.space.model.faults != FaultClass::Omission {
            self.add_lies(self.at, &alter(1, Span::ZERO), sent, choices);
            choices.unlikely.extend(
                [alter(2, Span::ZERO), alter(1, self.space.d)]
                    .map(|action| single(self.at, action)),
            );
        }
    }

    /// A message of the faulty nodes' own, whose times are read from their timers.
    fn send(&self, kind: usize, [about, second]: [Subject; 2], mut set: Named) -> Action {
        set.extend(
            self.space.open_fields.times[kind].iter().map(|path| (path.clone(), "now".into())),
        );
        Action::Send { from: self.candidate.faulty, kind, about, second, set }
    }

    /// It leaves a tick after the point of decision, so that it has its instant to itself.
    fn add_sends(&self, sent: &SentMessage, choices: &mut Choices) {
        let kind = sent.parts.kind;
        let truth = |path: &String| {
            Some((
                path.clone(),
                find(&sent.whole, path).filter(|value| is_guessable(value))?.clone(),
            ))
        };
        let set = self.space.open_fields.of_messages[kind].iter().filter_map(truth).collect();
        let truthful =
            self.send(kind, [sent.parts.about, sent.parts.claimant].map(Subject::Node), set);
        let at = self.at + Span::TICK;
        self.add_lies(at, &truthful, sent, choices);
        choices.likely.push(single(at, truthful));
    }

    /// A message of any kind with any known values, at any time from which it arrives within the slice.
    fn any_send(&self, dice: &mut Dice) -> Choice {
        let kind = dice.below(self.space.shape.kinds.len());
        let mut draw = |path: &String| {
            let known = self.known.of(Some(kind), path);
            Some((path.clone(), known.get(dice.below(known.len()))?.clone()))
        };
        let set = self.space.open_fields.of_messages[kind].iter().filter_map(&mut draw).collect();
        let subjects = [(); 2].map(|()| {
            if dice.one_in(2) { Subject::Own } else { Subject::Node(dice.member(self.space.all)) }
        });
        let step = (self.space.d / 2).max(Span::TICK);
        let room = (self.undisturbed.next - self.at - self.space.d).0.max(0) / step.0;
        let wait =
            if dice.one_in(2) { Span::ZERO } else { step * dice.below(room as usize) as i64 };
        single(self.at + wait + Span::TICK, self.send(kind, subjects, set))
    }

    fn add_delays(&self, choices: &mut Choices) {
        let is_now = |sent: &&SentMessage| sent.at < self.at + self.space.d;
        let senders: NodeSet =
            self.undisturbed.sent.iter().filter(is_now).map(|sent| sent.from).collect();
        if senders.is_empty() || self.space.d_min == self.space.d {
            return;
        }
        let is_usual = |delay: &Delay| {
            *delay == self.candidate.delay && self.candidate.delay_overrides.is_empty()
        };
        for delay in [Delay::LEAST, Delay::MOST].into_iter().filter(|delay| !is_usual(delay)) {
            let choice = |from| single(self.at, Action::Delay { from, delay });
            choices.likely.push(choice(self.space.all));
            choices.likely.extend(senders.iter().map(NodeSet::only).map(choice));
            choices
                .unlikely
                .extend(senders.iter().map(|node| choice(self.space.all - NodeSet::only(node))));
        }
    }

    /// With several faulty nodes, each lie gets a sender of its own. With one, two lies in the same
    /// message mostly become one.
    fn spread_among_senders(&self, mut parts: Vec<Move>, dice: &mut Dice) -> Choice {
        let faulty = self.candidate.faulty;
        if faulty.len() > 1 {
            let senders = faulty.iter().cycle().skip(dice.below(faulty.len()));
            for (own, sender) in parts.iter_mut().zip(senders) {
                if let Action::Send { from, .. } | Action::Alter { from, .. } = &mut own.action {
                    *from = NodeSet::only(sender);
                }
            }
        } else if let [first, second, ..] = &mut parts[..]
            && let Some((kind, set)) = second.action.lie().filter(|_| !dice.one_in(4))
            && first.action.lie().is_some_and(|(own, _)| own == kind)
        {
            if let Some(own) = first.action.set_mut() {
                own.extend(set.clone().into_iter().filter(|_| dice.one_in(2)));
            }
            parts.remove(1);
        }
        parts.into()
    }
}
