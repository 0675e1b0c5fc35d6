//! Keeps the host's clock out of a program's reach.
//!
//! Either of two guards would do by itself. The process is not root, has no capability, and cannot
//! gain one, so the kernel would refuse to set a clock. And a seccomp filter keeps those calls from
//! reaching the kernel at all.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use anyhow::{Context, ensure};
use caps::CapSet;
use nix::libc;
use nix::unistd::{Gid, Uid, getresuid, setgroups, setresgid, setresuid};
use pulse_node::UserError;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter, SeccompRule};

use crate::NOBODY;

/// The calls that set or steer a clock.
pub(crate) const CLOCK_CALLS: [i64; 4] =
    [libc::SYS_settimeofday, libc::SYS_clock_settime, libc::SYS_adjtimex, libc::SYS_clock_adjtime];
/// With this bit, a call's number stands for the same call in x86-64's interface with short pointers.
const X32: i64 = 0x4000_0000;

/// A filter that takes `action` on these calls, and kills a program that is for another kind of CPU.
pub(crate) fn filter(
    calls: impl IntoIterator<Item = (i64, Vec<SeccompRule>)>,
    action: SeccompAction,
) -> anyhow::Result<BpfProgram> {
    let calls: BTreeMap<_, _> = calls.into_iter().collect();
    let architecture = std::env::consts::ARCH.try_into()?;
    Ok(SeccompFilter::new(calls, SeccompAction::Allow, action, architecture)?.try_into()?)
}

/// Guards this process and all that it starts, for good. It must have only one thread.
pub(crate) fn apply() -> anyhow::Result<()> {
    let guarded = give_up_privileges().and_then(|()| filter_clock_calls()).and_then(|()| {
        let status = std::fs::read_to_string("/proc/self/status").context("cannot read /proc")?;
        require_guards(&status)
    });
    guarded.map_err(|error| {
        UserError::new(
            format!(
                "cannot keep the program from the host's clock, so it is not started: {error:#}"
            ),
            "use a kernel with seccomp, and an engine or a user that may become `nobody`",
        )
        .into()
    })
}

fn give_up_privileges() -> anyhow::Result<()> {
    // Only a privileged process can shrink this set, and `no_new_privs` keeps any other from using it.
    let _ = caps::clear(None, CapSet::Bounding);
    let users = getresuid()?;
    if [users.real, users.effective, users.saved].iter().any(|user| user.is_root()) {
        let group = Gid::from_raw(NOBODY);
        let user = Uid::from_raw(NOBODY);
        setgroups(&[])
            .and_then(|()| setresgid(group, group, group))
            .and_then(|()| setresuid(user, user, user))
            .context("cannot become the user `nobody`")?;
    }
    for set in [CapSet::Ambient, CapSet::Inheritable, CapSet::Effective, CapSet::Permitted] {
        caps::clear(None, set)?;
    }
    Ok(nix::sys::prctl::set_no_new_privs()?)
}

/// With this action the kernel skips the call, whatever a tracer does, and raises SIGSYS in its place.
/// It also outranks the error that an engine's own filter gives, which a tracer would never see.
fn filter_clock_calls() -> anyhow::Result<()> {
    let calls = CLOCK_CALLS.into_iter().flat_map(|call| [call, call | X32]);
    let program = filter(calls.map(|call| (call, Vec::new())), SeccompAction::Trap)?;
    Ok(seccompiler::apply_filter(&program)?)
}

/// Takes the kernel's word for it. `status` is the text of `/proc/PID/status`.
fn require_guards(status: &str) -> anyhow::Result<()> {
    let values = |name: &str| {
        let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        line.map(str::split_whitespace)
            .with_context(|| format!("the kernel does not show `{name}`"))
    };
    ensure!(values("Uid")?.all(|user| user != "0"), "it is still root");
    for set in ["CapInh", "CapPrm", "CapEff", "CapAmb"] {
        ensure!(
            values(set)?.all(|bits| bits.trim_matches('0').is_empty()),
            "it still has a capability"
        );
    }
    ensure!(values("NoNewPrivs")?.eq(["1"]), "it could gain privileges");
    ensure!(values("Seccomp")?.eq(["2"]), "it has no seccomp filter");
    Ok(())
}

/// The whole of `pulse-guard PROGRAM ARGUMENT…`, which becomes that program under the guards.
pub fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().skip(1).collect();
    let start = || -> anyhow::Result<std::convert::Infallible> {
        let (program, arguments) = words.split_first().context("name a program")?;
        crate::isolate::reveal_to_nobody(&words);
        apply()?;
        let error = Command::new(program).args(arguments).exec();
        Err(error).with_context(|| format!("cannot start {} without root", program.display()))
    };
    let Err(error) = start();
    eprintln!("{}: {error:#}", pulse_adversary::GUARD);
    ExitCode::from(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_guard_that_the_kernel_does_not_show_is_a_refusal() {
        let zero = "0000000000000000";
        let guarded = format!(
            "Uid:\t7\t7\t7\t7\nCapInh:\t{zero}\nCapPrm:\t{zero}\nCapEff:\t{zero}\nCapAmb:\t{zero}\nNoNewPrivs:\t1\nSeccomp:\t2\n"
        );
        assert!(require_guards(&guarded).is_ok());
        for (old, new) in [
            ("7\t7\n", "0\t7\n"),
            ("CapPrm:\t000000000", "CapPrm:\t000000002"),
            ("Privs:\t1", "Privs:\t0"),
            ("Seccomp:\t2", "Seccomp:\t0"),
            ("Seccomp:\t2", ""),
        ] {
            assert!(require_guards(&guarded.replace(old, new)).is_err(), "{new}");
        }
    }
}
