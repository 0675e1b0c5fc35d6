//! Properties of the checker, over random timelines in the simulator.

use pulse_history::Drops;
use pulse_node::Dice;
use pulse_node::codec::Codec;
use pulse_scenario::{FaultKind, links_between};
use pulse_sim::{Learning, Observer, Simulate, Simulator};

use super::*;
use crate::{Effect, judge};

const TIMELINES: u64 = 300;

/// Every line that any process logs, and when each message reaches a process that lives.
#[derive(Default, PartialEq)]
struct LinesAndArrivals {
    lines: Vec<(NodeId, RealTime, Entry)>,
    arrivals: Vec<(NodeId, RealTime)>,
}

impl Observer for LinesAndArrivals {
    const WANTS_DETAIL: bool = true;

    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        self.lines.push((node, at, entry.clone()));
    }

    fn delivered<C: Codec>(
        &mut self,
        _: &C,
        _: RealTime,
        at: RealTime,
        (_, to): (NodeId, NodeId),
        _: &C::Message,
    ) {
        self.arrivals.push((to, at));
    }
}

fn simulate(plan: &Plan) -> (History, LinesAndArrivals) {
    let mut trace = LinesAndArrivals::default();
    let history =
        Simulator::new(&Learning::default(), plan).unwrap().run(plan, &mut trace).unwrap();
    for (fault, applied) in plan.faults.iter().zip(&history.record.as_ref().unwrap().faults) {
        if let (FaultKind::Kill(dead), Some(applied)) = (&fault.kind, applied) {
            trace.arrivals.retain(|&(to, at)| !(dead.contains(to) && applied.outer().contains(at)));
        }
    }
    (history, trace)
}

/// Takes a fault out, and leaves the others their numbers, from which they draw their seeds.
fn without(plan: &Plan, fault: usize) -> Plan {
    let mut plan = plan.clone();
    plan.faults[fault].kind = FaultKind::Pause(NodeSet::EMPTY);
    plan
}

/// Few times and few nodes, so that faults often meet.
fn any_fault(dice: &mut Dice) -> String {
    let node = dice.pick(&[1, 1, 3]);
    let at = dice.pick(&["2", "2", "2.4", "3", "4", "7.9"]);
    let length =
        dice.pick(&["for: 1d, ", "for: 1 cycles, ", "for: 2 cycles, ", "for: 4 cycles, ", ""]);
    let shape = dice.pick(&[
        "delay: 5d",
        "delay: 1ms",
        "loss: 100%",
        "loss: 0%",
        "duplicate: 50%",
        "reorder: 50%",
    ]);
    let adversary = dice.pick(&["silent", "equivocate", "rusher", "crash"]);
    let what = match dice.below(10) {
        0 => format!("{length}kill: {node}"),
        1 | 2 => format!("{length}pause: {node}"),
        3 => format!("{length}byzantine: {{1: {adversary}}}"),
        4 => format!("{length}partition: [[{node}]], one_way: {}", dice.one_in(2)),
        5 => format!("{length}network: {{{shape}}}"),
        6 => format!(
            "{length}network: {{links: {{{}: {node}, {shape}}}}}",
            dice.pick(&["from", "to"])
        ),
        7 => format!("{length}clock: {{nodes: 1, rate: {}}}", dice.pick(&["0%", "20%"])),
        8 => "clock: {nodes: 1, jump: 9d}".to_owned(),
        _ => {
            format!("corrupt: {{nodes: 1, mode: {}}}", dice.pick(&["random", "bits", "antiphase"]))
        }
    };
    format!("{{at: {at} cycles, {what}}}")
}

#[test]
fn a_fault_that_is_called_proven_changes_the_history_when_it_is_taken_out() {
    let mut proven = 0;
    let mut idle = 0;
    for seed in 0..TIMELINES {
        let dice = &mut Dice::new(seed);
        let faults: Vec<String> = (0..2 + dice.below(3)).map(|_| any_fault(dice)).collect();
        let keys = dice.pick(&[
            "",
            "",
            "adversaries: {3: silent}",
            "network: {messages: {delay: 0.5d}}",
            "network: {messages: {kind: [go, vouch], to: 1, delay: 0.5d}}",
        ]);
        let yaml = format!("nodes: 4\nduration: 8 cycles\n{keys}\nfaults: [{}]", faults.join(", "));
        let plan = Scenario::parse(&yaml).unwrap().plan(seed).unwrap();
        let (history, trace) = simulate(&plan);
        for (index, fault) in judge(&plan, &history).faults.iter().enumerate() {
            let changes_it = simulate(&without(&plan, index)).1 != trace;
            assert!(
                changes_it || fault.effect != Effect::Proven,
                "fault {index}, seed {seed}:\n{yaml}"
            );
            proven += u64::from(fault.effect == Effect::Proven);
            idle += u64::from(!changes_it);
        }
    }
    assert!(proven > TIMELINES && idle > TIMELINES / 3, "{proven} proven, {idle} changed nothing");
}

/// The same run as the testbed and built-in nodes would record it, had nobody planned its faults.
fn by_accident(plan: &Plan, mut history: History) -> (Plan, History) {
    let record = history.record.as_mut().unwrap();
    let mut watch =
        Watch { end_ns: RealTime(0) + plan.duration, counted: plan.all(), ..Watch::default() };
    for (fault, applied) in plan.faults.iter().zip(std::mem::take(&mut record.faults)) {
        let during = applied.unwrap().outer();
        for node in fault.targets().iter() {
            watch.waits.push(Wait { node, during, waited_ns: during.length() });
            let log = history.logs[node.index()].as_mut().unwrap();
            log.absorb(during.to, &Entry::Stall { due_ns: during.from }, plan);
        }
        let links =
            fault.link_changes().iter().flat_map(|change| links_between(change.from, change.to));
        let drops = |(from, receiver)| Drops { sender: Some(from), receiver, during, count: 1 };
        watch.drops.extend(links.map(drops));
    }
    record.watch = Some(watch);
    let mut plan = plan.clone();
    plan.faults.clear();
    (plan, history)
}

#[test]
fn trouble_gets_the_same_verdict_whether_it_was_planned_or_not() {
    let mut passes = 0;
    let mut failures = 0;
    for seed in 0..TIMELINES {
        let dice = &mut Dice::new(seed);
        let n = dice.pick(&[4, 4, 7]);
        let any_trouble = |dice: &mut Dice| {
            let node = dice.below(3);
            let other = dice.below(2) + 1;
            let loss = dice.pick(&["loss: 100%", "loss: 70%"]);
            let what = match dice.below(6) {
                0 => format!("pause: {node}"),
                1 => format!("pause: [0, {other}]"),
                2 => format!("partition: [[{node}]], one_way: {}", dice.one_in(2)),
                3 => format!("network: {{links: {{to: {node}, {loss}}}}}"),
                4 => format!("network: {{links: {{from: 0, to: {other}, {loss}}}}}"),
                _ => format!("network: {{{loss}}}"),
            };
            format!("{{at: {}d, for: {}d, {what}}}", 300 + dice.below(400), 80 + dice.below(100))
        };
        let faults: Vec<String> = (0..1 + dice.below(3)).map(|_| any_trouble(dice)).collect();
        let keys = dice.pick(&[
            "",
            "adversaries: {3: equivocate}",
            "protocol: {mutant: support-quorum-long}",
            "protocol: threshold",
            "spec: {rejoin_within: 1 cycles}",
        ]);
        let yaml = format!("nodes: {n}\n{keys}\nfaults: [{}]", faults.join(", "));
        let plan = Scenario::parse(&yaml).unwrap().plan(seed).unwrap();
        let history = Simulator::new(&Learning::default(), &plan)
            .unwrap()
            .run(&plan, &mut pulse_sim::NoObserver)
            .unwrap();
        let planned = judge(&plan, &history);
        assert!(planned.verdict != Verdict::Fail || !keys.is_empty(), "seed {seed}:\n{yaml}");
        // Only what was planned can fail to happen.
        if planned.faults.iter().all(|fault| fault.effect == Effect::Proven) {
            let (plan, history) = by_accident(&plan, history);
            assert_eq!(judge(&plan, &history).verdict, planned.verdict, "seed {seed}:\n{yaml}");
            passes += u64::from(planned.verdict == Verdict::Pass);
            failures += u64::from(planned.verdict == Verdict::Fail);
        }
    }
    assert!(passes.min(failures) > TIMELINES / 20, "{passes} pass, {failures} fail");
}
