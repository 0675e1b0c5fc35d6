//! The entries of `decisions`: what the adversary asks of the black box.

use pulse_node::{EventLog, NodeId, NodeSet, Span, UserError};

use crate::daliot_dolev::INVOKE;
use crate::oracle::{OracleContext, OracleRule, RuleError, RuleValue};

/// One entry. The adversary gets the nearest thing that the paper's properties allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DecisionRule {
    /// Whose agreements it applies to.
    pub generals: NodeSet,
    /// The nodes whose times it sets.
    pub nodes: NodeSet,
    /// After the rule takes one agreement, it leaves those alone that begin within this.
    pub rest: Span,
    /// The time of the decision, from the first invocation.
    pub decide: Option<Span>,
    /// The recording time, from the first invocation.
    pub record: Option<Span>,
    /// Whether no node decides.
    pub abort: Option<bool>,
}

impl DecisionRule {
    /// A rule on all agreements that asks for nothing. Its values are the defaults of the keys.
    pub fn empty(context: OracleContext) -> Self {
        Self {
            generals: context.all,
            nodes: context.correct,
            rest: Span::ZERO,
            decide: None,
            record: None,
            abort: None,
        }
    }

    pub fn read(context: OracleContext, rule: &OracleRule) -> Self {
        let default = Self::empty(context);
        Self {
            generals: rule.nodes("general").unwrap_or(default.generals),
            nodes: rule.nodes("nodes").unwrap_or(default.nodes),
            rest: rule.time("rest").unwrap_or(default.rest),
            decide: rule.time("decide"),
            record: rule.time("record"),
            abort: rule.flag("abort"),
        }
    }

    pub(crate) fn has_times(&self) -> bool {
        self.decide.or(self.record).is_some()
    }
}

impl From<DecisionRule> for OracleRule {
    fn from(rule: DecisionRule) -> Self {
        Self::new([
            ("general", Some(RuleValue::Nodes(rule.generals))),
            ("nodes", Some(RuleValue::Nodes(rule.nodes))),
            ("rest", Some(RuleValue::Time(rule.rest))),
            ("decide", rule.decide.map(RuleValue::Time)),
            ("record", rule.record.map(RuleValue::Time)),
            ("abort", rule.abort.map(RuleValue::Flag)),
        ])
    }
}

pub(crate) fn check(context: OracleContext, written: &OracleRule) -> Result<(), RuleError> {
    let rule = DecisionRule::read(context, written);
    let refuse = |key, what, cure| Err(RuleError { key, error: UserError::new(what, cure) });
    if !rule.has_times() && rule.abort.is_none() {
        return refuse(None, "this entry asks for nothing", "add `decide`, `record` or `abort`");
    }
    if rule.generals.is_empty() {
        let cure = "name one, or leave it out for all";
        return refuse(Some("general"), "`general` names no node", cure);
    }
    if (rule.nodes & context.correct).is_empty() {
        return refuse(
            Some("nodes"),
            "`nodes` names no correct node, and only those decide",
            "name one, or leave it out for all; `general` says whose agreement it is",
        );
    }
    if !rule.has_times() && written.nodes("nodes").is_some() {
        let what = "all correct nodes decide or none, so `abort` takes no `nodes`";
        return refuse(Some("nodes"), what, "remove `nodes`");
    }
    Ok(())
}

/// A rule needs an agreement to work on.
pub(crate) fn why_unused(
    context: OracleContext,
    rule: &OracleRule,
    logs: &[&EventLog],
) -> Option<UserError> {
    let generals = DecisionRule::read(context, rule).generals;
    let is_invoked =
        |general: NodeId| logs.iter().any(|log| log.rows(&INVOKE, general.0).len() > 0);
    (!generals.iter().any(is_invoked)).then(|| {
        UserError::new(
            format!("no correct node invoked an agreement on {generals}"),
            "have its Support accepted, or remove the entry",
        )
    })
}
