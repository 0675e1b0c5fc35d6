//! Programs of the user's with ordinary bugs, and sound ones that the testbed must not blame.

use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{
    BackgroundRun, backends, flawed_node, have, lock_machine, signal, wait_for_pulses,
};
use crate::support::{BINARY, CommandOutput, TestDir, items, number, repo};

/// The doubts that a bug in the log itself must raise. Any other bug must fail.
const BUGS_OF_THE_LOG: [(&str, &str); 4] = [
    ("logs-wall-clock", "wrong-clock"),
    ("logs-milliseconds", "wrong-clock"),
    ("logs-early", "late-log"),
    ("buffers-output", "late-log"),
];

fn names_node_2(report: &Value) -> bool {
    let reason = report["reason"].as_str().unwrap();
    reason.contains("node 2 ") || reason.contains("[2] did not")
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn no_node_with_a_bug_passes_and_each_report_names_it() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    if !have("python3 -V") {
        return;
    }
    let program = repo("orchestrator/tests/support/flawed_node.py");
    let bugs =
        CommandOutput::from(Command::new("python3").args([&program, "--list"]).output().unwrap())
            .stdout;
    assert!(bugs.lines().count() >= 15);
    bugs.lines().for_each(|bug| dir.write(&format!("all/{bug}.yaml"), flawed_node(bug)));
    dir.write("all/sound.yaml", flawed_node(""));
    dir.run("run all --backend process --jobs 7 --out out").exits(1);
    assert_eq!(dir.json("out/sound/report.json")["verdict"], "pass");
    for bug in bugs.lines() {
        let report = dir.json(&format!("out/{bug}/report.json"));
        let right = match BUGS_OF_THE_LOG.iter().find(|(name, _)| *name == bug) {
            Some((_, cause)) => report["inconclusive"][0]["cause"] == *cause,
            None => report["verdict"] == "fail",
        };
        assert!(right && names_node_2(&report), "{}", dir.read(&format!("out/{bug}/report.txt")));
        assert_eq!(dir.run(&format!("check out/{bug} --format json")).json(), report);
    }
    assert!(dir.read("out/blocks-and-blames-the-host/report.txt").contains("not kept from a CPU"));
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_launch_script_passes_and_words_are_checked_on_every_backend() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    let program = repo("orchestrator/tests/support/flawed_node.py");
    let script = "import subprocess, sys; subprocess.run([sys.executable, sys.argv[1]])";
    let launcher = json!({"command": ["python3", "-c", script, program]});
    for backend in backends() {
        let dir = TestDir::new();
        dir.write("all/launched.yaml", format!("{}overrides: {{0: {launcher}}}", flawed_node("")));
        for bug in ["gives-up", "logs-early"] {
            dir.write(&format!("all/{bug}.yaml"), flawed_node(bug));
        }
        dir.run(&format!("run all --backend {backend} --jobs 3 --out out")).exits(1);
        dir.run("check out/launched").exits(0);
        dir.run("check out/gives-up").exits(1).says("liveness").says("node 2 logged `stop`");
        dir.run("check out/logs-early").exits(3).says("the pulses of node 2 arrived up to");
        assert_eq!(dir.json("out/launched/faults.json")["watch"]["counted"], json!([0, 1, 2, 3]));
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_built_in_adversary_counts_only_against_nodes_that_use_its_wire_format() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    if !have("python3 -V") {
        return;
    }
    let short = flawed_node("").replace("7 cycles", "4.5 cycles");
    for adversary in ["silent", "rusher", "flood"] {
        dir.write(
            &format!("all/{adversary}.yaml"),
            format!("{short}adversaries: {{3: {adversary}}}"),
        );
    }
    // The built-in node as a program of the user's, with only the lines that the contract asks for.
    std::os::unix::fs::symlink(BINARY, dir.path("all/pulse-node")).unwrap();
    let terse = json!([
        "sh",
        "-c",
        r#"./pulse-node | sed -unE 's/^(.*"(start|pulse|stop)".*),"seq".*/\1}/p'"#
    ]);
    let ours = format!(
        "nodes: 4\nd: 30ms\nspec: {{converge_within: 2 cycles}}\nprotocol: {{command: {terse}}}"
    );
    dir.write(
        "all/speaks.yaml",
        format!("{ours}\nduration: 4.5 cycles\nadversaries: {{3: equivocate}}"),
    );
    let fault = "{at: 1 cycles, for: 1.4 cycles, byzantine: {3: random}}";
    dir.write(
        "all/speaks-briefly.yaml",
        format!("{ours}\nduration: 5.8 cycles\nfaults: [{fault}]"),
    );

    dir.run("run all --backend process --jobs 5 --out out")
        .exits(3)
        .says("3 of 5 runs went as expected");
    for adversary in ["rusher", "flood"] {
        dir.run(&format!("check out/{adversary}")).exits(3).says("give the adversary a `command`");
    }
    assert!(dir.read("out/junit.xml").contains("they report no delays"));
}

/// The control is `blocks-once`, which is as late of its own accord, and fails.
#[test]
#[ignore = "long: run scripts/test-long"]
fn a_sound_node_that_the_host_holds_up_passes_and_the_others_stay_judged() {
    let _lock = lock_machine();
    if !have("python3 -V && taskset -V && chrt -V") {
        return;
    }
    let freeze = |pid: u32| {
        signal(pid, Signal::SIGSTOP);
        std::thread::sleep(Duration::from_millis(1500));
        signal(pid, Signal::SIGCONT);
    };
    let starve = |pid: u32| {
        let cpu = nix::sched::sched_getcpu().unwrap();
        let script = format!(
            "taskset -pc {cpu} {pid} && chrt -i -p 0 {pid} && for i in 1 2 3; do timeout 2.5 taskset -c {cpu} sh -c 'while :; do :; done' & done; wait"
        );
        CommandOutput::from(Command::new("sh").args(["-c", &script]).output().unwrap()).exits(0);
    };
    for hold_up in [&freeze as &dyn Fn(u32), &starve] {
        let dir = TestDir::with(&flawed_node(""));
        let running = BackgroundRun::start(dir.command("run t.yaml --backend process --out out"));
        wait_for_pulses(&dir, "out/logs/2.jsonl", 3);
        hold_up(running.node_pid(2));
        running.finish().exits(0);
        let report = dir.json("out/report.json");
        let is_of_node_2 =
            |finding: &Value| finding["nodes"] == json!([2]) && finding["kind"] == "stall";
        assert!(items(&report["broken_assumptions"]).iter().any(is_of_node_2), "{report:#}");
        assert!(number(&report["network"]["longest_stall_ms"]) > 150.0);
    }
}
