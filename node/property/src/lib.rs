//! A *property* is one thing that a protocol promises, such as pulses that stay in step.
//!
//! The checker hands each [`Property`] a [`Run`], and gets back its [`Violation`]s and its
//! [`Measurements`]. The report, the account of a failure and the hunt work from those two alone,
//! so none of them changes when a property is added. docs/architecture.md says how to add one.

mod checker_answer;
mod claim_log;
mod clock_log;
mod margin;
mod ms;
mod presentation;
mod run;
mod violation;

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

pub use checker_answer::{CheckerAnswer, CheckerViolation};
pub use claim_log::{ClaimLog, FirstTimes, LoggedCommit};
pub use clock_log::{ClockLog, Reading, Segment, Segments};
pub use margin::{Bound, BoundKind, Margin};
pub use ms::Ms;
pub use presentation::{BoundRow, Figure, Plot, Point, ReportContext, Table, Trail, TrailStep};
use pulse_node::Span;
pub use run::{Observations, Origin, Period, Run, Uptime};
pub use violation::{PropertyName, Violation, ViolationKind};

/// One promise, with the bounds that a topology gives it.
pub trait Property {
    /// Its key in `report.json`.
    fn name(&self) -> &'static str;

    /// The bounds that a hunt tries to break, as far as they are known before a run.
    fn bounds(&self) -> Vec<Bound>;

    /// Holds a run to the promise. The checker may call this several times for one run, with other
    /// periods, to learn whether trouble on the host excuses a violation.
    fn judge(&self, run: &Run<'_>) -> Assessment;
}

/// What one property made of one run.
#[derive(Default)]
pub struct Assessment {
    /// Each time that the promise was broken.
    pub violations: Vec<Violation>,
    /// `None` if the logs have nothing that the property could measure.
    pub measurements: Option<Arc<dyn Measurements>>,
    /// What the run could neither prove nor refute. It stands beside a pass.
    pub unverified: Vec<String>,
    /// The bounds that nothing could have broken in this run, each with the reason. They stand beside
    /// a pass too, and a hunt does not count such a run.
    pub unbreakable: Vec<String>,
}

/// What a property measured in one run, whether or not it held.
///
/// Only [`Self::margins`] is required. A hunt makes millions of these, so they hold numbers, and
/// words are made only when a report asks for them.
pub trait Measurements: Any + Debug + Send + Sync + RefUnwindSafe {
    /// How near the run came to each of [`Property::bounds`].
    fn margins(&self) -> Vec<Margin>;

    /// How much nearer to `bound` the figure was still coming with each cycle when the run ended.
    /// A hunt makes such a run longer.
    fn creep(&self, _bound: &Bound) -> Option<Span> {
        None
    }

    /// The moments at which the promise was put to the test, for [`ViolationKind::recurs`].
    fn judged_at(&self) -> Vec<Ms> {
        Vec::new()
    }

    /// What a pass has shown, as a sentence for the top of the report.
    fn summary(&self) -> Option<String> {
        None
    }

    /// Its rows in the report's table of bounds.
    fn bound_rows(&self, _context: &ReportContext<'_>) -> Vec<BoundRow> {
        self.margins().into_iter().map(BoundRow::from).collect()
    }

    /// Tables of its own for the report.
    fn tables(&self, _context: &ReportContext<'_>) -> Vec<Table> {
        Vec::new()
    }

    /// Plots for `report.html`.
    fn plots(&self, _context: &ReportContext<'_>) -> Vec<Plot> {
        Vec::new()
    }

    /// How each node of `violation` came to it. Empty for a violation of another property.
    fn trails(&self, _violation: &Violation, _context: &ReportContext<'_>) -> Vec<Trail> {
        Vec::new()
    }

    /// What `report.json` has under the property's name.
    fn figures(&self) -> Figure {
        Figure::List(self.margins().into_iter().map(Figure::from).collect())
    }
}
