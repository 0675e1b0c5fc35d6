//! Attacks that need the right move in each of several rounds.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use orchestrator::{
    Kind, LocalTime, Machine, NodeId, Outbox, Params, Parts, Protocol, Scenario, Variable, Verdict,
    Vocabulary,
};
use serde_json::{Value, json};

use crate::hunt::hunt;
use crate::support::{TestDir, items, number, python, repo};

/// A counting algorithm for four nodes with three states, which a SAT solver made for this project.
const TABLE: &str = include_str!("../support/counting-table.txt");
const WORST_CASE: usize = 7;

/// By the states that a node has heard: each node's next state.
fn transitions(table: &str) -> BTreeMap<&[u8], &[u8]> {
    table.lines().map(|line| (&line.as_bytes()[..4], &line.as_bytes()[5..])).collect()
}

/// The most rounds that the correct nodes take to agree on a count, by trying every start and every lie.
/// `None` if they can be kept from it.
fn worst_case(table: &str) -> Option<usize> {
    let table = transitions(table);
    let rounds_with = |faulty: usize| {
        let correct = || (0..4).filter(move |&node| node != faulty);
        let follows = |before: &[u8], after: &[u8]| {
            let with_lie = |lie| [&before[..faulty], &[lie], &before[faulty + 1..]].concat();
            correct().all(|node| {
                b"012".iter().any(|&lie| table[&with_lie(lie)[..]][node] == after[node])
            })
        };
        let agree =
            |states: &[u8]| b"01".iter().any(|&count| correct().all(|node| states[node] == count));
        let mut possible: BTreeSet<&[u8]> = table.keys().copied().collect();
        (0..table.len()).find(|_| {
            let have_agreed = possible.iter().all(|states| agree(states));
            possible = table
                .keys()
                .copied()
                .filter(|after| possible.iter().any(|before| follows(before, after)))
                .collect();
            have_agreed
        })
    };
    (0..4).map(rounds_with).collect::<Option<Vec<_>>>()?.into_iter().max()
}

#[test]
fn the_table_takes_exactly_its_worst_case() {
    assert_eq!(worst_case(TABLE), Some(WORST_CASE));
    let stuck = TABLE.replace(TABLE.lines().last().unwrap(), "2222 2222");
    assert_eq!(worst_case(&stuck), None);
}

/// The topology's keys for the claim that the table needs fewer than `rounds`. Round r pulses after
/// r + 1 cycles.
fn claim(rounds: usize) -> String {
    format!(
        "nodes: 4\nd: 5ms\nd_min: 5ms\ncycle: 100ms\n\
         spec: {{skew: 1ms, cycle_min: 99ms, cycle_max: 101ms, agree_on: [count], converge_within: {rounds}.5 cycles}}\n"
    )
}

pub(crate) fn counter(rounds: usize, shown: &str) -> TestDir {
    let mut core = python("", "");
    core[2] = repo("benchmarks/cores/counting.py").into();
    core[3] = "table.txt".into();
    core.as_array_mut().unwrap().push(shown.into());
    let dir = TestDir::with(&format!("{}protocol: {{core: {core}}}\n", claim(rounds)));
    dir.write("table.txt", TABLE);
    dir
}

pub(crate) fn stabilization_ms(findings: &Value) -> f64 {
    let mut closest = items(&findings["closest"]).iter();
    number(&closest.find(|closest| closest["bound"] == "stabilization").unwrap()["worst_ms"])
}

fn assert_replays(dir: &TestDir, findings: &Value) {
    let replay = dir.run("run found/counterexample.yaml --format json").exits(1).json();
    assert_eq!(replay["violations"][0], findings["counterexample"]["violation"]);
}

#[test]
fn it_reaches_the_exact_worst_case_of_a_table_and_never_a_round_more() {
    let dir = counter(WORST_CASE, "part");
    let findings = hunt(&dir, "--seed 1 --runs 1500").exits(1).json();
    assert_replays(&dir, &findings);
    assert_eq!(findings["restored_by"], "replay", "its inbox is not in its state");

    let findings = hunt(&counter(WORST_CASE + 1, "part"), "--seed 2 --runs 600").exits(0).json();
    assert_eq!(stabilization_ms(&findings), (WORST_CASE + 1) as f64 * 100.0);
}

pub(crate) fn lock(name: &str, keys: &str) -> TestDir {
    let core = python("deep_core.py", name);
    TestDir::with(&format!(
        "nodes: 4\nd: 5ms\ncycle: 100ms\nduration: 8 cycles\nprotocol: {{core: {core}}}\nspec: {{assertions: true}}\n{keys}"
    ))
}

/// Returns the findings, and the topology that they have.
fn open_lock(name: &str, keys: &str) -> (Value, String) {
    let dir = lock(name, keys);
    let findings = hunt(&dir, "--seed 2 --runs 3000").exits(1).json();
    assert_replays(&dir, &findings);
    (findings, dir.read("found/counterexample.yaml"))
}

#[test]
fn it_tells_the_right_lie_in_each_of_ten_rounds_and_shrinks_to_those() {
    for name in ["digits", "words"] {
        let (findings, _) = open_lock(name, "adversaries: {3: silent}");
        assert_eq!(
            (&findings["counterexample"]["rules"], &findings["restored_by"]),
            (&json!(10), &json!("state"))
        );
    }
    hunt(&lock("digits", "adversaries: {3: silent}"), "--seed 1 --runs 600 --unguided").exits(0);
}

#[test]
fn it_chooses_the_right_delay_in_each_of_ten_rounds() {
    let (_, topology) = open_lock("late", "f: 0");
    assert!(topology.matches("for: 1d").count() >= 7, "{topology}");
}

#[test]
fn it_restarts_a_node_in_just_the_right_rounds() {
    let (findings, topology) =
        open_lock("restarts", "model: {faults: crash}\nhunt: {faults: [stop]}");
    assert!(
        topology.matches("stop:").count() >= 7 && number(&findings["branches"]) > 0.0,
        "{topology}"
    );
}

#[test]
fn a_state_that_is_whole_only_at_first_is_found_out() {
    let (findings, _) = open_lock("hidden", "adversaries: {3: silent}");
    assert_eq!(findings["restored_by"], "replay");
}

#[test]
fn lies_stay_inside_the_model() {
    for class in ["omission", "crash"] {
        let dir = lock("digits", &format!("model: {{faults: {class}}}"));
        let findings = hunt(&dir, "--seed 1 --runs 300").exits(0).json();
        assert!(
            number(&findings["branches"]) > 0.0
                && findings["sometimes"]["<b>past</b> stage 2"] == false
        );
    }
    let (_, topology) = open_lock("digits", "model: {faults: symmetric}\nadversaries: {3: silent}");
    assert!(
        !topology
            .lines()
            .any(|line| line.starts_with(' ') && line.contains("send:") && line.contains("to:")),
        "{topology}"
    );
}

#[test]
fn it_widens_a_gap_until_a_window_under_drift_breaks() {
    let topology = |protocol| {
        format!(
            "{{nodes: 4, drift: 1000ppm, protocol: {protocol}, spec: {{converge_within: 3 cycles}}}}"
        )
    };
    let dir = TestDir::with(&topology("{mutant: flat-windows}"));
    assert_replays(&dir, &hunt(&dir, "--seed 3 --runs 30000").exits(1).json());
    dir.run("run found/counterexample.yaml --set protocol={}").exits(0);
}

#[derive(Clone, Copy)]
struct Heard(i64);

impl Vocabulary for Heard {
    const KINDS: &'static [Kind] = &[Kind::new("state").with_number("digit")];

    fn to_parts(&self) -> Parts {
        let mut parts = Parts::new(0);
        parts.numbers[0] = self.0;
        parts
    }

    fn from_parts(parts: Parts) -> Self {
        Self(parts.numbers[0])
    }
}

/// The table as a type of a library's user. It opts in to being cloned only if `IS_CLONED`.
#[derive(Clone)]
struct Counter<const IS_CLONED: bool> {
    params: Params,
    symbol: i64,
    heard: Option<[u8; 4]>,
    began: LocalTime,
}

impl<const IS_CLONED: bool> Counter<IS_CLONED> {
    fn new(params: Params, began: LocalTime) -> Self {
        Self { params, symbol: 0, heard: None, began }
    }
}

impl<const IS_CLONED: bool> Machine for Counter<IS_CLONED> {
    type Message = Heard;

    fn handle_message(
        &mut self,
        _: LocalTime,
        from: NodeId,
        Heard(digit): Heard,
        _: &mut Outbox<Heard>,
    ) {
        self.heard.iter_mut().for_each(|heard| heard[from.index()] = digit.rem_euclid(3) as u8);
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Heard>) {
        let Params { id, cycle, .. } = self.params;
        if now.since(self.began) >= cycle {
            let row =
                |heard: [u8; 4]| heard.iter().fold(0, |row, &digit| row * 3 + usize::from(digit));
            let next = |heard| i64::from(TABLE.as_bytes()[row(heard) * 10 + 5 + id.index()] - b'0');
            self.symbol = self.heard.replace([0; 4]).map_or(self.symbol.rem_euclid(3), next);
            self.began = now;
            out.pulse_with(&[(
                "count",
                if self.symbol < 2 { self.symbol } else { 2 + id.index() as i64 },
            )]);
            out.send(self.params.everyone(), Heard(self.symbol));
        }
        out.wake_in(cycle - now.since(self.began));
    }
}

impl<const IS_CLONED: bool> Protocol for Counter<IS_CLONED> {
    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        visit("symbol", Variable::Counter(&mut self.symbol));
    }

    fn clone_for_hunt(&self) -> Option<Self> {
        IS_CLONED.then(|| self.clone())
    }
}

#[test]
fn a_rust_type_is_cloned_if_it_opts_in_and_replayed_if_not() {
    fn restored_by<const IS_CLONED: bool>() -> Value {
        let scenario = Scenario::parse(&claim(WORST_CASE)).unwrap();
        let findings =
            scenario.hunt_with(1, Duration::from_secs(600), Counter::<IS_CLONED>::new).unwrap();
        let found = Scenario::parse(findings.counterexample().unwrap()).unwrap();
        let replay = found.simulate_with(found.seed().unwrap(), Counter::<IS_CLONED>::new).unwrap();
        assert_eq!(replay.verdict(), Verdict::Fail);
        serde_json::from_str::<Value>(&findings.to_json()).unwrap()["restored_by"].take()
    }
    assert_eq!([restored_by::<true>(), restored_by::<false>()], ["clone", "replay"]);
}
