//! Runs programs on a private clock, by tracing every thread and process that they start.
//!
//! - `vdso` leads their reads of a clock to the private one, with no stop.
//! - `clock_calls` answers the calls that set and steer it, which never reach the kernel.
//! - `waits` and `timestamps` translate the times that pass between a program and the kernel.
//!
//! A program that this cannot be done for is killed before its first instruction.

mod clock_calls;
mod filters;
mod memory;
mod root;
mod sys;
mod thread;
mod timestamps;
mod vdso;
mod waits;

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use anyhow::Context;
use nix::libc;
use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::Pid;
use pulse_node::{RealTime, UserError};
use pulse_text::printable;
use seccompiler::BpfProgram;

use self::memory::Memory;
use self::root::Pretence;
use self::sys::Stop;
use self::thread::Thread;
use self::vdso::{Injection, Layout, MAX_THREADS};
use crate::clock::PrivateClock;
use crate::protocol::Ending;

/// So many stops are handled before the supervisor's other work has its turn.
const STOPS_PER_TURN: usize = 64;

/// A program that the supervisor has started, with all that it starts in turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Group {
    Daemon,
    Probe,
}

pub(crate) struct Tracer {
    filters: Arc<[BpfProgram; 4]>,
    pretends_root: Option<bool>,
    hides_departures: bool,
    threads: BTreeMap<Pid, Thread>,
    /// New threads that have stopped before their parent has reported them.
    unclaimed: BTreeSet<Pid>,
    is_frozen: bool,
    /// The change of the clock that all waits have been adjusted to.
    adjusted_to: RealTime,
    /// The processes that have ended, for the supervisor to take.
    pub ended: Vec<(Pid, Ending)>,
}

impl Tracer {
    pub(crate) fn new(pretends_root: Option<bool>, hides_departures: bool) -> anyhow::Result<Self> {
        Ok(Self {
            filters: Arc::new(filters::compile()?),
            pretends_root,
            hides_departures,
            threads: BTreeMap::new(),
            unclaimed: BTreeSet::new(),
            is_frozen: false,
            adjusted_to: RealTime(0),
            ended: Vec::new(),
        })
    }

    pub(crate) fn spawn(
        &mut self,
        mut command: Command,
        group: Group,
        clock: &PrivateClock,
    ) -> anyhow::Result<Pid> {
        let filters = Arc::clone(&self.filters);
        let prepare = move || {
            SigSet::empty().thread_set_mask()?;
            nix::unistd::setsid()?;
            ptrace::traceme()?;
            let applied = filters.iter().try_for_each(|filter| seccompiler::apply_filter(filter));
            applied.or(Err(std::io::ErrorKind::PermissionDenied.into()))
        };
        #[expect(unsafe_code, reason = "only the child can ask to be traced and filtered")]
        // SAFETY: between fork and exec, this makes system calls and neither locks nor allocates.
        unsafe {
            command.pre_exec(prepare);
        }
        let program = printable(&command.get_program().to_string_lossy());
        let child = command.spawn().map_err(|error| {
            UserError::new(
                format!("cannot start `{program}` under a tracer: {error}"),
                "check that it is a program for this machine which `nobody` may run, and that the host allows ptrace",
            )
        })?;
        let id = Pid::from_raw(child.id() as i32);
        if let (_, Stop::Ended(ending)) = sys::next_stop(Some(id)).context("the program is gone")? {
            self.ended.push((id, ending));
            return Ok(id);
        }
        let options = Options::PTRACE_O_EXITKILL
            | Options::PTRACE_O_TRACESECCOMP
            | Options::PTRACE_O_TRACESYSGOOD
            | Options::PTRACE_O_TRACEEXEC
            | Options::PTRACE_O_TRACECLONE
            | Options::PTRACE_O_TRACEFORK
            | Options::PTRACE_O_TRACEVFORK;
        let added = ptrace::setoptions(id, options)
            .map_err(anyhow::Error::from)
            .and_then(|()| self.add(id, group, true));
        if let Err(error) = added {
            let _ = kill(id, Signal::SIGKILL);
            return Err(refusal(&program, &error));
        }
        self.begin_program(id, false, clock).map(|()| id)
    }

    fn add(&mut self, id: Pid, group: Group, is_process: bool) -> anyhow::Result<&mut Thread> {
        let taken: BTreeSet<u64> = self.threads.values().map(|thread| thread.slot).collect();
        let slot = (0..MAX_THREADS).find(|slot| !taken.contains(slot));
        let thread = Thread {
            id,
            group,
            is_process,
            slot: slot.with_context(|| format!("it has more than {MAX_THREADS} threads"))?,
            memory: Memory::of(id).context("its memory cannot be read")?,
            layout: Layout::default(),
            pretence: Pretence::None,
            wait: None,
            finishing: None,
            held: None,
        };
        self.threads.remove(&id);
        Ok(self.threads.entry(id).or_insert(thread))
    }

    /// Gives the clock to a program that has yet to run. `is_in_exec` if the call that starts it has not returned.
    fn begin_program(
        &mut self,
        id: Pid,
        is_in_exec: bool,
        clock: &PrivateClock,
    ) -> anyhow::Result<()> {
        let thread =
            self.threads.get_mut(&id).context("an unknown thread has started a program")?;
        let path = std::fs::read_link(format!("/proc/{id}/exe")).unwrap_or_default();
        let mut ending = None;
        let mut install = || {
            thread.memory = Memory::of(id).context("its memory cannot be read")?;
            let mut injection = Injection::new(id, &thread.memory);
            let returned = if is_in_exec { injection.run_to_a_call() } else { Ok(()) };
            let layout = returned.and_then(|()| injection.install(clock.path()));
            injection.signals.iter().for_each(|&signal| sys::signal_thread(id, signal));
            ending = injection.ending;
            layout
        };
        match (install(), ending) {
            (Ok(layout), _) => {
                thread.layout = layout;
                thread.pretence = Pretence::of(&path, self.pretends_root);
                (thread.wait, thread.finishing) = (None, None);
                self.resume(id, 0);
            }
            (_, Some(ending)) => self.note_end(id, ending),
            (Err(_), None) if is_killed(id) => {}
            (Err(error), None) => {
                let _ = kill(id, Signal::SIGKILL);
                return Err(refusal(&printable(&path.to_string_lossy()), &error));
            }
        }
        Ok(())
    }

    /// Handles the stops that are waiting. Says whether there may be more.
    pub(crate) fn handle_stops(&mut self, clock: &mut PrivateClock) -> anyhow::Result<bool> {
        for _ in 0..STOPS_PER_TURN {
            let Some((id, stop)) = sys::next_stop(None) else { return Ok(false) };
            self.handle(id, stop, clock)?;
        }
        Ok(true)
    }

    fn handle(&mut self, id: Pid, stop: Stop, clock: &mut PrivateClock) -> anyhow::Result<()> {
        let thread = match (self.threads.get_mut(&id), &stop) {
            (_, Stop::Ended(ending)) => {
                self.note_end(id, ending.clone());
                return Ok(());
            }
            (None, _) => {
                self.unclaimed.insert(id);
                return Ok(());
            }
            (Some(thread), _) => thread,
        };
        let signal = match stop {
            Stop::Signal(signal) => thread.take_signal(signal, clock),
            Stop::Call => thread.leave_call(clock, self.hides_departures).map(|()| 0),
            Stop::Event(libc::PTRACE_EVENT_SECCOMP) => thread.enter_call(clock).map(|()| 0),
            Stop::Event(libc::PTRACE_EVENT_EXEC) => {
                // Any thread that starts a program takes the id of the first.
                let former = ptrace::getevent(id).map(|former| Pid::from_raw(former as i32));
                former
                    .into_iter()
                    .filter(|&former| former != id)
                    .for_each(|former| _ = self.threads.remove(&former));
                return self.begin_program(id, true, clock);
            }
            Stop::Event(event) => {
                self.claim_child(id, event != libc::PTRACE_EVENT_CLONE).map(|()| Ok(0))?
            }
            Stop::Ended(_) => Ok(0),
        };
        // These calls fail only for a thread that has been killed meanwhile.
        self.resume(id, signal.unwrap_or(0));
        Ok(())
    }

    fn claim_child(&mut self, parent: Pid, is_process: bool) -> anyhow::Result<()> {
        let Ok(id) = ptrace::getevent(parent).map(|id| Pid::from_raw(id as i32)) else {
            return Ok(());
        };
        let Thread { group, ref layout, pretence, .. } = self.threads[&parent];
        let layout = layout.clone();
        match self.add(id, group, is_process) {
            Ok(child) => (child.layout, child.pretence) = (layout, pretence),
            Err(_)
                if is_killed(parent)
                    || !std::fs::exists(format!("/proc/{id}/exe")).unwrap_or(false) => {}
            Err(error) => return Err(refusal("a thread or a child of the daemon", &error)),
        }
        if self.unclaimed.remove(&id) {
            self.resume(id, 0);
        }
        Ok(())
    }

    fn note_end(&mut self, id: Pid, ending: Ending) {
        self.unclaimed.remove(&id);
        if self.threads.remove(&id).is_some_and(|thread| thread.is_process) {
            self.ended.push((id, ending));
        }
    }

    fn resume(&mut self, id: Pid, signal: i32) {
        match self.threads.get_mut(&id) {
            Some(thread) if self.is_frozen => thread.held = Some(signal),
            Some(thread) => thread.resume(signal),
            None => {}
        }
    }

    /// If the clock has changed, interrupts the waits that must then end at another time.
    pub(crate) fn adjust_waits(&mut self, clock: &PrivateClock) {
        if std::mem::replace(&mut self.adjusted_to, clock.changed_at()) == clock.changed_at() {
            return;
        }
        let now = RealTime::now();
        let waiting = self
            .threads
            .values()
            .filter(|thread| thread.wait.is_some_and(|wait| wait.is_outdated(clock, now)));
        waiting.for_each(|thread| sys::signal_thread(thread.id, libc::SIGSTOP));
    }

    /// From here on each thread is held at its next stop, which this brings about.
    pub(crate) fn freeze(&mut self) {
        self.is_frozen = true;
        self.threads.keys().for_each(|&id| sys::signal_thread(id, libc::SIGSTOP));
    }

    pub(crate) fn is_all_held(&self) -> bool {
        self.threads.values().all(|thread| thread.held.is_some())
    }

    pub(crate) fn thaw(&mut self) {
        self.is_frozen = false;
        for thread in self.threads.values_mut() {
            thread.held.take().into_iter().for_each(|signal| thread.resume(signal));
        }
    }

    pub(crate) fn is_running(&self, group: Group) -> bool {
        self.threads.values().any(|thread| thread.group == group)
    }

    /// Sends a signal to each process of a group.
    pub(crate) fn signal(&self, group: Group, signal: Signal) {
        // Any thread will do to kill a process, whose first may be gone.
        let is_target = |thread: &&Thread| {
            thread.group == group && (thread.is_process || signal == Signal::SIGKILL)
        };
        self.threads.values().filter(is_target).for_each(|thread| _ = kill(thread.id, signal));
    }

    /// Kills all that it traces.
    pub(crate) fn kill_all(&self) {
        self.threads.keys().chain(&self.unclaimed).for_each(|&id| _ = kill(id, Signal::SIGKILL));
    }
}

/// A thread that has stopped for the tracer leaves that stop only if it is killed.
fn is_killed(id: Pid) -> bool {
    ptrace::getregs(id).is_err_and(|errno| errno == nix::Error::ESRCH)
}

fn refusal(program: &str, why: &anyhow::Error) -> anyhow::Error {
    UserError::new(
        format!("the clock of {program} cannot be made private, so it is not run: {why:#}"),
        "use a 64-bit build that its user may read, on a host that allows ptrace",
    )
    .into()
}
