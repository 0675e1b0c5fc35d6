//! The search. Budgets are counts of runs on one thread, so nothing here depends on speed.

use crate::support::{CommandOutput, TestDir, items, number};

pub(crate) fn hunt(dir: &TestDir, flags: &str) -> CommandOutput {
    let mut command =
        dir.command(&format!("hunt t.yaml --time 10min --out found --format json {flags}"));
    command.env("RAYON_NUM_THREADS", "1").output().unwrap().into()
}

#[test]
fn it_finds_the_separation_flaw_and_run_replays_it_exactly() {
    let dir = TestDir::with("{nodes: 4, protocol: {separation: printed}}");
    let found = &hunt(&dir, "--seed 17 --runs 100000").exits(1).json()["counterexample"];
    assert!(number(&found["rules"]) <= 8.0);
    assert!(found["account"].as_str().unwrap().contains("PULSE"));
    let replay = dir.run("run found/counterexample.yaml --format json").exits(1).json();
    assert_eq!(
        (&replay["backend"], &replay["violations"][0]),
        (&"sim".into(), &found["violation"])
    );
    assert_eq!(replay["broken_assumptions"], serde_json::json!([]), "it stays inside the model");

    dir.write(
        "repaired.yaml",
        dir.read("found/counterexample.yaml")
            .replace("separation: printed", "separation: recorded"),
    );
    dir.run("run repaired.yaml").exits(0);
}

#[test]
fn with_no_failure_it_saves_the_closest_approach_to_each_bound() {
    let dir = TestDir::with(
        "{nodes: 4, drift: 1000ppm, adversaries: {0-1: silent}, network: {loss: 50%}}",
    );
    let findings = hunt(&dir, "--seed 1 --runs 1500").exits(0).json();
    assert_eq!((&findings["runs"], items(&findings["closest"]).len()), (&1500.into(), 12));
    for closest in items(&findings["closest"]) {
        let report: CommandOutput =
            dir.run(&format!("run found/{} --format json", closest["file"].as_str().unwrap()));
        let report = report.json();
        assert!(report["verdict"] != "fail" && items(&report["broken_assumptions"]).is_empty());
        if let Some(property) = items(&report["agreement"]["properties"])
            .iter()
            .find(|property| property["kind"] == closest["bound"])
        {
            assert_eq!(property["worst_ms"], closest["worst_ms"]);
        }
    }
}

#[test]
fn ctrl_c_keeps_the_best_so_far() {
    use std::io::BufRead;
    let dir = TestDir::with("nodes: 4");
    let mut child = dir.command("hunt t.yaml --time 10min --out found").spawn().unwrap();
    let mut lines = std::io::BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(lines.next().unwrap().unwrap().starts_with("hunting with seed"));
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(child.id() as i32), nix::sys::signal::SIGINT)
        .unwrap();
    CommandOutput::from(child.wait_with_output().unwrap()).exits(3).says("no violation in");
    assert!(dir.read("found/closest-skew.yaml").contains("backend: sim"));
}

#[test]
fn a_script_that_feeds_on_itself_is_stopped() {
    let dir = TestDir::with(
        "{nodes: 4, adversaries: {3: {name: script, rules: [{on: go, by: all, send: go, to: all}]}}}",
    );
    dir.run("run t.yaml --backend sim").exits(2).says("set each other off without end");
}
