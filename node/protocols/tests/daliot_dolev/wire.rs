//! The wire format takes any bytes, and only genuine ones get through.

use proptest::prelude::*;
use pulse_node::codec::{Codec, TypedCodec};
use pulse_node::wire::{self, Forgery, Header, Key, Rejection};
use pulse_node::{Dice, NodeId, RealTime, Vocabulary};
use pulse_protocols::daliot_dolev::Message;

use crate::stabilization::seeded;

const HEADER: Header = Header { from: NodeId(1), to: NodeId(0), seq: 7, sent: RealTime(1234) };

fn typed() -> TypedCodec<Message> {
    TypedCodec::default()
}

fn keys(n: usize) -> Vec<Key> {
    (0..n).map(|peer| Key([peer as u8; 32])).collect()
}

fn open(datagram: &[u8], n: usize) -> Result<(Header, Vec<Message>), Rejection> {
    wire::open(&typed(), datagram, NodeId(0), &keys(n))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_batch_comes_back_whole(seed: u64, n in 2usize..=128, count in 0usize..60) {
        let dice = &mut Dice::new(seed);
        let messages: Vec<Message> = (0..count).map(|_| Message::random(dice, n)).collect();
        let mut body = Vec::new();
        messages.iter().for_each(|message| typed().encode(message, n, &mut body));
        prop_assert_eq!(open(&wire::seal(HEADER, &body, &keys(n)[1]), n), Ok((HEADER, messages)));
    }

    #[test]
    fn any_unsigned_bytes_are_rejected(bytes in prop::collection::vec(any::<u8>(), 0..1400)) {
        prop_assert!(open(&bytes, 4).is_err());
    }

    #[test]
    fn any_signed_body_is_malformed_or_encodes_back_to_itself(
        body in prop::collection::vec(prop_oneof![4 => 0u8..8, 1 => any::<u8>()], 0..12),
    ) {
        match open(&wire::seal(HEADER, &body, &keys(7)[1]), 7) {
            Err(why) => prop_assert_eq!(why, Rejection::Malformed),
            Ok((_, messages)) => {
                let mut again = Vec::new();
                messages.iter().for_each(|message| typed().encode(message, 7, &mut again));
                prop_assert_eq!(again, body);
            }
        }
    }

    #[test]
    fn every_forgery_is_rejected(seed: u64) {
        let datagram = Forgery { seed }.build(&typed(), HEADER, &keys(4)[1], 4);
        prop_assert!(open(&datagram, 4).is_err());
    }
}

#[test]
fn each_flaw_has_its_cause() {
    let key = keys(4)[1];
    let genuine = wire::seal(HEADER, &[0], &key);
    assert!(open(&genuine, 4).is_ok());
    assert_eq!(open(&genuine[..30], 4), Err(Rejection::Truncated));
    assert_eq!(open(&wire::seal(HEADER, &[0; 1170], &key), 4), Err(Rejection::Oversized));
    assert_eq!(
        open(&wire::seal(Header { from: NodeId(2), ..HEADER }, &[0], &key), 4),
        Err(Rejection::Forged)
    );
    assert_eq!(
        open(&wire::seal(Header { to: NodeId(2), ..HEADER }, &[0], &key), 4),
        Err(Rejection::Forged)
    );
    assert_eq!(open(&wire::seal(HEADER, &[3, 4], &key), 4), Err(Rejection::Malformed));
}
