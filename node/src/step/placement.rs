//! Places cores on CPUs. A request is little work, so switching between processes is much of its cost.
//!
//! All of this is only for speed, so whatever the kernel refuses is left as it was.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::libc;
pub(super) use nix::sched::CpuSet;
use nix::sched::{sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::sys::personality::{self, Persona};
use nix::unistd::Pid;

const THIS_THREAD: Pid = Pid::from_raw(0);

/// The CPUs that threads of this process have taken for themselves.
fn taken() -> MutexGuard<'static, BTreeSet<usize>> {
    static TAKEN: Mutex<BTreeSet<usize>> = Mutex::new(BTreeSet::new());
    TAKEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While it lives, this thread and the cores that it asks share one CPU. Only one of them runs at
/// a time anyway, and waking another CPU takes as long as an answer.
pub struct OneCpu {
    /// The CPU, and those that the thread had before.
    pinned: Option<(usize, CpuSet)>,
    is_batch: bool,
}

impl OneCpu {
    pub fn take() -> Self {
        let pin = || {
            let allowed = cpus_of_this_thread()?;
            let mut only = CpuSet::new();
            let mut taken = taken();
            let is_free = |cpu: &usize| allowed.is_set(*cpu) == Ok(true) && !taken.contains(cpu);
            let cpu = sched_getcpu().into_iter().chain(0..CpuSet::count()).find(is_free)?;
            only.set(cpu).and_then(|()| sched_setaffinity(THIS_THREAD, &only)).ok()?;
            taken.insert(cpu);
            Some((cpu, allowed))
        };
        // A batch thread does not interrupt a core that has written half of its answer.
        Self { pinned: pin(), is_batch: change_policy(libc::SCHED_OTHER, libc::SCHED_BATCH) }
    }
}

impl Drop for OneCpu {
    fn drop(&mut self) {
        if let Some((cpu, allowed)) = self.pinned {
            let _ = sched_setaffinity(THIS_THREAD, &allowed);
            taken().remove(&cpu);
        }
        if self.is_batch {
            change_policy(libc::SCHED_BATCH, libc::SCHED_OTHER);
        }
    }
}

/// Says whether this thread had the one policy, and now has the other.
#[expect(unsafe_code, reason = "nix does not wrap these two calls")]
fn change_policy(from: libc::c_int, to: libc::c_int) -> bool {
    // SAFETY: `sched_param` is plain numbers, and the kernel only reads it, during the call.
    unsafe {
        let no_priority: libc::sched_param = std::mem::zeroed();
        libc::sched_getscheduler(0) == from && libc::sched_setscheduler(0, to, &no_priority) == 0
    }
}

pub(super) fn cpus_of_this_thread() -> Option<CpuSet> {
    sched_getaffinity(THIS_THREAD).ok()
}

/// Moves a process there, with its threads and children.
pub(super) fn move_to(process: Pid, cpus: &CpuSet) {
    for (_, thread) in crate::procfs::threads_under(process) {
        let _ = sched_setaffinity(thread, cpus);
    }
}

/// Starts processes without randomized addresses. Copies of one program then share what the CPU
/// has learned of its branches.
pub(super) fn at_fixed_addresses<T>(spawn: impl FnOnce() -> T) -> T {
    let before =
        personality::get().and_then(|flags| personality::set(flags | Persona::ADDR_NO_RANDOMIZE));
    let spawned = spawn();
    let _ = before.and_then(personality::set);
    spawned
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_threads_get_a_cpu_each_and_then_all_again() {
        let all = cpus_of_this_thread().unwrap();
        let count =
            |cpus: CpuSet| (0..CpuSet::count()).filter(|&cpu| cpus.is_set(cpu) == Ok(true)).count();
        let both_have_one = std::sync::Barrier::new(2);
        let take = || {
            let one = OneCpu::take();
            let during = cpus_of_this_thread().unwrap();
            both_have_one.wait();
            drop(one);
            assert_eq!((count(during), cpus_of_this_thread()), (1, Some(all)));
            during
        };
        let [first, second] = std::thread::scope(|scope| {
            [scope.spawn(take), scope.spawn(take)].map(|thread| thread.join().unwrap())
        });
        assert_eq!(first == second, count(all) == 1);
    }
}
