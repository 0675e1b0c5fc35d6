//! What the user's own checker reads: one line on the run, and then its events in order of time.

use std::io::{self, Write};

use pulse_node::log::Entry;
use pulse_node::{Fields, NodeId, RealTime, Span, long_numbers};
use pulse_scenario::Plan;
use serde_json::{Value, json};

use crate::History;

/// The version of this format.
const FORMAT: u32 = 1;
/// How much of one node's log a checker can be given.
pub(crate) const MAX_KEPT_BYTES: usize = 64 << 20;

/// The lines of one node that a checker reads, each as an object without its time.
#[derive(Clone, Debug, Default)]
pub(crate) struct KeptLines {
    lines: Vec<(RealTime, Box<str>)>,
    bytes: usize,
}

impl KeptLines {
    /// Leaves out the lines that only some runs have, so that a hunt and its replay get one answer.
    #[inline(never)]
    pub(crate) fn keep(&mut self, at: RealTime, entry: &Entry) {
        use Entry::{Claim, Clock, Log, Pulse, Start, Stop};
        if matches!(entry, Start | Stop | Pulse(_) | Log { .. } | Claim(_) | Clock { .. }) {
            self.push(at, json!(entry));
        }
    }

    /// Keeps a whole node's event of its own.
    pub(crate) fn keep_own(&mut self, at: RealTime, line: &[u8]) {
        let line = String::from_utf8_lossy(line);
        let object = line.find('{').and_then(|start| long_numbers::parse(&line[start..]).ok());
        object.into_iter().for_each(|object| self.push(at, object));
    }

    fn push(&mut self, at: RealTime, line: Value) {
        let Value::Object(mut fields) = line else { return };
        fields.retain(|name, _| name != "t_ns" && name != "seq");
        if let Some(own) = fields.remove("node") {
            fields.insert("own_node".to_owned(), own);
        }
        let text = long_numbers::to_json(&fields);
        self.bytes += text.len();
        self.lines.extend((!self.is_overfull()).then(|| (at, text.into())));
    }

    pub(crate) fn is_overfull(&self) -> bool {
        self.bytes > MAX_KEPT_BYTES
    }
}

/// Writes the input for a run that began at `zero`.
pub(crate) fn write(
    plan: &Plan,
    history: &History,
    zero: RealTime,
    output: &mut impl Write,
) -> io::Result<()> {
    let watch = history.record.as_ref().and_then(|record| record.watch.as_ref());
    let duration = watch.map_or(plan.duration, |watch| watch.end_ns - zero);
    writeln!(output, "{}", header(plan, history, zero, duration))?;
    let faults = fault_lines(plan, history, zero);
    let mut lines: Vec<(Span, Option<NodeId>, &str)> =
        faults.iter().map(|(at, line)| (*at, None, line.as_str())).collect();
    for node in plan.correct().iter() {
        let kept = history.log(node).into_iter().flat_map(|log| &log.for_checker.lines);
        lines.extend(kept.map(|(at, line)| (*at - zero, Some(node), &**line)));
    }
    lines.sort_by_key(|&(at, ..)| at);
    lines.into_iter().try_for_each(|(Span(t_ns), node, line)| {
        let node = node.map(|node| format!(r#""node":{node},"#)).unwrap_or_default();
        writeln!(output, r#"{{"t_ns":{t_ns},{node}{}"#, &line[1..])
    })
}

fn header(plan: &Plan, history: &History, zero: RealTime, duration: Span) -> Value {
    let mut cores =
        plan.correct().iter().filter_map(|node| plan.nodes[node.index()].protocol.core());
    let neighbours: Vec<_> =
        plan.all().iter().map(|node| plan.model.graph.neighbours(node)).collect();
    json!({
        "event": "run", "format": FORMAT, "n": plan.n, "f": plan.f, "correct": plan.correct(),
        "neighbours": neighbours, "d_ns": plan.d, "d_min_ns": plan.d_min, "cycle_ns": plan.cycle,
        "duration_ns": duration, "converge_within_ns": plan.spec.converge_within,
        "rejoin_within_ns": plan.spec.rejoin_within,
        "wall_ns": pulse_node::WallTime::AT_FIRST_START + (zero - history.first_start(plan)),
        "params": cores.next().map_or_else(Fields::new, |core| core.params.clone()),
    })
}

fn fault_lines(plan: &Plan, history: &History, zero: RealTime) -> Vec<(Span, String)> {
    let applied = history.record.iter().flat_map(|record| &record.faults);
    let line = |(fault, applied): (&pulse_scenario::Fault, &Option<crate::AppliedFault>)| {
        let during = applied.as_ref()?.outer();
        let until = (during.to != RealTime::NEVER).then(|| during.to - zero);
        let line = json!({"event": "fault", "what": fault.to_string(), "nodes": fault.targets(), "until_ns": until});
        Some((during.from - zero, line.to_string()))
    };
    plan.faults.iter().zip(applied).filter_map(line).collect()
}
