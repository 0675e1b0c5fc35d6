//! Cores in real time: as processes, in Docker, and in an image of the user's.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::rig::{
    Live, alone, backends, docker, have, have_docker, import_image, signal, wait_until,
};
use crate::support::{Desk, Outcome, is_running, number, python};

/// The three starter cores, and the topology that `init` writes for the last.
fn starters() -> (Desk, String) {
    let desk = Desk::new();
    for language in ["javascript", "c", "python"] {
        desk.run(&format!("init {language}.yaml --core {language}")).exits(0);
    }
    let topology = desk.read("python.yaml").replace("8 cycles", "5 cycles");
    (desk, topology)
}

#[test]
fn three_languages_pass_together_under_attack_with_all_evidence() {
    let _alone = alone();
    if !have("python3 -V && node -v && cc --version") {
        return;
    }
    let (desk, topology) = starters();
    let keys = "overrides:\n  1: {core: [node, node.js]}\n  2: {core: ./node, build: [cc, -o, node, node.c]}\n\
        start_within: 500ms\ncorrupt: {set: {highest.3: 50}}\n\
        faults: [{at: 0.1s, corrupt: {set: {due_ns: old + 1d}}}, {at: 0.2s, clock: {nodes: 0, jump: 1ms}}]";
    desk.write("t.yaml", format!("{topology}{keys}"));
    for backend in backends() {
        let run =
            desk.run(&format!("run t.yaml --backend {backend} --out {backend} --format json"));
        let report = run.exits(0).json();
        assert_eq!([&report["faults"][0]["effect"], &report["faults"][1]["effect"]], ["proven"; 2]);
        assert!(number(&report["network"]["datagrams_received"]) > 30.0, "{report:#}");
        let line = |id, event| desk.events(&format!("{backend}/logs/{id}.jsonl"), event).remove(0);
        let starts = [0, 1, 2].map(|id| number(&line(id, "start")["t_ns"]) / 1e6);
        let spread =
            starts.into_iter().fold(0.0, f64::max) - starts.into_iter().fold(f64::MAX, f64::min);
        assert!((499.0..=500.1).contains(&spread), "{starts:?}");
        assert!((0..3).all(|id| line(id, "state")["state"]["highest"] == json!([0, 0, 0, 50])));
        assert!(line(3, "deviated").is_object());
    }
}

#[test]
fn a_core_runs_in_an_image_that_holds_nothing_else() {
    let _alone = alone();
    if !have_docker() {
        return;
    }
    let (desk, topology) = starters();
    desk.write("image/.keep", "");
    let mut compile = std::process::Command::new("cc");
    compile.args(["-static", "-o", "image/core", "node.c"]).current_dir(desk.path(""));
    Outcome::from(compile.output().unwrap()).exits(0);
    let image = format!("pulsebed-test-core:{}", std::process::id());
    import_image(&desk.path("image"), &image, "-c 'USER 1234'");
    let topology = topology.replace("[python3, node.py]", &format!("/core, image: '{image}'"));
    desk.write("t.yaml", topology.replace("3: liar", "3: random"));
    let outcome = desk.run("run t.yaml");
    docker(&format!("rmi {image}"));
    outcome.exits(0);
    desk.run("run t.yaml --backend sim").exits(2).says("cannot run a core in an `image`");
}

#[test]
fn a_core_that_fails_in_real_time_is_reported_as_in_the_simulator() {
    let (_alone, desk) = (alone(), Desk::new());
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
    habits.iter().for_each(|(habit, _)| desk.write(&format!("{habit}.yaml"), topology(habit)));
    desk.write("sound.yaml", topology(""));
    desk.run("run . --backend process --jobs 5 --out out")
        .exits(1)
        .says("1 of 5 runs went as expected");
    for (habit, words) in habits {
        desk.run(&format!("check out/{habit}"))
            .exits(1)
            .says("node 2 was asked")
            .says(words)
            .says("about to");
    }
    let pids = || std::fs::read_to_string(desk.path("child.pid")).unwrap_or_default();
    wait_until("the hung core and its child have ended", || {
        !pids().split_whitespace().any(is_running)
    });

    std::fs::remove_file(desk.path("child.pid")).unwrap();
    let live = Live::start(desk.command("run hangs.yaml --backend process"));
    wait_until("the core hangs", || pids().ends_with('\n'));
    signal(live.pid(), Signal::SIGKILL);
    wait_until("both have ended with the orchestrator", || {
        !pids().split_whitespace().any(is_running)
    });

    desk.write("broken.yaml", "{nodes: 4, protocol: {core: [sh, -c, 'echo no module >&2']}}");
    desk.run("run broken.yaml --backend process")
        .exits(2)
        .says(r#"{"op":"init""#)
        .says("no module");
}
