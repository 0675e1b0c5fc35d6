//! Lines that name an optional event of the node contract, but do not have what it needs.

use pulse_node::claim::Claim;
use pulse_node::log::{Entry, Traffic};

use crate::event_types::event_type;

/// The lines of one log that have the same flaw.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unusable {
    pub flaw: Flaw,
    pub first_line: u64,
    pub count: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flaw {
    pub event: &'static str,
    /// What such a line must have.
    pub needs: String,
}

const TRAFFIC_NEEDS: &str =
    "one whole number for each node in each list, and `received` beside any list of delays";
const NEEDS: [(&str, &str); 7] = [
    ("state", "`state`, and `corrupt` as the node was given it"),
    ("log", "`log`"),
    ("clock", "`jump_ns` or `drift_ppm`"),
    ("traffic", TRAFFIC_NEEDS),
    ("slow", "`from` and `sent_ns`"),
    ("lost", "`from`, `count`, `after_ns` and `before_ns`"),
    ("stall", "`due_ns`"),
];

impl Flaw {
    /// The flaw of a line with this `event` whose fields could not be read. `None` for a node's own event.
    pub(crate) fn of_fields(event: &str) -> Option<Self> {
        if let Some(&(event, needs)) = NEEDS.iter().find(|(name, _)| *name == event) {
            return Some(Self { event, needs: needs.to_owned() });
        }
        let kind = event_type(event)?;
        let fields: Vec<_> = kind.fields.iter().map(|(name, _)| format!("`{name}`")).collect();
        Some(Self { event: kind.name, needs: fields.join(", ") })
    }

    /// The same for a claim. `None` for any other event.
    pub(crate) fn of_claim(event: &str) -> Option<Self> {
        let &(event, needs) = Claim::EVENTS.iter().find(|(name, _)| *name == event)?;
        Some(Self { event, needs: format!("`t_ns`, and {needs}") })
    }

    /// The flaw of such a line with no time.
    pub(crate) fn of_time(event: &str) -> Option<Self> {
        Some(Self { needs: "`t_ns`".to_owned(), ..Self::of_fields(event)? })
    }

    /// The flaw of a line that was read, in a system of `n` nodes.
    pub(crate) fn of_entry(entry: &Entry, n: usize) -> Option<Self> {
        let Entry::Traffic(traffic) = entry else { return None };
        let Traffic { sent, received, min_delay_ns, max_delay_ns, total_delay_ns, .. } = &**traffic;
        let delays = [min_delay_ns, max_delay_ns, total_delay_ns].map(Vec::len);
        let is_sound = [sent.len(), received.len()]
            .iter()
            .chain(&delays)
            .all(|length| [0, n].contains(length))
            && (received.len() == n || (sent.len() == n && delays == [0; 3]));
        if is_sound { None } else { Self::of_fields("traffic") }
    }

    pub(crate) fn count_in(self, all: &mut Vec<Unusable>, line: u64) {
        match all.iter_mut().find(|known| known.flaw == self) {
            Some(known) => known.count += 1,
            None => all.push(Unusable { flaw: self, first_line: line, count: 1 }),
        }
    }
}
