//! Removes what runs made, by label and never by name.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use anyhow::Context;
use bollard::query_parameters::{
    ListContainersOptions, ListImagesOptions, ListNetworksOptions, RemoveImageOptions,
};
use futures_util::future::join_all;
use pulse_scenario::Host;

use super::container::{in_dockers_words, is_gone};
use super::labels::{self, RunId};
use super::{Container, Engine, image};

/// A Swarm learns a moment later that a worker's containers have left a network.
const NETWORK_ATTEMPTS: u32 = 50;

type Labels = Option<HashMap<String, String>>;

impl Engine {
    async fn containers(&self, label: String) -> anyhow::Result<Vec<(String, Labels)>> {
        let options = ListContainersOptions {
            all: true,
            filters: Some(HashMap::from([("label".to_owned(), vec![label])])),
            ..Default::default()
        };
        Ok(in_dockers_words(self.docker.list_containers(Some(options)).await)?
            .into_iter()
            .filter_map(|container| Some((container.id?, container.labels)))
            .collect())
    }

    async fn networks(&self, label: String) -> anyhow::Result<Vec<(String, Labels)>> {
        let options = ListNetworksOptions {
            filters: Some(HashMap::from([("label".to_owned(), vec![label])])),
        };
        Ok(self
            .docker
            .list_networks(Some(options))
            .await?
            .into_iter()
            .filter_map(|network| Some((network.id?, network.labels)))
            .collect())
    }

    /// Removes a run's containers, and says how many there were.
    pub(super) async fn remove_containers(&self, run: &RunId) -> anyhow::Result<usize> {
        let all = self.containers(format!("{}={}", labels::RUN, run.0)).await?;
        let remove = async |(id, _): &(String, Labels)| {
            Container { engine: self.clone(), id: id.clone() }.remove().await
        };
        // Podman does not remove a helper while a node is in its network namespace.
        let is_node = |(_, labels): &&(String, Labels)| {
            labels.as_ref().is_some_and(|labels| labels.contains_key(labels::NODE))
        };
        let mut outcomes = join_all(all.iter().filter(is_node).map(remove)).await;
        outcomes
            .extend(join_all(all.iter().filter(|container| !is_node(container)).map(remove)).await);
        outcomes.into_iter().collect::<anyhow::Result<()>>().map(|()| all.len())
    }

    pub(super) async fn remove_networks(&self, run: &RunId) -> anyhow::Result<usize> {
        let label = format!("{}={}", labels::RUN, run.0);
        let mut ids = self.networks(label.clone()).await?;
        let mut refusal = None;
        let count = ids.len();
        for attempt in 0..NETWORK_ATTEMPTS {
            for (id, _) in &ids {
                refusal =
                    self.docker.remove_network(id).await.err().filter(|error| !is_gone(error));
            }
            ids = self.networks(label.clone()).await?;
            if ids.is_empty() {
                return Ok(count);
            }
            tokio::time::sleep(Duration::from_millis(10) * attempt.min(20)).await;
        }
        Err(refusal.map_or_else(|| anyhow::anyhow!("it is still there"), Into::into))
            .context("cannot remove the run's network")
    }

    async fn remove_unused_images(&self) -> anyhow::Result<usize> {
        let filters = Some(HashMap::from([("label".to_owned(), vec![image::LABEL.to_owned()])]));
        let mut removed = 0;
        for summary in self
            .docker
            .list_images(Some(ListImagesOptions { filters, ..Default::default() }))
            .await?
        {
            // A label is inherited, so an image that somebody built on ours has it too.
            let is_ours =
                summary.repo_tags.iter().all(|tag| image::is_ours(tag) || tag == "<none>:<none>");
            // Without force, the engine keeps whatever a container or another image still uses.
            removed += usize::from(
                is_ours
                    && self
                        .docker
                        .remove_image(&summary.id, None::<RemoveImageOptions>, None)
                        .await
                        .is_ok(),
            );
        }
        Ok(removed)
    }
}

/// `orchestrator clean`. Returns what it did, as text.
pub async fn clean(hosts: &[Host]) -> anyhow::Result<String> {
    let mut engines = Vec::new();
    for host in hosts {
        engines.push(Engine::connect(&host.engine, host.tls.as_deref()).await?);
    }
    if hosts.is_empty() {
        engines.push(Engine::connect_default().await?);
    }
    let mut text = String::new();
    // The manager goes last: its network can go only when the workers' containers have.
    for engine in engines.iter().rev() {
        text += &engine
            .while_alive(clean_engine(engine))
            .await
            .with_context(|| engine.address.clone())?;
    }
    Ok(text)
}

async fn clean_engine(engine: &Engine) -> anyhow::Result<String> {
    let mut dead = BTreeSet::new();
    let mut alive = BTreeSet::new();
    let found = [
        engine.containers(labels::RUN.to_owned()).await?,
        engine.networks(labels::RUN.to_owned()).await?,
    ];
    for mut labels in found.into_iter().flatten().filter_map(|(_, labels)| labels) {
        let is_dead = labels.get(labels::OWNER).is_some_and(|owner| labels::is_dead(owner));
        if is_dead { &mut dead } else { &mut alive }.extend(labels.remove(labels::RUN));
    }
    let mut containers = 0;
    let mut networks = 0;
    for run in dead.difference(&alive).cloned().map(RunId) {
        containers += engine.remove_containers(&run).await?;
        networks += engine.remove_networks(&run).await?;
    }
    // A live run may be just about to start a container from its image.
    let images = if alive.is_empty() { engine.remove_unused_images().await? } else { 0 };
    let spared = alive.len();
    Ok(format!(
        "{}: removed {containers} containers, {networks} networks and {images} images; spared {spared} live runs\n",
        engine.address
    ))
}
