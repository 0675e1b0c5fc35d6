//! The timeline of faults in the simulator.

use serde_json::Value;

use crate::support::{TestDir, items, number};

const CYCLE_NS: f64 = 1e9;

fn run(faults: &str) -> (TestDir, Value) {
    let dir = TestDir::with(&format!("nodes: 4\ncycle: 1s\nseed: 1\nfaults: {faults}"));
    let report = dir.run("run t.yaml --backend sim --out out --format json").exits(0).json();
    assert!(
        items(&report["faults"]).iter().all(|fault| fault["effect"] == "proven"),
        "{:#}",
        report["faults"]
    );
    (dir, report)
}

/// The cycles in which a node logged an event.
fn cycles_of(dir: &TestDir, node: u8, event: &str) -> Vec<f64> {
    dir.events(&format!("out/logs/{node}.jsonl"), event)
        .iter()
        .map(|line| number(&line["t_ns"]) / CYCLE_NS)
        .collect()
}

fn pulses_in(dir: &TestDir, node: u8, cycles: std::ops::Range<f64>) -> usize {
    cycles_of(dir, node, "pulse").iter().filter(|at| cycles.contains(at)).count()
}

#[test]
fn a_one_way_partition_cuts_one_way() {
    let (dir, _) = run("[{at: 7.5 cycles, for: 3 cycles, partition: [[0]], one_way: true}]");
    assert_eq!(pulses_in(&dir, 0, 7.5..10.5), 3, "node 0 still hears the others");
    let (dir, report) =
        run("[{at: 7.5 cycles, for: 3 cycles, partition: [[1, 2, 3], [0]], one_way: true}]");
    assert_eq!((pulses_in(&dir, 0, 7.5..10.5), pulses_in(&dir, 1, 7.5..10.5)), (0, 3));
    assert_eq!(
        (items(&report["periods"]).len(), &report["rejoins"][0]["outcome"]),
        (1, &"met".into())
    );
}

#[test]
fn lifting_one_fault_leaves_the_other_in_force() {
    let (dir, report) = run(
        "[{at: 7 cycles, for: 5 cycles, partition: [[0, 1]]}, {at: 8 cycles, for: 2 cycles, network: {loss: 0%, delay: 0.5d}},
          {at: 20 cycles, for: 4 cycles, pause: 1}, {at: 19 cycles, for: 3 cycles, pause: 1}]",
    );
    assert_eq!((pulses_in(&dir, 0, 7.1..12.0), pulses_in(&dir, 1, 20.0..24.0)), (0, 0));
    assert_eq!(report["periods"][1]["from_ms"], 12_000.0);
}

#[test]
fn a_restart_is_corrupted_and_continues_the_log() {
    let (dir, _) = run(
        "[{at: 7 cycles, for: 2 cycles, kill: 1}, {at: 13 cycles, for: 2 cycles, byzantine: {1: equivocate}}]",
    );
    assert_eq!(cycles_of(&dir, 1, "start"), [0.0, 9.0, 15.0]);
    let modes: Vec<_> = dir
        .events("out/logs/1.jsonl", "state")
        .iter()
        .map(|line| line["corrupt"]["mode"].clone())
        .collect();
    assert_eq!(modes, [Value::Null, "random".into(), "random".into()]);
    assert_eq!(dir.events("out/logs/1.byzantine.jsonl", "start").len(), 1);
}

#[test]
fn what_meets_a_node_that_is_down_waits_for_its_return() {
    let (dir, _) = run(
        "[{at: 7 cycles, for: 3 cycles, pause: 1}, {at: 8 cycles, corrupt: {nodes: 1, mode: bits}},
          {at: 9 cycles, for: 3 cycles, kill: 1}, {at: 11 cycles, for: 3 cycles, clock: {nodes: 1, rate: 5%}}]",
    );
    assert_eq!(
        (cycles_of(&dir, 1, "state"), cycles_of(&dir, 1, "clock")),
        (vec![0.0, 12.0, 12.0], vec![12.0, 14.0])
    );
}

#[test]
fn a_faster_clock_makes_shorter_cycles() {
    let (dir, _) = run("[{at: 7 cycles, for: 4 cycles, clock: {nodes: all, rate: 100%}}]");
    assert_eq!((pulses_in(&dir, 0, 2.5..6.5), pulses_in(&dir, 0, 7.1..11.1)), (4, 8));
}

#[test]
fn changes_of_the_network_are_counted() {
    let (_, report) =
        run("[{at: 7 cycles, for: 9 cycles, network: {loss: 10%, duplicate: 20%, reorder: 30%}}]");
    let counters = &report["faults"][0]["counters"];
    for (counter, share) in [("dropped", 0.1), ("duplicated", 0.2 * 0.9), ("reordered", 0.3 * 0.9)]
    {
        assert!(
            (number(&counters[counter]) / number(&counters["offered"]) - share).abs() < 0.04,
            "{counters}"
        );
    }
}

#[test]
fn a_partition_between_two_waves_is_no_pass() {
    let dir = TestDir::with("{nodes: 4, faults: [{at: 7.4 cycles, for: 2d, partition: [[0, 1]]}]}");
    dir.run("run t.yaml --backend sim").exits(3).says("did not take effect: no datagram came");
}
