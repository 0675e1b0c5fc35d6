//! Catches what an honest copy of the protocol sends, before it reaches the network.

use pulse_node::{Event, NodeSet, Outbox};

/// Runs one call of an honest copy, and returns what it sent, for the strategy to change or pass on.
/// Its pulses are dropped, since only those of correct nodes are judged.
pub(crate) fn intercept<M>(
    out: &mut Outbox<M>,
    call: impl FnOnce(&mut Outbox<M>),
) -> Vec<(NodeSet, M)> {
    let already_sent = out.sends.len();
    call(out);
    out.events
        .retain(|event| matches!(event, Event::Deviated | Event::Failed(_) | Event::Stderr(_)));
    out.sends.split_off(already_sent)
}
