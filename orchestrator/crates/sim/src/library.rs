//! The simulator for a protocol that a library user wrote as a Rust type.

use anyhow::ensure;
use pulse_history::History;
use pulse_node::{LocalTime, Params, UserError, Vocabulary};
use pulse_protocols::factory::LibraryFactory;
use pulse_scenario::{Plan, ProtocolKnowledge};

use crate::branch::Job;
use crate::simulate::Simulate;

/// A library user's protocol. The function builds a node with clean memory.
pub struct LibrarySimulator<F>(pub F);

impl<P, F> Simulate for LibrarySimulator<F>
where
    P: pulse_node::Protocol + 'static,
    F: Fn(Params, LocalTime) -> P + Sync,
{
    fn known(&self) -> ProtocolKnowledge<'_> {
        ProtocolKnowledge::Library(P::Message::KINDS)
    }

    fn carry_out(&self, plan: &Plan, job: impl Job) -> anyhow::Result<History> {
        ensure!(
            plan.programs().is_empty(),
            UserError::new(
                "the topology names a program, where your type is to run",
                "remove `core`, `command` and `image`"
            )
        );
        job.carry_out(plan, &LibraryFactory(&self.0))
    }
}
