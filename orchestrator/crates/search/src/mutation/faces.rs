//! What faulty nodes do under the timing tactic. Mostly they show each group of correct nodes a
//! different face.

use pulse_node::{NodeSet, Span};

use super::Mutator;
use crate::candidate::{
    ActiveWindow, Candidate, CandidateFace, CandidateRule, FalseValue, Lie, LieSlots,
};

const MAX_FACES: usize = 10;
const MAX_RULES: usize = 8;

impl Mutator<'_> {
    /// Draws one attack for the whole run, one that waits for the deadline, or one and then
    /// another.
    pub(super) fn draw_script(&mut self, candidate: &mut Candidate) {
        let switch = Some(self.offset());
        let before = ActiveWindow { after: None, until: switch };
        let after = ActiveWindow { after: switch, until: None };
        match self.dice.below(12) {
            _ if self.faulty.is_empty() => {}
            0 => {}
            1..=6 => self.add_attack(candidate, ActiveWindow::default()),
            7 | 8 => {
                self.add_attack(candidate, after);
                candidate.faces.get_or_insert_default();
            }
            _ => {
                self.add_attack(candidate, before);
                let another = self.some_of(self.correct);
                self.group = self.dice.pick(&[self.group, self.correct - self.group, another]);
                self.add_attack(candidate, after);
            }
        }
    }

    fn add_attack(&mut self, candidate: &mut Candidate, during: ActiveWindow) {
        let (faces, rules) = match self.dice.below(16) {
            0..=5 => (Some(self.early_and_late()), 0),
            6..=8 => (Some(self.opposite_lies()), 0),
            9..=11 => (Some(self.any_faces()), usize::from(self.dice.one_in(3))),
            _ => (None, 1 + self.dice.below(3)),
        };
        if let Some(faces) = faces {
            let timed = faces.into_iter().map(|face| CandidateFace { during, ..face });
            candidate.faces.get_or_insert_default().extend(timed);
        }
        candidate.rules.extend((0..rules).map(|_| CandidateRule { during, ..self.timed_rule() }));
    }

    fn honest_face(&mut self, to: NodeSet) -> CandidateFace {
        let has_kinds = self.space.shape.kinds.len() > 1;
        CandidateFace {
            kind: (has_kinds && self.dice.one_in(3)).then(|| self.kind()),
            from: self.faulty,
            to,
            during: ActiveWindow::default(),
            by: Span::ZERO,
            times: 1,
            lies: LieSlots::default(),
        }
    }

    fn lies_for(&mut self, face: &CandidateFace) -> LieSlots {
        self.changed_face_lies(&CandidateFace { lies: LieSlots::default(), ..*face }, true)
    }

    fn changed_face_lies(&mut self, face: &CandidateFace, anew: bool) -> LieSlots {
        let kinds = (0..self.space.shape.kinds.len())
            .filter(|&kind| face.kind.is_none_or(|only| only == kind));
        if anew { self.lies_in(kinds) } else { self.changed_lies(face.lies, kinds) }
    }

    /// The classic attack on clock synchronization. Silence is the latest that a message can be.
    fn early_and_late(&mut self) -> Vec<CandidateFace> {
        let honest = self.honest_face(self.group);
        let lead = self.amount();
        let other = self.amount();
        let early =
            CandidateFace { by: if self.dice.one_in(6) { Span::ZERO } else { -lead }, ..honest };
        let early = CandidateFace { times: self.times(), ..early };
        let late = CandidateFace { to: self.correct - self.group, ..honest };
        let late = match self.dice.below(6) {
            0 | 1 => CandidateFace { times: 0, ..late },
            2 => CandidateFace { by: other, ..late },
            3 if self.dice.one_in(2) => late,
            _ => CandidateFace { by: lead, times: early.times, ..late },
        };
        vec![early, late]
    }

    fn opposite_lies(&mut self) -> Vec<CandidateFace> {
        let honest = self.honest_face(self.group);
        let by = if self.dice.one_in(3) { self.signed_amount() } else { Span::ZERO };
        let first =
            CandidateFace { lies: self.lies_for(&honest), times: self.times(), by, ..honest };
        let opposite = |lie: Lie| match lie.value {
            FalseValue::OffBy(amount) => Lie { value: FalseValue::OffBy(-amount), ..lie },
            FalseValue::Fixed(_) => lie,
        };
        let rest = CandidateFace { to: self.correct - self.group, ..first };
        let second = match self.dice.below(6) {
            0 | 1 => {
                CandidateFace { lies: rest.lies.map(|lie| lie.map(opposite)), by: -by, ..rest }
            }
            2 => CandidateFace { times: 0, ..rest },
            3 => rest,
            // The node sends the truth as well, so that the lie may take its place or count beside
            // it.
            4 => CandidateFace { to: self.correct, ..honest },
            _ => return vec![first],
        };
        if self.dice.one_in(2) { vec![first, second] } else { vec![second, first] }
    }

    fn any_faces(&mut self) -> Vec<CandidateFace> {
        (0..1 + self.dice.below(4)).map(|_| self.any_face()).collect()
    }

    pub(super) fn any_face(&mut self) -> CandidateFace {
        let to = self.side_of(self.correct);
        let mut face =
            CandidateFace { from: self.mostly_all_of(self.faulty), ..self.honest_face(to) };
        face.times = if self.dice.one_in(5) { 0 } else { self.times() };
        if !self.dice.one_in(3) {
            face.by = self.signed_amount();
        }
        if self.dice.one_in(2) {
            face.lies = self.lies_for(&face);
        }
        face
    }

    fn change_face(&mut self, face: &mut CandidateFace) {
        let other = self.any_face();
        match self.dice.below(16) {
            _ if face.times == 0 && self.dice.one_in(2) => face.times = 1,
            0..=3 => face.by = self.nudged(face.by),
            4 | 5 => face.by = other.by,
            6..=8 if !self.space.shape.fields.is_empty() => {
                face.lies = self.changed_face_lies(face, false)
            }
            9 => face.times = self.dice.pick(&[0, 1, 2, other.times]),
            10 => face.during = self.window(),
            11 => {
                face.kind = other.kind;
                face.from = other.from;
            }
            12 => face.to = other.to,
            _ => face.to = self.toggled(face.to, self.correct),
        }
    }

    pub(super) fn change_script(&mut self, candidate: &mut Candidate) {
        let rules = candidate.rules.len();
        let faces = candidate.faces.as_ref().map_or(0, Vec::len);
        let part = self.dice.below(rules + faces);
        let face = candidate.faces.as_mut().filter(|_| part < faces);
        match (self.dice.below(12), face) {
            (0..=6, Some(all)) => self.change_face(&mut all[part]),
            (0..=6, None) if rules > 0 => {
                self.change_timed_rule(&mut candidate.rules[part - faces])
            }
            (7, Some(all)) => drop(all.remove(part)),
            (7, None) if rules > 0 => drop(candidate.rules.remove(part - faces)),
            (8, Some(all)) if faces < MAX_FACES => {
                let mut copy = all[part];
                self.change_face(&mut copy);
                all.push(copy);
            }
            (9, _) if rules < MAX_RULES => candidate.rules.push(self.timed_rule()),
            (10, _) if self.dice.one_in(2) => {
                candidate.faces = None;
                candidate.rules = Vec::new();
                self.draw_script(candidate);
            }
            _ if faces < MAX_FACES => candidate.faces.get_or_insert_default().push(self.any_face()),
            _ => {}
        }
    }
}
