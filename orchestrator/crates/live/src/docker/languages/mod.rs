//! Gathers what a user's command needs: the program, its interpreter, and the code that it loads.

mod java;
mod javascript;
mod python;
mod python_launcher;
#[cfg(test)]
mod tests;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, anyhow};
use pulse_node::UserError;
use pulse_scenario::local::find_program;
use pulse_scenario::{Program, Source};

use super::bundle::{Bundle, tidy};
use super::image::LIBRARY_PATH;

/// A script with such an ending may load any other beside it, by a name that it works out.
const SCRIPTS: [&str; 9] = ["py", "js", "mjs", "cjs", "sh", "pl", "rb", "lua", "tcl"];

/// The interpreters that can be asked where they are installed.
enum Interpreter {
    Java,
    JavaScript,
    Python,
}

/// A program as it would start on this host.
#[derive(Clone, Copy)]
struct LocalCommand<'a> {
    program: &'a Path,
    arguments: &'a [String],
    workdir: &'a Path,
    env: &'a [(String, String)],
}

impl LocalCommand<'_> {
    /// The program with other arguments, to ask it something.
    fn command(&self) -> Command {
        let mut command = Command::new(self.program);
        command.current_dir(self.workdir).envs(self.env.iter().cloned()).stdin(Stdio::null());
        command
    }

    fn variable(&self, name: &str) -> Option<String> {
        let own = self.env.iter().find(|(key, _)| key == name).map(|(_, value)| value.clone());
        own.or_else(|| std::env::var(name).ok())
    }

    fn named_files(&self) -> impl Iterator<Item = PathBuf> {
        self.arguments.iter().map(|word| self.workdir.join(word)).filter(|path| path.is_file())
    }

    fn interpreter(&self) -> Option<Interpreter> {
        match self.program.file_name().and_then(OsStr::to_str)? {
            "java" => Some(Interpreter::Java),
            "node" | "nodejs" => javascript::is_node_js(self).then_some(Interpreter::JavaScript),
            _ => python::is_python(self.program).then_some(Interpreter::Python),
        }
    }

    /// Adds the command to `bundle`, and returns the program to start in a container.
    fn add_to(&self, bundle: &mut Bundle) -> anyhow::Result<PathBuf> {
        let program = match self.interpreter() {
            Some(Interpreter::Java) => java::add(self, bundle)?,
            Some(Interpreter::JavaScript) => javascript::add(self, bundle)?,
            Some(Interpreter::Python) => python::add(self, bundle)?,
            None => bundle.add(self.program, &[]).map(|()| self.program.to_owned())?,
        };
        for file in self.named_files() {
            bundle.add(&file, &[])?;
            let ending = file.extension().and_then(OsStr::to_str);
            if let Some((folder, ending)) =
                file.parent().zip(ending.filter(|ending| SCRIPTS.contains(ending)))
            {
                add_all_in(bundle, folder, ending)?;
            }
        }
        Ok(program)
    }
}

/// The files of a program, with its probe and its codec. `None` for an image of the user's.
pub(crate) fn bundle_of(program: &Program) -> anyhow::Result<Option<Bundle>> {
    let Source::Command { words, files, workdir, .. } = &program.source else { return Ok(None) };
    let mut bundle = Bundle::at(workdir);
    let mut files = files.clone();
    if let Some(daemon) = &program.daemon {
        bundle.add_files_for_daemons();
        let interpreters = daemon.write.values().flat_map(|script| interpreters_of(script));
        files.extend(interpreters.filter_map(|name| find_program(name, workdir).ok()));
        // The tools that a script calls are named as the script names them.
        for file in files.iter_mut().filter(|file| !workdir.join(file).exists()) {
            find_program(&file.to_string_lossy(), workdir)
                .into_iter()
                .for_each(|found| *file = found);
        }
    }
    let mut add = |words| add_command(&mut bundle, words, workdir, &program.env);
    let probe = program.probe().map(&mut add).transpose()?;
    let codec = program.own_codec().map(add).transpose()?;
    (bundle.probe, bundle.codec) = (probe, codec);
    complete(bundle, words, &files, workdir, &program.env).map(Some)
}

/// Adds a command, and returns it as a container starts it.
fn add_command(
    bundle: &mut Bundle,
    words: &[String],
    workdir: &Path,
    env: &[(String, String)],
) -> anyhow::Result<Vec<String>> {
    let mut words = words.to_vec();
    let mut program = find_program(&words.remove(0), workdir)?;
    let named = LocalCommand { program: &program, arguments: &words, workdir, env };
    bundle.library_path = named.variable(LIBRARY_PATH);
    // A version manager may have put a script in the place of an interpreter or a launcher.
    if named.interpreter().is_none()
        && !python_launcher::is_launcher(&named)
        && let Some(mut line) = interpreter_line(&program)
    {
        line.push(tidy(&program).display().to_string());
        program = find_program(&line.remove(0), workdir)?;
        words.splice(..0, line);
    }
    let launcher = LocalCommand { program: &program, arguments: &words, workdir, env };
    if let Some(python) = python_launcher::resolve(&launcher)? {
        (program, words) = python;
    }
    let local = LocalCommand { program: &program, arguments: &words, workdir, env };
    let program = local.add_to(bundle)?;
    Ok([tidy(&program).display().to_string()].into_iter().chain(words).collect())
}

/// Adds the program itself. `extra` are the files and folders under `files`.
fn complete(
    mut bundle: Bundle,
    words: &[String],
    extra: &[PathBuf],
    workdir: &Path,
    env: &[(String, String)],
) -> anyhow::Result<Bundle> {
    bundle.entrypoint = add_command(&mut bundle, words, workdir, env)?;
    for path in extra.iter().map(|path| workdir.join(path)) {
        let added = if path.is_file() {
            // A launch script may start an interpreter, which then comes whole.
            let local = LocalCommand { program: &path, arguments: &[], workdir, env };
            local.add_to(&mut bundle).map(|real| bundle.link(&path, &real))
        } else {
            bundle.add(&path, &[])
        };
        added.map_err(|error| match UserError::within(&error) {
            Some(_) => error.context("under `files`"),
            None => UserError::new(
                format!("under `files`: {error:#}"),
                "correct the path, which starts from `workdir`",
            )
            .into(),
        })?;
    }
    bundle.add_system_files();
    Ok(bundle)
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

/// The files of a folder with that ending. Nobody named them, so one that cannot be read is left out.
fn add_all_in(bundle: &mut Bundle, folder: &Path, ending: &str) -> anyhow::Result<()> {
    let fits = |path: &PathBuf| {
        path.extension().is_some_and(|extension| extension == ending)
            && path.is_file()
            && File::open(path).is_ok()
    };
    entries(folder).filter(fits).try_for_each(|file| bundle.add(&file, &[]))
}

/// What `command` prints, on both streams.
fn ask(command: &mut Command) -> anyhow::Result<[String; 2]> {
    let output = command
        .output()
        .with_context(|| format!("cannot run {}", command.get_program().display()))?;
    Ok([output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

fn no_home(local: &LocalCommand<'_>, stderr: &str) -> anyhow::Error {
    let said: Vec<_> = stderr.lines().last().map(str::to_owned).into_iter().collect();
    anyhow!(UserError::new(
        format!(
            "{} does not say where it is installed{}",
            local.program.display(),
            pulse_text::quote("it printed", &said)
        ),
        "mend it until it starts by hand, or use `image`"
    ))
}

/// There are none if the script does not begin with `#!`.
fn shebang_words(script: &str) -> impl Iterator<Item = &str> {
    let line = script.lines().next().and_then(|line| line.strip_prefix("#!"));
    line.unwrap_or_default().split_whitespace()
}

/// The programs that the kernel needs to start a script: the one after `#!`, and any that it names to `env`.
fn interpreters_of(script: &str) -> impl Iterator<Item = &str> {
    let mut words = shebang_words(script).filter(|word| !word.starts_with('-'));
    let first = words.next();
    first
        .into_iter()
        .chain(words.next().filter(|_| first.is_some_and(|word| word.ends_with("/env"))))
}

/// The words after `#!`, less a leading `env`.
fn interpreter_line(script: &Path) -> Option<Vec<String>> {
    let line = BufReader::new(File::open(script).ok()?.take(512)).lines().next()?.ok()?;
    let words = shebang_words(&line).skip_while(|word| word.ends_with("/env") || *word == "-S");
    Some(words.map(str::to_owned).collect::<Vec<_>>()).filter(|words| !words.is_empty())
}
