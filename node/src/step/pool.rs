//! The processes of one core and the answers that they have given, kept from run to run.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::unistd::Pid;

use super::exchanges::{AnswerCache, Exchange};
use super::habits::Habits;
use super::process::{ANSWER_TIME, CoreProcess};
use super::{placement, replay};
use crate::{Failure, FailureKind, NodeId};

/// So many of a node's requests are repeated, or a twentieth of them if that is more.
const REPEATED_REQUESTS: usize = 1000;
const MAX_TRANSCRIPT_BYTES: usize = 4 << 20;
/// How long to wait for an extra line after the last answer.
const STRAY_MILLIS: u8 = 3;
const PYTHON_HASH_SEED: &str = "PYTHONHASHSEED";

/// How to start a core.
#[derive(Clone, Debug)]
pub struct Launcher {
    pub program: OsString,
    pub arguments: Vec<OsString>,
    pub workdir: Option<PathBuf>,
    pub env: Vec<(String, String)>,
    /// Whether it serves a node in real time, whose process group it then shares.
    pub is_hosted: bool,
}

/// The idle processes of one program. Starting one costs more than a short run.
pub struct Pool {
    launcher: Launcher,
    idle: Mutex<Vec<CoreProcess>>,
    pub(super) answers: AnswerCache,
    pub(super) habits: Habits,
}

/// The first requests to one node and their answers, line by line in turn.
pub struct Transcript {
    pub node: NodeId,
    pid: Pid,
    lines: Vec<u8>,
    exchanges: usize,
}

/// Why a transcript did not come out the same again.
pub enum Unrepeatable {
    /// The rest of a sentence about the node.
    Differs(String),
    Failed(Failure),
}

impl Transcript {
    pub(super) fn new(node: NodeId, process: &CoreProcess) -> Self {
        Self { node, pid: process.id(), lines: Vec::new(), exchanges: 0 }
    }

    pub(super) fn note(&mut self, process: &CoreProcess) {
        self.exchanges += 1;
        if self.lines.len() < MAX_TRANSCRIPT_BYTES {
            self.lines.extend(&process.request);
            self.lines.extend(&process.answer);
        }
    }
}

impl Pool {
    pub fn new(launcher: Launcher) -> Self {
        Self {
            launcher,
            idle: Mutex::default(),
            answers: AnswerCache::default(),
            habits: Habits::default(),
        }
    }

    /// Whether `get_state` gives all that the core remembers. `None` until that has been checked.
    pub fn is_state_whole(&self) -> Option<bool> {
        self.habits.is_state_whole()
    }

    /// A node whose core gave another answer when its requests were replayed, with the rest of a
    /// sentence about it.
    pub fn unrepeatable(&self) -> Option<&(NodeId, String)> {
        self.habits.unrepeatable.get()
    }

    pub(super) fn is_hosted(&self) -> bool {
        self.launcher.is_hosted
    }

    fn idle(&self) -> MutexGuard<'_, Vec<CoreProcess>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An idle process, or a new one.
    pub(super) fn take(&self, other_than: Option<Pid>) -> Result<CoreProcess, Failure> {
        let mut process =
            self.take_cheapest(|process| (Some(process.id()) != other_than).then_some(0))?;
        process.position = None;
        Ok(process)
    }

    /// The process that has the fewest requests to make up for, to get to `last`.
    pub(super) fn take_for(&self, last: Option<&Exchange>) -> Result<CoreProcess, Failure> {
        self.take_cheapest(|process| {
            let on_the_way =
                last.zip(process.position.as_deref()).filter(|(last, at)| last.follows(at));
            Some(on_the_way.map_or(usize::MAX, |(last, at)| last.total_bytes - at.total_bytes))
        })
    }

    /// Those on this thread's CPU come first. A process that has no `cost` is not taken.
    fn take_cheapest(
        &self,
        cost: impl Fn(&CoreProcess) -> Option<usize>,
    ) -> Result<CoreProcess, Failure> {
        let cpus = placement::cpus_of_this_thread();
        let mut idle = self.idle();
        let rank = |(index, process): (usize, &CoreProcess)| {
            Some((process.cpus != cpus, cost(process)?, index))
        };
        if let Some((.., index)) = idle.iter().enumerate().filter_map(rank).min() {
            let mut process = idle.remove(index);
            process.forget_stderr();
            if let Some(cpus) = cpus.filter(|_| process.cpus != cpus) {
                placement::move_to(process.id(), &cpus);
                process.cpus = Some(cpus);
            }
            return Ok(process);
        }
        drop(idle);
        self.spawn()
    }

    /// Starts processes until so many are idle, so that they come up side by side. One that cannot
    /// start is reported when it is needed.
    pub fn fill(&self, count: usize) {
        let mut idle = self.idle();
        let missing = idle.len()..count;
        idle.extend(missing.map_while(|_| self.spawn().ok()));
    }

    fn spawn(&self) -> Result<CoreProcess, Failure> {
        let Launcher { program, arguments, workdir, env, is_hosted } = &self.launcher;
        let mut command = Command::new(program);
        // Else Python orders a set of texts differently in each process.
        if std::env::var_os(PYTHON_HASH_SEED).is_none() {
            command.env(PYTHON_HASH_SEED, "0");
        }
        command.args(arguments).envs(env.iter().cloned());
        workdir.iter().for_each(|folder| _ = command.current_dir(folder));
        let spawned = match is_hosted {
            true => CoreProcess::spawn(command, false),
            false => placement::at_fixed_addresses(|| CoreProcess::spawn(command, true)),
        };
        spawned.map_err(|error| Failure {
            kind: FailureKind::Exit,
            detail: format!("cannot start its core `{}`: {error}", program.display()),
            stderr: Vec::new(),
        })
    }

    pub(super) fn give_back(&self, process: CoreProcess) {
        self.idle().push(process);
    }

    /// Puts the same requests to another process. That shows a core which reads a clock, draws
    /// without its seed, depends on its process, or keeps something past `init`.
    pub fn repeat(&self, transcript: &Transcript) -> Result<(), Unrepeatable> {
        let mut process = self.take(Some(transcript.pid)).map_err(Unrepeatable::Failed)?;
        let lines: Vec<_> = transcript.lines.split_inclusive(|&byte| byte == b'\n').collect();
        let count = REPEATED_REQUESTS.max(transcript.exchanges / 20);
        for exchange in lines.chunks_exact(2).take(count) {
            exchange[0].clone_into(&mut process.request);
            process
                .exchange(ANSWER_TIME)
                .and_then(|()| process.expect_no_more(None))
                .map_err(Unrepeatable::Failed)?;
            if !replay::are_alike(exchange[1], &process.answer) {
                let lines = [exchange[0], exchange[1], &process.answer];
                return Err(Unrepeatable::Differs(replay::difference(lines)));
            }
        }
        process.expect_no_more(Some(STRAY_MILLIS)).map_err(Unrepeatable::Failed)?;
        self.give_back(process);
        Ok(())
    }
}
