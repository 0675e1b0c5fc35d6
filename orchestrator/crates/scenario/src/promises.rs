//! What must hold in a run, beside the bounds on pulses.

use std::time::Duration;

use pulse_node::{Ppm, Span};
use pulse_topology::{Checked, CheckerKeys, ClockPromiseKeys, Problem, SpecKeys, Within, require};

use super::Program;
use super::daemon::DaemonEvents;
use super::programs::ProgramKeys;
use super::resolver::Resolver;

const USUAL_CHECKER_TIMEOUT: Span = Span::from_millis(30_000);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Promises {
    /// Whether the nodes must pulse.
    pub pulses: bool,
    pub local_skew: Option<Span>,
    pub clock: Option<ClockPromise>,
    /// Whether `spec` has `commits`. A whole node's commits count only then.
    pub names_commits: bool,
    /// Whether nodes must commit the same value for each key.
    pub commits_agree: bool,
    pub commits_every: Option<Span>,
    /// `None` if `spec` does not say, so that they count for cores only.
    pub assertions: Option<bool>,
    pub checker: Option<Checker>,
}

/// The bounds on logical clocks. At least one is given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ClockPromise {
    pub precision: Option<Span>,
    pub local: Option<Span>,
    pub accuracy: Option<Span>,
    pub rate: Option<Ppm>,
    pub monotonic: bool,
    /// Whether a clock that claims to be valid is judged during faults too.
    pub always: bool,
}

/// The user's own program that judges a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checker {
    pub program: Program,
    pub timeout: Duration,
}

impl Promises {
    pub(crate) fn resolve(resolver: &Resolver, keys: &SpecKeys) -> Checked<Self> {
        let commits = keys.commits.clone().unwrap_or_default();
        let commits_every = resolver.span(commits.every, "every").within("commits")?;
        require!(commits_every != Some(Span::ZERO), "commits" => "no node can commit every 0 ms", "give a time, as in `every: 2 cycles`");
        let clock = keys.clock.as_ref().map(|keys| clock(resolver, keys).within("clock"));
        let checker = keys.checker.as_ref().map(|keys| checker(resolver, keys).within("checker"));
        // What a daemon's `events` give is meant to be judged, as is what a core answers.
        let events = resolver.daemons.unwrap_or_default();
        let mut promises = Self {
            pulses: true,
            local_skew: resolver.span(keys.local_skew, "local_skew")?,
            clock: clock.transpose()?,
            names_commits: keys.commits.is_some() || events.commits,
            commits_agree: commits.agree.unwrap_or(true),
            commits_every,
            assertions: keys.assertions.or(events.assertions.then_some(true)),
            checker: checker.transpose()?,
        };
        let bounds_pulses =
            keys.skew.or(keys.cycle_min).or(keys.cycle_max).or(keys.local_skew).is_some()
                || keys.agree_on.is_some();
        let fed_by_programs = promises.fed_by_programs();
        promises.pulses =
            bounds_pulses || (fed_by_programs.is_none() && promises.checker.is_none());
        if resolver.daemons.is_some() {
            promises.pulses = bounds_pulses || (promises.pulses && events.pulses);
            promises.require_events(events)?;
        }
        let programs = (resolver.cores | resolver.whole_nodes) & resolver.correct();
        match fed_by_programs {
            Some(key) if programs != resolver.correct() => {
                let what =
                    format!("no event feeds `{key}`: a built-in protocol reports only pulses");
                Err(Problem::new(
                    what,
                    "remove it, or give every correct node a `core` or a `command`",
                ))
                .within(key)
            }
            _ => Ok(promises),
        }
    }

    /// Refuses a promise that no entry of a daemon's `events` feeds.
    fn require_events(&self, events: DaemonEvents) -> Checked<()> {
        for (is_unfed, key, event) in [
            (self.pulses && !events.pulses, "skew", "pulse"),
            (self.demands_commits() && !events.commits, "commits", "commit"),
            (self.assertions == Some(true) && !events.assertions, "assertions", "always"),
        ] {
            if is_unfed {
                let what = format!(
                    "no entry of the daemon's `events` gives the `{event}` that this needs"
                );
                let cure = "add one that matches the line which the daemon prints then; see docs/daemons.md";
                return Err(Problem::new(what, cure)).within(key);
            }
        }
        Ok(())
    }

    /// The key of the first promise that needs events which only a user's program gives.
    fn fed_by_programs(&self) -> Option<&'static str> {
        let given = [
            (self.clock.is_some(), "clock"),
            (self.demands_commits(), "commits"),
            (self.assertions == Some(true), "assertions"),
        ];
        given.into_iter().find_map(|(is_given, key)| is_given.then_some(key))
    }

    /// Whether `spec` promises something of commits.
    pub fn demands_commits(&self) -> bool {
        self.names_commits && (self.commits_agree || self.commits_every.is_some())
    }

    /// Whether `spec` names the promise that lines with this `event` feed.
    pub fn name_event(&self, event: &str) -> bool {
        match event {
            "logical_clock" => self.clock.is_some(),
            "commit" => self.names_commits,
            "always" | "sometimes" => self.assertions == Some(true),
            _ => false,
        }
    }

    /// Whether `spec` names a promise that may hold at all times.
    pub(crate) fn include_safety(&self) -> bool {
        (self.names_commits && self.commits_agree)
            || self.assertions == Some(true)
            || self.clock.is_some_and(|clock| clock.always || clock.monotonic)
            || self.checker.is_some()
    }

    /// Whether some promise holds only after a deadline, so that a run must outlast its faults.
    pub fn have_deadlines(&self) -> bool {
        self.pulses || self.clock.is_some() || self.commits_every.is_some()
    }
}

impl ClockPromise {
    /// The tightest bound on where a clock may stand.
    pub fn tightest(&self) -> Option<Span> {
        [self.precision, self.local, self.accuracy].into_iter().flatten().min()
    }
}

fn clock(resolver: &Resolver, keys: &ClockPromiseKeys) -> Checked<ClockPromise> {
    let promise = ClockPromise {
        precision: resolver.span(keys.precision, "precision")?,
        local: resolver.span(keys.local, "local")?,
        accuracy: resolver.span(keys.accuracy, "accuracy")?,
        rate: keys.rate.map(|rate| rate.0),
        monotonic: keys.monotonic.unwrap_or(false),
        always: keys.always.unwrap_or(false),
    };
    require!(promise.rate.is_none_or(|rate| rate >= Ppm::ZERO), "rate" => "`rate` is negative", "give the most by which a clock may run fast or slow, as in `1%`");
    require!(
        promise.tightest().is_some() || promise.rate.is_some() || promise.monotonic,
        "`clock` promises nothing",
        "give precision, local, accuracy, rate or `monotonic: true`"
    );
    // A core's wall clock is set for a planned start, which a run with whole nodes cannot keep.
    let runs = |nodes| !(resolver.correct() & nodes).is_empty();
    require!(
        !(runs(resolver.cores) && runs(resolver.whole_nodes)),
        "the clocks of cores and of whole nodes cannot be compared in one run",
        "give all correct nodes a `core`, or all a `command`"
    );
    Ok(promise)
}

fn checker(resolver: &Resolver, keys: &CheckerKeys) -> Checked<Checker> {
    let missing = || {
        Problem::new("the checker has no program", "name it, as in `checker: [python3, check.py]`")
    };
    let CheckerKeys { command, workdir, env, timeout } = keys;
    command.as_ref().ok_or_else(missing)?;
    let words = ("command", command);
    let program = ProgramKeys { words, image: &None, files: &None, workdir, build: &None, env };
    let timeout = resolver.span(*timeout, "timeout")?.unwrap_or(USUAL_CHECKER_TIMEOUT);
    require!(timeout > Span::ZERO, "timeout" => "no checker answers in no time", "give a time, as in `timeout: 30s`");
    Ok(Checker { program: program.resolve()?.ok_or_else(missing)?, timeout: timeout.to_duration() })
}
