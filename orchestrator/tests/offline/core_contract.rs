//! The step contract, as a core in the simulator meets it.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::support::{TestDir, have, is_running, items, python, wait_until};

/// `unruly_core.py` with one habit, and more keys of the protocol and of the topology.
pub(crate) fn unruly(habit: &str, protocol: &str, keys: &str) -> TestDir {
    let core = python("unruly_core.py", habit);
    TestDir::with(&format!(
        "nodes: 4\nseed: 1\ncycle: 1s\nprotocol: {{core: {core}, {protocol}}}\n{keys}"
    ))
}

const RUN: &str = "run t.yaml --backend sim --out out";

#[test]
fn the_starter_cores_give_the_same_pulses_in_every_language() {
    if !have("python3 -V && node -v && cc --version") {
        return;
    }
    let faults =
        "faults: [{at: 2 cycles, for: 1 cycles, kill: 0}, {at: 6 cycles, corrupt: random}]";
    let lines = ["python", "javascript", "c"].map(|language| {
        let dir = TestDir::new();
        dir.run(&format!("init --core {language}")).exits(0);
        dir.run("run --backend sim --seed 7 --out calm").exits(0).says("[3] liar");
        dir.write("topology.yaml", dir.read("topology.yaml").replace("# faults:", faults));
        dir.run("run --backend sim --seed 7 --out rough");
        let events = |run, event| {
            (0..3).flat_map(|id| dir.events(&format!("{run}/logs/{id}.jsonl"), event)).collect()
        };
        [events("calm", "pulse"), events("rough", "pulse"), events("rough", "state")]
    });
    assert_eq!(lines[0].each_ref().map(Vec::len)[0], 21);
    assert!(lines[0][2].iter().any(|line: &Value| line["corrupt"]["mode"] == "random"));
    assert_eq!([&lines[1], &lines[2]], [&lines[0]; 2]);
}

#[test]
fn init_overwrites_nothing_and_a_failed_build_is_quoted() {
    let dir = TestDir::new();
    dir.write("node.c", "mine");
    dir.run("init --core c").exits(2).says("cannot create node.c");
    assert!(dir.read("node.c") == "mine" && !dir.path("topology.yaml").exists());
    dir.write(
        "t.yaml",
        "{nodes: 4, protocol: {core: ./node, build: [sh, -c, 'echo no luck; exit 3']}}",
    );
    dir.run(RUN).exits(2).says("failed (exit status: 3)").says("\n    no luck");
    assert!(!dir.path("out").exists());
}

#[test]
fn requests_come_as_the_contract_says() {
    if !have("python3 -V") {
        return;
    }
    let keys = "d_min: 2ms\ndrift: 5ppm\nfaults: [{at: 2.5 cycles, clock: {nodes: 0, jump: 1ms}}, {at: 3.5 cycles, corrupt: {nodes: 0, set: {pulses: old + 5}}}]";
    let params =
        r#"params: {a: 3, b: "3", c: [0.5, true, null, x], wait_ns: 2d}, env: {REQUESTS: asked}"#;
    let dir = unruly("", params, keys);
    dir.write("asked/.keep", "");
    dir.run(RUN).exits(0);
    let files = dir.path("asked").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let text: String = files.map(|path| std::fs::read_to_string(path).unwrap()).collect();
    let all: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(all.iter().all(|request| request["now_ns"].as_u64().is_some_and(|now| now < 1 << 53)));
    let mut lives = all.chunk_by(|_, next| next["op"] != "init");
    let life = lives.find(|life| life.iter().any(|request| request["op"] == "set_state")).unwrap();

    let mut init = life[0].clone();
    let start = init["now_ns"].take().as_i64().unwrap();
    assert!(init["seed"].take().is_u64());
    let params = json!({"a": 3, "b": "3", "c": [0.5, true, null, "x"], "wait_ns": 40_000_000});
    assert_eq!(
        init,
        json!({"op": "init", "now_ns": null, "seed": null, "id": 0, "n": 4, "f": 1, "d_ns": 20_000_000,
               "d_min_ns": 2_000_000, "cycle_ns": 1_000_000_000, "rho_ppm": 5, "params": params,
               "neighbours": [1, 2, 3], "wall_ns": 200_000_000_000_000u64})
    );
    let steps =
        life.iter().filter(|request| request["op"] == "timer" || request["op"] == "set_state");
    let shown = |request: &Value| {
        format!(
            "{} {}",
            request["op"],
            (request["now_ns"].as_i64().unwrap() - start + 500_000) / 1_000_000
        )
    };
    assert_eq!(
        steps.map(shown).take(8).collect::<Vec<_>>().join(", ").replace('"', ""),
        "timer 0, timer 1000, timer 2000, timer 2501, timer 3000, set_state 3501, timer 3501, timer 4000"
    );
    assert!(
        life.iter()
            .any(|request| request["from"] == 0 && request["message"] == json!({"type": "tick"}))
    );

    dir.run("run out/topology.yaml --backend sim --out again").exits(0);
    for file in ["logs/0.jsonl", "logs/3.jsonl", "faults.json", "report.json", "topology.yaml"] {
        assert_eq!(dir.read(&format!("again/{file}")), dir.read(&format!("out/{file}")));
    }
}

#[test]
fn each_way_to_break_the_contract_fails_with_the_request_and_stderr() {
    if !have("python3 -V") {
        return;
    }
    for (habit, kind, op, words) in [
        ("crashes", "exit", "timer", "KeyError: 'round'"),
        ("prints", "contract", "timer", "prints `hello`, which is not a JSON object"),
        ("prints-json", "contract", "", "prints more than one line"),
        ("never-ends-its-line", "contract", "timer", "a line of over 1 MiB"),
        ("misspells", "contract", "timer", "unknown field `wake`"),
        ("sends-too-much", "contract", "timer", "a message of 1052 bytes, and the limit is 1024"),
        ("hoards", "contract", "get_state", "the limit is 256 KiB"),
        ("never-sleeps", "hang", "timer", "give a `wake_ns` that lies ahead"),
        ("echoes", "hang", "message", "its messages set each other off"),
    ] {
        let dir = unruly(habit, "", "");
        let asked = format!(r#"node 2 was asked {{"op":"{op}"#);
        let output = dir.run(RUN).exits(1).says(&asked).says(words);
        let report = dir.json("out/report.json");
        let failure = items(&report["violations"])
            .iter()
            .find(|violation| violation["property"] == "liveness");
        assert_eq!(failure.unwrap()["kind"], kind, "{habit}");
        if kind != "hang" && op == "timer" {
            output.says("stderr of node 2\n  about to \\u{1b}[31mmisbehave");
            assert!(dir.read("out/logs/2.stderr").starts_with("about to"));
        }
        assert_eq!(dir.run("check out --format json").json(), report, "{habit}");
    }
}

#[test]
fn a_core_that_does_not_start_is_bad_input() {
    let dir = TestDir::with("{nodes: 4, protocol: {core: [sh, -c, 'echo no module >&2; exit 7']}}");
    dir.run(RUN).exits(2).says(r#"{"op":"init""#).says("exits with status 7").says("    no module");
    assert!(!dir.path("out").exists());
}

#[test]
fn a_core_that_hangs_fails_and_neither_it_nor_its_child_outlives_the_run() {
    if !have("python3 -V") {
        return;
    }
    for is_killed in [false, true] {
        let dir = unruly("hangs", "", "");
        let run = dir.command(RUN).spawn().unwrap();
        let pids = || std::fs::read_to_string(dir.path("child.pid")).unwrap_or_default();
        wait_until("the core hangs", || pids().ends_with('\n'));
        assert!(pids().split_whitespace().all(is_running));
        if is_killed {
            kill(Pid::from_raw(run.id() as i32), Signal::SIGKILL).unwrap();
        }
        let output = crate::support::CommandOutput::from(run.wait_with_output().unwrap());
        if !is_killed {
            output.exits(1).says("liveness").says("gives no answer in 5s").says("about to");
        }
        wait_until("both have ended", || !pids().split_whitespace().any(is_running));
    }
}

#[test]
fn a_core_that_answers_the_same_requests_differently_gets_no_verdict() {
    if !have("python3 -V") {
        return;
    }
    for habit in ["reads-the-clock", "outlives-init"] {
        let dir = unruly(habit, "", "");
        dir.run(RUN).exits(3).says("node 2 is not deterministic");
        assert_eq!(dir.json("out/report.json")["inconclusive"][0]["cause"], "nondeterministic");
        dir.run("check out").exits(3);
        dir.run("run t.yaml --backend sim --seeds 0..2").exits(3);
        dir.run("hunt t.yaml").exits(2).says("is not deterministic");
    }
    unruly("walks-a-set", "", "").run(RUN).exits(0);
    unruly("walks-a-set", "env: {PYTHONHASHSEED: random}", "").run(RUN).exits(3);
}

#[test]
fn what_a_core_logs_reaches_the_log_and_the_report_as_text() {
    if !have("python3 -V") {
        return;
    }
    let dir = unruly("logs", "env: {GREETING: 007 & co}", "spec: {agree_on: seq}");
    dir.run(RUN).exits(0).says(r#"{"greeting":"007 & co","why":"<b>bold</b>\n"}"#);
    assert_eq!(dir.events("out/logs/2.jsonl", "log")[0]["log"]["greeting"], "007 & co");
    assert_eq!(dir.events("out/logs/2.jsonl", "pulse")[2]["pulse_seq"], 3);
    assert!(!dir.read("out/report.html").contains("<b>bold"));
    dir.run("check out").exits(0);
}
