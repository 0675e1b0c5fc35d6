//! Adversaries that run a whole node of the user's, whose bytes the testbed cannot read.

use crate::harness::{backends, have, lock_machine};
use crate::support::{TestDir, python};

/// With `trim` at 0, one faulty node can pull a correct one anywhere.
fn midpoint(trim: u8, adversary: &str) -> String {
    let command = python("midpoint_node.py", "");
    let expect = if trim == 0 { "fail" } else { "pass" };
    format!(
        "nodes: 4\nd: 75ms\ncycle: 1s\nduration: 4.5 cycles\nnetwork: {{delay: 2ms}}\nexpect: {expect}\n\
         spec: {{skew: 1d, cycle_min: 900ms, cycle_max: 1100ms, converge_within: 2 cycles}}\n\
         protocol: {{command: {command}, env: {{TRIM: {trim}}}}}\nadversaries: {{3: {adversary}}}"
    )
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn two_faced_breaks_a_midpoint_that_does_not_trim_and_no_wrapper_breaks_one_that_does() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    let two_faced = "{name: two-faced, by: 400ms}";
    for backend in backends() {
        let dir = TestDir::new();
        dir.write("all/untrimmed.yaml", midpoint(0, two_faced));
        let mut harmless = vec![("two-faced", two_faced)];
        if backend == "process" {
            harmless.extend([
                ("twins", "twins"),
                ("replay", "replay"),
                ("crash", "{name: crash, at: 2s}"),
            ]);
            dir.write("all/idle.yaml", midpoint(1, "{name: two-faced, by: 1min}"));
        }
        harmless.iter().for_each(|(name, adversary)| {
            dir.write(&format!("all/{name}.yaml"), midpoint(1, adversary))
        });
        dir.run(&format!("run all --backend {backend} --jobs 6 --out out"));
        dir.run("check out/untrimmed").exits(0).says("FAIL (as expected)");
        for (name, _) in harmless {
            dir.run(&format!("check out/{name}")).exits(0);
            assert_eq!(dir.events(&format!("out/{name}/logs/3.jsonl"), "deviated").len(), 1);
        }
        if backend == "process" {
            dir.run("check out/idle").exits(3).says("did nothing that a correct node would not");
        }
    }
}

/// A node that sends its process id to all ten times a second, and logs what it gets.
const TALKER: &str = r#"
import json, os, socket, time
config = json.loads(os.environ["PULSE_CONFIG"])
at = lambda text: (text.split(":")[0], int(text.split(":")[1]))
port, peers = socket.socket(type=socket.SOCK_DGRAM), [at(peer["addr"]) for peer in config["peers"]]
port.bind(at(config["listen"]))
port.setblocking(False)
say = lambda **line: print(json.dumps({"t_ns": time.monotonic_ns(), **line}), flush=True)
say(event="start")
for count in range(10**6):
    [port.sendto(f"{os.getpid()} {count}".encode(), peer) for peer in peers]
    time.sleep(0.1)
    try:
        while True:
            body, source = port.recvfrom(99)
            say(event=f"from {peers.index(source)}", body=body.decode())
    except BlockingIOError:
        pass
"#;

#[test]
#[ignore = "long: run scripts/test-long"]
fn each_wrapper_does_to_the_datagrams_what_it_says() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    if !have("python3 -V") {
        return;
    }
    dir.write("talker.py", TALKER);
    for (name, options) in [("twins", ""), ("replay", ""), ("crash", "at: 500ms")] {
        let keys =
            "nodes: 4\ncycle: 1s\nduration: 3 cycles\nprotocol: {command: [python3, talker.py]}";
        dir.write(
            &format!("{name}.yaml"),
            format!("{keys}\nadversaries: {{3: {{name: {name}, {options}}}}}"),
        );
    }
    dir.run("run . --backend process --jobs 3 --out out");
    let heard = |run: &str, node: u8, from: u8| -> Vec<String> {
        let lines = dir.events(&format!("out/{run}/logs/{node}.jsonl"), &format!("from {from}"));
        lines.iter().map(|line| line["body"].as_str().unwrap().to_owned()).collect()
    };
    let distinct = |all: Vec<String>| all.into_iter().collect::<std::collections::BTreeSet<_>>();
    let senders = |node| {
        distinct(
            heard("twins", node, 3)
                .iter()
                .map(|line| line.split(' ').next().unwrap().to_owned())
                .collect(),
        )
    };
    let groups = [0, 1, 2].map(senders);
    assert!(
        groups.iter().all(|group| group.len() == 1)
            && groups[0] == groups[2]
            && groups[0] != groups[1]
    );
    let repeats = |from| heard("replay", 0, from).len() - distinct(heard("replay", 0, from)).len();
    assert!(repeats(3) > 5 && repeats(1) == 0);
    assert!(heard("crash", 0, 3).len() <= 8 && heard("crash", 0, 1).len() > 15);
}
