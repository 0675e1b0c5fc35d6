//! Progress and diagnostics on stderr: bars on a terminal, plain lines anywhere else.

use std::io::{self, IsTerminal, Write};
use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};
use log::{LevelFilter, Log, Metadata, Record};

use crate::printable;

const PLAIN_LINE_EVERY: Duration = Duration::from_secs(5);

static BARS: LazyLock<MultiProgress> = LazyLock::new(|| {
    let is_watched = io::stderr().is_terminal() && std::env::var_os("CI").is_none();
    MultiProgress::with_draw_target(if is_watched {
        ProgressDrawTarget::stderr()
    } else {
        ProgressDrawTarget::hidden()
    })
});

/// Writes Pulsebed's own messages as bare lines, above the bars.
struct Stderr;

impl Log for Stderr {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        ["pulse_", "orchestrator"].iter().any(|prefix| metadata.target().starts_with(prefix))
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            // An engine's or a program's words may be in it.
            let text = record.args().to_string();
            let lines: String = text.lines().map(|line| printable(line) + "\n").collect();
            // With nobody left to read, a run must still go on to clean up.
            let _ = BARS.suspend(|| io::stderr().write_all(lines.as_bytes()));
        }
    }

    fn flush(&self) {}
}

/// Sends what is logged to stderr.
pub fn init(verbose: bool) {
    log::set_max_level(if verbose { LevelFilter::Debug } else { LevelFilter::Info });
    let _ = log::set_logger(&Stderr);
}

/// The progress of one long job.
pub struct Meter {
    bar: ProgressBar,
    began: Instant,
    plain_lines: AtomicU64,
}

impl Meter {
    pub fn new(name: &str) -> Self {
        let style = ProgressStyle::with_template("{prefix} [{bar:24}] {percent:>3}% {wide_msg}")
            .expect("the template is valid");
        let bar = BARS
            .add(ProgressBar::new(1000))
            .with_style(style.progress_chars("=> "))
            .with_prefix(printable(name));
        Self { bar, began: Instant::now(), plain_lines: AtomicU64::new(0) }
    }

    /// `share` runs from 0 to 1.
    pub fn show(&self, share: f64, message: String) {
        let due = self.began.elapsed().as_secs() / PLAIN_LINE_EVERY.as_secs();
        if !BARS.is_hidden() {
            self.bar.set_position((share * 1000.0) as u64);
            self.bar.set_message(message);
        } else if self.plain_lines.fetch_max(due, Relaxed) < due {
            log::info!("{}: {:.0}%, {message}", self.bar.prefix(), share.min(1.0) * 100.0);
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        BARS.remove(&self.bar);
    }
}
