//! `d_min`, `start_within` and `spec.self_stabilizing`.

use serde_json::Value;

use crate::support::{TestDir, items, number};

const RUN: &str = "run t.yaml --backend sim --seed 1 --out out";

/// The shortest and the longest delay that node 0 saw from its peers, in milliseconds.
fn delays(dir: &TestDir, run: &str) -> (f64, f64) {
    let lines = dir.events(&format!("{run}/logs/0.jsonl"), "traffic");
    let all = |key: &'static str| {
        let heard = move |line: &Value| {
            (1..4)
                .filter(|&id| line["received"][id] != 0)
                .map(|id| number(&line[key][id]) / 1e6)
                .collect::<Vec<_>>()
        };
        lines.iter().flat_map(heard)
    };
    (all("min_delay_ns").fold(f64::MAX, f64::min), all("max_delay_ns").fold(0.0, f64::max))
}

#[test]
fn default_links_and_the_hunt_stay_between_d_min_and_d() {
    let dir = TestDir::with("{nodes: 4, d: 20ms, d_min: 16ms, protocol: srikanth-toueg}");
    dir.run(RUN).exits(0);
    let (least, most) = delays(&dir, "out");
    assert!(16.6 <= least && most <= 17.8, "{least} to {most}");

    dir.run("hunt t.yaml --seed 1 --runs 3000 --out found").exits(0);
    let ranges = ["skew", "longest-cycle", "shortest-cycle", "stabilization"].map(|bound| {
        dir.run(&format!("run found/closest-{bound}.yaml --out {bound}"));
        delays(&dir, bound)
    });
    assert!(ranges.iter().all(|&(least, most)| 16.0 <= least && most <= 20.0), "{ranges:?}");
    assert!(
        ranges.iter().any(|range| range.0 == 16.0) && ranges.iter().any(|range| range.1 == 20.0),
        "{ranges:?}"
    );
}

#[test]
fn a_link_that_is_faster_than_d_min_stands_outside_the_model() {
    let run = |keys: &str| TestDir::with(&format!("nodes: 4\nd_min: 5ms\n{keys}")).run(RUN);
    assert!(!run("network: {delay: 5ms}").exits(0).stderr.contains("warning"));
    run("network: {delay: 5ms, jitter: 1ns}").exits(0).says("faster than d_min = 5 ms");
    run("network: {messages: {delay: 4ms}}")
        .exits(2)
        .says("t.yaml:3: 4 ms ± 0 ms is not within d_min");
    run("d: 4ms").exits(2).says("t.yaml:2: `d_min` is above d");
    let periods = |delay: &str| {
        let dir = TestDir::with(&format!(
            "{{nodes: 4, d_min: 5ms, faults: {{at: 9 cycles, for: 2 cycles, network: {{delay: {delay}, jitter: 0}}}}}}"
        ));
        items(&dir.run(&format!("{RUN} --format json")).exits(0).json()["periods"]).len()
    };
    assert_eq!(["5ms", "4ms"].map(periods), [1, 2]);
}

#[test]
fn nodes_start_as_far_apart_as_asked_and_faults_count_from_the_last() {
    let keys =
        "start_within: 3s\nadversaries: {6: equivocate}\nfaults: {at: 8s, for: 2 cycles, kill: 1}";
    let dir = TestDir::with(&format!("nodes: 7\n{keys}"));
    dir.run(RUN).exits(0);
    let start = |id| number(&dir.events(&format!("out/logs/{id}.jsonl"), "start")[0]["t_ns"]) / 1e9;
    let mut starts: Vec<f64> = (0..6).map(start).collect();
    starts.sort_by(f64::total_cmp);
    assert_eq!([starts[0], starts[5], start(6)], [0.0, 3.0, 0.0]);
    let report = dir.json("out/report.json");
    assert_eq!([&report["time_zero_ns"], &report["faults"][0]["began_ms"]].map(number), [3e9, 8e3]);
    assert_eq!(dir.run("check out --format json").json(), report);

    // This protocol announces each round once, so a node that starts after the first has missed it.
    let relay = |within| {
        TestDir::with(&format!(
            "{{nodes: 4, protocol: srikanth-toueg, adversaries: {{3: silent}}, start_within: {within}}}"
        ))
    };
    relay("0.9 cycles").run(RUN).exits(0);
    relay("1.5 cycles").run(RUN).exits(1);
}

#[test]
fn without_the_claim_to_stabilize_nodes_return_clean_and_hunts_start_clean() {
    let returns_with = |claim| {
        let keys = "faults: {at: 8 cycles, for: 2 cycles, kill: 1}";
        let dir = TestDir::with(&format!("nodes: 4\nspec: {{self_stabilizing: {claim}}}\n{keys}"));
        dir.run(RUN).exits(0);
        dir.events("out/logs/1.jsonl", "state")[1]["corrupt"]["mode"].take()
    };
    assert_eq!([true, false].map(returns_with), ["random".into(), Value::Null]);
    let hunt = |claim| {
        let dir = TestDir::with(&format!(
            "{{nodes: 4, protocol: srikanth-toueg, spec: {{self_stabilizing: {claim}}}}}"
        ));
        dir.run("hunt t.yaml --seed 1 --runs 3000")
    };
    hunt(false).exits(0);
    hunt(true).exits(1).says("\ncorrupt:");
}
