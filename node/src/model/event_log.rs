//! One node's own events. There may be millions, so they are packed.

use crate::{EventType, FieldType, OwnEvent, RealTime};

/// Stands before the two halves of a number that one word cannot hold.
const WIDE: i32 = i32::MIN;

/// The values of one line, in the order of its type's fields.
type RowValues = [i64; OwnEvent::MAX_FIELDS];

/// The lines of each type, filed under their first field if that is a byte, and else under 0.
#[derive(Clone, Debug, Default)]
pub struct EventLog(Vec<(&'static EventType, Vec<Rows>)>);

/// A line's time is kept as its distance from the line before, and a moment as its age.
#[derive(Clone, Debug, Default)]
struct Rows {
    words: Vec<i32>,
    lines: usize,
    last: RealTime,
}

impl Rows {
    #[inline(always)]
    fn push(&mut self, number: i64) {
        match i32::try_from(number) {
            Ok(word) if word != WIDE => self.words.push(word),
            _ => self.words.extend([WIDE, (number >> 32) as i32, number as i32]),
        }
    }
}

#[inline(always)]
fn pop(words: &mut &[i32]) -> i64 {
    let number;
    (number, *words) = match *words {
        [WIDE, high, low, rest @ ..] => (i64::from(*high) << 32 | i64::from(*low as u32), rest),
        [word, rest @ ..] => (i64::from(*word), rest),
        [] => (0, *words),
    };
    number
}

/// 1 if the first field of `kind` is what its lines are filed under.
#[inline]
fn key_fields(kind: &EventType) -> usize {
    usize::from(matches!(kind.fields, [(_, FieldType::Byte), ..]))
}

/// A moment's age at `at`, or an age's moment. Other values stay as they are.
#[inline(always)]
fn mirrored(field: FieldType, value: i64, at: RealTime) -> i64 {
    if field == FieldType::Moment { at.0.wrapping_sub(value) } else { value }
}

impl EventLog {
    /// Whether it has no line.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds a line.
    #[inline(always)]
    pub fn push(&mut self, at: RealTime, &OwnEvent { kind, ref values }: &OwnEvent) {
        let known = self.0.iter().position(|(known, _)| std::ptr::eq(*known, kind));
        let index = known.unwrap_or_else(|| {
            self.0.push((kind, Vec::new()));
            self.0.len() - 1
        });
        let tables = &mut self.0[index].1;
        let first = key_fields(kind);
        let key = usize::from(values[0] as u8) * first;
        if tables.len() <= key {
            tables.resize_with(key + 1, Rows::default);
        }
        let table = &mut tables[key];
        if table.lines == 0 {
            table.words.reserve(32);
        }
        table.push(at.0.wrapping_sub(table.last.0));
        table.last = at;
        table.lines += 1;
        // A loop of a fixed length is unrolled.
        for (index, &value) in values.iter().enumerate() {
            if let Some(&(_, field)) = kind.fields.get(index).filter(|_| index >= first) {
                table.push(mirrored(field, value, at));
            }
        }
    }

    /// The time and the values of each line of one type that is filed under `key`.
    #[inline(always)]
    pub fn rows(
        &self,
        kind: &'static EventType,
        key: u8,
    ) -> impl ExactSizeIterator<Item = (RealTime, RowValues)> {
        let tables = self.0.iter().find(|(known, _)| std::ptr::eq(*known, kind));
        let table = tables.and_then(|(_, tables)| tables.get(usize::from(key)));
        let (mut words, lines) = table.map_or((&[][..], 0), |table| (&table.words, table.lines));
        let mut at = RealTime(0);
        let first = key_fields(kind);
        // Worked out once, so that the loop is one of constants.
        let fields: [Option<FieldType>; OwnEvent::MAX_FIELDS] = std::array::from_fn(|index| {
            kind.fields.get(index).filter(|_| index >= first).map(|&(_, field)| field)
        });
        (0..lines).map(
            #[inline(always)]
            move |_| {
                at.0 = at.0.wrapping_add(pop(&mut words));
                let mut values = [key.into(), 0, 0, 0];
                for (field, value) in fields.into_iter().zip(&mut values) {
                    if let Some(field) = field {
                        *value = mirrored(field, pop(&mut words), at);
                    }
                }
                (at, values)
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::FieldType::{Byte, Moment};
    use super::*;

    static FILED: EventType = EventType { name: "a", fields: &[("x", Byte), ("y_ns", Moment)] };
    static UNFILED: EventType = EventType { name: "b", fields: &[("y_ns", Moment), ("x", Byte)] };

    #[test]
    fn any_times_come_back_as_they_went_in() {
        let edges = [i64::MIN, WIDE.into(), -1, 0, 1 << 31, i32::MAX.into(), 1 << 40, i64::MAX];
        let lines = || edges.into_iter().flat_map(|at| edges.map(|moment| (RealTime(at), moment)));
        let mut log = EventLog::default();
        for (at, moment) in lines() {
            log.push(at, &OwnEvent { kind: &FILED, values: [255, moment, 0, 0] });
            log.push(at, &OwnEvent { kind: &UNFILED, values: [moment, 7, 0, 0] });
        }
        assert!(log.rows(&FILED, 255).eq(lines().map(|(at, moment)| (at, [255, moment, 0, 0]))));
        assert!(log.rows(&UNFILED, 0).eq(lines().map(|(at, moment)| (at, [moment, 7, 0, 0]))));
        assert_eq!(log.rows(&FILED, 3).len(), 0);
    }
}
