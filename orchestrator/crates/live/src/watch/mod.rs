//! Watches the host during a run, so that a verdict does not blame a protocol for a busy machine.

mod cpu;
mod stalls;
mod ticker;

pub(crate) use cpu::CpuWatch;
pub(crate) use stalls::{Lateness, Sensitivity, StallWatch};
