//! Corruption of a core's state, and of a Rust protocol's numbers.

use serde_json::{Value, json};

use crate::core_contract::unruly;
use crate::support::{TestDir, have, number};

const RUN: &str = "run t.yaml --backend sim --out out";

fn states(dir: &TestDir, node: u8) -> Vec<Value> {
    let lines = dir.events(&format!("out/logs/{node}.jsonl"), "state");
    assert!(lines.iter().all(|line| line["missed"].is_null()), "{lines:?}");
    lines.into_iter().map(|mut line| line["state"].take()).collect()
}

#[test]
fn every_mode_changes_the_state_at_start_up_and_live() {
    if !have("python3 -V") {
        return;
    }
    let clean = unruly("", "", "");
    clean.run(RUN).exits(0);
    for how in ["mode: random", "mode: bits", "mode: antiphase", "set: {pulses: 40}"] {
        let keys = format!(
            "corrupt: {{nodes: 0, {how}}}\nfaults: [{{at: 1.5 cycles, corrupt: {{nodes: 1, {how}}}}}]"
        );
        let dir = unruly("", "", &keys);
        dir.run(RUN);
        assert_ne!(states(&dir, 0), states(&clean, 0), "{how}");
        assert_eq!(dir.json("out/report.json")["faults"][0]["effect"], "proven", "{how}");
        let pulses = |dir: &TestDir, node| dir.events(&format!("out/logs/{node}.jsonl"), "pulse");
        // The run with a fault lasts longer.
        let is_moved = |node| !pulses(&dir, node).starts_with(&pulses(&clean, node));
        assert_eq!([0, 1, 3].map(is_moved), [true, true, false], "{how}");
    }
}

#[test]
fn antiphase_puts_the_camps_half_a_cycle_apart_and_set_counts_from_now() {
    if !have("python3 -V") {
        return;
    }
    let first_pulses = |corrupt: &str| {
        let dir = unruly("", "", &format!("corrupt: {corrupt}"));
        dir.run(RUN).exits(1);
        [0, 1, 2].map(|id| {
            number(&dir.events(&format!("out/logs/{id}.jsonl"), "pulse")[0]["t_ns"]) / 1e6
        })
    };
    assert_eq!(first_pulses("antiphase"), [1250.0, 1750.0, 1250.0]);
    assert_eq!(
        first_pulses(
            "[{nodes: 0, set: {due_ns: now + 2d}}, {nodes: 1, set: {due_ns: old - 0.25 cycles}}]"
        ),
        [40.0, 750.0, 1000.0]
    );
}

#[test]
fn a_corruption_that_cannot_happen_is_refused_or_is_no_pass() {
    if !have("python3 -V") {
        return;
    }
    for (habit, keys, code, words) in [
        ("has-no-state", "corrupt: random", 2, "t.yaml:5: the core of node 0 gives no `state`"),
        (
            "has-no-state",
            "faults: {at: 1s, corrupt: bits}",
            2,
            "t.yaml:5: the core of node 0 gives no",
        ),
        ("has-no-state", "faults: {at: 1s, for: 1s, kill: 1}", 0, "came back clean"),
        ("keeps-its-state", "corrupt: random", 3, "the same memory as before"),
        ("", "corrupt: {set: {pulse: 3}}", 2, "unknown variable `pulse`"),
        ("", "corrupt: {set: {due_ns: old + 3}}", 2, "has no unit"),
        ("", "corrupt: {set: {pulses: heard}}", 2, "a corruption hears nothing"),
        ("", "corrupt: {countdown: 2d}", 2, "use `set`"),
    ] {
        unruly(habit, "", keys).run(RUN).exits(code).says(words);
    }
}

#[test]
fn a_rust_protocols_counters_are_corrupted_and_set_by_name() {
    let corrupted = |how: &str| {
        TestDir::with(&format!("{{nodes: 4, seed: 1, protocol: srikanth-toueg, corrupt: {how}}}"))
    };
    let state = |how: &str| {
        let dir = corrupted(how);
        dir.run(RUN).exits(0);
        states(&dir, 0).remove(0)
    };
    let chosen = state("{nodes: 0, set: {highest.3: old + 9, cycle_began: now - 2d}}");
    assert_eq!(
        [&chosen["highest"], &chosen["cycle_began"]],
        [&json!([0, 0, 0, 9]), &json!(40_000_000)]
    );
    assert_ne!(state("random")["round"], 0);
    corrupted("{set: {rounds: 1}}").run(RUN).exits(3).says("rounds");
}
