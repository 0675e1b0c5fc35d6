//! Tells from a program's stderr that the image which we made for it fell short of this host.

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};

use pulse_scenario::local::find_program;
use pulse_text::printable;

use super::bundle::{Bundle, tidy};
use super::image::TEMPORARY_MIB;

/// The system's own words, which may also be about a folder or a program.
const NO_SUCH_FILE: [&str; 3] = ["no such file", "enoent", "nosuchfile"];
const NOT_THERE: [&str; 9] = [
    "not found",
    "notfound",
    "cannot find",
    "could not find",
    "cannot open",
    "can't open",
    "unable to open",
    "unable to access",
    "does not exist",
];
const FULL: [&str; 2] = ["no space left on device", "disk is full"];
const READ_ONLY: &str = "read-only file system";
const DENIED: [&str; 2] = ["permission denied", "accessdenied"];

/// What Python and Java print before the dotted name of code that they cannot load.
const BEFORE_A_DOTTED_NAME: [&str; 5] = [
    "No module named ",
    "ClassNotFoundException: ",
    "NoClassDefFoundError: ",
    "Could not find or load main class ",
    "Can't find bundle for base name ",
];
/// The same for Node.js, whose names are paths.
const BEFORE_A_SPECIFIER: [&str; 2] = ["Cannot find module ", "Cannot find package "];
const ENDINGS_OF_CODE: [&str; 7] = [".py", ".class", ".properties", ".js", ".json", ".node", ""];

/// A container has these folders of its own, so they are never left out.
const OF_THE_SYSTEM: [&str; 3] = ["/proc", "/sys", "/dev"];
const QUOTES: [char; 3] = ['"', '\'', '`'];

/// Something that a program has on this host, and not in its container. It prints with its cure.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Shortcoming {
    /// The path is as `files` would take it.
    LeftOut(PathBuf),
    TemporaryFolderFull,
    ReadOnly,
}

impl fmt::Display for Shortcoming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LeftOut(path) => {
                let path = printable(&path.to_string_lossy());
                write!(f, "its container lacks `{path}`; add that to `files`")
            }
            Self::TemporaryFolderFull => write!(
                f,
                "it filled the {TEMPORARY_MIB} MiB of its container's $TMPDIR; write less, or use an `image`"
            ),
            Self::ReadOnly => f.write_str(
                "in its container it can write only to $TMPDIR; write there, or use an `image`",
            ),
        }
    }
}

impl Shortcoming {
    /// The last that `stderr` shows. A stack trace of any length may follow the line that matters.
    pub(crate) fn shown_by(stderr: &str, bundle: &Bundle) -> Option<Self> {
        let mut seen = BTreeSet::new();
        let mut lines = stderr.lines().rev().filter(|line| seen.insert(*line));
        lines.find_map(|line| Self::in_line(line, bundle))
    }

    fn in_line(line: &str, bundle: &Bundle) -> Option<Self> {
        let lower = line.to_lowercase();
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| lower.contains(phrase));
        let is_held_file = |name| bundle.files.contains_key(&tidy(&bundle.workdir.join(name)));
        if says(&FULL) {
            return Some(Self::TemporaryFolderFull);
        }
        if says(&[READ_ONLY]) || (says(&DENIED) && names(line).any(is_held_file)) {
            return Some(Self::ReadOnly);
        }
        let mut wanted = code_named_in(line, bundle);
        if says(&NO_SUCH_FILE) || says(&NOT_THERE) {
            wanted.extend(files_named_in(line, bundle));
            wanted.extend(command_of_a_shell(line, bundle));
        }
        if says(&NO_SUCH_FILE) {
            wanted.extend(folders_and_programs_named_in(line, bundle));
        }
        let lacks = |path: &PathBuf| {
            path.exists()
                && !bundle.holds(path)
                && !OF_THE_SYSTEM.iter().any(|folder| path.starts_with(folder))
        };
        let path = wanted.iter().map(|path| tidy(path)).find(lacks)?;
        Some(Self::LeftOut(path.strip_prefix(&bundle.workdir).unwrap_or(&path).to_owned()))
    }
}

fn quoted(line: &str) -> impl Iterator<Item = &str> {
    line.split(QUOTES).skip(1).step_by(2)
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let ends_a_word = |c: char| c.is_whitespace() || QUOTES.contains(&c) || ":(),".contains(c);
    line.split(ends_a_word).filter(|word| !word.is_empty())
}

/// All that could be a path. Java puts one between a colon and a parenthesis, with any spaces in it.
fn names(line: &str) -> impl Iterator<Item = &str> {
    quoted(line).chain(words(line)).chain(line.split([':', '(']).map(str::trim))
}

fn files_named_in(line: &str, bundle: &Bundle) -> Vec<PathBuf> {
    let in_workdir = names(line).map(|name| bundle.workdir.join(name));
    let libraries = words(line)
        .filter(|word| word.contains(".so"))
        .flat_map(|name| bundle.library_folders.iter().map(move |folder| folder.join(name)));
    in_workdir.chain(libraries).filter(|path| path.is_file()).collect()
}

/// Many plain words name some folder or program, so only those count that the line sets apart.
fn folders_and_programs_named_in(line: &str, bundle: &Bundle) -> Vec<PathBuf> {
    let after = |marker| words(line.split_once(marker)?.1).next();
    let marked = ["spawn ", "spawnSync ", "NoSuchFileException: "].into_iter().filter_map(after);
    let places = |name| [Some(bundle.workdir.join(name)), find_program(name, &bundle.workdir).ok()];
    quoted(line).chain(marked).flat_map(places).flatten().collect()
}

fn command_of_a_shell(line: &str, bundle: &Bundle) -> Option<PathBuf> {
    let before = line.strip_suffix(": not found").or(line.strip_suffix(": command not found"))?;
    find_program(before.rsplit(' ').next()?, &bundle.workdir).ok()
}

/// Where the module or class could be, if the line says that one cannot be loaded.
fn code_named_in(line: &str, bundle: &Bundle) -> Vec<PathBuf> {
    let after = |markers: &[&str]| {
        markers.iter().find_map(|marker| words(line.split_once(marker)?.1).next())
    };
    let folders = || {
        let of_files = bundle.files.keys().filter_map(|file| file.parent());
        let searched = bundle.code_folders.iter().chain([&bundle.workdir]).map(PathBuf::as_path);
        of_files.chain(searched).collect::<BTreeSet<&Path>>().into_iter()
    };
    let stems: Vec<PathBuf> = match (after(&BEFORE_A_DOTTED_NAME), after(&BEFORE_A_SPECIFIER)) {
        (Some(name), _) => folders().map(|folder| folder.join(name.replace('.', "/"))).collect(),
        (_, Some(path)) if path.starts_with(['.', '/']) => {
            folders().map(|folder| folder.join(path)).collect()
        }
        (_, Some(package)) => {
            let above = folders().flat_map(Path::ancestors);
            above.map(|folder| folder.join("node_modules").join(package)).collect()
        }
        (None, None) => Vec::new(),
    };
    let with_endings = |stem: PathBuf| {
        ENDINGS_OF_CODE.map(|ending| PathBuf::from(format!("{}{ending}", stem.display())))
    };
    // A file without an ending is no module, though it may be the program of that name.
    let is_code = |path: &PathBuf| path.extension().is_some() || path.is_dir();
    stems.into_iter().flat_map(with_endings).filter(is_code).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What `complaint` shows of a container that holds only `src/main.js`, if a long trace follows.
    fn shown_by(complaint: &str) -> Option<Shortcoming> {
        let folder = tempfile::tempdir().unwrap();
        for file in [
            "src/main.js",
            "src/late.js",
            "data/table.txt",
            "data/two words.txt",
            "util/Helper.class",
            "plugins/late.py",
            "node_modules/@scope/late/index.js",
            "Core.java",
        ] {
            let path = folder.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, "").unwrap();
        }
        let mut bundle = Bundle::at(folder.path());
        bundle.add(&folder.path().join("src/main.js"), &[]).unwrap();
        let trace = "\tat Core.main(Core.java:7)\n".repeat(1024);
        Shortcoming::shown_by(&format!("{complaint}\n{trace}"), &bundle)
    }

    #[test]
    fn what_the_host_has_and_the_container_lacks_is_named() {
        for (complaint, path) in [
            ("Error: ENOENT: no such file or directory, open 'data/table.txt'", "data/table.txt"),
            ("Error: ENOENT: no such file or directory, scandir 'data'", "data"),
            ("Error: Cannot find module './late'", "src/late.js"),
            ("Error: Cannot find module '@scope/late'", "node_modules/@scope/late"),
            ("java.nio.file.NoSuchFileException: data/table.txt", "data/table.txt"),
            (
                "java.io.FileNotFoundException: data/two words.txt (No such file)",
                "data/two words.txt",
            ),
            ("java.lang.NoClassDefFoundError: util/Helper", "util/Helper.class"),
            ("Caused by: java.lang.ClassNotFoundException: util.Helper", "util/Helper.class"),
            ("ModuleNotFoundError: No module named 'plugins.late'", "plugins/late.py"),
        ] {
            assert_eq!(shown_by(complaint), Some(Shortcoming::LeftOut(path.into())), "{complaint}");
        }
        let cat = find_program("cat", Path::new("/")).unwrap();
        for complaint in ["sh: 1: cat: not found", "Error: spawn cat ENOENT"] {
            assert_eq!(shown_by(complaint), Some(Shortcoming::LeftOut(cat.clone())), "{complaint}");
        }
    }

    #[test]
    fn a_full_or_read_only_folder_is_named() {
        let full = shown_by("OSError: [Errno 28] No space left on device");
        assert_eq!(full, Some(Shortcoming::TemporaryFolderFull));
        for complaint in ["log (Read-only file system)", "Permission denied: 'src/main.js'"] {
            assert_eq!(shown_by(complaint), Some(Shortcoming::ReadOnly), "{complaint}");
        }
    }

    #[test]
    fn what_would_fail_on_the_host_too_is_no_excuse() {
        for complaint in [
            "java.lang.NullPointerException",
            "Error: ENOENT: no such file or directory, open 'data/typo.txt'",
            "Error: Cannot find module './typo'",
            "java.lang.ClassNotFoundException: util.Typo",
            "ModuleNotFoundError: No module named 'typo'",
            "round 7 not found in data",
            "cannot find a quorum in src/main.js",
            "read data/table.txt",
            "peer 3: permission denied",
        ] {
            assert_eq!(shown_by(complaint), None, "{complaint}");
        }
    }
}
