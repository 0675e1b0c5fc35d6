//! The few calls of a tracer that `nix` lacks, or that it refuses for real-time signals.
#![expect(unsafe_code, reason = "programs use signals that nix's types cannot name")]

use nix::errno::Errno;
use nix::libc::{self, timex};
use nix::unistd::Pid;

use crate::protocol::Ending;

/// Why a traced thread has stopped, or that it has ended.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Stop {
    Ended(Ending),
    /// A signal is about to be delivered.
    Signal(i32),
    /// At the entry or the exit of a system call.
    Call,
    /// One of ptrace's `PTRACE_EVENT_*`.
    Event(i32),
}

/// The next stop of one thread, which it waits for, or of any that is ready. It leaves alone the
/// children of the process's other threads.
pub(super) fn next_stop(of: Option<Pid>) -> Option<(Pid, Stop)> {
    let mut status = 0;
    let flags = libc::__WALL | libc::__WNOTHREAD | if of.is_none() { libc::WNOHANG } else { 0 };
    // SAFETY: the kernel writes one integer, to a place that is ours.
    let thread = unsafe { libc::waitpid(of.map_or(-1, Pid::as_raw), &raw mut status, flags) };
    let stop = match (status >> 16, libc::WSTOPSIG(status)) {
        _ if libc::WIFEXITED(status) => Stop::Ended(Ending::Status(libc::WEXITSTATUS(status))),
        _ if libc::WIFSIGNALED(status) => Stop::Ended(Ending::Signal(libc::WTERMSIG(status))),
        (0, signal) if signal == libc::SIGTRAP | 0x80 => Stop::Call,
        (0, signal) => Stop::Signal(signal),
        (event, _) => Stop::Event(event),
    };
    (thread > 0).then_some((Pid::from_raw(thread), stop))
}

/// Lets a thread run on, with `signal` unless that is 0. With `to_the_next_call`, it stops again as
/// it enters or leaves a system call.
pub(super) fn resume(thread: Pid, to_the_next_call: bool, signal: i32) -> nix::Result<()> {
    let request = if to_the_next_call { libc::PTRACE_SYSCALL } else { libc::PTRACE_CONT };
    // SAFETY: these two requests take no pointer.
    Errno::result(unsafe { libc::ptrace(request, thread.as_raw(), 0_usize, signal as usize) })
        .map(drop)
}

/// Only a traced thread may be named: its id is not given out again before its end has been seen.
pub(super) fn signal_thread(thread: Pid, signal: i32) {
    // SAFETY: the call takes no pointer.
    unsafe { libc::syscall(libc::SYS_tkill, thread.as_raw(), signal) };
}

/// The bytes of the kernel's struct, to copy it from and to another process.
pub(super) fn bytes_of(request: &mut timex) -> &mut [u8] {
    // SAFETY: it holds only integers, so any bytes are a value, and its maker has zeroed its gaps.
    unsafe {
        std::slice::from_raw_parts_mut(std::ptr::from_mut(request).cast(), size_of::<timex>())
    }
}
