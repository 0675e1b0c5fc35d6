//! A sweep never loses a failure: not to a rerun, a signal or a full disk.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use crate::support::{BINARY, CommandOutput, FROM_A_CLEAN_START, TestDir, items, quirky};

#[test]
fn a_seed_that_passes_when_it_is_run_again_is_red_named_kept_and_called_nondeterministic() {
    let dir = TestDir::with(&quirky("flaky", FROM_A_CLEAN_START, ""));
    let output = dir.run("run t.yaml --backend sim --seeds 0..30 --jobs 1 --out out").exits(1);
    let summary = dir.json("out/summary.json");
    let unexpected = items(&summary["topologies"][0]["unexpected"]);
    assert_eq!(summary["not_as_expected"], unexpected.len());
    let failed = unexpected.iter().find(|run| run["verdict"] == "fail").unwrap();
    assert_eq!(failed["nondeterministic"], true);
    let command = format!("orchestrator run t.yaml --seed {} --backend sim", failed["seed"]);
    output.says("nondeterministic").says(&command);
    let junit = dir.read("out/junit.xml");
    assert!(junit.contains("<failure") && junit.contains(&command), "{junit}");
    dir.run(&format!("check out/{}", failed["folder"].as_str().unwrap())).exits(1).says("node 1");
}

#[test]
fn a_signal_ends_the_reruns_and_every_failure_that_was_counted_stays_listed() {
    let dir = TestDir::with(&quirky("skips", FROM_A_CLEAN_START, ""));
    let mut sweep = dir
        .command("run t.yaml --backend sim --seeds 0..100 --trace --jobs 1 --out out")
        .spawn()
        .unwrap();
    let mut stderr = BufReader::new(sweep.stderr.take().unwrap()).lines();
    assert!(stderr.any(|line| line.unwrap().contains("seed 0: fail")));
    let pid = sweep.id().to_string();
    assert!(Command::new("kill").args(["-INT", &pid]).status().unwrap().success());
    stderr.for_each(drop);
    CommandOutput::from(sweep.wait_with_output().unwrap()).exits(1).says("interrupted");
    let summary = dir.json("out/summary.json");
    let unexpected = items(&summary["topologies"][0]["unexpected"]);
    let kept = unexpected.iter().filter_map(|run| run["folder"].as_str());
    assert!(kept.clone().all(|folder| dir.path(&format!("out/{folder}/report.html")).is_file()));
    assert!(unexpected.len() == 100 && (1..100).contains(&kept.count()), "{summary:#}");
    assert!(dir.read("out/junit.xml").contains("interrupted by a signal"));
}

/// Runs the binary as if the disk had no room for any file above so many blocks of 512 bytes.
fn with_little_room(dir: &TestDir, blocks: u32, arguments: &str) -> CommandOutput {
    let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" {arguments}");
    let mut command = Command::new("sh");
    command.args(["-c", &script, BINARY]).current_dir(dir.path("")).stdin(Stdio::null());
    command.output().unwrap().into()
}

#[test]
fn a_full_disk_hides_no_verdict() {
    for (spec, verdict, status) in [("", "PASS", 0), ("spec: {skew: 1us}", "FAIL", 1)] {
        let dir = TestDir::with(&format!("nodes: 4\nseed: 1\nprotocol: srikanth-toueg\n{spec}"));
        for blocks in [1, 16] {
            let run = format!("run t.yaml --backend sim --out run-{blocks}");
            with_little_room(&dir, blocks, &run)
                .exits(status)
                .says(verdict)
                .says("files are incomplete");
            assert!(
                !dir.path(&format!("run-{blocks}/report.html")).exists(),
                "no file is left cut off"
            );
        }
        let sweep =
            with_little_room(&dir, 1, "run t.yaml --backend sim --seeds 0..3").exits(status);
        assert_eq!(sweep.stdout.contains("--seed 2"), status == 1);
    }
}

#[test]
fn topologies_of_one_name_are_different_cases_in_junit() {
    let dir = TestDir::new();
    let case = |file: &str| {
        let junit = dir.read(file);
        let cases = junit.lines().filter(|line| line.contains("<testcase"));
        cases.map(|line| line.split(" time=").next().unwrap().trim().to_owned()).collect::<Vec<_>>()
    };
    for folder in ["a", "b"] {
        dir.write(&format!("{folder}/topology.yaml"), "nodes: 4");
        dir.run(&format!("run {folder}/topology.yaml --backend sim --out out-{folder}")).exits(0);
    }
    assert_ne!(case("out-a/junit.xml"), case("out-b/junit.xml"));
    dir.run("run a b --backend sim --out both").exits(0);
    let both = case("both/junit.xml");
    assert!(
        both[0].contains("topology (a/topology.yaml)")
            && both[1].contains("topology (b/topology.yaml)")
    );
}
