//! A link that is bad by chance excuses only what follows its harm.

use crate::support::{FROM_A_CLEAN_START, TestDir, items, number, quirky};

#[test]
fn a_queue_that_builds_up_late_does_not_excuse_an_early_violation() {
    let fault = "faults: {at: 3 cycles, for: 20 cycles, network: {bandwidth: 100kbit}}";
    let dir = TestDir::with(&quirky("skips-and-floods", FROM_A_CLEAN_START, fault));
    let report = dir.run("run t.yaml --backend sim --out out --format json").exits(1).json();
    assert!(number(&report["violations"][0]["at_ms"]) < 7000.0, "{report:#}");
    assert!(!items(&dir.json("out/faults.json")["queues"]).is_empty(), "the queue did pass d");
    dir.run("check out").exits(1);
}

#[test]
fn rare_loss_excuses_a_violation_only_if_a_datagram_was_lost_before_it() {
    let fault = "faults: {at: 3 cycles, for: 20 cycles, network: {loss: 2%}}";
    let dir = TestDir::with(&quirky("skips", FROM_A_CLEAN_START, fault));
    let mut seen = [0, 0];
    for seed in 0..12 {
        let report = dir
            .run(&format!(
                "run t.yaml --backend sim --seed {seed} --no-trace --out {seed} --format json"
            ))
            .json();
        let record = dir.json(&format!("{seed}/faults.json"));
        let is_early = items(&record["harms"]).iter().any(|harm| number(&harm["from_ns"]) < 6.5e9);
        assert!(is_early || report["verdict"] == "fail", "seed {seed}: {report:#}");
        seen[0] += u32::from(!is_early);
        seen[1] += u32::from(report["verdict"] == "pass");
    }
    assert!(seen[0] > 0 && seen[1] > 0, "{seen:?} had no early loss, and passed");
}

#[test]
fn the_default_length_leaves_time_for_a_queue_to_drain_and_a_cure_gives_the_amount() {
    let topology = "nodes: 4\nseed: 1\nprotocol: fastsync\nfaults: {at: 8 cycles, for: 3 cycles, network: {bandwidth: 2kbit}}\n";
    let dir = TestDir::with(topology);
    let verdict =
        dir.run("run t.yaml --backend sim --out out --format json").json()["verdict"].take();
    assert_ne!(verdict, "inconclusive");
    assert_eq!(
        dir.run("run out/topology.yaml --backend sim --format json").json()["verdict"],
        verdict
    );
    assert_eq!(
        dir.run("run t.yaml --backend sim --seeds 0..4 --format json").json()["inconclusive"],
        0
    );

    dir.write("short.yaml", format!("{topology}duration: 21 cycles"));
    let report = dir.run("run short.yaml --backend sim --format json").exits(3).json();
    let reason = report["reason"].as_str().unwrap();
    let missing =
        reason.split("raise `duration` by ").nth(1).and_then(|rest| rest.split(' ').next());
    let enough =
        number(&report["observed_ms"]) + missing.expect(reason).parse::<f64>().unwrap() + 1.0;
    dir.write("enough.yaml", format!("{topology}duration: {}ms", enough.round()));
    assert_eq!(dir.run("run enough.yaml --backend sim --format json").json()["verdict"], verdict);
}
