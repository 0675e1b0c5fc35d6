//! One node as the orchestrator sees it: its configuration, its process, and its output.

mod arrivals;
mod configs;
mod process;
mod recorder;

pub(crate) use arrivals::{PulseTimes, untimely_arrivals};
pub(crate) use configs::{Configs, StartState};
pub(crate) use process::{NodeProcess, NotStopped, STOP_TIMEOUT};
pub(crate) use recorder::Recorder;
