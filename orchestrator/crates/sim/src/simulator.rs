//! Brings the protocol under test into the simulator: built in, a library user's type, or cores.

use std::collections::HashMap;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{bail, ensure};
use pulse_history::{History, Incident, IncidentKind, RunDir};
use pulse_node::codec::Codec;
use pulse_node::step::{Launcher, LearnedSchema, OneCpu, Pool, Setup, Transcript, Unrepeatable};
use pulse_node::{LocalTime, NodeId, NodeSet, Params, RealTime, Vocabulary};
use pulse_protocols::factory::{BuiltInFactory, CoreFactory, LibraryFactory};
use pulse_protocols::{BuiltIn, Choice, Visitor};
use pulse_scenario::{Known, Messages, NodeProtocol, Plan, Program, Scenario, Source, local};
use pulse_topology::Topology;

use super::world::simulate;
use super::{LogWriter, NoObserver, Observer};

/// Restarts make more transcripts than nodes, and each costs a replay.
const MAX_TRANSCRIPTS_PER_NODE: usize = 3;

type Pools = HashMap<Program, Arc<Pool>>;

pub trait Simulate: Sync {
    /// What plans may rely on.
    fn known(&self) -> Known<'_>;

    /// Runs a plan to its end.
    fn run<O: Observer>(&self, plan: &Plan, observer: &mut O) -> anyhow::Result<History>;
}

/// A library user's protocol. The function builds a node with clean memory.
pub struct LibrarySimulator<F>(pub F);

impl<P, F> Simulate for LibrarySimulator<F>
where
    P: pulse_node::Protocol + 'static,
    F: Fn(Params, LocalTime) -> P + Sync,
{
    fn known(&self) -> Known<'_> {
        Known::Library(P::Message::KINDS)
    }

    fn run<O: Observer>(&self, plan: &Plan, observer: &mut O) -> anyhow::Result<History> {
        ensure!(
            plan.programs().is_empty(),
            "the topology names a program, where your type is to run\n  cure: remove `core`, `command` and `image`"
        );
        simulate(plan, &LibraryFactory(&self.0), observer)
    }
}

/// What is known of a topology's cores, whatever the seed.
#[derive(Clone, Default)]
pub struct Learning {
    pub schema: Arc<LearnedSchema>,
    has_learned: bool,
    /// The processes of the rehearsal, for the first simulator that wants them.
    spare: Arc<Mutex<Pools>>,
}

impl Learning {
    /// Rehearses only if something will forge a message or a state.
    pub fn as_needed(scenario: &Scenario, plan: &Plan) -> anyhow::Result<Self> {
        let Topology { adversaries, corrupt, faults, chaos, network, .. } = &scenario.topology;
        let is_needed = adversaries.is_some()
            || corrupt.is_some()
            || faults.is_some()
            || chaos.is_some()
            || network.as_ref().is_some_and(|keys| keys.messages.is_some());
        if is_needed { Self::by_learning_run(plan, &mut NoObserver) } else { Ok(Self::default()) }
    }

    /// Where some node cannot be simulated, it has only the topology's `examples`.
    pub fn by_learning_run(plan: &Plan, observer: &mut impl Observer) -> anyhow::Result<Self> {
        let mut schema = LearnedSchema::default();
        let cores = plan.nodes.iter().map(|node| node.protocol.core());
        for example in cores.clone().flatten().flat_map(|core| core.examples.examples()) {
            schema.messages.learn(example);
        }
        if !cores.clone().all(|core| core.is_some_and(|core| !core.program.is_image())) {
            return Ok(Self { schema: schema.into(), ..Self::default() });
        }
        let (learning_run, learner) = (plan.learning_run(), Arc::new(Mutex::new(schema)));
        let simulator = Simulator::new(&Self::default(), &learning_run)?;
        let record = match simulator.run_cores(&learning_run, observer, None, Some(&learner)) {
            Err(_) if observer.has_seen_enough() => None,
            history => history?.record,
        };
        let mut schema = learner.lock().unwrap_or_else(PoisonError::into_inner).clone();
        // A core that fails here is left to fail in the run itself, which reports it.
        schema.has_gaps = record.is_none_or(|record| !record.incidents.is_empty());
        let spare = if schema.has_gaps { Pools::new() } else { simulator.pools };
        Ok(Self { schema: schema.into(), has_learned: true, spare: Mutex::new(spare).into() })
    }

    /// Ends the processes of the rehearsal, where no simulation follows at once.
    pub fn end_spare_cores(&self) {
        self.take_spare_cores();
    }

    fn take_spare_cores(&self) -> Pools {
        std::mem::take(&mut self.spare.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn known(&self) -> Known<'_> {
        if self.has_learned { Known::Learned(&self.schema) } else { Known::Nothing }
    }
}

/// Runs the protocol that a topology names. The processes of its cores live as long as it does.
pub struct Simulator {
    learning: Learning,
    pools: Pools,
}

impl Simulator {
    /// Refuses a plan that only real time can run.
    pub fn admits(plan: &Plan) -> anyhow::Result<()> {
        ensure!(
            !plan.has_whole_nodes(),
            "the simulator cannot run a `command` or an `image`\n  cure: use --backend process or docker, or write the protocol as a `core`"
        );
        ensure!(
            !plan.programs().into_iter().any(Program::is_image),
            "the simulator cannot run a core in an `image`\n  cure: use --backend docker, or remove `image`"
        );
        Ok(())
    }

    pub fn new(learning: &Learning, plan: &Plan) -> anyhow::Result<Self> {
        Self::admits(plan)?;
        let mut pools = learning.take_spare_cores();
        for program in plan.nodes.iter().filter_map(|node| node.protocol.program()) {
            let Source::Command { words, workdir, .. } = &program.source else { continue };
            if pools.contains_key(program) {
                continue;
            }
            local::allow_many_files();
            let launcher = Launcher {
                program: local::find_program(&words[0], workdir)?.into(),
                arguments: words[1..].iter().map(Into::into).collect(),
                workdir: Some(workdir.clone()),
                env: program.env.clone(),
                is_hosted: false,
            };
            pools.insert(program.clone(), Arc::new(Pool::new(launcher)));
        }
        Ok(Self { learning: learning.clone(), pools })
    }

    /// Runs a plan as [`Self::run_and_repeat`] does, and writes its logs to `dir`.
    pub fn run_into(&self, plan: &Plan, dir: &RunDir) -> anyhow::Result<History> {
        let mut writer = LogWriter::new(dir, plan.n);
        let history = self.run_and_repeat(plan, &mut writer)?;
        writer.finish().map(|()| history)
    }

    /// As [`Simulate::run`], and then tests that each core gives the same answers again.
    pub fn run_and_repeat<O: Observer>(
        &self,
        plan: &Plan,
        observer: &mut O,
    ) -> anyhow::Result<History> {
        if plan.messages != Messages::Cores {
            return self.run(plan, observer);
        }
        let (auditor, transcripts) = mpsc::channel();
        let mut history = self.run_cores(plan, observer, Some(&auditor), None)?;
        if let Some(record) = history.record.as_mut().filter(|it| it.incidents.is_empty()) {
            let _cpu = OneCpu::take();
            let transcripts: Vec<Transcript> = transcripts.try_iter().collect();
            let mut latest = transcripts.iter().rev().take(plan.n * MAX_TRANSCRIPTS_PER_NODE).rev();
            record.incidents.extend(latest.find_map(|it| self.repeat(plan, it)));
        }
        Ok(history)
    }

    fn repeat(&self, plan: &Plan, transcript: &Transcript) -> Option<Incident> {
        let (node, at_ns) = (transcript.node, RealTime(0) + plan.start_within + plan.duration);
        let pool = &self.pools[plan.nodes[node.index()].protocol.program()?];
        Some(match pool.repeat(transcript).err()? {
            Unrepeatable::Failed(failure) => Incident::of_core(node, at_ns, failure),
            Unrepeatable::Differs(detail) => {
                let (kind, nodes) = (IncidentKind::Nondeterministic, NodeSet::only(node));
                Incident { kind, at_ns, nodes, detail, stderr: Vec::new() }
            }
        })
    }

    fn run_cores<O: Observer>(
        &self,
        plan: &Plan,
        observer: &mut O,
        auditor: Option<&Sender<Transcript>>,
        learner: Option<&Arc<Mutex<LearnedSchema>>>,
    ) -> anyhow::Result<History> {
        let start = |node: NodeId| {
            let core = plan.readable_protocol(node).and_then(NodeProtocol::core);
            let core = core.expect("the plan's messages are those of cores");
            let setup = Setup {
                params: core.params.clone().into(),
                seed: plan.core_seed(node),
                schema: Arc::clone(&self.learning.schema),
                answer_time: plan.answer_time,
                auditor: auditor.cloned(),
                learner: learner.cloned(),
            };
            (Arc::clone(&self.pools[&core.program]), setup)
        };
        for (program, pool) in &self.pools {
            let runs_it =
                |node: &NodeId| plan.nodes[node.index()].protocol.program() == Some(program);
            pool.fill(plan.correct().iter().filter(runs_it).count());
        }
        let _cpu = OneCpu::take();
        simulate(plan, &CoreFactory(self.learning.schema.messages.clone(), start), observer)
    }
}

impl Simulate for Simulator {
    fn known(&self) -> Known<'_> {
        self.learning.known()
    }

    fn run<O: Observer>(&self, plan: &Plan, observer: &mut O) -> anyhow::Result<History> {
        match plan.readable_protocol(NodeId(0)) {
            Some(NodeProtocol::BuiltIn(choice)) => choice.accept(BuiltInRun { plan, observer }),
            Some(NodeProtocol::Core(_)) => self.run_cores(plan, observer, None, None),
            _ => bail!("the simulator cannot run a `command` or an `image`"),
        }
    }
}

struct BuiltInRun<'a, O> {
    plan: &'a Plan,
    observer: &'a mut O,
}

impl<O: Observer> Visitor for BuiltInRun<'_, O> {
    type Output = anyhow::Result<History>;

    fn visit<B: BuiltIn>(self, first: B) -> Self::Output {
        let choice_of = |node: NodeId| match &self.plan.nodes[node.index()].protocol {
            NodeProtocol::BuiltIn(choice) => Choice::as_a(choice).unwrap_or(first),
            _ => first,
        };
        simulate(self.plan, &BuiltInFactory(choice_of), self.observer)
    }
}
