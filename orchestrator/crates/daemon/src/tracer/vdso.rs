//! Makes a program that has just started read the private clock.
//!
//! C libraries and Go look up their clock functions in the vDSO, a small library that the kernel maps
//! into every process. Neither seccomp nor ptrace sees such a read. So the program is made to map our
//! code, and its own copy of the vDSO's symbol table is changed to lead there.

use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use elf::ElfBytes;
use elf::endian::NativeEndian;
use nix::libc::{self, user_regs_struct};
use nix::sys::ptrace;
use nix::unistd::Pid;

use super::memory::{Call, Memory};
use super::sys::{self, Stop};
use crate::clock::page::{self, FUNCTIONS, PAGE_LEN};
use crate::protocol::Ending;

/// Each thread has this much room for the times that the kernel gets in the place of its own.
const SCRATCH_LEN: u64 = 32;
pub(super) const MAX_THREADS: u64 = 8192;
const PAGE: u64 = PAGE_LEN as u64;
const SYSCALL_INSTRUCTION: [u8; 2] = [0x0f, 0x05];
/// The code segment of a program with 64 bits.
const USER_CS: u64 = 0x33;
const SYMBOL_LEN: u64 = 24;
const SYMBOL_VALUE: u64 = 8;

/// Where things lie in one program's memory.
#[derive(Clone, Debug, Default)]
pub(super) struct Layout {
    scratch: u64,
    /// The kernel's own vDSO, which may make a system call to read the host's clock for our code.
    pub vdso: Range<u64>,
}

impl Layout {
    pub(super) fn scratch_of(&self, slot: u64) -> u64 {
        self.scratch + slot * SCRATCH_LEN
    }
}

/// Has a thread, stopped before its program's first instruction, make system calls of our choice.
pub(super) struct Injection<'a> {
    thread: Pid,
    memory: &'a Memory,
    /// The signals that came meanwhile, and must be sent again.
    pub signals: Vec<i32>,
    /// Set if it was killed meanwhile.
    pub ending: Option<Ending>,
}

impl<'a> Injection<'a> {
    pub(super) fn new(thread: Pid, memory: &'a Memory) -> Self {
        Self { thread, memory, signals: Vec::new(), ending: None }
    }

    /// `clock` is the file of the private clock's page.
    pub(super) fn install(&mut self, clock: &Path) -> anyhow::Result<Layout> {
        let at_entry = ptrace::getregs(self.thread)?;
        ensure!(at_entry.cs == USER_CS, "it is a 32-bit program");
        let mut first_instruction = [0; SYSCALL_INSTRUCTION.len()];
        self.memory.read(at_entry.rip, &mut first_instruction)?;
        self.memory
            .write(at_entry.rip, &SYSCALL_INSTRUCTION)
            .context("its code cannot be changed")?;
        let (start, scratch) = self.map(&at_entry, clock)?;
        self.memory.write(at_entry.rip, &first_instruction)?;
        ptrace::setregs(self.thread, at_entry)?;
        let vdso = self.redirect(start).context("its vDSO cannot be changed")?;
        Ok(Layout { scratch, vdso })
    }

    /// Maps the code, the clock and the scratch space, in this order. Returns where the first and the last begin.
    fn map(&mut self, at_entry: &user_regs_struct, clock: &Path) -> anyhow::Result<(u64, u64)> {
        let [read, write, run] =
            [libc::PROT_READ, libc::PROT_WRITE, libc::PROT_EXEC].map(|flag| flag as u64);
        let private = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as u64;
        let length = 2 * PAGE + MAX_THREADS * SCRATCH_LEN;
        let start =
            self.call(at_entry, libc::SYS_mmap, [0, length, read | write, private, u64::MAX, 0])?;
        let scratch = start + 2 * PAGE;
        self.memory.write(start, &page::code())?;
        self.memory.write(scratch, clock.as_os_str().as_bytes())?;
        self.call(at_entry, libc::SYS_mprotect, [start, PAGE, read | run, 0, 0, 0])?;
        let file = self.call(at_entry, libc::SYS_openat, [0, scratch, 0, 0, 0, 0])?;
        let shared = (libc::MAP_SHARED | libc::MAP_FIXED) as u64;
        self.call(at_entry, libc::SYS_mmap, [start + PAGE, PAGE, read, shared, file, 0])?;
        self.call(at_entry, libc::SYS_close, [file, 0, 0, 0, 0, 0])?;
        Ok((start, scratch))
    }

    fn call(
        &mut self,
        at_entry: &user_regs_struct,
        number: i64,
        arguments: [u64; 6],
    ) -> anyhow::Result<u64> {
        let mut registers =
            user_regs_struct { rax: number as u64, orig_rax: u64::MAX, ..*at_entry };
        Call { number, arguments }.put_arguments_into(&mut registers);
        ptrace::setregs(self.thread, registers)?;
        // Once into the call, and once out of it.
        self.run_to_a_call()?;
        self.run_to_a_call()?;
        match ptrace::getregs(self.thread)?.rax as i64 {
            error @ -4095..0 => {
                bail!("it cannot map the clock: {}", nix::Error::from_raw(-error as i32))
            }
            result => Ok(result as u64),
        }
    }

    pub(super) fn run_to_a_call(&mut self) -> anyhow::Result<()> {
        loop {
            sys::resume(self.thread, true, 0)?;
            match sys::next_stop(Some(self.thread)).context("it is gone")?.1 {
                Stop::Call => return Ok(()),
                Stop::Signal(libc::SIGSEGV | libc::SIGSYS | libc::SIGILL) => {
                    bail!("it cannot make system calls")
                }
                Stop::Signal(signal) => self.signals.push(signal),
                Stop::Event(_) => {}
                Stop::Ended(ending) => {
                    self.ending = Some(ending);
                    bail!("it has ended");
                }
            }
        }
    }

    /// Leads the vDSO's clock functions to our code at `start`. Without a vDSO, every read is a system call.
    fn redirect(&self, start: u64) -> anyhow::Result<Range<u64>> {
        let maps = std::fs::read_to_string(format!("/proc/{}/maps", self.thread))?;
        let Some(line) = maps.lines().find(|line| line.ends_with(" [vdso]")) else {
            return Ok(0..0);
        };
        let mut ends = line.split(['-', ' ']).map(|hex| u64::from_str_radix(hex, 16).ok());
        let vdso = ends.next().flatten().zip(ends.next().flatten()).map(|(from, to)| from..to);
        let vdso = vdso.context("its place is not known")?;
        let mut image = vec![0; (vdso.end - vdso.start) as usize];
        self.memory.read(vdso.start, &mut image)?;

        let file = ElfBytes::<NativeEndian>::minimal_parse(&image)?;
        let table = file.section_header_by_name(".dynsym")?.context("it has no symbols")?;
        let (symbols, names) = file.dynamic_symbol_table()?.context("it has no symbols")?;
        let base = (vdso.start + table.sh_offset).wrapping_sub(table.sh_addr);
        let [_, offsets @ ..] = self.memory.words::<{ FUNCTIONS.len() + 1 }>(start)?;
        let mut kernels_own = None;
        for (index, symbol) in (0..).zip(symbols) {
            let name = names.get(symbol.st_name as usize)?.trim_start_matches("__vdso_");
            let Some(function) = FUNCTIONS.iter().position(|ours| *ours == name) else { continue };
            kernels_own =
                kernels_own.or((function == 0).then(|| base.wrapping_add(symbol.st_value)));
            let ours = (start + offsets[function] as u64).wrapping_sub(base);
            let value = vdso.start + table.sh_offset + index * SYMBOL_LEN + SYMBOL_VALUE;
            self.memory.write(value, &ours.to_ne_bytes())?;
        }
        self.memory
            .write(start, &kernels_own.context("it has no `clock_gettime`")?.to_ne_bytes())?;
        Ok(vdso)
    }
}
