//! What a property gives a report: rows, tables, plots and JSON. The report lays them out.

use pulse_node::{NodeId, NodeSet, RealTime, Span};
use serde::{Serialize, Serializer};
use serde_json::json;

use crate::{Margin, Ms, Observations, Violation};

/// What a report knows of the run as a whole.
pub struct ReportContext<'a> {
    /// The bound on a message's delay.
    pub d: Span,
    /// The nodes that are not adversaries.
    pub correct: NodeSet,
    /// When the last correct node started.
    pub zero: RealTime,
    /// What each node logged, by node id.
    pub logs: Vec<Observations<'a>>,
    /// Each planned fault in words, by its index.
    pub faults: Vec<&'a str>,
    /// The violations of all properties, in order of time.
    pub violations: &'a [Violation],
    /// Those that trouble on the host excuses. Figures must show them all the same.
    pub excused: &'a [Violation],
}

impl ReportContext<'_> {
    /// The row of a bound whose violations are of the kind with the name `kind`. Its figure is no
    /// better than what those measured, excused or not.
    pub fn row(&self, what: &'static str, margin: Margin, kind: &str) -> BoundRow {
        let of_kind = self
            .violations
            .iter()
            .chain(self.excused)
            .filter(|violation| violation.kind.name == kind);
        let worst = of_kind
            .filter_map(|violation| Some(violation.measured_ms?.0))
            .chain(margin.worst)
            .max();
        BoundRow::Time {
            what,
            margin: Margin { worst, ..margin },
            is_missed: self.has_violation(kind),
            if_never: "never",
        }
    }

    /// Where plots begin: at time zero, or before it if a violation does.
    pub fn plots_begin(&self) -> Span {
        let first = self.violations.first().map(|violation| violation.at_ms.0);
        first.filter(|&at| at < Span::ZERO).map_or(Span::ZERO, |at| at - self.d)
    }

    /// Whether the run has a violation of the kind with this name.
    pub fn has_violation(&self, kind: &str) -> bool {
        self.violations.iter().any(|violation| violation.kind.name == kind)
    }
}

/// A row of the report's table of bounds.
#[derive(Clone, Copy, Debug)]
pub enum BoundRow {
    /// A time beside its bound.
    Time {
        /// The name of the row.
        what: &'static str,
        /// The figure and the bound.
        margin: Margin,
        /// Whether a violation is of this bound. A figure past it may have been forgiven.
        is_missed: bool,
        /// Stands for the figure, if the bound was missed because something never came.
        if_never: &'static str,
    },
    /// A promise with no figure, which the run broke.
    Broken {
        /// The name of the row.
        what: &'static str,
        /// What the run showed.
        found: &'static str,
        /// What it should have shown.
        expected: &'static str,
    },
}

impl From<Margin> for BoundRow {
    fn from(margin: Margin) -> Self {
        let is_missed = margin.is_exceeded();
        Self::Time { what: margin.bound.name, margin, is_missed, if_never: "never" }
    }
}

/// A table of a property's own. A report leaves out one that has no rows.
#[derive(Clone, Debug)]
pub struct Table {
    /// Its heading.
    pub title: &'static str,
    /// The names of its columns.
    pub head: &'static [&'static str],
    /// Its rows, whose cells must be printable.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// The last cell of a row whose bound the run missed.
    pub const MISSED: &str = "MISSED";
}

/// What one node did on its way to a violation. An account adds the messages that made it do so.
#[derive(Clone, Debug)]
pub struct Trail {
    /// Whose it is.
    pub node: NodeId,
    /// Its heading.
    pub title: String,
    /// A few, in order of time.
    pub steps: Vec<TrailStep>,
}

/// One row of a [`Trail`].
#[derive(Clone, Debug)]
pub struct TrailStep {
    /// When.
    pub at: RealTime,
    /// What the node did, as the rest of "node 3 …". It must be printable.
    pub what: String,
    /// Whether the node did it at that instant, so that a message may have set it off.
    pub is_action: bool,
}

/// A time since zero, and a value.
pub type Point = (Span, Span);

/// Values over time, against their bounds.
pub struct Plot {
    /// Its anchor on the page.
    pub id: &'static str,
    /// Its heading.
    pub title: &'static str,
    /// The ideal value.
    pub center: Span,
    /// The bounds below and above that value. One that equals it is not drawn. A plot of nodes'
    /// lines may have neither.
    pub bounds: [Span; 2],
    /// The points of one node are joined by a line. Those of no node are dots.
    pub series: Vec<(Option<NodeId>, Vec<Point>)>,
    /// No line is drawn across a longer silence.
    pub longest_gap: Span,
    /// The value that broke a bound first, to be written out.
    pub failed: Option<Point>,
}

impl Plot {
    /// The time around a violation that a report shows larger, if the plot has a line for each node.
    pub fn close_up(at: Span, cycle: Span) -> [Span; 2] {
        [at - cycle * 2, at + cycle * 2]
    }

    /// Judged figures that range from zero up to `limit`.
    pub fn of_dots(id: &'static str, title: &'static str, limit: Span, dots: &[Point]) -> Self {
        Self {
            id,
            title,
            center: Span::ZERO,
            bounds: [Span::ZERO, limit],
            series: vec![(None, dots.to_vec())],
            longest_gap: Span::ZERO,
            failed: dots.iter().copied().filter(|&(_, figure)| figure > limit).min(),
        }
    }
}

/// JSON whose keys keep their order.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Figure {
    /// A number, a text, or a list of those.
    Plain(serde_json::Value),
    /// An array.
    List(Vec<Figure>),
    /// An object.
    #[serde(serialize_with = "in_order")]
    Named(Vec<(&'static str, Figure)>),
}

impl From<Margin> for Figure {
    fn from(Margin { bound, worst }: Margin) -> Self {
        Self::Named(vec![
            ("kind", Self::Plain(json!(bound.name))),
            ("worst_ms", Self::Plain(json!(worst.map(Ms)))),
            ("bound_ms", Self::Plain(json!(Ms(bound.limit)))),
        ])
    }
}

fn in_order<S: Serializer>(named: &[(&str, Figure)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(named.iter().map(|(name, figure)| (name, figure)))
}
