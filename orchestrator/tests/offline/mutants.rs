//! Shows that adversaries and checks have an effect. Each adversary changes a figure of the report
//! or breaks a mutant, and each check of the agreement catches a mutant.

use serde_json::Value;

use crate::support::{TestDir, items, number};

const ANY_DELAY: &str = "network: {delay: 0.5d, jitter: 0.5d}";

fn report(keys: &str, adversary: &str) -> Value {
    let topology =
        format!("nodes: 4\nseed: 1\nduration: 30 cycles\n{keys}\nadversaries: {{3: {adversary}}}");
    TestDir::with(&topology).run("run t.yaml --backend sim --format json").json()
}

fn violates(report: &Value, kind: &str) -> bool {
    report["verdict"] == "fail"
        && items(&report["violations"]).iter().any(|violation| violation["kind"] == kind)
}

/// The mutant fails in this way under the adversary, and the true protocol passes.
#[track_caller]
fn assert_caught(mutant: &str, keys: &str, adversary: &str, kind: &str) {
    let mutated = report(&format!("protocol: {{mutant: {mutant}}}\n{keys}"), adversary);
    assert!(violates(&mutated, kind), "{mutant} under {adversary}: {}", mutated["reason"]);
    assert_eq!(report(keys, adversary)["verdict"], "pass", "{adversary}");
}

#[test]
fn these_adversaries_break_a_mutant_that_a_silent_one_does_not() {
    for (adversary, mutant, kind) in [
        ("equivocate", "no-relay", "all-or-none"),
        ("replay", "open-quorum-short", "recording-skew"),
        ("random", "credible-quorum-short", "late"),
        ("twins", "no-relay", "all-or-none"),
        ("antiphase", "no-relay", "all-or-none"),
    ] {
        assert_caught(mutant, ANY_DELAY, adversary, kind);
        assert_eq!(
            report(&format!("protocol: {{mutant: {mutant}}}\n{ANY_DELAY}"), "silent")["verdict"],
            "pass",
            "{mutant}"
        );
    }
}

#[test]
fn silent_and_crash_break_a_quorum_that_counts_on_everyone() {
    let keys = "protocol: {mutant: support-quorum-long}";
    assert!(violates(&report(keys, "silent"), "late"));
    assert_eq!(
        report(keys, "{name: crash, at: 20 cycles}")["violations"][0]["property"],
        "closure"
    );
    assert_eq!(report(keys, "{name: crash, at: 31 cycles}")["verdict"], "inconclusive");
}

#[test]
fn antiphase_is_what_keeps_threshold_apart() {
    let keys = "protocol: threshold\ncorrupt: antiphase";
    assert_eq!(
        [&report(keys, "antiphase")["verdict"], &report(keys, "silent")["verdict"]],
        ["fail", "pass"]
    );
}

#[test]
fn these_adversaries_move_a_figure() {
    let d = 20.0;
    let moved = |keys: &str, adversary: &str, figure: &str| {
        let [quiet, attacked] = ["silent", adversary].map(|name| report(keys, name));
        assert_eq!(attacked["verdict"], "pass");
        let change =
            number(attacked.pointer(figure).unwrap()) - number(quiet.pointer(figure).unwrap());
        println!("{adversary} moves {figure} by {change:+.1}");
        change
    };
    assert!(
        moved(
            "network: {delay: 1d, links: [{from: 3, delay: 0}, {to: 3, delay: 0}]}",
            "rusher",
            "/min_cycle_ms"
        ) <= -2.0 * d
    );
    assert!(moved("", "stretcher", "/max_cycle_ms") > 2.0 * d);
    assert!(moved("", "late-decider", "/agreement/properties/4/worst_ms") > 12.0 * d);
    assert!(moved("", "garbage", "/network/datagrams_rejected") > 1400.0);
    assert!(moved("", "flood", "/network/datagrams_received") > 80_000.0);
}

#[test]
fn each_check_of_the_agreement_catches_a_mutant() {
    let script = |rules: &str| format!("{{name: script, rules: [{rules}]}}");
    let to_the_deadline = script(
        "{on: go, wait: 1d, send: claim, about: heard}, {on: propose, wait: 48d, send: support, to: [0, 1]},
         {on: support, wait: 10d, send: ready}, {on: propose, send: [propose, support], to: [0, 2]}",
    );
    let held_back = script(
        "{on: ready, regarding: 3, rest: 30d, wait: 32d, send: ready}, {on: vouch, send: [support, vouch], to: [1, 2]}",
    );
    let lopsided = script(
        "{on: support, send: [support, vouch], to: [0, 1]}, {on: go, send: [ready, go], to: 0}",
    );
    assert_caught("go-quorum-short", "", &lopsided, "all-or-none");
    assert_caught("no-claims", "network: {delay: 1d}", &to_the_deadline, "decision-skew");
    assert_caught("open-quorum-short", ANY_DELAY, "replay", "recording-skew");
    assert_caught("open-quorum-short", ANY_DELAY, "flood", "recording-early");
    assert_caught("record-at-decision", "", "silent", "recording-late");
    assert_caught("no-deadline", "", &held_back, "decision-age");
    assert_caught("slow-decision", "", "silent", "validity");
    assert_caught("early-close", "", "silent", "separation");
}

#[test]
fn decisions_with_1_to_f_claims_occur() {
    for claims in 1..=3 {
        let topology = format!(
            "{{nodes: 10, seed: 1, adversaries: {{7-9: {{name: late-decider, claims: {claims}}}}}}}"
        );
        let agreement =
            TestDir::with(&topology).run("run t.yaml --backend sim --format json").exits(0).json()
                ["agreement"]
                .take();
        assert!(number(&agreement["decisions_by_claims"][claims]) > 0.0, "{agreement}");
        // Later than one claim fewer would allow, so the last of them was needed.
        assert!(
            number(&agreement["properties"][4]["worst_ms"]) > 20.0 * (6.0 + 6.0 * claims as f64),
            "{agreement}"
        );
    }
}
