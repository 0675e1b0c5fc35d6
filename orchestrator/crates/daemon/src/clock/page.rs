//! The page of memory from which traced programs read their clocks, and the code with which they do.
//!
//! The code takes the place of the kernel's in each program's vDSO, so a read needs no system call.
//! It reads the host's monotonic clock, and follows a straight line from there:
//!
//! ```text
//! word 0        a count that is odd while the page changes
//! word 1        the host's reading at which the lines begin
//! words 2, 3 …  for each id of a clock: its value then, and its skew
//! ```

use std::fs::OpenOptions;
use std::num::NonZeroUsize;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;

use nix::sys::mman::{MapFlags, ProtFlags, mmap};
use pulse_node::RealTime;

use super::{ClockId, Lines, SKEW_BITS};

pub(crate) const PAGE_LEN: usize = 4096;
const CODE_LEN: usize = 512;

/// The words at the start of the code. The first is left for the address of the kernel's
/// `clock_gettime`, and the others say where these functions begin.
pub(crate) const FUNCTIONS: [&str; 3] = ["clock_gettime", "gettimeofday", "time"];

#[expect(unsafe_code, reason = "this code runs inside other programs, and is only copied here")]
mod machine_code {
    // It expects the page of the clock to follow its own.
    std::arch::global_asm!(
        ".pushsection .rodata.pulsebed_clock_code, \"a\"",
        ".balign 16",
        ".globl pulsebed_clock_code",
        ".hidden pulsebed_clock_code",
        "pulsebed_clock_code:",
        ".Lstart:",
        ".quad 0, .Lclock_gettime - .Lstart, .Lgettimeofday - .Lstart, .Ltime - .Lstart",
        // From the id in edi to seconds in rax and nanoseconds in rdx. It keeps rsi.
        ".Lread:",
        "push rbp; mov rbp, rsp; push rbx; push r12; push r13; push rsi",
        "sub rsp, 16; and rsp, -16",
        "lea rbx, [rip + .Lstart + {page_len}]",
        "mov r12d, edi; shl r12, 4",
        ".Lagain:",
        "pause",
        ".Lonce:",
        "mov r13, [rbx]; test r13b, 1; jnz .Lagain",
        "mov edi, {monotonic}; mov rsi, rsp; call [rip + .Lstart]",
        "imul rcx, [rsp], 1000000000; add rcx, [rsp + 8]; sub rcx, [rbx + 8]",
        "mov rax, [rbx + r12 + 24]; imul rcx; shrd rax, rdx, {skew_bits}",
        "add rax, rcx; add rax, [rbx + r12 + 16]",
        "cmp r13, [rbx]; jne .Lonce",
        "xor edx, edx; mov ecx, 1000000000; div rcx",
        "lea rsp, [rbp - 32]; pop rsi; pop r13; pop r12; pop rbx; pop rbp",
        "ret",
        ".Lclock_gettime:",
        "endbr64",
        "cmp edi, {ids}; jae .Lkernel",
        "mov eax, {private_ids}; bt eax, edi; jnc .Lkernel",
        "call .Lread",
        "mov [rsi], rax; mov [rsi + 8], rdx; xor eax, eax",
        "ret",
        ".Lkernel:",
        "jmp [rip + .Lstart]",
        ".Lgettimeofday:",
        "endbr64",
        "test rsi, rsi; jz .Lno_zone; mov qword ptr [rsi], 0",
        ".Lno_zone:",
        "test rdi, rdi; jz .Lno_time",
        "mov rsi, rdi; xor edi, edi; call .Lread",
        "mov [rsi], rax; mov eax, edx; xor edx, edx; mov ecx, 1000; div ecx; mov [rsi + 8], rax",
        ".Lno_time:",
        "xor eax, eax",
        "ret",
        ".Ltime:",
        "endbr64",
        "mov rsi, rdi; xor edi, edi; call .Lread",
        "test rsi, rsi; jz .Lno_copy; mov [rsi], rax",
        ".Lno_copy:",
        "ret",
        ".org .Lstart + {code_len}",
        ".popsection",
        page_len = const super::PAGE_LEN,
        code_len = const super::CODE_LEN,
        skew_bits = const super::SKEW_BITS,
        monotonic = const nix::libc::CLOCK_MONOTONIC,
        ids = const super::ClockId::COUNT,
        private_ids = const super::ClockId::PRIVATE_IDS,
    );

    // SAFETY: the assembly above defines exactly so many bytes, in a section that nothing writes.
    unsafe extern "C" {
        #[link_name = "pulsebed_clock_code"]
        pub(super) safe static CODE: [u8; super::CODE_LEN];
    }
}

pub(crate) fn code() -> [u8; CODE_LEN] {
    machine_code::CODE
}

pub(super) struct Page(&'static [AtomicI64]);

impl Page {
    /// Makes the file that programs map. It stays mapped here until the process ends.
    pub(super) fn create(path: &Path) -> std::io::Result<Self> {
        let file =
            OpenOptions::new().read(true).write(true).create_new(true).mode(0o444).open(path)?;
        file.set_len(PAGE_LEN as u64)?;
        let length = const { NonZeroUsize::new(PAGE_LEN).unwrap() };
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        #[expect(unsafe_code, reason = "other processes must see each word change at once")]
        // SAFETY: the mapping is new, aligned, never unmapped, and used only through atomics.
        let words = unsafe {
            let start = mmap(None, length, access, MapFlags::MAP_SHARED, &file, 0)?;
            std::slice::from_raw_parts(start.as_ptr().cast(), PAGE_LEN / size_of::<AtomicI64>())
        };
        Ok(Self(words))
    }

    /// Readers wait while `lines_from` runs, so none follows the old lines past the start of the new.
    pub(super) fn change(&self, lines_from: impl FnOnce(RealTime) -> Lines) -> Lines {
        self.0[0].fetch_add(1, SeqCst);
        let lines = lines_from(RealTime::now());
        self.0[1].store(lines.since.0, SeqCst);
        for (id, words) in (0..).zip(self.0[2..].chunks(2).take(ClockId::COUNT)) {
            let Some(line) = ClockId::of(id).map(|clock| lines.of(clock)) else { continue };
            words[0].store(line.value, SeqCst);
            words[1].store(line.skew, SeqCst);
        }
        self.0[0].fetch_add(1, SeqCst);
        lines
    }
}
