use std::collections::BTreeSet;

use pulse_history::NodeLog;
use pulse_node::log::Entry;
use pulse_node::{
    Kind, LocalTime, Machine, NodeSet, Outbox, Params, Parts, Protocol, Variable, Vocabulary,
};
use pulse_protocols::factory::LibraryFactory;
use pulse_scenario::Scenario;

use super::*;
use crate::{Learning, LibrarySimulator, NoObserver, Simulate, Simulator};

/// Staggered starts, an adversary, and faults that stop, freeze and cut off nodes.
const EVENTFUL: &str = "
nodes: 4
drift: 100ppm
start_within: 1 cycles
adversaries: {3: replay}
faults:
  - {at: 2 cycles, for: 1 cycles, kill: [1]}
  - {at: 3 cycles, for: 1.5 cycles, pause: [2]}
  - {at: 5 cycles, for: 1 cycles, partition: [[0, 1], [2, 3]]}
duration: 30 cycles
";

#[derive(Clone, Copy, Debug, PartialEq)]
struct Ping;

impl Vocabulary for Ping {
    const KINDS: &'static [Kind] = &[Kind::new("ping")];

    fn to_parts(&self) -> Parts {
        Parts::new(0)
    }

    fn from_parts(_: Parts) -> Self {
        Self
    }
}

/// Pings everyone once in each cycle, and pulses at each ping that it gets.
struct Pinger {
    params: Params,
    /// If so, it answers each ping of its own with another, which arrives at once.
    livelocks: bool,
}

impl Machine for Pinger {
    type Message = Ping;

    fn handle_message(&mut self, _: LocalTime, from: NodeId, _: Ping, out: &mut Outbox<Ping>) {
        out.pulse();
        if self.livelocks && from == self.params.id {
            out.send(NodeSet::only(from), Ping);
        }
    }

    fn handle_timer(&mut self, _: LocalTime, out: &mut Outbox<Ping>) {
        out.send(self.params.everyone(), Ping);
        out.wake_in(self.params.cycle);
    }
}

impl Protocol for Pinger {
    fn visit_state(&mut self, _: &mut dyn FnMut(&'static str, Variable<'_>)) {}
}

fn pingers(livelocks: bool) -> impl NodeFactory {
    LibraryFactory(move |params, _| Pinger { params, livelocks })
}

fn eventful_plan() -> Plan {
    Scenario::parse(EVENTFUL).unwrap().plan(1).unwrap()
}

#[derive(Debug, Default, PartialEq)]
struct LogLines(Vec<String>);

impl Observer for LogLines {
    const WANTS_DETAIL: bool = true;

    fn line(&mut self, node: NodeId, is_replaced: bool, at: RealTime, entry: &Entry) {
        self.0.push(format!("{node} {is_replaced} {at:?} {entry:?}"));
    }
}

#[test]
fn stepping_by_hand_gives_the_history_and_the_lines_of_a_run() {
    let plan = eventful_plan();
    let factory = pingers(false);
    let mut expected_lines = LogLines::default();
    let expected = simulate(&plan, &factory, &mut expected_lines).unwrap();
    assert!(expected.pulses(NodeId(0)).len() > 30);
    assert!(expected.record.as_ref().unwrap().faults.iter().all(Option::is_some));

    // Two runs take turns, which would show any state that is kept outside a simulation.
    let mut lines = [LogLines::default(), LogLines::default()];
    let mut runs = lines.each_mut().map(|lines| Simulation::new(&plan, &factory, lines));
    while runs.each_mut().map(|run| run.step().unwrap()) != [false; 2] {}
    for history in runs.map(Simulation::finish) {
        assert_eq!(format!("{history:?}"), format!("{expected:?}"));
    }
    assert_eq!(lines.each_ref(), [&expected_lines; 2]);
}

#[test]
fn time_never_goes_back_and_ends_with_the_duration() {
    let plan = eventful_plan();
    let factory = pingers(false);
    let mut lines = LogLines::default();
    let mut simulation = Simulation::new(&plan, &factory, &mut lines);
    let mut times = vec![simulation.now()];
    while simulation.step().unwrap() {
        times.push(simulation.now());
    }
    times.push(simulation.now());
    assert!(times.len() > 300 && times.is_sorted());
    assert_eq!(simulation.now(), RealTime(0) + plan.start_within + plan.duration);
}

fn assert_stays_finished(simulation: &mut Simulation<'_, impl NodeFactory, LogLines>) {
    let before = (simulation.now(), simulation.observer.0.len());
    for _ in 0..100 {
        assert!(!simulation.step().unwrap());
    }
    assert_eq!((simulation.now(), simulation.observer.0.len()), before);
}

#[test]
fn a_finished_simulation_stays_finished() {
    let plan = eventful_plan();
    let factory = pingers(false);
    let mut lines = LogLines::default();
    let mut simulation = Simulation::new(&plan, &factory, &mut lines);
    while simulation.step().unwrap() {}
    assert_stays_finished(&mut simulation);
}

#[test]
fn a_livelock_is_an_error_that_finishes_the_simulation() {
    let plan = eventful_plan();
    let factory = pingers(true);
    let mut lines = LogLines::default();
    let mut simulation = Simulation::new(&plan, &factory, &mut lines);
    let error = std::iter::repeat_with(|| simulation.step()).find_map(Result::err).unwrap();
    assert!(UserError::within(&error).unwrap().what.contains("without end"));
    assert_stays_finished(&mut simulation);
}

/// A run of the default protocol. Each `~` stands where a longer plan may add to it.
const SHORTER: &str = "
nodes: 7
drift: 100ppm
start_within: 1 cycles
corrupt: random
adversaries:
  5: {name: script, rules: [{on: start, wait: 2.3 cycles, send: support}, ~RULE]}
  6: {name: script, faces: [{kind: vouch, times: 0, to: 0}, ~FACE]}
faults:
  - {at: 1 cycles, for: 1 cycles, network: {loss: 10%}}
  - {at: 2.5 cycles, for: 1.5 cycles, pause: [2]}
  - {at: 2.6 cycles, for: 2 cycles, network: {links: [{from: [1], hold: true}]}}
  ~FAULT
duration: 12 cycles
";
const ADDITIONS: [(&str, &str); 3] = [
    ("~RULE", "{on: start, wait: 5.001 cycles, send: [support, vouch], to: [0, 1]}"),
    ("~FACE", "{kind: ready, after: 5 cycles, by: 1d}"),
    ("~FAULT", "- {at: 3 cycles, for: 2 cycles, kill: [3]}"),
];

/// The plan with one of [`ADDITIONS`], or with none.
fn plan_with(addition: Option<usize>) -> Plan {
    let added = |index: usize| if addition == Some(index) { ADDITIONS[index].1 } else { "" };
    let yaml = (0..ADDITIONS.len())
        .fold(SHORTER.to_owned(), |yaml, index| yaml.replace(ADDITIONS[index].0, added(index)));
    Scenario::parse(&yaml).unwrap().plan(1).unwrap()
}

/// Goes on to the end, and says whether that was from the copy.
fn finish_from(simulator: &impl Simulate, plan: &Plan, saved: Option<&SavedRun>) -> (bool, String) {
    let mut was_restored = false;
    let history = simulator.branch(plan, saved, &mut NoObserver, &mut |branch, is_restored| {
        was_restored = is_restored;
        branch.run_until(&|_| RealTime::NEVER)
    });
    let history = history.unwrap();
    let shown = |log: &Option<NodeLog>| {
        format!("{:?}", log.as_ref().map(|log| (&log.pulses, &log.events, &log.peers)))
    };
    // A fault's counters are left out, since which messages prove it depends on later faults.
    let faults = history.record.unwrap().faults.into_iter();
    let times = faults.flatten().map(|fault| format!("{:?}", (fault.beginning, fault.ending)));
    (was_restored, history.logs.iter().map(shown).chain(times).collect())
}

fn saved_after_three_cycles(simulator: &impl Simulate, plan: &Plan) -> Option<SavedRun> {
    let mut saved = None;
    let history = simulator.branch(plan, None, &mut NoObserver, &mut |branch, _| {
        branch.run_until(&|_| RealTime(0) + plan.start_within + plan.cycle * 3)?;
        saved = branch.save();
        Ok(())
    });
    history.unwrap();
    saved
}

#[test]
fn a_copy_that_goes_on_under_a_longer_plan_is_the_run_of_that_plan() {
    let shorter = plan_with(None);
    let simulator = Simulator::new(&Learning::default(), &shorter).unwrap();
    let saved = saved_after_three_cycles(&simulator, &shorter).unwrap();
    let mut ends = BTreeSet::new();
    for addition in [None, Some(0), Some(1), Some(2)] {
        let plan = plan_with(addition);
        let (_, from_zero) = finish_from(&simulator, &plan, None);
        assert!(
            finish_from(&simulator, &plan, Some(&saved)) == (true, from_zero.clone()),
            "{addition:?}"
        );
        assert!(ends.insert(from_zero), "{addition:?} makes no difference");
    }
}

#[test]
fn a_plan_that_differs_before_the_copy_is_run_from_its_start() {
    let simulator = Simulator::new(&Learning::default(), &plan_with(None)).unwrap();
    let saved = saved_after_three_cycles(&simulator, &plan_with(None)).unwrap();
    let mut yaml = SHORTER.replace("~RULE", "{on: start, wait: 1 cycles, send: go}");
    yaml = yaml.replace("~FACE", "").replace("~FAULT", "");
    let plan = Scenario::parse(&yaml).unwrap().plan(1).unwrap();
    assert!(finish_from(&simulator, &plan, Some(&saved)) == finish_from(&simulator, &plan, None));
}

#[test]
fn a_type_that_has_not_opted_in_is_not_copied() {
    let plan = Scenario::parse("nodes: 4").unwrap().plan(1).unwrap();
    let simulator = LibrarySimulator(|params, _| Pinger { params, livelocks: false });
    assert!(saved_after_three_cycles(&simulator, &plan).is_none());
}
