//! One node's logical clock over a run: a straight line from each of its breakpoints to the next.

use std::ops::Sub;

use pulse_node::claim::ClockSetting;
use pulse_node::{Interval, Ppm, RealTime, Span, WallTime};

/// What a node has said of its logical clock, and what happened to the timer that it runs on.
#[derive(Clone, Debug, Default)]
pub struct ClockLog {
    breakpoints: Vec<Breakpoint>,
    /// Each with the number of breakpoints that came before it.
    timer_events: Vec<(usize, RealTime, TimerEvent)>,
}

/// There may be millions, so a rate that is no number stands for no valid clock.
#[derive(Clone, Copy, Debug)]
struct Breakpoint {
    at: RealTime,
    setting: ClockSetting,
}

#[derive(Clone, Copy, Debug)]
enum TimerEvent {
    Start,
    Change { jump: Span, drift: Ppm },
}

/// A valid clock between two breakpoints.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    /// It holds from the first instant up to the last, at which the next takes over.
    pub during: Interval,
    /// Counts the node's starts before it.
    pub process: usize,
    setting: ClockSetting,
    set_at: RealTime,
    /// The timer's rate, and since when it has had that.
    drift: Ppm,
    drifts_since: RealTime,
}

/// What a logical clock reads. A wrong clock may run past 64 bits, and must still differ from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reading(i128);

impl From<WallTime> for Reading {
    fn from(time: WallTime) -> Self {
        Self(time.0.into())
    }
}

impl Sub for Reading {
    type Output = Span;

    fn sub(self, other: Self) -> Span {
        // A clock that runs past even 128 bits is near to nothing.
        if self.0.unsigned_abs() > i128::MAX.unsigned_abs() / 2 {
            return Span::FOREVER;
        }
        Span(self.0.saturating_sub(other.0).clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }
}

impl Segment {
    fn timer_elapsed(&self, at: RealTime) -> Span {
        let reading = |time: RealTime| (time - self.drifts_since).stretched(self.drift);
        reading(at) - reading(self.set_at)
    }

    /// What the clock reads at a time, to the nearest nanosecond.
    pub fn read(&self, at: RealTime) -> Reading {
        self.read_rounded(at, f64::round)
    }

    /// The same, rounded down, as a program that counts in whole numbers may have it.
    pub fn read_at_least(&self, at: RealTime) -> Reading {
        self.read_rounded(at, f64::floor)
    }

    #[inline]
    fn read_rounded(&self, at: RealTime, round: fn(f64) -> f64) -> Reading {
        let gain = round(self.setting.rate * self.timer_elapsed(at).0 as f64);

        Reading(i128::from(self.setting.value_ns.0).saturating_add(gain as i128))
    }
}

impl ClockLog {
    /// Whether the node never said anything of its clock.
    pub fn is_empty(&self) -> bool {
        self.breakpoints.is_empty()
    }

    /// When it said something, from a time on.
    pub fn times_from(&self, from: RealTime) -> impl Iterator<Item = RealTime> {
        let first = self.breakpoints.partition_point(|breakpoint| breakpoint.at < from);
        self.breakpoints[first..].iter().map(|breakpoint| breakpoint.at)
    }

    /// The node sets its clock, or with `None` says that it has no valid one.
    pub fn set(&mut self, at: RealTime, setting: Option<ClockSetting>) {
        let setting = setting.unwrap_or(ClockSetting { value_ns: WallTime(0), rate: f64::NAN });
        self.breakpoints.push(Breakpoint { at, setting });
    }

    /// A process of the node starts.
    pub fn note_start(&mut self, at: RealTime) {
        self.timer_events.push((self.breakpoints.len(), at, TimerEvent::Start));
    }

    /// Its timer jumps, and runs at another rate from then on.
    pub fn note_timer_change(&mut self, at: RealTime, jump: Span, drift: Ppm) {
        self.timer_events.push((self.breakpoints.len(), at, TimerEvent::Change { jump, drift }));
    }

    /// The valid clock in order of time. `usual_drift` is the timer's rate at each start. A setting
    /// that was replaced at once gives a segment of no length.
    pub fn segments(&self, usual_drift: Ppm) -> Segments<'_> {
        let nowhere = RealTime(i64::MIN);
        Segments {
            log: self,
            usual_drift,
            breakpoints: 0,
            timer_events: 0,
            now: nowhere,
            starts: 0,
            drift: usual_drift,
            drifts_since: None,
            open: None,
        }
    }
}

/// See [`ClockLog::segments`].
#[derive(Clone)]
pub struct Segments<'a> {
    log: &'a ClockLog,
    usual_drift: Ppm,
    /// How many of each have been read.
    breakpoints: usize,
    timer_events: usize,
    now: RealTime,
    starts: usize,
    drift: Ppm,
    drifts_since: Option<RealTime>,
    /// The segment whose end is not known yet, and whether the node itself set it.
    open: Option<(Segment, bool)>,
}

impl Segments<'_> {
    fn begin(&self, setting: ClockSetting) -> Segment {
        Segment {
            during: Interval::new(self.now, RealTime::NEVER),
            process: self.starts.max(1),
            setting,
            set_at: self.now,
            drift: self.drift,
            drifts_since: self.drifts_since.unwrap_or(self.now),
        }
    }

    /// Reads the next event, and opens what follows it. `None` at the end of the log.
    fn advance(&mut self) -> Option<()> {
        let timer_event = self.log.timer_events.get(self.timer_events);
        let Some(&(_, at, event)) = timer_event.filter(|(after, ..)| *after == self.breakpoints)
        else {
            let Breakpoint { at, setting } = *self.log.breakpoints.get(self.breakpoints)?;
            self.breakpoints += 1;
            // Threads of one program may print their lines a little out of order.
            self.now = self.now.max(at);
            let segment = Segment { set_at: at, ..self.begin(setting) };
            self.open = (!setting.rate.is_nan()).then_some((segment, true));
            return Some(());
        };
        self.timer_events += 1;
        self.now = self.now.max(at);
        let (jump, drift) = match event {
            TimerEvent::Change { jump, drift } => (jump, drift),
            TimerEvent::Start => {
                self.starts += 1;
                self.open = self.open.filter(|_| self.starts == 1);
                (Span::ZERO, self.usual_drift)
            }
        };
        self.drift = drift;
        self.drifts_since = Some(self.now);
        let carried =
            self.open.map(|(open, _)| open.setting.after(open.timer_elapsed(self.now) + jump));
        self.open = carried.map(|setting| (self.begin(setting), false));
        Some(())
    }
}

impl Iterator for Segments<'_> {
    type Item = Segment;

    fn next(&mut self) -> Option<Segment> {
        loop {
            let open = self.open;
            if self.advance().is_none() {
                return self.open.take().map(|(last, _)| last);
            }
            // A node that corrects a jump of its timer at once has never shown that jump.
            if let Some((segment, is_own)) = open
                && (is_own || segment.during.from < self.now)
            {
                return Some(Segment {
                    during: Interval::new(segment.during.from, self.now),
                    ..segment
                });
            }
        }
    }
}
