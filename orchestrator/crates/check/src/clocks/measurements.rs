//! What the clocks of a run measured, for the report and the hunt.

use pulse_property::{BoundRow, Margin, Measurements, Ms, Plot, ReportContext, Trail, Violation};

use super::distance::Distance;
use super::plots;
use super::trail::trail;
use super::violations::{CLOCK, NO_CLOCK};
use super::windows::Clocks;

#[derive(Debug)]
pub(super) struct ClockMeasurements {
    pub distances: Vec<(Distance, Margin)>,
    pub step_back: Option<Margin>,
    pub clocks: Clocks,
}

/// The name of a bound's row in the report.
fn row_name(distance: Option<Distance>) -> &'static str {
    match distance {
        Some(Distance::Precision) => "clock precision",
        Some(Distance::Local) => "neighbours' clocks",
        Some(Distance::Accuracy) => "clock accuracy",
        Some(Distance::Rate) => "gain or loss in a cycle",
        None => "step back",
    }
}

impl ClockMeasurements {
    /// The step back is no distance.
    fn all(&self) -> impl Iterator<Item = (Option<Distance>, Margin)> {
        let distances = self.distances.iter().map(|&(distance, margin)| (Some(distance), margin));
        distances.chain(self.step_back.map(|margin| (None, margin)))
    }
}

impl Measurements for ClockMeasurements {
    fn margins(&self) -> Vec<Margin> {
        self.all().map(|(_, margin)| margin).collect()
    }

    fn summary(&self) -> Option<String> {
        let kept = |(distance, margin): (Option<Distance>, Margin)| {
            let worst = Ms(margin.worst?);
            Some(match distance {
                Some(Distance::Precision) => format!("stayed within {worst} of each other"),
                Some(Distance::Local) => format!("stayed within {worst} of their neighbours"),
                Some(Distance::Accuracy) => format!("stayed within {worst} of true time"),
                Some(Distance::Rate) => format!("gained or lost at most {worst} in a cycle"),
                None => "never stepped back".to_owned(),
            })
        };
        let kept: Vec<String> = self.all().filter_map(kept).collect();
        Some(match kept.split_last()? {
            (only, []) => format!("The clocks {only}."),
            (last, others) => format!("The clocks {}, and {last}.", others.join(", ")),
        })
    }

    fn bound_rows(&self, context: &ReportContext<'_>) -> Vec<BoundRow> {
        let row = |(distance, margin): (Option<Distance>, Margin)| {
            context.row(row_name(distance), margin, margin.bound.name)
        };
        let invalid = BoundRow::Broken {
            what: "clocks after the deadline",
            found: "not valid",
            expected: "valid",
        };
        self.all().map(row).chain(context.has_violation(NO_CLOCK.name).then_some(invalid)).collect()
    }

    fn trails(&self, violation: &Violation, context: &ReportContext<'_>) -> Vec<Trail> {
        let nodes = violation.nodes.iter().filter(|_| violation.property == CLOCK);
        let until = context.zero + violation.at_ms.0;
        nodes.map(|&node| trail(&self.clocks, context, node, until)).collect()
    }

    fn plots(&self, context: &ReportContext<'_>) -> Vec<Plot> {
        let plot = |&(distance, margin): &(Distance, Margin)| {
            plots::of(&self.clocks, context, distance, Some(margin.bound.limit))
        };
        let mut all: Vec<Plot> = self.distances.iter().map(plot).collect();
        // A step shows best against true time.
        if self.step_back.is_some()
            && self.distances.iter().all(|(distance, _)| *distance != Distance::Accuracy)
        {
            all.push(plots::of(&self.clocks, context, Distance::Accuracy, None));
        }
        all
    }
}
