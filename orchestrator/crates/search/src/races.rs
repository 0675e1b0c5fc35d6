//! For each pair of message kinds, the candidate that came nearest to making the later overtake the earlier.

use pulse_node::Span;

use super::behaviour::Race;
use super::candidate::Candidate;

/// The score of a win that does not last. Each link on which one does takes one more off.
const WON: i64 = -1;
/// Beyond this many, fewer rules are better: they run faster, and leave room for new ones.
const FEW_RULES: usize = 6;
/// Gaps are scored in steps, so that noise from jitter is no gain.
const STEPS_PER_D: i64 = 8;

#[derive(Clone, Default)]
struct Entry {
    /// Less is better.
    best: Option<(i64, Candidate)>,
    /// Runs that were spent on this race, or won it in passing as well as its best did.
    attention: u64,
}

/// A race, and the candidate to go on from.
pub struct Lead<'a> {
    pub race: usize,
    pub is_won: bool,
    pub candidate: &'a Candidate,
}

pub struct Races(Vec<Entry>);

impl Races {
    pub fn new(kinds: usize) -> Self {
        Self(vec![Entry::default(); kinds * kinds])
    }

    /// The race that has had the least attention.
    pub fn most_neglected(&mut self) -> Option<Lead<'_>> {
        let known = self.0.iter_mut().enumerate().filter(|(_, entry)| entry.best.is_some());
        let (race, entry) = known.min_by_key(|(_, entry)| entry.attention)?;
        let (score, candidate) = entry.best.as_ref()?;
        let is_won = *score <= WON;
        // A race that was never won may be one that cannot be.
        entry.attention += if is_won { 1 } else { 3 };
        Some(Lead { race, is_won, candidate })
    }

    /// Takes in a run. For the race `pursued`, an equal score is enough, so that its candidate drifts.
    pub fn offer(
        &mut self,
        races: &[Race],
        d: Span,
        candidate: &Candidate,
        pursued: Option<usize>,
    ) {
        for (index, (entry, race)) in self.0.iter_mut().zip(races).enumerate() {
            let score = match *race {
                Race { is_won: true, .. } => WON - i64::from(race.lasting_wins.count_ones()),
                Race { gap, .. } if gap > d * 2 => continue,
                Race { gap, .. } => (gap.0 * STEPS_PER_D + d.0 - 1) / d.0,
            };
            let is_pursued = pursued == Some(index);
            let has_lasted = entry.best.as_ref().is_some_and(|(best, _)| *best < WON);
            let is_as_good = score < WON || (score == WON && !has_lasted);
            entry.attention += u64::from(is_as_good && !is_pursued);
            let rank = |score, it: &Candidate| (score, it.rules.len().max(FEW_RULES));
            let (new, old) =
                (rank(score, candidate), entry.best.as_ref().map(|(best, it)| rank(*best, it)));
            if old.is_none_or(|old| new < old || (new == old && is_pursued)) {
                entry.best = Some((score, candidate.clone()));
            }
        }
    }
}
