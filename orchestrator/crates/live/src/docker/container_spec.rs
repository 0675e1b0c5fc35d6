//! What the engine is asked to create.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use bollard::models::{
    ContainerCreateBody, DeviceMapping, EndpointIpamConfig, EndpointSettings, HealthConfig,
    HostConfig, HostConfigLogConfig, NetworkingConfig,
};

use pulse_net::interface;
use pulse_node::{MAX_NODES, NodeId, NodeSet};
use pulse_scenario::daemon::{address_of, host_name_of};

use super::Engine;
use super::image::{Image, NOBODY, TEMPORARY_FOLDER, TEMPORARY_MIB};

const USUAL_CPU_SHARES: i64 = 1024;
/// Where the relay has the socket at which it takes daemons' interfaces.
pub(super) const RELAY_FOLDER: &str = "/.relay";
/// The size of each folder in memory that a daemon may write to.
const DAEMON_MIB: u32 = 1024;
/// With these a sandbox's helper makes the supervisor `nobody`, and takes every capability from it.
const TO_GIVE_UP_ROOT: [&str; 3] = ["SETUID", "SETGID", "SETPCAP"];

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

/// What a container is in a run of daemons. It starts as root, for what only its helper does.
#[derive(Clone)]
pub(crate) enum DaemonPart {
    /// It has a volume at [`RELAY_FOLDER`].
    Relay,
    /// It can read the volume of the container `relay`.
    Node { id: NodeId, relay: String, writable_folders: Vec<PathBuf> },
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
    pub daemon_part: Option<DaemonPart>,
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
        let temporary = folder_in_memory(TEMPORARY_MIB);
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
        let mut body = ContainerCreateBody {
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
        };
        self.daemon_part.into_iter().for_each(|part| part.add_to(&mut body));
        body
    }
}

fn folder_in_memory(mebibytes: u32) -> String {
    format!("rw,exec,nosuid,nodev,mode=1777,size={mebibytes}m")
}

impl DaemonPart {
    fn add_to(self, body: &mut ContainerCreateBody) {
        body.user = Some("0:0".to_owned());
        let host = body.host_config.get_or_insert_default();
        host.auto_remove = Some(true);
        let Self::Node { id, relay, writable_folders } = self else {
            body.volumes = Some(vec![RELAY_FOLDER.to_owned()]);
            return;
        };
        // Without a namespace of the engine's making, /etc/hosts would be empty.
        body.network_disabled = None;
        body.hostname = Some(host_name_of(id));
        let entry = |node| format!("{}:{}", host_name_of(node), address_of(node));
        host.extra_hosts = Some(NodeSet::all(MAX_NODES).iter().map(entry).collect());
        // An image's own check would run outside the guards, as root.
        body.healthcheck =
            Some(HealthConfig { test: Some(vec!["NONE".to_owned()]), ..HealthConfig::default() });
        host.volumes_from = Some(vec![format!("{relay}:ro")]);
        host.cap_add.get_or_insert_default().extend(TO_GIVE_UP_ROOT.map(str::to_owned));
        host.sysctls =
            Some([("net.ipv4.ip_unprivileged_port_start".to_owned(), "0".to_owned())].into());
        host.devices = Some(vec![DeviceMapping {
            path_on_host: Some(interface::DEVICE.to_owned()),
            path_in_container: Some(interface::DEVICE.to_owned()),
            cgroup_permissions: Some("rw".to_owned()),
        }]);
        for folder in writable_folders {
            host.tmpfs
                .get_or_insert_default()
                .entry(folder.display().to_string())
                .or_insert(folder_in_memory(DAEMON_MIB));
        }
    }
}
