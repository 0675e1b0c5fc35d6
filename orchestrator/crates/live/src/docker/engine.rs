//! Connections to Docker engines.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bollard::{API_DEFAULT_VERSION, Docker};
use nix::libc::EACCES;
use pulse_node::UserError;
use pulse_scenario::Host;
use pulse_text::printable;

use super::context::{self, Endpoint, variable};
use super::ssh::{SshFailure, Tunnel};

/// An engine that lets a ping wait this long has stopped answering.
const PING_TIMEOUT: Duration = Duration::from_secs(10);
/// Generous, for a busy engine. A dead one is noticed by the pings.
const CALL_TIMEOUT_SECONDS: u64 = 300;

#[derive(Clone)]
pub struct Engine {
    pub(super) docker: Docker,
    pub address: String,
    /// The Docker context that names it.
    pub context: Option<String>,
    /// Such as `Docker 28.2.2`.
    pub version: String,
    pub api_version: String,
    pub(super) is_podman: bool,
    /// Set once it has shown that no program starts under `no-new-privileges`.
    pub(super) refuses_no_new_privileges: Arc<AtomicBool>,
    _tunnel: Option<Arc<Tunnel>>,
}

/// Why there is no connection to an engine.
#[derive(Clone)]
pub struct ConnectError {
    pub message: UserError,
    /// Whether this user is not allowed in.
    pub is_forbidden: bool,
}

impl From<ConnectError> for anyhow::Error {
    fn from(error: ConnectError) -> Self {
        error.message.into()
    }
}

/// How an attempt to connect failed.
enum ConnectFailure {
    Silence,
    Ssh(SshFailure),
    Client(anyhow::Error),
}

/// The folder of certificates, if anything at all asks for TLS. Then there is no way back to plain text.
fn tls_folder(address: &str, given: Option<&Path>) -> Option<PathBuf> {
    let is_asked = address.starts_with("https://")
        || address.ends_with(":2376")
        || variable("DOCKER_TLS_VERIFY").or_else(|| variable("DOCKER_TLS")).is_some();
    let usual = || variable("DOCKER_CERT_PATH").map_or_else(context::config_folder, PathBuf::from);
    given.map(Path::to_owned).or_else(|| is_asked.then(usual))
}

impl Engine {
    /// The engine that the `docker` command would take.
    pub(crate) async fn connect_default() -> Result<Self, ConnectError> {
        let endpoint =
            context::current().map_err(|message| ConnectError { message, is_forbidden: false })?;
        Self::connect_to(endpoint).await
    }

    pub async fn connect(address: &str, tls: Option<&Path>) -> Result<Self, ConnectError> {
        let address = address.to_owned();
        let tls = tls.map(Path::to_owned);
        Self::connect_to(Endpoint { address, context: None, tls }).await
    }

    async fn connect_to(endpoint: Endpoint) -> Result<Self, ConnectError> {
        let Endpoint { address, context, tls } = &endpoint;
        let mut tunnel = None;
        let connect = async {
            let docker = match address.strip_prefix("ssh://") {
                Some(destination) => {
                    let socket = tunnel.insert(Arc::new(Tunnel::open(destination)?)).socket();
                    client(&format!("unix://{}", socket.display()), None)?
                }
                None => client(address, tls.as_deref())?,
            };
            let docker = with_version_in_paths(docker.negotiate_version().await?);
            let about = docker.version().await?;
            let is_podman = about
                .components
                .iter()
                .flatten()
                .any(|component| component.name.contains("Podman"));
            let name = if is_podman { "Podman" } else { "Docker" };
            anyhow::Ok(Self {
                api_version: docker.client_version().to_string(),
                docker,
                address: printable(address),
                context: context.clone(),
                version: printable(&format!("{name} {}", about.version.unwrap_or_default())),
                is_podman,
                refuses_no_new_privileges: Arc::default(),
                _tunnel: tunnel.clone(),
            })
        };
        let failure = match tokio::time::timeout(PING_TIMEOUT, connect).await {
            Ok(Ok(engine)) => {
                tracing::debug!(api = %engine.api_version, "connected to {} at {}", engine.version, engine.address);
                return Ok(engine);
            }
            Ok(Err(error)) => ConnectFailure::Client(error),
            Err(_) => ConnectFailure::Silence,
        };
        let of_ssh = if let Some(tunnel) = tunnel { tunnel.last_failure().await } else { None };
        Err(no_answer(&endpoint, &of_ssh.map_or(failure, ConnectFailure::Ssh)))
    }

    /// Whether its containers get `no-new-privileges`.
    pub(crate) fn is_strict(&self) -> bool {
        !self.refuses_no_new_privileges.load(Relaxed)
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
pub(crate) async fn until_silent(ping: impl AsyncFn() -> anyhow::Result<()>) -> anyhow::Error {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if let Err(error) = ping().await {
            return error;
        }
    }
}

/// Whether a file's permissions are the cause, as with the engine's socket.
fn is_access_denied(error: &anyhow::Error) -> bool {
    let root = error.root_cause();
    let of_system = match root.downcast_ref() {
        Some(bollard::errors::Error::IOError { err }) => Some(err),
        _ => root.downcast_ref::<std::io::Error>(),
    };
    // `ErrorKind::PermissionDenied` would also take in a firewall's refusal, which has another cure.
    of_system.is_some_and(|error| error.raw_os_error() == Some(EACCES))
}

fn no_answer(
    Endpoint { address, context, .. }: &Endpoint,
    failure: &ConnectFailure,
) -> ConnectError {
    let (why, is_forbidden) = match failure {
        ConnectFailure::Silence => (format!("silence for {PING_TIMEOUT:?}"), false),
        ConnectFailure::Ssh(SshFailure::NotRun(why)) => (why.clone(), false),
        ConnectFailure::Ssh(SshFailure::Said(line)) => {
            (format!("ssh: {line}"), line.to_lowercase().contains("permission denied"))
        }
        ConnectFailure::Client(error) => (error.root_cause().to_string(), is_access_denied(error)),
    };
    let cure = if matches!(failure, ConnectFailure::Ssh(SshFailure::Said(_))) {
        "make `ssh HOST docker version` work with no question asked: accept the host's key, and use an agent"
    } else if is_forbidden {
        "join the group that owns the socket (`sudo usermod -aG docker $USER`), and log in again"
    } else if context.is_some() {
        "start that engine, pick another with `docker context use`, or use --backend process"
    } else {
        "start the engine or correct its address (DOCKER_HOST, also for Podman's socket, or `hosts`), or use --backend process"
    };
    let named =
        context.as_ref().map(|name| format!(", of the context `{name}`")).unwrap_or_default();
    let what =
        format!("no Docker engine answers at {}{named} ({})", printable(address), printable(&why));
    ConnectError { message: UserError::new(what, cure), is_forbidden }
}

/// bollard 0.21 drops the version from each path, and an engine then answers by its newest API.
fn with_version_in_paths(docker: Docker) -> Docker {
    let prefix = format!("/v{}", docker.client_version());
    docker.with_request_modifier(move |mut request| {
        let mut parts = request.uri().clone().into_parts();
        let bare = parts.path_and_query.as_ref().filter(|path| !path.path().starts_with(&prefix));
        if let Some(path) = bare.and_then(|path| format!("{prefix}{path}").parse().ok()) {
            parts.path_and_query = Some(path);
            if let Ok(uri) = parts.try_into() {
                *request.uri_mut() = uri;
            }
        }
        request
    })
}

fn client(address: &str, tls: Option<&Path>) -> anyhow::Result<Docker> {
    let timeout = CALL_TIMEOUT_SECONDS;
    let version = API_DEFAULT_VERSION;
    Ok(match (address.split_once("://"), tls_folder(address, tls)) {
        (Some(("unix", _)), _) => Docker::connect_with_unix(address, timeout, version)?,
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
pub(crate) async fn connect_swarm(hosts: &[Host]) -> anyhow::Result<Vec<Engine>> {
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
        UserError::new(
            format!("{} is not a Swarm manager", manager.address),
            "run `docker swarm init` there, or list a manager first under `hosts`"
        )
    );
    for engine in others {
        let managers = swarm_of(engine).await?.remote_managers.unwrap_or_default();
        ensure!(
            managers.iter().any(|peer| peer.node_id == first.node_id),
            UserError::new(
                format!("{} is not in the Swarm of {}", engine.address, manager.address),
                "run there what `docker swarm join-token worker` prints on the manager"
            )
        );
    }
    Ok(engines)
}
