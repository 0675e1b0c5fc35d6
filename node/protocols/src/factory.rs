//! The protocol under test, as the simulator and the UDP runtime see it: built in, a library
//! user's type, or a core.

use std::sync::Arc;

use anyhow::anyhow;
use pulse_adversary::{Attack, AttackContext, OwnAttack, Signer, Strategy};
use pulse_node::codec::{Codec, TypedCodec};
use pulse_node::node::{Node, Role};
use pulse_node::step::{CoreNode, CoreSetup, JsonCodec, JsonMessage, Pool};
use pulse_node::{
    Failure, LocalTime, Machine, NodeId, Outbox, OwnEvent, Params, Protocol, UserError,
};

use crate::BuiltIn;

pub type MessageOf<F> = <<F as NodeFactory>::Codec as Codec>::Message;

/// Builds the correct nodes of one protocol, and the adversaries against it.
pub trait NodeFactory {
    type Codec: Codec;
    type Node: Node<MessageOf<Self>> + 'static;

    fn codec(&self) -> Self::Codec;

    /// A node with clean memory.
    fn start(&self, params: Params, now: LocalTime, role: Role<'_>) -> Result<Self::Node, Failure>;

    /// As [`BuiltIn::attack`].
    fn own_attack(&self, _: &OwnAttack, _: AttackContext) -> Option<Strategy<MessageOf<Self>>> {
        None
    }

    /// As [`BuiltIn::take_answer`].
    fn take_answer(
        _: &mut Self::Node,
        _: LocalTime,
        _: &OwnEvent,
        _: &mut Outbox<MessageOf<Self>>,
    ) {
    }

    /// Holds a built-in strategy to what the model lets it sign.
    fn limit_signing(
        &self,
        strategy: Strategy<MessageOf<Self>>,
        _: AttackContext,
    ) -> Strategy<MessageOf<Self>> {
        strategy
    }

    /// Starts any adversary against the protocol.
    fn attack(
        &self,
        attack: &Attack,
        context: AttackContext,
    ) -> anyhow::Result<Strategy<MessageOf<Self>>> {
        let accomplices = context.accomplices;
        let role = match *attack {
            Attack::Core { index } => Role::Attack { index, accomplices },
            _ => Role::HonestCopy { accomplices },
        };
        let started = match attack {
            Attack::Own(own) => self.own_attack(own, context),
            any => any
                .start(context, self.codec(), || self.start(context.params, context.start, role))?,
        };
        // An attack core answers for its own signatures.
        let started = match attack {
            Attack::Core { .. } => started,
            _ => started.map(|strategy| self.limit_signing(strategy, context)),
        };
        started.ok_or_else(|| {
            let id = context.params.id;
            anyhow!(UserError::new(
                format!("adversary {id} is written for the built-in messages of another protocol"),
                "use a strategy that fits any protocol, or a script",
            ))
        })
    }
}

/// One folder's protocols. The function says which of them each node runs.
pub struct BuiltInFactory<F>(pub F);

impl<B: BuiltIn, F: Fn(NodeId) -> B> NodeFactory for BuiltInFactory<F> {
    type Codec = TypedCodec<<B::Node as Machine>::Message>;
    type Node = B::Node;

    fn codec(&self) -> Self::Codec {
        TypedCodec::default()
    }

    fn start(&self, params: Params, now: LocalTime, _: Role<'_>) -> Result<B::Node, Failure> {
        Ok(self.0(params.id).start(params, now))
    }

    fn own_attack(
        &self,
        attack: &OwnAttack,
        context: AttackContext,
    ) -> Option<Strategy<MessageOf<Self>>> {
        B::attack(attack, context)
    }

    fn take_answer(
        node: &mut B::Node,
        now: LocalTime,
        answer: &OwnEvent,
        out: &mut Outbox<MessageOf<Self>>,
    ) {
        B::take_answer(node, now, answer, out);
    }
}

/// A library user's type. The function builds a node.
pub struct LibraryFactory<F>(pub F);

impl<P: Protocol + 'static, F: Fn(Params, LocalTime) -> P> NodeFactory for LibraryFactory<F> {
    type Codec = TypedCodec<P::Message>;
    type Node = P;

    fn codec(&self) -> Self::Codec {
        TypedCodec::default()
    }

    fn start(&self, params: Params, now: LocalTime, _: Role<'_>) -> Result<P, Failure> {
        Ok(self.0(params, now))
    }
}

/// Programs under the step contract. The function says how each node's is started.
pub struct CoreFactory<F>(pub JsonCodec, pub F);

impl<F: Fn(NodeId, Role<'_>) -> (Arc<Pool>, CoreSetup)> NodeFactory for CoreFactory<F> {
    type Codec = JsonCodec;
    type Node = CoreNode;

    fn codec(&self) -> JsonCodec {
        self.0.clone()
    }

    fn start(&self, params: Params, now: LocalTime, role: Role<'_>) -> Result<CoreNode, Failure> {
        let (pool, setup) = self.1(params.id, role);
        CoreNode::start(&pool, params, setup, now, role)
    }

    fn limit_signing(
        &self,
        strategy: Strategy<JsonMessage>,
        context: AttackContext,
    ) -> Strategy<JsonMessage> {
        let role = Role::HonestCopy { accomplices: context.accomplices };
        let (_, setup) = self.1(context.params.id, role);
        if setup.has_ideal_signatures { Box::new(Signer::new(context, strategy)) } else { strategy }
    }
}
