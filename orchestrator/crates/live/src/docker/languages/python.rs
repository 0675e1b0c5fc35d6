//! Python: the interpreter, its standard library, a virtualenv, and what the script imports.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{Bundle, LocalCommand, ask, no_home};

/// The parts of the standard library that no node needs, and that make up most of its size.
const UNNEEDED: [&str; 9] = [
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

/// The answer of `imports.py`.
#[derive(Deserialize)]
struct Needs {
    /// It lies in the virtualenv, if there is one.
    started_as: PathBuf,
    interpreter: PathBuf,
    standard_library: PathBuf,
    paths: Vec<PathBuf>,
    search_path: Vec<PathBuf>,
    environment: Vec<String>,
}

pub(crate) fn is_python(program: &Path) -> bool {
    let version = program.file_name().and_then(|name| name.to_str()?.strip_prefix("python"));
    version.is_some_and(|version| version.chars().all(|c| c.is_ascii_digit() || c == '.'))
}

pub(crate) fn add(local: &LocalCommand<'_>, bundle: &mut Bundle) -> anyhow::Result<PathBuf> {
    let [stdout, stderr] =
        ask(local.command().args(["-B", "-c", include_str!("imports.py")]).args(local.arguments))?;
    // A package may print as it is imported.
    let needs = stdout.lines().rev().find_map(|line| serde_json::from_str::<Needs>(line).ok());
    let needs = needs.ok_or_else(|| no_home(local, &stderr))?;
    bundle.add(&needs.interpreter, &[])?;
    bundle.add(&needs.standard_library, &UNNEEDED)?;
    needs.paths.iter().try_for_each(|path| bundle.add(path, &["__pycache__"]))?;
    bundle.link(&needs.started_as, &needs.interpreter);
    bundle.code_folders.extend(needs.search_path);
    bundle.environment.extend(needs.environment);
    Ok(needs.started_as)
}
