//! Sleeping on a timerfd: tokio's own timer rounds up to a millisecond, a fifth of a small `d`.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::RealTime;

struct Descriptor(TimerFd);

impl AsRawFd for Descriptor {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}

pub(crate) struct Alarm {
    timer: AsyncFd<Descriptor>,
    set_for: Option<RealTime>,
}

impl Alarm {
    pub(crate) fn new() -> io::Result<Self> {
        let timer = TimerFd::new(
            ClockId::CLOCK_MONOTONIC,
            TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC,
        )?;
        #[expect(unsafe_code, reason = "tokio has no safe way to watch a descriptor of one's own")]
        // SAFETY: `Descriptor` owns the timerfd, and never closes or replaces it while it lives.
        let timer =
            unsafe { AsyncFd::register_with_interest(Descriptor(timer), Interest::READABLE) }?;
        Ok(Self { timer, set_for: None })
    }

    /// Returns once `due` has come. Safe to cancel.
    pub(crate) async fn ring_at(&mut self, due: RealTime) -> io::Result<()> {
        if self.set_for != Some(due) {
            // Zero would disarm the timer.
            let expiry = Expiration::OneShot(Duration::from_nanos(due.0.max(1) as u64).into());
            self.timer.get_ref().0.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
            self.set_for = Some(due);
        }
        while RealTime::now() < due {
            self.timer.readable().await?.clear_ready();
        }
        Ok(())
    }
}
