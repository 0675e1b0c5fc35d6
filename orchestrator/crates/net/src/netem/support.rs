//! What a kernel's netem can do, and what a plan needs of it.

use std::net::Ipv4Addr;

use pulse_node::{NodeId, Ppm, UserError};
use pulse_scenario::{Adversary, Plan, Shape};
use serde::{Deserialize, Serialize};

use super::{Neighbour, Netem, Traffic};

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
    /// A second netem, so that a duplication cannot cancel a loss.
    LossStage,
}

impl Feature {
    /// The keys that need it. Every run needs netem itself.
    pub fn key(self) -> Option<&'static str> {
        match self {
            Self::Netem | Self::OptionalMirror => None,
            Self::Duplication => Some("`duplicate` among three or more nodes"),
            Self::Mirror => Some("`bandwidth`, `flip` or `loss_burst`"),
            Self::Checksums => Some("`flip`"),
            Self::LossStage => Some("`loss` and `duplicate` on one link"),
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
            // The relay mends those of daemons.
            Self::Checksums => !plan.has_daemons() && plan.ever_has(|shape| shape.flip > Ppm::ZERO),
            Self::LossStage => ever_loses_and_duplicates(plan),
        };
        let all = [
            Self::Netem,
            Self::Duplication,
            Self::OptionalMirror,
            Self::Mirror,
            Self::Checksums,
            Self::LossStage,
        ];
        all.into_iter().filter(is_used).collect()
    }
}

/// The two may come from different faults, so this looks at each phase of the run.
fn ever_loses_and_duplicates(plan: &Plan) -> bool {
    let does_both = |shape: Shape| shape.loss.min(shape.duplicate) > Ppm::ZERO;
    let has_such_a_link = |active: &[usize]| {
        let links = plan.links_under(active);
        plan.links_among(plan.all()).any(|link| does_both(links[link].felt()))
    };
    plan.ever_has(|shape| shape.duplicate > Ppm::ZERO)
        && (has_such_a_link(&[])
            || plan.timeline().iter().any(|step| has_such_a_link(&step.active)))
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
            Feature::LossStage => of_kernel(
                feature,
                "cannot lead packets through a second netem",
                "run `modprobe -a veth sch_ingress act_mirred` on that host",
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
        let of_kernel = self.lacks().into_iter().find(|(feature, _)| used.contains(feature));
        lack_of_any_netem(plan).or(of_kernel.map(|(_, lack)| lack))
    }
}

/// netem fixes a packet's time when it enters, and does not count which delay it drew.
fn lack_of_any_netem(plan: &Plan) -> Option<UserError> {
    // A daemon's adversary works on the packets that have left netem.
    let adds_packets = |(_, adversary): &(_, &Adversary)| {
        plan.has_daemons()
            && matches!(adversary, Adversary::BuiltIn(attack) if attack.adds_packets())
    };
    if let Some((_, adversary)) = plan.placed_adversaries().find(adds_packets) {
        let what = format!("netem cannot shape the packets that `{adversary}` adds to a daemon's");
        return Some(UserError::new(what, "choose another adversary"));
    }
    let key = if plan.ever_has(|shape| shape.hold) {
        "hold"
    } else {
        plan.ever_has(Shape::has_tail).then_some("tail")?
    };
    Some(UserError::new(format!("netem cannot give links a `{key}`"), format!("remove `{key}`")))
}

const LOAD_NETEM: &str = "load it with `modprobe sch_netem` on that host; if there is no such module, \
    first install `linux-modules-extra-$(uname -r)` on Ubuntu, or `kernel-modules-extra` on Fedora and RHEL";

/// Builds a small tree on loopback. For a throw-away namespace only.
pub fn probe() -> NetemSupport {
    let peers = [1, 2].map(|id| Neighbour {
        id: NodeId(id),
        address: Ipv4Addr::new(127, 0, 0, 1 + id).into(),
        hardware: [0; 6],
    });
    let mut netem =
        match Netem::install((Ipv4Addr::LOCALHOST, 0).into(), NodeId(0), &peers, Traffic::Udp) {
            Ok(netem) => netem,
            Err(error) => return NetemSupport::Missing(format!("{error:#}")),
        };
    let duplicating = Shape { duplicate: Ppm(1), ..Shape::default() };
    let trials = [
        (Feature::Duplication, netem.tc.set_leaf(NodeId(1), duplicating)),
        (Feature::Mirror, netem.provide(&[Feature::Mirror])),
        (Feature::Checksums, netem.provide(&[Feature::Checksums])),
        (Feature::LossStage, netem.provide(&[Feature::LossStage])),
    ];
    let failed = trials.into_iter().filter(|(_, outcome)| outcome.is_err());
    NetemSupport::Without(failed.map(|(feature, _)| feature).collect())
}

#[cfg(test)]
mod tests {
    use pulse_scenario::Scenario;

    use super::*;

    fn plan(keys: &str) -> Plan {
        Scenario::parse(&format!("{{nodes: 4, {keys}}}")).unwrap().plan(1).unwrap()
    }

    #[test]
    fn a_kernel_without_a_loss_stage_is_refused_only_where_loss_meets_duplication() {
        let support = NetemSupport::Without(vec![Feature::LossStage]);
        let beside_duplicates = |fault: &str| {
            let twice = "{at: 1 cycles, for: 2 cycles, network: {duplicate: 100%}}";
            format!("faults: [{twice}, {{for: 2 cycles, {fault}}}]")
        };
        for (keys, is_refused) in [
            ("network: {loss: 30%, duplicate: 100%}".to_owned(), true),
            (beside_duplicates("at: 2 cycles, network: {loss: 30%}"), true),
            (beside_duplicates("at: 4 cycles, network: {loss: 30%}"), false),
            (beside_duplicates("at: 2 cycles, partition: [[0]]"), false),
        ] {
            assert_eq!(support.lack_for(&plan(&keys)).is_some(), is_refused, "{keys}");
        }
    }

    #[test]
    fn no_kernel_takes_a_hold_or_a_tail() {
        let lack =
            |keys| NetemSupport::Without(Vec::new()).lack_for(&plan(keys)).map(|lack| lack.cure);
        let hold = "faults: [{at: 1 cycles, for: 2 cycles, network: {hold: true}}]";
        assert_eq!(lack(hold).unwrap(), "remove `hold`");
        assert_eq!(lack("network: {tail: {share: 1%, delay: 1d}}").unwrap(), "remove `tail`");
        assert_eq!(lack("network: {tail: {share: 0%}}"), None);
    }

    #[test]
    fn the_cure_for_no_netem_names_the_packages_that_hold_it() {
        let lack = NetemSupport::Missing(String::new()).lack_for(&plan("f: 1")).unwrap();
        for words in ["modprobe sch_netem", "linux-modules-extra", "kernel-modules-extra"] {
            assert!(lack.cure.contains(words), "{}", lack.cure);
        }
    }
}
