//! Which engine the `docker` command would talk to.

use std::path::{Path, PathBuf};

use pulse_node::UserError;
use pulse_text::printable;
use serde_json::Value;

const DEFAULT_CONTEXT: &str = "default";
const DEFAULT_ADDRESS: &str = "unix:///var/run/docker.sock";

pub(crate) struct Endpoint {
    pub address: String,
    /// The context that names it, unless that is the default.
    pub context: Option<String>,
    /// The context's certificates.
    pub tls: Option<PathBuf>,
}

pub(crate) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub(crate) fn config_folder() -> PathBuf {
    let in_home = || Path::new(&variable("HOME").unwrap_or_default()).join(".docker");
    variable("DOCKER_CONFIG").map_or_else(in_home, PathBuf::from)
}

fn read_json(path: &Path) -> Option<Value> {
    serde_json::from_str(&pulse_text::decode(&std::fs::read(path).ok()?).ok()?).ok()
}

/// `DOCKER_HOST` comes first, then `DOCKER_CONTEXT`, then the context in use.
pub(crate) fn current() -> Result<Endpoint, UserError> {
    let host = variable("DOCKER_HOST");
    let folder = config_folder();
    let in_use =
        || Some(read_json(&folder.join("config.json"))?["currentContext"].as_str()?.to_owned());
    let name = variable("DOCKER_CONTEXT").or_else(in_use);
    match name.filter(|name| host.is_none() && !name.is_empty() && name != DEFAULT_CONTEXT) {
        Some(name) => named(&folder.join("contexts"), &name),
        None => Ok(Endpoint {
            address: host.unwrap_or(DEFAULT_ADDRESS.to_owned()),
            context: None,
            tls: None,
        }),
    }
}

fn named(store: &Path, name: &str) -> Result<Endpoint, UserError> {
    const CURE: &str =
        "pick one of `docker context ls` with `docker context use`, or set DOCKER_HOST";
    let shown = printable(name);
    let folders = std::fs::read_dir(store.join("meta")).into_iter().flatten().flatten();
    let (id, meta) = folders
        .filter_map(|folder| {
            Some((folder.file_name(), read_json(&folder.path().join("meta.json"))?))
        })
        .find(|(_, meta)| meta["Name"] == name)
        .ok_or_else(|| {
            UserError::new(
                format!("there is no Docker context `{shown}` in {}", store.display()),
                CURE,
            )
        })?;
    let endpoint = &meta["Endpoints"]["docker"];
    let address = endpoint["Host"].as_str().ok_or_else(|| {
        UserError::new(format!("the Docker context `{shown}` names no engine"), CURE)
    })?;
    if endpoint["SkipTLSVerify"] == true && address.starts_with("tcp://") {
        return Err(UserError::new(
            format!(
                "the Docker context `{shown}` does not verify its engine, which would be given the nodes' keys"
            ),
            "give it `ca`, `cert` and `key` with `docker context update`, and no `skip-tls-verify`",
        ));
    }
    let tls = Some(store.join("tls").join(id).join("docker")).filter(|folder| folder.is_dir());
    Ok(Endpoint { address: address.to_owned(), context: Some(shown), tls })
}
