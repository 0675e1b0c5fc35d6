//! Puts the plan's links into force, by the relay or by netem, and records their counters.

use std::net::SocketAddr;

use anyhow::Context;
use futures_util::future::join_all;
use pulse_history::{Counted, Counters, Drops, LinkRecorder, Record, Shaper};
use pulse_net::netem::Feature;
use pulse_net::{Neighbour, OnLink};
use pulse_node::NodeSet;
use pulse_scenario::{Links, Plan, Shape, links_between};
use tracing::Instrument;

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
        let (helpers, reached_at) =
            if let (Shaper::Netem, Platform::Docker(cluster)) = (shaper, platform) {
                let start = async |id: pulse_node::NodeId| {
                    let span = tracing::debug_span!("node", %id);
                    let helper = cluster.netem_helper(id).instrument(span).await?;
                    let address = nodes[id.index()].ip();
                    let hardware = helper.ask(HelperRequest::Identify(address)).await?;
                    Ok((helper, Neighbour { id, address, hardware }))
                };
                let (helpers, peers): (Vec<Helper>, Vec<Neighbour>) =
                    incidents.for_each_node(plan.all(), start).await?.into_iter().unzip();
                let features = Feature::used_by(plan);
                let install = async |(helper, own): (&Helper, &Neighbour)| {
                    let installed = helper
                        .ask::<()>(HelperRequest::Netem {
                            on: nodes[own.id.index()],
                            me: own.id,
                            peers: peers.clone(),
                            features: features.clone(),
                            d: plan.d,
                        })
                        .await;
                    installed
                        .map(|()| (helper.clone(), NodeSet::only(own.id)))
                        .with_context(|| format!("cannot set up netem for node {}", own.id))
                };
                (
                    join_all(helpers.iter().zip(&peers).map(install))
                        .await
                        .into_iter()
                        .collect::<anyhow::Result<_>>()?,
                    nodes,
                )
            } else {
                let host = hosts.first();
                let stand_ins = host
                    .helper
                    .ask(HelperRequest::Relay {
                        on: host.address.into(),
                        nodes,
                        seed: plan.network_dice().bits(),
                        d: plan.d,
                    })
                    .await?;
                (vec![(host.helper.clone(), plan.all())], stand_ins)
            };
        Ok((Self { plan, helpers, link_recorder: LinkRecorder::new(plan) }, reached_at))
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
                .for_each(|(from, to, counters)| counted.shaped[(from, to)] = counters);
        }
        Ok(counted)
    }
}
