//! Moves the times that the kernel stamps on packets from the host's clock to the private one.

use std::time::SystemTime;

use nix::errno::Errno;
use nix::libc;
use pulse_node::{RealTime, Span};

use super::memory::{Call, Fraction, Memory};
use crate::clock::{ClockId, PrivateClock};

pub(super) const RECEIVES: [i64; 2] = [libc::SYS_recvmsg, libc::SYS_recvmmsg];
/// The ioctls that ask when the last packet came, in their old and new forms.
pub(super) const IOCTLS: [(u32, Fraction); 4] = [
    (0x8906, Fraction::Micros),
    (0x8907, Fraction::Nanos),
    (0x8010_8906, Fraction::Micros),
    (0x8010_8907, Fraction::Nanos),
];
/// The types of ancillary message that begin with a software timestamp, likewise.
const MESSAGES: [(i32, Fraction); 6] = [
    (29, Fraction::Micros),
    (35, Fraction::Nanos),
    (37, Fraction::Nanos),
    (63, Fraction::Micros),
    (64, Fraction::Nanos),
    (65, Fraction::Nanos),
];
const CONTROL_OFFSET: u64 = std::mem::offset_of!(libc::msghdr, msg_control) as u64;
const MESSAGE_HEADER_LEN: u64 = size_of::<libc::cmsghdr>() as u64;

/// Whether the call, which is about to be made, may return a timestamp.
pub(super) fn may_come_from(call: Call, memory: &Memory) -> bool {
    match call.number {
        libc::SYS_recvmsg => {
            control_of(call.arguments[1], memory).is_ok_and(|(_, length)| length > 0)
        }
        number => number == libc::SYS_recvmmsg || number == libc::SYS_ioctl,
    }
}

fn control_of(header: u64, memory: &Memory) -> Result<(u64, u64), Errno> {
    memory
        .words(header.wrapping_add(CONTROL_OFFSET))
        .map(|[start, length]| (start as u64, length as u64))
}

pub(super) struct Restamping<'a> {
    pub memory: &'a Memory,
    pub clock: &'a PrivateClock,
    /// The kernel stamps a packet as it leaves the interface, which is after netem has delayed it.
    /// A program would then miss that delay, so it gets no such stamp.
    pub hides_departures: bool,
}

impl Restamping<'_> {
    /// For a call that has succeeded with `result`.
    pub(super) fn after(&self, call: Call, result: u64) -> Result<(), Errno> {
        let [_, second, third, fourth, ..] = call.arguments;
        match call.number {
            libc::SYS_recvmsg => self.of_message(second, third),
            libc::SYS_recvmmsg => (0..result).try_for_each(|index| {
                self.of_message(second + index * size_of::<libc::mmsghdr>() as u64, fourth)
            }),
            _ => {
                let mut asked = IOCTLS.iter().filter(|(request, _)| *request == second as u32);
                asked.try_for_each(|&(_, fraction)| self.restamp(third, fraction))
            }
        }
    }

    fn of_message(&self, header: u64, flags: u64) -> Result<(), Errno> {
        let is_hidden = self.hides_departures && flags as i32 & libc::MSG_ERRQUEUE != 0;
        let (start, length) = control_of(header, self.memory)?;
        let mut offset = 0;
        while offset + MESSAGE_HEADER_LEN <= length {
            // cmsghdr: its length, and then its level and its type in one word.
            let [own_length, kind] = self.memory.words(start + offset)?;
            let is_whole =
                own_length as u64 >= MESSAGE_HEADER_LEN + size_of::<libc::timespec>() as u64;
            let stamp = MESSAGES
                .iter()
                .find(|(known, _)| kind == i64::from(*known) << 32 | i64::from(libc::SOL_SOCKET));
            let place = start + offset + MESSAGE_HEADER_LEN;
            match stamp.filter(|_| is_whole) {
                Some(&(_, fraction)) if is_hidden => {
                    self.memory.set_time(place, fraction, Span::ZERO)?
                }
                Some(&(_, fraction)) => self.restamp(place, fraction)?,
                None => {}
            }
            offset += (own_length as u64).clamp(MESSAGE_HEADER_LEN, length).next_multiple_of(8);
        }
        Ok(())
    }

    fn restamp(&self, place: u64, fraction: Fraction) -> Result<(), Errno> {
        let stamp = self.memory.time(place, fraction)?;
        if stamp == Span::ZERO {
            return Ok(());
        }
        let at: RealTime = pulse_net::on_our_clock(SystemTime::UNIX_EPOCH + stamp.to_duration());
        self.memory.set_time(place, fraction, Span(self.clock.read(ClockId::TimeOfDay, at)))
    }
}
