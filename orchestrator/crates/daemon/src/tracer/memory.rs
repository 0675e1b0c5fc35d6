//! The memory and the registers of a thread that has stopped.

use std::fs::{File, OpenOptions};
use std::os::unix::fs::FileExt;

use nix::errno::Errno;
use nix::libc::user_regs_struct;
use nix::unistd::Pid;
use pulse_node::Span;

use crate::clock::SECOND;

pub(super) struct Memory(File);

/// How a time lies in memory: as seconds, and then as so many of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fraction {
    Nanos = 1,
    Micros = 1000,
}

impl Memory {
    /// It is good until the thread starts another program.
    pub(super) fn of(thread: Pid) -> std::io::Result<Self> {
        OpenOptions::new().read(true).write(true).open(format!("/proc/{thread}/mem")).map(Self)
    }

    pub(super) fn read(&self, address: u64, bytes: &mut [u8]) -> Result<(), Errno> {
        self.0.read_exact_at(bytes, address).or(Err(Errno::EFAULT))
    }

    pub(super) fn write(&self, address: u64, bytes: &[u8]) -> Result<(), Errno> {
        self.0.write_all_at(bytes, address).or(Err(Errno::EFAULT))
    }

    pub(super) fn words<const N: usize>(&self, address: u64) -> Result<[i64; N], Errno> {
        let mut words = [[0; 8]; N];
        self.read(address, words.as_flattened_mut())?;
        Ok(words.map(i64::from_ne_bytes))
    }

    pub(super) fn time(&self, address: u64, fraction: Fraction) -> Result<Span, Errno> {
        let [seconds, rest] = self.words(address)?;
        let rest = Span(rest) * fraction as i64;
        let is_valid = seconds >= 0 && (Span::ZERO..SECOND).contains(&rest);
        is_valid.then(|| SECOND * seconds + rest).ok_or(Errno::EINVAL)
    }

    pub(super) fn set_time(
        &self,
        address: u64,
        fraction: Fraction,
        time: Span,
    ) -> Result<(), Errno> {
        let nanos = time.0.max(0);
        let words = [nanos / SECOND.0, nanos % SECOND.0 / fraction as i64];
        self.write(address, words.map(i64::to_ne_bytes).as_flattened())
    }
}

/// A system call, as the registers show it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Call {
    pub number: i64,
    pub arguments: [u64; 6],
}

impl Call {
    pub(super) fn of(registers: &user_regs_struct) -> Self {
        let user_regs_struct { orig_rax, rdi, rsi, rdx, r10, r8, r9, .. } = *registers;
        Self { number: orig_rax as i64, arguments: [rdi, rsi, rdx, r10, r8, r9] }
    }

    pub(super) fn put_arguments_into(self, registers: &mut user_regs_struct) {
        let user_regs_struct { rdi, rsi, rdx, r10, r8, r9, .. } = registers;
        [*rdi, *rsi, *rdx, *r10, *r8, *r9] = self.arguments;
    }
}

/// Makes a call end with `result`, without the kernel's part.
pub(super) fn answer(registers: &mut user_regs_struct, result: Result<i64, Errno>) {
    registers.orig_rax = u64::MAX;
    registers.rax = result.unwrap_or_else(|errno| -(errno as i64)) as u64;
}
