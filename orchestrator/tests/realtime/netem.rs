//! The netem shaper against a real kernel. scripts/test-netem runs these, in a guest if need be.

use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{
    BackgroundRun, bare_node_image, delays, docker, have_docker, leftovers, lock_machine,
    wait_until,
};
use crate::support::{CommandOutput, TestDir, items, number, repo};

fn traffic(dir: &TestDir, node: u8) -> Vec<Value> {
    dir.events(&format!("out/logs/{node}.jsonl"), "traffic")
}

/// Runs a command in the network namespace of a container.
fn run_in_namespace(container: &str, command: &str) -> String {
    let pid = docker(&format!("inspect -f '{{{{.State.Pid}}}}' {container}"));
    let output = Command::new("nsenter")
        .arg(format!("--net=/proc/{pid}/ns/net"))
        .args(command.split(' '))
        .output()
        .unwrap();
    CommandOutput::from(output).exits(0).stdout
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn netem_is_used_or_refused_but_never_swapped_for_the_relay() {
    let _lock = lock_machine();
    let dir = TestDir::with("{nodes: 2, duration: 1 cycles}");
    if !have_docker() {
        return;
    }
    let auto = dir.run("run t.yaml --out auto").exits(3);
    if auto.stderr.contains("shaper: netem") {
        assert_eq!(dir.json("auto/report.json")["shaper"], "netem");
    } else {
        auto.says("shaper: relay, because the engine's kernel has no netem");
        dir.run("run t.yaml --shaper netem")
            .exits(2)
            .says("has no netem")
            .says("modprobe sch_netem");
    }
}

/// Two nodes, because some kernels let a netem duplicate only if it is alone on its interface.
#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_a_bare_image_gets_duplicates_and_a_qdisc_has_its_settings_and_is_missed() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    let image = bare_node_image(&dir);
    let rest = "nodes: 2
d: 100ms
protocol: threshold
duration: 9 cycles
network: {delay: 11ms, jitter: 2ms, links: [{from: 0, to: 1, delay: 60ms}]}
faults:
  - {at: 0.1 cycles, for: 2.7 cycles, network: {duplicate: 100%}}
  - {at: 1.5 cycles, for: 1.3 cycles, partition: [[0]]}
  - {at: 2.9 cycles, for: 3 cycles, network: {loss: 3%, loss_burst: 4, reorder: 7%, flip: 2%, bandwidth: 640kbit}}";
    dir.write("t.yaml", format!("overrides: {{1: {{image: '{image}'}}}}\n{rest}"));
    let running = BackgroundRun::start(dir.command("run t.yaml --out out"));
    let run = running.run_id("");
    let containers = docker(&format!("ps -q -f label=pulsebed.run={run}"));
    let holders =
        docker(&format!("inspect -f '{{{{.Name}}}} {{{{.HostConfig.CapAdd}}}}' {containers}"));
    let is_right = |line: &str| line.contains("NET_ADMIN") == line.contains("-netem");
    assert!(holders.lines().count() == 4 && holders.lines().all(is_right), "{holders}");
    let helper = format!("pulsebed-{run}-netem1");
    assert!(run_in_namespace(&helper, "/usr/sbin/ip neighbour show").contains("PERMANENT"));
    // The helper packs the kernel's structures itself, so `tc` reads them back.
    let mut settings = String::new();
    wait_until("the last fault holds", || {
        std::thread::sleep(std::time::Duration::from_secs(1));
        let shown = run_in_namespace(&helper, "/usr/sbin/tc qdisc show dev eth0");
        settings = shown.split_whitespace().collect::<Vec<_>>().join(" ");
        settings.contains("rate")
    });
    run_in_namespace(&helper, "/usr/sbin/tc qdisc del dev eth0 root");
    let output = running.finish();
    docker(&format!("rmi {image}"));
    output.exits(3).says("shaper: netem").says("the netem qdisc from node 1 to node 0 is gone");
    assert_eq!(leftovers("", &format!("pulsebed.run={run}")), 0);
    let bursts = "gemodel p 0.773196% r 25% 1-h 100% 1-k 0%";
    for part in ["limit 1000000 delay 11ms 2ms", bursts, "reorder 7% corrupt 2% rate 640Kbit"] {
        assert!(settings.contains(part), "{settings}");
    }
    let report = dir.json("out/report.json");
    let [twice, cut] = [0, 1].map(|index| &report["faults"][index]);
    println!("{}: {}", twice["what"], twice["evidence"]);
    assert_eq!([&twice["effect"], &cut["effect"]], ["proven"; 2], "{report:#}");
    assert_eq!(cut["counters"]["dropped"], cut["counters"]["offered"], "no duplicate crosses");
    for (from, to, least) in [(0, 1, 58.0), (1, 0, 9.0)] {
        let (shortest, mean) = delays(&traffic(&dir, to)[..2], from);
        println!("link {from} -> {to}: {shortest:.1} ms at least, and {mean:.1} ms on average");
        assert!(shortest >= least);
        // In the guest, delays mostly measure the wait for its one emulated CPU.
        assert!(mean < least + 30.0 || std::env::var_os("PULSEBED_EMULATED").is_some());
    }
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_a_loss_beside_duplication_loses_the_datagram_itself() {
    let _lock = lock_machine();
    let dir = TestDir::with(
        "nodes: 2
d: 100ms
protocol: threshold
duration: 3 cycles
network: {duplicate: 100%}
faults: [{at: 0.1 cycles, for: 2.7 cycles, network: {loss: 99.9999%}}]",
    );
    dir.run("run t.yaml --shaper netem --out out");
    let fault = &dir.json("out/report.json")["faults"][0];
    println!("{}: {}", fault["what"], fault["evidence"]);
    assert_eq!(fault["effect"], "proven", "{fault:#}");
    assert_eq!(fault["counters"]["dropped"], fault["counters"]["offered"], "no duplicate crosses");
}

/// The starter in C, since an emulated guest is too slow for eight Pythons.
fn compiled_core(dir: &TestDir) -> String {
    std::env::var("PULSEBED_CORE").unwrap_or_else(|_| {
        let core = dir.path("core").display().to_string();
        let output =
            Command::new("cc").args(["-o", &core, &repo("orchestrator/starters/node.c")]).output();
        CommandOutput::from(output.unwrap()).exits(0);
        core
    })
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_eight_cores_meet_every_other_kind_of_fault_and_each_is_proven() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    // With f = 2, nodes 0 and 1 may have all the trouble, and the others stay judged.
    let rest = "nodes: 8
d: 500ms
cycle: 13d
seed: 1
duration: 11.8 cycles
network: {delay: 60ms}
spec: {skew: 2d, cycle_min: 11d, cycle_max: 16d, converge_within: 1.5 cycles, rejoin_within: 2 cycles, self_stabilizing: false}
faults:
  - {at: 0.3 cycles, for: 2.2 cycles, network: {links: {from: 0, flip: 100%}}}
  - {at: 0.3 cycles, for: 3.4 cycles, network: {links: {to: 1, loss: 99%, loss_burst: 101}}}
  - {at: 0.3 cycles, for: 2.2 cycles, network: {links: {from: 5-7, to: 2-4, reorder: 100%}}}
  - {at: 0.3 cycles, for: 3.4 cycles, network: {links: {from: 1, bandwidth: 2kbit}}}
  - {at: 2.6 cycles, for: 1.6 cycles, byzantine: {0: {name: two-faced, by: 1d}}, memory: clean}
  - {at: 3.8 cycles, for: 1.3 cycles, partition: [[1]]}
  - {at: 5.2 cycles, for: 1.2 cycles, pause: 1}
  - {at: 5.3 cycles, for: 0.1 cycles, stop: 0}
  - {at: 6.2 cycles, for: 0.1 cycles, kill: 0}
  - {at: 6.5 cycles, every: 0.1 cycles, times: 2, clock: {nodes: 1, jump: 1d}}
  - {at: 6.7 cycles, corrupt: {nodes: 1, set: {due_ns: now + 1d}}}";
    dir.write("t.yaml", format!("protocol: {{core: ['{}']}}\n{rest}", compiled_core(&dir)));
    dir.run("run t.yaml --shaper netem --trace --out out").exits(0);
    let report = dir.json("out/report.json");
    let faults = items(&report["faults"]);
    faults.iter().for_each(|fault| println!("{}: {}", fault["what"], fault["evidence"]));
    assert!(
        faults.len() == 12 && faults.iter().all(|fault| fault["effect"] == "proven"),
        "{report:#}"
    );

    // The nodes' own counts, which owe nothing to the tap.
    let flipped = number(&faults[0]["counters"]["flipped"]);
    assert!(number(&report["network"]["datagrams_rejected"]) >= flipped, "{report:#}");
    assert!(delays(&traffic(&dir, 2), 0).0 >= 60.0, "a restart keeps its shaping");
    assert_eq!(dir.events("out/logs/0.jsonl", "start").len(), 4);

    // The trace sees datagrams enter and leave netem. A flipped header counts as lost there too.
    let mut trace = dir.lines("out/trace.jsonl");
    trace.dedup_by_key(|message| message["frame"].clone());
    let lost: Vec<_> = trace.iter().filter(|message| message["why"] == "link").collect();
    assert!(lost.iter().all(|message| message["to"] == 1 || number(&message["from"]) <= 1.0));
    let spoiled = number(&faults[0]["counters"]["offered"]) - flipped;
    let record = dir.json("out/faults.json");
    let dropped = number(&record["network"]["dropped"]);
    // The counters leave out what is sent while a link is being reshaped, and the trace does not.
    let on_links = [0, 1, 2, 3, 5].map(|index| &record["faults"][index]);
    let edges = on_links.iter().flat_map(|fault| [&fault["beginning"], &fault["ending"]]);
    let edges: Vec<_> =
        edges.map(|edge| number(&edge["from_ns"])..=number(&edge["to_ns"])).collect();
    let is_at_an_edge =
        |message: &Value| edges.iter().any(|edge| edge.contains(&number(&message["sent_ns"])));
    let between_edges = lost.iter().filter(|message| !is_at_an_edge(message)).count();
    assert!(
        dropped <= lost.len() as f64 && between_edges as f64 <= dropped + spoiled,
        "{} lost, {between_edges} of them between edges, against {dropped} dropped and {spoiled} spoiled",
        lost.len()
    );
    let delay = |message: &Value| {
        Some((message["arrived_ns"].as_f64()? - number(&message["sent_ns"])) / 1e6)
    };
    let is_early = |message: &&Value| delay(message).is_some_and(|ms| ms < 59.0);
    let early: Vec<_> = trace.iter().filter(is_early).collect();
    assert!(
        !early.is_empty() && early.iter().all(|message| number(&message["from"]) >= 5.0),
        "{early:?}"
    );
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_a_missing_edge_stays_cut_while_a_fault_changes_every_link() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    let rest = "nodes: 3
d: 500ms
cycle: 13d
duration: 2.5 cycles
model: {graph: line}
spec: {skew: 4d, cycle_min: 9d, cycle_max: 16d, converge_within: 1.5 cycles}
faults: [{at: 0.1 cycles, for: 2.2 cycles, network: {loss: 0%, delay: 77ms}}]";
    dir.write("t.yaml", format!("protocol: {{core: ['{}']}}\n{rest}", compiled_core(&dir)));
    let running = BackgroundRun::start(dir.command("run t.yaml --shaper netem --out out"));
    let run = running.run_id("");
    let qdiscs = |node: u8| {
        let helper = format!("pulsebed-{run}-netem{node}");
        run_in_namespace(&helper, "/usr/sbin/tc qdisc show dev eth0")
    };
    wait_until("the fault holds", || {
        std::thread::sleep(std::time::Duration::from_secs(1));
        qdiscs(1).contains("delay 77ms")
    });
    let shown = [0, 1, 2].map(qdiscs);
    running.finish();
    let links_with = |setting| shown.each_ref().map(|qdiscs| qdiscs.matches(setting).count());
    assert_eq!(["delay 77ms", "loss 100%"].map(links_with), [[1, 2, 1], [1, 0, 1]], "{shown:#?}");
    let report = dir.json("out/report.json");
    assert_eq!(report["faults"][0]["effect"], "proven", "{report:#}");
    assert_eq!(report["network"]["unplanned_loss"], 0);
}

/// How often the kernel has found its table of neighbours full.
fn overflows() -> u64 {
    let table = std::fs::read_to_string("/proc/net/stat/arp_cache").unwrap();
    let last_column = |line: &str| u64::from_str_radix(line.split_whitespace().last()?, 16).ok();
    table.lines().filter_map(last_column).sum()
}

#[test]
#[ignore = "lowers a limit of the whole kernel: run scripts/test-netem --neighbours"]
fn in_the_guest_pinned_neighbours_need_no_room_in_the_table() {
    assert!(std::env::var_os("PULSEBED_EMULATED").is_some(), "only a guest's limit is lowered");
    let _lock = lock_machine();
    let dir = TestDir::new();
    // Eight nodes have 56 neighbours among each other, and 16 more for their control API.
    for (step, limit) in [(1, "8"), (2, "32"), (3, "32")] {
        std::fs::write(format!("/proc/sys/net/ipv4/neigh/default/gc_thresh{step}"), limit).unwrap();
    }
    let setting = "nodes: 8, d: 400ms, cycle: 13d, spec: {skew: 2d, cycle_min: 11d, cycle_max: 16d, converge_within: 1.5 cycles}";
    let core = compiled_core(&dir);
    dir.write(
        "t.yaml",
        format!("{{{setting}, duration: 6 cycles, protocol: {{core: ['{core}']}}}}"),
    );
    dir.run("run t.yaml --shaper netem --out out").exits(0);
    assert_eq!(
        (overflows(), &dir.json("out/report.json")["network"]["unplanned_loss"]),
        (0, &json!(0))
    );

    // The control: the same run, unpinned.
    dir.write("t.yaml", dir.read("t.yaml").replace("6 cycles", "100 cycles"));
    let running = BackgroundRun::start(dir.command("run t.yaml --shaper netem"));
    let run = running.run_id("");
    for node in 0..8 {
        run_in_namespace(
            &format!("pulsebed-{run}-netem{node}"),
            "/usr/sbin/ip neighbour flush nud permanent",
        );
    }
    wait_until("the table overflows", || overflows() > 0);
}
