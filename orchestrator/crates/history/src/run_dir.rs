//! The folder that holds one run.

use std::fs::{self, File};
use std::io::{BufReader, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use pulse_node::{NodeId, UserError};
use pulse_scenario::Plan;
use pulse_text::{printable, slug};
use pulse_topology::Topology;
use serde::de::DeserializeOwned;

use super::{History, Record, read_log};

const RECORD_FILE: &str = "faults.json";

/// Takes `wanted`, which must be new or empty, or else a new folder under `runs/`. Making
/// `marker` inside it is what claims it, so two runs can never both succeed.
pub fn claim_folder(wanted: Option<&Path>, name: &str, marker: &str) -> anyhow::Result<PathBuf> {
    let claim = |folder: &Path| {
        fs::create_dir_all(folder)?;
        if fs::read_dir(folder)?.next().is_some() {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        File::create_new(folder.join(marker)).map(drop)
    };
    let is_taken = |error: &std::io::Error| {
        matches!(error.kind(), ErrorKind::AlreadyExists | ErrorKind::DirectoryNotEmpty)
    };
    for attempt in 1.. {
        let folder = wanted.map_or_else(
            || Path::new("runs").join(format!("{}-{attempt:03}", slug(name))),
            Path::to_owned,
        );
        let shown = printable(&folder.display().to_string());
        match claim(&folder) {
            Ok(()) => return Ok(folder),
            Err(error) if !(folder.is_dir() && is_taken(&error)) => {
                bail!(UserError::new(
                    format!("cannot create the folder {shown}: {error}"),
                    "give --out a folder that you can write to"
                ))
            }
            Err(_) if wanted.is_some() => {
                let what = format!(
                    "{shown} already exists and is not empty; a run never overwrites another"
                );
                bail!(UserError::new(what, "give --out a new folder"))
            }
            Err(_) => {}
        }
    }
    unreachable!("the attempts have no end")
}

/// Writes as many of the files as the disk has room for, and leaves none cut off. Returns the first error.
pub fn write_files<'a, T: AsRef<[u8]>>(
    folder: &Path,
    files: impl IntoIterator<Item = (&'a str, T)>,
) -> anyhow::Result<()> {
    let write = |(file, text)| {
        let path = folder.join(file);
        let written = fs::write(&path, text).inspect_err(|_| _ = fs::remove_file(&path));
        written.with_context(|| format!("cannot write {}", path.display()))
    };
    files.into_iter().map(write).fold(Ok(()), Result::and)
}

#[derive(Clone, Debug)]
pub struct RunDir(PathBuf);

impl RunDir {
    pub const TOPOLOGY_FILE: &str = "topology.yaml";
    pub const INVENTORY_FILE: &str = "evidence.json";

    /// Claims a folder, and stores the resolved topology in it.
    pub fn create(wanted: Option<&Path>, plan: &Plan, topology: &Topology) -> anyhow::Result<Self> {
        let dir = Self(claim_folder(wanted, &plan.name, Self::TOPOLOGY_FILE)?);
        dir.write(Self::TOPOLOGY_FILE, &plan.resolved(topology).to_yaml())?;
        fs::create_dir(dir.0.join("logs"))
            .with_context(|| format!("cannot create {}/logs", dir.0.display()))?;
        Ok(dir)
    }

    pub fn open(path: &Path) -> anyhow::Result<Self> {
        ensure!(
            path.join(Self::TOPOLOGY_FILE).is_file(),
            UserError::new(
                format!("{} has no topology.yaml", printable(&path.display().to_string())),
                "give a run directory: topology.yaml, and logs/<id>.jsonl for each node"
            )
        );
        Ok(Self(path.to_owned()))
    }

    /// Gives up a run that logged nothing, so that the same `--out` can be tried again.
    pub fn discard_if_unused(self) {
        let _ = fs::remove_dir(self.0.join("logs"))
            .inspect(|()| self.discard_trace())
            .and_then(|()| fs::remove_file(self.topology()))
            .and_then(|()| fs::remove_dir(&self.0));
    }

    /// Empties `logs/`, before a start that has failed is tried again.
    pub fn discard_logs(&self) -> anyhow::Result<()> {
        let logs = self.0.join("logs");
        let emptied = fs::remove_dir_all(&logs).and_then(|()| fs::create_dir(&logs));
        emptied.with_context(|| format!("cannot empty {}", logs.display()))
    }

    pub fn discard_trace(&self) {
        for file in [self.trace(), self.pcap(), self.states(), self.0.join(Self::INVENTORY_FILE)] {
            let _ = fs::remove_file(file);
        }
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn topology(&self) -> PathBuf {
        self.0.join(Self::TOPOLOGY_FILE)
    }

    /// Where a node's output goes. What an adversary prints in its place is kept apart.
    pub fn log(&self, node: NodeId, is_replaced: bool) -> PathBuf {
        self.0.join(format!("logs/{node}{}.jsonl", if is_replaced { ".byzantine" } else { "" }))
    }

    pub fn trace(&self) -> PathBuf {
        self.0.join("trace.jsonl")
    }

    pub fn states(&self) -> PathBuf {
        self.0.join("states.jsonl")
    }

    pub fn pcap(&self) -> PathBuf {
        self.0.join("trace.pcap")
    }

    pub fn stderr(&self, node: NodeId) -> PathBuf {
        self.0.join(format!("logs/{node}.stderr"))
    }

    pub fn write(&self, file: &str, content: &str) -> anyhow::Result<()> {
        let path = self.0.join(file);
        fs::write(&path, content).with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn write_record(&self, record: &Record) -> anyhow::Result<()> {
        self.write(RECORD_FILE, &(serde_json::to_string_pretty(record)? + "\n"))
    }

    pub fn read_record(&self) -> anyhow::Result<Option<Record>> {
        let cure = "restore the file, or remove it to judge the logs by the planned times";
        self.read_json(RECORD_FILE, Record::FORMAT, |record: &Record| record.format, cure)
    }

    /// Reads a file that must have the format `known`. `None` if it is not there.
    pub fn read_json<T: DeserializeOwned>(
        &self,
        file: &str,
        known: u32,
        format_of: impl Fn(&T) -> u32,
        cure: &str,
    ) -> anyhow::Result<Option<T>> {
        let path = self.0.join(file);
        let shown = printable(&path.display().to_string());
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.with_context(|| format!("cannot read {shown}"))?,
        };
        let text = pulse_text::decode(&bytes).unwrap_or_default();
        match serde_json::from_str::<T>(&text) {
            Ok(content) if format_of(&content) == known => Ok(Some(content)),
            Ok(content) => {
                let what = format!("{shown}: format {} is unknown", format_of(&content));
                bail!(UserError::new(what, "upgrade Pulsebed"))
            }
            Err(error) => {
                let what = format!("{shown}:{}: {}", error.line(), printable(&error.to_string()));
                bail!(UserError::new(what, cure))
            }
        }
    }

    /// Reads the logs, and joins them with the record.
    pub fn read_history(&self, plan: &Plan, record: Option<Record>) -> anyhow::Result<History> {
        let read = |node: NodeId, is_replaced| {
            let path = self.log(node, is_replaced);
            let clock = record.as_ref().and_then(|record| record.clock_of(node));
            match File::open(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
                file => file
                    .and_then(|file| read_log(BufReader::new(file), plan, clock))
                    .map(Some)
                    .with_context(|| format!("cannot read {}", path.display())),
            }
        };
        let logs = plan.all().iter().map(|node| read(node, false)).collect::<Result<_, _>>()?;
        let replaced = plan.all().iter().filter(|&node| plan.is_replaced_by_built_in(node));
        let replacements =
            replaced.filter_map(|node| Some(read(node, true).transpose()?.map(|log| (node, log))));
        let replacements = replacements.collect::<Result<_, _>>()?;
        Ok(History { logs, record, replacements })
    }
}
