//! Users' own nodes and adversaries.

use crate::harness::{backends, bare_node_image, docker, have, have_docker, lock_machine};
use crate::support::{BINARY, TestDir, repo};

const SHORT: &str = "nodes: 4\nd: 30ms\nduration: 4.5 cycles\nspec: {converge_within: 2 cycles}\n";

/// A node in shell that says `start` at about the right time, and then does `rest`.
fn shell_node(rest: &str) -> String {
    let script = format!(
        r#"read up _ </proc/uptime; echo "{{\"event\":\"start\",\"t_ns\":${{up}}e9}}"; {rest}"#
    );
    format!("{{command: {}}}", serde_json::json!(["sh", "-c", script]))
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn the_python_examples_pass_clean_and_are_caught_corrupted() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    // One backend is enough: `flawed_nodes.rs` runs Python nodes on both.
    let backend = backends().pop().unwrap();
    let dir = TestDir::new();
    let [nodes, wire] =
        ["srikanth-toueg", "wire-adversary"].map(|example| repo(&format!("examples/{example}")));
    dir.run(&format!("run '{nodes}' '{wire}' --backend {backend} --jobs 3 --out out")).exits(0);
    let report = |name: &str| dir.json(&format!("out/{name}/report.json"));
    assert_eq!(
        [
            &report("srikanth-toueg-clean")["verdict"],
            &report("srikanth-toueg-corrupted")["verdict"]
        ],
        ["pass", "fail"]
    );
    assert!(
        report("srikanth-toueg-clean")["unverified"].to_string().contains("they report no delays")
    );
    assert_eq!(
        report("mixed")["network"]["datagrams_rejected"],
        0,
        "the page on the wire format is right"
    );
    assert!(dir.events("out/mixed/logs/0.jsonl", "decide").iter().any(|line| line["general"] == 3));
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_command_and_an_image_mix_with_built_in_nodes() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let dir = TestDir::new();
    let image = bare_node_image(&dir);
    dir.write("sub/t.yaml", format!("{SHORT}overrides:\n  0: {{command: [./pulse-node]}}\n  1: &image {{image: '{image}'}}\n  3: *image\nadversaries: {{3: two-faced}}"));
    std::os::unix::fs::symlink(BINARY, dir.path("sub/pulse-node")).unwrap();
    let output = dir.run("run sub/t.yaml");
    docker(&format!("rmi {image}"));
    output.exits(0).says(&format!("[0] ./pulse-node; [1] image {image}; [2] ab-pulse-synch"));
    dir.run("run sub/t.yaml").exits(2).says("has no image").says("pulls nothing");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_node_that_exits_fails_the_run_with_its_stderr_and_long_lines_stay_whole() {
    let _lock = lock_machine();
    let node = shell_node(
        r#"echo >"${TMPDIR:-/tmp}/pulsebed-$$" && rm "${TMPDIR:-/tmp}/pulsebed-$$" || exit 8; printf '{"event":"note","text":"%0100000d"}\n' 7; echo hello; sleep 1; printf 'out of \033[31mcheese\n' >&2; exit 9"#,
    );
    for backend in backends() {
        let dir = TestDir::with(&format!(
            "{SHORT}overrides:\n  1: {}",
            node.replace("]}", "], files: [/bin/sleep, /bin/rm]}")
        ));
        let output = dir.run(&format!("run t.yaml --backend {backend} --out out")).exits(1);
        output
            .says("node 1 exited with status 9 unasked")
            .says("out of \\u{1b}[31mcheese")
            .says("printed 1 lines that are no JSON events");
        assert_eq!(
            dir.events("out/logs/1.jsonl", "note")[0]["text"].as_str().unwrap().len(),
            100_000
        );
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_program_that_breaks_the_contract_gets_a_clear_message() {
    let _lock = lock_machine();
    for (node, code, words) in [
        ("{command: [sh, -c, 'echo usage: my-node; sleep 60']}".to_owned(), 2, "did not print a `start` line within 10s\n  it printed:\n    usage: my-node"),
        ("{command: [cat, /dev/zero]}".to_owned(), 2, "floods its output"),
        (shell_node("sleep 1; yes >&2"), 3, "floods its output"),
        (r#"{command: [sh, -c, 'echo "{\"event\":\"start\",\"t_ns\":$(date +%s%N)}"; sleep 60']}"#.to_owned(), 2, "CLOCK_MONOTONIC"),
    ] {
        let dir = TestDir::with(&format!("{SHORT}overrides:\n  1: {node}"));
        dir.run("run t.yaml --backend process --out out").exits(code).says(words);
        let on_disk: u64 = dir.path("out/logs").read_dir().unwrap().map(|entry| entry.unwrap().metadata().unwrap().len()).sum();
        assert!(on_disk < 12 << 20);
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_fault_that_a_foreign_node_cannot_take_is_no_pass() {
    let _lock = lock_machine();
    if !have("python3 -V") {
        return;
    }
    let clean = std::fs::read_to_string(repo("examples/srikanth-toueg/clean.yaml"))
        .unwrap()
        .replace("node.py", &repo("examples/srikanth-toueg/node.py"));
    let dir = TestDir::with(&format!("{clean}faults: [{{at: 0.5 cycles, corrupt: {{nodes: 0}}}}]"));
    dir.run("run t.yaml --backend process").exits(3).says("did not take POST /corrupt");
}
