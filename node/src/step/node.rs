//! A core as a node: turns a driver's calls into requests, and the answers into an outbox.

use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use serde_json::{Value, json};

use super::answer::CoreAnswer;
use super::conversation::{AnswerReuse, Conversation};
use super::process::{ANSWER_TIME, write_request};
use super::signing_core::SigningCore;
use super::{JsonMessage, LearnedSchema, Pool, Transcript};
use crate::claim::Claim;
use crate::corruption::json::JsonState;
use crate::corruption::{Corruptible, Corruption, CorruptionFailure, CorruptionOutcome, Spurious};
use crate::node::{Actor, Node, Role, Snapshot};
use crate::timer::core_reading;
use crate::{
    Event, Failure, FailureKind, LocalTime, NodeId, Outbox, Params, Span, WallTime, long_numbers,
};

/// A core past either limit would keep virtual time from ever reaching the end.
const MAX_SENDS_PER_D: usize = 20_000;
const MAX_WAKES_PER_MILLISECOND: usize = 1000;
/// In a learning run, a core is asked for its state at each step, until it has had so many requests.
const LEARNING_REQUESTS: usize = 200;
/// So many later messages go in the batch of one request.
const MAX_FORESEEN: usize = 16;
/// The user's own JSON goes last, so that a core which searches the line finds no name inside it first.
const INIT_FIELDS: [&str; 13] = [
    "id",
    "n",
    "f",
    "d_ns",
    "d_min_ns",
    "cycle_ns",
    "rho_ppm",
    "seed",
    "neighbours",
    "wall_ns",
    "accomplices",
    "params",
    "stored",
];

/// All that a core's node is told beside its [`Params`].
#[derive(Clone, Debug, Default)]
pub struct CoreSetup {
    pub params: Value,
    pub seed: u64,
    /// What the node's timer read when it first started. The core's readings count on from there.
    pub first_reading: LocalTime,
    /// What its wall clock read then. It runs on with the timer.
    pub first_wall_time: WallTime,
    pub schema: Arc<LearnedSchema>,
    /// Whether `signed_by` in a message is a signature.
    pub has_ideal_signatures: bool,
    /// In place of the contract's time for an answer.
    pub answer_time: Option<Duration>,
    pub reuse: AnswerReuse,
    /// Gets what was asked and answered, when the node ends.
    pub transcripts: Option<Sender<Transcript>>,
    /// Gets the messages and states that the node shows.
    pub learner: Option<Arc<Mutex<LearnedSchema>>>,
}

/// How much has happened since some time.
#[derive(Clone, Copy, Default)]
struct RateCounter {
    since_ns: i64,
    count: usize,
}

impl RateCounter {
    /// Adds to the count, which starts anew once `window` has passed.
    fn add(&mut self, count: usize, now_ns: i64, window: Span) -> usize {
        if now_ns.abs_diff(self.since_ns) >= window.0 as u64 {
            *self = Self { since_ns: now_ns, count: 0 };
        }
        self.count += count;
        self.count
    }
}

/// What a request `message` has beside its `op` and its time.
struct MessageFields<'a>(NodeId, &'a JsonMessage);

impl std::fmt::Display for MessageFields<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, r#","from":{},"message":{}"#, self.0, self.1.text())
    }
}

/// A node whose protocol runs in a core.
pub struct CoreNode {
    /// Whether it serves a node in real time.
    is_hosted: bool,
    /// `None` once it has failed.
    conversation: Option<Conversation>,
    params: Params,
    setup: Arc<CoreSetup>,
    init: Arc<Value>,
    wake_ns: Option<i64>,
    /// Whether the contract calls for `timer`, whatever is due.
    owes_timer: bool,
    /// What it has asked for, and no driver has taken yet.
    pending: Outbox<JsonMessage>,
    /// The reading of the timer for which the clocks in `pending` are set.
    pending_at: LocalTime,
    /// `None` if a request may have changed it since.
    state: Option<Value>,
    transcript: Option<Transcript>,
    requests: usize,
    sends: RateCounter,
    wakes: RateCounter,
    /// `None` unless signatures are ideal.
    signing: Option<SigningCore>,
}

impl CoreNode {
    /// A node with clean memory. It fails here only if its core does not answer `init`.
    pub fn start(
        pool: &Arc<Pool>,
        params: Params,
        setup: CoreSetup,
        start: LocalTime,
        role: Role<'_>,
    ) -> Result<Self, Failure> {
        let answer_time = setup.answer_time.unwrap_or(ANSWER_TIME);
        let mut conversation = Conversation::begin(pool, params.id, setup.reuse, answer_time)?;
        let mut init = json!({
            "id": params.id, "n": params.n, "f": params.f, "d_ns": params.d,
            "d_min_ns": params.d_min, "cycle_ns": params.cycle, "rho_ppm": params.rho,
            "seed": setup.seed, "params": setup.params,
            "neighbours": params.neighbours,
            "wall_ns": setup.first_wall_time + setup.first_reading.until(start),
        });
        match role {
            Role::Correct { stored: Some(stored) } => init["stored"] = stored.clone(),
            Role::Attack { accomplices, .. } => init["accomplices"] = json!(accomplices),
            Role::Correct { stored: None } | Role::HonestCopy { .. } => {}
        }
        let mut core = Self {
            is_hosted: pool.is_hosted(),
            transcript: (conversation.own_process().filter(|_| setup.transcripts.is_some()))
                .map(|process| Transcript::new(params.id, process)),
            conversation: Some(conversation),
            signing: setup.has_ideal_signatures.then(|| SigningCore::new(&params, role)).flatten(),
            params,
            setup: setup.into(),
            init: init.into(),
            wake_ns: None,
            owes_timer: true,
            pending: Outbox::default(),
            pending_at: start,
            state: None,
            requests: 0,
            sends: RateCounter::default(),
            wakes: RateCounter::default(),
        };
        let field =
            |name| Some(format!(r#","{name}":{}"#, long_numbers::to_json(core.init.get(name)?)));
        let fields: String = INIT_FIELDS.into_iter().filter_map(field).collect();
        core.exchange("init", start, format_args!("{fields}"))?;
        // Asked in every run, so that the requests do not depend on who is watching.
        core.state(start);
        Ok(core)
    }

    fn reading(&self, now: LocalTime) -> i64 {
        core_reading(self.setup.first_reading, now)
    }

    /// Makes one request, and returns the `state` of its answer. The rest goes into `pending`.
    fn exchange(
        &mut self,
        op: &str,
        now: LocalTime,
        fields: std::fmt::Arguments<'_>,
    ) -> Result<Value, Failure> {
        let Some(mut conversation) = self.conversation.take() else { return Ok(Value::Null) };
        let now_ns = self.reading(now);
        self.advance_pending_clocks(now);
        write_request(&mut conversation.request, op, now_ns, fields);
        let outcome = self.ask(&mut conversation, op, now_ns);
        let stderr =
            conversation.own_process().map(|process| std::mem::take(&mut process.fresh_stderr));
        self.pending.events.extend(stderr.filter(|bytes| !bytes.is_empty()).map(Event::Stderr));
        let CoreAnswer { sends, wake_ns, pulse, log, claims, state } = match outcome {
            Ok(answer) => answer,
            Err(failure) => {
                conversation.break_off();
                return Err(failure);
            }
        };
        self.conversation = Some(conversation);
        if let Some(learner) = &self.setup.learner {
            let mut schema = learner.lock().unwrap_or_else(PoisonError::into_inner);
            sends.iter().for_each(|(_, message)| schema.note_message(now_ns, message));
            if op == "get_state" {
                schema.note_state(self.params.id, now_ns, &state);
            }
        }
        self.wake_ns = wake_ns.or(self.wake_ns);
        self.pending.sends.extend(sends);
        self.pending.events.extend(claims.into_iter().map(|claim| Event::Claim(claim.into())));
        self.pending.events.extend(log.map(Event::Log).into_iter().chain(pulse.map(Event::Pulse)));
        Ok(state)
    }

    /// Sends one request, and checks its answer against the contract and the limits on rates.
    fn ask(
        &mut self,
        conversation: &mut Conversation,
        op: &str,
        now_ns: i64,
    ) -> Result<CoreAnswer, Failure> {
        // In real time, an extra line after the last answer would have arrived by now.
        if let Some(process) =
            conversation.own_process().filter(|_| self.is_hosted && self.requests > 0)
        {
            process.expect_no_more(Some(0))?;
        }
        self.requests += 1;
        self.state = None;
        // The first line is judged first, so that the error does not depend on when a second comes.
        let line = conversation.exchange()?.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let answer = CoreAnswer::parse(line, self.params.n)
            .and_then(|answer| match &self.signing {
                Some(signing) => signing.review(answer),
                None => Ok(answer),
            })
            .map_err(|what| conversation.failure(FailureKind::Contract, &what))?;
        if let Some(process) = conversation.own_process() {
            process.expect_no_more(None)?;
            self.transcript.iter_mut().for_each(|transcript| transcript.note(process));
        }
        let window = self.params.d.min(Span::from_millis(1));
        let runaway = if self.sends.add(answer.sends.len(), now_ns, self.params.d) > MAX_SENDS_PER_D
        {
            format!(
                "has sent over {MAX_SENDS_PER_D} messages within d; its messages set each other off"
            )
        } else if self.wakes.add((op == "timer").into(), now_ns, window) > MAX_WAKES_PER_MILLISECOND
        {
            format!(
                "has been woken {MAX_WAKES_PER_MILLISECOND} times within {window}; give a `wake_ns` that lies ahead"
            )
        } else {
            return Ok(answer);
        };
        Err(conversation.failure(FailureKind::Hang, &runaway))
    }

    /// As [`Self::exchange`], and leaves a failure for the driver.
    fn request(&mut self, op: &str, now: LocalTime, fields: std::fmt::Arguments<'_>) -> Value {
        self.exchange(op, now, fields).unwrap_or_else(|failure| {
            self.pending.events.push(Event::Failed(Box::new(failure)));
            Value::Null
        })
    }

    fn state(&mut self, now: LocalTime) -> Value {
        let known = self.state.take();
        let state = known.unwrap_or_else(|| self.request("get_state", now, format_args!("")));
        self.state.insert(state).clone()
    }

    /// Its state, for an onlooker. `None` if the request must go the usual way, as must one that fails.
    fn peek(&mut self, now_ns: i64) -> Option<Value> {
        let conversation = self.conversation.as_mut().filter(|own| own.reuses_answers())?;
        write_request(&mut conversation.request, "get_state", now_ns, format_args!(""));
        let peek = conversation.peek(now_ns).ok()?;
        Some(CoreAnswer::parse(peek.answer(), self.params.n).ok()?.state)
    }

    /// In real time, the answer to `init` reaches the driver only when the node starts.
    fn advance_pending_clocks(&mut self, now: LocalTime) {
        let waited = std::mem::replace(&mut self.pending_at, now).until(now);
        for event in &mut self.pending.events {
            if let Event::Claim(claim) = event
                && let Claim::LogicalClock(setting) = &mut **claim
            {
                *setting = setting.after(waited);
            }
        }
    }

    /// Moves what the core has asked for into `out`.
    fn hand_over(&mut self, now: LocalTime, out: &mut Outbox<JsonMessage>) {
        if self.setup.learner.is_some() && self.requests < LEARNING_REQUESTS {
            self.state(now);
        }
        self.advance_pending_clocks(now);
        out.sends.append(&mut self.pending.sends);
        out.events.append(&mut self.pending.events);
        if let Some(wake_ns) = self.wake_ns.filter(|_| self.conversation.is_some()) {
            out.wake_in(Span(wake_ns) - Span(self.reading(now)));
        }
    }
}

impl Actor<JsonMessage> for CoreNode {
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: JsonMessage,
        out: &mut Outbox<JsonMessage>,
    ) {
        if self.owes_timer {
            self.on_timer(now, out);
        }
        self.signing.iter_mut().for_each(|signing| signing.signatures.hear(&message));
        self.request("message", now, format_args!("{}", MessageFields(from, &message)));
        self.conversation.iter_mut().for_each(|conversation| conversation.foreseen.clear());
        self.hand_over(now, out);
    }

    /// A driver also calls at wake-ups that the core has since replaced. Those cost no request.
    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<JsonMessage>) {
        let now_ns = self.reading(now);
        let is_due = self.wake_ns.take_if(|&mut wake_ns| wake_ns <= now_ns).is_some();
        if std::mem::take(&mut self.owes_timer) || is_due {
            self.request("timer", now, format_args!(""));
        }
        self.hand_over(now, out);
    }
}

impl Node<JsonMessage> for CoreNode {
    fn corrupt(
        &mut self,
        how: &Corruption,
        corruptible: &Corruptible,
        params: &Params,
        now: LocalTime,
    ) -> CorruptionOutcome<JsonMessage> {
        let before = self.state(now);
        let target = JsonState {
            state: &before,
            now_ns: self.reading(now),
            params,
            constants: &self.init,
            corruptible,
            snapshots: &self.setup.schema.snapshots_knowing(params.id, &before),
        };
        let corrupted = if before.is_null() {
            Err(CorruptionFailure::Stateless)
        } else {
            target.corrupted(how)
        };
        let mut state = match corrupted {
            Ok(state) => state,
            Err(failure) => {
                return CorruptionOutcome { planted: Vec::new(), missed: Some(failure) };
            }
        };
        self.signing.iter_mut().for_each(|signing| signing.corrupt(&mut state, &before));
        let state = long_numbers::to_json(&state);
        self.request("set_state", now, format_args!(r#","state":{state}"#));
        self.owes_timer = true;
        let mut planted = match *how {
            Corruption::Random { seed } if corruptible.is_all() => {
                self.setup.schema.spurious(&self.params, &before, seed)
            }
            _ => Vec::new(),
        };
        if let Some(SigningCore { signatures, .. }) = &self.signing {
            let unforged = |spurious: Spurious<_>| {
                Some(Spurious {
                    message: signatures.without_forgeries(spurious.message)?,
                    ..spurious
                })
            };
            planted = planted.into_iter().filter_map(unforged).collect();
        }
        CorruptionOutcome {
            planted,
            missed: (self.state(now) == before).then_some(CorruptionFailure::Unchanged),
        }
    }

    fn describe(&mut self, _: &Params, now: LocalTime) -> Value {
        self.state(now)
    }

    fn snapshot(&mut self, _: &Params, _: LocalTime, now: LocalTime) -> Snapshot {
        let now_ns = self.reading(now);
        Snapshot { now_ns, state: self.peek(now_ns).unwrap_or_else(|| self.state(now)) }
    }

    fn foresee<'a>(
        &mut self,
        now: LocalTime,
        later: impl Iterator<Item = (NodeId, &'a JsonMessage)>,
    ) {
        let now_ns = self.reading(now);
        let request = |(from, message)| {
            let mut line = Vec::new();
            write_request(&mut line, "message", now_ns, MessageFields(from, message));
            line
        };
        if let Some(conversation) = &mut self.conversation
            && conversation.reuses_answers()
            && !self.owes_timer
        {
            conversation.foreseen.extend(later.take(MAX_FORESEEN).map(request));
        }
    }

    fn copy(&self) -> Option<Self> {
        Some(Self {
            conversation: Some(self.conversation.as_ref()?.copy()?),
            setup: Arc::clone(&self.setup),
            init: Arc::clone(&self.init),
            pending: self.pending.clone(),
            state: None,
            transcript: None,
            signing: self.signing.clone(),
            ..*self
        })
    }

    fn note_clock_change(&mut self) {
        self.owes_timer = true;
    }

    /// A core joins its camp by starting later, so it need not give its state.
    fn join_camp(&mut self, camp: u8, params: &Params, _: LocalTime) -> Span {
        params.cycle * i64::from(camp) / 2
    }
}

impl Drop for CoreNode {
    fn drop(&mut self) {
        // This gives its process back first, so that the transcript's reader finds it idle.
        if self.conversation.take().is_none() {
            return;
        }
        if let Some((transcripts, transcript)) =
            self.setup.transcripts.as_ref().zip(self.transcript.take())
        {
            let _ = transcripts.send(transcript);
        }
    }
}
