//! The scenario as the user wrote it: read from YAML, and written back.

mod keys;
mod problem;
mod reader;
mod registered;
mod schema;
mod tree;
mod units;
mod writer;

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use serde::Deserialize;

pub use keys::*;
pub(crate) use problem::require;
pub use problem::{Checked, Problem, Step as PathStep, Within};
pub use registered::{AdversaryName, MutantName, ProtocolName, Strategy};
pub use schema::json_schema;
pub use tree::canonical;
pub use units::{Fraction, NodeTerm, Nodes, Time, Unit, listed};

use crate::text::{decode, printable};
use tree::Tree;

/// The version of the topology format.
pub const FORMAT: u64 = 1;
pub const MAX_FILE_BYTES: u64 = 1 << 20;

/// A topology, with the text that it came from.
#[derive(Clone, Debug)]
pub struct Scenario {
    #[doc(hidden)]
    pub topology: Topology,
    #[doc(hidden)]
    pub path: PathBuf,
    text: String,
}

impl Scenario {
    /// Reads a topology file.
    pub fn load(path: impl AsRef<Path>) -> anyhow::Result<Self> {
        let path = path.as_ref();
        let shown = printable(&path.display().to_string());
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read the topology {shown}"))?;
        ensure!(
            bytes.len() as u64 <= MAX_FILE_BYTES,
            "{shown}: larger than 1 MiB, the limit for a topology\n  cure: use ranges such as 0-30, anchors, or `chaos`"
        );
        let text = decode(&bytes).map_err(|line| {
            anyhow!("{shown}:{line}: this line is neither UTF-8 nor UTF-16\n  cure: save the file as UTF-8")
        })?;
        Self::from_text(text, path)
    }

    /// Reads a topology from YAML text. Paths in it are relative to the working directory.
    pub fn parse(yaml: &str) -> anyhow::Result<Self> {
        Self::from_text(yaml.trim_start_matches('\u{feff}').to_owned(), Path::new("topology.yaml"))
    }

    /// The seed that the topology gives, if any.
    pub fn seed(&self) -> Option<u64> {
        self.topology.seed
    }

    fn from_text(text: String, path: &Path) -> anyhow::Result<Self> {
        let mut scenario = Self { topology: Topology::default(), path: path.to_owned(), text };
        let read = Tree::parse(&scenario.text).and_then(|tree| Topology::deserialize(&tree));
        scenario.topology = read.map_err(|problem| scenario.explain(&problem))?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        scenario.topology.name.get_or_insert_with(|| stem.into_owned());
        let folder = std::path::absolute(path)?.parent().map(Path::to_owned).unwrap_or_default();
        scenario.topology.anchor_paths(&folder);
        Ok(scenario)
    }

    /// The problem as a message with file, line and cure.
    pub(crate) fn explain(&self, problem: &Problem) -> anyhow::Error {
        let from_path = || Tree::parse(&self.text).map_or(1, |tree| tree.line_at(&problem.path));
        let line = problem.line.unwrap_or_else(from_path).max(1);
        let short = |text: &str| printable(&text.chars().take(400).collect::<String>());
        let source = self.text.lines().nth(line - 1).unwrap_or_default();
        anyhow!(
            "{}:{line}: {}\n  {line} | {}\n  cure: {}",
            printable(&self.path.display().to_string()),
            short(&problem.what),
            short(source.trim_end()),
            short(&problem.cure)
        )
    }
}

impl Topology {
    /// Makes paths absolute, so that the copy in a run directory runs too.
    fn anchor_paths(&mut self, folder: &Path) {
        for path in self.paths() {
            *path = Some(folder.join(path.take().unwrap_or_default()).components().collect());
        }
    }

    /// The same topology for a file in `folder`, which finds its programs when both move together.
    /// A path that shares only the root with `folder` stays absolute.
    pub(crate) fn with_paths_from(mut self, folder: &Path) -> Self {
        // The kernel takes `..` from where a link leads.
        let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let folder = real(folder);
        for path in self.paths().flatten() {
            let target = real(path);
            let is_near = target.components().nth(1) == folder.components().nth(1);
            *path = match pathdiff::diff_paths(&target, &folder).filter(|_| is_near) {
                Some(relative) if relative.as_os_str().is_empty() => ".".into(),
                relative => relative.unwrap_or(target),
            };
        }
        self
    }

    /// The paths that start from the file's folder, where `None` stands for that folder.
    fn paths(&mut self) -> impl Iterator<Item = &mut Option<PathBuf>> {
        let protocols = self
            .protocol
            .iter_mut()
            .chain(self.overrides.iter_mut().flat_map(|it| it.values_mut()));
        let replacements =
            self.faults.iter_mut().flatten().filter_map(|fault| fault.byzantine.as_mut());
        let adversaries =
            self.adversaries.iter_mut().chain(replacements).flat_map(|it| it.values_mut());
        let workdirs = protocols
            .map(|it| (it.command.as_ref().or(it.core.as_ref()), &it.image, &mut it.workdir))
            .chain(adversaries.map(|it| (it.command.as_ref(), &it.image, &mut it.workdir)))
            .filter(|(command, image, _)| command.is_some() && image.is_none())
            .map(|(.., workdir)| workdir);
        let certificates = self.hosts.iter_mut().flatten().map(|host| &mut host.tls);
        workdirs.chain(certificates.filter(|tls| tls.is_some()))
    }
}
