//! A candidate's rules and faces as the adversary `script`.

use std::collections::BTreeMap;

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Span};
use pulse_topology::{AdversaryKeys, FaceKeys, NodeTerm, Nodes, RuleKeys, StrategyName, Time};

use super::{TopologyWriter, by_range, in_cycles, nodes_unless, unless_empty};
use crate::candidate::{ActiveWindow, CandidateFace, CandidateRule};
use crate::space::shape::MessageKind;

/// The key for those of `nodes` that are among `all`. It is `None` if there are none, and
/// `Some(None)` if they are all there, so that the key can be left out.
pub(super) fn part_of(all: NodeSet, nodes: NodeSet) -> Option<Option<Nodes>> {
    (!(nodes & all).is_empty()).then(|| nodes_unless(nodes & all, all))
}

/// The value of `about` or `claimant`, unless it is the default.
pub(super) fn subject_key(subject: Subject) -> Option<String> {
    match subject {
        Subject::Own => None,
        Subject::Heard => Some("heard".to_owned()),
        Subject::Node(node) => Some(node.to_string()),
    }
}

impl TopologyWriter<'_> {
    pub(super) fn adversaries(&self) -> Option<BTreeMap<NodeTerm, AdversaryKeys>> {
        let rules = self.candidate.rules.iter().filter_map(|rule| self.rule(rule));
        let rules =
            unless_empty(rules.chain(self.forged_rules()).chain(self.rules_of_moves()).collect());
        let own_faces = self.candidate.faces.iter().flatten().filter_map(|face| self.face(face));
        let faces: Vec<_> = own_faces
            .chain(self.omissions())
            .chain(self.forged_faces())
            .chain(self.faces_of_moves())
            .collect();
        let faces = (self.candidate.faces.is_some() || !faces.is_empty()).then_some(faces);
        let copies = unless_empty(
            self.candidate.structure.copies.iter().map(|copy| self.copy(copy)).collect(),
        );
        let is_silent = rules.is_none() && faces.is_none() && copies.is_none();
        let name = Some(if is_silent { StrategyName::Silent } else { StrategyName::Script }.into());
        let script = AdversaryKeys { name, rules, faces, copies, ..AdversaryKeys::default() };
        let ranges = by_range(self.candidate.faulty, |node| self.crash(node));
        let keys =
            |(range, crash): (_, Option<_>)| (range, crash.unwrap_or_else(|| script.clone()));
        (!ranges.is_empty()).then(|| ranges.into_iter().map(keys).collect())
    }

    /// The keys `after` and `until`. Adversaries count from their own start, which is before time
    /// zero.
    pub(super) fn window(&self, ActiveWindow { after, until }: ActiveWindow) -> [Option<Time>; 2] {
        let head_start = self.space.steps(self.candidate.last_start());
        let [after, until] =
            [after, until].map(|edge| edge.map(|at| head_start + self.steps_to(at)));
        let until = until.map(|until| until.max(after.unwrap_or_default() + 1));
        [after, until].map(|steps| steps.map(in_cycles))
    }

    fn rule(&self, rule: &CandidateRule) -> Option<RuleKeys> {
        let kinds = &self.space.shape.kinds;
        let sent = rule.kinds_sent().map(|kind| &kinds[kind]);
        // A core's own type of that name cannot be told from the start of the run.
        let on = rule.on.map(|kind| &kinds[kind]);
        let on = on.filter(|kind| !kind.name.trim().eq_ignore_ascii_case("start"));
        let subject = |subject: Subject, matters: fn(&MessageKind) -> bool| {
            sent.clone().any(matters).then(|| subject_key(subject)).flatten()
        };
        let [after, until] = self.window(rule.during).map(|edge| edge.filter(|_| on.is_some()));
        let is_sent = |field| sent.clone().any(|kind| kind.fields.contains(&field));
        let truth = |field| match on {
            Some(kind) if kind.fields.contains(&field) => "heard",
            _ => "old",
        };
        Some(RuleKeys {
            on: on.map_or("start", |kind| &kind.name).to_owned(),
            by: part_of(self.correct, rule.by)?.filter(|_| on.is_some()),
            regarding: nodes_unless(rule.regarding, self.space.all)
                .filter(|_| on.is_some_and(|kind| kind.has_about)),
            after,
            until,
            rest: self.time_unless_zero(rule.rest).filter(|_| on.is_some()),
            wait: self.time_unless_zero(rule.wait),
            send: sent.clone().map(|kind| kind.name.clone()).collect(),
            times: Some(rule.times).filter(|&times| times != 1),
            about: subject(rule.about, |kind| kind.has_about),
            claimant: subject(rule.second, |kind| kind.has_claimant),
            naming: None,
            set: self.set(rule.lies, is_sent, truth),
            edits: None,
            from: part_of(self.candidate.faulty, rule.from)?,
            to: part_of(self.correct, rule.to)?,
        })
    }

    fn face(&self, face: &CandidateFace) -> Option<FaceKeys> {
        let kind = face.kind.map(|kind| &self.space.shape.kinds[kind]);
        let is_sent = face.times > 0;
        let [after, until] = self.window(face.during);
        let has = |field| is_sent && kind.is_none_or(|kind| kind.fields.contains(&field));
        Some(FaceKeys {
            kind: kind.map(|kind| vec![kind.name.clone()]),
            from: part_of(self.candidate.faulty, face.from)?,
            to: part_of(self.correct, face.to)?,
            after,
            until,
            by: self.time_unless_zero(if is_sent { face.by } else { Span::ZERO }),
            times: Some(face.times).filter(|&times| times != 1),
            set: self.set(face.lies, has, |_| "old"),
            edits: None,
        })
    }
}
