//! What a helper can be asked: the shapers, a node's control API, a clock, a daemon's supervisor.
//!
//! Where the orchestrator itself stands beside the nodes, it calls this code directly. Elsewhere
//! the same code runs as `pulse-helper` in a container of the run, one JSON line a request.

use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use pulse_daemon::{Order, Setup, Supervisor};
use pulse_net::netem::{self, Feature, Netem, Traffic};
use pulse_net::{Neighbour, OnLink, Relay, Upstream};
use pulse_node::{NodeId, RealTime, Span};
use pulse_scenario::Shape;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::control::ControlCall;
use crate::flat_error::FlatError;
use crate::watch::{Sensitivity, StallWatch};

/// The serial number of a request, and its outcome.
pub(crate) type HelperAnswer = (u64, Result<Value, FlatError>);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum HelperRequest {
    /// Answers with this host's clock.
    Clock,
    /// Starts to note each time that this host runs late.
    WatchStalls(Sensitivity),
    Stalls,
    /// Answers with what the relay has lost by accident.
    Drops,
    /// Starts the relay for nodes at these addresses, and answers with their stand-ins.
    Relay {
        on: IpAddr,
        nodes: Vec<SocketAddr>,
        seed: u64,
        d: Span,
    },
    /// Makes the socket at which daemons' sandboxes hand over their interfaces.
    Listen(PathBuf),
    /// Starts the relay for the interfaces that it has been handed.
    RelayForDaemons {
        n: usize,
        upstream: Upstream,
        seed: u64,
        d: Span,
    },
    /// Makes this helper's container, or new namespaces, the sandbox of a daemon.
    Supervise(Box<Setup>),
    Order(Order),
    ProbeNetem,
    /// Answers with the hardware address of the interface that has this address.
    Identify(IpAddr),
    /// Builds the qdisc tree on the interface that has this address.
    Netem {
        on: SocketAddr,
        me: NodeId,
        peers: Vec<Neighbour>,
        features: Vec<Feature>,
        traffic: Traffic,
        d: Span,
    },
    /// Sets the shapes of links, and answers with their counters since the last such request.
    Reshape(Vec<OnLink<Shape>>),
    /// Makes the shaper keep the datagrams that it sees.
    Capture {
        /// How many bytes of each are kept.
        snap_length: usize,
    },
    /// Answers with a batch of the kept datagrams. At the end of the run, those in flight are among them.
    FetchCapture {
        is_end: bool,
    },
    Control(ControlCall),
}

#[derive(Default)]
pub(crate) struct HelperService {
    stalls: StallWatch,
    relay: Option<Relay>,
    netem: Option<Netem>,
    listener: Option<UnixListener>,
    supervisor: Option<Supervisor>,
}

impl HelperService {
    pub(crate) async fn handle(&mut self, request: HelperRequest) -> anyhow::Result<Value> {
        match request {
            HelperRequest::Clock => return Ok(json!(RealTime::now())),
            HelperRequest::WatchStalls(sensitivity) => self.stalls = StallWatch::start(sensitivity),
            HelperRequest::Stalls => return Ok(json!(self.stalls.seen())),
            HelperRequest::Drops => {
                return Ok(json!(self.relay.as_ref().context("no relay was started")?.drops()?));
            }
            HelperRequest::Relay { on, nodes, seed, d } => {
                let stalls = self.stalls.clone();
                let relay =
                    Relay::start(on, &nodes, seed, d, move |due, sent| stalls.note(due, sent))?;
                return Ok(json!(self.relay.insert(relay).stand_ins));
            }
            HelperRequest::Listen(path) => {
                self.listener = Some(UnixListener::bind(path).context("the relay cannot listen")?);
            }
            HelperRequest::RelayForDaemons { n, upstream, seed, d } => {
                let listener = self.listener.take().context("the relay does not listen")?;
                let stalls = self.stalls.clone();
                self.relay =
                    Some(Relay::for_daemons(&listener, n, upstream, seed, d, move |due, sent| {
                        stalls.note(due, sent)
                    })?);
            }
            HelperRequest::Supervise(setup) => self.supervisor = Some(Supervisor::start(*setup)?),
            HelperRequest::Order(order) => {
                self.supervisor.as_mut().context("there is no daemon here")?.carry_out(&order)?
            }
            HelperRequest::ProbeNetem => return Ok(json!(netem::probe())),
            HelperRequest::Identify(address) => {
                return Ok(json!(netem::interface_with(address)?.hardware));
            }
            HelperRequest::Netem { on, me, peers, features, traffic, d } => {
                let netem = self.netem.insert(Netem::install(on, me, &peers, traffic)?);
                netem.provide(&features)?;
                netem.note_lateness(d)?
            }
            HelperRequest::Reshape(shapes) => {
                return Ok(json!(match (&self.relay, &mut self.netem) {
                    (Some(relay), _) => relay.reshape(&shapes)?,
                    (None, netem) =>
                        netem.as_mut().context("no shaper was started")?.reshape(&shapes)?,
                }));
            }
            HelperRequest::Capture { snap_length } => match (&self.relay, &mut self.netem) {
                (Some(relay), _) => relay.capture(snap_length)?,
                (None, netem) => {
                    netem.as_mut().context("no shaper was started")?.capture(snap_length)?
                }
            },
            HelperRequest::FetchCapture { is_end } => {
                return Ok(json!(match (&self.relay, &self.netem) {
                    (Some(relay), _) => relay.take_batch(is_end)?,
                    (None, netem) =>
                        netem.as_ref().context("no shaper was started")?.take_batch(is_end)?,
                }));
            }
            HelperRequest::Control(call) => return call.make().await,
        }
        Ok(Value::Null)
    }
}

/// The whole of `pulse-helper`. It ends when its stdin does, so it cannot outlive its run.
pub(crate) fn main() -> ExitCode {
    let serve = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let mut service = HelperService::default();
        for line in std::io::stdin().lines() {
            let (serial, request): (u64, HelperRequest) = serde_json::from_str(&line?)?;
            let outcome = runtime.block_on(service.handle(request));
            let answer: HelperAnswer = (serial, outcome.map_err(|error| FlatError::of(&error)));
            std::io::stdout().write_all((serde_json::to_string(&answer)? + "\n").as_bytes())?;
        }
        anyhow::Ok(())
    };
    serve().map_or_else(
        |error| {
            eprintln!("pulse-helper: {error:#}");
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}
