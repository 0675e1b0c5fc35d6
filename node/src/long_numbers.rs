//! Keeps every digit of the numbers in a user's JSON that 64 bits cannot hold.
//!
//! `serde_json` would round such a *long number* to a double. Its feature against that changes how all
//! numbers are read, also in a library user's program. So inside a [`Value`] a long number is a
//! string of its digits behind a mark, and it becomes a number again when it is written.

use std::borrow::Cow;

use serde::Serialize;
use serde_json::Value;

/// Unicode reserves this character for use inside programs.
const MARK: char = '\u{fdd0}';
/// Up to here, a double holds every whole number.
const EXACT_IN_A_DOUBLE: u64 = 1 << 53;

/// Like `serde_json::from_str`.
pub fn parse(json: &str) -> serde_json::Result<Value> {
    serde_json::from_str(&marked(json))
}

/// Like `serde_json::to_string`.
pub fn to_json(value: &impl Serialize) -> String {
    let json = serde_json::to_string(value).expect("JSON can be written again");
    if !json.contains(MARK) {
        return json;
    }
    let opening = format!("\"{MARK}");
    let mut parts = json.split(&opening);
    let mut written = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        // A user's text may have the mark too, in a key or behind a quote of its own.
        match part.split_once('"').filter(|_| !written.ends_with('\\')) {
            Some((digits, rest)) if is_long(digits) && !rest.starts_with(':') => {
                written.extend([digits, rest])
            }
            _ => written.extend([&opening, part]),
        }
    }
    written
}

/// The number as it was written, if `value` is a long one.
pub fn digits(value: &Value) -> Option<&str> {
    value.as_str()?.strip_prefix(MARK).filter(|digits| is_long(digits))
}

/// A long whole number with `by` added to its last 19 digits, which wrap around.
pub fn plus(value: &Value, by: i64) -> Option<Value> {
    const TAIL: usize = 19;
    let digits = digits(value)?;
    let (head, tail) = digits.split_at(digits.len().checked_sub(TAIL)?);
    let by = if head.starts_with('-') { -i128::from(by) } else { by.into() };
    let tail = (tail.parse::<i128>().ok()? + by).rem_euclid(10i128.pow(TAIL as u32));
    let sum = if head == "-" { format!("-{tail}") } else { format!("{head}{tail:0TAIL$}") };
    parse(&sum).ok()
}

/// Whether two values are the same number, however each was written. `None` if one is no number.
pub fn are_equal(one: &Value, other: &Value) -> Option<bool> {
    if let (Value::Number(one), Value::Number(other)) = (one, other)
        && one.is_f64() == other.is_f64()
    {
        return Some(one == other);
    }
    Some(exactly(one)? == exactly(other)?)
}

/// The one spelling of a number. `None` if `value` is none.
pub(crate) fn exactly(value: &Value) -> Option<String> {
    match value {
        Value::Number(number) if number.is_f64() => {
            let real = number.as_f64()? + 0.0;
            Some(if real.fract() == 0.0 { format!("{real:.0}") } else { real.to_string() })
        }
        Value::Number(whole) => Some(whole.to_string()),
        _ => digits(value).map(|digits| match digits.contains('.') {
            true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
            false => digits.to_owned(),
        }),
    }
}

/// A number with an exponent is a double to whoever wrote it.
fn is_long(literal: &str) -> bool {
    let unsigned = literal.strip_prefix('-').unwrap_or(literal);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, "0"));
    let are_digits =
        |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    are_digits(whole)
        && are_digits(fraction)
        && !whole.starts_with('0')
        && whole.parse().map_or(true, |whole: u64| whole > EXACT_IN_A_DOUBLE)
        && literal.parse::<i64>().is_err()
        && literal.parse::<u64>().is_err()
}

fn marked(json: &str) -> Cow<'_, str> {
    let bytes = json.as_bytes();
    let mut marked = String::new();
    let mut copied = 0;
    let mut at = 0;
    let mut is_in_text = false;
    while let Some(&byte) = bytes.get(at) {
        let mut length = 1;
        match byte {
            b'"' => is_in_text = !is_in_text,
            b'\\' => length = 2,
            b'-' | b'0'..=b'9' if !is_in_text => {
                let is_of_number = |byte: &&u8| byte.is_ascii_digit() || b"+-.eE".contains(byte);
                length = bytes[at..].iter().take_while(is_of_number).count();
                let literal = &json[at..at + length];
                if length > 16 && is_long(literal) {
                    marked += &format!("{}\"{MARK}{literal}\"", &json[copied..at]);
                    copied = at + length;
                }
            }
            _ => {}
        }
        at += length;
    }
    if copied == 0 { json.into() } else { (marked + &json[copied..]).into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_digit_is_written_again_and_text_stays_text() {
        for json in [
            r#"{"a":[18446744073709551617,-9223372036854775809,9007199254740993.0],"b":7}"#,
            r#"["18446744073709551617","\"18446744073709551617",18446744073709551615,1e+30,0.1]"#,
            "{\"\u{fdd0}18446744073709551617\":[\"\u{fdd0}7\",\"\\\"\u{fdd0}18446744073709551617\"]}",
        ] {
            assert_eq!(to_json(&parse(json).unwrap()), json);
        }
        assert!(parse("018446744073709551617").is_err());
    }

    #[test]
    fn numbers_are_equal_only_if_every_digit_is() {
        let compare = |one, other| are_equal(&parse(one).unwrap(), &parse(other).unwrap());
        for (one, same, other) in [
            ("7", "7.0", "7.5"),
            ("0", "-0.0", "1e-300"),
            ("9007199254740992", "9.007199254740992e15", "9007199254740993.0"),
            ("9007199254740993", "9007199254740993.00", "9.007199254740992e15"),
            ("18446744073709551616", "1.8446744073709552e19", "18446744073709551617"),
            ("-18446744073709551610", "-18446744073709551610.0", "-1844674407370955161"),
        ] {
            assert_eq!(
                [compare(one, same), compare(one, other)],
                [Some(true), Some(false)],
                "{one}"
            );
        }
        assert_eq!(compare("18446744073709551617", r#""18446744073709551617""#), None);
    }

    #[test]
    fn a_sum_stays_a_whole_number() {
        let sum = |json, by| to_json(&plus(&parse(json).unwrap(), by).unwrap());
        assert_eq!(sum("18446744073709551619", 2), "18446744073709551621");
        assert_eq!(sum("18446744073709551616", -1), "18446744073709551615");
        assert_eq!(sum("-9223372036854775809", 1), "-9223372036854775808");
    }
}
