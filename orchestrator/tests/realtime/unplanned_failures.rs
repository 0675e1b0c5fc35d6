//! Failures that no topology planned, on the process backend: stalls, signals, full disks and firewalls.

use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::harness::{BackgroundRun, have, lock_machine, signal, wait_for_pulses, wait_until};
use crate::support::{BINARY, CommandOutput, TestDir, items, number};

const SHORT: &str = "nodes: 4\nd: 20ms\nduration: 5 cycles\nspec: {converge_within: 2 cycles}\n";

fn start(dir: &TestDir) -> BackgroundRun {
    BackgroundRun::start(dir.command("run t.yaml --backend process --out out"))
}

fn is_running(pid: u32) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/status"))
        .is_ok_and(|status| !status.contains("zombie"))
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_stall_of_the_host_extends_the_run_and_fails_nothing() {
    let _lock = lock_machine();
    let dir = TestDir::with(SHORT);
    let running = start(&dir);
    wait_for_pulses(&dir, "out/logs/0.jsonl", 3);
    // The relay is frozen across the next wave, which comes too late by any bound.
    signal(running.pid(), Signal::SIGSTOP);
    std::thread::sleep(Duration::from_millis(1500));
    signal(running.pid(), Signal::SIGCONT);
    running.finish().exits(0).says("a stall restarted the clock");
    let report = dir.json("out/report.json");
    assert!(
        number(&report["extensions"]) >= 1.0
            && number(&report["network"]["longest_stall_ms"]) > 1000.0
    );
    assert!(
        items(&report["broken_assumptions"])
            .iter()
            .any(|assumption| assumption["kind"] == "delay" && assumption["planned"] == false)
    );
    assert_eq!(report["network"]["unplanned_loss"], 0, "what the relay held was only late");

    // The control: with the evidence struck out, the same pulses fail. There are `lost` lines if
    // the relay froze while it held a datagram that a later one had overtaken.
    for node in 0..4 {
        let log = format!("out/logs/{node}.jsonl");
        let struck = dir
            .read(&log)
            .replace(r#""slow""#, r#""x""#)
            .replace(r#""lost""#, r#""x""#)
            .replace(r#""stall""#, r#""x""#);
        dir.write(&log, struck);
    }
    dir.run("check out").exits(1).says("without a pulse");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_node_that_hangs_fails_the_run() {
    let _lock = lock_machine();
    let dir = TestDir::with(&SHORT.replace("5 cycles", "2 cycles"));
    let running = start(&dir);
    let pid = running.node_pid(2);
    signal(pid, Signal::SIGSTOP);
    running.finish().exits(1).says("node 2 hangs");
    wait_until("the hung node is gone", || !is_running(pid));
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn signals_end_the_run_keep_the_logs_and_leave_no_process() {
    let _lock = lock_machine();
    for sent in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL] {
        let dir = TestDir::with("{nodes: 4, duration: 10min, faults: [{at: 0, pause: 1}]}");
        let running = start(&dir);
        let nodes = [0, 1, 2, 3].map(|node| running.node_pid(node));
        wait_for_pulses(&dir, "out/logs/0.jsonl", 1);
        signal(running.pid(), sent);
        let output = running.finish();
        if sent != Signal::SIGKILL {
            output.exits(3).says("interrupted by a signal");
            assert_eq!(dir.json("out/report.json")["verdict"], "inconclusive");
        }
        wait_until("the nodes are gone", || !nodes.into_iter().any(is_running));
        dir.run("check out").exits(3);
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_full_disk_ends_the_run_with_its_cause() {
    let _lock = lock_machine();
    let dir = TestDir::with("{nodes: 4, duration: 10min}");
    if !have("unshare -rm true") {
        return;
    }
    let script = r#"mkdir small && mount -t tmpfs -o size=24k none small && "$0" run t.yaml --backend process --out small/out; code=$?; cp -r small/out kept; exit $code"#;
    let output = Command::new("unshare")
        .args(["-rm", "sh", "-c", script, BINARY])
        .current_dir(dir.path(""))
        .output()
        .unwrap();
    CommandOutput::from(output).exits(3).says("INCONCLUSIVE").says("No space left on device");
    assert!(!dir.events("kept/logs/0.jsonl", "pulse").is_empty());
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_link_that_carries_nothing_is_refused_before_the_run() {
    let _lock = lock_machine();
    let dir = TestDir::with(SHORT);
    if !have("unshare -rn nft add table inet probe") {
        return;
    }
    // Nodes get their ports in order of id.
    let script = r#"ip link set lo up && nft 'table inet wall { chain input { type filter hook input priority 0; udp dport 20002 drop; }; }' && "$0" run t.yaml --backend process"#;
    let mut command = Command::new("unshare");
    command.args(["-rn", "sh", "-c", script, BINARY]).current_dir(dir.path(""));
    CommandOutput::from(command.output().unwrap())
        .exits(2)
        .says("3 of 12 links carry no datagram, such as that from node 0 to node 2")
        .says("cure: let the host's firewall pass UDP");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn nodes_that_get_round_the_shaper_do_not_pass() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    let dir = TestDir::with(&format!(
        "{SHORT}protocol: {{command: [python3, '{}', '{BINARY}']}}",
        crate::support::repo("orchestrator/tests/support/bypass.py")
    ));
    dir.run("run t.yaml --backend process")
        .exits(3)
        .says("the planned network did not take effect");
}
