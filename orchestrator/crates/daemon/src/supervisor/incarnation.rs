//! One daemon, honest or not, from the order to start it to its end.

use std::os::fd::BorrowedFd;

use nix::unistd::Pid;
use pulse_node::claim::Claim;
use pulse_node::log::Entry;
use pulse_node::{RealTime, Span};
use pulse_scenario::daemon::{EventKind, Ready, Variables, compile};
use regex::Regex;

use super::output::{Events, Output};
use crate::clock::PrivateClock;
use crate::protocol::{Ending, Notice, Setup};
use crate::tracer::{Group, Tracer};

/// How often it looks whether the daemon listens yet.
const LOOK_EVERY: Span = Span::from_millis(20);
/// The state of a socket that listens, in `/proc/net/tcp`.
const LISTENING: &str = "0A";

pub(super) struct Incarnation<'a> {
    setup: &'a Setup,
    pub variables: Variables,
    pub is_faulty: bool,
    /// When the program is to start, if it has yet to.
    pub starts_at: RealTime,
    /// When the adversary `crash` kills it.
    pub crashes_at: RealTime,
    process: Option<(Pid, Output)>,
    /// How its first process has ended.
    pub ending: Option<Ending>,
    ready_line: Option<Regex>,
    pub is_ready: bool,
    pub is_asked_to_stop: bool,
}

impl<'a> Incarnation<'a> {
    pub(super) fn new(setup: &'a Setup, is_faulty: bool) -> anyhow::Result<Self> {
        let ready_line = if let Ready::Log(pattern) = &setup.daemon.ready {
            Some(compile(pattern)?)
        } else {
            None
        };
        Ok(Self {
            setup,
            variables: setup.variables.clone().with("count", 0),
            is_faulty,
            starts_at: RealTime::now(),
            crashes_at: RealTime::NEVER,
            process: None,
            ending: None,
            ready_line,
            is_ready: false,
            is_asked_to_stop: false,
        })
    }

    pub(super) fn file(&self) -> Option<BorrowedFd<'_>> {
        self.process.as_ref()?.1.file()
    }

    /// Starts the program and looks whether it is ready, as far as that is due. Returns when more is.
    pub(super) fn keep_up(
        &mut self,
        tracer: &mut Tracer,
        clock: &PrivateClock,
    ) -> anyhow::Result<RealTime> {
        let now = RealTime::now();
        if now >= self.starts_at {
            self.starts_at = RealTime::NEVER;
            let mut command = self.setup.command(&self.setup.words, &self.variables)?;
            let output = Output::of(&mut command)?;
            self.process = Some((tracer.spawn(command, Group::Daemon, clock)?, output));
        }
        // An adversary may be cut off from the peers that it would need.
        match self.setup.daemon.ready {
            _ if self.is_ready => {}
            Ready::Tcp(port) if !self.is_faulty && !is_listened_at(port) => {
                return Ok(now + LOOK_EVERY);
            }
            Ready::Log(_) if !self.is_faulty => {}
            _ => self.note_ready(clock),
        }
        Ok(self.starts_at.min(self.crashes_at))
    }

    fn note_ready(&mut self, clock: &PrivateClock) {
        self.is_ready = true;
        let now = RealTime::now();
        Notice::log(now, Entry::Start);
        if self.is_faulty {
            Notice::log(now, Entry::Wrapping);
        }
        self.log_clock(now, clock.setting(now));
    }

    /// A daemon whose `events` give a clock is judged by that one.
    pub(super) fn log_clock(&self, at: RealTime, setting: pulse_node::claim::ClockSetting) {
        if self.is_ready && !self.setup.daemon.gives(EventKind::Clock) {
            Notice::log(at, Entry::Claim(Claim::LogicalClock(setting).into()));
        }
    }

    pub(super) fn note_end(&mut self, process: Pid, ending: &Ending) {
        if self.process.as_ref().is_some_and(|(first, _)| *first == process) {
            self.ending = Some(ending.clone());
        }
    }

    /// From here on the program's end is no end of the incarnation.
    pub(super) fn forget_process(&mut self) {
        (self.process, self.ending, self.crashes_at) = (None, None, RealTime::NEVER);
    }

    pub(super) fn read(
        &mut self,
        events: &mut Events<'_>,
        clock: &PrivateClock,
        is_end: bool,
    ) -> anyhow::Result<()> {
        let lines = self.process.iter_mut().flat_map(|(_, output)| output.take_lines(is_end));
        for line in lines.collect::<Vec<_>>() {
            if !self.is_ready && self.ready_line.as_ref().is_some_and(|ready| ready.is_match(&line))
            {
                self.note_ready(clock);
            }
            Notice::Output(line.clone()).send();
            events.read(&line, &self.variables)?;
        }
        Ok(())
    }
}

/// A connection would show in the daemon's log, so this asks the kernel.
fn is_listened_at(port: u16) -> bool {
    let ending = format!(":{port:04X}");
    let listens = |line: &str| {
        let mut fields = line.split_whitespace();
        fields.nth(1).is_some_and(|local| local.ends_with(&ending))
            && fields.nth(1) == Some(LISTENING)
    };
    ["/proc/net/tcp", "/proc/net/tcp6"]
        .into_iter()
        .any(|table| std::fs::read_to_string(table).is_ok_and(|text| text.lines().any(listens)))
}
