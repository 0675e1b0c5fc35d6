//! `--set` and `--vary`: each combination runs as an edited file would, and the summary tells them apart.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::Command;

use crate::support::{CommandOutput, TestDir, items, number};

const SOUND: &str = "nodes: 4\nseed: 1\nprotocol: srikanth-toueg\n";

type Row = BTreeMap<String, String>;

fn rows(dir: &TestDir, folder: &str) -> Vec<Row> {
    let mut reader = csv::Reader::from_path(dir.path(&format!("{folder}/summary.csv"))).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

fn column<'a>(rows: &'a [Row], name: &str) -> Vec<&'a str> {
    rows.iter().map(|row| row[name].as_str()).collect()
}

fn figure(row: &Row, name: &str) -> f64 {
    row[name].parse().unwrap_or_else(|_| panic!("no {name} in {row:?}"))
}

#[test]
fn a_run_with_set_is_the_run_of_the_edited_file() {
    let dir = TestDir::with(&format!("{SOUND}faults: {{at: 3 cycles, for: 1 cycles, pause: 1}}"));
    let edits =
        "adversaries: {3: {name: crash, at: 1s}}\nfaults: {at: 3 cycles, for: 2 cycles, pause: 1}";
    dir.write("edited/t.yaml", format!("{}{edits}", SOUND.replace('4', "7")));
    let flags = "--set adversaries.3.at=1s --set adversaries.3=crash --set nodes=7 --set 'faults.0.for=2 cycles'";
    let changed = dir.run(&format!("run t.yaml --backend sim {flags} --out changed")).exits(0);
    let edited = dir.run("run edited/t.yaml --backend sim --out expected").exits(0);
    assert_eq!(changed.stdout, edited.stdout);
    assert_eq!(dir.read("changed/topology.yaml"), dir.read("expected/topology.yaml"));
}

#[test]
fn each_combination_has_a_row_with_the_worst_figures_of_its_own_runs() {
    let dir = TestDir::with(SOUND);
    let study =
        "run t.yaml --backend sim --vary nodes=4,7 --vary drift=0,100ppm,1000ppm --seeds 0..3";
    dir.run(&format!("{study} --out out")).exits(0).says("skew (ms)").says("18 of 18 runs");
    let rows = rows(&dir, "out");
    assert_eq!(column(&rows, "nodes"), ["4", "4", "4", "7", "7", "7"]);
    assert_eq!(column(&rows, "drift"), ["0", "100ppm", "1000ppm"].repeat(2));
    assert_eq!(column(&rows, "pass"), ["3"; 6]);

    dir.write("last.yaml", format!("{}drift: 1000ppm", SOUND.replace('4', "7")));
    let report =
        |seed| dir.run(&format!("run last.yaml --backend sim --seed {seed} --format json")).json();
    let reports = [0, 1, 2].map(report);
    let sorted = |key: &str| {
        let mut values = reports.each_ref().map(|report| number(&report["after_deadline"][key]));
        values.sort_by(f64::total_cmp);
        values
    };
    assert_eq!(figure(&rows[5], "skew_ms"), sorted("max_skew_ms")[2]);
    assert_eq!(figure(&rows[5], "skew_median_ms"), sorted("max_skew_ms")[1]);
    assert_eq!(figure(&rows[5], "shortest_cycle_ms"), sorted("min_cycle_ms")[0]);
    assert_eq!(figure(&rows[5], "skew_bound_ms"), number(&reports[0]["bounds"]["skew_ms"]));

    let page = dir.read("out/summary.html");
    assert!(page.contains("skew (ms) against nodes") && page.contains("skew (ms) against drift"));
    assert!(!page.contains("class=\"missed\"") && !page.contains("rejoin"));
    assert!(dir.read("out/junit.xml").contains("t (nodes=7, drift=100ppm)"));
}

#[test]
fn a_failing_combination_shows_what_broke_and_its_command_repeats_it() {
    let dir = TestDir::with(SOUND);
    let flags = r#"--set "name=it's \$odd" --vary 'spec={skew: 3d},{skew: 1us, converge_within: 3 cycles}'"#;
    let output = dir.run(&format!("run t.yaml --backend sim {flags} --seeds 0..2 --out out"));
    output.exits(1).says("> 0.001 MISSED");
    let rows = rows(&dir, "out");
    assert_eq!(column(&rows, "fail"), ["0", "2"]);
    assert_eq!(column(&rows, "skew_missed"), ["0", "2"]);
    assert!(figure(&rows[1], "skew_ms") > figure(&rows[1], "skew_bound_ms"));
    assert!(rows[0]["broken"].is_empty() && rows[1]["broken"].contains("skew"));
    assert!(dir.read("out/summary.html").contains("class=\"missed\""));

    let summary = dir.json("out/summary.json");
    let failed = &summary["topologies"][1]["unexpected"][1];
    let command = failed["repeat"].as_str().unwrap().strip_prefix("orchestrator ").unwrap();
    dir.run(&format!("{command} --out again")).exits(1).says("it's $odd");
    let kept = format!("out/{}/topology.yaml", failed["folder"].as_str().unwrap());
    assert_eq!(dir.read("again/topology.yaml"), dir.read(&kept));
}

#[test]
fn files_and_shards_divide_a_study_and_a_plain_sweep_has_no_csv() {
    let dir = TestDir::with(SOUND);
    dir.write("u.yaml", SOUND);
    dir.run("run t.yaml u.yaml --backend sim --vary nodes=4,5,6 --shard 2/2 --out out").exits(0);
    let rows = rows(&dir, "out");
    assert_eq!(column(&rows, "topology"), ["t.yaml", "u.yaml", "u.yaml"]);
    assert_eq!(column(&rows, "nodes"), ["5", "4", "6"]);
    assert!(dir.read("out/t-nodes-5/topology.yaml").contains("nodes: 5"));
    dir.run("run t.yaml --backend sim --seeds 0..2 --out plain").exits(0);
    assert!(!dir.path("plain/summary.csv").exists());
    assert!(dir.json("plain/summary.json")["topologies"][0].get("figures").is_none());
}

#[test]
fn a_bad_flag_is_named_before_anything_runs() {
    let dir = TestDir::with(&format!("{SOUND}adversaries: {{3: crash}}\n"));
    let eleven = "0,1,2,3,4,5,6,7,8,9,10";
    let too_many = format!("--vary a={eleven} --vary b={eleven} --vary c={eleven}");
    for (flags, words) in [
        ("--set spec.skw=1ms", "t.yaml: --set spec.skw=1ms: unknown key `skw`"),
        ("--vary d=10ms,10", "t.yaml: --vary d=10: the time `10` has no unit"),
        ("--vary drift=0,20%", "t.yaml: --vary drift=20%: `drift` is out of range"),
        ("--vary nodes=4,3", "4 | adversaries: {3: crash}\n  with --vary nodes=3"),
        ("--vary nodes=4,", "--vary nodes=: the value is empty"),
        ("--vary nodes=4,4", "twice"),
        ("--set nodes", "put `=` after the key"),
        ("--set 'name=a\u{1b}b'", "control character"),
        ("--set nodes=4 --vary Nodes=5,6", "another --set or --vary"),
        ("--vary seed=1,2 --seed 3", "has no effect"),
        (&too_many, "1331 combinations, and the limit is 1000"),
    ] {
        for command in ["run --backend sim", "hunt"] {
            dir.run(&format!("{command} t.yaml {flags}")).exits(2).says(words);
        }
    }
    dir.write("built.yaml", "nodes: 4\ncycle: 1s\nprotocol: {core: ./core, build: [make]}");
    dir.run("run built.yaml --vary protocol.build.1=a,b").exits(2).says("more than one way");
    assert!(!dir.path("runs").exists());
}

#[test]
fn a_value_stays_text_in_the_csv_and_on_the_page() {
    let dir = TestDir::with(SOUND);
    dir.run("run t.yaml --backend sim --vary 'name==1+1,<script>,-5' --out out").exits(0);
    assert_eq!(column(&rows(&dir, "out"), "name"), ["'=1+1", "<script>", "-5"]);
    assert!(!dir.read("out/summary.html").contains("<script"));
}

#[test]
fn each_combination_is_one_hunt_and_a_counterexample_holds_its_values() {
    let dir = TestDir::with(SOUND);
    let study = "hunt t.yaml --seed 1 --runs 60 --vary spec.skew=1ms,3d --out out";
    let output = dir.run(study).exits(1).says("1 of 2 hunts found a counterexample");
    let rows = rows(&dir, "out");
    assert_eq!(column(&rows, "outcome"), ["counterexample", "nothing-found"]);
    assert!(figure(&rows[0], "skew_ms") > 1.0 && rows[0]["skew_missed"] == "1", "{rows:?}");
    let sound = dir.json("out/t-skew-3d/hunt.json");
    let closest = items(&sound["closest"]).iter().find(|closest| closest["bound"] == "skew");
    assert_eq!(figure(&rows[1], "skew_ms"), number(&closest.unwrap()["worst_ms"]));
    assert!(dir.read("out/summary.html").contains("class=\"missed\""));
    let replay = "run out/t-skew-1ms/counterexample.yaml";
    output.says(replay);
    dir.run(&format!("{replay} --backend sim")).says("FAIL").says("<= 1 ms");
    dir.run("hunt t.yaml --runs 2 --vary nodes=4,5").exits(3).says("2 showed too little");
}

#[test]
fn a_signal_leaves_a_summary_of_what_was_done() {
    for (study, begun) in [
        ("run t.yaml --backend sim --jobs 1 --vary duration=20s,20h", "duration=20h"),
        ("hunt t.yaml --time 10min --vary spec.skew=1ms,3d,4d", "hunt 2 of 3"),
    ] {
        let dir = TestDir::with(SOUND);
        let mut child = dir.command(&format!("{study} --out out")).spawn().unwrap();
        let mut stderr = BufReader::new(child.stderr.take().unwrap()).lines();
        assert!(stderr.any(|line| line.unwrap().contains(begun)));
        assert!(
            Command::new("kill")
                .args(["-INT", &child.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
        stderr.for_each(drop);
        let status = if study.starts_with("hunt") { 1 } else { 3 };
        CommandOutput::from(child.wait_with_output().unwrap()).exits(status).says("interrupted");
        let rows = rows(&dir, "out");
        assert!(rows.len() <= 2 && figure(&rows[0], "skew_ms") > 0.0, "{rows:?}");
        assert!(dir.read("out/summary.html").contains("Cut short"));
    }
}

/// It never pulses, and its clock is ahead by `params.step_ns` for each step of its id.
const CLOCK_CORE: &str = r#"
import json, sys
for line in sys.stdin:
    request, answer = json.loads(line), {}
    if request["op"] == "init":
        answer = {"clock": {"value_ns": request["wall_ns"] + request["id"] * request["params"]["step_ns"]}}
    print(json.dumps(answer), flush=True)
"#;

#[test]
fn a_protocol_without_pulses_has_the_figures_of_its_own_promises() {
    let dir = TestDir::with(
        "nodes: 3\nf: 0\ncycle: 1s\nduration: 8s\n\
         protocol: {core: [python3, core.py], params: {step_ns: 1ms}}\n\
         spec: {clock: {precision: 5ms}, converge_within: 1s, checker: [sh, checker.sh]}",
    );
    dir.write("core.py", CLOCK_CORE);
    dir.write("checker.sh", r#"cat >/dev/null; echo '{"margins": {"room": 2.5}}'"#);
    let study = "run t.yaml --backend sim --no-trace --vary protocol.params.step_ns=1ms,4ms";
    let output = dir.run(&format!("{study} --out out")).exits(1).says("8 > 5 MISSED");
    let rows = rows(&dir, "out");
    assert_eq!(column(&rows, "precision_ms"), ["2", "8"]);
    assert_eq!(column(&rows, "checker.room"), ["2.5"; 2]);
    let sweep = dir.run("run t.yaml --backend sim --seeds 0..2").exits(0).says("precision");
    for text in [output.stdout, sweep.stdout, dir.read("out/summary.html")] {
        assert!(!text.contains("skew") && text.contains("checker.room"), "{text}");
    }
}
