//! The user's own checker: what it reads, what its answer does, and how it may go wrong.

use serde_json::json;

use crate::support::{TestDir, have, is_running, promising, wait_until};

const RUN: &str = "run t.yaml --backend sim --out out";

fn checked_by(script: &str, options: &str) -> TestDir {
    let keys = format!(
        "faults: {{at: 2.5s, for: 1s, kill: 1}}\nspec:\n  checker: {{command: [sh, check.sh], {options}}}"
    );
    let dir = TestDir::with(&promising("counter", &keys));
    dir.write("check.sh", script);
    dir
}

#[test]
fn it_reads_the_run_and_then_its_events_in_order() {
    if !have("python3 --version") {
        return;
    }
    let dir = checked_by(r#"cat > input; echo '{"violations": []}'"#, "");
    dir.run(RUN).exits(0).says("Your checker found no violation");
    let lines = dir.lines("input");
    assert_eq!((&lines[0]["event"], &lines[0]["correct"]), (&json!("run"), &json!([0, 1, 2])));
    assert!(lines[1..].is_sorted_by_key(|line| line["t_ns"].as_i64().unwrap()));
    let commit = json!({"event": "commit", "t_ns": 2_000_000_000, "node": 1, "key": 3, "value": 3});
    let fault = json!({"event": "fault", "t_ns": 2_500_000_000u64, "until_ns": 3_500_000_000u64, "what": "kill [1]", "nodes": [1]});
    assert!(lines.contains(&commit) && lines.contains(&fault), "{lines:?}");
}

#[test]
fn its_answer_is_stored_so_that_check_needs_no_program() {
    if !have("python3 --version") {
        return;
    }
    let answer = json!({"violations": [{"what": "<b>late</b>\u{1b}[2J", "t_ns": 4_000_000_000u64, "nodes": [2]}], "margins": {"views": -1.5}});
    let dir = checked_by("cat answer", "");
    dir.write("answer", answer.to_string());
    let output = dir.run(RUN).exits(1).says("custom at 4000 ms").says("-1.5");
    assert!(!output.stdout.contains('\u{1b}') && !dir.read("out/report.html").contains("<b>late"));
    dir.write("check.sh", "touch was-started");
    assert_eq!(dir.run("check out --format json").exits(1).json(), dir.json("out/report.json"));
    dir.run("explain out").exits(0).says("late");
    assert!(!dir.path("was-started").exists());
}

#[test]
fn one_that_crashes_or_answers_nonsense_is_refused_by_its_line() {
    if !have("python3 --version") {
        return;
    }
    for (script, why) in [
        ("echo 'no such view' >&2; exit 3", "no such view"),
        ("true", "which is no answer"),
        ("echo '{}'", "neither `violations` nor `margins`"),
        (r#"echo '{"violation": []}'"#, "unknown field `violation`"),
        (r#"echo '{"violations": [{"what": "x", "nodes": [3]}]}'"#, "there is no node 3"),
        (r#"echo '{"margins": {"a": "much"}}'"#, "which is no answer"),
        ("yes", "prints over 1 MiB"),
    ] {
        let dir = checked_by(script, "");
        dir.run(RUN).exits(2).says("t.yaml:9: the checker `sh check.sh`").says(why);
        assert_eq!(
            dir.run("check out --format json").exits(3).json()["inconclusive"][0]["cause"],
            "checker"
        );
    }
}

#[test]
fn one_that_hangs_is_ended_with_its_children() {
    if !have("python3 --version") {
        return;
    }
    let dir = checked_by("sleep 100 & echo $! > child; wait", "timeout: 1s");
    dir.run(RUN).exits(2).says("t.yaml:9:").says("no answer within its `timeout` of 1s");
    wait_until("its child has ended", || !is_running(dir.read("child").trim()));
}
