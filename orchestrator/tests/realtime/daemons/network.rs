//! All of a daemon's traffic is shaped, and every fault has its proof.

use std::collections::BTreeSet;

use super::{Heard, backends, chatter, heard, in_force, with_chatter};
use crate::harness::lock_machine;
use crate::support::{TestDir, items};

const WAYS: [&str; 3] = ["multicast", "tcp", "udp"];

fn ways<'a>(heard: impl Iterator<Item = &'a Heard>) -> Vec<&'a str> {
    heard.map(|heard| heard.way.as_str()).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Runs two nodes through each of `faults` in turn, and returns the run's folder. Times are in cycles of 13d.
fn run_through(flags: &str, d: &str, faults: &[&str]) -> TestDir {
    let dir = with_chatter();
    let timed = faults.iter().zip(0..).map(|(fault, index)| {
        format!("  - {{at: {} cycles, for: 1.6 cycles, {fault}}}\n", 1 + 2 * index)
    });
    let topology = format!(
        "{}d: {d}\ncycle: 13d\nduration: {} cycles\nnetwork: {{delay: 10ms}}\n\
         spec: {{commits: {{every: 2 cycles}}, converge_within: 1 cycles}}\nfaults:\n{}",
        chatter(&dir, 2, "plain"),
        2 * faults.len() + 6,
        timed.collect::<String>()
    );
    dir.write("t.yaml", topology);
    let report = dir.run(&format!("run t.yaml {flags} --out out --format json")).exits(0).json();
    for fault in items(&report["faults"]) {
        println!("{}: {}", fault["what"], fault["evidence"]);
        assert_eq!(fault["effect"], "proven", "{report:#}");
    }
    dir
}

/// `assert_links_were_shaped` knows the first two.
const LINK_FAULTS: [&str; 5] = [
    "network: {delay: 5d}",
    "partition: [[0]]",
    "network: {flip: 90%}",
    "network: {loss: 40%, duplicate: 90%}",
    "network: {reorder: 50%, bandwidth: 200kbit}",
];

fn assert_links_were_shaped(dir: &TestDir, d_ms: f64) {
    let heard = heard(dir, "out", 0);
    let [delayed, cut] = [0, 1].map(|fault| in_force(dir, "out", fault));
    let at_first = heard.iter().filter(|heard| heard.at_ns < delayed.start);
    assert!(at_first.clone().all(|heard| heard.after_ms >= 10.0));
    assert_eq!(ways(at_first), WAYS);
    let carried_within = |during: &std::ops::Range<f64>| {
        // A daemon's line is dated when it is read, which may be a while after its packet came.
        let surely = during.start + 4e6 * d_ms..during.end - 1e6 * d_ms;
        // TCP may keep a message back until the fault is over, and then it is fast.
        let end = during.end;
        heard.iter().filter(move |heard| {
            surely.contains(&(heard.at_ns - heard.after_ms * 1e6)) && heard.at_ns < end
        })
    };
    assert!(carried_within(&delayed).all(|heard| heard.after_ms >= 5.0 * d_ms));
    assert_eq!(ways(carried_within(&delayed)), WAYS);
    assert_eq!(ways(carried_within(&cut)), [""; 0]);
    assert!(dir.read("out/logs/0.stderr").contains("damaged"), "a flipped datagram arrives");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn the_relay_shapes_tcp_udp_and_multicast_with_every_fault() {
    let _lock = lock_machine();
    let Some(backend) = backends().pop() else { return };
    let own = ["network: {hold: true}", "network: {tail: {share: 30%, delay: 3d}}"];
    let dir = run_through(
        &format!("--backend {backend} --shaper relay"),
        "50ms",
        &[&LINK_FAULTS[..], &own].concat(),
    );
    assert_links_were_shaped(&dir, 50.0);
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_netem_shapes_all_of_a_daemons_traffic() {
    let _lock = lock_machine();
    let dir = run_through("--backend docker --shaper netem", "200ms", &LINK_FAULTS);
    assert_links_were_shaped(&dir, 200.0);
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn each_node_has_a_name_and_can_look_up_the_others_and_its_user() {
    let _lock = lock_machine();
    let dir = TestDir::with(
        "nodes: 2\nduration: 1s\nprotocol:\n  files: [uname, getent, sleep]\n  ready: {log: done}\n  \
         daemon: [sh, -c, 'uname -n; getent ahostsv4 node0 localhost; getent passwd _chrony; echo done; sleep 9']",
    );
    for backend in backends() {
        dir.run(&format!("run t.yaml --backend {backend} --out {backend}")).exits(0);
        let output = dir.read(&format!("{backend}/logs/1.stderr"));
        let has = |start| output.lines().any(|line| line.starts_with(start));
        assert!(
            ["node1", "10.207.0.1 ", "127.0.0.1 ", "_chrony:x:65534"].into_iter().all(has),
            "{output}"
        );
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_daemon_that_tries_to_get_round_the_shaper_is_not_heard() {
    let _lock = lock_machine();
    let dir = with_chatter();
    for (name, network) in [("open", "delay: 30ms"), ("cut", "loss: 100%")] {
        let rest = format!("d: 100ms\nduration: 2s\nnetwork: {{{network}}}");
        dir.write(&format!("all/{name}.yaml"), chatter(&dir, 2, "sneak") + &rest);
    }
    for backend in backends() {
        dir.run(&format!("run all --backend {backend} --jobs 2 --out {backend}"));
        for node in 0..2 {
            let open = heard(&dir, &format!("{backend}/open"), node);
            assert_eq!(ways(open.iter()), ["broadcast", "device", "multicast", "tcp", "udp"]);
            assert!(open.iter().all(|heard| heard.after_ms >= 30.0));
            assert_eq!(dir.read(&format!("{backend}/cut/logs/{node}.stderr")), "start number 1\n");
        }
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_daemon_is_frozen_killed_and_stopped_and_keeps_its_disk_until_that_is_lost() {
    let _lock = lock_machine();
    let Some(backend) = backends().pop() else { return };
    let faults = [
        "pause: 0",
        "kill: 0",
        "stop: 0",
        "kill: 0, disk: lost",
        "clock: {nodes: 0, jump: -1h, returns: true}",
    ];
    let dir = run_through(&format!("--backend {backend}"), "50ms", &faults);
    let output = dir.read("out/logs/0.stderr");
    let starts: Vec<_> =
        output.lines().filter_map(|line| line.strip_prefix("start number ")).collect();
    assert_eq!(starts, ["1", "2", "3", "1"]);
    // What was sent to it meanwhile has waited.
    let frozen = in_force(&dir, "out", 0);
    let heard = heard(&dir, "out", 0);
    assert!(heard.iter().all(|heard| !frozen.contains(&heard.at_ns)));
    assert!(heard.iter().any(|heard| (900.0..2000.0).contains(&heard.after_ms)));
    assert!(heard.iter().any(|heard| heard.after_ms < -3_500_000.0), "its clock went back an hour");
}
