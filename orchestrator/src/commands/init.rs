//! `orchestrator init`: files to start from.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::anyhow;
use pulse_node::UserError;
use pulse_text::{printable, shell_word};

use super::args::{CoreLanguage, StarterPromise};

/// The line of the starter topology that each language replaces.
const PYTHON_PROTOCOL: &str = "{core: [python3, node.py]}";

/// A topology, and its core in each language.
struct Starter {
    topology: &'static str,
    python: &'static str,
    javascript: &'static str,
    c: &'static str,
}

macro_rules! starter {
    ($folder:literal, $topology:literal) => {
        Starter {
            topology: include_str!(concat!("../../starters/", $folder, $topology)),
            python: include_str!(concat!("../../starters/", $folder, "node.py")),
            javascript: include_str!(concat!("../../starters/", $folder, "node.js")),
            c: include_str!(concat!("../../starters/", $folder, "node.c")),
        }
    };
}

impl Starter {
    fn of(promise: StarterPromise) -> Self {
        match promise {
            StarterPromise::Pulses => starter!("", "core.yaml"),
            StarterPromise::Clock => starter!("clock/", "topology.yaml"),
            StarterPromise::Commits => starter!("commits/", "topology.yaml"),
        }
    }

    /// The core's file name, its text, and the `protocol` that runs it.
    fn core(&self, language: CoreLanguage) -> (&'static str, &'static str, &'static str) {
        match language {
            CoreLanguage::Python => ("node.py", self.python, PYTHON_PROTOCOL),
            CoreLanguage::Javascript => ("node.js", self.javascript, "{core: [node, node.js]}"),
            CoreLanguage::C => {
                ("node.c", self.c, "{core: [./node], build: [cc, -O2, -o, node, node.c]}")
            }
        }
    }
}

/// Writes all of its files or none, and returns what to tell the user.
pub(crate) fn init(
    file: &Path,
    core: Option<CoreLanguage>,
    promise: Option<StarterPromise>,
) -> anyhow::Result<String> {
    let Some(language) = core.or(promise.map(|_| CoreLanguage::Python)) else {
        create(
            file,
            include_str!("../../starters/built-in.yaml"),
            "name a new file, as in `orchestrator init other.yaml`",
        )?;
        return Ok(format!(
            "Wrote {}. Run it with: orchestrator run {}\n",
            shown(file),
            shell_word(file)
        ));
    };
    let starter = Starter::of(promise.unwrap_or(StarterPromise::Pulses));
    let (name, source, protocol) = starter.core(language);
    let beside = file.with_file_name(name);
    let cure = "move it away, or use an empty folder";
    create(file, &starter.topology.replace(PYTHON_PROTOCOL, protocol), cure)?;
    create(&beside, source, cure).inspect_err(|_| drop(std::fs::remove_file(file)))?;
    Ok(format!(
        "Wrote {} and {}. Run them with: orchestrator run {} --backend sim\n",
        shown(&beside),
        shown(file),
        shell_word(file)
    ))
}

fn shown(path: &Path) -> String {
    printable(&path.display().to_string())
}

fn create(path: &Path, text: &str, cure: &str) -> anyhow::Result<()> {
    let written = File::create_new(path).and_then(|mut new| new.write_all(text.as_bytes()));
    written.map_err(|error| {
        anyhow!(UserError::new(format!("cannot create {}: {error}", shown(path)), cure))
    })
}
