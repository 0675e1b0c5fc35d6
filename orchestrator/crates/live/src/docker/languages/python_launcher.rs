//! Commands such as `uv run core.py`, which choose an environment and then start Python in it.
//!
//! A launcher needs its cache, a writable folder and often the network. So it is asked on this host
//! which Python it would start, and the container starts that one.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use pulse_node::UserError;
use pulse_text::{printable, quote};

use super::python::is_python;
use super::{LocalCommand, ask};

const LAUNCHERS: [&str; 5] = ["uv", "poetry", "pdm", "pipenv", "hatch"];
/// How the options begin that do more than choose a lasting environment.
const UNSUPPORTED: [&str; 4] = ["--with", "--isolated", "--env-file", "--directory"];
/// With these, uv takes the next word for a script whatever its name.
const SCRIPT_OPTIONS: [&str; 2] = ["--script", "-s"];
const PRINT_INTERPRETER: &str = "import sys; print(sys.executable)";

pub(super) fn is_launcher(local: &LocalCommand<'_>) -> bool {
    LAUNCHERS.iter().any(|name| local.program.ends_with(name))
}

/// The Python that the command would start, and its arguments. `None` if it is no launcher's.
pub(super) fn resolve(local: &LocalCommand<'_>) -> anyhow::Result<Option<(PathBuf, Vec<String>)>> {
    let run = local.arguments.iter().position(|word| word == "run");
    let Some(run) = run.filter(|_| is_launcher(local)) else { return Ok(None) };
    let start = start_of_python(local, run)
        .ok_or_else(|| refusal(local, "it names no Python script or module"))?;
    let (options, command) = local.arguments.split_at(start);
    let is_unsupported = |option: &&String| {
        *option == "-w" || UNSUPPORTED.iter().any(|start| option.starts_with(start))
    };
    if let Some(option) = options.iter().find(is_unsupported) {
        return Err(refusal(local, &format!("`{}` has no effect there", printable(option))).into());
    }
    let mut options = options.to_vec();
    options.retain(|option| !SCRIPT_OPTIONS.contains(&option.as_str()));
    let (python, arguments) = match command {
        [first, rest @ ..] if is_python(Path::new(first)) => (first.as_str(), rest),
        all => ("python", all),
    };
    let [stdout, stderr] = if declares_its_environment(local, &command[0]) {
        ask(local.command().args(["sync", "--script", &command[0]]))?;
        ask(local.command().args(["python", "find", "--script", &command[0]]))?
    } else {
        ask(local.command().args(&options).args([python, "-c", PRINT_INTERPRETER]))?
    };
    let interpreter = PathBuf::from(stdout.lines().last().unwrap_or_default());
    let said: Vec<_> = stderr.lines().last().map(str::to_owned).into_iter().collect();
    ensure!(
        interpreter.is_file(),
        refusal(local, &format!("it does not tell its Python{}", quote("it printed", &said)))
    );
    Ok(Some((interpreter, arguments.to_vec())))
}

/// The index of the first argument that is not the launcher's own.
fn start_of_python(local: &LocalCommand<'_>, run: usize) -> Option<usize> {
    let words = local.arguments;
    let is_script = |word: &str, options: &[String]| {
        let is_marked = options.iter().any(|option| SCRIPT_OPTIONS.contains(&option.as_str()));
        (is_marked || word.ends_with(".py")) && local.workdir.join(word).is_file()
    };
    // A bare word right after `run` is some other program, which may take a script of its own.
    let first = words.get(run + 1)?;
    let is_start = |&index: &usize| {
        let word = words[index].as_str();
        let is_a_choice_of_python = ["-p", "--python"].contains(&words[index - 1].as_str());
        !is_a_choice_of_python
            && (word == "-m" || is_python(Path::new(word)) || is_script(word, &words[..index]))
    };
    (run + 1..words.len())
        .find(is_start)
        .filter(|&index| index == run + 1 || first.starts_with('-'))
}

/// uv gives a script an environment of its own if the script lists what it needs in a comment.
fn declares_its_environment(local: &LocalCommand<'_>, script: &str) -> bool {
    let source = std::fs::read_to_string(local.workdir.join(script)).unwrap_or_default();
    local.program.ends_with("uv") && source.lines().any(|line| line == "# /// script")
}

fn refusal(local: &LocalCommand<'_>, why: &str) -> UserError {
    let launcher = local.program.file_name().unwrap_or_default().display();
    UserError::new(
        format!("cannot put this `{launcher} run` into a container: {why}"),
        "make the environment under `build`, and name its Python, as in [.venv/bin/python, core.py]",
    )
}
