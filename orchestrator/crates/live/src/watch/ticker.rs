//! A thread that wakes in short steps, for as long as anything watches through it.
//!
//! All runs of a process share their tickers. A dozen such threads beside busy processes can make
//! Linux starve other programs for seconds, the Docker engine among them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;
use pulse_history::Interval;
use pulse_node::procfs::Schedstat;
use pulse_node::{RealTime, Span};

pub(crate) trait Watcher: Send + Sync {
    /// The most time that it wants between two looks.
    fn step(&self) -> Span;

    /// The ticker is `late`, and spent `waited` of that in the queue for its CPU.
    fn look(&self, late: Interval, waited: Span);
}

pub(crate) struct Ticker {
    cpu: Option<usize>,
    /// Its thread runs exactly while this is not empty.
    watchers: Mutex<Vec<Weak<dyn Watcher>>>,
}

impl Ticker {
    pub(crate) const fn on(cpu: Option<usize>) -> Self {
        Self { cpu, watchers: Mutex::new(Vec::new()) }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Weak<dyn Watcher>>> {
        self.watchers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Calls `watcher` until that is dropped.
    pub(crate) fn add(&'static self, watcher: &Arc<impl Watcher + 'static>) {
        let mut watchers = self.lock();
        if watchers.is_empty() {
            std::thread::spawn(|| self.run());
        }
        watchers.push(Arc::downgrade(watcher) as _);
    }

    fn run(&self) {
        if let Some(cpu) = self.cpu {
            let mut only = CpuSet::new();
            let _ = only.set(cpu).and_then(|()| sched_setaffinity(Pid::from_raw(0), &only));
        }
        let schedstat = Schedstat::of_this_thread();
        let total_wait = || schedstat.as_ref().and_then(Schedstat::read).unwrap_or_default().waited;
        let mut woke = RealTime::now();
        let mut wait_so_far = total_wait();
        loop {
            let mut all = self.lock();
            let watchers: Vec<_> = all.iter().filter_map(Weak::upgrade).collect();
            *all = watchers.iter().map(Arc::downgrade).collect();
            drop(all);
            let Some(step) = watchers.iter().map(|watcher| watcher.step()).min() else { return };
            std::thread::sleep(step.to_duration());
            let due = std::mem::replace(&mut woke, RealTime::now()) + step;
            let wait_before = std::mem::replace(&mut wait_so_far, total_wait());
            for watcher in watchers {
                watcher.look(Interval::new(due, woke), wait_so_far - wait_before);
            }
        }
    }
}
