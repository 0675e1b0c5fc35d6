//! What a node keeps from one of its processes to the next: its clocks and its store.

use std::sync::Arc;

use pulse_history::IncidentKind;
use pulse_node::claim::MAX_STORE_BYTES;
use pulse_node::timer::Timer;
use pulse_node::{NodeId, NodeSet, Ppm, RealTime, Span, WallTime};

use super::RunController;
use crate::node::StartState;

/// It exists from the node's first start on.
pub(super) struct LastingState {
    /// On our clock. It runs on while the node is down.
    timer: Timer,
    /// What its wall clock read at that start.
    first_wall_time: WallTime,
    stored: Option<Arc<str>>,
}

impl RunController<'_> {
    /// Notes a start of `node` at a time on our clock. Only its first counts.
    pub(super) fn note_start(&mut self, node: NodeId, at: RealTime) {
        let rate = self.plan.nodes[node.index()].clock.drift_ppm;
        let timer = Timer::new(at, self.plan.first_reading(node), rate);
        let first_wall_time = self.first_wall_time(node, at);
        self.lasting.entry(node).or_insert(LastingState { timer, first_wall_time, stored: None });
    }

    /// A core is told its wall time before it starts, so that goes by the plan, which its release keeps.
    fn first_wall_time(&self, node: NodeId, start: RealTime) -> WallTime {
        let is_held = self.plan.launch_of(node, &self.plan.first_incarnation(node)).is_held();
        match self.record.first_start_ns.filter(|_| !is_held) {
            Some(origin) => {
                WallTime::AT_FIRST_START
                    + (start - origin)
                    + self.plan.nodes[node.index()].wall_offset
            }
            None => self.plan.first_wall_time(node),
        }
    }

    /// What a process of `node` that is launched now starts from.
    pub(super) fn start_state(&self, node: NodeId) -> StartState<'_> {
        let now = RealTime::now();
        let on_its_host = now + self.hosts.ahead(node);
        let Some(lasting) = self.lasting.get(&node) else {
            let wall_time = self.first_wall_time(node, now);
            return StartState { now: on_its_host, timer: None, wall_time, stored: None };
        };
        let reading = lasting.timer.read(now);
        StartState {
            now: on_its_host,
            timer: Some(reading),
            wall_time: lasting.first_wall_time + self.plan.first_reading(node).until(reading),
            stored: lasting.stored.as_deref(),
        }
    }

    pub(super) fn change_timer(&mut self, node: NodeId, jump: Span, rate: Ppm) {
        if let Some(lasting) = self.lasting.get_mut(&node) {
            lasting.timer.disturb(RealTime::now(), jump, rate);
        }
    }

    /// Takes over what a process of `node` stored before it ended, if it stored anything.
    pub(super) fn keep_store(&mut self, node: NodeId, stored: Option<Arc<str>>) {
        let Some(stored) = stored else { return };
        if stored.len() > MAX_STORE_BYTES {
            let detail = format!(
                "logs a `store` of {} bytes, and the limit is {} KiB",
                stored.len(),
                MAX_STORE_BYTES >> 10
            );
            self.incidents.report(IncidentKind::Contract, NodeSet::only(node), detail, Vec::new());
        } else if let Some(lasting) = self.lasting.get_mut(&node) {
            lasting.stored = Some(stored);
        }
    }

    pub(super) async fn lose_disk(&mut self, node: NodeId) -> anyhow::Result<()> {
        self.lasting.entry(node).and_modify(|lasting| lasting.stored = None);
        let Some(daemons) = self.platform.daemons() else { return Ok(()) };
        daemons.order(node, pulse_daemon::Order::LoseDisk).await
    }
}
