//! A pass that could not have failed says so under `unverified`.

use crate::support::{FROM_A_CLEAN_START, TestDir, items, quirky};

/// What a pass leaves unverified. `check` must say the same of its run directory.
#[track_caller]
fn unverified(topology: &str) -> String {
    let dir = TestDir::with(topology);
    let report = dir.run("run t.yaml --backend sim --out out --format json").exits(0).json();
    assert_eq!(
        dir.run("check out --format json").exits(0).json()["unverified"],
        report["unverified"]
    );
    items(&report["unverified"]).iter().filter_map(|entry| entry.as_str()).collect()
}

#[test]
fn each_bound_that_nothing_could_have_broken_is_listed() {
    let sound = quirky("", FROM_A_CLEAN_START, "");
    assert_eq!(unverified(&sound), "");
    for (old, new, words) in [
        ("skew: 2d", "skew: 480ms", ""),
        ("skew: 2d", "skew: 600ms", "`skew`: 600 ms is half of the longest cycle"),
        ("cycle_min: 850ms", "cycle_min: 0", "`cycle_min`"),
        ("cycle_max: 1250ms", "cycle_max: 9s", ""),
        ("cycle_max: 1250ms", "cycle_max: 10s", "`cycle_max`"),
        ("nodes: 4", "nodes: 1", "`skew` and `agree_on`: no two nodes"),
    ] {
        let listed = unverified(&sound.replace(old, new));
        assert!(listed.contains(words) && listed.is_empty() == words.is_empty(), "{new}: {listed}");
    }
}

#[test]
fn a_start_state_that_is_gone_before_its_deadline_is_listed() {
    let run = |corrupted, fault| {
        let keys = format!(
            "corrupt: {{nodes: {corrupted}, set: {{due_ns: now + 1h}}}}\nfaults: {{for: 1 cycles, {fault}}}"
        );
        unverified(&quirky("", "rejoin_within: 3 cycles", &keys))
    };
    assert!(run("all", "at: 5 cycles, stop: all").contains("from the corrupted start"));
    assert!(run("all", "at: 0, stop: all").contains("from the corrupted start"));
    assert!(run("1", "at: 5 cycles, stop: 1").contains("replaced the memory of node 1"));
    assert_eq!([run("1", "at: 7 cycles, stop: all"), run("1", "at: 5 cycles, stop: 2")], ["", ""]);
}

#[test]
fn violations_after_a_clean_start_are_listed_unless_the_user_has_allowed_for_them() {
    let listed = unverified(&quirky("labels-late", "self_stabilizing: false", ""));
    assert!(listed.contains("violations of `agree_on` after the clean start"), "{listed}");
    assert_eq!(unverified(&quirky("labels-late", "converge_within: 6 cycles", "")), "");
    assert_eq!(unverified(&quirky("", "self_stabilizing: false", "")), "");
}
