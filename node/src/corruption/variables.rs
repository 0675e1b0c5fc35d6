//! Corruption of a Rust protocol's variables, and their form as JSON.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    ChosenValues, Corruptible, Corruption, CorruptionFailure, CorruptionOutcome, Spurious, camp_of,
    plant, time_near_windows,
};
use crate::formula::{Formula, Settings};
use crate::lies::{Field, Lies};
use crate::{
    Dice, Fields, LocalTime, Machine, NodeId, NodeSet, Outbox, Params, Protocol, Span, Stamp,
    Variable, Vocabulary,
};

/// Past this many nodes the JSON gives a table's size only: the full one grows as n³.
const MAX_NODES_SHOWN_IN_FULL: usize = 10;

/// Corrupts `node`, and says if that failed.
pub fn corrupt<P: Protocol>(
    node: &mut P,
    how: &Corruption,
    params: &Params,
    now: LocalTime,
) -> CorruptionOutcome<P::Message> {
    let before = fingerprint(node);
    let mut planted = Vec::new();
    match *how {
        Corruption::Random { seed } => planted = scramble(node, params, now, &mut Dice::new(seed)),
        Corruption::Bits { seed } => flip_bits(node, now, params, &mut Dice::new(seed)),
        Corruption::Antiphase { camp } => {
            let elapsed = params.cycle * (3 - 2 * camp_of(camp, params)) / 4;
            let values = ChosenValues {
                countdown_ns: Some(params.cycle - elapsed),
                last_pulse_ns: Some(elapsed),
                last_support_ns: Some(elapsed),
                proposers: Some(NodeSet::EMPTY),
                set: Settings::new(),
            };
            choose(node, params, now, &values);
        }
        Corruption::Chosen(ref values) => choose(node, params, now, values),
    }
    let unset = how.settings().find(|(name, formula)| !set(node, now, name, formula));
    let lacking = unset.map(|(name, _)| CorruptionFailure::Lacks(name.clone()));
    let lacking = lacking.or_else(|| how.lacking(|name| can_choose(node, name)));
    let missed =
        lacking.or_else(|| (fingerprint(node) == before).then_some(CorruptionFailure::Unchanged));
    CorruptionOutcome { planted, missed }
}

/// The same, for the `corruptible` variables alone.
pub(crate) fn corrupt_only<P: Protocol>(
    node: &mut P,
    how: &Corruption,
    corruptible: &Corruptible,
    params: &Params,
    now: LocalTime,
) -> CorruptionOutcome<P::Message> {
    if corruptible.is_all() || matches!(how, Corruption::Chosen(_)) {
        return corrupt(node, how, params, now);
    }
    let mut lacking: Vec<&String> = corruptible.names().collect();
    node.visit_state(&mut |name, _| lacking.retain(|listed| *listed != name));
    let lacking = lacking.first().map(|&name| CorruptionFailure::Lacks(name.clone()));
    let outcome = corrupt(&mut Restricted { node, corruptible }, how, params, now);
    // A planted message would change the other variables.
    CorruptionOutcome { planted: Vec::new(), missed: lacking.or(outcome.missed) }
}

/// A node that lends out only its corruptible variables.
struct Restricted<'a, P> {
    node: &'a mut P,
    corruptible: &'a Corruptible,
}

impl<P: Protocol> Machine for Restricted<'_, P> {
    type Message = P::Message;

    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: P::Message,
        out: &mut Outbox<P::Message>,
    ) {
        self.node.handle_message(now, from, message, out);
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<P::Message>) {
        self.node.handle_timer(now, out);
    }
}

impl<P: Protocol> Protocol for Restricted<'_, P> {
    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        self.node.visit_state(&mut |name, variable| {
            if self.corruptible.includes(name) {
                visit(name, variable);
            }
        });
    }
}

/// Adds `by` to every reading of the timer that `node` holds.
pub(crate) fn shift_times<P: Protocol>(node: &mut P, by: Span) {
    node.visit_state(&mut |_, variable| match variable {
        Variable::Time(time) | Variable::Stamp(Stamp { at: time, .. }) => *time = *time + by,
        Variable::Arrivals(table) => table.times().iter_mut().for_each(|time| *time = *time + by),
        Variable::Nodes(_) | Variable::Flag(_) | Variable::Counter(_) | Variable::Span(_) => {}
    });
}

/// The mode `random`.
fn scramble<P: Protocol>(
    node: &mut P,
    params: &Params,
    now: LocalTime,
    dice: &mut Dice,
) -> Vec<Spurious<P::Message>> {
    let everyone = params.everyone();
    let lies = Lies::new(params);
    let lie = |name, is_time, truth: i64, dice: &mut Dice| {
        lies.about(Field { name, is_time }, &truth.into(), dice).as_i64().unwrap_or(truth)
    };
    node.visit_state(&mut |name, variable| match variable {
        Variable::Time(time) => *time = time_near_windows(dice, params, now),
        Variable::Stamp(stamp) => {
            *stamp = Stamp { known: !dice.one_in(4), at: time_near_windows(dice, params, now) };
        }
        Variable::Arrivals(table) => {
            // Independent entries seldom make a quorum, so some tables are full and share a time.
            let shared = dice.one_in(4).then(|| time_near_windows(dice, params, now));
            table.clear();
            for sender in if shared.is_some() { everyone } else { dice.subset(everyone) }.iter() {
                table
                    .record(sender, shared.unwrap_or_else(|| time_near_windows(dice, params, now)));
            }
        }
        Variable::Nodes(nodes) => *nodes = dice.subset(everyone),
        Variable::Flag(flag) => *flag = dice.one_in(2),
        Variable::Counter(counter) => *counter = lie(name, false, *counter, dice),
        Variable::Span(span) => span.0 = lie(name, true, span.0, dice),
    });
    plant(params, dice, |dice| Some(P::Message::random(dice, params.n)))
}

/// The mode `bits`.
fn flip_bits<P: Protocol>(node: &mut P, now: LocalTime, params: &Params, dice: &mut Dice) {
    // An unset time holds no reading, and flips in that would never land near a window.
    node.visit_state(&mut |_, variable| match variable {
        Variable::Stamp(stamp) if !stamp.known => stamp.at = now,
        Variable::Arrivals(table) => {
            (params.everyone() - table.present)
                .iter()
                .for_each(|node| table.times()[node.index()] = now);
        }
        _ => {}
    });
    rewrite_raw(node, &mut |word, width| {
        // A full word always loses a bit; a narrow one, half of the time.
        let flips = if width < u64::BITS { dice.below(2) } else { 1 + dice.below(3) };
        (0..flips).fold(word, |word, _| word ^ 1 << dice.below(width as usize))
    });
}

/// Passes every raw word of the state, with its width in bits, through `rewrite`.
pub fn rewrite_raw<P: Protocol>(node: &mut P, rewrite: &mut dyn FnMut(u64, u32) -> u64) {
    fn flag(value: &mut bool, rewrite: &mut dyn FnMut(u64, u32) -> u64) {
        *value = rewrite(u64::from(*value), 1) & 1 == 1;
    }
    fn set(nodes: &mut NodeSet, rewrite: &mut dyn FnMut(u64, u32) -> u64) {
        nodes.0 =
            u128::from_le_bytes(nodes.0.to_le_bytes().map(|byte| rewrite(byte.into(), 8) as u8));
    }
    node.visit_state(&mut |_, variable| match variable {
        Variable::Time(time) => time.0 = rewrite(time.0, 64),
        Variable::Stamp(stamp) => {
            flag(&mut stamp.known, rewrite);
            stamp.at.0 = rewrite(stamp.at.0, 64);
        }
        Variable::Arrivals(table) => {
            set(&mut table.present, rewrite);
            table.times().iter_mut().for_each(|time| time.0 = rewrite(time.0, 64));
        }
        Variable::Nodes(nodes) => set(nodes, rewrite),
        Variable::Flag(value) => flag(value, rewrite),
        Variable::Counter(number) | Variable::Span(Span(number)) => {
            *number = rewrite(*number as u64, 64) as i64;
        }
    });
}

/// A hash of the state, which tells whether a corruption changed anything.
fn fingerprint<P: Protocol>(node: &mut P) -> u64 {
    const FNV_PRIME: u64 = 0x100_0000_01b3;
    let mut hash = 0u64;
    node.visit_state(&mut |_, variable| {
        let mut add = |word: u64| hash = (hash.rotate_left(5) ^ word).wrapping_mul(FNV_PRIME);
        let halves = |nodes: NodeSet| [nodes.0 as u64, (nodes.0 >> 64) as u64].into_iter();
        match variable {
            Variable::Time(time) => add(time.0),
            Variable::Stamp(stamp) => [stamp.known.into(), stamp.at.0].into_iter().for_each(add),
            Variable::Arrivals(table) => {
                halves(table.present).chain(table.times().iter().map(|time| time.0)).for_each(add)
            }
            Variable::Nodes(nodes) => halves(*nodes).for_each(add),
            Variable::Flag(flag) => add((*flag).into()),
            Variable::Counter(number) | Variable::Span(Span(number)) => add(*number as u64),
        }
    });
    hash
}

/// Whether `node` has a variable of that name, of a type that [`choose`] sets.
fn can_choose<P: Protocol>(node: &mut P, wanted: &str) -> bool {
    let mut is_found = false;
    node.visit_state(&mut |name, variable| {
        is_found |= name == wanted
            && match variable {
                Variable::Time(_) | Variable::Stamp(_) => name != "proposers",
                Variable::Arrivals(_) => name == "proposers",
                _ => false,
            };
    });
    is_found
}

/// Sets the four variables that the node contract gives keys of their own.
fn choose<P: Protocol>(node: &mut P, params: &Params, now: LocalTime, values: &ChosenValues) {
    node.visit_state(&mut |name, variable| {
        let age = match name {
            "cycle_began" => values.countdown_ns.map(|left| params.cycle - left),
            "last_pulse" => values.last_pulse_ns,
            "last_support" => values.last_support_ns,
            _ => None,
        };
        match (variable, age, values.proposers) {
            (Variable::Time(time), Some(age), _) => *time = now - age,
            (Variable::Stamp(stamp), Some(age), _) => *stamp = Stamp::at(now - age),
            (Variable::Arrivals(table), _, Some(proposers)) if name == "proposers" => {
                table.clear();
                proposers.iter().for_each(|proposer| table.record(proposer, now));
            }
            _ => {}
        }
    });
}

/// Sets each variable of a name, or with `name.2` its third. Says whether any took the value.
fn set<P: Protocol>(node: &mut P, now: LocalTime, path: &str, formula: &Formula) -> bool {
    let mut position = 0;
    let mut is_set = false;
    node.visit_state(&mut |name, variable| {
        let Some(rest) =
            path.strip_prefix(name).filter(|rest| rest.is_empty() || rest.starts_with('.'))
        else {
            return;
        };
        position += 1;
        if !rest.is_empty() && rest[1..].parse() != Ok(position - 1) {
            return;
        }
        let value = |old: Value| formula.evaluate(now.0 as i64, &old, &Value::Null);
        let number = |old: i64| value(old.into())?.as_i64();
        let time = |old: LocalTime| number(old.0 as i64).map(|time| LocalTime(time as u64));
        let outcome = match variable {
            Variable::Counter(old) | Variable::Span(Span(old)) => {
                number(*old).map(|new| *old = new)
            }
            Variable::Time(old) => time(*old).map(|new| *old = new),
            Variable::Stamp(old) => time(old.at).map(|new| *old = Stamp::at(new)),
            Variable::Flag(old) => {
                value((*old).into()).and_then(|new| new.as_bool()).map(|new| *old = new)
            }
            Variable::Arrivals(_) | Variable::Nodes(_) => None,
        };
        is_set |= outcome.is_some();
    });
    is_set
}

/// Every variable by name. A time is its age in nanoseconds, negative if it lies in the future;
/// a name that is lent out several times is a list.
pub fn describe<P: Protocol>(node: &mut P, params: &Params, now: LocalTime) -> Value {
    to_json(node, params, &|time| time.until(now).0, "")
}

/// As [`describe`], with each time as `number` gives it, and with `suffix` on the names of times and spans.
pub fn to_json<P: Protocol>(
    node: &mut P,
    params: &Params,
    number: &dyn Fn(LocalTime) -> i64,
    suffix: &'static str,
) -> Value {
    let mut variables = BTreeMap::<(&str, &str), Vec<Value>>::new();
    node.visit_state(&mut |name, variable| {
        let (suffix, value) = match variable {
            Variable::Time(time) => (suffix, json!(number(*time))),
            Variable::Stamp(stamp) => (suffix, json!(stamp.known.then(|| number(stamp.at)))),
            Variable::Span(span) => (suffix, json!(*span)),
            Variable::Arrivals(table) if params.n > MAX_NODES_SHOWN_IN_FULL => {
                ("", json!((table.present & params.everyone()).len()))
            }
            Variable::Arrivals(table) => {
                let present = (table.present & params.everyone()).iter();
                let entry =
                    |node: NodeId| (node.to_string(), json!(number(table.times()[node.index()])));
                (suffix, present.map(entry).collect::<Fields>().into())
            }
            Variable::Nodes(nodes) => ("", json!(*nodes & params.everyone())),
            Variable::Flag(flag) => ("", json!(*flag)),
            Variable::Counter(counter) => ("", json!(*counter)),
        };
        let suffix = if name.ends_with(suffix) { "" } else { suffix };
        variables.entry((name, suffix)).or_default().push(value);
    });
    let flatten =
        |mut values: Vec<Value>| if values.len() == 1 { values.remove(0) } else { values.into() };
    let named = |((name, suffix), values)| (format!("{name}{suffix}"), flatten(values));
    variables.into_iter().map(named).collect::<Fields>().into()
}
