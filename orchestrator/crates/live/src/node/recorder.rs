//! Streams a program's output to disk, within limits, and watches it for the lines that matter now.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, ensure};
use pulse_history::{LineReading, MAX_LINE_BYTES, read_line};
use pulse_node::claim::Claim;
use pulse_node::log::Entry;
use pulse_node::{Failure, NodeSet, RealTime, long_numbers};

use super::arrivals::PulseTimes;
use crate::streams::OutputChunk;

/// A program may print this much, and [`BYTES_PER_SECOND`] more for each second that it has run.
const FIRST_BYTES: u64 = 8 << 20;
const BYTES_PER_SECOND: u64 = 256 << 10;
const TAIL_BYTES: usize = 4096;
const TAIL_LINES: usize = 10;

/// What has been seen of a program so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct OutputSummary {
    pub is_ready: bool,
    /// For each round of probes, the peers that it had heard by then.
    pub probed: Vec<NodeSet>,
    pub start: Option<RealTime>,
    /// The last of its stdout before the start, and of its stderr.
    stdout: Vec<u8>,
    stderr: Vec<u8>,
    pub has_ended: bool,
    /// What the host of a core has said of its end.
    pub failure: Option<Failure>,
    /// What it last stored, as JSON.
    pub stored: Option<Arc<str>>,
}

fn keep_tail(tail: &mut Vec<u8>, bytes: &[u8]) {
    tail.extend(&bytes[bytes.len().saturating_sub(TAIL_BYTES)..]);
    tail.drain(..tail.len().saturating_sub(TAIL_BYTES));
}

fn last_lines(tail: &[u8]) -> Vec<String> {
    let lines: Vec<String> = String::from_utf8_lossy(tail)
        .lines()
        .map(|line| line.chars().take(300).collect())
        .collect();
    lines[lines.len().saturating_sub(TAIL_LINES)..].to_vec()
}

impl OutputSummary {
    pub(crate) fn stdout(&self) -> Vec<String> {
        last_lines(&self.stdout)
    }

    pub(crate) fn stderr(&self) -> Vec<String> {
        last_lines(&self.stderr)
    }
}

/// A file that is made when its first byte comes, and continued after a restart.
struct LogFile {
    path: PathBuf,
    file: Option<File>,
    is_in_mid_line: bool,
}

impl LogFile {
    fn write(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        let mut write = || {
            let file = match &mut self.file {
                Some(file) => file,
                closed => {
                    closed.insert(OpenOptions::new().create(true).append(true).open(&self.path)?)
                }
            };
            file.write_all(bytes)
        };
        write().with_context(|| format!("cannot write {}", self.path.display()))?;
        self.is_in_mid_line = bytes.last().map_or(self.is_in_mid_line, |&byte| byte != b'\n');
        Ok(())
    }
}

impl Drop for LogFile {
    /// A kill can cut a line, and the next process must begin on a new one.
    fn drop(&mut self) {
        if self.is_in_mid_line {
            let _ = self.write(b"\n");
        }
    }
}

pub(crate) struct Recorder {
    stdout: LogFile,
    stderr: LogFile,
    began: Instant,
    bytes: u64,
    /// The unfinished line.
    line: Vec<u8>,
    /// `Some` if the arrival of each pulse is to be noted.
    pulse_times: Option<PulseTimes>,
    hosts_a_core: bool,
    keeps_stores: bool,
}

impl Recorder {
    pub(crate) fn new(stdout: PathBuf, stderr: PathBuf, pulse_times: Option<PulseTimes>) -> Self {
        let sink = |path| LogFile { path, file: None, is_in_mid_line: false };
        Self {
            stdout: sink(stdout),
            stderr: sink(stderr),
            began: Instant::now(),
            bytes: 0,
            line: Vec::new(),
            pulse_times,
            hosts_a_core: false,
            keeps_stores: false,
        }
    }

    /// Also watches for the line that says how a core failed.
    pub(crate) fn for_a_core(self) -> Self {
        Self { hosts_a_core: true, ..self }
    }

    /// Also watches for what is stored. An adversary must not reach the disk of the node that it replaces.
    pub(crate) fn for_a_correct_node(self) -> Self {
        Self { keeps_stores: true, ..self }
    }

    pub(crate) fn without_files() -> Self {
        Self::new("/dev/null".into(), "/dev/null".into(), None)
    }

    pub(crate) fn take(
        &mut self,
        output: &OutputChunk,
        seen: &mut OutputSummary,
    ) -> anyhow::Result<()> {
        let (OutputChunk::Stdout(bytes) | OutputChunk::Stderr(bytes)) = output;
        self.bytes += bytes.len() as u64;
        ensure!(
            self.bytes <= FIRST_BYTES + BYTES_PER_SECOND * self.began.elapsed().as_secs(),
            "it floods its output; the limit is {} MiB, and {} KiB more a second",
            FIRST_BYTES >> 20,
            BYTES_PER_SECOND >> 10
        );
        if let OutputChunk::Stderr(_) = output {
            keep_tail(&mut seen.stderr, bytes);
            return self.stderr.write(bytes);
        }
        let now = RealTime::now();
        for piece in bytes.split_inclusive(|byte| b"\n\r".contains(byte)) {
            if seen.start.is_none() {
                keep_tail(&mut seen.stdout, piece);
            } else if self.pulse_times.is_none() && !self.hosts_a_core {
                break;
            }
            self.line
                .extend_from_slice(&piece[..piece.len().min(MAX_LINE_BYTES - self.line.len())]);
            if piece.ends_with(b"\n") || self.line.ends_with(b"}\r") {
                self.read_line(now, seen);
            }
        }
        self.stdout.write(bytes)
    }

    fn read_line(&mut self, now: RealTime, seen: &mut OutputSummary) {
        let line = std::mem::take(&mut self.line);
        // Parsing all of a talkative program's lines would delay those that matter.
        let matters = match self.hosts_a_core {
            true => {
                line.starts_with(br#"{"event":"failed""#)
                    || line.starts_with(br#"{"event":"store""#)
            }
            false => line.windows(5).any(|word| word == b"pulse" || word == b"store"),
        };
        if seen.start.is_some() && !matters {
            return;
        }
        let LineReading::Event { entry, at, .. } = read_line(&line) else { return };
        match (entry, at, &self.pulse_times) {
            (Entry::Ready, ..) => seen.is_ready = true,
            (Entry::Probed { heard }, ..) => seen.probed.push(heard),
            (Entry::Start, ..) => seen.start = seen.start.or(at),
            (Entry::Failed(failure), ..) if self.hosts_a_core => seen.failure = Some(*failure),
            (Entry::Claim(claim), ..) if self.keeps_stores => {
                if let Claim::Store { store } = *claim {
                    seen.stored = Some(long_numbers::to_json(&store).into());
                }
            }
            (Entry::Pulse(_), Some(claimed), Some(pulse_times)) => pulse_times.note(claimed, now),
            _ => {}
        }
    }
}
