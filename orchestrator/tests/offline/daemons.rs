//! Mistakes in the topology of a daemon, which are refused before anything runs.

use pulse_scenario::Scenario;

use crate::support::{TestDir, repo};

const HEAD: &str = "nodes: 3\nf: 1\nprotocol:\n  daemon: [sleep, '9']\n";

#[track_caller]
fn assert_refused(rest: &str, line: usize, words: &[&str]) {
    let dir = TestDir::with(&format!("{HEAD}{rest}"));
    let output = dir.run("run t.yaml --backend sim").exits(2).says(&format!("t.yaml:{line}: "));
    words.iter().fold(output, |output, words| output.says(words));
    assert!(!dir.path("runs").exists());
}

#[test]
fn a_mistake_in_a_template_has_its_own_line_whichever_node_meets_it() {
    let file =
        |text: &str| format!("  write:\n    a.conf: |\n      port 1\n\n      {text}\n      end\n");
    let only_node_2 = "{% if id == 2 %}{{ adress }}{% endif %}";
    assert_refused(
        &file(only_node_2),
        9,
        &["undefined value", "adress", "dir, f, id, ip, n, nodes"],
    );
    assert_refused(&file("{% fro node in nodes %}"), 9, &["syntax error", "{% raw %}"]);
    assert_refused(&file("{{ params.port }}"), 9, &["undefined value"]);
    assert_refused(
        &file("{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}"),
        9,
        &["fuel"],
    );
    assert_refused("  env:\n    A: b\n    C: '{{ nodes[3].ip }}'", 7, &["undefined value"]);
    assert_refused("  probe: [echo, '{{ cuont }}']", 5, &["count, dir"]);
    assert_refused(
        "  events:\n    - match: (?P<term>.)\n      commit: {key: '{{ trem }}', value: 1}",
        7,
        &["peers, term"],
    );
    assert_refused("overrides:\n  2: {daemon: [sleep, '{{ id']}", 6, &["syntax error"]);
}

#[test]
fn each_other_mistake_has_its_line_and_its_cure() {
    for (rest, line, words) in [
        ("  write: {../a: b}", 5, "names no file inside `dir`"),
        ("  ready: {log: '('}", 5, "no regular expression: unclosed group"),
        ("  ready: {tcp: 70000}", 5, "is no port"),
        ("  events: [{match: a}]", 5, "does not say what its lines mean"),
        ("  events: [{match: a, always: {sane: 7}}]", 5, "this is no `always`"),
        ("  events: [{match: a, role: all}]", 5, "cannot be a role"),
        ("  command: [./node]", 4, "beside a `core` or a `command`"),
        ("spec: {commits: {every: 1s}}", 5, "gives the `commit` that this needs"),
        ("faults: [{at: 1s, kill: leader}]", 5, "give an entry of `events` `role: leader`"),
        (
            "  events: [{match: a, role: leader}]\noffsets: {leader: 0}",
            6,
            "only the nodes that a fault acts on",
        ),
        ("corrupt: random", 5, "cannot corrupt a daemon's memory"),
        ("adversaries: {2: liar}", 5, "give the daemon a `codec`"),
        ("adversaries: {2: {command: [./liar]}}", 5, "daemons talk only with daemons"),
        ("overrides: {2: {command: [./node]}}", 5, "node 2 runs no daemon"),
        ("hosts: [{engine: 'ssh://first.example'}]", 5, "daemons run on one host"),
        (
            "  codec: ntp\nadversaries: {2: {name: script, faces: [{kind: sever}]}}",
            6,
            "did you mean `server`",
        ),
        (
            "  codec: ntp\nadversaries: {2: {name: script, faces: [{set: {transmit: 1}}]}}",
            6,
            "did you mean `transmit_ns`",
        ),
    ] {
        assert_refused(rest, line, &[words, "cure: "]);
    }
    let dir = TestDir::with("{nodes: 4, adversaries: {3: falseticker}}");
    dir.run("run t.yaml").exits(2).says("sets the system clock of a `daemon`");
    dir.write("t.yaml", "{nodes: 4, protocol: {command: [./node], ready: {tcp: 1}}}");
    dir.run("run t.yaml").exits(2).says("`ready` goes with a `daemon`");
}

#[test]
fn the_simulator_and_the_hunt_refuse_a_daemon() {
    let dir = TestDir::with(HEAD);
    for command in ["run t.yaml --backend sim", "hunt t.yaml"] {
        dir.run(command).exits(2).says("the simulator cannot run a `daemon`");
    }
}

#[test]
fn the_topology_of_a_run_directory_reads_back_as_it_was_written() {
    let odd = format!(
        "{HEAD}  events: [{{match: '007', commit: {{key: '007', value: [null, 'true']}}, clock: false}}]"
    );
    let examples = ["chrony", "ntpsec", "etcd"]
        .map(|name| Scenario::load(repo(&format!("examples/daemons/{name}.yaml"))));
    for scenario in examples.into_iter().chain([Scenario::parse(&odd)]) {
        let topology = scenario.unwrap().topology;
        assert_eq!(Scenario::parse(&topology.to_yaml()).unwrap().topology, topology);
    }
}
