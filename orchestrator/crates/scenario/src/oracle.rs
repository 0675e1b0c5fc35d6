//! A protocol's [oracle](pulse_protocols::oracle): the adversary's rules for it, and what cannot go
//! with one.

use std::borrow::Cow;

use pulse_node::Span;
use pulse_protocols::oracle::{OracleContext, OracleRule, OracleType, RuleError, RuleValue};
use pulse_topology::{Checked, Problem, Topology, Within, WrittenRule, require};

use super::resolver::{ProtocolKnowledge, Resolver, each};
use super::{FaultKind, Links, NodeProtocol, OraclePlan, Plan, links_between};

const MAX_RULES: usize = 1000;

/// The oracle that the correct nodes share, if they have one.
pub(crate) fn shared(
    resolver: &Resolver,
    protocols: &[NodeProtocol],
) -> Checked<Option<&'static OracleType>> {
    let mut oracles = resolver.correct().iter().map(|node| protocols[node.index()].oracle());
    let Some(oracle) = oracles.clone().flatten().next() else { return Ok(None) };
    let option = oracle.option();
    require!(
        oracles.all(|own| own == Some(oracle)),
        "overrides" => "only some correct nodes have `{option}`, so they could never agree with the rest",
        "give it to all of them, or to none"
    );
    // A library user's type runs in the place of the protocol that the topology names.
    Ok(Some(oracle).filter(|_| !matches!(resolver.known, ProtocolKnowledge::Library(_))))
}

/// The oracle of a run with its rules, if there is one.
pub(crate) fn plan(
    resolver: &Resolver,
    topology: &Topology,
    f: usize,
) -> Checked<Option<OraclePlan>> {
    let written = topology.oracle_rules(resolver.oracle)?;
    let Some(kind) = resolver.oracle else { return Ok(None) };
    let Resolver { d, cycle, .. } = *resolver;
    let context = OracleContext { all: resolver.all(), correct: resolver.correct(), f, d, cycle };
    let key = kind.rules_key;
    let rules = each(&Some(written), key, |_, written| {
        let rule = resolve_rule(resolver, kind, written)?;
        (kind.check_rule)(context, &rule).map(|()| rule).map_err(|RuleError { key, error }| {
            Problem { path: key.into_iter().map(Into::into).collect(), ..error.into() }
        })
    })?;
    if rules.len() > MAX_RULES {
        let cure = format!("give at most {MAX_RULES}");
        return Err(Problem::new(format!("`{key}` has too many entries"), cure)).within(key);
    }
    Ok(Some(OraclePlan { kind, rules }))
}

fn resolve_rule(
    resolver: &Resolver,
    kind: &OracleType,
    written: &WrittenRule,
) -> Checked<OracleRule> {
    let resolve = |(name, value): &(Cow<'static, str>, RuleValue<_, _>)| {
        let key: &str = name;
        let value = match value {
            RuleValue::Nodes(terms) => {
                RuleValue::Nodes(resolver.terms(Vec::as_slice(terms)).within(key)?)
            }
            RuleValue::Time(time) => {
                let read =
                    if kind.signed_keys.contains(&key) { Resolver::signed } else { Resolver::span };
                RuleValue::Time(read(resolver, Some(*time), key)?.unwrap_or_default())
            }
            RuleValue::Flag(flag) => RuleValue::Flag(*flag),
        };
        Ok((name.clone(), value))
    };
    written.0.iter().map(resolve).collect::<Checked<_>>().map(OracleRule)
}

/// An oracle's specification holds only for correct nodes. The oracle would take a disturbed node
/// for a correct one, and then break it.
pub(crate) fn refuse_disturbances(plan: &Plan, topology: &Topology) -> Checked<()> {
    let Some(oracle) = plan.oracle() else { return Ok(()) };
    let option = oracle.kind.option();
    let key = oracle.kind.option_key;
    require!(
        plan.model.graph.is_complete(),
        "model" => "`{option}` reaches every node, whatever the graph",
        "remove `graph`, or remove `{key}`"
    );
    let breaks_the_model = |links: &Links| {
        let mut shapes = links_between(plan.correct(), plan.correct()).map(|link| links[link]);
        shapes.any(|shape| shape.is_lossy() || shape.is_limited() || shape.longest() > plan.d)
    };
    require!(
        !breaks_the_model(&plan.links),
        "network" => "`{option}` needs links that lose nothing and take at most d, with no `bandwidth`",
        "keep the links among correct nodes inside the model, or remove `{key}`"
    );
    for step in plan.timeline() {
        let fault = &plan.faults[step.fault];
        let is_harmless = match fault.kind {
            FaultKind::Clock { jump: Span::ZERO, rate: Some(rate), .. } => {
                rate.max(-rate) <= plan.rho
            }
            FaultKind::Network(_) => !breaks_the_model(&plan.links_under(&step.active)),
            _ => false,
        };
        let refuse = || {
            require!(
                is_harmless,
                "`{option}` is defined only while the model holds, which `{fault}` breaks",
                "use `corrupt` and `adversaries` from the start, or remove `{key}`"
            );
            Ok(())
        };
        match fault.entry < topology.faults.as_ref().map_or(0, Vec::len) {
            true => refuse().within(fault.entry).within("faults")?,
            false => refuse().within("chaos")?,
        }
    }
    Ok(())
}
