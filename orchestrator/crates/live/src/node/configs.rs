//! What each process is told: addresses, keys, and its role.

use std::net::SocketAddr;

use pulse_node::config::{self, AdversaryConfig, Clock, Config, Control, Peer, Restart};
use pulse_node::step::LearnedSchema;
use pulse_node::wire::Key;
use pulse_node::{LocalTime, NodeId, RealTime, Span, WallTime};
use pulse_protocols::Choice;
use pulse_protocols::host::CoreConfig;
use pulse_scenario::{Adversary, Incarnation, Launch, NodeProtocol, Plan};
use pulse_topology::Signatures;
use serde_json::json;
use serde_json::value::RawValue;

use crate::helper::{ControlCall, HelperRequest};
use crate::streams::Addresses;

pub(crate) struct Configs<'a> {
    plan: &'a Plan,
    schema: &'a LearnedSchema,
    addresses: Vec<Addresses>,
    /// Where each node is reached by the others.
    reached_at: Vec<SocketAddr>,
    /// Keys and the token come from this and not from the seed, which adversaries may know.
    secret: [u8; 32],
    pace: Span,
    /// Whether our nodes log their memory for a trace.
    pub wants_snapshots: bool,
}

/// What a node's clocks read as its process is launched, and what its disk holds.
#[derive(Clone, Copy, Default)]
pub(crate) struct StartState<'a> {
    /// On the node's host.
    pub now: RealTime,
    /// `None` at its first start.
    pub timer: Option<LocalTime>,
    pub wall_time: WallTime,
    /// As JSON.
    pub stored: Option<&'a str>,
}

/// About what one datagram costs a small host, from sender through relay to receiver.
const COST_OF_A_DATAGRAM: Span = Span(30_000);

/// A node that answered each datagram at once would send n more for it, and a wave of n³ messages
/// would swamp the host. So nodes read no faster than the host can carry a datagram on every link,
/// within a quarter of what the planned delays leave of `d`.
fn pace(plan: &Plan) -> Span {
    let headroom = (plan.d - plan.longest_delay()).max(Span::ZERO);
    (COST_OF_A_DATAGRAM * (plan.n * plan.n) as i64).min(headroom / 4)
}

impl<'a> Configs<'a> {
    pub(crate) fn new(
        plan: &'a Plan,
        schema: &'a LearnedSchema,
        addresses: Vec<Addresses>,
        reached_at: Vec<SocketAddr>,
    ) -> anyhow::Result<Self> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret)
            .map_err(|error| anyhow::anyhow!("cannot draw keys: {error}"))?;
        Ok(Self {
            plan,
            schema,
            addresses,
            reached_at,
            secret,
            pace: pace(plan),
            wants_snapshots: false,
        })
    }

    fn token(&self) -> String {
        blake3::keyed_hash(&self.secret, b"control token").to_hex().to_string()
    }

    /// The key that two nodes share.
    pub(crate) fn key(&self, one: NodeId, other: NodeId) -> Key {
        Key(blake3::keyed_hash(&self.secret, &[one.0.min(other.0), one.0.max(other.0)]).into())
    }

    pub(crate) fn listens_at(&self, node: NodeId) -> SocketAddr {
        self.addresses[node.index()].listen
    }

    /// A call to a node's control API.
    pub(crate) fn control(
        &self,
        node: NodeId,
        route: &str,
        body: Option<serde_json::Value>,
    ) -> HelperRequest {
        let to = self.addresses[node.index()].control;
        HelperRequest::Control(ControlCall {
            to,
            route: route.to_owned(),
            token: self.token(),
            body,
        })
    }

    /// A whole node of the user's is told of the default protocol, as the node contract has it.
    fn protocol(
        &self,
        id: NodeId,
        incarnation: &Incarnation<'_>,
        launch: Launch<'_>,
    ) -> serde_json::Value {
        let core = match (incarnation, self.plan.readable_protocol(id).filter(|_| launch.is_held()))
        {
            (Incarnation::Faulty { adversary: Adversary::Core(core), .. }, _)
            | (_, Some(NodeProtocol::Core(core))) => core,
            (_, Some(NodeProtocol::BuiltIn(choice))) => return json!(choice),
            _ => return json!(Choice::default()),
        };
        json!(CoreConfig {
            params: core.params.clone(),
            seed: self.plan.core_seed(id),
            schema: self.schema.share_of(id),
            has_ideal_signatures: self.plan.model.signatures == Signatures::Ideal
        })
    }

    /// The program for an incarnation, and the JSON for it.
    pub(crate) fn program(
        &self,
        id: NodeId,
        incarnation: Incarnation<'a>,
        start: StartState<'_>,
    ) -> anyhow::Result<(Launch<'a>, String)> {
        let StartState { now, timer, wall_time, stored } = start;
        let plan = self.plan;
        let node = &self.plan.nodes[id.index()];
        let own = self.addresses[id.index()];
        let peer = |other: NodeId| Peer {
            id: other,
            addr: if other == id { own.listen } else { self.reached_at[other.index()] },
            key: self.key(id, other),
        };
        let launch = plan.launch_of(id, &incarnation);
        let protocol = self.protocol(id, &incarnation, launch);
        let (corrupt, control, adversary) = match incarnation {
            Incarnation::Correct { corrupt } => {
                (corrupt, Some(Control { listen: own.control, token: self.token() }), None)
            }
            Incarnation::Faulty { adversary, accomplices } => {
                let strategy = match plan.strategy_of(adversary) {
                    Some(attack) => serde_json::from_value(json!(attack))?,
                    None => serde_json::Map::new(),
                };
                (
                    None,
                    None,
                    Some(AdversaryConfig { accomplices, seed: plan.adversary_seed(), strategy }),
                )
            }
        };
        let config = Config {
            format: config::FORMAT,
            id,
            n: plan.n,
            f: plan.f,
            d_ns: plan.d,
            d_min_ns: plan.d_min,
            cycle_ns: plan.cycle,
            rho_ppm: plan.rho,
            listen: own.listen,
            peers: plan.all().iter().map(peer).collect(),
            neighbours: Some(plan.model.graph.neighbours(id)),
            clock: timer.map_or(node.clock, |reading| Clock {
                offset_ns: LocalTime(0).until(reading),
                ..node.clock
            }),
            restart: timer
                .map(|_| Restart { first_offset_ns: node.clock.offset_ns, offset_at_ns: now }),
            wall_ns: wall_time,
            wall_at_ns: (!launch.is_held()).then_some(now),
            stored: stored
                .filter(|_| adversary.is_none())
                .map(|json| RawValue::from_string(json.to_owned()))
                .transpose()?,
            corrupt,
            corruptible: plan.model.corruptible.clone(),
            protocol,
            control,
            adversary,
            hold: launch.is_held(),
            pace_ns: self.pace,
            snapshots: self.wants_snapshots && launch.is_held(),
        };
        Ok((launch, serde_json::to_string(&config)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pace_grows_with_n_and_leaves_room_below_d() {
        let pace = |yaml| pace(&pulse_scenario::Scenario::parse(yaml).unwrap().plan(1).unwrap());
        assert_eq!(pace("{nodes: 4}"), Span(480_000));
        assert_eq!(pace("{nodes: 31, network: {delay: 4ms}}"), Span::from_millis(4));
        let slowed = "{nodes: 31, faults: [{at: 0, for: 2 cycles, network: {delay: 1d}}]}";
        assert_eq!(pace(slowed), Span::ZERO);
    }

    #[test]
    fn an_adversary_gets_its_own_keys_and_accomplices_but_no_token() {
        let plan = pulse_scenario::Scenario::parse("{nodes: 7, adversaries: {5-6: equivocate}}")
            .unwrap()
            .plan(1)
            .unwrap();
        let address: SocketAddr = "127.0.0.1:1".parse().unwrap();
        let schema = LearnedSchema::default();
        let configs = Configs::new(
            &plan,
            &schema,
            vec![Addresses { listen: address, control: address }; 7],
            vec![address; 7],
        )
        .unwrap();
        let [first, faulty] = [0, 6].map(|id| {
            configs
                .program(NodeId(id), plan.first_incarnation(NodeId(id)), StartState::default())
                .unwrap()
                .1
        });
        assert!(first.contains(&configs.token()) && !faulty.contains(&configs.token()));
        let [first, faulty] = [first, faulty].map(|json| Config::parse(&json).unwrap());
        let is_known = |peer: &&Peer| faulty.peers.iter().any(|own| own.key == peer.key);
        assert_eq!(
            first.peers.iter().filter(is_known).map(|peer| peer.id).collect::<Vec<_>>(),
            [NodeId(6)]
        );
        assert_eq!(
            (faulty.adversary.unwrap().accomplices, first.adversary.is_none()),
            (plan.adversaries, true)
        );
    }
}
