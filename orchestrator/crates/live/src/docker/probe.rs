//! Finds out what an engine can do, in throw-away containers: it is its kernel that counts, not this one.

use std::sync::atomic::Ordering::Relaxed;

use anyhow::bail;
use pulse_net::NetemSupport;
use pulse_node::{RealTime, UserError};
use pulse_scenario::BundledProgram;
use serde::de::DeserializeOwned;

use super::bundle::Bundle;
use super::container_spec::{Attachment, ContainerSpec};
use super::labels::RunId;
use super::programs::as_bundled_program;
use super::{Container, Engine, image};
use crate::helper::{Helper, HelperRequest};

/// Asks a helper in a new container. The outer error is the engine's, and the inner the container's.
async fn ask_a_helper<T: DeserializeOwned>(
    engine: &Engine,
    has_net_admin: bool,
    request: HelperRequest,
) -> anyhow::Result<anyhow::Result<T>> {
    let run = RunId::new()?;
    let probe = async {
        let own = image::provide(std::slice::from_ref(engine), &Bundle::own()?).await?;
        let spec = ContainerSpec {
            name: run.name("probe"),
            image: as_bundled_program(&own, BundledProgram::Helper),
            labels: run.labels(),
            attachment: Attachment::Nowhere,
            cpu_weight: 1,
            has_net_admin,
            has_init: false,
            daemon_part: None,
        };
        let answer = match Container::launch(engine, spec).await {
            Ok((_, streams)) => Helper::in_container(streams).ask(request).await,
            Err(error) => Err(error),
        };
        engine.remove_containers(&run).await.map(|_| answer)
    };
    engine.while_alive(probe).await
}

/// Starts our own program, if need be without `no-new-privileges`. Says whether that has just been
/// given up, so that what failed before is worth another try.
pub(crate) async fn prove_containers_start(engine: &Engine) -> anyhow::Result<bool> {
    let start = async || ask_a_helper::<RealTime>(engine, false, HelperRequest::Clock).await;
    let Err(error) = start().await? else { return Ok(false) };
    if !engine.refuses_no_new_privileges.swap(true, Relaxed) {
        if start().await?.is_ok() {
            tracing::warn!(
                "warning: {} starts no program under no-new-privileges, as with Docker from a snap; containers go without it",
                engine.address
            );
            return Ok(true);
        }
        engine.refuses_no_new_privileges.store(false, Relaxed);
    }
    let cure = if format!("{error:#}").contains("exec format error") {
        "use an engine with this machine's kind of CPU"
    } else {
        "mend the engine until `docker run` works there"
    };
    bail!(UserError::new(
        format!("{} starts no container: {error:#}", engine.address),
        format!("{cure}, or use --backend process")
    ))
}

pub(crate) async fn probe_netem(engine: &Engine) -> anyhow::Result<NetemSupport> {
    loop {
        match ask_a_helper(engine, true, HelperRequest::ProbeNetem).await? {
            Ok(support) => return Ok(support),
            Err(_) if prove_containers_start(engine).await? => {}
            Err(error) => return Ok(NetemSupport::Forbidden(format!("{error:#}"))),
        }
    }
}
