//! Two real engines in a Swarm. scripts/test-swarm starts them, and runs these in order of name.

use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::{
    BackgroundRun, flawed_node, leftovers, lock_machine, signal, wait_for_pulses,
};
use crate::support::{CommandOutput, TestDir, items, number};

const COMMON_KEYS: &str = "nodes: 4\nd: 40ms\nspec: {converge_within: 2.5 cycles}\n";

fn swarm_variable(name: &str) -> String {
    std::env::var(format!("PULSEBED_SWARM_{name}")).expect("scripts/test-swarm sets this")
}

/// Nodes 0 and 1 on the manager, and 2 and 3 on the worker, which is reached by `worker`.
fn two_hosts(worker: serde_json::Value, keys: &str) -> TestDir {
    let mut hosts = json!([{"engine": swarm_variable("MANAGER"), "nodes": [0, 1]}, worker]);
    hosts[1]["nodes"] = json!([2, 3]);
    TestDir::with(&format!("{COMMON_KEYS}hosts: {hosts}\n{keys}"))
}

fn assert_no_leftovers() {
    for engine in ["MANAGER", "WORKER"].map(swarm_variable) {
        assert_eq!(leftovers(&format!("-H {engine}"), "pulsebed.run"), 0, "{engine}");
    }
}

#[test]
#[ignore = "needs two engines: run scripts/test-swarm"]
fn across_hosts_1_a_run_passes_over_tls_despite_the_shifted_clock() {
    let _lock = lock_machine();
    let worker =
        json!({"engine": swarm_variable("WORKER_TLS"), "tls": swarm_variable("CERTIFICATES")});
    let dir =
        two_hosts(worker, "duration: 4.7 cycles\nadversaries: {0: equivocate}\ncorrupt: random");
    let report = dir.run("run t.yaml --trace --out out --format json").exits(0).json();
    let zero_ns = number(&report["time_zero_ns"]);
    let shift_ms = swarm_variable("SHIFT_SECONDS").parse::<f64>().unwrap() * 1e3;
    for (host, true_offset) in items(&report["hosts"]).iter().zip([0.0, shift_ms]) {
        println!("{host}");
        assert!(
            (number(&host["offset_ms"]) - true_offset).abs() <= number(&host["error_ms"]),
            "{host}"
        );
        assert!(number(&host["drift_ppm"]).abs() <= number(&host["drift_error_ppm"]), "{host}");
    }
    assert_eq!(
        (items(&report["hosts"]).len(), dir.run("check out --format json").exits(0).json()),
        (2, report)
    );
    assert_no_leftovers();
    let trace = dir.lines("out/trace.jsonl");
    let sent_ms = |message: &serde_json::Value| (number(&message["sent_ns"]) - zero_ns) / 1e6;
    assert!(
        trace.iter().any(|message| message["from"] == 3 && message["message"]["type"] == "propose")
    );
    assert!(trace.iter().all(|message| (-1000.0..20_000.0).contains(&sent_ms(message))));

    // The control: the same logs, read on their own clocks.
    std::fs::remove_file(dir.path("out/faults.json")).unwrap();
    dir.run("check out").exits(3);
}

#[test]
#[ignore = "needs two engines: run scripts/test-swarm"]
fn across_hosts_2_a_control_fails_over_ssh() {
    let _lock = lock_machine();
    let dir = two_hosts(
        json!({"engine": swarm_variable("WORKER_SSH")}),
        "duration: 3 cycles\nadversaries: {1-2: silent}",
    );
    dir.run("run t.yaml --shaper relay").exits(1).says("Violation of convergence");
    assert_no_leftovers();
}

#[test]
#[ignore = "needs two engines: run scripts/test-swarm"]
fn across_hosts_3_a_partition_between_them_heals_and_faults_reach_the_worker() {
    let _lock = lock_machine();
    let faults = "faults:
  - {at: 1.2 cycles, for: 1.6 cycles, partition: [[0, 1], [2, 3]]}
  - {at: 1.3 cycles, corrupt: {nodes: 2}}
  - {at: 1.5 cycles, for: 0.3 cycles, kill: 3}";
    let dir = two_hosts(
        json!({"engine": swarm_variable("WORKER")}),
        &format!("duration: 7.6 cycles\n{faults}"),
    );
    let report = dir.run("run t.yaml --shaper relay --format json").exits(0).json();
    assert!(
        items(&report["faults"]).iter().all(|fault| fault["effect"] == "proven")
            && items(&report["periods"]).len() >= 2
    );
    assert_no_leftovers();
}

/// These tests run in the manager's network namespace, so the rule touches nothing else.
#[test]
#[ignore = "needs two engines: run scripts/test-swarm"]
fn across_hosts_0_a_firewall_on_the_host_moves_the_relay_into_a_container() {
    let _lock = lock_machine();
    let nft =
        |rules| CommandOutput::from(Command::new("nft").arg(rules).output().unwrap()).exits(0);
    let dir = TestDir::with(&flawed_node(""));
    let mut command = dir.command("run t.yaml --backend docker --shaper relay");
    nft(
        r#"table inet wall { chain input { type filter hook input priority 0; iifname "br-*" drop; }; }"#,
    );
    let output = CommandOutput::from(
        command.env("DOCKER_HOST", swarm_variable("MANAGER")).output().unwrap(),
    );
    nft("delete table inet wall");
    output.exits(0).says("with the relay in a container");
    assert_no_leftovers();
}

#[test]
#[ignore = "needs two engines: run scripts/test-swarm"]
fn across_hosts_4_losing_an_engine_keeps_the_other_logs_and_names_the_cause() {
    let _lock = lock_machine();
    let dir = two_hosts(json!({"engine": swarm_variable("WORKER")}), "duration: 10min");
    let running = BackgroundRun::start(dir.command("run t.yaml --shaper relay --out out"));
    wait_for_pulses(&dir, "out/logs/0.jsonl", 1);
    let worker = swarm_variable("WORKER_PID").parse().unwrap();
    signal(worker, Signal::SIGSTOP);
    let output = running.finish();
    signal(worker, Signal::SIGCONT);
    output
        .exits(3)
        .says(&format!("the Docker engine at {} stopped answering", swarm_variable("WORKER")));
    assert_eq!(dir.events("out/logs/0.jsonl", "stop").len(), 1);
    dir.run("clean t.yaml").exits(0);
    assert_no_leftovers();
}
