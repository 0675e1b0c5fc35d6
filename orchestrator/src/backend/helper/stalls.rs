//! Notes when this host ran late.

use std::sync::{Arc, Mutex, Weak};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use pulse_node::{RealTime, Span};
use serde::{Deserialize, Serialize};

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

#[derive(Clone, Default)]
pub struct StallWatch(Option<Arc<Log>>);

struct Log {
    threshold: Span,
    stalls: Mutex<Vec<Interval>>,
}

impl StallWatch {
    /// Starts threads that sleep in short steps until the watch is dropped. There is one on each
    /// CPU, since a hypervisor can take away one and leave the others.
    pub fn start(Sensitivity { step, threshold }: Sensitivity) -> Self {
        let log = Arc::new(Log { threshold, stalls: Mutex::default() });
        let allowed = sched_getaffinity(Pid::this()).ok();
        let is_allowed = |&cpu: &usize| allowed.map_or(cpu == 0, |set| set.is_set(cpu) == Ok(true));
        for cpu in (0..CpuSet::count()).filter(is_allowed) {
            let weak = Arc::downgrade(&log);
            std::thread::spawn(move || Self::watch(cpu, step, &weak));
        }
        Self(Some(log))
    }

    fn watch(cpu: usize, step: Span, log: &Weak<Log>) {
        let mut only = CpuSet::new();
        let _ = only.set(cpu).and_then(|()| sched_setaffinity(Pid::from_raw(0), &only));
        let mut woke = RealTime::now();
        while log.strong_count() > 0 {
            std::thread::sleep(step.to_duration());
            let due = std::mem::replace(&mut woke, RealTime::now()) + step;
            Self(log.upgrade()).note(due, woke);
        }
    }

    /// Notes that something due at `due` was done at `done`, if that is late enough to matter.
    #[inline]
    pub fn note(&self, due: RealTime, done: RealTime) {
        let log = self.0.as_ref().filter(|log| done - due > log.threshold);
        let Some(mut stalls) = log.and_then(|log| log.stalls.lock().ok()) else { return };
        let is_seen_again = |last: &Interval| due <= last.to && done - due <= last.length();
        if !stalls.last().is_some_and(is_seen_again) {
            stalls.push(Interval::new(due, done));
            keep_the_longest(&mut stalls, |stall| stall.length());
        }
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
