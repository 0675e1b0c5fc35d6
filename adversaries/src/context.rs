//! What a faulty node is told when it starts.

use anyhow::Context;
use pulse_node::config::Config;
use pulse_node::{Dice, LocalTime, NodeSet, Params};

use crate::attack::Attack;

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
    /// The strategy that a node's configuration names, and what it is told. `None` for a correct node.
    pub fn of(config: &Config) -> Option<anyhow::Result<(Attack, Self)>> {
        let conspiracy = config.adversary.clone()?;
        let context = Self {
            params: config.params(),
            accomplices: conspiracy.accomplices | NodeSet::only(config.id),
            seed: conspiracy.seed,
            start: LocalTime(0) + config.clock.offset_ns,
            first_reading: config.first_reading(),
        };
        let attack = serde_json::from_value(conspiracy.strategy.into()).context("adversary");
        Some(attack.map(|attack| (attack, context)))
    }

    /// Whom each of two twins talks with.
    pub fn peers_of_twins(&self) -> [NodeSet; 2] {
        self.camps().map(|camp| camp | self.accomplices)
    }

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
