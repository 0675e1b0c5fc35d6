//! Adversaries for a program that has its own socket. The program itself runs, honestly, and
//! its datagrams pass through this process. They can be read only if it has a codec.
//!
//! ```text
//! peer j ◀──▶ the node's address ◀──▶ proxy for j ◀──▶ an honest copy, on loopback
//! ```

mod codec;
mod copy;
mod forger;
mod holdback;

use std::ffi::OsString;
use std::net::UdpSocket;
use std::os::fd::AsFd;

use anyhow::Context;
pub use codec::DatagramCodec;
use copy::HonestCopy;
pub use forger::Forger;
pub use holdback::Holdback;
use nix::poll::{PollFd, PollFlags, ppoll};
use pulse_node::config::Config;
use pulse_node::log::Entry;
use pulse_node::runtime::print_line;
use pulse_node::{Calendar, NodeId, RealTime, Span};

use crate::CodecChoice;
use crate::attack::Attack;
use crate::context::AttackContext;

/// How soon it notices that a copy has ended.
const LONGEST_SLEEP: Span = Span::from_millis(100);
const READS_PER_TURN: usize = 64;

struct Wrapper<'a> {
    config: &'a Config,
    context: AttackContext,
    socket: UdpSocket,
    copies: Vec<HonestCopy>,
    holdback: Holdback,
    /// Only for a strategy that reads messages.
    forger: Option<Forger>,
    has_deviated: bool,
}

/// Runs `attack` around the program `words`, until a signal ends both.
pub fn run(
    config: &Config,
    attack: &Attack,
    context: AttackContext,
    words: &[OsString],
) -> anyhow::Result<()> {
    let codec = (!attack.can_wrap_a_program()).then(start_codec).transpose()?;
    let socket = UdpSocket::bind(config.listen)
        .with_context(|| format!("cannot listen on {}", config.listen))?;
    socket.set_nonblocking(true)?;
    let is_twins = *attack == Attack::Twins;
    let twin_peers = context.peers_of_twins();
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
        context,
        socket,
        copies: vec![first],
        holdback: Holdback::new(attack, context),
        forger: codec.map(|codec| Forger::new(config, attack, context, Some(codec))).transpose()?,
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
        wrapper.pass_inwards(&mut buffer)?;
        wrapper.pass_outwards(&mut buffer)?;
        wrapper.send_due()?;
    }
}

fn start_codec() -> anyhow::Result<DatagramCodec> {
    let choice = std::env::var(CodecChoice::VARIABLE)
        .context("this strategy must read messages, and needs a core or a codec")?;
    let choice = serde_json::from_str(&choice).context(CodecChoice::VARIABLE)?;
    DatagramCodec::start(&choice, Calendar::starting(Span::ZERO), |_| Ok(()))
}

impl Wrapper<'_> {
    /// Returns sooner if a datagram comes, or one that was held is due.
    fn sleep_until(&self, latest: RealTime) {
        let dues = self.forger.iter().map(Forger::next_due).chain([self.holdback.next_due()]);
        let next = dues.fold(latest, RealTime::min);
        let sockets = self.copies.iter().flat_map(|copy| &copy.proxies).chain([&self.socket]);
        let mut fds: Vec<_> =
            sockets.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        let time = (next - RealTime::now()).min(LONGEST_SLEEP).to_duration();
        let _ = ppoll(&mut fds, Some(time.into()), None);
    }

    fn pass_inwards(&mut self, buffer: &mut [u8]) -> anyhow::Result<()> {
        for _ in 0..READS_PER_TURN {
            let Ok((length, source)) = self.socket.recv_from(buffer) else { break };
            let Some(peer) = self.config.peers.iter().find(|peer| peer.addr == source) else {
                continue;
            };
            for copy in self.copies.iter().filter(|copy| copy.peers.contains(peer.id)) {
                let _ = copy.proxies[peer.id.index()].send_to(&buffer[..length], copy.address);
            }
            self.forger
                .iter_mut()
                .try_for_each(|forger| forger.on_incoming(peer.id, &buffer[..length]))?;
        }
        Ok(())
    }

    fn pass_outwards(&mut self, buffer: &mut [u8]) -> anyhow::Result<()> {
        for index in 0..self.copies.len() {
            for to in self.context.params.everyone().iter() {
                for _ in 0..READS_PER_TURN {
                    let copy = &self.copies[index];
                    let Ok(length) = copy.proxies[to.index()].recv(buffer) else { break };
                    if copy.peers.contains(to) {
                        self.apply_strategy(index > 0, to, &buffer[..length])?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Does what the strategy does with one datagram of a copy's.
    fn apply_strategy(
        &mut self,
        is_of_second_twin: bool,
        to: NodeId,
        datagram: &[u8],
    ) -> anyhow::Result<()> {
        if let Some(forger) = &mut self.forger {
            return forger.on_outgoing(to, datagram);
        }
        if is_of_second_twin && self.context.correct().contains(to) {
            self.note_deviation();
        }
        if self.holdback.lets_pass(to, datagram) {
            self.send(to, datagram);
        }
        Ok(())
    }

    fn send_due(&mut self) -> anyhow::Result<()> {
        while let Some((to, datagram)) = self.holdback.take_due() {
            self.send(to, &datagram);
            self.note_deviation();
        }
        let Some(forger) = &mut self.forger else { return Ok(()) };
        forger.on_timer()?;
        let has_deviated = forger.has_deviated;
        std::mem::take(&mut forger.outgoing)
            .into_iter()
            .for_each(|(to, datagram)| self.send(to, &datagram));
        if has_deviated {
            self.note_deviation();
        }
        Ok(())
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
