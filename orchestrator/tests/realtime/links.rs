//! Holds, tails and missing edges, in real time.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::harness::{backends, have_docker, lock_machine};
use crate::support::{TestDir, items, number, repo};

const HOLD: &str = "faults: {at: 2s, for: 1500ms, network: {links: {from: 0, to: 1, hold: true}}}";

/// Runs `crossing_node.py`, whose verdict may rest on the host. What the links did does not.
fn run_crossing_nodes(backend: &str, keys: &str) -> (TestDir, Value) {
    let command = json!(["python3", repo("orchestrator/tests/support/crossing_node.py")]);
    let spec = "{skew: 3d, cycle_min: 600ms, cycle_max: 1400ms, converge_within: 1500ms}";
    let dir = TestDir::with(&format!(
        "nodes: 4\nd: 75ms\ncycle: 1s\nnetwork: {{delay: 5ms}}\nprotocol: {{command: {command}}}\nspec: {spec}\n{keys}"
    ));
    let output = dir.run(&format!("run t.yaml --backend {backend} --out out --format json"));
    assert!(!output.stderr.contains("warning"), "{}", output.stderr);
    (dir, output.json())
}

fn heard(dir: &TestDir, node: u8) -> Vec<Value> {
    dir.events(&format!("out/logs/{node}.jsonl"), "heard")
}

fn assert_only_edges_carry(backend: &str, graph: &str, expected: [&[u64]; 4]) {
    // The fault asks for links without loss, and must not open a missing one.
    let (dir, report) = run_crossing_nodes(
        backend,
        &format!(
            "duration: 2s\nmodel: {{graph: {graph}}}\nadversaries: {{3: {{command: [python3, {}]}}}}\n\
             faults: {{at: 500ms, for: 1s, network: {{loss: 0%, delay: 20ms}}}}",
            repo("orchestrator/tests/support/crossing_node.py")
        ),
    );
    for (node, expected) in (0..).zip(expected) {
        let senders: BTreeSet<_> =
            heard(&dir, node).iter().filter_map(|line| line["sender"].as_u64()).collect();
        assert_eq!(Vec::from_iter(senders), expected, "node {node} of the {graph} on {backend}");
    }
    assert_eq!(report["faults"][0]["effect"], "proven", "{report}");
    assert_eq!(report["faults"][0]["counters"]["dropped"], 0);
    assert_eq!(report["network"]["unplanned_loss"], 0);
    assert_eq!(dir.json("out/faults.json")["network"]["dropped"], 0);
    assert!(items(&report["broken_assumptions"]).iter().all(|broken| broken["kind"] == "stall"));
}

const LINE: [&[u64]; 4] = [&[1], &[0, 2], &[1, 3], &[2]];

#[test]
fn no_program_crosses_a_missing_edge() {
    let _machine = lock_machine();
    assert_only_edges_carry("process", "line", LINE);
    assert_only_edges_carry(
        "process",
        "complete",
        [&[1, 2, 3], &[0, 2, 3], &[0, 1, 3], &[0, 1, 2]],
    );
}

#[test]
#[ignore = "starts containers"]
fn no_container_crosses_a_missing_edge() {
    let _machine = lock_machine();
    if have_docker() {
        assert_only_edges_carry("docker", "line", LINE);
    }
}

#[test]
#[ignore = "takes 5 s on each backend"]
fn a_held_link_releases_all_in_order_when_its_fault_ends() {
    let _machine = lock_machine();
    for backend in backends() {
        let (dir, report) = run_crossing_nodes(backend, &format!("duration: 5s\n{HOLD}"));
        assert_eq!(report["faults"][0]["effect"], "proven", "{report}");
        let fault = &dir.json("out/faults.json")["faults"][0];
        let began = number(&fault["beginning"]["to_ns"]);
        let ended = number(&fault["ending"]["from_ns"]);
        let mut lines = heard(&dir, 1);
        lines.retain(|line| line["sender"] == 0);
        let sent: Vec<f64> = lines.iter().map(|line| number(&line["due_ns"])).collect();
        assert!(sent.windows(2).all(|pair| (pair[1] - pair[0] - 200e6).abs() < 1e3), "{sent:?}");
        lines.retain(|line| (began..ended).contains(&number(&line["due_ns"])));
        assert!(lines.len() >= 6, "{lines:?}");
        assert!(lines.iter().all(|line| number(&line["t_ns"]) >= ended), "{lines:?}");
    }
}

#[test]
#[ignore = "takes 20 s on each backend"]
fn holds_and_tails_explain_what_built_in_nodes_report() {
    let _machine = lock_machine();
    let tail = "{links: {from: 2, to: 1, tail: {share: 100%, delay: 900ms}}}";
    let dir = TestDir::with(&format!(
        "nodes: 4\nd: 150ms\ncycle: 2s\nprotocol: srikanth-toueg\nfaults:\n\
         - {{at: 5s, for: 4s, network: {{links: {{from: 0, to: 1, hold: true}}}}}}\n\
         - {{at: 5s, for: 4s, network: {tail}}}\nduration: 20s"
    ));
    for backend in backends() {
        let output =
            dir.run(&format!("run t.yaml --backend {backend} --out {backend} --format json"));
        let report = output.exits(0).says("shaper: relay").json();
        let slow = dir.events(&format!("{backend}/logs/1.jsonl"), "slow");
        assert!(
            [0, 2].iter().all(|&from| slow.iter().any(|line| line["from"] == from)),
            "{slow:?}"
        );
        assert!(items(&report["faults"]).iter().all(|fault| fault["effect"] == "proven"));
        assert!(!report.to_string().contains("delays of up to"), "{report}");
    }
}

#[test]
#[ignore = "takes 8 s"]
fn a_node_that_has_just_restarted_gets_what_was_held_for_it() {
    let _machine = lock_machine();
    let dir = TestDir::with(
        "nodes: 4\nd: 150ms\ncycle: 2s\nprotocol: srikanth-toueg\nduration: 8s\nfaults:\n\
         - {at: 1s, for: 4s, network: {links: {to: 1, hold: true}}}\n\
         - {at: 1s, for: 3900ms, stop: 1}",
    );
    dir.run("run t.yaml --backend process --out out");
    let slow = dir.events("out/logs/1.jsonl", "slow");
    let is_old = |line: &Value| number(&line["t_ns"]) - number(&line["sent_ns"]) > 2e9;
    assert!(slow.iter().any(is_old), "{slow:?}");
}

#[test]
#[ignore = "starts a container"]
fn netem_refuses_a_hold() {
    let _machine = lock_machine();
    if have_docker() {
        TestDir::with(&format!("nodes: 4\n{HOLD}"))
            .run("run t.yaml --backend docker --shaper netem")
            .exits(2)
            .says("netem cannot give links a `hold`")
            .says("use --shaper relay");
    }
}
