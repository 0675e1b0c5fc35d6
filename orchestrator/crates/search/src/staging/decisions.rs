//! What a candidate asks of the black box, as `decisions`.

use pulse_node::Span;
use pulse_topology::DecisionKeys;

use super::{Stage, nodes_unless};
use crate::candidate::Decision;

impl Stage<'_> {
    pub(super) fn decisions(&self) -> Vec<DecisionKeys> {
        let steady = (!self.candidate.draws_decisions).then(|| DecisionKeys {
            decide: Some(self.time(self.arena.d)),
            record: Some(self.time(Span::ZERO)),
            ..DecisionKeys::default()
        });
        let asked = self.candidate.decisions.iter().filter_map(|it| self.decision(it));
        steady.into_iter().chain(asked).collect()
    }

    fn decision(&self, decision: &Decision) -> Option<DecisionKeys> {
        let whose = DecisionKeys {
            general: nodes_unless(decision.generals, self.arena.all),
            rest: self.time_unless_zero(decision.rest),
            ..DecisionKeys::default()
        };
        if decision.abort {
            return Some(DecisionKeys { abort: Some(true), ..whose });
        }
        let nodes = decision.nodes & self.correct;
        let is_of_use = !nodes.is_empty() && decision.decide.or(decision.record).is_some();
        is_of_use.then(|| DecisionKeys {
            nodes: nodes_unless(nodes, self.correct),
            decide: decision.decide.map(|it| self.time(it)),
            record: decision.record.map(|it| self.time(it)),
            ..whose
        })
    }
}
