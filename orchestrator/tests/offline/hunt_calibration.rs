//! Compares what the hunt reaches with what is proved of the built-in protocols. benchmarks/calibration.py has the full size.

use serde_json::Value;

use crate::hunt::hunt;
use crate::support::{TestDir, items, number};

fn system(n: usize, keys: &str) -> TestDir {
    TestDir::with(&format!("{{nodes: {n}, d: 20ms, cycle: 1s, drift: 100ppm, {keys}}}"))
}

fn skew(findings: &Value) -> f64 {
    number(
        &items(&findings["closest"]).iter().find(|closest| closest["bound"] == "skew").unwrap()["worst_ms"],
    )
}

#[test]
fn it_comes_near_each_proved_bound_and_passes_none() {
    for (keys, least, most) in [
        ("protocol: srikanth-toueg", 0.95 * 40.0, 40.0),
        ("protocol: fastsync", 0.95 * 40.0, 40.0),
        ("protocol: lynch-welch, d_min: 16ms", 0.95 * 4.4, 8.432),
    ] {
        for n in [4, 7] {
            let dir = system(n, keys);
            let worst = skew(&hunt(&dir, "--seed 1 --runs 500").exits(0).json());
            assert!((least..=most).contains(&worst), "{keys}, n = {n}: {worst}");
            let replay = dir.run("run found/closest-skew.yaml --format json").json();
            assert_eq!(number(&replay["after_deadline"]["max_skew_ms"]), worst);
        }
    }
}

#[test]
fn only_the_default_protocol_recovers_from_corrupted_memory() {
    let claim = "spec: {self_stabilizing: true, converge_within: 6 cycles}";
    for (protocol, status) in [("srikanth-toueg", 1), ("lynch-welch", 1), ("ab-pulse-synch", 0)] {
        let dir = system(4, &format!("protocol: {protocol}, {claim}"));
        hunt(&dir, "--seed 1 --runs 60").exits(status);
        assert!(status == 0 || dir.read("found/counterexample.yaml").contains("\ncorrupt:"));
    }
}

#[test]
fn only_fastsync_outlives_the_loss_of_a_whole_wave() {
    let cut = "duration: 8 cycles, faults: {at: 1.5s, for: 1s, partition: [[0, 1], [2, 3]]}";
    for (protocol, status) in [("srikanth-toueg", 1), ("fastsync", 0)] {
        let dir = system(4, &format!("protocol: {protocol}, {cut}"));
        dir.run("run t.yaml --backend sim --seed 1").exits(status);
    }
}

#[test]
fn each_kind_of_transient_fault_is_tried_if_it_is_asked_for() {
    for kind in ["clock", "pause", "kill", "corrupt"] {
        let keys = format!("spec: {{rejoin_within: 1d}}, hunt: {{faults: {kind}}}");
        let dir = system(4, &format!("protocol: lynch-welch, {keys}"));
        let findings = hunt(&dir, "--seed 1 --runs 200").exits(1).json();
        assert_eq!(findings["counterexample"]["violation"]["property"], "rejoin");
        assert!(dir.read("found/counterexample.yaml").contains(&format!(" {kind}: ")), "{kind}");
    }
    let bearing = system(4, "hunt: {faults: [clock, pause, kill, corrupt]}");
    hunt(&bearing, "--seed 1 --runs 200").exits(0).says("closest-rejoin.yaml");
    hunt(&system(3, "hunt: {faults: clock}"), "").exits(2).says("t.yaml:1: with f = 0");
    hunt(&system(4, "hunt: {faults: clok}"), "").exits(2).says("did you mean `clock`?");
}
