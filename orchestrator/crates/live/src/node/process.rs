//! One process under a node's identity, from its launch to its end.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use anyhow::{Context, bail};
use futures_util::StreamExt;
use pulse_history::IncidentKind;
use pulse_node::config::StartSignal;
use pulse_node::{Failure, FailureKind, NodeId, NodeSet, RealTime, Span, UserError};
use pulse_scenario::daemon::Ready;
use pulse_scenario::{BundledProgram, Launch};
use pulse_text::quote;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use super::recorder::{OutputSummary, Recorder};
use crate::incidents::Incidents;
use crate::platform::{SignalAction, SignalTarget};
use crate::streams::{ProgramExit, Streams};
use crate::watch::CpuWatch;

/// How long a program may take to start, not counting its wait for a CPU.
const START_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a program may take to end, not counting its wait for a CPU.
pub(crate) const STOP_TIMEOUT: Duration = Duration::from_secs(5);
/// The same for a daemon under the fault `stop`, and how long one gets when the run is over.
const DAEMON_STOP_TIMEOUT: Duration = Duration::from_secs(30);
const DAEMON_LAST_WORDS: Duration = Duration::from_millis(500);
/// How long an engine or a host may take over what a program has done in time.
const ENGINE_TIMEOUT: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(250);

pub(crate) enum NotStopped {
    Hangs { stderr: Vec<String> },
    TooSlowToTell,
}

/// A program's own time: what has passed, less its wait for a CPU. It is counted in polls, so that
/// a freeze of the whole host counts as one.
struct OwnTimeCounter<'a> {
    cpu: &'a CpuWatch,
    node: NodeId,
    wait_before: Span,
    elapsed: Duration,
}

impl<'a> OwnTimeCounter<'a> {
    fn start(cpu: &'a CpuWatch, node: NodeId) -> Self {
        Self { cpu, node, wait_before: cpu.total_wait(node), elapsed: Duration::ZERO }
    }

    /// Counts one poll, and returns the program's own time so far.
    fn count_poll(&mut self) -> Duration {
        self.elapsed += POLL;
        self.elapsed
            .saturating_sub((self.cpu.total_wait(self.node) - self.wait_before).to_duration())
    }

    fn is_past_engine_timeout(&self) -> bool {
        self.elapsed >= ENGINE_TIMEOUT
    }
}

pub(crate) struct NodeProcess {
    node: NodeId,
    description: String,
    start_timeout: Duration,
    /// `None` unless it is a daemon.
    ready: Option<Ready>,
    /// Whether it is one of ours, which waits for start signals on stdin.
    is_own: bool,
    is_own_adversary: bool,
    is_paused: bool,
    target: SignalTarget,
    input: Pin<Box<dyn AsyncWrite + Send>>,
    seen: watch::Receiver<OutputSummary>,
    may_end: Arc<AtomicBool>,
    incidents: Incidents,
    _monitor: AbortOnDropHandle<()>,
}

impl NodeProcess {
    /// Takes over a started program: records its output, and reports if it ends unasked.
    pub(crate) fn adopt(
        node: NodeId,
        launch: Launch<'_>,
        (target, streams): (SignalTarget, Streams),
        recorder: Recorder,
        incidents: &Incidents,
    ) -> Self {
        let Streams { input, mut output, exit } = streams;
        let daemon = launch.program().and_then(|program| program.daemon.clone());
        let unstarted =
            if daemon.is_some() { "before it was ready" } else { "before it printed `start`" };
        let hosts_a_core = matches!(launch, Launch::Host(..));
        let mut recorder = if hosts_a_core { recorder.for_a_core() } else { recorder };
        let (sender, seen) = watch::channel(OutputSummary::default());
        let may_end = Arc::new(AtomicBool::new(false));
        let expected = Arc::clone(&may_end);
        let reporter = incidents.clone();
        let monitor = async move {
            let mut recorded = Ok(());
            while recorded.is_ok()
                && let Some(Ok(piece)) = output.next().await
            {
                sender.send_modify(|seen| recorded = recorder.take(&piece, seen));
            }
            drop((recorder, output));
            // The signal that ends a host may reach its core first.
            let is_ours =
                |failure: &Failure| failure.kind == FailureKind::Exit && expected.load(SeqCst);
            let failure = sender.borrow().failure.clone().filter(|failure| !is_ours(failure));
            let has_failed = failure.is_some();
            if let Some(Failure { kind, detail, stderr }) = failure {
                reporter.report(kind.into(), NodeSet::only(node), detail, stderr);
            }
            let ending = match recorded {
                Err(error) => Some(ProgramExit::Lost(format!("{error:#}"))),
                Ok(()) if has_failed || expected.load(SeqCst) => None,
                Ok(()) => Some(exit.await),
            };
            let stderr = sender.borrow().stderr();
            let has_started = sender.borrow().start.is_some();
            let when = if has_started { "unasked" } else { unstarted };
            let exited =
                |how: String| reporter.report(IncidentKind::Exit, NodeSet::only(node), how, stderr);
            match ending {
                Some(ProgramExit::Lost(why)) => {
                    reporter.report_testbed(format!("the run ended at node {node}: {why}"))
                }
                Some(ProgramExit::Status(code)) => {
                    exited(format!("exited with status {code} {when}"))
                }
                Some(ProgramExit::Signal(number)) => {
                    exited(format!("was ended by signal {number} {when}"))
                }
                None => {}
            }
            tracing::debug!(was_asked_to = expected.load(SeqCst), "ended");
            sender.send_modify(|seen| seen.has_ended = true);
        };
        Self {
            node,
            description: launch.to_string(),
            start_timeout: match &daemon {
                Some(daemon) => daemon.ready_within.to_duration(),
                // A core's host has the plain limit, and explains a failure better, so it must go first.
                None if hosts_a_core => START_TIMEOUT * 2,
                None => START_TIMEOUT,
            },
            ready: daemon.map(|daemon| daemon.ready.clone()),
            is_own: launch.is_held(),
            is_own_adversary: launch.is_held()
                && launch.bundled() == Some(BundledProgram::Adversary),
            is_paused: false,
            target,
            input,
            seen,
            may_end,
            incidents: incidents.clone(),
            _monitor: AbortOnDropHandle::new(tokio::spawn(monitor.in_current_span())),
        }
    }

    /// Waits until it listens: one of ours then waits for its release, any other has started.
    pub(crate) async fn listening(&mut self, cpu: &CpuWatch) -> anyhow::Result<()> {
        let is_own = self.is_own;
        self.wait_for(cpu, |seen| if is_own { seen.is_ready } else { seen.start.is_some() })
            .await
            .map(drop)
    }

    /// Has one of ours probe its links, and returns the peers that it has heard so far.
    pub(crate) async fn probe(&mut self) -> anyhow::Result<NodeSet> {
        let round = self.seen.borrow().probed.len();
        self.send_start_signal(StartSignal::Probe).await?;
        let answer = async { self.seen.wait_for(|seen| seen.probed.len() > round).await.is_ok() };
        self.incidents.guard(timeout(ENGINE_TIMEOUT, answer)).await?.ok();
        let heard = self.seen.borrow().probed.get(round).copied();
        heard.with_context(|| format!("node {} did not answer the probe of its links", self.node))
    }

    /// The time of its `start` line, on its own host's clock.
    pub(crate) async fn started(&mut self, cpu: &CpuWatch) -> anyhow::Result<RealTime> {
        self.wait_for(cpu, |seen| seen.start.is_some()).await?.start.context("it has no start")
    }

    async fn wait_for(
        &mut self,
        cpu: &CpuWatch,
        is_enough: impl Fn(&OutputSummary) -> bool,
    ) -> anyhow::Result<OutputSummary> {
        let mut time = OwnTimeCounter::start(cpu, self.node);
        let wait = async {
            while timeout(POLL, self.seen.wait_for(&is_enough)).await.is_err() {
                if time.count_poll() >= self.start_timeout
                    || time.elapsed >= ENGINE_TIMEOUT.max(self.start_timeout * 2)
                {
                    break;
                }
            }
        };
        self.incidents.guard(wait).await?;
        // If it ended, its monitor has reported an incident by now, which explains more.
        self.incidents.guard(async {}).await?;
        let seen = self.seen.borrow().clone();
        if let Some(ready) = self.ready.as_ref().filter(|_| !is_enough(&seen)) {
            let printed =
                Some(quote("its last lines", &seen.stderr())).filter(|lines| !lines.is_empty());
            bail!(UserError::new(
                format!(
                    "node {} ({}) was not ready within {:?}: it did not {ready}{}",
                    self.node,
                    self.description,
                    self.start_timeout,
                    printed.as_deref().unwrap_or("\n  it printed nothing")
                ),
                "mend `ready` or what the daemon complains of, or give it more time, as in `ready: {within: 30s}`"
            ));
        }
        if !is_enough(&seen) {
            bail!(UserError::new(
                format!(
                    "node {} ({}) did not print a `start` line within {:?}{}{}",
                    self.node,
                    self.description,
                    self.start_timeout,
                    quote("it printed", &seen.stdout()),
                    quote("on stderr", &seen.stderr())
                ),
                "once listening, print {\"event\":\"start\",\"t_ns\":…} and a line end on stdout, and flush; see docs/node-contract.md"
            ));
        }
        Ok(seen)
    }

    /// A program of the user's gets no start signals.
    pub(crate) async fn send_start_signal(&mut self, signal: StartSignal) -> anyhow::Result<()> {
        if self.is_own && !self.is_paused {
            let line = format!("{}\n", serde_json::json!(signal));
            let write =
                async { self.input.write_all(line.as_bytes()).await.and(self.input.flush().await) };
            timeout(STOP_TIMEOUT, write)
                .await
                .unwrap_or_else(|late| Err(late.into()))
                .with_context(|| format!("node {} takes no input", self.node))?;
        }
        Ok(())
    }

    #[tracing::instrument(level = "debug", name = "node", skip_all, fields(id = %self.node))]
    pub(crate) async fn set_paused(&mut self, paused: bool) -> anyhow::Result<()> {
        tracing::debug!("{}", if paused { "pausing" } else { "resuming" });
        self.is_paused = paused;
        self.target.send(if paused { SignalAction::Pause } else { SignalAction::Resume }).await
    }

    /// Returns what it last stored, once all of its output has been read.
    #[tracing::instrument(level = "debug", name = "node", skip_all, fields(id = %self.node))]
    pub(crate) async fn kill(mut self) -> anyhow::Result<Option<Arc<str>>> {
        self.may_end.store(true, SeqCst);
        tracing::debug!("killing");
        // Its last `traffic` line shows whose datagrams it could read.
        let has_a_last_line = self.is_own_adversary && self.seen.borrow().start.is_some();
        if has_a_last_line
            && !self.is_paused
            && self.send_start_signal(StartSignal::Stop).await.is_ok()
        {
            self.ends_within(POLL * 2).await;
        }
        // A group that has ended has given up its id, but a container must still be removed.
        if !self.seen.borrow().has_ended || matches!(self.target, SignalTarget::Container(_)) {
            self.target.send(SignalAction::Kill).await?;
        }
        anyhow::ensure!(
            self.ends_within(ENGINE_TIMEOUT).await,
            "node {} outlived SIGKILL",
            self.node
        );
        Ok(self.seen.borrow().stored.clone())
    }

    /// Asks it to end. It hangs only if it got the request, had its time on a CPU, and is still there.
    #[tracing::instrument(level = "debug", name = "node", skip_all, fields(id = %self.node))]
    pub(crate) async fn stop(&mut self, cpu: &CpuWatch) -> Result<(), NotStopped> {
        self.may_end.store(true, SeqCst);
        if self.is_paused || self.seen.borrow().has_ended {
            return Ok(());
        }
        tracing::debug!("stopping");
        // A line on stdin costs the engine less than SIGTERM, but only SIGTERM is known to have arrived.
        if self.is_own
            && self.send_start_signal(StartSignal::Stop).await.is_ok()
            && self.ends_within(STOP_TIMEOUT).await
        {
            return Ok(());
        }
        if timeout(ENGINE_TIMEOUT, self.target.send(SignalAction::Terminate)).await.is_err() {
            return Err(NotStopped::TooSlowToTell);
        }
        let mut time = OwnTimeCounter::start(cpu, self.node);
        while !self.ends_within(POLL).await {
            let own_time = time.count_poll();
            let is_too_late = time.is_past_engine_timeout();
            let hangs = match (&self.target, cpu.is_alive(self.node)) {
                (SignalTarget::Group(_) | SignalTarget::Daemon(_), _) | (_, Some(true)) => {
                    own_time >= self.stop_timeout()
                }
                (_, Some(false)) => false,
                (SignalTarget::Container(container), None) => {
                    is_too_late && container.is_running().await
                }
            };
            if hangs {
                return Err(NotStopped::Hangs { stderr: self.seen.borrow().stderr() });
            } else if is_too_late {
                return Err(NotStopped::TooSlowToTell);
            }
        }
        Ok(())
    }

    fn stop_timeout(&self) -> Duration {
        if self.ready.is_some() { DAEMON_STOP_TIMEOUT } else { STOP_TIMEOUT }
    }

    /// Ends it because the run is over. No contract binds a daemon to be quick then, and one may well
    /// wait for peers that have just gone, so it is killed instead of being blamed.
    pub(crate) async fn stop_with_the_run(&mut self, cpu: &CpuWatch) -> Result<(), NotStopped> {
        if self.ready.is_none() {
            return self.stop(cpu).await;
        }
        if timeout(DAEMON_LAST_WORDS, self.stop(cpu)).await.is_err() {
            let _ = self.target.send(SignalAction::Kill).await;
            self.ends_within(STOP_TIMEOUT).await;
        }
        Ok(())
    }

    async fn ends_within(&mut self, time: Duration) -> bool {
        timeout(time, self.seen.wait_for(|seen| seen.has_ended)).await.is_ok()
    }
}

impl Drop for NodeProcess {
    fn drop(&mut self) {
        // Containers go with their run's label. A process that has ended has given up its id.
        let is_lost = self.seen.borrow().has_ended && !self.may_end.load(SeqCst);
        if let SignalTarget::Group(group) = self.target
            && (is_lost || !self.seen.borrow().has_ended)
        {
            let _ = nix::sys::signal::killpg(group, nix::sys::signal::Signal::SIGKILL);
        }
    }
}
