//! The strategies `two-faced` and `replay`, for packets that cannot be read.

use std::collections::BTreeMap;

use pulse_node::{Dice, NodeId, RealTime, Span};

use crate::attack::Attack;
use crate::context::AttackContext;
use crate::noise::time_to_replay;

/// The program decides how much there is to hold back, so that is bounded.
const MAX_HELD_BYTES: usize = 16 << 20;
/// What holding a packet costs beside its own bytes.
const BYTES_PER_PACKET: usize = 64;

/// Keeps some of an honest copy's packets, and gives them back later.
pub struct Holdback {
    attack: Attack,
    context: AttackContext,
    dice: Dice,
    /// By the time at which each is due, and then in order.
    held: BTreeMap<(RealTime, u64), (NodeId, Vec<u8>)>,
    held_ever: u64,
    held_bytes: usize,
}

impl Holdback {
    pub fn new(attack: &Attack, context: AttackContext) -> Self {
        let dice = context.own_dice();
        Self {
            attack: attack.clone(),
            context,
            dice,
            held: BTreeMap::new(),
            held_ever: 0,
            held_bytes: 0,
        }
    }

    /// Takes a packet of the copy's, and says whether it is to be sent now.
    pub fn lets_pass(&mut self, to: NodeId, packet: &[u8]) -> bool {
        match self.attack {
            Attack::TwoFaced { by_ns } if self.context.camps()[1].contains(to) => {
                self.hold(by_ns, to, packet);
                return false;
            }
            // It replays only its own packets, since another's would name that node as the sender.
            Attack::Replay if self.context.correct().contains(to) => {
                let wait = time_to_replay(&self.context, &mut self.dice);
                self.hold(wait, to, packet);
            }
            _ => {}
        }
        true
    }

    fn hold(&mut self, wait: Span, to: NodeId, packet: &[u8]) {
        let size = packet.len() + BYTES_PER_PACKET;
        if self.held_bytes + size <= MAX_HELD_BYTES {
            self.held_bytes += size;
            self.held_ever += 1;
            self.held.insert((RealTime::now() + wait, self.held_ever), (to, packet.to_vec()));
        }
    }

    pub fn next_due(&self) -> RealTime {
        self.held.keys().next().map_or(RealTime::NEVER, |&(due, _)| due)
    }

    /// The next packet whose time has come, and its receiver.
    pub fn take_due(&mut self) -> Option<(NodeId, Vec<u8>)> {
        let entry = self.held.first_entry().filter(|entry| entry.key().0 <= RealTime::now())?;
        let (to, packet) = entry.remove();
        self.held_bytes -= packet.len() + BYTES_PER_PACKET;
        Some((to, packet))
    }
}
