//! The pulse layer: blocks A to G of the paper's figure, whose line numbers the comments cite.

use pulse_node::{
    Arrivals, LocalTime, Machine, NodeId, NodeSet, Outbox, Params, Protocol, Span, Stamp, Variable,
};

use super::agreement::{Agreement, StepContext};
use super::events::{Decision, invocation};
use super::rules::Rules;
use super::{
    AgreementName, Countdown, Message, Mutant, Reset, Separation, Spacing, Variant, run_countdown,
};

/// Daliot and Dolev's AB-Pulse-Synch, over Pulsebed's own agreement or the black box.
#[derive(Clone, Debug)]
pub struct AbPulseSynch {
    rules: Rules,
    /// `cycle_countdown` is `Cycle` less the age of this.
    cycle_began: LocalTime,
    proposers: Arrivals,
    /// `recent_reset` as line B1 reads it.
    blocked: Arrivals,
    /// `recent_reset` as line D3 reads it.
    backed: Arrivals,
    last_support: Stamp,
    /// Supports that may yet become credible, and the proposers that each named.
    pending: Arrivals,
    named: Box<[NodeSet]>,
    /// Line D2, per general.
    invoked: Arrivals,
    /// `latest_support`; unset stands for a cycle ago (G4).
    latest: Stamp,
    /// The last pulse, or with the repair the recording time behind it.
    last_pulse: Stamp,
    /// The last pulse itself. Only `countdown: capped` has it.
    pulsed: Option<Stamp>,
    /// By general; none over the black box.
    agreements: Box<[Agreement]>,
    /// When old and future times were last erased.
    swept: Stamp,
}

impl AbPulseSynch {
    /// A node with clean memory, at the start of a cycle.
    pub fn new(params: Params, variant: Variant, now: LocalTime) -> Self {
        let n = params.n;
        let is_own = variant.agreement == AgreementName::Own;
        let generals = if is_own { params.everyone() } else { NodeSet::EMPTY };
        Self {
            rules: Rules::new(params, variant),
            cycle_began: now,
            proposers: Arrivals::new(n),
            blocked: Arrivals::new(n),
            backed: Arrivals::new(n),
            last_support: Stamp::NEVER,
            pending: Arrivals::new(n),
            named: vec![NodeSet::EMPTY; n].into(),
            invoked: Arrivals::new(n),
            latest: Stamp::NEVER,
            last_pulse: Stamp::NEVER,
            pulsed: (variant.countdown == Countdown::Capped).then_some(Stamp::NEVER),
            swept: Stamp::NEVER,
            agreements: generals.iter().map(|general| Agreement::new(general, n)).collect(),
        }
    }

    /// A Claim of `from`, or with a `claimant` an Echo.
    #[inline(never)]
    fn on_claim_or_echo(
        &mut self,
        now: LocalTime,
        from: NodeId,
        general: NodeId,
        claimant: Option<NodeId>,
        out: &mut Outbox<Message>,
    ) {
        let step = &mut StepContext { rules: &self.rules, now, out };
        let decision =
            self.agreements.get_mut(general.index()).and_then(|agreement| match claimant {
                Some(claimant) => agreement.on_echo(from, claimant, step),
                None => agreement.on_claim(from, step),
            });
        if let Some(decision) = decision {
            self.on_decision(now, decision, out);
        }
    }

    /// Block B.
    #[inline(never)]
    fn on_propose(&mut self, now: LocalTime, from: NodeId, out: &mut Outbox<Message>) {
        let blocked_for = self.blocked.age(from, now);
        if blocked_for > self.rules.reset_life {
            self.proposers.record(from, now); // B2, G1
            self.support_if_due(now, out);
        } else if self.rules.variant.reset == Reset::Backed {
            // Its Reset overtook this Propose, which backs the Reset all the same.
            self.backed.record(from, now - blocked_for);
        }
    }

    /// Block C.
    #[inline]
    fn support_if_due(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        let rules = &self.rules;
        if self.proposers.nodes().len() < rules.support_quorum {
            return;
        }
        let proposers = self.proposers.within(now, rules.memory);
        if !proposers.contains(rules.id) || proposers.len() < rules.support_quorum {
            return; // C1
        }
        let since_last = self.last_support.age(now);
        if since_last > rules.support_gap {
            self.last_support = Stamp::at(now);
            out.send(rules.everyone, Message::Support(proposers)); // C3
        }
        out.wake_in(rules.support_gap + Span::TICK - self.last_support.age(now)); // C2
    }

    /// Block D, on reception.
    #[inline]
    fn on_support(&mut self, now: LocalTime, from: NodeId, named: NodeSet) {
        if let Some(slot) = self.named.get_mut(from.index())
            && self.invoked.age(from, now) > self.rules.invoke_gap
        {
            *slot = named;
            self.pending.record(from, now);
        }
    }

    /// Block D, whenever a Support arrives or the sets of line D3 grow.
    #[inline]
    fn invoke_credible(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        if !self.pending.nodes().is_empty() {
            self.examine_pending(now, out);
        }
    }

    #[inline(never)]
    fn examine_pending(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        let rules = &self.rules;
        self.pending.expire(now, rules.d);
        let backers =
            self.proposers.within(now, rules.memory) | self.backed.within(now, rules.reset_life);
        for general in self.pending.nodes().iter() {
            if self.invoked.age(general, now) > rules.invoke_gap // D2
                && (backers & self.named[general.index()]).len() >= rules.credible_quorum
            {
                self.pending.remove(general);
                self.invoked.record(general, now);
                out.events.push(invocation(general)); // D4, for the black box
                if let Some(agreement) = self.agreements.get(general.index()) {
                    agreement.invoke(&mut StepContext { rules, now, out });
                }
            }
        }
    }

    /// Block E.
    pub(super) fn on_decision(
        &mut self,
        now: LocalTime,
        decision: Decision,
        out: &mut Outbox<Message>,
    ) {
        out.events.push(decision.into());
        // D2's "or decide".
        let decided_ago = match (self.rules.variant.spacing, self.rules.variant.agreement) {
            (Spacing::Recorded, _) => decision.recorded_ago,
            // Ours may decide d later than the paper's.
            (Spacing::Printed, AgreementName::Own) => decision.opened_ago,
            (Spacing::Printed, AgreementName::Ideal) => Span::ZERO,
        };
        if decided_ago < self.invoked.age(decision.general, now) {
            self.invoked.record(decision.general, now - decided_ago);
        }
        if decision.recorded_ago > self.latest.age(now).min(self.rules.cycle) {
            return; // E2
        }
        let recorded = now - decision.recorded_ago;
        self.latest = Stamp::at(recorded); // E3
        let pulse_time = match self.rules.variant.separation {
            Separation::Recorded => recorded,
            Separation::Printed => now,
        };
        self.last_pulse.expire(now, self.rules.memory);
        if self.last_pulse.age(now) - now.since(pulse_time) > self.rules.pulse_gap {
            self.last_pulse = Stamp::at(pulse_time);
            self.pulsed = self.pulsed.and(Some(Stamp::at(now)));
            out.pulse(); // E4, E5
        }
        let elapsed = decision.recorded_ago + self.head_start(now, decision.recorded_ago);
        self.cycle_began = now - elapsed; // E6
        out.wake_in(self.rules.cycle - elapsed);
        if !self.rules.has(Mutant::NoReset) {
            out.send(self.rules.everyone, Message::Reset); // E7
            match self.rules.variant.reset {
                // Else it is in neither set until its Reset returns, and refuses a correct Support.
                Reset::Backed => self.on_reset(now, self.rules.id),
                Reset::Add | Reset::Move => self.proposers.remove(self.rules.id),
            }
        }
    }

    /// How much the cap takes off the countdown. A wave's last recording time may lie 6d after its
    /// first pulse, and the next wave may take 5d: two more than `cycle_max` has room for.
    fn head_start(&self, now: LocalTime, recorded_ago: Span) -> Span {
        let d = self.rules.d;
        let since_pulse = self.pulsed.map(|pulse| pulse.age(now));
        since_pulse.map_or(Span::ZERO, |age| (age - recorded_ago - d).clamp(Span::ZERO, d * 2))
    }

    /// Block F.
    #[inline(always)]
    fn on_reset(&mut self, now: LocalTime, from: NodeId) {
        let proposed = self.proposers.age(from, now) <= self.rules.memory;
        self.proposers.remove(from);
        let (blocks, backs) = match self.rules.variant.reset {
            Reset::Backed => (true, proposed),
            Reset::Add => (true, true),
            Reset::Move => (proposed, proposed),
        };
        if blocks {
            self.blocked.record(from, now);
        }
        if backs {
            self.backed.record(from, now);
        }
    }

    /// Lines G2, G4 and G5.
    fn forget(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        let rules = &self.rules;
        // A wave has a wake-up for each general, and one sweep in d is enough: a time that comes
        // alive within d is no worse than a spurious message in flight.
        let since_sweep = self.swept.age(now);
        if since_sweep < rules.d {
            return out.wake_in(rules.d - since_sweep);
        }
        self.swept = Stamp::at(now);
        self.blocked.expire(now, rules.reset_life);
        self.backed.expire(now, rules.reset_life);
        self.latest.expire(now, rules.cycle);
        self.proposers.expire(now, rules.memory);
        self.last_support.expire(now, rules.memory);
        self.last_pulse.expire(now, rules.memory);
        self.pulsed.iter_mut().for_each(|pulse| pulse.expire(now, rules.memory));
        self.invoked.expire(now, rules.memory);
        self.pending.expire(now, rules.d);
        self.agreements
            .iter_mut()
            .for_each(|agreement| agreement.forget(&StepContext { rules, now, out }));
    }
}

impl Machine for AbPulseSynch {
    type Message = Message;

    #[inline(always)]
    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: Message,
        out: &mut Outbox<Message>,
    ) {
        // This is the simulator's inner loop. No arm passes the whole message on, since it would then
        // be copied before its kind is read.
        let step = &mut StepContext { rules: &self.rules, now, out };
        match message {
            Message::Ready(general) | Message::Go(general) => {
                let Some(agreement) = self.agreements.get_mut(general.index()) else { return };
                let is_ready = matches!(message, Message::Ready(_));
                if let Some(decision) = agreement.on_vote(from, is_ready, step) {
                    self.on_decision(now, decision, out);
                }
                return;
            }
            Message::Vouch(general) => {
                let Some(agreement) = self.agreements.get_mut(general.index()) else { return };
                return agreement.on_vouch(from, step);
            }
            Message::Claim(general) => return self.on_claim_or_echo(now, from, general, None, out),
            Message::Echo { general, claimant } => {
                return self.on_claim_or_echo(now, from, general, Some(claimant), out);
            }
            Message::Reset => self.on_reset(now, from),
            Message::Propose => self.on_propose(now, from, out),
            Message::Support(named) => self.on_support(now, from, named),
        }
        self.invoke_credible(now, out);
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        self.forget(now, out);
        for general in 0..self.agreements.len() {
            let step = &mut StepContext { rules: &self.rules, now, out };
            if let Some(decision) = self.agreements[general].handle_timer(step) {
                self.on_decision(now, decision, out);
            }
        }
        if run_countdown(&mut self.cycle_began, now, self.rules.cycle, out) {
            out.send(self.rules.everyone, Message::Propose); // A3
        }
        self.support_if_due(now, out);
        self.invoke_credible(now, out);
    }
}

impl Protocol for AbPulseSynch {
    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        // Taken apart, so that a new variable cannot be forgotten.
        let Self {
            rules: _,
            cycle_began,
            proposers,
            blocked,
            backed,
            last_support,
            pending,
            named,
            invoked,
            latest,
            last_pulse,
            pulsed,
            agreements,
            swept,
        } = self;
        visit("cycle_began", Variable::Time(cycle_began));
        visit("proposers", Variable::Arrivals(proposers));
        visit("blocked", Variable::Arrivals(blocked));
        visit("backed", Variable::Arrivals(backed));
        visit("last_support", Variable::Stamp(last_support));
        visit("pending", Variable::Arrivals(pending));
        for named in named {
            visit("named", Variable::Nodes(named));
        }
        visit("invoked", Variable::Arrivals(invoked));
        visit("latest", Variable::Stamp(latest));
        visit("last_pulse", Variable::Stamp(last_pulse));
        if let Some(pulsed) = pulsed {
            visit("pulsed", Variable::Stamp(pulsed));
        }
        visit("swept", Variable::Stamp(swept));
        for agreement in agreements {
            agreement.visit_state(visit);
        }
    }
}
