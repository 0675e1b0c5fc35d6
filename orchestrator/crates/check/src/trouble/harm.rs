//! Narrows the planned trouble on links to the times at which they really did harm.

use std::collections::{BTreeMap, BTreeSet};

use pulse_history::{Interval, hosts_share_of};
use pulse_node::{RealTime, Span};
use pulse_scenario::Link;

use super::kinds::{Location, Trouble};
use super::{planned, seen};
use crate::observed::ObservedRun;

/// Counting trouble against nodes takes time by the square of this.
const MAX_EDGES: usize = 256;

/// `on_links` is what [`planned::on_links`] gives. `None` if the record has no such times.
pub(crate) fn narrowed_troubles(
    run: &ObservedRun<'_>,
    on_links: &[(Trouble, Vec<Link>)],
) -> Option<Vec<Trouble>> {
    let mut harms: BTreeMap<Link, Vec<Interval>> = BTreeMap::new();
    for harm in run.record()?.harms.as_ref()? {
        harms.entry(harm.link).or_default().push(harm.during);
    }
    let stalls = seen::stalls(run).filter(|stall| stall.longest > hosts_share_of(run.plan.d));
    let stalls = stalls.map(|stall| Interval::new(stall.during.from - run.plan.d, stall.during.to));
    let stalls: Vec<Interval> = stalls.collect();

    let mut troubles: Vec<Trouble> = planned::on_nodes(run).collect();
    let mut narrowed = Vec::new();
    for (whole, by_chance) in on_links {
        let on = |links, during| Trouble { during, location: Location::Links(links), ..*whole };
        let overlapping = |times: &[Interval]| -> Vec<Interval> {
            let times = times.iter().filter(|time| time.overlaps(whole.during));
            times.map(|time| time.within(whole.during)).collect()
        };
        for &link in by_chance {
            let times = overlapping(harms.get(&link).map_or(&[], Vec::as_slice));
            narrowed.extend(times.into_iter().map(|during| on(vec![link], during)));
        }
        if !by_chance.is_empty() {
            let times = overlapping(&stalls);
            narrowed.extend(times.into_iter().map(|during| on(by_chance.clone(), during)));
        }
        let mut certain = whole.location.links().to_vec();
        certain.retain(|link| by_chance.binary_search(link).is_err());
        troubles.extend((!certain.is_empty()).then(|| on(certain, whole.during)));
    }
    coarsen(&mut narrowed, run.plan.d);
    troubles.extend(narrowed);
    Some(troubles)
}

/// Widens many troubles to a grid that leaves them few edges.
fn coarsen(troubles: &mut [Trouble], mut step: Span) {
    let edges = |troubles: &[Trouble]| {
        let all = troubles.iter().flat_map(|trouble| [trouble.during.from, trouble.during.to]);
        all.collect::<BTreeSet<RealTime>>().len()
    };
    while edges(troubles) > MAX_EDGES {
        for Trouble { during, .. } in troubles.iter_mut() {
            during.from = during.from - Span(during.from.0.rem_euclid(step.0));
            during.to = during.to + Span((-during.to.0).rem_euclid(step.0));
        }
        step = step * 2;
    }
}
