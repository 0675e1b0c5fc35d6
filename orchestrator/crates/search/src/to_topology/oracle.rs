//! What a candidate asks of a protocol's oracle, as a topology's rules.

use pulse_protocols::oracle::{OracleRule, OracleType, RuleValue};
use pulse_topology::{WrittenRule, listed};

use super::TopologyWriter;

impl TopologyWriter<'_> {
    pub(super) fn oracle_rules(&self, oracle: &OracleType) -> Vec<WrittenRule> {
        let context = self.space.oracle_context(self.correct);
        let rules = (oracle.hunt.write)(context, &self.candidate.oracle);
        rules.into_iter().map(|rule| self.written_rule(rule)).collect()
    }

    fn written_rule(&self, rule: OracleRule) -> WrittenRule {
        let written = |value| match value {
            RuleValue::Nodes(nodes) => RuleValue::Nodes(listed(nodes)),
            RuleValue::Time(time) => RuleValue::Time(self.time(time)),
            RuleValue::Flag(flag) => RuleValue::Flag(flag),
        };
        OracleRule(rule.0.into_iter().map(|(key, value)| (key, written(value))).collect())
    }
}
