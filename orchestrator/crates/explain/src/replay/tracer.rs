//! Watches a simulation: keeps its messages, lines and states, or withholds some messages.

use pulse_history::{History, RunDir};
use pulse_node::codec::Codec;
use pulse_node::log::Entry;
use pulse_node::node::Snapshot;
use pulse_node::{NodeId, RealTime, wire};
use pulse_scenario::Plan;
use pulse_sim::{LogWriter, Observer, Payload, Simulator};
use pulse_trace::{Passage, Roles, TracedMessage};

use super::filter::{Delivery, Filter, FilterMatches};
use super::window::Closeup;
use crate::evidence::whole_trace::{WholeTrace, WholeTraceWriter};

/// Each type of observer costs a copy of the simulator for each protocol, so one does all of this.
pub struct Tracer<'a> {
    n: usize,
    roles: Roles,
    logs: Option<LogWriter<'a>>,
    whole: Option<WholeTraceWriter>,
    pub closeup: Option<Closeup<'a>>,
    pub filter: Option<Filter>,
    pub matches: FilterMatches,
    /// Those of correct nodes, and the messages that others got.
    pub steps: u64,
    pub most_steps: u64,
}

/// Runs a plan with its logs and all of its messages written to `dir`. If the trace alone could not
/// be written, the run stands.
pub fn trace_all(
    simulator: &Simulator,
    plan: &Plan,
    dir: &RunDir,
) -> anyhow::Result<(History, anyhow::Result<WholeTrace>)> {
    let mut tracer = Tracer {
        whole: Some(WholeTraceWriter::create(dir)?),
        logs: Some(LogWriter::new(dir, plan.n)),
        ..Tracer::new(plan)
    };
    let history = simulator.run_and_repeat(plan, &mut tracer)?;
    tracer.logs.map_or(Ok(()), LogWriter::finish)?;
    Ok((history, tracer.whole.expect("the tracer was given a writer above").finish()))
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
            matches: FilterMatches::default(),
            steps: 0,
            most_steps: u64::MAX,
        }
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
        if !is_replaced && let Some(closeup) = &mut self.closeup {
            closeup.line(node, at, entry);
        }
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
            self.matches.add(delivery, message);
        }
        !is_withheld
    }

    fn wants_snapshot(&mut self, node: NodeId, at: RealTime) -> bool {
        self.steps += 1;
        self.closeup.as_mut().is_some_and(|closeup| closeup.wants_snapshot(node, at))
    }

    fn snapshot(&mut self, node: NodeId, at: RealTime, heard: Option<NodeId>, snapshot: Snapshot) {
        if let Some(closeup) = &mut self.closeup {
            closeup.snapshot(node, at, heard, snapshot);
        }
    }
}
