//! The processes of one core, kept from run to run.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::unistd::Pid;
use serde_json::Value;

use super::pipe::{ANSWER_TIME, Pipe};
use super::{excerpt, placement};
use crate::{Failure, FailureKind, NodeId};

/// So many of a node's requests are put again, or a twentieth of them if that is more.
const REPEATED_REQUESTS: usize = 1000;
const MAX_TRANSCRIPT_BYTES: usize = 4 << 20;
/// How long a line too many has to show up.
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

pub struct Pool {
    launcher: Launcher,
    idle: Mutex<Vec<Pipe>>,
}

/// The first requests to one node and their answers, line by line in turn.
pub struct Transcript {
    pub node: NodeId,
    process: Pid,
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
    pub(super) fn new(node: NodeId, pipe: &Pipe) -> Self {
        Self { node, process: pipe.id(), lines: Vec::new(), exchanges: 0 }
    }

    pub(super) fn note(&mut self, pipe: &Pipe) {
        self.exchanges += 1;
        if self.lines.len() < MAX_TRANSCRIPT_BYTES {
            self.lines.extend(&pipe.request);
            self.lines.extend(&pipe.answer);
        }
    }
}

impl Pool {
    pub fn new(launcher: Launcher) -> Self {
        Self { launcher, idle: Mutex::default() }
    }

    pub(super) fn is_hosted(&self) -> bool {
        self.launcher.is_hosted
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Pipe>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An idle process, or a new one.
    pub(super) fn take(&self, other_than: Option<Pid>) -> Result<Pipe, Failure> {
        let (mut idle, cpus) = (self.idle(), placement::cpus_of_this_thread());
        let usable = idle.iter().enumerate().filter(|(_, pipe)| Some(pipe.id()) != other_than);
        if let Some((index, _)) = usable.min_by_key(|(_, pipe)| pipe.cpus != cpus) {
            let mut pipe = idle.remove(index);
            pipe.forget_stderr();
            if let Some(cpus) = cpus.filter(|_| pipe.cpus != cpus) {
                placement::move_to(pipe.id(), &cpus);
                pipe.cpus = Some(cpus);
            }
            return Ok(pipe);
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

    fn spawn(&self) -> Result<Pipe, Failure> {
        let Launcher { program, arguments, workdir, env, is_hosted } = &self.launcher;
        let mut command = Command::new(program);
        // Else Python orders a set of texts differently in each process.
        if std::env::var_os(PYTHON_HASH_SEED).is_none() {
            command.env(PYTHON_HASH_SEED, "0");
        }
        command.args(arguments).envs(env.iter().cloned());
        workdir.iter().for_each(|folder| _ = command.current_dir(folder));
        let spawned = match is_hosted {
            true => Pipe::spawn(command, false),
            false => placement::at_fixed_addresses(|| Pipe::spawn(command, true)),
        };
        spawned.map_err(|error| Failure {
            kind: FailureKind::Exit,
            detail: format!("cannot start its core `{}`: {error}", program.display()),
            stderr: Vec::new(),
        })
    }

    pub(super) fn give_back(&self, pipe: Pipe) {
        self.idle().push(pipe);
    }

    /// Puts the same requests to another process. That shows a core which reads a clock, draws
    /// without its seed, depends on its process, or keeps something past `init`.
    pub fn repeat(&self, transcript: &Transcript) -> Result<(), Unrepeatable> {
        let mut pipe = self.take(Some(transcript.process)).map_err(Unrepeatable::Failed)?;
        let lines: Vec<_> = transcript.lines.split_inclusive(|&byte| byte == b'\n').collect();
        let count = REPEATED_REQUESTS.max(transcript.exchanges / 20);
        for exchange in lines.chunks_exact(2).take(count) {
            exchange[0].clone_into(&mut pipe.request);
            pipe.exchange(ANSWER_TIME)
                .and_then(|()| pipe.expect_no_more(None))
                .map_err(Unrepeatable::Failed)?;
            let meaning = |line| serde_json::from_slice::<Value>(line).ok();
            if pipe.answer != exchange[1] && meaning(&pipe.answer) != meaning(exchange[1]) {
                let [request, first, second] =
                    [exchange[0], exchange[1], &pipe.answer].map(excerpt);
                return Err(Unrepeatable::Differs(format!(
                    "is not deterministic: its core answers the same requests differently. Asked {request}, it said {first}, and in another process {second}"
                )));
            }
        }
        pipe.expect_no_more(Some(STRAY_MILLIS)).map_err(Unrepeatable::Failed)?;
        self.give_back(pipe);
        Ok(())
    }
}
