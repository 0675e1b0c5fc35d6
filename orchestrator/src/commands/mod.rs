//! The `orchestrator` command. `args.rs` has the command line, and `execute` leads to each subcommand.

mod args;
mod backend;
mod batch;
mod diagnostics;
mod hunt;
mod hunt_study;
mod init;
mod job;
mod progress;
mod relocate;
mod run;
mod stored;
mod study;
mod sweep;

#[cfg(all(feature = "live", target_os = "linux", not(portable)))]
use pulse_live as live;
#[cfg(not(all(feature = "live", target_os = "linux", not(portable))))]
#[path = "portable.rs"]
mod live;

use std::io::{IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use args::{Cli, Command, Format};
use clap::{CommandFactory, Parser};
use pulse_check::Verdict;
use pulse_explain::JudgedRun;
use pulse_history::RunDir;
use pulse_report::{HuntOutcome, Report};
use pulse_scenario::{BundledProgram, Plan, Scenario};
use pulse_topology::Expect;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// Why a summary is cut short after a signal.
const INTERRUPTED: &str = "interrupted by a signal";

/// The exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    AsExpected = 0,
    Unexpected = 1,
    BadInput = 2,
    Inconclusive = 3,
}

impl Status {
    fn of(verdict: Verdict, expect: Expect) -> Self {
        match verdict {
            Verdict::Inconclusive => Self::Inconclusive,
            _ if verdict.meets(expect) => Self::AsExpected,
            _ => Self::Unexpected,
        }
    }
}

impl From<HuntOutcome> for Status {
    fn from(outcome: HuntOutcome) -> Self {
        match outcome {
            HuntOutcome::NothingFound => Self::AsExpected,
            HuntOutcome::Counterexample => Self::Unexpected,
            HuntOutcome::Error => Self::BadInput,
            HuntOutcome::Inconclusive => Self::Inconclusive,
        }
    }
}

/// The whole of the binary, under any of its names.
pub fn main() -> ExitCode {
    if let Some(bundled) = BundledProgram::of_this_process() {
        return live::run_as(bundled);
    }
    let cli = Cli::parse();
    diagnostics::init(cli.verbose);
    let outcome = tokio::runtime::Runtime::new().map_err(anyhow::Error::from).and_then(|runtime| {
        let outcome = runtime.block_on(execute(cli.command));
        // A simulation that was interrupted has nothing to clean up, so nobody waits for it.
        runtime.shutdown_background();
        outcome
    });
    let status = outcome.unwrap_or_else(|error| {
        diagnostics::print_error(&format!("{error:#}"));
        Status::BadInput
    });
    ExitCode::from(status as u8)
}

async fn execute(command: Command) -> anyhow::Result<Status> {
    match command {
        Command::Run(args) => return run::run(args, &on_signals()?).await,
        Command::Hunt(args) => return hunt::hunt(&args, &on_signals()?),
        Command::Check { run_dir, format } => return stored::check(&run_dir, format),
        Command::Explain { run_dir } => print(&stored::explain(&run_dir)?)?,
        Command::Doctor => match live::doctor(progress::start, &on_signals()?).await? {
            Some(findings) => print(&findings)?,
            None => return Ok(Status::Inconclusive),
        },
        Command::Clean { topology } => {
            let plan = topology.map(|path| Scenario::load(path)?.plan(0)).transpose()?;
            print(&live::clean(&plan.map(|plan| plan.hosts).unwrap_or_default()).await?)?;
        }
        Command::Init { file, core, promise } => print(&init::init(&file, core, promise)?)?,
        Command::Schema => print(&format!("{:#}\n", pulse_topology::json_schema()))?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "orchestrator", &mut script);
            print(&String::from_utf8_lossy(&script))?;
        }
    }
    Ok(Status::AsExpected)
}

/// Cancelled by Ctrl-C, SIGTERM or a closed terminal. More signals change nothing: clean-up has
/// its own time limits, and must not be cut off.
fn on_signals() -> anyhow::Result<CancellationToken> {
    let token = CancellationToken::new();
    for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()] {
        let mut signals = signal(kind)?;
        let token = token.clone();
        tokio::spawn(async move {
            signals.recv().await;
            tracing::info!("interrupted; stopping, and keeping what there is");
            token.cancel();
        });
    }
    Ok(token)
}

/// A seed short enough to read out.
fn fresh_seed() -> anyhow::Result<u64> {
    Ok(getrandom::u32().map_err(|error| anyhow!("cannot draw a seed: {error}"))?.into())
}

fn warn_of_idle_keys(scenario: &Scenario, plan: &Plan) {
    scenario.idle_keys(plan).iter().for_each(|warning| tracing::warn!("warning: {warning}"));
}

/// No verdict rests on the evidence, so a flaw in it is only a warning.
fn load_evidence(judged: &mut JudgedRun<'_>, dir: &RunDir) {
    if let Err(error) = judged.load(dir) {
        tracing::warn!("warning: {error:#}");
    }
}

/// A full disk must not hide a result, which is printed and gives the exit status all the same.
fn warn_if_unsaved(saved: anyhow::Result<()>) {
    if let Err(error) = saved {
        tracing::warn!("warning: {error:#}; the verdict stands, but its files are incomplete");
    }
}

/// Writes a result to stdout. A reader that has seen enough, such as `head`, is no error.
fn print(text: &str) -> anyhow::Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to stdout"),
    }
}

fn print_report(report: &Report, format: Format) -> anyhow::Result<()> {
    if format == Format::Json {
        return print(&report.to_json());
    }
    let text = report.to_text();
    let is_unset = |name| std::env::var_os(name).is_none_or(|value| value.is_empty());
    let has_colour = std::io::stdout().is_terminal()
        && is_unset("NO_COLOR")
        && std::env::var("TERM").is_ok_and(|term| term != "dumb");
    let colour = match report.verdict() {
        Verdict::Pass => 32,
        Verdict::Fail => 31,
        Verdict::Inconclusive => 33,
    };
    match text.split_once('\n') {
        Some((headline, rest)) if has_colour => {
            print(&format!("\x1b[1;{colour}m{headline}\x1b[0m\n{rest}"))
        }
        _ => print(&text),
    }
}
