//! What each replay left out, and what came of that. `evidence.json` stores these types.

use pulse_node::{Ppm, RealTime, Span};
use pulse_scenario::{Plan, links_between};
use pulse_trace::TracedMessage;
use serde::{Deserialize, Serialize};

/// If a replay had to withhold more messages than this, no single one of them says much.
const MOST_THAT_TELL: usize = 200;

/// The messages that a replay kept from their receivers.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Withheld {
    pub count: usize,
    /// The earliest few of them.
    pub first: Vec<TracedMessage>,
    /// When the last one arrived.
    pub until_ns: RealTime,
}

/// What a replay goes without.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Omission {
    Messages,
    /// By its index in the topology.
    Fault(usize),
    /// Correct nodes take their places.
    Adversaries,
    /// That at the start.
    Corruption,
    Drift,
    LateStarts,
    /// That of the standing links, like the next two.
    Loss,
    Flips,
    Bandwidth,
    /// Those under `network.messages`.
    ChosenDelays,
}

impl Omission {
    pub fn remove_from(self, plan: &mut Plan) {
        let links = links_between(plan.all(), plan.all());
        let nodes = plan.nodes.iter_mut();
        match self {
            Self::Messages => {}
            // It keeps its place, since seeds are drawn by the index of a fault.
            Self::Fault(index) => plan.faults[index].at = Span::FOREVER,
            Self::Adversaries => {
                let Some(model) = plan.correct().iter().next() else { return };
                let protocol = plan.nodes[model.index()].protocol.clone();
                for node in std::mem::take(&mut plan.adversaries).iter() {
                    let node = &mut plan.nodes[node.index()];
                    (node.adversary, node.protocol) = (None, protocol.clone());
                }
            }
            Self::Corruption => nodes.for_each(|node| node.corrupt = None),
            Self::Drift => nodes.for_each(|node| node.clock.drift_ppm = Ppm::ZERO),
            Self::LateStarts => nodes.for_each(|node| node.starts_at = plan.start_within),
            Self::Loss => links.for_each(|it| plan.links[it].loss = Ppm::ZERO),
            Self::Flips => links.for_each(|it| plan.links[it].flip = Ppm::ZERO),
            Self::Bandwidth => links.for_each(|it| plan.links[it].bandwidth = Default::default()),
            Self::ChosenDelays => plan.message_delays.clear(),
        }
    }

    /// Whether the plan has anything of this kind to leave out.
    pub fn changes(self, plan: &Plan) -> bool {
        let mut without = plan.clone();
        self.remove_from(&mut without);
        without != *plan
    }
}

/// One replay, and how it went.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
    pub without: Omission,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub withheld: Option<Withheld>,
    /// Whether the violation did not come, nor another in its place.
    pub cured: bool,
    /// The first violation of the replay.
    pub violation_ns: Option<RealTime>,
    /// Up to when it was judged; `None` for the end of the run.
    pub until_ns: Option<RealTime>,
}

impl Trial {
    pub fn cured_by(&self) -> Option<&Withheld> {
        self.withheld.as_ref().filter(|_| self.cured)
    }

    /// The first of those, unless they are so many that no single one tells much.
    pub fn few_causes(&self) -> &[TracedMessage] {
        self.cured_by().filter(|it| it.count <= MOST_THAT_TELL).map_or(&[], |it| &it.first)
    }
}
