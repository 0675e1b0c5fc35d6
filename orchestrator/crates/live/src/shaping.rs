//! Puts the plan's links into force, by the relay or by netem, and records their counters.

use std::net::SocketAddr;

use anyhow::Context;
use futures_util::future::{join_all, try_join_all};
use pulse_history::{Counted, Counters, Drops, LinkRecorder, Record, Shaper};
use pulse_net::frame::hardware_address;
use pulse_net::netem::{Feature, Traffic};
use pulse_net::{Neighbour, OnLink, Upstream};
use pulse_node::{NodeId, NodeSet, Ppm};
use pulse_scenario::daemon::address_of;
use pulse_scenario::{Links, Plan, Shape, links_between};
use tracing::Instrument;

use crate::daemons::Daemons;
use crate::helper::{Helper, HelperRequest};
use crate::hosts::Hosts;
use crate::incidents::Incidents;
use crate::platform::Platform;
use crate::streams::Addresses;

pub(crate) struct Shaping<'a> {
    plan: &'a Plan,
    /// Each helper, and the nodes whose outgoing links it shapes.
    helpers: Vec<(Helper, NodeSet)>,
    link_recorder: LinkRecorder<'a>,
}

impl<'a> Shaping<'a> {
    /// Starts the shaper with no link shaped yet, and returns the address at which others reach each node.
    pub(crate) async fn start(
        plan: &'a Plan,
        shaper: Shaper,
        platform: &Platform,
        hosts: &Hosts,
        addresses: &[Addresses],
        incidents: &Incidents,
    ) -> anyhow::Result<(Self, Vec<SocketAddr>)> {
        let nodes: Vec<SocketAddr> = addresses.iter().map(|node| node.listen).collect();
        let relay = &hosts.first().helper;
        let seed = plan.network_dice().bits();
        let (helpers, reached_at) = match (shaper, platform) {
            (_, Platform::Daemons(daemons)) => {
                (for_daemons(plan, shaper, daemons, relay, &nodes).await?, nodes)
            }
            (Shaper::Netem, Platform::Docker(cluster)) => {
                let start = async |id: NodeId| {
                    let span = tracing::debug_span!("node", %id);
                    let helper = cluster.netem_helper(id).instrument(span).await?;
                    let address = nodes[id.index()].ip();
                    let hardware = helper.ask(HelperRequest::Identify(address)).await?;
                    Ok(((id, helper), Neighbour { id, address, hardware }))
                };
                let (helpers, peers): (Vec<_>, Vec<_>) =
                    incidents.for_each_node(plan.all(), start).await?.into_iter().unzip();
                (install_netem(plan, helpers, &nodes, &peers).await?, nodes)
            }
            _ => {
                let on = hosts.first().address.into();
                let stand_ins =
                    relay.ask(HelperRequest::Relay { on, nodes, seed, d: plan.d }).await?;
                (vec![(relay.clone(), plan.all())], stand_ins)
            }
        };
        Ok((Self { plan, helpers, link_recorder: LinkRecorder::new(plan) }, reached_at))
    }

    /// Goes on under a plan that differs only in faults that have not begun.
    pub(crate) fn follow(&mut self, plan: &'a Plan) {
        self.plan = plan;
        self.link_recorder.follow(plan);
    }

    pub(crate) fn helpers(&self) -> Vec<Helper> {
        self.helpers.iter().map(|(helper, _)| helper.clone()).collect()
    }

    /// Gives every link its shape. What has crossed it so far counts for nothing.
    pub(crate) async fn begin(&self) -> anyhow::Result<()> {
        self.apply(&self.plan.links).await.map(drop)
    }

    /// Ends the current phase, and begins that of the faults `active`.
    pub(crate) async fn reshape(
        &mut self,
        active: &[usize],
        record: &mut Record,
    ) -> anyhow::Result<()> {
        self.link_recorder.close_phase(&self.apply(&self.plan.links_under(active)).await?, record);
        self.link_recorder.open_phase(active);
        tracing::debug!(active_faults = ?active, "reshaped the links");
        Ok(())
    }

    /// Records the counters so far, and changes nothing.
    pub(crate) async fn settle(&self, record: &mut Record) -> anyhow::Result<()> {
        self.link_recorder.close_phase(&self.apply(self.link_recorder.links()).await?, record);
        if let (Shaper::Relay, Some(watch)) = (record.shaper, &mut record.watch) {
            let mut drops: Vec<Drops> = self.helpers[0].0.ask(HelperRequest::Drops).await?;
            // The relay is on the first host.
            if let Some(clock) = record.hosts.first() {
                drops.iter_mut().for_each(|drops| drops.during = clock.translate(drops.during));
            }
            watch.drops = drops;
        }
        Ok(())
    }

    /// A missing edge is cut here, where no fault can mend it. The recorder passes over its counters.
    async fn apply(&self, links: &Links) -> anyhow::Result<Counted> {
        let shape = |link| if self.plan.model.graph.has(link) { links[link] } else { Shape::cut() };
        let ask = async |(helper, senders): &(Helper, NodeSet)| {
            let shapes = links_between(*senders, self.plan.all())
                .map(|(from, to)| (from, to, shape((from, to))));
            helper
                .ask::<Vec<OnLink<Counters>>>(HelperRequest::Reshape(shapes.collect()))
                .await
                .context("the shaper failed")
        };
        let mut counted = Counted::new(self.plan.n);
        for answer in join_all(self.helpers.iter().map(ask)).await {
            answer?
                .into_iter()
                .for_each(|(from, to, counters)| counted.shaped[(from, to)].join(counters));
        }
        Ok(counted)
    }
}

async fn install_netem(
    plan: &Plan,
    helpers: Vec<(NodeId, Helper)>,
    nodes: &[SocketAddr],
    peers: &[Neighbour],
) -> anyhow::Result<Vec<(Helper, NodeSet)>> {
    let features = Feature::used_by(plan);
    let traffic = if plan.has_daemons() { Traffic::AllIp } else { Traffic::Udp };
    let install = async |(me, helper): (NodeId, Helper)| {
        let on = nodes[me.index()];
        let request = HelperRequest::Netem {
            on,
            me,
            peers: peers.to_vec(),
            features: features.clone(),
            traffic,
            d: plan.d,
        };
        helper
            .ask::<()>(request)
            .await
            .with_context(|| format!("cannot set up netem for node {me}"))?;
        Ok((helper, NodeSet::only(me)))
    };
    try_join_all(helpers.into_iter().map(install)).await
}

/// The relay carries all that daemons send. Behind netem it shapes only what is sent to many at once.
async fn for_daemons(
    plan: &Plan,
    shaper: Shaper,
    daemons: &Daemons,
    relay: &Helper,
    nodes: &[SocketAddr],
) -> anyhow::Result<Vec<(Helper, NodeSet)>> {
    let mut helpers = vec![(relay.clone(), plan.all())];
    let mut upstream = Upstream::Nothing;
    if shaper == Shaper::Netem {
        upstream = Upstream::Netem { flips: plan.ever_has(|shape| shape.flip > Ppm::ZERO) };
        let peer = |id: NodeId| Neighbour {
            id,
            address: nodes[id.index()].ip(),
            hardware: hardware_address(address_of(id)),
        };
        let peers: Vec<_> = plan.all().iter().map(peer).collect();
        let of_nodes = plan
            .all()
            .iter()
            .flat_map(|id| daemons.helpers_of(id).map(move |helper| (id, helper.clone())));
        helpers.extend(install_netem(plan, of_nodes.collect(), nodes, &peers).await?);
    }
    let seed = plan.network_dice().bits();
    relay
        .ask::<()>(HelperRequest::RelayForDaemons { n: plan.n, upstream, seed, d: plan.d })
        .await?;
    Ok(helpers)
}
