//! Notes when this host ran late.

use std::sync::{Arc, LazyLock, Mutex};

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use pulse_node::{RealTime, Span};
use serde::{Deserialize, Serialize};

use super::{Ticker, Watcher};
use crate::history::Interval;
use crate::plan::Plan;

const MOST_KEPT: usize = 20_000;

/// How closely a run is watched.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sensitivity {
    /// The time between two looks.
    pub step: Span,
    /// Anything briefer is not noted.
    pub threshold: Span,
}

impl Sensitivity {
    pub fn of(plan: &Plan) -> Self {
        let matters = (plan.d / 4).min(plan.negligible_stall());
        Self {
            step: matters.clamp(Span::from_millis(2), Span::from_millis(20)),
            threshold: (matters / 2).max(Span(300_000)),
        }
    }
}

/// Bounds a list of stalls, by giving up its briefer half when it is full.
pub fn keep_the_longest<T>(stalls: &mut Vec<T>, length: impl Fn(&T) -> Span) {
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

#[derive(Clone, Default)]
pub struct StallWatch(Option<Arc<Log>>);

struct Log {
    sensitivity: Sensitivity,
    stalls: Mutex<Vec<Interval>>,
}

impl Watcher for Log {
    fn step(&self) -> Span {
        self.sensitivity.step
    }

    #[inline]
    fn look(&self, due: RealTime, done: RealTime) {
        let is_seen_again = |last: &Interval| due <= last.to && done - due <= last.length();
        if done - due > self.sensitivity.threshold
            && let Ok(mut stalls) = self.stalls.lock()
            && !stalls.last().is_some_and(is_seen_again)
        {
            stalls.push(Interval::new(due, done));
            keep_the_longest(&mut stalls, |stall| stall.length());
        }
    }
}

impl StallWatch {
    /// Watches until it is dropped.
    pub fn start(sensitivity: Sensitivity) -> Self {
        let log = Arc::new(Log { sensitivity, stalls: Mutex::default() });
        TICKERS.iter().for_each(|ticker| ticker.add(&log));
        Self(Some(log))
    }

    /// Notes that something due at `due` was done at `done`, if that is late enough to matter.
    #[inline]
    pub fn note(&self, due: RealTime, done: RealTime) {
        self.0.iter().for_each(|log| log.look(due, done));
    }

    pub fn seen(&self) -> Vec<Interval> {
        self.0.as_ref().and_then(|log| Some(log.stalls.lock().ok()?.clone())).unwrap_or_default()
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
