//! The event loop around a machine.

use std::io::{self, BufRead, Write};

use anyhow::Context;
use serde_json::{Value, json};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use super::alarm::Alarm;
use super::control::{self, ControlRequest};
use super::snapshots::Snapshots;
use super::transport::{ReadOutcome, Transport};
use crate::claim::Claim;
use crate::codec::Codec;
use crate::config::{ClockChange, Config, StartSignal};
use crate::corruption::{Corruptible, Corruption, Spurious};
use crate::log::{Entry, Line};
use crate::node::{Actor, Node};
use crate::timer::Timer;
use crate::{Event, Failure, LocalTime, NodeId, Outbox, Params, RealTime, Span};

/// Datagrams read before replies go out, so that a flood cannot starve them or the timer.
const MAX_READS_PER_TURN: usize = 128;

/// What the runtime drives.
pub enum HostedNode<M> {
    /// A protocol, whose memory can be shown and corrupted.
    Correct(Box<dyn Node<M>>),
    /// An adversary.
    Faulty(Box<dyn Actor<M>>),
}

pub(crate) async fn run<C: Codec>(
    config: Config,
    codec: C,
    hosted: HostedNode<C::Message>,
) -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut alarm = Alarm::new()?;
    let (call_sender, mut calls) = mpsc::channel(8);
    if let Some(control) = &config.control {
        control::serve(control, call_sender.clone())?;
    }
    let mut node = Driver::new(&config, hosted, Transport::bind(&config, codec).await?);
    // With dozens of nodes on a host, doing this at their common start would stall them all.
    let first_state =
        node.change_state(LocalTime(0) + config.clock.offset_ns, config.corrupt.clone());
    let (_never_closed, mut stdin) = mpsc::channel(1);
    let mut start = RealTime::now();
    if config.hold {
        node.log(start, Entry::Ready);
        node.flush()?;
        stdin = read_stdin();
        (start, node.transport.host_ahead) = loop {
            tokio::select! {
                start_signal = stdin.recv() => match start_signal {
                    Some(StartSignal::Release { start_ns, host_ahead_ns }) => break (start_ns, host_ahead_ns),
                    Some(StartSignal::Rebase { .. }) => {}
                    Some(StartSignal::Probe) => node.probe().await?,
                    Some(StartSignal::Stop) | None => return Ok(()),
                },
                Some((ControlRequest::Health, reply)) = calls.recv() => drop(reply.send(node.answer(ControlRequest::Health))),
                _ = terminate.recv() => return Ok(()),
            }
        };
        node.transport.ignore_before = start - config.d_ns;
        alarm.ring_at(start).await?;
    }
    node.start(start, &config, first_state);
    // What waited for an earlier process is dropped before the `start` line lets a link release more.
    node.turn();
    loop {
        node.flush()?;
        node.log_snapshot()?;
        // Awaiting would not do: the runtime wakes for each datagram, wanted or not.
        std::thread::sleep((node.rest_until.min(node.next_due()) - RealTime::now()).to_duration());
        tokio::select! {
            biased;
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            start_signal = stdin.recv() => match start_signal {
                Some(StartSignal::Rebase { host_ahead_ns }) => node.transport.host_ahead = host_ahead_ns,
                Some(StartSignal::Release { .. } | StartSignal::Probe) => {}
                // With stdin closed the orchestrator is gone, and nobody else would stop this node.
                Some(StartSignal::Stop) | None => break,
            },
            Some((request, reply)) = calls.recv() => drop(reply.send(node.answer(request))),
            rung = alarm.ring_at(node.next_due()) => rung?,
            ready = node.transport.readable() => ready?,
        }
        node.turn();
    }
    node.stop()
}

fn read_stdin() -> mpsc::Receiver<StartSignal> {
    let (sender, received) = mpsc::channel(1);
    std::thread::spawn(move || {
        let mut signals =
            io::stdin().lock().lines().map_while(|line| serde_json::from_str(&line.ok()?).ok());
        signals.try_for_each(|start_signal| sender.blocking_send(start_signal))
    });
    received
}

/// What a corruption did, if there was one, and the memory that it left.
struct MemoryChange<M> {
    planted: Option<Vec<Spurious<M>>>,
    line: Entry,
}

struct Driver<C: Codec> {
    params: Params,
    corruptible: Corruptible,
    hosted: HostedNode<C::Message>,
    timer: Timer,
    transport: Transport<C>,
    out: Outbox<C::Message>,
    failure: Option<Box<Failure>>,
    wake: RealTime,
    next_report: RealTime,
    pace: Span,
    /// Until then, no message wakes the node. A datagram's wait counts in their measured delay.
    rest_until: RealTime,
    /// Spurious messages in flight, the next one last.
    spurious: Vec<(RealTime, NodeId, C::Message)>,
    snapshots: Snapshots,
    unwritten: Vec<u8>,
    /// Whether `unwritten` has a store.
    has_stored: bool,
    lines_logged: u64,
}

impl<C: Codec> Driver<C> {
    fn new(config: &Config, hosted: HostedNode<C::Message>, transport: Transport<C>) -> Self {
        Self {
            params: config.params(),
            corruptible: config.corruptible.clone(),
            hosted,
            timer: Timer::new(RealTime(0), LocalTime(0), config.clock.drift_ppm),
            transport,
            out: Outbox::default(),
            failure: None,
            wake: RealTime::NEVER,
            next_report: RealTime::NEVER,
            pace: config.pace_ns,
            rest_until: RealTime(i64::MIN),
            spurious: Vec::new(),
            snapshots: Snapshots::new(config),
            unwritten: Vec::new(),
            has_stored: false,
            lines_logged: 0,
        }
    }

    async fn probe(&mut self) -> anyhow::Result<()> {
        let heard = self.transport.probe().await;
        self.log(RealTime::now(), Entry::Probed { heard });
        self.flush()
    }

    fn start(
        &mut self,
        start: RealTime,
        config: &Config,
        first_state: Option<MemoryChange<C::Message>>,
    ) {
        // An adversary counts the times of its attack from `offset_ns`, so its timer waits for it.
        let restart = config.restart.filter(|_| config.adversary.is_none());
        let offset_at = restart.map_or(start, |restart| restart.offset_at_ns.min(start));
        let rate = config.clock.drift_ppm;
        let reading =
            Timer::new(offset_at, LocalTime(0) + config.clock.offset_ns, rate).read(start);
        // The checker follows a logical clock by a timer that counts from the `start` line, to the tick.
        self.timer = Timer::new(start, reading, rate);
        self.next_report = start + self.params.cycle;
        self.log(start, Entry::Start);
        self.apply_change(start, first_state);
        self.wake = start;
    }

    fn stop(mut self) -> anyhow::Result<()> {
        // What is overdue must reach the log, or a stall just before the end would go unseen.
        self.turn();
        self.flush()?;
        let now = RealTime::now();
        self.report(now);
        self.log(now, Entry::Stop);
        self.flush()
    }

    fn next_due(&self) -> RealTime {
        let spurious =
            self.spurious.last().map_or(RealTime::NEVER, |&(due, ..)| due.max(self.rest_until));
        self.wake.min(self.next_report).min(spurious)
    }

    /// Handles what is due and what has arrived.
    fn turn(&mut self) {
        let began = RealTime::now();
        let reads = (0..MAX_READS_PER_TURN).take_while(|_| self.read_one()).count();
        let has_emptied_the_socket = (1..MAX_READS_PER_TURN).contains(&reads);
        self.rest_until = if has_emptied_the_socket { began + self.pace } else { began };
    }

    /// Says whether a planted message or a datagram was waiting.
    fn read_one(&mut self) -> bool {
        let now = RealTime::now();
        self.handle_due(now);
        if let Some((_, from, message)) = self.spurious.pop_if(|(due, ..)| *due <= now) {
            self.deliver(now, from, message);
            return true;
        }
        match self.transport.receive() {
            ReadOutcome::Nothing => return false,
            ReadOutcome::Dropped => {}
            ReadOutcome::Messages { from, messages, late } => {
                let now = RealTime::now();
                late.into_iter().for_each(|entry| self.log(now, entry));
                messages.into_iter().for_each(|message| self.deliver(now, from, message));
            }
        }
        true
    }

    fn handle_due(&mut self, now: RealTime) {
        let due = self.next_due();
        if now - due > self.params.d / 4 {
            self.log(now, Entry::Stall { due_ns: due });
        }
        if self.wake <= now {
            self.tick(now);
        }

        if self.next_report <= now {
            self.next_report = now + self.params.cycle;
            self.report(now);
        }
    }

    fn tick(&mut self, now: RealTime) {
        self.wake = RealTime::NEVER;
        self.step(now, |actor, local, out| actor.on_timer(local, out));
    }

    fn deliver(&mut self, now: RealTime, from: NodeId, message: C::Message) {
        self.step(now, |actor, local, out| actor.on_message(local, from, message, out));
    }

    /// Makes one call to the machine, and carries out what it asks for.
    fn step(
        &mut self,
        now: RealTime,
        call: impl FnOnce(&mut dyn Actor<C::Message>, LocalTime, &mut Outbox<C::Message>),
    ) {
        let mut out = std::mem::take(&mut self.out);
        match &mut self.hosted {
            HostedNode::Correct(protocol) => {
                call(protocol.as_mut(), self.timer.read(now), &mut out)
            }
            HostedNode::Faulty(strategy) => call(strategy.as_mut(), self.timer.read(now), &mut out),
        }
        if let Some(span) = out.take_wake() {
            self.wake = self.wake.min(self.timer.after(now, span));
        }
        let reach = self.params.reach();
        // A store is safe only once it is in the log, and the messages may rely on it.
        out.events.drain(..).for_each(|event| self.note(now, event));
        if std::mem::take(&mut self.has_stored) && self.write_log().is_err() {
            out.sends.clear();
        }
        out.sends
            .drain(..)
            .for_each(|(to, message)| self.transport.queue(to & reach, &message, now));
        out.forgeries
            .drain(..)
            .filter(|&(to, _)| reach.contains(to))
            .for_each(|(to, forgery)| self.transport.send_forgery(to, forgery, now));
        self.out = out;
    }

    fn note(&mut self, asked: RealTime, event: Event) {
        // A core may take its time, and a pulse happens only once it has answered.
        let now = if C::IS_OF_CORES { RealTime::now() } else { asked };
        self.snapshots.is_wanted |= matches!(event, Event::Pulse(_));
        match event {
            Event::Stderr(bytes) => drop(io::stderr().write_all(&bytes)),
            Event::Failed(failure) => self.failure = Some(failure),
            // A clock is set for the reading of the timer that the core was given.
            Event::Claim(claim) => {
                self.has_stored |= matches!(*claim, Claim::Store { .. });
                self.log(asked, Entry::Claim(claim));
            }
            event => Entry::of(event, now, &self.timer)
                .into_iter()
                .for_each(|entry| self.log(now, entry)),
        }
    }

    /// Corrupts the memory for the moment when the timer reads `local`. `None` for an adversary.
    fn change_state(
        &mut self,
        local: LocalTime,
        how: Option<Corruption>,
    ) -> Option<MemoryChange<C::Message>> {
        let HostedNode::Correct(protocol) = &mut self.hosted else { return None };
        let outcome =
            how.as_ref().map(|how| protocol.corrupt(how, &self.corruptible, &self.params, local));
        let (planted, missed) = outcome.map(|outcome| (outcome.planted, outcome.missed)).unzip();
        let state = protocol.describe(&self.params, local);
        Some(MemoryChange {
            planted,
            line: Entry::State { corrupt: how, state, missed: missed.flatten() },
        })
    }

    /// Logs the memory, and sets the planted messages on their way.
    fn apply_change(&mut self, now: RealTime, change: Option<MemoryChange<C::Message>>) {
        let Some(MemoryChange { planted, line }) = change else { return };
        if let Some(planted) = planted {
            self.spurious = planted
                .into_iter()
                .map(|spurious| (now + spurious.after, spurious.from, spurious.message))
                .collect();
            self.spurious.sort_by_key(|&(due, ..)| std::cmp::Reverse(due));
        }
        self.log(now, line);
    }

    fn state(&mut self, now: RealTime) -> Value {
        match &mut self.hosted {
            HostedNode::Correct(protocol) => protocol.describe(&self.params, self.timer.read(now)),
            HostedNode::Faulty(_) => Value::Null,
        }
    }

    fn answer(&mut self, request: ControlRequest) -> Value {
        let now = RealTime::now();
        self.handle_due(now);
        match request {
            ControlRequest::Health => {}
            ControlRequest::State => {
                return json!({"id": self.params.id, "t_ns": now, "state": self.state(now)});
            }
            ControlRequest::Corrupt(how) => {
                let outcome = self.change_state(self.timer.read(now), Some(how));
                self.apply_change(now, outcome);
                self.tick(now);
            }
            ControlRequest::Clock(ClockChange { jump_ns, drift_ppm }) => {
                self.timer.disturb(now, jump_ns, drift_ppm);
                self.log(now, Entry::Clock { jump_ns, drift_ppm });
                if let HostedNode::Correct(protocol) = &mut self.hosted {
                    protocol.note_clock_change();
                }
                self.tick(now);
            }
        }
        json!({"id": self.params.id, "t_ns": now})
    }

    /// A snapshot takes time, so this is called only once all replies have gone out.
    fn log_snapshot(&mut self) -> anyhow::Result<()> {
        if let (HostedNode::Correct(protocol), true) = (&mut self.hosted, self.snapshots.is_wanted)
        {
            let now = RealTime::now();
            let line =
                self.snapshots.take(protocol.as_mut(), &self.params, (now, self.timer.read(now)));
            line.into_iter().for_each(|entry| self.log(now, entry));
            self.flush()?;
        }
        Ok(())
    }

    fn report(&mut self, now: RealTime) {
        self.snapshots.is_wanted = true;
        self.transport.take_report(now).into_iter().for_each(|entry| self.log(now, entry));
    }

    fn log(&mut self, t_ns: RealTime, entry: Entry) {
        let line = Line { entry, t_ns, seq: Some(self.lines_logged) };
        self.lines_logged += 1;
        line.write_to(&mut self.unwritten).expect("memory takes any line");
    }

    /// Datagrams go first: peers wait for them, and nobody waits for the log.
    fn flush(&mut self) -> anyhow::Result<()> {
        self.transport.flush();
        self.write_log()?;
        self.failure.take().map_or(Ok(()), |failure| Err((*failure).into()))
    }

    fn write_log(&mut self) -> anyhow::Result<()> {
        if !self.unwritten.is_empty() {
            io::stdout().write_all(&self.unwritten).context("cannot write the log")?;
            self.unwritten.clear();
        }
        Ok(())
    }
}
