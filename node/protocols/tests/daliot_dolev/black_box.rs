//! Runs over the paper's black box: each keeps the paper's properties, and the adversary can reach
//! their ends.

use pulse_node::log::Entry;
use pulse_node::{NodeId, RealTime};
use pulse_protocols::daliot_dolev::DECIDE;
use pulse_scenario::Scenario;
use pulse_sim::{Learning, Observer, Simulate, Simulator};
use serde_json::Value;

const REPAIRED: &str = "protocol: {agreement: ideal, countdown: capped, spacing: recorded}";
/// The default of `d`, in milliseconds.
const D: f64 = 20.0;

/// Node 3's Support is credible in every wave.
const PUSHY: &str =
    "adversaries: {3: {name: script, rules: [{on: propose, wait: 1d, send: [propose, support]}]}}";

const ADVERSARIES: [&str; 12] = [
    "silent",
    "crash",
    "equivocate",
    "replay",
    "random",
    "garbage",
    "flood",
    "twins",
    "rusher",
    "stretcher",
    "late-decider",
    "antiphase",
];

/// One `decide` in a node's log.
struct LoggedDecision {
    node: NodeId,
    general: i64,
    at: RealTime,
    recorded: RealTime,
    first_invoked: RealTime,
}

#[derive(Default)]
struct DecisionLog(Vec<LoggedDecision>);

impl Observer for DecisionLog {
    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        if let Entry::Own(event) = entry
            && *event.kind == DECIDE
        {
            let [general, recorded, opened, _] = event.values;
            self.0.push(LoggedDecision {
                node,
                general,
                at,
                recorded: RealTime(recorded),
                first_invoked: RealTime(opened),
            });
        }
    }
}

/// The decisions of a simulated run, and its judgement as `report.json` has it.
fn simulate(topology: &str, seed: u64) -> (DecisionLog, Value) {
    let plan = Scenario::parse(topology).unwrap().plan(seed).unwrap();
    let simulator = Simulator::new(&Learning::default(), &plan).unwrap();
    let mut log = DecisionLog::default();
    let history = simulator.run(&plan, &mut log).unwrap();
    (log, serde_json::to_value(pulse_check::judge(&plan, &history)).unwrap())
}

fn run(keys: &str) -> (DecisionLog, Value) {
    simulate(&format!("nodes: 4\n{REPAIRED}\n{keys}"), 1)
}

/// In d: each node's last decision on `general`, and its recording time, from the first invocation.
fn last_agreement(decisions: &str, general: i64) -> Vec<[f64; 2]> {
    let (log, report) = run(&format!(
        "network: {{delay: 0.5d}}\n{PUSHY}\nduration: 8.9 cycles\ndecisions: [{{decide: 1d, record: 0d}}, {decisions}]"
    ));
    assert_eq!(report["verdict"], "pass", "{decisions}");
    let last = |node| {
        let last = log.0.iter().rfind(|logged| logged.node == node && logged.general == general)?;
        let in_d = |time: RealTime| (time - last.first_invoked).0 as f64 / (D * 1e6);
        Some([last.at, last.recorded].map(|time| (in_d(time) * 1000.0).round() / 1000.0))
    };
    (0..3).map(NodeId).filter_map(last).collect()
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
    let detail = report["inconclusive"][0]["detail"].as_str().unwrap();
    assert!(detail.contains("entry 1 of `decisions`"), "{report}");
}

#[test]
fn drawn_choices_reach_each_of_the_papers_bounds_and_pass_none() {
    let staggered = "adversaries: {3: {name: script, rules: [{on: propose, to: 0, send: [propose, support]}, {on: propose, wait: 3d, send: support}]}}";
    let keys = format!("network: {{delay: 0.5d, jitter: 0.5d}}\n{staggered}\nduration: 600 cycles");
    let (_, report) = run(&keys);
    assert_eq!(report["verdict"], "pass");
    let properties = report["agreement"]["properties"].as_array().unwrap();
    for (kind, bound) in [
        ("decision-skew", 3.0),
        ("recording-skew", 5.0),
        ("recording-early", 2.0),
        ("recording-late", 0.0),
        ("decision-age", 35.0),
        ("validity", 3.0),
        ("validity-early", 1.0),
    ] {
        let property = properties.iter().find(|property| property["kind"] == kind).unwrap();
        assert_eq!(property["bound_ms"].as_f64().unwrap(), bound * D, "{kind}");
        assert!(property["worst_ms"].as_f64().unwrap() > (bound - 0.02) * D, "{property}");
    }
    let (_, tighter) = run(&format!("{keys}\nspec: {{agreement: {{validity_early: 0.999d}}}}"));
    assert_eq!(tighter["violations"][0]["kind"], "validity-early");
}

#[test]
fn the_black_box_and_the_repairs_bear_every_adversary() {
    for (n, faulty) in [(4, "3"), (7, "5-6")] {
        for (index, adversary) in ADVERSARIES.iter().enumerate() {
            let drift = [0, 1000][index % 2];
            let topology = format!(
                "nodes: {n}\n{REPAIRED}\ndrift: {drift}ppm\nstart_within: 1 cycles\ncorrupt: random\nnetwork: {{delay: 0.5d, jitter: 0.5d}}\nadversaries: {{{faulty}: {adversary}}}"
            );
            for seed in 0..10 {
                let (_, report) = simulate(&topology, seed);
                assert_eq!(report["verdict"], "pass", "{n} nodes, {adversary}, seed {seed}");
            }
        }
    }
}

#[test]
fn our_agreement_misses_both_ends_of_the_papers_validity() {
    for (keys, kind) in [
        ("spec: {agreement: {validity_early: 1d}}", "validity-early"),
        ("spec: {agreement: {validity: 3d}}\nnetwork: {delay: 1d}", "validity"),
    ] {
        let (_, report) = simulate(&format!("nodes: 4\n{keys}"), 1);
        assert_eq!(report["verdict"], "fail");
        assert_eq!(report["violations"][0]["kind"], kind);
    }
}
