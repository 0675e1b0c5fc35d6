//! What becomes of a core's messages when signatures are ideal.

use serde_json::Value;

use super::answer::CoreAnswer;
use super::{JsonMessage, Signatures};
use crate::claim::Claim;
use crate::node::Role;
use crate::{NodeSet, Params};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Correct,
    /// It may build a signature from wrong values, through no fault of its own.
    Corrupted,
    Attack,
}

/// A core that sends signatures.
#[derive(Clone)]
pub(super) struct SigningCore {
    pub signatures: Signatures,
    standing: Standing,
}

impl SigningCore {
    /// `None` for an honest copy, whose adversary answers for what it sends.
    pub(super) fn new(params: &Params, role: Role<'_>) -> Option<Self> {
        let (standing, accomplices, stored) = match role {
            Role::Correct { stored } => (Standing::Correct, NodeSet::EMPTY, stored),
            Role::Attack { accomplices, .. } => (Standing::Attack, accomplices, None),
            Role::HonestCopy { .. } => return None,
        };
        let mut signatures = Signatures::new(params.id, params.n, accomplices);
        stored.into_iter().for_each(|stored| signatures.take_in(stored));
        Some(Self { signatures, standing })
    }

    /// Takes the forgeries out of `state`, which is to replace `before`.
    pub(super) fn corrupt(&mut self, state: &mut Value, before: &Value) {
        self.standing = Standing::Corrupted;
        self.signatures.mend_state(state, before);
    }

    /// The answer as it may go out. The error is the rest of a sentence about the core.
    pub(super) fn review(&self, mut answer: CoreAnswer) -> Result<CoreAnswer, String> {
        for (to, message) in std::mem::take(&mut answer.sends) {
            answer.sends.extend(self.allowed(message)?.map(|message| (to, message)));
        }
        // What it stores counts as heard after a restart.
        for claim in answer.claims.iter_mut().filter(|_| self.standing == Standing::Corrupted) {
            if let Claim::Store { store } = claim {
                self.signatures.mend_state(store, &Value::Null);
            }
        }
        Ok(answer)
    }

    fn allowed(&self, message: JsonMessage) -> Result<Option<JsonMessage>, String> {
        Ok(match self.standing {
            Standing::Correct => self.signatures.check(&message).map(|_| Some(message))?,
            Standing::Corrupted => self.signatures.without_forgeries(message),
            Standing::Attack => self.signatures.check(&message)?.then_some(message),
        })
    }
}
