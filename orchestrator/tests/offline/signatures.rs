//! Nobody forges a signature: neither a core's own, nor an ideal one.

use serde_json::{Value, json};

use crate::support::{
    CommandOutput, FROM_A_CLEAN_START, TestDir, have, items, number, python, repo,
};

const IDEAL: &str = "model: {signatures: ideal}";
/// When the cores of `signing_core.py` first sign.
const FIRST_SIGNING_NS: f64 = 2e9;

/// Four cores of `signing_core.py`, with further keys under `protocol` and at the top.
fn signing(habit: &str, protocol: &str, keys: &str) -> TestDir {
    let core = python("signing_core.py", habit);
    TestDir::with(&format!(
        "nodes: 4\nseed: 1\nd: 50ms\ncycle: 1s\ndrift: 0ppm\nduration: 6 cycles\n\
         spec: {{skew: 1d, cycle_min: 19d, cycle_max: 21d, {FROM_A_CLEAN_START}}}\n\
         protocol: {{core: {core}, {protocol}}}\n{keys}"
    ))
}

fn run(dir: &TestDir) -> CommandOutput {
    dir.run("run t.yaml --backend sim --out out")
}

/// What nodes 0 to 2 have logged under `key`, each with its time and its sender.
fn logged(dir: &TestDir, key: &str) -> Vec<(f64, Value, Value)> {
    let lines = (0..3).flat_map(|node| dir.events(&format!("out/logs/{node}.jsonl"), "log"));
    let entry = |line: Value| {
        let log = &line["log"];
        Some((number(&line["t_ns"]), log["from"].clone(), log.get(key)?.clone()))
    };
    lines.filter_map(entry).collect()
}

/// The proofs or the votes that were heard before `until_ns`, from `sender` or from anyone.
fn heard(dir: &TestDir, sender: Option<u8>, until_ns: f64) -> Vec<Value> {
    let fits = |(at, from, _): &(f64, Value, Value)| {
        *at < until_ns && sender.is_none_or(|sender| *from == sender)
    };
    logged(dir, "heard")
        .into_iter()
        .filter(fits)
        .flat_map(|(.., all)| items(&all).to_vec())
        .collect()
}

/// The forms of hash in `proofs` that some node makes in an honest run.
fn real_forms(proofs: &[Value], honest: &[Value]) -> Vec<String> {
    let is_real = |form: &&String| {
        proofs.iter().any(|proof| honest.iter().any(|real| real[form] == proof[form]))
    };
    honest[0].as_object().unwrap().keys().filter(is_real).cloned().collect()
}

fn honest_proofs() -> Vec<Value> {
    let dir = signing("hashes", "", "");
    run(&dir).exits(0);
    heard(&dir, None, f64::MAX)
}

#[test]
fn an_adversary_has_a_hash_only_once_it_has_heard_it() {
    if !have("python3 -V") {
        return;
    }
    let honest = honest_proofs();
    let script = "{name: script, rules: [{on: start, send: proof}, {on: start, wait: 2.5 cycles, send: proof}, {on: proof, send: proof}]}";
    for adversary in [script, "random", "{name: flood, rate: 2}"] {
        let dir = signing("hashes", "", &format!("adversaries: {{3: {adversary}}}"));
        run(&dir).exits(0);
        let early = heard(&dir, Some(3), FIRST_SIGNING_NS);
        assert!(!early.is_empty());
        assert_eq!(real_forms(&early, &honest), [""; 0], "{adversary}");
        assert_eq!(real_forms(&heard(&dir, Some(3), f64::MAX), &honest).len(), 7, "{adversary}");
    }
}

#[test]
fn an_adversary_knows_the_examples_and_the_params_of_the_topology() {
    if !have("python3 -V") {
        return;
    }
    let honest = honest_proofs();
    let mut proof = honest[0].clone();
    proof["long"] = 1.into();
    let example = json!({"type": "proof", "kind": "pre-commit", "round": 2, "proof": proof});
    let script = "adversaries: {3: {name: script, rules: {on: start, send: proof}}}";
    let dir = signing("hashes", &format!("examples: [{example}]"), script);
    run(&dir).exits(0);
    assert_eq!(real_forms(&heard(&dir, Some(3), FIRST_SIGNING_NS), &honest).len(), 6);
    let texts: Vec<_> = honest.iter().map(|proof| &proof["text"]).collect();
    let dir = signing("hashes", &format!("params: {}", json!({"texts": texts})), script);
    run(&dir).exits(0);
    assert_eq!(real_forms(&heard(&dir, Some(3), FIRST_SIGNING_NS), &honest), ["text"]);
}

#[test]
fn corruption_brings_no_hash_from_the_learning_run() {
    if !have("python3 -V") {
        return;
    }
    let honest = honest_proofs();
    let dir = signing("hashes", "", "corrupt: random");
    run(&dir);
    let log = |node| format!("out/logs/{node}.jsonl");
    let states = (0..4).map(|node| dir.events(&log(node), "state").remove(0));
    let held: Vec<_> = states.filter_map(|line| line["state"].get("proof").cloned()).collect();
    // A node whose round is corrupted may sign at once, so only those of round 2 would be stolen.
    let made: Vec<_> = logged(&dir, "made").into_iter().filter(|(at, ..)| *at < 5e7).collect();
    let mut planted = heard(&dir, None, 5e7);
    planted.retain(|proof| made.iter().all(|(.., made)| made != proof));
    assert!(!held.is_empty() && !planted.is_empty());
    assert_eq!(real_forms(&[held, planted].concat(), &honest), [""; 0]);
}

#[test]
fn a_heard_value_of_another_shape_stays_out_of_a_lie() {
    if !have("python3 -V") {
        return;
    }
    let rule = |set| {
        let script = format!(
            "adversaries: {{3: {{name: script, rules: {{on: proof, send: proof, set: {set}}}}}}}"
        );
        run(&signing("hashes", "", &script))
    };
    rule("{proof.text: heard.round, proof.pair: heard.proof.bytes, proof.number: heard.kind}")
        .exits(0);
    rule("{proof.text: 7}").exits(1).says("AssertionError");
}

/// How many heard votes bear the name of one of `signers`, who had not made them by then.
fn forged_votes(dir: &TestDir, signers: &[u8]) -> usize {
    let made = logged(dir, "made");
    let is_forged = |at: f64, vote: &Value| {
        let is_same = |made: &Value| {
            made["signed_by"] == vote["signed_by"]
                && made["round"].as_f64() == vote["round"].as_f64()
        };
        signers.iter().any(|&signer| vote["signed_by"] == signer)
            && !made.iter().any(|(then, _, made)| *then <= at && is_same(made))
    };
    let count = |(at, _, votes): (f64, Value, Value)| {
        items(&votes).iter().filter(|vote| is_forged(at, vote)).count()
    };
    logged(dir, "heard").into_iter().map(count).sum()
}

#[test]
fn no_strategy_forges_an_ideal_signature_and_each_still_lies() {
    if !have("python3 -V") {
        return;
    }
    for adversary in [
        "{name: script, rules: {on: votes, send: votes, set: {own.round: heard + 1}}}",
        "{name: script, faces: {set: {own.signed_by: 0, own.round: old + 5}}}",
        "random",
        "{name: flood, rate: 2}",
        "liar",
        "equivocate",
    ] {
        let attack = format!("adversaries: {{3: {adversary}}}");
        let ideal = signing("honest", "", &format!("{attack}\n{IDEAL}"));
        run(&ideal).exits(0);
        assert_eq!(forged_votes(&ideal, &[0, 1, 2]), 0, "{adversary}");
        let control = signing("honest", "", &attack);
        run(&control).exits(0);
        assert!(forged_votes(&control, &[0, 1, 2]) > 0, "{adversary}");
        let count = |dir| heard(dir, Some(3), f64::MAX).len();
        assert!(count(&ideal) * 2 > count(&control), "{adversary}");
    }
}

#[test]
fn a_correct_core_that_forges_breaks_the_contract() {
    if !have("python3 -V") {
        return;
    }
    for (habit, words) in [("forges", "that it never had"), ("names-nobody", "is no node's id")] {
        run(&signing(habit, "", IDEAL)).exits(1).says(words);
        run(&signing(habit, "", "")).exits(0);
    }
    run(&signing("rebuilds", "", IDEAL)).exits(0);
}

#[test]
fn a_restarted_core_has_only_the_signatures_that_it_stored() {
    if !have("python3 -V") {
        return;
    }
    let keys = format!("{IDEAL}\nfaults: {{at: 2.5 cycles, for: 5d, kill: 1}}");
    let dir = signing("stores", "", &keys);
    assert!(!run(&dir).stdout.contains("never had"));
    let passed_on = heard(&dir, Some(1), 2.9e9);
    assert!(passed_on.contains(&json!({"signed_by": 2, "round": 2})), "{passed_on:?}");
    run(&signing("remembers-by-guessing", "", &keys)).exits(1).says("node 2 that it never had");
}

#[test]
fn corruption_forges_nothing_and_gets_nobody_blamed() {
    if !have("python3 -V") {
        return;
    }
    for habit in ["honest", "rebuilds"] {
        let forged = |model| {
            let hit = |cycles, mode| {
                format!("{{at: {cycles} cycles, corrupt: {{nodes: 0, mode: {mode}}}}}")
            };
            let faults =
                [hit(0.5, "random"), hit(2.5, "bits"), hit(3.5, "random"), hit(4.5, "random")];
            let dir = signing(habit, "", &format!("{model}\nfaults: [{}]", faults.join(", ")));
            let output = run(&dir).stdout;
            assert!(!output.contains("liveness") && !output.contains("was asked"), "{output}");
            forged_votes(&dir, &[1, 2])
        };
        assert_eq!(forged(IDEAL), 0, "{habit}");
        assert!(forged("") > 0, "{habit}");
    }
}

#[test]
fn an_attack_core_signs_for_its_accomplices_and_for_nobody_else() {
    if !have("python3 -V") {
        return;
    }
    let attacked_by = |habit| {
        let core = python("signing_core.py", habit);
        signing("honest", "", &format!("{IDEAL}\nadversaries: {{2-3: {{core: {core}}}}}"))
    };
    let dir = attacked_by("signs-for-accomplices");
    assert!(!run(&dir).stdout.contains("never had"));
    assert!(heard(&dir, Some(3), f64::MAX).contains(&json!({"signed_by": 2, "round": 99})));
    let dir = attacked_by("forges");
    run(&dir).says("that it never had; sign only as [2, 3]");
    assert_eq!(forged_votes(&dir, &[0, 1]), 0);
}

#[test]
fn the_example_falls_to_its_attack_only_with_its_bug() {
    if !have("python3 -V") {
        return;
    }
    let report = |name| {
        let path = repo(&format!("examples/signed-srikanth-toueg/{name}.yaml"));
        TestDir::new()
            .run(&format!("run '{path}' --backend sim --seed 1 --format json"))
            .exits(0)
            .json()
    };
    assert_eq!(report("sound")["verdict"], "pass");
    let broken = report("bug");
    assert_eq!([&broken["verdict"], &broken["violations"][0]["kind"]], ["fail", "early"]);
}
