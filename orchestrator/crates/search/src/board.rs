//! What the threads of a search share. They only add to it, so each one's path depends on its seed alone.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock};

use pulse_node::Span;
use pulse_property::Violation;

use super::candidate::{Candidate, Moment, Window};
use super::records::Records;
use super::referee::{Referee, Terms, Trial};

#[derive(Default)]
pub struct Board {
    pub runs: AtomicU64,
    pub records: Mutex<Records>,
    /// The first candidate that got no verdict, because its messages set each other off.
    pub storm: OnceLock<Candidate>,
    pub failure: OnceLock<anyhow::Result<(Candidate, Violation)>>,
}

/// Runs candidates for the board. Its answers are `None` once the hunt is over.
#[derive(Clone, Copy)]
pub struct Runner<'a> {
    pub referee: &'a Referee<'a>,
    pub board: &'a Board,
    pub is_over: &'a (dyn Fn() -> bool + Sync),
}

impl Runner<'_> {
    pub fn count_run(&self) -> Option<()> {
        let goes_on = self.board.failure.get().is_none() && !(self.is_over)();
        goes_on.then(|| _ = self.board.runs.fetch_add(1, Relaxed))
    }

    /// A run of full length. What beats the caller's `records` goes on the board too.
    pub fn run(
        &self,
        candidate: &Candidate,
        watches_races: bool,
        records: &mut Records,
    ) -> Option<Trial> {
        let failure = match (self.referee)(candidate, Terms { watches_races, ..Terms::default() }) {
            Ok(Trial { violation: Some(violation), .. }) => Ok((candidate.clone(), violation)),
            Err(error) => Err(error),
            Ok(trial) if trial.storm().is_some() => {
                let failure = self.failure_before(trial.storm(), candidate);
                let failure = failure.or_else(|| self.failure_if_put_off(candidate));
                let Some(failure) = failure.or_else(|| self.failure_if_borne(candidate)) else {
                    return Some(trial);
                };
                Ok(failure)
            }
            Ok(trial) => {
                if records.would_take(&trial.approaches) {
                    records.offer(&trial.approaches, candidate);
                    self.board.records.lock().ok()?.offer(&trial.approaches, candidate);
                }
                return Some(trial);
            }
        };
        let _ = self.board.failure.set(failure);
        None
    }

    /// A storm after the deadline has mostly broken a bound already.
    fn failure_before(
        &self,
        ends_at: Option<Span>,
        candidate: &Candidate,
    ) -> Option<(Candidate, Violation)> {
        let cut = Candidate { ends_at, ..candidate.clone() };
        let violation = (self.referee)(&cut, Terms::default()).ok()?.violation?;
        Some((cut, violation))
    }

    /// Only the first storm is worth the wait.
    fn failure_if_borne(&self, candidate: &Candidate) -> Option<(Candidate, Violation)> {
        self.board.storm.set(candidate.clone()).ok()?;
        let trial = (self.referee)(candidate, Terms { bears_storms: true, ..Terms::default() });
        Some((candidate.clone(), trial.ok()?.violation?))
    }

    /// The same script, held back until the deadline.
    fn failure_if_put_off(&self, candidate: &Candidate) -> Option<(Candidate, Violation)> {
        let mut later = Some(candidate.clone()).filter(|it| it.script_len() > 0)?;
        later.windows().for_each(|window| *window = Window { after: Some(Moment(0)), until: None });
        let trial = (self.referee)(&later, Terms::default()).ok()?;
        match trial.storm() {
            None => Some((later, trial.violation?)),
            ends_at => self.failure_before(ends_at, &later),
        }
    }
}
