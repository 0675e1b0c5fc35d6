//! Whose network namespace a node is in.

use pulse_history::Shaper;
use pulse_scenario::Plan;

/// Making and removing a network namespace is half of what a container costs the engine.
const NODES_WORTH_SHARING: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Namespace {
    Own,
    /// That of a helper for this node alone, which shapes it with netem.
    OfShaper,
    /// That of the relay's helper, with all other nodes.
    OfRelay,
}

impl Namespace {
    /// Nodes behind the relay have no use for addresses of their own. But a user's program may
    /// take any port, or meddle with another's, so only ours share.
    pub(crate) fn choose(shaper: Shaper, plan: &Plan) -> Self {
        let may_share = plan.hosts.is_empty() && plan.programs().is_empty();
        match shaper {
            Shaper::Netem => Self::OfShaper,
            _ if may_share && plan.n >= NODES_WORTH_SHARING => Self::OfRelay,
            _ => Self::Own,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_many_built_in_nodes_behind_one_relay_share() {
        let choose = |shaper, yaml: &str| {
            Namespace::choose(
                shaper,
                &pulse_scenario::Scenario::parse(yaml).unwrap().plan(1).unwrap(),
            )
        };
        assert_eq!(choose(Shaper::Relay, "nodes: 16"), Namespace::OfRelay);
        assert_eq!(choose(Shaper::Netem, "nodes: 16"), Namespace::OfShaper);
        for yaml in [
            "nodes: 15",
            "{nodes: 16, adversaries: {3: {image: mine}}}",
            "{nodes: 16, faults: [{at: 1s, byzantine: {3: {command: [./mine]}}}]}",
            "{nodes: 16, hosts: [{engine: 'ssh://first.example'}]}",
        ] {
            assert_eq!(choose(Shaper::Relay, yaml), Namespace::Own, "{yaml}");
        }
    }
}
