//! Runs the user's own checker on a history, and reads its answer.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use pulse_node::RealTime;
use pulse_node::step::GroupKiller;
use pulse_property::CheckerAnswer;
use pulse_scenario::{Checker, Plan, Source, local};
use serde::{Deserialize, Serialize};

use crate::History;
use crate::checker_input::{self, MAX_KEPT_BYTES};

/// How many margins a checker may name.
pub const MAX_MARGINS: usize = 32;
const MAX_MARGIN_NAME_BYTES: usize = 64;
const MAX_ANSWER_BYTES: u64 = 1 << 20;
const MAX_STDERR_BYTES: u64 = 8 << 20;
const SHOWN_BYTES: u64 = 2000;
const SHOWN_LINES: usize = 10;
const LONGEST_POLL: Duration = Duration::from_millis(20);

/// What came of asking the checker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CheckerOutcome {
    Answered(CheckerAnswer),
    Failed {
        /// The rest of a sentence about the checker.
        what: String,
        /// Its last lines.
        stderr: Vec<String>,
    },
}

impl History {
    /// Runs the plan's checker, if it has one, and puts the outcome into the record. `is_cancelled` is
    /// asked while it runs.
    pub fn ask_checker(&mut self, plan: &Plan, is_cancelled: &dyn Fn() -> bool) {
        let Some(checker) = &plan.promises.checker else { return };
        let Some(zero) = self.time_zero(plan) else { return };
        let mut stderr = Vec::new();
        let outcome = match ask(checker, plan, self, zero, is_cancelled, &mut stderr) {
            Ok(answer) => CheckerOutcome::Answered(answer),
            Err(what) => CheckerOutcome::Failed { what, stderr },
        };
        self.record.iter_mut().for_each(|record| record.checker = Some(outcome.clone()));
    }
}

fn ask(
    checker: &Checker,
    plan: &Plan,
    history: &History,
    zero: RealTime,
    is_cancelled: &dyn Fn() -> bool,
    stderr: &mut Vec<String>,
) -> Result<CheckerAnswer, String> {
    if history.logs.iter().flatten().any(|log| log.for_checker.is_overfull()) {
        return Err(format!(
            "would have to read over {} MiB of one node's events",
            MAX_KEPT_BYTES >> 20
        ));
    }
    let cannot_run = |error: anyhow::Error| {
        format!("cannot be run ({})", error.to_string().lines().next().unwrap_or_default())
    };
    let mut running =
        RunningChecker::start(checker, |input| checker_input::write(plan, history, zero, input))
            .map_err(cannot_run)?;
    let status = running.wait(checker.timeout, is_cancelled);
    let lines: Vec<String> =
        read_tail(&running.stderr, SHOWN_BYTES).lines().map(str::to_owned).collect();
    *stderr = lines[lines.len().saturating_sub(SHOWN_LINES)..].to_vec();
    match status? {
        status if status.success() => parse(&read_tail(&running.stdout, MAX_ANSWER_BYTES), plan),
        status => Err(format!("crashed ({status})")),
    }
}

/// Files stand in for pipes, so that neither side can block the other.
struct RunningChecker {
    child: Child,
    stdout: File,
    stderr: File,
    _group_killer: Option<GroupKiller>,
}

impl RunningChecker {
    fn start(
        checker: &Checker,
        write_input: impl FnOnce(&mut BufWriter<File>) -> std::io::Result<()>,
    ) -> anyhow::Result<Self> {
        let Source::Command { words, workdir, .. } = &checker.program.source else {
            anyhow::bail!("it is no program on this machine");
        };
        let mut input = BufWriter::new(tempfile::tempfile()?);
        write_input(&mut input)?;
        input.flush()?;
        let mut input = input.into_inner()?;
        input.rewind()?;
        let stdout = tempfile::tempfile()?;
        let stderr = tempfile::tempfile()?;
        let child = Command::new(local::find_program(&words[0], workdir)?)
            .args(&words[1..])
            .current_dir(workdir)
            // Else Python orders a set of texts differently in each process.
            .env("PYTHONHASHSEED", "0")
            .envs(checker.program.env.iter().cloned())
            .stdin(input)
            .stdout(stdout.try_clone()?)
            .stderr(stderr.try_clone()?)
            .process_group(0)
            .spawn()?;
        let _group_killer = GroupKiller::of(Pid::from_raw(child.id() as i32));
        Ok(Self { child, stdout, stderr, _group_killer })
    }

    fn wait(
        &mut self,
        timeout: Duration,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<ExitStatus, String> {
        let began = Instant::now();
        let is_over = |file: &File, limit| file.metadata().is_ok_and(|file| file.len() > limit);
        loop {
            let status = self.child.try_wait().map_err(|error| format!("was lost ({error})"))?;
            if is_over(&self.stdout, MAX_ANSWER_BYTES) || is_over(&self.stderr, MAX_STDERR_BYTES) {
                return Err(format!(
                    "prints over {} MiB, or over {} MiB on stderr",
                    MAX_ANSWER_BYTES >> 20,
                    MAX_STDERR_BYTES >> 20
                ));
            } else if let Some(status) = status {
                return Ok(status);
            } else if began.elapsed() > timeout {
                return Err(format!(
                    "hangs: it gave no answer within its `timeout` of {timeout:?}"
                ));
            } else if is_cancelled() {
                return Err("was interrupted".to_owned());
            }
            std::thread::sleep((began.elapsed() / 16).min(LONGEST_POLL));
        }
    }
}

impl Drop for RunningChecker {
    fn drop(&mut self) {
        let _ = killpg(Pid::from_raw(self.child.id() as i32), Signal::SIGKILL);
        let _ = self.child.wait();
    }
}

fn read_tail(mut file: &File, most_bytes: u64) -> String {
    let length = file.metadata().map_or(0, |file| file.len());
    let mut bytes = Vec::new();
    let _ = file
        .seek(SeekFrom::Start(length.saturating_sub(most_bytes)))
        .and_then(|_| file.take(most_bytes).read_to_end(&mut bytes));
    pulse_text::decode_loosely(&bytes).0
}

fn parse(text: &str, plan: &Plan) -> Result<CheckerAnswer, String> {
    let text = text.trim();
    let nonsense = |why: &dyn std::fmt::Display| {
        format!(
            "answers `{}`, which is no answer ({why})",
            text.chars().take(200).collect::<String>()
        )
    };
    // An empty object would let a checker that forgot its answer pass every run.
    let fields: pulse_node::Fields =
        serde_json::from_str(text).map_err(|error| nonsense(&error))?;
    if fields.is_empty() {
        return Err(nonsense(&"it has neither `violations` nor `margins`"));
    }
    let answer: CheckerAnswer = serde_json::from_str(text).map_err(|error| nonsense(&error))?;
    let mut nodes = answer.violations.iter().flat_map(|violation| &violation.nodes);
    if let Some(node) = nodes.find(|node| node.index() >= plan.n) {
        return Err(nonsense(&format_args!("there is no node {node}")));
    }
    let is_bad_name = |name: &String| name.is_empty() || name.len() > MAX_MARGIN_NAME_BYTES;
    if answer.margins.len() > MAX_MARGINS || answer.margins.keys().any(is_bad_name) {
        return Err(nonsense(&format_args!(
            "the limit is {MAX_MARGINS} margins, with names of 1 to {MAX_MARGIN_NAME_BYTES} bytes"
        )));
    }
    Ok(answer)
}
