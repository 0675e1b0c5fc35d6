//! Stands in for `placement.rs` on systems that place processes as they see fit.

use nix::unistd::Pid;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CpuSet {}

pub struct OneCpu;

impl OneCpu {
    pub fn take() -> Self {
        Self
    }
}

pub(super) fn cpus_of_this_thread() -> Option<CpuSet> {
    None
}

pub(super) fn move_to(_: Pid, _: &CpuSet) {}

pub(super) fn at_fixed_addresses<T>(spawn: impl FnOnce() -> T) -> T {
    spawn()
}
