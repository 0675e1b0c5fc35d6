//! The part of a sandbox's start that needs privileges, and the helper's end of the supervisor.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;

use anyhow::{Context, ensure};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socketpair};
use nix::unistd::ForkResult;
use pulse_node::UserError;
use pulse_scenario::daemon::{address_of, host_name_of};

use crate::protocol::{Order, Setup};
use crate::{guard, isolate};

/// What went wrong, and its cure if there is one.
type Answer = Result<(), (String, Option<String>)>;

pub struct Supervisor(BufReader<UnixStream>);

/// The two ends between which an adversary works on frames: the node's interface, and the relay.
#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
pub(crate) struct Detour {
    pub interface: File,
    pub relay: File,
}

/// The clock is made private by machine code and registers, which are written for one kind of CPU.
pub fn require_a_known_cpu() -> anyhow::Result<()> {
    ensure!(
        cfg!(target_arch = "x86_64"),
        UserError::new(
            "a daemon's clock can be made private only on x86-64",
            "run this topology on such a machine"
        )
    );
    Ok(())
}

pub(crate) fn fork() -> anyhow::Result<ForkResult> {
    ensure!(
        std::fs::read_dir("/proc/self/task")?.count() == 1,
        "a helper with threads cannot fork"
    );
    #[expect(unsafe_code, reason = "a new program would need its own files inside the sandbox")]
    // SAFETY: the process has one thread, so the child finds no lock held and may do anything.
    Ok(unsafe { nix::unistd::fork() }?)
}

impl Supervisor {
    /// Gives the sandbox its network, and starts its supervisor under the guards.
    pub fn start(setup: Setup) -> anyhow::Result<Self> {
        require_a_known_cpu()?;
        let relay = UnixStream::connect(&setup.relay).context("cannot reach the relay")?;
        let root = setup.root.as_ref().map(File::open).transpose()?;
        if root.is_some() {
            isolate::enter_namespaces(&host_name_of(setup.id)).map_err(isolate::refusal)?;
        }
        let detour = connect(&setup, relay)?;
        if let Some(archive) = root {
            isolate::enter_root(archive, &setup.writable_folders).map_err(isolate::refusal)?;
        }
        let (helpers_end, supervisors_end) = UnixStream::pair()?;
        if fork()?.is_child() {
            drop(helpers_end);
            supervise(setup, detour, supervisors_end);
            std::process::exit(0);
        }
        drop(supervisors_end);
        let mut supervisor = Self(BufReader::new(helpers_end));
        supervisor.read_answer().map(|()| supervisor)
    }

    pub fn carry_out(&mut self, order: &Order) -> anyhow::Result<()> {
        let line = format!("{}\n", serde_json::json!(order));
        self.0.get_ref().write_all(line.as_bytes()).context("the daemon's supervisor is gone")?;
        self.read_answer()
    }

    fn read_answer(&mut self) -> anyhow::Result<()> {
        let mut line = String::new();
        ensure!(self.0.read_line(&mut line)? > 0, "the daemon's supervisor is gone");
        serde_json::from_str::<Answer>(&line)?.map_err(|(what, cure)| match cure {
            Some(cure) => UserError::new(what, cure).into(),
            None => anyhow::anyhow!(what),
        })
    }
}

/// Makes the node's interface, and hands the relay that or, for an adversary, the end of a detour.
fn connect(setup: &Setup, relay: UnixStream) -> anyhow::Result<Option<Detour>> {
    let interface = pulse_net::interface::create(address_of(setup.id))?;
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let (handed_over, detour): (OwnedFd, _) = if setup.may_be_faulty {
        let (relays_end, own_end) =
            socketpair(AddressFamily::Unix, SockType::SeqPacket, None, flags)?;
        (relays_end, Some(Detour { interface, relay: own_end.into() }))
    } else {
        (interface.into(), None)
    };
    pulse_net::hand_over(&relay, setup.id, handed_over.as_fd())?;
    Ok(detour)
}

pub(crate) fn answer(mut helper: &UnixStream, outcome: anyhow::Result<()>) {
    let answer: Answer = outcome.map_err(|error| match UserError::within(&error) {
        Some(UserError { what, cure }) => (what.clone(), Some(cure.clone())),
        None => (format!("{error:#}"), None),
    });
    // If the helper is gone, the next read shows that.
    let _ = helper.write_all(format!("{}\n", serde_json::json!(answer)).as_bytes());
}

#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
fn supervise(setup: Setup, detour: Option<Detour>, helper: UnixStream) {
    let _ = nix::sys::prctl::set_name(c"pulse-daemon");
    let outcome = guard::apply();
    #[cfg(target_arch = "x86_64")]
    let outcome = outcome.and_then(|()| crate::supervisor::serve(&setup, detour, &helper));
    answer(&helper, outcome);
}
