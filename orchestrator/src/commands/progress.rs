//! Progress on stderr: bars on a terminal, and a plain line every few seconds anywhere else.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};
use pulse_text::printable;

const PLAIN_LINE_EVERY: Duration = Duration::from_secs(5);

static BARS: LazyLock<MultiProgress> = LazyLock::new(|| {
    let is_watched = io::stderr().is_terminal() && std::env::var_os("CI").is_none();
    MultiProgress::with_draw_target(if is_watched {
        ProgressDrawTarget::stderr()
    } else {
        ProgressDrawTarget::hidden()
    })
});

/// Writes whole lines to stderr, above the bars.
pub(crate) fn write_above_bars(lines: &str) {
    // A run must go on to clean up even if nobody is left to read, so a failure is ignored.
    let _ = BARS.suspend(|| io::stderr().write_all(lines.as_bytes()));
}

/// A meter in the form that runs in real time take: a callback, which ends it when dropped.
pub(crate) fn start(name: &str) -> Box<dyn Fn(f64, String) + Send + Sync> {
    let meter = ProgressMeter::new(name);
    Box::new(move |share, message| meter.show(share, message))
}

/// The progress of one long job.
pub(crate) struct ProgressMeter {
    bar: ProgressBar,
    began: Instant,
    plain_lines: AtomicU64,
    /// The lines under the bar.
    details: Mutex<Vec<ProgressBar>>,
}

impl ProgressMeter {
    pub(crate) fn new(name: &str) -> Self {
        let style = ProgressStyle::with_template("{prefix} [{bar:24}] {percent:>3}% {wide_msg}")
            .expect("the template is valid");
        let bar = BARS
            .add(ProgressBar::new(1000))
            .with_style(style.progress_chars("=> "))
            .with_prefix(printable(name));
        Self {
            bar,
            began: Instant::now(),
            plain_lines: AtomicU64::new(0),
            details: Mutex::default(),
        }
    }

    /// `share` runs from 0 to 1.
    pub(crate) fn show(&self, share: f64, message: String) {
        let due = self.began.elapsed().as_secs() / PLAIN_LINE_EVERY.as_secs();
        if !BARS.is_hidden() {
            self.bar.set_position((share * 1000.0) as u64);
            self.bar.set_message(message);
        } else if self.plain_lines.fetch_max(due, Relaxed) < due {
            tracing::info!("{}: {:.0}%, {message}", self.bar.prefix(), share.min(1.0) * 100.0);
        }
    }

    /// The same, with more lines under the bar. A plain line has no room for the `plots`.
    pub(crate) fn show_in_detail(
        &self,
        share: f64,
        message: &str,
        plots: &[String],
        lists: &[String],
    ) {
        if BARS.is_hidden() {
            return self.show(
                share,
                lists.iter().fold(message.to_owned(), |line, list| line + "; " + list),
            );
        }
        self.show(share, message.to_owned());
        let mut details = self.details.lock().unwrap_or_else(PoisonError::into_inner);
        while details.len() < plots.len() + lists.len() {
            let style =
                ProgressStyle::with_template("  {wide_msg}").expect("the template is valid");
            details.push(BARS.add(ProgressBar::new(0)).with_style(style));
        }
        let lines = plots.iter().chain(lists).cloned().chain(std::iter::repeat(String::new()));
        details.iter().zip(lines).for_each(|(bar, line)| bar.set_message(line));
    }
}

impl Drop for ProgressMeter {
    fn drop(&mut self) {
        let details = self.details.get_mut().unwrap_or_else(PoisonError::into_inner);
        for bar in details.iter().chain([&self.bar]) {
            bar.finish_and_clear();
            BARS.remove(bar);
        }
    }
}
