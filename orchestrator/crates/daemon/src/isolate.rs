//! Outside Docker: namespaces and a root folder that give a node what a container would.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::BufReader;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::Context;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::Signal;
use nix::unistd::{ForkResult, chroot, getegid, geteuid, sethostname};
use pulse_node::UserError;

use crate::NOBODY;
use crate::launch::fork;

/// Any folder that every host has would do, since only the sandbox sees what is mounted there.
const NEW_ROOT: &str = "/tmp";
const DEVICES: [&str; 5] = ["null", "zero", "full", "random", "urandom"];
const STREAMS: [(&str, &str); 4] = [("fd", ""), ("stdin", "0"), ("stdout", "1"), ("stderr", "2")];
const NO_TEXT: Option<&str> = None;

pub(crate) fn refusal(error: anyhow::Error) -> anyhow::Error {
    UserError::new(
        format!("this host does not let the process backend give a daemon an address of its own: {error:#}"),
        "use --backend docker, or run as root, or allow users to make namespaces",
    )
    .into()
}

/// Returns as the first process of new namespaces. When that ends, the kernel kills all others in them.
pub(crate) fn enter_namespaces(host_name: &str) -> anyhow::Result<()> {
    let user = geteuid();
    let group = getegid();
    if !user.is_root() {
        unshare(CloneFlags::CLONE_NEWUSER).context("cannot make a user namespace")?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("{NOBODY} {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("{NOBODY} {group} 1"))?;
    }
    let others = CloneFlags::CLONE_NEWNET
        | CloneFlags::CLONE_NEWPID
        | CloneFlags::CLONE_NEWIPC
        | CloneFlags::CLONE_NEWUTS;
    unshare(others).and_then(|()| own_the_mounts()).context("cannot make namespaces")?;
    sethostname(host_name).context("cannot name the node")?;
    if let ForkResult::Parent { child } = fork()? {
        let _ = nix::sys::wait::waitpid(child, None);
        std::process::exit(0);
    }
    nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
    fs::write("/proc/sys/net/ipv4/ip_unprivileged_port_start", "0").context("cannot open all ports")
}

/// From here on, no mount shows on the host.
fn own_the_mounts() -> nix::Result<()> {
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(NO_TEXT, "/", NO_TEXT, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NO_TEXT)
}

fn mount_empty_folder(place: &Path) -> nix::Result<()> {
    mount(Some("tmpfs"), place, Some("tmpfs"), MsFlags::MS_NOSUID, Some("mode=755"))
}

fn bind(source: &Path, place: &Path) -> anyhow::Result<()> {
    if source.is_dir() { fs::create_dir_all(place) } else { File::create(place).map(drop) }?;
    Ok(mount(Some(source), place, NO_TEXT, MsFlags::MS_BIND | MsFlags::MS_REC, NO_TEXT)?)
}

/// Leaves this process only the files of `archive`, in memory, so that nodes share nothing.
pub(crate) fn enter_root(archive: File, writable: &[PathBuf]) -> anyhow::Result<()> {
    let root = Path::new(NEW_ROOT);
    let inside = |path: &Path| root.join(path.strip_prefix("/").unwrap_or(path));
    nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
    mount_empty_folder(root).context("cannot mount a folder")?;
    tar::Archive::new(BufReader::new(archive)).unpack(root).context("cannot unpack the program")?;
    for folder in writable.iter().map(|folder| inside(folder)) {
        fs::create_dir_all(&folder)?;
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o1777))?;
    }
    fs::create_dir_all(root.join("dev"))?;
    for device in DEVICES.map(|name| Path::new("/dev").join(name)) {
        bind(&device, &inside(&device))
            .with_context(|| format!("cannot mount {}", device.display()))?;
    }
    for (name, number) in STREAMS {
        symlink(format!("/proc/self/fd/{number}"), root.join("dev").join(name))?;
    }
    fs::create_dir_all(root.join("proc"))?;
    let plain = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC;
    mount(Some("proc"), &root.join("proc"), Some("proc"), plain, NO_TEXT)
        .context("cannot mount /proc")?;
    chroot(root)?;
    Ok(std::env::set_current_dir("/")?)
}

/// Lets a command of root's find its files once it runs as `nobody`, although they may lie in a
/// closed folder such as `/root`. Only this process sees the change. If it cannot be made, the
/// command will say what it misses.
pub(crate) fn reveal_to_nobody(words: &[OsString]) {
    if !geteuid().is_root() || own_the_mounts().is_err() {
        return;
    }
    let Ok(workdir) = std::env::current_dir() else { return };
    let named = words.iter().map(|word| workdir.join(word)).filter(|path| path.exists());
    let paths: Vec<PathBuf> = named
        .flat_map(|path| [path.canonicalize().ok(), Some(path)])
        .flatten()
        .chain([workdir.clone()])
        .collect();
    let is_closed = |folder: &&Path| {
        folder
            .metadata()
            .is_ok_and(|known| known.is_dir() && known.permissions().mode() & 0o005 != 0o005)
    };
    for path in &paths {
        let closed: Vec<&Path> = path.ancestors().filter(is_closed).collect();
        for folder in closed.into_iter().rev() {
            let _ = open_up(folder, &paths);
        }
    }
    let _ = std::env::set_current_dir(workdir);
}

/// Puts an open folder over `folder`, with those entries that lead to `paths`, or all if it is one of them.
fn open_up(folder: &Path, paths: &[PathBuf]) -> anyhow::Result<()> {
    let original = File::open(folder)?;
    let original = PathBuf::from(format!("/proc/self/fd/{}", original.as_raw_fd()));
    mount_empty_folder(folder)?;
    for name in original.read_dir()?.flatten().map(|entry| entry.file_name()) {
        let place = folder.join(&name);
        if paths.iter().any(|path| path == folder || path.starts_with(&place)) {
            let _ = bind(&original.join(name), &place);
        }
    }
    Ok(())
}
