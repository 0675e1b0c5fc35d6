//! Programs that know nothing of the testbed.

mod adversaries;
mod clocks;
mod examples;
mod lifetime;
mod network;

use std::io::Write;
use std::process::Command;

use serde_json::Value;

use crate::harness::have_docker;
use crate::support::{CommandOutput, TestDir, number, repo};

/// The backends that can give a daemon an address here.
fn backends() -> Vec<&'static str> {
    let check =
        "test -w /dev/net/tun && unshare $([ $(id -u) = 0 ] || echo -r) -nmpf --mount-proc true";
    let has_namespaces = Command::new("sh").args(["-c", check]).output().unwrap().status.success();
    if !has_namespaces {
        let _ = writeln!(
            std::io::stderr(),
            "SKIPPED on the process backend: this user cannot make namespaces"
        );
    }
    let usable = [("process", has_namespaces), ("docker", have_docker())];
    usable.into_iter().filter_map(|(backend, is_usable)| is_usable.then_some(backend)).collect()
}

/// Builds a C file of `tests/support` in `dir`.
fn compile(dir: &TestDir, source: &str, program: &str, flags: &[&str]) {
    let source = repo(&format!("orchestrator/tests/support/{source}"));
    let mut command = Command::new("cc");
    command.args(["-O", "-pthread", &source, "-o"]).arg(dir.path(program)).args(flags);
    CommandOutput::from(command.output().unwrap()).exits(0);
}

/// A folder with the program `chatter`. An emulated guest has no compiler, and brings its own.
fn with_chatter() -> TestDir {
    let dir = TestDir::new();
    match std::env::var_os("PULSEBED_CHATTER") {
        Some(built) => std::os::unix::fs::symlink(built, dir.path("chatter")).unwrap(),
        None => compile(&dir, "chatter.c", "chatter", &[]),
    }
    dir
}

/// The head of a topology of `n` nodes of `chatter.c`, which ends inside `protocol`.
fn chatter(dir: &TestDir, n: usize, mode: &str) -> String {
    let peers: String =
        (0..n - 1).map(|index| format!(r#", "{{{{ peers[{index}].ip }}}}""#)).collect();
    format!(
        r#"nodes: {n}
f: 1
protocol:
  daemon: [{}, {mode}, "{{{{ id }}}}", "{{{{ dir }}}}"{peers}]
  ready: {{log: start number, within: 1min}}
  events:
    - match: 'heard (?P<way>\w+) from (?P<peer>\d) sent (?P<sent>\d+) after (?P<after>-?\d+)'
      commit: {{key: "{{{{ way }}}} {{{{ peer }}}} {{{{ sent }}}}", value: true}}
      log: {{way: "{{{{ way }}}}", peer: "{{{{ peer }}}}", after_ns: "{{{{ after }}}}"}}
"#,
        dir.path("chatter").display()
    )
}

/// One message that a node of `chatter.c` has heard.
struct Heard {
    way: String,
    peer: u64,
    /// On the host's clock.
    at_ns: f64,
    /// From its sender's clock to its receiver's.
    after_ms: f64,
}

fn heard(dir: &TestDir, run: &str, node: u8) -> Vec<Heard> {
    let heard = |line: &Value| Heard {
        way: line["log"]["way"].as_str().unwrap().to_owned(),
        peer: line["log"]["peer"].as_u64().unwrap(),
        at_ns: number(&line["t_ns"]),
        after_ms: number(&line["log"]["after_ns"]) / 1e6,
    };
    dir.events(&format!("{run}/logs/{node}.jsonl"), "log").iter().map(heard).collect()
}

/// When a fault was surely in force, on the host's clock.
fn in_force(dir: &TestDir, run: &str, fault: usize) -> std::ops::Range<f64> {
    let applied = &dir.json(&format!("{run}/faults.json"))["faults"][fault];
    number(&applied["beginning"]["to_ns"])..number(&applied["ending"]["from_ns"])
}
