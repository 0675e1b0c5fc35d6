//! Which backend and shaper a plan gets. An explicit choice that cannot be had is an error.

use std::collections::{HashMap, HashSet};

use anyhow::{anyhow, bail, ensure};
use pulse_node::Ppm;

use super::Site;
use crate::helper::NetemSupport;
use crate::history::Shaper;
use crate::plan::{Fault, Plan, Program, links_between};
use crate::real::Venue;
use crate::real::docker::{self, Engine};
use crate::sim::Simulator;
use crate::topology::Backend;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum ShaperChoice {
    /// netem if the engine's kernel has it, else the relay
    #[default]
    Auto,
    /// tc netem in each container's network namespace
    Netem,
    /// A UDP forwarder that needs no privileges
    Relay,
}

/// Asks each engine once, and says each thing once, however many topologies there are.
pub struct Chooser {
    backend: Backend,
    shaper: ShaperChoice,
    default_engine: Option<Result<Engine, String>>,
    netem: HashMap<String, NetemSupport>,
    said: HashSet<String>,
}

impl Chooser {
    pub fn new(backend: Backend, shaper: ShaperChoice) -> Self {
        Self { backend, shaper, default_engine: None, netem: HashMap::new(), said: HashSet::new() }
    }

    pub async fn choose(&mut self, plan: &Plan) -> anyhow::Result<Site> {
        let has_image = plan.programs().into_iter().any(Program::is_image);
        let (simulated, keys) = match plan.decisions {
            Some(_) => ("plays the ideal agreement", "`agreement`"),
            None => ("controls single messages", "`messages` and `ties`"),
        };
        let (backend, why) = match (self.backend, plan.backend) {
            (Backend::Auto, Backend::Auto) if plan.needs_simulator() => {
                (Backend::Sim, format!("only the simulator {simulated}"))
            }
            (Backend::Auto, Backend::Auto) if !plan.hosts.is_empty() => {
                (Backend::Docker, "the topology names hosts".to_owned())
            }
            (Backend::Auto, Backend::Auto) if has_image => {
                (Backend::Docker, "the topology names an image".to_owned())
            }
            (Backend::Auto, Backend::Auto) => match self.default_engine().await {
                Ok(engine) => (
                    Backend::Docker,
                    format!("engine {} answers at {}", engine.version, engine.address),
                ),
                Err(error) => (
                    Backend::Process,
                    error.to_string().lines().next().unwrap_or_default().to_owned(),
                ),
            },
            (Backend::Auto, written) => (written, "the topology asks for it".to_owned()),
            (given, _) => (given, "--backend asks for it".to_owned()),
        };
        self.say(format!("backend: {}, because {why}", crate::text::name_of(backend)));
        if backend != Backend::Docker && !plan.hosts.is_empty() {
            tracing::warn!(
                "warning: `hosts` has no effect on this backend\n  cure: use --backend docker"
            );
        }
        ensure!(
            backend == Backend::Sim || !plan.needs_simulator(),
            "only the simulator {simulated}\n  cure: use --backend sim, or remove {keys}"
        );
        if backend == Backend::Sim {
            Simulator::admits(plan)?;
            ensure!(
                self.shaper == ShaperChoice::Auto,
                "the simulator models the links itself\n  cure: leave --shaper out"
            );
            return Ok(Site::Sim);
        }
        if backend == Backend::Process {
            ensure!(
                !has_image,
                "the process backend cannot run an `image`\n  cure: use --backend docker, or give a `command`"
            );
            ensure!(
                self.shaper != ShaperChoice::Netem,
                "the process backend has no netem\n  cure: use --backend docker, or --shaper relay"
            );
            self.say("shaper: relay, as always on the process backend".to_owned());
            return Ok(Site::Real(Venue::Process));
        }
        let engines = if plan.hosts.is_empty() {
            vec![self.default_engine().await?]
        } else {
            docker::connect_swarm(&plan.hosts).await?
        };
        let shaper = self.choose_shaper(plan, &engines).await?;
        Ok(Site::Real(Venue::Docker { engines, shaper }))
    }

    async fn default_engine(&mut self) -> anyhow::Result<Engine> {
        let known = match self.default_engine.take() {
            Some(known) => known,
            None => Engine::connect_default().await.map_err(|error| format!("{error:#}")),
        };
        self.default_engine.insert(known).clone().map_err(|error| anyhow!(error))
    }

    async fn choose_shaper(&mut self, plan: &Plan, engines: &[Engine]) -> anyhow::Result<Shaper> {
        if self.shaper == ShaperChoice::Relay {
            self.say("shaper: relay, because --shaper asks for it".to_owned());
            return Ok(Shaper::Relay);
        }
        let duplicates = links_between(plan.all(), plan.all())
            .any(|link| plan.links[link].duplicate > Ppm::ZERO)
            || plan
                .faults
                .iter()
                .flat_map(Fault::link_changes)
                .any(|change| change.duplicate > Some(Ppm::ZERO));
        for engine in engines {
            if !self.netem.contains_key(&engine.address) {
                self.netem.insert(engine.address.clone(), docker::probe_netem(engine).await?);
            }
            let (lack, cure) = match &self.netem[&engine.address] {
                NetemSupport::Missing(why) => (
                    format!("has no netem ({why})"),
                    "load it with `modprobe sch_netem` on that host",
                ),
                NetemSupport::NoDuplication if duplicates => (
                    "refuses netem's `duplicate` on several links".to_owned(),
                    "remove `duplicate`",
                ),
                _ => continue,
            };
            if self.shaper == ShaperChoice::Netem {
                bail!(
                    "the kernel of {} {lack}\n  cure: {cure}, or use --shaper relay",
                    engine.address
                );
            }
            self.say(format!("shaper: relay, because the engine's kernel {lack}"));
            return Ok(Shaper::Relay);
        }
        self.say("shaper: netem, which the engine's kernel has".to_owned());
        Ok(Shaper::Netem)
    }

    fn say(&mut self, line: String) {
        if self.said.insert(line.clone()) {
            tracing::info!("{line}");
        }
    }
}
