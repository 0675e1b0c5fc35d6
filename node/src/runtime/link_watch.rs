//! Notices, on one incoming link, the datagrams that came late or never.

use std::collections::VecDeque;

use crate::log::Entry;
use crate::wire::Header;
use crate::{NodeId, RealTime, Span};

/// A faulty sender can open holes at will, so their number is bounded.
const MAX_HOLES: usize = 64;

/// Sequence numbers that have not come, though a later one has.
#[derive(Clone, Copy, Debug)]
struct Hole {
    first: u32,
    end: u32,
    after: RealTime,
    before: RealTime,
    noticed: RealTime,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LinkWatch {
    /// The sequence number and send time of the newest datagram.
    newest: Option<(u32, RealTime)>,
    holes: VecDeque<Hole>,
    /// When a late datagram was last reported, and its delay.
    reported: Option<(RealTime, Span)>,
    /// The latest send time of any datagram that was reported lost.
    given_up_until: Option<RealTime>,
}

impl LinkWatch {
    /// Notes a datagram, and returns the line for it if it was late.
    pub(crate) fn observe(&mut self, header: Header, now: RealTime, d: Span) -> Option<Entry> {
        self.track(header, now, d);
        let delay = now - header.sent;
        // One line stands for a burst, unless the delay grows.
        let is_news =
            self.reported.is_none_or(|(at, worst)| now - at > d * 4 || delay > worst + d / 2);
        // Each datagram that comes after all needs a line, which takes its loss back.
        let was_given_up = self.given_up_until.is_some_and(|until| header.sent <= until);
        (delay > d && (is_news || was_given_up)).then(|| {
            self.reported = Some((now, delay));
            Entry::Slow { from: header.from, sent_ns: header.sent }
        })
    }

    fn track(&mut self, Header { seq, sent, .. }: Header, now: RealTime, d: Span) {
        match self.newest {
            Some((newest, after)) if seq > newest => {
                if seq - newest > 1 {
                    self.open(Hole {
                        first: newest + 1,
                        end: seq,
                        after,
                        before: sent,
                        noticed: now,
                    });
                }
            }
            Some((_, newest_sent)) if sent <= newest_sent + d => return self.fill(seq),
            // The first datagram, or a low number sent much later: the peer started again.
            _ => self.holes.clear(),
        }
        self.newest = Some((seq, sent));
    }

    fn open(&mut self, hole: Hole) {
        if self.holes.len() < MAX_HOLES {
            self.holes.push_back(hole);
        }
    }

    fn fill(&mut self, seq: u32) {
        let Some(index) = self.holes.iter().position(|hole| (hole.first..hole.end).contains(&seq))
        else {
            return;
        };
        let Some(hole) = self.holes.remove(index) else { return };
        for rest in [Hole { end: seq, ..hole }, Hole { first: seq + 1, ..hole }] {
            if rest.first < rest.end {
                self.open(rest);
            }
        }
    }

    /// Gives up on the holes noticed by `cutoff`, and returns their lines.
    pub(crate) fn take_losses(&mut self, from: NodeId, cutoff: RealTime) -> Vec<Entry> {
        let (lost, open): (VecDeque<Hole>, _) =
            self.holes.drain(..).partition(|hole| hole.noticed <= cutoff);
        self.holes = open;
        self.given_up_until = lost.iter().map(|hole| hole.before).chain(self.given_up_until).max();
        let line = |hole: Hole| Entry::Lost {
            from,
            count: hole.end - hole.first,
            after_ns: hole.after,
            before_ns: hole.before,
        };
        lost.into_iter().map(line).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const D: Span = Span(100);

    fn watch(datagrams: &[(u32, i64)]) -> Vec<Entry> {
        let mut watch = LinkWatch::default();
        for &(seq, sent) in datagrams {
            let header = Header { from: NodeId(1), to: NodeId(0), seq, sent: RealTime(sent) };
            assert_eq!(watch.observe(header, RealTime(sent) + D, D), None);
        }
        watch.take_losses(NodeId(1), RealTime::NEVER)
    }

    #[test]
    fn reordering_duplicates_and_restarts_are_no_loss() {
        assert_eq!(watch(&[(0, 0), (3, 30), (1, 10), (1, 10), (2, 20), (0, 500), (1, 510)]), []);
    }

    #[test]
    fn a_hole_that_stays_is_a_loss() {
        let lost = Entry::Lost {
            from: NodeId(1),
            count: 2,
            after_ns: RealTime(0),
            before_ns: RealTime(40),
        };
        assert_eq!(watch(&[(0, 0), (4, 40), (1, 10)]), [lost]);
    }

    #[test]
    fn a_burst_has_one_line_but_each_datagram_given_up_has_its_own() {
        let mut watch = LinkWatch::default();
        let header = |seq: u32| {
            let sent = RealTime(seq.into());
            Header { from: NodeId(1), to: NodeId(0), seq, sent }
        };
        for seq in [0, 3] {
            watch.observe(header(seq), RealTime(50), D);
        }
        assert_eq!(watch.take_losses(NodeId(1), RealTime::NEVER).len(), 1);
        let has_line = |seq| watch.observe(header(seq), RealTime(900), D).is_some();
        assert_eq!([4, 1, 2, 5].map(has_line), [true, true, true, false]);
    }

    #[test]
    fn a_datagram_past_d_is_slow() {
        let header = Header { from: NodeId(1), to: NodeId(0), seq: 0, sent: RealTime(0) };
        let line = LinkWatch::default().observe(header, RealTime(101), D);
        assert_eq!(line, Some(Entry::Slow { from: NodeId(1), sent_ns: RealTime(0) }));
    }
}
