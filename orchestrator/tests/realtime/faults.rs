//! Limits, flips, bursts and graceful restarts on the relay, with a node of the user's.

use crate::harness::{backends, flawed_node, have, lock_machine};
use crate::support::{TestDir, items, number};

#[test]
#[ignore = "long: run scripts/test-long"]
fn each_is_proven_and_a_node_with_its_own_format_gets_the_flipped_bits() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    // The node takes any number for a round. Only its peer 0 gets others, so they stay within f.
    let faults = "seed: 1
faults:
  - {at: 0.5 cycles, for: 4 cycles, network: {links: {from: 1, to: 0, flip: 100%}}}
  - {at: 0.5 cycles, for: 4 cycles, network: {links: {from: 0, to: [2, 3], bandwidth: 2kbit}}}
  - {at: 0.5 cycles, for: 4 cycles, network: {links: {from: [2, 3], to: 0, loss: 99%, loss_burst: 101}}}
  - {at: 4.6 cycles, every: 1.4 cycles, times: 2, for: 0.2 cycles, stop: 0}";
    let dir =
        TestDir::with(&format!("{}{faults}", flawed_node("").replace("7 cycles", "11.5 cycles")));
    let backend = backends().pop().unwrap();
    let run =
        format!("run t.yaml --backend {backend} --shaper relay --trace --out out --format json");
    let report = dir.run(&run).exits(0).json();
    assert!(items(&report["faults"]).iter().all(|fault| fault["effect"] == "proven"), "{report:#}");
    assert_eq!(["start", "stop"].map(|event| dir.events("out/logs/0.jsonl", event).len()), [3, 3]);

    let trace = dir.lines("out/trace.jsonl");
    let texts = |to: u8| -> Vec<_> {
        let on_link = trace.iter().filter(|message| message["from"] == 1 && message["to"] == to);
        on_link.map(|message| message["text"].clone()).collect()
    };
    let differing =
        texts(0).iter().zip(texts(2)).filter(|(flipped, sent)| *flipped != sent).count();
    assert_eq!(differing as f64, number(&report["faults"][0]["counters"]["flipped"]));
    // 43 bytes at 2 kbit/s.
    assert!(number(&report["faults"][1]["counters"]["longest_throttled_ns"]) >= 172e6);
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_node_that_ignores_a_graceful_stop_fails() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    let faults = "faults: {at: 0.2 cycles, for: 1 cycles, stop: 2}";
    let dir = TestDir::with(&format!("{}{faults}", flawed_node("ignores-sigterm")));
    dir.run("run t.yaml --backend process --out out").exits(1).says("it did not stop when told to");
    assert_eq!(dir.events("out/logs/2.jsonl", "start").len(), 1);
}
