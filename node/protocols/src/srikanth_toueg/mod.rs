//! Pulses by relaying rounds, after Srikanth and Toueg, and FastSync. docs/protocol.md has the rules.

use std::fmt;

use pulse_node::{
    Kind, LocalTime, Machine, NodeId, Outbox, Params, Parts, Protocol, Span, UserError, Variable,
    Vocabulary,
};
use serde::{Deserialize, Serialize};

use crate::{BuiltIn, ProtocolOptions, Spec};

/// How many d FastSync lets pass before it repeats its last announcement.
const REPEAT_IN_D: i64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "kebab-case")]
pub enum Choice {
    SrikanthToueg,
    Fastsync,
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[*self as usize])
    }
}

impl BuiltIn for Choice {
    type Node = RoundRelay;

    const NAMES: &[&str] = &["srikanth-toueg", "fastsync"];

    fn choose(options: &ProtocolOptions<'_>) -> Result<Self, UserError> {
        options.refuse_any()?;
        Ok(if options.name == Self::NAMES[0] { Self::SrikanthToueg } else { Self::Fastsync })
    }

    fn bounds(self, &Params { d, cycle, rho, .. }: &Params, _: Span) -> Spec {
        // Faulty nodes can complete one node's quorum, and the others then need two more hops.
        let skew = d * 2;
        let longest = cycle.unstretched(-rho) + skew + d;
        // What was lost comes with the next repeat, and may set off a wave that is out of step.
        let catching_up = match self {
            Self::SrikanthToueg => Span::ZERO,
            Self::Fastsync => (d * REPEAT_IN_D).unstretched(-rho) + skew,
        };
        Spec {
            skew,
            converge_within: catching_up + longest + skew,
            // The checker narrows this by ρ, but the hops take no less time on a fast timer.
            cycle_min: cycle - skew.unstretched(-rho),
            cycle_max: longest,
            rejoin_within: longest * 2,
            self_stabilizing: false,
        }
    }

    fn start(self, params: Params, now: LocalTime) -> RoundRelay {
        RoundRelay {
            params,
            cycle_began: now,
            round: 0,
            announced: 0,
            highest: vec![0; params.n],
            last_repeat: (self == Self::Fastsync).then_some(now),
        }
    }
}

/// The sender wants the pulse of this round.
#[derive(Clone, Copy, Debug)]
pub struct Announce(i64);

impl Vocabulary for Announce {
    const KINDS: &'static [Kind] = &[Kind::new("announce").with_number("round")];

    fn to_parts(&self) -> Parts {
        let mut parts = Parts::new(0);
        parts.numbers[0] = self.0;
        parts
    }

    fn from_parts(parts: Parts) -> Self {
        Self(parts.numbers[0])
    }
}

#[derive(Clone)]
pub struct RoundRelay {
    params: Params,
    cycle_began: LocalTime,
    /// That of the last pulse.
    round: i64,
    announced: i64,
    /// What each node has announced.
    highest: Vec<i64>,
    /// `None` where nothing is repeated.
    last_repeat: Option<LocalTime>,
}

impl RoundRelay {
    fn announce(&mut self, round: i64, out: &mut Outbox<Announce>) {
        if round > self.announced {
            self.announced = round;
            out.send(self.params.everyone(), Announce(round));
        }
    }

    fn repeat(&mut self, now: LocalTime, out: &mut Outbox<Announce>) {
        let Some(last) = &mut self.last_repeat else { return };
        let pause = self.params.d * REPEAT_IN_D;
        if now.since(*last) >= pause {
            *last = now;
            if self.announced > 0 {
                out.send(self.params.everyone(), Announce(self.announced));
            }
        }
        out.wake_in(pause - now.since(*last));
    }

    /// The highest round that so many nodes have announced.
    fn reached_by(&self, nodes: usize) -> i64 {
        let mut rounds = self.highest.clone();
        *rounds.select_nth_unstable(self.params.n - nodes).1
    }
}

impl Machine for RoundRelay {
    type Message = Announce;

    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        Announce(round): Announce,
        out: &mut Outbox<Announce>,
    ) {
        let Params { n, f, cycle, .. } = self.params;
        let Some(highest) = self.highest.get_mut(from.index()) else { return };
        *highest = round.max(*highest);
        self.announce(self.reached_by(f + 1), out);
        let agreed = self.reached_by(n - f);
        if agreed > self.round {
            self.round = agreed;
            self.cycle_began = now;
            out.pulse_with(&[("round", agreed)]);
            out.wake_in(cycle);
        }
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Announce>) {
        self.repeat(now, out);
        match self.params.cycle - now.since(self.cycle_began) {
            left if left > Span::ZERO => out.wake_in(left),
            _ => self.announce(self.round.saturating_add(1), out),
        }
    }
}

impl Protocol for RoundRelay {
    fn clone_for_hunt(&self) -> Option<Self> {
        Some(self.clone())
    }

    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        let Self { params: _, cycle_began, round, announced, highest, last_repeat } = self;
        visit("cycle_began", Variable::Time(cycle_began));
        visit("round", Variable::Counter(round));
        visit("announced", Variable::Counter(announced));
        highest.iter_mut().for_each(|round| visit("highest", Variable::Counter(round)));
        last_repeat.iter_mut().for_each(|time| visit("last_repeat", Variable::Time(time)));
    }
}
