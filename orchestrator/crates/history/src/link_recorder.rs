//! Credits what the shaper counted to the faults that made a difference to it.

use std::sync::Arc;

use pulse_node::{Interval, NodeSet, Ppm, RealTime, Span};
use pulse_scenario::{
    Fault, FaultKind, FaultStep, HEADER_BYTES, Link, Links, PerLink, Plan, Shape,
};

use super::{Counters, Expected, Harm, QueueDelay, Record, Shaper};

/// What the shaper counted in one phase.
#[derive(Clone)]
pub struct Counted {
    pub shaped: PerLink<Counters>,
    /// In the simulator: the datagrams whose delay `messages` chose, and not their link.
    pub timed_by_messages: PerLink<Counters>,
}

impl Counted {
    pub fn new(n: usize) -> Self {
        Self { shaped: PerLink::new(n), timed_by_messages: PerLink::new(n) }
    }
}

/// Follows the links' shapes through a run. A *phase* is the time between two changes of them.
#[derive(Clone)]
pub struct LinkRecorder<'a> {
    plan: &'a Plan,
    active: Vec<usize>,
    links: Links,
    /// The plan's timeline, if some fault holds links. Only that depends on what comes later.
    steps: Option<Arc<[FaultStep<'a>]>>,
    /// The step that began this phase.
    position: usize,
}

impl<'a> LinkRecorder<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let steps = plan.faults.iter().any(Fault::holds_links).then(|| plan.timeline().into());
        Self { plan, active: Vec::new(), links: plan.links.clone(), steps, position: 0 }
    }

    /// Goes on under a plan that differs only in faults that have not begun.
    pub fn follow(&mut self, plan: &'a Plan) {
        self.plan = plan;
        self.steps = self.steps.take().map(|_| plan.timeline().into());
    }

    /// The shapes that the plan calls for now.
    #[inline]
    pub fn links(&self) -> &Links {
        &self.links
    }

    /// Starts the phase in which the faults `active` hold. The last must be closed first.
    pub fn open_phase(&mut self, active: &[usize]) {
        self.active = active.to_vec();
        self.links = self.plan.links_under(active);
        self.position += self.steps().iter().take_while(|step| step.active != active).count();
    }

    /// The faults that hold in this phase.
    pub fn active(&self) -> &[usize] {
        &self.active
    }

    /// Prepares a new recorder to open a phase in the middle of a run, after so many steps of the timeline.
    pub fn skip_steps(&mut self, done: usize) {
        self.position = done.saturating_sub(1);
    }

    /// The timeline from this phase on, if some fault holds links.
    pub fn steps(&self) -> &[FaultStep<'a>] {
        self.steps.as_ref().map_or(&[], |steps| &steps[self.position..])
    }

    /// Records what the shaper counted since the phase began.
    pub fn close_phase(&self, counted: &Counted, record: &mut Record) {
        let plan = self.plan;
        record.network.add(self.sum(counted, plan.all(), plan.all()));
        self.record_queue_delays(counted, record);
        self.record_harms(counted, record);
        if self.active.is_empty() && record.watch.is_none() {
            return;
        }
        let correct = plan.correct_under(&self.active);
        if let Some(watch) = &mut record.watch {
            self.add_expected(counted, record.shaper, &mut watch.expected_ppm);
            for node in plan.adversaries.iter() {
                let delivered = self.sum(counted, NodeSet::only(node), correct).delivered();
                *watch.from_adversaries.entry(node).or_default() += delivered;
            }
        }
        for &index in &self.active {
            let held = || plan.held_by(index, &self.active);
            let fault = &plan.faults[index];
            let credit = match fault.kind {
                _ if !fault.link_changes().is_empty() => self.changed_by(index, counted),
                FaultKind::Byzantine(_) => self.sum(counted, held(), correct),
                // The simulator knows better what a pause held up.
                FaultKind::Pause(_) if record.shaper != Shaper::Model => {
                    self.sum(counted, plan.all(), held())
                }
                _ => continue,
            };
            if let Some(applied) = &mut record.faults[index] {
                applied.counters.get_or_insert_default().add(credit);
            }
        }
    }

    /// Adds how many duplicates, reorderings and flips the plan leads one to expect of this phase.
    fn add_expected(&self, counted: &Counted, shaper: Shaper, expected: &mut Expected) {
        let is_netem = shaper == Shaper::Netem;
        for link in self.plan.links_among(self.plan.all()) {
            let shape = self.links[link].felt();
            let counters = counted.shaped[link];
            let seen = if is_netem { counters.watched } else { counters.offered };
            let of = |share: Ppm| seen.saturating_sub(counters.dropped) * share.0 as u64;
            expected.duplicated += of(shape.duplicate);
            // netem's reordering shows only against a delay, and its flips may hit a header.
            if !is_netem || shape.delay > shape.jitter {
                expected.reordered += of(shape.reorder);
            }
            expected.flipped += of(shape.flip) / if is_netem { HEADER_BYTES as u64 + 1 } else { 1 };
        }
    }

    /// Records how long datagrams between correct nodes waited behind a bandwidth limit.
    fn record_queue_delays(&self, counted: &Counted, record: &mut Record) {
        let plan = self.plan;
        if record.network.longest_throttled_ns == Span::ZERO {
            return;
        }
        let correct = plan.correct_under(&self.active);
        for link in plan.links_between(correct, plan.correct()) {
            let phases = [&counted.shaped, &counted.timed_by_messages];
            let longest_ns =
                phases.map(|counters| counters[link].longest_throttled_ns).into_iter().max();
            let fault =
                self.active.iter().copied().rfind(|&index| plan.faults[index].touches(link));
            let is_worth_keeping = |&longest: &Span| longest > fault.map_or(Span::ZERO, |_| plan.d);
            let Some(longest_ns) = longest_ns.filter(is_worth_keeping) else { continue };
            // A queue that a fault built up drains after it, and is still that fault's.
            let explains =
                |queue: &QueueDelay| queue.link == link && longest_ns <= queue.longest_ns + plan.d;
            let mut of_faults = record.queues.iter().filter(|queue| queue.fault.is_some());
            if fault.is_none() && longest_ns > plan.d && of_faults.any(explains) {
                continue;
            }
            match record
                .queues
                .binary_search_by_key(&(fault, link), |queue| (queue.fault, queue.link))
            {
                Ok(known) => {
                    let known = &mut record.queues[known].longest_ns;
                    *known = longest_ns.max(*known);
                }
                Err(place) => record.queues.insert(place, QueueDelay { link, fault, longest_ns }),
            }
        }
    }

    /// Records when the links that faults act on lost, spoiled or held up datagrams by chance.
    fn record_harms(&self, counted: &Counted, record: &mut Record) {
        let plan = self.plan;
        // Another host's times would have to be translated, and would then be inexact.
        if plan.faults.is_empty() || !record.hosts.is_empty() {
            return;
        }
        for link in plan.links_among(plan.correct()) {
            let is_faulted = || plan.faults.iter().any(|fault| fault.touches(link));
            if !(self.links[link].harms_by_chance(plan.d) && is_faulted()) {
                continue;
            }
            let shaped = counted.shaped[link];
            let timed = counted.timed_by_messages[link];
            let harms = record.harms.get_or_insert_default();
            // netem keeps no times. Those of delays are known if every datagram was seen to enter.
            let is_untimed = self.links[link].is_lossy()
                || shaped.dropped > 0
                || shaped.watched < shaped.offered;
            if record.shaper == Shaper::Netem && is_untimed {
                let during = Interval::new(RealTime(0), RealTime::NEVER);
                harms.push(Harm { link, during });
            }
            let stretches = shaped.harms.stretches().chain(timed.harms.stretches());
            harms.extend(stretches.map(|during| Harm { link, during }));
        }
    }

    fn sum(&self, counted: &Counted, from: NodeSet, to: NodeSet) -> Counters {
        let mut sum = Counters::default();
        for link in self.plan.links_between(from, to) {
            sum.add(self.with_expectations(link, counted.shaped[link]));
            if !self.plan.message_delays.is_empty() {
                sum.add(self.with_expectations(link, counted.timed_by_messages[link]));
            }
        }
        sum
    }

    /// The datagrams that would have fared otherwise without a fault.
    fn changed_by(&self, fault: usize, counted: &Counted) -> Counters {
        let running = self.plan.running_under(&self.active);
        let listeners = self.plan.listening_under(&self.active);
        let mut sum = Counters::default();
        for link @ (from, to) in self.plan.links_among(self.plan.all()) {
            let shaped = counted.shaped[link];
            let timed = counted.timed_by_messages[link];
            if shaped.offered + timed.offered == 0 || !self.plan.faults[fault].touches(link) {
                continue;
            }
            let [with, without] = self.plan.shapes_with_and_without(fault, link, &self.active);
            let mut is_running = running.contains(to);
            if with.hold {
                let Some(release) = self.plan.heard_release(link, self.steps()) else { continue };
                is_running |= self.plan.running_under(release.active).contains(to);
            } else if !listeners.contains(to) {
                continue;
            }
            // To a frozen node it matters only what waits for it, and not since when.
            let what_comes =
                |shape: Shape| (shape.loss, shape.loss_burst, shape.duplicate, shape.flip);
            let changes_what_comes = what_comes(with) != what_comes(without);
            let matters = |differs| changes_what_comes || (differs && is_running);
            let mut credit = |mut counters: Counters| {
                // An adversary may flood a link at will, and nobody is owed its datagrams.
                if counters.overflowed > 0 && !self.plan.correct_under(&self.active).contains(from)
                {
                    counters.overflowed = 0;
                }
                sum.add(self.with_expectations(link, counters));
            };
            if matters(with != without) {
                credit(shaped);
            }
            let beside_delay =
                |shape: Shape| (shape.reorder, shape.bandwidth, shape.tail, shape.hold);
            if matters(beside_delay(with) != beside_delay(without)) {
                credit(timed);
            }
        }
        sum
    }

    /// Fills in what the plan leads one to expect of a link's counters.
    fn with_expectations(&self, link: Link, counters: Counters) -> Counters {
        let shape = self.links[link];
        let delayed = counters.delivered().saturating_sub(counters.reordered);
        Counters {
            least_delay_ns: (shape.delay - shape.jitter) * delayed as i64,
            // A burst comes or stays away as one drop would.
            expected_drops_ppm: match shape.loss {
                Ppm::ZERO => 0,
                Ppm(loss) => {
                    counters.offered * loss as u64 / u64::from(shape.felt().loss_burst.max(1))
                }
            },
            unplanned_drops: if shape.loss.0 == 0 && !shape.hold { counters.dropped } else { 0 },
            ..counters
        }
    }
}
