//! A node's state before and after the step that mattered, beside a peer's.

use pulse_node::formula::is_time;
use pulse_node::{NodeId, Span};
use pulse_scenario::Plan;
use pulse_text::Section;
use serde_json::Value;

use crate::evidence::ViolationEvidence;
use crate::evidence::states::{StateChange, Variables};
use crate::focus::Focus;
use crate::wording::values::{TimeContext, TimeValue, shorten};

const MOST_ROWS: usize = 6;
/// A state of up to so many variables is shown whole.
const SMALL: usize = 8;
const WIDEST_LIST: usize = 32;

/// A node's variables at one time.
struct StateView {
    variables: Variables,
    times: TimeContext,
}

impl StateView {
    /// The state that `changes` add up to. `None` if there are none.
    fn after<'a>(changes: impl Iterator<Item = &'a StateChange>, focus: &Focus) -> Option<Self> {
        let mut variables = Variables::new();
        let last = changes.inspect(|change| change.apply(&mut variables)).last()?;
        Some(Self { variables, times: focus.times(last.t_ns, last.now_ns) })
    }

    fn show(&self, path: &str) -> String {
        self.variables.get(path).map_or("-".to_owned(), |value| self.times.show(path, value))
    }

    /// Times count as equal within `slack`, and as moments of the run, since each timer reads otherwise.
    fn agrees_with(&self, other: &Self, path: &str, slack: Span) -> bool {
        let are_near = |own: &Value, theirs: &Value| match (own, theirs) {
            (Value::Number(own), Value::Number(theirs)) if is_time(path) => {
                match (self.times.time(own), other.times.time(theirs)) {
                    (TimeValue::Moment(own), TimeValue::Moment(theirs)) => {
                        (own - theirs).abs() <= slack
                    }
                    (TimeValue::Length(own), TimeValue::Length(theirs)) => {
                        (own - theirs).abs() <= slack
                    }
                    (own, theirs) => own == theirs,
                }
            }
            _ => own == theirs,
        };
        match (self.variables.get(path), other.variables.get(path)) {
            (Some(Value::Array(own)), Some(Value::Array(theirs))) => {
                own.len() == theirs.len()
                    && own.iter().zip(theirs).all(|(own, theirs)| are_near(own, theirs))
            }
            (Some(own), Some(theirs)) => are_near(own, theirs),
            (own, theirs) => own == theirs,
        }
    }
}

/// One variable in each view. Of a list that is too long to compare by eye, the row has only the
/// first entry that differs.
fn row(path: &str, views: &[&StateView]) -> Vec<String> {
    let whole: Vec<String> = views.iter().map(|view| view.show(path)).collect();
    let lists: Option<Vec<&Vec<Value>>> =
        views.iter().map(|view| view.variables.get(path)?.as_array()).collect();
    let is_long = whole.iter().any(|cell| cell.len() > WIDEST_LIST);
    let entry = lists.filter(|_| is_long).and_then(|lists| {
        let differs = |pair: &[&Vec<Value>]| {
            (pair[0].len() == pair[1].len())
                .then(|| pair[0].iter().zip(pair[1]).position(|(left, right)| left != right))
        };
        let indexes: Vec<_> = lists.windows(2).map(differs).collect::<Option<_>>()?;
        let index = indexes.into_iter().flatten().next()?;
        let shown = views.iter().zip(lists).map(|(view, list)| view.times.show(path, &list[index]));
        Some((format!("{path}.{index}"), shown.collect()))
    });
    let (name, cells) = entry.unwrap_or((path.to_owned(), whole));
    [vec![shorten(&name)], cells].concat()
}

/// Why a change of state is the one to show.
#[derive(Clone, Copy)]
enum StepReason {
    /// The node heard, from this sender, a message that a replay proved to be a cause.
    HeardCause(NodeId),
    LastKnownChange,
}

/// The node to look at, and the index of the change to look at among its own.
fn decisive_step(
    focus: &Focus,
    evidence: &ViolationEvidence,
) -> Option<(NodeId, usize, StepReason)> {
    let of = |node| evidence.states.iter().filter(move |change| change.node == node);
    let by_a_cause = evidence.causes().find_map(|message| {
        let is_its_step = |change: &StateChange| {
            Some(change.t_ns) == message.arrived_ns && change.heard == Some(message.from)
        };
        let index = of(message.to).position(is_its_step).filter(|&index| index > 0)?;
        Some((message.to, index, StepReason::HeardCause(message.from)))
    });
    by_a_cause.or_else(|| {
        let known = of(focus.culprit).take_while(|change| change.t_ns <= focus.at + Span::TICK);
        let last = known.enumerate().filter(|(_, change)| !change.set.is_empty()).last();
        let index = last.map(|(index, _)| index).or(of(focus.culprit).next().map(|_| 0))?;
        Some((focus.culprit, index, StepReason::LastKnownChange))
    })
}

/// The table of variables, with first those that changed or that differ from the peers'.
pub(crate) fn before_and_after(
    plan: &Plan,
    focus: &Focus,
    evidence: &ViolationEvidence,
) -> Option<Section> {
    let (node, index, reason) = decisive_step(focus, evidence)?;
    let of = |node| evidence.states.iter().filter(move |change| change.node == node);
    let before = StateView::after(of(node).take(index), focus);
    let after = StateView::after(of(node).take(index + 1), focus)?;
    let slack = plan.bounds().skew + plan.d;
    // Where states come only with pulses, the peer's of the same wave may be a little later.
    let is_stepwise = evidence.states.iter().any(|change| change.one_step);
    let is_one_step = of(node).nth(index)?.one_step;
    let until = after.times.at + if is_stepwise { Span::ZERO } else { slack };
    let view_of = |peer| {
        Some((peer, StateView::after(of(peer).take_while(|change| change.t_ns <= until), focus)?))
    };
    let peers: Vec<(NodeId, StateView)> =
        focus.peers.iter().filter(|&peer| peer != node).filter_map(view_of).collect();

    let views = before.iter().chain([&after]).chain(peers.first().map(|(_, view)| view));
    let mut paths: Vec<&String> = views.flat_map(|view| view.variables.keys()).collect();
    paths.sort_by_key(|path| (path.matches('.').count(), *path));
    paths.dedup();
    let has_changed = |path: &str| {
        before
            .as_ref()
            .is_some_and(|before| before.variables.get(path) != after.variables.get(path))
    };
    let stands_out = |path: &str| {
        peers.split_first().is_some_and(|((_, first), rest)| {
            !after.agrees_with(first, path, slack)
                && rest.iter().all(|(_, other)| first.agrees_with(other, path, slack))
        })
    };
    let interest = |path: &str| 2 * usize::from(has_changed(path)) + usize::from(stands_out(path));
    paths.sort_by_key(|path| std::cmp::Reverse(interest(path)));

    let peer = peers.first();
    let mut head = vec![String::new()];
    head.extend(before.as_ref().map(|view| match is_one_step {
        true => "before".to_owned(),
        false => format!("at {}", focus.ms(view.times.at)),
    }));
    head.push(if before.is_some() && is_one_step { "after" } else { "then" }.to_owned());
    head.extend(peer.map(|(peer, _)| format!("node {peer} then")));
    let views: Vec<&StateView> =
        before.iter().chain([&after]).chain(peer.map(|(_, view)| view)).collect();
    let row = |path: &&String| row(path, &views);
    let most = if paths.len() <= SMALL { SMALL } else { MOST_ROWS };
    let more = paths.iter().skip(most).filter(|path| has_changed(path)).count();
    let more = (more > 0).then(|| format!("; {more} more changed"));
    let reason = match reason {
        StepReason::HeardCause(sender) => format!("as it heard that from node {sender}"),
        StepReason::LastKnownChange => "at its last known change".to_owned(),
    };
    let title = format!(
        "State of node {node} at {}, {reason}{}",
        focus.ms(after.times.at),
        more.unwrap_or_default()
    );
    Section::with_head(title, head, paths.iter().take(most).map(row).collect())
}
