//! The hosts of a run: a helper on each, and its clock.

use futures_util::future::join_all;
use pulse_history::{HostClock, Record};
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_scenario::Plan;

use crate::helper::{HelperRequest, HostHelper};
use crate::platform::{Platform, own_loopback};
use crate::watch::{Lateness, Sensitivity};

struct RunHost {
    beside: HostHelper,
    /// The clock has no samples if it is the orchestrator's own.
    clock: HostClock,
}

pub(crate) struct Hosts(Vec<RunHost>);

impl Hosts {
    pub(crate) async fn start(plan: &Plan, platform: &Platform) -> anyhow::Result<Self> {
        let host = |beside, nodes: NodeSet| RunHost {
            beside,
            clock: HostClock { nodes, samples: Vec::new() },
        };
        let mut hosts = Self(Vec::new());
        match platform {
            Platform::Process(_) => {
                // On the nodes' address, the relay could be given a port that is meant for one of them.
                hosts.0.push(host(HostHelper::in_process(own_loopback()?), plan.all()))
            }
            Platform::Daemons(daemons) => hosts.0.push(host(daemons.relay()?, plan.all())),
            Platform::Docker(cluster) => {
                for index in 0..cluster.host_count() {
                    let nodes =
                        plan.all().iter().filter(|&node| cluster.host_of(node) == index).collect();
                    hosts.0.push(host(
                        cluster.host_helper(index, !plan.hosts.is_empty()).await?,
                        nodes,
                    ));
                }
            }
        }
        for host in &hosts.0 {
            host.beside.helper.ask::<()>(HelperRequest::WatchStalls(Sensitivity::of(plan))).await?;
        }
        Ok(hosts)
    }

    pub(crate) fn first(&self) -> &HostHelper {
        &self.0[0].beside
    }

    pub(crate) fn beside(&self, node: NodeId) -> &HostHelper {
        &self.of(node).beside
    }

    fn of(&self, node: NodeId) -> &RunHost {
        self.0.iter().find(|host| host.clock.nodes.contains(node)).expect("every node is placed")
    }

    pub(crate) fn share_our_clock(&self) -> bool {
        self.0.iter().all(|host| host.beside.has_our_clock)
    }

    /// How far the clock of a node's host is ahead now.
    pub(crate) fn ahead(&self, node: NodeId) -> Span {
        self.of(node).clock.ahead(RealTime::NEVER)
    }

    /// Reads each clock. `is_required` marks a reading at the start or end, which cannot be done without.
    pub(crate) async fn read_clocks(&mut self, is_required: bool) -> anyhow::Result<()> {
        let read = async |host: &mut RunHost| {
            let sample = host.beside.read_clock(if is_required { 20 } else { 3 }).await?;
            host.clock
                .samples
                .extend(sample.filter(|sample| is_required || host.clock.gains_from(sample)));
            Ok(())
        };
        join_all(self.0.iter_mut().map(read)).await.into_iter().collect()
    }

    /// Records the clocks, without asking any host.
    pub(crate) fn record_clocks(&self, record: &mut Record) {
        record.hosts = self
            .0
            .iter()
            .map(|host| host.clock.clone())
            .filter(|clock| !clock.samples.is_empty())
            .collect();
    }

    pub(crate) async fn record_stalls(&self, record: &mut Record) -> anyhow::Result<()> {
        let mut all = Lateness::default();
        for RunHost { beside, clock } in &self.0 {
            let Lateness { stalls, busy } = beside.helper.ask(HelperRequest::Stalls).await?;
            all.stalls.extend(stalls.into_iter().map(|stall| clock.translate(stall)));
            all.busy.extend(busy.into_iter().map(|busy| clock.translate(busy)));
        }
        record.stalls = all.stalls;
        record.watch.get_or_insert_default().busy = all.busy;
        Ok(())
    }
}
