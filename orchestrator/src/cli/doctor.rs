//! `orchestrator doctor`: what this host can do, and the cure for what it cannot.

use std::time::Duration;

use pulse_node::{RealTime, Span};
use tokio_util::sync::CancellationToken;

use super::{Status, print};
use crate::check;
use crate::helper::NetemSupport;
use crate::history::RunDir;
use crate::real::docker::{self, Engine};
use crate::real::{self, Venue};
use crate::text::table;
use crate::topology::{Scenario, Time};

const SLEEP: Duration = Duration::from_millis(1);
const SLEEPS: usize = 1000;
/// The oldest API that the Docker backend is tested with.
const OLDEST_API: (u32, u32) = (1, 41);
/// Real nodes with no added delay, so that all the delay they measure is the host's. The deadline
/// lies past the end, so that no stall makes the run longer.
const TRIAL: &str = "{name: trial, nodes: 4, d: 2ms, duration: 20 cycles, spec: {converge_within: 30 cycles}, network: {delay: 0}}";

#[derive(Default)]
struct Findings(Vec<Vec<String>>);

impl Findings {
    fn fine(&mut self, subject: &str, finding: String) {
        self.0.push(vec!["ok".to_owned(), subject.to_owned(), finding]);
    }

    fn problem(&mut self, subject: &str, finding: &str, cure: &str) {
        self.0.push(vec!["problem".to_owned(), subject.to_owned(), finding.to_owned()]);
        self.0.push(vec![String::new(), String::new(), format!("cure: {cure}")]);
    }

    fn error(&mut self, subject: &str, error: &anyhow::Error) {
        let message = format!("{error:#}");
        let (finding, cure) =
            message.split_once("\n  cure: ").unwrap_or((&message, "see the engine's own log"));
        self.problem(subject, finding, cure);
    }
}

/// No problem here stops every backend, so the exit status is 0 unless a signal came.
pub async fn doctor(cancel: &CancellationToken) -> anyhow::Result<Status> {
    let mut findings = Findings::default();
    examine_docker(&mut findings).await;
    examine_limits(&mut findings);
    let overshoot = examine_timer(&mut findings);
    match trial(cancel).await {
        _ if cancel.is_cancelled() => return Ok(Status::Inconclusive),
        Err(error) => findings.error("smallest d", &error),
        Ok(delay) => {
            // The default links take up to 0.45d, which leaves a little over half of d for the host.
            let d = Span::from_millis((delay.max(overshoot) * 2).as_millis().ceil() as i64);
            let finding = format!(
                "{} at n = 4: twice the worst lateness seen; nodes took up to {delay} from send to processed",
                Time::from(d)
            );
            if d <= Span::from_millis(20) {
                findings.fine("smallest d", finding);
            } else {
                findings.problem(
                    "smallest d",
                    &finding,
                    "the default of 20ms is too small here; raise `d`, or stop other work",
                );
            }
        }
    }
    print(&table(&findings.0, ""))?;
    Ok(Status::AsExpected)
}

async fn examine_docker(findings: &mut Findings) {
    let engine = match Engine::connect_default().await {
        Ok(engine) => engine,
        Err(error) => {
            return findings.error(
                if error.to_string().contains("ermission denied") {
                    "permissions"
                } else {
                    "engine"
                },
                &error,
            );
        }
    };
    let version =
        format!("Docker {} at {}, API {}", engine.version, engine.address, engine.api_version);
    match engine
        .api_version
        .split_once('.')
        .and_then(|(major, minor)| major.parse().ok().zip(minor.parse().ok()))
    {
        Some(api) if api < OLDEST_API => {
            findings.problem("engine", &version, "upgrade to Docker 20.10 or later")
        }
        _ => findings.fine("engine", version),
    }
    let support = match docker::probe_netem(&engine).await {
        Ok(support) => support,
        Err(error) => return findings.error("permissions", &error),
    };
    findings.fine("permissions", "this user may use the engine and import images".to_owned());
    match support {
        NetemSupport::Full => findings.fine("netem", "the engine's kernel has it".to_owned()),
        NetemSupport::NoDuplication => findings.fine("netem", "the engine's kernel has it; topologies with `duplicate` use the relay".to_owned()),
        NetemSupport::Missing(why) => findings.problem(
            "netem",
            &format!("the engine's kernel lacks it ({why}), so runs use the relay"),
            "`modprobe sch_netem` on the engine's host; some distributions ship it in an extra modules package",
        ),
    }
}

fn examine_limits(findings: &mut Findings) {
    let sysctl = |name: &str| {
        std::fs::read_to_string(format!("/proc/sys/{}", name.replace('.', "/")))
            .ok()?
            .trim()
            .parse::<u64>()
            .ok()
    };
    const NEIGHBOURS: &str = "net.ipv4.neigh.default.gc_thresh3";
    // With the relay a node needs two entries. With netem its peers are pinned, and pinned entries are free.
    match sysctl(NEIGHBOURS) {
        None => findings.fine(
            "neighbour table",
            "its limit cannot be read from this network namespace".to_owned(),
        ),
        Some(limit @ 512..) => findings.fine(
            "neighbour table",
            format!("{limit} entries: room for {} nodes at once, over all runs", limit / 2),
        ),
        Some(limit) => findings.problem(
            "neighbour table",
            &format!("{limit} entries: room for only {} nodes", limit / 2),
            &format!("`sysctl -w {NEIGHBOURS}=1024`"),
        ),
    }
    match sysctl("net.core.rmem_max") {
        Some(bytes @ ..1_048_576) => findings.problem(
            "socket buffers",
            &format!("{bytes} bytes: a wave of 31 nodes or more may overflow them"),
            "`sysctl -w net.core.rmem_max=4194304 net.core.wmem_max=4194304`",
        ),
        Some(bytes) => findings.fine("socket buffers", format!("{bytes} bytes")),
        None => {}
    }
}

/// Returns the worst overshoot of a short sleep.
fn examine_timer(findings: &mut Findings) -> Span {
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
        findings.fine("timer jitter", finding);
    } else {
        findings.problem("timer jitter", &finding, "stop other work on this host, or raise `d`");
    }
    worst
}

/// The longest delay in a short run of real nodes.
async fn trial(cancel: &CancellationToken) -> anyhow::Result<Span> {
    let (scenario, folder) = (Scenario::parse(TRIAL)?, tempfile::tempdir()?);
    let plan = scenario.plan(0)?;
    let dir = RunDir::create(Some(folder.path()), &plan, &scenario.topology)?;
    let (lexicon, tracing) = Default::default();
    let ran = real::run(&Venue::Process, &plan, &lexicon, &dir, tracing, cancel).await?;
    let history = ran.map(|(history, _)| history).unwrap_or_default();
    let delay = check::judge(&plan, &history).network.max_delay_ms;
    delay.map(|delay| delay.0).ok_or_else(|| {
        anyhow::anyhow!("nodes on loopback heard nothing\n  cure: allow UDP on 127.0.0.0/8")
    })
}
