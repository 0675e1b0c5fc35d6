//! What the threads of a search share. They only add to it, so each one's path depends on its seed alone.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use pulse_node::Span;

use super::candidate::Candidate;
use super::records::Records;
use super::referee::{Referee, Terms, Trial};
use crate::check::Violation;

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
                let Some(failure) = self.failure_before(trial.storm(), candidate) else {
                    let _ = self.board.storm.set(candidate.clone());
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
}
