//! What the kernel counts of a process, as `/proc` shows it to anyone.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::unix::fs::FileExt;

use nix::unistd::Pid;

use crate::Span;

/// The start of a file that is kept open, since it is read hundreds of times a second.
fn reread<T>(file: &File, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
    let mut buffer = [0; 128];
    let length = file.read_at(&mut buffer, 0).ok()?;
    parse(&String::from_utf8_lossy(&buffer[..length]))
}

/// A thread's totals.
#[derive(Clone, Copy, Debug, Default)]
pub struct CpuTimes {
    pub ran: Span,
    /// Ready to run, but on no CPU. A wait is added only when it ends.
    pub waited: Span,
}

/// One thread's counts.
pub struct Schedstat(File);

impl Schedstat {
    pub fn of(process: Pid, thread: Pid) -> Option<Self> {
        File::open(format!("/proc/{process}/task/{thread}/schedstat")).ok().map(Self)
    }

    pub fn of_this_thread() -> Option<Self> {
        File::open("/proc/thread-self/schedstat").ok().map(Self)
    }

    /// `None` once the thread has ended.
    pub fn read(&self) -> Option<CpuTimes> {
        reread(&self.0, |text| {
            let mut spans = text.split(' ').map(|field| field.parse().ok().map(Span));
            Some(CpuTimes { ran: spans.next()??, waited: spans.next()?? })
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Alive,
    /// By a signal.
    Stopped,
    Ended,
}

/// One process's `stat` file.
pub struct Stat(File);

impl Stat {
    pub fn of(process: Pid) -> Option<Self> {
        File::open(format!("/proc/{process}/task/{process}/stat")).ok().map(Self)
    }

    pub fn read(&self) -> State {
        // The name before it may hold any character.
        match reread(&self.0, |text| text.rsplit_once(") ")?.1.chars().next()) {
            Some('T') => State::Stopped,
            None | Some('Z' | 'X') => State::Ended,
            Some(_) => State::Alive,
        }
    }
}

/// Each thread of `root` and of its descendants, with its process.
pub fn threads_under(root: Pid) -> Vec<(Pid, Pid)> {
    let id = |text: &str| text.parse().ok().map(Pid::from_raw);
    let mut threads = Vec::new();
    let mut processes = vec![root];
    while let Some(process) = processes.pop() {
        for entry in fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten() {
            threads.extend(entry.file_name().to_str().and_then(id).map(|thread| (process, thread)));
            let children = fs::read_to_string(entry.path().join("children")).unwrap_or_default();
            processes.extend(children.split_whitespace().filter_map(id));
        }
    }
    threads
}

/// Whether this kernel counts waits, and lists children, so that no wait can be missed.
pub fn counts_waits() -> bool {
    let own = Schedstat::of(Pid::this(), Pid::this()).and_then(|schedstat| schedstat.read());
    own.is_some_and(|times| times.ran > Span::ZERO)
        && fs::exists("/proc/thread-self/children").unwrap_or(false)
}

/// How many datagrams the kernel has dropped at a UDP socket, in the network namespace of `process`.
pub fn socket_drops(process: Pid, socket: SocketAddr) -> Option<u64> {
    let SocketAddr::V4(socket) = socket else { return None };
    let port = socket.port();
    let names =
        [u32::from_ne_bytes(socket.ip().octets()), 0].map(|ip| format!("{ip:08X}:{port:04X}"));
    ["udp", "udp6"].into_iter().find_map(|table| {
        fs::read_to_string(format!("/proc/{process}/net/{table}")).ok()?.lines().find_map(|line| {
            let mut fields = line.split_whitespace();
            fields.nth(1).filter(|local| names.iter().any(|name| local.ends_with(name)))?;
            fields.last()?.parse().ok()
        })
    })
}

#[cfg(test)]
mod tests {
    use nix::sys::socket::{setsockopt, sockopt};

    use super::*;

    #[test]
    fn a_socket_that_nobody_reads_shows_its_drops() {
        let [deaf, other] = [(); 2].map(|()| std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
        setsockopt(&deaf, sockopt::RcvBuf, &1).unwrap();
        (0..50).for_each(|_| drop(other.send_to(&[0; 1000], deaf.local_addr().unwrap())));
        let drops =
            [deaf, other].map(|socket| socket_drops(Pid::this(), socket.local_addr().unwrap()));
        assert!(drops[0] > Some(40) && drops[1] == Some(0), "{drops:?}");
    }
}
