//! A script with an honest copy, whose messages each receiver gets in a version of its own.

use pulse_node::codec::Codec;
use pulse_node::formula::{Settings, find_mut};
use pulse_node::node::{Actor, Node};
use pulse_node::{Event, LocalTime, NodeId, NodeSet, Outbox, Span};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::early::{EarlyCopy, Said};
use crate::script::{Rule, Script, Window};
use crate::{Agenda, AttackContext};

/// One version of the copy's messages. A receiver that no face fits gets them as they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Face {
    /// Empty for every kind.
    pub kinds: Vec<String>,
    pub to: NodeSet,
    pub during: Window,
    /// How much later than from a correct node; earlier if negative.
    pub by_ns: Span,
    /// How often each is sent, which may be not at all.
    pub times: u32,
    pub set: Settings,
}

pub(crate) struct Faces<L: Codec, N> {
    context: AttackContext,
    codec: L,
    copy: EarlyCopy<N>,
    /// Each with its kinds by number.
    faces: Vec<(Face, Vec<usize>)>,
    script: Script<L>,
    agenda: Agenda<L::Message>,
    has_deviated: bool,
}

impl<L: Codec, N: Node<L::Message>> Faces<L, N> {
    pub fn new(
        context: AttackContext,
        mut codec: L,
        honest: N,
        faces: &[Face],
        rules: &[Rule],
    ) -> Self {
        let lead = faces.iter().map(|face| -face.by_ns).max().unwrap_or_default();
        let numbered = |face: &Face| {
            (face.clone(), face.kinds.iter().filter_map(|name| codec.kind_named(name)).collect())
        };
        Self {
            context,
            faces: faces.iter().map(numbered).collect(),
            copy: EarlyCopy::new(honest, context.start, lead),
            script: Script::new(context, codec.clone(), rules),
            codec,
            agenda: Agenda::default(),
            has_deviated: false,
        }
    }

    fn retell(&mut self, now: LocalTime, said: Said<L::Message>, out: &mut Outbox<L::Message>) {
        let Said { ahead, messages } = said;
        let (age, mut deviates) = (self.context.start.until(now) + ahead, self.script.has_fired());
        for (to, message) in messages {
            let kind = self.codec.parts(&message).map(|parts| parts.kind);
            let mut spared = to;
            for (face, kinds) in &self.faces {
                let is_of_kind = kinds.is_empty() || kind.is_some_and(|it| kinds.contains(&it));
                let deceived = to & face.to;
                if deceived.is_empty() || !is_of_kind || !face.during.contains(age) {
                    continue;
                }
                spared = spared - deceived;
                let wait = (ahead + face.by_ns).max(Span::ZERO);
                let lie = self.lie(&message, &face.set, now + wait);
                deviates |= wait != ahead || face.times != 1 || lie.is_some();
                let version = lie.as_ref().unwrap_or(&message);
                for _ in 0..face.times {
                    self.agenda.send_after(now, wait, deceived, version.clone(), out);
                }
            }
            if !spared.is_empty() {
                self.agenda.send_after(now, ahead, spared, message, out);
            }
        }
        if deviates && !std::mem::replace(&mut self.has_deviated, true) {
            out.events.push(Event::Deviated);
        }
    }

    /// `None` if `set` changes nothing in this message.
    fn lie(&self, truth: &L::Message, set: &Settings, leaves: LocalTime) -> Option<L::Message> {
        let mut fields = self.codec.fields(truth).filter(|_| !set.is_empty())?;
        let (now, mut has_changed) = (self.codec.reading(self.context.start, leaves), false);
        for (name, formula) in set {
            if let Some(field) = find_mut(&mut fields, name)
                && let Some(value) = formula.evaluate(now, field, &Value::Null)
            {
                has_changed |= std::mem::replace(field, value) != *field;
            }
        }
        has_changed.then(|| self.codec.with_fields(truth, fields))
    }
}

impl<L: Codec, N: Node<L::Message>> Actor<L::Message> for Faces<L, N> {
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: L::Message,
        out: &mut Outbox<L::Message>,
    ) {
        self.script.on_message(now, from, message.clone(), out);
        let said = self.copy.on_message(now, from, message, out);
        self.retell(now, said, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<L::Message>) {
        self.agenda.send_due(now, out);
        self.script.on_timer(now, out);
        let said = self.copy.on_timer(now, out);
        self.retell(now, said, out);
    }
}
