//! When a link that holds its datagrams releases them, and whether anybody gets them.

use pulse_node::Span;

use super::{Fault, FaultStep, Link, Plan};

/// The moment at which a link lets go of what it holds.
#[derive(Clone, Copy, Debug)]
pub struct Release<'a> {
    pub at: Span,
    /// The faults in force once all that happens at that moment is done.
    pub active: &'a [usize],
}

impl Fault {
    /// Whether it makes some link hold its datagrams.
    pub fn holds_links(&self) -> bool {
        self.link_changes().iter().any(|change| change.hold == Some(true))
    }
}

impl Plan {
    /// Whether `link` holds what is sent under the faults `active`.
    pub(crate) fn holds(&self, link: Link, active: &[usize]) -> bool {
        active.iter().any(|&index| self.faults[index].holds_links())
            && self.shape_under(link, active).felt().hold
    }

    /// When `link` releases what it holds after the first of `steps`. `None` if the run ends before.
    pub fn release<'a>(&self, link: Link, steps: &'a [FaultStep<'_>]) -> Option<Release<'a>> {
        let lets_go = |step: &FaultStep<'_>| !self.shape_under(link, &step.active).keeps_held();
        let later = &steps[steps.iter().position(lets_go)?..];
        let at = later[0].at;
        let last = later.iter().take_while(|step| step.at == at).last()?;
        (at < self.duration).then_some(Release { at, active: &last.active })
    }

    /// The same, if the receiver is there to get it.
    pub fn heard_release<'a>(&self, link: Link, steps: &'a [FaultStep<'_>]) -> Option<Release<'a>> {
        let release = self.release(link, steps)?;
        self.listening_under(release.active).contains(link.1).then_some(release)
    }
}
