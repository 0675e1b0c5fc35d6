//! Runs a protocol or an adversary on UDP, under the node contract. Start reading at `driver.rs`.

mod alarm;
mod control;
mod driver;
mod link_watch;
mod snapshots;
mod transport;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use anyhow::Context;
pub use driver::HostedNode;

use crate::codec::Codec;
use crate::config::{self, Config};
use crate::log::{Entry, Line};
use crate::{Failure, RealTime};

/// Runs a protocol or adversary that was built for the timer's first reading, until it is asked to stop.
pub fn serve<C: Codec>(
    config: Config,
    codec: C,
    hosted: HostedNode<C::Message>,
) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(driver::run(config, codec, hosted))
}

/// Prints a line that has no `seq`.
pub fn print_line(entry: Entry) {
    let line = Line { entry, t_ns: RealTime::now(), seq: None };
    let text = serde_json::to_string(&line).expect("a line is plain data");
    // Whoever has closed the pipe has stopped listening.
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// Reads the command line, and calls `run` with the configuration and the words after `--`.
pub fn main(program: &str, run: fn(Config, &[OsString]) -> anyhow::Result<()>) -> ExitCode {
    let usage = format!(
        "Usage: {program} [CONFIG.json] [-- CORE...]\n\nRuns one node under Pulsebed's node contract until SIGTERM or Ctrl-C.\n\
         With no file, the configuration is the JSON in {}.",
        config::VARIABLE
    );
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let mut parts = arguments.splitn(2, |word| word == "--");
    let own = parts.next().unwrap_or_default();
    let core_command = parts.next().unwrap_or_default();
    let config = match own {
        [flag] if flag == "--help" || flag == "-h" => {
            println!("{usage}");
            return ExitCode::SUCCESS;
        }
        [flag] if flag == "--version" || flag == "-V" => {
            println!("{program} {}", env!("CARGO_PKG_VERSION"));
            return ExitCode::SUCCESS;
        }
        [] => std::env::var(config::VARIABLE)
            .map_err(|_| anyhow::anyhow!("not set\n\n{usage}"))
            .and_then(|json| Config::parse(&json))
            .context(config::VARIABLE),
        [path] => std::fs::read_to_string(path)
            .map_err(anyhow::Error::from)
            .and_then(|json| Config::parse(&json))
            .with_context(|| path.display().to_string()),
        _ => Err(anyhow::anyhow!("too many arguments\n\n{usage}")),
    };
    let Err(error) = config.and_then(|config| run(config, core_command)) else {
        return ExitCode::SUCCESS;
    };
    eprintln!("{program}: {error:#}");
    if let Ok(failure) = error.downcast::<Failure>() {
        print_line(Entry::Failed(Box::new(failure)));
    }
    ExitCode::from(2)
}
