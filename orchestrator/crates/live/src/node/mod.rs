//! One node as the orchestrator sees it: its configuration, its process, and its output.

mod arrivals;
mod configs;
mod process;
mod recorder;

pub use arrivals::{PulseTimes, untimely_arrivals};
pub use configs::Configs;
pub use process::{NodeProcess, NotStopped, STOP_TIMEOUT};
pub use recorder::Recorder;
