//! The files that a program needs in an otherwise empty container.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Component, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};
use elf::ElfStream;
use elf::endian::AnyEndian;

use crate::local::find_program;
use crate::persona::Persona;

/// Where this binary goes in an image of the user's.
const GUEST_FOLDER: &str = "/.pulsebed";
const MAX_BYTES: u64 = 1 << 30;
/// The parts of Python's standard library that no node needs, and that make up most of its size.
const PYTHON_BALLAST: [&str; 9] = [
    "site-packages",
    "dist-packages",
    "test",
    "__pycache__",
    "idlelib",
    "tkinter",
    "ensurepip",
    "lib2to3",
    "config-",
];

/// What Debian and Ubuntu keep apart from their Node.js, which does not start without it.
const NODE_PARTS: [&str; 5] = ["acorn", "acorn-walk", "cjs-module-lexer", "minimatch", "undici"];

/// A root file system, and how to start its program. Files keep the paths that they have here.
#[derive(Default)]
pub struct Bundle {
    /// Each path in the image, and the file on this host that it copies.
    pub files: BTreeMap<PathBuf, PathBuf>,
    /// Each symbolic link, and its target.
    pub links: BTreeMap<PathBuf, PathBuf>,
    pub entrypoint: Vec<String>,
    pub workdir: PathBuf,
    /// There is no `ld.so.cache` in the image, so these go into `LD_LIBRARY_PATH`.
    pub library_folders: BTreeSet<PathBuf>,
    loader: Option<PathBuf>,
    bytes: u64,
}

/// `path` without `.` and `..`, by its text alone.
fn tidy(path: &Path) -> PathBuf {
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
    pub fn own() -> anyhow::Result<Self> {
        Self { workdir: "/".into(), ..Self::default() }.with_own()
    }

    /// The same beside what it holds.
    pub fn with_own(mut self) -> anyhow::Result<Self> {
        self.add_file("/orchestrator".into(), Persona::BINARY.into())?;
        self.add_libraries(&std::env::current_exe()?)?;
        self.links.extend(
            Persona::ALL
                .map(|persona| (Path::new("/").join(persona.name()), "/orchestrator".into())),
        );
        Ok(self)
    }

    /// This binary with its own loader and libraries in one folder, so that it runs in any image.
    /// Its entry point lacks only a path from [`Self::portable_path`].
    pub fn portable() -> anyhow::Result<Self> {
        let own = Self::own()?;
        let moved =
            |path: &PathBuf| Path::new(GUEST_FOLDER).join(path.file_name().unwrap_or_default());
        let through = |loader| {
            [moved(loader).display().to_string(), "--library-path".into(), GUEST_FOLDER.into()]
        };
        Ok(Self {
            files: own.files.iter().map(|(place, source)| (moved(place), source.clone())).collect(),
            links: own.links.iter().map(|(place, target)| (moved(place), moved(target))).collect(),
            entrypoint: own.loader.iter().flat_map(through).collect(),
            workdir: "/".into(),
            ..Self::default()
        })
    }

    pub fn portable_path(persona: Persona) -> String {
        format!("{GUEST_FOLDER}/{}", persona.name())
    }

    /// A user's command: the program, its interpreter and libraries, the arguments that name
    /// files, and `extra`.
    pub fn command(words: &[String], extra: &[PathBuf], workdir: &Path) -> anyhow::Result<Self> {
        let mut bundle = Self { workdir: tidy(workdir), ..Self::default() };
        let mut words = words.to_vec();
        let mut program = find_program(&words.remove(0), workdir)?;
        if !is_python(&program)
            && let Some(mut line) = interpreter_line(&program)
        {
            line.push(tidy(&program).display().to_string());
            program = find_program(&line.remove(0), workdir)?;
            words.splice(..0, line);
        }
        if is_python(&program) {
            program = bundle.add_python(&program, workdir)?;
        }
        bundle.add(&program, &[])?;
        if ["/usr/bin/node", "/usr/bin/nodejs", "/bin/node"]
            .iter()
            .any(|it| program == Path::new(it))
        {
            let parts = NODE_PARTS.iter().map(|part| Path::new("/usr/share/nodejs").join(part));
            parts.filter(|part| part.exists()).try_for_each(|part| bundle.add(&part, &[]))?;
        }
        for file in words.iter().map(|word| workdir.join(word)).filter(|path| path.is_file()) {
            bundle.add(&file, &[])?;
        }
        for path in extra {
            bundle.add(&workdir.join(path), &[]).context("under `files`")?;
        }
        bundle.entrypoint =
            [tidy(&program).display().to_string()].into_iter().chain(words).collect();
        Ok(bundle)
    }

    /// Adds the standard library, and returns the real interpreter behind any shim.
    fn add_python(&mut self, python: &Path, workdir: &Path) -> anyhow::Result<PathBuf> {
        let question = "import os, sys; print(os.path.realpath(sys.executable)); print(os.path.dirname(os.__file__))";
        let output = Command::new(python).args(["-c", question]).current_dir(workdir).output()?;
        let answer = String::from_utf8_lossy(&output.stdout);
        let (interpreter, library) = answer
            .trim_end()
            .split_once('\n')
            .with_context(|| format!("{} does not say where it is installed", python.display()))?;
        self.add(Path::new(interpreter), &[])?;
        self.add(Path::new(library), &PYTHON_BALLAST)?;
        Ok(interpreter.into())
    }

    fn add(&mut self, path: &Path, skipped: &[&str]) -> anyhow::Result<()> {
        if !path.is_dir() {
            let is_new = self.add_file(tidy(path), path.to_owned())?;
            return if is_new { self.add_libraries(path) } else { Ok(()) };
        }
        for entry in std::fs::read_dir(path)? {
            let entry = entry?;
            let is_skipped =
                skipped.iter().any(|name| entry.file_name().to_string_lossy().starts_with(name));
            // A link to a folder could lead in a circle.
            if !is_skipped && (entry.file_type()?.is_dir() || entry.path().is_file()) {
                self.add(&entry.path(), skipped)?;
            }
        }
        Ok(())
    }

    fn add_file(&mut self, place: PathBuf, source: PathBuf) -> anyhow::Result<bool> {
        if self.files.contains_key(&place) {
            return Ok(false);
        }
        let metadata =
            source.metadata().with_context(|| format!("cannot read {}", source.display()))?;
        ensure!(metadata.is_file(), "{} is not a regular file", source.display());
        self.bytes += metadata.len();
        ensure!(
            self.bytes <= MAX_BYTES,
            "the program needs more than 1 GiB of files\n  cure: build an image, and use `image`"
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
            .output()
            .with_context(|| format!("cannot run the loader {}", loader.display()))?;
        self.add_file(loader.clone(), loader)?;
        for line in String::from_utf8_lossy(&listing.stdout).lines() {
            let library = line
                .split_once(" => ")
                .and_then(|(_, rest)| rest.rsplit_once(" ("))
                .map(|(library, _)| Path::new(library));
            if let Some(library) = library.filter(|library| library.is_absolute()) {
                self.add_file(tidy(library), library.to_owned())?;
                self.library_folders.extend(tidy(library).parent().map(Path::to_owned));
            }
        }
        Ok(())
    }
}

fn is_python(program: &Path) -> bool {
    let version = program.file_name().and_then(|name| name.to_str()?.strip_prefix("python"));
    version.is_some_and(|version| version.chars().all(|c| c.is_ascii_digit() || c == '.'))
}

/// The words after `#!`, less a leading `env`.
fn interpreter_line(script: &Path) -> Option<Vec<String>> {
    let line = BufReader::new(File::open(script).ok()?.take(512)).lines().next()?.ok()?;
    let words = line
        .strip_prefix("#!")?
        .split_whitespace()
        .skip_while(|word| word.ends_with("/env") || *word == "-S");
    Some(words.map(str::to_owned).collect::<Vec<_>>()).filter(|words| !words.is_empty())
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
