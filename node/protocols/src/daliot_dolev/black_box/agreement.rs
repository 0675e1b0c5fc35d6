//! The paper's agreement as a black box: the properties of its section 3.2, and nothing more.
//! Comments cite their numbers. The adversary has every choice that they leave.

use pulse_node::{Dice, NodeId, NodeSet, OwnEvent, RealTime, Span};

use super::rule::DecisionRule;
use crate::daliot_dolev::events::{DECIDE, INVOKE, general_of};
use crate::daliot_dolev::limits::papers_delta;
use crate::oracle::{Oracle, OracleContext, OracleRule};

/// What the adversary wants of one node, counted from the first invocation.
#[derive(Clone, Copy)]
struct RequestedTimes {
    decide: Span,
    record: Span,
}

/// One agreement on one general.
#[derive(Clone)]
struct Instance {
    /// The paper's t1 and t2.
    first_invoked: RealTime,
    last_invoked: RealTime,
    /// The correct nodes that have not invoked within d of the first. `None` for a faulty general.
    awaited: Option<NodeSet>,
    /// By node id.
    requested: Vec<RequestedTimes>,
    wants_abort: bool,
    undecided: NodeSet,
    /// The time of the first decision, and the earliest and the latest recording time.
    decided: Option<(RealTime, RealTime, RealTime)>,
}

/// The agreements on one general.
#[derive(Clone, Default)]
struct General {
    open: Option<Instance>,
    /// The end of the last agreement that decided: a decision, or an invocation that came after it.
    ended: Option<RealTime>,
    instances: u32,
    due: Option<RealTime>,
}

#[derive(Clone)]
struct IdealAgreement {
    context: OracleContext,
    /// Later ones win.
    rules: Vec<DecisionRule>,
    /// For what the rules leave open.
    seed: u64,
    generals: Vec<General>,
    /// By rule.
    resting_until: Vec<RealTime>,
}

pub(crate) fn start(context: OracleContext, rules: &[OracleRule], seed: u64) -> Box<dyn Oracle> {
    Box::new(IdealAgreement {
        context,
        rules: rules.iter().map(|rule| DecisionRule::read(context, rule)).collect(),
        seed,
        generals: context.all.iter().map(|_| General::default()).collect(),
        resting_until: vec![RealTime(i64::MIN); rules.len()],
    })
}

/// The constants of the properties.
#[derive(Clone, Copy)]
struct Timing {
    d: Span,
    delta: Span,
}

impl Instance {
    /// Whether the premise of (2) holds, or may yet. Until that is known, its bounds are kept.
    fn may_be_valid(&self, now: RealTime, d: Span) -> bool {
        self.awaited.is_some_and(|awaited| awaited.is_empty() || now - self.first_invoked <= d)
    }

    /// When `node` decides, as far as is known by `now`.
    fn due(&self, node: NodeId, now: RealTime, Timing { d, delta }: Timing) -> Option<RealTime> {
        if self.wants_abort && self.awaited != Some(NodeSet::EMPTY) {
            return None;
        }
        // (2) holds for every t0 that fits, and the earliest is t2 − d. Else the bound is (1d).
        let (longest, skew) =
            if self.may_be_valid(now, d) { (d * 2, d * 2) } else { (delta, d * 3) };
        let by_skew = self.decided.map_or(RealTime::NEVER, |(first, ..)| first + skew); // (1a)
        let wanted = self.first_invoked + self.requested[node.index()].decide.max(Span::TICK); // (3)
        Some(wanted.min(self.last_invoked + longest).min(by_skew).max(now))
    }

    fn next_due(&self, now: RealTime, timing: Timing) -> Option<RealTime> {
        self.undecided.iter().filter_map(|node| self.due(node, now, timing)).min()
    }

    /// Returns the recording time.
    fn decide(&mut self, node: NodeId, now: RealTime, Timing { d, delta }: Timing) -> RealTime {
        let lead = if self.may_be_valid(now, d) { d } else { d * 2 }; // (2), or (1c)
        let mut earliest = (self.first_invoked - lead).max(now - delta); // (1d)
        let mut latest = self.last_invoked; // (1c)
        if let Some((_, least, most)) = self.decided {
            earliest = earliest.max(most - d * 5);
            latest = latest.min(least + d * 5); // (1b)
        }
        let recorded =
            (self.first_invoked + self.requested[node.index()].record).clamp(earliest, latest);
        let (first, least, most) = self.decided.unwrap_or((now, recorded, recorded));
        self.decided = Some((first, least.min(recorded), most.max(recorded)));
        self.undecided.remove(node);
        recorded
    }
}

impl IdealAgreement {
    fn timing(&self) -> Timing {
        let OracleContext { d, f, .. } = self.context;
        Timing { d, delta: d * papers_delta(f) }
    }

    /// The adversary's choices are drawn, mostly at the ends of their ranges. Then the rules apply.
    fn begin(&mut self, general: NodeId, now: RealTime) -> Instance {
        let Timing { d, delta } = self.timing();
        let OracleContext { all, correct, .. } = self.context;
        let count = &mut self.generals[general.index()].instances;
        *count += 1;
        // Each agreement has its own stream, so that one more agreement leaves the others as they were.
        let dice = &mut Dice::stream(self.seed, u64::from(*count) << 8 | u64::from(general.0));
        let mut wants_abort = dice.one_in(5);
        let pace = dice.below(4);
        let mut within = |low, high| {
            let between = dice.span(low, high);
            dice.pick(&[low, high, between])
        };
        let soon = within(Span::ZERO, d * 6);
        let late = within(Span::ZERO, delta + d * 6);
        let held = [Span::ZERO, Span::ZERO, soon, late][pace];
        let times = |_| RequestedTimes {
            decide: held + within(Span::ZERO, d * 3),
            record: within(-d * 2, d * 6),
        };
        let mut requested: Vec<RequestedTimes> = all.iter().map(times).collect();
        for (rule, resting_until) in self.rules.iter().zip(&mut self.resting_until) {
            if !rule.generals.contains(general) || now < *resting_until {
                continue;
            }
            *resting_until = now + rule.rest;
            wants_abort = rule.abort.unwrap_or(wants_abort && rule.decide.is_none());
            for node in rule.nodes.iter() {
                let times = &mut requested[node.index()];
                times.decide = rule.decide.unwrap_or(times.decide);
                times.record = rule.record.unwrap_or(times.record);
            }
        }
        Instance {
            first_invoked: now,
            last_invoked: now,
            awaited: correct.contains(general).then_some(correct),
            requested,
            wants_abort,
            undecided: correct,
            decided: None,
        }
    }
}

impl Oracle for IdealAgreement {
    fn copy(&self) -> Box<dyn Oracle> {
        Box::new(self.clone())
    }

    fn hear(&mut self, now: RealTime, node: NodeId, event: &OwnEvent) {
        if !std::ptr::eq(event.kind, &INVOKE) {
            return;
        }
        let id = general_of(&event.values);
        let timing = self.timing();
        let is_recent = |then: RealTime| now - then <= timing.d * 5;
        let general = &mut self.generals[id.index()];
        if general.ended.is_some_and(is_recent) {
            return general.ended = Some(now); // (3)
        }
        let goes_on = general.due.is_some();
        let open = general.open.take().filter(|open| goes_on || is_recent(open.last_invoked));
        let mut instance = open.unwrap_or_else(|| self.begin(id, now));
        instance.last_invoked = now;
        if let Some(awaited) = &mut instance.awaited
            && now - instance.first_invoked <= timing.d
        {
            awaited.remove(node);
        }
        let general = &mut self.generals[id.index()];
        general.due = instance.next_due(now, timing);
        general.open = Some(instance);
    }

    fn next_due(&self) -> RealTime {
        self.generals.iter().filter_map(|general| general.due).min().unwrap_or(RealTime::NEVER)
    }

    fn take_due(&mut self, now: RealTime) -> Vec<(NodeId, OwnEvent)> {
        let timing = self.timing();
        let mut answers = Vec::new();
        for (id, general) in
            (0..).zip(&mut self.generals).filter(|(_, general)| general.due == Some(now))
        {
            let Some(instance) = &mut general.open else { continue };
            for node in instance.undecided.iter() {
                if instance.due(node, now, timing) == Some(now) {
                    let recorded = instance.decide(node, now, timing);
                    let values = [id, recorded.0, instance.first_invoked.0, 0];
                    answers.push((node, OwnEvent { kind: &DECIDE, values }));
                }
            }
            general.due = instance.next_due(now, timing);
            if instance.undecided.is_empty() {
                general.open = None;
                general.ended = Some(now);
            }
        }
        answers
    }
}
