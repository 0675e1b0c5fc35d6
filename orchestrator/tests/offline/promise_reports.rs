//! What reports and accounts make of clocks, commits, assertions and the user's own checker.

use serde_json::{Value, json};

use crate::support::{TestDir, assert_report, have, items, python, repo};

const RUN: &str = "run t.yaml --backend sim --seed 1 --out out";
const THREE_NODES: &str = "nodes: 3\nf: 0\nd: 50ms\ncycle: 1s";

fn example(folder: &str, program: &str, topology: &str) -> TestDir {
    let read = |file| std::fs::read_to_string(repo(&format!("examples/{folder}/{file}"))).unwrap();
    let dir = TestDir::with(&read(topology));
    dir.write(program, read(program));
    dir.run(RUN).exits(0);
    dir
}

fn promising(name: &str, params: &str, keys: &str) -> TestDir {
    let core = python("promising_core.py", name);
    TestDir::with(&format!("{THREE_NODES}\nprotocol: {{core: {core}, params: {params}}}\n{keys}"))
}

/// The account of a run that fails, with single spaces. `run`, `check` and `explain` must agree on it.
fn account(dir: &TestDir) -> String {
    dir.run(RUN).exits(1);
    let explained = dir.run("explain out").exits(0).stdout;
    assert_eq!(dir.json("out/report.json")["account"], explained);
    assert_eq!(dir.run("check out").stdout, dir.read("out/report.txt"));
    explained.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no `{part}` in\n{text}");
    }
}

/// The data of the diagram.
fn scene(dir: &TestDir) -> Value {
    let page = dir.read("out/report.html");
    let (_, rest) = page.split_once("id=\"scene\">").unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

fn figures(dir: &TestDir) -> Vec<String> {
    let page = dir.read("out/report.html");
    let id = |rest: &str| rest.split('"').next().unwrap().to_owned();
    page.split("<figure id=\"").skip(1).map(id).collect()
}

fn assert_no_word_of_pulses(dir: &TestDir) {
    let page = dir.read("out/report.html");
    let body = page.split_once("<body>").unwrap().1.split("<script").next().unwrap();
    for text in [body, &dir.read("out/report.txt")] {
        let text = text.to_lowercase();
        assert!(
            !["pulse", "converged", "closure"].iter().any(|word| text.contains(word)),
            "{text}"
        );
    }
}

#[test]
fn a_failed_clock_is_plotted_against_its_bound_and_its_steps_are_told() {
    if !have("python3 -V") {
        return;
    }
    let dir = example("gradient-clock", "gradient.py", "bug.yaml");
    assert_report("promise-gradient-clock", &dir.read("out/report.txt"));
    assert_no_word_of_pulses(&dir);
    assert_eq!(figures(&dir), ["local-precision", "enlarged", "precision", "accuracy", "delay"]);
    assert_eq!(dir.read("out/report.html").matches("<text class=\"callout\"").count(), 2);
    let report = dir.json("out/report.json");
    assert_eq!(items(&report["model"]["edges"]).len(), 7);
    assert_eq!(report["offsets_ms"].as_object().unwrap().len(), 8);

    let sound = example("gradient-clock", "gradient.py", "sound.yaml");
    assert_no_word_of_pulses(&sound);
    assert_eq!(figures(&sound), ["precision", "local-precision", "accuracy", "delay"]);
    assert!(!sound.read("out/report.html").contains("<text class=\"callout\""));
}

#[test]
fn a_failed_commit_shows_both_decisions_and_the_restart_between_them() {
    if !have("python3 -V") {
        return;
    }
    let dir = example("leader-election", "election.py", "bug.yaml");
    assert_report("promise-leader-election", &dir.read("out/report.txt"));
    assert_no_word_of_pulses(&dir);
    assert_eq!(figures(&dir), ["commits", "progress", "delay"]);
}

#[test]
fn decisions_that_lie_many_cycles_apart_each_keep_their_messages_and_their_text() {
    if !have("python3 -V") {
        return;
    }
    let core = python("proposing_core.py", "");
    let dir = TestDir::with(&format!(
        "{THREE_NODES}\nduration: 24 cycles\nspec: {{commits: {{agree: true}}}}\n\
         protocol: {{core: {core}, params: {{text: \"</script><b>\\e\"}}}}\n\
         faults: [{{at: 20.5s, for: 1s, kill: [0], disk: lost}}]"
    ));
    let account = account(&dir);
    assert_has(
        &account,
        &[
            "The first decision",
            " 1000 ms node 0 stored 1 and sent propose {slot: 1,",
            "21500 ms node 0 restarted; at 20000 ms it had last stored 20, and that was lost with its disk",
            "22500 ms node 0 stored 1 and sent propose {slot: 1,",
        ],
    );
    assert!(!account.contains('\u{1b}') && !dir.read("out/report.html").contains("</script><b>"));

    let scene = scene(&dir);
    let sent = |story: &Value| -> Vec<f64> {
        let heard = items(&story["rows"]).iter().filter_map(|row| row["heard"].as_u64());
        heard.map(|place| scene["messages"][place as usize][2].as_f64().unwrap().floor()).collect()
    };
    let [first, second] = [0, 1].map(|index| sent(&scene["stories"][index]));
    assert_eq!((first.len(), first[0], second.len(), second[0]), (2, 1000.0, 2, 22500.0));
    // Nothing is kept of the time between the two.
    assert!(dir.lines("out/trace.jsonl").len() < 20 && scene["gap"].is_array());
}

#[test]
fn a_clock_that_was_set_long_ago_names_the_message_that_set_it() {
    if !have("python3 -V") {
        return;
    }
    let keys = "duration: 14 cycles\ndrift: 5000ppm\nclocks: {0-1: 0ppm, 2: -5000ppm}\n\
                faults: [{at: 1.5s, for: 11s, partition: [[2]]}]\n\
                spec: {clock: {accuracy: 60ms, always: true}, converge_within: 1 cycles}";
    assert_has(
        &account(&promising("client:bug", "{}", keys)),
        &[
            "the fault `partition [2] | [0, 1]` ",
            "the drift of timers Replayed without any one of these",
            "on beat {clock_ns: at 1000 ms} from node 0",
            "node 2 had its clock 60 ms behind true time, running 5000 ppm slow",
        ],
    );
}

#[test]
fn a_missing_clock_and_a_missed_commit_are_told() {
    if !have("python3 -V") {
        return;
    }
    let cut = "duration: 9 cycles\nnetwork: {loss: 50%}";
    let keys = format!("{cut}\nspec: {{clock: {{accuracy: 70ms}}, converge_within: 4 cycles}}");
    let told = account(&promising("client", "{}", &keys));
    assert_has(
        &told,
        &["the loss on links", "node 1 said that it has no valid clock, on its timer"],
    );

    let keys = format!("{cut}\nspec: {{commits: {{every: 2 cycles}}, converge_within: 1 cycles}}");
    let told = account(&promising("views:bug", "{}", &keys));
    assert_has(&told, &["the loss on links", "node 0 had committed nothing"]);
}

#[test]
fn an_assertion_that_is_false_before_time_zero_is_not_blamed_on_the_early_start() {
    if !have("python3 -V") {
        return;
    }
    let keys = "duration: 3 cycles\nstart_within: 3s\nspec: {assertions: true}";
    let dir = promising("counter", "{always: {wrong: false, right: true}}", keys);
    assert_has(
        &account(&dir),
        &[
            "A promise breaks all the same without the spread of the starts",
            "-3000 ms node 1 found `wrong` false, stored 1, as it started",
        ],
    );
    assert!(dir.read("out/report.html").contains("<rect class=\"violation\""));
}

#[test]
fn a_clock_with_absurd_settings_still_gets_its_account() {
    if !have("python3 -V") {
        return;
    }
    let keys =
        "duration: 3 cycles\nspec: {clock: {accuracy: 1ms, monotonic: true}, converge_within: 0}";
    for clock in
        ["{value_ns: -9223372036854775807, rate: -1.0e+300}", "{value_ns: 9223372036854775807}"]
    {
        let dir = promising(
            "counter",
            &format!("{{clock: {clock}}}"),
            &format!("{keys}\nstart_within: 1s"),
        );
        assert_has(&account(&dir), &["The clock of node"]);
        assert!(!dir.read("out/report.html").contains("NaN"));
    }
}

/// A checker that finds `violation` in a whole run with a fault, and does `otherwise` in any other.
fn checked(violation: &str, otherwise: &str) -> TestDir {
    let keys = "duration: 8 cycles\nfaults: [{at: 1.5s, for: 1s, pause: [2]}]\n\
                spec: {checker: {command: [python3, -S, check.py], timeout: 10s}}";
    let dir = promising("counter", "{}", keys);
    dir.write(
        "check.py",
        format!(
            "import json, sys\nrun, *events = map(json.loads, sys.stdin)\nopen('asked', 'a').write('.')\n\
             is_whole = run['duration_ns'] == 8 * 10**9\n\
             found = is_whole and any(event['event'] == 'fault' for event in events)\n\
             print(json.dumps({{'violations': [{violation}] if found else {otherwise}}}))"
        ),
    );
    dir
}

#[test]
fn a_checker_is_asked_of_whole_runs_and_its_failure_proves_no_cause() {
    if !have("python3 -V") {
        return;
    }
    let placed = "{'what': 'odd', 't_ns': 3 * 10**9, 'nodes': [1]}";
    let blamed = "the fault `pause [2]` Replayed without it, no promise breaks in the whole run";
    let dir = checked(placed, "[]");
    assert_has(&account(&dir), &[blamed, "What led to it, at node 1", "on its timer"]);
    let asked = dir.read("asked");
    dir.run("explain out").exits(0);
    dir.run("check out").exits(1);
    assert_eq!(dir.read("asked"), asked);

    let dir = checked(placed, "1 / 0");
    let told = account(&dir);
    assert!(told.contains("Your checker failed in a replay") && !told.contains(blamed), "{told}");
    assert_eq!(dir.json("out/evidence.json")["checker_failed"], json!(true));

    let told = account(&checked("{'what': 'odd'}", "[]"));
    assert_has(&told, &[blamed, "singles out no node", "has no time but the end"]);
    assert!(!told.contains("At node"), "{told}");
}

#[test]
fn a_topology_without_the_new_keys_has_no_trace_of_them_in_its_report() {
    let dir = TestDir::with("nodes: 4\nduration: 12 cycles");
    dir.run(RUN).exits(0);
    let report = dir.json("out/report.json");
    assert!(
        ["model", "offsets_ms", "clock", "commits"].iter().all(|key| report.get(key).is_none())
    );
    assert_eq!(figures(&dir), ["offset", "raster", "skew", "cycle", "delay"]);
}
