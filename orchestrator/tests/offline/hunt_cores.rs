//! The hunt on protocols whose messages it has to learn.

use serde_json::Value;

use crate::core_attacks::flawed;
use crate::hunt::hunt;
use crate::support::{TestDir, have, items, repo};

/// A test folder with copies of files from one folder of the repository. The first becomes `t.yaml`.
fn copy_of(folder: &str, files: &[&str]) -> TestDir {
    let read = |file| std::fs::read_to_string(repo(&format!("{folder}/{file}"))).unwrap();
    let dir = TestDir::with(&read(files[0]));
    files[1..].iter().for_each(|&file| dir.write(file, read(file)));
    dir
}

/// The violation that the hunt finds, which `run` must find again inside the model.
#[track_caller]
fn hunted_violation(dir: &TestDir) -> Value {
    let mut findings = hunt(dir, "--seed 1 --runs 600").exits(1).json();
    let violation = findings["counterexample"]["violation"].take();
    let replay = dir.run("run found/counterexample.yaml --format json").exits(1).json();
    assert!(items(&replay["violations"]).contains(&violation), "{violation} in {replay:#}");
    assert!(items(&replay["broken_assumptions"]).is_empty());
    violation
}

#[test]
fn it_finds_bugs_that_need_silence_lies_or_early_messages_and_spares_the_sound_cores() {
    if !have("python3 -V") {
        return;
    }
    for (algorithm, bug, means) in [
        ("relay", "counts-on-everyone", "3: {name: silent}"),
        ("relay", "labels-by-highest", r#"set: {"round":"#),
        ("midpoint", "no-trim-below", "name: script"),
    ] {
        let dir = flawed(algorithm, bug, "");
        hunted_violation(&dir);
        let yaml = dir.read("found/counterexample.yaml");
        assert!(yaml.contains(means), "{yaml}");
        dir.write("found/sound.yaml", yaml.replace(bug, "none"));
        dir.run("run found/sound.yaml").exits(0);
    }
    hunt(&flawed("relay", "none", ""), "--seed 1 --runs 60").exits(0);
}

#[test]
fn it_finds_the_median_flaw_among_nodes_with_roles_and_the_folder_may_move() {
    if !have("python3 -V") {
        return;
    }
    let dir = copy_of("benchmarks/cores", &["compression.yaml", "compression.py", "serving.py"]);
    let sound = dir.read("compression.py");
    let median = "return offsets[2] if len(offsets) == 5 else (offsets[1]";
    dir.write("compression.py", sound.replace("return (offsets[1]", median));
    assert_eq!(hunted_violation(&dir)["kind"], "skew");

    let moved = TestDir::new();
    for file in ["compression.py", "serving.py", "found/counterexample.yaml"] {
        moved.write(&format!("checkout/{file}"), dir.read(file));
    }
    drop(dir);
    moved.run("run checkout/found/counterexample.yaml").exits(1);
    moved.write("checkout/compression.py", sound);
    moved.run("run checkout/found/counterexample.yaml").exits(0);
}

#[test]
fn a_core_that_a_lie_crashes_is_a_counterexample() {
    if !have("python3 -V") {
        return;
    }
    let dir = copy_of("benchmarks/cores", &["echo.yaml", "echo.py", "serving.py"]);
    let careless = r#"if range(self.n)[message["node"]] >= 0 and sender not in"#;
    dir.write("echo.py", dir.read("echo.py").replace("if sender not in", careless));
    assert_eq!(hunted_violation(&dir)["property"], "liveness");
    assert!(dir.read("found/counterexample.yaml").contains("IndexError"));
}

#[test]
fn a_storm_of_messages_is_cut_short_and_is_never_taken_for_a_pass() {
    if !have("python3 -V") {
        return;
    }
    // From the third round on, each message is passed on.
    let stormy = |to: &str, answer: &str| {
        let dir = copy_of("benchmarks/cores", &["echo.yaml", "echo.py", "serving.py"]);
        let stray = r#"if message["round"] != state["round"]:"#;
        let spread = format!(
            "if message['round'] == 3:\n            \
             return {{'send': [{{'to': {to}, 'message': message}}] * 8, {answer}}}\n        {stray}"
        );
        dir.write("echo.py", dir.read("echo.py").replace(stray, &spread));
        dir
    };
    let peers = "[it for it in range(4) if it != self.id]";
    assert_eq!(hunted_violation(&stormy(peers, "'pulse': True"))["property"], "closure");
    assert_eq!(hunted_violation(&stormy("[self.id]", ""))["kind"], "hang");
    let quiet = stormy(peers, "");
    hunt(&quiet, "--seed 1 --runs 4").exits(3).says("storm.yaml");
    assert!(quiet.read("found/storm.yaml").contains("echo.py"));
}

#[test]
fn the_windowed_midpoint_fails_to_rejoin_after_the_least_jump_forwards_and_none_backwards() {
    if !have("python3 -V") {
        return;
    }
    let files = ["topology.yaml", "windowed.py", "counterexample.yaml"];
    let dir = copy_of("examples/windowed-midpoint", &files);
    assert_eq!(hunted_violation(&dir)["property"], "rejoin");
    assert!(dir.read("found/counterexample.yaml").contains("jump: 480ms"));

    let stored = dir.read("counterexample.yaml");
    let verdict = |jump| {
        dir.write("jump.yaml", stored.replace("jump: 480ms", &format!("jump: {jump}")));
        dir.run("run jump.yaml --format json").json()["verdict"].take()
    };
    let jumps = ["600ms", "480ms", "479ms", "-480ms", "-600ms"];
    assert_eq!(jumps.map(verdict), ["fail", "fail", "pass", "pass", "pass"]);
}
