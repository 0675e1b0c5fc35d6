//! Timeouts and timers. A program gives them by its private clock, and the kernel gets them by the host's.

use std::time::Duration;

use nix::libc;
use pulse_node::{RealTime, Span};

use super::memory::{Call, Fraction, Memory};
use crate::clock::{ClockId, PrivateClock};

/// No wake-up is this exact, so a timeout that would change by less is left as it is.
const NEGLIGIBLE: Span = Span(5000);
/// A wait begins anew if a change of the clock has moved its end by more than this.
const WORTH_A_RESTART: Span = Span(100_000);
const MILLISECOND: Span = Span::from_millis(1);
const ABSOLUTE: u64 = libc::TIMER_ABSTIME as u64;
const FUTEX_WAIT_REQUEUE_PI: i32 = 11;
const FUTEX_LOCK_PI2: i32 = 13;
pub(super) const TIMED_FUTEX_OPERATIONS: [i32; 5] = [
    libc::FUTEX_WAIT,
    libc::FUTEX_LOCK_PI,
    libc::FUTEX_WAIT_BITSET,
    FUTEX_WAIT_REQUEUE_PI,
    FUTEX_LOCK_PI2,
];
pub(super) const FUTEX_OPERATION_BITS: i32 = 0x7f;

/// How a call takes its timeout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    /// The argument itself, which is negative for none.
    Millis,
    /// It points to a length of time. With `is_updated`, the kernel leaves there what remains.
    Length { fraction: Fraction, is_updated: bool },
    /// It points to a reading of the clock with this id.
    Until(i32),
}

const NANOS: Form = Form::Length { fraction: Fraction::Nanos, is_updated: false };
const UPDATED_NANOS: Form = Form::Length { fraction: Fraction::Nanos, is_updated: true };

/// Each call that waits, the index of its timeout among its arguments, and that timeout's usual form.
pub(super) const WAITS: [(i64, usize, Form); 15] = [
    (libc::SYS_nanosleep, 0, NANOS),
    (libc::SYS_clock_nanosleep, 2, NANOS),
    (libc::SYS_futex, 3, NANOS),
    (libc::SYS_futex_waitv, 3, NANOS),
    (libc::SYS_select, 4, Form::Length { fraction: Fraction::Micros, is_updated: true }),
    (libc::SYS_pselect6, 4, UPDATED_NANOS),
    (libc::SYS_poll, 2, Form::Millis),
    (libc::SYS_ppoll, 2, UPDATED_NANOS),
    (libc::SYS_epoll_wait, 3, Form::Millis),
    (libc::SYS_epoll_pwait, 3, Form::Millis),
    (libc::SYS_epoll_pwait2, 3, NANOS),
    (libc::SYS_rt_sigtimedwait, 2, NANOS),
    (libc::SYS_semtimedop, 3, NANOS),
    (libc::SYS_mq_timedsend, 4, Form::Until(libc::CLOCK_REALTIME)),
    (libc::SYS_mq_timedreceive, 4, Form::Until(libc::CLOCK_REALTIME)),
];

/// The calls that set a timer: the index of the argument that points to its interval and its first
/// expiry, and how those are written.
pub(super) const TIMERS: [(i64, usize, Fraction); 3] = [
    (libc::SYS_timerfd_settime, 2, Fraction::Nanos),
    (libc::SYS_timer_settime, 2, Fraction::Nanos),
    (libc::SYS_setitimer, 1, Fraction::Micros),
];

/// `None` if the call has no timeout, or one in CPU time.
fn timeout_of(call: Call) -> Option<(usize, Form)> {
    let &(_, index, usual) = WAITS.iter().find(|(number, ..)| *number == call.number)?;
    let [first, second, .., fifth, _] = call.arguments;
    let form = match call.number {
        libc::SYS_clock_nanosleep => {
            ClockId::of(first as i32)?;
            if second & ABSOLUTE == 0 { usual } else { Form::Until(first as i32) }
        }
        libc::SYS_futex => match second as i32 & FUTEX_OPERATION_BITS {
            libc::FUTEX_WAIT => usual,
            libc::FUTEX_LOCK_PI => Form::Until(libc::CLOCK_REALTIME),
            _ if second as i32 & libc::FUTEX_CLOCK_REALTIME != 0 => {
                Form::Until(libc::CLOCK_REALTIME)
            }
            _ => Form::Until(libc::CLOCK_MONOTONIC),
        },
        libc::SYS_futex_waitv => Form::Until(fifth as i32),
        _ => usual,
    };
    Some((index, form))
}

/// A call with a timeout, which its thread may still be in.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wait {
    /// As the program made it.
    pub call: Call,
    index: usize,
    form: Form,
    /// It ends when this clock has this reading.
    deadline: (ClockId, i64),
    /// When the kernel has been told to end it.
    due: RealTime,
    /// Whether the tracer has interrupted it, so that the same call comes again and keeps its deadline.
    pub is_restarting: bool,
}

impl Wait {
    /// Returns the wait, and the call to make in its place if that differs. `before` is the thread's last wait.
    pub(super) fn begin(
        call: Call,
        before: Option<Self>,
        memory: &Memory,
        scratch: u64,
        clock: &PrivateClock,
    ) -> Option<(Self, Option<Call>)> {
        let (index, form) = timeout_of(call)?;
        let now = RealTime::now();
        let argument = call.arguments[index];
        let (given, id) = match form {
            Form::Millis => (MILLISECOND * (argument as i32).into(), ClockId::Monotonic),
            Form::Length { fraction, .. } => {
                (memory.time(argument, fraction).ok()?, ClockId::Monotonic)
            }
            Form::Until(id) => (memory.time(argument, Fraction::Nanos).ok()?, ClockId::of(id)?),
        };
        let deadline = match (before, form) {
            (Some(before), _) if before.is_restarting && before.call == call => before.deadline,
            (_, Form::Until(_)) => (id, given.0),
            _ => (id, given.0.saturating_add(clock.read(id, now))),
        };
        let mut wait = Self { call, index, form, deadline, due: now, is_restarting: false };
        let length = clock.host_span(wait.left(clock, now));
        wait.due = now + length;
        let mut changed = call;
        changed.arguments[index] = scratch;
        match form {
            Form::Millis | Form::Length { .. } if (length - given).abs() <= NEGLIGIBLE => {
                return Some((wait, None));
            }
            Form::Millis => {
                let millis = (length - NEGLIGIBLE + MILLISECOND).0 / MILLISECOND.0;
                changed.arguments[index] = millis.min(i32::MAX.into()) as u64;
            }
            Form::Length { fraction, .. } => memory.set_time(scratch, fraction, length).ok()?,
            Form::Until(id) => {
                let on_the_host = Duration::from(nix::time::ClockId::from_raw(id).now().ok()?);
                let until = Span(on_the_host.as_nanos() as i64) + length;
                memory.set_time(scratch, Fraction::Nanos, until).ok()?;
            }
        }
        Some((wait, Some(changed)))
    }

    fn left(&self, clock: &PrivateClock, now: RealTime) -> Span {
        let (id, deadline) = self.deadline;
        (Span(deadline) - Span(clock.read(id, now))).max(Span::ZERO)
    }

    /// Whether the kernel would end it at the wrong time, now that the clock has changed.
    pub(super) fn is_outdated(&self, clock: &PrivateClock, now: RealTime) -> bool {
        let due = now + clock.host_span(self.left(clock, now));
        self.due > now && (due - self.due).abs() > WORTH_A_RESTART
    }

    /// Tells the program how much of its timeout remains, where the call does.
    pub(super) fn end(&self, was_interrupted: bool, memory: &Memory, clock: &PrivateClock) {
        let is_sleep = [libc::SYS_nanosleep, libc::SYS_clock_nanosleep].contains(&self.call.number);
        let (index, fraction) = match self.form {
            Form::Length { fraction, is_updated: true } => (self.index, fraction),
            Form::Length { fraction, .. } if is_sleep && was_interrupted => {
                (self.index + 1, fraction)
            }
            _ => return,
        };
        // The program may have given no place for it.
        let _ = memory.set_time(
            self.call.arguments[index],
            fraction,
            self.left(clock, RealTime::now()),
        );
    }
}

/// The call that sets a timer by the host's clock, in the place of one of [`TIMERS`].
pub(super) fn set_timer(
    call: Call,
    memory: &Memory,
    scratch: u64,
    clock: &PrivateClock,
) -> Option<Call> {
    let &(_, index, fraction) = TIMERS.iter().find(|(number, ..)| *number == call.number)?;
    let is_itimer = call.number == libc::SYS_setitimer;
    if is_itimer && call.arguments[0] as i32 != libc::ITIMER_REAL {
        return None;
    }
    let places = |start: u64| [start, start.wrapping_add(size_of::<libc::timespec>() as u64)];
    let [interval, first] =
        places(call.arguments[index]).map(|place| memory.time(place, fraction).ok());
    let mut first = first.filter(|&first| first > Span::ZERO)?;
    let mut changed = call;
    changed.arguments[index] = scratch;
    if !is_itimer && call.arguments[1] & ABSOLUTE != 0 {
        // The call does not name its timer's clock, but the two that it could be are decades apart.
        let now = RealTime::now();
        let ahead =
            [ClockId::Monotonic, ClockId::TimeOfDay].map(|id| first - Span(clock.read(id, now)));
        first = ahead.into_iter().min_by_key(|ahead| ahead.abs())?;
        changed.arguments[1] = 0;
    }
    // A first expiry of 0 would stop the timer.
    let times = [clock.host_span(interval?), clock.host_span(first).max(Span(fraction as i64))];
    places(scratch)
        .into_iter()
        .zip(times)
        .try_for_each(|(place, time)| memory.set_time(place, fraction, time))
        .ok()?;
    Some(changed)
}
