//! Describes a packet that the codec `ntp` has read. Most of its fields say nothing, so it has a short form.

use pulse_check::Ms;
use pulse_node::{Fields, Span, WallTime};

use super::values::TimeContext;

/// A client puts a random number where its time would be.
const PLAUSIBLE: Span = Span(WallTime::MAX_OFFSET.0 * 366);

/// The fields that matter, with each timestamp as its distance from true time. `time` writes the
/// times. `None` for another message, or if true time is not known.
pub(super) fn in_words(
    fields: &Fields,
    times: TimeContext,
    time: &dyn Fn(Span) -> String,
) -> Option<String> {
    let number = |name: &str| fields.get(name)?.as_i64();
    let true_time = times.wall_at_zero? + (times.at - times.zero);
    let mut parts = Vec::new();
    for name in ["transmit_ns", "receive_ns"] {
        let stamp = number(name)?;
        let ahead = WallTime(stamp) - true_time;
        let sign = if ahead < Span::ZERO { '-' } else { '+' };
        if stamp != 0 && ahead.abs() < PLAUSIBLE {
            parts.push(format!("{name}: true time {sign} {}", time(ahead.abs())));
        }
    }
    for name in ["stratum", "leap", "root_delay_ns", "root_dispersion_ns"] {
        match number(name)? {
            0 => {}
            nanos if name.ends_with("_ns") => parts.push(format!("{name}: {}", time(Span(nanos)))),
            value => parts.push(format!("{name}: {value}")),
        }
    }
    Some(if parts.is_empty() { String::new() } else { format!(" {{{}}}", parts.join(", ")) })
}

pub(super) fn exactly(span: Span) -> String {
    format!("{:.1}", Ms(span))
}
