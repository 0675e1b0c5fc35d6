//! Links that hold their messages, rare slow packets and missing edges, in the simulator.

use serde_json::{Value, json};

use crate::support::{CommandOutput, FROM_A_CLEAN_START, TestDir, items, number, python};

const RUN: &str = "run t.yaml --backend sim --seed 1 --trace --out out --format json";
const HOLD: &str = "{at: 3500ms, for: 2s, network: {links: {from: 0, to: 1, hold: true}}}";

/// Four nodes of `beat_core.py`. Node 0 sends each of the others a beat at every full second.
fn beats(variant: &str, keys: &str) -> TestDir {
    let core = python("beat_core.py", variant);
    let bounds = "skew: 3d, cycle_min: 850ms, cycle_max: 1250ms, agree_on: [round]";
    TestDir::with(&format!(
        "nodes: 4\nd: 50ms\ncycle: 1s\nprotocol: {{core: {core}}}\nspec: {{{bounds}, {FROM_A_CLEAN_START}}}\n{keys}"
    ))
}

fn built_in(keys: &str) -> TestDir {
    TestDir::with(&format!("nodes: 4\nd: 20ms\ncycle: 1s\nprotocol: srikanth-toueg\n{keys}"))
}

fn run(dir: &TestDir, code: i32) -> CommandOutput {
    let output = dir.run(RUN).exits(code);
    assert_eq!(dir.run("check out --format json").exits(code).json(), output.json());
    output
}

/// The beats that were sent to node 1 from 4 s to 7 s, in the order of the trace: each one's round,
/// and the millisecond of its arrival, or 0 if that was within d, or else why it was lost.
fn fates(faults: &str) -> Value {
    let dir = beats("sound", faults);
    dir.run(RUN);
    let fate = |line: &Value| {
        let round = &line["message"]["round"];
        let is_shown = line["to"] == 1 && (4.0..=7.0).contains(&number(round));
        is_shown.then(|| match line["arrived_ns"].as_f64() {
            _ if line["dropped"] == true => json!([round, line["why"]]),
            Some(at) if at - number(&line["sent_ns"]) <= 50e6 => json!([round, 0]),
            at => json!([round, at.map(|at| (at / 1e6) as u64)]),
        })
    };
    dir.lines("out/trace.jsonl").iter().filter_map(fate).collect()
}

#[test]
fn a_hold_breaks_a_core_that_trusts_stale_messages_and_a_partition_does_not() {
    let hold = format!("faults: {HOLD}");
    run(&beats("trusting", &hold), 1).says("round = 9");
    let report = run(&beats("sound", &hold), 0).json();
    assert_eq!(report["faults"][0]["what"], "network (hold)");
    assert_eq!(report["faults"][0]["counters"]["held"], 2);
    run(&beats("trusting", "faults: {at: 3500ms, for: 2s, partition: [[1]]}"), 0);
}

#[test]
fn a_link_releases_all_together_and_in_order_once_nothing_keeps_it() {
    let beside = |other: &str| fates(&format!("faults: [{HOLD}, {other}]"));
    let alone = json!([[4, 5500], [5, 5500], [6, 0], [7, 0]]);
    assert_eq!(fates(&format!("faults: {HOLD}")), alone);
    assert_eq!(fates(&format!("network: {{ties: newest-first}}\nfaults: {HOLD}")), alone);
    assert_eq!(
        beside("{at: 4500ms, for: 2s, network: {hold: true}}"),
        json!([[4, 6500], [5, 6500], [6, 6500], [7, 0]])
    );
    assert_eq!(
        beside("{at: 5500ms, for: 1s, network: {hold: true}}"),
        json!([[4, 5500], [5, 5500], [6, 6500], [7, 0]])
    );
    assert_eq!(
        beside("{at: 4500ms, for: 2s, network: {hold: false}}"),
        json!([[4, 4500], [5, 0], [6, 0], [7, 0]])
    );
    let mut cut = beside("{at: 4500ms, for: 2s, partition: [[1]]}");
    cut.as_array_mut().unwrap().sort_by_key(Value::to_string);
    assert_eq!(cut, json!([[4, 6500], [5, "link"], [6, "link"], [7, 0]]));
}

#[test]
fn only_a_receiver_that_is_there_for_the_release_proves_a_hold() {
    for (other, effect) in [
        ("{at: 3500ms, for: 2s, kill: 1}", "proven"),
        ("{at: 4200ms, for: 2s, pause: 1}", "proven"),
        ("{at: 5200ms, for: 1s, kill: 1}", "missing"),
        ("{at: 5200ms, partition: [[1]]}", "missing"),
    ] {
        let output = beats("sound", &format!("faults: [{HOLD}, {other}]")).run(RUN);
        assert_eq!(output.json()["faults"][0]["effect"], effect, "{other}");
        assert_eq!(output.stderr.contains("what it holds reaches nobody"), effect == "missing");
    }
}

#[test]
fn a_hold_that_held_nothing_or_too_much_is_no_pass() {
    let fault = |keys: &str| beats("sound", &format!("duration: 12s\nfaults: {{{keys}}}"));
    run(&fault("at: 3100ms, for: 500ms, network: {hold: true}"), 3).says("no datagram came");
    // The least delay is 7.5 ms.
    run(&fault("at: 4s, for: 7500us, network: {hold: true}"), 3)
        .says("none of 3 datagrams was held");
    run(&fault("at: 4s, for: 7501us, network: {hold: true}"), 0);
    run(&fault("at: 11s, for: 2s, network: {hold: true}"), 3).says("the run ends first");

    let long = |cycles: u32| {
        let hold = "network: {links: {from: 0, to: 1, hold: true}}";
        let dir = built_in(&format!("faults: {{at: 3.5 cycles, for: {cycles} cycles, {hold}}}"));
        dir.run("run t.yaml --backend sim --seed 1 --out out --format json")
    };
    let counters =
        &long(4300).exits(3).says("a link holds only 4096").json()["faults"][0]["counters"];
    assert_eq!(counters["held"], 4096);
    long(1000).exits(0);
}

#[test]
fn a_hold_excuses_a_node_only_if_it_lasts_longer_than_d() {
    let rejoins = |length: &str| {
        let hold = "network: {links: {to: 1, hold: true}}";
        let dir = beats("sound", &format!("faults: {{at: 4s, for: {length}, {hold}}}"));
        items(&run(&dir, 0).json()["rejoins"]).len()
    };
    assert_eq!(["50ms", "50000001ns"].map(rejoins), [0, 1]);
}

#[test]
fn a_hold_that_cannot_end_and_half_a_tail_are_refused() {
    for (keys, words) in [
        ("network: {hold: true}", "t.yaml:5: a `hold` outside a fault"),
        ("network:\n  links: {from: 0, hold: true}", "t.yaml:6: a `hold` outside a fault"),
        ("faults: {at: 3s, network: {hold: true}}", "t.yaml:5: without `for`"),
        ("network: {tail: {share: 1%}}", "t.yaml:5: `delay` is missing"),
        ("network: {tail: {delay: 1s}}", "t.yaml:5: `share` is missing"),
    ] {
        built_in(keys).run(RUN).exits(2).says(words);
    }
    let ideal = "{nodes: 4, protocol: {agreement: ideal}, \
        faults: {at: 3 cycles, for: 1 cycles, network: {hold: true}}}";
    TestDir::with(ideal).run(RUN).exits(2).says("only while the model holds");
}

#[test]
fn a_standing_tail_slows_its_share_and_past_d_is_outside_the_model() {
    let dir = built_in("duration: 200s\nnetwork: {tail: {share: 10%, delay: 20ms}}");
    assert!(!run(&dir, 0).stderr.contains("warning"));
    let lines = dir.lines("out/trace.jsonl");
    let delay = |line: &&Value| Some(line["arrived_ns"].as_f64()? - number(&line["sent_ns"]));
    let slow = lines.iter().filter(|line| delay(line) == Some(20e6)).count() as f64;
    let network = &dir.json("out/faults.json")["network"];
    assert_eq!(number(&network["slowed"]), slow);
    assert!((0.08..0.12).contains(&(slow / number(&network["offered"]))), "{network}");

    built_in("network: {tail: {share: 10%, delay: 20000001ns}}").run(RUN).says("delay past d");
    let rare = "network: {tail: {share: 1ppm, delay: 20ms}}";
    run(&built_in(rare), 3).says("was slowed by it");
    let fault = "faults: {at: 3s, for: 2s, network: {tail: {share: 100%, delay: 15ms}}}";
    run(&built_in(&format!("{rare}\n{fault}")), 3).says("was slowed by it");
    built_in("network: {tail: {share: 10%, delay: 1ms}}").run(RUN).says("`tail` has no effect");
}

#[test]
fn a_tail_as_a_fault_needs_a_slow_datagram_and_is_bad_only_when_it_has_one() {
    let tail = |keys: &str| {
        let network = format!("{{links: {{from: 0, to: 1, tail: {{{keys}}}}}}}");
        beats("sound", &format!("faults: {{at: 3500ms, for: 20s, network: {network}}}"))
    };
    run(&tail("share: 1ppm, delay: 300ms"), 3).says("was slowed by the tail");
    assert_eq!(run(&tail("share: 20%, delay: 50ms"), 0).json()["rejoins"], json!([]));

    let dir = tail("share: 10%, delay: 300ms");
    let report = run(&dir, 0).json();
    assert_eq!(report["faults"][0]["what"], "network (tail 10% at 300 ms)");
    assert_eq!(items(&report["rejoins"]).len(), 1);
    let record = dir.json("out/faults.json");
    let length = |harm: &Value| number(&harm["to_ns"]) - number(&harm["from_ns"]);
    let lengths: Vec<f64> = items(&record["harms"]).iter().map(length).collect();
    assert_eq!(lengths, vec![250e6; number(&record["network"]["slowed"]) as usize]);
}

#[test]
fn a_standing_tail_hides_no_fault_that_delays_every_datagram() {
    let slow = "{at: 3500ms, for: 2s, network: {links: {from: 0, to: 1, delay: 200ms}}}";
    let dir = beats(
        "sound",
        &format!(
            "network: {{links: {{to: 1, tail: {{share: 1ppm, delay: 300ms}}}}}}\nfaults: {slow}"
        ),
    );
    assert_eq!(items(&dir.run(RUN).json()["rejoins"]).len(), 1);
}

#[test]
fn what_is_set_on_a_missing_edge_counts_for_nothing() {
    let lossy = "network: {links: {from: 1, to: 2, loss: 50%, delay: 1s}}";
    let on =
        |graph: &str, keys: &str| beats("sound", &format!("model: {{graph: {graph}}}\n{keys}"));
    let output = run(&on("star", lossy), 0).says("`model.graph` has none of its links");
    assert_eq!(output.json()["broken_assumptions"], json!([]));
    assert_eq!(items(&run(&on("complete", lossy), 0).json()["broken_assumptions"]).len(), 2);

    let fault =
        |links: &str| format!("faults: {{at: 3500ms, for: 2s, network: {{links: {links}}}}}");
    run(&on("star", &fault("{from: 1, to: 2, loss: 100%}")), 3).says("has none of its links");
    let mixed = fault("[{from: 0, duplicate: 100%}, {from: 1, to: 2, delay: 1s}]");
    let rejoins = |graph| items(&run(&on(graph, &mixed), 0).json()["rejoins"]).len();
    assert_eq!(["star", "complete"].map(rejoins), [0, 1]);
}
