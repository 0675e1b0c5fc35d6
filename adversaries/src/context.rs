//! What a faulty node is told when it starts.

use pulse_node::{Dice, LocalTime, NodeSet, Params};

/// What one faulty node knows. The faulty nodes share the seed, so they can act as one without
/// exchanging messages.
#[derive(Clone, Copy, Debug)]
pub struct AttackContext {
    pub params: Params,
    /// Every faulty node, this one included.
    pub accomplices: NodeSet,
    pub seed: u64,
    /// What this node's timer read when the adversary started.
    pub start: LocalTime,
    /// What it read when the node first started, which may have been as a correct one.
    pub first_reading: LocalTime,
}

impl AttackContext {
    #[inline]
    pub fn correct(&self) -> NodeSet {
        self.params.everyone() - self.accomplices
    }

    /// The correct nodes, split into the two groups that a strategy tries to drive apart.
    pub fn camps(&self) -> [NodeSet; 2] {
        self.correct().camps()
    }

    /// Randomness that accomplices do not share.
    pub(crate) fn own_dice(&self) -> Dice {
        Dice::stream(self.seed, self.params.id.0.into())
    }
}
