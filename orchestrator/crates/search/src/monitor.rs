//! Watches a search from the thread that started it: samples it, shows it, and stores its archive.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pulse_text::printable;

use crate::archive::ArchiveWriter;
use crate::coverage::ItemKind;
use crate::options::{HuntOptions, Progress};
use crate::space::SearchSpace;
use crate::tactics::SharedProgress;
use crate::timeline::Timeline;

const SHOW_EVERY: Duration = Duration::from_millis(200);
/// The archive is stored at once, and then less and less often, down to this.
const LEAST_WAIT_TO_STORE: Duration = Duration::from_secs(1);
const MOST_WAIT_TO_STORE: Duration = Duration::from_secs(10);
const MAX_SPARKLINES: usize = 6;

pub(crate) struct Monitor<'a> {
    space: &'a SearchSpace,
    options: &'a HuntOptions<'a>,
    writer: Option<&'a ArchiveWriter<'a>>,
    began: Instant,
    shows_at: Duration,
    stores_at: Duration,
    pub timeline: Timeline,
}

impl<'a> Monitor<'a> {
    pub(crate) fn new(
        space: &'a SearchSpace,
        options: &'a HuntOptions<'a>,
        writer: Option<&'a ArchiveWriter<'a>>,
    ) -> Self {
        let began = Instant::now();
        Self {
            space,
            options,
            writer,
            began,
            shows_at: Duration::ZERO,
            stores_at: Duration::ZERO,
            timeline: Timeline::default(),
        }
    }

    /// Is called often while the search runs, and once when it is over.
    pub(crate) fn look_at(&mut self, progress: &SharedProgress) {
        let elapsed = self.began.elapsed();
        let runs = progress.runs.load(Relaxed);
        let states = progress.distinct_states().count();
        let closest: Vec<_> =
            progress.records().approaches().map(|(_, approach)| approach).collect();
        self.timeline.sample(elapsed, runs, states, &closest);
        if elapsed >= self.shows_at {
            self.shows_at = elapsed + SHOW_EVERY;
            (self.options.on_progress)(&self.view(runs, progress));
        }
        if let Some(writer) = self.writer.filter(|_| elapsed >= self.stores_at) {
            self.stores_at = elapsed + (elapsed / 4).clamp(LEAST_WAIT_TO_STORE, MOST_WAIT_TO_STORE);
            writer.write(progress, elapsed, None);
            progress.ask_for_explorations();
        }
    }

    fn view(&self, runs: u64, progress: &SharedProgress) -> Progress {
        let (tried, not_tried) = progress.coverage().items(self.space);
        let reached = tried
            .iter()
            .filter(|item| item.kind == ItemKind::Sometimes)
            .map(|item| printable(&item.what));
        // What the topology rules out will not change while the hunt runs.
        let open = not_tried
            .iter()
            .filter(|item| item.needs_only_time())
            .map(|item| printable(&item.what));
        let listed = |title: &str, names: Vec<String>| {
            (!names.is_empty()).then(|| format!("{title}: {}", names.join(", ")))
        };
        let lists = [
            listed("sometimes reached", reached.collect()),
            listed("not tried yet", open.collect()),
        ];
        Progress {
            runs,
            headline: self.timeline.headline(),
            plots: self.timeline.sparklines().take(MAX_SPARKLINES).collect(),
            lists: lists.into_iter().flatten().collect(),
        }
    }
}
