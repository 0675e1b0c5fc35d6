//! The command line.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use pulse_node::Span;
use pulse_topology::{Backend, ShaperChoice, Time, Unit};
use pulse_trace::Tracing;

use super::study::StudyArgs;

const MAX_SEEDS: u64 = 10_000_000;

/// Pulsebed: a Byzantine fault-injection testbed for pulse synchronization
#[derive(Debug, Parser)]
#[command(
    name = "orchestrator",
    version,
    after_help = "\
Examples:
  orchestrator init                 write topology.yaml, with comments
  orchestrator init --core python   write a protocol of your own to start from
  orchestrator run topology.yaml    run it in Docker, and print the verdict
  orchestrator explain runs/x-001   say why a run failed
  orchestrator hunt topology.yaml   search for an attack that breaks it

Exit status:
  0  the verdict is the expected one    2  bad input or set-up
  1  it is not                          3  inconclusive"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Say more on stderr, and with -vv still more; RUST_LOG overrides this
    #[arg(long, short, global = true, action = clap::ArgAction::Count)]
    pub verbose: u8,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Run topologies and judge them
    #[command(after_help = "\
Examples:
  orchestrator run topology.yaml
  orchestrator run topology.yaml --backend sim --seeds 0..10000
  orchestrator run topology.yaml --backend sim --vary nodes=4,7,10 --vary drift=0,100ppm --seeds 0..20
  orchestrator run topologies/ --backend docker --jobs 2 --shard 1/4 --out nightly")]
    Run(RunArgs),
    /// Judge the logs of a run directory again, or logs made elsewhere
    #[command(after_help = "Examples:\n  orchestrator check runs/quickstart-001 --format json")]
    Check {
        /// A folder with topology.yaml and logs/
        run_dir: PathBuf,
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Say what led to the first violation of a run
    #[command(after_help = "Examples:\n  orchestrator explain runs/quickstart-001")]
    Explain {
        /// A folder with topology.yaml and logs/
        run_dir: PathBuf,
    },
    /// Search the simulator for the worst adversary, and shrink what fails
    #[command(after_help = "\
Examples:
  orchestrator hunt topology.yaml --time 60s --out found
  orchestrator run found/counterexample.yaml
  orchestrator hunt topology.yaml --time 20s --vary spec.skew=1d,2d,3d")]
    Hunt(HuntArgs),
    /// Write a commented topology to start from
    #[command(
        after_help = "Examples:\n  orchestrator init\n  orchestrator init partition.yaml\n  orchestrator init --core python\n  orchestrator init --core c --promise clock"
    )]
    Init {
        #[arg(default_value = "topology.yaml")]
        file: PathBuf,
        /// Also write a protocol of your own to start from, beside the topology
        #[arg(long, value_enum, value_name = "LANGUAGE", ignore_case = true)]
        core: Option<CoreLanguage>,
        /// What that protocol promises; by itself, this writes it in Python
        #[arg(long, value_enum, ignore_case = true)]
        promise: Option<StarterPromise>,
    },
    /// Print the JSON Schema of topologies, for editors
    #[command(after_help = "Examples:\n  orchestrator schema > topology.schema.json")]
    Schema,
    /// Check what this host can do, and how small a d it can hold
    Doctor,
    /// Remove what dead runs left in Docker, and unused node images
    #[command(after_help = "Examples:\n  orchestrator clean\n  orchestrator clean swarm.yaml")]
    Clean {
        /// Clean the engines under this topology's `hosts`
        topology: Option<PathBuf>,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Examples:\n  source <(orchestrator completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum CoreLanguage {
    #[value(alias = "py")]
    Python,
    #[value(alias = "js")]
    Javascript,
    C,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum StarterPromise {
    /// Nodes pulse together
    #[value(alias = "pulse")]
    Pulses,
    /// Their logical clocks stay close
    #[value(alias = "clocks")]
    Clock,
    /// They commit the same values, and keep doing so
    #[value(alias = "commit")]
    Commits,
}

#[derive(Clone, Debug, Args)]
pub(crate) struct RunArgs {
    /// Topology files, or folders of them
    #[arg(value_name = "TOPOLOGY", default_value = "topology.yaml")]
    pub topologies: Vec<PathBuf>,
    /// Where the nodes run
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub backend: Backend,
    /// What shapes the links
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub shaper: ShaperChoice,
    /// Use this seed in place of the topology's
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Run each seed from A up to but not including B (A..=B includes it), and keep only surprises
    #[arg(long, value_name = "A..B", value_parser = seeds, conflicts_with = "seed")]
    pub seeds: Option<RangeInclusive<u64>>,
    /// A new or empty folder for the results [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// How many runs go at once [default: 1 in real time, one a core in the simulator]
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub jobs: Option<u16>,
    /// Take only every n-th run, starting with the i-th
    #[arg(long, value_name = "i/n", value_parser = shard)]
    pub shard: Option<Shard>,
    /// Keep every message in trace.jsonl [default: only those around the first violation]
    #[arg(long)]
    trace: bool,
    /// Keep no messages, and replay nothing
    #[arg(long, conflicts_with = "trace")]
    no_trace: bool,
    #[command(flatten)]
    pub study: StudyArgs,
}

impl RunArgs {
    pub(crate) fn tracing(&self) -> Tracing {
        match (self.trace, self.no_trace) {
            (true, _) => Tracing::All,
            (_, true) => Tracing::Off,
            _ => Tracing::OnViolation,
        }
    }
}

#[derive(Debug, Args)]
pub(crate) struct HuntArgs {
    /// Gives the system, the protocol and the bounds; the hunt chooses the rest [default with --resume: the archive's]
    #[arg(required_unless_present = "resume")]
    pub topology: Option<PathBuf>,
    /// Go on from the hunt in this folder, or from all hunts under it; may be repeated, to merge them
    #[arg(long, value_name = "DIR")]
    pub resume: Vec<PathBuf>,
    /// How long to search
    #[arg(long, default_value = "60s", value_parser = wall_time)]
    pub time: Duration,
    /// Stop after this many runs
    #[arg(long, value_name = "N")]
    pub runs: Option<u64>,
    /// The seed of the search [default: random, and printed]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// A new or empty folder for the findings [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Try random attacks with no guidance: the baseline for benchmarks
    #[arg(long)]
    pub unguided: bool,
    #[command(flatten)]
    pub study: StudyArgs,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shard {
    /// From 0.
    pub index: u64,
    pub count: u64,
}

fn seeds(text: &str) -> Result<RangeInclusive<u64>, String> {
    let ends = text.split_once("..").and_then(|(first, end)| {
        let last = match end.strip_prefix('=') {
            Some(last) => last.trim().parse().ok()?,
            None => end.trim().parse::<u64>().ok()?.checked_sub(1)?,
        };
        Some((first.trim().parse::<u64>().ok()?, last))
    });
    match ends {
        Some((first, last)) if first <= last && last - first < MAX_SEEDS => Ok(first..=last),
        _ => Err(format!("give 1 to {MAX_SEEDS} seeds, as in 0..1000 or 1..=1000")),
    }
}

fn shard(text: &str) -> Result<Shard, String> {
    match text.split_once('/').map(|(index, count)| (index.parse::<u64>(), count.parse())) {
        Some((Ok(index), Ok(count))) if (1..=count).contains(&index) => {
            Ok(Shard { index: index - 1, count })
        }
        _ => Err("write i/n with i from 1 to n, as in 2/4".to_owned()),
    }
}

fn wall_time(text: &str) -> Result<Duration, String> {
    let time = text.parse::<Time>().map_err(|problem| problem.to_string())?;
    let span = time.span(Span::ZERO, Span::ZERO);
    let is_usable = span > Span::ZERO && !matches!(time.unit, Unit::D | Unit::Cycles);
    is_usable
        .then(|| span.to_duration())
        .ok_or_else(|| "give a positive time in ms, s or min".to_owned())
}
