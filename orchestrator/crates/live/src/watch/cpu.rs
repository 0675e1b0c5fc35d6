//! Notes when a node was ready to run and got no CPU. That tells a busy host from a slow node.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nix::unistd::Pid;
use pulse_history::{Interval, Wait, Watch};
use pulse_node::procfs::{self, CpuTimes, Schedstat, Stat, State};
use pulse_node::{NodeId, NodeSet, RealTime, Span};

use super::stalls::{Sensitivity, keep_the_longest};
use super::ticker::{Ticker, Watcher};

/// How often it looks for new threads and children.
const RESCAN: Span = Span::from_millis(250);

static TICKER: Ticker = Ticker::on(None);

pub(crate) struct CpuWatch {
    step: Span,
    state: Mutex<CpuWatchState>,
}

impl Watcher for CpuWatch {
    fn step(&self) -> Span {
        self.step
    }

    fn look(&self, _: Interval, _: Span) {
        self.lock().sample();
    }
}

struct CpuWatchState {
    sensitivity: Sensitivity,
    nodes: BTreeMap<NodeId, Followed>,
    /// The nodes of which some process was out of sight.
    unseen: NodeSet,
    waits: Vec<Wait>,
}

/// The processes of one node.
struct Followed {
    root: Pid,
    threads: BTreeMap<Pid, (Schedstat, CpuTimes)>,
    processes: BTreeMap<Pid, Stat>,
    scanned: RealTime,
    sampled: RealTime,
    stopped_since: Option<RealTime>,
    latest: Option<WaitStreak>,
    total_wait: Span,
}

impl CpuWatch {
    /// Watches until it is dropped.
    pub(crate) fn start(sensitivity: Sensitivity) -> Arc<Self> {
        let state = Mutex::new(CpuWatchState {
            sensitivity,
            nodes: BTreeMap::new(),
            unseen: NodeSet::EMPTY,
            waits: Vec::new(),
        });
        let watch = Arc::new(Self { step: sensitivity.step, state });
        TICKER.add(&watch);
        watch
    }

    fn lock(&self) -> MutexGuard<'_, CpuWatchState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Follows a node's new process. `None` if that runs where this host cannot see it.
    pub(crate) fn follow(&self, node: NodeId, root: Option<Pid>) {
        let mut state = self.lock();
        let former = state.nodes.remove(&node).and_then(|followed| followed.latest);
        state.keep(former);
        let followed = root.filter(|_| procfs::counts_waits()).map(Followed::new);
        match followed.filter(|followed| !followed.threads.is_empty()) {
            Some(followed) => drop(state.nodes.insert(node, followed)),
            None => state.unseen.insert(node),
        }
    }

    /// Whether a node's process is still there, if it can be seen.
    pub(crate) fn is_alive(&self, node: NodeId) -> Option<bool> {
        let state = self.lock();
        let followed = state.nodes.get(&node)?;
        Some(followed.processes.get(&followed.root).is_some_and(|stat| stat.read() != State::Ended))
    }

    /// How long a node's process has waited for a CPU in all.
    pub(crate) fn total_wait(&self, node: NodeId) -> Span {
        self.lock().nodes.get(&node).map_or(Span::ZERO, |followed| followed.total_wait)
    }

    /// Records the kernel's counts so far. `socket_of` tells where a node listens.
    pub(crate) fn record_into(&self, watch: &mut Watch, socket_of: impl Fn(NodeId) -> SocketAddr) {
        let mut state = self.lock();
        state.sample();
        let latest = state.nodes.values().filter_map(|followed| followed.latest);
        let latest = latest.map(|streak| streak.wait).filter(|wait| state.matters(wait));
        watch.waits = state.waits.iter().copied().chain(latest).collect();
        watch.counted = state.nodes.keys().copied().collect::<NodeSet>() - state.unseen;
        for (&node, followed) in &state.nodes {
            let drops = procfs::socket_drops(followed.root, socket_of(node));
            watch.overflows.extend(drops.filter(|&count| count > 0).map(|count| (node, count)));
        }
    }
}

impl CpuWatchState {
    fn sample(&mut self) {
        let step = self.sensitivity.step;
        let ended: Vec<_> =
            self.nodes.iter_mut().map(|(&node, followed)| followed.sample(node, step)).collect();
        ended.into_iter().for_each(|streak| self.keep(streak));
    }

    /// Several waits add up in one datagram's delay, so the threshold is half that for stalls.
    fn matters(&self, wait: &Wait) -> bool {
        wait.waited_ns > self.sensitivity.threshold / 2
    }

    fn keep(&mut self, ended: Option<WaitStreak>) {
        let wait = ended.map(|streak| streak.wait).filter(|wait| self.matters(wait));
        self.waits.extend(wait);
        keep_the_longest(&mut self.waits, |wait| wait.waited_ns);
    }
}

impl Followed {
    fn new(root: Pid) -> Self {
        let now = RealTime::now();

        let mut followed = Self {
            root,
            threads: BTreeMap::new(),
            processes: BTreeMap::new(),
            scanned: now,
            sampled: now,
            stopped_since: None,
            latest: None,
            total_wait: Span::ZERO,
        };
        followed.scan(now);
        followed
    }

    fn scan(&mut self, now: RealTime) {
        self.scanned = now;
        for (process, thread) in procfs::threads_under(self.root) {
            if self.threads.contains_key(&thread) {
                continue;
            }
            let Some(schedstat) = Schedstat::of(process, thread) else { continue };
            self.threads.extend(schedstat.read().map(|times| (thread, (schedstat, times))));
            if process == thread {
                self.processes.extend(Stat::of(process).map(|stat| (process, stat)));
            }
        }
    }

    /// Takes one reading, and returns the wait that it shows to be over.
    fn sample(&mut self, node: NodeId, step: Span) -> Option<WaitStreak> {
        // The thread that waited longest stands for the node.
        let mut most = CpuTimes::default();
        self.threads.retain(|_, (schedstat, before)| {
            let Some(times) = schedstat.read() else { return false };
            if times.waited - before.waited > most.waited {
                most =
                    CpuTimes { ran: times.ran - before.ran, waited: times.waited - before.waited };
            }
            *before = times;
            true
        });
        self.processes.retain(|process, _| self.threads.contains_key(process));
        let is_stopped = self.processes.values().any(|stat| stat.read() == State::Stopped);
        let now = RealTime::now();
        let before = std::mem::replace(&mut self.sampled, now);
        // The id of a process that has ended may be another's by now.
        if now - self.scanned > RESCAN && self.threads.contains_key(&self.root) {
            self.scan(now);
        }
        self.total_wait = self.total_wait + most.waited;
        if is_stopped {
            self.stopped_since.get_or_insert(before);
            return None;
        }
        let (from, waited_ns) = match self.stopped_since.take() {
            Some(since) => (since, now - since),
            None if most.waited > Span::ZERO => (before - most.waited, most.waited),
            None => return None,
        };
        let next = WaitStreak {
            wait: Wait { node, during: Interval::new(from, now), waited_ns },
            ran: most.ran,
        };
        match self.latest.and_then(|latest| latest.continued_by(next, step)) {
            Some(joined) => self.latest.replace(joined).and(None),
            None => self.latest.replace(next),
        }
    }
}

/// Waits between which the node neither slept nor got much done.
#[derive(Clone, Copy, Debug, PartialEq)]
struct WaitStreak {
    wait: Wait,
    ran: Span,
}

impl WaitStreak {
    /// A node that computes for long waits often on any busy host. Those waits must not add up to
    /// an excuse, since it would be slow on an idle host too.
    fn continued_by(self, next: Self, step: Span) -> Option<Self> {
        let during = Interval::new(self.wait.during.from, next.wait.during.to);
        let waited_ns = self.wait.waited_ns + next.wait.waited_ns;
        let ran = self.ran + next.ran;
        (ran <= step / 4 && during.length() - waited_ns <= step * 2)
            .then_some(Self { wait: Wait { during, waited_ns, ..self.wait }, ran })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_add_up_only_if_the_node_neither_slept_nor_worked_between_them() {
        let waited = |from, ran| {
            let during = Interval::new(RealTime(from), RealTime(from + 500));
            WaitStreak {
                wait: Wait { node: NodeId(0), during, waited_ns: Span(400) },
                ran: Span(ran),
            }
        };
        let sum = |from, ran| {
            waited(0, 0)
                .continued_by(waited(from, ran), Span(100))
                .map(|streak| streak.wait.waited_ns)
        };
        assert_eq!([sum(500, 25), sum(501, 25), sum(500, 26)], [Some(Span(800)), None, None]);
    }
}
