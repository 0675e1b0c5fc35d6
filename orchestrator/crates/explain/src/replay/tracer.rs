//! Watches a simulation: keeps its messages, lines and states, or withholds some messages.

use pulse_history::{History, RunDir};
use pulse_node::codec::Codec;
use pulse_node::log::Entry;
use pulse_node::node::Snapshot;
use pulse_node::{NodeId, RealTime, wire};
use pulse_scenario::{Draw, Plan};
use pulse_sim::{Crossing, LogWriter, Observer, Payload, Simulator};
use pulse_trace::{Passage, Roles, TracedMessage};

use super::draws::{RecordedDraws, RepeatedDraws};
use super::filter::{DeliveredMessage, FilterMatches, MessageFilter};
use super::window::WindowRecorder;
use crate::evidence::whole_trace::{WholeTrace, WholeTraceWriter};

/// The observer of a traced run or a replay. Each of its optional parts does one job, and all share
/// the work of telling which messages are forged.
pub(crate) struct Tracer<'a> {
    n: usize,
    roles: Roles,
    logs: Option<LogWriter<'a>>,
    whole: Option<WholeTraceWriter>,
    pub recorder: Option<WindowRecorder<'a>>,
    pub filter: Option<MessageFilter>,
    pub matches: FilterMatches,
    /// Gets the draws of the links.
    pub recorded_draws: Option<RecordedDraws>,
    /// Takes the place of those draws.
    pub repeated_draws: Option<RepeatedDraws<'a>>,
    /// The work done so far: the steps of correct nodes, and the messages that none of them got.
    pub steps: u64,
    /// The simulation is given up after so many steps.
    pub most_steps: u64,
    /// It is also given up once this says no, which ends the wait for a checker too.
    pub may_go_on: Option<&'a dyn Fn() -> bool>,
}

/// Runs a plan with its logs and all of its messages written to `dir`. If those could not be
/// written, the history is still returned, beside that error.
pub fn trace_all(
    simulator: &Simulator,
    plan: &Plan,
    dir: &RunDir,
) -> anyhow::Result<(History, anyhow::Result<WholeTrace>)> {
    let mut tracer = Tracer {
        whole: Some(WholeTraceWriter::create(dir)?),
        logs: Some(LogWriter::new(dir)),
        ..Tracer::new(plan)
    };
    let history = simulator.run_and_repeat(plan, &mut tracer)?;
    let logs = tracer.logs.map_or(Ok(()), LogWriter::finish);
    let whole = tracer.whole.expect("the tracer was given a writer above");
    Ok((history, logs.and_then(|()| whole.finish())))
}

impl Tracer<'_> {
    pub(crate) fn new(plan: &Plan) -> Self {
        Self {
            n: plan.n,
            roles: Roles::as_planned(plan, RealTime(0) + plan.start_within),
            logs: None,
            whole: None,
            recorder: None,
            filter: None,
            matches: FilterMatches::default(),
            recorded_draws: None,
            repeated_draws: None,
            steps: 0,
            most_steps: u64::MAX,
            may_go_on: None,
        }
    }
}

impl Observer for Tracer<'_> {
    const WANTS_DETAIL: bool = true;
    const TRACES: bool = true;

    fn has_seen_enough(&self) -> bool {
        self.steps > self.most_steps || self.may_go_on.is_some_and(|may_go_on| !may_go_on())
    }

    fn stderr(&mut self, node: NodeId, bytes: &[u8]) {
        self.logs.iter_mut().for_each(|logs| logs.stderr(node, bytes));
    }

    fn line(&mut self, node: NodeId, is_replaced: bool, at: RealTime, entry: &Entry) {
        self.logs.iter_mut().for_each(|logs| logs.line(node, is_replaced, at, entry));
        if !is_replaced && let Some(recorder) = &mut self.recorder {
            recorder.line(node, at, entry);
        }
    }

    fn admits<C: Codec>(
        &mut self,
        codec: &C,
        passage: Passage,
        payload: Payload<'_, C::Message>,
    ) -> bool {
        let Passage { from, to, sent, .. } = passage;
        let at = passage.at();
        let n = self.n;
        let is_forged = matches!(payload, Payload::Planted(_)) || self.roles.is_faulty(from, sent);
        let message = || match payload {
            Payload::Garbage(bytes) => TracedMessage::new(passage, bytes, is_forged),
            Payload::Sent(content) | Payload::Planted(content) => {
                let bytes = wire::lone_datagram_len(codec, content, n);
                TracedMessage::new(passage, bytes, is_forged).with_json(codec.to_json(content))
            }
        };
        if let Some(whole) = &mut self.whole {
            whole.write(at, message);
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.excerpt.offer((from, to), at, message);
        }
        let (Payload::Sent(content) | Payload::Planted(content)) = payload else { return true };
        if passage.arrived.is_none() || passage.loss.is_some() || self.roles.is_faulty(to, at) {
            self.steps += 1;
            return true;
        }
        let kind = codec.parts(content).map(|parts| parts.kind);
        let delivery = DeliveredMessage { at, from, to, kind, is_forged };
        self.recorder.iter_mut().for_each(|recorder| recorder.suspect(delivery));
        let is_withheld = self.filter.is_some_and(|filter| filter.fits(&delivery));
        if is_withheld {
            self.matches.add(delivery, message);
        }
        !is_withheld
    }

    fn draw(&mut self, crossing: Crossing, draw: Draw, bits: u64) -> u64 {
        if let Some(recorded) = &mut self.recorded_draws {
            recorded.record(crossing, draw, bits);
        }
        self.repeated_draws.as_mut().and_then(|draws| draws.of(crossing, draw)).unwrap_or(bits)
    }

    fn wants_snapshot(&mut self, node: NodeId, at: RealTime) -> bool {
        self.steps += 1;
        self.recorder.as_mut().is_some_and(|recorder| recorder.wants_snapshot(node, at))
    }

    fn snapshot(&mut self, node: NodeId, at: RealTime, heard: Option<NodeId>, snapshot: Snapshot) {
        if let Some(recorder) = &mut self.recorder {
            recorder.snapshot(node, at, heard, snapshot);
        }
    }
}
