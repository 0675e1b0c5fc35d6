//! Puts a process back to where a node's core was, and then asks it something new.

use std::sync::Arc;
use std::time::Duration;

use super::exchanges::Exchange;
use super::process::{CoreProcess, write_request};
use super::{answer, excerpt};
use crate::{Failure, long_numbers};

/// A pipe takes so much in one piece, so a core never reads half a line of a batch.
const MAX_BATCH_BYTES: usize = 4096;
/// A core that gives no answer for so long has probably taken the batch for one request.
const PATIENCE_IN_A_BATCH: Duration = Duration::from_millis(250);

/// Why a replay did not come out as before.
pub(super) enum ReplayError {
    Failed(Failure),
    Differs { is_exact: bool, detail: String },
}

/// The requests that bring a process to a point of a node's history, and those that follow.
pub(super) struct Replay<'a> {
    /// Each with the exchange whose answer it must get, if there is one.
    requests: Vec<(&'a [u8], Option<&'a Exchange>)>,
    /// How many of them, at the end, are new.
    new: usize,
}

/// Whether two answers mean the same, even if their keys come in another order.
pub(super) fn are_alike(one: &[u8], other: &[u8]) -> bool {
    let meaning = |line| long_numbers::parse(std::str::from_utf8(line).ok()?).ok();
    one == other || meaning(one) == meaning(other)
}

/// The rest of a sentence about a node whose core gave two answers to one request.
pub(super) fn difference(lines: [&[u8]; 3]) -> String {
    let [request, first, second] = lines.map(excerpt);
    format!(
        "is not deterministic: its core answers the same requests differently. Asked {request}, it said {first}, and in another process {second}"
    )
}

/// The requests that give a fresh core the state at a checkpoint. The contract has `timer` follow
/// `set_state`. `None` if the core gave no state there.
pub(super) fn restoring(checkpoint: &Exchange) -> Option<[Vec<u8>; 2]> {
    let (now_ns, answer) = checkpoint.checkpoint.get()?;
    let state = answer::written_state(answer)?;
    let mut lines = [Vec::new(), Vec::new()];
    write_request(&mut lines[0], "set_state", *now_ns, format_args!(r#","state":{state}"#));
    write_request(&mut lines[1], "timer", *now_ns, "");
    Some(lines)
}

impl<'a> Replay<'a> {
    /// For a process that has answered `from`, or for any process if that is `None`.
    pub(super) fn between(from: Option<&Exchange>, to: Option<&'a Arc<Exchange>>) -> Self {
        let chain = to.into_iter().flat_map(|last| last.back_to_init());
        let missing = chain.take_while(|known| from.is_none_or(|from| from.key != known.key));
        let mut requests: Vec<_> = missing.map(|known| (known.request(), Some(known))).collect();
        requests.reverse();
        Self { requests, new: 0 }
    }

    /// For any process, by way of the lines that are [`restoring`] the state at `checkpoint`.
    pub(super) fn by_state(
        checkpoint: &'a Exchange,
        lines: &'a [Vec<u8>; 2],
        to: &'a Arc<Exchange>,
    ) -> Self {
        let mut replay = Self::between(Some(checkpoint), Some(to));
        let init = checkpoint.back_to_init().last().unwrap_or(checkpoint).request();
        replay.requests.splice(..0, [init, &lines[0], &lines[1]].map(|line| (line, None)));
        replay
    }

    pub(super) fn then_ask(mut self, new: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let before = self.requests.len();
        self.requests.extend(new.into_iter().map(|request| (request, None)));
        self.new += self.requests.len() - before;
        self
    }

    pub(super) fn len(&self) -> usize {
        self.requests.len()
    }

    /// Makes the requests, and hands each new one to `take` with its answer.
    pub(super) fn carry_out(
        &self,
        process: &mut CoreProcess,
        in_batches: bool,
        answer_time: Duration,
        mut take: impl FnMut([&[u8]; 2]),
    ) -> Result<(), ReplayError> {
        let mut done = 0;
        while done < self.requests.len() {
            process.request.clear();
            let mut count = 0;
            for (request, _) in &self.requests[done..] {
                let fits = in_batches && process.request.len() + request.len() <= MAX_BATCH_BYTES;
                if count > 0 && !fits {
                    break;
                }
                process.request.extend(*request);
                count += 1;
            }
            let patience = if count > 1 { PATIENCE_IN_A_BATCH } else { answer_time };
            process.exchange_lines(count, patience).map_err(ReplayError::Failed)?;
            process.expect_no_more_than(count, None).map_err(ReplayError::Failed)?;
            let answers = process.answer.split_inclusive(|&byte| byte == b'\n');
            for (index, answer) in (done..done + count).zip(answers) {
                match self.requests[index] {
                    (request, Some(known)) if !are_alike(known.answer(), answer) => {
                        let detail = difference([request, known.answer(), answer]);
                        return Err(ReplayError::Differs { is_exact: known.is_exact, detail });
                    }
                    (request, _) if index + self.new >= self.requests.len() => {
                        take([request, answer])
                    }
                    _ => {}
                }
            }
            done += count;
        }
        Ok(())
    }

    /// The same requests, whose answers are checked only where they are known for sure.
    pub(super) fn without_inexact_answers(mut self) -> Self {
        self.requests
            .iter_mut()
            .for_each(|(_, known)| *known = known.filter(|known| known.is_exact));
        self
    }
}
