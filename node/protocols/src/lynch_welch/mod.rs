//! The fault-tolerant midpoint, after Lundelius Welch and Lynch. docs/protocol.md has the rules.

mod bounds;

use std::fmt;

use pulse_node::{
    Arrivals, Kind, LocalTime, Machine, NodeId, NodeSet, Outbox, Params, Parts, Protocol, Span,
    UserError, Variable, Vocabulary,
};
use serde::{Deserialize, Serialize};

use crate::{BuiltIn, ProtocolOptions, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "kebab-case")]
pub enum Choice {
    LynchWelch,
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[0])
    }
}

impl BuiltIn for Choice {
    type Node = Midpoint;

    const NAMES: &[&str] = &["lynch-welch"];

    fn choose(options: &ProtocolOptions<'_>) -> Result<Self, UserError> {
        options.refuse_any().map(|()| Self::LynchWelch)
    }

    fn bounds(self, params: &Params, start_within: Span) -> Spec {
        bounds::of(params, start_within)
    }

    fn start(self, params: Params, now: LocalTime) -> Midpoint {
        let arrivals = Arrivals::new(params.n);
        Midpoint { params, round: 1, cycle_began: now, has_pulsed: false, arrivals }
    }
}

/// The sender has just given the pulse of this round.
#[derive(Clone, Copy, Debug)]
pub struct Tick {
    round: i64,
}

impl Vocabulary for Tick {
    const KINDS: &'static [Kind] = &[Kind::new("tick").with_number("round")];

    fn to_parts(&self) -> Parts {
        let mut parts = Parts::new(0);
        parts.numbers[0] = self.round;
        parts
    }

    fn from_parts(parts: Parts) -> Self {
        Self { round: parts.numbers[0] }
    }
}

#[derive(Clone)]
pub struct Midpoint {
    params: Params,
    /// The round that is open: from half a cycle before its pulse to half a cycle after.
    round: i64,
    /// One cycle before that pulse.
    cycle_began: LocalTime,
    has_pulsed: bool,
    /// Each peer's first tick of the round.
    arrivals: Arrivals,
}

impl Midpoint {
    fn pulse_time(&self) -> LocalTime {
        self.cycle_began + self.params.cycle
    }

    /// How much later the next pulse should come. A clock that was not heard counts as the latest.
    fn correction(&self, now: LocalTime) -> Span {
        let Params { id, n, f, d, d_min, cycle, .. } = self.params;
        let since_on_time = (self.pulse_time() + (d_min + d) / 2).until(now);
        let peers = (self.arrivals.nodes() & self.params.everyone()) - NodeSet::only(id);
        let heard = peers.iter().map(|peer| since_on_time - self.arrivals.age(peer, now));
        let mut readings: Vec<Span> = heard.chain([Span::ZERO]).collect();
        readings.sort_unstable();
        let midpoint = readings.get(n - f - 1).map(|&high| (readings[f] + high) / 2);
        midpoint.unwrap_or_default().clamp(-cycle / 2, cycle / 2)
    }
}

impl Machine for Midpoint {
    type Message = Tick;

    fn handle_message(&mut self, now: LocalTime, from: NodeId, tick: Tick, _: &mut Outbox<Tick>) {
        if tick.round == self.round && !self.arrivals.nodes().contains(from) {
            self.arrivals.record(from, now);
        }
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Tick>) {
        let cycle = self.params.cycle;
        let past_its_end = (self.pulse_time() + cycle / 2).until(now);
        if past_its_end >= Span::ZERO {
            // A node that was held up skips the rounds that it slept through.
            let rounds = 1 + past_its_end.0 / cycle.0;
            self.cycle_began = self.cycle_began + cycle * rounds + self.correction(now);
            self.round = self.round.wrapping_add(rounds);
            self.has_pulsed = false;
            self.arrivals.clear();
        }
        if !self.has_pulsed && now.until(self.pulse_time()) <= Span::ZERO {
            self.has_pulsed = true;
            out.pulse_with(&[("round", self.round)]);
            let peers = self.params.everyone() - NodeSet::only(self.params.id);
            out.send(peers, Tick { round: self.round });
        }
        let next = self.pulse_time() + if self.has_pulsed { cycle / 2 } else { Span::ZERO };
        out.wake_in(now.until(next));
    }
}

impl Protocol for Midpoint {
    fn clone_for_hunt(&self) -> Option<Self> {
        Some(self.clone())
    }

    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        let Self { params: _, round, cycle_began, has_pulsed, arrivals } = self;
        visit("round", Variable::Counter(round));
        visit("cycle_began", Variable::Time(cycle_began));
        visit("has_pulsed", Variable::Flag(has_pulsed));
        visit("arrivals", Variable::Arrivals(arrivals));
    }
}
