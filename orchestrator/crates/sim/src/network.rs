//! The simulator's links.

use pulse_history::{Counted, LinkRecorder, Record};
use pulse_node::codec::Codec;
use pulse_node::{Dice, NodeId, NodeSet, RealTime, Span, wire};
use pulse_scenario::{Draw, Draws, Fate, Link, Links, MessageDelay, PerLink, Plan, Shape, Wire};
use pulse_topology::Ties;

use crate::cuts::ActiveCuts;
use crate::observer::{Crossing, Observer};

/// A link that only delays, with what it has carried in this phase.
#[derive(Clone, Copy)]
struct DelayOnlyLink {
    least_ns: i64,
    /// How many delays it may give; 1 draws none.
    choices: usize,
    offered: u64,
    delay_ns: Span,
}

/// Decides the fate of each datagram, and counts them for the record. A *phase* is the time between
/// two changes of the links' shapes.
#[derive(Clone)]
pub(crate) struct Network<'a> {
    plan: &'a Plan,
    link_recorder: LinkRecorder<'a>,
    counted: Counted,
    /// By sender, then receiver. Empty if some link does more than delay.
    delay_only: Vec<DelayOnlyLink>,
    /// Whether only a node's link to itself has no delay. Its own copy can then be queued last
    /// without changing the order of events, which spares a mispredicted branch.
    only_own_is_instant: bool,
    dice: Dice,
    wires: PerLink<Wire>,
    /// For each link that holds in this phase: when it lets go. `None` until one does.
    releases: Option<PerLink<RealTime>>,
    /// Whether the length of a datagram ever matters.
    pub length_matters: bool,
    /// The receiver, delay and length of each copy that a flipped bit has spoiled. The caller takes them.
    pub flipped: Vec<(NodeId, Span, usize)>,
    /// The entries under `messages`, each with its kinds by number.
    rules: Vec<(&'a MessageDelay, Vec<usize>)>,
    cuts: ActiveCuts<'a>,
}

/// What a copy of a run needs of its network. The plan gives the rest.
pub(crate) struct SavedNetwork {
    active: Vec<usize>,
    dice: Dice,
    wires: PerLink<Wire>,
}

/// When a datagram is sent, and its length if that matters.
#[derive(Clone, Copy)]
pub(crate) struct Transmission {
    pub sent: RealTime,
    pub length: usize,
    /// As in [`Crossing`], if the run is traced.
    pub kind: Option<(usize, Option<NodeId>)>,
}

/// The network's dice, with an observer that may put other bits in the place of theirs.
struct ObservedDice<'a, O> {
    dice: &'a mut Dice,
    observer: &'a mut O,
    crossing: Crossing,
}

impl<O: Observer> Draws for ObservedDice<'_, O> {
    #[inline]
    fn bits(&mut self, draw: Draw) -> u64 {
        self.observer.draw(self.crossing, draw, Dice::bits(self.dice))
    }
}

/// A message on its way into the network.
pub(crate) struct Outgoing<'a, C: Codec> {
    pub codec: &'a C,
    pub now: RealTime,
    pub from: NodeId,
    pub message: &'a C::Message,
}

fn all_links(plan: &Plan) -> impl Iterator<Item = (NodeId, NodeId)> {
    plan.all().iter().flat_map(|from| plan.all().iter().map(move |to| (from, to)))
}

/// Every link, if each only delays, and otherwise none.
fn delay_only_links(plan: &Plan, links: &Links) -> Vec<DelayOnlyLink> {
    let delays = |link| {
        let shape @ Shape { delay, jitter, .. } = links[link];
        let least_ns = (delay - jitter).0;
        let choices = 2 * jitter.0 as usize + 1;
        let delays = DelayOnlyLink { least_ns, choices, offered: 0, delay_ns: Span::ZERO };
        // Only `cross` notes when a datagram was late.
        let is_watched = !plan.faults.is_empty() && shape.harms_by_chance(plan.d);
        (shape.only_delays() && !is_watched).then_some(delays)
    };
    all_links(plan).map(delays).collect::<Option<_>>().unwrap_or_default()
}

fn only_own_is_instant(plan: &Plan, links: &Links) -> bool {
    plan.links_among(plan.all()).all(|link| links[link].shortest() > Span::ZERO)
}

/// Puts off the copies of a datagram until their link lets go. Returns how many that made later.
#[cold]
fn hold(fate: &mut Fate, sent: RealTime, wire: &mut Wire, release: RealTime, ties: Ties) -> u64 {
    let Fate::Delivered { first, duplicate, .. } = fate else { return 0 };
    let mut held = 0;
    for copy in std::iter::once(first).chain(duplicate) {
        let due = sent + copy.delay;
        held += u64::from(due < release);
        let arrival = wire.release(due, release);
        copy.delay = arrival - sent;
        // Within one instant, the queue would reverse their order.
        if ties == Ties::NewestFirst {
            wire.release(due, arrival + Span::TICK);
        }
    }
    held
}

impl<'a> Network<'a> {
    pub(crate) fn new(plan: &'a Plan, codec: &mut impl Codec) -> Self {
        let numbered = |rule: &'a MessageDelay| {
            (rule, rule.kinds.iter().filter_map(|name| codec.kind_named(name)).collect())
        };
        Self {
            delay_only: delay_only_links(plan, &plan.links),
            only_own_is_instant: only_own_is_instant(plan, &plan.links),
            rules: plan.message_delays.iter().map(numbered).collect(),
            plan,
            link_recorder: LinkRecorder::new(plan),
            counted: Counted::new(plan.n),
            dice: plan.network_dice(),
            wires: PerLink::new(plan.n),
            releases: None,
            length_matters: plan.ever_has(|shape| shape.is_limited() || shape.flip.0 > 0),
            flipped: Vec::new(),
            cuts: ActiveCuts::default(),
        }
    }

    /// Calls `arrive` with the receiver and delay of each copy of `message` that gets through.
    #[inline(always)]
    pub(crate) fn carry<C: Codec, O: Observer>(
        &mut self,
        outgoing: Outgoing<'_, C>,
        mut to: NodeSet,
        observer: &mut O,
        mut arrive: impl FnMut(NodeId, Span),
    ) {
        let from = outgoing.from;
        if !self.cuts.is_empty() {
            to = self.carry_under_cuts(&outgoing, to, observer, &mut arrive);
        }
        if !self.rules.is_empty() {
            to = self.carry_by_rules(&outgoing, to, observer, &mut arrive);
        }
        if !O::TRACES && !self.delay_only.is_empty() {
            return self.draw_delays(from, to, arrive);
        }
        let transmission = self.transmission(&outgoing, O::TRACES);
        to.iter()
            .for_each(|node| self.cross((from, node), transmission, None, observer, &mut arrive));
    }

    /// Whether each message only gets a delay, which depends on its link alone.
    #[inline]
    pub(crate) fn only_delays(&self) -> bool {
        !self.delay_only.is_empty() && self.cuts.is_empty() && self.rules.is_empty()
    }

    /// As [`Self::carry`], where links only delay. It makes the draws of `cross`, with less to look up.
    #[inline(always)]
    pub(crate) fn draw_delays(
        &mut self,
        from: NodeId,
        to: NodeSet,
        mut arrive: impl FnMut(NodeId, Span),
    ) {
        let n = self.plan.n;
        let delay_only = &mut self.delay_only[from.index() * n..][..n];
        let own = if self.only_own_is_instant { to & NodeSet::only(from) } else { NodeSet::EMPTY };
        for node in (to - own).iter() {
            let delays = &mut delay_only[node.index()];
            let drawn =
                if delays.choices > 1 { Dice::below(&mut self.dice, delays.choices) } else { 0 };
            let delay = Span(delays.least_ns + drawn as i64);
            delays.offered += 1;
            delays.delay_ns = delays.delay_ns + delay;
            arrive(node, delay);
        }
        if !own.is_empty() {
            delay_only[from.index()].offered += 1;
            arrive(from, Span::ZERO);
        }
    }

    #[inline(never)]
    fn transmission<C: Codec>(&self, outgoing: &Outgoing<'_, C>, is_traced: bool) -> Transmission {
        let Outgoing { codec, now, message, .. } = *outgoing;
        let length = || wire::lone_datagram_len(codec, message, self.plan.n);
        let parts = is_traced.then(|| codec.parts(message)).flatten();
        Transmission {
            sent: now,
            length: if self.length_matters { length() } else { 0 },
            kind: parts.map(|parts| (parts.kind, codec.subject(&parts))),
        }
    }

    /// Applies the faults `cut`, and returns the receivers that none of them fits. Each copy crosses
    /// its link first, so that a cut gets no credit for what the link would have lost.
    #[cold]
    #[inline(never)]
    fn carry_under_cuts<C: Codec, O: Observer>(
        &mut self,
        outgoing: &Outgoing<'_, C>,
        mut to: NodeSet,
        observer: &mut O,
        arrive: &mut dyn FnMut(NodeId, Span),
    ) -> NodeSet {
        let message = outgoing.codec.to_value(outgoing.message);
        for node in to.iter() {
            let link = (outgoing.from, node);
            let Some(fate) = self.cuts.fate(link, &message) else { continue };
            to.remove(node);
            let mut delays = Vec::new();
            let mut crossed = |_, delay| delays.push(delay);
            if !self
                .carry_by_rules(outgoing, NodeSet::only(node), observer, &mut crossed)
                .is_empty()
            {
                let transmission = self.transmission(outgoing, O::TRACES);
                self.cross(link, transmission, None, observer, &mut crossed);
            }
            let left = delays
                .into_iter()
                .filter_map(|delay| self.cuts.apply(fate, link, outgoing.now, delay));
            left.for_each(|delay| arrive(node, delay));
        }
        to
    }

    /// Applies the entries under `messages`, and returns the receivers that none of them fits.
    #[inline(never)]
    fn carry_by_rules<C: Codec, O: Observer>(
        &mut self,
        outgoing: &Outgoing<'_, C>,
        mut to: NodeSet,
        observer: &mut O,
        arrive: &mut impl FnMut(NodeId, Span),
    ) -> NodeSet {
        let Outgoing { codec, from, message, .. } = *outgoing;
        let parts = codec.parts(message);
        let transmission = self.transmission(outgoing, O::TRACES);
        let kind = parts.map(|parts| parts.kind);
        let about = parts.and_then(|parts| codec.subject(&parts));
        for index in (0..self.rules.len()).rev() {
            let (rule, ref kinds) = self.rules[index];
            let fits = rule.from.contains(from)
                && (rule.kinds.is_empty() || kind.is_some_and(|kind| kinds.contains(&kind)))
                && rule
                    .regarding
                    .is_none_or(|nodes| about.is_some_and(|node| nodes.contains(node)));
            if fits {
                let timing = Some((rule.delay, rule.jitter));
                (to & rule.to).iter().for_each(|node| {
                    self.cross((from, node), transmission, timing, observer, arrive)
                });
                to = to - rule.to;
            }
        }
        to
    }

    /// As [`Self::carry`], for one link. `timing` takes the place of its delay and jitter.
    #[inline(never)]
    pub(crate) fn cross(
        &mut self,
        link @ (_, to): Link,
        Transmission { sent, length, kind }: Transmission,
        timing: Option<(Span, Span)>,
        observer: &mut impl Observer,
        arrive: &mut dyn FnMut(NodeId, Span),
    ) {
        let mut shape = self.link_recorder.links()[link];
        let counters = if let Some(timing) = timing {
            (shape.delay, shape.jitter) = timing;
            &mut self.counted.timed_by_messages[link]
        } else {
            &mut self.counted.shaped[link]
        };
        let crossing = Crossing { link, sent, kind };
        let dice = &mut ObservedDice { dice: &mut self.dice, observer, crossing };
        let wire = &mut self.wires[link];
        let mut fate = wire.carry(&shape, sent, length, dice);
        if let Some(releases) = self.releases.as_ref().filter(|_| shape.hold) {
            counters.held += hold(&mut fate, sent, wire, releases[link], self.plan.ties);
        }
        counters.harms.note(fate, sent, self.plan.d);
        counters.count(fate, |copy| match copy.flip {
            Some(_) => self.flipped.push((to, copy.delay, length)),
            None => arrive(to, copy.delay),
        });
    }

    /// Records the counters so far, and opens a phase with the faults `active`.
    pub(crate) fn reshape(&mut self, active: &[usize], record: &mut Record) {
        self.close_phase(record);
        self.open_phase(active);
    }

    /// `record` is the copy's own, and gets the counters so far.
    pub(crate) fn save(&self, record: &mut Record) -> SavedNetwork {
        self.clone().close_phase(record);
        let active = self.link_recorder.active().to_vec();
        SavedNetwork { active, dice: self.dice.clone(), wires: self.wires.clone() }
    }

    /// Makes a new network go on from a saved one, after so many steps of the timeline.
    pub(crate) fn restore(&mut self, saved: &SavedNetwork, steps_done: usize) {
        self.dice = saved.dice.clone();
        self.wires = saved.wires.clone();
        if steps_done > 0 {
            self.link_recorder.skip_steps(steps_done);
            self.open_phase(&saved.active);
        }
    }

    fn open_phase(&mut self, active: &[usize]) {
        self.link_recorder.open_phase(active);
        let plan = self.plan;
        let links = self.link_recorder.links();
        self.counted = Counted::new(plan.n);
        self.cuts = ActiveCuts::new(plan, active);
        self.delay_only = delay_only_links(plan, links);
        self.only_own_is_instant = only_own_is_instant(plan, links);
        if !self.link_recorder.steps().is_empty() {
            self.plan_releases();
        }
    }

    /// The plan says when each hold ends, so a held datagram waits in the queue like any other.
    fn plan_releases(&mut self) {
        let plan = self.plan;
        let releases = self.releases.get_or_insert_with(|| PerLink::new(plan.n));
        for link in plan.links_among(plan.all()) {
            let shape = self.link_recorder.links()[link];
            if shape.hold {
                let release = plan.release(link, self.link_recorder.steps());
                let at = release.map_or(plan.duration, |release| release.at);
                releases[link] = RealTime(0) + plan.start_within + at;
            } else if !shape.keeps_held() {
                self.wires[link].empty();
            }
        }
    }

    pub(crate) fn finish(mut self, record: &mut Record) {
        self.close_phase(record);
    }

    fn close_phase(&mut self, record: &mut Record) {
        for (link, delays) in all_links(self.plan).zip(&self.delay_only) {
            let counters = &mut self.counted.shaped[link];
            counters.offered += delays.offered;
            counters.delay_ns = counters.delay_ns + delays.delay_ns;
        }
        self.link_recorder.close_phase(&self.counted, record);
        self.cuts.close_phase(record);
    }
}
