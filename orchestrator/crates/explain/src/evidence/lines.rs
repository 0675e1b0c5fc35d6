//! What correct nodes logged around a violation, events of their own included.

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufReader, ErrorKind};

use anyhow::Context;
use pulse_history::{History, RunDir, each_line};
use pulse_node::log::LINE_KEYS;
use pulse_node::{Fields, Interval, NodeId, RealTime};
use pulse_scenario::Plan;
use serde_json::Value;

use super::nearest::Nearest;
use super::states::{StateChange, StateTracker, Variables};
use crate::focus::Focus;

const MOST_LINES_OF_A_NODE: usize = 2000;
const MOST_STATES_OF_A_NODE: usize = 50;
/// A longer line loses its fields, unless it gives a state.
const MOST_BYTES: usize = 4096;
/// The testbed's own events, which say nothing about a protocol.
const BOOKKEEPING_EVENTS: [&str; 4] = ["traffic", "ready", "probed", "failed"];

/// One line of a node's log.
#[derive(Clone, Debug)]
pub struct LoggedEvent {
    pub node: NodeId,
    pub at: RealTime,
    pub event: String,
    pub fields: Fields,
}

impl LoggedEvent {
    pub(crate) fn is_pulse(&self) -> bool {
        self.event == "pulse"
    }
}

/// Gathers the lines of a window.
pub(crate) struct LineCollector {
    window: Interval,
    /// By node.
    events: Vec<Nearest<LoggedEvent>>,
    states: Vec<Nearest<LoggedEvent>>,
}

impl LineCollector {
    pub(crate) fn new(plan: &Plan, focus: &Focus, window: Interval) -> Self {
        let each = |most| plan.all().iter().map(|_| Nearest::new(focus.at, most)).collect();
        Self { window, events: each(MOST_LINES_OF_A_NODE), states: each(MOST_STATES_OF_A_NODE) }
    }

    pub(crate) fn wants(&self, at: RealTime) -> bool {
        self.window.contains(at)
    }

    /// `fields` are those of a whole line, which has `bytes`.
    pub(crate) fn offer(&mut self, node: NodeId, at: RealTime, mut fields: Fields, bytes: usize) {
        let Some(Value::String(event)) = fields.remove("event") else { return };
        if !self.wants(at) || BOOKKEEPING_EVENTS.contains(&event.as_str()) {
            return;
        }
        fields.retain(|key, _| !LINE_KEYS.contains(&key.as_str()));
        let line = |event: &str, fields| LoggedEvent { node, at, event: event.to_owned(), fields };
        if ["state", "snapshot"].contains(&event.as_str()) && fields.contains_key("state") {
            if let Some(Value::Object(how)) = fields.remove("corrupt") {
                let mode = how.into_iter().filter(|(key, _)| key == "mode").collect();
                self.events[node.index()].offer(at, || line("corrupted", mode));
            }
            return self.states[node.index()].offer(at, || line(&event, fields));
        }
        if bytes > MOST_BYTES {
            fields = Fields::from_iter([("bytes".to_owned(), bytes.into())]);
        }
        self.events[node.index()].offer(at, || line(&event, fields));
    }

    /// Offers the lines of each correct node's log file.
    pub(crate) fn read(
        &mut self,
        dir: &RunDir,
        plan: &Plan,
        history: &History,
    ) -> anyhow::Result<()> {
        for node in plan.correct().iter() {
            let clock = history.record.as_ref().and_then(|record| record.clock_of(node));
            let take = |_, line: &[u8]| {
                let Some((at, json)) = timed(line) else { return };
                let at = clock.map_or(at, |clock| at - clock.ahead(at));
                if let Some(fields) =
                    self.wants(at).then(|| serde_json::from_str(&json).ok()).flatten()
                {
                    self.offer(node, at, fields, json.trim_end().len());
                }
            };
            let path = dir.log(node, false);
            match File::open(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                file => file
                    .and_then(|file| each_line(BufReader::new(file), take))
                    .with_context(|| format!("cannot read {}", path.display()))?,
            }
        }
        Ok(())
    }

    /// The events in order of time, and the states that the lines give.
    pub(crate) fn finish(self) -> (Vec<LoggedEvent>, Vec<StateChange>) {
        let [events, logged] = [self.events, self.states].map(|by_node| {
            let mut all: Vec<LoggedEvent> = by_node.into_iter().flat_map(Nearest::finish).collect();
            all.sort_by_key(|line| line.at);
            all
        });
        // `state` and `snapshot` lines differ in form, so only one kind is used of each node.
        // A node that logs both gives more snapshots.
        let has_snapshots =
            logged.iter().filter(|line| line.event == "snapshot").map(|line| line.node);
        let has_snapshots: pulse_node::NodeSet = has_snapshots.collect();
        let mut states = StateTracker::default();
        for LoggedEvent { node, at, event, fields } in &logged {
            if has_snapshots.contains(*node) == (event == "snapshot") {
                let now_ns = fields.get("now_ns").and_then(Value::as_i64);
                let change = StateChange {
                    node: *node,
                    t_ns: *at,
                    now_ns,
                    heard: None,
                    one_step: false,
                    set: Variables::new(),
                };
                states.note(change, &fields["state"]);
            }
        }
        (events, states.changes)
    }
}

/// The time and the JSON of a line.
fn timed(line: &[u8]) -> Option<(RealTime, Cow<'_, str>)> {
    #[derive(serde::Deserialize)]
    struct Timed {
        t_ns: serde_json::Number,
    }
    let json = String::from_utf8_lossy(&line[line.iter().position(|&byte| byte == b'{')?..]);
    let Timed { t_ns } = serde_json::from_str(&json).ok()?;
    let nanos = t_ns.as_i64().or(t_ns.as_f64().map(|real| real.round() as i64))?;
    Some((RealTime(nanos), json))
}
