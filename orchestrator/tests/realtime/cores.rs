//! Cores in real time: as processes, in Docker, and in an image of the user's.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::{
    BackgroundRun, backends, docker, have, have_docker, import_image, lock_machine, signal,
    wait_until,
};
use crate::support::{
    CommandOutput, FROM_A_CLEAN_START, TestDir, is_running, items, number, python, quirky, repo,
};

/// The three starter cores, and the topology that `init` writes for the last.
fn starters() -> (TestDir, String) {
    let dir = TestDir::new();
    for language in ["javascript", "c", "python"] {
        dir.run(&format!("init {language}.yaml --core {language}")).exits(0);
    }
    let topology = dir.read("python.yaml").replace("8 cycles", "5 cycles");
    (dir, topology)
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn three_languages_pass_together_under_attack_with_all_evidence() {
    let _lock = lock_machine();
    if !have("python3 -V && node -v && cc --version") {
        return;
    }
    let (dir, topology) = starters();
    let keys = "overrides:\n  1: {core: [node, node.js]}\n  2: {core: ./node, build: [cc, -o, node, node.c]}\n\
        start_within: 500ms\ncorrupt: {set: {highest.3: 50}}\n\
        faults: [{at: 0.1s, corrupt: {set: {due_ns: old + 1d}}}, {at: 0.2s, clock: {nodes: 0, jump: 1ms}}]";
    dir.write("t.yaml", format!("{topology}{keys}"));
    for backend in backends() {
        let run = dir.run(&format!("run t.yaml --backend {backend} --out {backend} --format json"));
        let report = run.exits(0).json();
        assert_eq!([&report["faults"][0]["effect"], &report["faults"][1]["effect"]], ["proven"; 2]);
        assert!(number(&report["network"]["datagrams_received"]) > 30.0, "{report:#}");
        let line = |id, event| dir.events(&format!("{backend}/logs/{id}.jsonl"), event).remove(0);
        let starts = [0, 1, 2].map(|id| number(&line(id, "start")["t_ns"]) / 1e6);
        let spread =
            starts.into_iter().fold(0.0, f64::max) - starts.into_iter().fold(f64::MAX, f64::min);
        assert!((499.0..=500.1).contains(&spread), "{starts:?}");
        assert!((0..3).all(|id| line(id, "state")["state"]["highest"] == json!([0, 0, 0, 50])));
        assert!(line(3, "deviated").is_object());
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_core_runs_in_an_image_that_holds_nothing_else() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let (dir, topology) = starters();
    dir.write("image/.keep", "");
    let mut compile = std::process::Command::new("cc");
    compile.args(["-static", "-o", "image/core", "node.c"]).current_dir(dir.path(""));
    CommandOutput::from(compile.output().unwrap()).exits(0);
    let image = format!("pulsebed-test-core:{}", std::process::id());
    import_image(&dir.path("image"), &image, "-c 'USER 1234'");
    let topology = topology.replace("[python3, node.py]", &format!("/core, image: '{image}'"));
    dir.write("t.yaml", topology.replace("3: liar", "3: random"));
    let output = dir.run("run t.yaml");
    docker(&format!("rmi {image}"));
    output.exits(0);
    dir.run("run t.yaml --backend sim").exits(2).says("cannot run a core in an `image`");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_core_that_fails_in_real_time_is_reported_as_in_the_simulator() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    if !have("python3 -V") {
        return;
    }
    let topology = |habit| {
        let core = python("unruly_core.py", habit);
        format!(
            "nodes: 4\nd: 50ms\ncycle: 700ms\nduration: 4.5 cycles\nspec: {{converge_within: 2 cycles}}\nprotocol: {{core: {core}}}\n"
        )
    };
    let habits = [
        ("crashes", "KeyError: 'round'"),
        ("hangs", "gives no answer in 5s"),
        ("prints", "prints `hello`"),
        ("prints-json", "more than one line"),
    ];
    habits.iter().for_each(|(habit, _)| dir.write(&format!("{habit}.yaml"), topology(habit)));
    dir.write("sound.yaml", topology(""));
    dir.run("run . --backend process --jobs 5 --out out")
        .exits(1)
        .says("1 of 5 runs went as expected");
    for (habit, words) in habits {
        dir.run(&format!("check out/{habit}"))
            .exits(1)
            .says("node 2 was asked")
            .says(words)
            .says("about to");
    }
    let pids = || std::fs::read_to_string(dir.path("child.pid")).unwrap_or_default();
    wait_until("the hung core and its child have ended", || {
        !pids().split_whitespace().any(is_running)
    });

    std::fs::remove_file(dir.path("child.pid")).unwrap();
    let running = BackgroundRun::start(dir.command("run hangs.yaml --backend process"));
    wait_until("the core hangs", || pids().ends_with('\n'));
    signal(running.pid(), Signal::SIGKILL);
    wait_until("both have ended with the orchestrator", || {
        !pids().split_whitespace().any(is_running)
    });

    dir.write("broken.yaml", "{nodes: 4, protocol: {core: [sh, -c, 'echo no module >&2']}}");
    dir.run("run broken.yaml --backend process").exits(2).says(r#"{"op":"init""#).says("no module");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_cores_timer_runs_on_across_a_restart() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    let faults = "[{at: 2.5 cycles, clock: {nodes: 1, jump: 300ms}}, {at: 3.5 cycles, for: 1 cycles, stop: [1, 2]}]";
    let spec = format!("{FROM_A_CLEAN_START}, rejoin_within: 2 cycles");
    let dir =
        TestDir::with(&quirky("stamped", &spec, &format!("duration: 9 cycles\nfaults: {faults}")));
    dir.run("run t.yaml --backend process --trace --out out").exits(0);
    let ahead_ms =
        |line: &serde_json::Value| (number(&line["now_ns"]) - number(&line["t_ns"])) / 1e6;
    let snapshots = dir.events("out/logs/1.jsonl", "snapshot");
    let gained = ahead_ms(&snapshots[snapshots.len() - 1]) - ahead_ms(&snapshots[0]);
    assert!((gained - 300.0).abs() < 1.0, "the timer gained {gained} ms");
}

#[test]
fn an_attack_core_breaks_the_signed_example_only_with_its_bug() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    let read = |file| {
        std::fs::read_to_string(repo(&format!("examples/signed-srikanth-toueg/{file}"))).unwrap()
    };
    let dir = TestDir::new();
    for file in ["signed.py", "repeat_vote.py", "sound.yaml", "bug.yaml"] {
        dir.write(file, read(file).replace("8 cycles", "5 cycles").replace("round: 4", "round: 3"));
    }
    dir.run("run . --backend process --jobs 2 --out out")
        .exits(0)
        .says("2 of 2 runs went as expected");
    let broken = dir.json("out/signed-srikanth-toueg-bug/report.json");
    assert!(items(&broken["violations"]).iter().any(|violation| violation["kind"] == "early"));
}
