//! A topology file, and errors that point into it.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use pulse_node::UserError;
use pulse_text::{decode_loosely, printable};
use pulse_topology::{Problem, Topology, Tree};

pub(crate) const MAX_FILE_BYTES: u64 = 1 << 20;

/// A topology, with the text that it came from.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub topology: Topology,
    pub path: PathBuf,
    text: String,
}

impl Scenario {
    /// Reads a topology file.
    pub fn load(path: impl AsRef<Path>) -> anyhow::Result<Self> {
        let path = path.as_ref();
        let shown = printable(&path.display().to_string());
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read the topology {shown}"))?;
        ensure!(
            bytes.len() as u64 <= MAX_FILE_BYTES,
            UserError::new(
                format!("{shown}: larger than 1 MiB, the limit for a topology"),
                "use ranges such as 0-30, anchors, or `chaos`"
            )
        );
        let text = decode_but_for_comments(&bytes).map_err(|line| {
            let what = format!("{shown}:{line}: this line is neither UTF-8 nor UTF-16");
            UserError::new(what, "save the file as UTF-8")
        })?;
        Self::from_text(text, path)
    }

    /// Reads a topology from YAML text. Paths in it are relative to the working directory.
    pub fn parse(yaml: &str) -> anyhow::Result<Self> {
        Self::from_text(yaml.trim_start_matches('\u{feff}').to_owned(), Path::new("topology.yaml"))
    }

    /// The seed that the topology gives, if any.
    pub fn seed(&self) -> Option<u64> {
        self.topology.seed
    }

    fn from_text(text: String, path: &Path) -> anyhow::Result<Self> {
        let mut scenario = Self { topology: Topology::default(), path: path.to_owned(), text };
        let read = Topology::from_yaml(&scenario.text);
        scenario.topology = read.map_err(|problem| scenario.explain(&problem))?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        scenario.topology.name.get_or_insert_with(|| stem.into_owned());
        let folder = std::path::absolute(path)?.parent().map(Path::to_owned).unwrap_or_default();
        scenario.topology.anchor_paths(&folder);
        Ok(scenario)
    }

    /// The problem as a message with file, line and cure.
    pub fn explain(&self, problem: &Problem) -> anyhow::Error {
        let from_path = || Tree::parse(&self.text).map_or(1, |tree| tree.line_at(&problem.path));
        let line = problem.line.unwrap_or_else(from_path).max(1);
        let short = |text: &str| printable(&text.chars().take(400).collect::<String>());
        let source = self.text.lines().nth(line - 1).unwrap_or_default();
        let what = format!(
            "{}:{line}: {}\n  {line} | {}",
            printable(&self.path.display().to_string()),
            short(&problem.what),
            short(source.trim_end()),
        );
        UserError::new(what, short(&problem.cure)).into()
    }
}

/// Editors on Windows may save accents in a code page. Such bytes do no harm in a comment, so only a
/// key or value that has them is refused, by its line.
fn decode_but_for_comments(bytes: &[u8]) -> Result<String, usize> {
    let (text, bad_line) = decode_loosely(bytes);
    let Some(first_bad_line) = bad_line else { return Ok(text) };
    let tree = Tree::parse(&text).ok().filter(|_| !text.contains('\0')).ok_or(first_bad_line)?;
    tree.first_line_with(char::REPLACEMENT_CHARACTER).map_or(Ok(text), Err)
}
