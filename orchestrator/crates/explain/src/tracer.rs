//! Watches a simulation: keeps its messages, lines and states, or withholds some messages.

use std::collections::VecDeque;

use pulse_history::{History, RunDir};
use pulse_node::codec::Codec;
use pulse_node::log::{Entry, Line};
use pulse_node::node::Snapshot;
use pulse_node::{Interval, NodeId, NodeSet, RealTime, wire};
use pulse_scenario::Plan;
use pulse_sim::{LogWriter, Observer, Payload, Simulator};
use pulse_trace::{Passage, Roles, TraceWriter, TracedMessage};

use super::causes::{Delivery, Filter, Withheld};
use super::excerpt::Excerpt;
use super::lines::Lines;
use super::states::{Change, States, Variables};
use super::{Evidence, Focus, Inventory};

/// How many variables are read of the culprit, and of each other node that is followed step by step.
const VARIABLES_OF_THE_CULPRIT: f64 = 300_000.0;
const VARIABLES_OF_ANOTHER: f64 = 50_000.0;
/// What a snapshot costs beside its variables.
const VARIABLES_PER_SNAPSHOT: usize = 20;
/// In a larger system, nodes beyond the culprit and its peers are looked at only when they pulse.
const MOST_NODES_FOLLOWED: usize = 10;
/// The hunt for a cause looks no further back than so many deliveries.
const MOST_SUSPECTS: usize = 200_000;

/// Each type of observer costs a copy of the simulator for each protocol, so one does all of this.
pub struct Tracer<'a> {
    n: usize,
    roles: Roles,
    logs: Option<LogWriter<'a>>,
    whole: Option<Recording>,
    pub closeup: Option<Closeup<'a>>,
    pub filter: Option<Filter>,
    pub withheld: Withheld,
    /// Those of correct nodes, and the messages that others got.
    pub steps: u64,
    pub most_steps: u64,
}

struct Recording {
    trace: WholeTrace,
    room: u64,
    outcome: anyhow::Result<()>,
}

/// `trace.jsonl` with every message of a run, or those before the time at which it was full.
pub struct WholeTrace {
    pub(super) file: TraceWriter,
    pub cut_at: Option<RealTime>,
}

impl WholeTrace {
    /// Up to when it has every message.
    pub(super) fn until(&self) -> RealTime {
        self.cut_at.map_or(RealTime::NEVER, |cut| cut - pulse_node::Span::TICK)
    }

    /// For a run that has no more evidence.
    pub fn save(self, dir: &RunDir) -> anyhow::Result<()> {
        let until = self.until();
        self.file.finish()?;
        Inventory::new([Interval::new(RealTime(0), until)], &[]).save(dir)
    }
}

/// What is kept of a window.
pub struct Closeup<'a> {
    focus: &'a Focus,
    correct: NodeSet,
    followed: NodeSet,
    window: Interval,
    excerpt: Excerpt,
    lines: Lines,
    states: States,
    /// By node: how many variables were read.
    spent: Vec<usize>,
    have_pulsed: NodeSet,
    /// Those whose last step was looked at.
    up_to_date: NodeSet,
    /// The forged messages that correct nodes got, and what the culprit got last.
    pub suspects: VecDeque<Delivery>,
}

/// Runs a plan with its logs and all of its messages written to `dir`. If the trace alone could not
/// be written, the run stands.
pub fn trace_all(
    simulator: &Simulator,
    plan: &Plan,
    dir: &RunDir,
) -> anyhow::Result<(History, anyhow::Result<WholeTrace>)> {
    let trace = WholeTrace { file: TraceWriter::create(dir.trace())?, cut_at: None };
    let mut tracer = Tracer {
        logs: Some(LogWriter::new(dir, plan.n)),
        whole: Some(Recording { trace, room: pulse_trace::room_in(dir.path()), outcome: Ok(()) }),
        ..Tracer::new(plan)
    };
    let history = simulator.run_and_repeat(plan, &mut tracer)?;
    tracer.logs.map_or(Ok(()), LogWriter::finish)?;
    let Recording { trace, outcome, .. } = tracer.whole.expect("it was given one");
    Ok((history, outcome.map(|()| trace)))
}

impl Tracer<'_> {
    pub fn new(plan: &Plan) -> Self {
        Self {
            n: plan.n,
            roles: Roles::as_planned(plan, RealTime(0) + plan.start_within),
            logs: None,
            whole: None,
            closeup: None,
            filter: None,
            withheld: Withheld::default(),
            steps: 0,
            most_steps: u64::MAX,
        }
    }
}

impl<'a> Closeup<'a> {
    pub fn new(plan: &Plan, focus: &'a Focus, window: Interval) -> Self {
        let is_small = plan.n <= MOST_NODES_FOLLOWED;
        Self {
            focus,
            correct: plan.correct(),
            followed: if is_small { plan.correct() } else { focus.close_nodes() },
            window,
            excerpt: Excerpt::new(focus, window),
            lines: Lines::new(plan, focus, window),
            states: States::default(),
            spent: vec![0; plan.n],
            have_pulsed: NodeSet::EMPTY,
            up_to_date: NodeSet::EMPTY,
            suspects: VecDeque::new(),
        }
    }

    pub fn finish(self) -> Evidence {
        Evidence::new(self.window, Some(self.excerpt.finish()), self.lines, self.states.changes)
    }

    fn suspect(&mut self, delivery: Delivery) {
        let is_last = delivery.to == self.focus.culprit && self.focus.lead_up.contains(delivery.at);
        if is_last || delivery.is_forged {
            self.suspects.push_back(delivery);
        }
        if self.suspects.len() > MOST_SUSPECTS {
            self.suspects.pop_front();
        }
    }

    /// A large memory cannot be read at each step. What may be read grows as the window passes.
    fn can_afford(&self, node: NodeId, at: RealTime) -> bool {
        let is_culprit = node == self.focus.culprit;
        let all = if is_culprit { VARIABLES_OF_THE_CULPRIT } else { VARIABLES_OF_ANOTHER };
        let passed = (at - self.window.from).in_units_of(self.window.length());
        self.followed.contains(node)
            && (self.spent[node.index()] as f64) < all * (0.1 + 0.9 * passed)
    }

    /// A node that pulses without end is held to the culprit's share.
    fn can_afford_a_pulse(&self, node: NodeId) -> bool {
        (self.spent[node.index()] as f64) < 2.0 * VARIABLES_OF_THE_CULPRIT
    }
}

impl Observer for Tracer<'_> {
    const WANTS_DETAIL: bool = true;
    const TRACES: bool = true;

    fn has_seen_enough(&self) -> bool {
        self.steps > self.most_steps
    }

    fn stderr(&mut self, node: NodeId, bytes: &[u8]) {
        self.logs.iter_mut().for_each(|logs| logs.stderr(node, bytes));
    }

    fn line(&mut self, node: NodeId, is_replaced: bool, at: RealTime, entry: &Entry) {
        self.logs.iter_mut().for_each(|logs| logs.line(node, is_replaced, at, entry));
        let is_wanted = |it: &&mut Closeup<'_>| it.correct.contains(node) && it.lines.wants(at);
        let Some(closeup) = self.closeup.as_mut().filter(is_wanted).filter(|_| !is_replaced) else {
            return;
        };
        if matches!(entry, Entry::Pulse(_)) {
            closeup.have_pulsed.insert(node);
        }
        let json = serde_json::to_string(&Line { entry: entry.clone(), t_ns: at, seq: None });
        let json = json.unwrap_or_default();
        closeup.lines.offer(node, at, serde_json::from_str(&json).unwrap_or_default(), json.len());
    }

    fn admits<L: Codec>(
        &mut self,
        codec: &L,
        passage: Passage,
        payload: Payload<'_, L::Message>,
    ) -> bool {
        let Passage { from, to, sent, .. } = passage;
        let (at, n) = (passage.at(), self.n);
        let is_forged = matches!(payload, Payload::Planted(_)) || self.roles.is_faulty(from, sent);
        let message = || match payload {
            Payload::Garbage(bytes) => TracedMessage::new(passage, bytes, is_forged),
            Payload::Sent(it) | Payload::Planted(it) => {
                let bytes = wire::lone_datagram_len(codec, it, n);
                TracedMessage::new(passage, bytes, is_forged).with_json(codec.to_json(it))
            }
        };
        if let Some(whole) = &mut self.whole {
            whole.write(at, message);
        }
        if let Some(closeup) = &mut self.closeup {
            closeup.excerpt.offer((from, to), at, message);
        }
        let (Payload::Sent(it) | Payload::Planted(it)) = payload else { return true };
        if passage.arrived.is_none() || passage.loss.is_some() || self.roles.is_faulty(to, at) {
            self.steps += 1;
            return true;
        }
        let kind = codec.parts(it).map(|parts| parts.kind);
        let delivery = Delivery { at, from, to, kind, is_forged };
        self.closeup.iter_mut().for_each(|closeup| closeup.suspect(delivery));
        let is_withheld = self.filter.is_some_and(|filter| filter.fits(&delivery));
        if is_withheld {
            self.withheld.add(delivery, message);
        }
        !is_withheld
    }

    fn wants_snapshot(&mut self, node: NodeId, at: RealTime) -> bool {
        self.steps += 1;
        let Some(it) = self.closeup.as_mut().filter(|it| it.window.contains(at)) else {
            return false;
        };
        let has_pulsed = it.have_pulsed.contains(node) && it.can_afford_a_pulse(node);
        let is_wanted = has_pulsed || it.can_afford(node, at);
        if !is_wanted {
            it.up_to_date.remove(node);
        }
        is_wanted
    }

    fn snapshot(&mut self, node: NodeId, t_ns: RealTime, heard: Option<NodeId>, it: Snapshot) {
        let Some(closeup) = &mut self.closeup else { return };
        let (now_ns, one_step) = (Some(it.now_ns), closeup.up_to_date.contains(node));
        let change = Change { node, t_ns, now_ns, heard, one_step, set: Variables::new() };
        closeup.up_to_date.insert(node);
        closeup.spent[node.index()] +=
            closeup.states.note(change, &it.state) + VARIABLES_PER_SNAPSHOT;
        closeup.have_pulsed.remove(node);
    }
}

impl Recording {
    /// It ends between two instants, so that it has all or none of each.
    fn write(&mut self, at: RealTime, message: impl FnOnce() -> TracedMessage) {
        if self.trace.cut_at.is_none() && self.trace.file.written() >= self.room {
            self.trace.cut_at = Some(at + pulse_node::Span::TICK);
        }
        if self.outcome.is_ok() && self.trace.cut_at.is_none_or(|cut| at < cut) {
            self.outcome = self.trace.file.write(&message());
        }
    }
}
