//! What may go wrong in a run.

use pulse_node::corruption::Corruptible;
use pulse_topology::{
    Checked, FaultClass, FaultySet, ModelKeys, Signatures, Timing, Within, require,
};

use super::corruptions::require_variable;
use super::resolver::{Messages, Resolver, each};
use super::{Graph, Plan};

/// They travel in an environment variable, with much else.
const MAX_CORRUPTIBLE_BYTES: usize = 4 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Model {
    pub faults: FaultClass,
    pub timing: Timing,
    pub graph: Graph,
    pub faulty: FaultySet,
    pub signatures: Signatures,
    pub corruptible: Corruptible,
}

impl Model {
    pub(crate) fn resolve(resolver: &Resolver, keys: &ModelKeys) -> Checked<Self> {
        Ok(Self {
            faults: keys.faults.unwrap_or_default(),
            timing: keys.timing.unwrap_or_default(),
            graph: Graph::resolve(resolver, keys.graph.as_ref()).within("graph")?,
            faulty: keys.faulty.unwrap_or_default(),
            signatures: keys.signatures.unwrap_or_default(),
            corruptible: corruptible(resolver, &keys.corruptible)?,
        })
    }
}

impl Plan {
    pub(crate) fn refuse_unchecked_signatures(&self) -> Checked<()> {
        let are_all_cores = || self.messages == Messages::Cores && !self.has_whole_nodes();
        require!(
            self.model.signatures == Signatures::None || are_all_cores(),
            "signatures" => "the testbed can vouch only for signatures in the messages of cores",
            "write the protocol, and any attack of your own, as a `core`; or sign in your own code, and remove `signatures`"
        );
        Ok(())
    }
}

fn corruptible(resolver: &Resolver, names: &Option<Vec<String>>) -> Checked<Corruptible> {
    let Some(list) = names else { return Ok(Corruptible::ALL) };
    require!(
        !list.is_empty(),
        "corruptible" => "`corruptible` names no variable",
        "name some, or write `self_stabilizing: false` under `spec` if memory is never corrupted"
    );
    require!(
        list.iter().map(String::len).sum::<usize>() <= MAX_CORRUPTIBLE_BYTES,
        "corruptible" => "these names take more than {MAX_CORRUPTIBLE_BYTES} bytes",
        "name a table, which stands for all of its entries"
    );
    each(names, "corruptible", |_, name| require_variable(resolver, name))?;
    Ok(Corruptible::only(list.clone()))
}
