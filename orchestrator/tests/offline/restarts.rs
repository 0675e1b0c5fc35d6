//! Graceful restarts, the memory that nodes return with, and faults that repeat.

use crate::support::{TestDir, four_cores, items, number, quirky};

/// The cycles in which node 1 logged an event.
fn cycles_of(dir: &TestDir, event: &str) -> Vec<f64> {
    dir.events("out/logs/1.jsonl", event).iter().map(|line| number(&line["t_ns"]) / 1e9).collect()
}

fn run(head: &str, keys: &str) -> TestDir {
    let dir = TestDir::with(&format!("{head}{keys}"));
    let report = dir.run("run t.yaml --backend sim --out out --format json").exits(0).json();
    assert!(items(&report["faults"]).iter().all(|fault| fault["effect"] == "proven"), "{report:#}");
    dir
}

#[test]
fn only_stop_lets_a_node_say_so_and_memory_is_as_asked() {
    let cores = four_cores();
    let built_in = "nodes: 4\ncycle: 1s\nseed: 1\n";
    for (head, fault, stops, is_corrupted) in [
        (cores.as_str(), "stop: 1", 2, false),
        (&cores, "kill: 1", 1, false),
        (built_in, "stop: 1", 2, false),
        (built_in, "stop: 1, memory: corrupt", 2, true),
        (built_in, "kill: 1, memory: clean", 1, false),
        (built_in, "byzantine: {1: random}, memory: clean", 1, false),
    ] {
        let dir = run(head, &format!("faults: {{at: 7 cycles, for: 2 cycles, {fault}}}"));
        let states = dir.events("out/logs/1.jsonl", "state");
        assert_eq!(
            (cycles_of(&dir, "stop").len(), !states[1]["corrupt"].is_null()),
            (stops, is_corrupted),
            "{fault}"
        );
    }
}

#[test]
fn a_core_that_needs_clean_memory_is_caught_returning_with_other() {
    let faults = "faults: {every: 8 cycles, times: 6, for: 1 cycles, stop: 1, memory: corrupt}";
    let dir = TestDir::with(&format!("{}{faults}", four_cores()));
    dir.run("run t.yaml --backend sim").exits(1).says("stop [1], back with corrupt memory");
}

#[test]
fn a_stop_or_a_memory_that_another_fault_swallows_is_no_pass() {
    for (other, fault, words) in [
        ("at: 6 cycles, for: 2 cycles, pause: 1", "stop: 1", "down or frozen already"),
        ("at: 8 cycles, for: 2 cycles, kill: 1", "kill: 1, memory: clean", "with the memory that"),
    ] {
        let faults = format!("[{{{other}}}, {{at: 7 cycles, for: 2 cycles, {fault}}}]");
        let dir = TestDir::with(&format!("nodes: 4\nseed: 1\nfaults: {faults}"));
        dir.run("run t.yaml --backend sim").exits(3).says(words);
    }
}

#[test]
fn a_fault_repeats_as_often_as_is_asked_or_fits_and_its_stored_run_does_the_same() {
    for (keys, starts) in [
        ("faults: {every: 8s, for: 1s, kill: 1}", &[0.0, 9.0, 17.0, 25.0][..]),
        ("faults: {at: 3s, every: 2s, times: 2, for: 1s, stop: 1}", &[0.0, 4.0, 6.0]),
        ("duration: 0.01h\nfaults: {every: 10s, for: 1s, kill: 1}", &[0.0, 11.0, 21.0]),
    ] {
        let dir = run(&four_cores(), keys);
        assert_eq!(cycles_of(&dir, "start"), starts, "{keys}");
        dir.run("run out/topology.yaml --backend sim --out again").exits(0);
        assert_eq!(dir.read("again/logs/1.jsonl"), dir.read("out/logs/1.jsonl"));
    }
}

#[test]
fn each_repeat_draws_its_own_corruption_and_changes_no_seed_of_another_fault() {
    let seeds = |every: &str| {
        let faults = format!(
            "faults: {{at: 3s, {every} corrupt: {{nodes: 1}}}}\nchaos: {{bursts: 1, kinds: corrupt}}"
        );
        let dir = run("nodes: 4\ncycle: 1s\nseed: 2\n", &faults);
        dir.run("check out").exits(0);
        let states = (0..4).flat_map(|node| dir.events(&format!("out/logs/{node}.jsonl"), "state"));
        states
            .filter_map(|line| line["corrupt"]["seed"].as_u64())
            .collect::<std::collections::BTreeSet<_>>()
    };
    let once = seeds("");
    let thrice = seeds("every: 20s,");
    assert!(once.len() > 1 && once.is_subset(&thrice) && thrice.len() == once.len() + 2);
}

#[test]
fn repeats_and_memories_that_cannot_be_are_refused_at_their_line() {
    for (fault, words) in [
        ("{every: 5s, pause: 1}", "never lifted cannot repeat"),
        ("{every: 5s, for: 5s, pause: 1}", "before it is over"),
        ("{every: 0, corrupt: random}", "before it is over"),
        ("{at: 5s, for: 1s, times: 2, pause: 1}", "`times` goes with `every`"),
        ("{every: 5s, for: 1s, times: 0, pause: 1}", "never happens"),
        ("{every: 5min, for: 1s, times: 13, pause: 1}", "after the end of the run"),
        ("{every: 2s, for: 1s, pause: 1}", "limit of 1000 faults"),
        ("{every: 2s, for: 1s, times: 18446744073709551615, pause: 1}", "limit of 1000 faults"),
        ("{at: 5s, for: 1s, pause: 1, memory: clean}", "`memory` goes with"),
        ("{at: 5s, kill: 1, memory: clean}", "never return"),
    ] {
        let dir = TestDir::with(&format!("nodes: 4\nduration: 1h\nfaults:\n- {fault}"));
        dir.run("run t.yaml").exits(2).says("t.yaml:4: ").says(words);
    }
}

#[test]
fn a_timer_runs_on_across_a_restart_and_keeps_a_jump() {
    let spec = "converge_within: 3 cycles, rejoin_within: 3 cycles, self_stabilizing: false";
    let due_after_restart = |faults: &str| {
        let dir = run(&quirky("stamped", spec, ""), &format!("faults: [{faults}]"));
        let states = dir.events("out/logs/1.jsonl", "state");
        (number(&states[1]["state"]["due_ns"]) - number(&states[0]["state"]["due_ns"])) / 1e9
    };
    let stop = "{at: 10.5 cycles, for: 2 cycles, stop: [1, 2]}";
    assert_eq!(due_after_restart(stop), 12.5);
    assert_eq!(due_after_restart("{at: 10.5 cycles, for: 2 cycles, byzantine: {1: twins}}"), 12.5);
    assert_eq!(
        due_after_restart(&format!("{{at: 5 cycles, clock: {{nodes: 1, jump: 0.25s}}}}, {stop}")),
        12.75
    );
}
