//! Brings the protocol under test into the simulator: built in, a library user's type, or cores.

use std::collections::HashMap;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{bail, ensure};
use pulse_node::language::Language;
use pulse_node::step::{Launcher, Lexicon, OneCpu, Pool, Setup, Transcript, Unrepeatable};
use pulse_node::{LocalTime, NodeId, NodeSet, Params, RealTime, Vocabulary};
use pulse_protocols::guest::{Cores, Library, Registered};
use pulse_protocols::{BuiltIn, Choice, Visitor};

use super::world::simulate;
use super::{Nobody, Observer};
use crate::history::{History, Incident, IncidentKind};
use crate::local;
use crate::plan::{Known, Messages, Plan, Program, Protocol, Source};
use crate::topology::{Scenario, Topology};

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
pub struct UsersType<F>(pub F);

impl<P, F> Simulate for UsersType<F>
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
        simulate(plan, &Library(&self.0), observer)
    }
}

/// What is known of a topology's cores, whatever the seed.
#[derive(Clone, Default)]
pub struct Study {
    pub lexicon: Arc<Lexicon>,
    is_rehearsed: bool,
    /// The processes of the rehearsal, for the first simulator that wants them.
    spare: Arc<Mutex<Pools>>,
}

impl Study {
    /// Rehearses only if something will forge a message or a state.
    pub fn as_needed(scenario: &Scenario, plan: &Plan) -> anyhow::Result<Self> {
        let Topology { adversaries, corrupt, faults, chaos, network, .. } = &scenario.topology;
        let is_needed = adversaries.is_some()
            || corrupt.is_some()
            || faults.is_some()
            || chaos.is_some()
            || network.as_ref().is_some_and(|keys| keys.messages.is_some());
        if is_needed { Self::by_rehearsal(plan, &mut Nobody) } else { Ok(Self::default()) }
    }

    /// Where some node cannot be simulated, it has only the topology's `examples`.
    pub fn by_rehearsal(plan: &Plan, observer: &mut impl Observer) -> anyhow::Result<Self> {
        let mut lexicon = Lexicon::default();
        let cores = plan.nodes.iter().map(|node| node.protocol.core());
        for example in cores.clone().flatten().flat_map(|core| core.examples.examples()) {
            lexicon.messages.learn(example);
        }
        if !cores.clone().all(|core| core.is_some_and(|core| !core.program.is_image())) {
            return Ok(Self { lexicon: lexicon.into(), ..Self::default() });
        }
        let (rehearsal, student) = (plan.rehearsal(), Arc::new(Mutex::new(lexicon)));
        let simulator = Simulator::new(&Self::default(), &rehearsal)?;
        let record = match simulator.run_cores(&rehearsal, observer, None, Some(&student)) {
            Err(_) if observer.has_seen_enough() => None,
            history => history?.record,
        };
        let mut lexicon = student.lock().unwrap_or_else(PoisonError::into_inner).clone();
        // A core that fails here is left to fail in the run itself, which reports it.
        lexicon.has_gaps = record.is_none_or(|record| !record.incidents.is_empty());
        let spare = if lexicon.has_gaps { Pools::new() } else { simulator.pools };
        Ok(Self { lexicon: lexicon.into(), is_rehearsed: true, spare: Mutex::new(spare).into() })
    }

    /// Ends the processes of the rehearsal, where no simulation follows at once.
    pub fn end_spare_cores(&self) {
        self.take_spare_cores();
    }

    fn take_spare_cores(&self) -> Pools {
        std::mem::take(&mut self.spare.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn known(&self) -> Known<'_> {
        if self.is_rehearsed { Known::Rehearsed(&self.lexicon) } else { Known::Nothing }
    }
}

/// Runs the protocol that a topology names. The processes of its cores live as long as it does.
pub struct Simulator {
    study: Study,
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

    pub fn new(study: &Study, plan: &Plan) -> anyhow::Result<Self> {
        Self::admits(plan)?;
        let mut pools = study.take_spare_cores();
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
        Ok(Self { study: study.clone(), pools })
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
        student: Option<&Arc<Mutex<Lexicon>>>,
    ) -> anyhow::Result<History> {
        let start = |node: NodeId| {
            let core = plan.readable_protocol(node).and_then(Protocol::core);
            let core = core.expect("the plan's messages are those of cores");
            let setup = Setup {
                params: core.params.clone().into(),
                seed: plan.core_seed(node),
                lexicon: Arc::clone(&self.study.lexicon),
                answer_time: plan.answer_time,
                auditor: auditor.cloned(),
                student: student.cloned(),
            };
            (Arc::clone(&self.pools[&core.program]), setup)
        };
        for (program, pool) in &self.pools {
            let runs_it =
                |node: &NodeId| plan.nodes[node.index()].protocol.program() == Some(program);
            pool.fill(plan.correct().iter().filter(runs_it).count());
        }
        let _cpu = OneCpu::take();
        simulate(plan, &Cores(self.study.lexicon.messages.clone(), start), observer)
    }
}

impl Simulate for Simulator {
    fn known(&self) -> Known<'_> {
        self.study.known()
    }

    fn run<O: Observer>(&self, plan: &Plan, observer: &mut O) -> anyhow::Result<History> {
        match plan.readable_protocol(NodeId(0)) {
            Some(Protocol::BuiltIn(choice)) => choice.accept(BuiltInRun { plan, observer }),
            Some(Protocol::Core(_)) => self.run_cores(plan, observer, None, None),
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
            Protocol::BuiltIn(choice) => Choice::as_a(choice).unwrap_or(first),
            _ => first,
        };
        simulate(self.plan, &Registered(choice_of), self.observer)
    }
}
