//! Runs cores, which are the user's programs under the step contract, in the simulator.

use std::collections::HashMap;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};

use anyhow::ensure;
use pulse_history::{History, Incident, IncidentKind};
use pulse_node::node::Role;
use pulse_node::step::{
    AnswerReuse, CoreSetup, Launcher, LearnedSchema, OneCpu, Pool, Transcript, Unrepeatable,
};
use pulse_node::{NodeId, NodeSet, RealTime, UserError};
use pulse_protocols::factory::CoreFactory;
use pulse_scenario::{NodeProtocol, Plan, Program, Source, local};
use pulse_topology::Signatures;

use crate::branch::Job;

/// Refuses a plan with a program that only real time can run.
pub(crate) fn ensure_simulable(plan: &Plan) -> anyhow::Result<()> {
    ensure!(
        !plan.has_daemons(),
        UserError::new(
            "the simulator cannot run a `daemon`",
            "use `run` with --backend docker or process"
        )
    );
    ensure!(
        !plan.has_whole_nodes(),
        UserError::new(
            "the simulator cannot run a `command` or an `image`",
            "use --backend process or docker, or write the protocol as a `core`"
        )
    );
    ensure!(
        !plan.programs().into_iter().any(Program::is_image),
        UserError::new(
            "the simulator cannot run a core in an `image`",
            "use --backend docker, or remove `image`"
        )
    );
    Ok(())
}

/// The error for a hunt whose core gives other answers to the same requests.
pub fn not_deterministic(nodes: NodeSet, detail: &str) -> UserError {
    UserError::new(
        format!("{} {}", pulse_text::nodes(nodes), pulse_text::printable(detail)),
        "go by `now_ns` and `seed` alone, or no counterexample would replay",
    )
}

/// The processes of each program. They serve one run after another, and end with this value.
#[derive(Default)]
pub(crate) struct CorePools(HashMap<Program, Arc<Pool>>);

impl CorePools {
    /// Adds a pool for each program of `plan` that has none.
    pub(crate) fn add_programs(&mut self, plan: &Plan) -> anyhow::Result<()> {
        let attacks = plan.attack_cores().map(|core| &core.program);
        for program in plan.nodes.iter().filter_map(|node| node.protocol.program()).chain(attacks) {
            let Source::Command { words, workdir, .. } = &program.source else { continue };
            if self.0.contains_key(program) {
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
            self.0.insert(program.clone(), Arc::new(Pool::new(launcher)));
        }
        Ok(())
    }

    /// Simulates a plan whose nodes are all cores. Each core sends its transcript to `transcripts`
    /// when it ends, and adds what it says and remembers to `learner`.
    pub(crate) fn run(
        &self,
        plan: &Plan,
        schema: &Arc<LearnedSchema>,
        job: impl Job,
        transcripts: Option<&Sender<Transcript>>,
        learner: Option<&Arc<Mutex<LearnedSchema>>>,
    ) -> anyhow::Result<History> {
        let start = |node: NodeId, role: Role<'_>| {
            let (core, transcripts) = match role {
                // No verdict rests on an attack being repeated.
                Role::Attack { index, .. } => (plan.attack_cores().nth(index), None),
                _ => (plan.readable_protocol(node).and_then(NodeProtocol::core), transcripts),
            };
            let core = core.expect("the plan's messages are those of cores");
            let setup = CoreSetup {
                params: core.params.clone().into(),
                seed: plan.core_seed(node),
                first_reading: plan.first_reading(node),
                first_wall_time: plan.first_wall_time(node),
                schema: Arc::clone(schema),
                has_ideal_signatures: plan.model.signatures == Signatures::Ideal,
                answer_time: plan.answer_time,
                reuse: plan.answer_reuse,
                transcripts: transcripts.cloned(),
                learner: learner.cloned(),
            };
            (Arc::clone(&self.0[&core.program]), setup)
        };
        // A branch is short, so its thread has taken a CPU for many of them, and found the processes up.
        let is_branch = plan.answer_reuse == AnswerReuse::Restored;
        for (program, pool) in self.0.iter().filter(|_| !is_branch) {
            let runs_it =
                |node: &NodeId| plan.nodes[node.index()].protocol.program() == Some(program);
            pool.fill(plan.correct().iter().filter(runs_it).count());
        }
        let _cpu = (!is_branch).then(OneCpu::take);
        let history = job.carry_out(plan, &CoreFactory(schema.codec(), start));
        match self.0.values().find_map(|pool| pool.unrepeatable()) {
            Some((node, detail)) => Err(not_deterministic(NodeSet::only(*node), detail).into()),
            None => history,
        }
    }

    /// `None` while that is open for some program, and no other has hidden state.
    pub(crate) fn is_state_whole(&self) -> Option<bool> {
        let each: Vec<_> = self.0.values().map(|pool| pool.is_state_whole()).collect();
        if each.contains(&Some(false)) { Some(false) } else { each.into_iter().min()? }
    }

    /// Puts the requests of a transcript to another process. Returns an incident if it answers differently.
    pub(crate) fn repeat(&self, plan: &Plan, transcript: &Transcript) -> Option<Incident> {
        let node = transcript.node;
        let at_ns = RealTime(0) + plan.start_within + plan.duration;
        let pool = &self.0[plan.nodes[node.index()].protocol.program()?];
        Some(match pool.repeat(transcript).err()? {
            Unrepeatable::Failed(failure) => Incident::of_core(node, at_ns, failure),
            Unrepeatable::Differs(detail) => {
                let kind = IncidentKind::Nondeterministic;
                let nodes = NodeSet::only(node);
                Incident { kind, at_ns, nodes, detail, stderr: Vec::new() }
            }
        })
    }
}
