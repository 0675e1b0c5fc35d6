//! How the hunt draws, changes, writes and shrinks the entries of `decisions`.
//!
//! The order of the random draws is part of what a hunt's seed means.

use pulse_node::Span;

use super::rule::DecisionRule;
use crate::oracle::{OracleAttack, OracleContext, OracleRule, RounderTimes, Sampler};

const MAX_RULES: usize = 10;
/// How far the first decision of a staggered pair may be put off, in halves of d. That is well
/// past any bound on a wave.
const STAGGER_STEPS: usize = 40;

pub(crate) fn draw(context: OracleContext, sampler: &mut dyn Sampler) -> OracleAttack {
    let is_seeded = sampler.dice().one_in(4);
    let count = sampler.dice().below(6);
    let mut rules: Vec<_> = (0..count).map(|_| draw_rule(context, sampler).into()).collect();
    if sampler.dice().one_in(2) {
        rules.truncate(sampler.dice().below(2));
        rules.extend(draw_staggered(context, sampler).map(OracleRule::from));
    }
    OracleAttack { rules, is_seeded }
}

/// Some nodes decide at one time, and the rest as long after them as they may.
fn draw_staggered(context: OracleContext, sampler: &mut dyn Sampler) -> [DecisionRule; 2] {
    let OracleContext { all, correct, d, cycle, .. } = context;
    let drawn = draw_rule(context, sampler);
    let last = DecisionRule {
        generals: sampler.dice().pick(&[all, correct, drawn.generals]),
        decide: Some(cycle),
        record: drawn.record,
        ..DecisionRule::empty(context)
    };
    let first = d / 2 * sampler.dice().below(STAGGER_STEPS) as i64;
    [last, DecisionRule { nodes: sampler.some_of(correct), decide: Some(first), ..last }]
}

/// The black box gives the nearest time that it may, so a whole cycle asks for the latest.
fn draw_rule(context: OracleContext, sampler: &mut dyn Sampler) -> DecisionRule {
    let OracleContext { correct, d, cycle, .. } = context;
    let decide = sampler.wait();
    let record = sampler.wait() - d * 2;
    let dice = sampler.dice();
    let decide = dice.pick(&[Span::ZERO, Span::ZERO, d * 3, cycle, decide, decide]);
    let record = dice.pick(&[-d * 2, cycle, record]);
    let [has_decide, has_record] = dice.pick(&[[true, false], [false, true], [true, true]]);
    DecisionRule {
        generals: sampler.regarding(),
        nodes: sampler.some_of(correct),
        rest: if sampler.dice().one_in(4) { sampler.rest() } else { Span::ZERO },
        decide: has_decide.then_some(decide),
        record: has_record.then_some(record),
        abort: sampler.dice().one_in(16).then_some(true),
    }
}

pub(crate) fn mutate(context: OracleContext, sampler: &mut dyn Sampler, attack: &mut OracleAttack) {
    let OracleAttack { rules, is_seeded } = attack;
    let other = draw_rule(context, sampler);
    let count = rules.len();
    let index = sampler.dice().below(count);
    let step = context.d / 2 * sampler.dice().pick(&[-2, -1, 1, 2]);
    let chosen = rules.get(index).map(|rule| DecisionRule::read(context, rule));
    match (sampler.dice().below(16), chosen) {
        (change @ 0..=7, Some(mut rule)) => {
            match change {
                0 => rule.generals = other.generals,
                1 => rule.nodes = other.nodes,
                2 => rule.rest = sampler.rest(),
                3 | 4 => rule.decide = other.decide,
                5 => rule.record = other.record,
                6 => rule.decide = rule.decide.map(|time| (time + step).max(Span::ZERO)),
                _ => rule.record = rule.record.map(|time| time + step),
            }
            rules[index] = rule.into();
        }
        (8..=10, Some(_)) => drop(rules.remove(index)),
        (11, _) if sampler.dice().one_in(4) => *is_seeded = !*is_seeded,
        _ if count < MAX_RULES => rules.insert(sampler.dice().below(count + 1), other.into()),
        _ => {}
    }
}

pub(crate) fn write(context: OracleContext, attack: &OracleAttack) -> Vec<OracleRule> {
    let empty = DecisionRule::empty(context);
    // Later entries win, so a first one on all agreements leaves nothing to the seed.
    let steady = DecisionRule { decide: Some(context.d), record: Some(Span::ZERO), ..empty };
    let asked = attack.rules.iter().filter_map(|rule| {
        let rule = DecisionRule::read(context, rule);
        if rule.abort == Some(true) {
            return Some(DecisionRule { nodes: empty.nodes, decide: None, record: None, ..rule });
        }
        let nodes = rule.nodes & context.correct;
        (!nodes.is_empty() && rule.has_times()).then_some(DecisionRule { nodes, ..rule })
    });
    let defaults = OracleRule::from(empty);
    let without_defaults = |rule: DecisionRule| {
        let mut written = OracleRule::from(rule);
        written.0.retain(|value| !defaults.0.contains(value));
        written
    };
    (!attack.is_seeded).then_some(steady).into_iter().chain(asked).map(without_defaults).collect()
}

pub(crate) fn simplify(
    context: OracleContext,
    rule: &OracleRule,
    rounder: RounderTimes<'_>,
) -> Vec<OracleRule> {
    let rule = DecisionRule::read(context, rule);
    let mut simpler = vec![
        DecisionRule { generals: context.all, ..rule },
        DecisionRule { nodes: context.all, ..rule },
        DecisionRule { rest: Span::ZERO, ..rule },
        DecisionRule { decide: None, ..rule },
        DecisionRule { record: None, ..rule },
    ];
    let rounded = |time: Option<Span>| time.into_iter().flat_map(rounder).map(Some);
    simpler.extend(rounded(rule.decide).map(|decide| DecisionRule { decide, ..rule }));
    simpler.extend(rounded(rule.record).map(|record| DecisionRule { record, ..rule }));
    simpler.into_iter().map(OracleRule::from).collect()
}
