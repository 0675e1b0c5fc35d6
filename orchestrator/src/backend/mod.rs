//! Backends turn a plan into a history. Nothing after them knows which one ran.

mod choose;
pub mod docker;
mod helper;
mod process;
mod procfs;
mod real;
pub mod sim;

use std::process::ExitCode;

use pulse_node::protocol::BuiltIn;
use tokio_util::sync::CancellationToken;

pub use choose::{Chooser, ShaperChoice};
pub use helper::NetemSupport;

use crate::history::{History, RunDir, Shaper, flags};
use crate::plan::Plan;
use crate::topology::Backend;

/// Where a plan will run.
#[derive(Clone)]
pub enum Site {
    Sim,
    Process,
    Docker { engines: Vec<docker::Engine>, shaper: Shaper },
}

impl Site {
    pub fn backend(&self) -> Backend {
        match self {
            Self::Sim => Backend::Sim,
            Self::Process => Backend::Process,
            Self::Docker { .. } => Backend::Docker,
        }
    }

    fn shaper(&self) -> Shaper {
        match self {
            Self::Sim => Shaper::Model,
            Self::Process => Shaper::Relay,
            Self::Docker { shaper, .. } => *shaper,
        }
    }

    /// The flags that choose this site again.
    pub fn flags(&self) -> String {
        flags(self.backend(), self.shaper())
    }

    /// Runs `plan`, and writes its logs to `dir`. `None` if it was interrupted with nothing to judge.
    pub async fn run(
        &self,
        plan: &Plan,
        dir: &RunDir,
        cancel: &CancellationToken,
    ) -> anyhow::Result<Option<History>> {
        if !matches!(self, Self::Sim) {
            return real::run(self, plan, dir, cancel).await;
        }
        let (plan, dir) = (plan.clone(), dir.clone());
        let simulation = tokio::task::spawn_blocking(move || {
            let mut writer = sim::LogWriter::new(&dir, plan.n);
            let history = sim::simulate(&plan, &BuiltIn::new, &mut writer)?;
            writer.finish().map(|()| history)
        });
        cancel.run_until_cancelled(simulation).await.transpose()?.transpose()
    }
}

/// The other programs that this binary is when started under their names, so that it works as
/// the only file installed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persona {
    Node,
    Adversary,
    Helper,
}

impl Persona {
    const ALL: [Self; 3] = [Self::Node, Self::Adversary, Self::Helper];
    /// This binary, even if a build has since replaced its file.
    const BINARY: &str = "/proc/self/exe";

    fn name(self) -> &'static str {
        match self {
            Self::Node => "pulse-node",
            Self::Adversary => "pulse-adversary",
            Self::Helper => "pulse-helper",
        }
    }

    pub fn of_this_process() -> Option<Self> {
        let called = std::path::PathBuf::from(std::env::args_os().next()?);
        Self::ALL
            .into_iter()
            .find(|persona| called.file_name().is_some_and(|name| name == persona.name()))
    }

    pub fn main(self) -> ExitCode {
        // Or `top` would list every node as `exe`.
        let _ = std::ffi::CString::new(self.name()).map(|name| nix::sys::prctl::set_name(&name));
        match self {
            Self::Node => pulse_node::runtime::node_main(),
            Self::Adversary => pulse_adversary::adversary_main(),
            Self::Helper => helper::main(),
        }
    }
}
