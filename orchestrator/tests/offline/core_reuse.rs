//! A hunt reuses the answers of cores, and sends them several requests at once.

use pulse_node::step::AnswerReuse;
use pulse_scenario::{Plan, Scenario};
use pulse_sim::{Learning, NoObserver, Simulate, Simulator};

use crate::hunt::hunt;
use crate::support::{TestDir, python};

fn reader(habit: &str) -> TestDir {
    let core = python("reading_core.py", habit);
    TestDir::with(&format!(
        "nodes: 4\nd: 5ms\ncycle: 100ms\nduration: 20 cycles\nnetwork: {{delay: 1d}}\nprotocol: {{core: {core}}}\n\
         spec: {{skew: 1d, cycle_min: 19d, cycle_max: 21d, converge_within: 2 cycles, self_stabilizing: false}}\n"
    ))
}

/// Runs plans in one simulator, and sees what its cores read.
struct Bench {
    dir: TestDir,
    simulator: Simulator,
}

impl Bench {
    fn new(habit: &str) -> Self {
        let dir = reader(habit);
        let simulator = Simulator::new(&Learning::default(), &Self::plan(&dir, "")).unwrap();
        Self { dir, simulator }
    }

    fn plan(dir: &TestDir, keys: &str) -> Plan {
        dir.write("more.yaml", dir.read("t.yaml") + keys);
        Scenario::load(dir.path("more.yaml")).unwrap().plan(1).unwrap()
    }

    /// The values of all pulses, and how many requests came in each read.
    fn run(&self, keys: &str, answer_reuse: AnswerReuse) -> (String, Vec<usize>) {
        self.dir.write("reads", "");
        let mut plan = Self::plan(&self.dir, keys);
        plan.answer_reuse = answer_reuse;
        plan.agree_on = vec!["total".to_owned()];
        let history = self.simulator.run(&plan, &mut NoObserver).unwrap();
        assert_eq!(history.record.unwrap().incidents, []);
        let pulses = history.logs.iter().flatten().map(|log| format!("{:?}", log.pulse_values));
        (
            pulses.collect(),
            self.dir.read("reads").lines().map(|count| count.parse().unwrap()).collect(),
        )
    }
}

const LATE_LOSS: &str =
    "faults: [{at: 18 cycles, for: 1d, network: {links: [{from: [1], to: [2], loss: 100%}]}}]";

#[test]
fn what_is_known_needs_no_process_and_the_rest_goes_in_batches() {
    let bench = Bench::new("lines");
    let [(usual, single), (lossy, _)] =
        ["", LATE_LOSS].map(|keys| bench.run(keys, AnswerReuse::Never));
    assert!(usual != lossy && single.iter().all(|&count| count == 1));

    let (pulses, reads) = bench.run("", AnswerReuse::Exact);
    assert_eq!((pulses, reads.iter().sum()), (usual.clone(), single.len()));
    assert!(reads.len() * 4 < single.len() * 3, "messages of one instant go together");
    assert_eq!(bench.run("", AnswerReuse::Exact), (usual, vec![]));

    // Only node 2 hears anything else, and it gets its past in a few writes.
    let (pulses, reads) = bench.run(LATE_LOSS, AnswerReuse::Exact);
    assert_eq!(pulses, lossy);
    assert!(reads.iter().sum::<usize>() <= single.len() / 4 && reads.len() < 12, "{reads:?}");
}

#[test]
fn a_core_that_takes_each_read_for_one_request_gets_no_more_batches() {
    for habit in ["whole", "first"] {
        let bench = Bench::new(habit);
        let (expected, _) = bench.run(LATE_LOSS, AnswerReuse::Never);
        let (_, reads) = bench.run("", AnswerReuse::Exact);
        assert_eq!(reads.iter().filter(|&&count| count > 1).count(), 2, "{habit}");
        let (pulses, reads) = bench.run(LATE_LOSS, AnswerReuse::Exact);
        assert_eq!((pulses, reads.iter().max()), (expected, Some(&1)), "{habit}");
    }
}

#[test]
fn a_core_that_is_deterministic_only_in_honest_runs_is_refused_and_not_spared() {
    hunt(&reader("lines"), "--seed 1 --runs 300").exits(0);
    hunt(&reader("fickle"), "--seed 1 --runs 300").exits(2).says("is not deterministic");
}
