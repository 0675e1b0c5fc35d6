//! The host's clock, and the offset, drifting ones that libbyztime gets in its place.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::ensure;
use byztime::{Era, Timestamp};
use byztime_sys::byztime_stamp;
use nix::time::ClockId;
use serde::{Deserialize, Serialize};

use crate::config::Clock;

const NS_PER_S: i64 = 1_000_000_000;
const MILLION: i128 = 1_000_000;

/// Nanoseconds on the host's `CLOCK_MONOTONIC`. Byztime never sees one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostTime(pub i64);

impl HostTime {
    pub fn now() -> Self {
        let now = ClockId::CLOCK_MONOTONIC.now().expect("Linux has CLOCK_MONOTONIC");
        Self(now.tv_sec() * NS_PER_S + now.tv_nsec())
    }
}

struct Timer {
    started: HostTime,
    clock: Clock,
    /// The wall clock less the timer.
    wall_ahead_ns: i64,
    /// The host's boot id would hide from peers that a restarted node has a new timer.
    era: Era,
}

static TIMER: OnceLock<Timer> = OnceLock::new();

impl Timer {
    fn get() -> &'static Self {
        TIMER.get().expect("`main` starts the timer first")
    }

    fn rate_ppm(&self) -> i128 {
        MILLION + i128::from(self.clock.drift_ppm)
    }
}

/// Starts the node's timer. Nothing may call libbyztime before this.
pub fn start(clock: Clock, wall_lag_ns: i64) -> anyhow::Result<()> {
    let started = HostTime::now();
    let wall_ahead_ns = started.0 - wall_lag_ns - clock.offset_ns;
    let timer = Timer { started, clock, wall_ahead_ns, era: Era(rand::random()) };
    ensure!(timer.rate_ppm() > 0, "`drift_ppm` must leave the timer running forwards");
    ensure!(TIMER.set(timer).is_ok(), "the timer already runs");
    // Without the linker's help all nodes would share the host's clock, and agree for free.
    let (before, local, real) = (local_ns(), Timestamp::local_time()?, Timestamp::real_time()?);
    let readings = [before, to_ns(local), to_ns(real) - wall_ahead_ns, local_ns()];
    ensure!(readings.is_sorted(), "libbyztime reads the host's clock; link as build.rs says");
    Ok(())
}

/// The node's timer.
pub fn local_ns() -> i64 {
    let timer = Timer::get();
    let elapsed = i128::from(HostTime::now().0 - timer.started.0) * timer.rate_ppm() / MILLION;
    timer.clock.offset_ns + elapsed as i64
}

/// How long the host must sleep for the timer to advance by `local_ns`.
pub fn on_host(local_ns: i64) -> Duration {
    Duration::from_nanos((i128::from(local_ns.max(0)) * MILLION / Timer::get().rate_ppm()) as u64)
}

pub fn to_stamp(ns: i64) -> Timestamp {
    Timestamp::new(ns.div_euclid(NS_PER_S), ns.rem_euclid(NS_PER_S))
}

/// Saturates, since Byztime writes an unknown error as 2⁶² seconds.
pub fn to_ns(stamp: Timestamp) -> i64 {
    stamp.seconds().saturating_mul(NS_PER_S).saturating_add(stamp.nanoseconds())
}

// SAFETY: only the linker's `--wrap` uses this name, and the signature is that in byztime.h,
// whose callers pass a pointer to a stamp of their own.
#[unsafe(no_mangle)]
extern "C" fn __wrap_byztime_get_local_time(out: &mut MaybeUninit<byztime_stamp>) -> c_int {
    out.write(to_stamp(local_ns()).0);
    0
}

/// Byztime takes its first global time from the wall clock, so that must be wrong too.
// SAFETY: as above.
#[unsafe(no_mangle)]
extern "C" fn __wrap_byztime_get_real_time(out: &mut MaybeUninit<byztime_stamp>) -> c_int {
    out.write(to_stamp(local_ns() + Timer::get().wall_ahead_ns).0);
    0
}

// SAFETY: as above, with a pointer to 16 bytes.
#[unsafe(no_mangle)]
extern "C" fn __wrap_byztime_get_clock_era(out: &mut MaybeUninit<[u8; 16]>) -> c_int {
    out.write(Timer::get().era.0);
    0
}
