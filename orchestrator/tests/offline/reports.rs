//! A report agrees with itself.

use serde_json::Value;

use crate::support::{TestDir, have, items, number, repo};

/// The row of a text report that starts with these words, with single spaces.
#[track_caller]
fn row(report: &str, start: &str) -> String {
    let line = report.lines().find(|line| line.trim_start().starts_with(start));
    line.unwrap_or_else(|| panic!("no `{start}` in\n{report}"))
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn a_node_that_never_rejoins_shows_in_every_table() {
    if !have("python3 -V") {
        return;
    }
    let dir = TestDir::new();
    let example = |file| {
        std::fs::read_to_string(repo(&format!("examples/windowed-midpoint/{file}"))).unwrap()
    };
    dir.write("windowed.py", example("windowed.py"));
    let second_period = "}}, {at: 15 cycles, for: 1.5 cycles, partition: [[0, 1]]}]";
    dir.write(
        "t.yaml",
        example("counterexample.yaml")
            .replace("}}]", second_period)
            .replace("14.1 cycles", "17 cycles"),
    );
    let text = dir.run("run t.yaml --out out").exits(0).stdout;
    assert_eq!(row(&text, "skew"), "skew 465 ms (23.25d) <= 50.005 ms (2.50d) MISSED");
    assert!(
        row(&text, "rejoined after").ends_with("MISSED")
            && !row(&text, "converged").contains("MISSED")
    );
    assert_eq!(row(&text, "start "), "start 0 ms 15000 ms 1000 ms met met without node 2");
    assert!(row(&text, "clock [2]").starts_with("clock [2] (jump +480 ms) 2500 ms"));
    assert!(
        text.matches("rejoin at ").count() == 2 && row(&text, "and ").contains("more like it"),
        "{text}"
    );
    let report = dir.json("out/report.json");
    assert!(items(&report["violations"]).iter().all(
        |violation| number(&violation["at_ms"]) >= number(&report["rejoins"][0]["deadline_ms"])
    ));
    assert!(!text.contains(" s ") && !text.contains(" s\n"), "{text}");
    assert!(dir.read("out/report.html").contains(">465 ms</text>"));
}

/// A report's parts must agree whichever bound breaks, and however it breaks.
#[test]
fn a_figure_is_past_its_bound_exactly_when_a_violation_says_so() {
    let dir = TestDir::new();
    let specs = [
        "skew: 0.1d",
        "cycle_min: 48d",
        "cycle_max: 47.7d",
        "converge_within: 0.9 cycles",
        "rejoin_within: 0.3 cycles",
    ];
    for (index, spec) in specs.iter().enumerate() {
        let faults = "faults: {at: 8 cycles, corrupt: {nodes: 1}}";
        dir.write(
            &format!("all/{index}.yaml"),
            format!("nodes: 4\ncorrupt: random\n{faults}\nspec: {{{spec}}}"),
        );
    }
    let summary = dir
        .run("run all --backend sim --seeds 0..8 --no-trace --out out --format json")
        .exits(1)
        .json();
    for tally in items(&summary["topologies"]) {
        assert!(!items(&tally["unexpected"]).is_empty(), "{}", tally["name"]);
        for folder in
            items(&tally["unexpected"]).iter().map(|entry| entry["folder"].as_str().unwrap())
        {
            let report = dir.json(&format!("out/{folder}/report.json"));
            let text = dir.read(&format!("out/{folder}/report.txt"));
            let any = |fits: &dyn Fn(&Value) -> bool| items(&report["violations"]).iter().any(fits);
            for (start, kind, figure, bound, sign) in [
                ("skew", "skew", "max_skew_ms", "skew_ms", 1.0),
                ("shortest cycle", "early", "min_cycle_ms", "cycle_min_ms", -1.0),
                ("longest cycle", "late", "max_cycle_ms", "cycle_max_ms", 1.0),
            ] {
                let is_violated = any(&|violation| {
                    violation["kind"] == kind && !violation["measured_ms"].is_null()
                });
                let is_past = report[figure].as_f64().is_some_and(|measured| {
                    (measured - number(&report["bounds"][bound])) * sign > 0.0
                });
                assert_eq!(
                    [is_past, row(&text, start).contains("MISSED")],
                    [is_violated; 2],
                    "{start} in\n{text}"
                );
            }
            let deadline = number(&report["periods"][0]["deadline_ms"]);
            assert!(!any(&|violation| number(&violation["at_ms"]) < deadline), "{text}");
            assert_eq!(
                row(&text, "converged after").contains("MISSED"),
                any(&|violation| violation["property"] == "convergence"),
                "{text}"
            );
        }
    }
}

#[test]
fn a_miss_by_a_nanosecond_shows_its_digits() {
    let dir = TestDir::with("{nodes: 4, network: {delay: 1d}, spec: {cycle_max: 999.999999ms}}");
    dir.run("run t.yaml --backend sim --no-trace")
        .exits(1)
        .says("went 1000 ms without a pulse, longer than 999.999999 ms");
}
