//! What Linux's `adjtimex` does to a clock: its frequency, slews of a set size, and the phase-locked
//! loop that ntpd leaves to the kernel. Leap seconds are accepted, and never inserted.

use nix::errno::Errno;
use nix::libc::{self, timex};

const BILLION: f64 = 1e9;
/// In microseconds, at 100 ticks a second.
const USUAL_TICK: i64 = 10_000;
/// The most by which a frequency or a slew may change a second, in microseconds.
const MAX_PPM: i64 = 500;
/// The kernel's frequencies are in ppm, with 16 bits after the point.
const NANOS_PER_FREQUENCY_UNIT: f64 = 1000.0 / 65536.0;
const MAX_PHASE_NS: i64 = 500_000_000;
/// A clock that may be further off than this many microseconds counts as unsynchronized.
const MAX_ERROR: i64 = 16_000_000;
const MAX_TIME_CONSTANT: i64 = 10;
/// The loop takes 2^-(this + its time constant) of what is left of an offset in each second.
const PHASE_SHIFT: i64 = 2;
/// From this many seconds between updates on, the loop may also lock to frequency; past the second, it does.
const FREQUENCY_LOCK: [i64; 2] = [256, 2048];
/// The bits of `modes` by which the old `adjtime` works, and by which it only asks.
const ADJTIME: u32 = 0x8000;
const ADJTIME_ONLY_ASKS: u32 = 0x2000;

#[derive(Clone, Debug)]
pub(super) struct Discipline {
    tick: i64,
    /// In nanoseconds a second, as is the next.
    frequency: f64,
    /// What slews and the loop add during this second.
    slewing: f64,
    /// What the loop has yet to make up, in nanoseconds.
    phase: f64,
    /// What is left of a slew, in microseconds.
    slew: i64,
    status: i32,
    time_constant: i64,
    max_error: i64,
    estimated_error: i64,
    /// The second in which the loop last got an offset.
    updated: i64,
    pub tai_offset: i32,
}

impl Default for Discipline {
    fn default() -> Self {
        Self {
            tick: USUAL_TICK,
            frequency: 0.0,
            slewing: 0.0,
            phase: 0.0,
            slew: 0,
            status: libc::STA_UNSYNC,
            time_constant: 2,
            max_error: MAX_ERROR,
            estimated_error: MAX_ERROR,
            updated: 0,
            tai_offset: 0,
        }
    }
}

impl Discipline {
    /// The clock's speed, as a multiple of its oscillator's.
    pub(super) fn rate(&self) -> f64 {
        self.tick as f64 / USUAL_TICK as f64 + (self.frequency + self.slewing) / BILLION
    }

    /// A step ends all slewing, and leaves the frequency.
    pub(super) fn note_step(&mut self) {
        (self.slewing, self.phase, self.slew) = (0.0, 0.0, 0);
        (self.max_error, self.estimated_error) = (MAX_ERROR, MAX_ERROR);
        self.status |= libc::STA_UNSYNC;
    }

    pub(super) fn begin_a_second(&mut self) {
        self.max_error += MAX_PPM;
        if self.max_error > MAX_ERROR {
            self.max_error = MAX_ERROR;
            self.status |= libc::STA_UNSYNC;
        }
        let of_phase = (self.phase / f64::from(1 << (PHASE_SHIFT + self.time_constant))).trunc();
        let of_slew = self.slew.clamp(-MAX_PPM, MAX_PPM);
        self.phase -= of_phase;
        self.slew -= of_slew;
        self.slewing = of_phase + (of_slew * 1000) as f64;
    }

    /// Refuses what the kernel would, before anything has changed.
    pub(super) fn check(request: &timex) -> Result<(), Errno> {
        let is_valid = match request.modes {
            modes if modes & ADJTIME != 0 => modes & libc::ADJ_OFFSET != 0,
            modes if modes & libc::ADJ_TICK != 0 => request.tick.abs_diff(USUAL_TICK) <= 1000,
            _ => true,
        };
        is_valid.then_some(()).ok_or(Errno::EINVAL)
    }

    /// Carries out `request` but for a step, and puts the present settings into it. Returns the clock's state.
    pub(super) fn adjust(&mut self, request: &mut timex, second: i64) -> i32 {
        if request.modes & ADJTIME != 0 {
            let asked = std::mem::replace(&mut request.offset, self.slew);
            if request.modes & ADJTIME_ONLY_ASKS == 0 {
                self.slew = asked;
            }
        } else {
            self.change(request, second);
            request.offset = self.phase as i64 / self.nanos_per_unit();
        }
        request.freq = (self.frequency / NANOS_PER_FREQUENCY_UNIT).round() as i64;
        request.maxerror = self.max_error;
        request.esterror = self.estimated_error;
        request.status = self.status;
        request.constant = self.time_constant;
        request.precision = 1;
        request.tolerance = MAX_PPM << 16;
        request.tick = self.tick;
        request.tai = self.tai_offset;
        if self.status & libc::STA_UNSYNC == 0 { libc::TIME_OK } else { libc::TIME_ERROR }
    }

    pub(super) fn nanos_per_unit(&self) -> i64 {
        if self.status & libc::STA_NANO == 0 { 1000 } else { 1 }
    }

    fn change(&mut self, request: &timex, second: i64) {
        let asks = |mode| request.modes & mode != 0;
        if asks(libc::ADJ_STATUS) {
            match (self.status & libc::STA_PLL != 0, request.status & libc::STA_PLL != 0) {
                (true, false) => self.status = libc::STA_UNSYNC,
                (false, true) => self.updated = second,
                _ => {}
            }
            self.status = self.status & libc::STA_RONLY | request.status & !libc::STA_RONLY;
        }
        if asks(libc::ADJ_NANO) {
            self.status |= libc::STA_NANO;
        }
        if asks(libc::ADJ_MICRO) {
            self.status &= !libc::STA_NANO;
        }
        if asks(libc::ADJ_FREQUENCY) {
            self.set_frequency(request.freq as f64 * NANOS_PER_FREQUENCY_UNIT);
        }
        if asks(libc::ADJ_MAXERROR) {
            self.max_error = request.maxerror.clamp(0, MAX_ERROR);
        }
        if asks(libc::ADJ_ESTERROR) {
            self.estimated_error = request.esterror.clamp(0, MAX_ERROR);
        }
        if asks(libc::ADJ_TIMECONST) {
            let older_scale = if self.status & libc::STA_NANO == 0 { 4 } else { 0 };
            let constant = request.constant.clamp(0, MAX_TIME_CONSTANT) + older_scale;
            self.time_constant = constant.min(MAX_TIME_CONSTANT);
        }
        if asks(libc::ADJ_TAI) && (0..=100_000).contains(&request.constant) {
            self.tai_offset = request.constant as i32;
        }
        if asks(libc::ADJ_OFFSET) && self.status & libc::STA_PLL != 0 {
            self.feed_the_loop(request.offset.saturating_mul(self.nanos_per_unit()), second);
        }
        if asks(libc::ADJ_TICK) {
            self.tick = request.tick;
        }
    }

    fn set_frequency(&mut self, frequency: f64) {
        let most = (MAX_PPM * 1000) as f64;
        self.frequency = frequency.clamp(-most, most);
    }

    fn feed_the_loop(&mut self, offset_ns: i64, second: i64) {
        self.phase = offset_ns.clamp(-MAX_PHASE_NS, MAX_PHASE_NS) as f64;
        let since = second - std::mem::replace(&mut self.updated, second);
        let since = if self.status & libc::STA_FREQHOLD == 0 { since } else { 0 };
        let locks_to_frequency = since > FREQUENCY_LOCK[1]
            || (since >= FREQUENCY_LOCK[0] && self.status & libc::STA_FLL != 0);
        self.status &= !libc::STA_MODE;
        let mut change = 0.0;
        if locks_to_frequency {
            self.status |= libc::STA_MODE;
            change = self.phase / since as f64 / 4.0;
        }
        let shift = PHASE_SHIFT + self.time_constant;
        change += self.phase * since.min(2 << shift) as f64 / (1_i64 << (2 * (shift + 2))) as f64;
        self.set_frequency(self.frequency + change);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::blank_request;

    /// What the clock gains in each of some seconds, in nanoseconds.
    fn gains(discipline: &mut Discipline, seconds: usize) -> Vec<i64> {
        let gain = |_| {
            discipline.begin_a_second();
            ((discipline.rate() - 1.0) * BILLION).round() as i64
        };
        (0..seconds).map(gain).collect()
    }

    #[test]
    fn a_slew_runs_at_500_ppm_until_it_is_done_or_the_clock_steps() {
        let mut discipline = Discipline::default();
        let slew = timex { modes: libc::ADJ_OFFSET_SINGLESHOT, offset: -1200, ..blank_request() };
        discipline.adjust(&mut { slew }, 0);
        assert_eq!(gains(&mut discipline, 4), [-500_000, -500_000, -200_000, 0]);
        discipline.adjust(&mut { slew }, 0);
        let mut question = timex { modes: libc::ADJ_OFFSET_SS_READ, ..blank_request() };
        discipline.adjust(&mut question, 0);
        assert_eq!(question.offset, -1200);
        discipline.note_step();
        assert_eq!(gains(&mut discipline, 1), [0]);
    }

    #[test]
    fn the_loop_takes_a_share_of_its_offset_each_second_and_learns_a_frequency() {
        let mut discipline = Discipline::default();
        let modes = libc::ADJ_STATUS | libc::ADJ_NANO | libc::ADJ_TIMECONST | libc::ADJ_OFFSET;
        let update = timex { modes, status: libc::STA_PLL, offset: 1_600_000, ..blank_request() };
        assert_eq!(discipline.adjust(&mut { update }, 100), libc::TIME_OK);
        assert_eq!(gains(&mut discipline, 3), [400_000, 300_000, 225_000]);
        // The offset, times the 4 s since the last, over 2^8.
        let mut next = update;
        discipline.adjust(&mut next, 104);
        assert_eq!(next.freq, 25 << 16);
    }

    #[test]
    fn a_tick_and_a_frequency_add_up_within_their_limits() {
        let modes = libc::ADJ_TICK | libc::ADJ_FREQUENCY;
        let request = timex { modes, tick: 11_000, freq: -900 << 16, ..blank_request() };
        assert_eq!(Discipline::check(&timex { tick: 11_001, ..request }), Err(Errno::EINVAL));
        assert_eq!(Discipline::check(&request), Ok(()));
        let mut discipline = Discipline::default();
        discipline.adjust(&mut { request }, 0);
        assert_eq!(gains(&mut discipline, 1), [100_000_000 - 500_000]);
    }
}
