//! The evidence as the space-time diagram of `report.html` takes it: times in milliseconds, values in words.

use std::collections::{BTreeMap, HashMap};

use pulse_check::Ms;
use pulse_node::formula::is_time;
use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_text::printable;
use pulse_trace::{Loss, TracedMessage};
use serde::Serialize;

use crate::evidence::lines::LoggedEvent;
use crate::evidence::states::{StateChange, Variables};
use crate::focus::Focus;
use crate::judged_run::JudgedRun;
use crate::story::{self, Story, StoryRow};
use crate::wording::description::Describer;

/// These keep the page near 3 MiB at most, and quick to draw.
const MOST_MESSAGES: usize = 12_000;
const MOST_BYTES_OF_CONTENTS: usize = 1 << 20;
const MOST_EVENTS: usize = 3000;
const MOST_BYTES_OF_STATES: usize = 1 << 20;

/// The data of the diagram. The script in `report.html` reads these field names.
#[derive(Serialize)]
pub struct Diagram {
    n: usize,
    d: Ms,
    faulty: NodeSet,
    culprit: NodeId,
    violation: Ms,
    /// The time that can be shown.
    window: [Ms; 2],
    /// The time that is shown at first.
    view: [Ms; 2],
    contents: Vec<ArrowLabel>,
    messages: Vec<MessageArrow>,
    /// Whether the trace has messages that `messages` lacks.
    is_thinned: bool,
    pulses: Vec<EventMarker>,
    events: Vec<EventMarker>,
    states: Vec<StateUpdate>,
    faults: Vec<FaultBand>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    stories: Vec<DrawnStory>,
    /// The time between two decisions of which nothing was kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    gap: Option<[Ms; 2]>,
}

#[derive(Serialize)]
struct DrawnStory {
    title: String,
    /// Whether it gets a picture of its own, since it may lie far from the violation.
    stands_alone: bool,
    rows: Vec<DrawnRow>,
}

#[derive(Serialize)]
struct DrawnRow {
    node: NodeId,
    at: Ms,
    deeds: String,
    /// Places in `messages`.
    heard: Option<usize>,
    also_heard: Vec<usize>,
}

#[derive(Serialize)]
struct ArrowLabel {
    kind: String,
    label: String,
    whole: String,
}

/// Sender, receiver, sent, arrived, content, bytes, why it was dropped, whether it is forged,
/// whether a replay proved it to matter, and its frame. Arrows are many, so their fields have no names.
#[derive(Serialize)]
struct MessageArrow(
    NodeId,
    NodeId,
    Ms,
    Option<Ms>,
    usize,
    u32,
    Option<Loss>,
    bool,
    bool,
    Option<u64>,
);

#[derive(Serialize)]
struct EventMarker {
    node: NodeId,
    at: Ms,
    label: String,
    whole: String,
}

#[derive(Serialize)]
struct StateUpdate {
    node: NodeId,
    at: Ms,
    heard: Option<NodeId>,
    one_step: bool,
    set: BTreeMap<String, Option<String>>,
}

#[derive(Serialize)]
struct FaultBand {
    /// Empty for a fault of the network.
    nodes: NodeSet,
    from: Ms,
    to: Option<Ms>,
    what: String,
}

impl Diagram {
    pub fn has_stories(&self) -> bool {
        !self.stories.is_empty()
    }

    /// `None` for a run with no violation.
    pub fn of(run: &JudgedRun<'_>) -> Option<Self> {
        let JudgedRun { plan, history, judgement, evidence, .. } = run;
        let focus = run.focus.as_ref()?;
        let window =
            if evidence.window.contains(focus.at) { evidence.window } else { focus.window };
        let causes: Vec<&TracedMessage> = evidence.causes().collect();
        let first = causes.first().map_or(focus.lead_up.from, |cause| cause.sent_ns - plan.d * 2);
        let view = Interval::new(first.min(focus.at - plan.d * 4), window.to).within(window);
        let kept_from = window.from;
        let stories = story::all(plan, history, judgement, focus, evidence);
        let stands_alone = focus.violation.earlier_ms.is_some();
        let earlier = focus.earlier.filter(|_| stands_alone);
        let gap = earlier.map(|earlier| [earlier.to, kept_from]).filter(|[from, to]| from < to);
        let window = window.spanning(earlier);
        let rows = stories.iter().flat_map(|story| &story.rows);
        let told: Vec<&TracedMessage> = rows.flat_map(StoryRow::messages).collect();
        let ranked = ranked(run, focus, &causes, &told);
        let (contents, messages) = arrows(run, focus, &causes, &ranked);
        let drawn = |story| drawn_story(focus, story, stands_alone, &ranked[..messages.len()]);
        let stories = stories.into_iter().map(drawn).collect();
        let (pulses, events) = markers(run, focus, window);
        let faults = plan.faults.iter().zip(&judgement.faults).filter_map(|(fault, found)| {
            Some(FaultBand {
                nodes: fault.targets(),
                from: found.began_ms?,
                to: found.ended_ms,
                what: printable(&found.what),
            })
        });
        Some(Self {
            n: plan.n,
            d: Ms(plan.d),
            faulty: plan.adversaries,
            culprit: focus.culprit,
            violation: focus.ms(focus.at),
            window: [window.from, window.to].map(|time| focus.ms(time)),
            view: [view.from, view.to].map(|time| focus.ms(time)),
            is_thinned: evidence.is_thinned
                || messages.len() < evidence.messages.len()
                || evidence.traced.is_some_and(|traced| traced.from > kept_from),
            contents,
            messages,
            pulses,
            events,
            states: state_updates(focus, &evidence.states),
            faults: faults.collect(),
            stories,
            gap: gap.map(|ends| ends.map(|time| focus.ms(time))),
        })
    }
}

fn drawn_story(
    focus: &Focus,
    story: Story<'_>,
    stands_alone: bool,
    drawn: &[&TracedMessage],
) -> DrawnStory {
    let place =
        |message: &TracedMessage| drawn.iter().position(|&other| std::ptr::eq(other, message));
    let row = |row: StoryRow<'_>| DrawnRow {
        node: row.node,
        at: focus.ms(row.at),
        heard: row.heard.and_then(place),
        also_heard: row.also_heard.into_iter().filter_map(place).collect(),
        deeds: row.deeds,
    };
    DrawnStory { title: story.title, stands_alone, rows: story.rows.into_iter().map(row).collect() }
}

fn text_of(message: &TracedMessage) -> Option<&str> {
    message.message.as_deref().map(|json| json.get())
}

fn is_among(causes: &[&TracedMessage], message: &TracedMessage) -> bool {
    let key =
        |message: &TracedMessage| (message.from, message.to, message.sent_ns, message.arrived_ns);
    causes.iter().any(|cause| key(cause) == key(message) && text_of(cause) == text_of(message))
}

/// Not every message fits, so proven causes and those of stories go first, then what the culprit sent
/// and got, and then what is nearest to the violation or to the decision that it contradicts.
fn ranked<'a>(
    run: &'a JudgedRun<'_>,
    focus: &Focus,
    causes: &[&TracedMessage],
    told: &[&TracedMessage],
) -> Vec<&'a TracedMessage> {
    let mut ranked: Vec<&TracedMessage> = run.evidence.messages.iter().collect();
    ranked.sort_by_cached_key(|message| {
        (
            !is_among(causes, message) && !is_among(told, message),
            ![message.from, message.to].contains(&focus.culprit),
            focus.distance(message.at()),
        )
    });
    ranked.truncate(MOST_MESSAGES);
    ranked
}

fn arrows(
    run: &JudgedRun<'_>,
    focus: &Focus,
    causes: &[&TracedMessage],
    ranked: &[&TracedMessage],
) -> (Vec<ArrowLabel>, Vec<MessageArrow>) {
    let mut describer = Describer::new(run.plan, focus);
    let mut known = HashMap::new();
    let mut contents = Vec::new();
    let mut arrows = Vec::new();
    let mut bytes = 0;
    for &message in ranked {
        let description = describer.message(message);
        let whole = text_of(message).or(message.text.as_deref()).unwrap_or_default().to_owned();
        let content = *known.entry((description.label.clone(), whole)).or_insert_with_key(
            |(label, whole)| {
                bytes += label.len() + whole.len();
                contents.push(ArrowLabel {
                    kind: description.kind.clone(),
                    label: label.clone(),
                    whole: printable(whole),
                });
                contents.len() - 1
            },
        );
        let sent = focus.ms(message.sent_ns);
        let arrived = message.arrived_ns.map(|at| focus.ms(at));
        arrows.push(MessageArrow(
            message.from,
            message.to,
            sent,
            arrived,
            content,
            message.bytes,
            message.why,
            message.forged,
            is_among(causes, message),
            message.frame,
        ));
        if bytes > MOST_BYTES_OF_CONTENTS {
            break;
        }
    }
    (contents, arrows)
}

/// The markers of pulses, and those of other events.
fn markers(
    run: &JudgedRun<'_>,
    focus: &Focus,
    window: Interval,
) -> (Vec<EventMarker>, Vec<EventMarker>) {
    let describer = Describer::new(run.plan, focus);
    let marker_of = |line: &LoggedEvent| {
        let whole = printable(&serde_json::to_string(&line.fields).ok()?);
        Some(EventMarker {
            node: line.node,
            at: focus.ms(line.at),
            label: describer.line(line)?.label,
            whole,
        })
    };
    let (logged, mut others): (Vec<_>, Vec<_>) =
        run.evidence.lines.iter().partition(|line| line.is_pulse());
    others.sort_by_key(|line| {
        (line.sets_the_clock(), line.node != focus.culprit, focus.distance(line.at))
    });
    let mut bytes = 0;
    let has_room = |marker: &EventMarker| {
        bytes += marker.whole.len();
        bytes <= MOST_BYTES_OF_CONTENTS / 2
    };
    let events =
        others.into_iter().filter_map(marker_of).take(MOST_EVENTS).take_while(has_room).collect();

    // The history has every pulse, where a node that logs much has lost lines.
    let logged: BTreeMap<(NodeId, RealTime), _> =
        logged.into_iter().map(|line| ((line.node, line.at), line)).collect();
    let pulse = |(node, at)| {
        let plain = || EventMarker {
            node,
            at: focus.ms(at),
            label: "pulse".to_owned(),
            whole: String::new(),
        };
        logged.get(&(node, at)).and_then(|line| marker_of(line)).unwrap_or_else(plain)
    };
    let of_node = |node| window.slice(run.history.pulses(node)).iter().map(move |&at| (node, at));
    let mut pulses: Vec<_> = run.plan.correct().iter().flat_map(of_node).collect();
    pulses.sort_by_key(|&(_, at)| (at - focus.at).abs());
    (pulses.into_iter().take(MOST_EVENTS).map(pulse).collect(), events)
}

/// The changes of state node by node, the culprit's first.
fn state_updates(focus: &Focus, changes: &[StateChange]) -> Vec<StateUpdate> {
    let mut changes: Vec<&StateChange> = changes.iter().collect();
    changes.sort_by_key(|change| {
        (change.node != focus.culprit, !focus.peers.contains(change.node), change.node)
    });
    let mut state_updates = Vec::new();
    let mut bytes = 0;
    for of_node in changes.chunk_by(|one, next| one.node == next.node) {
        let mut variables = Variables::new();
        let mut dated_by = of_node[0];
        for &change in of_node {
            change.apply(&mut variables);
            let times = focus.times(change.t_ns, change.now_ns);
            let mut paths: Vec<&String> = change.set.keys().collect();
            // The readings that the node holds stand for other times.
            if change.has_timer_moved(dated_by) {
                paths.extend(variables.keys().filter(|path| is_time(path)));
                dated_by = change;
            }
            let shown = |path: &String| {
                (printable(path), variables.get(path).map(|value| times.show_whole(path, value)))
            };
            let set: BTreeMap<_, _> = paths.into_iter().map(shown).collect();
            bytes += set
                .iter()
                .map(|(path, value)| path.len() + value.as_ref().map_or(0, String::len) + 8)
                .sum::<usize>()
                + 50;
            if bytes > MOST_BYTES_OF_STATES {
                return state_updates;
            }
            state_updates.push(StateUpdate {
                node: change.node,
                at: focus.ms(change.t_ns),
                heard: change.heard,
                one_step: change.one_step,
                set,
            });
        }
    }
    state_updates
}
