//! The paper's lemmas as invariants of simulated runs over its black box, each beside a run that breaks it.

use Act::*;
use pulse_node::codec::Codec;
use pulse_node::log::Entry;
use pulse_node::{Dice, Interval, NodeId, NodeSet, RealTime, Span};
use pulse_protocols::daliot_dolev::{self, DECIDE, INVOKE};
use pulse_protocols::factory::BuiltInFactory;
use pulse_scenario::{NodeProtocol, Plan, Scenario};
use pulse_sim::{Observer, simulate};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Act {
    Propose,
    Support,
    Reset,
    Pulse,
    Invoke(NodeId),
    Decide { general: NodeId, recorded: RealTime },
}

/// One thing that a correct node did.
#[derive(Clone, Copy)]
struct TimedAct {
    at: RealTime,
    node: NodeId,
    act: Act,
}

/// What the correct nodes did, in order of time.
struct ActLog {
    plan: Plan,
    steps: Vec<TimedAct>,
}

impl Observer for ActLog {
    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        let act = match *entry {
            Entry::Pulse(_) => Pulse,
            Entry::Own(event) if *event.kind == INVOKE => Invoke(NodeId(event.values[0] as u8)),
            Entry::Own(event) if *event.kind == DECIDE => Decide {
                general: NodeId(event.values[0] as u8),
                recorded: RealTime(event.values[1]),
            },
            _ => return,
        };
        self.steps.extend(self.plan.correct().contains(node).then_some(TimedAct { at, node, act }));
    }

    fn sent<C: Codec>(
        &mut self,
        codec: &C,
        at: RealTime,
        from: NodeId,
        _: NodeSet,
        message: &C::Message,
    ) {
        let act = codec
            .parts(message)
            .and_then(|parts| [Propose, Support, Reset].get(parts.kind).copied());
        self.steps.extend(act.filter(|_| self.plan.correct().contains(from)).map(|act| TimedAct {
            at,
            node: from,
            act,
        }));
    }
}

impl ActLog {
    fn of(topology: &str) -> Self {
        let scenario = Scenario::parse(topology).unwrap();
        let plan = scenario.plan(scenario.topology.seed.unwrap()).unwrap();
        let NodeProtocol::BuiltIn(choice) = plan.nodes[0].protocol else {
            panic!("it is built in")
        };
        let choice: daliot_dolev::Choice = choice.as_a().unwrap();
        let mut log = Self { plan: plan.clone(), steps: Vec::new() };
        simulate(&plan, &BuiltInFactory(|_| choice), &mut log).unwrap();
        log
    }

    fn during(&self, from: RealTime, to: RealTime) -> impl Iterator<Item = TimedAct> + Clone {
        let rest = &self.steps[self.steps.partition_point(|step| step.at < from)..];
        rest.iter().copied().take_while(move |step| step.at <= to)
    }

    /// From when the paper counts the nodes as correct, to where the run has a wave left.
    fn coherent(&self) -> Interval {
        let Plan { d, cycle, duration, .. } = self.plan;
        Interval::new(RealTime(0) + cycle * 2 + d * 9, RealTime(0) + duration - cycle * 3 / 2)
    }

    /// Whether `holds` for each step of the coherent time that `is_meant`.
    fn each(&self, is_meant: fn(Act) -> bool, holds: impl Fn(RealTime, NodeId) -> bool) -> bool {
        let steps = self.during(self.coherent().from, self.coherent().to);
        steps.filter(|step| is_meant(step.act)).all(|step| holds(step.at, step.node))
    }

    fn all_do(&self, from: RealTime, to: RealTime, is_meant: impl Fn(Act) -> bool) -> bool {
        let nodes = self.during(from, to).filter(|step| is_meant(step.act)).map(|step| step.node);
        nodes.collect::<NodeSet>() == self.plan.correct()
    }
}

/// 3.2: within each Cycle, each node sends a Propose or a Reset.
fn nobody_rests(run: &ActLog) -> bool {
    run.each(
        |act| matches!(act, Propose | Reset),
        |at, node| {
            let mut next = run.during(at + Span::TICK, at + run.plan.cycle);
            next.any(|step| step.node == node && matches!(step.act, Propose | Reset))
        },
    )
}

/// 3.3, as line D3 shows it: 3d after its Reset, a node backs no Support until it proposes again.
fn a_reset_deletes_the_propose(run: &ActLog) -> bool {
    run.each(
        |act| matches!(act, Invoke(_)),
        |at, _| {
            run.plan.correct().iter().any(|backer| {
                let own = run.during(RealTime(0), at).filter(|step| step.node == backer);
                let last = own.filter(|step| matches!(step.act, Propose | Reset)).last();
                last.is_some_and(|TimedAct { at: then, act, .. }| {
                    act == Propose || at - then <= run.plan.d * 3
                })
            })
        },
    )
}

/// 3.4: all invoke within d of a correct node's Support.
fn all_invoke(run: &ActLog) -> bool {
    run.each(
        |act| act == Support,
        |t0, general| run.all_do(t0, t0 + run.plan.d, |act| act == Invoke(general)),
    )
}

/// 3.5: then all decide within 3d, and record no earlier than d before it.
fn all_decide(run: &ActLog) -> bool {
    let d = run.plan.d;
    run.each(|act| act == Support, |t0, sender| {
        run.all_do(t0, t0 + d * 3, |act| matches!(act, Decide { general, recorded } if general == sender && recorded >= t0 - d))
    })
}

/// 3.6: Cycle + 4d after any time, all have decided with a later recording time, unless one lies within a Cycle.
fn there_is_no_deadlock(run: &ActLog) -> bool {
    let Interval { from, to } = run.coherent();
    let Plan { d, cycle, .. } = &run.plan;
    let recorded = |act| if let Decide { recorded, .. } = act { Some(recorded) } else { None };
    let times = run.steps.iter().filter_map(|step| recorded(step.act));
    let starts = times.clone().filter(|&time| from <= time && time <= to).chain([from]);
    starts
        .filter(|&t| !times.clone().any(|time| t < time && time <= t + *cycle))
        .all(|t| run.all_do(t, t + *cycle + *d * 4, |act| recorded(act) > Some(t)))
}

/// 3.8 (1) and (2): from 6d after a correct node's Support, nothing starts until Cycle − d.
fn a_support_brings_silence(run: &ActLog) -> bool {
    let Plan { d, cycle, .. } = run.plan;
    run.each(
        |act| act == Support,
        |t0, _| {
            let mut steps = run.during(t0 + d * 6 + Span::TICK, t0 + cycle - d - Span::TICK);
            !steps.any(|step| matches!(step.act, Propose | Support | Invoke(_)))
        },
    )
}

/// 3.8 (3): then the countdowns run out within 5d of each other, by Cycle + 6d.
fn the_countdowns_run_out_together(run: &ActLog) -> bool {
    let Plan { d, cycle, .. } = run.plan;
    run.each(
        |act| act == Support,
        |t0, _| {
            let proposed =
                run.during(t0 + d * 6, t0 + cycle * 3 / 2).filter(|step| step.act == Propose);
            let ends = proposed.clone().next().zip(proposed.last());
            ends.is_none_or(|(first, last)| {
                last.at - first.at <= d * 5 && last.at <= t0 + cycle + d * 6
            })
        },
    )
}

/// Whether it holds of each pulse from the deadline of Theorem 1 on.
fn once_converged(run: &ActLog, holds: impl Fn(RealTime, NodeId) -> bool) -> bool {
    run.each(
        |act| act == Pulse,
        |at, node| at < RealTime(0) + run.plan.cycle * 6 || holds(at, node),
    )
}

/// 3.12 (1): all pulse within 3d of each other.
fn all_pulse_together(run: &ActLog) -> bool {
    let sigma = run.plan.d * 3;
    once_converged(run, |at, _| run.all_do(at - sigma, at + sigma, |act| act == Pulse))
}

/// 3.13: a cycle lasts from Cycle − 11d to Cycle + 9d.
fn cycles_are_bounded(run: &ActLog) -> bool {
    let Plan { d, cycle, .. } = run.plan;
    once_converged(run, |at, node| {
        let mut later = run.during(at + Span::TICK, at + cycle + d * 9);
        later
            .find(|step| step.node == node && step.act == Pulse)
            .is_some_and(|step| step.at - at >= cycle - d * 11)
    })
}

type Lemma = (&'static str, fn(&ActLog) -> bool);

const LEMMAS: [Lemma; 9] = [
    ("3.2", nobody_rests),
    ("3.3", a_reset_deletes_the_propose),
    ("3.4", all_invoke),
    ("3.5", all_decide),
    ("3.6", there_is_no_deadlock),
    ("3.8 silence", a_support_brings_silence),
    ("3.8 countdowns", the_countdowns_run_out_together),
    ("3.12", all_pulse_together),
    ("3.13", cycles_are_bounded),
];

fn broken(run: &ActLog) -> Vec<&'static str> {
    LEMMAS.iter().filter(|(_, holds)| !holds(run)).map(|&(name, _)| name).collect()
}

/// Correct generals' agreements take over d, so that no node decides before it can invoke.
fn drawn(seed: u64, options: &str) -> ActLog {
    let dice = &mut Dice::new(seed);
    let (n, faulty) = dice.pick(&[(4, "3"), (7, "5-6")]);
    let script = format!(
        "{{name: script, rules: [{{on: propose, rest: {}d, send: [propose, support]}}, {{on: reset, wait: {}d, send: support}}]}}",
        dice.below(90),
        dice.below(4),
    );
    let adversary = dice.pick(&["silent", "random", "rusher", "stretcher", &script, &script]);
    let [all, first] = [(); 2].map(|()| dice.pick(&["1.001d", "2d", "3d"]));
    ActLog::of(&format!(
        "{{nodes: {n}, seed: {seed}, duration: 12 cycles, protocol: {{agreement: ideal, {options}}}, corrupt: random,
          network: {{delay: {}}}, adversaries: {{{faulty}: {adversary}}},
          decisions: [{{general: correct, decide: {all}}}, {{general: correct, nodes: 0, decide: {first}}}]}}",
        dice.pick(&["0d", "1d", "0.5d, jitter: 0.5d"]),
    ))
}

#[test]
fn the_lemmas_hold_of_the_repaired_layer_where_no_decision_overtakes_a_support() {
    for seed in 0..150 {
        // The cap mends 3.13 at the price of the earliest time in 3.8.
        for (options, exempt) in
            [("spacing: recorded", "3.13"), ("spacing: recorded, countdown: capped", "3.8 silence")]
        {
            let run = drawn(seed, options);
            assert!(run.during(run.coherent().from, RealTime::NEVER).any(|step| step.act == Pulse));
            assert!(
                broken(&run).iter().all(|&lemma| lemma == exempt),
                "{seed}, {options}: {:?}",
                broken(&run)
            );
        }
    }
}

#[test]
fn each_finding_breaks_the_lemmas_that_the_manual_names() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../topologies/findings/ideal");
    for (finding, lemmas) in [
        ("separation-printed", &["3.12"][..]),
        ("reset-add", &["3.8 silence", "3.8 countdowns", "3.13"]),
        ("reset-move", &["3.3", "3.8 silence", "3.8 countdowns", "3.13"]),
        ("countdown-printed", &["3.13"]),
        ("early-decision", &["3.4", "3.5", "3.13"]),
        ("spacing-printed", &["3.4", "3.5", "3.13"]),
        ("interleaved", &["3.12"]),
        ("interleaved-printed", &["3.12"]),
    ] {
        let topology = std::fs::read_to_string(format!("{folder}/{finding}.yaml")).unwrap();
        assert_eq!(
            broken(&ActLog::of(&topology.replace("8.5 cycles", "12 cycles"))),
            lemmas,
            "{finding}"
        );
    }
}

#[test]
fn the_other_lemmas_have_controls_too() {
    let with = |protocol: &str| {
        ActLog::of(&format!(
            "{{nodes: 4, seed: 1, protocol: {{{protocol}}}, adversaries: {{3: silent}}}}"
        ))
    };
    assert!(!nobody_rests(&with("agreement: ideal, mutant: no-reset")));
    assert!(!there_is_no_deadlock(&with("agreement: ideal, mutant: support-quorum-long")));
    assert_eq!(broken(&with("agreement: own")), ["3.5", "3.8 silence"], "ours records too early");
}
