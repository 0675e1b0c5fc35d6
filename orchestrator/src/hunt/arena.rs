//! What the search may not change, and how a candidate becomes a topology.

use std::collections::BTreeMap;

use pulse_adversary::script::Subject;
use pulse_node::{Kind, NodeId, NodeSet, Ppm, Span};

use super::candidate::{Candidate, D, Delay, MilliD, Rule, Start};
use super::margin::{self, Bound};
use crate::plan::{Known, Messages, Plan, links_between};
use crate::topology::{
    AdversaryKeys, Backend, CorruptKeys, CorruptMode, FORMAT, Fraction, LinkKeys, MessageKeys,
    NetworkKeys, NodeTerm, Nodes, RuleKeys, Strategy, Ties, Time, Topology, Unit, listed,
};

#[derive(Clone)]
pub struct Arena {
    /// The user's topology, less all that a candidate decides.
    base: Topology,
    pub kinds: Vec<MessageKind>,
    pub bounds: Vec<Bound>,
    pub all: NodeSet,
    pub faulty: NodeSet,
    pub correct: NodeSet,
    pub cycle: MilliD,
    pub rho: Ppm,
    /// `d_min` and `d`.
    delays: (Span, Span),
    /// Whether the protocol claims to recover from corrupted memory, and has any.
    pub may_corrupt: bool,
    /// Whether it may have the variables that `countdown` and `last_pulse` set.
    pub may_choose: bool,
}

/// A kind of message, and whether it names one node, or a second.
#[derive(Clone)]
pub struct MessageKind {
    name: String,
    has_about: bool,
    has_second: bool,
}

fn kinds(plan: &Plan, known: Known<'_>) -> Vec<MessageKind> {
    let kind = |name: &str, has_about, has_second| MessageKind {
        name: name.to_owned(),
        has_about,
        has_second,
    };
    let typed = |kinds: &[Kind]| {
        kinds.iter().map(|it| kind(it.name(), it.has_about(), it.has_claimant())).collect()
    };
    match (known, plan.messages) {
        (Known::Library(kinds), _) => typed(kinds),
        (_, Messages::BuiltIn(family)) => typed(family.kinds),
        (Known::Rehearsed(lexicon), Messages::Cores) => lexicon
            .messages
            .examples()
            .iter()
            .map(|it| kind(it.type_name(), false, false))
            .collect(),
        (Known::Nothing, Messages::Cores) => Vec::new(),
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

impl Arena {
    /// The topology's adversaries are the faulty nodes, with the highest ids added up to f.
    pub fn new(topology: &Topology, plan: &Plan, known: Known<'_>) -> Self {
        let spare: Vec<NodeId> = plan.correct().iter().collect();
        let faulty: NodeSet =
            plan.adversaries.iter().chain(spare.into_iter().rev()).take(plan.f).collect();
        let deadline = plan.bounds().converge_within.in_units_of(plan.cycle);
        let cycles =
            (deadline * 10.0).ceil() as i64 * 100 + crate::check::CYCLES_OF_CLOSURE * 1000 + 500;
        let Topology {
            name,
            nodes,
            f,
            d,
            d_min,
            cycle,
            start_within,
            drift,
            protocol,
            overrides,
            spec,
            ..
        } = topology.clone();
        let base = Topology {
            name,
            nodes,
            f,
            d,
            d_min,
            cycle,
            start_within,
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
        let checks = match (known, plan.messages) {
            (Known::Nothing, Messages::BuiltIn(family)) => family.checks,
            _ => None,
        };
        let has_state = |node| match known {
            Known::Rehearsed(it) => it.clean_state(node).is_some_and(|state| !state.is_null()),
            _ => true,
        };
        Self {
            base,
            kinds: kinds(plan, known),
            bounds: margin::bounds(checks),
            delays: (plan.d_min, plan.d),
            may_corrupt: plan.spec.self_stabilizing && plan.all().iter().all(has_state),
            may_choose: plan.messages != Messages::Cores,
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
                    name: Some(Strategy::Script.into()),
                    rules: Some(rules),
                    ..AdversaryKeys::default()
                },
                None => AdversaryKeys {
                    name: Some(Strategy::Silent.into()),
                    ..AdversaryKeys::default()
                },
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
        let subject = |subject: Subject, matters: fn(&MessageKind) -> bool| match subject {
            _ if !sent.clone().any(matters) => None,
            Subject::Own => None,
            Subject::Heard => Some("heard".to_owned()),
            Subject::Node(node) => Some(node.to_string()),
        };
        RuleKeys {
            on: rule.on.map_or("start", |kind| &self.kinds[kind].name).to_owned(),
            by: nodes_unless(rule.by, self.correct).filter(|_| rule.on.is_some()),
            regarding: nodes_unless(rule.regarding, self.all)
                .filter(|_| rule.on.is_some_and(|kind| self.kinds[kind].has_about)),
            rest: time_unless_zero(rule.rest),
            wait: time_unless_zero(rule.wait),
            send: sent.clone().map(|kind| kind.name.clone()).collect(),
            about: subject(rule.about, |kind| kind.has_about),
            claimant: subject(rule.second, |kind| kind.has_second),
            naming: None,
            set: None,
            from: nodes_unless(rule.from, self.faulty),
            to: nodes_unless(rule.to, self.correct),
        }
    }

    /// The delay, and the jitter if there is any.
    fn delay_keys(&self, delay: Delay) -> (Time, Option<Time>) {
        let (share, jitter) = match delay {
            Delay::Usual => (300, 150),
            Delay::Fixed(share) => (share, 0),
            Delay::Random => (D / 2, D / 2),
        };
        let (least, most) = self.delays;
        if least == Span::ZERO {
            return (time(share), time_unless_zero(jitter));
        }
        let part = |thousandths| (most - least) * thousandths / D;
        ((least + part(share)).into(), (jitter != 0).then(|| part(jitter).into()))
    }

    fn network_keys(&self, candidate: &Candidate) -> NetworkKeys {
        let (mut links, mut messages) = (Vec::new(), Vec::new());
        for detour in &candidate.detours {
            let (from, to) =
                (nodes_unless(detour.from, self.all), nodes_unless(detour.to, self.all));
            let (delay, jitter) = self.delay_keys(detour.delay);
            let kind = detour.kind.map(|kind| &self.kinds[kind]);
            if kind.is_none() && links_between(detour.from, detour.to).next().is_some() {
                links.push(LinkKeys {
                    from,
                    to,
                    delay: Some(delay),
                    jitter: jitter.or(Some(time(0))),
                    ..LinkKeys::default()
                });
            } else {
                messages.push(MessageKeys {
                    kind: kind.map(|kind| vec![kind.name.clone()]),
                    regarding: nodes_unless(detour.regarding, self.all)
                        .filter(|_| kind.is_some_and(|kind| kind.has_about)),
                    from,
                    to,
                    delay: Some(delay),
                    jitter,
                });
            }
        }
        let everywhere = Some(candidate.delay)
            .filter(|&delay| delay != Delay::Usual)
            .map(|it| self.delay_keys(it));
        NetworkKeys {
            delay: everywhere.map(|(delay, _)| delay),
            jitter: everywhere.and_then(|(_, jitter)| jitter),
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
