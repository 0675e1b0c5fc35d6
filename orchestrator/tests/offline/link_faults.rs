//! Bandwidth limits, flipped bits and bursts of loss, on cores in the simulator.

use serde_json::Value;

use crate::support::{TestDir, four_cores, items, number};

fn run(keys: &str, code: i32) -> (TestDir, Value) {
    let dir = TestDir::with(&format!("{}{keys}", four_cores()));
    let output = dir.run("run t.yaml --backend sim --trace --out out --format json");
    let report = output.exits(code).json();
    assert_eq!(dir.run("check out --format json").exits(code).json(), report);
    (dir, report)
}

fn on_links_of_node_0(settings: &str) -> (TestDir, Value) {
    let links = format!("[{{from: 0, {settings}}}, {{to: 0, {settings}}}]");
    let (dir, report) =
        run(&format!("faults: {{at: 4 cycles, for: 60 cycles, network: {{links: {links}}}}}"), 0);
    assert_eq!(report["faults"][0]["effect"], "proven");
    (dir, report)
}

#[test]
fn a_limit_excuses_a_node_only_if_its_queue_went_past_d() {
    for (bandwidth, is_excused) in [("1Mbit", false), ("2kbit", true)] {
        let (dir, report) = on_links_of_node_0(&format!("bandwidth: {bandwidth}"));
        let delay =
            |message: &Value| Some(message["arrived_ns"].as_f64()? - number(&message["sent_ns"]));
        let longest = dir.lines("out/trace.jsonl").iter().filter_map(delay).fold(0.0, f64::max);
        assert_eq!(
            (longest > 50e6, !items(&report["rejoins"]).is_empty()),
            (is_excused, is_excused)
        );
        assert!(!is_excused || report["faults"][0]["counters"]["longest_throttled_ns"] == longest);
    }
}

#[test]
fn a_queue_that_outlasts_its_fault_is_not_laid_on_the_standing_limit() {
    let fault = "{at: 4 cycles, for: 3 cycles, network: {bandwidth: 1kbit}}";
    let (_, report) =
        run(&format!("duration: 22 cycles\nnetwork: {{bandwidth: 1Mbit}}\nfaults: {fault}"), 0);
    assert_eq!(
        (items(&report["periods"]).len(), items(&report["broken_assumptions"]).len()),
        (2, 0)
    );
}

#[test]
fn the_queue_of_an_adversary_excuses_nobody() {
    let (_, report) = run(
        "adversaries: {3: flood}\nfaults: {at: 4 cycles, for: 2 cycles, network: {bandwidth: 200kbit}}",
        0,
    );
    assert!(number(&report["faults"][0]["counters"]["longest_throttled_ns"]) > 50e6);
    assert_eq!((items(&report["periods"]).len(), items(&report["rejoins"]).len()), (1, 0));
}

#[test]
fn a_standing_limit_that_breaks_the_model_excuses_nothing_and_is_named() {
    let (dir, report) = run("network: {bandwidth: 2kbit}", 1);
    assert!(report["broken_assumptions"].to_string().contains("under the `bandwidth` of links"));
    dir.run("explain out").says("the bandwidth limit on links");
    assert_eq!(
        run("network: {bandwidth: 1Mbit}", 0).1["broken_assumptions"],
        serde_json::json!([])
    );
}

#[test]
fn a_flipped_bit_fails_the_signature_and_never_reaches_the_core() {
    let (dir, report) = on_links_of_node_0("flip: 30%");
    let flipped = &report["faults"][0]["counters"]["flipped"];
    let unsigned =
        dir.lines("out/trace.jsonl").into_iter().filter(|message| message["why"] == "unsigned");
    assert!(number(flipped) > 5.0);
    assert_eq!([&report["network"]["datagrams_rejected"], &unsigned.count().into()], [flipped; 2]);
    assert_eq!(report["rejoins"][0]["node"], 0);
}

#[test]
fn losses_come_in_runs_only_if_asked_to() {
    let longest_run = |settings| {
        let mut trace = on_links_of_node_0(settings).0.lines("out/trace.jsonl");
        trace.retain(|message| message["from"] == 0 || message["to"] == 0);
        trace.sort_by_key(|message| ["from", "to", "sent_ns"].map(|key| message[key].as_i64()));
        let runs = trace.chunk_by(|a, b| ["from", "to", "why"].iter().all(|key| a[key] == b[key]));
        runs.filter(|run| run[0]["why"] == "link").map(<[_]>::len).max().unwrap()
    };
    assert!(longest_run("loss: 20%") < 8 && longest_run("loss: 20%, loss_burst: 8") >= 8);
}

#[test]
fn settings_that_mean_nothing_or_two_things_are_refused_at_their_line() {
    for (keys, words) in [
        ("network: {bandwidth: 64kbps}", "could be bits or bytes"),
        ("network: {bandwidth: 0kbit}", "outside the limits"),
        ("network: {flip: -1%}", "`flip` is negative"),
        ("network: {loss_burst: 3}", "these links have none"),
        ("network: {loss: 80%, loss_burst: 3}", "chance alone"),
        ("network: {loss: 8%, loss_burst: 0}", "out of range"),
    ] {
        TestDir::with(&format!("nodes: 4\n{keys}"))
            .run("run t.yaml")
            .exits(2)
            .says("t.yaml:2: ")
            .says(words);
    }
}
