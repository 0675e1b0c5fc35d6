//! Runs a machine on UDP under the node contract.

mod alarm;
pub mod control;
mod driver;
mod link_watch;
mod transport;

use std::process::ExitCode;

use anyhow::Context;

use crate::config::{self, Config};
use crate::protocol::{BuiltIn, Message};
use crate::{LocalTime, Machine, Protocol};

/// What the runtime drives.
pub enum Resident {
    /// A protocol, whose memory can be shown and corrupted.
    Correct(Box<dyn Protocol<Message = Message>>),
    /// An adversary.
    Faulty(Box<dyn Machine<Message = Message>>),
}

/// The whole of `pulse-node`.
pub fn node_main() -> ExitCode {
    main("pulse-node", |config, now| {
        Ok(Resident::Correct(Box::new(BuiltIn::new(config.protocol, config.params(), now))))
    })
}

/// Reads the configuration, builds the resident for the timer's first reading, and runs it.
pub fn main(program: &str, build: fn(&Config, LocalTime) -> anyhow::Result<Resident>) -> ExitCode {
    let usage = format!(
        "Usage: {program} [CONFIG.json]\n\nRuns one node under Pulsebed's node contract until SIGTERM or Ctrl-C.\n\
         With no file, the configuration is the JSON in {}.",
        config::VARIABLE
    );
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let config = match arguments.as_slice() {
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
    let outcome = config.and_then(|config| {
        let resident = build(&config, LocalTime(0) + config.clock.offset_ns)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(driver::run(config, resident))
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{program}: {error:#}");
            ExitCode::from(2)
        }
    }
}
