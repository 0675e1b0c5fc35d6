//! `orchestrator doctor`: what this host can do, and the cure for what it cannot.

use std::time::Duration;

use pulse_check::{Cause, Judgement, Verdict};
use pulse_history::{RunDir, Shaper};
use pulse_node::step::LearnedSchema;
use pulse_node::{RealTime, Span, UserError};
use pulse_report::reason;
use pulse_scenario::Scenario;
use pulse_text::{name_of, table};
use pulse_topology::Time;
use pulse_trace::Tracing;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::cures::RUN_DOCTOR;
use crate::docker::{self, Engine};
use crate::flat_error::FlatError;
use crate::limits::{self, sysctl};
use crate::platform::LiveBackend;
use crate::progress::StartProgress;

const SLEEP: Duration = Duration::from_millis(1);
const SLEEPS: usize = 1000;
/// The oldest API that the Docker backend is tested with.
const OLDEST_API: (u32, u32) = (1, 41);
/// Real nodes with no added delay, so that all the delay they measure is the host's. The deadline
/// lies past the end, so that no stall makes the run longer.
const DELAY_TRIAL: &str = "{name: trial, nodes: 4, d: 2ms, duration: 20 cycles, spec: {converge_within: 30 cycles}, network: {delay: 0}}";

const DOCKER_TRIAL: &str =
    "{name: trial, nodes: 2, d: 25ms, duration: 4.5 cycles, spec: {converge_within: 2 cycles}}";

#[derive(Default)]
struct Checklist(Vec<Vec<String>>);

impl Checklist {
    fn fine(&mut self, subject: &str, finding: String) {
        self.0.push(vec!["ok".to_owned(), subject.to_owned(), finding]);
    }

    fn problem(&mut self, subject: &str, finding: &str, cure: &str) {
        self.0.push(vec!["problem".to_owned(), subject.to_owned(), finding.to_owned()]);
        self.0.push(vec![String::new(), String::new(), format!("cure: {cure}")]);
    }

    fn error(&mut self, subject: &str, error: &anyhow::Error) {
        let FlatError { what, cure } = FlatError::of(error);
        // It is no help to send the user to the command that is running.
        let cure = cure
            .as_deref()
            .filter(|&cure| cure != RUN_DOCTOR)
            .unwrap_or("see the engine's own log");
        self.problem(subject, &what.split_whitespace().collect::<Vec<_>>().join(" "), cure);
    }
}

/// No problem here stops every backend, so it is no error. `None` if a signal came.
pub async fn doctor(
    start_progress: StartProgress,
    cancel: &CancellationToken,
) -> anyhow::Result<Option<String>> {
    let mut checklist = Checklist::default();
    check_docker(&mut checklist, start_progress, cancel).await;
    check_limits(&mut checklist);
    let overshoot = check_timer(&mut checklist);
    match longest_delay(start_progress, cancel).await {
        _ if cancel.is_cancelled() => return Ok(None),
        Err(error) => checklist.error("smallest d", &error),
        Ok(delay) => {
            // The default links take up to 0.45d, which leaves a little over half of d for the host.
            let d = Span::from_millis((delay.max(overshoot) * 2).as_millis().ceil() as i64);
            let finding = format!(
                "{} at n = 4: twice the worst lateness seen; nodes took up to {delay} from send to processed",
                Time::from(d)
            );
            if d <= Span::from_millis(20) {
                checklist.fine("smallest d", finding);
            } else {
                checklist.problem(
                    "smallest d",
                    &finding,
                    "the default of 20ms is too small here; raise `d`, or stop other work",
                );
            }
        }
    }
    Ok(Some(table(&checklist.0, "")))
}

async fn check_docker(
    checklist: &mut Checklist,
    start_progress: StartProgress,
    cancel: &CancellationToken,
) {
    let engine = match Engine::connect_default().await {
        Ok(engine) => engine,
        Err(error) => {
            let subject = if error.is_forbidden { "permissions" } else { "engine" };
            return checklist.error(subject, &error.into());
        }
    };
    let context =
        engine.context.as_ref().map(|name| format!(", context `{name}`")).unwrap_or_default();
    let version =
        format!("{} at {}, API {}{context}", engine.version, engine.address, engine.api_version);
    match engine
        .api_version
        .split_once('.')
        .and_then(|(major, minor)| major.parse().ok().zip(minor.parse().ok()))
    {
        Some(api) if api < OLDEST_API => {
            checklist.problem("engine", &version, "upgrade to Docker 20.10 or later")
        }
        _ => checklist.fine("engine", version),
    }
    let support = match docker::probe_netem(&engine).await {
        Ok(support) => support,
        Err(error) => return checklist.error("containers", &error),
    };
    let how = if engine.is_strict() {
        ""
    } else {
        ", but not under no-new-privileges, so runs leave that out"
    };
    checklist.fine("permissions", format!("this user may import images and start them{how}"));
    let lacks = support.lacks();
    if lacks.is_empty() {
        checklist.fine("netem", "the engine's kernel has it".to_owned());
    }
    for (feature, lack) in &lacks {
        let runs = feature.key().map_or("runs".to_owned(), |key| format!("runs with {key}"));
        checklist.problem("netem", &format!("{}, so {runs} use the relay", lack.what), &lack.cure);
    }
    let has_netem = lacks.iter().all(|(feature, _)| feature.key().is_some());
    let shaper = if has_netem { Shaper::Netem } else { Shaper::Relay };
    match trial(
        DOCKER_TRIAL,
        &LiveBackend::Docker { engines: vec![engine], shaper },
        start_progress,
        cancel,
    )
    .await
    {
        Err(error) => checklist.error("trial", &error),
        Ok(judgement) if judgement.verdict == Verdict::Pass => checklist.fine(
            "trial",
            format!("two nodes in containers passed, with the shaper `{}`", name_of(shaper)),
        ),
        Ok(judgement) => {
            let is_busy = judgement.inconclusive.iter().any(|doubt| doubt.cause == Cause::Stall);
            let cure = if is_busy {
                "stop other work on the engine's host, or raise `d`"
            } else {
                "use --backend process, or --shaper relay"
            };
            checklist.problem(
                "trial",
                &format!("two nodes in containers did not pass. {}", reason(&judgement)),
                cure,
            )
        }
    }
}

fn check_limits(checklist: &mut Checklist) {
    const NEIGHBOURS: &str = "net.ipv4.neigh.default.gc_thresh3";
    // With the relay a node needs two entries. With netem its peers are pinned, and pinned entries are free.
    match sysctl(NEIGHBOURS) {
        None => checklist.fine(
            "neighbour table",
            "its limit cannot be read from this network namespace".to_owned(),
        ),
        Some(limit @ 512..) => checklist.fine(
            "neighbour table",
            format!("{limit} entries: room for {} nodes at once, over all runs", limit / 2),
        ),
        Some(limit) => checklist.problem(
            "neighbour table",
            &format!("{limit} entries: room for only {} nodes", limit / 2),
            &format!("`sysctl -w {NEIGHBOURS}=1024`"),
        ),
    }
    match limits::socket_buffer() {
        Some(bytes @ ..limits::ENOUGH_BUFFER_BYTES) => checklist.problem(
            "socket buffers",
            &format!(
                "{bytes} bytes: a wave of {} nodes or more may overflow them",
                limits::NODES_THAT_FILL_A_BUFFER
            ),
            limits::RAISE_BUFFERS,
        ),
        Some(bytes) => checklist.fine("socket buffers", format!("{bytes} bytes")),
        None => {}
    }
}

/// Returns the worst overshoot of a short sleep.
fn check_timer(checklist: &mut Checklist) -> Span {
    let overshoot = |_| {
        let before = RealTime::now();
        std::thread::sleep(SLEEP);
        RealTime::now() - before - Span(SLEEP.as_nanos() as i64)
    };
    let mut overshoots: Vec<Span> = (0..SLEEPS).map(overshoot).collect();
    overshoots.sort_unstable();
    let [median, p99, worst] =
        [SLEEPS / 2, SLEEPS * 99 / 100, SLEEPS - 1].map(|rank| overshoots[rank]);
    let finding =
        format!("{SLEEPS} sleeps overshot by {median} (median), {p99} (p99), {worst} (worst)");
    if p99 <= Span::from_millis(2) {
        checklist.fine("timer jitter", finding);
    } else {
        checklist.problem("timer jitter", &finding, "stop other work on this host, or raise `d`");
    }
    worst
}

async fn trial(
    topology: &str,
    backend: &LiveBackend,
    start_progress: StartProgress,
    cancel: &CancellationToken,
) -> anyhow::Result<Judgement> {
    let scenario = Scenario::parse(topology)?;
    let folder = tempfile::tempdir()?;
    let plan = scenario.plan(0)?;
    let dir = RunDir::create(Some(folder.path()), &plan, &scenario.topology)?;
    let schema = LearnedSchema::default();
    let run = crate::run::run(backend, &plan, &schema, &dir, Tracing::Off, start_progress, cancel);
    let ran =
        run.instrument(tracing::debug_span!("run", name = %plan.name, seed = plan.seed)).await?;
    Ok(pulse_check::judge(&plan, &ran.map(|(history, _)| history).unwrap_or_default()))
}

/// That of a short run of processes.
async fn longest_delay(
    start_progress: StartProgress,
    cancel: &CancellationToken,
) -> anyhow::Result<Span> {
    let delay = trial(DELAY_TRIAL, &LiveBackend::Process, start_progress, cancel)
        .await?
        .network
        .max_delay_ms;
    delay.map(|delay| delay.0).ok_or_else(|| {
        anyhow::anyhow!(UserError::new(
            "nodes on loopback heard nothing",
            "allow UDP on 127.0.0.0/8"
        ))
    })
}
