//! Wall clocks, stores and promises beside pulses, in real time.

use serde_json::{Value, json};

use crate::harness::{backends, have, lock_machine};
use crate::support::{TestDir, number, promising, python};

/// A wall clock is 7 ms behind, and its node is killed and then stopped.
const RESTARTS: &str = "duration: 9s\nstart_within: 200ms\noffset_within: 7ms\noffsets: {0: -7ms, 1-2: 0}
faults: [{at: 1.5s, for: 500ms, kill: 0}, {at: 4.5s, for: 500ms, stop: 0}]
spec: {clock: {accuracy: 8ms, monotonic: true, always: true}, commits: {}, converge_within: 1s, rejoin_within: 1s}";

fn run_on(backend: &str, topology: &str) -> (TestDir, Value) {
    let dir = TestDir::with(topology);
    let report = dir.run(&format!("run t.yaml --backend {backend} --out out --format json")).json();
    (dir, report)
}

#[track_caller]
fn assert_passes_7_ms_off(report: &Value) {
    assert_eq!(report["verdict"], "pass", "{report:#}");
    assert_eq!(number(&report["clock"][0]["worst_ms"]), 7.0);
}

fn assert_cores_keep_them(backend: &str) {
    let (dir, report) = run_on(backend, &promising("counter", RESTARTS));
    assert_passes_7_ms_off(&report);
    let stores = dir.events("out/logs/0.jsonl", "store");
    let counts: Vec<Value> = stores.iter().map(|line| line["store"].clone()).collect();
    assert_eq!(json!(counts), json!((1..=counts.len()).collect::<Vec<_>>()));
    assert_eq!(dir.events("out/logs/0.jsonl", "start").len(), 3);
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn cores_keep_their_clocks_and_stores() {
    let _lock = lock_machine();
    if have("python3 --version") {
        backends().into_iter().for_each(assert_cores_keep_them);
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_whole_node_gets_its_wall_clock_and_its_store() {
    let _lock = lock_machine();
    if !have("python3 --version") {
        return;
    }
    let report = |flaw| {
        let command = python("promising_node.py", flaw);
        run_on(
            "process",
            &format!(
                "nodes: 3\nf: 1\nd: 50ms\ncycle: 1s\nprotocol: {{command: {command}}}\n{RESTARTS}"
            ),
        )
        .1
    };
    assert_passes_7_ms_off(&report("none"));
    assert_eq!(report("forgets")["violations"][0]["property"], "safety");
}
