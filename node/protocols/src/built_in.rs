//! All that a built-in protocol's folder tells the testbed.

use std::fmt::{Debug, Display};

use pulse_adversary::{AttackContext, OwnAttack, Strategy};
use pulse_node::config::LEAST_CYCLE_IN_D;
use pulse_node::{
    Fields, Kind, LocalTime, Machine, Outbox, OwnEvent, Params, Protocol, Span, UserError,
    Vocabulary,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::checks::Checks;
use crate::oracle::OracleType;
use crate::{Choice, FAMILIES};

/// A protocol with its options. It is shown as reports name it, and serialized with its `name`
/// for a node's configuration.
pub trait BuiltIn: Copy + Debug + Display + Serialize + DeserializeOwned + Sync + 'static {
    /// A node without I/O. Its messages are the protocol's.
    type Node: Protocol;

    /// What `protocol` may say. All of one folder share their messages, so they can be mixed.
    const NAMES: &[&str];
    /// The adversaries that are written against it.
    const ATTACKS: &[&str] = &[];
    /// What it is held to beside the bounds on pulses. The hunt presses on those limits too.
    const CHECKS: Option<&Checks> = None;

    /// The bugs that `mutant` can plant: the name of each, and what it is.
    fn mutants() -> Vec<(String, String)> {
        Vec::new()
    }

    /// Reads the options that a topology gives, and refuses those that the protocol lacks.
    fn choose(options: &ProtocolOptions<'_>) -> Result<Self, UserError>;

    /// The shortest `cycle` that a topology may give, which is also the default.
    fn smallest_cycle(_f: usize, d: Span) -> Span {
        d * LEAST_CYCLE_IN_D
    }

    /// The defaults of `spec`, where correct nodes start up to `start_within` apart.
    fn bounds(self, params: &Params, start_within: Span) -> Spec;

    /// A node with clean memory.
    fn start(self, params: Params, now: LocalTime) -> Self::Node;

    /// Starts one of [`Self::ATTACKS`].
    fn attack(
        _: &OwnAttack,
        _: AttackContext,
    ) -> Option<Strategy<<Self::Node as Machine>::Message>> {
        None
    }

    /// The part of it that the simulator plays, if its options ask for that.
    fn oracle(self) -> Option<&'static OracleType> {
        None
    }

    /// Hands a node an answer of the oracle, whose moments are ages on the node's timer.
    fn take_answer(
        _: &mut Self::Node,
        _now: LocalTime,
        _: &OwnEvent,
        _: &mut Outbox<<Self::Node as Machine>::Message>,
    ) {
    }
}

/// What a topology says of a built-in protocol.
pub struct ProtocolOptions<'a> {
    /// One of [`BuiltIn::NAMES`].
    pub name: &'a str,
    /// One of [`BuiltIn::mutants`].
    pub mutant: Option<&'a str>,
    pub params: &'a Fields,
}

impl ProtocolOptions<'_> {
    /// Refuses a mutant and any parameter, for a protocol that has no options.
    pub(crate) fn refuse_any(&self) -> Result<(), UserError> {
        if self.mutant.is_none() && self.params.is_empty() {
            return Ok(());
        }
        let cure = "remove them, or use a protocol that has them";
        Err(UserError::new(format!("{} has no options", self.name), cure))
    }

    /// The mutant and the parameters as one map, read into a type of the protocol's.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, UserError> {
        let mutant = self.mutant.map(|name| ("mutant".to_owned(), name.into()));
        let all: Fields = self.params.clone().into_iter().chain(mutant).collect();
        serde_json::from_value(all.into()).map_err(|error| {
            UserError::new(
                format!("{} cannot take these options: {error}", self.name),
                "see its page in the manual",
            )
        })
    }
}

/// The bounds on pulses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spec {
    pub skew: Span,
    pub converge_within: Span,
    pub cycle_min: Span,
    pub cycle_max: Span,
    pub rejoin_within: Span,
    /// Whether it claims to recover from any state.
    pub self_stabilizing: bool,
}

/// What holds for all protocols of one folder, as plain data.
#[derive(Clone, Copy, Debug)]
pub struct ProtocolFamily {
    pub names: &'static [&'static str],
    pub attacks: &'static [&'static str],
    pub kinds: &'static [Kind],
    pub checks: Option<&'static Checks>,
    pub mutants: fn() -> Vec<(String, String)>,
    pub choose: ChooseFn,
    pub smallest_cycle: fn(usize, Span) -> Span,
}

type ChooseFn = fn(&ProtocolOptions<'_>) -> Result<Choice, UserError>;

impl PartialEq for ProtocolFamily {
    fn eq(&self, other: &Self) -> bool {
        self.names[0] == other.names[0]
    }
}

impl ProtocolFamily {
    /// What a topology gets if it names no protocol. A user's protocol takes its default bounds and
    /// cycle from this one too.
    pub const DEFAULT: &Self = &FAMILIES[0];

    pub(crate) const fn of<B: BuiltIn>(choose: ChooseFn) -> Self {
        Self {
            names: B::NAMES,
            attacks: B::ATTACKS,
            kinds: <B::Node as Machine>::Message::KINDS,
            checks: B::CHECKS,
            mutants: B::mutants,
            choose,
            smallest_cycle: B::smallest_cycle,
        }
    }

    /// The protocol of its first name, without options.
    pub fn first(&self) -> Choice {
        (self.choose)(&ProtocolOptions {
            name: self.names[0],
            mutant: None,
            params: &Fields::new(),
        })
        .expect("a folder's first protocol needs no options")
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        FAMILIES.iter().find(|family| family.names.contains(&name))
    }
}

impl Default for Choice {
    fn default() -> Self {
        ProtocolFamily::DEFAULT.first()
    }
}
