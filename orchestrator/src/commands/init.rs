//! `orchestrator init`: files to start from.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::anyhow;
use pulse_node::UserError;
use pulse_text::{printable, shell_word};

use super::args::CoreLanguage;

/// The line of the starter topology that each language replaces.
const PYTHON_PROTOCOL: &str = "{core: [python3, node.py]}";

impl CoreLanguage {
    /// The core's file name, its text, and the `protocol` that runs it.
    fn starter(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Python => ("node.py", include_str!("../../starters/node.py"), PYTHON_PROTOCOL),
            Self::Javascript => {
                ("node.js", include_str!("../../starters/node.js"), "{core: [node, node.js]}")
            }
            Self::C => (
                "node.c",
                include_str!("../../starters/node.c"),
                "{core: [./node], build: [cc, -O2, -o, node, node.c]}",
            ),
        }
    }
}

/// Writes all of its files or none, and returns what to tell the user.
pub(crate) fn init(file: &Path, core: Option<CoreLanguage>) -> anyhow::Result<String> {
    let Some((name, source, protocol)) = core.map(CoreLanguage::starter) else {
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
    let beside = file.with_file_name(name);
    let cure = "move it away, or use an empty folder";
    create(
        file,
        &include_str!("../../starters/core.yaml").replace(PYTHON_PROTOCOL, protocol),
        cure,
    )?;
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
