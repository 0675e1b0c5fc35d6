//! An *oracle* is a part of a protocol that the simulator plays from its specification, in the
//! place of messages. It sees real time and every correct node, so no real backend can have one.
//!
//! A specification leaves choices open, and those belong to the adversary. A topology makes them
//! with a list of *rules*, and the seed settles the rest.
//!
//! A protocol describes its oracle with an [`OracleType`], and returns that from
//! [`BuiltIn::oracle`](crate::BuiltIn::oracle). The only other change is to declare the key for its
//! rules in the crate `pulse-topology`.

use std::borrow::Cow;

use pulse_node::{Dice, EventLog, Kind, NodeId, NodeSet, OwnEvent, RealTime, Span, UserError};
use serde::{Deserialize, Serialize};

/// An oracle during one run.
pub trait Oracle {
    /// A correct node logged `event`. This is how nodes call the oracle.
    fn hear(&mut self, now: RealTime, node: NodeId, event: &OwnEvent);

    /// When [`Self::take_due`] must be called next. It is never in the past.
    fn next_due(&self) -> RealTime;

    /// The answers that are due, each with its receiver. Their moments are real times.
    fn take_due(&mut self, now: RealTime) -> Vec<(NodeId, OwnEvent)>;

    /// A second one with the same past.
    fn copy(&self) -> Box<dyn Oracle>;
}

/// All that the planner, the simulator, the checker and the hunt know of one protocol's oracle.
#[derive(Debug)]
pub struct OracleType {
    /// What messages to the user call it.
    pub title: &'static str,
    /// The key under `protocol` that turns it on.
    pub option_key: &'static str,
    /// The value that this key then has.
    pub option_value: &'static str,
    /// The topology's key for its rules.
    pub rules_key: &'static str,
    /// The keys of a rule whose times may be negative.
    pub signed_keys: &'static [&'static str],
    /// The kinds of message that nodes still send. They must be the first of the protocol's.
    pub kinds: &'static [Kind],
    /// Refuses a rule that makes no sense.
    pub check_rule: fn(OracleContext, &OracleRule) -> Result<(), RuleError>,
    /// Starts it with the rules of a run, and a seed for what they leave open.
    pub start: fn(OracleContext, &[OracleRule], u64) -> Box<dyn Oracle>,
    /// Says why a rule had nothing to act on, if the correct nodes' logs show that.
    pub why_unused: fn(OracleContext, &OracleRule, &[&EventLog]) -> Option<UserError>,
    pub hunt: OracleHunt,
}

impl OracleType {
    /// The option that turns it on, as a topology writes it.
    pub fn option(&self) -> String {
        format!("{}: {}", self.option_key, self.option_value)
    }
}

impl PartialEq for OracleType {
    fn eq(&self, other: &Self) -> bool {
        self.rules_key == other.rules_key
    }
}

/// The system that an oracle serves.
#[derive(Clone, Copy, Debug)]
pub struct OracleContext {
    pub all: NodeSet,
    pub correct: NodeSet,
    pub f: usize,
    pub d: Span,
    pub cycle: Span,
}

/// One rule, as values by key. Only its protocol knows what they mean.
///
/// A topology has other types for nodes and times, which keep terms such as `correct` and `3d`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OracleRule<N = NodeSet, T = Span>(pub Vec<(Cow<'static, str>, RuleValue<N, T>)>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RuleValue<N = NodeSet, T = Span> {
    Nodes(N),
    Time(T),
    Flag(bool),
}

impl<N: Clone, T: Copy> OracleRule<N, T> {
    /// Leaves out the keys that have no value.
    pub fn new<const KEYS: usize>(values: [(&'static str, Option<RuleValue<N, T>>); KEYS]) -> Self {
        let mut given = Vec::with_capacity(KEYS);
        given.extend(values.into_iter().filter_map(|(key, value)| Some((key.into(), value?))));
        Self(given)
    }

    fn get(&self, key: &str) -> Option<&RuleValue<N, T>> {
        self.0.iter().find(|(own, _)| *own == key).map(|(_, value)| value)
    }

    pub fn nodes(&self, key: &str) -> Option<N> {
        if let RuleValue::Nodes(nodes) = self.get(key)? { Some(nodes.clone()) } else { None }
    }

    pub fn time(&self, key: &str) -> Option<T> {
        if let RuleValue::Time(time) = self.get(key)? { Some(*time) } else { None }
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        if let RuleValue::Flag(flag) = self.get(key)? { Some(*flag) } else { None }
    }
}

/// Why a rule is refused.
#[derive(Debug)]
pub struct RuleError {
    /// The key to blame, or `None` for the whole rule.
    pub key: Option<&'static str>,
    pub error: UserError,
}

/// How the hunt searches among an oracle's choices.
#[derive(Debug)]
pub struct OracleHunt {
    /// A random attack.
    pub draw: fn(OracleContext, &mut dyn Sampler) -> OracleAttack,
    /// Makes one small random change.
    pub mutate: fn(OracleContext, &mut dyn Sampler, &mut OracleAttack),
    /// The rules that a topology needs for an attack, without the values that are defaults.
    pub write: fn(OracleContext, &OracleAttack) -> Vec<OracleRule>,
    /// The rules that are one step simpler than a given one, the boldest first. No step may undo
    /// another, or shrinking would not end.
    pub simplify: fn(OracleContext, &OracleRule, RounderTimes<'_>) -> Vec<OracleRule>,
}

/// Gives the times near a time that are rounder than it.
pub type RounderTimes<'a> = &'a dyn Fn(Span) -> Vec<Span>;

/// What one of the hunt's candidates asks of an oracle. The default is the simplest attack.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct OracleAttack {
    pub rules: Vec<OracleRule>,
    /// Whether the seed settles what the rules leave open. If not, the oracle always chooses alike.
    pub is_seeded: bool,
}

impl OracleAttack {
    /// Every set of nodes in its rules, so that the hunt can swap two nodes.
    pub fn node_sets(&mut self) -> impl Iterator<Item = &mut NodeSet> {
        let values = self.rules.iter_mut().flat_map(|rule| &mut rule.0);
        values.filter_map(|(_, value)| match value {
            RuleValue::Nodes(nodes) => Some(nodes),
            _ => None,
        })
    }
}

/// The hunt's randomness, with the distributions that it uses for its own rules.
pub trait Sampler {
    fn dice(&mut self) -> &mut Dice;

    /// How long to wait before acting: up to a cycle, and mostly a few d.
    fn wait(&mut self) -> Span;

    /// How long a rule rests after it has acted.
    fn rest(&mut self) -> Span;

    /// The nodes that a rule is about: all, the faulty, the correct, or one.
    fn regarding(&mut self) -> NodeSet;

    /// Some of `nodes`, and never none.
    fn some_of(&mut self, nodes: NodeSet) -> NodeSet;
}
