//! Times, fractions and numbers as people write them.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use pulse_node::{Ppm, Span};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Serialize, Serializer};

use super::{Bandwidth, Checked, NodeTerm, Problem, require};

pub(crate) const BILLION: i128 = 1_000_000_000;

/// Splits `-1.5 ms` into the number in billionths, which keeps it exact, and the unit in lower case.
pub(crate) fn quantity(text: &str, example: &str) -> Checked<(i128, String)> {
    let trimmed = text.trim();
    let unsigned = trimmed.strip_prefix(['+', '-', '−']).unwrap_or(trimmed);
    let (number, unit) = unsigned
        .split_at(unsigned.find(|c| !matches!(c, '0'..='9' | '.' | ',')).unwrap_or(unsigned.len()));
    require!(
        !number.contains(','),
        "the comma in `{text}` could mark decimals or thousands",
        "use a point for decimals and no separator for thousands, as in `{example}`"
    );
    let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));
    require!(
        whole.len() + decimals.len() > 0 && !decimals.contains('.'),
        "`{text}` does not start with a number",
        "write a number and a unit, as in `{example}`"
    );
    let whole = whole.trim_start_matches('0');
    let decimals = decimals.trim_end_matches('0');
    require!(
        whole.len() <= 18 && decimals.len() <= 9,
        "`{text}` has too many digits",
        "round it, or use another unit"
    );
    let digits = format!("{whole}{decimals:0<9}")
        .bytes()
        .fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0'));
    let sign = if trimmed.starts_with(['-', '−']) { -1 } else { 1 };
    Ok((sign * digits, unit.trim().to_lowercase()))
}

pub(crate) fn write_decimal(
    f: &mut fmt::Formatter<'_>,
    billionths: i128,
    unit: &str,
) -> fmt::Result {
    let sign = if billionths < 0 { "-" } else { "" };
    let size = billionths.abs();
    let decimals = format!(".{:09}", size % BILLION);
    write!(
        f,
        "{sign}{}{}{unit}",
        size / BILLION,
        decimals.trim_end_matches('0').trim_end_matches('.')
    )
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Nanos,
    Micros,
    Millis,
    Seconds,
    Minutes,
    Hours,
    /// The delay bound.
    D,
    Cycles,
}

/// A time with its unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time {
    billionths: i128,
    pub unit: Unit,
}

impl Time {
    /// So many thousandths of `unit`.
    pub const fn thousandths(thousandths: i64, unit: Unit) -> Self {
        Self { billionths: thousandths as i128 * 1_000_000, unit }
    }

    /// The span, to the nearest nanosecond.
    #[inline]
    pub fn span(self, d: Span, cycle: Span) -> Span {
        let unit = match self.unit {
            Unit::Nanos => 1,
            Unit::Micros => 1_000,
            Unit::Millis => 1_000_000,
            Unit::Seconds => 1_000_000_000,
            Unit::Minutes => 60_000_000_000,
            Unit::Hours => 3_600_000_000_000,
            Unit::D => d.0,
            Unit::Cycles => cycle.0,
        };
        let nanos = self
            .billionths
            .saturating_mul(unit.into())
            .saturating_add(BILLION / 2)
            .div_euclid(BILLION);
        Span(nanos.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }
}

impl From<Span> for Time {
    fn from(span: Span) -> Self {
        Self { billionths: i128::from(span.0) * 1000, unit: Unit::Millis }
    }
}

impl FromStr for Time {
    type Err = Problem;

    fn from_str(text: &str) -> Checked<Self> {
        let (billionths, unit) = quantity(text, "1.5s")?;
        let unit = match unit.as_str() {
            "ns" => Unit::Nanos,
            // The micro sign and the Greek letter look the same.
            "us" | "\u{b5}s" | "\u{3bc}s" => Unit::Micros,
            "ms" | "msec" | "millisecond" | "milliseconds" => Unit::Millis,
            "s" | "sec" | "secs" | "second" | "seconds" => Unit::Seconds,
            "min" | "mins" | "minute" | "minutes" => Unit::Minutes,
            "h" | "hr" | "hrs" | "hour" | "hours" => Unit::Hours,
            "d" => Unit::D,
            "cycle" | "cycles" => Unit::Cycles,
            "" if billionths == 0 => Unit::Millis,
            "" => {
                let cure = format!(
                    "add one, as in `{}ms`: us, ms, s, min, h, d (the delay bound) or cycles",
                    text.trim()
                );
                return Err(Problem::new(format!("the time `{text}` has no unit"), cure));
            }
            "m" => {
                return Err(Problem::new(
                    format!("`{text}` could be minutes or milliseconds"),
                    "write `min` or `ms`",
                ));
            }
            other => {
                return Err(Problem::unknown(
                    "unit of time",
                    other,
                    &["us", "ms", "s", "min", "h", "d", "cycles"],
                ));
            }
        };
        Ok(Self { billionths, unit })
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = match self.unit {
            Unit::Nanos => "ns",
            Unit::Micros => "us",
            Unit::Millis => "ms",
            Unit::Seconds => "s",
            Unit::Minutes => "min",
            Unit::Hours => "h",
            Unit::D => "d",
            Unit::Cycles => " cycles",
        };
        write_decimal(f, self.billionths, unit)
    }
}

/// A share or a rate, in `%` or `ppm`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fraction(pub Ppm);

impl FromStr for Fraction {
    type Err = Problem;

    fn from_str(text: &str) -> Checked<Self> {
        let (billionths, unit) = quantity(text, "0.5%")?;
        let scaled = match unit.as_str() {
            "%" => billionths * 10_000,
            "ppm" => billionths,
            "" if billionths == 0 => 0,
            "" => {
                return Err(Problem::new(
                    format!("`{text}` has no unit"),
                    "add `%` or `ppm`, as in `5%` or `100ppm`",
                ));
            }
            other => return Err(Problem::unknown("unit", other, &["%", "ppm"])),
        };
        require!(scaled % BILLION == 0, "`{text}` is finer than 1ppm", "round it to whole ppm");
        require!(
            scaled.abs() / BILLION <= Ppm::WHOLE.0.into(),
            "`{text}` is more than 100%",
            "give at most 100%"
        );
        Ok(Self(Ppm((scaled / BILLION) as i32)))
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.0 {
            ppm @ (-9999..=-1 | 1..=9999) => write!(f, "{ppm}ppm"),
            ppm => write_decimal(f, i128::from(ppm) * BILLION / 10_000, "%"),
        }
    }
}

/// Parses a whole number. YAML's versions disagree on `010`, so that is refused.
pub(crate) fn whole_number(text: &str) -> Checked<u64> {
    let digits = text.trim();
    let digits = digits.strip_suffix(".0").unwrap_or(digits);
    let number = digits.parse().map_err(|_| {
        Problem::new(
            format!("`{text}` is not a whole number from 0 to {}", u64::MAX),
            "write digits only, as in `4`",
        )
    })?;
    require!(
        number < 8 || !digits.starts_with('0'),
        "`{text}` could be decimal or octal",
        "drop the leading zero"
    );
    Ok(number)
}

/// A flag, a number, or else text.
pub(crate) fn plain_value(text: &str) -> Checked<serde_json::Value> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let is_whole = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    if is_whole {
        whole_number(digits)?;
    }
    Ok(match (text.to_lowercase().parse::<bool>(), text.parse::<i64>(), text.parse::<f64>()) {
        (Ok(flag), ..) => flag.into(),
        (_, Ok(whole), _) => whole.into(),
        _ if is_whole && !text.starts_with('-') => whole_number(digits)?.into(),
        (.., Ok(real)) if real.is_finite() => real.into(),
        _ => text.into(),
    })
}

/// Serializes a type as its `Display` text, and gives it a schema.
macro_rules! written_as_text {
    ($type:ident, $schema:tt) => {
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    };
}
written_as_text!(Time, {"anyOf": [{"const": 0}, {"type": "string", "pattern": "^[+-]?[0-9.]+ *(ns|us|µs|μs|ms|s|min|h|d|cycles?)$"}]});
written_as_text!(Fraction, {"anyOf": [{"const": 0}, {"type": "string", "pattern": "^[+-]?[0-9.]+ *(%|ppm)$"}]});
written_as_text!(Bandwidth, {"type": "string", "pattern": "^([0-9.]+ *[kKmMgG]?(bit|bit/s|B/s)|unlimited)$"});
written_as_text!(NodeTerm, {"anyOf": [{"type": "integer", "minimum": 0}, {"type": "string", "pattern": "^([0-9]+(-[0-9]+)?|all|correct|faulty|[a-zA-Z][a-zA-Z0-9_-]*)$"}]});

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn span(text: &str) -> Checked<Span> {
        text.parse::<Time>().map(|time| time.span(Span::from_millis(10), Span::from_millis(400)))
    }

    #[test]
    fn spellings_of_one_time_agree() {
        for text in [
            "20ms",
            "20 ms",
            "20\u{a0}MS",
            "0.02s",
            ".02 S",
            "20000us",
            "20000 \u{b5}s",
            "20000\u{3bc}s",
            "2d",
            "0.05 Cycles",
            "+20.ms",
        ] {
            assert_eq!(span(text), Ok(Span::from_millis(20)), "{text}");
        }
    }

    #[test]
    fn ambiguous_and_broken_times_are_refused() {
        for text in [
            "20",
            "5m",
            "1,5s",
            "1,500ms",
            "ms",
            "",
            ".",
            "1.2.3s",
            "1e3ms",
            "3 days",
            "0.0000000001s",
            "--1s",
        ] {
            assert!(span(text).is_err(), "{text}");
        }
        assert!("0.05".parse::<Fraction>().is_err());
        assert!(whole_number("010").is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn whatever_parses_prints_back_to_itself(text in "[-+]?[0-9.,]{0,22} ?(ms|s|min|h|d|cycles|%|ppm|.{0,3})") {
            if let Ok(time) = text.parse::<Time>() {
                prop_assert_eq!(time.to_string().parse(), Ok(time));
                prop_assert!(span(&text).unwrap() <= Span::ZERO || !text.starts_with('-'));
            }
            if let Ok(fraction) = text.parse::<Fraction>() {
                prop_assert_eq!(fraction.to_string().parse(), Ok(fraction));
            }
        }
    }
}
