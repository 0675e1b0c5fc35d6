//! The model, the graph and the wall clocks of a run, as far as they differ from the defaults.

use std::collections::BTreeMap;

use pulse_node::corruption::Corruptible;
use pulse_node::{NodeId, Span};
use pulse_property::Ms;
use pulse_scenario::{Link, Plan};
use pulse_text::{counted, name_of, printable};
use pulse_topology::{FaultClass, FaultySet, Signatures, Timing};
use serde::Serialize;

const MOST_EDGES_LISTED: usize = 16;
const MOST_OFFSETS_LISTED: usize = 8;

/// Its fields are keys of `report.json`.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Setting {
    #[serde(skip_serializing_if = "is_default")]
    model: StatedModel,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    offsets_ms: BTreeMap<NodeId, Ms>,
    #[serde(skip)]
    diameter: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
struct StatedModel {
    faults: FaultClass,
    timing: Timing,
    faulty: FaultySet,
    signatures: Signatures,
    corruptible: Corruptible,
    /// `None` for the complete graph.
    edges: Option<Vec<Link>>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A key of `model` as a topology gives it, unless it has its default.
fn stated<T: Default + PartialEq + Serialize>(key: &str, value: &T) -> Option<String> {
    (!is_default(value)).then(|| format!("{key}: {}", name_of(value)))
}

impl Setting {
    pub(crate) fn of(plan: &Plan) -> Self {
        let model = &plan.model;
        let graph = Some(&model.graph).filter(|graph| !graph.is_complete());
        let has_offsets = plan.nodes.iter().any(|node| node.wall_offset != Span::ZERO);
        let offset = |node: NodeId| (node, Ms(plan.nodes[node.index()].wall_offset));
        Self {
            model: StatedModel {
                faults: model.faults,
                timing: model.timing,
                faulty: model.faulty,
                signatures: model.signatures,
                corruptible: model.corruptible.clone(),
                edges: graph.map(|graph| graph.edges(plan.all()).collect()),
            },
            offsets_ms: plan.all().iter().filter(|_| has_offsets).map(offset).collect(),
            diameter: graph.map_or(1, |graph| graph.diameter()),
        }
    }

    /// Like the next two, it is empty where the defaults hold.
    pub(crate) fn model(&self) -> String {
        let StatedModel { faults, timing, faulty, signatures, corruptible, .. } = &self.model;
        let names = || printable(&serde_json::json!(corruptible).to_string());
        let keys = [
            stated("faults", faults),
            stated("timing", timing),
            stated("faulty", faulty),
            stated("signatures", signatures),
            (!corruptible.is_all()).then(|| format!("corruptible: {}", names())),
        ];
        keys.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    pub(crate) fn graph(&self) -> String {
        let Some(edges) = &self.model.edges else { return String::new() };
        let listed =
            edges.iter().take(MOST_EDGES_LISTED).map(|(one, other)| format!("{one}-{other}"));
        let more = (edges.len() > MOST_EDGES_LISTED).then(|| "…".to_owned());
        let listed: Vec<String> = listed.chain(more).collect();
        format!(
            "{}, diameter {}: {}",
            counted(edges.len(), "edge"),
            self.diameter,
            listed.join(", ")
        )
    }

    pub(crate) fn wall_clocks(&self) -> String {
        let offsets = self.offsets_ms.values();
        let Some((least, most)) = offsets.clone().min().zip(offsets.clone().max()) else {
            return String::new();
        };
        if offsets.len() > MOST_OFFSETS_LISTED {
            return format!("start off true time by {least:+} to {most:+}");
        }
        let each: Vec<String> = offsets.map(|offset| format!("{offset:+}")).collect();
        format!("start off true time by {}", each.join(", "))
    }
}
