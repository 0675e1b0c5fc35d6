//! The system calls that read, set and steer a clock, carried out on the private one.

use nix::errno::Errno;
use nix::libc;
use pulse_node::{RealTime, Span};

use super::memory::{Call, Fraction, Memory};
use super::sys;
use crate::clock::{ClockId, PrivateClock, SECOND, blank_request};

/// A program makes these only if it does without the vDSO.
pub(super) const READS: [i64; 3] =
    [libc::SYS_clock_gettime, libc::SYS_gettimeofday, libc::SYS_time];

/// `None` if the call is none of [`READS`], or is about CPU time.
pub(super) fn read(
    call: Call,
    memory: &Memory,
    clock: &PrivateClock,
) -> Option<Result<i64, Errno>> {
    let [first, second, ..] = call.arguments;
    let now = |id| Span(clock.read(id, RealTime::now()));
    let write = |address, bytes: i64| match address {
        0 => Ok(()),
        _ => memory.write(address, &bytes.to_ne_bytes()),
    };
    Some(match call.number {
        libc::SYS_clock_gettime => {
            memory.set_time(second, Fraction::Nanos, now(ClockId::of(first as i32)?)).map(|()| 0)
        }
        libc::SYS_gettimeofday if first == 0 => write(second, 0).map(|()| 0),
        libc::SYS_gettimeofday => write(second, 0)
            .and_then(|()| memory.set_time(first, Fraction::Micros, now(ClockId::TimeOfDay)))
            .map(|()| 0),
        libc::SYS_time => {
            let seconds = now(ClockId::TimeOfDay).0 / SECOND.0;
            write(first, seconds).map(|()| seconds)
        }
        _ => return None,
    })
}

/// One of the calls that the guard keeps from the kernel.
pub(super) fn steer(call: Call, memory: &Memory, clock: &mut PrivateClock) -> Result<i64, Errno> {
    let [first, second, ..] = call.arguments;
    let is_time_of_day = first as i32 == libc::CLOCK_REALTIME;
    match call.number {
        // It sets only the time zone.
        libc::SYS_settimeofday if first == 0 => Ok(0),
        libc::SYS_settimeofday => {
            clock.set_time_of_day(memory.time(first, Fraction::Micros)?.0).map(|()| 0)
        }
        libc::SYS_clock_settime if is_time_of_day => {
            clock.set_time_of_day(memory.time(second, Fraction::Nanos)?.0).map(|()| 0)
        }
        libc::SYS_adjtimex => adjust(first, memory, clock),
        libc::SYS_clock_adjtime if is_time_of_day => adjust(second, memory, clock),
        _ => Err(Errno::EINVAL),
    }
}

fn adjust(address: u64, memory: &Memory, clock: &mut PrivateClock) -> Result<i64, Errno> {
    let mut request = blank_request();
    memory.read(address, sys::bytes_of(&mut request))?;
    let state = clock.adjust(&mut request)?;
    memory.write(address, sys::bytes_of(&mut request))?;
    Ok(state.into())
}
