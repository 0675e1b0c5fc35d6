//! All the requests to one node's core, from `init` on.
//!
//! A conversation that reuses answers takes a process only when it comes to a request that is new. It
//! can also be copied, since the copy needs no more than the requests so far.

use std::sync::Arc;
use std::time::Duration;

use super::Pool;
use super::exchanges::{Exchange, Key};
use super::process::{self, CoreProcess};
use super::replay::{self, Replay, ReplayError};
use crate::{Failure, FailureKind, NodeId};

/// A conversation that is longer is unlikely to come again, so the rest of it is not kept.
const MAX_KEPT_BYTES: usize = 2 << 20;
/// A replay of fewer requests costs no more than setting the state.
const SHORTEST_RESTORATION: usize = 8;

/// Which earlier answers may stand in for a core's process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AnswerReuse {
    #[default]
    Never,
    /// Those that a process gave to the very same requests.
    Exact,
    /// Also those of a process that was put back through `set_state`. No verdict may rest on them.
    Restored,
}

pub(super) struct Conversation {
    pool: Arc<Pool>,
    node: NodeId,
    reuse: AnswerReuse,
    answer_time: Duration,
    /// It is there from the start unless answers are reused.
    process: Option<CoreProcess>,
    /// The request under way.
    pub request: Vec<u8>,
    /// The requests that are sure to follow it, which can go in the same batch.
    pub foreseen: Vec<Vec<u8>>,
    /// The last exchange, if answers are reused.
    last: Option<Arc<Exchange>>,
    has_failed_batch: bool,
}

impl Conversation {
    pub(super) fn begin(
        pool: &Arc<Pool>,
        node: NodeId,
        reuse: AnswerReuse,
        answer_time: Duration,
    ) -> Result<Self, Failure> {
        Ok(Self {
            process: (reuse == AnswerReuse::Never).then(|| pool.take(None)).transpose()?,
            pool: Arc::clone(pool),
            node,
            reuse,
            answer_time,
            request: Vec::new(),
            foreseen: Vec::new(),
            last: None,
            has_failed_batch: false,
        })
    }

    /// `None` if its requests have not been kept.
    pub(super) fn copy(&self) -> Option<Self> {
        self.reuses_answers().then(|| Self {
            pool: Arc::clone(&self.pool),
            process: None,
            request: Vec::new(),
            foreseen: Vec::new(),
            last: self.last.clone(),
            has_failed_batch: false,
            ..*self
        })
    }

    pub(super) fn reuses_answers(&self) -> bool {
        self.reuse != AnswerReuse::Never
    }

    /// The process that it has to itself, unless it reuses answers.
    pub(super) fn own_process(&mut self) -> Option<&mut CoreProcess> {
        self.process.as_mut().filter(|_| self.reuse == AnswerReuse::Never)
    }

    /// Makes [`Self::request`], and returns all that the core has printed since.
    pub(super) fn exchange(&mut self) -> Result<&[u8], Failure> {
        let is_too_long = |last: &mut Arc<Exchange>| {
            last.total_bytes > MAX_KEPT_BYTES
                && self.process.as_ref().is_some_and(|process| process.is_at(last))
        };
        if self.last.take_if(is_too_long).is_some() {
            self.reuse = AnswerReuse::Never;
        }
        if self.reuses_answers() {
            let exchange = self.recall_or_ask()?;
            return Ok(self.last.insert(exchange).answer());
        }
        let process = self.process.as_mut().expect("it has one unless it reuses answers");
        process.position = None;
        process.request.clone_from(&self.request);
        process.exchange(self.answer_time)?;
        Ok(&process.answer)
    }

    /// Makes [`Self::request`], which is a `get_state` at `now_ns`, and leaves it out of the history.
    /// Who looks at a node then makes no difference to which of its answers can be reused.
    pub(super) fn peek(&mut self, now_ns: i64) -> Result<Arc<Exchange>, Failure> {
        self.foreseen.clear();
        let peek = self.recall_or_ask()?;
        if let Some(process) = self.process.as_mut().filter(|process| process.is_at(&peek)) {
            process.position.clone_from(&self.last);
        }
        let is_first =
            |last: &Arc<Exchange>| last.checkpoint.set((now_ns, peek.answer().into())).is_ok();
        if self.reuse == AnswerReuse::Restored
            && self.pool.habits.is_state_whole() != Some(false)
            && self.last.as_ref().is_some_and(is_first)
            && self.pool.habits.is_state_whole().is_none()
        {
            self.rehearse(&peek);
        }
        Ok(peek)
    }

    /// The failure in which the core does `what` on the last request.
    pub(super) fn failure(&self, kind: FailureKind, what: &str) -> Failure {
        let stderr = self.process.as_ref().map(CoreProcess::last_lines_of_stderr);
        process::failure(&self.request, kind, what, stderr.unwrap_or_default())
    }

    /// Ends it after a failure. Its process serves no other node.
    pub(super) fn break_off(mut self) {
        self.process = None;
        self.pool.habits.note_failure(self.has_failed_batch);
    }

    fn may_restore(&self) -> bool {
        self.reuse == AnswerReuse::Restored && self.pool.habits.is_state_whole() == Some(true)
    }

    fn recall_or_ask(&mut self) -> Result<Arc<Exchange>, Failure> {
        let known = self.pool.answers.get(Key::of(self.last.as_ref(), &self.request));
        if let Some(known) = known.clone().filter(|known| known.is_exact || self.may_restore()) {
            return Ok(known);
        }
        let asked = self.ask()?;
        if known.is_some_and(|known| !replay::are_alike(known.answer(), asked.answer())) {
            self.pool.habits.note_hidden_state();
        }
        Ok(asked)
    }

    /// Each way that fails is given up for a plainer one, so only a single request can fail for good.
    fn ask(&mut self) -> Result<Arc<Exchange>, Failure> {
        let habits = &Arc::clone(&self.pool).habits;
        loop {
            let mut process = match self.process.take() {
                Some(process) => process,
                None => self.pool.take_for(self.last.as_deref())?,
            };
            let in_batches = habits.claim_batch() && !self.has_failed_batch;
            let (error, is_batch) = match self.ask_in(&mut process, in_batches) {
                Ok(asked) => {
                    self.process = Some(process);
                    return Ok(asked);
                }
                Err(failed) => failed,
            };
            match error {
                // The true requests will show whether the core really fails there.
                ReplayError::Failed(_) if process.is_restored => self.reuse = AnswerReuse::Exact,
                ReplayError::Differs { is_exact, .. } if process.is_restored || !is_exact => {
                    habits.note_hidden_state()
                }
                _ if is_batch => {
                    self.has_failed_batch = true;
                    habits.note_failed_batch();
                }
                ReplayError::Failed(failure) => return Err(failure),
                ReplayError::Differs { detail, .. } => {
                    let _ = habits.unrepeatable.set((self.node, detail.clone()));
                    return Err(Failure {
                        kind: FailureKind::Contract,
                        detail,
                        stderr: Vec::new(),
                    });
                }
            }
        }
    }

    /// The error comes with whether several requests were sent at once.
    fn ask_in(
        &self,
        process: &mut CoreProcess,
        in_batches: bool,
    ) -> Result<Arc<Exchange>, (ReplayError, bool)> {
        let last = self.last.as_ref();
        let may_restore = self.may_restore();
        let position = process.position.take().filter(|position| {
            (may_restore || !process.is_restored) && last.is_some_and(|last| last.follows(position))
        });
        process.is_restored &= position.is_some();
        let mut replay = Replay::between(position.as_deref(), last);
        let restoration = last.filter(|_| may_restore).and_then(|last| {
            let within_reach = replay.len().saturating_sub(SHORTEST_RESTORATION);
            let mut recent = last.back_to_init().take(within_reach);
            let checkpoint = recent.find(|known| known.checkpoint.get().is_some())?;
            let lines = self.pool.habits.claim_restoration().then(|| replay::restoring(checkpoint));
            Some((checkpoint, lines??, last))
        });
        if let Some((checkpoint, lines, last)) = &restoration {
            replay = Replay::by_state(checkpoint, lines, last);
            process.is_restored = true;
        } else if self.pool.habits.is_state_whole() == Some(false) {
            replay = replay.without_inexact_answers();
        }
        let foreseen = self.foreseen.iter().filter(|_| in_batches).map(Vec::as_slice);
        let replay = replay.then_ask([&self.request[..]]).then_ask(foreseen);
        let is_exact = !process.is_restored;
        let mut asked: Vec<Arc<Exchange>> = Vec::new();
        replay
            .carry_out(process, in_batches, self.answer_time, |lines| {
                asked.push(Exchange::new(asked.last().or(last).cloned(), lines, is_exact))
            })
            .map_err(|error| (error, in_batches && replay.len() > 1))?;
        asked.iter().for_each(|exchange| self.pool.answers.insert(exchange));
        process.position = asked.last().cloned();
        process.fresh_stderr.clear();
        Ok(asked.swap_remove(0))
    }

    /// Checks whether the core's state is whole. A process gets the state of an earlier checkpoint,
    /// and must then give each answer since, up to that of `peek`.
    fn rehearse(&self, peek: &Arc<Exchange>) {
        let mut earlier = peek.back_to_init().skip(2);
        let Some(checkpoint) = earlier.find(|known| known.checkpoint.get().is_some()) else {
            return;
        };
        let Ok(mut process) = self.pool.take(None) else { return };
        let passes = replay::restoring(checkpoint).is_some_and(|lines| {
            let replay = Replay::by_state(checkpoint, &lines, peek);
            replay.carry_out(&mut process, false, self.answer_time, |_| {}).is_ok()
        });
        if passes {
            self.pool.habits.note_passed_rehearsal();
            self.pool.give_back(process);
        } else {
            self.pool.habits.note_hidden_state();
        }
    }
}

impl Drop for Conversation {
    fn drop(&mut self) {
        self.process.take().into_iter().for_each(|process| self.pool.give_back(process));
    }
}
