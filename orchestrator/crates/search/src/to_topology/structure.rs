//! A candidate's forgeries and copies as parts of a script, and its cuts as `faults`.

use pulse_adversary::edit::{Change, Edit, Source};
use pulse_node::formula::{Base, Formula, is_time};
use pulse_node::{NodeSet, Span};
use pulse_topology::{
    CopyCutKeys, CopyKeys, CutKeys, EditKeys, FaceKeys, FaultKeys, Named, RuleKeys, TakeKeys,
    listed,
};
use serde_json::Value;

use super::adversaries::part_of;
use super::{TopologyWriter, nodes_unless, unless_empty};
use crate::structure::{CandidateCopy, CutLinks, Forgery, Occasion};
use crate::survey::rounds::Round;

/// Gathers the rounds that differ only in `major`, and have the same `T`.
fn merged<T: PartialEq>(cuts: impl Iterator<Item = (Round, T)>) -> Vec<(Vec<Round>, T)> {
    let mut groups: Vec<(Vec<Round>, T)> = Vec::new();
    for (round, rest) in cuts {
        let is_alike = |first: Round| {
            first.minor == round.minor && first.major.is_some() == round.major.is_some()
        };
        match groups.iter_mut().find(|(rounds, known)| *known == rest && is_alike(rounds[0])) {
            Some((rounds, _)) => rounds.push(round),
            None => groups.push((vec![round], rest)),
        }
    }
    for (rounds, _) in &mut groups {
        rounds.sort_unstable();
        rounds.dedup();
    }
    groups.sort_by_key(|(rounds, _)| rounds[0]);
    groups
}

impl TopologyWriter<'_> {
    pub(super) fn forged_rules(&self) -> impl Iterator<Item = RuleKeys> {
        self.candidate.structure.forgeries.iter().filter_map(|forgery| {
            let Occasion::After { on, by, wait, rest } = forgery.occasion else { return None };
            let on = &self.space.shape.kinds[on].name;
            let FaceKeys { kind, to, after, until, times, edits, .. } = self.forged(forgery)?;
            (!on.trim().eq_ignore_ascii_case("start")).then(|| RuleKeys {
                on: on.clone(),
                by: nodes_unless(by, self.correct),
                after,
                until,
                rest: self.time_unless_zero(rest),
                wait: self.time_unless_zero(wait),
                send: kind.unwrap_or_default(),
                times,
                edits,
                to,
                ..RuleKeys::default()
            })
        })
    }

    pub(super) fn forged_faces(&self) -> impl Iterator<Item = FaceKeys> {
        let forgeries = self.candidate.structure.forgeries.iter();
        forgeries
            .filter(|forgery| forgery.occasion == Occasion::Instead)
            .filter_map(|forgery| self.forged(forgery))
    }

    fn forged(&self, forgery: &Forgery) -> Option<FaceKeys> {
        let [after, until] = self.window(forgery.during);
        Some(FaceKeys {
            kind: Some(vec![self.space.shape.kinds[forgery.kind].name.clone()]),
            to: part_of(self.correct, forgery.to)?,
            after,
            until,
            times: Some(forgery.times).filter(|&times| times != 1),
            edits: self.edits(&forgery.edits),
            ..FaceKeys::default()
        })
    }

    pub(super) fn copy(&self, copy: &CandidateCopy) -> CopyKeys {
        let cuts = merged(copy.cuts.iter().copied().filter(|(_, nodes)| !nodes.is_empty()));
        let cut = |(rounds, nodes): (Vec<Round>, NodeSet)| CopyCutKeys {
            nodes: listed(nodes),
            pattern: self.pattern(&rounds, None),
        };
        let has_edits = !copy.edits.is_empty();
        CopyKeys {
            from: None,
            hears: nodes_unless(copy.hears, self.space.all),
            to: nodes_unless(copy.to, self.space.all),
            cuts: unless_empty(cuts.into_iter().map(cut).collect()),
            after: self.time_unless_zero(copy.after),
            early: self.time_unless_zero(copy.early),
            edits: self.edits(&copy.edits),
            at: self.time_unless_zero(copy.at).filter(|_| has_edits),
            every: copy.every.filter(|_| has_edits).map(|every| self.time(every)),
        }
    }

    /// Takes that follow each other share an entry, unless one lies within another.
    fn edits(&self, edits: &[Edit]) -> Option<Vec<EditKeys>> {
        let mut entries: Vec<EditKeys> = Vec::new();
        for Edit { path, change } in edits {
            let mut entry = EditKeys::default();
            match change {
                Change::Items(positions) => {
                    entry.items = Some(
                        [(path.clone(), positions.iter().map(|&at| at as u64).collect())].into(),
                    )
                }
                Change::Set(formula) => {
                    entry.set = Some([(path.clone(), self.formula(path, formula))].into())
                }
                Change::Take(source) => {
                    let is_apart = |other: &String| {
                        !other.starts_with(path)
                            && !path.starts_with(other)
                            && !other.contains('*')
                            && !path.contains('*')
                    };
                    let open = entries.last_mut().and_then(|last| last.take.as_mut());
                    if let Some(takes) = open.filter(|takes| takes.keys().all(is_apart)) {
                        takes.insert(path.clone(), self.take(path, source));
                        continue;
                    }
                    entry.take = Some([(path.clone(), self.take(path, source))].into());
                }
            }
            entries.push(entry);
        }
        unless_empty(entries)
    }

    fn take(&self, path: &str, source: &Source) -> TakeKeys {
        TakeKeys {
            kind: source.kind.clone(),
            from: nodes_unless(source.from, self.space.all),
            back: Some(source.back as u64).filter(|&back| back > 0),
            field: Some(source.path.clone()).filter(|field| field != path),
            plus: (source.plus != 0).then(|| source.plus.to_string()),
        }
    }

    fn formula(&self, path: &str, formula: &Formula) -> Value {
        match formula {
            Formula::Fixed { value } => value.clone(),
            Formula::Sum { from, plus } => {
                self.sum(if *from == Base::Now { "now" } else { "old" }, *plus, is_time(path))
            }
        }
    }

    /// The entries of `faults`, which all begin at time zero.
    pub(super) fn cuts(&self) -> impl Iterator<Item = (Span, FaultKeys)> {
        let structure = &self.candidate.structure;
        let all = self.space.all;
        let groups = merged(structure.cuts.iter().map(|cut| (cut.round, cut.links)));
        groups.into_iter().map(
            move |(rounds, CutLinks { from, to, is_two_way, kind, held_until })| {
                let cut = CutKeys {
                    from: nodes_unless(from, all).or((to != all).then(|| listed(from))),
                    to: nodes_unless(to, if from == all { all } else { all - from }),
                    two_way: is_two_way.then_some(true),
                    pattern: self.pattern(&rounds, kind),
                    hold: held_until.map(|_| true),
                };
                let length = Some(held_until.unwrap_or(structure.gst).into());
                (
                    Span::ZERO,
                    FaultKeys {
                        at: Some(Span::ZERO.into()),
                        length,
                        cut: Some(cut),
                        ..FaultKeys::default()
                    },
                )
            },
        )
    }

    fn pattern(&self, rounds: &[Round], only: Option<usize>) -> Option<Vec<Named>> {
        let names = self.space.shape.kinds.iter().map(|kind| kind.name.as_str());
        unless_empty(self.space.rounds.conditions(rounds, only, names.zip(&self.space.layouts)))
    }
}
