//! One core's process, and the exchange of one line for another.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::exchanges::Exchange;
use super::placement::CpuSet;
use super::{GroupKiller, MAX_ANSWER_BYTES, excerpt};
use crate::procfs::{self, Schedstat};
use crate::{Failure, FailureKind};

/// How long a core has for an answer, not counting its wait for a CPU.
pub(crate) const ANSWER_TIME: Duration = Duration::from_secs(5);
/// The same for its first answer.
const START_TIME: Duration = Duration::from_secs(10);
const POLL_MILLIS: u8 = 250;
const CHUNK_BYTES: usize = 64 << 10;
const STDERR_TAIL_BYTES: usize = 4096;
const STDERR_TAIL_LINES: usize = 10;

pub(crate) struct CoreProcess {
    child: Child,
    stdin: ChildStdin,
    stdout: ChildStdout,
    /// `None` once the core has closed it.
    stderr: Option<ChildStderr>,
    /// Whether it leads a process group, which is ended with it.
    leads_a_group: bool,
    _group_killer: Option<GroupKiller>,
    /// The CPUs on which it may run.
    pub cpus: Option<CpuSet>,
    /// The last exchange that it has made, if a conversation has kept that.
    pub(super) position: Option<Arc<Exchange>>,
    /// Whether it got there through `set_state`.
    pub(super) is_restored: bool,
    has_answered: bool,
    chunk: Box<[u8]>,
    /// The last request, and what has come since.
    pub request: Vec<u8>,
    pub answer: Vec<u8>,
    /// What nobody has taken of its stderr yet.
    pub fresh_stderr: Vec<u8>,
    stderr_tail: Vec<u8>,
}

/// A core's own time: what has passed, less its wait for a CPU. A freeze of the whole host counts
/// as one poll.
struct Stopwatch {
    last: Instant,
    elapsed: Duration,
    wait_before: Option<Duration>,
}

impl Stopwatch {
    fn start() -> Self {
        Self { last: Instant::now(), elapsed: Duration::ZERO, wait_before: None }
    }

    /// Counts one poll, and says whether the time is up.
    fn has_reached(&mut self, limit: Duration, process: Pid) -> bool {
        let one_poll = Duration::from_millis(POLL_MILLIS.into());
        let now = Instant::now();
        self.elapsed += (now - std::mem::replace(&mut self.last, now)).min(one_poll);
        if self.elapsed < one_poll {
            return false;
        }
        let threads = procfs::threads_under(process).into_iter();
        let times = threads.filter_map(|(process, thread)| Schedstat::of(process, thread)?.read());
        let wait = times.map(|times| times.waited.to_duration()).max().unwrap_or_default();
        self.elapsed >= limit + wait.saturating_sub(*self.wait_before.get_or_insert(wait))
    }
}

impl CoreProcess {
    /// Without `own_group` the core shares this process's, and is frozen and killed with it.
    pub(crate) fn spawn(mut command: Command, own_group: bool) -> io::Result<Self> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        if own_group {
            command.process_group(0);
        }
        let mut child = command.env_remove(crate::config::VARIABLE).spawn()?;
        let group_killer =
            own_group.then(|| GroupKiller::of(Pid::from_raw(child.id() as i32))).flatten();
        let (stdin, stdout) =
            child.stdin.take().zip(child.stdout.take()).expect("both were asked for");
        let process = Self {
            stderr: child.stderr.take(),
            child,
            stdin,
            stdout,
            leads_a_group: own_group,
            _group_killer: group_killer,
            cpus: super::placement::cpus_of_this_thread(),
            position: None,
            is_restored: false,
            has_answered: false,
            chunk: vec![0; CHUNK_BYTES].into(),
            request: Vec::new(),
            answer: Vec::new(),
            fresh_stderr: Vec::new(),
            stderr_tail: Vec::new(),
        };
        // A core that does not read must not block a long request.
        fcntl(&process.stdin, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        Ok(process)
    }

    pub(crate) fn id(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    pub(super) fn is_at(&self, exchange: &Exchange) -> bool {
        self.position.as_ref().is_some_and(|position| position.key == exchange.key)
    }

    /// Forgets what an earlier run left on stderr.
    pub(crate) fn forget_stderr(&mut self) {
        self.fresh_stderr.clear();
        self.stderr_tail.clear();
    }

    /// Sends [`Self::request`], and waits until [`Self::answer`] holds one line.
    pub(crate) fn exchange(&mut self, answer_time: Duration) -> Result<(), Failure> {
        self.exchange_lines(1, answer_time)
    }

    /// The same for `count` requests at once. Each answer has the whole of `answer_time`.
    pub(super) fn exchange_lines(
        &mut self,
        count: usize,
        answer_time: Duration,
    ) -> Result<(), Failure> {
        self.answer.clear();
        let mut time = Stopwatch::start();
        let mut lines = 0;
        let mut written = 0;
        loop {
            if written < self.request.len() {
                written += match self.stdin.write(&self.request[written..]) {
                    Ok(count) => count,
                    Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
                    // It has ended, and its output will tell how.
                    Err(_) => self.request.len(),
                };
            }
            let searched = self.answer.len();
            let is_open = self.read(POLL_MILLIS, written < self.request.len());
            let limit = if self.has_answered { answer_time } else { START_TIME };
            let new_lines = self.answer[searched..].iter().filter(|&&byte| byte == b'\n').count();
            if new_lines > 0 {
                self.has_answered = true;
                lines += new_lines;
                if lines >= count {
                    return Ok(());
                }
                time = Stopwatch::start();
            } else if self.answer.len() > MAX_ANSWER_BYTES {
                let what = format!("answers with a line of over {} MiB", MAX_ANSWER_BYTES >> 20);
                return Err(self.failure(FailureKind::Contract, &what));
            } else if !is_open || (self.answer.len() == searched && self.has_ended()) {
                return Err(self.ending());
            } else if time.has_reached(limit, self.id()) {
                let what =
                    format!("gives no answer in {limit:?}; end each with a line break, and flush");
                return Err(self.failure(FailureKind::Hang, &what));
            }
        }
    }

    /// Waits for output, and takes in what there is. Says whether stdout is still open.
    fn read(&mut self, millis: u8, wants_to_write: bool) -> bool {
        let stdin = if wants_to_write { PollFlags::POLLOUT } else { PollFlags::empty() };
        let stderr = self.stderr.as_ref().map_or(self.stdout.as_fd(), AsFd::as_fd);
        let mut fds = [
            PollFd::new(self.stdout.as_fd(), PollFlags::POLLIN),
            PollFd::new(stderr, PollFlags::POLLIN),
            PollFd::new(self.stdin.as_fd(), stdin),
        ];
        let _ = poll(&mut fds[..2 + usize::from(wants_to_write)], millis);
        let [has_stdout, has_stderr, _] = fds.map(|fd| fd.any().unwrap_or_default());
        if has_stderr {
            self.read_stderr();
        }
        if !has_stdout {
            return true;
        }
        let count = self.stdout.read(&mut self.chunk).unwrap_or_default();
        self.answer.extend(&self.chunk[..count]);
        count > 0
    }

    fn read_stderr(&mut self) {
        let Some(stderr) = &mut self.stderr else { return };
        let count = stderr.read(&mut self.chunk).unwrap_or_default();
        if count == 0 {
            self.stderr = None;
        }
        let bytes = &self.chunk[..count];
        self.fresh_stderr.extend(bytes.iter().take(MAX_ANSWER_BYTES - self.fresh_stderr.len()));
        self.stderr_tail.extend(bytes);
        self.stderr_tail.drain(..self.stderr_tail.len().saturating_sub(STDERR_TAIL_BYTES));
    }

    /// Asks the kernel, since a child of the core may keep stdout open after the core has ended.
    fn has_ended(&mut self) -> bool {
        self.child.try_wait().is_ok_and(|status| status.is_some()) && self.is_silent(0)
    }

    /// Whether nothing more comes on stdout within so many milliseconds.
    fn is_silent(&mut self, millis: u8) -> bool {
        poll(&mut [PollFd::new(self.stdout.as_fd(), PollFlags::POLLIN)], millis) == Ok(0)
    }

    /// Fails if more than one line has come since the last request. With `millis`, it looks for
    /// that long for output that it has not read yet.
    pub(crate) fn expect_no_more(&mut self, millis: Option<u8>) -> Result<(), Failure> {
        self.expect_no_more_than(1, millis)
    }

    /// The same after `count` requests at once.
    pub(super) fn expect_no_more_than(
        &mut self,
        count: usize,
        millis: Option<u8>,
    ) -> Result<(), Failure> {
        if millis.is_some_and(|millis| !self.is_silent(millis)) {
            self.read(0, false);
        }
        let mut lines = self.answer.split_inclusive(|&byte| byte == b'\n').skip(count - 1);
        let Some((first, second)) = lines.next().zip(lines.next()) else { return Ok(()) };
        let [first, second] = [first, second].map(excerpt);
        let what = format!(
            "prints more than one line, `{first}` and `{second}`; all but the answer belongs on stderr"
        );
        Err(self.failure(FailureKind::Contract, &what))
    }

    /// How it ended, once its stdout has.
    fn ending(&mut self) -> Failure {
        let began = Instant::now();
        let mut status = None;
        while status.is_none() && began.elapsed() < ANSWER_TIME {
            status = self.child.try_wait().ok().flatten();
            let has_more = |stderr: &ChildStderr| {
                poll(&mut [PollFd::new(stderr.as_fd(), PollFlags::POLLIN)], 0u8) == Ok(1)
            };
            match self.stderr.as_ref().is_some_and(has_more) {
                true => self.read_stderr(),
                false => std::thread::sleep(Duration::from_millis(1)),
            }
        }
        let what = match status.map(|status| (status.code(), status.signal())) {
            Some((Some(code), _)) => format!("exits with status {code}"),
            Some((_, signal)) => format!("is ended by signal {}", signal.unwrap_or_default()),
            None => "closes its stdout".to_owned(),
        };
        self.failure(FailureKind::Exit, &what)
    }

    /// The failure in which the core does `what` on the last request.
    pub(crate) fn failure(&self, kind: FailureKind, what: &str) -> Failure {
        failure(&self.request, kind, what, self.last_lines_of_stderr())
    }

    pub(super) fn last_lines_of_stderr(&self) -> Vec<String> {
        let tail = String::from_utf8_lossy(&self.stderr_tail);
        let mut stderr: Vec<_> = tail.lines().map(|line| excerpt(line.as_bytes())).collect();
        stderr.drain(..stderr.len().saturating_sub(STDERR_TAIL_LINES));
        stderr
    }
}

/// Makes `line` one request. Each of the `fields` begins with a comma.
pub(super) fn write_request(
    line: &mut Vec<u8>,
    op: &str,
    now_ns: i64,
    fields: impl std::fmt::Display,
) {
    line.clear();
    let _ = writeln!(line, r#"{{"op":"{op}","now_ns":{now_ns}{fields}}}"#);
}

/// The failure in which a core does `what` on `request`.
pub(super) fn failure(
    request: &[u8],
    kind: FailureKind,
    what: &str,
    stderr: Vec<String>,
) -> Failure {
    Failure { kind, detail: format!("was asked {}, and its core {what}", excerpt(request)), stderr }
}

impl Drop for CoreProcess {
    fn drop(&mut self) {
        if self.leads_a_group {
            let _ = killpg(self.id(), Signal::SIGKILL);
        }
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
