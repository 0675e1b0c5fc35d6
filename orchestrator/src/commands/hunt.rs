//! `orchestrator hunt`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Context;
use pulse_history::claim_folder;
use pulse_report::{HuntOutcome, save_hunt_page};
use pulse_scenario::{Draft, Plan, Scenario};
use pulse_search::{Archive, Findings, HuntOptions, PreparedHunt, Progress};
use pulse_sim::Simulator;
use pulse_text::shell_word;
use tokio_util::sync::CancellationToken;

use super::args::{Format, HuntArgs};
use super::progress::ProgressMeter;
use super::study::{self, Combination};
use super::{Status, fresh_seed, hunt_study, print, warn_if_unsaved};

pub(super) const COUNTEREXAMPLE_FILE: &str = "counterexample.yaml";

pub(crate) fn hunt(args: &HuntArgs, cancel: &CancellationToken) -> anyhow::Result<Status> {
    for key in ["seed", "backend"] {
        args.study.refuse_to_vary(key, "a hunt")?;
    }
    let combinations = args.study.combinations()?;
    let seed = args.seed.map_or_else(fresh_seed, Ok)?;
    let mut archives = Vec::new();
    for folder in &args.resume {
        archives.extend(Archive::read_all(folder)?);
    }
    let draft = match &args.topology {
        Some(path) => Scenario::draft(path)?,
        None => Draft::new(archives[0].topology().to_owned(), archives[0].path()),
    };
    let mut hunts = Vec::new();
    for (scenario, combination) in
        study::with_each(&draft, &combinations)?.into_iter().zip(combinations)
    {
        hunts.push(Hunt { plan: scenario.plan(seed)?, scenario, combination });
    }
    if args.study.varies() {
        return hunt_study::run(args, &hunts, &archives, cancel);
    }
    let (findings, folder) = hunts[0].search(args, &archives, args.out.as_deref(), cancel)?;
    let _hunt = hunts[0].span().entered();
    // Printed first: if the disk is full, the terminal still has the counterexample.
    print(&if args.format == Format::Json { findings.to_json() } else { findings.to_text() })?;
    let outcome = outcome(&findings, cancel);
    save(&findings, outcome, &folder);
    if findings.counterexample().is_some() {
        tracing::info!("replay it with: {}", replay_command(&folder));
    } else {
        tracing::info!("the results are in {}", shell_word(&folder));
    }
    Ok(outcome.into())
}

pub(super) fn save(findings: &Findings, outcome: HuntOutcome, folder: &Path) {
    warn_if_unsaved(findings.save(folder).and(save_hunt_page(
        folder,
        &findings.to_json(),
        outcome,
    )));
}

pub(super) fn outcome(findings: &Findings, cancel: &CancellationToken) -> HuntOutcome {
    if findings.counterexample().is_some() {
        HuntOutcome::Counterexample
    } else if cancel.is_cancelled() || !findings.spares_the_protocol() {
        HuntOutcome::Inconclusive
    } else {
        HuntOutcome::NothingFound
    }
}

/// A counterexample holds every change of the command line, so its command needs none.
pub(super) fn replay_command(folder: &Path) -> String {
    format!("orchestrator run {}", shell_word(&folder.join(COUNTEREXAMPLE_FILE)))
}

/// A topology that is ready to be searched.
pub(super) struct Hunt {
    pub scenario: Scenario,
    pub combination: Combination,
    /// The plan for the seed of the search.
    pub plan: Plan,
}

impl Hunt {
    pub(super) fn title(&self) -> String {
        self.combination.title(&self.plan.name)
    }

    fn source(&self) -> String {
        self.combination.source(&self.scenario.path)
    }

    fn span(&self) -> tracing::Span {
        tracing::debug_span!("hunt", name = %self.title(), seed = self.plan.seed)
    }

    /// Refuses what the simulator cannot run, without starting a program.
    pub(super) fn check(&self) -> anyhow::Result<()> {
        Simulator::admits(&self.plan.learning_run()).with_context(|| self.source())
    }

    /// Searches, and returns the findings with the folder that it has claimed for them.
    pub(super) fn search(
        &self,
        args: &HuntArgs,
        archives: &[Archive],
        out: Option<&Path>,
        cancel: &CancellationToken,
    ) -> anyhow::Result<(Findings, PathBuf)> {
        let Self { scenario, plan, .. } = self;
        let seed = plan.seed;
        let span = self.span();
        let _hunt = span.enter();
        let is_cancelled = || cancel.is_cancelled();
        let began = Instant::now();
        let prepared = PreparedHunt::new(scenario, plan, args.time, &is_cancelled)
            .with_context(|| self.source())?;
        let folder = claim_folder(out, &format!("hunt-{}", plan.name), Findings::JSON_FILE)?;
        tracing::info!("hunting with seed {seed}, for up to {:?}", args.time);
        super::warn_of_idle_keys(scenario, plan);
        if !plan.faults.is_empty() || plan.links_are_chosen || plan.adversaries.len() > plan.f {
            tracing::info!(
                "the hunt stays inside the model and chooses its own delays, so it leaves out `network`, `faults` and adversaries past f"
            );
        }
        let meter = ProgressMeter::new(&self.title());
        let max_runs = args.runs.unwrap_or(u64::MAX);
        let on_progress = |&Progress { runs, ref headline, ref plots, ref lists }: &Progress| {
            let share = (began.elapsed().as_secs_f64() / args.time.as_secs_f64())
                .max(runs as f64 / max_runs as f64);
            tracing::trace!(runs, "{headline}");
            meter.show_in_detail(share, headline, plots, lists);
        };
        let options = HuntOptions {
            time: prepared.as_ref().map_or(Duration::ZERO, |prepared| prepared.time_left),
            max_runs,
            seed,
            guided: !args.unguided,
            folder: Some(&folder),
            archives,
            is_cancelled: &is_cancelled,
            on_progress: &on_progress,
        };
        tracing::debug!(guided = options.guided, max_runs = args.runs, folder = %shell_word(&folder), "searching");
        let findings = match &prepared {
            Some(prepared) => prepared.hunt(&options),
            None => Ok(Findings::of_no_search(plan, began.elapsed())),
        };
        let findings = findings.inspect_err(|_| {
            let _ = std::fs::remove_file(folder.join(Findings::JSON_FILE))
                .and_then(|()| std::fs::remove_dir(&folder));
        })?;
        drop(meter);
        tracing::debug!(took = ?began.elapsed(), has_counterexample = findings.counterexample().is_some(), "the search ended");
        Ok((findings, folder))
    }
}
