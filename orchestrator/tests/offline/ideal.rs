//! `agreement: ideal` on the command line. The tests of the black box itself are with its protocol.

use crate::hunt::hunt;
use crate::support::{TestDir, items};

pub(crate) const REPAIRED: &str =
    "protocol: {agreement: ideal, countdown: capped, spacing: recorded}";

#[test]
fn a_run_takes_the_simulator_and_gives_an_unused_entry_as_its_reason() {
    let keys = "adversaries: {3: silent}\ndecisions: [{general: 3, decide: 9d}]";
    let dir = TestDir::with(&format!("nodes: 4\nseed: 1\n{REPAIRED}\n{keys}"));
    let report = dir.run("run t.yaml --format json").json();
    assert_eq!(report["backend"], "sim");
    assert!(report["reason"].as_str().unwrap().contains("entry 1 of `decisions`"), "{report}");
}

#[test]
fn the_hunt_steers_the_black_box_and_run_replays_it() {
    let dir = TestDir::with("{nodes: 4, protocol: {agreement: ideal, spacing: recorded}}");
    let found = &hunt(&dir, "--seed 1 --runs 50000").exits(1).json()["counterexample"];
    assert_eq!(
        (&found["violation"]["kind"], &found["needs_simulator"]),
        (&"late".into(), &true.into())
    );
    let replay = dir.run("run found/counterexample.yaml --format json").exits(1).json();
    assert_eq!(replay["violations"][0], found["violation"]);
    assert!(
        items(&replay["violations"]).iter().all(|violation| violation["property"] != "agreement")
    );
}

#[test]
fn what_cannot_go_with_the_black_box_is_refused() {
    const IDEAL: &str = "protocol: {agreement: ideal}";
    for (keys, command, words) in [
        (IDEAL.to_owned(), "run t.yaml --backend process", "only the simulator plays"),
        ("decisions: [{decide: 1d}]".to_owned(), "run t.yaml", "t.yaml:2"),
        ("overrides: {0: {agreement: ideal}}".to_owned(), "run t.yaml", "only some correct nodes"),
        (
            "protocol: {agreement: ideal, mutant: no-relay}".to_owned(),
            "run t.yaml",
            "a bug in the agreement",
        ),
        ("protocol: {name: fastsync, agreement: ideal}".to_owned(), "run t.yaml", "has no options"),
        (
            "protocol: {core: [./mine], agreement: ideal}".to_owned(),
            "run t.yaml",
            "both a built-in protocol and a program",
        ),
        (format!("{IDEAL}\ndecisions: [{{general: 1}}]"), "run t.yaml", "asks for nothing"),
        (format!("{IDEAL}\ndecisions: [{{nodes: 1, abort: true}}]"), "run t.yaml", "or none"),
        (format!("{IDEAL}\nnetwork: {{loss: 1%}}"), "run t.yaml", "t.yaml:3"),
        (
            format!("{IDEAL}\nfaults: [{{at: 7 cycles, corrupt: random}}]"),
            "run t.yaml",
            "while the model holds",
        ),
        (format!("{IDEAL}\nhunt: {{faults: [clock]}}"), "hunt t.yaml", "while the model holds"),
        (
            format!(
                "{IDEAL}\nadversaries: {{3: {{name: script, rules: [{{on: propose, send: vouch}}]}}}}"
            ),
            "run t.yaml",
            "`vouch`",
        ),
    ] {
        TestDir::with(&format!("nodes: 4\n{keys}")).run(command).exits(2).says(words).says("cure:");
    }
}
