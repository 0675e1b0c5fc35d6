//! A candidate's delays as `network`.

use pulse_node::{NodeSet, Span};
use pulse_scenario::links_between;
use pulse_topology::{LinkKeys, MessageKeys, NetworkKeys, Ties, Time};

use super::{Stage, nodes_unless, unless_empty};
use crate::candidate::{Delay, Detour};

impl Stage<'_> {
    pub(super) fn network(&self) -> NetworkKeys {
        let (mut links, mut messages) = (Vec::new(), Vec::new());
        for detour in &self.candidate.detours {
            match self.link(detour.from, detour.to, detour.delay) {
                Some(link) if detour.kind.is_none() => links.push(link),
                _ => messages.extend(self.messages(detour)),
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
        let part = |share| (self.arena.d - self.arena.d_min) * share / Delay::WHOLE_WAY;
        (self.time(self.arena.d_min + part(share)), self.time_unless_zero(part(jitter)))
    }

    /// `None` if there is no link between those nodes.
    pub(super) fn link(&self, from: NodeSet, to: NodeSet, delay: Delay) -> Option<LinkKeys> {
        let (delay, jitter) = self.delay(delay);
        links_between(from, to).next().map(|_| LinkKeys {
            from: nodes_unless(from, self.arena.all),
            to: nodes_unless(to, self.arena.all),
            delay: Some(delay),
            jitter: jitter.or(Some(self.time(Span::ZERO))),
            ..LinkKeys::default()
        })
    }

    /// A core hears itself at once on every backend, and `d_min` holds only between two nodes.
    /// In both cases a protocol may count on it, so its messages to itself are left alone.
    fn messages(&self, detour: &Detour) -> Vec<MessageKeys> {
        let spares_own = self.arena.has_cores || self.arena.d_min > Span::ZERO;
        let both = if spares_own { detour.from & detour.to } else { NodeSet::EMPTY };
        let singly = both.iter().map(NodeSet::only).map(|node| (node, detour.to - node));
        let kind = detour.kind.map(|kind| &self.arena.names.kinds[kind]);
        let (all, (delay, jitter)) = (self.arena.all, self.delay(detour.delay));
        let keys = |(from, to)| MessageKeys {
            kind: kind.map(|kind| vec![kind.name.clone()]),
            regarding: nodes_unless(detour.regarding, all)
                .filter(|_| kind.is_some_and(|kind| kind.has_about)),
            from: nodes_unless(from, all),
            to: nodes_unless(to, all),
            delay: Some(delay),
            jitter,
        };
        let pairs = singly.chain([(detour.from - both, detour.to)]);
        pairs.filter(|(from, to)| !from.is_empty() && !to.is_empty()).map(keys).collect()
    }
}
