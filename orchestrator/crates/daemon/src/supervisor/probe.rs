//! Runs a daemon's probe again and again, one at a time.

use std::os::fd::BorrowedFd;

use nix::sys::signal::Signal;
use nix::unistd::Pid;
use pulse_node::RealTime;
use pulse_scenario::daemon::{Probe, Variables};

use super::output::{Events, Output};
use crate::clock::PrivateClock;
use crate::protocol::{Ending, Notice, Setup};
use crate::tracer::{Group, Tracer};

pub(super) struct Prober<'a> {
    setup: &'a Setup,
    probe: &'a Probe,
    words: &'a [String],
    /// How often it has started in this run.
    count: u64,
    last_start: RealTime,
    running: Option<RunningProbe>,
}

struct RunningProbe {
    process: Pid,
    output: Output,
    variables: Variables,
    /// When it is killed.
    deadline: RealTime,
}

impl<'a> Prober<'a> {
    pub(super) fn of(setup: &'a Setup) -> Option<Self> {
        let (probe, words) = setup.daemon.probe.as_ref().zip(setup.probe_words.as_deref())?;
        Some(Self { setup, probe, words, count: 0, last_start: RealTime(0), running: None })
    }

    pub(super) fn file(&self) -> Option<BorrowedFd<'_>> {
        self.running.as_ref()?.output.file()
    }

    /// Starts or kills the probe if that is due, and returns when the next such thing is.
    pub(super) fn keep_up(
        &mut self,
        variables: &Variables,
        tracer: &mut Tracer,
        clock: &PrivateClock,
    ) -> anyhow::Result<RealTime> {
        let now = RealTime::now();
        match &mut self.running {
            Some(running) if now >= running.deadline => {
                running.deadline = RealTime::NEVER;
                Notice::Output(format!("probe: killed after {}", self.probe.timeout)).send();
                tracer.signal(Group::Probe, Signal::SIGKILL);
            }
            None if now >= self.last_start + self.probe.every => {
                self.count += 1;
                self.last_start = now;
                let variables = variables.clone().with("count", self.count);
                let mut command = self.setup.command(self.words, &variables)?;
                let output = Output::of(&mut command)?;
                let process = tracer.spawn(command, Group::Probe, clock)?;
                self.running = Some(RunningProbe {
                    process,
                    output,
                    variables,
                    deadline: now + self.probe.timeout,
                });
            }
            _ => {}
        }
        Ok(self
            .running
            .as_ref()
            .map_or(self.last_start + self.probe.every, |running| running.deadline))
    }

    /// What a probe leaves running ends with it.
    pub(super) fn note_end(&mut self, process: Pid, ending: &Ending, tracer: &Tracer) {
        if self.running.as_ref().is_some_and(|running| running.process == process) {
            tracer.signal(Group::Probe, Signal::SIGKILL);
            if let Ending::Status(status @ 1..) = ending {
                Notice::Output(format!("probe: exited with status {status}")).send();
            }
        }
    }

    pub(super) fn read(&mut self, events: &mut Events<'_>, tracer: &Tracer) -> anyhow::Result<()> {
        let Some(running) = &mut self.running else { return Ok(()) };
        let has_ended = !tracer.is_running(Group::Probe);
        let outcome = running.output.take_lines(has_ended).into_iter().try_for_each(|line| {
            Notice::Output(format!("probe: {line}")).send();
            events.read(&line, &running.variables)
        });
        self.running.take_if(|_| has_ended);
        outcome
    }
}
