//! The learning run: a short run without faults, which shows what a core's messages and memory look
//! like. Adversaries and corruption need that to make up plausible ones.

use std::sync::{Arc, Mutex, PoisonError};

use pulse_node::codec::Codec;
use pulse_node::step::LearnedSchema;
use pulse_scenario::{Plan, ProtocolKnowledge, Scenario};
use pulse_topology::Topology;

use crate::branch::WholeRun;
use crate::cores::{CorePools, ensure_simulable};
use crate::observer::{NoObserver, Observer};

/// What is known of a topology's cores, whatever the seed.
#[derive(Clone, Default)]
pub struct Learning {
    pub schema: Arc<LearnedSchema>,
    has_learned: bool,
    /// The processes of the learning run, for the first simulator that wants them.
    spare: Arc<Mutex<CorePools>>,
}

impl Learning {
    /// Makes a learning run only if something will forge a message or a state.
    pub fn as_needed(scenario: &Scenario, plan: &Plan) -> anyhow::Result<Self> {
        let Topology { adversaries, corrupt, faults, chaos, network, .. } = &scenario.topology;
        let is_needed = adversaries.is_some()
            || corrupt.is_some()
            || faults.is_some()
            || chaos.is_some()
            || network.as_ref().is_some_and(|keys| keys.messages.is_some());
        if is_needed { Self::by_learning_run(plan, &mut NoObserver) } else { Ok(Self::default()) }
    }

    /// Makes a learning run. If some node cannot be simulated, only the topology's `examples` are learned.
    pub fn by_learning_run(plan: &Plan, observer: &mut impl Observer) -> anyhow::Result<Self> {
        let mut schema = LearnedSchema::default();
        let cores = plan.nodes.iter().map(|node| node.protocol.core());
        for example in cores.clone().flatten().flat_map(|core| core.examples.examples()) {
            schema.messages.learn(example);
        }
        if !cores.clone().all(|core| core.is_some_and(|core| !core.program.is_image())) {
            return Ok(Self { schema: schema.into(), ..Self::default() });
        }
        let learning_run = plan.learning_run();
        let given = schema.messages.clone();
        let learner = Arc::new(Mutex::new(schema));
        ensure_simulable(&learning_run)?;
        let mut pools = CorePools::default();
        pools.add_programs(&learning_run)?;
        let record = match pools.run(
            &learning_run,
            &Arc::default(),
            WholeRun(&mut *observer),
            None,
            Some(&learner),
        ) {
            Err(_) if observer.has_seen_enough() => None,
            history => history?.record,
        };
        let mut schema = learner.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let params: Vec<_> = cores.flatten().map(|core| core.params.clone().into()).collect();
        schema.finish(&given, &params);
        // A core that fails here is left to fail in the run itself, which reports it.
        schema.has_gaps = record.is_none_or(|record| !record.incidents.is_empty());
        let spare = if schema.has_gaps { CorePools::default() } else { pools };
        Ok(Self { schema: schema.into(), has_learned: true, spare: Mutex::new(spare).into() })
    }

    /// Ends the processes of the learning run, where no simulation follows at once.
    pub fn end_spare_cores(&self) {
        self.take_spare_cores();
    }

    pub(crate) fn take_spare_cores(&self) -> CorePools {
        std::mem::take(&mut self.spare.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn known(&self) -> ProtocolKnowledge<'_> {
        if self.has_learned {
            ProtocolKnowledge::Learned(&self.schema)
        } else {
            ProtocolKnowledge::Nothing
        }
    }
}
