//! What a hunt takes over from the archives that it resumes.

use std::collections::BTreeSet;

use pulse_text::counted;
use serde::Serialize;

use super::identity::Identity;
use super::renumbering::Renumbering;
use super::{Archive, Knowledge, MAX_ATTACKS};
use crate::candidate::Candidate;
use crate::digest::Digest;
use crate::space::SearchSpace;

/// What was taken over, for the findings.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Resumption {
    archives: usize,
    /// The earlier hunts of this very protocol, and what they did in all.
    hunts: usize,
    runs: u64,
    seconds: f64,
    attacks: usize,
    open_states: usize,
    protocol_has_changed: bool,
    /// The keys that differ in the archives which were of no use.
    changed_limits: BTreeSet<String>,
}

impl Resumption {
    pub(crate) fn to_text(&self) -> String {
        let mut text = format!(
            "Resumed from {}, with {}",
            counted(self.archives, "archive"),
            counted(self.attacks, "attack")
        );
        if self.hunts > 0 {
            let effort =
                format!("{} and {:.0} s", counted(self.runs as usize, "run"), self.seconds);
            text += &format!(
                " and {} from {} of {effort}",
                counted(self.open_states, "open state"),
                counted(self.hunts, "earlier hunt")
            );
        }
        text += ".";
        if self.protocol_has_changed {
            text += " The protocol or its topology has changed, so only attacks were taken from before that.";
        }
        if !self.changed_limits.is_empty() {
            let keys: Vec<String> =
                self.changed_limits.iter().map(|key| format!("`{key}`")).collect();
            text += &format!(
                " Nothing was taken from hunts with another {}, since their attacks may be outside this model.",
                keys.join(" or ")
            );
        }
        text
    }
}

pub(crate) struct Inheritance {
    pub(super) identity: Identity,
    pub knowledge: Knowledge,
    /// `None` if no archive was given.
    pub resumption: Option<Resumption>,
}

impl Inheritance {
    /// `can_run` says whether an attack makes a valid topology.
    pub(crate) fn new(
        space: &SearchSpace,
        archives: &[Archive],
        can_run: impl Fn(&Candidate) -> bool,
    ) -> Self {
        let identity = Identity::of(space);
        let mut resumption = Resumption { archives: archives.len(), ..Resumption::default() };
        let mut all = Vec::new();
        for Archive { contents, .. } in archives {
            if let Some(key) = identity.changed_limit(&contents.identity) {
                resumption.changed_limits.insert(key.to_owned());
                continue;
            }
            let mut own = contents.knowledge.clone();
            if contents.identity.protocol != identity.protocol {
                resumption.protocol_has_changed = true;
                own.attacks.extend(
                    own.states.open.drain(..).map(|open| open.attack).take(MAX_ATTACKS / 4),
                );
                own = Knowledge {
                    counterexamples: own.counterexamples,
                    attacks: own.attacks,
                    ..Knowledge::default()
                };
            }
            let renumbering = Renumbering::new(&contents.identity, &identity);
            let fit = |attack: &mut Candidate| {
                renumbering.apply(attack);
                attack.is_for(space.all) && {
                    space.confine(attack);
                    can_run(attack)
                }
            };
            own.counterexamples.retain_mut(fit);
            own.attacks.retain_mut(fit);
            own.states.open.retain_mut(|open| fit(&mut open.attack));
            all.push(own);
        }
        let knowledge = Knowledge::merged(all);
        let resumption = (!archives.is_empty()).then(|| Resumption {
            hunts: knowledge.hunts.len(),
            runs: knowledge.hunts.values().fold(0, |runs, effort| effort.runs.saturating_add(runs)),
            seconds: knowledge.hunts.values().map(|effort| effort.seconds).sum(),
            attacks: knowledge.all_attacks().count(),
            open_states: knowledge.states.open.len(),
            ..resumption
        });
        Self { identity, knowledge, resumption }
    }

    /// The seed of the search. A hunt that is resumed with its own seed must not repeat itself.
    pub(crate) fn seed_from(&self, seed: u64) -> u64 {
        let earlier: Vec<&String> = self.knowledge.hunts.keys().collect();
        if earlier.is_empty() { seed } else { Digest::of((seed, earlier)).0 }
    }
}
