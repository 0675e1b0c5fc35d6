//! One attack: a script, delays, drift and start states, all inside the model.

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Ppm};

use crate::topology::Ties;

/// A time in thousandths of `d`.
pub type MilliD = i64;
pub const D: MilliD = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule {
    pub on: Option<usize>,
    pub by: NodeSet,
    pub regarding: NodeSet,
    pub rest: MilliD,
    pub wait: MilliD,
    /// One bit for each kind of message.
    pub send: u64,
    pub about: Subject,
    pub second: Subject,
    pub from: NodeSet,
    pub to: NodeSet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delay {
    /// What a topology has when it says nothing, which real backends can keep to.
    Usual,
    /// So many thousandths of the way from `d_min` to `d`.
    Fixed(MilliD),
    Random,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Detour {
    pub kind: Option<usize>,
    pub regarding: NodeSet,
    pub from: NodeSet,
    pub to: NodeSet,
    pub delay: Delay,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Clean,
    Random(u64),
    Bits(u64),
    Chosen { countdown: MilliD, last_pulse: Option<MilliD> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Candidate {
    pub rules: Vec<Rule>,
    pub delay: Delay,
    pub detours: Vec<Detour>,
    pub ties: Ties,
    /// By node id, like `starts`.
    pub rates: Vec<Ppm>,
    pub starts: Vec<Start>,
    pub seed: u64,
}

impl Candidate {
    pub fn starts_clean(&self) -> bool {
        self.starts.iter().all(|&start| start == Start::Clean)
    }
}
