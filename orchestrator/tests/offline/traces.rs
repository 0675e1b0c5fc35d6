//! Traces of simulated runs.

use serde_json::{Value, json};

use crate::core_attacks::flawed;
use crate::support::{TestDir, have, items, number};

const MANY_FAULTS: &str = "nodes: 7
seed: 3
duration: 15 cycles
corrupt: random
adversaries: {6: garbage}
faults:
  - {at: 1 cycles, for: 1.5 cycles, network: {loss: 20%, duplicate: 10%}}
  - {at: 3 cycles, for: 1.5 cycles, kill: 1}
  - {at: 5 cycles, for: 1.5 cycles, byzantine: {2: replay}}
  - {at: 7 cycles, for: 1.2 cycles, pause: 3}
";

fn count(trace: &[Value], fits: impl Fn(&Value) -> bool) -> f64 {
    trace.iter().filter(|message| fits(message)).count() as f64
}

/// Runs `t.yaml` in each way, and compares all that a verdict rests on.
#[track_caller]
fn assert_tracing_changes_nothing(dir: &TestDir, nodes: u8) {
    let codes = [("off", "--no-trace"), ("usual", ""), ("all", "--trace")]
        .map(|(out, flag)| dir.run(&format!("run t.yaml --backend sim --out {out} {flag}")).code);
    assert_eq!(codes, [codes[0]; 3]);
    for file in
        (0..nodes).map(|node| format!("logs/{node}.jsonl")).chain(["faults.json".to_owned()])
    {
        let [off, usual, all] =
            ["off", "usual", "all"].map(|out| dir.read(&format!("{out}/{file}")));
        assert!(off == usual && off == all, "{file}");
    }
    assert_eq!(dir.read("usual/report.json"), dir.read("all/report.json"));
    let [off, usual] = ["off", "usual"].map(|out| {
        let mut report = dir.json(&format!("{out}/report.json"));
        report["account"].take();
        report
    });
    assert_eq!(off, usual);
}

#[test]
fn a_whole_trace_accounts_for_every_datagram_and_changes_no_byte() {
    let dir = TestDir::with(MANY_FAULTS);
    assert_tracing_changes_nothing(&dir, 7);
    assert!(!dir.path("usual/trace.jsonl").exists(), "a pass keeps no messages unasked");
    let trace = dir.lines("all/trace.jsonl");
    let record = dir.json("all/faults.json");
    let counted = |key: &str| number(&record["network"][key]);
    let is_planted =
        |message: &Value| message["forged"] == true && message["sent_ns"] == message["arrived_ns"];
    assert!(trace.iter().any(|message| is_planted(message) && message["from"] == 0));
    let on_links =
        count(&trace, |message| message["from"] != message["to"] && !is_planted(message));
    assert_eq!(on_links, counted("offered") + counted("duplicated"));
    assert_eq!(count(&trace, |message| message["why"] == "link"), counted("dropped"));
    assert!(trace.iter().all(|message| (message["dropped"] == true) == message["why"].is_string()));

    // Node 0 is never disturbed, and counts for itself.
    let traffic = dir.events("all/logs/0.jsonl", "traffic");
    let received: f64 = traffic.iter().flat_map(|line| items(&line["received"])).map(number).sum();
    let is_heard = |message: &Value| {
        message["to"] == 0 && message["dropped"] == false && !message["arrived_ns"].is_null()
    };
    assert_eq!(count(&trace, |message| is_heard(message) && !is_planted(message)), received);
    for (cause, why) in
        [("truncated", "truncated"), ("forged", "unsigned"), ("oversized", "oversized")]
    {
        let rejected: f64 =
            traffic.iter().filter_map(|line| line["rejected"][cause].as_f64()).sum();
        assert!(
            rejected > 0.0
                && rejected == count(&trace, |message| message["to"] == 0 && message["why"] == why),
            "{why}"
        );
    }

    let during = |fault: usize, time: &Value| {
        let edge = |name: &str| number(&record["faults"][fault][name]["from_ns"]);
        (edge("beginning")..edge("ending")).contains(&number(time))
    };
    let down = trace.iter().filter(|message| message["why"] == "down");
    assert!(
        down.clone().count() > 0
            && down.clone().all(|message| message["to"] == 1 && during(1, &message["arrived_ns"]))
    );
    let of_node_2 = trace.iter().filter(|message| message["from"] == 2 && !is_planted(message));
    assert!(of_node_2.clone().any(|message| message["forged"] == true));
    assert!(of_node_2.clone().all(|message| message["forged"] == during(2, &message["sent_ns"])));
    assert!(
        trace.iter().any(|message| message["message"] == json!({"type": "echo", "about": 0, "claimant": 0}))
    );
}

#[test]
fn a_failure_keeps_the_messages_around_it_unasked_as_the_core_wrote_them() {
    if !have("python3 -V") {
        return;
    }
    let dir =
        flawed("relay", "counts-on-everyone", "adversaries: {3: {name: crash, at: 6 cycles}}");
    assert_tracing_changes_nothing(&dir, 4);
    let excerpt = dir.read("usual/trace.jsonl");
    let whole = dir.read("all/trace.jsonl");
    assert!(whole.contains(&excerpt) && excerpt.len() < whole.len() / 2);
    assert!(excerpt.contains(r#""message":{"type": "wish", "round": 6}"#));
    let traced = dir.json("usual/evidence.json")["traced"][0].take();
    let is_within = |message: &Value| {
        (number(&traced["from_ns"])..=number(&traced["to_ns"]))
            .contains(&number(&message["arrived_ns"]))
    };
    assert_eq!(count(&dir.lines("all/trace.jsonl"), is_within), excerpt.lines().count() as f64);
}

#[test]
fn a_violation_in_the_first_cycle_has_the_same_account_either_way() {
    let dir = TestDir::with("{nodes: 4, seed: 1, spec: {converge_within: 0.7 cycles}}");
    assert_tracing_changes_nothing(&dir, 4);
    assert!(!dir.run("explain all").says("by the deadline").stdout.contains("Not known"));
}

#[test]
fn a_crowded_failure_keeps_a_bounded_excerpt_and_says_so() {
    let dir = TestDir::with(
        "{nodes: 22, seed: 1, duration: 2.2 cycles, spec: {skew: 0.01d, converge_within: 1.5 cycles}}",
    );
    let report = dir.run("run t.yaml --backend sim --out out --format json").exits(1).json();
    let kept = dir.read("out/trace.jsonl").lines().count();
    assert!(
        (40_000..50_000).contains(&kept)
            && number(&report["network"]["datagrams_received"]) > 70_000.0,
        "{kept}"
    );
    assert_eq!(dir.json("out/evidence.json")["thinned"], true);
    assert!(dir.read("out/report.html").len() < 4 << 20);
}
