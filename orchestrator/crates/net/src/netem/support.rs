//! What a kernel's netem can do, and what a plan needs of it.

use std::net::Ipv4Addr;

use pulse_node::{NodeId, Ppm, UserError};
use pulse_scenario::{Plan, Shape};
use serde::{Deserialize, Serialize};

use super::{Neighbour, Netem};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NetemSupport {
    Missing(String),
    /// The engine starts no container with `NET_ADMIN`.
    Forbidden(String),
    /// The kernel has netem, but not these features.
    Without(Vec<Feature>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Feature {
    Netem,
    /// Kernels from mid-2025 into 2026 refuse a duplicating netem in a tree with other netems.
    Duplication,
    /// A tap that proves `duplicate` and `reorder`. A run can do without.
    #[serde(rename = "Witness")]
    OptionalMirror,
    /// The same tap, where a run cannot do without it.
    Mirror,
    Checksums,
}

impl Feature {
    /// The keys that need it. Every run needs netem itself.
    pub fn key(self) -> Option<&'static str> {
        match self {
            Self::Netem | Self::OptionalMirror => None,
            Self::Duplication => Some("`duplicate` among three or more nodes"),
            Self::Mirror => Some("`bandwidth`, `flip` or `loss_burst`"),
            Self::Checksums => Some("`flip`"),
        }
    }

    pub fn used_by(plan: &Plan) -> Vec<Self> {
        let is_used = |feature: &Self| match feature {
            Self::Netem => true,
            // With two nodes, each has only one netem.
            Self::Duplication => plan.n > 2 && plan.ever_has(|shape| shape.duplicate > Ppm::ZERO),
            Self::OptionalMirror => {
                plan.ever_has(|shape| shape.duplicate.max(shape.reorder) > Ppm::ZERO)
            }
            Self::Mirror => plan.ever_has(|shape| {
                shape.is_limited() || shape.flip > Ppm::ZERO || shape.loss_burst > 1
            }),
            Self::Checksums => plan.ever_has(|shape| shape.flip > Ppm::ZERO),
        };
        let all =
            [Self::Netem, Self::Duplication, Self::OptionalMirror, Self::Mirror, Self::Checksums];
        all.into_iter().filter(is_used).collect()
    }
}

impl NetemSupport {
    pub fn lacks(&self) -> Vec<(Feature, UserError)> {
        let of_kernel = |feature, what: &str, cure: &str| {
            (feature, UserError::new(format!("the engine's kernel {what}"), cure))
        };
        let lack = |&feature: &Feature| match feature {
            Feature::Netem => of_kernel(feature, "has no netem", LOAD_NETEM),
            Feature::Duplication => of_kernel(
                feature,
                "refuses netem's `duplicate` on several links",
                "update that kernel",
            ),
            Feature::OptionalMirror | Feature::Mirror => of_kernel(
                feature,
                "cannot mirror packets",
                "run `modprobe -a act_mirred af_packet` on that host",
            ),
            Feature::Checksums => of_kernel(
                feature,
                "cannot mend checksums",
                "run `modprobe -a sch_ingress act_csum` on that host",
            ),
        };
        match self {
            Self::Missing(why) => {
                vec![of_kernel(Feature::Netem, &format!("has no netem ({why})"), LOAD_NETEM)]
            }
            Self::Forbidden(why) => {
                let what = format!("the engine gives no container NET_ADMIN ({why})");
                vec![(Feature::Netem, UserError::new(what, "allow that capability there"))]
            }
            Self::Without(features) => features.iter().map(lack).collect(),
        }
    }

    pub fn lack_for(&self, plan: &Plan) -> Option<UserError> {
        let used = Feature::used_by(plan);
        self.lacks().into_iter().find(|(feature, _)| used.contains(feature)).map(|(_, lack)| lack)
    }
}

const LOAD_NETEM: &str = "load it with `modprobe sch_netem` on that host";

/// Builds a small tree on loopback. For a throw-away namespace only.
pub fn probe() -> NetemSupport {
    let peers = [1, 2].map(|id| Neighbour {
        id: NodeId(id),
        address: Ipv4Addr::new(127, 0, 0, 1 + id).into(),
        hardware: [0; 6],
    });
    let mut netem = match Netem::install(Ipv4Addr::LOCALHOST.into(), NodeId(0), &peers) {
        Ok(netem) => netem,
        Err(error) => return NetemSupport::Missing(format!("{error:#}")),
    };
    let duplicating = Shape { duplicate: Ppm(1), ..Shape::default() };
    let trials = [
        (Feature::Duplication, netem.tc.set_leaf(NodeId(1), duplicating)),
        (Feature::Mirror, netem.provide(&[Feature::Mirror])),
        (Feature::Checksums, netem.provide(&[Feature::Checksums])),
    ];
    let failed = trials.into_iter().filter(|(_, outcome)| outcome.is_err());
    NetemSupport::Without(failed.map(|(feature, _)| feature).collect())
}
