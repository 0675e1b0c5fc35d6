//! The files that a program needs in an otherwise empty container.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Component, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};
use elf::ElfStream;
use elf::endian::AnyEndian;
use pulse_node::{MAX_NODES, NodeSet, UserError};
use pulse_scenario::daemon::{address_of, host_name_of};
use pulse_scenario::{BundledProgram, CodecChoice, Program};
use pulse_text::printable;

use super::image::{LIBRARY_PATH, NOBODY, TEMPORARY_FOLDER};

/// Where this binary goes in an image of the user's.
const PORTABLE_FOLDER: &str = "/.pulsebed";
const MAX_BYTES: u64 = 1 << 30;
/// glibc loads these only as it runs: the first when a thread exits, and the second, before
/// release 2.34, to look up a user.
const LOADED_BY_GLIBC: [&str; 2] = ["libgcc_s.so.1", "libnss_files.so.2"];
/// The users that time daemons are built to become.
const USERS_OF_DAEMONS: [&str; 6] = ["_chrony", "chrony", "ntp", "_ntp", "ntpd", "ntpsec"];

/// A root file system, and how to start its program. Files keep the paths that they have here.
#[derive(Default)]
pub(crate) struct Bundle {
    /// Each path in the image, and the file on this host that it copies.
    pub files: BTreeMap<PathBuf, PathBuf>,
    /// Each symbolic link, and its target.
    pub links: BTreeMap<PathBuf, PathBuf>,
    /// Each file that we write ourselves, and its text.
    pub texts: BTreeMap<PathBuf, String>,
    pub entrypoint: Vec<String>,
    /// The commands of the program's probe and its codec, where it has such programs.
    pub probe: Option<Vec<String>>,
    pub codec: Option<Vec<String>>,
    pub workdir: PathBuf,
    /// There is no `ld.so.cache` in the image, so these go into `LD_LIBRARY_PATH`.
    pub library_folders: BTreeSet<PathBuf>,
    /// Variables without which its interpreter would look elsewhere than on this host.
    pub environment: Vec<String>,
    /// The folders on this host in which its interpreter looks for modules.
    pub code_folders: BTreeSet<PathBuf>,
    /// The program's own `LD_LIBRARY_PATH`, without which the loader may miss its libraries.
    pub(super) library_path: Option<String>,
    loader: Option<PathBuf>,
    bytes: u64,
}

/// `path` without `.` and `..`, by its text alone.
pub(super) fn tidy(path: &Path) -> PathBuf {
    path.components().fold(PathBuf::new(), |mut tidy, part| {
        match part {
            Component::ParentDir => drop(tidy.pop()),
            part => tidy.push(part),
        }
        tidy
    })
}

impl Bundle {
    /// This binary, under each of its names.
    pub(crate) fn own() -> anyhow::Result<Self> {
        Self::at(Path::new("/")).with_own()
    }

    /// Adds this binary, under each of its names.
    pub(crate) fn with_own(mut self) -> anyhow::Result<Self> {
        self.add_file("/orchestrator".into(), BundledProgram::BINARY.into())?;
        // The loader is another process, and the path of this file may be that of a newer build.
        self.add_libraries(format!("/proc/{}/exe", std::process::id()).as_ref())?;
        self.links.extend(
            BundledProgram::ALL
                .map(|bundled| (Path::new("/").join(bundled.name()), "/orchestrator".into())),
        );
        Ok(self)
    }

    /// This binary with its own loader and libraries in one folder, so that it runs in any image.
    /// Its entry point lacks only a path from [`Self::portable_path`].
    pub(crate) fn portable() -> anyhow::Result<Self> {
        let own = Self::own()?;
        let moved =
            |path: &PathBuf| Path::new(PORTABLE_FOLDER).join(path.file_name().unwrap_or_default());
        let through = |loader| {
            [moved(loader).display().to_string(), "--library-path".into(), PORTABLE_FOLDER.into()]
        };
        Ok(Self {
            files: own.files.iter().map(|(place, source)| (moved(place), source.clone())).collect(),
            links: own.links.iter().map(|(place, target)| (moved(place), moved(target))).collect(),
            entrypoint: own.loader.iter().flat_map(through).collect(),
            workdir: "/".into(),
            ..Self::default()
        })
    }

    pub(crate) fn portable_path(bundled: BundledProgram) -> String {
        format!("{PORTABLE_FOLDER}/{}", bundled.name())
    }

    /// The codec of `program`, as it is started among these files.
    pub(super) fn codec_of(&self, program: &Program) -> Option<CodecChoice> {
        self.codec.clone().map(CodecChoice::Program).or(program.codec.clone())
    }

    /// What daemons look up: hosts, services, and their own users, which are other names for `nobody`.
    pub(super) fn add_files_for_daemons(&mut self) {
        let users = USERS_OF_DAEMONS.map(|name| format!("{name}:x:{NOBODY}:{NOBODY}::/:/bin/sh\n"));
        self.texts.insert("/etc/passwd".into(), users.concat());
        let groups = USERS_OF_DAEMONS.map(|name| format!("{name}:x:{NOBODY}:\n"));
        self.texts.insert("/etc/group".into(), groups.concat());
        let entry = |node| format!("{} {}\n", address_of(node), host_name_of(node));
        let hosts: String = NodeSet::all(MAX_NODES).iter().map(entry).collect();
        self.texts.insert("/etc/hosts".into(), format!("127.0.0.1 localhost\n{hosts}"));
        for table in ["/etc/services", "/etc/protocols"]
            .map(Path::new)
            .into_iter()
            .filter(|table| table.is_file())
        {
            self.files.entry(table.to_owned()).or_insert(table.to_owned());
        }
    }

    /// An empty bundle, for a program that runs in `workdir`.
    pub(super) fn at(workdir: &Path) -> Self {
        Self { workdir: tidy(workdir), ..Self::default() }
    }

    /// Whether a container of it has something at `path`.
    pub(crate) fn holds(&self, path: &Path) -> bool {
        let path = tidy(&self.workdir.join(path));
        let through_a_link = self.links.iter().find_map(|(link, target)| {
            let inside = path.strip_prefix(link).ok().filter(|_| path != *link)?;
            Some(target.join(inside))
        });
        let path = through_a_link.unwrap_or(path);
        let places = self.files.keys().chain(self.links.keys()).chain(self.texts.keys());
        places.chain([&self.workdir]).any(|place| place.starts_with(&path))
    }

    /// What programs take for granted of any system: a user with a name and a home, and `/tmp`.
    /// To be called last, since whatever the bundle has in those places stays.
    pub(super) fn add_system_files(&mut self) {
        let users = format!(
            "root:x:0:0:root:/:/bin/sh\nnobody:x:{NOBODY}:{NOBODY}:nobody:{TEMPORARY_FOLDER}:/bin/sh\n"
        );
        let groups = format!("root:x:0:\nnogroup:x:{NOBODY}:\n");
        for (table, first_lines) in [("/etc/passwd", users), ("/etc/group", groups)] {
            self.texts.entry(table.into()).or_default().insert_str(0, &first_lines);
        }
        if !self.holds(Path::new("/tmp")) {
            self.links.insert("/tmp".into(), TEMPORARY_FOLDER.into());
        }
    }

    /// A file with its libraries, or a folder without the names that start as one of `skipped`.
    pub(super) fn add(&mut self, path: &Path, skipped: &[&str]) -> anyhow::Result<()> {
        self.add_below(path, path, skipped)
    }

    fn add_below(&mut self, top: &Path, path: &Path, skipped: &[&str]) -> anyhow::Result<()> {
        if !path.is_dir() {
            let is_new = self.add_file(tidy(path), path.to_owned())?;
            return if is_new { self.add_libraries(path) } else { Ok(()) };
        }
        for entry in std::fs::read_dir(path).with_context(|| unreadable(path))? {
            let entry = entry?;
            let top_itself = || top.canonicalize();
            let name = entry.file_name();
            let path = entry.path();
            if skipped.iter().any(|skipped| name.to_string_lossy().starts_with(skipped)) {
                continue;
            }
            if entry.file_type()?.is_dir() || path.is_file() {
                self.add_below(top, &path, skipped)?;
            } else if path.is_dir()
                && let Ok(inside) = path.canonicalize()?.strip_prefix(top_itself()?)
            {
                // Following a link to a folder could lead in a circle, or to anywhere.
                self.links.insert(tidy(&path), tidy(&top.join(inside)));
            }
        }
        Ok(())
    }

    /// Makes something that it holds also be at `place`.
    pub(super) fn link(&mut self, place: &Path, target: &Path) {
        if !self.files.contains_key(&tidy(place)) {
            self.links.insert(tidy(place), tidy(target));
        }
    }

    fn add_file(&mut self, place: PathBuf, source: PathBuf) -> anyhow::Result<bool> {
        if self.files.contains_key(&place) || self.links.contains_key(&place) {
            return Ok(false);
        }
        // Opening a named pipe would wait for a writer.
        ensure!(
            source.is_file() || !source.exists(),
            UserError::new(
                format!("{} is not a regular file", source.display()),
                "leave it out of `files`"
            )
        );
        let metadata = File::open(&source)
            .and_then(|file| file.metadata())
            .with_context(|| unreadable(&source))?;
        self.bytes += metadata.len();
        ensure!(
            self.bytes <= MAX_BYTES,
            UserError::new(
                "the program needs more than 1 GiB of files",
                "build an image, and use `image`"
            )
        );
        self.files.insert(place, source);
        Ok(true)
    }

    /// Asks the dynamic loader what `path` needs, if it is dynamically linked.
    fn add_libraries(&mut self, path: &Path) -> anyhow::Result<()> {
        let Some(named_loader) = dynamic_loader(path) else { return Ok(()) };
        self.loader = named_loader.or(self.loader.take());
        let Some(loader) = self.loader.clone() else { return Ok(()) };
        let listing = Command::new(&loader)
            .arg("--list")
            .arg(path)
            .current_dir(&self.workdir)
            .envs(self.library_path.iter().map(|folders| (LIBRARY_PATH, folders)))
            .output()
            .with_context(|| format!("cannot run the loader {}", loader.display()))?;
        self.add_file(loader.clone(), loader)?;
        for listed in String::from_utf8_lossy(&listing.stdout).lines().filter_map(listed_library) {
            let library = self.workdir.join(listed);
            let mut needed = vec![library.clone()];
            if library.ends_with("libc.so.6") {
                needed.extend(LOADED_BY_GLIBC.map(|name| library.with_file_name(name)));
            }
            for library in needed.into_iter().filter(|library| library.is_file()) {
                self.library_folders.extend(tidy(&library).parent().map(Path::to_owned));
                self.add_file(tidy(&library), library)?;
            }
        }
        Ok(())
    }
}

/// The loader prints `NAME => PATH (ADDRESS)`, or `PATH (ADDRESS)` for what is linked by its path.
fn listed_library(line: &str) -> Option<&str> {
    let (library, _) = line.trim_start().rsplit_once(" (")?;
    Some(library.split_once(" => ").map_or(library, |(_, path)| path))
}

fn unreadable(path: &Path) -> String {
    format!("cannot read {}", printable(&path.to_string_lossy()))
}

/// `None` unless the file is dynamically linked; then its loader, which a library does not name.
fn dynamic_loader(path: &Path) -> Option<Option<PathBuf>> {
    let mut elf = ElfStream::<AnyEndian, _>::open_stream(File::open(path).ok()?).ok()?;
    elf.dynamic().ok()??.iter().find(|entry| entry.d_tag == elf::abi::DT_NEEDED)?;
    let Some(segment) = elf.segments().iter().find(|segment| segment.p_type == elf::abi::PT_INTERP)
    else {
        return Some(None);
    };
    let mut name = vec![0; segment.p_filesz.min(4096) as usize];
    std::os::unix::fs::FileExt::read_exact_at(&File::open(path).ok()?, &mut name, segment.p_offset)
        .ok()?;
    Some(Some(String::from_utf8_lossy(&name).trim_end_matches('\0').into()))
}
