//! YAML as a tree that remembers its lines, with aliases, merges and `x-` keys resolved.
//!
//! `serde_yaml` loses line numbers in a merge and does not cap the bytes that aliases expand
//! to, so the tree is built from a parser's events.

mod change;

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use saphyr_parser::{Event, Parser, ScalarStyle};

use super::problem::PathStep;
use super::{Checked, Problem, require};

pub(crate) const MAX_DEPTH: usize = 32;
/// The size with every alias written out, counting [`VALUE_BYTES`] more for each value.
pub(crate) const MAX_EXPANDED_BYTES: usize = 16 << 20;
const VALUE_BYTES: usize = 16;

#[derive(Clone, Debug)]
pub struct Tree {
    pub line: usize,
    pub value: TreeValue,
    /// Quotes matter only in free-form values such as `params`, where `3` is a number and `"3"` is not.
    pub is_quoted: bool,
    expanded_bytes: usize,
}

#[derive(Clone, Debug)]
pub enum TreeValue {
    Null,
    Text(Rc<str>),
    List(Rc<[Tree]>),
    /// Keys are always text.
    Map(Rc<[(Tree, Tree)]>),
}

/// The form in which keys and names are compared: letter case, `-` and `_` make no difference.
pub fn canonical(word: &str) -> String {
    word.trim().to_lowercase().replace(['_', ' '], "-")
}

impl Tree {
    pub fn parse(text: &str) -> Checked<Self> {
        let mut builder = Builder { parser: Parser::new_from_str(text), anchors: HashMap::new() };
        let mut document = None;
        loop {
            match builder.next()? {
                (Event::StreamEnd, _) => {
                    return Ok(document.unwrap_or(Self::new(1, TreeValue::Null)));
                }
                (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
                (event, line) => match builder.value(event, line, 0)? {
                    Self { value: TreeValue::Null, .. } => {}
                    _ if document.is_some() => {
                        return Err(Problem::new(
                            "a second YAML document",
                            "keep one topology in each file",
                        )
                        .on_line(line));
                    }
                    tree => document = Some(tree),
                },
            }
        }
    }

    pub fn new(line: usize, value: TreeValue) -> Self {
        let inner = match &value {
            TreeValue::Null => 0,
            TreeValue::Text(text) => text.len(),
            TreeValue::List(items) => items.iter().map(|item| item.expanded_bytes).sum(),
            TreeValue::Map(pairs) => {
                pairs.iter().map(|(key, value)| key.expanded_bytes + value.expanded_bytes).sum()
            }
        };
        Self { line, value, is_quoted: false, expanded_bytes: inner + VALUE_BYTES }
    }

    pub fn text(&self) -> Option<&str> {
        if let TreeValue::Text(text) = &self.value { Some(text) } else { None }
    }

    /// The line of the value at `path` (innermost step first), or of the nearest one above it.
    pub fn line_at(&self, path: &[PathStep]) -> usize {
        let mut tree = self;
        let mut line = self.line;
        for step in path.iter().rev() {
            let child = match (step, &tree.value) {
                (PathStep::Index(index), TreeValue::List(items)) => {
                    items.get(*index).map(|item| (item, item))
                }
                // A list of one may be written as its item.
                (PathStep::Index(_), _) => continue,
                (PathStep::Key(wanted), TreeValue::Map(pairs)) => pairs
                    .iter()
                    .find(|(key, _)| key.canonical_text() == canonical(wanted))
                    .map(|(key, value)| (key, value)),
                (PathStep::Key(_), _) => None,
            };
            let Some((marker, value)) = child else { break };
            tree = value;
            line = marker.line;
        }
        line
    }

    /// The line of the first key or value that has this character.
    pub fn first_line_with(&self, wanted: char) -> Option<usize> {
        match &self.value {
            TreeValue::Null => None,
            TreeValue::Text(text) => text.contains(wanted).then_some(self.line),
            TreeValue::List(items) => items.iter().find_map(|item| item.first_line_with(wanted)),
            TreeValue::Map(pairs) => pairs.iter().find_map(|(key, value)| {
                key.first_line_with(wanted).or_else(|| value.first_line_with(wanted))
            }),
        }
    }

    fn canonical_text(&self) -> String {
        canonical(self.text().unwrap_or_default())
    }
}

struct Builder<'a> {
    parser: Parser<'a, saphyr_parser::StrInput<'a>>,
    anchors: HashMap<usize, Tree>,
}

impl<'a> Builder<'a> {
    fn next(&mut self) -> Checked<(Event<'a>, usize)> {
        match self.parser.next() {
            Some(Ok((event, span))) => Ok((event, span.start.line())),
            Some(Err(error)) => Err(Problem::new(
                format!("this is not valid YAML: {}", error.info()),
                "check brackets and quotes, put a space after each colon, and indent with spaces, not tabs",
            )
            .on_line(error.marker().line())),
            None => Ok((Event::StreamEnd, 1)),
        }
    }

    fn value(&mut self, event: Event<'a>, line: usize, depth: usize) -> Checked<Tree> {
        self.build(event, line, depth).map_err(|problem| problem.on_line(line))
    }

    fn build(&mut self, event: Event<'a>, line: usize, depth: usize) -> Checked<Tree> {
        require!(
            depth <= MAX_DEPTH,
            "values nest more than {MAX_DEPTH} deep",
            "flatten them; no topology needs more than 8"
        );
        let is_quoted = matches!(event, Event::Scalar(_, style, ..) if style != ScalarStyle::Plain);
        let (value, anchor) = match event {
            Event::Alias(anchor) => {
                let target = self.anchors.get(&anchor).cloned();
                return target.ok_or_else(|| {
                    Problem::new("an alias refers to the value that holds it", "move it outside")
                });
            }
            Event::Scalar(text, ScalarStyle::Plain, anchor, _)
                if matches!(&*text, "" | "~" | "null") =>
            {
                (TreeValue::Null, anchor)
            }
            Event::Scalar(text, _, anchor, _) => (TreeValue::Text(text.as_ref().into()), anchor),
            Event::SequenceStart(anchor, _) => {
                (TreeValue::List(self.children(depth)?.into()), anchor)
            }
            Event::MappingStart(anchor, _) => {
                (TreeValue::Map(into_pairs(self.children(depth)?)?.into()), anchor)
            }
            _ => {
                return Err(Problem::new(
                    "the file ends inside a value",
                    "close its brackets and quotes",
                ));
            }
        };
        let tree = Tree { is_quoted, ..Tree::new(line, value) };
        if anchor != 0 {
            self.anchors.insert(anchor, tree.clone());
        }
        Ok(tree)
    }

    fn children(&mut self, depth: usize) -> Checked<Vec<Tree>> {
        let mut children = Vec::new();
        let mut bytes = 0;
        loop {
            let child = match self.next()? {
                (Event::SequenceEnd | Event::MappingEnd, _) => return Ok(children),
                (event, line) => self.value(event, line, depth + 1)?,
            };
            bytes += child.expanded_bytes;
            let mebibytes = MAX_EXPANDED_BYTES >> 20;
            require!(
                bytes <= MAX_EXPANDED_BYTES,
                "aliases expand to more than {mebibytes} MiB",
                "use fewer aliases of aliases"
            );
            children.push(child);
        }
    }
}

/// Pairs up keys and values, refuses a repeated key, drops `x-` keys and applies `<<`.
fn into_pairs(children: Vec<Tree>) -> Checked<Vec<(Tree, Tree)>> {
    let mut pairs = Vec::new();
    let mut inherited = Vec::new();
    let mut lines = HashMap::new();
    let mut children = children.into_iter();
    while let (Some(key), Some(value)) = (children.next(), children.next()) {
        let refuse = |what: String, cure: &str| Err(Problem::new(what, cure).on_line(key.line));
        let Some(written) = key.text() else {
            return refuse("a key is not a word".into(), "write `key: value`");
        };
        if let Some(first) = lines.insert(key.canonical_text(), key.line) {
            return refuse(
                format!("duplicate key `{written}`, first given on line {first}"),
                "keep one of the two",
            );
        }
        if written == "<<" {
            let sources = if let TreeValue::List(items) = &value.value {
                items
            } else {
                std::slice::from_ref(&value)
            };
            for source in sources {
                let TreeValue::Map(more) = &source.value else {
                    return refuse(
                        "`<<` merges something that is not a map".into(),
                        "give it the alias of a map",
                    );
                };
                inherited.extend(more.iter().cloned());
            }
        } else if !written.to_lowercase().starts_with("x-") {
            pairs.push((key, value));
        }
    }
    let mut taken: HashSet<String> = lines.into_keys().collect();
    pairs.extend(inherited.into_iter().filter(|(key, _)| taken.insert(key.canonical_text())));
    Ok(pairs)
}
