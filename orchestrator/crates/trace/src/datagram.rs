//! A datagram as a shaper saw it, and its packed form.

use pulse_node::{NodeId, RealTime};

use super::{Loss, Passage};

#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub passage: Passage,
    pub length: usize,
    /// Its start, or all of it.
    pub bytes: &'a [u8],
}

/// The losses that a shaper knows of, by their number.
const LOSSES: [Option<Loss>; 3] = [None, Some(Loss::Link), Some(Loss::Overflow)];

impl<'a> Datagram<'a> {
    pub fn pack(&self, into: &mut Vec<u8>) {
        let Passage { from, to, sent, arrived, loss } = self.passage;
        let loss = LOSSES.iter().position(|known| *known == loss).unwrap_or_default();
        into.extend([from.0, to.0, loss as u8]);
        into.extend(sent.0.to_le_bytes());
        into.extend(arrived.unwrap_or(RealTime::NEVER).0.to_le_bytes());
        into.extend((self.length as u16).to_le_bytes());
        into.extend((self.bytes.len() as u16).to_le_bytes());
        into.extend(self.bytes);
    }

    pub fn unpack_all(mut packed: &'a [u8]) -> impl Iterator<Item = Self> {
        fn field<const N: usize>(packed: &mut &[u8]) -> Option<[u8; N]> {
            packed.split_off(..N)?.try_into().ok()
        }
        std::iter::from_fn(move || {
            let [from, to, loss] = field(&mut packed)?;
            let sent = RealTime(i64::from_le_bytes(field(&mut packed)?));
            let arrived = RealTime(i64::from_le_bytes(field(&mut packed)?));
            let length = u16::from_le_bytes(field(&mut packed)?).into();
            let kept = u16::from_le_bytes(field(&mut packed)?).into();
            let passage = Passage {
                from: NodeId(from),
                to: NodeId(to),
                sent,
                arrived: (arrived != RealTime::NEVER).then_some(arrived),
                loss: *LOSSES.get(usize::from(loss))?,
            };
            Some(Self { passage, length, bytes: packed.split_off(..kept)? })
        })
    }
}
