//! Holds a run to its properties, with the planned trouble and some breaches taken as given.

use pulse_history::Interval;
use pulse_node::Span;
use pulse_property::Property;

use super::periods;
use crate::observed::ObservedRun;
use crate::properties::CombinedAssessment;
use crate::pulses::loosened;
use crate::trouble::{Breach, ClassifiedTrouble, Outage, Trouble, outages};

pub(super) struct Assessor<'a> {
    pub run: &'a ObservedRun<'a>,
    pub properties: &'a [Box<dyn Property + 'a>],
    pub trouble: &'a ClassifiedTrouble,
    /// What the error between hosts' clocks adds to each bound.
    pub slack: Span,
}

impl Assessor<'_> {
    /// The same trouble can be read in several ways that are all fair to the protocol, so a violation
    /// in any reading stands. The plain reading comes first, and gives the periods of a pass.
    pub(super) fn assess(&self, breaches: &[&Breach]) -> CombinedAssessment {
        let mut assessed = self.readings(&self.trouble.planned, breaches);
        if let Some(narrowed) = &self.trouble.narrowed {
            assessed.add_violations_of(self.readings(narrowed, breaches));
        }
        assessed
    }

    /// Assesses the whole run, and also the part before each trouble that shifts the blame for a bad
    /// link, since that trouble must not excuse what came before it.
    fn readings(&self, planned: &[Trouble], breaches: &[&Breach]) -> CombinedAssessment {
        let Self { run, .. } = *self;
        let unplanned = breaches.iter().map(|breach| breach.trouble());
        let troubles: Vec<Trouble> = planned.iter().cloned().chain(unplanned).collect();
        let whole = outages(run.plan, troubles.clone());
        let with_recovery = |breach: &&Breach| {
            Interval::new(breach.during.from, breach.during.to + run.plan.longest_recovery())
        };
        let unsettled: Vec<Interval> = breaches.iter().map(with_recovery).collect();
        let mut assessed = self.reading(run.during, &whole.list, &unsettled);
        for end in whole.reblamed_at.into_iter().filter(|&end| end > run.during.from) {
            let earlier = troubles.iter().filter(|trouble| trouble.during.from < end);
            let earlier = outages(run.plan, earlier.cloned().collect());
            let until_then = Interval::new(run.during.from, run.during.to.min(end - Span::TICK));
            assessed.add_violations_of(self.reading(until_then, &earlier.list, &unsettled));
        }
        assessed
    }

    fn reading(
        &self,
        during: Interval,
        outages: &[Outage],
        unsettled: &[Interval],
    ) -> CombinedAssessment {
        let Self { run, properties, slack, .. } = *self;
        let split = periods::split(run.plan, during, &loosened(run.plan.bounds(), slack), outages);
        CombinedAssessment::new(run, properties, split, unsettled, slack)
    }
}
