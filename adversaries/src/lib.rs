//! Byzantine strategies without I/O. docs/adversaries.md describes each.
//!
//! This crate is shared by the workspace's binaries and changes without notice.
#![doc(hidden)]

mod agenda;
mod impostors;
mod noise;
pub mod script;
mod timing;

use std::any::Any;
use std::process::ExitCode;

use anyhow::Context;
use pulse_node::protocol::{BuiltIn, Message};
use pulse_node::runtime::{self, Resident};
use pulse_node::{Dice, LocalTime, Machine, NodeSet, Params, Protocol, Span};
use serde::{Deserialize, Serialize};

/// A strategy with its options.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "kebab-case")]
pub enum Attack {
    Silent,
    Crash { after_ns: Span },
    Equivocate,
    Replay,
    Random,
    Garbage,
    Flood { per_d: u32 },
    Twins,
    Rusher,
    Stretcher,
    LateDecider { claims: usize },
    Antiphase,
    Script { rules: Vec<script::Rule> },
}

/// What one faulty node knows. Accomplices share the seed, so they act as one without a word.
#[derive(Clone, Copy, Debug)]
pub struct Plot {
    pub params: Params,
    pub accomplices: NodeSet,
    pub seed: u64,
    pub start: LocalTime,
}

impl Plot {
    fn correct(&self) -> NodeSet {
        self.params.everyone() - self.accomplices
    }

    /// Randomness that accomplices do not share.
    fn own_dice(&self) -> Dice {
        Dice::stream(self.seed, self.params.id.0.into())
    }
}

/// A running strategy.
pub type Strategy<M> = Box<dyn Machine<Message = M>>;

impl Attack {
    /// Starts the strategy against the protocol that `honest` builds. `None` if the strategy
    /// is written for the built-in messages and that protocol has others.
    pub fn start<P: Protocol + 'static>(
        &self,
        plot: Plot,
        honest: impl Fn() -> P,
    ) -> Option<Strategy<P::Message>> {
        let specific: Strategy<Message> = match *self {
            Self::Silent => return Some(Box::new(script::Script::new(plot, &[]))),
            Self::Script { ref rules } => return Some(Box::new(script::Script::new(plot, rules))),
            Self::Crash { after_ns } => {
                return Some(Box::new(impostors::Crash::new(plot, honest(), after_ns)));
            }
            Self::Equivocate => return Some(Box::new(impostors::Equivocate::new(plot, honest()))),
            Self::Twins => {
                return Some(Box::new(impostors::Twins::new(plot, [honest(), honest()])));
            }
            Self::Replay => return Some(Box::new(noise::Replay::new(plot))),
            Self::Random => return Some(Box::new(noise::Babble::nonsense(plot))),
            Self::Garbage => return Some(Box::new(noise::Babble::garbage(plot))),
            Self::Flood { per_d } => return Some(Box::new(noise::Babble::flood(plot, per_d))),
            Self::Rusher => timing::rusher(plot),
            Self::Stretcher => timing::stretcher(plot),
            Self::LateDecider { claims } => timing::late_decider(plot, claims),
            Self::Antiphase => timing::antiphase(plot),
        };
        (Box::new(specific) as Box<dyn Any>).downcast().ok().map(|strategy| *strategy)
    }
}

/// The whole of `pulse-adversary`.
pub fn adversary_main() -> ExitCode {
    runtime::main("pulse-adversary", |config, start| {
        let conspiracy = config.adversary.clone().context(
            r#"the configuration names no strategy; add "adversary": {"name": "equivocate"}"#,
        )?;
        let attack: Attack =
            serde_json::from_value(conspiracy.strategy.into()).context("adversary")?;
        let params = config.params();
        let accomplices = conspiracy.accomplices | NodeSet::only(config.id);
        let plot = Plot { params, accomplices, seed: conspiracy.seed, start };
        let strategy = attack.start(plot, || BuiltIn::new(config.protocol, params, start));
        strategy.map(Resident::Faulty).context("the strategy does not speak this protocol")
    })
}
