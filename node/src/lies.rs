//! Wrong values for fields that only their names describe. Each keeps its type.
//!
//! A value far from the truth is soon thrown away, so most lies stay near it.

use std::collections::{BTreeMap, VecDeque};

use serde_json::Value;

use crate::{Dice, Params, Span, long_numbers};

/// Values that overflow 32 bits, and that a double still holds exactly.
pub const HUGE: [i64; 3] = [i32::MAX as i64, 1 << 32, 1 << 50];
const MAX_NAMES: usize = 64;
const VALUES_PER_NAME: usize = 8;

/// What a name says about a value. The entries of a table go by the table's name.
#[derive(Clone, Copy, Debug, Default)]
pub struct Field<'a> {
    pub name: &'a str,
    pub is_time: bool,
}

/// Visits each number, flag and text under `value`.
pub fn for_each_leaf(value: &mut Value, visit: &mut dyn FnMut(Field<'_>, &mut Value)) {
    fn walk(value: &mut Value, field: Field<'_>, visit: &mut dyn FnMut(Field<'_>, &mut Value)) {
        match value {
            Value::Null => {}
            Value::Array(items) => items.iter_mut().for_each(|item| walk(item, field, visit)),
            Value::Object(entries) => entries.iter_mut().for_each(|(key, entry)| {
                let name = if key.parse::<i64>().is_ok() { field.name } else { key };
                walk(entry, Field { name, is_time: field.is_time || key.ends_with("_ns") }, visit);
            }),
            leaf => visit(field, leaf),
        }
    }
    walk(value, Field::default(), visit);
}

pub(crate) fn is_number(value: &Value) -> bool {
    value.is_number() || long_numbers::digits(value).is_some()
}

/// Tells lies on the scale of one system, from the values that it has seen.
#[derive(Clone, Debug)]
pub struct Lies {
    d: Span,
    cycle: Span,
    /// The latest different values under each name.
    seen: BTreeMap<String, VecDeque<Value>>,
}

impl Lies {
    pub fn new(params: &Params) -> Self {
        Self { d: params.d, cycle: params.cycle, seen: BTreeMap::new() }
    }

    /// Remembers the values of an honest message or state.
    pub fn note(&mut self, mut honest: Value) {
        for_each_leaf(&mut honest, &mut |field, value| {
            if let Some(values) = self.seen.get_mut(field.name) {
                values.retain(|known| known != value);
                values.push_front(value.take());
                values.truncate(VALUES_PER_NAME);
            } else if self.seen.len() < MAX_NAMES {
                self.seen.insert(field.name.to_owned(), [value.take()].into());
            }
        });
    }

    /// Changes one of the numbers in `fields`, and about half of all other values. Says whether
    /// anything changed.
    pub fn alter(&self, fields: &mut Value, dice: &mut Dice) -> bool {
        let mut numbers = 0;
        for_each_leaf(fields, &mut |_, value| numbers += usize::from(is_number(value)));
        let surely = dice.below(numbers);
        let mut passed = 0;
        let mut has_changed = false;
        for_each_leaf(fields, &mut |field, value| {
            let is_picked = is_number(value) && passed == surely;
            passed += usize::from(is_number(value));
            if is_picked || numbers == 0 || dice.one_in(2) {
                let lie = self.about(field, value, dice);
                has_changed |= std::mem::replace(value, lie) != *value;
            }
        });
        has_changed
    }

    /// A wrong value of the same type. A text stays as it is if no other has been seen.
    pub fn about(&self, field: Field<'_>, truth: &Value, dice: &mut Dice) -> Value {
        let is_alike = |seen: &&Value| {
            *seen != truth
                && (is_number(seen), seen.is_f64()) == (is_number(truth), truth.is_f64())
                && !seen.is_boolean()
        };
        let others: Vec<_> =
            self.seen.get(field.name).into_iter().flatten().filter(is_alike).collect();
        let other = others.get(dice.below(others.len())).copied();
        let step = self.step(field, dice);
        let far = dice.pick(&HUGE);
        let choice = dice.below(16);
        match (truth, other, choice) {
            (Value::Bool(flag), ..) => (!flag).into(),
            (Value::String(_), None, _) | (Value::String(_), _, 2..) if is_number(truth) => {
                long_numbers::plus(truth, step).unwrap_or_else(|| far.into())
            }
            (Value::String(_), Some(other), _) | (_, Some(other), 0..=1) => other.clone(),
            (Value::Number(number), ..) if number.is_f64() => {
                let real = number.as_f64().unwrap_or_default();
                let lie =
                    [0.0, -real - 1.0, far as f64, real / 2.0].get(choice.wrapping_sub(2)).copied();
                lie.filter(|&lie| lie != real).unwrap_or(real + step as f64).into()
            }
            (Value::Number(number), ..) => {
                let whole = number.as_i64().unwrap_or(i64::MAX);
                let lie =
                    [0, -1 - whole.saturating_abs(), far].get(choice.wrapping_sub(2)).copied();
                lie.filter(|&lie| lie != whole).unwrap_or(whole.wrapping_add(step)).into()
            }
            _ => truth.clone(),
        }
    }

    /// A small distance either way: 1 or 2 for a counter, part of d or of a cycle for a time.
    fn step(&self, field: Field<'_>, dice: &mut Dice) -> i64 {
        let size = match (field.is_time, dice.one_in(2)) {
            (false, _) => dice.pick(&[1, 1, 2]),
            (true, true) => self.d.0 * dice.pick(&[1, 2, 4, 8, 16]) / 8,
            (true, false) => self.cycle.0 * dice.pick(&[1, 2, 3, 4, 8]) / 8,
        };
        size.max(1) * dice.pick(&[-1, 1])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::json;

    use super::*;
    use crate::NodeId;

    fn lies() -> Lies {
        Lies::new(&Params::new(NodeId(0), 4, 1, Span(8000), Span(800_000)))
    }

    #[test]
    fn each_lie_changes_a_number_and_keeps_every_type() {
        let truth = json!({"round": 7, "at_ns": [5, 0.5], "up": true, "phase": "a", "none": null});
        let mut lies = lies();
        lies.note(json!({"round": "text", "phase": "b", "at_ns": false}));
        for seed in 0..500 {
            let mut lie = truth.clone();
            assert!(lies.alter(&mut lie, &mut Dice::new(seed)));
            assert!(lie["round"] != 7 || lie["at_ns"] != truth["at_ns"], "{lie}");
            assert!(lie["round"].is_i64() && lie["at_ns"][0].is_i64() && lie["at_ns"][1].is_f64());
            assert!(lie["up"].is_boolean() && lie["phase"].is_string() && lie["none"].is_null());
        }
        assert!(!lies.alter(&mut json!({"name": "alone"}), &mut Dice::new(1)));
    }

    #[test]
    fn counters_and_times_go_near_to_what_was_seen_and_far() {
        let mut lies = lies();
        lies.note(json!({"round": 40}));
        let told = |name: &str, truth: i64| -> BTreeSet<i64> {
            let tell = |seed| {
                let mut fields = json!({name: {"2": truth}});
                lies.alter(&mut fields, &mut Dice::new(seed));
                fields[name]["2"].as_i64().unwrap()
            };
            (0..2000).map(tell).collect()
        };
        let counters = [-8, 0, 5, 6, 8, 9, 40].into_iter().chain(HUGE);
        assert_eq!(told("round", 7), counters.collect());
        let times = told("sent_ns", 1_000_000);
        assert!([999_000, 1_008_000, 600_000, 0].iter().all(|time| times.contains(time)));
        assert!(!times.contains(&1_000_001));
    }
}
