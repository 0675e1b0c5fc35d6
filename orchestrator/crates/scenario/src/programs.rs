//! The programs of the user's that a run starts.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

pub use pulse_adversary::CodecChoice;
use pulse_node::config::VARIABLE;
use pulse_topology::{Checked, Problem, Within, require};

use crate::daemon::Daemon;

/// A core, a whole node, a daemon or an adversary.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Program {
    pub source: Source,
    pub env: Vec<(String, String)>,
    /// With this, its arguments and the values of `env` are templates.
    pub daemon: Option<Arc<Daemon>>,
    pub codec: Option<CodecChoice>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    Command { words: Vec<String>, files: Vec<PathBuf>, workdir: PathBuf, build: Vec<String> },
    Image { name: String, words: Option<Vec<String>> },
}

impl Program {
    pub fn is_image(&self) -> bool {
        matches!(self.source, Source::Image { .. })
    }

    /// The command of its probe.
    pub fn probe(&self) -> Option<&[String]> {
        Some(&self.daemon.as_ref()?.probe.as_ref()?.words)
    }

    /// The command of its codec, if that is the user's own.
    pub fn own_codec(&self) -> Option<&[String]> {
        if let Some(CodecChoice::Program(words)) = &self.codec { Some(words) } else { None }
    }
}

impl std::fmt::Display for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&pulse_text::printable(&match &self.source {
            // A daemon's arguments are many, and are templates.
            Source::Command { words, .. } if self.daemon.is_some() => words[0].clone(),
            Source::Command { words, .. } => words.join(" "),
            Source::Image { name, .. } => format!("image {name}"),
        }))
    }
}

/// The keys that name a program, wherever they stand.
pub(crate) struct ProgramKeys<'a> {
    /// `command` or `core`, and its value.
    pub words: (&'static str, &'a Option<Vec<String>>),
    pub image: &'a Option<String>,
    pub files: &'a Option<Vec<PathBuf>>,
    pub workdir: &'a Option<PathBuf>,
    pub build: &'a Option<Vec<String>>,
    pub env: &'a Option<BTreeMap<String, String>>,
}

/// Whichever of `core` and `command` is given, with its key.
pub(crate) fn words_of<'a>(
    core: &'a Option<Vec<String>>,
    command: &'a Option<Vec<String>>,
) -> Checked<(&'static str, &'a Option<Vec<String>>)> {
    require!(
        core.is_none() || command.is_none(),
        "core" => "this gives both a `core` and a `command`",
        "keep `core` for a program that answers requests, or `command` for one with a socket of its own"
    );
    Ok(if core.is_some() { ("core", core) } else { ("command", command) })
}

impl ProgramKeys<'_> {
    pub(crate) fn resolve(&self) -> Checked<Option<Program>> {
        let Self { words: (key, words), image, files, workdir, build, env } = *self;
        let is_usable = |words: &Option<Vec<String>>| {
            words.as_ref().is_none_or(|words| {
                words.first().is_some_and(|program| !program.is_empty())
                    && !words.iter().any(|word| word.contains('\0'))
            })
        };
        let cure = "give the program and its arguments, as in [./my-node, --flag]";
        require!(is_usable(build), "build" => "`build` is empty", "{cure}");
        if !is_usable(words) {
            return Err(Problem::new(format!("`{key}` is empty"), cure)).within(key);
        }
        require!(
            (files.is_none() && workdir.is_none() && build.is_none())
                || (words.is_some() && image.is_none()),
            "`files`, `workdir` and `build` go with a `command` or a `core` that has no `image`",
            "remove them"
        );
        let source = match (image.clone(), words.clone()) {
            (Some(name), words) => Source::Image { name, words },
            (None, Some(words)) => Source::Command {
                words,
                files: files.clone().unwrap_or_default(),
                workdir: workdir.clone().unwrap_or_default(),
                build: build.clone().unwrap_or_default(),
            },
            (None, None) => {
                require!(env.is_none(), "env" => "`env` goes with a `command`, a `core` or an `image`", "remove it");
                return Ok(None);
            }
        };
        let env: Vec<_> = env.clone().into_iter().flatten().collect();
        for (name, value) in &env {
            let is_variable =
                !name.is_empty() && !name.contains(['=', '\0']) && !value.contains('\0');
            require!(is_variable, "env" => "`{name}` cannot be a variable", "write `NAME: value`, with no `=` in the name");
            require!(name != VARIABLE, "env" => "{VARIABLE} is the testbed's own variable", "give yours another name");
        }
        Ok(Some(Program { source, env, daemon: None, codec: None }))
    }
}
