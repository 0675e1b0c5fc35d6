//! A script with an honest copy, whose messages each receiver gets in a version of its own.

use pulse_node::codec::Codec;
use pulse_node::formula::{Settings, find_mut};
use pulse_node::node::{Actor, Node};
use pulse_node::{Event, LocalTime, NodeId, NodeSet, Outbox, Span};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::attack::{Attack, RunningStrategy, Strategy};
use crate::context::AttackContext;
use crate::early::{CopyOutput, EarlyCopy};
use crate::edit::Edit;
use crate::script::{Script, Window};
use crate::send_queue::SendQueue;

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
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub edits: Vec<Edit>,
}

pub(crate) struct Faces<C: Codec, N> {
    context: AttackContext,
    codec: C,
    copy: EarlyCopy<N>,
    /// Each with its kinds by number.
    faces: Vec<(Face, Vec<usize>)>,
    script: Script<C, N>,
    send_queue: SendQueue<C::Message>,
    has_deviated: bool,
}

fn numbered(face: &Face, codec: &mut impl Codec) -> (Face, Vec<usize>) {
    (face.clone(), face.kinds.iter().filter_map(|name| codec.kind_named(name)).collect())
}

impl<C: Codec, N: Node<C::Message>> Faces<C, N> {
    pub(crate) fn new(
        context: AttackContext,
        mut codec: C,
        honest: N,
        faces: &[Face],
        mut script: Script<C, N>,
    ) -> Self {
        let lead = faces.iter().map(|face| -face.by_ns).max().unwrap_or_default();
        script.stand_beside(faces);
        Self {
            context,
            faces: faces.iter().map(|face| numbered(face, &mut codec)).collect(),
            copy: EarlyCopy::new(honest, context.start, lead),
            script,
            codec,
            send_queue: SendQueue::default(),
            has_deviated: false,
        }
    }

    fn forward(
        &mut self,
        now: LocalTime,
        output: CopyOutput<C::Message>,
        out: &mut Outbox<C::Message>,
    ) {
        let CopyOutput { ahead, messages } = output;
        let age = self.context.start.until(now) + ahead;
        let mut deviates = self.script.has_fired();
        for (to, message) in messages {
            let kind = self.codec.parts(&message).map(|parts| parts.kind);
            let mut spared = to;
            self.script.remember(self.context.params.id, &message);
            for (face, kinds) in &self.faces {
                let is_of_kind = kinds.is_empty() || kind.is_some_and(|kind| kinds.contains(&kind));
                let deceived = to & face.to;
                if deceived.is_empty() || !is_of_kind || !face.during.contains(age) {
                    continue;
                }
                spared = spared - deceived;
                let wait = (ahead + face.by_ns).max(Span::ZERO);
                let lie = self.lie(&message, face, now + wait);
                deviates |= wait != ahead || face.times != 1 || lie.is_some();
                let version = lie.as_ref().unwrap_or(&message);
                for _ in 0..face.times {
                    self.send_queue.send_after(now, wait, deceived, version.clone(), out);
                }
            }
            if !spared.is_empty() {
                self.send_queue.send_after(now, ahead, spared, message, out);
            }
        }
        if deviates && !std::mem::replace(&mut self.has_deviated, true) {
            out.events.push(Event::Deviated);
        }
    }

    /// `None` if the face changes nothing in this message.
    fn lie(&self, truth: &C::Message, face: &Face, leaves: LocalTime) -> Option<C::Message> {
        if face.set.is_empty() && face.edits.is_empty() {
            return None;
        }
        let true_fields = self.codec.fields(truth)?;
        let mut fields = true_fields.clone();
        let now = self.codec.reading(self.context.first_reading, leaves);
        for (name, formula) in &face.set {
            if let Some(field) = find_mut(&mut fields, name)
                && let Some(value) = formula.evaluate_as(field, now, field, &Value::Null)
            {
                *field = value;
            }
        }
        let fields = self.script.edited(truth, fields, &face.edits, now, &Value::Null)?;
        (fields != true_fields).then(|| self.codec.with_fields(truth, fields))
    }
}

impl<C: Codec, N: Node<C::Message>> Actor<C::Message> for Faces<C, N> {
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: C::Message,
        out: &mut Outbox<C::Message>,
    ) {
        self.script.on_message(now, from, message.clone(), out);
        let output = self.copy.on_message(now, from, message, out);
        self.forward(now, output, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<C::Message>) {
        self.send_queue.send_due(now, out);
        self.script.on_timer(now, out);
        let output = self.copy.on_timer(now, out);
        self.forward(now, output, out);
    }
}

impl<C: Codec, N: Node<C::Message> + 'static> RunningStrategy<C::Message> for Faces<C, N> {
    fn copy(&self) -> Option<Strategy<C::Message>> {
        Some(Box::new(Self {
            codec: self.codec.clone(),
            copy: self.copy.copy()?,
            faces: self.faces.clone(),
            script: self.script.copied()?,
            send_queue: self.send_queue.clone(),
            ..*self
        }))
    }

    fn extend(
        &mut self,
        attack: &Attack,
        now: LocalTime,
        out: &mut Outbox<C::Message>,
    ) -> Option<()> {
        let Attack::Script { rules, faces: Some(faces), copies } = attack else { return None };
        let (known, new) = faces.split_at_checked(self.faces.len())?;
        let is_own = self.faces.iter().map(|(face, _)| face).eq(known);
        let age = self.context.start.until(now);
        // An early face or an edit would have needed its part of the past.
        let is_to_come = |face: &Face| {
            face.during.after_ns >= age && face.by_ns >= Span::ZERO && face.edits.is_empty()
        };
        if !(is_own && copies.is_empty() && new.iter().all(is_to_come)) {
            return None;
        }
        self.faces.extend(new.iter().map(|face| numbered(face, &mut self.codec)));
        self.script.catch_up_on(rules, now, out)
    }
}
