//! A thread through which the frames of a node pass, if it is ever an adversary. The daemon stays honest.

use std::fs::File;
use std::io::{Read, Write};
use std::net::SocketAddrV4;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::Context;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use pulse_adversary::wrapper::{DatagramCodec, Forger, Holdback};
use pulse_adversary::{Attack, AttackContext};
use pulse_net::frame::{self, Content, Packet};
use pulse_node::config::Config;
use pulse_node::log::Entry;
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_scenario::daemon::address_of;

use crate::launch::Detour;
use crate::protocol::{Ending, Notice, Setup};

const FRAMES_PER_TURN: usize = 64;

/// What becomes of the node's frames.
pub(crate) enum Conduct {
    Honest,
    /// None passes either way, so not even the kernel answers.
    Silent,
    Attack(Box<(Config, Attack, AttackContext)>),
}

/// The supervisor's end of the thread.
pub(crate) struct Tamper {
    changes: SyncSender<Conduct>,
    outcomes: Receiver<anyhow::Result<()>>,
    wake_up: Arc<EventFd>,
}

struct Forwarder {
    setup: Setup,
    detour: Detour,
    is_silent: bool,
    attacker: Option<Attacker>,
}

struct Attacker {
    attack: Attack,
    context: AttackContext,
    /// Whom it talks with.
    peers: NodeSet,
    holdback: Holdback,
    forger: Option<Forger>,
    /// By peer: its own port and the peer's, in the last datagram between them.
    ports: Vec<Option<(u16, u16)>>,
    has_deviated: bool,
}

impl Tamper {
    pub(crate) fn start(setup: &Setup, detour: Detour) -> anyhow::Result<Self> {
        let (changes, changed) = sync_channel(1);
        let (report, outcomes) = sync_channel(1);
        let wake_up =
            Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        let woken = Arc::clone(&wake_up);
        let setup = setup.clone();
        std::thread::Builder::new().name("tamper".into()).spawn(move || {
            let mut forwarder =
                Forwarder { is_silent: setup.is_second_twin, setup, detour, attacker: None };
            let mut buffer = vec![0; 1 << 16];
            while forwarder.sleep(&woken) {
                if woken.read().is_ok()
                    && let Ok(conduct) = changed.try_recv()
                {
                    let _ = report.send(forwarder.change(conduct));
                }
                if let Err(error) = forwarder.forward(&mut buffer) {
                    forwarder.attacker = None;
                    Notice::Ended(Ending::GivenUp(format!("{error:#}"))).send();
                }
            }
        })?;
        Ok(Self { changes, outcomes, wake_up })
    }

    /// Returns once it is in force.
    pub(crate) fn change(&self, conduct: Conduct) -> anyhow::Result<()> {
        self.changes.send(conduct).ok().context("the relay is gone")?;
        self.wake_up.write(1)?;
        self.outcomes.recv().context("the relay is gone")?
    }
}

impl Forwarder {
    /// Says whether the relay is still there.
    fn sleep(&self, woken: &EventFd) -> bool {
        let due = self.attacker.as_ref().map_or(RealTime::NEVER, Attacker::next_due);
        let files = [self.detour.relay.as_fd(), self.detour.interface.as_fd(), woken.as_fd()];
        let mut files = files.map(|file| PollFd::new(file, PollFlags::POLLIN));
        let time = (due != RealTime::NEVER).then(|| (due - RealTime::now()).to_duration().into());
        let _ = ppoll(&mut files, time, None);
        !files[0].revents().is_some_and(|events| events.contains(PollFlags::POLLHUP))
    }

    fn change(&mut self, conduct: Conduct) -> anyhow::Result<()> {
        self.is_silent = matches!(conduct, Conduct::Silent);
        self.attacker = None;
        let Conduct::Attack(attack) = conduct else { return Ok(()) };
        let (config, attack, context) = *attack;
        let start_codec = |choice| {
            DatagramCodec::start(choice, self.setup.calendar, |command| {
                self.setup.prepare(command, &self.setup.variables)
            })
        };
        let codec = self
            .setup
            .codec
            .as_ref()
            .filter(|_| attack.reads_fields())
            .map(start_codec)
            .transpose()?;
        let forges = codec.is_some() || attack == Attack::Garbage;
        self.attacker = Some(Attacker {
            peers: match attack {
                Attack::Twins => context.peers_of_twins()[usize::from(self.setup.is_second_twin)],
                _ => context.params.everyone(),
            },
            holdback: Holdback::new(&attack, context),
            forger: forges.then(|| Forger::new(&config, &attack, context, codec)).transpose()?,
            ports: vec![None; config.n],
            has_deviated: false,
            attack,
            context,
        });
        Ok(())
    }

    fn forward(&mut self, buffer: &mut [u8]) -> anyhow::Result<()> {
        let Detour { interface, relay } = &self.detour;
        for (source, sink, is_outgoing) in [(interface, relay, true), (relay, interface, false)] {
            for _ in 0..FRAMES_PER_TURN {
                let Ok(length @ 1..) = { source }.read(buffer) else { break };
                let frame = &buffer[..length];
                let passes = match &mut self.attacker {
                    None => !self.is_silent,
                    Some(attacker) if is_outgoing => {
                        attacker.lets_out(frame, self.setup.is_second_twin)?
                    }
                    Some(attacker) => attacker.lets_in(frame)?,
                };
                if passes {
                    send(sink, frame);
                }
                self.attacker.iter_mut().for_each(|attacker| attacker.send_forgeries(relay));
            }
        }
        self.attacker.iter_mut().try_for_each(|attacker| attacker.send_due(relay))
    }
}

/// A full queue loses the frame, as any interface's does.
fn send(mut sink: &File, frame: &[u8]) {
    let _ = sink.write(frame);
}

impl Attacker {
    fn next_due(&self) -> RealTime {
        self.forger.iter().map(Forger::next_due).fold(self.holdback.next_due(), RealTime::min)
    }

    fn lets_in(&mut self, frame: &[u8]) -> anyhow::Result<bool> {
        let Some(packet) = Packet::read(frame) else { return Ok(false) };
        let from = packet.sender(self.ports.len()).filter(|&from| self.peers.contains(from));
        if let (Some(from), Some(forger)) = (from, &mut self.forger)
            && let Content::Udp { source_port, destination_port, payload } = packet.content
        {
            self.ports[from.index()] = Some((destination_port, source_port));
            forger.on_incoming(from, payload)?;
        }
        Ok(from.is_some())
    }

    fn lets_out(&mut self, frame: &[u8], is_second_twin: bool) -> anyhow::Result<bool> {
        let Some(packet) = Packet::read(frame) else { return Ok(false) };
        let receivers = packet.receivers(self.ports.len()) & self.peers;
        // A clock or a twin misleads nobody until the program itself says something to a correct node.
        let misleads = is_second_twin || matches!(self.attack, Attack::Falseticker { .. });
        if misleads
            && packet.payload().is_some()
            && !(receivers & self.context.correct()).is_empty()
        {
            self.note_deviation();
        }
        let Some(to) = receivers.iter().next() else { return Ok(false) };
        match (&mut self.forger, packet.content) {
            // All hear what is sent to all.
            _ if packet.is_for_many() => Ok(true),
            (Some(forger), Content::Udp { source_port, destination_port, payload }) => {
                self.ports[to.index()] = Some((source_port, destination_port));
                forger.on_outgoing(to, payload).map(|()| false)
            }
            _ => Ok(self.holdback.lets_pass(to, frame)),
        }
    }

    fn send_due(&mut self, relay: &File) -> anyhow::Result<()> {
        while let Some((_, frame)) = self.holdback.take_due() {
            send(relay, &frame);
            if Packet::read(&frame).is_some_and(|packet| packet.payload().is_some()) {
                self.note_deviation();
            }
        }
        self.forger.iter_mut().try_for_each(Forger::on_timer)?;
        self.send_forgeries(relay);
        Ok(())
    }

    /// A datagram for a peer that it has never talked with has no port to go to, and is not sent.
    fn send_forgeries(&mut self, relay: &File) {
        let Some(forger) = &mut self.forger else { return };
        let at = |node: NodeId, port| SocketAddrV4::new(address_of(node), port);
        let mut has_sent = forger.outgoing.is_empty();
        for (to, payload) in forger.outgoing.drain(..) {
            let Some((own, theirs)) = self.ports[to.index()] else { continue };
            frame::udp(at(self.context.params.id, own), at(to, theirs), &payload)
                .iter()
                .for_each(|frame| send(relay, frame));
            has_sent = true;
        }
        if std::mem::take(&mut forger.has_deviated) && has_sent {
            self.note_deviation();
        }
    }

    fn note_deviation(&mut self) {
        if !std::mem::replace(&mut self.has_deviated, true) {
            Notice::log(RealTime::now(), Entry::Deviated);
        }
    }
}
