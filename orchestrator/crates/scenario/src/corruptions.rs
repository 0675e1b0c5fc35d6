//! What happens to the memory of each node.

use pulse_node::corruption::{ChosenValues, Corruption};
use pulse_node::formula::{Settings, find};
use pulse_node::{NodeId, NodeSet};
use pulse_topology::{Checked, CorruptKeys, CorruptMode, Problem, Within, require};
use serde_json::Value;

use super::formulas::{self, SetContext};
use super::resolver::{ProtocolKnowledge, Resolver, SeedUse, each, portable_seed};

/// The corruption of each node under a `corrupt` key. `occasion` tells one such key from another.
pub(crate) fn corruptions(
    resolver: &Resolver,
    list: &Option<Vec<CorruptKeys>>,
    occasion: usize,
) -> Checked<Vec<(NodeId, Corruption)>> {
    let mut all = Vec::new();
    let mut seen = NodeSet::EMPTY;
    each(list, "corrupt", |_, keys| {
        let nodes = resolver.nodes(&keys.nodes, "nodes", resolver.all())? - resolver.faulty;
        require!(!nodes.is_empty(), "nodes" => "this corrupts no correct node", "name a node that is not an adversary");
        let twice = nodes & seen;
        require!(
            twice.is_empty(),
            "nodes {twice} are corrupted twice at once",
            "name each node in one entry"
        );
        seen = seen | nodes;
        let states = clean_states(resolver, nodes)?;
        let values = ChosenValues {
            countdown_ns: resolver.signed(keys.countdown, "countdown")?,
            last_pulse_ns: resolver.signed(keys.last_pulse, "last_pulse")?,
            last_support_ns: resolver.signed(keys.last_support, "last_support")?,
            proposers: keys
                .proposers
                .as_ref()
                .map(|terms| resolver.terms(terms).within("proposers"))
                .transpose()?,
            set: formulas::settings(resolver, &keys.set, SetContext::State, |name, _| {
                states.iter().try_for_each(|state| has_variable(state, name))
            })?,
        };
        let has_fixed_keys =
            ChosenValues { set: Settings::new(), ..values.clone() } != ChosenValues::default();
        require!(
            !has_fixed_keys || (nodes & resolver.cores).is_empty(),
            "a core's variables have the names that it gives them",
            "use `set`, as in `set: {{round: 7, due_ns: now + 2d}}`"
        );
        let has_values = values != ChosenValues::default();
        let mode =
            keys.mode.unwrap_or(if has_values { CorruptMode::Chosen } else { CorruptMode::Random });
        require!(
            has_values == (mode == CorruptMode::Chosen),
            "mode" => "`mode: chosen` and chosen values go together",
            "give set, countdown, last_pulse, last_support or proposers with that mode, and with no other"
        );
        all.extend(nodes.iter().map(|node| {
            let seed = portable_seed(&mut SeedUse::Corruption.dice(
                keys.seed.unwrap_or(resolver.seed),
                occasion,
                node,
            ));
            let how = match mode {
                CorruptMode::Random => Corruption::Random { seed },
                CorruptMode::Bits => Corruption::Bits { seed },
                CorruptMode::Antiphase => Corruption::Antiphase {
                    camp: Some(resolver.correct().camps()[1].contains(node).into()),
                },
                CorruptMode::Chosen => Corruption::Chosen(values.clone()),
            };
            (node, how)
        }));
        Ok(())
    })?;
    Ok(all)
}

/// What the cores among `nodes` start with, as far as that is known. One that has nothing is refused.
pub(crate) fn clean_states<'a>(resolver: &Resolver<'a>, nodes: NodeSet) -> Checked<Vec<&'a Value>> {
    require!(
        resolver.daemons.is_none(),
        "the testbed cannot corrupt a daemon's memory",
        "use `kill` with `disk: lost`, or a `clock` fault"
    );
    let ProtocolKnowledge::Learned(schema) = resolver.known else { return Ok(Vec::new()) };
    let states = nodes.iter().filter_map(|node| Some((node, schema.clean_state(node)?)));
    let usable = |(node, state): (NodeId, &'a Value)| {
        require!(
            !state.is_null(),
            "the core of node {node} gives no `state`, so it cannot be corrupted",
            "answer `get_state` with {{\"state\": …}} and take that in `set_state`, or leave corruption out"
        );
        Ok(state)
    };
    states.map(usable).collect()
}

/// Refuses a name that no core's state is known to have.
pub(crate) fn require_variable(resolver: &Resolver, name: &str) -> Checked<()> {
    let ProtocolKnowledge::Learned(schema) = resolver.known else { return Ok(()) };
    let snapshots = resolver.all().iter().flat_map(|node| schema.snapshots(node));
    if snapshots.into_iter().any(|snapshot| find(&snapshot.state, name).is_some()) {
        return Ok(());
    }
    clean_states(resolver, resolver.correct())?
        .first()
        .map_or(Ok(()), |state| has_variable(state, name))
}

fn has_variable(state: &Value, name: &str) -> Checked<()> {
    let known =
        state.as_object().into_iter().flat_map(|variables| variables.keys()).map(String::as_str);
    let unknown = || Problem::unknown("variable", name, &known.collect::<Vec<_>>());
    find(state, name).map(drop).ok_or_else(unknown)
}
