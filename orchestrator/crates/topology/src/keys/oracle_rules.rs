//! The keys that hold the rules of protocols' [oracles](pulse_protocols::oracle). Other crates see
//! such a rule only as values by key, and its meaning is in its protocol's folder.

use pulse_protocols::oracle::{OracleRule, OracleType, RuleValue};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Checked, Nodes, Time, Topology, require};

/// A rule of an oracle, with its nodes and times as they are written.
pub type WrittenRule = OracleRule<Nodes, Time>;

maps! {
    /// What the adversary asks of the black box. It gets the nearest that the paper's properties allow.
    pub struct DecisionKeys {
        /// Whose agreements. Default: all.
        pub general: Option<Nodes>,
        /// Whose `decide` and `record`. Default: correct.
        pub nodes: Option<Nodes>,
        /// After the entry takes one agreement, it leaves those alone that begin within this. Default: 0.
        pub rest: Option<Time>,
        /// The decision, from the first invocation. Default: drawn from the seed.
        pub decide: Option<Time>,
        /// The recording time, from the first invocation. Default: drawn from the seed.
        pub record: Option<Time>,
        /// Whether no node decides. Default: false with `decide`, and else drawn from the seed.
        pub abort: Option<bool>,
    }
}

impl From<&DecisionKeys> for WrittenRule {
    fn from(keys: &DecisionKeys) -> Self {
        Self::new([
            ("general", keys.general.clone().map(RuleValue::Nodes)),
            ("nodes", keys.nodes.clone().map(RuleValue::Nodes)),
            ("rest", keys.rest.map(RuleValue::Time)),
            ("decide", keys.decide.map(RuleValue::Time)),
            ("record", keys.record.map(RuleValue::Time)),
            ("abort", keys.abort.map(RuleValue::Flag)),
        ])
    }
}

impl From<&WrittenRule> for DecisionKeys {
    fn from(rule: &WrittenRule) -> Self {
        Self {
            general: rule.nodes("general"),
            nodes: rule.nodes("nodes"),
            rest: rule.time("rest"),
            decide: rule.time("decide"),
            record: rule.time("record"),
            abort: rule.flag("abort"),
        }
    }
}

impl Topology {
    /// The rules for `oracle`, which is the protocol's. Rules for any other oracle are refused.
    pub fn oracle_rules(&self, oracle: Option<&OracleType>) -> Checked<Vec<WrittenRule>> {
        require!(
            self.decisions.is_none() || oracle.is_some_and(|oracle| oracle.rules_key == "decisions"),
            "decisions" => "`decisions` steers the paper's black box, and this protocol has none",
            "write `protocol: {{agreement: ideal}}`, or remove `decisions`"
        );
        Ok(self.decisions.iter().flatten().map(WrittenRule::from).collect())
    }

    /// Writes `rules` under the key of `oracle`. Without rules the key is left out.
    pub fn set_oracle_rules(&mut self, oracle: &OracleType, rules: &[WrittenRule]) {
        let rules = Some(rules).filter(|rules| !rules.is_empty());
        match oracle.rules_key {
            "decisions" => {
                self.decisions = rules.map(|rules| rules.iter().map(Into::into).collect())
            }
            other => unreachable!("the key `{other}` is not declared"),
        }
    }
}
