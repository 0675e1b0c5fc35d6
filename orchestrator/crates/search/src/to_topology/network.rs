//! A candidate's delays as `network`.

use pulse_node::{NodeSet, Span};
use pulse_topology::{LinkKeys, MessageKeys, NetworkKeys, Ties, Time};

use super::{TopologyWriter, nodes_unless, unless_empty};
use crate::candidate::{Delay, DelayOverride};

impl TopologyWriter<'_> {
    pub(super) fn network(&self) -> NetworkKeys {
        let mut links = Vec::new();
        let mut messages = Vec::new();
        for delay_override in &self.candidate.delay_overrides {
            match self.link(delay_override.from, delay_override.to, delay_override.delay) {
                Some(link) if delay_override.kind.is_none() => links.push(link),
                _ => messages.extend(self.messages(delay_override)),
            }
        }
        let everywhere = Some(self.candidate.delay).filter(|&delay| delay != Delay::Usual);
        let everywhere = everywhere.map(|delay| self.delay(delay));
        NetworkKeys {
            delay: everywhere.map(|(delay, _)| delay),
            jitter: everywhere.and_then(|(_, jitter)| jitter),
            links: unless_empty(links),
            messages: unless_empty(messages),
            ties: Some(self.candidate.ties).filter(|&ties| ties != Ties::default()),
            ..NetworkKeys::default()
        }
    }

    /// The delay, and the jitter if there is any.
    fn delay(&self, delay: Delay) -> (Time, Option<Time>) {
        let (share, jitter) = match delay {
            Delay::Usual => (300, 150),
            Delay::Fixed(share) => (share, 0),
            Delay::Random => (Delay::WHOLE_WAY / 2, Delay::WHOLE_WAY / 2),
        };
        let part = |share| (self.space.d - self.space.d_min) * share / Delay::WHOLE_WAY;
        (self.time(self.space.d_min + part(share)), self.time_unless_zero(part(jitter)))
    }

    /// The keys for the links from `from` to `to`, or `None` if there are no such links.
    pub(super) fn link(&self, from: NodeSet, to: NodeSet, delay: Delay) -> Option<LinkKeys> {
        let (delay, jitter) = self.delay(delay);
        self.space.has_links(from, to).then(|| LinkKeys {
            from: nodes_unless(from, self.space.all),
            to: nodes_unless(to, self.space.all),
            delay: Some(delay),
            jitter: jitter.or(Some(self.time(Span::ZERO))),
            ..LinkKeys::default()
        })
    }

    /// A core hears itself at once on every backend, and `d_min` holds only between two nodes.
    /// In both cases a protocol may count on it, so its messages to itself are left alone.
    fn messages(&self, delay_override: &DelayOverride) -> Vec<MessageKeys> {
        let spares_own = self.space.has_cores || self.space.d_min > Span::ZERO;
        let both =
            if spares_own { delay_override.from & delay_override.to } else { NodeSet::EMPTY };
        let singly = both.iter().map(NodeSet::only).map(|node| (node, delay_override.to - node));
        let kind = delay_override.kind.map(|kind| &self.space.shape.kinds[kind]);
        let all = self.space.all;
        let (delay, jitter) = self.delay(delay_override.delay);
        let keys = |(from, to)| MessageKeys {
            kind: kind.map(|kind| vec![kind.name.clone()]),
            regarding: nodes_unless(delay_override.regarding, all)
                .filter(|_| kind.is_some_and(|kind| kind.has_about)),
            from: nodes_unless(from, all),
            to: nodes_unless(to, all),
            delay: Some(delay),
            jitter,
        };
        let pairs = singly.chain([(delay_override.from - both, delay_override.to)]);
        let carries = |&(from, to): &(NodeSet, NodeSet)| {
            !(from & to).is_empty() || self.space.has_links(from, to)
        };
        pairs.filter(carries).map(keys).collect()
    }
}
