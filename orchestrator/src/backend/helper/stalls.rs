//! Notes when this host ran late.

use std::sync::{Arc, Mutex};

use pulse_node::{RealTime, Span};

use crate::history::Interval;

/// Past this many, the last one grows to cover the rest.
const MAX_STALLS: usize = 10_000;

#[derive(Clone, Default)]
pub struct StallWatch(Option<Arc<Log>>);

struct Log {
    threshold: Span,
    stalls: Mutex<Vec<Interval>>,
}

impl StallWatch {
    /// Starts a thread that sleeps in short steps until the watch is dropped.
    pub fn start(threshold: Span) -> Self {
        let log = Arc::new(Log { threshold, stalls: Mutex::default() });
        let (weak, step) =
            (Arc::downgrade(&log), threshold.clamp(Span::from_millis(2), Span::from_millis(20)));
        std::thread::spawn(move || {
            let mut woke = RealTime::now();
            while let Some(log) = weak.upgrade() {
                std::thread::sleep(step.to_duration());
                let due = std::mem::replace(&mut woke, RealTime::now()) + step;
                Self(Some(log)).note(due, woke);
            }
        });
        Self(Some(log))
    }

    /// Notes that something due at `due` was done at `done`, if that is late enough to matter.
    #[inline]
    pub fn note(&self, due: RealTime, done: RealTime) {
        let Some(mut stalls) = self
            .0
            .as_ref()
            .filter(|log| done - due > log.threshold)
            .and_then(|log| log.stalls.lock().ok())
        else {
            return;
        };
        let is_full = stalls.len() >= MAX_STALLS;
        match stalls.last_mut() {
            // The same stall, seen again.
            Some(last) if due <= last.to && done - due <= last.to - last.from => {}
            Some(last) if is_full => last.to = done,
            _ => stalls.push(Interval::new(due, done)),
        }
    }

    pub fn seen(&self) -> Vec<Interval> {
        self.0.as_ref().and_then(|log| Some(log.stalls.lock().ok()?.clone())).unwrap_or_default()
    }
}
