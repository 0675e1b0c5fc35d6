//! What to do about a node that did not start, or that failed for want of something in its image.

use pulse_check::Verdict;
use pulse_history::{Incident, IncidentKind, Record, RunDir};
use pulse_node::{NodeId, NodeSet, RealTime, UserError};
use pulse_scenario::local::START_BY_HAND;
use pulse_scenario::{Plan, Program};

use crate::docker::{Shortcoming, cure_in_a_container};
use crate::platform::Platform;

/// The cure when nothing more is known.
pub(crate) const RUN_DOCTOR: &str = "run `orchestrator doctor`";

const MEND_THE_DAEMON: &str = "mend what it prints; a daemon is not root unless `pretend_root: true` tells it so, \
    keeps its data in {{ dir }}, and has only its own files and those under `files`";

/// What a run that has ended leaves to go by.
#[derive(Clone, Copy)]
pub(crate) struct EndedRun<'a> {
    pub plan: &'a Plan,
    pub platform: &'a Platform,
    pub dir: &'a RunDir,
}

impl<'a> EndedRun<'a> {
    /// The error of a run that did not start, with a cure if it has none.
    pub(crate) fn with_cure(
        self,
        error: anyhow::Error,
        incident: Option<&Incident>,
    ) -> anyhow::Error {
        if UserError::within(&error).is_some() {
            return error;
        }
        let nodes = incident.map_or(NodeSet::EMPTY, |incident| incident.nodes);
        let program = nodes.iter().find_map(|node| self.programs_at(node).next());
        let usual = match (program, self.platform) {
            (None, _) => RUN_DOCTOR,
            (Some(program), Platform::Docker(_)) => cure_in_a_container(program),
            (Some(_), Platform::Process(_)) => START_BY_HAND,
            (Some(_), Platform::Daemons(_)) => MEND_THE_DAEMON,
        };
        let exact = self.shortcoming_among(nodes).map(|(_, shortcoming)| shortcoming.to_string());
        UserError::new(format!("{error:#}"), exact.as_deref().unwrap_or(usual)).into()
    }

    /// Blames the testbed for a failure, if the node's stderr shows that its image fell short.
    pub(crate) fn excuse(self, record: &mut Record) -> anyhow::Result<()> {
        for incident in &mut record.incidents {
            if matches!(
                incident.kind,
                IncidentKind::Exit | IncidentKind::Hang | IncidentKind::Contract
            ) && let Some((node, shortcoming)) = self.shortcoming_among(incident.nodes)
            {
                incident.detail = format!("node {node} {}: {shortcoming}", incident.detail);
                incident.kind = IncidentKind::Testbed;
            }
        }
        // A program may outlive the error, or lose only a thread to it, and then miss its pulses.
        // One that passes all the same did not need what it lacked.
        let correct = self.plan.correct();
        if record.incidents.iter().all(|incident| (incident.nodes & correct).is_empty())
            && let Some((node, shortcoming)) = self.shortcoming_among(correct)
            && self.verdict(record)? == Verdict::Fail
        {
            record.incidents.push(Incident {
                kind: IncidentKind::Testbed,
                at_ns: RealTime::now(),
                nodes: NodeSet::only(node),
                detail: format!("node {node} printed an error and ran on: {shortcoming}"),
                stderr: Vec::new(),
            });
        }
        Ok(())
    }

    fn verdict(self, record: &Record) -> anyhow::Result<Verdict> {
        let plan = record.plan_as_run(self.plan)?;
        let history = self.dir.read_history(&plan, Some(record.clone()))?;
        Ok(pulse_check::judge(&plan, &history).verdict)
    }

    /// Reads all of each node's stderr, since Java and Node.js print the message before the trace.
    fn shortcoming_among(self, nodes: NodeSet) -> Option<(NodeId, Shortcoming)> {
        nodes.iter().find_map(|node| {
            let stderr = std::fs::read(self.dir.stderr(node)).ok()?;
            let stderr = String::from_utf8_lossy(&stderr);
            let mut bundles =
                self.programs_at(node).filter_map(|program| self.platform.bundle_of(program));
            Some((node, bundles.find_map(|bundle| Shortcoming::shown_by(&stderr, bundle))?))
        })
    }

    /// The programs of the user's that may run as `node`.
    fn programs_at(self, node: NodeId) -> impl Iterator<Item = &'a Program> {
        let plan = self.plan;
        let replacements =
            plan.faults.iter().filter_map(move |fault| fault.adversary_at(node)?.program());
        plan.launch_of(node, &plan.first_incarnation(node))
            .program()
            .into_iter()
            .chain(replacements)
    }
}
