//! The part of `PULSE_CONFIG` that this node needs, and its own two variables.

use std::net::SocketAddr;
use std::num::NonZeroU32;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

const NS_PER_MS: i64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeId(pub u8);

impl NodeId {
    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Deserialize)]
pub struct Key(#[serde(with = "hex")] pub [u8; 32]);

#[derive(Clone, Copy, Deserialize)]
pub struct Peer {
    pub id: NodeId,
    pub addr: SocketAddr,
    pub key: Key,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Clock {
    pub offset_ns: i64,
    pub drift_ppm: i32,
}

#[derive(Deserialize)]
pub struct Config {
    pub id: NodeId,
    pub f: usize,
    pub cycle_ns: i64,
    /// Byztime's ε.
    #[serde(default)]
    pub rho_ppm: u32,
    pub listen: SocketAddr,
    peers: Vec<Peer>,
    #[serde(default)]
    pub clock: Clock,
    /// Byztime's ρ.
    #[serde(skip)]
    pub poll_ns: i64,
    /// How far this node's wall clock starts behind that of node 0.
    #[serde(skip)]
    pub wall_lag_ns: i64,
}

impl Config {
    pub fn from_environment() -> anyhow::Result<Self> {
        let variable = |name| std::env::var(name).with_context(|| format!("set {name}"));
        let mut config: Self =
            serde_json::from_str(&variable("PULSE_CONFIG")?).context("PULSE_CONFIG is invalid")?;
        let poll_ms: NonZeroU32 =
            variable("POLL_MS")?.parse().context("POLL_MS must be a positive whole number")?;
        config.poll_ns = i64::from(poll_ms.get()) * NS_PER_MS;
        let lag_ms: u16 = variable("LAG_MS")?.parse().context("LAG_MS must be 0 to 65535")?;
        config.wall_lag_ns = i64::from(config.id.0) * i64::from(lag_ms) * NS_PER_MS;

        let n = config.n();
        ensure!(n > 1 && config.id.index() < n, "`peers` must list this node and another");
        ensure!(
            config.peers.iter().all(|peer| peer.id.index() < n),
            "ids must run from 0 to n - 1"
        );
        ensure!(config.cycle_ns > 0, "`cycle_ns` must be positive");
        ensure!(config.f == (n - 1) / 3, "Byztime fixes f at (n - 1) / 3; leave `f` out");
        Ok(config)
    }

    pub fn n(&self) -> usize {
        self.peers.len()
    }

    pub fn others(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(|peer| peer.id != self.id)
    }
}
