//! Whole runs on the real backends.

use serde_json::Value;

use crate::harness::{backends, delays, have_docker, lock_machine};
use crate::support::{TestDir, assert_report, items, number, repo, shipped_topologies};

/// What a report says that does not depend on the host: verdicts and structure, without times.
/// Periods are left out, because a stall of the host may add one at any moment.
fn redacted(report: &Value) -> String {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let mut lines: Vec<String> = [
        "name",
        "backend",
        "verdict",
        "as_expected",
        "protocol",
        "adversaries",
        "corrupted",
        "bounds",
    ]
    .map(|key| format!("{key}: {}", text(&report[key])))
    .into();
    for figure in ["stabilized_after_ms", "max_skew_ms", "min_cycle_ms", "max_cycle_ms"] {
        lines.push(format!(
            "{figure}: {}",
            if report[figure].is_null() { "none" } else { "[measured]" }
        ));
    }
    let mut list = |title: &str, key: &str, keep: &dyn Fn(&Value) -> bool, fields: &[&str]| {
        let rows = items(&report[key]).iter().filter(|item| keep(item));
        let mut rows: Vec<String> = rows
            .map(|item| {
                fields.iter().map(|&field| text(&item[field])).collect::<Vec<_>>().join(": ")
            })
            .collect();
        rows.dedup();
        lines.extend(rows.iter().map(|row| format!("{title}: {row}")));
    };
    list(
        "first violation",
        "violations",
        &|violation| *violation == report["violations"][0],
        &["property", "kind"],
    );
    list(
        "outside the model",
        "broken_assumptions",
        &|assumption| assumption["planned"] == true,
        &["detail"],
    );
    list("fault", "faults", &|_| true, &["what", "effect"]);
    list("missed rejoin", "rejoins", &|rejoin| rejoin["outcome"] == "missed", &["node"]);
    lines.push(format!("agreement checked: {}", report["agreement"].is_object()));
    lines.join("\n")
}

/// Several runs share the CPUs here. A stall only extends a pass, but it spoils a control.
fn with_roomy_d(topology: &str) -> String {
    let d = if topology.contains("expect: fail") { "d: 70ms" } else { "d: 35ms" };
    topology
        .lines()
        .filter(|line| !line.starts_with("d: "))
        .chain([d])
        .map(|line| format!("{line}\n"))
        .collect()
}

fn assert_within_the_papers_bounds(report: &Value) {
    let d = number(&report["d_ms"]);
    let cycle = number(&report["cycle_ms"]);
    let rho = number(&report["drift_ppm"]) / 1e6;
    assert_eq!(report["verdict"], "pass");
    assert!(number(&report["stabilized_after_ms"]) <= 6.0 * cycle);
    assert!(number(&report["max_skew_ms"]) <= 3.0 * d * (1.0 + rho));
    assert!(number(&report["min_cycle_ms"]) >= (cycle - 11.0 * d) * (1.0 - rho));
    assert!(number(&report["max_cycle_ms"]) <= (cycle + 9.0 * d) * (1.0 + rho));
    assert!(number(&report["agreement"]["instances"]) > 0.0);
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn every_topology_has_its_report_in_docker() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let dir = TestDir::new();
    let mut runs = Vec::new();
    for (name, path) in shipped_topologies() {
        let topology = std::fs::read_to_string(path).unwrap();
        // A failure needs six cycles with no stall, so the controls have the machine to themselves.
        let batch = if topology.contains("expect: fail") { "failing" } else { "passing" };
        if !topology.contains("backend: sim") {
            dir.write(&format!("topologies/{batch}/{name}.yaml"), with_roomy_d(&topology));
            runs.push((batch, name));
        }
    }
    // A batch starts all at once, since setting up one run stalls those that are under way.
    for batch in ["failing", "passing"] {
        dir.run(&format!(
            "run topologies/{batch} --backend docker --seed 1 --jobs 8 --out {batch}"
        ))
        .exits(0);
    }
    for (batch, name) in runs {
        assert_report(
            &format!("{name}.docker"),
            &redacted(&dir.json(&format!("{batch}/{name}/report.json"))),
        );
    }
    for name in ["quickstart", "seven-nodes"] {
        assert_within_the_papers_bounds(&dir.json(&format!("passing/{name}/report.json")));
    }
    assert_eq!(
        dir.run("check passing/rejoin --format json").exits(0).json(),
        dir.json("passing/rejoin/report.json")
    );
}

#[test]
fn without_an_engine_the_process_backend_runs_and_says_so() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    dir.write(
        "all/faults.yaml",
        "nodes: 4
d: 35ms
spec: {converge_within: 3 cycles}
duration: 8 cycles
faults:
  - {at: 1 cycles, for: 1.5 cycles, byzantine: {0: rusher}}
  - {at: 1.2 cycles, for: 1 cycles, kill: 1}
  - {at: 1.4 cycles, for: 1 cycles, pause: 2}
  - {at: 1.6 cycles, for: 1 cycles, clock: {nodes: 3, jump: -20d, rate: 10%}}
  - {at: 2.7 cycles, corrupt: {nodes: all}}",
    );
    for name in ["quickstart", "seven-nodes", "controls/two-silent"] {
        let topology = std::fs::read_to_string(repo(&format!("topologies/{name}.yaml"))).unwrap();
        dir.write(&format!("all/{name}.yaml"), with_roomy_d(&topology));
    }
    let run = |flags: &str| -> crate::support::CommandOutput {
        let mut command = dir.command(&format!("run all {flags}"));
        command
            .env("DOCKER_HOST", format!("unix://{}", dir.path("no.sock").display()))
            .output()
            .unwrap()
            .into()
    };
    run("--backend docker").exits(2).says("no Docker engine answers").says("cure: ");
    run("--jobs 4 --out out").exits(0).says("backend: process, because no Docker engine answers");
    for name in ["quickstart", "seven-nodes", "faults"] {
        assert_within_the_papers_bounds(&dir.json(&format!("out/{name}/report.json")));
    }
    assert_eq!(dir.json("out/two-silent/report.json")["verdict"], "fail");
    let state = &dir.events("out/quickstart/logs/0.jsonl", "state")[0];
    assert!(state["corrupt"]["mode"] == "random" && state["state"]["cycle_began"].is_i64());
    let faults = dir.json("out/faults/report.json")["faults"].take();
    assert!(items(&faults).iter().all(|fault| fault["effect"] == "proven"), "{faults:#}");
    assert_eq!(
        dir.events("out/faults/logs/1.jsonl", "start").len(),
        2,
        "one log across the restart"
    );
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn every_adversary_runs_on_every_backend() {
    let _lock = lock_machine();
    let script = "{name: script, rules: [{on: propose, wait: 1d, send: [propose, support]}]}";
    for backend in backends() {
        let dir = TestDir::new();
        for (name, three) in [
            ("a", ["{name: crash, at: 2 cycles}", "replay", "random"]),
            ("b", ["garbage", "flood", "stretcher"]),
            ("c", ["rusher", "twins", script]),
        ] {
            let [first, second, third] = three;
            let keys =
                "nodes: 10, d: 50ms, duration: 4.2 cycles, spec: {converge_within: 2 cycles}";
            dir.write(
                &format!("all/{name}.yaml"),
                format!("{{{keys}, adversaries: {{7: {first}, 8: {second}, 9: {third}}}}}"),
            );
        }
        dir.run(&format!("run all --backend {backend} --jobs 3 --out out")).exits(0);
        let rejected = |name: &str| {
            number(&dir.json(&format!("out/{name}/report.json"))["network"]["datagrams_rejected"])
        };
        assert!(rejected("a") == 0.0 && rejected("b") > 100.0);
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn the_relay_gives_each_direction_its_delay_and_each_fault_its_effect() {
    let _lock = lock_machine();
    let dir = TestDir::with(
        "nodes: 4
d: 30ms
spec: {converge_within: 2.5 cycles}
duration: 8 cycles
network: {delay: 2ms, links: [{from: 0, to: 1, delay: 14ms}]}
faults:
  - {at: 1.4 cycles, for: 2 cycles, network: {links: [{from: 2, loss: 50%, duplicate: 50%, reorder: 50%}]}}
  - {at: 1.5 cycles, for: 1.5 cycles, partition: [[3]], one_way: true}",
    );
    dir.run("run t.yaml --backend process --out out").exits(0);
    let faults = dir.json("out/report.json")["faults"].take();
    assert!(items(&faults).iter().all(|fault| fault["effect"] == "proven" && number(&fault["counters"]["dropped"]) > 0.0), "{faults:#}");
    let measured =
        |from, to: u8| delays(&dir.events(&format!("out/logs/{to}.jsonl"), "traffic"), from).0;
    assert!(
        (14.0..20.0).contains(&measured(0, 1)) && (2.0..8.0).contains(&measured(1, 0)),
        "{} {}",
        measured(0, 1),
        measured(1, 0)
    );
    assert!(
        dir.events("out/logs/0.jsonl", "lost").iter().any(|line| line["from"] == 3),
        "the receiver saw the partition too"
    );
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn doctor_reports_on_each_subject() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    if have_docker() {
        let subjects = [
            "engine",
            "API 1.",
            "permissions",
            "netem",
            "two nodes in containers passed",
            "neighbour table",
            "timer jitter",
            "smallest d",
        ];
        subjects.iter().fold(dir.run("doctor").exits(0), |output, subject| output.says(subject));
    }
    let without = dir
        .command("doctor")
        .env("DOCKER_HOST", format!("unix://{}", dir.path("no.sock").display()))
        .output()
        .unwrap();
    crate::support::CommandOutput::from(without).says("problem").says("cure: start the engine");
}
