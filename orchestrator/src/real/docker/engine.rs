//! Connections to Docker engines.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use bollard::{API_DEFAULT_VERSION, Docker};

use crate::plan::Host;
use crate::text::printable;

const DEFAULT_ADDRESS: &str = "unix:///var/run/docker.sock";
/// An engine that lets a ping wait this long has stopped answering.
const PING_TIMEOUT: Duration = Duration::from_secs(10);
/// Generous, for a busy engine. A dead one is noticed by the pings.
const CALL_TIMEOUT_SECONDS: u64 = 300;

#[derive(Clone)]
pub struct Engine {
    pub(super) docker: Docker,
    pub address: String,
    pub version: String,
    pub api_version: String,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// The folder of certificates, if anything at all asks for TLS. Then there is no way back to plain text.
fn tls_folder(address: &str, given: Option<&Path>) -> Option<PathBuf> {
    let is_asked = address.starts_with("https://")
        || address.ends_with(":2376")
        || variable("DOCKER_TLS_VERIFY").or_else(|| variable("DOCKER_TLS")).is_some();
    let usual = || {
        variable("DOCKER_CERT_PATH").map_or_else(
            || Path::new(&variable("HOME").unwrap_or_default()).join(".docker"),
            PathBuf::from,
        )
    };
    given.map(Path::to_owned).or_else(|| is_asked.then(usual))
}

impl Engine {
    /// The engine at `DOCKER_HOST`, or at the usual socket.
    pub async fn connect_default() -> anyhow::Result<Self> {
        Self::connect(&variable("DOCKER_HOST").unwrap_or(DEFAULT_ADDRESS.to_owned()), None).await
    }

    pub async fn connect(address: &str, tls: Option<&Path>) -> anyhow::Result<Self> {
        let connect = async {
            let docker = client(address, tls)?.negotiate_version().await?;
            let version = docker.version().await?.version.unwrap_or_default();
            anyhow::Ok(Self {
                api_version: docker.client_version().to_string(),
                docker,
                address: printable(address),
                version,
            })
        };
        let connected = tokio::time::timeout(PING_TIMEOUT, connect)
            .await
            .unwrap_or_else(|_| Err(anyhow!("silence for {PING_TIMEOUT:?}")));
        connected.map_err(|error| {
            let why = printable(&error.root_cause().to_string());
            let cure = if why.contains("ermission denied") {
                "join the group that owns the socket (`sudo usermod -aG docker $USER`), and log in again"
            } else {
                "start the engine or correct its address (DOCKER_HOST, or `hosts`), or use --backend process"
            };
            anyhow!("no Docker engine answers at {} ({why})\n  cure: {cure}", printable(address))
        })
    }

    pub async fn answers(&self) -> anyhow::Result<()> {
        let why = match tokio::time::timeout(PING_TIMEOUT, self.docker.ping()).await {
            Ok(Ok(_)) => return Ok(()),
            Ok(Err(error)) => printable(&anyhow::Error::from(error).root_cause().to_string()),
            Err(_) => format!("silence for {PING_TIMEOUT:?}"),
        };
        bail!("the Docker engine at {} stopped answering ({why})", self.address)
    }

    /// Runs `work`, but gives up once the engine stops answering.
    pub(super) async fn while_alive<T>(
        &self,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<T> {
        tokio::select! {
            done = work => done,
            error = until_silent(async || self.answers().await) => Err(error),
        }
    }
}

/// Pings once a second, and returns the first error.
pub async fn until_silent(ping: impl AsyncFn() -> anyhow::Result<()>) -> anyhow::Error {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if let Err(error) = ping().await {
            return error;
        }
    }
}

fn client(address: &str, tls: Option<&Path>) -> anyhow::Result<Docker> {
    let (timeout, version) = (CALL_TIMEOUT_SECONDS, API_DEFAULT_VERSION);
    Ok(match (address.split_once("://"), tls_folder(address, tls)) {
        (Some(("unix", _)), _) => Docker::connect_with_unix(address, timeout, version)?,
        (Some(("ssh", destination)), _) => {
            ensure!(
                !destination.starts_with('-') && !destination.contains("@-"),
                "ssh would read that as an option"
            );
            Docker::connect_with_ssh(address, timeout, version, None)?
        }
        (Some(("tcp" | "http" | "https", place)), Some(folder)) => {
            let [key, certificate, authority] =
                ["key.pem", "cert.pem", "ca.pem"].map(|file| folder.join(file));
            if let Some(absent) =
                [&key, &certificate, &authority].into_iter().find(|file| !file.is_file())
            {
                bail!("TLS is asked for, but {} is missing", absent.display());
            }
            Docker::connect_with_ssl(place, &key, &certificate, &authority, timeout, version)?
        }
        (Some(("tcp" | "http", _)), None) => Docker::connect_with_http(address, timeout, version)?,
        _ => bail!("the address must start with unix://, tcp://, https:// or ssh://"),
    })
}

/// Connects to every host, and checks that several make one Swarm with the first as a manager.
pub async fn connect_swarm(hosts: &[Host]) -> anyhow::Result<Vec<Engine>> {
    let engines = futures_util::future::try_join_all(
        hosts.iter().map(|host| Engine::connect(&host.engine, host.tls.as_deref())),
    )
    .await?;
    let [manager, others @ ..] = &engines[..] else { return Ok(engines) };
    let swarm_of = async |engine: &Engine| {
        let info = engine.while_alive(async { Ok(engine.docker.info().await?) }).await;
        anyhow::Ok(info.with_context(|| engine.address.clone())?.swarm.unwrap_or_default())
    };
    let first = swarm_of(manager).await?;
    ensure!(
        others.is_empty() || first.control_available == Some(true),
        "{} is not a Swarm manager\n  cure: run `docker swarm init` there, or list a manager first under `hosts`",
        manager.address
    );
    for engine in others {
        let managers = swarm_of(engine).await?.remote_managers.unwrap_or_default();
        ensure!(
            managers.iter().any(|peer| peer.node_id == first.node_id),
            "{} is not in the Swarm of {}\n  cure: run there what `docker swarm join-token worker` prints on the manager",
            engine.address,
            manager.address
        );
    }
    Ok(engines)
}
