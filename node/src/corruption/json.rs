//! Corruption of a core's state, of which only the names and the types are known.

use serde_json::Value;

use super::{Corruptible, Corruption, CorruptionFailure, camp_of, time_near_windows};
use crate::formula::find_mut;
use crate::lies::{Field, Lies, for_each_leaf};
use crate::model::snapshot::Snapshot;
use crate::{Dice, LocalTime, Params, long_numbers};

/// Only so many low bits are flipped. Above them, a language that counts in doubles would round.
const BITS: usize = 52;
/// How often a draw is repeated that left the state as it was.
const DRAWS: usize = 8;

/// One core's state, at one time.
pub struct JsonState<'a> {
    pub state: &'a Value,
    pub now_ns: i64,
    pub params: &'a Params,
    /// The request `init`. A variable that repeats one of its fields is a constant.
    pub constants: &'a Value,
    pub corruptible: &'a Corruptible,
    /// States that the node held in the learning run.
    pub snapshots: &'a [Snapshot],
}

/// A core's timer starts so far from zero that a reading is never taken for a length of time.
fn is_reading(field: Field<'_>, value: &Value, now_ns: i64) -> bool {
    let now = now_ns as f64;
    field.is_time && value.as_f64().is_some_and(|time| (time - now).abs() < now / 2.0)
}

/// `whole`, as the type of number that `like` is.
fn as_type_of(like: &Value, whole: i64) -> Value {
    if like.is_f64() { (whole as f64).into() } else { whole.into() }
}

fn whole(number: &Value) -> i64 {
    number.as_i64().or(number.as_f64().map(|real| real as i64)).unwrap_or_default()
}

/// Adds `by` to each reading of the timer, and says whether there was any.
fn shift_readings(state: &mut Value, now_ns: i64, by: i64) -> bool {
    let mut has_any = false;
    for_each_leaf(state, &mut |field, value| {
        if is_reading(field, value, now_ns) {
            *value = as_type_of(value, whole(value) + by);
            has_any = true;
        }
    });
    has_any
}

impl JsonState<'_> {
    /// The state to put in its place.
    pub fn corrupted(&self, how: &Corruption) -> Result<Value, CorruptionFailure> {
        let mut state = self.state.clone();
        match *how {
            Corruption::Random { seed } => return Ok(self.draw(seed, Self::scrambled)),
            Corruption::Bits { seed } => return Ok(self.draw(seed, Self::with_flipped_bits)),
            // A deadline that was moved into the past would fall due at once, so both camps wait.
            Corruption::Antiphase { camp } => {
                let wait = self.params.cycle * (1 + 2 * camp_of(camp, self.params)) / 4;
                shift_readings(&mut state, self.now_ns, wait.0)
                    .then_some(())
                    .ok_or(CorruptionFailure::Timeless)?;
                state = self.corruptible.limit(self.state, state);
            }
            Corruption::Chosen(_) => how.lacking(|_| false).map_or(Ok(()), Err)?,
        }
        for (name, formula) in how.settings() {
            let lacks = || CorruptionFailure::Lacks(name.clone());
            let variable = find_mut(&mut state, name).ok_or_else(lacks)?;
            *variable = formula.evaluate(self.now_ns, variable, &Value::Null).ok_or_else(lacks)?;
        }
        Ok(state)
    }

    fn draw(&self, seed: u64, corrupt: fn(&Self, &mut Dice) -> Value) -> Value {
        let dice = &mut Dice::new(seed);
        let draws = (0..DRAWS).map(|_| self.with_its_constants(corrupt(self, dice)));
        let mut draws = draws.map(|state| self.corruptible.limit(self.state, state));
        draws.find(|state| state != self.state).unwrap_or_else(|| self.state.clone())
    }

    fn with_its_constants(&self, mut corrupted: Value) -> Value {
        for (name, constant) in self.constants.as_object().into_iter().flatten() {
            if let Some(variable) = corrupted.get_mut(name)
                && self.state.get(name) == Some(constant)
            {
                variable.clone_from(constant);
            }
        }
        corrupted
    }

    /// Clean memory is mostly empty tables, so half of the draws start from a state that a running
    /// node held.
    fn scrambled(&self, dice: &mut Dice) -> Value {
        let mut lies = Lies::new(self.params);
        self.snapshots.iter().for_each(|snapshot| lies.note(snapshot.state.clone()));
        let mut state = self.state.clone();
        if let Some(snapshot) = self.snapshots.get(dice.below(self.snapshots.len() * 2)) {
            state.clone_from(&snapshot.state);
            shift_readings(&mut state, snapshot.now_ns, self.now_ns - snapshot.now_ns);
        }
        for_each_leaf(&mut state, &mut |field, value| {
            if is_reading(field, value, self.now_ns) && !dice.one_in(8) {
                // It may be a deadline as well as a time gone by.
                let age = time_near_windows(dice, self.params, LocalTime(0)).0 as i64;
                let distance = age % (1 << (BITS - 8)) * dice.pick(&[-1, 1]);
                *value = as_type_of(value, self.now_ns + distance);
            } else if !dice.one_in(4) {
                *value = lies.about(field, value, dice);
            }
        });
        state
    }

    fn with_flipped_bits(&self, dice: &mut Dice) -> Value {
        let mut state = self.state.clone();
        for_each_leaf(&mut state, &mut |_, value| match value {
            Value::Bool(flag) => *flag ^= dice.one_in(2),
            Value::Number(_) => {
                let flips = 0..1 + dice.below(3);
                let mask = flips.fold(0, |mask, _| mask | 1 << dice.below(BITS));
                *value = as_type_of(value, whole(value) ^ mask);
            }
            _ if long_numbers::digits(value).is_some() => {
                *value = long_numbers::plus(value, 1 << dice.below(BITS)).unwrap_or(value.take());
            }
            _ => {}
        });
        state
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::{NodeId, Span};

    const NOW: i64 = 1 << 45;

    fn corrupted(
        state: &Value,
        how: Corruption,
        snapshots: &[Snapshot],
    ) -> Result<Value, CorruptionFailure> {
        let params = &Params::new(NodeId(0), 4, 1, Span(1000), Span(40_000));
        let constants = &json!({"n": 4, "id": 0});
        JsonState {
            state,
            now_ns: NOW,
            params,
            constants,
            corruptible: &Corruptible::ALL,
            snapshots,
        }
        .corrupted(&how)
    }

    #[test]
    fn random_and_bits_reach_every_variable_but_no_constant() {
        let state = json!({"n": 4, "id": 9, "due_ns": NOW, "heard": [0], "up": true, "rate": 0.5});
        for mode in [|seed| Corruption::Random { seed }, |seed| Corruption::Bits { seed }] {
            let all: Vec<_> = (0..40).flat_map(|seed| corrupted(&state, mode(seed), &[])).collect();
            assert!(
                all.iter()
                    .all(|drawn| *drawn != state && drawn["rate"].is_f64() && drawn["id"].is_i64())
            );
            let is_kept = |name: &&String| all.iter().all(|drawn| drawn[name] == state[name]);
            assert_eq!(
                state.as_object().unwrap().keys().filter(is_kept).collect::<Vec<_>>(),
                ["n"]
            );
        }
    }

    #[test]
    fn random_fills_empty_tables_from_an_honest_run() {
        let clean = json!({"heard": {}, "phase": "idle"});
        let held = json!({"heard": {"1": 3}, "phase": "wait"});
        let snapshots = [Snapshot { now_ns: NOW, state: held }];
        let draw = |seed| corrupted(&clean, Corruption::Random { seed }, &snapshots).unwrap();
        assert!((0..20).map(draw).any(|drawn| drawn["heard"]["1"] == 4));
        assert!((0..20).map(draw).any(|drawn| drawn == json!({"heard": {}, "phase": "wait"})));
    }

    #[test]
    fn antiphase_moves_readings_of_the_timer_and_no_lengths_of_time() {
        let state = json!({"due_ns": NOW + 5, "window_ns": 3000, "round": NOW});
        let camp = |camp, state| corrupted(state, Corruption::Antiphase { camp: Some(camp) }, &[]);
        let moved = |by| Ok(json!({"due_ns": NOW + 5 + by, "window_ns": 3000, "round": NOW}));
        assert_eq!([camp(0, &state), camp(1, &state)], [moved(10_000), moved(30_000)]);
        assert_eq!(camp(0, &json!({"window_ns": 3000})), Err(CorruptionFailure::Timeless));
    }
}
