//! Each adversary breaks a bug in a core, and leaves the sound core unharmed.

use serde_json::Value;

use crate::support::{TestDir, have, items, python};

const RELAY: &str = "{skew: 2d, cycle_min: 18d, cycle_max: 23d, agree_on: round, converge_within: 2 cycles, self_stabilizing: false}";
const MIDPOINT: &str = "{skew: 1d, cycle_min: 19d, cycle_max: 21d, converge_within: 2 cycles, self_stabilizing: false}";
pub(crate) const ONE_MORE: &str =
    "{name: script, rules: {on: wish, rest: 4d, wait: 5d, send: wish, set: {round: heard + 1}}}";

pub(crate) fn flawed(algorithm: &str, bug: &str, keys: &str) -> TestDir {
    let core = python("flawed_core.py", "");
    let spec = if algorithm == "relay" { RELAY } else { MIDPOINT };
    TestDir::with(&format!(
        "nodes: 4\nseed: 1\nd: 50ms\ncycle: 1s\nduration: 8 cycles\nspec: {spec}\n\
         protocol: {{core: {core}, params: {{algorithm: {algorithm}, bug: {bug}}}}}\n{keys}"
    ))
}

pub(crate) fn report(algorithm: &str, bug: &str, keys: &str) -> Value {
    flawed(algorithm, bug, keys).run("run t.yaml --backend sim --format json").json()
}

#[track_caller]
fn assert_each_breaks_its_bug(rows: &[(&str, &str, &str)], algorithm: &str) {
    if !have("python3 -V") {
        return;
    }
    for (adversary, bug, kind) in rows {
        let attack = format!("adversaries: {{3: {adversary}}}");
        let broken = report(algorithm, bug, &attack);
        let is_caught =
            items(&broken["violations"]).iter().any(|violation| violation["kind"] == *kind);
        assert!(broken["verdict"] == "fail" && is_caught, "{adversary}: {}", broken["reason"]);
        let controls = [report(algorithm, "none", &attack), report(algorithm, bug, "")];
        assert_eq!(
            controls.map(|mut control| control["verdict"].take()),
            ["pass", "pass"],
            "{adversary}"
        );
    }
}

#[test]
fn each_adversary_breaks_a_relay_with_a_bug_and_spares_the_sound_one() {
    let rows = [
        ("{name: crash, at: 4 cycles}", "counts-on-everyone", "late"),
        ("replay", "waits-for-stragglers", "late"),
        ("random", "trusts-one", "early"),
        ("flood", "short-inbox", "late"),
        ("liar", "labels-by-highest", "value"),
        (ONE_MORE, "trusts-one", "early"),
    ];
    assert_each_breaks_its_bug(&rows, "relay");
}

#[test]
fn each_adversary_breaks_a_midpoint_with_a_bug_and_spares_the_sound_one() {
    let rows = [
        ("equivocate", "trusts-lateness", "skew"),
        ("twins", "no-trim", "skew"),
        ("{name: two-faced, by: 300ms}", "no-trim", "skew"),
        ("{name: two-faced, by: -300ms}", "no-trim-below", "skew"),
    ];
    assert_each_breaks_its_bug(&rows, "midpoint");
}

#[test]
fn late_is_not_early_and_an_attack_that_never_came_is_no_pass() {
    if !have("python3 -V") {
        return;
    }
    let verdict = |keys| report("midpoint", "no-trim-below", keys)["verdict"].take();
    assert_eq!(verdict("adversaries: {3: {name: two-faced, by: 300ms}}"), "pass");
    assert_eq!(verdict("adversaries: {3: {name: two-faced, by: 1min}}"), "inconclusive");
    let briefly = |by| {
        format!("faults: {{at: 0.5s, for: 2s, byzantine: {{3: {{name: two-faced, by: {by}}}}}}}")
    };
    let effect = |by| report("relay", "none", &briefly(by))["faults"][0]["effect"].take();
    assert_eq!(["300ms", "1min"].map(effect), ["proven", "missing"]);
}

#[test]
fn garbage_never_reaches_a_core() {
    if have("python3 -V") {
        let report = report("relay", "none", "adversaries: {3: garbage}");
        assert!(report["verdict"] == "pass" && report["network"]["datagrams_rejected"] == 160);
    }
}

#[test]
fn every_adversary_runs_a_rust_protocol_with_numbers() {
    let script = |round| ONE_MORE.replace("wish", "announce").replace("heard + 1", round);
    let run = |adversaries: String| {
        let keys = "protocol: srikanth-toueg\ndrift: 1%\nnetwork: {delay: 0.5d, jitter: 0.5d}\nspec: {agree_on: round}";
        let dir = TestDir::with(&format!("nodes: 4\n{keys}\nadversaries: {adversaries}"));
        dir.run("run t.yaml --backend sim --seeds 0..20")
    };
    let early = "{name: two-faced, by: -3d}";
    for name in
        ["crash", "equivocate", "replay", "random", "flood", "twins", "two-faced", early, "liar"]
    {
        run(format!("{{3: {name}}}")).exits(0);
    }
    run(format!("{{3: {}}}", script("heard + 1"))).exits(0);
    // More than f faulty nodes can move the round, and so show what they send.
    run(format!("{{2-3: {}}}", script("heard + 1"))).exits(1).says("pulsed again after");
    run("{2-3: liar}".to_owned()).exits(1);
}

#[test]
fn names_that_the_protocol_lacks_are_refused_with_their_line() {
    if !have("python3 -V") {
        return;
    }
    let script = |rule: &str| format!("adversaries: {{3: {{name: script, rules: {{{rule}}}}}}}");
    for (keys, words) in [
        (script("on: wsh, send: wish"), "t.yaml:8: unknown type of message `wsh`"),
        (script("on: wish, send: wish, set: {rund: 1}"), "did you mean `round`?"),
        (script("on: wish, send: wish, set: {round: heard.epoch}"), "unknown field `epoch`"),
        (script("on: start, send: wish, set: {round: heard}"), "nothing has been heard"),
        (script("on: wish, send: wish, set: {round: heard + 2d}"), "no whole number"),
        ("network: {messages: {kind: tick, delay: 0}}".to_owned(), "use one of: wish"),
        ("adversaries: {3: rusher}".to_owned(), "built-in messages of another protocol"),
        ("overrides: {1: srikanth-toueg}".to_owned(), "cannot read the messages of the others"),
    ] {
        flawed("relay", "none", &keys).run("run t.yaml --backend sim").exits(2).says(words);
    }
    let dir = flawed("relay", "none", &script("on: wish, send: help, set: {round: 0}"));
    dir.write(
        "t.yaml",
        dir.read("t.yaml").replace("params:", "examples: {type: help, round: 1}, params:"),
    );
    dir.run("run t.yaml --backend sim").exits(0);
    for (protocol, words) in
        [("threshold", "carries a number"), ("{command: [sh]}", "cannot read the datagrams")]
    {
        let dir =
            TestDir::with(&format!("{{nodes: 4, protocol: {protocol}, adversaries: {{3: liar}}}}"));
        dir.run("run t.yaml").exits(2).says(words);
    }
}

#[test]
fn an_adversary_runs_the_protocol_of_the_correct_nodes() {
    if !have("python3 -V") {
        return;
    }
    let dir = flawed("relay", "labels-by-highest", "adversaries: {3: liar}");
    let text = dir.read("t.yaml");
    dir.write("t.yaml", text.replace("protocol: ", "overrides:\n  correct: "));
    dir.run("run t.yaml --backend sim").exits(1).says("pulsed with round");
}
