//! What the engine is asked to create.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use bollard::models::{
    ContainerCreateBody, EndpointIpamConfig, EndpointSettings, HostConfig, HostConfigLogConfig,
    NetworkingConfig,
};

use super::Engine;
use super::image::{Image, NOBODY, TEMPORARY_FOLDER, TEMPORARY_MIB};

const USUAL_CPU_SHARES: i64 = 1024;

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

impl ContainerSpec {
    pub(super) fn into_body(self, engine: &Engine) -> ContainerCreateBody {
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
        // An engine's own folder has the size that it is set up for, and forbids the native
        // libraries that Java's packages unpack there.
        let temporary = format!("rw,exec,nosuid,nodev,mode=1777,size={TEMPORARY_MIB}m");
        let host_config = HostConfig {
            network_mode: Some(network_mode),
            cpu_shares: (self.cpu_weight > 1).then_some(self.cpu_weight as i64 * USUAL_CPU_SHARES),
            init: self.has_init.then_some(true),
            cap_drop: Some(vec!["ALL".to_owned()]),
            cap_add: self.has_net_admin.then(|| vec!["NET_ADMIN".to_owned(), "NET_RAW".to_owned()]),
            security_opt: engine.is_strict().then(|| vec!["no-new-privileges".to_owned()]),
            readonly_rootfs: Some(is_from_scratch),
            tmpfs: is_from_scratch.then(|| [(TEMPORARY_FOLDER.to_owned(), temporary)].into()),
            // Output comes through the attachment. A log driver would split long lines and rotate others away.
            log_config: Some(HostConfigLogConfig { typ: Some("none".to_owned()), config: None }),
            ..HostConfig::default()
        };
        ContainerCreateBody {
            image: Some(image),
            entrypoint,
            working_dir: workdir,
            env: Some(environment),
            user: (is_from_scratch && !self.has_net_admin).then(|| format!("{NOBODY}:{NOBODY}")),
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
