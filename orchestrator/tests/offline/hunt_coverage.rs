//! A hunt exits with 0 only if it has judged enough, and says what it left out.

use pulse_node::Dice;
use serde_json::Value;

use crate::hunt::hunt;
use crate::support::{FROM_A_CLEAN_START, TestDir, items, quirky};

/// The `widen` of the entry for `what`, or `None` if there is no such entry.
fn entry(list: &Value, what: &str) -> Option<Value> {
    items(list).iter().find(|item| item["what"] == what).map(|item| item["widen"].clone())
}

#[test]
fn it_lists_what_it_tried_and_what_it_did_not_with_the_key_for_each() {
    let dir = TestDir::with(&quirky("", FROM_A_CLEAN_START, "drift: 100ppm"));
    dir.run("hunt t.yaml --seed 1 --runs 70 --out found")
        .exits(0)
        .says("Not tried")
        .says("`hunt.faults`");
    let findings = dir.json("found/hunt.json");
    for what in ["Byzantine nodes", "drift", "round", "timing"] {
        assert!(
            entry(&findings["tried"], what).is_some()
                && entry(&findings["not_tried"], what).is_none(),
            "{what}"
        );
    }
    for (what, key) in [
        ("kill", "`hunt.faults`"),
        ("late starts", "`start_within`"),
        ("corrupted memory at the start", "self_stabilizing"),
        ("races", "`--time`"),
        ("note", "null"),
    ] {
        assert!(entry(&findings["not_tried"], what).unwrap().to_string().contains(key), "{what}");
    }
}

#[test]
fn fifty_judged_runs_are_enough_and_fewer_are_not() {
    let dir = || TestDir::with("{nodes: 4, protocol: srikanth-toueg}");
    let findings = hunt(&dir(), "--seed 1 --runs 50").exits(0).json();
    assert!(findings["judged_runs"].as_u64() >= Some(50));
    hunt(&dir(), "--seed 1 --runs 48").exits(3).says("a hunt needs 50; raise `--time` or `--runs`");
}

#[test]
fn runs_that_had_no_verdict_or_could_not_have_failed_do_not_count() {
    let sound = quirky("", FROM_A_CLEAN_START, "");
    for (topology, cause) in [
        (sound.replace("[round]", "[rund]"), "`rund`"),
        (
            sound.replace("skew: 2d", "skew: 600ms").replace("agree_on: [round],", ""),
            "nothing could have broken `skew`",
        ),
        (quirky("stateless", "converge_within: 2 cycles", ""), "answer `get_state`"),
    ] {
        let findings = hunt(&TestDir::with(&topology), "--seed 1 --runs 70").exits(3).json();
        assert!(findings["inconclusive"].to_string().contains(cause), "{findings:#}");
    }
    TestDir::with(&quirky("stateless", "converge_within: 2 cycles", ""))
        .run("run t.yaml --backend sim")
        .exits(0);
}

#[test]
fn no_hunt_exits_with_0_where_a_plain_run_has_no_verdict_for_a_cause_that_its_runs_share() {
    let mut seen = [0, 0];
    for seed in 0..24 {
        let dice = &mut Dice::new(seed);
        let protocol = dice.pick(&["srikanth-toueg", "lynch-welch", "ab-pulse-synch"]);
        let spec = dice.pick(&["", "agree_on: [nothing]", "skew: 0.6 cycles", "cycle_max: 1h"]);
        let keys = dice.pick(&["", "drift: 100ppm", "start_within: 1d"]);
        let dir =
            TestDir::with(&format!("nodes: 4\nprotocol: {protocol}\nspec: {{{spec}}}\n{keys}"));
        let plain =
            dir.run(&format!("run t.yaml --backend sim --seed {seed} --format json")).json();
        let is_empty = plain["verdict"] == "inconclusive"
            || items(&plain["unverified"]).iter().any(|entry| entry.to_string().starts_with("\"`"));
        let status = hunt(&dir, &format!("--seed {seed} --runs 80")).code;
        assert_eq!(status == Some(0), !is_empty, "seed {seed}: {protocol}, {spec}, {keys}");
        seen[usize::from(is_empty)] += 1;
    }
    assert!(seen[0] >= 3 && seen[1] >= 3, "{seen:?}");
}

#[test]
fn a_core_too_slow_for_even_one_run_ends_the_hunt_with_3() {
    // The honest runs alone would take this core minutes.
    let topology = quirky("slow", FROM_A_CLEAN_START, "").replace("nodes: 4", "nodes: 16");
    let findings = TestDir::with(&topology)
        .run("hunt t.yaml --seed 1 --time 1s --format json")
        .exits(3)
        .json();
    assert!(
        findings["runs"] == 0 && findings["inconclusive"].to_string().contains("raise `--time`")
    );
}

#[test]
fn a_cores_text_stays_in_the_comment_of_its_counterexample() {
    let dir = TestDir::with(&quirky("odd-text", FROM_A_CLEAN_START, ""));
    hunt(&dir, "--seed 1 --runs 10").exits(1);
    let yaml = dir.read("found/counterexample.yaml");
    assert!(
        yaml.contains("expect: fail")
            && !yaml.contains(['\u{feff}', '\u{2028}', '\u{2029}', '\u{85}', '\r'])
    );
    dir.run("run found/counterexample.yaml").exits(1);
}
