//! What the culprit did, or met, that its peers did not.

use std::collections::{BTreeMap, HashSet};

use pulse_check::Ms;
use pulse_history::{History, nearest};
use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};
use pulse_scenario::Plan;
use pulse_text::{counted, nodes};

use super::activity::{Happening, Verb};
use crate::evidence::Evidence;
use crate::focus::Focus;
use crate::wording::description::Signature;

const MOST_ROWS: usize = 5;
const PULSES_SHOWN: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    /// Only the culprit had it.
    Extra,
    Lacking,
    /// The culprit had it so much later.
    Shifted(Span),
}

struct Difference<'a> {
    way: Way,
    first: &'a Happening,
    /// The senders of what was heard.
    others: NodeSet,
    /// Other contents of that kind, which differ in the same way.
    more: HashSet<&'a Signature>,
}

/// Each node's happenings of one likeness, in order of time.
type ByNode<'a> = BTreeMap<NodeId, (Vec<RealTime>, Vec<&'a Happening>)>;

/// The last pulses of the culprit, and those of a peer.
pub fn pulses(plan: &Plan, history: &History, focus: &Focus) -> Vec<Vec<String>> {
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
    let astray: Vec<_> =
        so_far.take_while(|(_, offset)| offset.abs() > plan.bounds().skew).collect();
    if let [_, .., (since, offset)] = astray[..] {
        rows[0][1] +=
            &format!("; off the wave since {}, at first by {:+}", focus.ms(*since), Ms(*offset));
    }
    rows
}

/// The most telling differences in the time that led to the violation.
pub fn differences(
    plan: &Plan,
    focus: &Focus,
    evidence: &Evidence,
    all: &[Happening],
) -> Vec<Vec<String>> {
    let mut alike = BTreeMap::<(Verb, &str, Option<NodeId>, &Signature), ByNode<'_>>::new();
    for it in all.iter().filter(|it| it.verb != Verb::Pulsed) {
        let sender = it.other.filter(|_| it.verb != Verb::Sent);
        let key = (it.verb, it.saying.kind.as_str(), sender, &it.saying.likeness);
        let (times, happenings) = alike.entry(key).or_default().entry(it.node).or_default();
        times.push(it.at);
        happenings.push(it);
    }
    // Where even the peers never agree, as on a nonce, another content is no news.
    let (mut known_kinds, mut steady_kinds) = (HashSet::new(), HashSet::new());
    for (&(verb, kind, ..), by_node) in &alike {
        let holders = focus.peers.iter().filter(|peer| by_node.contains_key(peer)).count();
        known_kinds.extend((holders > 0).then_some((verb, kind)));
        steady_kinds.extend((holders >= focus.peers.len().min(2)).then_some((verb, kind)));
    }
    let mut found: Vec<(Way, &Happening)> = Vec::new();
    for (&(verb, kind, sender, _), by_node) in &alike {
        let known = if verb == Verb::Logged { Some(evidence.window) } else { evidence.traced };
        let peers = focus.peers - sender.map_or(NodeSet::EMPTY, NodeSet::only);
        let is_comparable =
            steady_kinds.contains(&(verb, kind)) || !known_kinds.contains(&(verb, kind));
        if let Some(known) = known.filter(|_| sender != Some(focus.culprit) && !peers.is_empty()) {
            let spread = |(times, _): &(Vec<RealTime>, _)| times[times.len() - 1] - times[0];
            let recurs = by_node.values().any(|it| spread(it) > plan.cycle / 2);
            let reach = if recurs { plan.bounds().cycle_max / 2 } else { Span::FOREVER };
            let comparison = Comparison { plan, focus, by_node, peers, known, reach };
            let is_news =
                |&(way, it): &(Way, &Happening)| way != Way::Extra || is_comparable || it.is_forged;
            found.extend(comparison.find().filter(is_news));
        }
    }
    found.sort_by_key(|(_, it)| it.at);
    let mut merged = merge(found);
    merged.sort_by_key(|it| (!it.first.is_forged, it.first.verb));
    merged.truncate(MOST_ROWS);
    merged.sort_by_key(|it| it.first.at);
    let row = |it: &Difference<'_>| {
        let known = evidence.traced.unwrap_or(evidence.window).to.min(focus.end);
        let may_yet_come = known < focus.end && known - it.first.at < plan.cycle / 2;
        vec![focus.ms(it.first.at).to_string(), it.in_words(may_yet_come.then(|| focus.ms(known)))]
    };
    merged.iter().map(row).collect()
}

/// Of the happenings of one likeness.
struct Comparison<'a, 'b> {
    plan: &'a Plan,
    focus: &'a Focus,
    by_node: &'a ByNode<'b>,
    peers: NodeSet,
    /// When it is known what happened.
    known: Interval,
    /// How far apart counterparts may lie. What comes in each cycle has the nearest as its own.
    reach: Span,
}

impl<'b> Comparison<'_, 'b> {
    /// How long after its counterpart at `node` something happened at `at`.
    fn lag(&self, node: NodeId, at: RealTime) -> Option<Span> {
        let lag = at - nearest(&self.by_node.get(&node)?.0, at)?;
        (lag.abs() <= self.reach).then_some(lag)
    }

    fn lags(&self, at: RealTime) -> Vec<Span> {
        self.peers.iter().filter_map(|peer| self.lag(peer, at)).collect()
    }

    /// What `node` had in the lead-up, and so far inside what is known that a counterpart would be too.
    fn of(&self, node: NodeId) -> impl Iterator<Item = &'b Happening> {
        let margin = self.usual_lag();
        let inner = Interval::new(self.known.from + margin, self.known.to - margin);
        let during = self.focus.lead_up.within(inner);
        let all = self.by_node.get(&node).into_iter().flat_map(|(_, all)| all.iter().copied());
        // What a node hears after the violation cannot have caused it.
        let at = self.focus.at;
        let mut all: Vec<_> = all
            .filter(|it| during.contains(it.at) && (it.at <= at || it.verb < Verb::Heard))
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

    fn find(&self) -> impl Iterator<Item = (Way, &'b Happening)> + use<'b> {
        let (culprit, is_most) = (self.focus.culprit, |count: usize| count * 2 > self.peers.len());
        let own = self.of(culprit).find_map(|it| {
            let lags = self.lags(it.at);
            match lags.iter().min_by_key(|lag| lag.abs()) {
                None => Some((Way::Extra, it)),
                Some(_) if it.verb == Verb::Missed => None,
                Some(&lag) => (is_most(lags.len()) && lag.abs() > self.usual_lag())
                    .then_some((Way::Shifted(lag), it)),
            }
        });
        let mut theirs = self.peers.iter().flat_map(|peer| self.of(peer));
        let lacking = theirs.find(|it| {
            it.verb != Verb::Missed
                // A crash ends the run, and so stops the others.
                && (it.verb, it.saying.kind.as_str()) != (Verb::Logged, "stop")
                && self.lag(culprit, it.at).is_none()
                && is_most(self.lags(it.at).len())
        });
        own.into_iter().chain(lacking.map(|it| (Way::Lacking, it)))
    }
}

/// One difference for each way, verb and kind.
fn merge<'a>(found: Vec<(Way, &'a Happening)>) -> Vec<Difference<'a>> {
    let mut merged: Vec<Difference<'a>> = Vec::new();
    let key = |way, it: &'a Happening| {
        (std::mem::discriminant::<Way>(&way), it.verb, it.is_forged, &it.saying.kind)
    };
    for (way, it) in found {
        let index = merged.iter().position(|known| key(known.way, known.first) == key(way, it));
        let index = index.unwrap_or_else(|| {
            merged.push(Difference {
                way,
                first: it,
                others: NodeSet::EMPTY,
                more: HashSet::new(),
            });
            merged.len() - 1
        });
        let known = &mut merged[index];
        if it.saying.likeness != known.first.saying.likeness {
            known.more.insert(&it.saying.likeness);
        } else if let Some(sender) = it.other.filter(|_| it.verb != Verb::Sent) {
            known.others.insert(sender);
        }
    }
    merged
}

impl Difference<'_> {
    /// `known_until` is when the evidence ends, if the missing counterpart may have come after that.
    fn in_words(&self, known_until: Option<Ms>) -> String {
        let did_not = known_until.map_or("did not".to_owned(), |end| format!("had not by {end}"));
        let Happening { verb, is_forged, saying, .. } = self.first;
        let mut what = saying.label.clone();
        if !self.others.is_empty() {
            what +=
                &format!(" from {}{}", if *is_forged { "faulty " } else { "" }, nodes(self.others));
        }
        let did = verb.past();
        let words = match self.way {
            Way::Extra if *verb == Verb::Missed => format!("{what} was dropped on its way to it"),
            Way::Extra => format!("it {did} {what}, and they {did_not}"),
            Way::Lacking => format!("they {did} {what}, and it {did_not}"),
            Way::Shifted(lag) => {
                let side = if lag > Span::ZERO { "after" } else { "before" };
                format!("it {did} {what}, {} {side} they did", Ms(lag.abs()))
            }
        };
        match self.more.len() {
            0 => words,
            more => format!("{words} (and {} of that kind)", counted(more, "other")),
        }
    }
}
