//! One node's log, reduced to what the checker needs.

use pulse_node::corruption::{Corruption, CorruptionFailure};
use pulse_node::formula::find;
use pulse_node::log::{Entry, Traffic, logged_name};
use pulse_node::{EventLog, Fields, NodeId, NodeSet, OwnEvent, RealTime, Span};
use pulse_property::ClaimLog;
use pulse_protocols::checks;
use pulse_scenario::Plan;
use serde_json::Value;

use super::{Interval, Unusable};
use crate::checker_input::KeptLines;

/// A node may log much, and a report shows little of it.
const MAX_NOTES: usize = 10_000;
const MAX_NOTE_CHARS: usize = 200;

/// A corruption of the memory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Corrupted {
    pub at: RealTime,
    pub how: Corruption,
    /// The node's own report that the corruption failed.
    pub missed: Option<CorruptionFailure>,
    /// A variable that it sets, and that the logged state does not have.
    pub unshown: Option<CorruptionFailure>,
}

/// A node's report that the host or the network did not keep to `d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Anomaly {
    Slow { from: NodeId },
    Lost { from: NodeId, count: u32 },
    Stall,
}

/// The delays from correct peers between two `traffic` lines.
#[derive(Clone, Copy, Debug, Default)]
pub struct DelayWindow {
    pub during: Interval,
    pub datagrams: u64,
    pub total: Span,
    pub longest: Span,
}

/// The traffic with one peer over the whole run.
#[derive(Clone, Copy, Debug, Default)]
pub struct PeerTotals {
    pub sent: u64,
    pub received: u64,
    /// The shortest delay; forever if the node gives none.
    pub shortest: Span,
    pub longest: Span,
    /// The last two windows in which something was sent, the later first.
    pub sent_during: [Option<Interval>; 2],
    pub last_received_during: Option<Interval>,
}

/// Which lists a node's `traffic` lines have.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lists {
    pub received: bool,
    pub max_delay: bool,
    pub total_delay: bool,
}

/// What one node logged, over all of its processes.
#[derive(Clone, Debug, Default)]
pub struct NodeLog {
    pub starts: Vec<RealTime>,
    /// The `stop` of its last process.
    pub stop: Option<RealTime>,
    /// The `stop` of every process.
    pub stops: Vec<RealTime>,
    /// The time of the last line.
    pub last: RealTime,
    pub pulses: Vec<RealTime>,
    /// Empty, or for each pulse its values of `spec.agree_on`; null where it has none.
    pub pulse_values: Vec<(RealTime, Box<[Value]>)>,
    /// The events of protocols' own checks.
    pub events: EventLog,
    /// `None` while it has claimed nothing, and no promise needs its timer.
    pub claims: Option<Box<ClaimLog>>,
    /// Its lines, if the user's own checker is to read them.
    pub(crate) for_checker: KeptLines,
    /// The first of what it logged under `log`, as text.
    pub notes: Vec<(RealTime, String)>,
    /// When an adversary began to do what no correct node would.
    pub deviations: Vec<RealTime>,
    /// Whether it is an adversary around the user's own program.
    pub is_wrapper: bool,
    pub corruptions: Vec<Corrupted>,
    pub clock_changes: Vec<RealTime>,
    pub anomalies: Vec<(Interval, Anomaly)>,
    pub delays: Vec<DelayWindow>,
    /// Empty if the node reports no traffic.
    pub peers: Vec<PeerTotals>,
    pub lists: Lists,
    pub sent_bytes: u64,
    pub rejected: u64,
    /// Whether it logs its memory, so that corruption can be proved.
    pub shows_state: bool,
    /// Whether that is the memory of a built-in protocol with checks of its own.
    pub shows_built_in_state: bool,
    /// The first sign that lines are missing or damaged.
    pub gap: Option<String>,
    /// Lines that are not part of the contract.
    pub other_lines: u64,
    /// Lines that name an optional event, and that the checker cannot use in full.
    pub unusable: Vec<Unusable>,
    window_began: RealTime,
}

/// The first variable that `how` sets and that the logged `state` lacks.
fn unshown(how: &Corruption, state: &Value) -> Option<CorruptionFailure> {
    let shows = |name: &str| state.is_null() || find(state, name).is_some();
    let unset = how.settings().find(|(name, _)| !shows(name));
    how.lacking(shows).or(unset.map(|(name, _)| CorruptionFailure::Lacks(name.clone())))
}

impl NodeLog {
    /// Takes in one line.
    #[inline]
    pub fn absorb(&mut self, at: RealTime, entry: &Entry, plan: &Plan) {
        self.last = self.last.max(at);
        if plan.promises.checker.is_some() {
            self.for_checker.keep(at, entry);
        }
        match *entry {
            Entry::Start => {
                self.starts.push(at);
                self.stop = None;
                self.window_began = at;
                if plan.promises.clock.is_some() {
                    self.claims.get_or_insert_default().clock.note_start(at);
                }
            }
            Entry::Stop => {
                self.stop = Some(at);
                self.stops.push(at);
            }
            Entry::Pulse(ref values) => self.absorb_pulse(at, values, &plan.agree_on),
            Entry::Own(ref event) => self.absorb_own(at, event),
            Entry::Log { ref log } => {
                let text = || {
                    pulse_node::long_numbers::to_json(log).chars().take(MAX_NOTE_CHARS).collect()
                };
                self.notes.extend((self.notes.len() < MAX_NOTES).then(|| (at, text())));
            }
            Entry::Deviated => self.deviations.push(at),
            Entry::Wrapping => self.is_wrapper = true,
            Entry::State { ref corrupt, ref state, ref missed } => {
                self.shows_state = true;
                let has_all = |names: &[&str]| names.iter().all(|name| state.get(name).is_some());
                self.shows_built_in_state |=
                    checks::all().any(|checks| has_all(checks.own_variables));
                self.corruptions.extend(corrupt.as_ref().map(|how| Corrupted {
                    at,
                    how: how.clone(),
                    missed: missed.clone(),
                    unshown: unshown(how, state),
                }));
            }
            Entry::Clock { jump_ns, drift_ppm } => {
                self.clock_changes.push(at);
                self.claims
                    .iter_mut()
                    .for_each(|claims| claims.clock.note_timer_change(at, jump_ns, drift_ppm));
            }
            Entry::Claim(ref claim) => self.claims.get_or_insert_default().absorb(at, claim),
            Entry::Slow { from, sent_ns } if plan.correct().contains(from) => {
                self.take_back_loss(from, sent_ns);
                self.anomalies.push((Interval::new(sent_ns, at), Anomaly::Slow { from }));
            }
            Entry::Lost { from, count, after_ns, before_ns } if plan.correct().contains(from) => {
                self.anomalies
                    .push((Interval::new(after_ns, before_ns), Anomaly::Lost { from, count }));
            }
            Entry::Stall { due_ns } => {
                self.anomalies.push((Interval::new(due_ns, at), Anomaly::Stall))
            }
            Entry::Traffic(ref traffic) => self.absorb_traffic(at, traffic, plan.n, plan.correct()),
            // An adversary can stamp and number its datagrams as it likes.
            Entry::Slow { .. } | Entry::Lost { .. } => {}
            Entry::Ready | Entry::Probed { .. } | Entry::Failed(_) => {}
            Entry::Snapshot(_) | Entry::Unknown => {}
        }
    }

    #[inline]
    pub fn absorb_own(&mut self, at: RealTime, event: &OwnEvent) {
        self.last = self.last.max(at);
        self.events.push(at, event);
    }

    fn absorb_pulse(&mut self, at: RealTime, values: &Fields, agree_on: &[String]) {
        self.pulses.push(at);
        if !agree_on.is_empty() {
            let value = |name: &String| values.get(&logged_name(name)).cloned().unwrap_or_default();
            self.pulse_values.push((at, agree_on.iter().map(value).collect()));
        }
    }

    /// The values of `spec.agree_on` in the pulse at that time.
    pub fn values_at(&self, at: RealTime) -> &[Value] {
        let found = self.pulse_values.binary_search_by_key(&at, |&(at, _)| at);
        found.map_or(&[], |index| &self.pulse_values[index].1)
    }

    /// The peers from which it reports to have accepted a datagram.
    pub fn heard(&self) -> NodeSet {
        let peers = self.peers.iter().zip((0..=u8::MAX).map(NodeId));
        peers.filter(|(totals, _)| totals.received > 0).map(|(_, peer)| peer).collect()
    }

    /// A datagram that comes after the node gave it up was late, and not lost.
    fn take_back_loss(&mut self, sender: NodeId, sent: RealTime) {
        for (index, (during, anomaly)) in self.anomalies.iter_mut().enumerate().rev() {
            match anomaly {
                Anomaly::Lost { from, count } if *from == sender && during.contains(sent) => {
                    *count = count.saturating_sub(1);
                    if *count == 0 {
                        self.anomalies.remove(index);
                    }
                    return;
                }
                // This line, and so each before it, was written before the datagram was sent.
                Anomaly::Slow { .. } | Anomaly::Stall if during.to < sent => return,
                _ => {}
            }
        }
    }

    fn absorb_traffic(&mut self, at: RealTime, traffic: &Traffic, n: usize, correct: NodeSet) {
        fn whole<T>(list: &[T], n: usize) -> Option<&[T]> {
            (list.len() == n).then_some(list)
        }
        let [sent, received] = [&traffic.sent, &traffic.received].map(|list| whole(list, n));
        let [least, most, total] =
            [&traffic.min_delay_ns, &traffic.max_delay_ns, &traffic.total_delay_ns]
                .map(|list| received.and(whole(list, n)));
        if sent.or(received).is_none() {
            return;
        }
        self.lists.received |= received.is_some();
        self.lists.max_delay |= most.is_some();
        self.lists.total_delay |= total.is_some();
        let during = Interval::new(std::mem::replace(&mut self.window_began, at), at);
        let mut window = DelayWindow { during, ..DelayWindow::default() };
        self.peers.resize(n, PeerTotals { shortest: Span::FOREVER, ..PeerTotals::default() });
        for (index, peer) in self.peers.iter_mut().enumerate() {
            let [sent, received] =
                [sent, received].map(|list| list.map_or(0, |counts| counts[index]));
            if sent > 0 {
                peer.sent = peer.sent.saturating_add(sent);
                peer.sent_during = [Some(during), peer.sent_during[0]];
            }
            if received == 0 {
                continue;
            }
            peer.received = peer.received.saturating_add(received);
            peer.last_received_during = Some(during);
            peer.shortest = least.map_or(peer.shortest, |least| least[index].min(peer.shortest));
            let Some(most) = most else { continue };
            peer.longest = peer.longest.max(most[index]);
            if correct.contains(NodeId(index as u8)) {
                window.datagrams = window.datagrams.saturating_add(received);
                window.total = window.total + total.map_or(Span::ZERO, |total| total[index]);
                window.longest = window.longest.max(most[index]);
            }
        }
        self.delays.push(window);
        self.sent_bytes = self.sent_bytes.saturating_add(traffic.sent_bytes);
        self.rejected =
            traffic.rejected.values().fold(self.rejected, |sum, &count| sum.saturating_add(count));
    }
}
