//! The evidence as the space-time diagram of `report.html` takes it: times in milliseconds, values in words.

use std::collections::{BTreeMap, HashMap};

use pulse_check::Ms;
use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_text::printable;
use pulse_trace::{Loss, TracedMessage};
use serde::Serialize;

use crate::evidence::lines::Line;
use crate::evidence::states::{Change, Variables, is_time};
use crate::focus::Focus;
use crate::judged_run::JudgedRun;
use crate::wording::description::Reader;
use crate::wording::values::Clock;

/// These keep the page near 3 MiB at most, and quick to draw.
const MOST_MESSAGES: usize = 12_000;
const MOST_BYTES_OF_CONTENTS: usize = 1 << 20;
const MOST_EVENTS: usize = 3000;
const MOST_BYTES_OF_STATES: usize = 1 << 20;

#[derive(Serialize)]
pub struct Diagram {
    n: usize,
    d: Ms,
    faulty: NodeSet,
    culprit: NodeId,
    violation: Ms,
    /// All that can be shown, and what is at first.
    window: [Ms; 2],
    view: [Ms; 2],
    contents: Vec<Content>,
    messages: Vec<Arrow>,
    /// Whether the trace has messages that are not among them.
    is_thinned: bool,
    pulses: Vec<Mark>,
    events: Vec<Mark>,
    states: Vec<Step>,
    faults: Vec<Band>,
}

#[derive(Serialize)]
struct Content {
    kind: String,
    label: String,
    whole: String,
}

/// Sender, receiver, sent, arrived, content, bytes, why it was dropped, whether it is forged,
/// whether a replay proved it to matter, and its frame. There are many, so it has no names.
#[derive(Serialize)]
struct Arrow(NodeId, NodeId, Ms, Option<Ms>, usize, u32, Option<Loss>, bool, bool, Option<u64>);

#[derive(Serialize)]
struct Mark {
    node: NodeId,
    at: Ms,
    label: String,
    whole: String,
}

#[derive(Serialize)]
struct Step {
    node: NodeId,
    at: Ms,
    heard: Option<NodeId>,
    one_step: bool,
    set: BTreeMap<String, Option<String>>,
}

#[derive(Serialize)]
struct Band {
    /// Empty for a fault of the network.
    nodes: NodeSet,
    from: Ms,
    to: Option<Ms>,
    what: String,
}

impl Diagram {
    /// `None` for a run with no violation.
    pub fn of(case: &JudgedRun<'_>) -> Option<Self> {
        let (JudgedRun { plan, judgement, evidence, .. }, focus) = (case, case.focus.as_ref()?);
        let window =
            if evidence.window.contains(focus.at) { evidence.window } else { focus.window };
        let causes: Vec<&TracedMessage> = evidence.causes().collect();
        let first = causes.first().map_or(focus.lead_up.from, |it| it.sent_ns - plan.d * 2);
        let view = Interval::new(first.min(focus.at - plan.d * 4), window.to).within(window);
        let (contents, messages) = arrows(case, focus, &causes);
        let (pulses, events) = marks(case, focus, window);
        let faults = plan.faults.iter().zip(&judgement.faults).filter_map(|(fault, it)| {
            Some(Band {
                nodes: fault.targets(),
                from: it.began_ms?,
                to: it.ended_ms,
                what: printable(&it.what),
            })
        });
        Some(Self {
            n: plan.n,
            d: Ms(plan.d),
            faulty: plan.adversaries,
            culprit: focus.culprit,
            violation: focus.ms(focus.at),
            window: [window.from, window.to].map(|it| focus.ms(it)),
            view: [view.from, view.to].map(|it| focus.ms(it)),
            is_thinned: evidence.is_thinned
                || messages.len() < evidence.messages.len()
                || evidence.traced.is_some_and(|traced| traced.from > window.from),
            contents,
            messages,
            pulses,
            events,
            states: steps(focus, &evidence.states),
            faults: faults.collect(),
        })
    }
}

/// What mattered goes first, then what the culprit sent and got, and then what is nearest.
fn arrows(
    case: &JudgedRun<'_>,
    focus: &Focus,
    causes: &[&TracedMessage],
) -> (Vec<Content>, Vec<Arrow>) {
    let text_of = |it: &TracedMessage| it.message.as_ref().map(|json| json.get().to_owned());
    let is_cause = |it: &TracedMessage| {
        let key = |it: &TracedMessage| (it.from, it.to, it.sent_ns, it.arrived_ns);
        causes.iter().any(|cause| key(cause) == key(it) && text_of(cause) == text_of(it))
    };
    let mut ranked: Vec<&TracedMessage> = case.evidence.messages.iter().collect();
    ranked.sort_by_key(|it| {
        (!is_cause(it), ![it.from, it.to].contains(&focus.culprit), (it.at() - focus.at).abs())
    });
    let (mut reader, mut known) = (Reader::new(case.plan, focus), HashMap::new());
    let (mut contents, mut arrows, mut bytes) = (Vec::new(), Vec::new(), 0);
    for it in ranked.into_iter().take(MOST_MESSAGES) {
        let saying = reader.message(it);
        let whole = text_of(it).or(it.text.as_deref().map(str::to_owned)).unwrap_or_default();
        let content =
            *known.entry((saying.label.clone(), whole)).or_insert_with_key(|(label, whole)| {
                bytes += label.len() + whole.len();
                contents.push(Content {
                    kind: saying.kind.clone(),
                    label: label.clone(),
                    whole: printable(whole),
                });
                contents.len() - 1
            });
        let (sent, arrived) = (focus.ms(it.sent_ns), it.arrived_ns.map(|at| focus.ms(at)));
        arrows.push(Arrow(
            it.from,
            it.to,
            sent,
            arrived,
            content,
            it.bytes,
            it.why,
            it.forged,
            is_cause(it),
            it.frame,
        ));
        if bytes > MOST_BYTES_OF_CONTENTS {
            break;
        }
    }
    (contents, arrows)
}

fn marks(case: &JudgedRun<'_>, focus: &Focus, window: Interval) -> (Vec<Mark>, Vec<Mark>) {
    let reader = Reader::new(case.plan, focus);
    let mark = |line: &Line| {
        let whole = printable(&serde_json::to_string(&line.fields).ok()?);
        Some(Mark {
            node: line.node,
            at: focus.ms(line.at),
            label: reader.line(line)?.label,
            whole,
        })
    };
    let (logged, mut others): (Vec<_>, Vec<_>) =
        case.evidence.lines.iter().partition(|it| it.is_pulse());
    others.sort_by_key(|it| (it.node != focus.culprit, (it.at - focus.at).abs()));
    let mut bytes = 0;
    let has_room = |it: &Mark| {
        bytes += it.whole.len();
        bytes <= MOST_BYTES_OF_CONTENTS / 2
    };
    let events =
        others.into_iter().filter_map(mark).take(MOST_EVENTS).take_while(has_room).collect();

    // The history has every pulse, where a node that logs much has lost lines.
    let logged: BTreeMap<(NodeId, RealTime), _> =
        logged.into_iter().map(|it| ((it.node, it.at), it)).collect();
    let pulse = |(node, at)| {
        let plain =
            || Mark { node, at: focus.ms(at), label: "pulse".to_owned(), whole: String::new() };
        logged.get(&(node, at)).and_then(|line| mark(line)).unwrap_or_else(plain)
    };
    let of_node = |node| window.slice(case.history.pulses(node)).iter().map(move |&at| (node, at));
    let mut pulses: Vec<_> = case.plan.correct().iter().flat_map(of_node).collect();
    pulses.sort_by_key(|&(_, at)| (at - focus.at).abs());
    (pulses.into_iter().take(MOST_EVENTS).map(pulse).collect(), events)
}

/// Node by node, the culprit's first.
fn steps(focus: &Focus, changes: &[Change]) -> Vec<Step> {
    let mut changes: Vec<&Change> = changes.iter().collect();
    changes.sort_by_key(|it| (it.node != focus.culprit, !focus.peers.contains(it.node), it.node));
    let (mut steps, mut bytes) = (Vec::new(), 0);
    for of_node in changes.chunk_by(|one, next| one.node == next.node) {
        let (mut variables, mut dated_by) = (Variables::new(), of_node[0]);
        for &change in of_node {
            change.apply(&mut variables);
            let clock = Clock { zero: focus.zero, at: change.t_ns, reading: change.now_ns };
            let mut paths: Vec<&String> = change.set.keys().collect();
            // The readings that it holds now stand for other times.
            if change.has_timer_moved(dated_by) {
                paths.extend(variables.keys().filter(|path| is_time(path)));
                dated_by = change;
            }
            let shown = |path: &String| {
                (printable(path), variables.get(path).map(|it| clock.show_whole(path, it)))
            };
            let set: BTreeMap<_, _> = paths.into_iter().map(shown).collect();
            bytes += set
                .iter()
                .map(|(path, it)| path.len() + it.as_ref().map_or(0, String::len) + 8)
                .sum::<usize>()
                + 50;
            if bytes > MOST_BYTES_OF_STATES {
                return steps;
            }
            steps.push(Step {
                node: change.node,
                at: focus.ms(change.t_ns),
                heard: change.heard,
                one_step: change.one_step,
                set,
            });
        }
    }
    steps
}
