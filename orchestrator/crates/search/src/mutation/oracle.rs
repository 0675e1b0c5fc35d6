//! Lends the mutator's randomness to a protocol, which draws the attacks on its own oracle.

use pulse_node::{Dice, NodeSet, Span};
use pulse_protocols::oracle::Sampler;

use super::Mutator;

impl Sampler for Mutator<'_> {
    fn dice(&mut self) -> &mut Dice {
        &mut self.dice
    }

    fn wait(&mut self) -> Span {
        Mutator::wait(self)
    }

    fn rest(&mut self) -> Span {
        Mutator::rest(self)
    }

    fn regarding(&mut self) -> NodeSet {
        Mutator::regarding(self)
    }

    fn some_of(&mut self, nodes: NodeSet) -> NodeSet {
        Mutator::some_of(self, nodes)
    }
}
