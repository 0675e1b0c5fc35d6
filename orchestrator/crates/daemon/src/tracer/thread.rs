//! One traced thread, and what is done at each of its stops.

use nix::libc::{self, user_regs_struct};
use nix::sys::ptrace;
use nix::unistd::Pid;

use super::Group;
use super::memory::{Call, Memory, answer};
use super::root::Pretence;
use super::timestamps::{self, Restamping};
use super::vdso::Layout;
use super::waits::{self, Wait};
use super::{clock_calls, sys};
use crate::clock::PrivateClock;
use crate::guard::CLOCK_CALLS;

/// The kernel makes a call with this result again, unless a signal's handler has run. It then gives EINTR.
const RESTART_UNLESS_HANDLED: i64 = -514;
/// The results by which the kernel marks a call that a signal has interrupted.
const INTERRUPTED: [i64; 4] = [-(libc::EINTR as i64), -512, RESTART_UNLESS_HANDLED, -516];
/// The `si_code` of a SIGSYS that a filter has raised.
const BY_SECCOMP: i32 = 1;

pub(super) struct Thread {
    pub id: Pid,
    pub group: Group,
    /// Whether it is the first thread of its process.
    pub is_process: bool,
    /// Its place in the scratch space.
    pub slot: u64,
    pub memory: Memory,
    pub layout: Layout,
    pub pretence: Pretence,
    pub wait: Option<Wait>,
    /// The call, as the program made it, at whose end the thread is to stop.
    pub finishing: Option<Call>,
    /// While it is frozen: the signal to resume it with, or 0.
    pub held: Option<i32>,
}

impl Thread {
    pub(super) fn resume(&self, signal: i32) {
        // If it has been killed meanwhile, its end is reported next.
        let _ = sys::resume(self.id, self.finishing.is_some(), signal);
    }

    /// A filter has stopped it before a call.
    pub(super) fn enter_call(&mut self, clock: &PrivateClock) -> nix::Result<()> {
        let mut registers = ptrace::getregs(self.id)?;
        let call = Call::of(&registers);
        let last_wait = self.wait.take();
        if self.layout.vdso.contains(&registers.rip) {
            return Ok(());
        }
        let scratch = self.layout.scratch_of(self.slot);
        let pretended = self.pretence.answers(call).then_some(Ok(0));
        if let Some(result) = pretended.or_else(|| clock_calls::read(call, &self.memory, clock)) {
            answer(&mut registers, result);
            return ptrace::setregs(self.id, registers);
        }
        let changed = match Wait::begin(call, last_wait, &self.memory, scratch, clock) {
            Some((wait, changed)) => {
                self.wait = Some(wait);
                changed
            }
            None => waits::set_timer(call, &self.memory, scratch, clock),
        };
        self.finishing =
            (changed.is_some() || timestamps::may_come_from(call, &self.memory)).then_some(call);
        changed.map_or(Ok(()), |changed| self.set_arguments(changed, registers))
    }

    pub(super) fn leave_call(
        &mut self,
        clock: &PrivateClock,
        hides_departures: bool,
    ) -> nix::Result<()> {
        let Some(call) = self.finishing.take() else { return Ok(()) };
        let registers = ptrace::getregs(self.id)?;
        let result = registers.rax as i64;
        if Call::of(&registers) != call {
            let was_interrupted = INTERRUPTED.contains(&result);
            self.wait.iter().for_each(|wait| wait.end(was_interrupted, &self.memory, clock));
            self.wait = self.wait.filter(|_| was_interrupted);
            // A program counts on finding its arguments in the registers still.
            return self.set_arguments(call, registers);
        }
        if result >= 0 && self.wait.is_none() {
            // A program that has unmapped its buffer meanwhile reads no stamp from it.
            let _ = Restamping { memory: &self.memory, clock, hides_departures }
                .after(call, result as u64);
        }
        Ok(())
    }

    fn set_arguments(&self, call: Call, mut registers: user_regs_struct) -> nix::Result<()> {
        call.put_arguments_into(&mut registers);
        ptrace::setregs(self.id, registers)
    }

    /// Returns the signal that the program is to get, or 0.
    pub(super) fn take_signal(
        &mut self,
        signal: i32,
        clock: &mut PrivateClock,
    ) -> nix::Result<i32> {
        match signal {
            // The tracer stops threads with it, and the kernel each new one.
            libc::SIGSTOP => self.hide_interruption().map(|()| 0),
            libc::SIGSYS if self.answer_trapped_call(clock)? => Ok(0),
            _ => {
                self.wait = None;
                Ok(signal)
            }
        }
    }

    fn hide_interruption(&mut self) -> nix::Result<()> {
        let mut registers = ptrace::getregs(self.id)?;
        let call = Call::of(&registers);
        let result = registers.rax as i64;
        let was_interrupted = call.number >= 0 && INTERRUPTED.contains(&result);
        let wait = self.wait.filter(|wait| was_interrupted && wait.call == call);
        self.wait = wait.map(|mut wait| {
            wait.is_restarting = true;
            wait
        });
        if wait.is_some() || (was_interrupted && result == INTERRUPTED[0]) {
            registers.rax = RESTART_UNLESS_HANDLED as u64;
            ptrace::setregs(self.id, registers)?;
        }
        Ok(())
    }

    /// Carries out the call that a filter has kept from the kernel, if that is why the signal came.
    fn answer_trapped_call(&mut self, clock: &mut PrivateClock) -> nix::Result<bool> {
        let mut registers = ptrace::getregs(self.id)?;
        let call = Call::of(&registers);
        let result = match call.number {
            _ if ptrace::getsiginfo(self.id)?.si_code != BY_SECCOMP => return Ok(false),
            libc::SYS_chroot => self.pretence.answers(call).then_some(0).ok_or(nix::Error::EPERM),
            number if CLOCK_CALLS.contains(&number) => {
                clock_calls::steer(call, &self.memory, clock)
            }
            _ => return Ok(false),
        };
        answer(&mut registers, result);
        ptrace::setregs(self.id, registers).map(|()| true)
    }
}
