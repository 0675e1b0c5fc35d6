//! `agreement: ideal`: the paper's black box, and the adversary's hold on it.

use serde_json::Value;

use crate::hunt::hunt;
use crate::simulator::ADVERSARIES;
use crate::support::{Desk, items, number};

pub const REPAIRED: &str = "protocol: {agreement: ideal, countdown: capped, spacing: recorded}";
const D: f64 = 20.0;

/// Node 3's Support is credible in every wave.
const PUSHY: &str =
    "adversaries: {3: {name: script, rules: [{on: propose, wait: 1d, send: [propose, support]}]}}";

fn run(keys: &str) -> (Desk, Value) {
    let desk = Desk::with(&format!("nodes: 4\nseed: 1\n{REPAIRED}\n{keys}"));
    let report = desk.run("run t.yaml --out out --format json").json();
    (desk, report)
}

/// In d: each node's last decision on `general`, and its recording time, from the first invocation.
fn last_agreement(decisions: &str, general: u8) -> Vec<[f64; 2]> {
    let (desk, report) = run(&format!(
        "network: {{delay: 0.5d}}\n{PUSHY}\nduration: 8.9 cycles\ndecisions: [{{decide: 1d, record: 0d}}, {decisions}]"
    ));
    assert_eq!(report["verdict"], "pass", "{decisions}");
    let last = |node| {
        let mut all = desk.events(&format!("out/logs/{node}.jsonl"), "decide").into_iter();
        let it = all.rfind(|it| it["general"] == general)?;
        let in_d = |key| (number(&it[key]) - number(&it["opened_ns"])) / (D * 1e6);
        Some(["t_ns", "recorded_ns"].map(|key| (in_d(key) * 1000.0).round() / 1000.0))
    };
    (0..3).filter_map(last).collect()
}

#[test]
fn the_adversary_gets_what_it_asks_for_or_the_nearest_that_the_properties_allow() {
    let asks = "{general: 3, decide: 9d, record: -1.5d}, {general: 3, nodes: 1, decide: 7d}";
    assert_eq!(last_agreement(asks, 3), [[9.0, -1.5], [7.0, -1.5], [9.0, -1.5]]);
    let asks = "{general: 3, decide: 1 cycles, record: -9d}, {general: 3, nodes: 1, decide: 7d}";
    assert_eq!(last_agreement(asks, 3), [[10.0, -2.0], [7.0, -2.0], [10.0, -2.0]]);
    assert_eq!(last_agreement("{general: 3, decide: 1 cycles, record: -2d}", 3), [[35.0, 0.0]; 3]);
    assert_eq!(last_agreement("{general: 3, abort: true}", 3), [[0.0; 2]; 0]);
    // A correct general invokes at once, and the others 0.5d later.
    let asks = "{general: 0, decide: 9d, record: -9d}, {general: 0, nodes: 1, record: 9d}";
    assert_eq!(last_agreement(asks, 0), [[2.5, -1.0], [2.5, 0.5], [2.5, -1.0]]);
    assert_eq!(last_agreement("{general: 0, abort: true}", 0), [[1.0, 0.0]; 3]);
}

#[test]
fn an_entry_whose_agreement_never_comes_makes_no_pass() {
    let (_, report) = run("adversaries: {3: silent}\ndecisions: [{general: 3, decide: 9d}]");
    assert_eq!(report["verdict"], "inconclusive");
    assert!(report["reason"].as_str().unwrap().contains("entry 1 of `decisions`"), "{report}");
}

#[test]
fn drawn_choices_reach_each_of_the_papers_bounds_and_pass_none() {
    let staggered = "adversaries: {3: {name: script, rules: [{on: propose, to: 0, send: [propose, support]}, {on: propose, wait: 3d, send: support}]}}";
    let keys = format!("network: {{delay: 0.5d, jitter: 0.5d}}\n{staggered}\nduration: 600 cycles");
    let (_, report) = run(&keys);
    assert_eq!((&report["verdict"], &report["backend"]), (&"pass".into(), &"sim".into()));
    for (kind, bound) in [
        ("decision-skew", 3.0),
        ("recording-skew", 5.0),
        ("recording-early", 2.0),
        ("recording-late", 0.0),
        ("decision-age", 35.0),
        ("validity", 3.0),
        ("validity-early", 1.0),
    ] {
        let property =
            items(&report["agreement"]["properties"]).iter().find(|it| it["kind"] == kind).unwrap();
        assert_eq!(number(&property["bound_ms"]), bound * D, "{kind}");
        assert!(number(&property["worst_ms"]) > (bound - 0.02) * D, "{property}");
    }
    let (_, tighter) = run(&format!("{keys}\nspec: {{agreement: {{validity_early: 0.999d}}}}"));
    assert_eq!(tighter["violations"][0]["kind"], "validity-early");
}

#[test]
fn the_black_box_and_the_repairs_bear_every_adversary() {
    let desk = Desk::new();
    for (n, faulty) in [(4, "3"), (7, "5-6")] {
        for (index, adversary) in ADVERSARIES.iter().enumerate() {
            let drift = [0, 1000][index % 2];
            let topology = format!(
                "nodes: {n}\n{REPAIRED}\ndrift: {drift}ppm\nstart_within: 1 cycles\ncorrupt: random\nnetwork: {{delay: 0.5d, jitter: 0.5d}}\nadversaries: {{{faulty}: {adversary}}}"
            );
            desk.write(&format!("all/{n}-{adversary}.yaml"), topology);
        }
    }
    desk.run("run all --seeds 0..10").exits(0);
}

#[test]
fn our_agreement_misses_both_ends_of_the_papers_validity() {
    for (keys, kind) in [
        ("spec: {agreement: {validity_early: 1d}}", "validity-early"),
        ("spec: {agreement: {validity: 3d}}\nnetwork: {delay: 1d}", "validity"),
    ] {
        let desk = Desk::with(&format!("nodes: 4\nseed: 1\nbackend: sim\n{keys}"));
        assert_eq!(
            desk.run("run t.yaml --format json").exits(1).json()["violations"][0]["kind"],
            kind
        );
    }
}

#[test]
fn the_hunt_steers_the_black_box_and_run_replays_it() {
    let desk = Desk::with("{nodes: 4, protocol: {agreement: ideal, spacing: recorded}}");
    let found = &hunt(&desk, "--seed 1 --runs 50000").exits(1).json()["counterexample"];
    assert_eq!(
        (&found["violation"]["kind"], &found["needs_simulator"]),
        (&"late".into(), &true.into())
    );
    let replay = desk.run("run found/counterexample.yaml --format json").exits(1).json();
    assert_eq!(replay["violations"][0], found["violation"]);
    assert!(items(&replay["violations"]).iter().all(|it| it["property"] != "agreement"));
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
        Desk::with(&format!("nodes: 4\n{keys}")).run(command).exits(2).says(words).says("cure:");
    }
}
