//! Topologies whose verdict is easy to get wrong, each beside its nearest control.

use std::io::BufRead;

use nix::sys::signal::{SIGINT, kill};
use nix::unistd::Pid;
use orchestrator::{
    Kind, LocalTime, Machine, NodeId, Outbox, Params, Parts, Protocol, Scenario, Variable, Verdict,
    Vocabulary,
};

use crate::support::{CommandOutput, TestDir, items, number};

/// The quorum counts on every node, so the loss of one stops all.
const FRAGILE: &str = "protocol: {mutant: support-quorum-long}";

fn simulate(keys: &str) -> CommandOutput {
    TestDir::with(&format!("nodes: 4\n{keys}")).run("run t.yaml --backend sim --seed 1")
}

fn effects(keys: &str) -> Vec<String> {
    let dir = TestDir::with(&format!("nodes: 4\n{keys}"));
    let report = dir.run("run t.yaml --backend sim --seed 1 --out out --format json").json();
    assert_eq!(dir.run("check out --format json").json(), report);
    items(&report["faults"])
        .iter()
        .map(|fault| fault["effect"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn a_fault_inside_a_kill_is_swallowed() {
    for fault in [
        "byzantine: {1: flood}",
        "clock: {nodes: 1, rate: 20%}",
        "pause: 1",
        "kill: 1",
        "partition: [[1]]",
    ] {
        let faults = |at| {
            format!(
                "faults:\n- {{at: 8 cycles, for: 4 cycles, kill: 1}}\n- {{at: {at} cycles, for: 2 cycles, {fault}}}"
            )
        };
        assert_eq!(
            [effects(&faults(9)), effects(&faults(12))],
            [["proven", "missing"], ["proven"; 2]],
            "{fault}"
        );
        simulate(&faults(9))
            .exits(3)
            .says("t.yaml:4: this fault will not take effect")
            .says("node 1 was down throughout");
    }
}

#[test]
fn a_one_way_partition_of_a_node_that_is_down_says_so() {
    let faults = "faults: [{at: 8 cycles, for: 5 cycles, kill: 3}, {at: 9 cycles, for: 3 cycles, partition: [[3]], one_way: true}]";
    assert!(
        !simulate(faults).exits(3).says("node 3 was down throughout").stdout.contains("1.5 cycles")
    );
}

#[test]
fn a_fault_that_changes_nothing_is_not_proven() {
    for (keys, faults, words) in [
        (
            "",
            "for: 2 cycles, network: {delay: 100ms}}, {at: 8 cycles, for: 2 cycles, network: {delay: 2ms}",
            "covers it throughout",
        ),
        (
            "",
            "for: 2 cycles, network: {delay: 100ms, loss: 9%}}, {at: 8 cycles, for: 2 cycles, network: {delay: 2ms}",
            "covers its `delay`",
        ),
        (
            "network: {messages: {delay: 1ms}}",
            "for: 2 cycles, network: {delay: 100ms}",
            "`messages` sets the delay",
        ),
        (
            "network: {messages: {kind: [propose, support, reset, vouch, ready, go], delay: 1ms}}",
            "for: 2 cycles, network: {delay: 100ms}",
            "`messages` may set the delay",
        ),
        (
            "network: {delay: 5ms}",
            "for: 2 cycles, network: {delay: 5ms}",
            "have that shape already",
        ),
        ("", "for: 2 cycles, clock: {nodes: 1, rate: 0%}", "have that rate already"),
        ("", "for: 1d, pause: 1", "nothing fell due"),
        ("", "for: 1d, byzantine: {1: replay}", "it sent correct nodes nothing"),
        ("", "for: 2 cycles, byzantine: {1: {name: crash, at: 3 cycles}}", "its crash at"),
        (
            "",
            "corrupt: {nodes: 1}}, {at: 8 cycles, for: 1 cycles, kill: 1",
            "another fault undoes it",
        ),
        ("adversaries: {3: silent}", "for: 2 cycles, kill: 3", "node 3 is silent anyway"),
        ("protocol: threshold", "corrupt: {last_support: 1d}", "has no variable `last_support`"),
        ("duration: 12 cycles", "for: 5 cycles, kill: 1", "the recovery from `kill [1]`"),
    ] {
        simulate(&format!("{keys}\nfaults: [{{at: 8 cycles, {faults}}}]")).exits(3).says(words);
    }
    simulate("corrupt: {countdown: 1 cycles}").exits(3).says("the same memory as before");
    simulate("corrupt: {countdown: 0.5 cycles}").exits(0);
}

#[test]
fn a_late_crash_makes_the_run_long_enough_or_leaves_no_verdict() {
    let keys = format!("{FRAGILE}\nadversaries: {{3: {{name: crash, at: 50 cycles}}}}");
    simulate(&keys).exits(1).says("Violation of closure at 50110.");
    simulate(&format!("{keys}\nduration: 10 cycles"))
        .exits(3)
        .says("t.yaml:3: this crash comes after the end");
}

#[test]
fn a_node_cut_off_by_loss_or_delay_is_judged_like_one_behind_a_partition() {
    for cut in [
        "partition: [[0]]",
        "network: {links: [{from: 0, loss: 100%}, {to: 0, loss: 100%}]}",
        "network: {links: [{from: 0, delay: 2 cycles}, {to: 0, delay: 2 cycles}]}",
    ] {
        let faults = format!("faults: [{{at: 8 cycles, for: 10 cycles, {cut}}}]");
        simulate(&format!("{FRAGILE}\n{faults}")).exits(1).says("Violation of closure");
        simulate(&faults).exits(0);
    }
}

#[test]
fn a_pulse_between_a_restart_and_a_freeze_does_not_undo_the_pause() {
    let dir = TestDir::with(
        "{nodes: 4, faults: [{at: 8 cycles, for: 2 cycles, kill: 1}, {at: 9 cycles, for: 3 cycles, pause: 1}]}",
    );
    dir.run("run t.yaml --backend sim --seed 26 --out out").exits(0);
    let restart = &dir.events("out/logs/1.jsonl", "start")[1]["t_ns"];
    assert!(dir.events("out/logs/1.jsonl", "pulse").iter().any(|line| &line["t_ns"] == restart));
}

#[test]
fn only_judged_periods_count_and_the_rest_shows_wherever_the_verdict_does() {
    let dir = TestDir::with(
        "{nodes: 4, faults: [{at: 0, for: 2.9 cycles, partition: [[0, 1]]}, {at: 3 cycles, for: 2.9 cycles, partition: [[0, 1]]}]}",
    );
    let what = "the recovery from each fault alone";
    dir.run("run t.yaml --backend sim --seed 1 --out one")
        .exits(0)
        .says("t: PASS, with 1 thing unverified\n")
        .says(&format!("over 1 period.\nNot verified: {what}"));
    dir.run("run t.yaml --backend sim --seeds 1..=1 --out all")
        .exits(0)
        .says("1 pass leaves something unverified")
        .says(what);
    for file in ["one/report.html", "all/summary.html", "all/summary.md", "all/summary.json"] {
        assert!(dir.read(file).contains(what), "{file}");
    }
    for file in ["one/junit.xml", "all/junit.xml"] {
        assert!(dir.read(file).contains("<property name=\"unverified\""), "{file}");
    }
    assert!(!simulate("").exits(0).stdout.contains("verified"));
}

#[test]
fn a_key_with_no_effect_draws_a_warning_with_its_line() {
    let rule = |keys: &str| {
        format!("adversaries: {{3: {{name: script, rules: [{{on: go, send: go}}, {{{keys}}}]}}}}")
    };
    let [regarding, about, by] = [
        "on: propose, regarding: 1, send: go",
        "on: go, send: reset, about: 1",
        "on: start, by: 1, send: go",
    ]
    .map(rule);
    for (idle, heeded) in [
        (
            "overrides: {3: as-printed}\nadversaries: {3: silent}",
            "overrides: {3: as-printed}\nadversaries: {3: twins}",
        ),
        (
            "protocol: threshold\noverrides: {0-3: as-printed}",
            "protocol: as-printed\noverrides: {0-2: as-printed}",
        ),
        ("network: {links: {from: 0, to: 1}}", "network: {links: {from: 0, to: 1, delay: 1ms}}"),
        (
            "network: {links: [{from: 0, delay: 5ms}, {delay: 4ms}]}",
            "network: {links: [{delay: 4ms}, {from: 0, delay: 5ms}]}",
        ),
        ("network: {delay: 0, reorder: 5%}", "network: {reorder: 5%}"),
        (
            "network: {messages: {kind: propose, regarding: 1, delay: 0}}",
            "network: {messages: {kind: go, regarding: 1, delay: 0}}",
        ),
        (
            "network: {delay: 1ms, messages: {delay: 0}}",
            "network: {delay: 1ms, messages: {to: 1, delay: 0}}",
        ),
        (
            "network: {messages: [{to: 1, delay: 1d}, {delay: 0}]}",
            "network: {messages: [{delay: 0}, {to: 1, delay: 1d}]}",
        ),
        (
            "faults: {at: 0, for: 99 cycles, network: {delay: 0}}\nduration: 9 cycles",
            "faults: {at: 0, network: {delay: 0}}",
        ),
        (&regarding, &regarding.replace("propose", "vouch")),
        (&about, &about.replace("reset", "ready")),
        (&by, &by.replace("start", "go")),
        ("corrupt: {mode: antiphase, seed: 1}", "corrupt: {mode: bits, seed: 1}"),
        (
            "corrupt: {nodes: [1, 3]}\nadversaries: {3: silent}",
            "corrupt: {nodes: all}\nadversaries: {3: silent}",
        ),
        ("chaos: {bursts: 1, every: 20 cycles}", "chaos: {bursts: 2, every: 20 cycles}"),
    ] {
        simulate(idle).exits(0).says("warning: t.yaml:2: ").says("no effect").says("cure: ");
        assert!(!simulate(heeded).exits(0).stderr.contains("warning"), "{heeded}");
    }
}

#[test]
fn ctrl_c_keeps_the_runs_that_a_sweep_has_finished() {
    let dir = TestDir::with("{nodes: 7, duration: 100 cycles, expect: fail}");
    let mut command =
        dir.command("run t.yaml --backend sim --seeds 0..100000 -j1 --out out --format json");
    let mut child = command.spawn().unwrap();
    let stderr = std::io::BufReader::new(child.stderr.take().unwrap());
    assert!(stderr.lines().any(|line| line.unwrap().contains("backend: sim")));
    let pid = Pid::from_raw(child.id() as i32);
    // The process's own CPU time, in hundredths of a second, so that a busy host changes nothing.
    let ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
        stat.split(' ').nth(13).unwrap().parse::<u64>().unwrap()
    };
    while ticks() < 50 {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    kill(pid, SIGINT).unwrap();
    let summary = CommandOutput::from(child.wait_with_output().unwrap()).exits(1).json();
    assert!((1.0..512.0).contains(&number(&summary["runs"])), "{}", summary["runs"]);
    let surprises = items(&summary["topologies"][0]["unexpected"]);
    assert_eq!(surprises.len() as f64, number(&summary["runs"]).min(100.0));
    dir.run(&format!("check out/{}", surprises[0]["folder"].as_str().unwrap())).exits(1);
}

#[derive(Clone, Copy)]
struct NoMessage;

impl Vocabulary for NoMessage {
    const KINDS: &'static [Kind] = &[Kind::new("nothing")];

    fn to_parts(&self) -> Parts {
        Parts::new(0)
    }

    fn from_parts(_: Parts) -> Self {
        Self
    }
}

/// Pulses by its own timer, and calls its one variable `name`.
struct TimerOnlyProtocol {
    params: Params,
    name: &'static str,
    began: LocalTime,
}

impl Machine for TimerOnlyProtocol {
    type Message = NoMessage;

    fn handle_message(&mut self, _: LocalTime, _: NodeId, _: NoMessage, _: &mut Outbox<NoMessage>) {
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<NoMessage>) {
        if now.since(self.began) >= self.params.cycle {
            out.pulse();
            self.began = now;
        }
        out.wake_in(self.params.cycle - now.since(self.began));
    }
}

impl Protocol for TimerOnlyProtocol {
    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        visit(self.name, Variable::Time(&mut self.began));
    }
}

#[test]
fn antiphase_and_chosen_prove_nothing_on_a_protocol_without_their_variables() {
    for (keys, if_it_has_them) in [
        ("corrupt: antiphase", Verdict::Fail),
        ("corrupt: {countdown: 0.5 cycles}", Verdict::Pass),
        ("faults: [{at: 8 cycles, corrupt: antiphase}]", Verdict::Fail),
    ] {
        let scenario = Scenario::parse(&format!("nodes: 4\n{keys}")).unwrap();
        let verdict = |name| {
            scenario
                .simulate_with(1, |params, began| TimerOnlyProtocol { params, name, began })
                .unwrap()
                .verdict()
        };
        assert_eq!(
            ["phase", "cycle_began"].map(verdict),
            [Verdict::Inconclusive, if_it_has_them],
            "{keys}"
        );
    }
}
