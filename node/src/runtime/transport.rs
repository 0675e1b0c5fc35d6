//! The UDP socket: batches and signs what goes out, verifies and measures what comes in.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::Context;
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv, setsockopt, sockopt};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::link_watch::LinkWatch;
use crate::codec::Codec;
use crate::config::Config;
use crate::log::{Entry, TrafficMeter};
use crate::wire::{self, Forgery, Header, Key};
use crate::{NodeId, NodeSet, RealTime, Span};

/// Room for a whole wave. The kernel lowers it to its own limit.
const SOCKET_BUFFER_BYTES: usize = 4 << 20;
/// How long a node waits for its peers' probes.
const PROBE_WAIT: Duration = Duration::from_millis(500);
/// The send time that marks a datagram as a probe.
const PROBE_STAMP: RealTime = RealTime(i64::MIN);

struct PeerLink {
    addr: SocketAddr,
    next_seq: u32,
    batch: Vec<u8>,
    /// When the first message of the batch should have left.
    batch_due: RealTime,
    watch: LinkWatch,
}

/// What one read of the socket gave.
pub(crate) enum ReadOutcome<M> {
    /// Nothing is waiting.
    Nothing,
    /// A datagram that was dropped.
    Dropped,
    /// Messages from a peer, and a line for the log if they were late.
    Messages { from: NodeId, messages: Vec<M>, late: Option<Entry> },
}

pub(crate) struct Transport<C> {
    codec: C,
    socket: UdpSocket,
    me: NodeId,
    d: Span,
    keys: Vec<Key>,
    links: Vec<PeerLink>,
    pub host_ahead: Span,
    /// What was sent earlier only waited in the socket for the release, and is no slow datagram.
    pub ignore_before: RealTime,
    pub traffic: TrafficMeter,
    probed_by: NodeSet,
}

impl<C: Codec> Transport<C> {
    pub(crate) async fn bind(config: &Config, codec: C) -> anyhow::Result<Self> {
        let socket = UdpSocket::bind(config.listen)
            .await
            .with_context(|| format!("cannot listen on {}", config.listen))?;
        setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES)?;
        // Datagrams that wait in netem count against the sender's buffer.
        setsockopt(&socket, sockopt::SndBuf, &SOCKET_BUFFER_BYTES)?;
        socket.writable().await?;
        let link = |addr| PeerLink {
            addr,
            next_seq: 0,
            batch: Vec::new(),
            batch_due: RealTime::NEVER,
            watch: LinkWatch::default(),
        };
        Ok(Self {
            codec,
            socket,
            me: config.id,
            d: config.d_ns,
            keys: config.peers.iter().map(|peer| peer.key).collect(),
            links: config.peers.iter().map(|peer| link(peer.addr)).collect(),
            host_ahead: Span::ZERO,
            ignore_before: RealTime(i64::MIN),
            traffic: TrafficMeter::new(config.n),
            probed_by: NodeSet::EMPTY,
        })
    }

    pub(crate) async fn readable(&self) -> std::io::Result<()> {
        self.socket.readable().await
    }

    pub(crate) fn receive(&mut self) -> ReadOutcome<C::Message> {
        let mut buffer = [0; wire::MAX_DATAGRAM + 1];
        // `try_recv` trusts what the runtime last saw, which is stale while timers keep the node busy.
        let length = match recv(self.socket.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT) {
            Ok(length) => length,
            Err(Errno::EAGAIN) => {
                // An old datagram that comes from here on was kept by its link, and counts.
                self.ignore_before = RealTime(i64::MIN);
                let clear_readiness = || Err::<(), _>(ErrorKind::WouldBlock.into());
                let _ = self.socket.try_io(Interest::READABLE, clear_readiness);
                return ReadOutcome::Nothing;
            }
            Err(_) => return ReadOutcome::Dropped,
        };
        match wire::open(&self.codec, &buffer[..length], self.me, &self.keys) {
            Ok((header, _)) if header.sent == PROBE_STAMP => {
                self.probed_by.insert(header.from);
                ReadOutcome::Dropped
            }
            Ok((header, messages)) => {
                let header = Header { sent: header.sent + self.host_ahead, ..header };
                let now = RealTime::now();
                if header.sent < self.ignore_before && now < self.ignore_before + self.d * 4 {
                    return ReadOutcome::Dropped;
                }
                self.traffic.count_received(header.from, now - header.sent);
                let late = self.links[header.from.index()].watch.observe(header, now, self.d);
                ReadOutcome::Messages { from: header.from, messages, late }
            }
            Err(why) => {
                self.traffic.count_rejected(why);
                ReadOutcome::Dropped
            }
        }
    }

    /// Sends each peer a probe, which counts as no traffic, and returns whose have come so far.
    pub(crate) async fn probe(&mut self) -> NodeSet {
        let peers = NodeSet::all(self.links.len()) - NodeSet::only(self.me);
        for to in peers.iter() {
            let header = Header { from: self.me, to, seq: 0, sent: PROBE_STAMP };
            let probe = wire::seal(header, &[], &self.keys[to.index()]);
            let _ = self.socket.send_to(&probe, self.links[to.index()].addr).await;
        }
        let listen = async {
            while !(peers - self.probed_by).is_empty() && self.readable().await.is_ok() {
                while !matches!(self.receive(), ReadOutcome::Nothing) {}
            }
        };
        let _ = tokio::time::timeout(PROBE_WAIT, listen).await;
        self.probed_by
    }

    /// Adds `message`, decided on at `now`, to the next datagram for each of `to`.
    pub(crate) fn queue(&mut self, to: NodeSet, message: &C::Message, now: RealTime) {
        let n = self.links.len();
        let mut encoded = Vec::new();
        self.codec.encode(message, n, &mut encoded);
        for peer in (to & NodeSet::all(n)).iter() {
            if self.links[peer.index()].batch.len() + encoded.len() > wire::MAX_BODY_LEN {
                self.flush_link(peer);
            }
            let link = &mut self.links[peer.index()];
            link.batch.extend(&encoded);
            link.batch_due = link.batch_due.min(now);
        }
    }

    pub(crate) fn flush(&mut self) {
        NodeSet::all(self.links.len()).iter().for_each(|peer| self.flush_link(peer));
    }

    fn flush_link(&mut self, to: NodeId) {
        let link = &mut self.links[to.index()];
        if link.batch.is_empty() {
            return;
        }
        let header = Header {
            from: self.me,
            to,
            seq: link.next_seq,
            sent: link.batch_due - self.host_ahead,
        };
        let datagram = wire::seal(header, &link.batch, &self.keys[to.index()]);
        link.next_seq = link.next_seq.wrapping_add(1);
        link.batch.clear();
        link.batch_due = RealTime::NEVER;
        self.send(to, &datagram);
    }

    pub(crate) fn send_forgery(&mut self, to: NodeId, forgery: Forgery, now: RealTime) {
        if let Some(key) = self.keys.get(to.index()) {
            let header = Header { from: self.me, to, seq: 0, sent: now };
            self.send(to, &forgery.build(&self.codec, header, key, self.keys.len()));
        }
    }

    fn send(&mut self, to: NodeId, datagram: &[u8]) {
        // A failed send is a lost datagram, which the receiver reports by its sequence number.
        let _ = self.socket.try_send_to(datagram, self.links[to.index()].addr);
        self.traffic.count_sent(NodeSet::only(to));
        self.traffic.sent_bytes += datagram.len() as u64;
    }

    /// The lines on loss and traffic since the last call.
    pub(crate) fn take_report(&mut self, now: RealTime) -> Vec<Entry> {
        let cutoff = now - self.d * 2;
        let peers = NodeSet::all(self.links.len()).iter();
        let losses = peers
            .zip(&mut self.links)
            .flat_map(|(peer, link)| link.watch.take_losses(peer, cutoff));
        losses.chain([self.traffic.take_entry()]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_datagram_is_read_though_the_runtime_has_not_seen_it_come() {
        let peer = serde_json::json!({"id": 0, "addr": "127.0.0.1:1", "key": "00".repeat(32)});
        let config = serde_json::json!({
            "format": 1, "id": 0, "n": 1, "f": 0, "d_ns": 1_000_000, "cycle_ns": 100_000_000,
            "listen": "127.0.0.1:0", "peers": [peer],
        });
        let config = Config::parse(&config.to_string()).unwrap();
        let mut transport =
            Transport::bind(&config, crate::step::JsonCodec::default()).await.unwrap();
        assert!(matches!(transport.receive(), ReadOutcome::Nothing));

        let sender = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        sender.send_to(b"noise", transport.socket.local_addr().unwrap()).unwrap();
        let is_read = |_| {
            std::thread::sleep(std::time::Duration::from_millis(1));
            matches!(transport.receive(), ReadOutcome::Dropped)
        };
        assert!((0..5000).any(is_read));
    }
}
