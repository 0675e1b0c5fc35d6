//! The built-in protocols, without I/O. docs/protocol.md describes them.

mod agreement;
mod message;
mod pulse;
mod rules;
mod threshold;

use serde::{Deserialize, Serialize};

pub use message::Message;
pub use pulse::AbPulseSynch;
pub use rules::{Mutant, Reset, Separation, Variant, smallest_cycle};
pub use threshold::Threshold;

use crate::{LocalTime, Machine, NodeId, Outbox, Params, Protocol, Span, Variable};

/// Which built-in protocol a node runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "kebab-case")]
pub enum Choice {
    /// The paper's protocol, in one of its readings.
    AbPulseSynch(Variant),
    /// The naive scheme of the paper's introduction.
    Threshold,
}

impl Default for Choice {
    fn default() -> Self {
        Self::AbPulseSynch(Variant::default())
    }
}

/// A running built-in protocol.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "one per node, and a box would slow the simulator")]
pub enum BuiltIn {
    /// See [`AbPulseSynch`].
    AbPulseSynch(AbPulseSynch),
    /// See [`Threshold`].
    Threshold(Threshold),
}

impl BuiltIn {
    /// The chosen protocol with clean memory.
    pub fn new(choice: Choice, params: Params, now: LocalTime) -> Self {
        match choice {
            Choice::AbPulseSynch(variant) => {
                Self::AbPulseSynch(AbPulseSynch::new(params, variant, now))
            }
            Choice::Threshold => Self::Threshold(Threshold::new(params, now)),
        }
    }
}

impl Machine for BuiltIn {
    type Message = Message;

    #[inline]
    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: Message,
        out: &mut Outbox<Message>,
    ) {
        match self {
            Self::AbPulseSynch(node) => node.handle_message(now, from, message, out),
            Self::Threshold(node) => node.handle_message(now, from, message, out),
        }
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        match self {
            Self::AbPulseSynch(node) => node.handle_timer(now, out),
            Self::Threshold(node) => node.handle_timer(now, out),
        }
    }
}

impl Protocol for BuiltIn {
    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        match self {
            Self::AbPulseSynch(node) => node.visit_state(visit),
            Self::Threshold(node) => node.visit_state(visit),
        }
    }
}

/// Lines A1, A2 and G3, on a countdown kept as the time at which it began. Says whether it ran out.
fn run_countdown(
    began: &mut LocalTime,
    now: LocalTime,
    cycle: Span,
    out: &mut Outbox<Message>,
) -> bool {
    let elapsed = now.since(*began);
    if elapsed >= cycle {
        *began = now;
    }
    out.wake_in(cycle - now.since(*began));
    // A real timer fires a little late, so only a value far out of range is corruption.
    cycle <= elapsed && elapsed <= cycle * 2
}
