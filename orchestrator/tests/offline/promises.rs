//! Clocks, commits and assertions from a core's answer to the verdict, and the examples that show them.

use serde_json::{Value, json};

use crate::support::{TestDir, have, promising, python, repo};

const RUN: &str = "run t.yaml --backend sim --out out --format json";

/// The property and the kind of the first violation, or null for a pass. `check` must say the same.
#[track_caller]
fn first_violation(topology: &str) -> Value {
    let dir = TestDir::with(topology);
    let output = dir.run(RUN);
    let report = output.json();
    assert_ne!(report["verdict"], "inconclusive", "{output:?}");
    assert_eq!(dir.run("check out --format json").json(), report);
    let first = &report["violations"][0];
    if first.is_null() { Value::Null } else { json!([first["property"], first["kind"]]) }
}

/// A counter whose answers also have the fields of `extra`.
fn answering(extra: &str, spec: &str) -> String {
    promising("counter", &format!("spec: {{{spec}}}"))
        .replace("]}\n", &format!("], params: {extra}}}\n"))
}

#[test]
fn nodes_that_restart_in_different_stored_views_must_meet_again() {
    if !have("python3 --version") {
        return;
    }
    // Node 0 alone misses the end of a view, and then all restart.
    let keys = "spec: {commits: {every: 3 cycles}}\nfaults:
  - {at: 2.9s, for: 200ms, partition: [[1, 2]], one_way: true}
  - {at: 3.5s, for: 1s, kill: all}";
    assert_eq!(first_violation(&promising("views", keys)), Value::Null);
    assert_eq!(first_violation(&promising("views:bug", keys)), json!(["progress", "commit-gap"]));
}

#[test]
fn two_of_three_crash_only_nodes_must_outlive_the_third() {
    if !have("python3 --version") {
        return;
    }
    let keys =
        "model: {faults: crash}\nspec: {commits: {every: 2 cycles}}\nfaults: {at: 3s, kill: 2}";
    assert_eq!(first_violation(&promising("survivors", keys)), Value::Null);
    assert_eq!(first_violation(&promising("survivors:bug", keys)), json!(["liveness", "exit"]));
}

#[test]
fn a_node_that_is_cut_off_must_fall_silent_before_its_time_is_wrong() {
    if !have("python3 --version") {
        return;
    }
    let cut_off = |name, always| {
        let drift =
            "drift: 1%\nclocks: {0-1: 0ppm, 2: 1%}\nfaults: {at: 7s, for: 20s, partition: [[2]]}";
        first_violation(&promising(
            name,
            &format!("{drift}\nspec: {{clock: {{accuracy: 100ms, always: {always}}}}}"),
        ))
    };
    assert_eq!(cut_off("client", true), Value::Null);
    assert_eq!(cut_off("client:bug", false), Value::Null);
    assert_eq!(cut_off("client:bug", true), json!(["clock", "accuracy"]));
}

#[test]
fn a_wall_clock_is_off_by_exactly_its_offset_also_after_a_late_start_and_a_restart() {
    if !have("python3 --version") {
        return;
    }
    let within = |accuracy| {
        let clocks = "start_within: 1s\noffset_within: 7ms\noffsets: {0: -7ms}\nfaults: {at: 2s, for: 1s, kill: 0}";
        first_violation(&promising(
            "counter",
            &format!("{clocks}\nspec: {{clock: {{accuracy: {accuracy}}}}}"),
        ))
    };
    assert_eq!(within("7ms"), Value::Null);
    assert_eq!(within("6999999ns"), json!(["clock", "accuracy"]));
}

#[test]
fn a_clock_jump_that_returns_leaves_no_error() {
    if !have("python3 --version") {
        return;
    }
    let after = |fault| {
        first_violation(&promising(
            "counter",
            &format!("spec: {{clock: {{accuracy: 0}}}}\nfaults: {fault}"),
        ))
    };
    assert_eq!(after("{at: 7s, for: 2s, clock: {nodes: 0, jump: 1s, returns: true}}"), Value::Null);
    assert_eq!(after("{at: 7s, for: 2s, returns: true, clock: {nodes: 0, jump: 1s}}"), Value::Null);
    assert_eq!(after("{at: 7s, clock: {nodes: 0, jump: 1s}}"), json!(["clock", "accuracy"]));
}

#[test]
fn a_cores_assertions_count_unasked() {
    if !have("python3 --version") {
        return;
    }
    let asserting = |holds| {
        answering(
            &format!("{{always: {{sane: {holds}}}, sometimes: {{rare: false}}}}"),
            "commits: {}",
        )
    };
    assert_eq!(first_violation(&asserting(false)), json!(["invariant", "always"]));
    TestDir::with(&asserting(true))
        .run(RUN)
        .exits(0)
        .says("the `sometimes` `rare`: it was never true");
}

#[test]
fn a_node_that_only_crashes_is_held_to_safety_until_it_does() {
    if !have("python3 --version") {
        return;
    }
    let core = python("promising_core.py", "counter");
    let under = |model, adversary, extra| {
        let faulty = format!(
            "adversaries: {{2: {adversary}}}\noverrides: {{2: {{core: {core}, params: {extra}}}}}"
        );
        promising(
            "counter",
            &format!("spec: {{commits: {{}}}}\nmodel: {{faults: {model}}}\n{faulty}"),
        )
    };
    let crashing = |model, extra| first_violation(&under(model, "{name: crash, at: 3s}", extra));
    let dissent = "{commit: {key: 1, value: other}}";
    assert_eq!(crashing("crash", "{}"), Value::Null);
    assert_eq!(crashing("crash", dissent), json!(["safety", "conflict"]));
    assert_eq!(crashing("crash", "{always: {sane: false}}"), json!(["invariant", "always"]));
    assert_eq!(crashing("byzantine", dissent), Value::Null);
    let omitting = under("omission", "{name: script, faces: {to: 0, times: 0}}", dissent);
    TestDir::with(&omitting).run(RUN).exits(0).says("node 2 was exempt");
}

#[test]
fn an_answer_that_is_no_claim_breaks_the_contract() {
    if !have("python3 --version") {
        return;
    }
    for (extra, why) in [
        ("{clock: true}", "a clock is false, or a `value_ns`"),
        ("{clock: {value_ns: 1, speed: 2}}", "a clock is false, or a `value_ns`"),
        ("{commit: [{key: 1}]}", "a commit is an object with `key` and `value`"),
        ("{always: {sane: 1}}", "expected a boolean"),
    ] {
        TestDir::with(&answering(extra, "commits: {}")).run(RUN).exits(1).says(why);
    }
    let hoarding = promising("counter:hoards", "spec: {commits: {}}");
    TestDir::with(&hoarding)
        .run(RUN)
        .exits(1)
        .says("a `store` of 32770 bytes, and the limit is 32 KiB");
}

#[test]
fn a_promise_that_no_event_feeds_is_refused_by_its_line() {
    if !have("python3 --version") {
        return;
    }
    for (key, value) in
        [("clock", "{monotonic: true}"), ("commits", "{every: 2s}"), ("assertions", "true")]
    {
        let spec = format!("spec:\n  converge_within: 1s\n  {key}: {value}");
        let dir = TestDir::with(&promising("idle", &spec));
        dir.run(RUN).exits(2).says(&format!("t.yaml:9: no event feeds `{key}`"));
        assert_eq!(dir.json("out/report.json")["inconclusive"][0]["cause"], "unfed");
        TestDir::with(&format!("nodes: 4\n{spec}"))
            .run(RUN)
            .exits(2)
            .says("t.yaml:4: no event feeds");
    }
}

#[test]
fn each_example_passes_and_its_seeded_bug_fails() {
    if !have("python3 --version") {
        return;
    }
    for (example, kind) in [("gradient-clock", "local-precision"), ("leader-election", "conflict")]
    {
        let dir = TestDir::new();
        let folder = repo(&format!("examples/{example}"));
        dir.run(&format!("run {folder} --backend sim --seeds 0..3")).exits(0);
        let failed =
            dir.run(&format!("run {folder}/bug.yaml --backend sim --seed 1 --format json"));
        assert_eq!(failed.json()["violations"][0]["kind"], kind);
    }
}

#[test]
fn each_starter_keeps_its_promise_and_no_more() {
    for (language, tool) in [("python", "python3"), ("javascript", "node"), ("c", "cc")] {
        if !have(&format!("{tool} --version")) {
            continue;
        }
        for (promise, too_much) in
            [("clock", "spec.clock.precision=1ms"), ("commits", "spec.commits.every=0.5cycles")]
        {
            let dir = TestDir::new();
            dir.run(&format!("init --core {language} --promise {promise}")).exits(0);
            let restart = "--set 'faults={at: 2.5s, for: 1s, kill: 1}' --set duration=20s";
            dir.run(&format!("run --backend sim --seed 1 {restart}")).exits(0);
            dir.run(&format!("run --backend sim --seed 1 --set {too_much}")).exits(1);
        }
    }
}
