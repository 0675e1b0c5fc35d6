//! The keys under `model`, and stored state, as a core meets them.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::{TestDir, have, items, promising};

const RUN: &str = "run t.yaml --backend sim --out out";

/// What a node logged under one name.
fn logged(dir: &TestDir, node: u8, name: &str) -> Vec<Value> {
    let lines = dir.events(&format!("out/logs/{node}.jsonl"), "log");
    lines.iter().filter_map(|line| line["log"].get(name).cloned()).collect()
}

#[test]
fn a_node_hears_its_neighbours_and_itself() {
    if !have("python3 --version") {
        return;
    }
    for (graph, node, neighbours) in [
        ("complete", 0, vec![1, 2, 3, 4, 5]),
        ("line", 0, vec![1]),
        ("ring", 0, vec![1, 5]),
        ("star", 4, vec![0]),
        ("grid", 2, vec![1, 5]),
        ("[[0, 1], [1, 2], [5, 2], [3, 2], [4, 0]]", 2, vec![1, 3, 5]),
    ] {
        let keys = format!("duration: 2s\nspec: {{commits: {{}}}}\nmodel: {{graph: {graph}}}");
        let dir = TestDir::with(&promising("counter", &keys).replace("nodes: 3", "nodes: 6"));
        dir.run(RUN).exits(0);
        assert_eq!(logged(&dir, node, "neighbours"), [json!(neighbours)]);
        let heard: BTreeSet<u64> =
            logged(&dir, node, "heard").iter().filter_map(Value::as_u64).collect();
        assert_eq!(heard, neighbours.into_iter().chain([node.into()]).collect(), "{graph}");
        dir.run("run out/topology.yaml --backend sim --out again").exits(0);
        assert_eq!(dir.read("again/logs/0.jsonl"), dir.read("out/logs/0.jsonl"));
    }
}

#[test]
fn a_bad_model_is_refused_by_its_line() {
    if !have("python3 --version") {
        return;
    }
    for (keys, why) in [
        ("model:\n  graph: [[0, 1]]", "not connected: no path leads from node 0 to node 2"),
        ("model:\n  graph: [[0, 1], [1, 1]]", "an edge joins two different nodes"),
        ("model:\n  graph: [[0, 1], [1, 3]]", "there is no node 3"),
        ("model:\n  graph: lien", "did you mean `line`"),
        ("model:\n  corruptible: [cuont]\ncorrupt: random", "did you mean `count`"),
        ("adversaries: {2: {command: ./forge}}\nmodel: {signatures: ideal}", "can vouch only for"),
        ("offset_within: 1ms\noffsets: {0: 2ms}", "not within `offset_within`"),
        ("faults:\n  - {at: 1s, pause: 0, disk: lost}", "`disk` says how nodes return"),
        (
            "faults:\n  - {at: 1s, clock: {nodes: 0, jump: 1s, returns: true}}",
            "`returns` undoes a `jump`",
        ),
        ("spec:\n  clock: {always: true}", "`clock` promises nothing"),
    ] {
        TestDir::with(&promising("counter", keys)).run(RUN).exits(2).says("t.yaml:8: ").says(why);
    }
    let all_faulty = promising("counter", "").replace("f: 1", "f: 3");
    TestDir::with(&all_faulty).run(RUN).exits(2).says("t.yaml:2: ").says("give an `f` below 3");
    TestDir::with("{nodes: 3, f: 1}").run(RUN).exits(2).says("n > 3f");
}

#[test]
fn a_store_outlasts_each_kind_of_restart_but_not_a_lost_disk() {
    if !have("python3 --version") {
        return;
    }
    let keys = "spec: {commits: {}}\nfaults:
  - {at: 1.5s, for: 1s, kill: 0}
  - {at: 4s, for: 1s, stop: 0, memory: corrupt}
  - {at: 5.1s, for: 1s, kill: 0, disk: lost}
  - {at: 7.5s, for: 1s, byzantine: {0: {name: crash, at: 500ms}}}";
    let dir =
        TestDir::with(&promising("counter", &format!("model: {{corruptible: other}}\n{keys}")));
    dir.run(RUN).exits(0);
    assert_eq!(json!(logged(&dir, 0, "stored")), json!([null, 2, 4, null, 2]));

    let nothing_to_lose =
        "spec: {clock: {accuracy: 1s}}\nfaults: {at: 1s, for: 1s, kill: 1, disk: lost}";
    TestDir::with(&promising("client", nothing_to_lose))
        .run(RUN)
        .exits(3)
        .says("had stored nothing");
}

#[test]
fn corruption_changes_only_the_corruptible_variables() {
    if !have("python3 --version") {
        return;
    }
    let changed = |topology: String, clean: &dyn Fn(&str, &Value) -> bool| {
        let dir = TestDir::with(&topology);
        dir.run(RUN);
        let states =
            (0..3).map(|node| dir.events(&format!("out/logs/{node}.jsonl"), "state").remove(0));
        let variables = states.flat_map(|line| line["state"].as_object().unwrap().clone());
        variables
            .filter(|(name, value)| !clean(name, value))
            .map(|(name, _)| name)
            .collect::<BTreeSet<_>>()
    };
    let of_core =
        |model| promising("counter", &format!("spec: {{commits: {{}}}}\ncorrupt: bits\n{model}"));
    let is_clean = |name: &str, value: &Value| name == "due_ns" || value == 0;
    assert_eq!(
        changed(of_core("model: {corruptible: other}"), &is_clean),
        ["other".to_owned()].into()
    );
    assert_eq!(changed(of_core(""), &is_clean).len(), 2);

    let built_in = "{nodes: 4, seed: 1, duration: 1ms";
    let reference = TestDir::with(&format!("{built_in}}}"));
    reference.run(RUN);
    let clean = reference.events("out/logs/0.jsonl", "state").remove(0)["state"].take();
    let limited = format!("{built_in}, corrupt: random, model: {{corruptible: cycle_began}}}}");
    assert_eq!(
        changed(limited, &|name, value| clean[name] == *value),
        ["cycle_began".to_owned()].into()
    );
    let misspelt = "{nodes: 4, corrupt: random, model: {corruptible: [cycle_began, propsers]}}";
    TestDir::with(misspelt).run(RUN).exits(3).says("`propsers`");
}

#[test]
fn chaos_stays_inside_the_model() {
    if !have("python3 --version") {
        return;
    }
    let drawn = |model: &str| {
        let keys = format!(
            "spec: {{commits: {{}}}}\nmodel: {{{model}}}\nchaos: {{bursts: 8, every: 5s, kinds: byzantine}}"
        );
        let dir = TestDir::with(&promising("counter", &keys));
        let output = dir.run(&format!("{RUN} --format json"));
        assert!(!output.stderr.contains("outside the model"), "{output:?}");
        let report = output.json();
        items(&report["faults"])
            .iter()
            .map(|fault| fault["what"].as_str().unwrap().to_owned())
            .collect::<BTreeSet<_>>()
    };
    let strict = drawn("faults: crash, faulty: fixed");
    assert!(
        strict.len() == 1 && strict.iter().all(|fault| fault.ends_with("(silent)")),
        "{strict:?}"
    );
    assert_eq!(drawn("faults: crash").len(), 3);
    assert!(drawn("faulty: fixed").len() > 1);

    let full =
        "spec: {commits: {}}\nadversaries: {2: silent}\nchaos: {bursts: 1, kinds: byzantine}";
    TestDir::with(&promising("counter", full))
        .run(RUN)
        .exits(2)
        .says("no room for a Byzantine node");
}
