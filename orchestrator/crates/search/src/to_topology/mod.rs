//! Writes a candidate as a topology. Every run goes through that, so what is saved replays exactly.

mod adversaries;
mod faults;
mod moves;
mod network;
mod oracle;
mod structure;
mod timed_faults;

use std::collections::BTreeMap;

use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_topology::{Fraction, Named, NetworkKeys, NodeTerm, Nodes, Time, Topology, Unit, listed};
use serde_json::Value;

use crate::candidate::{Candidate, DeadlineOffset, FalseValue, Lie, LieSlots};
use crate::space::SearchSpace;
use crate::space::shape::{MutableField, ValueKind};

/// Writes the keys of one candidate's topology. Each submodule has some of the keys.
struct TopologyWriter<'a> {
    space: &'a SearchSpace,
    candidate: &'a Candidate,
    correct: NodeSet,
    /// The deadline for convergence, in tenths of a cycle from time zero.
    deadline: i64,
}

impl SearchSpace {
    /// The topology that runs `candidate`.
    pub(crate) fn topology(&self, candidate: &Candidate) -> Topology {
        self.topology_around(candidate, self.lengths.deadline)
    }

    /// The topology of `candidate`, with its times and its length counted from another deadline.
    pub(crate) fn topology_around(&self, candidate: &Candidate, deadline: Span) -> Topology {
        let deadline = self.steps(deadline);
        let writer =
            TopologyWriter { space: self, candidate, correct: candidate.correct(), deadline };
        let rates = || by_range(self.all, |node| Fraction(candidate.rates[node.index()]));
        let starts =
            || by_range(writer.correct, |node| writer.time(candidate.starts[node.index()]));
        let offset = |node: NodeId| {
            Time::from(self.given_offsets[node.index()].unwrap_or(candidate.offsets[node.index()]))
        };
        let mut topology = Topology {
            seed: Some(candidate.seed),
            duration: Some(candidate.ends_at.map_or_else(|| writer.duration(), Time::from)),
            starts: (self.start_within != Span::ZERO).then(starts),
            clocks: (self.rho != Ppm::ZERO).then(rates),
            timers: candidate
                .timers
                .map(|(nodes, reading)| by_range(nodes, |_| Time::from(reading))),
            offsets: (self.offset_within != Span::ZERO).then(|| by_range(self.all, offset)),
            network: Some(writer.network()).filter(|keys| *keys != NetworkKeys::default()),
            adversaries: writer.adversaries(),
            corrupt: unless_empty(writer.corruptions()),
            faults: unless_empty(writer.faults()),
            ..self.base.clone()
        };
        if let Some(oracle) = self.oracle {
            topology.set_oracle_rules(oracle, &writer.oracle_rules(oracle));
        }
        topology
    }

    /// A span in tenths of a cycle, rounded up.
    pub(crate) fn steps(&self, span: Span) -> i64 {
        (span.in_units_of(self.cycle) * DeadlineOffset::PER_CYCLE as f64).ceil() as i64
    }
}

/// One entry for each run of neighbours that share a value.
fn by_range<T: Clone + PartialEq>(
    nodes: NodeSet,
    value: impl Fn(NodeId) -> T,
) -> BTreeMap<NodeTerm, T> {
    let values: Vec<(u64, T)> = nodes.iter().map(|node| (node.0.into(), value(node))).collect();
    let runs = values.chunk_by(|a, b| a.0 + 1 == b.0 && a.1 == b.1);
    runs.map(|run| (NodeTerm::Range(run[0].0, run[run.len() - 1].0), run[0].1.clone())).collect()
}

fn in_cycles(steps: i64) -> Time {
    Time::thousandths(steps * 1000 / DeadlineOffset::PER_CYCLE, Unit::Cycles)
}

fn nodes_unless(nodes: NodeSet, default: NodeSet) -> Option<Nodes> {
    (nodes != default).then(|| listed(nodes))
}

fn unless_empty<T>(items: Vec<T>) -> Option<Vec<T>> {
    (!items.is_empty()).then_some(items)
}

impl TopologyWriter<'_> {
    /// A time as a topology writes it: in d, where that is exact and no small fraction.
    fn time(&self, span: Span) -> Time {
        let thousands = i128::from(span.0) * 1000;
        let d = i128::from(self.space.d.0);
        match thousands % d == 0 && !(1..100).contains(&(thousands / d).abs()) {
            true => Time::thousandths((thousands / d) as i64, Unit::D),
            false => span.into(),
        }
    }

    fn time_unless_zero(&self, span: Span) -> Option<Time> {
        (span != Span::ZERO).then(|| self.time(span))
    }

    /// The tenths of a cycle from time zero to `offset`, and at least one.
    fn steps_to(&self, offset: DeadlineOffset) -> i64 {
        (self.deadline + offset.0).max(1)
    }

    fn duration(&self) -> Time {
        let cycles = |count: i64| count * DeadlineOffset::PER_CYCLE;
        let last_change = self.candidate.changes.iter().map(|(at, _)| self.steps_to(*at));
        let unsettled = last_change.chain(self.rejoin_deadlines()).map(|at| at + cycles(1));
        let space = self.space;
        let deadlines = self.restarted_deadlines().chain([self.deadline]);
        let closed = deadlines.map(|deadline| deadline + space.steps(space.lengths.closure));
        let verdict = unsettled.chain(closed).fold(space.steps(space.lengths.least), i64::max);
        in_cycles(verdict + cycles(1) / 2 + cycles(self.candidate.extra_cycles))
    }

    /// The `set` for those of `lies` whose field is among `present`. `truth` names what a field's
    /// true value is called.
    fn set(
        &self,
        lies: LieSlots,
        present: impl Fn(usize) -> bool,
        truth: impl Fn(usize) -> &'static str,
    ) -> Option<Named> {
        let entries = |Lie { field: index, value }| {
            let field = &self.space.shape.fields[index];
            let value = self.value(field, value, truth(index));
            field.paths.iter().map(move |path| (path.clone(), value.clone()))
        };
        let told = lies.into_iter().flatten().filter(|lie| present(lie.field));
        Some(told.flat_map(entries).collect::<Named>()).filter(|set| !set.is_empty())
    }

    fn value(&self, field: &MutableField, value: FalseValue, truth: &str) -> Value {
        match (value, field.value_kind) {
            (FalseValue::Fixed(number) | FalseValue::OffBy(number), ValueKind::Flag) => {
                (number != 0).into()
            }
            (FalseValue::Fixed(number), _) if field.is_real => (number as f64).into(),
            (FalseValue::Fixed(number), _) => number.into(),
            (FalseValue::OffBy(amount), value_kind) => {
                self.sum(truth, amount, value_kind == ValueKind::Time)
            }
        }
    }

    /// A formula such as `old + 1`.
    fn sum(&self, base: &str, amount: i64, is_time: bool) -> Value {
        let sign = if amount < 0 { '-' } else { '+' };
        match amount {
            0 => base.to_owned(),
            _ if is_time => format!("{base} {sign} {}", self.time(Span(amount.abs()))),
            _ => format!("{base} {sign} {}", amount.abs()),
        }
        .into()
    }
}
