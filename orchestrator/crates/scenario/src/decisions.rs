//! `agreement: ideal`: the adversary's rules for the black box, and what cannot go with one.

use pulse_node::Span;
use pulse_protocols::black_box::{DecisionRule, Offer};
use pulse_topology::{Checked, DecisionKeys, Topology, Within, require};

use super::resolver::{Known, Resolver, each};
use super::{FaultKind, Links, NodeProtocol, Plan, links_between};

const MAX_RULES: usize = 1000;

/// The black box that the correct nodes share.
pub fn black_box(resolver: &Resolver, protocols: &[NodeProtocol]) -> Checked<Option<Offer>> {
    let mut offers = resolver.correct().iter().map(|node| protocols[node.index()].black_box());
    let offer = offers.clone().flatten().next();
    require!(
        offers.all(|own| own.is_some() == offer.is_some()),
        "overrides" => "only some correct nodes have `agreement: ideal`, so they could never agree with the rest",
        "give it to all of them, or to none"
    );
    Ok(offer.filter(|_| !matches!(resolver.known, Known::Library(_))))
}

/// `None` without a black box.
pub fn rules(resolver: &Resolver, topology: &Topology) -> Checked<Option<Vec<DecisionRule>>> {
    require!(
        topology.decisions.is_none() || resolver.black_box.is_some(),
        "decisions" => "`decisions` steers the paper's black box, and this protocol has none",
        "write `protocol: {{agreement: ideal}}`, or remove `decisions`"
    );
    let rules = each(&topology.decisions, "decisions", |_, keys| rule(resolver, keys))?;
    require!(rules.len() <= MAX_RULES, "decisions" => "`decisions` has too many entries", "give at most {MAX_RULES}");
    Ok(resolver.black_box.map(|_| rules))
}

fn rule(resolver: &Resolver, keys: &DecisionKeys) -> Checked<DecisionRule> {
    let rule = DecisionRule {
        generals: resolver.nodes(&keys.general, "general", resolver.all())?,
        nodes: resolver.nodes(&keys.nodes, "nodes", resolver.correct())?,
        rest: resolver.span(keys.rest, "rest")?.unwrap_or_default(),
        decide: resolver.span(keys.decide, "decide")?,
        record: resolver.signed(keys.record, "record")?,
        abort: keys.abort,
    };
    let has_times = rule.decide.or(rule.record).is_some();
    require!(
        has_times || rule.abort.is_some(),
        "this entry asks for nothing",
        "add `decide`, `record` or `abort`"
    );
    require!(!rule.generals.is_empty(), "general" => "`general` names no node", "name one, or leave it out for all");
    require!(
        !(rule.nodes & resolver.correct()).is_empty(),
        "nodes" => "`nodes` names no correct node, and only those decide",
        "name one, or leave it out for all; `general` says whose agreement it is"
    );
    require!(
        has_times || keys.nodes.is_none(),
        "nodes" => "all correct nodes decide or none, so `abort` takes no `nodes`",
        "remove `nodes`"
    );
    Ok(rule)
}

/// The properties bind the black box only to correct nodes. It would take a disturbed node for one,
/// and then break them.
pub fn refuse_disturbances(plan: &Plan, topology: &Topology) -> Checked<()> {
    let breaks_the_model = |links: &Links| {
        let mut shapes = links_between(plan.correct(), plan.correct()).map(|link| links[link]);
        shapes.any(|shape| shape.is_lossy() || shape.is_limited() || shape.longest() > plan.d)
    };
    require!(
        !breaks_the_model(&plan.links),
        "network" => "`agreement: ideal` needs links that lose nothing and take at most d, with no `bandwidth`",
        "keep the links among correct nodes inside the model, or remove `agreement`"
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
                "`agreement: ideal` is defined only while the model holds, which `{fault}` breaks",
                "use `corrupt` and `adversaries` from the start, or remove `agreement`"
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
