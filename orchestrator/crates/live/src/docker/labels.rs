//! The labels that tie containers and networks to a run, and a run to a living process.

use std::collections::HashMap;

/// Its value is the id of the run.
pub(crate) const RUN: &str = "pulsebed.run";
pub(crate) const OWNER: &str = "pulsebed.owner";
pub(crate) const NODE: &str = "pulsebed.node";

#[derive(Clone, Debug)]
pub(crate) struct RunId(pub String);

impl RunId {
    pub(crate) fn new() -> anyhow::Result<Self> {
        Ok(Self(format!(
            "{:012x}",
            getrandom::u64().map_err(|error| anyhow::anyhow!("cannot draw a run id: {error}"))?
                >> 16
        )))
    }

    pub(crate) fn name(&self, part: &str) -> String {
        format!("pulsebed-{}-{part}", self.0)
    }

    pub(crate) fn labels(&self) -> HashMap<String, String> {
        let pid = std::process::id();
        let owner =
            format!("{} {pid} {}", PidScope::this().label(), start_time(pid).unwrap_or_default());
        HashMap::from([(RUN.to_owned(), self.0.clone()), (OWNER.to_owned(), owner)])
    }
}

/// Where a process id means something.
struct PidScope {
    name: String,
    boot: String,
    pid_namespace: String,
}

impl PidScope {
    fn this() -> Self {
        let read = |path| std::fs::read_to_string(path).unwrap_or_default().trim().to_owned();
        let name =
            blake3::hash((read("/etc/machine-id") + &read("/proc/sys/kernel/hostname")).as_bytes())
                .to_hex()[..16]
                .to_owned();
        let pid_namespace =
            std::fs::read_link("/proc/self/ns/pid").unwrap_or_default().display().to_string();
        Self { name, boot: read("/proc/sys/kernel/random/boot_id"), pid_namespace }
    }

    fn label(&self) -> String {
        format!("{} {} {}", self.name, self.boot, self.pid_namespace)
    }
}

/// Ids are reused, but an id and a start time name one process. `None` if it has ended.
fn start_time(pid: u32) -> Option<String> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let fields: Vec<&str> = stat.rsplit_once(") ")?.1.split(' ').collect();
    Some((*fields.get(19)?).to_owned()).filter(|_| fields[0] != "Z")
}

/// Whether the orchestrator that wrote this label is surely gone. One that cannot be seen from
/// here, on another machine or in another namespace, counts as alive.
pub(crate) fn is_dead(owner: &str) -> bool {
    let here = PidScope::this();
    let [name, boot, pid_namespace, pid, started] = owner.split(' ').collect::<Vec<_>>()[..] else {
        return false;
    };
    let Ok(pid) = pid.parse::<u32>() else { return false };
    // /proc may hide other users' processes, but a signal tells that they exist.
    let is_hidden = || {
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(pid as i32), None)
            == Err(nix::Error::EPERM)
    };
    let has_ended = || start_time(pid).map_or_else(|| !is_hidden(), |time| time != started);
    name == here.name && (boot != here.boot || (pid_namespace == here.pid_namespace && has_ended()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_owner_that_is_surely_gone_is_dead() {
        let own = RunId::new().unwrap().labels().remove(OWNER).unwrap();
        let with = |index: usize| {
            own.split(' ')
                .enumerate()
                .map(|(at, field)| if at == index { "1" } else { field })
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert!(!is_dead(&own));
        assert!(!is_dead(&with(0)), "another machine");
        assert!(is_dead(&with(1)), "before a reboot");
        assert!(!is_dead(&with(2)), "another namespace");
        assert!(is_dead(&with(4)), "the id was used again");
        assert!(!is_dead("somebody else's label"));
    }
}
