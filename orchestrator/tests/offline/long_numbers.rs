//! Numbers that 64 bits cannot hold keep every digit.

use crate::support::{FROM_A_CLEAN_START, TestDir, quirky};

#[test]
fn values_that_differ_in_their_last_digit_fail_in_the_run_and_in_its_logs() {
    for (quirk, status) in [("long-labels", 1), ("long-same", 0)] {
        let dir = TestDir::with(&quirky(quirk, FROM_A_CLEAN_START, ""));
        dir.run("run t.yaml --backend sim --out out").exits(status);
        assert!(dir.read("out/logs/1.jsonl").contains(r#""round":1180591620717411303425,"#));
        let checked = dir.run("check out").exits(status);
        assert_eq!(checked.stdout.contains("round = 118059162071741130342"), status == 1);
    }
}

#[test]
fn a_long_number_in_a_state_comes_back_whole_from_every_corruption() {
    let run = |corrupt| {
        let dir = TestDir::with(&quirky(
            "long-state",
            "self_stabilizing: true",
            &format!("corrupt: {corrupt}"),
        ));
        let report = dir.run("run t.yaml --backend sim --out out --format json").json();
        assert!(!report["violations"].to_string().contains("liveness"), "{report:#}");
        dir.read("out/logs/0.jsonl")
    };
    assert!(run("antiphase").contains(r#""hash":1180591620717411303425,"#));
    assert!(run("{set: {hash: old + 2}}").contains(r#""hash":1180591620717411303427,"#));
    assert!(!run("bits").contains("1180591620717411303425"));
    assert!(run("random").contains(r#""hash":"#));
}
