//! Adversaries for a program whose bytes we cannot read. The program itself runs, honestly, and
//! its datagrams pass through this process.
//!
//! ```text
//! peer j ◀──▶ the node's address ◀──▶ proxy for j ◀──▶ an honest copy, on loopback
//! ```

mod copy;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::net::UdpSocket;
use std::os::fd::AsFd;

use anyhow::{Context, ensure};
use copy::HonestCopy;
use nix::poll::{PollFd, PollFlags, ppoll};
use pulse_node::config::Config;
use pulse_node::log::Entry;
use pulse_node::runtime::print_line;
use pulse_node::{Dice, NodeId, RealTime, Span};

use crate::attack::Attack;
use crate::context::AttackContext;
use crate::noise::time_to_replay;

/// How soon it notices that a copy has ended.
const LONGEST_SLEEP: Span = Span::from_millis(100);
/// The program decides how much there is to hold back, so that is bounded.
const MAX_HELD_BYTES: usize = 16 << 20;
/// What holding a datagram costs beside its payload.
const BYTES_PER_DATAGRAM: usize = 64;
const READS_PER_TURN: usize = 64;

struct Wrapper<'a> {
    config: &'a Config,
    attack: &'a Attack,
    context: AttackContext,
    dice: Dice,
    socket: UdpSocket,
    copies: Vec<HonestCopy>,
    /// By the time at which each is due, and then in order.
    held: BTreeMap<(RealTime, u64), (NodeId, Vec<u8>)>,
    held_ever: u64,
    held_bytes: usize,
    has_deviated: bool,
}

/// Runs `attack` around the program `words`, until a signal ends both.
pub fn run(
    config: &Config,
    attack: &Attack,
    context: AttackContext,
    words: &[OsString],
) -> anyhow::Result<()> {
    ensure!(attack.can_wrap_a_program(), "this strategy must read messages, and needs a core");
    let socket = UdpSocket::bind(config.listen)
        .with_context(|| format!("cannot listen on {}", config.listen))?;
    socket.set_nonblocking(true)?;
    let is_twins = *attack == Attack::Twins;
    let twin_peers = context.camps().map(|camp| camp | context.accomplices);
    let first_peers = if is_twins { twin_peers[0] } else { context.params.everyone() };
    let mut first = HonestCopy::spawn(config, words, first_peers)?;
    first.wait_for_its_start()?;
    print_line(Entry::Start);
    print_line(Entry::Wrapping);
    // When the program crashes, or its second twin starts.
    let mut changes_at = match *attack {
        Attack::Crash { after_ns } => {
            RealTime::now() + after_ns.unstretched(config.clock.drift_ppm)
        }
        Attack::Twins => RealTime::now() + config.cycle_ns / 2,
        _ => RealTime::NEVER,
    };

    let mut wrapper = Wrapper {
        config,
        attack,
        context,
        dice: context.own_dice(),
        socket,
        copies: vec![first],
        held: BTreeMap::new(),
        held_ever: 0,
        held_bytes: 0,
        has_deviated: false,
    };
    let mut buffer = vec![0; 1 << 16];
    loop {
        wrapper.sleep_until(changes_at);
        if RealTime::now() >= changes_at {
            changes_at = RealTime::NEVER;
            if is_twins {
                wrapper.copies.push(HonestCopy::spawn(config, words, twin_peers[1])?);
            } else {
                wrapper.copies.clear();
                wrapper.note_deviation();
            }
        }
        wrapper.copies.iter_mut().try_for_each(HonestCopy::ensure_alive)?;
        wrapper.pass_inwards(&mut buffer);
        wrapper.pass_outwards(&mut buffer);
        wrapper.send_due();
    }
}

impl Wrapper<'_> {
    /// Returns sooner if a datagram comes, or one that was held is due.
    fn sleep_until(&self, latest: RealTime) {
        let next = self.held.keys().next().map_or(latest, |&(due, _)| due.min(latest));
        let sockets = self.copies.iter().flat_map(|copy| &copy.proxies).chain([&self.socket]);
        let mut fds: Vec<_> =
            sockets.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        let time = (next - RealTime::now()).min(LONGEST_SLEEP).to_duration();
        let _ = ppoll(&mut fds, Some(time.into()), None);
    }

    fn pass_inwards(&self, buffer: &mut [u8]) {
        for _ in 0..READS_PER_TURN {
            let Ok((length, source)) = self.socket.recv_from(buffer) else { return };
            let Some(peer) = self.config.peers.iter().find(|peer| peer.addr == source) else {
                continue;
            };
            for copy in self.copies.iter().filter(|copy| copy.peers.contains(peer.id)) {
                let _ = copy.proxies[peer.id.index()].send_to(&buffer[..length], copy.address);
            }
        }
    }

    fn pass_outwards(&mut self, buffer: &mut [u8]) {
        for index in 0..self.copies.len() {
            for to in self.context.params.everyone().iter() {
                for _ in 0..READS_PER_TURN {
                    let copy = &self.copies[index];
                    let Ok(length) = copy.proxies[to.index()].recv(buffer) else { break };
                    if copy.peers.contains(to) {
                        self.apply_strategy(index > 0, to, &buffer[..length]);
                    }
                }
            }
        }
    }

    /// Does what the strategy does with one datagram of a copy's.
    fn apply_strategy(&mut self, is_of_second_twin: bool, to: NodeId, datagram: &[u8]) {
        let is_correct = self.context.correct().contains(to);
        match *self.attack {
            Attack::TwoFaced { by_ns } if self.context.camps()[1].contains(to) => {
                return self.hold(by_ns, to, datagram);
            }
            // It replays only its own datagrams, since another's would name that node as the sender.
            Attack::Replay if is_correct => {
                let wait = time_to_replay(&self.context, &mut self.dice);
                self.hold(wait, to, datagram);
            }
            _ if is_of_second_twin && is_correct => self.note_deviation(),
            _ => {}
        }
        self.send(to, datagram);
    }

    fn hold(&mut self, wait: Span, to: NodeId, datagram: &[u8]) {
        let size = datagram.len() + BYTES_PER_DATAGRAM;
        if self.held_bytes + size <= MAX_HELD_BYTES {
            self.held_bytes += size;
            self.held_ever += 1;
            self.held.insert((RealTime::now() + wait, self.held_ever), (to, datagram.to_vec()));
        }
    }

    fn send_due(&mut self) {
        while let Some(entry) =
            self.held.first_entry().filter(|entry| entry.key().0 <= RealTime::now())
        {
            let (to, datagram) = entry.remove();
            self.held_bytes -= datagram.len() + BYTES_PER_DATAGRAM;
            self.send(to, &datagram);
            self.note_deviation();
        }
    }

    fn send(&self, to: NodeId, datagram: &[u8]) {
        // An error is ignored, since a faulty node may lose any datagram.
        let _ = self.socket.send_to(datagram, self.config.peers[to.index()].addr);
    }

    fn note_deviation(&mut self) {
        if !std::mem::replace(&mut self.has_deviated, true) {
            print_line(Entry::Deviated);
        }
    }
}
