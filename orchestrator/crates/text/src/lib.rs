//! Text for users: decoding their files, escaping their words, and laying out tables.
//!
//! Start with [`printable`]. All text from a user, a program or an engine passes through it, so that
//! none can act on a terminal.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use pulse_node::{NodeSet, Span};
use serde::Serialize;

/// The encoding of a file that starts with `head`: by its byte-order mark, or by the zero byte
/// that an ASCII first character has in UTF-16.
pub fn encoding_of(head: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(head), head) {
        (Some((encoding, _)), _) => encoding,
        (None, [0, 1..=127, ..]) => UTF_16BE,
        (None, [1..=127, 0, ..]) => UTF_16LE,
        _ => UTF_8,
    }
}

/// Decodes a whole file, with `\n` for every line end and U+FFFD for what is no text. Also gives
/// the first bad line.
pub fn decode_loosely(bytes: &[u8]) -> (String, Option<usize>) {
    let (text, had_errors) = encoding_of(bytes).decode_with_bom_removal(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let is_bad = |line: &str| {
        line.contains('\0') || (had_errors && line.contains(char::REPLACEMENT_CHARACTER))
    };
    let bad_line = text.lines().position(is_bad).map(|index| index + 1);
    (text, bad_line)
}

/// Like [`decode_loosely`], for a file that must be all text. The error is the first bad line.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (text, bad_line) = decode_loosely(bytes);
    bad_line.map_or(Ok(text), Err)
}

/// Whether `c` acts on a terminal or on a reader of YAML: a control, a line break, a mark of
/// direction or the byte-order mark.
pub fn needs_escape(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

/// `text` on one line, with an escape for each character that [needs one](needs_escape).
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if needs_escape(c) { c.escape_default().collect() } else { c.to_string() })
        .collect()
}

/// A path as one word of a shell command.
pub fn shell_word(path: &Path) -> String {
    let text = printable(&path.to_string_lossy());
    let text = if text.starts_with('-') { format!("./{text}") } else { text };
    shlex::try_quote(&text).map_or_else(|_| text.clone(), Into::into)
}

/// `name` as one harmless part of a path.
pub fn slug(name: &str) -> String {
    let kept =
        name.chars().take(60).map(|c| if c.is_ascii_alphanumeric() || c == '_' { c } else { '-' });
    let slug = kept.collect::<String>().trim_matches('-').to_owned();
    if slug.is_empty() { "run".to_owned() } else { slug }
}

/// The word by which topologies and reports know an enum's variant.
pub fn name_of(variant: impl Serialize) -> String {
    serde_json::to_value(variant)
        .ok()
        .and_then(|name| name.as_str().map(str::to_owned))
        .unwrap_or_default()
}

/// The variant of an enum that serde tags with `key`.
pub fn tag(value: impl Serialize, key: &str) -> String {
    serde_json::to_value(value).map(|value| name_of(&value[key])).unwrap_or_default()
}

/// A span in units of `d`.
pub fn in_d(span: Span, d: Span) -> String {
    format!("{:.2}d", span.in_units_of(d))
}

/// `1 run`, or `2 runs`.
pub fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// `node 3`, or `nodes [1, 3]`.
pub fn nodes(nodes: NodeSet) -> String {
    match nodes.iter().next() {
        Some(only) if nodes.len() == 1 => format!("node {only}"),
        _ => format!("nodes {nodes}"),
    }
}

/// [`nodes`], followed by the verb for `one` node or that for `many`.
pub fn nodes_are(subject: NodeSet, one: &str, many: &str) -> String {
    format!("{} {}", nodes(subject), if subject.len() == 1 { one } else { many })
}

/// Rows of cells as aligned columns.
pub fn table(rows: &[Vec<String>], indent: &str) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        let pad = |(cell, width): (&String, &usize)| {
            format!("{cell}{}   ", " ".repeat(width - cell.chars().count()))
        };
        format!("{indent}{}\n", row.iter().zip(&widths).map(pad).collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

/// A program's own words, for the end of an error message.
pub fn quote(title: &str, lines: &[String]) -> String {
    let quoted: String = lines.iter().map(|line| format!("\n    {}", printable(line))).collect();
    if lines.is_empty() { quoted } else { format!("\n  {title}:{quoted}") }
}

/// A titled table, whose first row may be its head.
#[derive(Clone, Debug, Serialize)]
pub struct Section {
    title: String,
    has_head: bool,
    /// The cells, row by row.
    pub rows: Vec<Vec<String>>,
}

impl Section {
    /// `None` if it has no rows.
    pub fn new(title: impl Into<String>, rows: Vec<Vec<String>>) -> Option<Self> {
        (!rows.is_empty()).then(|| Self { title: title.into(), has_head: false, rows })
    }

    /// Like [`Self::new`], with a row of column names first.
    pub fn with_head(
        title: impl Into<String>,
        head: Vec<String>,
        rows: Vec<Vec<String>>,
    ) -> Option<Self> {
        let mut section = Self::new(title, rows)?;
        section.rows.insert(0, head);
        Some(Self { has_head: true, ..section })
    }

    /// The title, and the aligned rows below it.
    pub fn to_text(&self) -> String {
        format!("{}\n{}", self.title, table(&self.rows, "  "))
    }
}
