//! Repeatability, sweeps, and the reports of the shipped topologies.

use crate::support::{TestDir, assert_report, items, number, repo, shipped_topologies};

pub(crate) const ADVERSARIES: [&str; 12] = [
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

#[test]
fn every_topology_has_its_exact_report() {
    for (name, path) in shipped_topologies() {
        let dir = TestDir::new();
        let seed = if std::fs::read_to_string(&path).unwrap().contains("\nseed:") {
            ""
        } else {
            "--seed 1"
        };
        let output =
            dir.run(&format!("run '{}' --backend sim {seed} --out out", path.display())).exits(0);
        assert_eq!(output.stdout, dir.read("out/report.txt"));
        assert_report(&format!("{name}.sim"), &output.stdout);
    }
}

/// The digest pins the bytes for every build and platform, so debug and release must agree.
#[test]
fn one_seed_gives_the_same_bytes() {
    let dir = TestDir::new();
    dir.run(&format!("run '{}' --backend sim --seed 5 --out out", repo("topologies/chaos.yaml")))
        .exits(0);
    let digest = |file: String| {
        format!(
            "{} {file}\n",
            &blake3::hash(dir.read(&format!("out/{file}")).as_bytes()).to_hex()[..16]
        )
    };
    let files = (0..5)
        .map(|node| format!("logs/{node}.jsonl"))
        .chain(["faults.json", "report.json"].map(String::from));
    assert_report("chaos.digests", &files.map(digest).collect::<String>());
}

#[test]
fn a_sweep_is_the_same_at_any_thread_count_and_keeps_only_surprises() {
    let dir = TestDir::with(
        "{nodes: 4, corrupt: random, adversaries: {3: twins}, spec: {converge_within: 1 cycles}}",
    );
    let sweep = |jobs| {
        dir.run(&format!(
            "run t.yaml --backend sim --seeds 0..60 --jobs {jobs} --out out{jobs} --format json"
        ))
        .exits(1)
    };
    let summary = sweep(1).json();
    assert_eq!(summary, sweep(3).json());
    let tally = &summary["topologies"][0];
    assert!(
        number(&tally["pass"]) > 0.0 && number(&tally["pass"]) + number(&tally["fail"]) == 60.0
    );
    let kept = dir
        .path("out1")
        .read_dir()
        .unwrap()
        .filter(|entry| entry.as_ref().unwrap().path().is_dir())
        .count();
    assert_eq!(kept as f64, number(&tally["fail"]));
    for surprise in items(&tally["unexpected"]) {
        let log = format!("{}/logs/0.jsonl", surprise["folder"].as_str().unwrap());
        assert_eq!(surprise["verdict"], "fail");
        assert_eq!(dir.read(&format!("out1/{log}")), dir.read(&format!("out3/{log}")));
    }
    assert!(number(&tally["max_skew_ms"]["min"]) < number(&tally["max_skew_ms"]["max"]));
}

/// A slice of what benchmarks/sweep.py does at full size.
#[test]
fn the_default_protocol_bears_every_adversary_and_corruption() {
    let dir = TestDir::new();
    for n in [4, 5, 7, 10] {
        for (index, adversary) in ADVERSARIES.iter().enumerate() {
            for (mode, network) in [
                ("random", "0.5d, jitter: 0.5d"),
                ("bits", "1d"),
                ("antiphase", "0.3d, jitter: 0.15d"),
            ] {
                let faulty = n - (n - 1) / 3;
                let drift = [0, 100, 1000][index % 3];
                let topology = format!(
                    "{{nodes: {n}, drift: {drift}ppm, duration: 8.5 cycles, network: {{delay: {network}}}, corrupt: {mode}, adversaries: {{{faulty}-{}: {adversary}}}}}",
                    n - 1
                );
                dir.write(&format!("all/{n}-{adversary}-{mode}.yaml"), topology);
            }
        }
    }
    assert_eq!(
        dir.run("run all --backend sim --seeds 0..4 --format json").exits(0).json()["runs"],
        576
    );
}

#[test]
fn the_shipped_topologies_go_as_expected_for_many_seeds() {
    let dir = TestDir::new();
    for (name, path) in
        shipped_topologies().into_iter().filter(|(name, _)| !name.starts_with("findings"))
    {
        std::fs::copy(path, dir.path(&format!("{name}.yaml"))).unwrap();
    }
    dir.run("run . --backend sim --seeds 0..60").exits(0);
    dir.run("run chaos.yaml --backend sim --seeds 60..700").exits(0);
}

#[test]
fn the_controls_stay_out_of_step_for_a_thousand_cycles() {
    for control in ["threshold-antiphase", "as-printed-late-decider"] {
        let topology =
            std::fs::read_to_string(repo(&format!("topologies/controls/{control}.yaml"))).unwrap();
        let report = TestDir::with(&format!("{topology}duration: 1000 cycles\n"))
            .run("run t.yaml --backend sim --seed 1 --format json")
            .exits(0)
            .json();
        // Each of the three nodes is out of step in each wave after the deadline.
        let waves = 994.0 * number(&report["cycle_ms"]) / number(&report["bounds"]["cycle_max_ms"]);
        assert!(
            report["stabilized_after_ms"].is_null()
                && number(&report["violation_count"]) > 3.0 * waves,
            "{control}"
        );
    }
}

#[test]
fn the_repaired_protocol_bears_the_attack_of_each_finding() {
    let findings =
        shipped_topologies().into_iter().filter(|(name, _)| name.starts_with("findings"));
    let dir = TestDir::new();
    for (name, path) in findings {
        let topology = std::fs::read_to_string(path).unwrap();
        let is_the_attack = |line: &&str| !line.starts_with("protocol:") && *line != "expect: fail";
        let repairs = name.contains("ideal").then_some(crate::ideal::REPAIRED);
        // 2Δ + 12d
        let cycle = match name.as_str() {
            "findings-ideal-interleaved" => Some("cycle: 110d"),
            "findings-ideal-interleaved-printed" => Some("cycle: 166d"),
            _ => None,
        };
        let attack: Vec<&str> =
            topology.lines().filter(is_the_attack).chain(repairs).chain(cycle).collect();
        dir.write(&format!("{name}.yaml"), attack.join("\n"));
    }
    assert_eq!(dir.run("run . --backend sim --format json").exits(0).json()["runs"], 13);
}

#[test]
fn flat_windows_split_the_agreement_only_with_a_fast_timer() {
    let topology = std::fs::read_to_string(repo("topologies/findings/drift-split.yaml")).unwrap();
    let report = TestDir::with(&topology).run("run t.yaml --format json").exits(0).json();
    assert_eq!(report["violations"][0]["kind"], "all-or-none");
    let steady = topology.replace("2: 1000ppm", "2: 0%").replace("expect: fail", "");
    TestDir::with(&steady).run("run t.yaml").exits(0);
}
