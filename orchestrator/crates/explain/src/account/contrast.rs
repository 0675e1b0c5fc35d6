//! What the culprit did, or met, that its peers did not.

use std::collections::{BTreeMap, HashSet};

use pulse_check::Ms;
use pulse_history::{History, nearest};
use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};
use pulse_scenario::Plan;
use pulse_text::{counted, nodes};

use super::activity::{Activity, Verb};
use crate::evidence::ViolationEvidence;
use crate::focus::Focus;
use crate::wording::description::ContentKey;
use crate::wording::values::shorten;

const MOST_ROWS: usize = 5;
const PULSES_SHOWN: usize = 3;

/// How the culprit differs from its peers in one activity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Divergence {
    /// Only the culprit had it.
    Extra,
    /// Most peers had it, and the culprit did not.
    Lacking,
    /// The culprit had it so much later.
    Shifted(Span),
}

struct PeerDifference<'a> {
    divergence: Divergence,
    first: &'a Activity,
    /// The senders of what was heard.
    others: NodeSet,
    /// Other contents of that kind, which differ in the same way.
    more: HashSet<&'a ContentKey>,
}

/// Each node's activities with one content key, and their times, in order.
type ByNode<'a> = BTreeMap<NodeId, (Vec<RealTime>, Vec<&'a Activity>)>;

/// The last pulses of the culprit, and those of a peer.
pub(crate) fn pulses(plan: &Plan, history: &History, focus: &Focus) -> Vec<Vec<String>> {
    if !plan.promises.pulses {
        return Vec::new();
    }
    let last_of = |node| {
        let pulses = history.pulses(node);
        let known = &pulses[..pulses.partition_point(|&at| at <= focus.window.to)];
        let last = known[known.len().saturating_sub(PULSES_SHOWN)..].iter();
        let times: Vec<_> = last.map(|&at| focus.ms(at).to_string()).collect();
        match (times.is_empty(), known.len() == pulses.len()) {
            (true, true) => "never pulsed".to_owned(),
            (true, false) => format!("first pulsed at {}", focus.ms(pulses[0])),
            (false, _) => format!("pulsed at {}", times.join(", ")),
        }
    };
    let row = |node: NodeId| vec![format!("node {node}"), last_of(node)];
    let mut rows: Vec<_> =
        [focus.culprit].into_iter().chain(focus.peers.iter().take(1)).map(row).collect();
    let offsets = history.offsets(plan, focus.culprit);
    let so_far = offsets.iter().rev().skip_while(|(at, _)| *at > focus.window.to);
    let out_of_step: Vec<_> =
        so_far.take_while(|(_, offset)| offset.abs() > plan.bounds().skew).collect();
    if let [_, .., (since, offset)] = out_of_step[..] {
        rows[0][1] +=
            &format!("; off the wave since {}, at first by {:+}", focus.ms(*since), Ms(*offset));
    }
    rows
}

/// The last key that was new to the culprit and to each peer, if they must commit in time.
pub(crate) fn commits(plan: &Plan, history: &History, focus: &Focus) -> Vec<Vec<String>> {
    let row = |node: NodeId| {
        let claims = history.log(node).and_then(|log| log.claims.as_deref());
        let mut known = HashSet::new();
        let all = claims.into_iter().flat_map(|claims| &claims.commits);
        let new: Vec<_> = all.filter(|commit| known.insert(&commit.key)).collect();
        let (before, after) = new.split_at(new.partition_point(|commit| commit.at <= focus.at));
        let last = before.last().map_or("had committed nothing".to_owned(), |commit| {
            format!(
                "had last committed the key {}, at {}",
                shorten(&commit.key),
                focus.ms(commit.at)
            )
        });
        let next = after.first().map_or("no commit followed".to_owned(), |commit| {
            format!("the next came at {}", focus.ms(commit.at))
        });
        vec![format!("node {node}"), format!("{last}; {next}")]
    };
    let nodes = [focus.culprit].into_iter().chain(focus.peers.iter());
    nodes.filter(|_| plan.promises.commits_every.is_some()).map(row).collect()
}

/// The most telling differences in the time that led to the violation.
pub(crate) fn differences(
    plan: &Plan,
    focus: &Focus,
    evidence: &ViolationEvidence,
    all: &[Activity],
) -> Vec<Vec<String>> {
    let mut alike = BTreeMap::<(Verb, &str, Option<NodeId>, &ContentKey), ByNode<'_>>::new();
    for activity in
        all.iter().filter(|activity| ![Verb::Pulsed, Verb::SetClock].contains(&activity.verb))
    {
        let sender = activity.other.filter(|_| activity.verb != Verb::Sent);
        let key = (
            activity.verb,
            activity.description.kind.as_str(),
            sender,
            &activity.description.content_key,
        );
        let (times, activities) = alike.entry(key).or_default().entry(activity.node).or_default();
        times.push(activity.at);
        activities.push(activity);
    }
    // Where even the peers never agree, as on a nonce, another content means nothing.
    let mut known_kinds = HashSet::new();
    let mut steady_kinds = HashSet::new();
    for (&(verb, kind, ..), by_node) in &alike {
        let holders = focus.peers.iter().filter(|peer| by_node.contains_key(peer)).count();
        known_kinds.extend((holders > 0).then_some((verb, kind)));
        steady_kinds.extend((holders >= focus.peers.len().min(2)).then_some((verb, kind)));
    }
    let mut found: Vec<(Divergence, &Activity)> = Vec::new();
    for (&(verb, kind, sender, _), by_node) in &alike {
        let known = if verb < Verb::Sent { Some(evidence.window) } else { evidence.traced };
        // Only a sender's neighbours could have heard it.
        let hearers = sender.map_or(plan.all(), |sender| plan.model.graph.neighbours(sender));
        let peers = focus.peers & hearers;
        let is_comparable =
            steady_kinds.contains(&(verb, kind)) || !known_kinds.contains(&(verb, kind));
        if let Some(known) = known.filter(|_| hearers.contains(focus.culprit) && !peers.is_empty())
        {
            let spread = |(times, _): &(Vec<RealTime>, _)| times[times.len() - 1] - times[0];
            let recurs = by_node.values().any(|of_node| spread(of_node) > plan.cycle / 2);
            let reach = if recurs { plan.bounds().cycle_max / 2 } else { Span::FOREVER };
            let comparison = PeerComparison { plan, focus, by_node, peers, known, reach };
            let is_notable = |&(divergence, activity): &(Divergence, &Activity)| {
                divergence != Divergence::Extra || is_comparable || activity.is_forged
            };
            found.extend(comparison.find().filter(is_notable));
        }
    }
    found.sort_by_key(|(_, activity)| activity.at);
    let mut merged = merge(found);
    merged.sort_by_key(|difference| (!difference.first.is_forged, difference.first.verb));
    merged.truncate(MOST_ROWS);
    merged.sort_by_key(|difference| difference.first.at);
    let row = |difference: &PeerDifference<'_>| {
        let known = evidence.traced.unwrap_or(evidence.window).to.min(focus.end);
        let may_yet_come = known < focus.end && known - difference.first.at < plan.cycle / 2;
        vec![
            focus.ms(difference.first.at).to_string(),
            difference.in_words(may_yet_come.then(|| focus.ms(known))),
        ]
    };
    merged.iter().map(row).collect()
}

/// Compares the culprit with its peers in the activities that have one content key.
struct PeerComparison<'a, 'b> {
    plan: &'a Plan,
    focus: &'a Focus,
    by_node: &'a ByNode<'b>,
    peers: NodeSet,
    /// The time that the evidence covers.
    known: Interval,
    /// How far apart counterparts may lie. What comes in each cycle has the nearest as its own.
    reach: Span,
}

impl<'b> PeerComparison<'_, 'b> {
    /// How long after its counterpart at `node` something happened at `at`.
    fn lag(&self, node: NodeId, at: RealTime) -> Option<Span> {
        let lag = at - nearest(&self.by_node.get(&node)?.0, at)?;
        (lag.abs() <= self.reach).then_some(lag)
    }

    fn lags(&self, at: RealTime) -> Vec<Span> {
        self.peers.iter().filter_map(|peer| self.lag(peer, at)).collect()
    }

    /// What `node` had in the lead-up, and so far inside what is known that a counterpart would be too.
    fn of(&self, node: NodeId) -> impl Iterator<Item = &'b Activity> {
        let margin = self.usual_lag();
        let inner = Interval::new(self.known.from + margin, self.known.to - margin);
        let during = self.focus.lead_up.within(inner);
        let all = self.by_node.get(&node).into_iter().flat_map(|(_, all)| all.iter().copied());
        // What a node hears after the violation cannot have caused it.
        let at = self.focus.at;
        let mut all: Vec<_> = all
            .filter(|activity| {
                during.contains(activity.at) && (activity.at <= at || activity.verb < Verb::Heard)
            })
            .collect();
        // Of what comes in each cycle the last matters most, and of the rest the first.
        if self.reach != Span::FOREVER {
            all.reverse();
        }
        all.into_iter()
    }

    /// Nodes that are in step may differ by this much.
    fn usual_lag(&self) -> Span {
        self.plan.bounds().skew + self.plan.d
    }

    fn find(&self) -> impl Iterator<Item = (Divergence, &'b Activity)> + use<'b> {
        let culprit = self.focus.culprit;
        let is_most = |count: usize| count * 2 > self.peers.len();
        let own = self.of(culprit).find_map(|activity| {
            let lags = self.lags(activity.at);
            match lags.iter().min_by_key(|lag| lag.abs()) {
                None => Some((Divergence::Extra, activity)),
                Some(_) if activity.verb == Verb::Missed => None,
                Some(&lag) => (is_most(lags.len()) && lag.abs() > self.usual_lag())
                    .then_some((Divergence::Shifted(lag), activity)),
            }
        });
        let mut theirs = self.peers.iter().flat_map(|peer| self.of(peer));
        let lacking = theirs.find(|activity| {
            activity.verb != Verb::Missed
                // A crash ends the run, and so stops the others.
                && (activity.verb, activity.description.kind.as_str()) != (Verb::Logged, "stop")
                && self.lag(culprit, activity.at).is_none()
                && is_most(self.lags(activity.at).len())
        });
        own.into_iter().chain(lacking.map(|activity| (Divergence::Lacking, activity)))
    }
}

/// One difference for each divergence, verb and kind.
fn merge<'a>(found: Vec<(Divergence, &'a Activity)>) -> Vec<PeerDifference<'a>> {
    let mut merged: Vec<PeerDifference<'a>> = Vec::new();
    let key = |divergence, activity: &'a Activity| {
        (
            std::mem::discriminant::<Divergence>(&divergence),
            activity.verb,
            activity.is_forged,
            &activity.description.kind,
        )
    };
    for (divergence, activity) in found {
        let index = merged
            .iter()
            .position(|known| key(known.divergence, known.first) == key(divergence, activity));
        let index = index.unwrap_or_else(|| {
            merged.push(PeerDifference {
                divergence,
                first: activity,
                others: NodeSet::EMPTY,
                more: HashSet::new(),
            });
            merged.len() - 1
        });
        let known = &mut merged[index];
        if activity.description.content_key != known.first.description.content_key {
            known.more.insert(&activity.description.content_key);
        } else if let Some(sender) = activity.other.filter(|_| activity.verb != Verb::Sent) {
            known.others.insert(sender);
        }
    }
    merged
}

impl PeerDifference<'_> {
    /// `known_until` is when the evidence ends, if the missing counterpart may have come after that.
    fn in_words(&self, known_until: Option<Ms>) -> String {
        let did_not = known_until.map_or("did not".to_owned(), |end| format!("had not by {end}"));
        let Activity { verb, is_forged, description, .. } = self.first;
        let mut what = description.label.clone();
        if !self.others.is_empty() {
            what +=
                &format!(" from {}{}", if *is_forged { "faulty " } else { "" }, nodes(self.others));
        }
        let did = verb.with(&what);
        let words = match self.divergence {
            Divergence::Extra if *verb == Verb::Missed => {
                format!("{what} was dropped on its way to it")
            }
            Divergence::Extra => format!("it {did}, and they {did_not}"),
            Divergence::Lacking => format!("they {did}, and it {did_not}"),
            Divergence::Shifted(lag) => {
                let side = if lag > Span::ZERO { "after" } else { "before" };
                format!("it {did}, {} {side} they did", Ms(lag.abs()))
            }
        };
        match self.more.len() {
            0 => words,
            more => format!("{words} (and {} of that kind)", counted(more, "other")),
        }
    }
}
