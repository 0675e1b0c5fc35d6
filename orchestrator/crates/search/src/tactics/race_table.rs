//! For each pair of message kinds, the candidate that came nearest to making the later overtake the earlier.

use pulse_node::Span;

use crate::candidate::Candidate;
use crate::evaluation::behaviour::Race;

/// The score of a win that does not last. Each link on which the win lasts lowers it by one.
const WON: i64 = -1;
/// Beyond this many, fewer rules are better: they run faster, and leave room for new ones.
const FEW_RULES: usize = 6;
/// Gaps are scored in steps, so that noise from jitter is no gain.
const STEPS_PER_D: i64 = 8;

#[derive(Clone, Default)]
struct RaceRecord {
    /// The best score, which is the least, and its candidate.
    best: Option<(i64, Candidate)>,
    /// Counts the runs that were spent on this race, or that won it in passing as well as its best
    /// did.
    attempts: u64,
}

/// A race to work on, and the candidate to go on from.
pub(crate) struct TargetRace<'a> {
    pub race: usize,
    pub is_won: bool,
    pub candidate: &'a Candidate,
}

/// One record for each race, indexed like `BehaviourObserver::races`.
pub(crate) struct RaceTable(Vec<RaceRecord>);

impl RaceTable {
    pub(crate) fn new(kinds: usize) -> Self {
        Self(vec![RaceRecord::default(); kinds * kinds])
    }

    /// The race that has had the fewest attempts. The call counts as another.
    pub(crate) fn most_neglected(&mut self) -> Option<TargetRace<'_>> {
        let known = self.0.iter_mut().enumerate().filter(|(_, record)| record.best.is_some());
        let (race, record) = known.min_by_key(|(_, record)| record.attempts)?;
        let (score, candidate) = record.best.as_ref()?;
        let is_won = *score <= WON;
        // A race that was never won may be impossible to win, so it is tried less often.
        record.attempts += if is_won { 1 } else { 3 };
        Some(TargetRace { race, is_won, candidate })
    }

    /// Records a run's races. For the race `pursued`, an equal score replaces the candidate too, so
    /// that the search moves on where the score is flat.
    pub(crate) fn offer(
        &mut self,
        races: &[Race],
        d: Span,
        candidate: &Candidate,
        pursued: Option<usize>,
    ) {
        for (index, (record, race)) in self.0.iter_mut().zip(races).enumerate() {
            let score = match *race {
                Race { is_won: true, .. } => WON - i64::from(race.lasting_wins.count_ones()),
                Race { gap, .. } if gap > d * 2 => continue,
                Race { gap, .. } => (gap.0 * STEPS_PER_D + d.0 - 1) / d.0,
            };
            let is_pursued = pursued == Some(index);
            let has_lasted = record.best.as_ref().is_some_and(|(best, _)| *best < WON);
            let is_as_good = score < WON || (score == WON && !has_lasted);
            record.attempts += u64::from(is_as_good && !is_pursued);
            let rank = |score, candidate: &Candidate| (score, candidate.rules.len().max(FEW_RULES));
            let new = rank(score, candidate);
            let old = record.best.as_ref().map(|(best, candidate)| rank(*best, candidate));
            if old.is_none_or(|old| new < old || (new == old && is_pursued)) {
                record.best = Some((score, candidate.clone()));
            }
        }
    }
}
