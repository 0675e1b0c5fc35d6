//! Faults that name a node by its *role*, such as `leader`.
//!
//! Who holds a role is known only when the fault begins. Until then the plan has some node in that
//! place. The run then resolves the fault anew, and records its choice for the checker.

use std::collections::BTreeMap;

use pulse_node::NodeId;
use pulse_topology::{Checked, FaultKeys, NodeTerm, Problem, RoleName};

use super::resolver::Resolver;
use super::{Fault, NodeProtocol, Plan, faults};

/// The node that holds each role, by the role's name.
pub type Holders = BTreeMap<String, NodeId>;

/// The roles that one fault names.
#[derive(Clone, Debug, PartialEq)]
pub struct FaultRoles {
    keys: FaultKeys,
    pub names: Vec<RoleName>,
    /// `None` until the fault begins.
    pub holders: Option<Holders>,
}

impl FaultRoles {
    /// `None` if the fault names no role.
    pub(crate) fn of(keys: &FaultKeys) -> Option<Box<Self>> {
        let links = keys.network.iter().flat_map(|network| network.links.iter().flatten());
        let lists = [&keys.pause, &keys.kill, &keys.stop]
            .into_iter()
            .chain(links.flat_map(|link| [&link.from, &link.to]))
            .flatten()
            .chain(keys.partition.iter().flatten().map(|group| &group.0))
            .chain(keys.clock.iter().map(|clock| &clock.nodes));
        let terms = lists.flatten().chain(keys.byzantine.iter().flat_map(BTreeMap::keys));
        let mut names: Vec<RoleName> = terms.filter_map(NodeTerm::role).collect();
        names.sort_unstable();
        names.dedup();
        (!names.is_empty()).then(|| Box::new(Self { keys: keys.clone(), names, holders: None }))
    }

    /// A correct node for each of its roles that some daemon can take.
    pub(crate) fn placeholders(&self, resolver: &Resolver) -> Holders {
        let known =
            self.names.iter().map(RoleName::to_string).filter(|name| resolver.roles.contains(name));
        let correct: Vec<NodeId> = resolver.correct().iter().collect();
        known.zip(correct.into_iter().rev().cycle()).collect()
    }
}

/// The roles that the `events` of some node give.
pub(crate) fn given_by<'a>(protocols: impl Iterator<Item = &'a NodeProtocol>) -> Vec<String> {
    let rules = protocols.filter_map(NodeProtocol::daemon).flat_map(|daemon| &daemon.events);
    let mut roles: Vec<String> = rules.filter_map(|rule| rule.role.clone()).collect();
    roles.sort_unstable();
    roles.dedup();
    roles
}

impl Fault {
    /// Whether it names a role, and has not begun. Its nodes then mean nothing yet.
    pub fn awaits_holders(&self) -> bool {
        self.roles.as_ref().is_some_and(|roles| roles.holders.is_none())
    }
}

impl Plan {
    /// The same plan, in which the fault `index` acts on the nodes that hold its roles.
    pub fn with_holders(&self, index: usize, holders: &Holders) -> Checked<Self> {
        let planned = self.faults.get(index).and_then(|fault| Some((fault, fault.roles.as_ref()?)));
        let (planned, roles) = planned.ok_or_else(|| {
            Problem::new(format!("fault {index} names no role"), "restore the run's topology")
        })?;
        let resolver = Resolver { holders: Some(holders), ..self.resolver() };
        let mut plan = self.clone();
        plan.faults[index] = Fault {
            at: planned.at,
            entry: planned.entry,
            roles: Some(Box::new(FaultRoles { holders: Some(holders.clone()), ..*roles.clone() })),
            ..faults::with_known_nodes(&resolver, index, &roles.keys, &self.links)?
        };
        Ok(plan)
    }
}
