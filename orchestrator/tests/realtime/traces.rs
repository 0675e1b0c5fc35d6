//! Traces of runs in real time.

use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{flawed_node, have, have_docker, lock_machine};
use crate::support::{CommandOutput, TestDir, assert_report, items, number, python};

/// Some fields of each frame, as tshark reads them. It checks the checksums too.
fn frames(dir: &TestDir, pcap: &str, fields: &[&str]) -> Vec<Vec<String>> {
    let mut tshark = Command::new("tshark");
    tshark.args([
        "-n",
        "-o",
        "ip.check_checksum:TRUE",
        "-Y",
        "ip.checksum.status == 1",
        "-T",
        "fields",
        "-r",
    ]);
    tshark.arg(dir.path(pcap)).args(fields.iter().flat_map(|field| ["-e", field]));
    let listing = CommandOutput::from(tshark.output().unwrap()).exits(0).stdout;
    listing.lines().map(|line| line.split('\t').map(str::to_owned).collect()).collect()
}

/// No two runs have the same times, nor the same node first.
fn without_times(text: &str) -> String {
    let line = |line: &str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        let word = |index: usize| match words.get(index + 1) {
            Some(next) if next.starts_with("ms") => "T",
            Some(&"pulsed,") => "N",
            _ => words[index],
        };
        (0..words.len()).map(word).collect::<Vec<_>>().join(" ") + "\n"
    };
    text.lines().map(line).collect()
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn the_first_screen_reveals_the_bug_of_a_whole_node_in_docker() {
    let _lock = lock_machine();
    if !have_docker() || !have("python3 -V") {
        return;
    }
    let dir = TestDir::with(&flawed_node("keeps-two-bits").replace("7 cycles", "5.5 cycles"));
    dir.run("run t.yaml --backend docker --out out").exits(1);
    let explained = dir.run("explain out").exits(0);
    let screen = without_times(&explained.first_screen());
    // Node 2 hears a 4, and takes it for a 0.
    let (lead, timeline) = screen.split_once("At node 2").unwrap();
    assert!(timeline.contains(r#"heard "4" from nodes [0, 1, 3]"#), "{screen}");
    assert_report("explain-keeps-two-bits.docker", lead);
    assert_eq!(dir.json("out/report.json")["account"], explained.stdout);
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_trace_has_what_the_relay_counted_and_tshark_reads_the_same() {
    let _lock = lock_machine();
    if !have("python3 -V && tshark -v") {
        return;
    }
    let dir = TestDir::new();
    let faults = "faults: [{at: 0.5s, for: 1.2s, network: {loss: 30%, duplicate: 30%}}, {at: 1.8s, for: 0.8s, kill: 1}]";
    let brief = format!("nodes: 4\nseed: 1\nd: 50ms\ncycle: 1s\nduration: 3.5s\n{faults}\n");
    let core = python("flawed_core.py", "");
    dir.write("all/core.yaml", format!("{brief}protocol: {{core: {core}}}\nspec: {{self_stabilizing: false}}\nadversaries: {{3: garbage}}"));
    dir.write("all/built-in.yaml", brief.replace("50ms", "20ms"));
    let program = r#"
import json, os, signal, socket, time
config = json.loads(os.environ["PULSE_CONFIG"])
place = lambda text: (text.split(":")[0], int(text.split(":")[1]))
own = socket.socket(type=socket.SOCK_DGRAM)
own.bind(place(config["listen"]))
print(json.dumps({"event": "start", "t_ns": time.monotonic_ns()}), flush=True)
while not time.sleep(0.05):
    own.sendto(bytes([255, config["id"]]) * 1500, place(config["peers"][config["id"] - 1]["addr"]))
"#;
    dir.write(
        "all/opaque.yaml",
        format!("{brief}protocol: {}", json!({"command": [core[0], "-S", "-c", program]})),
    );
    dir.run("run all --backend process --jobs 3 --trace --out out");

    for name in ["core", "built-in", "opaque"] {
        let trace = dir.lines(&format!("out/{name}/trace.jsonl"));
        let mut datagrams = trace.clone();
        datagrams.dedup_by_key(|message| message["frame"].clone());
        let counted = dir.json(&format!("out/{name}/faults.json"))["network"].take();
        let lost = datagrams.iter().filter(|message| message["why"] == "link").count() as f64;
        assert!(lost > 0.0 && lost == number(&counted["dropped"]), "{name}");
        // The last few may still be on their way, and the first came before the count began.
        let expected = number(&counted["offered"]) + number(&counted["duplicated"]);
        assert!((expected - 12.0..=expected + 40.0).contains(&(datagrams.len() as f64)), "{name}");
        assert!(trace.iter().any(|message| message["why"] == "down"), "{name}");
        assert!(
            trace.iter().all(|message| message["why"] != "down" || message["to"] == 1),
            "{name}"
        );

        let fields =
            ["frame.number", "ip.src", "ip.dst", "udp.length", "frame.time_epoch", "ip.ttl"];
        let as_a_frame = |message: &Value| {
            let at = message["arrived_ns"].as_u64().or(message["sent_ns"].as_u64()).unwrap();
            vec![
                message["frame"].to_string(),
                format!("192.0.2.{}", message["from"]),
                format!("192.0.2.{}", message["to"]),
                (number(&message["bytes"]) + 8.0).to_string(),
                format!("{}.{:09}", at / 1_000_000_000, at % 1_000_000_000),
                if message["dropped"] == true { "0" } else { "64" }.to_owned(),
            ]
        };
        let pcap = format!("out/{name}/trace.pcap");
        assert_eq!(
            frames(&dir, &pcap, &fields),
            datagrams.iter().map(as_a_frame).collect::<Vec<_>>()
        );
    }

    let has = |name: &str, fits: &dyn Fn(&Value) -> bool| {
        dir.lines(&format!("out/{name}/trace.jsonl")).iter().any(fits)
    };
    assert!(has("core", &|message| message["message"] == json!({"type": "wish", "round": 1})
        && message["forged"] == false));
    assert!(has("core", &|message| message["from"] == 3
        && message["forged"] == true
        && message["why"] == "unsigned"));
    assert!(has("built-in", &|message| message["message"] == json!({"type": "propose"})));
    assert!(!has("opaque", &|message| message["bytes"] != 3000
        || message.get("message").or(message.get("text")).is_some()));
    let payloads = frames(&dir, "out/opaque/trace.pcap", &["ip.src", "udp.payload"]);
    assert!(payloads.iter().all(|frame| frame[1] == format!("ff0{}", &frame[0][8..]).repeat(1500)));
    let snapshots = dir.events("out/core/logs/0.jsonl", "snapshot");
    assert!(
        snapshots.iter().any(|snapshot| items(&snapshot["state"]["inbox"]).len() == 4),
        "{snapshots:?}"
    );
}
