//! The containers of a run of daemons. None is on any of the engine's networks.
//!
//! Each removes itself when its stdin closes, and the last takes the one volume with it. So even
//! after `kill -9` there is nothing to clean up.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::Context;
use nix::unistd::Pid;
use pulse_daemon::WORK_FOLDER;
use pulse_node::{NodeId, UserError};
use pulse_scenario::{BundledProgram, CodecChoice, Launch, Plan, Program, Source};

use super::bundle::Bundle;
use super::cluster::remove_run;
use super::container_spec::{Attachment, ContainerSpec, DaemonPart, RELAY_FOLDER};
use super::image::{self, Image, TEMPORARY_FOLDER};
use super::labels::{self, RunId};
use super::programs::{Images, add_variables};
use super::{Container, Engine};
use crate::helper::Helper;
use crate::streams::Streams;

/// A daemon may write here too, unless some of its own files lie there.
const SYSTEM_FOLDERS: [&str; 2] = ["/run", "/var"];

/// How a daemon is started among its packed files, or in its image.
pub(crate) struct PackedDaemon {
    pub words: Vec<String>,
    pub probe_words: Option<Vec<String>>,
    pub codec: Option<CodecChoice>,
    pub env: Vec<(String, String)>,
    pub workdir: Option<PathBuf>,
    pub writable_folders: Vec<PathBuf>,
}

impl PackedDaemon {
    /// `bundle` is `None` for an image of the user's.
    pub(crate) fn new(program: &Program, bundle: Option<&Bundle>) -> anyhow::Result<Self> {
        let Some(bundle) = bundle else {
            let Source::Image { words: Some(words), .. } = &program.source else {
                anyhow::bail!("the daemon has not been packed")
            };
            return Ok(Self {
                words: words.clone(),
                probe_words: program.probe().map(<[_]>::to_vec),
                codec: program.codec.clone(),
                env: program.env.clone(),
                workdir: None,
                writable_folders: vec![WORK_FOLDER.into()],
            });
        };
        // Files keep their paths, so a script finds in the host's PATH what has been packed.
        let path = std::env::var("PATH").ok().map(|folders| format!("PATH={folders}"));
        let own = path.into_iter().chain([format!("HOME={TEMPORARY_FOLDER}")]);
        let environment = image::environment(bundle)?.into_iter().chain(own).collect();
        let mut image = Image { environment, ..Image::default() };
        add_variables(&mut image, &program.env);
        let split = |variable: &String| {
            variable.split_once('=').map(|(name, value)| (name.into(), value.into()))
        };
        let free = SYSTEM_FOLDERS.into_iter().filter(|folder| !bundle.holds(Path::new(folder)));
        Ok(Self {
            words: bundle.entrypoint.clone(),
            probe_words: bundle.probe.clone(),
            codec: bundle.codec_of(program),
            env: image.environment.iter().filter_map(split).collect(),
            workdir: Some(bundle.workdir.clone()),
            writable_folders: [WORK_FOLDER, TEMPORARY_FOLDER]
                .into_iter()
                .chain(free)
                .map(PathBuf::from)
                .collect(),
        })
    }
}

pub(crate) struct DaemonContainers {
    run: RunId,
    engine: Engine,
    images: OnceLock<Images>,
}

impl DaemonContainers {
    pub(crate) fn new(engine: &Engine) -> anyhow::Result<Self> {
        Ok(Self { run: RunId::new()?, engine: engine.clone(), images: OnceLock::new() })
    }

    fn spec(
        &self,
        name: &str,
        launch: Launch<'_>,
        part: DaemonPart,
    ) -> anyhow::Result<ContainerSpec> {
        Ok(ContainerSpec {
            name: self.run.name(name),
            image: self.images.get().context("the images are not there yet")?.of(launch)?,
            labels: self.run.labels(),
            attachment: Attachment::Nowhere,
            has_net_admin: matches!(part, DaemonPart::Node { .. }),
            has_init: false,
            cpu_weight: 1,
            daemon_part: Some(part),
        })
    }

    /// Provides the images too. Returns the relay's helper, and a place for its socket.
    pub(crate) async fn start_relay(&self, plan: &Plan) -> anyhow::Result<(Helper, PathBuf)> {
        let images = Images::provide(std::slice::from_ref(&self.engine), plan).await?;
        self.images.get_or_init(|| images);
        let spec = self.spec("relay", Launch::Own(BundledProgram::Helper), DaemonPart::Relay)?;
        let (_, streams) = Container::launch_with_weight(
            &self.engine,
            ContainerSpec { cpu_weight: plan.n, ..spec },
        )
        .await?;
        Ok((Helper::in_container(streams), Path::new(RELAY_FOLDER).join("socket")))
    }

    pub(crate) async fn start_node(
        &self,
        node: NodeId,
        name: &str,
        program: &Program,
        writable_folders: &[PathBuf],
    ) -> anyhow::Result<(Option<Pid>, Streams)> {
        let part = DaemonPart::Node {
            id: node,
            relay: self.run.name("relay"),
            writable_folders: writable_folders.to_vec(),
        };
        let mut spec = self.spec(name, Launch::Daemon(program), part)?;
        spec.labels.insert(labels::NODE.to_owned(), node.to_string());
        let (container, streams) = Container::launch(&self.engine, spec).await.map_err(|error| {
            let cure = "a daemon's container needs /dev/net/tun and NET_ADMIN, so run `modprobe tun` on the engine's host, or use --backend process";
            UserError::new(format!("{error:#}"), cure)
        })?;
        Ok((container.local_process().await, streams))
    }

    pub(crate) fn bundle_of(&self, program: &Program) -> Option<&Bundle> {
        self.images.get()?.bundle_of(program)
    }

    pub(crate) async fn answers(&self) -> anyhow::Result<()> {
        self.engine.answers().await
    }

    pub(crate) async fn remove(&self, engine_was_lost: bool) {
        remove_run(std::slice::from_ref(&self.engine), &self.run, engine_was_lost).await;
    }
}
