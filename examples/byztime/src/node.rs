//! The event loop: polls, datagrams, pulses and SIGTERM.

use std::io;
use std::net::UdpSocket;
use std::os::fd::AsFd;

use anyhow::Context;
use byztime::Timestamp;
use byztimed::core::Response;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use rand::seq::SliceRandom;

use crate::clock::{self, HostTime};
use crate::config::{Config, NodeId, Peer};
use crate::daemon::{Daemon, Reading};
use crate::log::{Event, Log, Traffic};
use crate::pulser::Pulser;
use crate::wire::{Datagram, Incoming, Message};

const MAX_DATAGRAM_BYTES: usize = 1_200;

pub struct Node {
    config: Config,
    daemon: Daemon,
    pulser: Pulser,
    socket: UdpSocket,
    sigterm: SignalFd,
    /// The other nodes, with the next to be polled first.
    rota: Vec<Peer>,
    next_poll_ns: i64,
    traffic: Traffic,
    log: Log,
}

impl Node {
    pub fn new(config: Config) -> anyhow::Result<Self> {
        let signals = SigSet::from(Signal::SIGTERM);
        signals.thread_block()?;
        let socket = UdpSocket::bind(config.listen)
            .with_context(|| format!("cannot listen on {}", config.listen))?;
        socket.set_nonblocking(true)?;
        let daemon = Daemon::new(&config)?;
        // `byztimed` polls in the order of a hash map.
        let mut rota: Vec<_> = config.others().copied().collect();
        rota.shuffle(&mut rand::thread_rng());
        Ok(Self {
            pulser: Pulser::new(config.cycle_ns, daemon.read()?.global_ns),
            sigterm: SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK)?,
            next_poll_ns: clock::local_ns(),
            traffic: Traffic::new(config.n()),
            log: Log::default(),
            config,
            daemon,
            socket,
            rota,
        })
    }

    pub fn run(mut self) -> io::Result<()> {
        let global_ns = self.daemon.read()?.global_ns;
        self.log.print(Event::Start { timer: self.config.clock, global_ns })?;
        while self.sigterm.read_signal()?.is_none() {
            self.poll_if_due()?;
            self.receive()?;
            let global_ns = self.daemon.read()?.global_ns;
            if let Some(round) = self.pulser.advance(global_ns) {
                self.log.print(Event::Pulse { round })?;
                self.print_traffic()?;
                continue;
            }
            let to_poll_ns = self.next_poll_ns - clock::local_ns();
            self.sleep(to_poll_ns.min(self.pulser.ns_to_next(global_ns)))?;
        }
        self.print_traffic()?;
        self.log.print(Event::Stop)
    }

    /// As in `byztimed`, the peers take even turns within the polling interval.
    fn poll_if_due(&mut self) -> io::Result<()> {
        if clock::local_ns() >= self.next_poll_ns {
            self.next_poll_ns += self.config.poll_ns / self.rota.len() as i64;
            let peer = self.rota[0];
            self.rota.rotate_left(1);
            let query = self.daemon.query(peer.id)?;
            self.send(&peer, query.into());
        }
        Ok(())
    }

    /// Takes one datagram at most, so that a flood cannot put off a pulse.
    fn receive(&mut self) -> io::Result<()> {
        let mut buffer = [0; MAX_DATAGRAM_BYTES];
        let Ok((length, source)) = self.socket.recv_from(&mut buffer) else { return Ok(()) };
        let arrival = Timestamp::local_time()?;
        let Some(&peer) = self.rota.iter().find(|peer| peer.addr == source) else { return Ok(()) };
        let datagram = Datagram::open(&buffer[..length], &peer.key);
        let Some(datagram) = datagram.filter(|datagram| datagram.from == peer.id) else {
            return Ok(());
        };
        self.traffic.count_received(peer.id, datagram.sent);
        match datagram.message.into() {
            Incoming::Query(query) => self.send(&peer, self.daemon.answer(&query)?.into()),
            Incoming::Response(response) => self.sample(peer.id, &response, arrival)?,
        }
        Ok(())
    }

    fn sample(&mut self, peer: NodeId, response: &Response, arrival: Timestamp) -> io::Result<()> {
        let theirs_ns = clock::to_ns(response.local_clock + response.global_offset);
        let ahead_ns = theirs_ns.saturating_sub(self.daemon.read()?.global_ns);
        if self.daemon.accept(peer, response, arrival)? {
            let Reading { global_ns, error_ns } = self.daemon.read()?;
            self.log.print(Event::Sample { peer, ahead_ns, global_ns, error_ns })?;
        }
        Ok(())
    }

    fn send(&mut self, to: &Peer, message: Message) {
        let datagram = Datagram { from: self.config.id, sent: HostTime::now(), message };
        // A failure is a lost datagram, which Byztime bears.
        if self.socket.send_to(&datagram.seal(&to.key), to.addr).is_ok() {
            self.traffic.count_sent(to.id);
        }
    }

    fn print_traffic(&mut self) -> io::Result<()> {
        let traffic = std::mem::replace(&mut self.traffic, Traffic::new(self.config.n()));
        self.log.print(Event::Traffic(traffic))
    }

    /// A socket's own timeout is rounded to the kernel's tick, which would show up as skew.
    fn sleep(&self, local_ns: i64) -> io::Result<()> {
        let mut fds = [self.socket.as_fd(), self.sigterm.as_fd()]
            .map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        match ppoll(&mut fds, Some(clock::on_host(local_ns).into()), None) {
            Ok(_) | Err(Errno::EINTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
