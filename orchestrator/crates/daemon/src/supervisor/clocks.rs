//! Which clock a sandbox's programs run on.

use std::path::Path;

use anyhow::Context;
use pulse_adversary::Attack;
use pulse_node::config::Config;
use pulse_node::{Calendar, Ppm, RealTime, Span, WallTime};

use crate::clock::PrivateClock;
use crate::protocol::{Setup, WORK_FOLDER};

pub(super) struct Clocks {
    /// It runs on through every restart, as a machine's does.
    own: PrivateClock,
    /// An adversary must not leave its mark on the clock of the node that it replaces.
    adversarys: Option<PrivateClock>,
    calendar: Calendar,
    usual_drift: Ppm,
    /// A moment, and true time then.
    true_time: (RealTime, WallTime),
}

impl Clocks {
    /// `config` is that of the node's first start.
    pub(super) fn new(config: &Config, setup: &Setup) -> anyhow::Result<Self> {
        let at = config.wall_at_ns.context("the configuration has no `wall_at_ns`")?;
        let Setup { calendar, wall_offset, .. } = *setup;
        let usual_drift = config.clock.drift_ppm;
        let path = Path::new(WORK_FOLDER).join("clock");
        let own = PrivateClock::new(&path, calendar, (at, config.wall_ns), usual_drift, true)?;
        Ok(Self {
            own,
            adversarys: None,
            calendar,
            usual_drift,
            true_time: (at, config.wall_ns + -wall_offset),
        })
    }

    pub(super) fn in_use(&mut self) -> &mut PrivateClock {
        self.adversarys.as_mut().unwrap_or(&mut self.own)
    }

    pub(super) fn begin_attack(&mut self, attack: &Attack) -> anyhow::Result<()> {
        let now = RealTime::now();
        let (at, true_time) = self.true_time;
        let (wall_time, is_steerable) = match *attack {
            Attack::Falseticker { by_ns } => (true_time + (now - at) + by_ns, false),
            _ => (self.own.setting(now).value_ns, true),
        };
        let path = Path::new(WORK_FOLDER).join("adversary-clock");
        let _ = std::fs::remove_file(&path);
        self.adversarys = Some(PrivateClock::new(
            &path,
            self.calendar,
            (now, wall_time),
            self.usual_drift,
            is_steerable,
        )?);
        Ok(())
    }

    /// An oscillator has its usual drift while its node is down.
    pub(super) fn note_end(&mut self) {
        self.adversarys = None;
        self.own.disturb(Span::ZERO, self.usual_drift);
    }

    /// Returns when more is due.
    pub(super) fn keep_up(&mut self) -> RealTime {
        self.adversarys
            .iter_mut()
            .map(PrivateClock::keep_up)
            .fold(self.own.keep_up(), RealTime::min)
    }

    /// Forgets what was done to the node's clock while nothing logged it.
    pub(super) fn forget_settings(&mut self) {
        self.own.settings.clear();
    }
}
