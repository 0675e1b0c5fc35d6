//! The supervisor: one process that carries out the orders for a node, and traces what it starts.
//!
//! It has one loop and waits in one place, since a traced thread stands still until it is attended to.

mod clocks;
mod disk;
mod incarnation;
mod output;
mod probe;

use std::io::{BufRead, BufReader};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::Command;

use anyhow::{Context, ensure};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use pulse_adversary::{Attack, AttackContext};
use pulse_node::claim::Claim;
use pulse_node::config::{ClockChange, Config};
use pulse_node::log::Entry;
use pulse_node::{RealTime, Span};
use pulse_scenario::daemon::Variables;

use self::clocks::Clocks;
use self::disk::Disk;
use self::incarnation::Incarnation;
use self::output::Events;
use self::probe::Prober;
use crate::launch::{Detour, answer};
use crate::protocol::{Ending, Notice, Order, Setup};
use crate::tamper::{Conduct, Tamper};
use crate::tracer::{Group, Tracer};

/// Where daemons expect to be able to write.
const USUAL_FOLDERS: [&str; 4] = ["/var/lib", "/var/log", "/var/run", "/var/tmp"];
/// A thread that waits for its `vfork` cannot stop, and cannot run either.
const TIME_TO_FREEZE: Span = Span::from_millis(200);
const TIME_TO_DIE: Span = Span::from_millis(10_000);

struct Supervision<'a> {
    setup: &'a Setup,
    /// Readable when a traced thread has stopped.
    stops: SignalFd,
    tracer: Tracer,
    tamper: Option<Tamper>,
    events: Events<'a>,
    prober: Option<Prober<'a>>,
    disk: Disk,
    /// From the first start on.
    clocks: Option<Clocks>,
    incarnation: Option<Incarnation<'a>>,
    is_paused: bool,
}

impl Setup {
    /// Gives a program its folder and its environment.
    pub(crate) fn prepare(
        &self,
        command: &mut Command,
        variables: &Variables,
    ) -> anyhow::Result<()> {
        // As in a container, the user's own environment stays outside.
        if self.root.is_some() {
            command.env_clear();
        }
        for (name, value) in &self.env {
            command.env(name, variables.render(value)?);
        }
        self.workdir.iter().for_each(|folder| _ = command.current_dir(folder));
        Ok(())
    }

    fn command(&self, words: &[String], variables: &Variables) -> anyhow::Result<Command> {
        let (program, arguments) = words.split_first().context("the command is empty")?;
        let mut command = Command::new(program);
        for argument in arguments {
            command.arg(variables.render(argument)?);
        }
        self.prepare(&mut command, variables).map(|()| command)
    }
}

/// Answers once when it is set up, and then once for each order, until the helper is gone.
pub(crate) fn serve(
    setup: &Setup,
    detour: Option<Detour>,
    helper: &UnixStream,
) -> anyhow::Result<()> {
    // A daemon that goes into the background stays a child.
    nix::sys::prctl::set_child_subreaper(true)?;
    let children = SigSet::from(Signal::SIGCHLD);
    children.thread_block()?;
    USUAL_FOLDERS.into_iter().for_each(|folder| _ = std::fs::create_dir(folder));
    let mut supervision = Supervision {
        setup,
        stops: SignalFd::with_flags(&children, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?,
        tracer: Tracer::new(setup.daemon.pretends_root, setup.is_behind_netem)?,
        tamper: detour.map(|detour| Tamper::start(setup, detour)).transpose()?,
        events: Events::new(&setup.daemon.events)?,
        prober: Prober::of(setup),
        disk: Disk::new(&setup.daemon.write, &setup.variables)?,
        clocks: None,
        incarnation: None,
        is_paused: false,
    };
    answer(helper, Ok(()));
    // The helper sends an order only when the last one is answered, so none waits in this buffer.
    let mut orders = BufReader::new(helper).lines();
    let mut has_output = false;
    loop {
        let due = supervision.turn(has_output).unwrap_or_else(|error| {
            let _ = supervision.end(Ending::GivenUp(format!("{error:#}")));
            RealTime::NEVER
        });
        let has_order;
        (has_order, has_output) = supervision.sleep_until(due, helper);
        if has_order {
            let Some(line) = orders.next() else { return Ok(()) };
            answer(helper, supervision.carry_out(serde_json::from_str(&line?)?));
        }
    }
}

impl<'a> Supervision<'a> {
    /// Says whether an order has come, and whether a program has printed something.
    fn sleep_until(&self, due: RealTime, helper: &UnixStream) -> (bool, bool) {
        let outputs = [
            self.incarnation.as_ref().and_then(Incarnation::file),
            self.prober.as_ref().and_then(Prober::file),
        ];
        let files =
            [helper.as_fd(), self.stops.as_fd()].into_iter().chain(outputs.into_iter().flatten());
        let mut files: Vec<_> = files.map(|file| PollFd::new(file, PollFlags::POLLIN)).collect();
        let time = (due != RealTime::NEVER).then(|| (due - RealTime::now()).to_duration().into());
        let _ = ppoll(&mut files, time, None);
        let is_ready = |file: &PollFd<'_>| file.any().unwrap_or(true);
        (is_ready(&files[0]), files[2..].iter().any(is_ready))
    }

    /// Does all that is due, and returns when more is.
    fn turn(&mut self, has_output: bool) -> anyhow::Result<RealTime> {
        let Some(clocks) = &mut self.clocks else { return Ok(RealTime::NEVER) };
        let mut due = clocks.keep_up();
        if self.attend_to_programs(has_output)? {
            due = RealTime::now();
        }
        let Some((clocks, incarnation)) = self.clocks.as_mut().zip(self.incarnation.as_mut())
        else {
            return Ok(due);
        };
        // One that exits with 0 and leaves a process behind has gone into the background.
        let is_over = |ending: &Ending| {
            !self.tracer.is_running(Group::Daemon)
                || (*ending != Ending::Status(0) && !incarnation.is_asked_to_stop)
        };
        if let Some(ending) = incarnation.ending.clone().filter(is_over) {
            return self.end(ending).map(|()| due);
        }
        if RealTime::now() >= incarnation.crashes_at {
            return self.crash().map(|()| RealTime::now());
        }
        if self.is_paused || incarnation.is_asked_to_stop {
            return Ok(due);
        }
        let clock = clocks.in_use();
        due = due.min(incarnation.keep_up(&mut self.tracer, clock)?);
        if let Some(prober) =
            self.prober.as_mut().filter(|_| incarnation.is_ready && !incarnation.is_faulty)
        {
            due = due.min(prober.keep_up(&incarnation.variables, &mut self.tracer, clock)?);
        }
        Ok(if self.tracer.ended.is_empty() { due } else { RealTime::now() })
    }

    /// Handles their stops, and logs what they have done. Says whether more stops may be waiting.
    fn attend_to_programs(&mut self, has_output: bool) -> anyhow::Result<bool> {
        let Some(clock) = self.clocks.as_mut().map(Clocks::in_use) else { return Ok(false) };
        self.stops.read_signal()?;
        let has_more = self.tracer.handle_stops(clock)?;
        self.tracer.adjust_waits(clock);
        let ended = std::mem::take(&mut self.tracer.ended);
        for (process, ending) in &ended {
            self.incarnation
                .iter_mut()
                .for_each(|incarnation| incarnation.note_end(*process, ending));
            self.prober
                .iter_mut()
                .for_each(|prober| prober.note_end(*process, ending, &self.tracer));
        }
        let settings = std::mem::take(&mut clock.settings);
        let Some(incarnation) = &mut self.incarnation else { return Ok(has_more) };
        settings.into_iter().for_each(|(at, setting)| incarnation.log_clock(at, setting));
        if has_output || !ended.is_empty() {
            incarnation.read(&mut self.events, clock, !self.tracer.is_running(Group::Daemon))?;
            self.prober
                .iter_mut()
                .try_for_each(|prober| prober.read(&mut self.events, &self.tracer))?;
        }
        Ok(has_more)
    }

    /// Attends to the programs until `is_done`, which is asked again after each stop. Says whether it came to that.
    fn attend_until(
        &mut self,
        time: Span,
        is_done: impl Fn(&Tracer) -> bool,
    ) -> anyhow::Result<bool> {
        let deadline = RealTime::now() + time;
        while !is_done(&self.tracer) && RealTime::now() < deadline {
            if !self.attend_to_programs(false)? && !is_done(&self.tracer) {
                let mut stops = [PollFd::new(self.stops.as_fd(), PollFlags::POLLIN)];
                let _ = ppoll(
                    &mut stops,
                    Some((deadline - RealTime::now()).to_duration().into()),
                    None,
                );
            }
        }
        // What they printed before must not be dated after.
        self.attend_to_programs(true).map(|_| is_done(&self.tracer))
    }

    fn carry_out(&mut self, order: Order) -> anyhow::Result<()> {
        match order {
            Order::Start(config) => self.start(Config::parse(&config)?)?,
            Order::Terminate => {
                self.incarnation
                    .iter_mut()
                    .for_each(|incarnation| incarnation.is_asked_to_stop = true);
                if !self.tracer.is_running(Group::Daemon) {
                    return self.end(Ending::Status(0));
                }
                self.tracer.signal(Group::Probe, Signal::SIGKILL);
                self.tracer.signal(Group::Daemon, Signal::SIGTERM);
            }
            Order::Kill => self.end(Ending::Signal(Signal::SIGKILL as i32))?,
            Order::Pause => {
                self.is_paused = true;
                self.tracer.freeze();
                self.attend_until(TIME_TO_FREEZE, Tracer::is_all_held)?;
            }
            Order::Resume => self.resume(),
            Order::Clock(change) => self.disturb_clock(change)?,
            Order::LoseDisk => self.disk.lose()?,
        }
        Ok(())
    }

    fn resume(&mut self) {
        self.is_paused = false;
        self.tracer.thaw();
    }

    fn start(&mut self, config: Config) -> anyhow::Result<()> {
        ensure!(self.incarnation.is_none(), "the daemon is running already");
        let clocks = match &mut self.clocks {
            Some(clocks) => clocks,
            none => none.insert(Clocks::new(&config, self.setup)?),
        };
        clocks.forget_settings();
        // An adversary's daemon is honest, so it shares the disk. Peers would not know one that had forgotten all.
        self.disk.provide()?;
        let mut incarnation = match AttackContext::of(&config).transpose()? {
            Some((attack, context)) => {
                clocks.begin_attack(&attack)?;
                self.prepare_attack(config, attack, context)?
            }
            None => Incarnation::new(self.setup, false)?,
        };
        let clock = self.clocks.as_mut().context("it has no clock")?.in_use();
        incarnation.keep_up(&mut self.tracer, clock)?;
        self.incarnation = Some(incarnation);
        Ok(())
    }

    fn prepare_attack(
        &self,
        config: Config,
        attack: Attack,
        context: AttackContext,
    ) -> anyhow::Result<Incarnation<'a>> {
        let mut incarnation = Incarnation::new(self.setup, true)?;
        let now = RealTime::now();
        match attack {
            Attack::Silent => incarnation.starts_at = RealTime::NEVER,
            Attack::Twins if self.setup.is_second_twin => {
                incarnation.starts_at = now + config.cycle_ns / 2
            }
            Attack::Crash { after_ns } => {
                incarnation.crashes_at = now + after_ns.unstretched(config.clock.drift_ppm)
            }
            _ => {}
        }
        let is_silent = attack == Attack::Silent;
        self.change_conduct(if is_silent {
            Conduct::Silent
        } else {
            Conduct::Attack((config, attack, context).into())
        })?;
        Ok(incarnation)
    }

    fn change_conduct(&self, conduct: Conduct) -> anyhow::Result<()> {
        self.tamper.as_ref().context("this node was not set up for an adversary")?.change(conduct)
    }

    fn disturb_clock(
        &mut self,
        ClockChange { jump_ns, drift_ppm }: ClockChange,
    ) -> anyhow::Result<()> {
        self.attend_to_programs(false)?;
        let (clocks, incarnation) =
            self.clocks.as_mut().zip(self.incarnation.as_ref()).context("no daemon is running")?;
        let clock = clocks.in_use();
        let at = clock.disturb(jump_ns, drift_ppm);
        Notice::log(at, Entry::Clock { jump_ns, drift_ppm });
        // The checker takes a jump for one of the timer, which a steered clock would multiply by its rate.
        let setting = clock.setting(at);
        if setting.rate != 1.0 {
            incarnation.log_clock(at, setting);
        }
        Ok(())
    }

    fn kill_programs(&mut self) -> anyhow::Result<()> {
        let is_done = |tracer: &Tracer| {
            // One may have started another before it died.
            tracer.kill_all();
            !tracer.is_running(Group::Daemon) && !tracer.is_running(Group::Probe)
        };
        let have_died = self.attend_until(TIME_TO_DIE, is_done);
        self.resume();
        ensure!(have_died?, "the daemon outlived SIGKILL");
        Ok(())
    }

    fn crash(&mut self) -> anyhow::Result<()> {
        self.change_conduct(Conduct::Silent)?;
        self.kill_programs()?;
        self.incarnation.iter_mut().for_each(Incarnation::forget_process);
        Notice::log(RealTime::now(), Entry::Deviated);
        Ok(())
    }

    fn end(&mut self, ending: Ending) -> anyhow::Result<()> {
        let killed = self.kill_programs();
        let Some(incarnation) = self.incarnation.take() else { return killed };
        self.clocks.iter_mut().for_each(Clocks::note_end);
        let now = RealTime::now();
        let files = self.disk.stored_files();
        if incarnation.is_faulty {
            self.change_conduct(if self.setup.is_second_twin {
                Conduct::Silent
            } else {
                Conduct::Honest
            })?;
        } else if files > 0 {
            Notice::log(
                now,
                Entry::Claim(Claim::Store { store: serde_json::json!({"files": files}) }.into()),
            );
        }
        if incarnation.is_asked_to_stop {
            Notice::log(now, Entry::Stop);
        }
        Notice::Ended(ending).send();
        killed
    }
}
