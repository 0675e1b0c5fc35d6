//! A node's private system clock: an oscillator with a drift, and a discipline that programs steer it by.
//!
//! Each of its readings is a straight line over the host's monotonic clock, until the next change.

mod discipline;
pub(crate) mod page;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::libc::{self, timex};
use pulse_node::claim::ClockSetting;
use pulse_node::{Calendar, Ppm, RealTime, Span, WallTime};

use self::discipline::Discipline;
use self::page::Page;

pub(crate) const SECOND: Span = Span::from_millis(1000);
/// A *skew* is what a clock gains in each nanosecond, with this many bits after the point.
const SKEW_BITS: u32 = 40;
/// How many earlier lines are kept, to date packets that have waited in a socket.
const REMEMBERED: usize = 256;
/// As in the kernel, no step may take the clock within 30 years of an overflow.
const LATEST: i64 = i64::MAX - 30 * 365 * 24 * 3600 * SECOND.0;

/// The clocks that a program can name, apart from those that count CPU time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ClockId {
    TimeOfDay,
    Atomic,
    Monotonic,
    /// The oscillator, which nothing steers.
    Raw,
}

impl ClockId {
    const COUNT: usize = 12;
    const PRIVATE_IDS: u32 = {
        let (mut ids, mut id) = (0, 0);
        while id < Self::COUNT as i32 {
            ids |= (Self::of(id).is_some() as u32) << id;
            id += 1;
        }
        ids
    };

    pub(crate) const fn of(id: i32) -> Option<Self> {
        Some(match id {
            libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_REALTIME_ALARM => {
                Self::TimeOfDay
            }
            libc::CLOCK_MONOTONIC | libc::CLOCK_MONOTONIC_COARSE => Self::Monotonic,
            libc::CLOCK_BOOTTIME | libc::CLOCK_BOOTTIME_ALARM => Self::Monotonic,
            libc::CLOCK_MONOTONIC_RAW => Self::Raw,
            libc::CLOCK_TAI => Self::Atomic,
            _ => return None,
        })
    }
}

#[derive(Clone, Copy, Debug)]
struct Line {
    value: i64,
    skew: i64,
}

impl Line {
    fn after(self, elapsed: Span) -> i64 {
        let gain = (i128::from(elapsed.0) * i128::from(self.skew)) >> SKEW_BITS;
        self.value.saturating_add(elapsed.0).saturating_add(gain as i64)
    }

    fn speed(self) -> f64 {
        1.0 + self.skew as f64 / (1_u64 << SKEW_BITS) as f64
    }

    /// It begins a little ahead, so that no reader's rounding can take it for a step back.
    fn continued(self, elapsed: Span, speed: f64) -> Self {
        let skew = ((speed - 1.0) * (1_u64 << SKEW_BITS) as f64) as i64;
        Self { value: self.after(elapsed) + 3 + (elapsed.0 >> (SKEW_BITS - 1)), skew }
    }
}

/// All clocks of a node, from one change to the next.
#[derive(Clone, Copy, Debug)]
struct Lines {
    since: RealTime,
    monotonic: Line,
    raw: Line,
    /// How far the time of day is ahead of the monotonic clock, and atomic time of that.
    boot_time: i64,
    tai_offset: i64,
}

impl Lines {
    fn of(&self, clock: ClockId) -> Line {
        let ahead = match clock {
            ClockId::Raw => return self.raw,
            ClockId::Monotonic => 0,
            ClockId::TimeOfDay => self.boot_time,
            ClockId::Atomic => self.boot_time + self.tai_offset,
        };
        Line { value: self.monotonic.value.saturating_add(ahead), ..self.monotonic }
    }
}

pub(crate) struct PrivateClock {
    path: PathBuf,
    page: Page,
    calendar: Calendar,
    /// The latest last.
    lines: VecDeque<Lines>,
    drift: Ppm,
    discipline: Discipline,
    /// If not, a program's calls succeed and change nothing.
    is_steerable: bool,
    /// The rate that the latest lines have.
    rate: f64,
    next_second: RealTime,
    /// What programs have done to it, for the log.
    pub settings: Vec<(RealTime, ClockSetting)>,
}

/// An `adjtimex` that asks for nothing.
pub(crate) fn blank_request() -> timex {
    #[expect(unsafe_code, reason = "the struct has private padding, and so no constructor")]
    // SAFETY: it holds only integers.
    unsafe {
        std::mem::zeroed()
    }
}

impl PrivateClock {
    /// A clock that read `wall_time` at `at`. Programs map the file that it makes at `path`.
    pub(crate) fn new(
        path: &Path,
        calendar: Calendar,
        (at, wall_time): (RealTime, WallTime),
        drift: Ppm,
        is_steerable: bool,
    ) -> std::io::Result<Self> {
        // Its monotonic clock starts as the host's, which keeps the two near for the few calls that mix them.
        let line = Line { value: at.0, skew: 0 }.continued(Span::ZERO, 1.0 + drift.fraction());
        let boot_time = calendar.unix_nanos(wall_time) - line.value;
        let first = Lines { since: at, monotonic: line, raw: line, boot_time, tai_offset: 0 };
        let page = Page::create(path)?;
        Ok(Self {
            path: path.to_owned(),
            lines: [page.change(|_| first)].into(),
            page,
            drift,
            discipline: Discipline::default(),
            calendar,
            is_steerable,
            rate: 1.0,
            next_second: RealTime::now() + SECOND,
            settings: Vec::new(),
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    fn latest(&self) -> Lines {
        self.lines[self.lines.len() - 1]
    }

    /// When it last changed.
    pub(crate) fn changed_at(&self) -> RealTime {
        self.latest().since
    }

    /// What a clock read, or will read if nothing changes, in nanoseconds.
    pub(crate) fn read(&self, clock: ClockId, at: RealTime) -> i64 {
        let lines = self.lines.iter().rfind(|lines| lines.since <= at).unwrap_or(&self.lines[0]);
        lines.of(clock).after(at - lines.since)
    }

    /// How much of the host's time passes while the private clocks advance by `span`.
    pub(crate) fn host_span(&self, span: Span) -> Span {
        Span((span.0 as f64 / self.latest().monotonic.speed()).ceil() as i64)
    }

    /// The time of day as a log gives it. The checker knows the drift, so the rate leaves that out.
    pub(crate) fn setting(&self, at: RealTime) -> ClockSetting {
        ClockSetting {
            value_ns: self.calendar.wall_time(self.read(ClockId::TimeOfDay, at)),
            rate: self.rate,
        }
    }

    /// Begins new lines, with the time of day moved by `step`. Returns when that was.
    fn change(&mut self, step: Span) -> RealTime {
        let old = self.latest();
        let oscillator = 1.0 + self.drift.fraction();
        let new = self.page.change(|since| Lines {
            since,
            monotonic: old.monotonic.continued(since - old.since, oscillator * self.rate),
            raw: old.raw.continued(since - old.since, oscillator),
            boot_time: old.boot_time.saturating_add(step.0),
            tai_offset: i64::from(self.discipline.tai_offset) * SECOND.0,
        });
        if self.lines.len() == REMEMBERED {
            self.lines.pop_front();
        }
        self.lines.push_back(new);
        new.since
    }

    /// Puts into force what a program has asked for.
    fn steer(&mut self, step: Span) {
        let has_new_tai =
            self.latest().tai_offset != i64::from(self.discipline.tai_offset) * SECOND.0;
        if self.is_steerable
            && (step != Span::ZERO || self.discipline.rate() != self.rate || has_new_tai)
        {
            self.rate = self.discipline.rate();
            let at = self.change(step);
            self.settings.push((at, self.setting(at)));
        }
    }

    /// A fault: the time of day jumps, and the oscillator gets another drift. Returns when that was.
    pub(crate) fn disturb(&mut self, jump: Span, drift: Ppm) -> RealTime {
        self.drift = drift;
        self.change(jump)
    }

    pub(crate) fn set_time_of_day(&mut self, nanos: i64) -> Result<(), Errno> {
        self.step(Span(nanos) - Span(self.read(ClockId::TimeOfDay, RealTime::now())))
    }

    fn step(&mut self, step: Span) -> Result<(), Errno> {
        let [time_of_day, monotonic] =
            [ClockId::TimeOfDay, ClockId::Monotonic].map(|clock| self.read(clock, RealTime::now()));
        if !(monotonic..=LATEST).contains(&time_of_day.saturating_add(step.0)) {
            return Err(Errno::EINVAL);
        }
        self.discipline.note_step();
        self.steer(step);
        Ok(())
    }

    /// The call `adjtimex`.
    pub(crate) fn adjust(&mut self, request: &mut timex) -> Result<i32, Errno> {
        Discipline::check(request)?;
        if request.modes & libc::ADJ_SETOFFSET != 0 {
            let unit = if request.modes & libc::ADJ_NANO == 0 { 1000 } else { 1 };
            let fraction = Span(request.time.tv_usec) * unit;
            if !(Span::ZERO..SECOND).contains(&fraction) {
                return Err(Errno::EINVAL);
            }
            self.step(SECOND * request.time.tv_sec + fraction)?;
        }
        let now = self.read(ClockId::TimeOfDay, RealTime::now());
        let state = self.discipline.adjust(request, now / SECOND.0);
        request.time.tv_sec = now / SECOND.0;
        request.time.tv_usec = now % SECOND.0 / self.discipline.nanos_per_unit();
        self.steer(Span::ZERO);
        Ok(state)
    }

    /// Lets slews and the loop move on, if a second is over. Returns when the next one is.
    pub(crate) fn keep_up(&mut self) -> RealTime {
        let now = RealTime::now();
        if now >= self.next_second {
            self.next_second = now + self.host_span(SECOND);
            self.discipline.begin_a_second();
            self.steer(Span::ZERO);
        }
        self.next_second
    }
}
