//! What the kernel says of each packet on a socket: when it came, and how many were dropped before it.

use std::os::fd::AsFd;
use std::time::{Duration, SystemTime};

use nix::sys::socket::{ControlMessageOwned, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use pulse_node::{Interval, RealTime, Span};

/// Of one socket: when its last packet came, and how many the kernel had dropped by then.
#[derive(Clone, Copy)]
pub(crate) struct PacketTimestamps {
    last: RealTime,
    dropped: u32,
}

impl PacketTimestamps {
    pub(crate) fn ask_for(socket: &impl AsFd) -> nix::Result<()> {
        setsockopt(socket, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(socket, sockopt::RxqOvfl, &1)
    }

    /// Room for what comes with a packet.
    pub(crate) fn buffer() -> Vec<u8> {
        nix::cmsg_space!(TimeSpec, u32)
    }

    pub(crate) fn from_now() -> Self {
        Self { last: RealTime::now(), dropped: 0 }
    }

    /// Returns the time from the last packet to this one, and how many were dropped in it.
    pub(crate) fn read(
        &mut self,
        messages: impl Iterator<Item = ControlMessageOwned>,
    ) -> (Interval, u32) {
        let before = *self;
        self.last = RealTime::now();
        for message in messages {
            match message {
                // The kernel stamps a packet with the time of day.
                ControlMessageOwned::ScmTimestampns(stamp) => {
                    self.last = on_our_clock(SystemTime::UNIX_EPOCH + Duration::from(stamp));
                }
                ControlMessageOwned::RxqOvfl(count) => self.dropped = count,
                _ => {}
            }
        }
        (Interval::new(before.last, self.last), self.dropped.wrapping_sub(before.dropped))
    }
}

/// A thread that loses its CPU between the readings of two clocks would be wrong by that much.
pub fn on_our_clock(time_of_day: SystemTime) -> RealTime {
    const CLOSE_ENOUGH: Span = Span(50_000);
    let read = || {
        let before = RealTime::now();
        let ago = time_of_day.elapsed();
        let after = RealTime::now();
        (after - before, after - Span(ago.unwrap_or_default().as_nanos() as i64))
    };
    let mut best = read();
    for _ in 0..3 {
        if best.0 > CLOSE_ENOUGH {
            best = best.min(read());
        }
    }
    best.1
}
