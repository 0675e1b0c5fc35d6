//! Agreement on "this general sent Support", and on when.
//! Steps are numbered as in docs/internals/agreement.md.

use pulse_node::{Arrivals, LocalTime, NodeId, NodeSet, Outbox, Span, Stamp, Variable};

use super::rules::Rules;
use super::{Decision, Message, Mutant};

/// What one node knows of the agreement on one general.
///
/// While an instance is open, `readies`, `goes`, `claims` and `echoes` hold only what arrived
/// since `O − 4d`: opening drops the rest. So steps 4 to 6 count entries without reading times.
#[derive(Clone, Debug)]
pub(super) struct Agreement {
    general: NodeId,
    ready_sent: Stamp,
    opened: Stamp,
    go_sent: bool,
    decided: bool,
    echoed: NodeSet,
    vouches: Arrivals,
    readies: Arrivals,
    goes: Arrivals,
    claims: Arrivals,
    /// One table per claimant.
    echoes: Box<[Arrivals]>,
    /// The claimants whose table is in use. The others' count as empty, and need no looking at.
    claimants: NodeSet,
}

/// What every step of the agreement needs.
pub(super) struct StepContext<'a> {
    pub rules: &'a Rules,
    pub now: LocalTime,
    pub out: &'a mut Outbox<Message>,
}

impl StepContext<'_> {
    #[inline]
    fn broadcast(&mut self, message: Message) {
        self.out.send(self.rules.everyone, message);
    }
}

impl Agreement {
    pub(crate) fn new(general: NodeId, n: usize) -> Self {
        Self {
            general,
            ready_sent: Stamp::NEVER,
            opened: Stamp::NEVER,
            go_sent: false,
            decided: false,
            echoed: NodeSet::EMPTY,
            vouches: Arrivals::new(n),
            readies: Arrivals::new(n),
            goes: Arrivals::new(n),
            claims: Arrivals::new(n),
            echoes: vec![Arrivals::new(n); n].into(),
            claimants: NodeSet::EMPTY,
        }
    }

    /// Step 1.
    pub(crate) fn invoke(&self, step: &mut StepContext<'_>) {
        step.broadcast(Message::Vouch(self.general));
    }

    #[inline(always)]
    pub(crate) fn on_vouch(&mut self, from: NodeId, step: &mut StepContext<'_>) {
        self.vouches.record(from, step.now);
        self.send_ready_if_due(step);
    }

    /// A Ready, or else a Go.
    #[inline(always)]
    pub(crate) fn on_vote(
        &mut self,
        from: NodeId,
        is_ready: bool,
        step: &mut StepContext<'_>,
    ) -> Option<Decision> {
        if is_ready { &mut self.readies } else { &mut self.goes }.record(from, step.now);
        let Some(open_for) = self.open_for(step) else { return self.open_if_due(step) };
        self.go_if_due(step);
        self.go_on(open_for, step)
    }

    pub(crate) fn on_claim(
        &mut self,
        from: NodeId,
        step: &mut StepContext<'_>,
    ) -> Option<Decision> {
        self.claims.record(from, step.now);
        self.follow_claim(from, step)
    }

    #[inline]
    pub(crate) fn on_echo(
        &mut self,
        from: NodeId,
        claimant: NodeId,
        step: &mut StepContext<'_>,
    ) -> Option<Decision> {
        let table = self.echoes.get_mut(claimant.index())?;
        if !self.claimants.contains(claimant) {
            self.claimants.insert(claimant);
            table.clear();
        }
        table.record(from, step.now);
        self.follow_claim(claimant, step)
    }

    fn follow_claim(&mut self, claimant: NodeId, step: &mut StepContext<'_>) -> Option<Decision> {
        let Some(open_for) = self.open_for(step) else { return self.open_if_due(step) };
        self.echo_if_due(claimant, step);
        self.go_on(open_for, step)
    }

    #[inline(always)]
    pub(crate) fn handle_timer(&mut self, step: &mut StepContext<'_>) -> Option<Decision> {
        self.send_ready_if_due(step);
        // Steps 4 and 5 only ever come true through a message.
        match self.open_for(step) {
            Some(open_for) => self.go_on(open_for, step),
            None => self.open_if_due(step),
        }
    }

    /// What time alone can bring about in an open instance.
    #[inline(always)]
    fn go_on(&mut self, open_for: Span, step: &mut StepContext<'_>) -> Option<Decision> {
        if open_for >= step.rules.closing_from {
            self.wake_to_reopen(open_for, step);
        }
        self.decide_if_due(open_for, step)
    }

    /// The age of the open instance.
    #[inline(always)]
    fn open_for(&self, step: &StepContext<'_>) -> Option<Span> {
        Some(self.opened.age(step.now)).filter(|&age| age <= step.rules.instance_life)
    }

    /// Erases every time that no step can read any more, and every time in the future.
    #[inline]
    pub(crate) fn forget(&mut self, step: &StepContext<'_>) {
        let now = step.now;
        let rules = step.rules;
        self.vouches.expire(now, rules.instance_life + rules.vouch_history);
        self.ready_sent.expire(now, rules.ready_gap);
        self.opened.expire(now, rules.instance_life);
        let open_for = self.open_for(step).unwrap_or_default();
        self.keep_votes(now, open_for + rules.ready_window);
    }

    #[inline(always)]
    fn keep_votes(&mut self, now: LocalTime, window: Span) {
        self.readies.expire(now, window);
        self.goes.expire(now, window);
        self.claims.expire(now, window);
        for claimant in self.claimants.iter() {
            self.echoes
                .get_mut(claimant.index())
                .into_iter()
                .for_each(|table| table.expire(now, window));
            if self.echoers(claimant).is_empty() {
                self.claimants.remove(claimant);
            }
        }
    }

    #[inline]
    fn echoers(&self, claimant: NodeId) -> NodeSet {
        let table = self.echoes.get(claimant.index()).filter(|_| self.claimants.contains(claimant));
        table.map_or(NodeSet::EMPTY, Arrivals::nodes)
    }

    /// Step 2.
    #[inline(always)]
    fn send_ready_if_due(&mut self, step: &mut StepContext<'_>) {
        let rules = step.rules;
        let since_last = self.ready_sent.age(step.now);
        if since_last >= rules.ready_looms_from && self.vouches.nodes().len() >= rules.vouch_quorum
        {
            self.send_ready_or_wait(since_last, step);
        }
    }

    fn send_ready_or_wait(&mut self, since_last: Span, step: &mut StepContext<'_>) {
        let now = step.now;
        let rules = step.rules;
        let wait = (rules.ready_gap + Span::TICK - since_last).max(Span::ZERO);
        if !self.vouches.reaches(rules.vouch_quorum, now, rules.vouch_window - wait) {
            return;
        }
        if wait > Span::ZERO {
            return step.out.wake_in(wait);
        }
        self.ready_sent = Stamp::at(now);
        step.broadcast(Message::Ready(self.general));
    }

    /// Step 3.
    #[inline(always)]
    fn open_if_due(&mut self, step: &mut StepContext<'_>) -> Option<Decision> {
        let is_due =
            self.readies.reaches(step.rules.open_quorum, step.now, step.rules.ready_window);
        if is_due { self.open(step) } else { None }
    }

    fn open(&mut self, step: &mut StepContext<'_>) -> Option<Decision> {
        self.opened = Stamp::at(step.now);
        self.go_sent = false;
        self.decided = false;
        self.echoed = NodeSet::EMPTY;
        self.keep_votes(step.now, step.rules.ready_window);
        self.go_if_due(step);
        for claimant in ((self.claims.nodes() | self.claimants) & step.rules.everyone).iter() {
            self.echo_if_due(claimant, step);
        }
        self.decide_if_due(Span::ZERO, step)
    }

    /// Step 3 can come true with no message, when an instance closes just after a burst of Ready.
    #[cold]
    fn wake_to_reopen(&self, open_for: Span, step: &mut StepContext<'_>) {
        let left = step.rules.instance_life + Span::TICK - open_for;
        if self.readies.reaches(step.rules.open_quorum, step.now, step.rules.ready_window - left) {
            step.out.wake_in(left);
        }
    }

    /// Step 4.
    #[inline(always)]
    fn go_if_due(&mut self, step: &mut StepContext<'_>) {
        if !self.go_sent
            && (self.readies.nodes().len() >= step.rules.quorum
                || self.goes.nodes().len() >= step.rules.relay_quorum)
        {
            self.go_sent = true;
            step.broadcast(Message::Go(self.general));
        }
    }

    /// Step 5.
    #[inline]
    fn echo_if_due(&mut self, claimant: NodeId, step: &mut StepContext<'_>) {
        let heard = self.claims.nodes().contains(claimant)
            || self.echoers(claimant).len() >= step.rules.one_correct;
        if heard && !self.echoed.contains(claimant) {
            self.echoed.insert(claimant);
            step.broadcast(Message::Echo { general: self.general, claimant });
        }
    }

    /// Steps 6 and 7.
    #[inline(always)]
    fn decide_if_due(&mut self, opened_ago: Span, step: &mut StepContext<'_>) -> Option<Decision> {
        let rules = step.rules;
        if self.decided || self.goes.nodes().len() < rules.decide_quorum {
            return None;
        }
        if opened_ago < rules.decide_from {
            step.out.wake_in(rules.decide_from - opened_ago);
            return None;
        }
        self.decide_if_in_time(opened_ago, step)
    }

    fn decide_if_in_time(
        &mut self,
        opened_ago: Span,
        step: &mut StepContext<'_>,
    ) -> Option<Decision> {
        let rules = step.rules;
        let claims = self
            .claimants
            .iter()
            .filter(|&claimant| self.echoers(claimant).len() >= rules.quorum)
            .count();
        if opened_ago > rules.deadline(claims) {
            return None;
        }
        self.decided = true;
        if opened_ago > rules.claim_after && !rules.has(Mutant::NoClaims) {
            step.broadcast(Message::Claim(self.general));
        }
        let recorded_ago = self.recorded_ago(opened_ago, step);
        Some(Decision { general: self.general, recorded_ago, opened_ago, claims: claims as u8 })
    }

    /// The age of `clamp(u, O − 3d, O) − 2d`, where u is the (f + 1)-th Vouch since `O − 7d`.
    fn recorded_ago(&self, opened_ago: Span, step: &StepContext<'_>) -> Span {
        let now = step.now;
        let rules = step.rules;
        let d = rules.d;
        let recent = self.vouches.within(now, opened_ago + rules.vouch_history);
        let ages = recent.iter().map(|node| self.vouches.age(node, now));
        let f = rules.one_correct - 1;
        match rules.variant.mutant {
            Some(Mutant::RecordAtDecision) => Span::ZERO,
            Some(Mutant::RecordByLatest) => {
                let own = self.vouches.age(rules.id, now);
                let v = nth_largest(ages.map(|age| -age), f).map_or(Span::FOREVER, |age| -age);
                (own + d).min(v + d * 2).clamp(opened_ago + d, opened_ago + d * 9)
            }
            // A Vouch that is still on its way arrives after O, so it would change nothing.
            _ => {
                let u = nth_largest(ages, f).unwrap_or(opened_ago);
                u.clamp(opened_ago, opened_ago + d * 3) + d * 2
            }
        }
    }

    pub(crate) fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        // Taken apart, so that a new variable cannot be forgotten.
        let Self {
            general: _,
            ready_sent,
            opened,
            go_sent,
            decided,
            echoed,
            vouches,
            readies,
            goes,
            claims,
            echoes,
            claimants,
        } = self;
        visit("ready_sent", Variable::Stamp(ready_sent));
        visit("opened", Variable::Stamp(opened));
        visit("go_sent", Variable::Flag(go_sent));
        visit("decided", Variable::Flag(decided));
        visit("echoed", Variable::Nodes(echoed));
        visit("vouches", Variable::Arrivals(vouches));
        visit("readies", Variable::Arrivals(readies));
        visit("goes", Variable::Arrivals(goes));
        visit("claims", Variable::Arrivals(claims));
        visit("claimants", Variable::Nodes(claimants));
        for table in echoes {
            visit("echoes", Variable::Arrivals(table));
        }
    }
}

/// `nth` counts from 0. The loop has no branch on the values, which a sort would mispredict.
fn nth_largest(values: impl Iterator<Item = Span>, nth: usize) -> Option<Span> {
    const NONE: Span = Span(i64::MIN);
    const FEW: usize = 3;
    if nth >= FEW {
        let mut all: Vec<Span> = values.collect();
        return (nth < all.len()).then(|| *all.select_nth_unstable_by(nth, |a, b| b.cmp(a)).1);
    }
    // An array of a fixed length stays in registers.
    let mut largest = [NONE; FEW];
    for mut value in values {
        for kept in &mut largest {
            let smaller = Span(kept.0.min(value.0));
            *kept = Span(kept.0.max(value.0));
            value = smaller;
        }
    }
    Some(largest[nth]).filter(|&value| value != NONE)
}
