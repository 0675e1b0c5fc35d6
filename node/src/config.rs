//! The JSON that a node finds in `PULSE_CONFIG`.

use std::net::SocketAddr;

use anyhow::ensure;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::corruption::{Corruptible, Corruption};
use crate::wire::Key;
use crate::{LocalTime, MAX_NODES, NodeId, NodeSet, Params, Ppm, RealTime, Span, WallTime};

/// The variable that holds the configuration.
pub const VARIABLE: &str = "PULSE_CONFIG";
/// The version of the node contract.
pub const FORMAT: u32 = 1;
/// No protocol may have a shorter cycle: corruption draws times up to 12d either side of one.
pub const LEAST_CYCLE_IN_D: i64 = 13;

/// All that a node is told. docs/node-contract.md explains each field.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Config {
    pub format: u32,
    pub id: NodeId,
    pub n: usize,
    pub f: usize,
    pub d_ns: Span,
    #[serde(default)]
    pub d_min_ns: Span,
    pub cycle_ns: Span,
    #[serde(default)]
    pub rho_ppm: Ppm,
    pub listen: SocketAddr,
    pub peers: Vec<Peer>,
    /// The other nodes that it can talk to; by default all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub neighbours: Option<NodeSet>,
    #[serde(default)]
    pub clock: Clock,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restart: Option<Restart>,
    /// What the wall clock reads when the timer reads its `offset_ns`.
    #[serde(default)]
    pub wall_ns: WallTime,
    /// For a node that is not held: when the wall clock read that, on the host's monotonic clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wall_at_ns: Option<RealTime>,
    /// What it last stored in this run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stored: Option<Box<RawValue>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub corrupt: Option<Corruption>,
    #[serde(default, skip_serializing_if = "Corruptible::is_all")]
    pub corruptible: Corruptible,
    /// The `name` of a built-in protocol with its options, or what a core's host must know.
    #[serde(default)]
    pub protocol: serde_json::Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub control: Option<Control>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub adversary: Option<AdversaryConfig>,
    /// Print `ready` and follow the [`StartSignal`]s on stdin; stop when stdin closes.
    #[serde(default)]
    pub hold: bool,
    /// How long to leave the socket unread after a read, so that more replies share a datagram.
    #[serde(default)]
    pub pace_ns: Span,
    /// Log the memory after each pulse, and once a cycle.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub snapshots: bool,
}

/// Where to reach a node, and the key shared with it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peer {
    pub id: NodeId,
    pub addr: SocketAddr,
    pub key: Key,
}

/// The protocol timer: its first reading, and its rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Clock {
    pub offset_ns: Span,
    pub drift_ppm: Ppm,
}

/// What a node that has run before is told of its timer, which has run on meanwhile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Restart {
    /// The `offset_ns` of the node's first start.
    pub first_offset_ns: Span,
    /// When the timer read its present `offset_ns`, on the host's monotonic clock.
    pub offset_at_ns: RealTime,
}

/// Where the control API listens, and the bearer token that it wants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Control {
    pub listen: SocketAddr,
    pub token: String,
}

/// What only adversaries are told.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AdversaryConfig {
    /// Every faulty node, this one included.
    pub accomplices: NodeSet,
    /// The same for all of them, so that they can act as one.
    pub seed: u64,
    /// The `name` of a built-in strategy, and its options.
    #[serde(flatten)]
    pub strategy: serde_json::Map<String, serde_json::Value>,
}

/// A line on the stdin of a held node.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(tag = "cue", rename_all = "kebab-case")]
pub enum StartSignal {
    /// Start at this time. Containers come up hundreds of milliseconds apart, which would undo a
    /// start state chosen to the millisecond.
    Release {
        start_ns: RealTime,
        host_ahead_ns: Span,
    },
    /// The node's host is now this far ahead of the clock in which datagrams are stamped.
    Rebase {
        host_ahead_ns: Span,
    },
    /// Before the release: send each peer a probe, and log whose probes have come.
    Probe,
    Stop,
}

/// The body of `POST /clock`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClockChange {
    /// Added to the timer's reading.
    #[serde(default)]
    pub jump_ns: Span,
    /// The timer's rate from now on.
    pub drift_ppm: Ppm,
}

impl Config {
    /// Parses and validates a configuration.
    pub fn parse(json: &str) -> anyhow::Result<Self> {
        let mut config: Self = serde_json::from_str(json.trim_start_matches('\u{feff}'))?;
        config.peers.sort_by_key(|peer| peer.id);
        let Self { format, id, n, f, .. } = config;
        ensure!(format == FORMAT, "format {format} is unknown; this release reads format {FORMAT}");
        ensure!((1..=MAX_NODES).contains(&n), "n is {n}; give 1 to {MAX_NODES}");
        ensure!(f < n, "f = {f} leaves none of the {n} nodes correct; n must exceed f");
        ensure!(id.index() < n, "id {id} is not among the {n} nodes; ids run from 0");
        ensure!(config.d_ns > Span::ZERO, "d_ns must be positive");
        ensure!(
            config.cycle_ns > config.d_ns * (LEAST_CYCLE_IN_D - 1),
            "cycle_ns must exceed 12 times d_ns"
        );
        for rate in [config.clock.drift_ppm, config.rho_ppm] {
            ensure!(
                rate.fraction().abs() < 1.0,
                "a drift of {} ppm is no clock; stay below a million",
                rate.0
            );
        }
        ensure!(
            config.peers.iter().map(|peer| peer.id.index()).eq(0..n),
            "peers must list each id from 0 to {} once, this node included",
            n - 1
        );
        Ok(config)
    }

    /// What the timer read when the node first started.
    pub fn first_reading(&self) -> LocalTime {
        LocalTime(0) + self.restart.map_or(self.clock.offset_ns, |restart| restart.first_offset_ns)
    }

    /// The protocol's constants.
    pub fn params(&self) -> Params {
        let rho = self.rho_ppm.max(self.clock.drift_ppm).max(-self.clock.drift_ppm);
        let plain = Params::new(self.id, self.n, self.f, self.d_ns, self.cycle_ns);
        let neighbours = self.neighbours.map_or(plain.neighbours, |given| given & plain.neighbours);
        Params { rho, d_min: self.d_min_ns, neighbours, ..plain }
    }
}
