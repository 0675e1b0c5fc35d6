//! One attack: a script, delays, drift and start states, all inside the model.

use std::collections::BTreeMap;

use pulse_adversary::script::Subject;
use pulse_node::{Kind, NodeId, NodeSet, Ppm};

use crate::plan::{Plan, links_between};
use crate::topology::{
    AdversaryKeys, AdversaryName, Backend, CorruptKeys, CorruptMode, FORMAT, Fraction, LinkKeys,
    MessageKeys, NetworkKeys, NodeTerm, Nodes, RuleKeys, Ties, Time, Topology, Unit, listed,
};

/// A time in thousandths of `d`.
pub type MilliD = i64;
pub const D: MilliD = 1000;

/// What the search may not change.
#[derive(Clone)]
pub struct Arena {
    /// The user's topology, less all that a candidate decides.
    base: Topology,
    pub kinds: &'static [Kind],
    pub all: NodeSet,
    pub faulty: NodeSet,
    pub correct: NodeSet,
    pub cycle: MilliD,
    pub rho: Ppm,
}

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
    pub claimant: Subject,
    pub from: NodeSet,
    pub to: NodeSet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delay {
    /// What a topology has when it says nothing, which real backends can keep to.
    Usual,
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

fn time(thousandths: MilliD) -> Time {
    Time::thousandths(thousandths, Unit::D)
}

fn time_unless_zero(thousandths: MilliD) -> Option<Time> {
    (thousandths != 0).then(|| time(thousandths))
}

fn nodes_unless(nodes: NodeSet, default: NodeSet) -> Option<Nodes> {
    (nodes != default).then(|| listed(nodes))
}

fn unless_empty<T>(items: Vec<T>) -> Option<Vec<T>> {
    (!items.is_empty()).then_some(items)
}

impl Delay {
    /// The delay and the jitter.
    fn keys(self) -> (Time, MilliD) {
        match self {
            Self::Usual => (time(300), 150),
            Self::Fixed(delay) => (time(delay), 0),
            Self::Random => (time(D / 2), D / 2),
        }
    }
}

impl Arena {
    /// The topology's adversaries are the faulty nodes, with the highest ids added up to f.
    pub fn new(topology: &Topology, plan: &Plan, kinds: &'static [Kind]) -> Self {
        let spare: Vec<NodeId> = plan.correct().iter().collect();
        let faulty: NodeSet =
            plan.adversaries.iter().chain(spare.into_iter().rev()).take(plan.f).collect();
        let deadline = plan.bounds().converge_within.in_units_of(plan.cycle);
        let cycles =
            (deadline * 10.0).ceil() as i64 * 100 + crate::check::CYCLES_OF_CLOSURE * 1000 + 500;
        let Topology { name, nodes, f, d, cycle, drift, protocol, overrides, spec, .. } =
            topology.clone();
        let base = Topology {
            name,
            nodes,
            f,
            d,
            cycle,
            drift,
            protocol,
            overrides,
            spec,
            ..Topology::default()
        };
        let base = Topology {
            format: Some(FORMAT),
            d: base.d.or(Some(plan.d.into())),
            duration: Some(Time::thousandths(cycles, Unit::Cycles)),
            backend: Some(Backend::Sim),
            ..base
        };
        let cycle = (plan.cycle.in_units_of(plan.d) * D as f64) as MilliD;
        Self {
            base,
            kinds,
            all: plan.all(),
            faulty,
            correct: plan.all() - faulty,
            cycle,
            rho: plan.rho,
        }
    }

    pub fn topology(&self, candidate: &Candidate) -> Topology {
        let script =
            match unless_empty(candidate.rules.iter().map(|rule| self.rule_keys(rule)).collect()) {
                Some(rules) => AdversaryKeys {
                    name: Some(AdversaryName::Script),
                    rules: Some(rules),
                    ..AdversaryKeys::default()
                },
                None => {
                    AdversaryKeys { name: Some(AdversaryName::Silent), ..AdversaryKeys::default() }
                }
            };
        let ids: Vec<u64> = self.faulty.iter().map(|node| node.0.into()).collect();
        let ranges =
            ids.chunk_by(|a, b| a + 1 == *b).map(|run| NodeTerm::Range(run[0], run[run.len() - 1]));
        let adversaries: BTreeMap<_, _> = ranges.map(|range| (range, script.clone())).collect();
        let rates =
            self.all.iter().map(|node| (node.into(), Fraction(candidate.rates[node.index()])));
        Topology {
            seed: Some(candidate.seed),
            clocks: (self.rho != Ppm::ZERO).then(|| rates.collect()),
            network: Some(self.network_keys(candidate))
                .filter(|keys| *keys != NetworkKeys::default()),
            adversaries: (!adversaries.is_empty()).then_some(adversaries),
            corrupt: unless_empty(self.corrupt_keys(candidate)),
            ..self.base.clone()
        }
    }

    fn rule_keys(&self, rule: &Rule) -> RuleKeys {
        let sent = self
            .kinds
            .iter()
            .take(64)
            .enumerate()
            .filter(|(index, _)| rule.send >> index & 1 == 1)
            .map(|(_, kind)| kind);
        let subject = |subject: Subject, matters: fn(&Kind) -> bool| match subject {
            _ if !sent.clone().any(matters) => None,
            Subject::Own => None,
            Subject::Heard => Some("heard".to_owned()),
            Subject::Node(node) => Some(node.to_string()),
        };
        RuleKeys {
            on: rule.on.map_or("start", |kind| self.kinds[kind].name()).to_owned(),
            by: nodes_unless(rule.by, self.correct).filter(|_| rule.on.is_some()),
            regarding: nodes_unless(rule.regarding, self.all)
                .filter(|_| rule.on.is_some_and(|kind| self.kinds[kind].has_about())),
            rest: time_unless_zero(rule.rest),
            wait: time_unless_zero(rule.wait),
            send: sent.clone().map(|kind| kind.name().to_owned()).collect(),
            about: subject(rule.about, Kind::has_about),
            claimant: subject(rule.claimant, Kind::has_claimant),
            naming: None,
            from: nodes_unless(rule.from, self.faulty),
            to: nodes_unless(rule.to, self.correct),
        }
    }

    fn network_keys(&self, candidate: &Candidate) -> NetworkKeys {
        let (mut links, mut messages) = (Vec::new(), Vec::new());
        for detour in &candidate.detours {
            let (from, to) =
                (nodes_unless(detour.from, self.all), nodes_unless(detour.to, self.all));
            let (delay, jitter) = detour.delay.keys();
            let kind = detour.kind.map(|kind| self.kinds[kind]);
            if kind.is_none() && links_between(detour.from, detour.to).next().is_some() {
                links.push(LinkKeys {
                    from,
                    to,
                    delay: Some(delay),
                    jitter: Some(time(jitter)),
                    ..LinkKeys::default()
                });
            } else {
                messages.push(MessageKeys {
                    kind: kind.map(|kind| vec![kind.name().to_owned()]),
                    regarding: nodes_unless(detour.regarding, self.all)
                        .filter(|_| kind.is_some_and(|kind| kind.has_about())),
                    from,
                    to,
                    delay: Some(delay),
                    jitter: time_unless_zero(jitter),
                });
            }
        }
        let everywhere =
            Some(candidate.delay).filter(|&delay| delay != Delay::Usual).map(Delay::keys);
        NetworkKeys {
            delay: everywhere.map(|(delay, _)| delay),
            jitter: everywhere.and_then(|(_, jitter)| time_unless_zero(jitter)),
            links: unless_empty(links),
            messages: unless_empty(messages),
            ties: Some(candidate.ties).filter(|&ties| ties != Ties::default()),
            ..NetworkKeys::default()
        }
    }

    fn corrupt_keys(&self, candidate: &Candidate) -> Vec<CorruptKeys> {
        let (mut entries, mut rest) = (Vec::new(), self.correct);
        while let Some(start) = rest.iter().next().map(|node| candidate.starts[node.index()]) {
            let alike: NodeSet =
                rest.iter().filter(|node| candidate.starts[node.index()] == start).collect();
            rest = rest - alike;
            let keys =
                CorruptKeys { nodes: nodes_unless(alike, self.correct), ..CorruptKeys::default() };
            entries.extend(match start {
                Start::Clean => None,
                Start::Random(seed) => {
                    Some(CorruptKeys { mode: Some(CorruptMode::Random), seed: Some(seed), ..keys })
                }
                Start::Bits(seed) => {
                    Some(CorruptKeys { mode: Some(CorruptMode::Bits), seed: Some(seed), ..keys })
                }
                Start::Chosen { countdown, last_pulse } => Some(CorruptKeys {
                    countdown: Some(time(countdown)),
                    last_pulse: last_pulse.map(time),
                    ..keys
                }),
            });
        }
        entries
    }
}
