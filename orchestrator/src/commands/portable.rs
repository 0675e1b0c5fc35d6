//! Stands in for `pulse-live` on systems other than Linux, and in builds without the feature `live`.

use std::process::ExitCode;

use anyhow::bail;
use pulse_explain::JudgedRun;
use pulse_history::{History, RunDir, Shaper};
use pulse_node::step::LearnedSchema;
use pulse_node::{RealTime, UserError};
use pulse_scenario::{BundledProgram, Host, Plan};
use pulse_topology::{Backend, ShaperChoice};
use pulse_trace::Tracing;
use tokio_util::sync::CancellationToken;

type StartProgress = fn(&str) -> Box<dyn Fn(f64, String) + Send + Sync>;

fn refusal() -> UserError {
    if cfg!(all(target_os = "linux", not(portable))) {
        UserError::new(
            "real nodes need the Cargo feature `live`",
            "build with `--features live`, or use --backend sim",
        )
    } else {
        UserError::new(
            "real nodes need a build for Linux",
            "use --backend sim, `hunt` and `check` here, and run the rest on Linux or in a Linux virtual machine",
        )
    }
}

#[derive(Clone)]
pub(crate) enum LiveBackend {}

impl LiveBackend {
    pub(crate) fn kind(&self) -> Backend {
        match *self {}
    }

    pub(crate) fn shaper(&self) -> Shaper {
        match *self {}
    }
}

pub(crate) enum Capture {}

impl Capture {
    pub(crate) fn save(self, _: &JudgedRun<'_>, _: &RunDir) -> anyhow::Result<Option<RealTime>> {
        match self {}
    }
}

#[derive(Default)]
pub(crate) struct LiveBackendChooser(());

impl LiveBackendChooser {
    pub(crate) async fn usual_backend(&mut self) -> (Backend, String) {
        (Backend::Sim, refusal().what)
    }

    pub(crate) async fn choose(
        &mut self,
        _: &Plan,
        _: Backend,
        _: ShaperChoice,
    ) -> anyhow::Result<(LiveBackend, String)> {
        bail!(refusal())
    }
}

pub(crate) async fn run(
    backend: &LiveBackend,
    _: &Plan,
    _: &LearnedSchema,
    _: &RunDir,
    _: Tracing,
    _: StartProgress,
    _: &CancellationToken,
) -> anyhow::Result<Option<(History, Option<Capture>)>> {
    match *backend {}
}

pub(crate) async fn doctor(
    _: StartProgress,
    _: &CancellationToken,
) -> anyhow::Result<Option<String>> {
    bail!(refusal())
}

pub(crate) async fn clean(_: &[Host]) -> anyhow::Result<String> {
    bail!(refusal())
}

pub(crate) fn run_as(bundled: BundledProgram) -> ExitCode {
    eprintln!("{}: {}", bundled.name(), refusal());
    ExitCode::from(2)
}
