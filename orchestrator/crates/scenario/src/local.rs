//! The user's programs on this host: building them, finding them, and making room to run them.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, ensure};
use nix::sys::resource::Resource::RLIMIT_NOFILE;
use nix::sys::resource::{getrlimit, setrlimit};
use pulse_node::UserError;
use pulse_text::{printable, quote};

use crate::{Plan, Source};

/// The cure for a program that ends as it starts.
pub const START_BY_HAND: &str = "start the program by hand in its `workdir`, and mend what it prints, or its arguments and `env`";

const BUILD_LINES_SHOWN: usize = 30;

/// Runs each `build`, and makes sure that each program is then there.
pub fn provide_programs(plan: &Plan) -> anyhow::Result<()> {
    let checker = plan.promises.checker.as_ref().map(|checker| &checker.program);
    for program in plan.programs().into_iter().chain(checker) {
        let Source::Command { words, workdir, build, .. } = &program.source else { continue };
        ensure!(
            workdir.as_os_str().is_empty() || workdir.is_dir(),
            UserError::new(
                format!(
                    "the program's `workdir`, {}, is not there",
                    printable(&workdir.display().to_string())
                ),
                "correct `workdir`, or start a stored run from within a checkout that has its program"
            )
        );
        if let Some((name, arguments)) = build.split_first() {
            let shown = printable(&build.join(" "));
            let output = Command::new(find_program(name, workdir)?)
                .args(arguments)
                .current_dir(workdir)
                .envs(program.env.iter().cloned())
                .stdin(Stdio::null())
                .output()
                .with_context(|| format!("cannot start `{shown}`"))?;
            let printed =
                String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
            let lines: Vec<_> =
                printed.lines().take(BUILD_LINES_SHOWN).map(str::to_owned).collect();
            ensure!(
                output.status.success(),
                UserError::new(
                    format!("`{shown}` failed ({}){}", output.status, quote("it printed", &lines)),
                    "mend the source, or `build`"
                )
            );
        }
        for words in [Some(&words[..]), program.probe(), program.own_codec()].into_iter().flatten()
        {
            find_program(&words[0], workdir)?;
        }
    }
    Ok(())
}

/// Finds a program as a shell would, from `workdir`.
pub fn find_program(name: &str, workdir: &Path) -> anyhow::Result<PathBuf> {
    let search =
        if name.contains('/') { ".".into() } else { std::env::var_os("PATH").unwrap_or_default() };
    let candidates = std::env::split_paths(&search)
        .map(|folder| workdir.join(folder).join(name).components().collect::<PathBuf>());
    let mut files = candidates.filter(|path| path.is_file()).peekable();
    let cure = if files.peek().is_some() {
        "make it executable with `chmod +x`"
    } else if name.contains(' ') {
        "give the program and its arguments as a list, as in [./my-node, --flag]"
    } else {
        "write ./NAME for a file beside the topology; other names are looked up in PATH"
    };
    let found =
        files.find(|path| path.metadata().is_ok_and(|file| file.permissions().mode() & 0o111 != 0));
    found.ok_or_else(|| {
        let folder = printable(&workdir.display().to_string());
        UserError::new(format!("cannot run `{}` from {folder}", printable(name)), cure).into()
    })
}

/// Each node costs several descriptors, and the usual soft limit is 1024.
pub fn allow_many_files() {
    let _ = getrlimit(RLIMIT_NOFILE)
        .and_then(|(soft, hard)| setrlimit(RLIMIT_NOFILE, soft.max(hard.min(1 << 16)), hard));
}
