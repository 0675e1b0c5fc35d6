//! What correct nodes logged around a violation, events of their own included.

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufReader, ErrorKind};

use anyhow::Context;
use pulse_history::{History, RunDir, each_line};
use pulse_node::claim::Claim;
use pulse_node::log::LINE_KEYS;
use pulse_node::{Fields, Interval, NodeId, NodeSet, RealTime};
use pulse_scenario::Plan;
use serde_json::Value;

use super::nearest::Nearest;
use super::states::{StateChange, StateTracker, Variables};
use crate::focus::Focus;

const MOST_LINES_OF_A_NODE: usize = 2000;
const MOST_STATES_OF_A_NODE: usize = 50;
/// A node may report its clock at every step, and those lines must not displace the others.
const MOST_CLOCKS_OF_A_NODE: usize = 200;
const MOST_RESTARTS_OF_A_NODE: usize = 200;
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
    /// What the line says for a promise, if it counts as that.
    pub claim: Option<Claim>,
}

/// A start of a node after its first.
#[derive(Clone, Debug)]
pub struct Restart {
    pub node: NodeId,
    pub at: RealTime,
    /// The last line before it that stored anything.
    pub store: Option<LoggedEvent>,
}

/// What a [`LineCollector`] has kept, each in order of time.
pub(crate) struct KeptLines {
    pub events: Vec<LoggedEvent>,
    pub states: Vec<StateChange>,
    pub restarts: Vec<Restart>,
}

impl LoggedEvent {
    pub(crate) fn is_pulse(&self) -> bool {
        self.event == "pulse"
    }

    pub(crate) fn sets_the_clock(&self) -> bool {
        matches!(self.claim, Some(Claim::LogicalClock(_)))
    }
}

/// Gathers the lines of a window and of the focus's earlier time, and the restarts of the whole run.
pub(crate) struct LineCollector {
    window: Interval,
    earlier: Option<Interval>,
    /// The nodes whose claims count, for each event that is one.
    claimants: [(&'static str, NodeSet); Claim::EVENTS.len()],
    have_started: NodeSet,
    /// By node.
    events: Vec<Nearest<LoggedEvent>>,
    earlier_events: Vec<Nearest<LoggedEvent>>,
    clocks: Vec<Nearest<LoggedEvent>>,
    states: Vec<Nearest<LoggedEvent>>,
    restarts: Vec<Nearest<Restart>>,
    last_stores: Vec<Option<LoggedEvent>>,
}

/// A whole node may log any event, so its lines are claims only if `spec` asks for such.
fn claimants(plan: &Plan, event: &str) -> NodeSet {
    let promises = &plan.promises;
    let is_named = match event {
        "store" => Claim::EVENTS.iter().any(|(other, _)| promises.name_event(other)),
        _ => promises.name_event(event),
    };
    if is_named { plan.all() } else { plan.all() - plan.whole_nodes() }
}

fn for_each_node<T>(plan: &Plan, center: RealTime, most: usize) -> Vec<Nearest<T>> {
    plan.all().iter().map(|_| Nearest::new(center, most)).collect()
}

impl LineCollector {
    pub(crate) fn new(plan: &Plan, focus: &Focus, window: Interval) -> Self {
        let earlier_end = focus.earlier.map_or(focus.at, |earlier| earlier.to);
        Self {
            window,
            earlier: focus.earlier,
            claimants: Claim::EVENTS.map(|(event, _)| (event, claimants(plan, event))),
            have_started: NodeSet::EMPTY,
            events: for_each_node(plan, focus.at, MOST_LINES_OF_A_NODE),
            earlier_events: for_each_node(plan, earlier_end, MOST_LINES_OF_A_NODE),
            clocks: for_each_node(plan, focus.at, MOST_CLOCKS_OF_A_NODE),
            states: for_each_node(plan, focus.at, MOST_STATES_OF_A_NODE),
            restarts: for_each_node(plan, focus.at, MOST_RESTARTS_OF_A_NODE),
            last_stores: vec![None; plan.n],
        }
    }

    pub(crate) fn wants(&self, at: RealTime) -> bool {
        self.window.contains(at) || self.is_earlier(at)
    }

    fn is_earlier(&self, at: RealTime) -> bool {
        self.earlier.is_some_and(|earlier| earlier.contains(at))
    }

    fn claim(&self, node: NodeId, fields: &Fields) -> Option<Claim> {
        let event = fields.get("event")?;
        self.claimants.iter().find(|(name, nodes)| event == name && nodes.contains(node))?;
        Claim::from_line(&fields.clone().into())
    }

    fn note_start(&mut self, node: NodeId, at: RealTime) {
        if self.have_started.contains(node) {
            let store = &self.last_stores[node.index()];
            self.restarts[node.index()].offer(at, || Restart { node, at, store: store.clone() });
        }
        self.have_started.insert(node);
    }

    /// `fields` are those of a whole line, which has `bytes`.
    pub(crate) fn offer(&mut self, node: NodeId, at: RealTime, mut fields: Fields, bytes: usize) {
        let claim = self.claim(node, &fields);
        let Some(Value::String(event)) = fields.remove("event") else { return };
        let line = |event: &str, fields| LoggedEvent {
            node,
            at,
            event: event.to_owned(),
            fields,
            claim: claim.clone(),
        };
        match &claim {
            Some(Claim::Store { .. }) => {
                self.last_stores[node.index()] = Some(line(&event, Fields::new()));
            }
            // An assertion may come with every step, and is news only if it has the rare value.
            Some(Claim::Always { always }) if always.values().all(|&holds| holds) => return,
            Some(Claim::Sometimes { sometimes }) if sometimes.values().all(|&holds| !holds) => {
                return;
            }
            None if event == "start" => self.note_start(node, at),
            _ => {}
        }
        if !self.wants(at) || BOOKKEEPING_EVENTS.contains(&event.as_str()) {
            return;
        }
        fields.retain(|key, _| !LINE_KEYS.contains(&key.as_str()));
        if ["state", "snapshot"].contains(&event.as_str()) && fields.contains_key("state") {
            if !self.window.contains(at) {
                return;
            }
            if let Some(Value::Object(how)) = fields.remove("corrupt") {
                let mode = how.into_iter().filter(|(key, _)| key == "mode").collect();
                self.events[node.index()].offer(at, || line("corrupted", mode));
            }
            return self.states[node.index()].offer(at, || line(&event, fields));
        }
        if bytes > MOST_BYTES {
            fields = Fields::from_iter([("bytes".to_owned(), bytes.into())]);
        }
        let class = match claim {
            Some(Claim::LogicalClock(_)) => &mut self.clocks,
            _ if self.is_earlier(at) => &mut self.earlier_events,
            _ => &mut self.events,
        };
        class[node.index()].offer(at, || line(&event, fields));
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
                let is_wanted =
                    self.wants(at) || json.contains("\"start\"") || json.contains("\"store\"");
                if let Some(fields) = is_wanted.then(|| serde_json::from_str(&json).ok()).flatten()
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

    pub(crate) fn finish(self) -> KeptLines {
        let mut restarts: Vec<Restart> =
            self.restarts.into_iter().flat_map(Nearest::finish).collect();
        restarts.sort_by_key(|restart| restart.at);
        let events =
            [self.earlier_events, self.events, self.clocks].into_iter().flatten().collect();
        let [events, logged] = [events, self.states].map(|by_node| {
            let mut all: Vec<LoggedEvent> = by_node.into_iter().flat_map(Nearest::finish).collect();
            all.sort_by_key(|line| line.at);
            all
        });
        // `state` and `snapshot` lines differ in form, so only one kind is used of each node.
        // A node that logs both gives more snapshots.
        let has_snapshots =
            logged.iter().filter(|line| line.event == "snapshot").map(|line| line.node);
        let has_snapshots: NodeSet = has_snapshots.collect();
        let mut states = StateTracker::default();
        for LoggedEvent { node, at, event, fields, .. } in &logged {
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
        KeptLines { events, states: states.changes, restarts }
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
