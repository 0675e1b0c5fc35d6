//! One container: made, attached to, signalled and removed.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::Context;
use bollard::container::LogOutput;
use bollard::errors::Error;
use bollard::models::{
    ContainerCreateBody, ContainerInspectResponse, ContainerStateStatusEnum as Status,
    EndpointIpamConfig, EndpointSettings, HostConfig, HostConfigLogConfig, NetworkingConfig,
};
use bollard::query_parameters::{
    AttachContainerOptions, CreateContainerOptions, KillContainerOptions, RemoveContainerOptions,
    UploadToContainerOptions,
};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use serde::de::DeserializeOwned;

use super::Engine;
use super::image::Image;
use crate::streams::{OutputChunk, ProgramExit, Streams};

const NOBODY: &str = "65534:65534";
const USUAL_CPU_SHARES: i64 = 1024;
const POLL: Duration = Duration::from_millis(50);
const POLLS: usize = 200;

/// Where a container is on the network.
#[derive(Clone)]
pub(crate) enum Attachment {
    Nowhere,
    At {
        network: String,
        address: Ipv4Addr,
    },
    /// In the network namespace of another container.
    Inside(String),
}

/// All that the engine needs to create a container.
#[derive(Clone)]
pub(crate) struct ContainerSpec {
    pub name: String,
    pub image: Image,
    pub labels: HashMap<String, String>,
    pub attachment: Attachment,
    /// Whether it may shape and capture its own packets. No other container holds a capability.
    pub has_net_admin: bool,
    /// Whether the engine's init runs as process 1, with the program as its child.
    pub has_init: bool,
    /// Its claim on a busy host, as a multiple of a plain container's.
    pub cpu_weight: usize,
}

#[derive(Clone)]
pub(crate) struct Container {
    pub(super) engine: Engine,
    pub(super) id: String,
}

fn has_status(error: &Error, status: u16) -> bool {
    matches!(error, Error::DockerResponseServerError { status_code, .. } if *status_code == status)
}

pub(crate) fn is_gone(error: &Error) -> bool {
    has_status(error, 404)
}

/// Podman has states that Docker lacks, and bollard refuses a whole answer for one of them.
pub(crate) fn in_dockers_words<T: DeserializeOwned>(answer: Result<T, Error>) -> Result<T, Error> {
    const STATES: [(&str, &str); 4] = [
        ("stopped", "exited"),
        ("configured", "created"),
        ("initialized", "created"),
        ("unknown", ""),
    ];
    answer.or_else(|error| {
        let Error::JsonDataError { contents, .. } = &error else { return Err(error) };
        let translate = |text: String, (theirs, ours)| {
            text.replace(&format!(r#":"{theirs}""#), &format!(r#":"{ours}""#))
        };
        serde_json::from_str(&STATES.into_iter().fold(contents.clone(), translate)).or(Err(error))
    })
}

impl ContainerSpec {
    fn into_body(self, engine: &Engine) -> ContainerCreateBody {
        let Image { name: image, entrypoint, workdir, environment, is_from_scratch, .. } =
            self.image;
        // This spares the engine the set-up of a namespace, which `none` alone does not.
        let network_disabled = matches!(self.attachment, Attachment::Nowhere).then_some(true);
        let (network_mode, endpoints_config) = match self.attachment {
            Attachment::Nowhere => ("none".to_owned(), None),
            Attachment::Inside(other) => (format!("container:{other}"), None),
            Attachment::At { network, address } => {
                let [a, b, c, d] = address.octets();
                let endpoint = EndpointSettings {
                    ipam_config: Some(EndpointIpamConfig {
                        ipv4_address: Some(address.to_string()),
                        ..Default::default()
                    }),
                    // What older engines choose themselves. A restarted node must not wait for ARP caches to expire.
                    mac_address: Some(format!("02:42:{a:02x}:{b:02x}:{c:02x}:{d:02x}")),
                    ..EndpointSettings::default()
                };
                (network.clone(), Some(HashMap::from([(network, endpoint)])))
            }
        };
        let host_config = HostConfig {
            network_mode: Some(network_mode),
            cpu_shares: (self.cpu_weight > 1).then_some(self.cpu_weight as i64 * USUAL_CPU_SHARES),
            init: self.has_init.then_some(true),
            cap_drop: Some(vec!["ALL".to_owned()]),
            cap_add: self.has_net_admin.then(|| vec!["NET_ADMIN".to_owned(), "NET_RAW".to_owned()]),
            security_opt: engine.is_strict().then(|| vec!["no-new-privileges".to_owned()]),
            readonly_rootfs: Some(is_from_scratch),
            // OutputChunk comes through the attachment. A log driver would split long lines and rotate others away.
            log_config: Some(HostConfigLogConfig { typ: Some("none".to_owned()), config: None }),
            ..HostConfig::default()
        };
        ContainerCreateBody {
            image: Some(image),
            entrypoint,
            working_dir: workdir,
            env: Some(environment),
            user: (is_from_scratch && !self.has_net_admin).then(|| NOBODY.to_owned()),
            labels: Some(self.labels),
            // When the orchestrator dies, stdin closes, and our own programs end.
            open_stdin: Some(true),
            stdin_once: Some(true),
            host_config: Some(host_config),
            network_disabled,
            networking_config: Some(NetworkingConfig { endpoints_config }),
            ..ContainerCreateBody::default()
        }
    }
}

impl Container {
    /// Attaches before it starts, so that no line is missed.
    #[tracing::instrument(level = "debug", name = "container", skip_all, fields(name = %spec.name))]
    pub(super) async fn launch(
        engine: &Engine,
        spec: ContainerSpec,
    ) -> anyhow::Result<(Self, Streams)> {
        let docker = &engine.docker;
        let id = spec.name.clone();
        let additions = spec.image.additions.clone();
        let image = spec.image.name.clone();
        let launch = async {
            let created = docker
                .create_container(
                    Some(CreateContainerOptions { name: Some(id.clone()), ..Default::default() }),
                    spec.into_body(engine),
                )
                .await?;
            tracing::debug!(id = %created.id, %image, engine = %engine.address, "created");
            if let Some(archive) = additions {
                let options =
                    UploadToContainerOptions { path: "/".to_owned(), ..Default::default() };
                docker.upload_to_container(&id, Some(options), bollard::body_full(archive)).await?;
            }
            let streams = AttachContainerOptions {
                stream: true,
                stdin: true,
                stdout: true,
                stderr: true,
                ..Default::default()
            };
            let attached = docker.attach_container(&id, Some(streams)).await?;
            docker.start_container(&id, None).await.map(|()| attached)
        };
        let attached = launch
            .await
            .with_context(|| format!("cannot start the container {id} on {}", engine.address))?;
        tracing::debug!("started");
        let sort = |frame| match frame {
            LogOutput::StdErr { message } => OutputChunk::Stderr(message),
            other => OutputChunk::Stdout(other.into_bytes()),
        };
        let container = Self { engine: engine.clone(), id };
        let streams = Streams {
            input: attached.input,
            output: attached.output.map_ok(sort).map_err(anyhow::Error::from).boxed(),
            exit: container.clone().exit().boxed(),
        };
        Ok((container, streams))
    }

    /// An engine signals only process 1, which may be a launch script, and which ignores what it
    /// does not handle. The init passes each signal on to the program's whole process group.
    pub(super) async fn launch_under_init(
        engine: &Engine,
        plain: ContainerSpec,
    ) -> anyhow::Result<(Self, Streams)> {
        let mut under_init = ContainerSpec { has_init: true, ..plain.clone() };
        under_init.image.environment.push("TINI_KILL_PROCESS_GROUP=1".to_owned());
        let lacks_init = |error: &anyhow::Error| {
            let why = error.root_cause().to_string();
            ["docker-init", "container-init", "catatonit"].iter().any(|name| why.contains(name))
        };
        match Self::launch(engine, under_init).await {
            Err(error) if lacks_init(&error) => {
                tracing::warn!(
                    "warning: {} has no init, so a launch script must `exec` its node, or pass SIGTERM on",
                    engine.address
                );
                Self { engine: engine.clone(), id: plain.name.clone() }.remove().await?;
                Self::launch(engine, plain).await
            }
            launched => launched,
        }
    }

    async fn inspect(&self) -> Result<ContainerInspectResponse, Error> {
        in_dockers_words(self.engine.docker.inspect_container(&self.id, None).await)
    }

    /// Its process 1, if the engine's host is this one and numbers processes as we do.
    pub(crate) async fn local_process(&self) -> Option<Pid> {
        let details = self.inspect().await.ok()?;
        let id = details.id?;
        let pid = details.state?.pid?;
        let groups = std::fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?;
        groups.contains(&id).then_some(Pid::from_raw(pid as i32))
    }

    pub(crate) async fn is_running(&self) -> bool {
        let details = self.inspect().await;
        details.is_ok_and(|details| details.state.is_some_and(|state| state.running == Some(true)))
    }

    /// How it ended. To be awaited once its output has.
    #[tracing::instrument(level = "debug", name = "container", skip_all, fields(name = %self.id))]
    async fn exit(self) -> ProgramExit {
        let removed = || ProgramExit::Lost("its container was removed by somebody else".to_owned());
        for _ in 0..POLLS {
            match self.inspect().await.map(|details| details.state.unwrap_or_default()) {
                Ok(state) if matches!(state.status, Some(Status::REMOVING | Status::DEAD)) => {
                    return removed();
                }
                Ok(state) if state.status == Some(Status::EXITED) => {
                    tracing::debug!(status = state.exit_code, "exited");
                    return ProgramExit::Status(state.exit_code.unwrap_or_default());
                }
                Ok(_) => tokio::time::sleep(POLL).await,
                Err(error) if is_gone(&error) => return removed(),
                Err(_) => {
                    return ProgramExit::Lost(format!(
                        "the Docker engine at {} stopped answering",
                        self.engine.address
                    ));
                }
            }
        }
        ProgramExit::Lost(format!(
            "the connection to its container on {} broke",
            self.engine.address
        ))
    }

    #[tracing::instrument(level = "debug", name = "container", skip_all, fields(name = %self.id))]
    pub(crate) async fn pause(&self) -> anyhow::Result<()> {
        self.engine.docker.pause_container(&self.id).await?;
        tracing::debug!("paused");
        Ok(())
    }

    #[tracing::instrument(level = "debug", name = "container", skip_all, fields(name = %self.id))]
    pub(crate) async fn resume(&self) -> anyhow::Result<()> {
        self.engine.docker.unpause_container(&self.id).await?;
        tracing::debug!("resumed");
        Ok(())
    }

    #[tracing::instrument(level = "debug", name = "container", skip_all, fields(name = %self.id))]
    pub(crate) async fn terminate(&self) -> anyhow::Result<()> {
        self.signal(Signal::SIGTERM).await
    }

    async fn signal(&self, signal: Signal) -> anyhow::Result<()> {
        tracing::debug!("sending {signal}");
        let options = KillContainerOptions { signal: signal.to_string() };
        Ok(self.engine.docker.kill_container(&self.id, Some(options)).await?)
    }

    /// Kills and removes it, which frees its address.
    #[tracing::instrument(level = "debug", name = "container", skip_all, fields(name = %self.id))]
    pub(crate) async fn remove(&self) -> anyhow::Result<()> {
        // Podman's removal sends SIGTERM first, and then waits. A container that has ended refuses this.
        if self.engine.is_podman {
            let _ = self.signal(Signal::SIGKILL).await;
        }
        let options = RemoveContainerOptions { force: true, v: true, ..Default::default() };
        for _ in 0..POLLS {
            match self.engine.docker.remove_container(&self.id, Some(options.clone())).await {
                // Somebody else is removing it just now.
                Err(error) if has_status(&error, 409) => tokio::time::sleep(POLL).await,
                Err(error) if !is_gone(&error) => return Err(error.into()),
                _ => {
                    tracing::debug!("removed");
                    return Ok(());
                }
            }
        }
        anyhow::bail!("the engine does not finish removing the container {}", self.id)
    }
}

#[cfg(test)]
mod tests {
    use bollard::models::ContainerSummary;

    use super::*;

    #[test]
    fn a_state_of_podmans_own_does_not_spoil_a_listing() {
        let read = |state: &str| {
            let contents = format!(r#"[{{"Id":"a","State":"{state}"}}]"#);
            assert!(serde_json::from_str::<Vec<ContainerSummary>>(&contents).is_err());
            let refusal = Error::JsonDataError { message: String::new(), contents, column: 0 };
            in_dockers_words::<Vec<ContainerSummary>>(Err(refusal)).is_ok()
        };
        assert_eq!([read("stopped"), read("initialized"), read("misspelt")], [true, true, false]);
    }
}
