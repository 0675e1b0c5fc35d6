//! Sandboxes without Docker. Each helper makes its own namespaces, and unpacks its program's files there.

use std::collections::HashMap;
use std::fs::File;
use std::io::BufWriter;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};

use anyhow::Context;
use nix::unistd::Pid;
use pulse_scenario::{BundledProgram, Launch, Plan, Program};
use tempfile::TempDir;

use crate::docker::{Bundle, bundle_of, write_archive};
use crate::platform::spawn;
use crate::streams::Streams;

#[derive(Default)]
pub(super) struct LocalSandboxes {
    /// It holds the archives and the relay's socket, only until all sandboxes are up.
    folder: Mutex<Option<TempDir>>,
    packed: OnceLock<HashMap<Program, (Bundle, PathBuf)>>,
}

impl LocalSandboxes {
    /// Writes an archive for each program, and returns a place for the relay's socket.
    pub(super) fn pack(&self, plan: &Plan) -> anyhow::Result<PathBuf> {
        let folder = tempfile::Builder::new().prefix("pulsebed-").tempdir()?;
        let mut packed = HashMap::new();
        for (index, program) in plan.programs().into_iter().enumerate() {
            let bundle = bundle_of(program)?.context("the process backend cannot run an image")?;
            let path = folder.path().join(format!("{index}.tar"));
            write_archive(&bundle, BufWriter::new(File::create_new(&path)?))
                .context("cannot write the daemon's files to the temporary folder")?;
            packed.insert(program.clone(), (bundle, path));
        }
        self.packed.get_or_init(|| packed);
        let socket = folder.path().join("relay");
        *self.folder.lock().unwrap_or_else(PoisonError::into_inner) = Some(folder);
        Ok(socket)
    }

    pub(super) fn bundle_of(&self, program: &Program) -> Option<&Bundle> {
        self.packed.get()?.get(program).map(|(bundle, _)| bundle)
    }

    pub(super) fn archive_of(&self, program: &Program) -> Option<PathBuf> {
        self.packed.get()?.get(program).map(|(_, path)| path.clone())
    }

    pub(super) fn start_node(&self) -> anyhow::Result<(Option<Pid>, Streams)> {
        spawn(Launch::Own(BundledProgram::Helper), "")
            .map(|(process, streams)| (Some(process), streams))
    }

    pub(super) fn remove_files(&self) {
        self.folder.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}
