//! A topology file, and errors that point into it.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use pulse_node::UserError;
use pulse_text::{decode_loosely, printable};
use pulse_topology::{Checked, InnerLine, PathStep, Problem, Topology, Tree};

pub(crate) const MAX_FILE_BYTES: u64 = 1 << 20;
/// Each change counts as a line of its own, from this one on. No file is that long.
const FIRST_CHANGE_LINE: usize = usize::MAX / 2;

/// A topology, with the text that it came from.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub topology: Topology,
    pub path: PathBuf,
    text: String,
    changes: Vec<Change>,
}

/// A value that the command line gives to one key.
#[derive(Clone, Debug)]
struct Change {
    flag: &'static str,
    key: String,
    value: String,
}

impl std::fmt::Display for Change {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&short(&format!("{} {}={}", self.flag, self.key, self.value)))
    }
}

/// The text of a topology, whose keys can still be changed. It need not be valid until it is finished.
#[derive(Clone, Debug)]
pub struct Draft(Scenario);

impl Draft {
    /// The text stands in the file at `path`, from whose folder its paths start.
    pub fn new(text: String, path: &Path) -> Self {
        let topology = Topology::default();
        Self(Scenario { topology, path: path.to_owned(), text, changes: Vec::new() })
    }

    /// Gives the YAML `value` to the dotted path `key`. An error in either will name `flag`.
    pub fn set(&mut self, flag: &'static str, key: &str, value: &str) {
        self.0.changes.push(Change { flag, key: key.to_owned(), value: value.to_owned() });
    }

    pub fn finish(self) -> anyhow::Result<Scenario> {
        let Self(mut scenario) = self;
        let read = scenario.tree().and_then(|tree| tree.to_topology());
        scenario.topology = read.map_err(|problem| scenario.explain(&problem))?;
        let stem = scenario.path.file_stem().unwrap_or_default().to_string_lossy();
        scenario.topology.name.get_or_insert_with(|| stem.into_owned());
        let file = std::path::absolute(&scenario.path)?;
        scenario.topology.anchor_paths(file.parent().unwrap_or(Path::new("")));
        Ok(scenario)
    }
}

impl Scenario {
    /// Reads a topology file.
    pub fn load(path: impl AsRef<Path>) -> anyhow::Result<Self> {
        Self::draft(path.as_ref())?.finish()
    }

    /// Reads the text of a topology file.
    pub fn draft(path: &Path) -> anyhow::Result<Draft> {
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
        Ok(Draft::new(text, path))
    }

    /// Reads a topology from YAML text. Paths in it are relative to the working directory.
    pub fn parse(yaml: &str) -> anyhow::Result<Self> {
        let text = yaml.trim_start_matches('\u{feff}').to_owned();
        Draft::new(text, Path::new("topology.yaml")).finish()
    }

    /// The seed that the topology gives, if any.
    pub fn seed(&self) -> Option<u64> {
        self.topology.seed
    }

    fn tree(&self) -> Checked<Tree> {
        let mut changes = self.changes.iter().zip(FIRST_CHANGE_LINE..);
        changes.try_fold(Tree::parse(&self.text)?, |tree, (change, line)| {
            tree.with(&change.key, &change.value, line)
        })
    }

    /// `None` if the problem is with no key that is written down, and a change may have caused it.
    fn line_of(&self, problem: &Problem) -> Option<usize> {
        problem.line.or_else(|| {
            let Ok(tree) = self.tree() else { return Some(1) };
            let outermost = problem.path.last();
            let is_written = matches!(outermost, Some(PathStep::Key(key)) if tree.has_key(key));
            let line =
                (is_written || self.changes.is_empty()).then(|| tree.line_at(&problem.path))?;
            Some(
                problem
                    .inner_line
                    .as_ref()
                    .and_then(|inner| self.line_within(line, inner))
                    .unwrap_or(line),
            )
        })
    }

    /// The line of the file that holds `inner`, of a text whose key is on line `key`. Most such texts
    /// begin on the next line. `None` if the text is written in another way, as with `\n`.
    fn line_within(&self, key: usize, inner: &InnerLine) -> Option<usize> {
        let line = key.checked_add(inner.index + 1)?;
        (self.text.lines().nth(line - 1)?.trim() == inner.text).then_some(line)
    }

    /// The problem as a message with file, line and cure. A flag stands in the place of its line.
    pub fn explain(&self, problem: &Problem) -> anyhow::Error {
        let file = printable(&self.path.display().to_string());
        let what = short(&problem.what);
        let mut changes: Vec<String> = self.changes.iter().map(Change::to_string).collect();
        let mut message = match self.line_of(problem).map(|line| line.max(1)) {
            None => format!("{file}: {what}"),
            Some(line @ FIRST_CHANGE_LINE..) => {
                format!("{file}: {}: {what}", changes.remove(line - FIRST_CHANGE_LINE))
            }
            Some(line) => {
                let source = self.text.lines().nth(line - 1).unwrap_or_default();
                format!("{file}:{line}: {what}\n  {line} | {}", short(source.trim_end()))
            }
        };
        if !changes.is_empty() {
            message += &format!("\n  with {}", changes.join(" "));
        }
        UserError::new(message + &problem.quotation, short(&problem.cure)).into()
    }
}

fn short(text: &str) -> String {
    printable(&text.chars().take(400).collect::<String>())
}

/// Editors on Windows may save accents in a code page. Such bytes do no harm in a comment, so only a
/// key or value that has them is refused, by its line.
fn decode_but_for_comments(bytes: &[u8]) -> Result<String, usize> {
    let (text, bad_line) = decode_loosely(bytes);
    let Some(first_bad_line) = bad_line else { return Ok(text) };
    let tree = Tree::parse(&text).ok().filter(|_| !text.contains('\0')).ok_or(first_bad_line)?;
    tree.first_line_with(char::REPLACEMENT_CHARACTER).map_or(Ok(text), Err)
}
