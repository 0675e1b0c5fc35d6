//! Decides which state to go on from.
//!
//! Each feature of a state gets the same share of the effort. So a state that is the first to show
//! something, such as one more step of a deep attack, is taken up at once.

use std::collections::{HashMap, VecDeque};

use super::state::{Feature, Width};
use crate::digest::Digest;

/// The most values of one family that count as features.
const MAX_SINGLE_VALUES: u32 = 64;
const MAX_JOINT_VALUES: u32 = 1024;
const MAX_FEATURES: usize = 8192;

/// The index of a state in its exploration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StateId(pub usize);

/// What is left to do at a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Work {
    /// The likeliest choices, or their combinations.
    Likely,
    /// Choices that nothing in the run suggests.
    Unlikely,
}

/// One way to pick, with its share of the effort.
#[derive(Clone, Copy)]
struct Lane {
    width: Width,
    work: Work,
    share: u64,
}

const LANES: [Lane; 3] = [
    Lane { width: Width::Single, work: Work::Likely, share: 3 },
    Lane { width: Width::Joint, work: Work::Likely, share: 3 },
    Lane { width: Width::Single, work: Work::Unlikely, share: 1 },
];

/// The states that wait under one feature.
struct Waiting {
    width: Width,
    /// How many states have had the feature.
    count: u32,
    /// By kind of work: the effort that those states have had, and those that want more.
    effort: [u64; 2],
    begun: [VecDeque<StateId>; 2],
    /// Each is also listed under its other features, and may have been visited through one of them.
    unvisited: VecDeque<StateId>,
    picks: u32,
}

/// A state to visit, and what for.
#[derive(Clone, Copy)]
pub(super) struct Pick {
    pub state: StateId,
    pub work: Work,
    lane: usize,
}

#[derive(Default)]
pub(super) struct Frontier {
    waiting: Vec<Waiting>,
    positions: HashMap<Feature, u16>,
    values_by_family: HashMap<Digest, u32>,
    /// By state: its features, as positions in `waiting`, and whether it has been visited.
    states: Vec<(Box<[u16]>, bool)>,
    effort_by_lane: [u64; LANES.len()],
    /// The states that have likely work left.
    open: usize,
}

impl Frontier {
    /// Adds the next state. Returns whether it is the first to have some single value.
    pub(super) fn add(&mut self, features: &[Feature]) -> bool {
        let state = StateId(self.states.len());
        let mut own: Vec<u16> =
            features.iter().filter_map(|&feature| self.position(feature)).collect();
        if !own.iter().any(|&position| self.waiting[usize::from(position)].width == Width::Single) {
            own.extend(self.position(Feature::common()));
        }
        let mut is_first = false;
        for &position in &own {
            let waiting = &mut self.waiting[usize::from(position)];
            is_first |= waiting.count == 0 && waiting.width == Width::Single;
            waiting.count += 1;
            waiting.unvisited.push_back(state);
        }
        self.states.push((own.into(), false));
        self.open += 1;
        is_first
    }

    fn position(&mut self, feature: Feature) -> Option<u16> {
        if let Some(&known) = self.positions.get(&feature) {
            return Some(known);
        }
        let most =
            if feature.width == Width::Single { MAX_SINGLE_VALUES } else { MAX_JOINT_VALUES };
        let is_full = self.waiting.len() >= MAX_FEATURES && feature != Feature::common();
        let values =
            self.values_by_family.entry(Some(feature.family).filter(|_| !is_full)?).or_default();
        if *values >= most {
            return None;
        }
        *values += 1;
        let position = self.waiting.len() as u16;
        self.waiting.push(Waiting {
            width: feature.width,
            count: 0,
            effort: [0; 2],
            begun: Default::default(),
            unvisited: VecDeque::new(),
            picks: 0,
        });
        self.positions.insert(feature, position);
        Some(position)
    }

    pub(super) fn has_likely_work(&self) -> bool {
        self.open > 0
    }

    /// `None` if nothing is left to do.
    pub(super) fn pick(&mut self) -> Option<Pick> {
        let mut lanes: Vec<usize> = (0..LANES.len()).collect();
        lanes.sort_by_key(|&lane| self.effort_by_lane[lane] / LANES[lane].share);
        let (tried, pick) = lanes
            .iter()
            .enumerate()
            .find_map(|(tried, &lane)| Some((tried, self.pick_in(lane)?)))?;
        // A lane that has nothing to do saves up no claim for later.
        let level = self.effort_by_lane[pick.lane] / LANES[pick.lane].share;
        lanes[..tried]
            .iter()
            .for_each(|&idle| self.effort_by_lane[idle] = level * LANES[idle].share);
        self.states[pick.state.0].1 = true;
        self.open -= usize::from(pick.work == Work::Likely);
        Some(pick)
    }

    fn pick_in(&mut self, lane: usize) -> Option<Pick> {
        let Lane { width, work, .. } = LANES[lane];
        let states = &self.states;
        let has_work = |waiting: &mut Waiting| {
            while waiting.unvisited.front().is_some_and(|state| states[state.0].1) {
                waiting.unvisited.pop_front();
            }
            !waiting.begun[work as usize].is_empty()
                || (work == Work::Likely && !waiting.unvisited.is_empty())
        };
        let of_width = self.waiting.iter_mut().filter(|waiting| waiting.width == width);
        let open = of_width.filter_map(|waiting| has_work(waiting).then_some(waiting));
        let waiting = open.min_by_key(|waiting| waiting.effort[work as usize])?;
        waiting.picks += 1;
        let begun = &mut waiting.begun[work as usize];
        let takes_new =
            work == Work::Likely && (begun.is_empty() || waiting.picks.is_multiple_of(2));
        let state = takes_new
            .then(|| waiting.unvisited.pop_front())
            .flatten()
            .or_else(|| begun.pop_front())?;
        Some(Pick { state, work, lane })
    }

    /// Charges a visit to the state's features. If work is `left`, the state waits under its rarest one.
    pub(super) fn finish(&mut self, pick: Pick, effort: u64, left: Option<Work>) {
        self.effort_by_lane[pick.lane] += effort;
        let own = self.states[pick.state.0].0.iter().map(|&position| usize::from(position));
        own.clone()
            .for_each(|position| self.waiting[position].effort[pick.work as usize] += effort);
        let singles = own.filter(|&position| self.waiting[position].width == Width::Single);
        if let Some((work, rarest)) =
            left.zip(singles.min_by_key(|&position| self.waiting[position].count))
        {
            let begun = &mut self.waiting[rarest].begun[work as usize];
            // A state gets all its unlikely choices before the next gets any, since one alone may be right.
            if pick.work == Work::Unlikely {
                begun.push_front(pick.state)
            } else {
                begun.push_back(pick.state)
            }
            self.open += usize::from(work == Work::Likely);
        }
    }

    /// The states that have likely work left, those with the rarest features first.
    pub(super) fn open_states(&self) -> Vec<StateId> {
        let unvisited = (0..self.states.len()).filter(|&index| !self.states[index].1).map(StateId);
        let begun = self.waiting.iter().flat_map(|waiting| &waiting.begun[Work::Likely as usize]);
        let mut open: Vec<StateId> = unvisited.chain(begun.copied()).collect();
        let count = |&position: &u16| self.waiting[usize::from(position)].count;
        open.sort_by_cached_key(|state| self.states[state.0].0.iter().map(count).min());
        open
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stage(number: u64) -> [Feature; 1] {
        [Feature { width: Width::Single, family: Digest(0), value: Digest(number) }]
    }

    #[test]
    fn the_one_state_with_a_new_feature_comes_before_the_many_with_an_old_one() {
        let mut frontier = Frontier::default();
        assert_eq!([frontier.add(&stage(0)), frontier.add(&stage(0))], [true, false]);
        let first = frontier.pick().unwrap();
        frontier.finish(first, 10, None);
        frontier.add(&stage(1));
        (0..100).for_each(|_| _ = frontier.add(&stage(0)));
        assert_eq!(frontier.open_states()[0], StateId(2));
        assert_eq!(frontier.pick().unwrap().state, StateId(2));
    }

    #[test]
    fn each_state_is_picked_until_it_has_no_work_left() {
        let mut frontier = Frontier::default();
        (0..200).for_each(|number| _ = frontier.add(&stage(number)));
        let mut visits = [0; 200];
        while let Some(pick) = frontier.pick() {
            visits[pick.state.0] += 1;
            frontier.finish(
                pick,
                1,
                [Some(Work::Likely), Some(Work::Unlikely), None][visits[pick.state.0] - 1],
            );
        }
        assert_eq!((visits, frontier.has_likely_work()), ([3; 200], false));
    }
}
