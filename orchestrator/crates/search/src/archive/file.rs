//! The file `archive.json`: a version, a checksum, and the contents that the checksum is of.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use pulse_node::UserError;
use pulse_text::printable;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_64;

use super::Contents;

const FORMAT: u32 = 1;
const FILE: &str = "archive.json";
/// It is written under this name and then renamed, so a crash leaves the last whole one.
const UNFINISHED_FILE: &str = "archive.json.new";
/// A CI service puts each machine's files into a folder of their own, perhaps with another inside.
const MAX_DEPTH: usize = 3;

#[derive(Serialize, Deserialize)]
struct Envelope<'a> {
    format: u32,
    checksum: String,
    #[serde(borrow)]
    contents: &'a RawValue,
}

/// All that a later format is sure to have.
#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

fn checksum(contents: &RawValue) -> String {
    format!("{:016x}", xxh3_64(contents.get().as_bytes()))
}

/// What an earlier hunt has stored.
#[derive(Clone, Debug)]
pub struct Archive {
    path: PathBuf,
    pub(super) contents: Contents,
}

fn find_files(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) -> std::io::Result<()> {
    if folder.join(FILE).symlink_metadata().is_ok() {
        found.push(folder.join(FILE));
    } else if depth > 0 {
        let mut inner: Vec<PathBuf> =
            fs::read_dir(folder)?.flatten().map(|entry| entry.path()).collect();
        inner.sort();
        inner
            .iter()
            .filter(|path| path.is_dir())
            .try_for_each(|path| find_files(path, depth - 1, found))?;
    }
    Ok(())
}

impl Archive {
    /// Reads the archive of the hunt in `folder`, or those of all the hunts in folders under it.
    pub fn read_all(folder: &Path) -> anyhow::Result<Vec<Self>> {
        let shown = printable(&folder.display().to_string());
        let cure = "give --resume the output folder of an earlier hunt, or a folder of those";
        let mut files = Vec::new();
        if folder.is_file() && folder.ends_with(FILE) {
            files.push(folder.to_owned());
        } else if let Err(error) = find_files(folder, MAX_DEPTH, &mut files) {
            let why = if error.kind() == ErrorKind::NotFound {
                "it does not exist".to_owned()
            } else {
                error.to_string()
            };
            bail!(UserError::new(format!("cannot resume from {shown}: {why}"), cure));
        }
        ensure!(
            !files.is_empty(),
            UserError::new(format!("cannot resume from {shown}: it holds no {FILE}"), cure)
        );
        files.into_iter().map(Self::read).collect()
    }

    fn read(path: PathBuf) -> anyhow::Result<Self> {
        let shown = printable(&path.display().to_string());
        let bytes = fs::read(&path).with_context(|| format!("cannot read {shown}"))?;
        let damaged = |line: usize, why: &str| {
            let what = format!(
                "{shown}:{}: the archive is damaged: {}",
                line.max(1),
                printable(&why.chars().take(200).collect::<String>())
            );
            UserError::new(what, "restore the file, or hunt without resuming from its folder")
        };
        let unreadable = |error: serde_json::Error| damaged(error.line(), &error.to_string());
        let Versioned { format } = serde_json::from_slice(&bytes).map_err(unreadable)?;
        ensure!(
            format == FORMAT,
            UserError::new(
                format!("{shown}:1: format {format} is unknown"),
                format!("this release reads format {FORMAT}; upgrade Pulsebed")
            )
        );
        let envelope: Envelope<'_> = serde_json::from_slice(&bytes).map_err(unreadable)?;
        ensure!(
            envelope.checksum == checksum(envelope.contents),
            damaged(1, "its contents do not match its checksum")
        );
        let contents = serde_json::from_str(envelope.contents.get()).map_err(unreadable)?;
        Ok(Self { path, contents })
    }

    /// The archive's own path. Those in [`Self::topology`] start from its folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The topology that was hunted, as YAML.
    pub fn topology(&self) -> &str {
        &self.contents.topology
    }
}

pub(super) fn write(folder: &Path, contents: &Contents) -> anyhow::Result<()> {
    let contents = serde_json::value::to_raw_value(contents)?;
    let envelope = Envelope { format: FORMAT, checksum: checksum(&contents), contents: &contents };
    pulse_history::write_files(
        folder,
        [(UNFINISHED_FILE, serde_json::to_string(&envelope)? + "\n")],
    )?;
    let path = folder.join(FILE);
    fs::rename(folder.join(UNFINISHED_FILE), &path)
        .with_context(|| format!("cannot write {}", path.display()))
}
