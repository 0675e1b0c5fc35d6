//! Tells a program that insists on being root that it is. The kernel knows better, and grants it nothing.

use std::ffi::OsStr;
use std::path::Path;

use nix::libc;

use super::memory::Call;

/// The programs that refuse to start as any other user, and have no flag against that.
const INSISTENT: [&str; 2] = ["ntpd", "openntpd"];

const QUESTIONS: [i64; 2] = [libc::SYS_getuid, libc::SYS_geteuid];
const CHANGES_OF_USER: [i64; 3] = [libc::SYS_setuid, libc::SYS_setreuid, libc::SYS_setresuid];
/// What root does on its way to becoming another user.
const PREPARATIONS: [i64; 10] = [
    libc::SYS_setgid,
    libc::SYS_setregid,
    libc::SYS_setresgid,
    libc::SYS_setgroups,
    libc::SYS_capset,
    libc::SYS_chroot,
    libc::SYS_chown,
    libc::SYS_fchown,
    libc::SYS_lchown,
    libc::SYS_fchownat,
];

pub(super) fn calls() -> impl Iterator<Item = i64> {
    QUESTIONS.into_iter().chain(CHANGES_OF_USER).chain(PREPARATIONS)
}

/// What a process is told about its user.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Pretence {
    #[default]
    None,
    Root,
    /// It believes that it has given root up.
    FormerRoot,
}

impl Pretence {
    /// For the program at `path`. `wish` is the topology's `pretend_root`.
    pub(super) fn of(path: &Path, wish: Option<bool>) -> Self {
        let insists = || INSISTENT.iter().any(|name| path.file_name() == Some(OsStr::new(name)));
        if wish.unwrap_or_else(insists) { Self::Root } else { Self::None }
    }

    /// Whether the call is to return 0 without reaching the kernel.
    pub(super) fn answers(&mut self, call: Call) -> bool {
        let is_question = QUESTIONS.contains(&call.number);
        if *self == Self::Root && CHANGES_OF_USER.contains(&call.number) && call.arguments[0] != 0 {
            *self = Self::FormerRoot;
        }
        match self {
            Self::None => false,
            Self::Root => calls().any(|number| number == call.number),
            Self::FormerRoot => !is_question && calls().any(|number| number == call.number),
        }
    }
}
