//! Notes when this host ran late.

use std::sync::{Arc, LazyLock, Mutex};

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use pulse_history::Interval;
use pulse_node::{RealTime, Span};
use pulse_scenario::Plan;
use serde::{Deserialize, Serialize};

use super::ticker::{Ticker, Watcher};

const MOST_KEPT: usize = 20_000;

/// How closely a run is watched.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Sensitivity {
    /// The time between two looks.
    pub step: Span,
    /// Anything briefer is not noted.
    pub threshold: Span,
}

impl Sensitivity {
    pub(crate) fn of(plan: &Plan) -> Self {
        let matters = (plan.d / 4).min(plan.negligible_stall());
        Self {
            step: matters.clamp(Span::from_millis(2), Span::from_millis(50)),
            threshold: (matters / 2).max(Span(300_000)),
        }
    }
}

/// Bounds a list of stalls, by giving up its briefer half when it is full.
pub(crate) fn keep_the_longest<T>(stalls: &mut Vec<T>, length: impl Fn(&T) -> Span) {
    if stalls.len() >= MOST_KEPT {
        let mut lengths: Vec<Span> = stalls.iter().map(&length).collect();
        let median = *lengths.select_nth_unstable(MOST_KEPT / 2).1;
        stalls.retain(|stall| length(stall) > median);
    }
}

/// One on each CPU, since a hypervisor can take away one and leave the others.
static TICKERS: LazyLock<Vec<Ticker>> = LazyLock::new(|| match sched_getaffinity(Pid::this()) {
    Ok(allowed) => {
        let cpus = (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true));
        cpus.map(|cpu| Ticker::on(Some(cpu))).collect()
    }
    Err(_) => vec![Ticker::on(None)],
});

/// When the testbed's own threads ran late.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Lateness {
    /// A CPU stood still, or the relay held a datagram too long. Any node may have felt it.
    pub stalls: Vec<Interval>,
    /// A ticker had to queue for its CPU. Whether a node had to, the node's own count tells.
    pub busy: Vec<Interval>,
}

#[derive(Clone, Default)]
pub(crate) struct StallWatch(Option<Arc<StallLog>>);

struct StallLog {
    sensitivity: Sensitivity,
    seen: Mutex<Lateness>,
}

impl Watcher for StallLog {
    fn step(&self) -> Span {
        self.sensitivity.step
    }

    fn look(&self, late: Interval, waited: Span) {
        if late.length() > self.sensitivity.threshold
            && let Ok(mut seen) = self.seen.lock()
        {
            let list = if waited * 2 > late.length() { &mut seen.busy } else { &mut seen.stalls };
            let is_seen_again =
                |last: &Interval| late.from <= last.to && late.length() <= last.length();
            if !list.last().is_some_and(is_seen_again) {
                list.push(late);
                keep_the_longest(list, |stall| stall.length());
            }
        }
    }
}

impl StallWatch {
    /// Watches until it is dropped.
    pub(crate) fn start(sensitivity: Sensitivity) -> Self {
        let log = Arc::new(StallLog { sensitivity, seen: Mutex::default() });
        TICKERS.iter().for_each(|ticker| ticker.add(&log));
        Self(Some(log))
    }

    /// Notes that something due at `due` was done at `done`, if that is late enough to matter.
    pub(crate) fn note(&self, due: RealTime, done: RealTime) {
        self.0.iter().for_each(|log| log.look(Interval::new(due, done), Span::ZERO));
    }

    pub(crate) fn seen(&self) -> Lateness {
        self.0.as_ref().and_then(|log| Some(log.seen.lock().ok()?.clone())).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_list_loses_its_brief_stalls_and_none_grows() {
        let mut stalls = Vec::new();
        for index in 0..3 * MOST_KEPT as i64 {
            stalls.push(if index == 7 { Span(5000) } else { Span(index % 1000) });
            keep_the_longest(&mut stalls, |&length| length);
        }
        assert!(stalls.len() < MOST_KEPT && stalls.iter().max() == Some(&Span(5000)));
    }
}
