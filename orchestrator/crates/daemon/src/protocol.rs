//! What the orchestrator and a supervisor tell each other.

use std::io::Write;
use std::path::PathBuf;

use pulse_adversary::CodecChoice;
use pulse_node::config::ClockChange;
use pulse_node::log::{Entry, Line};
use pulse_node::{Calendar, NodeId, RealTime, Span};
use pulse_scenario::daemon::{Daemon, Variables};
use serde::{Deserialize, Serialize};

/// The writable folder of a sandbox that holds the daemon's `dir`, and the supervisor's own files.
pub const WORK_FOLDER: &str = "/pulsebed";

/// What holds for one sandbox throughout a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Setup {
    pub id: NodeId,
    /// The Unix socket at which the relay takes the node's interface.
    pub relay: PathBuf,
    /// Outside a container: an archive of the files that the sandbox is to have.
    pub root: Option<PathBuf>,
    pub writable_folders: Vec<PathBuf>,
    /// Whether an adversary may run here at some time.
    pub may_be_faulty: bool,
    /// Whether it is there only for the second of two twins.
    pub is_second_twin: bool,
    pub is_behind_netem: bool,
    pub calendar: Calendar,
    /// How far the clock starts ahead of true time.
    pub wall_offset: Span,
    /// The daemon's command as it is started here. This and the next two hold templates.
    pub words: Vec<String>,
    pub probe_words: Option<Vec<String>>,
    pub env: Vec<(String, String)>,
    pub workdir: Option<PathBuf>,
    pub codec: Option<CodecChoice>,
    pub daemon: Daemon,
    pub variables: Variables,
}

/// Each is answered once it is carried out.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    /// With a configuration of the node contract, which says whether it is an adversary.
    Start(String),
    /// Sends SIGTERM, and does not wait for the end.
    Terminate,
    Kill,
    Pause,
    Resume,
    Clock(ClockChange),
    LoseDisk,
}

/// One line on the supervisor's stderr. All are about what the latest [`Order::Start`] began.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Notice {
    /// A line for the node's log.
    Log(String),
    /// A line that the daemon or its probe has printed.
    Output(String),
    Role(String),
    /// The entry of `events` with this index has matched for the first time.
    Matched(usize),
    /// The last notice.
    Ended(Ending),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    Status(i32),
    Signal(i32),
    /// The supervisor could not go on, which is not the daemon's fault.
    GivenUp(String),
}

#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
impl Notice {
    pub(crate) fn log(at: RealTime, entry: Entry) {
        let line = Line { entry, t_ns: at, seq: None };
        Self::Log(pulse_node::long_numbers::to_json(&line)).send();
    }

    pub(crate) fn send(&self) {
        let line = format!("{}\n", serde_json::json!(self));
        // If the orchestrator is gone, so is the helper, and the supervisor will see that.
        let _ = std::io::stderr().write_all(line.as_bytes());
    }
}
