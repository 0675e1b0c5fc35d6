//! One container: made, attached to, signalled and removed.

use std::time::Duration;

use anyhow::Context;
use bollard::container::LogOutput;
use bollard::errors::Error;
use bollard::models::{ContainerInspectResponse, ContainerStateStatusEnum as Status};
use bollard::query_parameters::{
    AttachContainerOptions, CreateContainerOptions, KillContainerOptions, RemoveContainerOptions,
    UploadToContainerOptions,
};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use serde::de::DeserializeOwned;

use super::container_spec::ContainerSpec;
use super::{Engine, image};
use crate::streams::{OutputChunk, ProgramExit, Streams};

/// Podman's init signals the process group only with `-g`, which its API cannot pass. So the init
/// starts itself once more, by a path that is the same in every release of Podman.
const INIT_FOR_THE_GROUP: [&str; 3] = ["/proc/1/exe", "-g", "--"];
const POLL: Duration = Duration::from_millis(50);
const POLLS: usize = 200;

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
        if engine.is_podman {
            let command = match under_init.image.entrypoint {
                Some(words) => words,
                None => image::default_command(engine, &plain.image.name).await?,
            };
            let init = INIT_FOR_THE_GROUP.map(str::to_owned);
            under_init.image.entrypoint = Some(init.into_iter().chain(command).collect());
        }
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
                Self::launch_again(engine, plain).await
            }
            launched => launched,
        }
    }

    /// Does without the weight if the engine refuses it, as rootless Podman does where the `cpu`
    /// controller is not delegated. Each runtime has other words for that, so any error counts.
    pub(super) async fn launch_with_weight(
        engine: &Engine,
        spec: ContainerSpec,
    ) -> anyhow::Result<(Self, Streams)> {
        let plain = ContainerSpec { cpu_weight: 1, ..spec.clone() };
        if let Ok(launched) = Self::launch(engine, spec).await {
            return Ok(launched);
        }
        let launched = Self::launch_again(engine, plain).await?;
        tracing::warn!(
            "warning: {} refuses CPU shares, so on a busy host the relay may be late; delegate the `cpu` controller to its user",
            engine.address
        );
        Ok(launched)
    }

    /// After a launch that failed, and may have left a container of that name.
    async fn launch_again(engine: &Engine, spec: ContainerSpec) -> anyhow::Result<(Self, Streams)> {
        Self { engine: engine.clone(), id: spec.name.clone() }.remove().await?;
        Self::launch(engine, spec).await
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
