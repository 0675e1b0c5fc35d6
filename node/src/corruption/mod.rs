//! Seeded corruption of any protocol's memory.

pub mod json;
pub mod variables;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::formula::{Formula, Settings, find, find_mut};
use crate::{Dice, LocalTime, NodeId, NodeSet, Params, Span};

/// What happens to a node's memory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "mode", rename_all = "kebab-case")]
pub enum Corruption {
    /// Every variable gets a value near the protocol's windows, and spurious messages arrive.
    Random {
        /// Picks the values.
        #[serde(default)]
        seed: u64,
    },
    /// Bits flip in the raw state.
    Bits {
        /// Picks the bits.
        #[serde(default)]
        seed: u64,
    },
    /// The node believes that it pulsed with its camp, half a cycle from the other camp.
    Antiphase {
        /// 0 or 1; by default the parity of the node's id.
        #[serde(default)]
        camp: Option<u8>,
    },
    /// The named variables get the given values.
    Chosen(ChosenValues),
}

/// The variables that corruption may change. Chosen values go where they are told to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Corruptible(Option<Vec<String>>);

impl Corruptible {
    pub const ALL: Self = Self(None);

    /// Each name stands for all that lies under it.
    pub fn only(names: Vec<String>) -> Self {
        Self(Some(names))
    }

    /// The names that are listed. With all variables corruptible there are none.
    fn names(&self) -> impl Iterator<Item = &String> {
        self.0.iter().flatten()
    }

    pub fn is_all(&self) -> bool {
        self.0.is_none()
    }

    /// Whether `how` names only such variables.
    pub fn admits(&self, how: &Corruption) -> bool {
        let has_other_keys = matches!(how, Corruption::Chosen(_))
            && how.lacking(|name| self.includes(name)).is_some();
        !has_other_keys && how.settings().all(|(name, _)| self.includes(name))
    }

    /// Whether the variable with this name, or this path with dots, may change.
    pub fn includes(&self, path: &str) -> bool {
        let covers = |name: &String| {
            path.strip_prefix(name.as_str())
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.0.as_ref().is_none_or(|names| names.iter().any(covers))
    }

    /// `before`, with the corruptible variables that `after` has too as they are there.
    fn limit(&self, before: &Value, after: Value) -> Value {
        let Some(names) = &self.0 else { return after };
        let mut limited = before.clone();
        for name in names {
            if let Some((old, new)) = find_mut(&mut limited, name).zip(find(&after, name)) {
                old.clone_from(new);
            }
        }
        limited
    }
}

/// Values by name. The node contract gives four variables keys of their own.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChosenValues {
    /// Time left on the cycle countdown.
    pub countdown_ns: Option<Span>,
    /// How long ago the node pulsed.
    pub last_pulse_ns: Option<Span>,
    /// The age of the variable `last_support`.
    pub last_support_ns: Option<Span>,
    /// The nodes that the table `proposers` has just heard from.
    pub proposers: Option<NodeSet>,
    /// Any other variables.
    #[serde(skip_serializing_if = "Settings::is_empty")]
    pub set: Settings,
}

/// A message that nobody sent, on its way to the corrupted node.
#[derive(Clone, Copy, Debug)]
pub struct Spurious<M> {
    /// When it arrives.
    pub after: Span,
    /// Whom it seems to come from.
    pub from: NodeId,
    /// What it says.
    pub message: M,
}

/// Why a corruption did not do what it says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CorruptionFailure {
    /// The protocol has no variable of this name.
    Lacks(String),
    /// The memory is as it was.
    Unchanged,
    /// The core gives no state.
    Stateless,
    /// The core's state holds no reading of its timer, by which to move its phase.
    Timeless,
}

/// What a corruption did.
pub struct CorruptionOutcome<M> {
    /// For the driver to deliver.
    pub planted: Vec<Spurious<M>>,
    pub missed: Option<CorruptionFailure>,
}

impl Corruption {
    /// Names the first variable that one of its fixed keys sets and that the protocol lacks. `has` says
    /// whether the protocol has a variable.
    pub fn lacking(&self, mut has: impl FnMut(&str) -> bool) -> Option<CorruptionFailure> {
        let lacking = match self {
            Self::Random { .. } | Self::Bits { .. } => None,
            // Either of the two can carry the phase.
            Self::Antiphase { .. } => {
                (!has("cycle_began") && !has("last_pulse")).then_some("cycle_began")
            }
            Self::Chosen(values) => [
                values.countdown_ns.map(|_| "cycle_began"),
                values.last_pulse_ns.map(|_| "last_pulse"),
                values.last_support_ns.map(|_| "last_support"),
                values.proposers.map(|_| "proposers"),
            ]
            .into_iter()
            .flatten()
            .find(|name| !has(name)),
        };
        lacking.map(|name| CorruptionFailure::Lacks(name.to_owned()))
    }

    /// What it sets under `set`.
    pub fn settings(&self) -> impl Iterator<Item = (&String, &Formula)> {
        let chosen = if let Self::Chosen(values) = self { Some(&values.set) } else { None };
        chosen.into_iter().flatten()
    }
}

/// The camp that is given, or else the parity of the node's id.
fn camp_of(given: Option<u8>, params: &Params) -> i64 {
    i64::from(given.unwrap_or(params.id.0) % 2)
}

/// A few messages for each node, from any senders that reach it, that arrive within d.
pub(crate) fn plant<M>(
    params: &Params,
    dice: &mut Dice,
    mut message: impl FnMut(&mut Dice) -> Option<M>,
) -> Vec<Spurious<M>> {
    let count = params.n * (1 + dice.below(4));
    let one = |_| {
        let after = dice.span(Span::ZERO, params.d);
        let from = dice.member(params.reach());
        Some(Spurious { after, from, message: message(dice)? })
    };
    (0..count).filter_map(one).collect()
}

/// A uniformly random time would be erased at once, so most are drawn where a window reads them.
fn time_near_windows(dice: &mut Dice, params: &Params, now: LocalTime) -> LocalTime {
    let d = params.d;
    let cycle = params.cycle;
    match dice.below(16) {
        0 => LocalTime(dice.bits()),
        1 => now + dice.span(Span::ZERO, cycle),
        2..=7 => now - dice.span(-d, d * 5),
        8..=10 => now - dice.span(cycle - d * 12, cycle + d * 3),
        _ => now - dice.span(Span::ZERO, cycle),
    }
}
