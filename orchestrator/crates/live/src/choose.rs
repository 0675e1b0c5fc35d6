//! Which engines and shaper a plan gets. An explicit choice that cannot be had is an error.

use std::collections::HashMap;

use anyhow::{bail, ensure};
use pulse_history::Shaper;
use pulse_net::NetemSupport;
use pulse_node::UserError;
use pulse_scenario::{Plan, Program};
use pulse_topology::{Backend, ShaperChoice};

use crate::docker::{self, ConnectError, Engine};
use crate::limits;
use crate::platform::LiveBackend;

/// Asks each engine once, however many topologies there are.
#[derive(Default)]
pub struct LiveBackendChooser {
    default_engine: Option<Result<Engine, ConnectError>>,
    netem: HashMap<String, NetemSupport>,
}

impl LiveBackendChooser {
    /// What `--backend auto` takes for a plan that could run anywhere, and why.
    pub async fn usual_backend(&mut self) -> (Backend, String) {
        match self.default_engine().await {
            Ok(engine) => {
                (Backend::Docker, format!("{} answers at {}", engine.version, engine.address))
            }
            Err(error) => (Backend::Process, error.message.what),
        }
    }

    /// Connects to the backend for `plan`, and says which shaper it has and why.
    pub async fn choose(
        &mut self,
        plan: &Plan,
        backend: Backend,
        shaper: ShaperChoice,
    ) -> anyhow::Result<(LiveBackend, String)> {
        if plan.has_daemons() {
            pulse_daemon::require_a_known_cpu()?;
        }
        warn_of_small_buffers(plan);
        if backend == Backend::Process {
            ensure!(
                !plan.programs().into_iter().any(Program::is_image),
                UserError::new(
                    "the process backend cannot run an `image`",
                    "use --backend docker, or give a `command`"
                )
            );
            ensure!(
                shaper != ShaperChoice::Netem,
                UserError::new(
                    "the process backend has no netem",
                    "use --backend docker, or --shaper relay"
                )
            );
            return Ok((
                LiveBackend::Process,
                "relay, as always on the process backend".to_owned(),
            ));
        }
        let engines = if plan.hosts.is_empty() {
            vec![self.default_engine().await?]
        } else {
            docker::connect_swarm(&plan.hosts).await?
        };
        let (shaper, why) = self.choose_shaper(plan, &engines, shaper).await?;
        Ok((LiveBackend::Docker { engines, shaper }, why))
    }

    async fn default_engine(&mut self) -> Result<Engine, ConnectError> {
        let known = match self.default_engine.take() {
            Some(known) => known,
            None => Engine::connect_default().await,
        };
        self.default_engine.insert(known).clone()
    }

    async fn choose_shaper(
        &mut self,
        plan: &Plan,
        engines: &[Engine],
        choice: ShaperChoice,
    ) -> anyhow::Result<(Shaper, String)> {
        if choice == ShaperChoice::Relay {
            return Ok((Shaper::Relay, "relay, because --shaper asks for it".to_owned()));
        }
        for engine in engines {
            if !self.netem.contains_key(&engine.address) {
                self.netem.insert(engine.address.clone(), docker::probe_netem(engine).await?);
            }
            let Some(lack) = self.netem[&engine.address].lack_for(plan) else { continue };
            if choice == ShaperChoice::Netem {
                bail!(UserError::new(
                    format!("{}: {}", engine.address, lack.what),
                    format!("{}, or use --shaper relay", lack.cure)
                ));
            }
            return Ok((Shaper::Relay, format!("relay, because {}", lack.what)));
        }
        Ok((Shaper::Netem, "netem, which the engine's kernel has".to_owned()))
    }
}

fn warn_of_small_buffers(plan: &Plan) {
    let is_large = plan.n >= limits::NODES_THAT_FILL_A_BUFFER && plan.hosts.is_empty();
    if let Some(bytes) =
        limits::socket_buffer().filter(|&bytes| is_large && bytes < limits::ENOUGH_BUFFER_BYTES)
    {
        let what = format!(
            "this kernel gives a socket {bytes} bytes, which a wave of {} nodes may overflow",
            plan.n
        );
        tracing::warn!("warning: {}", UserError::new(what, limits::RAISE_BUFFERS));
    }
}
