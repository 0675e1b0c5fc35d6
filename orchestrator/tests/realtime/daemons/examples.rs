//! chrony, ntpsec and etcd, as Debian builds them, in the topologies of `examples/daemons`.

use std::process::Command;

use super::in_force;
use crate::harness::{have, have_docker, lock_machine};
use crate::support::{CommandOutput, TestDir, items, number, repo};

/// Runs the topologies of `dir`, and those examples, side by side. `None` if that cannot be done here.
fn run_all(dir: &TestDir, examples: &[&str]) -> Option<()> {
    let fetch = repo("scripts/fetch-daemons");
    (have_docker() && have(&format!("'{fetch}'"))).then_some(())?;
    let programs = CommandOutput::from(Command::new(fetch).output().unwrap()).stdout;
    for name in examples {
        dir.write(&format!("all/{name}.yaml"), example(name));
    }
    let mut command = dir.command("run all --backend docker --jobs 5 --out out");
    command.env("PATH", format!("{}:{}", programs.trim(), std::env::var("PATH").unwrap()));
    CommandOutput::from(command.output().unwrap()).exits(0);
    Some(())
}

fn example(name: &str) -> String {
    std::fs::read_to_string(repo(&format!("examples/daemons/{name}.yaml"))).unwrap()
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn clients_of_chrony_and_ntpsec_bear_one_liar_and_follow_four() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    let lie = "{name: script, faces: [{kind: server, set: {receive_ns: old - 2s, transmit_ns: old - 2s}}]}";
    dir.write(
        "all/forged.yaml",
        example("chrony-only-liars").replace("{name: falseticker, by: 500ms}", lie),
    );
    if run_all(&dir, &["chrony", "chrony-only-liars", "ntpsec", "ntpsec-only-liars"]).is_none() {
        return;
    }
    for (control, lie_ms, words) in [
        ("chrony-only-liars", 500.0, "server {transmit_ns: true time + "),
        ("ntpsec-only-liars", 500.0, "server {transmit_ns: true time + "),
        ("forged", 2000.0, "server {transmit_ns: true time - 200"),
    ] {
        let report = dir.json(&format!("out/{control}/report.json"));
        let accuracy = items(&report["clock"])
            .iter()
            .map(|bound| number(&bound["worst_ms"]))
            .fold(0.0, f64::max);
        assert!(
            (accuracy - lie_ms).abs() < 20.0,
            "{control}: the clients follow the lie\n{report:#}"
        );
        dir.run(&format!("explain out/{control}")).exits(0).says(words);
    }
    let rates = dir.events("out/ntpsec/logs/4.jsonl", "logical_clock");
    assert!(rates.iter().any(|line| line["rate"] != 1.0), "ntpd slews through the kernel's loop");
}

/// From the first of etcd's lines to the last, which begin as in `2027-01-31 23:59:59.999999 I |`.
fn minutes_logged(output: &str) -> i32 {
    let minute_of_the_day = |line: &str| {
        let (hour, rest) = line.strip_prefix("20")?.split_once(' ')?.1.split_once(':')?;
        Some(hour.parse::<i32>().ok()? * 60 + rest.get(..2)?.parse::<i32>().ok()?)
    };
    let minutes: Vec<i32> = output.lines().filter_map(minute_of_the_day).collect();
    (minutes[minutes.len() - 1] - minutes[0]).rem_euclid(24 * 60)
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn etcd_goes_on_with_a_majority_and_acknowledges_nothing_without() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    if run_all(&dir, &["etcd", "etcd-no-network"]).is_none() {
        return;
    }
    assert_eq!(
        dir.json("out/etcd-no-network/report.json")["violations"][0]["property"],
        "progress"
    );
    let roles = &dir.json("out/etcd/faults.json")["roles"];
    let [cut_off, killed, jumped] =
        ["0", "1", "2"].map(|fault| number(&roles[fault]["leader"]) as u8);
    let cut = in_force(&dir, "out/etcd", 0);
    let writes_during_the_cut = |node: u8| {
        let commits = dir.events(&format!("out/etcd/logs/{node}.jsonl"), "commit");
        let is_write =
            |line: &&serde_json::Value| line["key"].as_str().unwrap().starts_with("revision");
        // An acknowledgement from before the cut may be read a little later.
        commits
            .iter()
            .filter(is_write)
            .filter(|line| (cut.start + 0.5e9..cut.end).contains(&number(&line["t_ns"])))
            .count()
    };
    assert!((0..3).all(|node| (writes_during_the_cut(node) == 0) == (node == cut_off)));
    assert_ne!(cut_off, killed, "the others had elected another");
    assert_eq!(dir.events(&format!("out/etcd/logs/{killed}.jsonl"), "start").len(), 2);
    let output = |node: u8| dir.read(&format!("out/etcd/logs/{node}.stderr"));
    assert!(output(killed).contains("restarting member"), "it found its data again");
    assert!(
        (0..3).all(|node| (minutes_logged(&output(node)) >= 60) == (node == jumped)),
        "Go reads the private clock"
    );
    dir.run("check out/etcd")
        .exits(0)
        .says(&format!("kill [{killed}], with node {killed} as leader"));
}
