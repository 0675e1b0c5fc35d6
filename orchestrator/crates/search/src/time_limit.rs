//! Ends the simulations that are under way when time is up. One run of a slow core may outlast a hunt.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

const POLL_EVERY: Duration = Duration::from_millis(10);
/// Most runs end within this, so that a hunt which is cancelled at once still has one to report.
const TIME_AFTER_CANCELLING: Duration = Duration::from_secs(1);

/// A flag that a simulation can afford to read at each event. The default is never reached.
#[derive(Clone, Default)]
pub(crate) struct TimeLimit(Arc<AtomicBool>);

impl TimeLimit {
    /// Calls `work` with a limit that is reached after `time`, or soon after the user cancels.
    pub(crate) fn around<T>(
        time: Duration,
        is_cancelled: &(dyn Fn() -> bool + Sync),
        work: impl FnOnce(&Self) -> T,
    ) -> T {
        let limit = &Self::default();
        let began = Instant::now();
        std::thread::scope(|scope| {
            let (_is_working, work_ended) = mpsc::channel::<()>();
            scope.spawn(move || {
                let mut time = time;
                while began.elapsed() < time {
                    if is_cancelled() {
                        time = time.min(began.elapsed() + TIME_AFTER_CANCELLING);
                    }
                    if work_ended.recv_timeout(POLL_EVERY) != Err(RecvTimeoutError::Timeout) {
                        return;
                    }
                }
                limit.0.store(true, Relaxed);
            });
            work(limit)
        })
    }

    #[inline]
    pub(crate) fn is_reached(&self) -> bool {
        self.0.load(Relaxed)
    }
}
