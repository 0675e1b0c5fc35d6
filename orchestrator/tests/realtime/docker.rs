//! What a run makes in Docker, and what it leaves.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{
    BackgroundRun, docker, have_docker, import_image, leftovers, lock_machine, proxy_engine,
    signal, wait_for_pulses, wait_until,
};
use crate::support::{CommandOutput, TestDir, items};

const LONG: &str = "{nodes: 4, duration: 10min, adversaries: {3: equivocate}}";

/// A long run, and the label of all that it made.
fn start(dir: &TestDir, out: &str) -> (BackgroundRun, String) {
    let running = BackgroundRun::start(
        dir.command(&format!("run t.yaml --backend docker --shaper relay --out {out}")),
    );
    let label = format!("pulsebed.run={}", running.run_id(""));
    (running, label)
}

fn container(label: &str, node: u8) -> String {
    docker(&format!("ps -q --filter label={label} --filter label=pulsebed.node={node}"))
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn containers_hold_nothing_they_do_not_need_and_signals_leave_nothing() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    for sent in [Signal::SIGINT, Signal::SIGTERM] {
        let dir = TestDir::with(LONG);
        let (running, label) = start(&dir, "out");
        let inspect = |what: String| {
            serde_json::from_str::<Value>(&docker(&format!("inspect {what}"))).unwrap()
        };
        let containers = inspect(docker(&format!("ps -q --filter label={label}")));
        assert_eq!(items(&containers).len(), 4);
        for container in items(&containers) {
            let host = &container["HostConfig"];
            assert_eq!(
                json!([
                    host["CapDrop"],
                    host["CapAdd"],
                    host["Privileged"],
                    host["ReadonlyRootfs"]
                ]),
                json!([["ALL"], null, false, true])
            );
            assert_eq!(container["Config"]["User"], "65534:65534");
            let is_adversary = container["Config"]["Labels"]["pulsebed.node"] == "3";
            assert_eq!(container["Config"]["Env"].to_string().contains("token"), !is_adversary);
        }
        assert_eq!(
            inspect(docker(&format!("network ls -q --filter label={label}")))[0]["Internal"],
            true
        );

        wait_for_pulses(&dir, "out/logs/0.jsonl", 1);
        // A further signal must not cut the clean-up short.
        (0..2).for_each(|_| signal(running.pid(), sent));
        running.finish().exits(3).says("interrupted by a signal");
        assert_eq!((leftovers("", &label), dir.events("out/logs/0.jsonl", "stop").len()), (0, 1));
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_large_run_shares_one_namespace_through_a_restart_and_leaves_nothing() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    // A wave of the default protocol takes 16 nodes up to 300 ms on two slow CPUs, and
    // a `d` with room for that would make the run last minutes. `threshold` sends only Proposes.
    let dir = TestDir::with(
        "{nodes: 16, f: 1, protocol: threshold, d: 100ms, duration: 4.8 cycles, seed: 1,
          spec: {converge_within: 2.2 cycles}, adversaries: {15: {name: crash, at: 3 cycles}},
          faults: [{at: 200ms, for: 500ms, kill: 1}]}",
    );
    let (running, label) = start(&dir, "out");
    let format = "{{.HostConfig.NetworkMode}} {{.HostConfig.CapAdd}}";
    let modes =
        [0, 15].map(|node| docker(&format!("inspect -f '{format}' {}", container(&label, node))));
    assert!(modes[0].starts_with("container:") && modes[0].ends_with(" []"), "{modes:?}");
    assert_eq!(modes[0], modes[1]);

    running.finish().exits(0);
    let report: Value = serde_json::from_str(&dir.read("out/report.json")).unwrap();
    assert_eq!(report["hosts"], Value::Null, "a local helper has the orchestrator's clock");
    assert_eq!((leftovers("", &label), dir.events("out/logs/1.jsonl", "start").len()), (0, 2));
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn neither_an_error_nor_ctrl_c_during_set_up_leaves_anything() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let before = leftovers("", "pulsebed.run");
    let dir = TestDir::with(
        "{nodes: 4, overrides: {2: {command: [sh, -c, 'echo no such flag >&2; exit 64']}}}",
    );
    dir.run("run t.yaml --backend docker --shaper relay")
        .exits(2)
        .says("node 2 exited with status 64 before")
        .says("no such flag");
    assert_eq!(leftovers("", "pulsebed.run"), before);

    dir.write("t.yaml", "nodes: 16");
    let child = dir.command("run t.yaml --backend docker --shaper relay").spawn().unwrap();
    wait_until("it makes containers", || leftovers("", "pulsebed.run") > before + 1);
    signal(child.id(), Signal::SIGINT);
    CommandOutput::from(child.wait_with_output().unwrap()).exits(3);
    assert_eq!(leftovers("", "pulsebed.run"), before);
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_container_removed_by_hand_is_not_the_nodes_fault_but_a_death_is() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    for (command, code, words) in
        [("rm -f", 3, "removed by somebody else"), ("kill", 1, "node 1 exited with status 137")]
    {
        let dir = TestDir::with(LONG);
        let (running, label) = start(&dir, "out");
        docker(&format!("{command} {}", container(&label, 1)));
        running.finish().exits(code).says(words);
        assert_eq!((leftovers("", &label), dir.events("out/logs/1.jsonl", "start").len()), (0, 1));
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn clean_removes_a_killed_run_and_spares_the_living_and_strangers() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let dir = TestDir::with(LONG);
    dir.write("empty/file", "");
    let stranger = format!("pulsebed-lookalike-{}", std::process::id());
    import_image(&dir.path("empty"), &stranger, "");
    docker(&format!("create --name {stranger} --network none {stranger} /file"));
    let (doomed, doomed_label) = start(&dir, "a");
    let (living, living_label) = start(&dir, "b");
    signal(doomed.pid(), Signal::SIGKILL);
    doomed.finish();
    assert_eq!(leftovers("", &doomed_label), 5);

    let cleaned = dir.run("clean");
    let counts = (leftovers("", &doomed_label), leftovers("", &living_label));
    docker(&format!("rm {stranger}"));
    docker(&format!("rmi {stranger}"));
    cleaned.exits(0).says("spared 1 live runs");
    assert_eq!(counts, (0, 5));
    wait_for_pulses(&dir, "b/logs/0.jsonl", 2);
    drop(living);
}

/// A socket that passes everything on to the engine except while it is frozen.
fn freezable_engine(path: &std::path::Path) -> Arc<AtomicBool> {
    let frozen = Arc::new(AtomicBool::new(false));
    let shared = Arc::clone(&frozen);
    proxy_engine(path, move |_| {
        while shared.load(SeqCst) {
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    frozen
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn an_engine_that_stops_answering_ends_the_run_and_keeps_the_logs() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let dir = TestDir::with(LONG);
    let frozen = freezable_engine(&dir.path("engine.sock"));
    let mut command = dir.command("run t.yaml --backend docker --shaper relay --out out");
    command.env("DOCKER_HOST", format!("unix://{}", dir.path("engine.sock").display()));
    let running = BackgroundRun::start(command);
    let label = format!("pulsebed.run={}", running.run_id(""));
    wait_for_pulses(&dir, "out/logs/0.jsonl", 1);
    frozen.store(true, SeqCst);
    let output = running.finish();
    dir.run("clean").exits(0);
    output.exits(3).says("stopped answering").says("run `orchestrator clean`");
    assert_eq!(leftovers("", &label), 0);
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn an_engine_that_is_slow_at_the_end_makes_no_node_hang() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let dir = TestDir::with(
        "{nodes: 4, d: 30ms, duration: 4.5 cycles, spec: {converge_within: 2 cycles}}",
    );
    let frozen = freezable_engine(&dir.path("engine.sock"));
    let mut command = dir.command("run t.yaml --backend docker --shaper relay --out out");
    command.env("DOCKER_HOST", format!("unix://{}", dir.path("engine.sock").display()));
    let running = BackgroundRun::start(command);
    wait_until("a node has stopped", || !dir.events("out/logs/0.jsonl", "stop").is_empty());
    // The engine has yet to report the end of the containers, and now takes over 5 s to.
    frozen.store(true, SeqCst);
    std::thread::sleep(Duration::from_secs(7));
    frozen.store(false, SeqCst);
    running.finish().exits(0);
}
