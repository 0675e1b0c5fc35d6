//! What a run makes in Docker, and what it leaves.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::rig::{
    Live, alone, docker, engine_behind, have_docker, import_image, leftovers, signal,
    wait_for_pulses, wait_until,
};
use crate::support::{Desk, Outcome, items};

const LONG: &str = "{nodes: 4, duration: 10min, adversaries: {3: equivocate}}";

/// A long run, and the label of all that it made.
fn start(desk: &Desk, out: &str) -> (Live, String) {
    let live = Live::start(
        desk.command(&format!("run t.yaml --backend docker --shaper relay --out {out}")),
    );
    let label = format!("pulsebed.run={}", live.run_id(""));
    (live, label)
}

fn container(label: &str, node: u8) -> String {
    docker(&format!("ps -q --filter label={label} --filter label=pulsebed.node={node}"))
}

#[test]
fn containers_hold_nothing_they_do_not_need_and_signals_leave_nothing() {
    let _alone = alone();
    if !have_docker() {
        return;
    }
    for sent in [Signal::SIGINT, Signal::SIGTERM] {
        let desk = Desk::with(LONG);
        let (live, label) = start(&desk, "out");
        let inspect = |what: String| {
            serde_json::from_str::<Value>(&docker(&format!("inspect {what}"))).unwrap()
        };
        let containers = inspect(docker(&format!("ps -q --filter label={label}")));
        assert_eq!(items(&containers).len(), 4);
        for it in items(&containers) {
            let host = &it["HostConfig"];
            assert_eq!(
                json!([
                    host["CapDrop"],
                    host["CapAdd"],
                    host["Privileged"],
                    host["ReadonlyRootfs"]
                ]),
                json!([["ALL"], null, false, true])
            );
            assert_eq!(it["Config"]["User"], "65534:65534");
            let is_adversary = it["Config"]["Labels"]["pulsebed.node"] == "3";
            assert_eq!(it["Config"]["Env"].to_string().contains("token"), !is_adversary);
        }
        assert_eq!(
            inspect(docker(&format!("network ls -q --filter label={label}")))[0]["Internal"],
            true
        );

        wait_for_pulses(&desk, "out/logs/0.jsonl", 1);
        // Impatience must not cut the clean-up short.
        (0..2).for_each(|_| signal(live.pid(), sent));
        live.finish().exits(3).says("interrupted by a signal");
        assert_eq!((leftovers("", &label), desk.events("out/logs/0.jsonl", "stop").len()), (0, 1));
    }
}

#[test]
fn a_large_run_shares_one_namespace_through_a_restart_and_leaves_nothing() {
    let _alone = alone();
    if !have_docker() {
        return;
    }
    // A wave of the default protocol takes 16 unoptimized nodes up to 300 ms on two slow cores, and
    // a `d` with room for that would make the run last minutes. `threshold` sends only Proposes.
    let desk = Desk::with(
        "{nodes: 16, f: 1, protocol: threshold, d: 100ms, duration: 4.8 cycles, seed: 1,
          spec: {converge_within: 2.2 cycles}, adversaries: {15: {name: crash, at: 3 cycles}},
          faults: [{at: 200ms, for: 500ms, kill: 1}]}",
    );
    let (live, label) = start(&desk, "out");
    let format = "{{.HostConfig.NetworkMode}} {{.HostConfig.CapAdd}}";
    let modes =
        [0, 15].map(|node| docker(&format!("inspect -f '{format}' {}", container(&label, node))));
    assert!(modes[0].starts_with("container:") && modes[0].ends_with(" []"), "{modes:?}");
    assert_eq!(modes[0], modes[1]);

    live.finish().exits(0);
    let report: Value = serde_json::from_str(&desk.read("out/report.json")).unwrap();
    assert_eq!(report["hosts"], Value::Null, "a local helper has the orchestrator's clock");
    assert_eq!((leftovers("", &label), desk.events("out/logs/1.jsonl", "start").len()), (0, 2));
}

#[test]
fn neither_an_error_nor_ctrl_c_during_set_up_leaves_anything() {
    let _alone = alone();
    if !have_docker() {
        return;
    }
    let before = leftovers("", "pulsebed.run");
    let desk = Desk::with(
        "{nodes: 4, overrides: {2: {command: [sh, -c, 'echo no such flag >&2; exit 64']}}}",
    );
    desk.run("run t.yaml --backend docker --shaper relay")
        .exits(2)
        .says("node 2 exited with status 64 before")
        .says("no such flag");
    assert_eq!(leftovers("", "pulsebed.run"), before);

    desk.write("t.yaml", "nodes: 16");
    let child = desk.command("run t.yaml --backend docker --shaper relay").spawn().unwrap();
    wait_until("it makes containers", || leftovers("", "pulsebed.run") > before + 1);
    signal(child.id(), Signal::SIGINT);
    Outcome::from(child.wait_with_output().unwrap()).exits(3);
    assert_eq!(leftovers("", "pulsebed.run"), before);
}

#[test]
fn a_container_removed_by_hand_is_not_the_nodes_fault_but_a_death_is() {
    let _alone = alone();
    if !have_docker() {
        return;
    }
    for (command, code, words) in
        [("rm -f", 3, "removed by somebody else"), ("kill", 1, "node 1 exited with status 137")]
    {
        let desk = Desk::with(LONG);
        let (live, label) = start(&desk, "out");
        docker(&format!("{command} {}", container(&label, 1)));
        live.finish().exits(code).says(words);
        assert_eq!((leftovers("", &label), desk.events("out/logs/1.jsonl", "start").len()), (0, 1));
    }
}

#[test]
fn clean_removes_a_killed_run_and_spares_the_living_and_strangers() {
    let _alone = alone();
    if !have_docker() {
        return;
    }
    let desk = Desk::with(LONG);
    desk.write("empty/file", "");
    let stranger = format!("pulsebed-lookalike-{}", std::process::id());
    import_image(&desk.path("empty"), &stranger, "");
    docker(&format!("create --name {stranger} --network none {stranger} /file"));
    let ((doomed, doomed_label), (living, living_label)) = (start(&desk, "a"), start(&desk, "b"));
    signal(doomed.pid(), Signal::SIGKILL);
    doomed.finish();
    assert_eq!(leftovers("", &doomed_label), 5);

    let cleaned = desk.run("clean");
    let counts = (leftovers("", &doomed_label), leftovers("", &living_label));
    docker(&format!("rm {stranger}"));
    docker(&format!("rmi {stranger}"));
    cleaned.exits(0).says("spared 1 live runs");
    assert_eq!(counts, (0, 5));
    wait_for_pulses(&desk, "b/logs/0.jsonl", 2);
    drop(living);
}

/// A socket that passes everything on to the engine except while it is frozen.
fn freezable_engine(path: &std::path::Path) -> Arc<AtomicBool> {
    let frozen = Arc::new(AtomicBool::new(false));
    let shared = Arc::clone(&frozen);
    engine_behind(path, move |_| {
        while shared.load(SeqCst) {
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    frozen
}

#[test]
fn an_engine_that_stops_answering_ends_the_run_and_keeps_the_logs() {
    let _alone = alone();
    if !have_docker() {
        return;
    }
    let desk = Desk::with(LONG);
    let frozen = freezable_engine(&desk.path("engine.sock"));
    let mut command = desk.command("run t.yaml --backend docker --shaper relay --out out");
    command.env("DOCKER_HOST", format!("unix://{}", desk.path("engine.sock").display()));
    let live = Live::start(command);
    let label = format!("pulsebed.run={}", live.run_id(""));
    wait_for_pulses(&desk, "out/logs/0.jsonl", 1);
    frozen.store(true, SeqCst);
    let outcome = live.finish();
    desk.run("clean").exits(0);
    outcome.exits(3).says("stopped answering").says("run `orchestrator clean`");
    assert_eq!(leftovers("", &label), 0);
}

#[test]
fn an_engine_that_is_slow_at_the_end_makes_no_node_hang() {
    let _alone = alone();
    if !have_docker() {
        return;
    }
    let desk =
        Desk::with("{nodes: 4, d: 30ms, duration: 4.5 cycles, spec: {converge_within: 2 cycles}}");
    let frozen = freezable_engine(&desk.path("engine.sock"));
    let mut command = desk.command("run t.yaml --backend docker --shaper relay --out out");
    command.env("DOCKER_HOST", format!("unix://{}", desk.path("engine.sock").display()));
    let live = Live::start(command);
    wait_until("a node has stopped", || !desk.events("out/logs/0.jsonl", "stop").is_empty());
    // The engine has yet to report the end of the containers, and now takes over 5 s to.
    frozen.store(true, SeqCst);
    std::thread::sleep(Duration::from_secs(7));
    frozen.store(false, SeqCst);
    live.finish().exits(0);
}
