use pulse_node::log::Entry;
use pulse_node::{
    Kind, LocalTime, Machine, NodeSet, Outbox, Params, Parts, Protocol, Variable, Vocabulary,
};
use pulse_protocols::factory::LibraryFactory;
use pulse_scenario::Scenario;

use super::*;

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

/// The compiler checks this. It keeps true what [`SimState`] says about copies.
#[test]
fn all_state_but_the_nodes_and_the_oracle_can_be_cloned() {
    fn clone_parts<F: NodeFactory>(state: &SimState<'_, F>) {
        let SimState {
            now: _,
            next_milestone: _,
            events_until: _,
            events_at_this_instant: _,
            nodes,
            replacements,
            queue,
            network,
            pauses,
            record,
            out,
            oracle: _,
        } = state;
        fn is_clone(_: &impl Clone) {}
        is_clone(replacements);
        is_clone(queue);
        is_clone(network);
        is_clone(pauses);
        is_clone(record);
        is_clone(out);
        for state::NodeSlot {
            instance: _,
            timer,
            earlier_uptime: _,
            wake: _,
            backlog,
            reach: _,
            stored,
            traffic,
            log,
        } in nodes
        {
            is_clone(timer);
            is_clone(stored);
            is_clone(backlog);
            is_clone(traffic);
            is_clone(log);
        }
    }
    clone_parts(
        &Simulation::new(&eventful_plan(), &pingers(false), &mut LogLines::default()).state,
    );
}
