//! A node's state before and after the step that mattered, beside a peer's.

use pulse_node::{NodeId, RealTime, Span};
use pulse_scenario::Plan;
use pulse_text::Section;
use serde_json::Value;

use crate::evidence::Evidence;
use crate::evidence::states::{Change, Variables, is_time};
use crate::focus::Focus;
use crate::wording::values::{Clock, Time, cut};

const MOST_ROWS: usize = 6;
/// A state of up to so many variables is shown whole.
const SMALL: usize = 8;
const WIDEST_LIST: usize = 32;

/// A node's variables at one time.
struct View {
    variables: Variables,
    clock: Clock,
}

impl View {
    /// `None` if there are no changes.
    fn after<'a>(changes: impl Iterator<Item = &'a Change>, zero: RealTime) -> Option<Self> {
        let mut variables = Variables::new();
        let last = changes.inspect(|change| change.apply(&mut variables)).last()?;
        Some(Self { variables, clock: Clock { zero, at: last.t_ns, reading: last.now_ns } })
    }

    fn show(&self, path: &str) -> String {
        self.variables.get(path).map_or("-".to_owned(), |value| self.clock.show(path, value))
    }

    /// Times count as equal within `slack`, and as moments of the run, since each timer reads otherwise.
    fn agrees_with(&self, other: &Self, path: &str, slack: Span) -> bool {
        let are_near = |own: &Value, theirs: &Value| match (own, theirs) {
            (Value::Number(own), Value::Number(theirs)) if is_time(path) => {
                match (self.clock.time(own), other.clock.time(theirs)) {
                    (Time::Moment(own), Time::Moment(theirs)) => (own - theirs).abs() <= slack,
                    (Time::Length(own), Time::Length(theirs)) => (own - theirs).abs() <= slack,
                    (own, theirs) => own == theirs,
                }
            }
            _ => own == theirs,
        };
        match (self.variables.get(path), other.variables.get(path)) {
            (Some(Value::Array(own)), Some(Value::Array(theirs))) => {
                own.len() == theirs.len() && own.iter().zip(theirs).all(|(a, b)| are_near(a, b))
            }
            (Some(own), Some(theirs)) => are_near(own, theirs),
            (own, theirs) => own == theirs,
        }
    }
}

/// Of a list that is too long to compare by eye, it gives the first entry that differs.
fn row(path: &str, views: &[&View]) -> Vec<String> {
    let whole: Vec<String> = views.iter().map(|view| view.show(path)).collect();
    let lists: Option<Vec<&Vec<Value>>> =
        views.iter().map(|it| it.variables.get(path)?.as_array()).collect();
    let is_long = whole.iter().any(|it| it.len() > WIDEST_LIST);
    let entry = lists.filter(|_| is_long).and_then(|lists| {
        let differs = |pair: &[&Vec<Value>]| {
            (pair[0].len() == pair[1].len())
                .then(|| pair[0].iter().zip(pair[1]).position(|(a, b)| a != b))
        };
        let indexes: Vec<_> = lists.windows(2).map(differs).collect::<Option<_>>()?;
        let index = indexes.into_iter().flatten().next()?;
        let shown = views.iter().zip(lists).map(|(view, list)| view.clock.show(path, &list[index]));
        Some((format!("{path}.{index}"), shown.collect()))
    });
    let (name, cells) = entry.unwrap_or((path.to_owned(), whole));
    [vec![cut(&name)], cells].concat()
}

/// Why a change of state is the one to show.
#[derive(Clone, Copy)]
enum Occasion {
    /// The node heard, from this sender, a message that a replay proved to be a cause.
    HeardCause(NodeId),
    LastKnownChange,
}

/// The node to look at, and the index of the change to look at among its own.
fn turning_point(focus: &Focus, evidence: &Evidence) -> Option<(NodeId, usize, Occasion)> {
    let of = |node| evidence.states.iter().filter(move |it| it.node == node);
    let by_a_cause = evidence.causes().find_map(|message| {
        let is_it =
            |it: &Change| Some(it.t_ns) == message.arrived_ns && it.heard == Some(message.from);
        let index = of(message.to).position(is_it).filter(|&index| index > 0)?;
        Some((message.to, index, Occasion::HeardCause(message.from)))
    });
    by_a_cause.or_else(|| {
        let known = of(focus.culprit).take_while(|it| it.t_ns <= focus.at + Span::TICK);
        let last = known.enumerate().filter(|(_, it)| !it.set.is_empty()).last();
        let index = last.map(|(index, _)| index).or(of(focus.culprit).next().map(|_| 0))?;
        Some((focus.culprit, index, Occasion::LastKnownChange))
    })
}

pub fn before_and_after(plan: &Plan, focus: &Focus, evidence: &Evidence) -> Option<Section> {
    let (node, index, occasion) = turning_point(focus, evidence)?;
    let of = |node| evidence.states.iter().filter(move |it| it.node == node);
    let before = View::after(of(node).take(index), focus.zero);
    let after = View::after(of(node).take(index + 1), focus.zero)?;
    let slack = plan.bounds().skew + plan.d;
    // Where states come only with pulses, the peer's of the same wave may be a little later.
    let is_stepwise = evidence.states.iter().any(|it| it.one_step);
    let is_one_step = of(node).nth(index)?.one_step;
    let until = after.clock.at + if is_stepwise { Span::ZERO } else { slack };
    let view_of =
        |peer| Some((peer, View::after(of(peer).take_while(|it| it.t_ns <= until), focus.zero)?));
    let peers: Vec<(NodeId, View)> =
        focus.peers.iter().filter(|&it| it != node).filter_map(view_of).collect();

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
    head.extend(before.as_ref().map(|it| match is_one_step {
        true => "before".to_owned(),
        false => format!("at {}", focus.ms(it.clock.at)),
    }));
    head.push(if before.is_some() && is_one_step { "after" } else { "then" }.to_owned());
    head.extend(peer.map(|(peer, _)| format!("node {peer} then")));
    let views: Vec<&View> =
        before.iter().chain([&after]).chain(peer.map(|(_, view)| view)).collect();
    let row = |path: &&String| row(path, &views);
    let most = if paths.len() <= SMALL { SMALL } else { MOST_ROWS };
    let more = paths.iter().skip(most).filter(|path| has_changed(path)).count();
    let more = (more > 0).then(|| format!("; {more} more changed"));
    let occasion = match occasion {
        Occasion::HeardCause(sender) => format!("as it heard that from node {sender}"),
        Occasion::LastKnownChange => "at its last known change".to_owned(),
    };
    let title = format!(
        "State of node {node} at {}, {occasion}{}",
        focus.ms(after.clock.at),
        more.unwrap_or_default()
    );
    Section::with_head(title, head, paths.iter().take(most).map(row).collect())
}
