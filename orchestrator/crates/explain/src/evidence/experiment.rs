//! What each replay left out, and what came of that. `evidence.json` stores these types.

use pulse_node::{Ppm, RealTime, Span};
use pulse_scenario::{Plan, links_between};
use pulse_trace::TracedMessage;
use serde::{Deserialize, Serialize};

/// If a replay had to withhold more messages than this, no single one of them says much.
const MOST_USEFUL_CAUSES: usize = 200;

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
    /// One fault, by its index in the topology.
    Fault(usize),
    /// Correct nodes take the adversaries' places.
    Adversaries,
    /// The corruption of memory at the start.
    Corruption,
    Drift,
    LateStarts,
    /// The errors with which wall clocks start.
    WallOffsets,
    /// The loss that links have throughout. Like the next three, it leaves faults on links alone.
    Loss,
    Flips,
    Bandwidth,
    /// The rare slow packets of `network.tail`.
    Tail,
    /// The delays under `network.messages`.
    ChosenDelays,
}

impl Omission {
    pub(crate) fn remove_from(self, plan: &mut Plan) {
        let links = links_between(plan.all(), plan.all());
        let nodes = plan.nodes.iter_mut();
        match self {
            Self::Messages => {}
            // The fault keeps its place in the list, since seeds are drawn by the index of a fault.
            Self::Fault(index) => plan.faults[index].at = Span::FOREVER,
            Self::Adversaries => {
                let Some(model) = plan.correct().iter().next() else { return };
                let protocol = plan.nodes[model.index()].protocol.clone();
                for node in std::mem::take(&mut plan.adversaries).iter() {
                    let node = &mut plan.nodes[node.index()];
                    node.adversary = None;
                    node.protocol = protocol.clone();
                }
            }
            Self::Corruption => nodes.for_each(|node| node.corrupt = None),
            Self::Drift => nodes.for_each(|node| node.clock.drift_ppm = Ppm::ZERO),
            Self::LateStarts => nodes.for_each(|node| node.starts_at = plan.start_within),
            Self::WallOffsets => nodes.for_each(|node| node.wall_offset = Span::ZERO),
            Self::Tail => links.for_each(|link| plan.links[link].tail = Default::default()),
            Self::Loss => links.for_each(|link| plan.links[link].loss = Ppm::ZERO),
            Self::Flips => links.for_each(|link| plan.links[link].flip = Ppm::ZERO),
            Self::Bandwidth => {
                links.for_each(|link| plan.links[link].bandwidth = Default::default())
            }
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
pub struct Experiment {
    pub without: Omission,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub withheld: Option<Withheld>,
    /// Whether the violation did not come, nor another in its place.
    #[serde(rename = "cured")]
    pub prevented: bool,
    /// The first violation of the replay.
    pub violation_ns: Option<RealTime>,
    /// Up to when the replay was judged; `None` for the end of the run.
    pub until_ns: Option<RealTime>,
}

impl Experiment {
    /// The withheld messages, if withholding them prevented the violation.
    pub(crate) fn withheld_causes(&self) -> Option<&Withheld> {
        self.withheld.as_ref().filter(|_| self.prevented)
    }

    /// The earliest of those messages, unless they are so many that no single one says much.
    pub(crate) fn few_causes(&self) -> &[TracedMessage] {
        self.withheld_causes()
            .filter(|withheld| withheld.count <= MOST_USEFUL_CAUSES)
            .map_or(&[], |withheld| &withheld.first)
    }
}
