//! Seeded corruption of any protocol's memory, and a readable picture of that memory.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    Dice, LocalTime, NodeId, NodeSet, Params, Protocol, Span, Stamp, Variable, Vocabulary,
};

/// Past this many nodes the picture gives a table's size only: the full one grows as n³.
const MOST_NODES_SHOWN_IN_FULL: usize = 10;

/// What happens to a node's memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "mode", rename_all = "kebab-case")]
pub enum Corruption {
    /// Every variable gets a value near the protocol's windows, and spurious messages arrive.
    Random {
        /// Picks the values.
        #[serde(default)]
        seed: u64,
    },
    /// Bits flip in the raw state.
    Bits {
        /// Picks the bits.
        #[serde(default)]
        seed: u64,
    },
    /// The node believes that it pulsed with its camp, half a cycle from the other camp.
    Antiphase {
        /// 0 or 1; by default the parity of the node's id.
        #[serde(default)]
        camp: Option<u8>,
    },
    /// The named variables get the given values.
    Chosen(Values),
}

/// Values for the variables that decide when a node next acts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Values {
    /// Time left on the cycle countdown.
    pub countdown_ns: Option<Span>,
    /// How long ago the node pulsed.
    pub last_pulse_ns: Option<Span>,
    /// How long ago it sent Support.
    pub last_support_ns: Option<Span>,
    /// Whose Propose it has just heard.
    pub proposers: Option<NodeSet>,
}

/// A message that nobody sent, on its way to the corrupted node.
#[derive(Clone, Copy, Debug)]
pub struct Spurious<M> {
    /// When it arrives.
    pub after: Span,
    /// Whom it seems to come from.
    pub from: NodeId,
    /// What it says.
    pub message: M,
}

/// Why a corruption did not do what it says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Miss {
    /// The protocol has no variable of this name.
    Lacks(String),
    /// The memory is as it was.
    Unchanged,
}

impl Corruption {
    /// The first variable that it sets by name, and that a protocol which `has` some lacks.
    pub fn lacking(self, mut has: impl FnMut(&str) -> bool) -> Option<Miss> {
        let lacking = match self {
            Self::Random { .. } | Self::Bits { .. } => None,
            // Either of the two can carry the phase.
            Self::Antiphase { .. } => {
                (!has("cycle_began") && !has("last_pulse")).then_some("cycle_began")
            }
            Self::Chosen(values) => [
                values.countdown_ns.map(|_| "cycle_began"),
                values.last_pulse_ns.map(|_| "last_pulse"),
                values.last_support_ns.map(|_| "last_support"),
                values.proposers.map(|_| "proposers"),
            ]
            .into_iter()
            .flatten()
            .find(|name| !has(name)),
        };
        lacking.map(|name| Miss::Lacks(name.to_owned()))
    }

    /// As [`Self::apply`], and says if it missed.
    pub fn apply_and_verify<P: Protocol + ?Sized>(
        self,
        node: &mut P,
        params: &Params,
        now: LocalTime,
    ) -> (Vec<Spurious<P::Message>>, Option<Miss>) {
        let before = fingerprint(node);
        let planted = self.apply(node, params, now);
        let lacking = self.lacking(|name| can_choose(node, name));
        (planted, lacking.or_else(|| (fingerprint(node) == before).then_some(Miss::Unchanged)))
    }

    /// Corrupts `node`, and returns the spurious messages that the driver must deliver.
    pub fn apply<P: Protocol + ?Sized>(
        self,
        node: &mut P,
        params: &Params,
        now: LocalTime,
    ) -> Vec<Spurious<P::Message>> {
        match self {
            Self::Random { seed } => return scramble(node, params, now, &mut Dice::new(seed)),
            Self::Bits { seed } => flip_bits(node, now, params, &mut Dice::new(seed)),
            Self::Antiphase { camp } => {
                let camp = i64::from(camp.unwrap_or(params.id.0) % 2);
                let elapsed = params.cycle * (3 - 2 * camp) / 4;
                let values = Values {
                    countdown_ns: Some(params.cycle - elapsed),
                    last_pulse_ns: Some(elapsed),
                    last_support_ns: Some(elapsed),
                    proposers: Some(NodeSet::EMPTY),
                };
                choose(node, params, now, values);
            }
            Self::Chosen(values) => choose(node, params, now, values),
        }
        Vec::new()
    }
}

/// A uniformly random time would be erased at once, so most are drawn where a window reads them.
fn time_near_windows(dice: &mut Dice, params: &Params, now: LocalTime) -> LocalTime {
    let (d, cycle) = (params.d, params.cycle);
    match dice.below(16) {
        0 => LocalTime(dice.bits()),
        1 => now + dice.span(Span::ZERO, cycle),
        2..=7 => now - dice.span(-d, d * 5),
        8..=10 => now - dice.span(cycle - d * 12, cycle + d * 3),
        _ => now - dice.span(Span::ZERO, cycle),
    }
}

fn scramble<P: Protocol + ?Sized>(
    node: &mut P,
    params: &Params,
    now: LocalTime,
    dice: &mut Dice,
) -> Vec<Spurious<P::Message>> {
    let everyone = params.everyone();
    node.visit_state(&mut |_, variable| match variable {
        Variable::Time(time) => *time = time_near_windows(dice, params, now),
        Variable::Stamp(stamp) => {
            *stamp = Stamp { known: !dice.one_in(4), at: time_near_windows(dice, params, now) };
        }
        Variable::Arrivals(table) => {
            // Independent entries seldom make a quorum, so some tables are full and share a time.
            let shared = dice.one_in(4).then(|| time_near_windows(dice, params, now));
            table.clear();
            for sender in if shared.is_some() { everyone } else { dice.subset(everyone) }.iter() {
                table
                    .record(sender, shared.unwrap_or_else(|| time_near_windows(dice, params, now)));
            }
        }
        Variable::Nodes(nodes) => *nodes = dice.subset(everyone),
        Variable::Flag(flag) => *flag = dice.one_in(2),
    });
    (0..params.n * (1 + dice.below(4)))
        .map(|_| Spurious {
            after: dice.span(Span::ZERO, params.d),
            from: dice.member(everyone),
            message: P::Message::random(dice, params.n),
        })
        .collect()
}

fn flip_bits<P: Protocol + ?Sized>(node: &mut P, now: LocalTime, params: &Params, dice: &mut Dice) {
    // An unset time holds no reading, and flips in that would never land near a window.
    node.visit_state(&mut |_, variable| match variable {
        Variable::Stamp(stamp) if !stamp.known => stamp.at = now,
        Variable::Arrivals(table) => {
            (params.everyone() - table.present)
                .iter()
                .for_each(|node| table.at[node.index()] = now);
        }
        _ => {}
    });
    rewrite_raw(node, &mut |word, width| {
        // A full word always loses a bit; a narrow one, half of the time.
        let flips = if width < u64::BITS { dice.below(2) } else { 1 + dice.below(3) };
        (0..flips).fold(word, |word, _| word ^ 1 << dice.below(width as usize))
    });
}

/// Passes every raw word of the state, with its width in bits, through `rewrite`.
pub fn rewrite_raw<P: Protocol + ?Sized>(node: &mut P, rewrite: &mut dyn FnMut(u64, u32) -> u64) {
    fn flag(value: &mut bool, rewrite: &mut dyn FnMut(u64, u32) -> u64) {
        *value = rewrite(u64::from(*value), 1) & 1 == 1;
    }
    fn set(nodes: &mut NodeSet, rewrite: &mut dyn FnMut(u64, u32) -> u64) {
        nodes.0 =
            u128::from_le_bytes(nodes.0.to_le_bytes().map(|byte| rewrite(byte.into(), 8) as u8));
    }
    node.visit_state(&mut |_, variable| match variable {
        Variable::Time(time) => time.0 = rewrite(time.0, 64),
        Variable::Stamp(stamp) => {
            flag(&mut stamp.known, rewrite);
            stamp.at.0 = rewrite(stamp.at.0, 64);
        }
        Variable::Arrivals(table) => {
            set(&mut table.present, rewrite);
            table.at.iter_mut().for_each(|time| time.0 = rewrite(time.0, 64));
        }
        Variable::Nodes(nodes) => set(nodes, rewrite),
        Variable::Flag(value) => flag(value, rewrite),
    });
}

fn fingerprint<P: Protocol + ?Sized>(node: &mut P) -> u64 {
    const FNV_PRIME: u64 = 0x100_0000_01b3;
    let mut print = 0u64;
    rewrite_raw(node, &mut |word, _| {
        print = (print.rotate_left(5) ^ word).wrapping_mul(FNV_PRIME);
        word
    });
    print
}

/// Whether `node` has a variable of that name, of a type that [`choose`] sets.
fn can_choose<P: Protocol + ?Sized>(node: &mut P, wanted: &str) -> bool {
    let mut is_found = false;
    node.visit_state(&mut |name, variable| {
        is_found |= name == wanted
            && match variable {
                Variable::Time(_) | Variable::Stamp(_) => name != "proposers",
                Variable::Arrivals(_) => name == "proposers",
                Variable::Nodes(_) | Variable::Flag(_) => false,
            };
    });
    is_found
}

fn choose<P: Protocol + ?Sized>(node: &mut P, params: &Params, now: LocalTime, values: Values) {
    node.visit_state(&mut |name, variable| {
        let age = match name {
            "cycle_began" => values.countdown_ns.map(|left| params.cycle - left),
            "last_pulse" => values.last_pulse_ns,
            "last_support" => values.last_support_ns,
            _ => None,
        };
        match (variable, age, values.proposers) {
            (Variable::Time(time), Some(age), _) => *time = now - age,
            (Variable::Stamp(stamp), Some(age), _) => *stamp = Stamp::at(now - age),
            (Variable::Arrivals(table), _, Some(proposers)) if name == "proposers" => {
                table.clear();
                proposers.iter().for_each(|proposer| table.record(proposer, now));
            }
            _ => {}
        }
    });
}

/// Every variable by name. A time is its age in nanoseconds, negative if it lies in the future;
/// a variable kept per general is a list.
pub fn describe<P: Protocol + ?Sized>(node: &mut P, params: &Params, now: LocalTime) -> Value {
    let mut variables = BTreeMap::<&str, Vec<Value>>::new();
    node.visit_state(&mut |name, variable| {
        variables.entry(name).or_default().push(match variable {
            Variable::Time(time) => json!(time.until(now)),
            Variable::Stamp(stamp) => json!(stamp.known.then(|| stamp.at.until(now))),
            Variable::Arrivals(table) if params.n > MOST_NODES_SHOWN_IN_FULL => {
                json!((table.present & params.everyone()).len())
            }
            Variable::Arrivals(table) => (table.present & params.everyone())
                .iter()
                .map(|node| (node.to_string(), json!(table.at[node.index()].until(now))))
                .collect(),
            Variable::Nodes(nodes) => json!(*nodes & params.everyone()),
            Variable::Flag(flag) => json!(*flag),
        });
    });
    let flatten =
        |mut values: Vec<Value>| if values.len() == 1 { values.remove(0) } else { values.into() };
    variables.into_iter().map(|(name, values)| (name, flatten(values))).collect()
}
