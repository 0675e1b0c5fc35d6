//! Spans, and the kinds of instant that must never be mixed: a timer's, the host's, and the time of day.

use std::fmt;
use std::ops::{Add, Div, Mul, Neg, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

const MILLION: i64 = 1_000_000;

/// A signed length of time in nanoseconds. Arithmetic saturates.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Span(pub i64);

impl Span {
    /// No time.
    pub const ZERO: Self = Self(0);
    /// The smallest step. Windows include their ends, so one has passed a tick after its end.
    pub const TICK: Self = Self(1);
    /// Longer than any window.
    pub const FOREVER: Self = Self(i64::MAX);

    /// So many milliseconds.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis * MILLION)
    }

    /// The span in milliseconds.
    pub fn as_millis(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// Shows it in milliseconds, however long. It heeds `{:+}`, and a precision as the most decimals.
    #[doc(hidden)]
    pub fn in_millis(self) -> impl fmt::Display {
        InMillis(self)
    }

    /// Its length, without its sign.
    #[doc(hidden)]
    pub fn abs(self) -> Self {
        Self(self.0.saturating_abs())
    }

    /// How many times `unit` fits.
    pub fn in_units_of(self, unit: Span) -> f64 {
        self.0 as f64 / unit.0 as f64
    }

    /// The span, or zero if it is negative.
    #[doc(hidden)]
    pub fn to_duration(self) -> Duration {
        Duration::from_nanos(self.0.max(0).unsigned_abs())
    }

    /// The span times `1 + rate`.
    #[doc(hidden)]
    #[inline]
    pub fn stretched(self, rate: Ppm) -> Self {
        if rate.0 == 0 {
            return self;
        }
        let whole = self.0 / MILLION;
        let rest = self.0 % MILLION;
        self + Self(whole) * rate.0.into() + Self(rest * i64::from(rate.0) / MILLION)
    }

    /// The span divided by `1 + rate`, rounded up.
    #[doc(hidden)]
    #[inline]
    pub fn unstretched(self, rate: Ppm) -> Self {
        if rate.0 == 0 {
            return self;
        }
        let speed = (MILLION + i64::from(rate.0)).max(1);
        let whole = self.0.div_euclid(speed);
        let rest = self.0.rem_euclid(speed);
        Self(whole) * MILLION + Self((rest * MILLION + speed - 1) / speed)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (value, unit) = match self.0.unsigned_abs() {
            10_000_000_000.. => (self.as_millis() / 1e3, "s"),
            _ => (self.as_millis(), "ms"),
        };
        let digits = format!("{value:.3}");
        f.pad(&format!("{} {unit}", digits.trim_end_matches('0').trim_end_matches('.')))
    }
}

struct InMillis(Span);

impl fmt::Display for InMillis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = f.precision().unwrap_or(3).max(1);
        let digits = format!("{:.decimals$}", self.0.as_millis().abs());
        let digits = digits.trim_end_matches('0').trim_end_matches('.');
        let sign = match self.0.0 {
            _ if digits == "0" => "",
            ..0 => "-",
            _ if f.sign_plus() => "+",
            _ => "",
        };
        write!(f, "{sign}{digits} ms")
    }
}

/// A rate or a probability, in parts per million.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Ppm(pub i32);

impl Ppm {
    /// Never, or no drift.
    pub const ZERO: Self = Self(0);
    /// Always.
    pub const WHOLE: Self = Self(MILLION as i32);

    /// The value as a fraction of one.
    pub fn fraction(self) -> f64 {
        f64::from(self.0) / 1e6
    }
}

/// A reading of a node's own timer, which starts anywhere, drifts and wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LocalTime(pub u64);

impl LocalTime {
    /// How long ago `then` was. A time in the future counts as older than any window, so
    /// the test that erases old times erases those too.
    #[inline]
    pub fn since(self, then: Self) -> Span {
        Span(self.0.wrapping_sub(then.0).min(i64::MAX as u64) as i64)
    }

    /// How long until `then`; negative if it has passed.
    #[inline]
    pub fn until(self, then: Self) -> Span {
        Span(then.0.wrapping_sub(self.0) as i64)
    }
}

/// A reading of the host's `CLOCK_MONOTONIC`, or of the simulator's clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RealTime(pub i64);

impl RealTime {
    /// Later than any event.
    pub const NEVER: Self = Self(i64::MAX);

    /// Reads the host's clock.
    pub fn now() -> Self {
        let time =
            nix::time::ClockId::CLOCK_MONOTONIC.now().expect("every Unix has a monotonic clock");
        Self(Duration::from(time).as_nanos() as i64)
    }
}

/// A time of day, as a wall clock or a logical clock gives it. True time is on the same scale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct WallTime(pub i64);

impl WallTime {
    /// True time when the first nodes of a run start. It lies so far from a core's timer that
    /// corruption tells the two apart, and leaves the longest run room below 2^53.
    pub const AT_FIRST_START: Self = Self(200_000_000_000_000);
    /// The farthest that a wall clock may start from true time.
    pub const MAX_OFFSET: Span = Span::from_millis(24 * 3_600_000);
}

/// Gives true time a date: it holds the nanoseconds since 1970 at [`WallTime::AT_FIRST_START`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Calendar(pub i64);

impl Calendar {
    /// With this host's date, so that certificates and the times of files make sense to a daemon.
    pub fn starting(ago: Span) -> Self {
        let since_1970 = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self(since_1970.as_nanos() as i64 - ago.0)
    }

    /// The nanoseconds since 1970 at `time`.
    pub fn unix_nanos(self, time: WallTime) -> i64 {
        self.0.saturating_add((time - WallTime::AT_FIRST_START).0)
    }

    /// The reverse of [`Self::unix_nanos`].
    pub fn wall_time(self, unix_nanos: i64) -> WallTime {
        WallTime::AT_FIRST_START + Span(unix_nanos.saturating_sub(self.0))
    }
}

/// Saturates by a branch, which takes a third of the instructions of `saturating_add` and its kin.
#[inline(always)]
fn or_limit(exact: Option<i64>, is_negative: impl FnOnce() -> bool) -> i64 {
    #[cold]
    #[inline(never)]
    fn limit(is_negative: bool) -> i64 {
        if is_negative { i64::MIN } else { i64::MAX }
    }
    exact.unwrap_or_else(|| limit(is_negative()))
}

macro_rules! operator {
    ($left:ident, $operator:ident, $method:ident, $right:ty, $out:ident, |$a:ident, $b:ident| $value:expr) => {
        impl $operator<$right> for $left {
            type Output = $out;
            #[inline]
            fn $method(self, $b: $right) -> $out {
                let $a = self.0;
                $out($value)
            }
        }
    };
}
operator!(Span, Add, add, Span, Span, |a, b| or_limit(a.checked_add(b.0), || b.0 < 0));
operator!(Span, Sub, sub, Span, Span, |a, b| or_limit(a.checked_sub(b.0), || b.0 > 0));
operator!(Span, Mul, mul, i64, Span, |a, b| or_limit(a.checked_mul(b), || (a < 0) != (b < 0)));
operator!(Span, Div, div, i64, Span, |a, b| a / b);
operator!(LocalTime, Add, add, Span, LocalTime, |a, b| a.wrapping_add_signed(b.0));
operator!(LocalTime, Sub, sub, Span, LocalTime, |a, b| a.wrapping_sub(b.0 as u64));
operator!(RealTime, Add, add, Span, RealTime, |a, b| or_limit(a.checked_add(b.0), || b.0 < 0));
operator!(RealTime, Sub, sub, Span, RealTime, |a, b| or_limit(a.checked_sub(b.0), || b.0 > 0));
operator!(RealTime, Sub, sub, RealTime, Span, |a, b| or_limit(a.checked_sub(b.0), || b.0 > 0));

operator!(WallTime, Add, add, Span, WallTime, |a, b| a.saturating_add(b.0));
operator!(WallTime, Sub, sub, WallTime, Span, |a, b| a.saturating_sub(b.0));

impl Neg for Span {
    type Output = Self;
    fn neg(self) -> Self {
        Self(self.0.saturating_neg())
    }
}

impl Neg for Ppm {
    type Output = Self;
    fn neg(self) -> Self {
        Self(self.0.saturating_neg())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_saturates() {
        let edges = [i64::MIN, -2, -1, 0, 1, 2, i64::MAX];
        for (a, b) in edges.into_iter().flat_map(|a| edges.map(|b| (a, b))) {
            let ours = [Span(a) + Span(b), Span(a) - Span(b), Span(a) * b];
            assert_eq!(
                ours,
                [a.saturating_add(b), a.saturating_sub(b), a.saturating_mul(b)].map(Span)
            );
        }
    }
}
