//! What is wrong with a topology, where, and how to cure it.

use std::fmt;

use pulse_node::UserError;

/// One step on the way from the top of a topology to a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathStep {
    Key(String),
    Index(usize),
}

impl From<&str> for PathStep {
    fn from(key: &str) -> Self {
        Self::Key(key.to_owned())
    }
}

impl From<usize> for PathStep {
    fn from(index: usize) -> Self {
        Self::Index(index)
    }
}

/// Why a topology is refused. A problem found in reading has a `line`. One found in planning has a
/// `path`, from which the line can be looked up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub what: String,
    pub cure: String,
    pub line: Option<usize>,
    /// Innermost step first.
    pub path: Vec<PathStep>,
    /// Where it lies within the text at `path`, which may have many lines.
    pub inner_line: Option<Box<InnerLine>>,
    /// Lines of a program's output, printable already, to show below the line of the topology.
    pub quotation: Box<str>,
}

/// One line of a text in a topology.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InnerLine {
    /// How many lines come before it.
    pub index: usize,
    pub text: String,
}

/// The result of reading or planning some part of a topology.
pub type Checked<T> = Result<T, Problem>;

impl Problem {
    pub fn new(what: impl Into<String>, cure: impl Into<String>) -> Self {
        Self {
            what: what.into(),
            cure: cure.into(),
            line: None,
            path: Vec::new(),
            inner_line: None,
            quotation: Box::default(),
        }
    }

    #[must_use]
    pub fn quoting(self, quotation: String) -> Self {
        Self { quotation: quotation.into(), ..self }
    }

    /// Sets the line, unless a more exact one is known.
    pub(crate) fn on_line(mut self, line: usize) -> Self {
        self.line.get_or_insert(line);
        self
    }

    /// A word that is none of `known`, with the nearest of them as the cure.
    pub fn unknown(what: &str, word: &str, known: &[&str]) -> Self {
        let word_lower = word.to_lowercase();
        let likeness = |name: &str| strsim::jaro_winkler(&word_lower, name);
        let nearest = known
            .iter()
            .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
            .filter(|name| likeness(name) > 0.75);
        let guess =
            nearest.map(|name| format!("did you mean `{name}`? Otherwise ")).unwrap_or_default();
        Self::new(
            format!("unknown {what} `{word}`"),
            format!("{guess}use one of: {}", known.join(", ")),
        )
    }
}

/// Refuses with `what` and `cure` unless the condition holds. `key` says which value is to blame.
#[macro_export]
macro_rules! require {
    ($condition:expr, $key:literal => $what:expr, $cure:expr) => {
        if !$condition {
            use $crate::Within;
            return Err($crate::Problem::new(format!($what), format!($cure))).within($key);
        }
    };
    ($condition:expr, $what:expr, $($cure:tt)+) => {
        if !$condition {
            return Err($crate::Problem::new(format!($what), format!($($cure)+)));
        }
    };
}

/// Notes, on a problem's way out, which key or item it came from.
pub trait Within {
    fn within(self, step: impl Into<PathStep>) -> Self;
}

impl<T> Within for Checked<T> {
    fn within(self, step: impl Into<PathStep>) -> Self {
        self.map_err(|mut problem| {
            problem.path.push(step.into());
            problem
        })
    }
}

impl From<UserError> for Problem {
    fn from(UserError { what, cure }: UserError) -> Self {
        Self::new(what, cure)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        UserError::new(&self.what, &self.cure).fmt(f)
    }
}

impl std::error::Error for Problem {}

impl serde::de::Error for Problem {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message.to_string(), "see docs/topology.md")
    }

    fn missing_field(key: &'static str) -> Self {
        let example = if key == "nodes" { " 4" } else { " …" };
        Self::new(format!("`{key}` is missing"), format!("add `{key}:{example}`"))
    }
}
