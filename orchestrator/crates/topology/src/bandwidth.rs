//! The rate of a link as people write it.

use std::fmt;
use std::str::FromStr;

use pulse_node::Span;

use super::units::{BILLION, quantity, write_decimal};
use super::{Checked, Problem, require};

/// netem keeps bytes a second in 32 bits.
const MOST_BITS: i128 = 10_000_000_000;
const UNITS: [(&str, i128); 4] =
    [("Gbit", 1_000_000_000), ("Mbit", 1_000_000), ("kbit", 1_000), ("bit", 1)];

/// In bits a second. The default is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bandwidth(u64);

impl Bandwidth {
    pub const UNLIMITED: Self = Self(0);

    /// Zero for no limit.
    #[inline]
    pub fn bytes_a_second(self) -> u64 {
        self.0 / 8
    }

    /// How long a link takes to send so many bytes.
    #[inline]
    pub fn time_for(self, bytes: usize) -> Span {
        Span((bytes as u64 * 1_000_000_000).checked_div(self.bytes_a_second()).unwrap_or(0) as i64)
    }
}

impl FromStr for Bandwidth {
    type Err = Problem;

    fn from_str(text: &str) -> Checked<Self> {
        if text.trim().eq_ignore_ascii_case("unlimited") {
            return Ok(Self::UNLIMITED);
        }
        let (billionths, unit) = quantity(text, "64kbit")?;
        let (scale, rest) = match unit.split_at_checked(1) {
            Some(("k", rest)) => (1_000, rest),
            Some(("m", rest)) => (1_000_000, rest),
            Some(("g", rest)) => (1_000_000_000, rest),
            _ => (1, unit.as_str()),
        };
        let width = match rest {
            "bit" | "bit/s" | "bits/s" => 1,
            "b/s" if text.trim_end().ends_with("B/s") => 8,
            // To tc, `kbps` is kilobytes. To most people it is kilobits.
            "" | "b" | "bps" | "b/s" => {
                let cure = "write bit, kbit, Mbit or Gbit for bits a second, or B/s, kB/s or MB/s for bytes";
                return Err(Problem::new(format!("`{text}` could be bits or bytes"), cure));
            }
            _ => {
                let known = ["bit", "kbit", "Mbit", "Gbit", "B/s", "kB/s", "MB/s", "unlimited"];
                return Err(Problem::unknown("unit of bandwidth", &unit, &known));
            }
        };
        let bits = billionths.saturating_mul(scale * width) / BILLION;
        require!(
            (8..=MOST_BITS).contains(&bits),
            "a bandwidth of `{text}` is outside the limits",
            "give 8bit to 10Gbit, or `unlimited`; `loss: 100%` stops all traffic"
        );
        Ok(Self(bits as u64))
    }
}

impl fmt::Display for Bandwidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = i128::from(self.0);
        match UNITS.iter().find(|(_, size)| bits >= *size) {
            Some((unit, size)) => write_decimal(f, bits * BILLION / size, unit),
            None => f.write_str("unlimited"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_agree_and_print_back() {
        for text in ["64kbit", "64 Kbit/s", "0.064Mbit", "64000bit", "8kB/s", "8 KB/s", "8000B/s"] {
            let bandwidth: Bandwidth = text.parse().unwrap();
            assert_eq!(bandwidth.time_for(80), Span::from_millis(10), "{text}");
            assert_eq!(bandwidth.to_string(), "64kbit");
        }
        assert_eq!("Unlimited".parse::<Bandwidth>().unwrap().time_for(80), Span::ZERO);
    }

    #[test]
    fn what_could_be_bits_or_bytes_is_refused() {
        for text in ["64kbps", "64kb/s", "64k", "64", "1MB", "0bit", "-1kbit", "11Gbit", "1µbit"] {
            assert!(text.parse::<Bandwidth>().is_err(), "{text}");
        }
    }
}
