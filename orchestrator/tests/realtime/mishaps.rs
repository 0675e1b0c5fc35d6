//! What goes wrong unplanned, on the process backend.

use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::rig::{Live, alone, have, signal, wait_for_pulses, wait_until};
use crate::support::{BINARY, Desk, Outcome, items, number};

const SHORT: &str = "nodes: 4\nd: 20ms\nduration: 5 cycles\nspec: {converge_within: 2 cycles}\n";

fn start(desk: &Desk) -> Live {
    Live::start(desk.command("run t.yaml --backend process --out out"))
}

fn is_running(pid: u32) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/status"))
        .is_ok_and(|status| !status.contains("zombie"))
}

#[test]
fn a_stall_of_the_host_extends_the_run_and_fails_nothing() {
    let (_alone, desk) = (alone(), Desk::with(SHORT));
    let live = start(&desk);
    wait_for_pulses(&desk, "out/logs/0.jsonl", 3);
    // The relay is frozen across the next wave, which comes too late by any bound.
    signal(live.pid(), Signal::SIGSTOP);
    std::thread::sleep(Duration::from_millis(1500));
    signal(live.pid(), Signal::SIGCONT);
    live.finish().exits(0).says("a stall restarted the clock");
    let report = desk.json("out/report.json");
    assert!(
        number(&report["extensions"]) >= 1.0
            && number(&report["network"]["longest_stall_ms"]) > 1000.0
    );
    assert!(
        items(&report["broken_assumptions"])
            .iter()
            .any(|it| it["kind"] == "delay" && it["planned"] == false)
    );
    assert_eq!(report["network"]["unplanned_loss"], 0, "what the relay held was only late");

    // The control: with the evidence struck out, the same pulses fail. There are `lost` lines if
    // the relay froze while it held a datagram that a later one had overtaken.
    for node in 0..4 {
        let log = format!("out/logs/{node}.jsonl");
        let struck = desk
            .read(&log)
            .replace(r#""slow""#, r#""x""#)
            .replace(r#""lost""#, r#""x""#)
            .replace(r#""stall""#, r#""x""#);
        desk.write(&log, struck);
    }
    desk.run("check out").exits(1).says("without a pulse");
}

#[test]
fn a_node_that_hangs_fails_the_run() {
    let (_alone, desk) = (alone(), Desk::with(&SHORT.replace("5 cycles", "2 cycles")));
    let live = start(&desk);
    let pid = live.node_pid(2);
    signal(pid, Signal::SIGSTOP);
    live.finish().exits(1).says("node 2 hangs");
    wait_until("the hung node is gone", || !is_running(pid));
}

#[test]
fn signals_end_the_run_keep_the_logs_and_leave_no_process() {
    let _alone = alone();
    for sent in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL] {
        let desk = Desk::with("{nodes: 4, duration: 10min, faults: [{at: 0, pause: 1}]}");
        let live = start(&desk);
        let nodes = [0, 1, 2, 3].map(|node| live.node_pid(node));
        wait_for_pulses(&desk, "out/logs/0.jsonl", 1);
        signal(live.pid(), sent);
        let outcome = live.finish();
        if sent != Signal::SIGKILL {
            outcome.exits(3).says("interrupted by a signal");
            assert_eq!(desk.json("out/report.json")["verdict"], "inconclusive");
        }
        wait_until("the nodes are gone", || !nodes.into_iter().any(is_running));
        desk.run("check out").exits(3);
    }
}

#[test]
fn a_full_disk_ends_the_run_with_its_cause() {
    let (_alone, desk) = (alone(), Desk::with("{nodes: 4, duration: 10min}"));
    if !have("unshare -rm true") {
        return;
    }
    let script = r#"mkdir small && mount -t tmpfs -o size=24k none small && "$0" run t.yaml --backend process --out small/out; code=$?; cp -r small/out kept; exit $code"#;
    let output = Command::new("unshare")
        .args(["-rm", "sh", "-c", script, BINARY])
        .current_dir(desk.path(""))
        .output()
        .unwrap();
    Outcome::from(output).exits(3).says("INCONCLUSIVE").says("No space left on device");
    assert!(!desk.events("kept/logs/0.jsonl", "pulse").is_empty());
}

#[test]
fn a_link_that_carries_nothing_is_refused_before_the_run() {
    let (_alone, desk) = (alone(), Desk::with(SHORT));
    if !have("unshare -rn nft add table inet probe") {
        return;
    }
    // Nodes get their ports in order of id.
    let script = r#"ip link set lo up && nft 'table inet wall { chain input { type filter hook input priority 0; udp dport 20002 drop; }; }' && "$0" run t.yaml --backend process"#;
    let mut command = Command::new("unshare");
    command.args(["-rn", "sh", "-c", script, BINARY]).current_dir(desk.path(""));
    Outcome::from(command.output().unwrap())
        .exits(2)
        .says("3 of 12 links carry no datagram, such as that from node 0 to node 2")
        .says("cure: let the host's firewall pass UDP");
}

#[test]
fn nodes_that_get_round_the_shaper_do_not_pass() {
    let _alone = alone();
    if !have("python3 -V") {
        return;
    }
    let desk = Desk::with(&format!(
        "{SHORT}protocol: {{command: [python3, '{}', '{BINARY}']}}",
        crate::support::repo("orchestrator/tests/support/bypass.py")
    ));
    desk.run("run t.yaml --backend process")
        .exits(3)
        .says("the planned network did not take effect");
}
