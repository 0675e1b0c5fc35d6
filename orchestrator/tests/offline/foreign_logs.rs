//! Logs made elsewhere, in which what a node claims must not be taken on trust.

use serde_json::{Value, json};

use crate::support::{CommandOutput, TestDir};

/// Logs of a user's program with d = 10 ms and a cycle of 1 s. `lines` gives a node's events by
/// millisecond, beside its start.
fn check(keys: &str, lines: impl Fn(u8) -> Vec<(i64, Value)>) -> CommandOutput {
    let dir = TestDir::new();
    dir.write(
        "made/topology.yaml",
        format!("nodes: 4\nd: 10ms\ncycle: 1s\nprotocol: {{command: [./node]}}\n{keys}"),
    );
    for node in 0..4 {
        let mut lines = lines(node);
        lines.insert(0, (0, json!({"event": "start"})));
        lines.sort_by_key(|(at, _)| *at);
        let stamped = |(at, mut line): (i64, Value)| {
            line["t_ns"] = nanos(at);
            format!("{line}\n")
        };
        dir.write(
            &format!("made/logs/{node}.jsonl"),
            lines.into_iter().map(stamped).collect::<String>(),
        );
    }
    dir.run("check made")
}

fn nanos(millis: i64) -> Value {
    json!((1_000_000 + millis) * 1_000_000)
}

/// A pulse in the middle of each cycle, `late` by some milliseconds, and a `stop` at `end`.
fn pulses(end: i64, late: impl Fn(i64) -> i64) -> Vec<(i64, Value)> {
    let times = (0..).map(|cycle| 1000 * cycle + 500 + late(cycle)).take_while(|&at| at < end);
    times
        .map(|at| (at, json!({"event": "pulse"})))
        .chain([(end, json!({"event": "stop"}))])
        .collect()
}

#[test]
fn neither_convergence_nor_the_start_is_taken_for_the_settled_figures() {
    let with_first_waves = |late_by: i64| {
        check("duration: 10s", |node| {
            let late = |cycle| i64::from(node == 0) * if cycle < 2 { late_by } else { 2 };
            let traffic = |delay_ms: i64| {
                let ones = [1; 4];
                let delays = [delay_ms * 1_000_000; 4];
                json!({"event": "traffic", "sent": ones, "received": ones, "min_delay_ns": delays, "max_delay_ns": delays, "total_delay_ns": delays})
            };
            [pulses(10_000, late), vec![(600, traffic(200)), (9_900, traffic(3))]].concat()
        })
    };
    let converging =
        with_first_waves(28).says("28 ms (2.80d)").says("skew after the deadline   2 ms");
    converging.says("longest delay             3 ms");
    assert!(!with_first_waves(3).stdout.contains("skew after the deadline"));
}

#[test]
fn an_early_stop_fails_and_hides_nothing() {
    let logs = |node| {
        pulses(if node == 0 { 8600 } else { 30_000 }, |cycle| {
            i64::from(cycle > 8) * 200 * i64::from(node)
        })
    };
    check("duration: 30 cycles", logs)
        .exits(1)
        .says("node 0 logged `stop`, though nobody had asked")
        .says("node 1 pulsed, and [0, 2, 3] did not")
        .says("and 61 more like it up to 29900 ms, at nodes [1, 2, 3]");
    check("duration: 30 cycles", |_| pulses(8600, |_| 0)).exits(3).says("of the planned 30000 ms");
}

#[test]
fn a_nodes_excuse_makes_no_pass_and_none_for_another_node() {
    let with = |excuse: (i64, Value)| {
        check("duration: 20 cycles", |node| {
            let slip = |cycle| 50 * i64::from(node == 1 && cycle == 7);
            pulses(20_000, slip).into_iter().chain((node == 0).then(|| excuse.clone())).collect()
        })
    };
    with((11_000, json!({"event": "slow", "from": 2, "sent_ns": 0})))
        .exits(1)
        .says("no node ran then");
    with((3011, json!({"event": "stall", "due_ns": nanos(3000)}))).exits(1).says("[1] did not");
    with((7450, json!({"event": "slow", "from": 1, "sent_ns": nanos(7400)}))).exits(1);
}

#[test]
fn stalls_that_one_node_reports_do_not_blame_the_host_for_all() {
    let stall = |at| (at + 11, json!({"event": "stall", "due_ns": nanos(at)}));
    let logs = |node| {
        let stalls = (0..6).filter(|_| node == 0).map(|count| stall(1000 + 5000 * count));
        pulses(30_000, |_| 100 * i64::from(node)).into_iter().chain(stalls).collect()
    };
    assert!(!check("duration: 30 cycles", logs).exits(1).stdout.contains("host"));
}

#[test]
fn a_users_nodes_may_decide_3d_apart_unless_the_spec_says_otherwise() {
    let logs = |node| {
        let decide = json!({"event": "decide", "general": 3, "recorded_ns": nanos(7395), "opened_ns": nanos(7405), "claims": 0});
        let instance = [
            (7400, json!({"event": "invoke", "general": 3})),
            (if node == 2 { 7445 } else { 7420 }, decide),
        ];
        pulses(10_000, |_| 0).into_iter().chain(instance).collect()
    };
    check("adversaries: {3: silent}", logs).exits(0);
    check("adversaries: {3: silent}\nspec: {agreement: {decision_skew: 2d}}", logs)
        .exits(1)
        .says("decision skew");
}

#[test]
fn each_list_of_a_traffic_line_counts_by_itself() {
    let with = |traffic: Value| {
        let keys = "duration: 10s\nadversaries: {3: {command: [./liar]}}";
        check(keys, |_| [pulses(10_000, |_| 0), vec![(9_000, traffic.clone())]].concat())
    };
    let heard = with(json!({"event": "traffic", "received": [1, 1, 1, 1]}))
        .exits(0)
        .says("they report no delays");
    assert!(
        !heard.stdout.contains("its datagrams were read") && !heard.stdout.contains("of no use")
    );
    with(json!({"event": "traffic", "received": [1, 1, 1, 0]}))
        .exits(3)
        .says("no correct node heard from it");
    let delays = [7_000_000; 4];
    with(json!({"event": "traffic", "received": [1, 1, 1, 1], "max_delay_ns": delays}))
        .exits(0)
        .says("7 ms (0.70d)");
    with(json!({"event": "traffic", "received": [1, 1, 1]}))
        .exits(0)
        .says("logs/0.jsonl:11 and 2 more: `traffic` needs one whole number for each node");
}

#[test]
fn a_clock_line_needs_no_state_line_and_a_state_line_no_clock_line() {
    let with = |line: Value| {
        let keys = "duration: 20s\nseed: 2\nfaults: {at: 7s, clock: {nodes: 1, jump: -3ms}}";
        check(keys, |_| [pulses(20_000, |_| 0), vec![(7_001, line.clone())]].concat())
    };
    with(json!({"event": "state", "state": {}}))
        .exits(0)
        .says("clock [1] (jump -3 ms)")
        .says("`clock.offset_ns` from");
    let unusable = with(json!({"event": "clock", "jump": 3})).exits(0);
    unusable.says("`clock` needs `jump_ns` or `drift_ppm`");
    assert!(
        !with(json!({"event": "clock", "jump_ns": -3_000_000}))
            .exits(0)
            .stdout
            .contains("of no use")
    );
}
