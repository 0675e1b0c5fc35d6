//! A daemon's `dir`, which lasts from one start to the next.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use pulse_scenario::daemon::{DISK, Variables};

pub(super) struct Disk {
    /// What `write` puts there, by path.
    files: BTreeMap<PathBuf, String>,
}

impl Disk {
    pub(super) fn new(
        write: &BTreeMap<String, String>,
        variables: &Variables,
    ) -> anyhow::Result<Self> {
        let file = |(name, template): (&String, &String)| {
            Ok((Path::new(DISK).join(name), variables.render(template)?))
        };
        Ok(Self { files: write.iter().map(file).collect::<anyhow::Result<_>>()? })
    }

    /// Makes it if it is not there. A daemon that rewrites its own configuration finds that again.
    pub(super) fn provide(&self) -> anyhow::Result<()> {
        if Path::new(DISK).exists() {
            return Ok(());
        }
        // Many daemons refuse a key or a data folder that others can read.
        let own = || fs::Permissions::from_mode(0o700);
        fs::create_dir(DISK).and_then(|()| fs::set_permissions(DISK, own()))?;
        for (path, text) in &self.files {
            let write = || {
                fs::create_dir_all(path.parent().unwrap_or(Path::new(DISK)))?;
                fs::write(path, text)?;
                let mode = if text.starts_with("#!") { 0o700 } else { 0o600 };
                fs::set_permissions(path, fs::Permissions::from_mode(mode))
            };
            write().with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }

    /// How many of its files the daemon has made or changed.
    pub(super) fn stored_files(&self) -> usize {
        self.stored_in(Path::new(DISK))
    }

    fn stored_in(&self, folder: &Path) -> usize {
        let count = |entry: fs::DirEntry| match (entry.file_type(), self.files.get(&entry.path())) {
            (Ok(kind), _) if kind.is_dir() => self.stored_in(&entry.path()),
            (Ok(kind), Some(text)) if kind.is_file() => {
                usize::from(fs::read(entry.path()).is_ok_and(|bytes| bytes != text.as_bytes()))
            }
            (kind, _) => usize::from(kind.is_ok_and(|kind| kind.is_file())),
        };
        folder.read_dir().into_iter().flatten().flatten().map(count).sum()
    }

    pub(super) fn lose(&self) -> anyhow::Result<()> {
        match fs::remove_dir_all(DISK) {
            Err(error) if Path::new(DISK).exists() => {
                Err(error).context("cannot empty the daemon's `dir`")
            }
            _ => Ok(()),
        }
    }
}
