//! Sends the events of `tracing` to stderr.
//!
//! Events at `info` and above are the commands' ordinary messages, and appear as bare lines. With
//! `-v` or `RUST_LOG`, each line also has its time, level, spans and module. The spans are `run` or
//! `hunt`, `node` and `container`.

use std::io;

use pulse_node::UserError;
use pulse_text::printable;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{FilterExt, ParseError, filter_fn};
use tracing_subscriber::fmt::time::uptime;
use tracing_subscriber::fmt::{self, format};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, registry};

use super::progress::write_above_bars;

/// The name of each of Pulsebed's crates starts with one of these.
const OUR_CRATES: [&str; 2] = ["pulse", "orchestrator"];
/// What precedes a container's environment in the requests and answers that bollard logs.
const BEFORE_ENVIRONMENT: [&str; 3] = [r#""Env":"#, r#"\"Env\":"#, "PULSE_CONFIG="];

/// `verbosity` is how often `-v` was given. `RUST_LOG` overrides it.
pub(crate) fn init(verbosity: u8) {
    let variable = std::env::var_os("RUST_LOG").unwrap_or_default();
    let variable = variable.to_string_lossy();
    let parsed = (!variable.trim().is_empty()).then(|| filter_from_variable(&variable));
    match (parsed.transpose(), verbosity) {
        (Ok(Some(filter)), _) => install_detailed(filter),
        (unusable, verbosity) => {
            match verbosity {
                0 => install_bare(),
                1 => install_detailed(EnvFilter::new(ours_at(LevelFilter::DEBUG))),
                _ => install_detailed(EnvFilter::new(ours_at(LevelFilter::TRACE))),
            }
            if let Err(error) = unusable {
                let what = format!("RUST_LOG is ignored: {}", printable(&error.to_string()));
                let cure = "write a level, or CRATE=LEVEL, as in RUST_LOG=pulse_live=trace";
                tracing::warn!("warning: {}", UserError::new(what, cure));
            }
        }
    }
}

/// Says why a command or one of its runs failed. This is a result, so no filter may hide it.
pub(crate) fn print_error(message: &str) {
    write_above_bars(&printable_lines(format!("error: {message}").lines()));
}

fn ours_at(level: LevelFilter) -> String {
    OUR_CRATES.map(|prefix| format!("{prefix}={level}")).join(",")
}

/// The ordinary messages stay unless `directives` give a level for them. The variable may well be
/// set for a node of the user's, which inherits it.
fn filter_from_variable(directives: &str) -> Result<EnvFilter, ParseError> {
    let is_level =
        |directive: &str| !directive.is_empty() && directive.parse::<LevelFilter>().is_ok();
    let parser = EnvFilter::builder().with_regex(false);
    if directives.split(',').any(is_level) {
        parser.parse(directives)
    } else {
        parser.parse(format!("{},{directives}", ours_at(LevelFilter::INFO)))
    }
}

fn install_bare() {
    let layer = fmt::layer()
        .event_format(format().without_time().with_level(false).with_target(false))
        .fmt_fields(format::debug_fn(|line, _, value| write!(line, "{value:?}")))
        .with_writer(|| EventWriter { hides_environment: false });
    // Spans are at `debug`, so this filter leaves them out.
    let _ = registry().with(layer).with(EnvFilter::new(ours_at(LevelFilter::INFO))).try_init();
}

fn install_detailed(filter: EnvFilter) {
    // An event of any crate is easier to place with our spans, so they pass every filter.
    let our_spans = filter_fn(|metadata| {
        metadata.is_span() && OUR_CRATES.iter().any(|prefix| metadata.target().starts_with(prefix))
    });
    let layer = fmt::layer()
        .with_timer(uptime())
        .with_writer(|| EventWriter { hides_environment: true })
        .with_filter(filter.or(our_spans.with_max_level_hint(LevelFilter::DEBUG)));
    let _ = registry().with(layer).try_init();
}

/// Takes one formatted event in each call to `write`.
struct EventWriter {
    hides_environment: bool,
}

impl io::Write for EventWriter {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        let lines = text.strip_suffix('\n').unwrap_or(&text).lines();
        write_above_bars(&match self.hides_environment {
            true => printable_lines(lines.map(without_environment)),
            false => printable_lines(lines),
        });
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// An event may quote an engine or a user's program, whose words must not act on the terminal.
fn printable_lines(lines: impl Iterator<Item = impl AsRef<str>>) -> String {
    lines.map(|line| printable(line.as_ref()) + "\n").collect()
}

/// A container's environment holds its node's keys and control token, and the user's variables.
fn without_environment(line: &str) -> String {
    let ends = BEFORE_ENVIRONMENT.iter().filter_map(|mark| Some(line.find(mark)? + mark.len()));
    ends.min().map_or_else(|| line.to_owned(), |end| format!("{} [withheld]", &line[..end]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_containers_environment_is_withheld_and_other_lines_are_whole() {
        let body = r#"{"Image":"x","Env":["MINE=secret","PULSE_CONFIG={\"token\":\"secret\"}"]}"#;
        for line in [body.to_owned(), format!("request: {body:?}")] {
            let shown = without_environment(&line);
            assert!(shown.contains("Image") && !shown.contains("secret"), "{shown}");
        }
        assert_eq!(without_environment(r#"{"Image":"secret"}"#), r#"{"Image":"secret"}"#);
    }
}
