//! The simulator's links.

use pulse_history::{Counted, LinkRecorder, Record};
use pulse_node::codec::Codec;
use pulse_node::{Dice, NodeId, NodeSet, RealTime, Span, wire};
use pulse_scenario::{Link, Links, MessageDelay, PerLink, Plan, Shape, Wire, links_between};

/// A link that only delays, with what it has carried in this phase.
#[derive(Clone, Copy)]
struct Lane {
    least: i64,
    /// How many delays it may give; 1 draws none.
    choices: usize,
    offered: u64,
    delay_ns: Span,
}

pub struct Network<'a> {
    plan: &'a Plan,
    link_recorder: LinkRecorder<'a>,
    counted: Counted,
    /// By sender, then receiver. Empty if some link does more than delay.
    lanes: Vec<Lane>,
    /// If so, it changes no order that a node's copy to itself goes last, which spares a mispredicted branch.
    only_own_is_instant: bool,
    dice: Dice,
    wires: PerLink<Wire>,
    /// Whether the length of a datagram ever matters.
    pub weighs: bool,
    /// The receiver, delay and length of each copy that a flipped bit has spoiled. The sender takes them.
    pub flipped: Vec<(NodeId, Span, usize)>,
    /// The entries under `messages`, each with its kinds by number.
    rules: Vec<(&'a MessageDelay, Vec<usize>)>,
}

/// When a datagram is sent, and its length if that matters.
#[derive(Clone, Copy)]
pub struct Parcel {
    pub sent: RealTime,
    pub length: usize,
}

fn all_links(plan: &Plan) -> impl Iterator<Item = (NodeId, NodeId)> {
    plan.all().iter().flat_map(|from| plan.all().iter().map(move |to| (from, to)))
}

fn lanes(plan: &Plan, links: &Links) -> Vec<Lane> {
    let lane = |link| {
        let shape @ Shape { delay, jitter, .. } = links[link];
        let (least, choices) = ((delay - jitter).0, 2 * jitter.0 as usize + 1);
        let lane = Lane { least, choices, offered: 0, delay_ns: Span::ZERO };
        shape.only_delays().then_some(lane)
    };
    all_links(plan).map(lane).collect::<Option<_>>().unwrap_or_default()
}

fn only_own_is_instant(plan: &Plan, links: &Links) -> bool {
    links_between(plan.all(), plan.all()).all(|link| links[link].shortest() > Span::ZERO)
}

impl<'a> Network<'a> {
    pub fn new(plan: &'a Plan, codec: &mut impl Codec) -> Self {
        let numbered = |rule: &'a MessageDelay| {
            (rule, rule.kinds.iter().filter_map(|name| codec.kind_named(name)).collect())
        };
        Self {
            lanes: lanes(plan, &plan.links),
            only_own_is_instant: only_own_is_instant(plan, &plan.links),
            rules: plan.message_delays.iter().map(numbered).collect(),
            plan,
            link_recorder: LinkRecorder::new(plan),
            counted: Counted::new(plan.n),
            dice: plan.network_dice(),
            wires: PerLink::new(plan.n),
            weighs: plan.ever_has(|shape| shape.is_limited() || shape.flip.0 > 0),
            flipped: Vec::new(),
        }
    }

    /// Calls `arrive` with the receiver and delay of each copy of `message` that gets through.
    #[inline(always)]
    pub fn carry<L: Codec>(
        &mut self,
        codec: &L,
        now: RealTime,
        from: NodeId,
        mut to: NodeSet,
        message: &L::Message,
        mut arrive: impl FnMut(NodeId, Span),
    ) {
        if !self.rules.is_empty() {
            to = self.carry_by_rules(codec, now, from, to, message, &mut arrive);
        }
        let n = self.plan.n;
        let Some(lanes) = self.lanes.get_mut(from.index() * n..(from.index() + 1) * n) else {
            let parcel = self.parcel(codec, now, message);
            return to.iter().for_each(|node| self.cross((from, node), parcel, None, &mut arrive));
        };
        // The same draws as those of `cross`, with less to look up.
        let own = if self.only_own_is_instant { to & NodeSet::only(from) } else { NodeSet::EMPTY };
        for node in (to - own).iter() {
            let lane = &mut lanes[node.index()];
            let drawn = if lane.choices > 1 { self.dice.below(lane.choices) } else { 0 };
            let delay = Span(lane.least + drawn as i64);
            (lane.offered, lane.delay_ns) = (lane.offered + 1, lane.delay_ns + delay);
            arrive(node, delay);
        }
        if !own.is_empty() {
            lanes[from.index()].offered += 1;
            arrive(from, Span::ZERO);
        }
    }

    #[inline(never)]
    fn parcel<L: Codec>(&self, codec: &L, sent: RealTime, message: &L::Message) -> Parcel {
        let length = || wire::lone_datagram_len(codec, message, self.plan.n);
        Parcel { sent, length: if self.weighs { length() } else { 0 } }
    }

    /// Returns the receivers that no entry under `messages` fits.
    #[inline(never)]
    fn carry_by_rules<L: Codec>(
        &mut self,
        codec: &L,
        now: RealTime,
        from: NodeId,
        mut to: NodeSet,
        message: &L::Message,
        arrive: &mut impl FnMut(NodeId, Span),
    ) -> NodeSet {
        let (parts, parcel) = (codec.parts(message), self.parcel(codec, now, message));
        let (kind, about) = (parts.map(|it| it.kind), parts.and_then(|it| codec.subject(&it)));
        for index in (0..self.rules.len()).rev() {
            let (rule, ref kinds) = self.rules[index];
            let fits = rule.from.contains(from)
                && (rule.kinds.is_empty() || kind.is_some_and(|kind| kinds.contains(&kind)))
                && rule.regarding.is_none_or(|nodes| about.is_some_and(|it| nodes.contains(it)));
            if fits {
                let timing = Some((rule.delay, rule.jitter));
                (to & rule.to)
                    .iter()
                    .for_each(|node| self.cross((from, node), parcel, timing, arrive));
                to = to - rule.to;
            }
        }
        to
    }

    /// The same for one link. `timing` takes the place of its delay and jitter.
    #[inline(never)]
    pub fn cross(
        &mut self,
        link @ (_, to): Link,
        Parcel { sent, length }: Parcel,
        timing: Option<(Span, Span)>,
        arrive: &mut dyn FnMut(NodeId, Span),
    ) {
        let mut shape = self.link_recorder.links()[link];
        let counters = if let Some(timing) = timing {
            (shape.delay, shape.jitter) = timing;
            &mut self.counted.timed_by_messages[link]
        } else {
            &mut self.counted.shaped[link]
        };
        let fate = self.wires[link].carry(&shape, sent, length, &mut self.dice);
        counters.count(fate, |copy| match copy.flip {
            Some(_) => self.flipped.push((to, copy.delay, length)),
            None => arrive(to, copy.delay),
        });
    }

    /// Enters the counters so far, and goes on with the faults `active`.
    pub fn reshape(&mut self, active: &[usize], record: &mut Record) {
        self.close_phase(record);
        self.link_recorder.open_phase(active);
        let (plan, links) = (self.plan, self.link_recorder.links());
        (self.counted, self.lanes) = (Counted::new(plan.n), lanes(plan, links));
        self.only_own_is_instant = only_own_is_instant(plan, links);
    }

    pub fn finish(mut self, record: &mut Record) {
        self.close_phase(record);
    }

    fn close_phase(&mut self, record: &mut Record) {
        for (link, lane) in all_links(self.plan).zip(&self.lanes) {
            let counters = &mut self.counted.shaped[link];
            counters.offered += lane.offered;
            counters.delay_ns = counters.delay_ns + lane.delay_ns;
        }
        self.link_recorder.close_phase(&self.counted, record);
    }
}
