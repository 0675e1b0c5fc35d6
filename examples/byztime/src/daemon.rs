//! Byztime's state machine, set up and called as `byztimed` does it.

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use byztime::Timestamp;
use byztimed::config::{Config as DaemonConfig, PeerConfig};
use byztimed::core::{CoreState, Query, Response};
use byztimed::peer_name::PeerName;
use tokio_rustls::rustls::{ClientConfig, NoClientAuth, ServerConfig};
use tokio_rustls::webpki::DNSNameRef;

use crate::clock::to_ns;
use crate::config::{Config, NodeId, Peer};

pub struct Daemon {
    core: CoreState,
    /// By id. Names are equal only to their own clones.
    names: Vec<PeerName>,
}

/// What Byztime tells its clients.
#[derive(Clone, Copy)]
pub struct Reading {
    pub global_ns: i64,
    /// Its own bound on its error, once it has one.
    pub error_ns: Option<i64>,
}

impl Daemon {
    pub fn new(config: &Config) -> anyhow::Result<Self> {
        let names: Vec<_> = (0..config.n()).map(|id| PeerName::new(id.to_string())).collect();
        let mut peers = HashMap::new();
        for peer in config.others() {
            peers.insert(names[peer.id.index()].clone(), Arc::new(peer_config(peer)?));
        }
        // Removed on return: Byztime keeps its mapping, and a killed node leaves nothing behind.
        let folder = tempfile::tempdir().context("no place for the timedata file")?;
        // `CoreState` reads only the first four fields.
        let core = CoreState::initialize(&DaemonConfig {
            timedata: folder.path().join("timedata"),
            ro_mode: false,
            drift_ppb: i64::from(config.rho_ppm) * 1_000,
            peers,
            poll_interval: config.poll_ns as f64 / 1e9,
            bind_host: config.listen.ip(),
            bind_port: config.listen.port(),
            secret_store: PathBuf::new(),
            logging: Vec::new(),
            log_format: None,
            tls_acceptor: Arc::new(ServerConfig::new(NoClientAuth::new())).into(),
        })
        .context("Byztime did not start")?;
        Ok(Self { core, names })
    }

    /// The round trip counts from this call, so send the query at once.
    pub fn query(&mut self, peer: NodeId) -> io::Result<Query> {
        self.core.on_tick(&self.names[peer.index()], &mut rand::thread_rng())
    }

    pub fn answer(&self, query: &Query) -> io::Result<Response> {
        self.core.on_query(query)
    }

    /// Returns false unless it answers the latest query to that very peer.
    pub fn accept(&mut self, from: NodeId, response: &Response, at: Timestamp) -> io::Result<bool> {
        let asked = self.core.lookup_peer(&response.unique_id);
        let is_awaited = asked.as_ref() == Some(&self.names[from.index()]);
        if is_awaited {
            self.core.on_response(response, at)?;
        }
        Ok(is_awaited)
    }

    pub fn read(&self) -> io::Result<Reading> {
        let stats = self.core.get_health_stats()?;
        let error_ns = Some(to_ns(stats.max_error)).filter(|&error| error < i64::MAX);
        Ok(Reading { global_ns: to_ns(stats.global_time), error_ns })
    }
}

/// `CoreState` reads only `dist`, the least distance in metres.
fn peer_config(peer: &Peer) -> anyhow::Result<PeerConfig> {
    Ok(PeerConfig {
        dist: 0,
        host: peer.addr.ip().to_string(),
        port: peer.addr.port(),
        cert_name: DNSNameRef::try_from_ascii_str("unused.invalid")?.to_owned(),
        tls_connector: Arc::new(ClientConfig::new()).into(),
    })
}
