//! `explain`: planted bugs show on its first screen, and what it claims can be repeated by hand.

use serde_json::json;

use crate::core_attacks::{ONE_MORE, flawed};
use crate::support::{TestDir, assert_report, have, items, python, repo};

const RUN: &str = "run t.yaml --backend sim --out out";

fn attacked(algorithm: &str, bug: &str, adversary: &str) -> TestDir {
    let dir = flawed(algorithm, bug, &format!("adversaries: {{3: {adversary}}}"));
    dir.run(RUN).exits(1);
    dir
}

#[test]
fn the_first_screen_holds_what_reveals_each_planted_bug() {
    if !have("python3 -V") {
        return;
    }
    let two_faced = "{name: two-faced, by: 300ms}";
    for (algorithm, bug, adversary, clues) in [
        // One node's wish is enough for the flawed core to wish the same.
        ("relay", "trusts-one", ONE_MORE, ["faulty node 3 sent wish {round: 5}", "wished 4 5"]),
        // An old round moves the time of the core's last pulse.
        (
            "relay",
            "waits-for-stragglers",
            "replay",
            ["sent wish {round: 2}", "pulsed_ns at 2032.864 ms at 2936.307 ms"],
        ),
        (
            "relay",
            "labels-by-highest",
            "liar",
            ["pulsed with round = 3", "faulty node 3 sent wish {round: 3} to node 2"],
        ),
        // Three of four have wished for round 4, and the core still waits.
        (
            "relay",
            "counts-on-everyone",
            "{name: crash, at: 4 cycles}",
            ["inbox.2 [2, 3] [2, 4]", "inbox.3 [3, 3] [3, 3]"],
        ),
        (
            "midpoint",
            "no-trim",
            two_faced,
            ["from faulty node 3, 290.464 ms after they did", "readings_ns.3 - [at 1312.803 ms"],
        ),
    ] {
        let dir = attacked(algorithm, bug, adversary);
        let explained = dir.run("explain out").exits(0);
        assert_report(&format!("explain-{bug}"), &explained.stdout);
        let screen = explained.first_screen().split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(clues.iter().all(|clue| screen.contains(clue)), "{bug}: {screen}");

        let (_, body) = explained.stdout.split_once("\n\n").unwrap();
        assert!(dir.read("out/report.txt").contains(body), "{bug}");
        assert_eq!(dir.json("out/report.json")["account"], explained.stdout);
        assert_eq!(dir.run("check out").stdout, dir.read("out/report.txt"));
    }
}

#[test]
fn of_many_faults_only_the_one_that_matters_is_blamed() {
    if !have("python3 -V") {
        return;
    }
    let example = |file| {
        std::fs::read_to_string(repo(&format!("examples/windowed-midpoint/{file}"))).unwrap()
    };
    let needed = "{at: 2.5 cycles, clock: {nodes: [2], jump: 480ms}}";
    let needless = "{at: 1.2 cycles, for: 2 cycles, network: {duplicate: 100%}}";
    let run = |faults: &str| {
        let dir = TestDir::with(
            &example("counterexample.yaml").replace(needed, faults).replace("expect: fail", ""),
        );
        dir.write("windowed.py", example("windowed.py"));
        (dir.run(RUN), dir)
    };
    let (output, dir) = run(&format!("{needless}, {needed}"));
    output.exits(1);
    assert_report("explain-clock-jump", &dir.run("explain out").stdout);
    let replays = dir.json("out/evidence.json")["replays"].take();
    let cures: Vec<_> =
        items(&replays).iter().map(|replay| json!([replay["without"], replay["cured"]])).collect();
    assert_eq!(cures, [json!([{"fault": 1}, true]), json!([{"fault": 0}, false])]);
    // The same two replays, from the topology.
    run(needless).0.exits(0);
    run(needed).0.exits(1);
}

#[test]
fn a_message_that_is_said_to_matter_does_and_its_neighbour_does_not() {
    if !have("python3 -V") {
        return;
    }
    let rule = |wait, round| {
        format!("{{on: start, wait: {wait}, send: wish, set: {{round: {round}}}, to: 1}}")
    };
    let harmless = rule("3.4 cycles", 2);
    let fatal = rule("3.3 cycles", 9);
    let script = |rules: &str| format!("{{name: script, rules: [{rules}]}}");
    let dir = attacked("relay", "labels-by-highest", &script(&format!("{harmless}, {fatal}")));
    let withheld = dir.json("out/evidence.json")["replays"][0]["withheld"].take();
    assert_eq!(
        (&withheld["count"], &withheld["first"][0]["message"]["round"]),
        (&json!(1), &json!(9))
    );
    let keys = format!("adversaries: {{3: {}}}", script(&harmless));
    flawed("relay", "labels-by-highest", &keys).run(RUN).exits(0);
}

#[test]
fn what_only_moves_a_violation_is_not_blamed_for_it() {
    let dir = TestDir::with(
        "{nodes: 4, adversaries: {3: equivocate}, corrupt: random, spec: {skew: 1us}}",
    );
    dir.run("run t.yaml --backend sim --seeds 0..6 --out out").exits(1);
    for seed in 0..6 {
        let replays = dir.json(&format!("out/t-seed-{seed}/evidence.json"))["replays"].take();
        assert!(
            items(&replays).len() == 2
                && items(&replays).iter().all(|replay| replay["cured"] == false),
            "{replays}"
        );
    }
}

#[test]
fn a_crash_is_traced_to_the_message_that_set_it_off() {
    if !have("python3 -V") {
        return;
    }
    let core = r#"
import json, sys
for line in sys.stdin:
    request, answer = json.loads(line), {}
    if request["op"] == "init":
        me, count = request["id"], 0
    if request["op"] == "timer":
        count += 1
        message = {"type": "share", "among": 3 - count if me == 1 else 3}
        answer = {"pulse": True, "send": [{"to": [0], "message": message}], "wake_ns": request["now_ns"] + 10**9}
    if request["op"] == "message":
        answer = {"log": {"each": 6 // request["message"]["among"]}}
    print(json.dumps(answer), flush=True)
"#;
    let words = json!([python("", "")[0], "-S", "-c", core]);
    let dir =
        TestDir::with(&format!("{{nodes: 4, seed: 1, cycle: 1s, protocol: {{core: {words}}}}}"));
    dir.run(RUN).exits(1);
    let explained = dir.run("explain out").says("node 1 sent share {among: 0} to node 0");
    explained.says("without that message").says("ZeroDivisionError").says("logged {each: 6}");
}

#[test]
fn a_counterexample_carries_the_account_of_its_own_run() {
    let dir = TestDir::with("{nodes: 4, protocol: threshold}");
    let found = dir.run("hunt t.yaml --seed 1 --out found --format json").exits(1).json();
    dir.run("run found/counterexample.yaml --out out").exits(1);
    let explained = dir.run("explain out").says("Replayed with").stdout;
    assert_eq!(found["counterexample"]["account"], explained);
    let file = dir.read("found/counterexample.yaml");
    assert!(explained.lines().all(|line| file.contains(format!("# {line}").trim_end())));
}

#[test]
fn it_makes_do_with_what_a_run_directory_has() {
    let dir = TestDir::with(
        "{nodes: 4, seed: 1, protocol: threshold, corrupt: antiphase, adversaries: {3: antiphase}}",
    );
    dir.run(RUN).exits(1);
    let whole = dir.run("explain out").exits(0).stdout;
    dir.run("run t.yaml --backend sim --no-trace --out bare")
        .exits(1)
        .says("No messages were kept");
    assert!(!dir.path("bare/trace.jsonl").exists());
    assert_eq!(dir.run("explain bare").stdout, whole, "a built-in protocol is simulated anew");
    std::fs::remove_file(dir.path("bare/faults.json")).unwrap();
    dir.run("explain bare").exits(0).says("No messages were kept").says("off the wave since");

    // Under other bounds another violation comes first, of which the replays say nothing.
    let topology = dir.read("out/topology.yaml");
    dir.write(
        "out/topology.yaml",
        topology.replace("converge_within: 5880ms", "converge_within: 1s"),
    );
    assert!(!dir.run("check out").exits(1).stdout.contains("Replayed"));
    dir.write("out/topology.yaml", topology);

    dir.write(
        "out/trace.jsonl",
        dir.read("out/trace.jsonl").replacen('\n', "\n{\"from\": 1}\n", 1),
    );
    dir.run("explain out").exits(2).says("trace.jsonl:2: missing field `to`").says("cure: ");
    dir.run("check out").exits(1).says("warning: out/trace.jsonl:2");
    dir.run("explain nowhere").exits(2).says("has no topology.yaml");
    dir.run(&format!("explain '{}'", repo("orchestrator/tests/stored/format-1")))
        .exits(0)
        .says("no violation to explain");
}

#[test]
fn it_starts_no_program_that_a_run_directory_names() {
    if !have("python3 -V") {
        return;
    }
    let dir = flawed("relay", "counts-on-everyone", "adversaries: {3: silent}");
    dir.run(&format!("{RUN} --no-trace")).exits(1);
    assert!(!dir.run("explain out").exits(0).says("never pulsed").stdout.contains("Replayed"));
}

#[test]
fn a_fault_that_only_uses_up_random_draws_is_never_blamed() {
    let head = "nodes: 4\nd: 50ms\ncycle: 1s\nprotocol: srikanth-toueg\nadversaries: {3: silent}\nspec: {skew: 14ms}\nduration: 20 cycles";
    let mut failures = 0;
    for (seed, change) in
        (0..36).zip(["loss: 50%", "duplicate: 50%", "delay: 5ms, jitter: 0"].iter().cycle())
    {
        let fault = format!(
            "{{at: 1 cycles, for: 2 cycles, network: {{links: {{from: 0, to: 3, {change}}}}}}}"
        );
        let dir = TestDir::with(&format!("{head}\nfaults: {fault}"));
        if dir.run(&format!("run t.yaml --backend sim --seed {seed} --out out")).code == Some(1) {
            failures += 1;
            let replay = &dir.json("out/evidence.json")["replays"][0];
            assert!(
                replay["without"]["fault"] == 0 && replay["cured"] == false,
                "seed {seed}: {replay}"
            );
        }
    }
    assert!(failures >= 10, "only {failures} runs had something to explain");
}
