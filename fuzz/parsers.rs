//! Feeds the parser that `FUZZ_TARGET` names: wire, time, logs or topology.
#![no_main]

use std::sync::LazyLock;

use pulse_node::codec::{Codec, TypedCodec};
use pulse_node::wire::{self, Header, Key};
use pulse_node::{NodeId, RealTime};
use pulse_protocols::daliot_dolev::Message;

static TARGET: LazyLock<String> = LazyLock::new(|| std::env::var("FUZZ_TARGET").unwrap_or_default());

fn decode(bytes: &[u8]) {
    let codec = TypedCodec::<Message>::default();
    let keys = [Key([1; 32]); 10];
    assert!(wire::open(&codec, bytes, NodeId(0), &keys).is_err(), "unsigned bytes were accepted");
    // A faulty peer has a key, so the parser behind the signature must take any body too.
    let header = Header { from: NodeId(1), to: NodeId(0), seq: 0, sent: RealTime(0) };
    if let Ok((_, messages)) = wire::open(&codec, &wire::seal(header, bytes, &keys[1]), NodeId(0), &keys) {
        let mut again = Vec::new();
        messages.iter().for_each(|message| codec.encode(message, keys.len(), &mut again));
        assert_eq!(again, bytes);
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match TARGET.as_str() {
    "wire" => decode(bytes),
    "time" => orchestrator::fuzzing::time(&String::from_utf8_lossy(bytes)),
    "logs" => orchestrator::fuzzing::logs(bytes),
    "topology" => orchestrator::fuzzing::topology(&String::from_utf8_lossy(bytes)),
    other => panic!("unknown FUZZ_TARGET `{other}`"),
});
