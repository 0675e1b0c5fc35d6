//! The netem shaper against a real kernel. scripts/test-netem runs these, in a guest if need be.

use std::process::Command;

use serde_json::{Value, json};

use crate::rig::{Live, alone, bare_node_image, delays, docker, have_docker, leftovers};
use crate::support::{Desk, Outcome, items, number};

/// An emulated guest is slow, so `d` is large, and the deadline short to make up for it.
const SETTING: &str = "d: 200ms\nspec: {converge_within: 1.3 cycles, rejoin_within: 1.3 cycles}\n";

fn traffic(desk: &Desk, node: u8) -> Vec<Value> {
    desk.events(&format!("out/logs/{node}.jsonl"), "traffic")
}

/// Runs a command in the network namespace of a container.
fn inside(container: &str, command: &str) -> String {
    let pid = docker(&format!("inspect -f '{{{{.State.Pid}}}}' {container}"));
    let output = Command::new("nsenter")
        .arg(format!("--net=/proc/{pid}/ns/net"))
        .args(command.split(' '))
        .output()
        .unwrap();
    Outcome::from(output).exits(0).stdout
}

#[test]
fn netem_is_used_or_refused_but_never_swapped_for_the_relay() {
    let (_alone, desk) = (alone(), Desk::with("{nodes: 2, duration: 1 cycles}"));
    if !have_docker() {
        return;
    }
    let auto = desk.run("run t.yaml --out auto").exits(3);
    if auto.stderr.contains("shaper: netem") {
        assert_eq!(desk.json("auto/report.json")["shaper"], "netem");
    } else {
        auto.says("shaper: relay, because the engine's kernel has no netem");
        desk.run("run t.yaml --shaper netem")
            .exits(2)
            .says("has no netem")
            .says("modprobe sch_netem");
    }
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_a_run_passes_with_asymmetric_links_and_a_bare_image() {
    let (_alone, desk) = (alone(), Desk::new());
    let image = bare_node_image(&desk);
    let network = "network: {delay: 20ms, links: [{from: 0, to: 1, delay: 110ms, jitter: 10ms}, {from: 2, to: 0, delay: 60ms}]}";
    desk.write("t.yaml", format!("{SETTING}nodes: 4\nduration: 3.4 cycles\n{network}\nadversaries: {{3: equivocate}}\noverrides: {{2: {{image: '{image}'}}}}"));
    let live = Live::start(desk.command("run t.yaml --out out"));
    let run = live.run_id("");
    let holders = docker(&format!(
        "inspect -f '{{{{.Name}}}} {{{{.HostConfig.CapAdd}}}}' {}",
        docker(&format!("ps -q -f label=pulsebed.run={run}"))
    ));
    assert!(
        holders.lines().count() == 8
            && holders.lines().all(|line| line.contains("NET_ADMIN") == line.contains("-netem")),
        "{holders}"
    );
    let helper = format!("pulsebed-{run}-netem0");
    assert_eq!(
        inside(&helper, "/usr/sbin/tc qdisc show dev eth0").matches("limit 1000000 delay").count(),
        3
    );
    assert_eq!(inside(&helper, "/usr/sbin/ip neighbour show").matches("PERMANENT").count(), 3);

    let outcome = live.finish();
    docker(&format!("rmi {image}"));
    outcome.exits(0).says("shaper: netem");
    for (from, to, least, mean) in
        [(0, 1, 100.0, 110.0), (1, 0, 20.0, 20.0), (2, 0, 60.0, 60.0), (0, 2, 20.0, 20.0)]
    {
        let (shortest, measured) = delays(&traffic(&desk, to), from);
        println!(
            "link {from} -> {to}: set to {mean} ms, measured {measured:.1} ms on average and {shortest:.1} ms at least"
        );
        assert!((least..least + 20.0).contains(&shortest));
        // In the guest, the mean mostly measures the wait for its one emulated CPU.
        if std::env::var_os("PULSEBED_EMULATED").is_some() {
            println!("that mean has no bound here, because the CPU is emulated");
        } else {
            assert!(measured < mean + 30.0);
        }
    }
    assert_eq!(
        (
            &desk.json("out/faults.json")["network"]["dropped"],
            leftovers("", &format!("pulsebed.run={run}"))
        ),
        (&json!(0), 0)
    );
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_a_partition_is_applied_and_lifted_and_a_restart_keeps_its_shaping() {
    let _alone = alone();
    let faults = "faults:
  - {at: 1.3 cycles, for: 1.2 cycles, partition: [[0], [1, 2]]}
  - {at: 1.4 cycles, for: 1.0 cycles, network: {links: {from: 1, to: 2, delay: 90ms}}}
  - {at: 2.3 cycles, for: 0.1 cycles, kill: [2]}";
    let desk = Desk::with(&format!(
        "{}nodes: 3\nseed: 1\nduration: 6.4 cycles\nnetwork: {{delay: 40ms}}\n{faults}",
        SETTING.replace("1.3", "1.8")
    ));
    desk.run("run t.yaml --shaper netem --trace --out out").exits(0);
    let report = desk.json("out/report.json");
    assert!(items(&report["faults"]).iter().all(|fault| fault["effect"] == "proven"), "{report:#}");
    let partition = &report["faults"][0];
    assert!(
        number(&partition["counters"]["dropped"]) >= 4.0
            && partition["counters"]["dropped"] == partition["counters"]["offered"]
    );
    let pulses = desk.events("out/logs/0.jsonl", "pulse");
    let times =
        pulses.iter().map(|line| (number(&line["t_ns"]) - number(&report["time_zero_ns"])) / 1e6);
    let (began, ended) = (number(&partition["began_ms"]), number(&partition["ended_ms"]));
    assert!(
        times.clone().all(|at| at < began || at > ended)
            && times.filter(|&at| at > ended).count() >= 2
    );
    assert!(
        delays(&traffic(&desk, 0), 2).0 >= 40.0
            && desk.events("out/logs/2.jsonl", "start").len() == 2
    );

    // The trace sees datagrams enter and leave netem, and agrees with its counters.
    let mut trace = desk.lines("out/trace.jsonl");
    assert!(trace.iter().any(|it| it["message"]["type"] == "propose"));
    trace.dedup_by_key(|it| it["frame"].clone());
    let (lost, passed): (Vec<_>, Vec<_>) = trace.iter().partition(|it| it["why"] == "link");
    assert!(lost.iter().all(|it| it["from"] == 0 || it["to"] == 0));
    assert_eq!(lost.len() as f64, number(&desk.json("out/faults.json")["network"]["dropped"]));
    let delay = |it: &&Value| Some((it["arrived_ns"].as_f64()? - number(&it["sent_ns"])) / 1e6);
    let delays: Vec<f64> = passed.iter().filter_map(delay).collect();
    assert!(delays.len() > 50 && delays.iter().all(|&ms| ms > 39.0), "{delays:?}");
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_a_qdisc_has_its_settings_and_its_removal_is_noticed() {
    let _alone = alone();
    let desk = Desk::with(
        "{nodes: 2, d: 50ms, duration: 4.5 cycles, spec: {converge_within: 2 cycles},
          network: {links: [{from: 1, to: 0, delay: 11ms, jitter: 2ms, loss: 3%, reorder: 7%}]}}",
    );
    let live = Live::start(desk.command("run t.yaml --shaper netem --out out"));
    let helper = format!("pulsebed-{}-netem1", live.run_id(""));
    // The helper packs the kernel's structures itself, so `tc` reads them back.
    let settings = inside(&helper, "/usr/sbin/tc qdisc show dev eth0");
    let settings = settings.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(settings.contains("delay 11ms 2ms loss 3% reorder 7% gap 1"), "{settings}");
    inside(&helper, "/usr/sbin/tc qdisc del dev eth0 root");
    live.finish().exits(3).says("the netem qdisc from node 1 to node 0 is gone");
}
