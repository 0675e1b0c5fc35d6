//! Adversaries round a daemon, and codecs.

use std::collections::BTreeSet;

use serde_json::json;

use super::{Heard, backends, chatter, heard, with_chatter};
use crate::harness::{have, lock_machine};
use crate::support::{TestDir, python};

const SHORT_RUN: &str = "d: 50ms\ncycle: 1s\nduration: 4s\nnetwork: {delay: 5ms}\n";

/// What `node` heard from node 2, in one way.
fn from_the_adversary(dir: &TestDir, run: &str, node: u8, way: &str) -> Vec<Heard> {
    heard(dir, run, node).into_iter().filter(|heard| heard.peer == 2 && heard.way == way).collect()
}

fn least_ms(heard: &[Heard]) -> f64 {
    heard.iter().map(|heard| heard.after_ms).reduce(f64::min).unwrap()
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn each_strategy_that_needs_no_codec_does_what_it_says_to_udp_and_tcp() {
    let _lock = lock_machine();
    let Some(backend) = backends().pop() else { return };
    let dir = with_chatter();
    for (name, keys) in [
        ("falseticker", "adversaries: {2: {name: falseticker, by: 10s}}"),
        ("two-faced", "adversaries: {2: {name: two-faced, by: 300ms}}"),
        ("crash", "adversaries: {2: {name: crash, at: 1s}}"),
        ("twins", "adversaries: {2: twins}"),
        ("replay", "adversaries: {2: replay}"),
        (
            "for-a-while",
            "faults: [{at: 1s, for: 1s, byzantine: {2: {name: falseticker, by: 10s}}}]",
        ),
    ] {
        dir.write(&format!("all/{name}.yaml"), chatter(&dir, 3, "plain") + SHORT_RUN + keys);
    }
    dir.run(&format!("run all --backend {backend} --jobs 3 --out out")).exits(0);
    for way in ["udp", "tcp"] {
        let at = |run: &str, node| from_the_adversary(&dir, &format!("out/{run}"), node, way);
        assert!((-10_000.0..-9000.0).contains(&least_ms(&at("falseticker", 0))));
        assert!(least_ms(&at("two-faced", 0)) < 300.0 && least_ms(&at("two-faced", 1)) >= 300.0);
        let crashed = at("crash", 0);
        assert!(crashed[crashed.len() - 1].at_ns - crashed[0].at_ns < 2e9);
        assert!(
            at("twins", 1)[0].at_ns - at("twins", 0)[0].at_ns > 0.2e9,
            "the second twin starts later"
        );
        let mut is_wrong: Vec<bool> =
            at("for-a-while", 0).iter().map(|heard| heard.after_ms < 0.0).collect();
        is_wrong.dedup();
        assert_eq!(is_wrong, [false, true, false]);
    }
    assert_eq!(dir.read("out/twins/logs/2.stderr").matches("start number 1").count(), 2);
    assert!(
        dir.read("out/for-a-while/logs/2.stderr").contains("start number 3"),
        "the adversary went on from the node's disk"
    );
    let keys = dir
        .events("out/replay/logs/0.jsonl", "commit")
        .into_iter()
        .map(|line| line["key"].to_string());
    let keys: Vec<String> = keys.filter(|key| key.contains("udp 2")).collect();
    assert!(keys.iter().collect::<BTreeSet<_>>().len() < keys.len());
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_codec_of_the_users_runs_under_the_guards_and_lets_scripts_lie_and_traces_show_fields() {
    let _lock = lock_machine();
    let Some(backend) = backends().pop().filter(|_| have("python3 -V")) else { return };
    let dir = with_chatter();
    let codec = python("chatter_codec.py", "");
    let face = "adversaries: {2: {name: script, faces: [{to: 0, set: {sent_ns: old - 5s}}]}}";
    let head = chatter(&dir, 3, "plain");
    dir.write("t.yaml", format!("{head}  codec: {codec}\n{SHORT_RUN}{face}"));
    let output = dir.run(&format!("run t.yaml --backend {backend} --trace --out out")).exits(0);
    let [deceived, spared] =
        [0, 1].map(|node| least_ms(&from_the_adversary(&dir, "out", node, "udp")));
    assert!(deceived >= 5000.0 && spared < 1000.0, "{deceived} and {spared}");
    // One ran in the adversary's sandbox, and one on this host for the trace.
    for stderr in [dir.read("out/logs/2.stderr"), output.stderr] {
        let guards = stderr.lines().find_map(|line| line.strip_prefix("codec under ")).unwrap();
        assert!(!guards.starts_with("0 ") && guards.ends_with(" 0000000000000000 1 2"), "{guards}");
    }
    let is_read = |line: &serde_json::Value| line["from"] == 2 && line["message"]["type"] == "udp";
    assert!(dir.lines("out/trace.jsonl").iter().any(is_read));

    dir.write(
        "t.yaml",
        format!("{head}  codec: [sh, -c, 'read line; echo hello; read line']\n{SHORT_RUN}{face}"),
    );
    let broken = dir.run(&format!("run t.yaml --backend {backend} --out broken"));
    assert!(
        [Some(2), Some(3)].contains(&broken.says(r#"the codec failed: it answered "hello""#).code)
    );
}

/// The one byte of `midpoint_node.py` is a message with no field.
const MIDPOINT_CODEC: &str = r#"while read -r request; do
    case $request in *decode*) echo '{"message": {"type": "beat"}}' ;; *) echo '{"datagram": "21"}' ;; esac
done"#;

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_codec_lets_a_script_attack_a_whole_node() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    let dir = TestDir::new();
    dir.write("all/codec.sh", MIDPOINT_CODEC);
    for (trim, expect) in [(0, "fail"), (1, "pass")] {
        let topology = json!({
            "nodes": 4, "d": "75ms", "cycle": "1s", "duration": "4.5 cycles", "expect": expect,
            "network": {"delay": "2ms"},
            "spec": {"skew": "1d", "cycle_min": "900ms", "cycle_max": "1100ms", "converge_within": "2 cycles"},
            "protocol": {"command": python("midpoint_node.py", ""), "env": {"TRIM": trim}, "codec": ["sh", "codec.sh"]},
            "adversaries": {"3": {"name": "script", "faces": [{"kind": "beat", "to": 1, "by": "400ms"}]}},
        });
        dir.write(&format!("all/{expect}.yaml"), topology.to_string());
    }
    for backend in crate::harness::backends() {
        dir.run(&format!("run all --backend {backend} --jobs 2 --out {backend}")).exits(0);
        dir.run(&format!("explain {backend}/fail")).exits(0).says("faulty node 3 sent beat");
    }
}
