//! The simulator for the protocol that a topology names: a built-in one, or cores.

use std::sync::mpsc;

use anyhow::bail;
use pulse_history::History;
use pulse_node::NodeId;
use pulse_node::step::{OneCpu, Transcript};
use pulse_protocols::factory::BuiltInFactory;
use pulse_protocols::{BuiltIn, Choice, Visitor};
use pulse_scenario::{Messages, NodeProtocol, Plan, ProtocolKnowledge};

use crate::branch::{Job, WholeRun};
use crate::cores::{CorePools, ensure_simulable};
use crate::learning::Learning;
use crate::observer::Observer;
use crate::simulate::Simulate;

/// Restarts make more transcripts than nodes, and each costs a replay.
const MAX_TRANSCRIPTS_PER_NODE: usize = 3;

/// Runs the protocol that a topology names. The processes of its cores live as long as it does.
pub struct Simulator {
    learning: Learning,
    pools: CorePools,
}

impl Simulator {
    /// Refuses a plan that only real time can run.
    pub fn admits(plan: &Plan) -> anyhow::Result<()> {
        ensure_simulable(plan)
    }

    /// A simulator for plans that have the same programs as `plan`.
    pub fn new(learning: &Learning, plan: &Plan) -> anyhow::Result<Self> {
        Self::admits(plan)?;
        let mut pools = learning.take_spare_cores();
        pools.add_programs(plan)?;
        Ok(Self { learning: learning.clone(), pools })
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
        let (sender, transcripts) = mpsc::channel();
        let mut history = self.pools.run(
            plan,
            &self.learning.schema,
            WholeRun(&mut *observer),
            Some(&sender),
            None,
        )?;
        if let Some(record) = history.record.as_mut().filter(|record| record.incidents.is_empty()) {
            let _cpu = OneCpu::take();
            let transcripts: Vec<Transcript> = transcripts.try_iter().collect();
            let latest = transcripts.iter().rev().take(plan.n * MAX_TRANSCRIPTS_PER_NODE).rev();
            let mut latest = latest.take_while(|_| !observer.has_seen_enough());
            record
                .incidents
                .extend(latest.find_map(|transcript| self.pools.repeat(plan, transcript)));
        }
        Ok(history)
    }
}

impl Simulate for Simulator {
    fn known(&self) -> ProtocolKnowledge<'_> {
        self.learning.known()
    }

    fn is_state_whole(&self) -> Option<bool> {
        self.pools.is_state_whole()
    }

    fn carry_out(&self, plan: &Plan, job: impl Job) -> anyhow::Result<History> {
        match plan.readable_protocol(NodeId(0)) {
            Some(NodeProtocol::BuiltIn(choice)) => choice.accept(BuiltInRun { plan, job }),
            Some(NodeProtocol::Core(_)) => {
                self.pools.run(plan, &self.learning.schema, job, None, None)
            }
            _ => bail!("the simulator cannot run a `command` or an `image`"),
        }
    }
}

/// Runs a plan once the built-in protocol's type is known, so that no call of a node is dynamic.
struct BuiltInRun<'a, J> {
    plan: &'a Plan,
    job: J,
}

impl<J: Job> Visitor for BuiltInRun<'_, J> {
    type Output = anyhow::Result<History>;

    fn visit<B: BuiltIn>(self, first: B) -> Self::Output {
        let choice_of = |node: NodeId| match &self.plan.nodes[node.index()].protocol {
            NodeProtocol::BuiltIn(choice) => Choice::as_a(choice).unwrap_or(first),
            _ => first,
        };
        self.job.carry_out(self.plan, &BuiltInFactory(choice_of))
    }
}
