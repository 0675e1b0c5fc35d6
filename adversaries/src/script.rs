//! An adversary written as rules: on hearing this, wait so long, then send that.

use pulse_node::codec::Codec;
use pulse_node::formula::{Settings, find, find_mut};
use pulse_node::node::{Actor, Node};
use pulse_node::{Event, LocalTime, NodeId, NodeSet, Outbox, Parts, Span, Stamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::attack::{Attack, RunningStrategy, Strategy};
use crate::context::AttackContext;
use crate::copies::{CopySetup, RunningCopy, Said};
use crate::edit::{Change, Edit, Knowledge, edited};
use crate::faces::Face;
use crate::heard::HeardMessages;
use crate::observed::ObservedValues;
use crate::send_queue::SendQueue;

/// Which node a sent message names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Subject {
    /// The faulty node that sends it.
    Own,
    /// The node that the heard message was about, or else its sender.
    Heard,
    Node(NodeId),
}

/// When a part of a script acts, counted from its node's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub after_ns: Span,
    pub until_ns: Option<Span>,
}

impl Window {
    #[inline]
    pub fn contains(self, age: Span) -> bool {
        self.after_ns <= age && self.until_ns.is_none_or(|until| age < until)
    }
}

/// One rule. Kinds of message go by their exact names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    /// The kind that sets it off; `None` for the start of the run.
    pub on: Option<String>,
    /// The heard message must come from one of these.
    pub by: NodeSet,
    /// The heard message must be about one of these, if its kind is about anyone.
    pub regarding: NodeSet,
    #[serde(default)]
    pub during: Window,
    /// After it fires, the rule ignores what it hears for this long.
    pub rest_ns: Span,
    /// How long after firing it sends.
    pub wait_ns: Span,
    /// The kinds that it sends.
    pub send: Vec<String>,
    pub about: Subject,
    /// The second node that a message names.
    pub second: Subject,
    /// The set of nodes that a message carries.
    pub naming: NodeSet,
    /// Other values are those of the last honest message of the kind.
    pub set: Settings,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub edits: Vec<Edit>,
    /// The faulty nodes that run this rule.
    pub from: NodeSet,
    pub to: NodeSet,
}

/// A rule in use: with its kinds by number, and when it last fired.
#[derive(Clone)]
struct ActiveRule {
    rule: Rule,
    on: Option<usize>,
    send: Vec<usize>,
    fired: Stamp,
}

/// One faulty node's share of a script. Each runs the rules that name it under `from`.
pub(crate) struct Script<C: Codec, N> {
    context: AttackContext,
    rules: Vec<ActiveRule>,
    /// How many rules it has been given, with those that it does not run.
    given_rules: usize,
    observed: ObservedValues<C>,
    send_queue: SendQueue<C::Message>,
    started: bool,
    copies: Vec<RunningCopy<N>>,
    /// Whether another honest copy runs beside those, whose messages have faces.
    has_faces: bool,
    has_deviated: bool,
    heard: HeardMessages,
    /// Whether some edit takes from `heard`, which is costly to fill.
    needs_heard: bool,
}

fn any_takes<'a>(mut edits: impl Iterator<Item = &'a Edit>) -> bool {
    edits.any(|edit| matches!(edit.change, Change::Take(_)))
}

impl<C: Codec, N: Node<C::Message>> Script<C, N> {
    pub(crate) fn new(context: AttackContext, mut codec: C, rules: &[Rule]) -> Self {
        let activate = |rule: &Rule| {
            let on =
                rule.on.as_ref().map_or(Some(None), |name| codec.kind_named(name).map(Some))?;
            let send = rule.send.iter().filter_map(|name| codec.kind_named(name)).collect();
            Some(ActiveRule { rule: rule.clone(), on, send, fired: Stamp::NEVER })
        };
        let mine = rules.iter().filter(|rule| rule.from.contains(context.params.id));
        let needs_heard = any_takes(mine.clone().flat_map(|rule| &rule.edits));
        let given_rules = rules.len();
        let rules = mine.filter_map(activate).collect();
        let observed = ObservedValues::new(codec, &context.params);
        Self {
            context,
            rules,
            given_rules,
            observed,
            send_queue: SendQueue::default(),
            started: false,
            copies: Vec::new(),
            has_faces: false,
            has_deviated: false,
            heard: HeardMessages::default(),
            needs_heard,
        }
    }

    /// `None` if it runs further copies.
    pub(crate) fn copied(&self) -> Option<Self> {
        self.copies.is_empty().then(|| Self {
            rules: self.rules.clone(),
            observed: self.observed.clone(),
            send_queue: self.send_queue.clone(),
            copies: Vec::new(),
            heard: self.heard.clone(),
            ..*self
        })
    }

    /// Takes on those of `rules` that it lacks. They must be rules on `start` that are still waiting.
    pub(crate) fn catch_up_on(
        &mut self,
        rules: &[Rule],
        now: LocalTime,
        out: &mut Outbox<C::Message>,
    ) -> Option<()> {
        let new = rules.get(self.given_rules..)?;
        let start = self.context.start;
        let is_waiting = |rule: &Rule| rule.on.is_none() && rule.wait_ns > start.until(now);
        if !new.iter().all(is_waiting) {
            return None;
        }
        // A script that has heard nothing yet composes them as they would have been at the start.
        let mut fresh = Self::new(self.context, self.observed.codec.clone(), new);
        fresh.on_timer(start, &mut Outbox::default());
        self.send_queue.append(fresh.send_queue, now, out);
        self.rules.append(&mut fresh.rules);
        self.given_rules = rules.len();
        Some(())
    }

    pub(crate) fn add_copy(&mut self, setup: &CopySetup, honest: N) {
        self.needs_heard |= any_takes(setup.edits.iter());
        self.copies.push(RunningCopy::new(self.context, setup, honest));
    }

    /// Prepares it to serve the edits of `faces`.
    pub(crate) fn stand_beside(&mut self, faces: &[Face]) {
        self.has_faces = true;
        self.needs_heard |= any_takes(faces.iter().flat_map(|face| &face.edits));
    }

    #[inline]
    pub(crate) fn remember(&mut self, from: NodeId, message: &C::Message) {
        if self.needs_heard {
            self.heard.note(from, self.observed.codec.to_value(message));
        }
    }

    /// The `fields` of a message of the same kind as `like`, after `edits`. `None` if one cannot be made.
    pub(crate) fn edited(
        &self,
        like: &C::Message,
        fields: Value,
        edits: &[Edit],
        now: i64,
        trigger: &Value,
    ) -> Option<Value> {
        if edits.is_empty() {
            return Some(fields);
        }
        let whole = self.observed.codec.to_value(like);
        edited(
            fields,
            edits,
            &Knowledge { messages: &self.heard, kind: whole["type"].as_str(), now, trigger },
        )
    }

    pub(crate) fn has_fired(&self) -> bool {
        self.rules.iter().any(|active| active.fired != Stamp::NEVER)
    }

    /// Fires each rule that `fits`. `heard` is the message that sets them off, and `heard_subject` the
    /// node that `Subject::Heard` stands for.
    fn fire(
        &mut self,
        now: LocalTime,
        heard: Option<&C::Message>,
        heard_subject: NodeId,
        fits: impl Fn(&ActiveRule) -> bool,
        out: &mut Outbox<C::Message>,
    ) {
        let id = self.context.params.id;
        let name = |subject| match subject {
            Subject::Own => id,
            Subject::Heard => heard_subject,
            Subject::Node(node) => node,
        };
        let age = self.context.start.until(now);
        for index in 0..self.rules.len() {
            let active = &self.rules[index];
            let rule = &active.rule;
            if !fits(active) || !rule.during.contains(age) || active.fired.age(now) < rule.rest_ns {
                continue;
            }
            let mut has_fired = rule.edits.is_empty();
            for &kind in &active.send {
                let mut parts = Parts::new(kind);
                parts.about = name(rule.about);
                parts.claimant = name(rule.second);
                parts.nodes = rule.naming;
                if let Some(message) = self.compose(rule, parts, heard, now) {
                    self.send_queue.send_after(now, rule.wait_ns, rule.to, message, out);
                    has_fired = true;
                }
            }
            if has_fired {
                self.rules[index].fired = Stamp::at(now);
            }
        }
    }

    /// One message of a rule that fires at `now`. `None` if its edits cannot be made.
    #[inline]
    fn compose(
        &self,
        rule: &Rule,
        parts: Parts,
        heard: Option<&C::Message>,
        now: LocalTime,
    ) -> Option<C::Message> {
        let codec = &self.observed.codec;
        let message = self.observed.compose(parts);
        let is_changed = !(rule.set.is_empty() && rule.edits.is_empty());
        let Some(mut fields) = is_changed.then(|| codec.fields(&message)).flatten() else {
            return rule.edits.is_empty().then_some(message);
        };
        let heard = heard.and_then(|message| codec.fields(message)).unwrap_or_default();
        let leaves_at = codec.reading(self.context.first_reading, now + rule.wait_ns);
        let example = || codec.fields(&codec.compose(parts)).unwrap_or_default();
        set_fields(&mut fields, rule, leaves_at, &heard, example);
        let fields = self.edited(&message, fields, &rule.edits, leaves_at, &heard)?;
        Some(codec.with_fields(&message, fields))
    }

    /// Fires the rules that a message sets off.
    #[inline]
    fn react(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: &C::Message,
        out: &mut Outbox<C::Message>,
    ) {
        let Some(parts) = self.observed.codec.parts(message) else { return };
        let about = self.observed.codec.subject(&parts);
        let fits = |ActiveRule { on, rule, .. }: &ActiveRule| {
            *on == Some(parts.kind)
                && rule.by.contains(from)
                && about.is_none_or(|node| rule.regarding.contains(node))
        };
        self.fire(now, Some(message), about.unwrap_or(from), fits, out);
    }

    /// Gives each copy a message, or else its timer. The rules hear what it says as the node's own.
    #[inline(never)]
    fn run_copies(
        &mut self,
        now: LocalTime,
        input: Option<(NodeId, &C::Message)>,
        out: &mut Outbox<C::Message>,
    ) {
        let id = self.context.params.id;
        let is_alone = self.copies.len() == 1 && !self.has_faces;
        let mut deviates = false;
        for index in 0..self.copies.len() {
            let copy = &mut self.copies[index];
            let all = match input {
                Some(input) => copy.on_message(&self.observed.codec, now, input, out),
                None => copy.on_timer(&self.observed.codec, now, &self.heard, out),
            };
            let is_altered = copy.is_altered;
            for Said { message, to, is_withheld } in all {
                deviates |=
                    (is_alone && is_withheld) || (!to.is_empty() && (is_altered || !is_alone));
                self.remember(id, &message);
                self.react(now, id, &message, out);
                out.sends.extend((!to.is_empty()).then_some((to, message)));
            }
        }
        if (deviates || self.has_fired()) && !std::mem::replace(&mut self.has_deviated, true) {
            out.events.push(Event::Deviated);
        }
    }
}

/// Applies a rule's `set`. If the rule sends one kind, fields that the message lacks are added. If it
/// sends several, each takes only the fields that it has. `example` shows the shape of an empty field.
fn set_fields(
    fields: &mut Value,
    rule: &Rule,
    now: i64,
    heard: &Value,
    example: impl Fn() -> Value,
) {
    for (name, formula) in &rule.set {
        let old = find(fields, name);
        let like =
            old.filter(|old| !old.is_null()).cloned().or_else(|| find(&example(), name).cloned());
        let like = like.unwrap_or_default();
        let Some(value) = formula.evaluate_as(&like, now, old.unwrap_or(&Value::Null), heard)
        else {
            continue;
        };
        // A path that leads nowhere, as into a list that is too short, is no name of a field.
        let is_path = name.split_once('.').is_some_and(|(first, _)| fields.get(first).is_some());
        if old.is_none() && !is_path && rule.send.iter().all(|kind| *kind == rule.send[0]) {
            fields[name] = value;
        } else if let Some(field) = find_mut(fields, name) {
            *field = value;
        }
    }
}

impl<C: Codec, N: Node<C::Message>> Actor<C::Message> for Script<C, N> {
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: C::Message,
        out: &mut Outbox<C::Message>,
    ) {
        if self.context.correct().contains(from) {
            self.observed.note(&message);
        }
        let is_own = from == self.context.params.id;
        if !is_own {
            self.remember(from, &message);
        }
        self.react(now, from, &message, out);
        if !self.copies.is_empty() && !is_own {
            self.run_copies(now, Some((from, &message)), out);
        }
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<C::Message>) {
        if !std::mem::replace(&mut self.started, true) {
            self.fire(now, None, self.context.params.id, |active| active.on.is_none(), out);
        }
        self.send_queue.send_due(now, out);
        if !self.copies.is_empty() {
            self.run_copies(now, None, out);
        }
    }
}

impl<C: Codec, N: Node<C::Message> + 'static> RunningStrategy<C::Message> for Script<C, N> {
    fn copy(&self) -> Option<Strategy<C::Message>> {
        Some(Box::new(self.copied()?))
    }

    fn extend(
        &mut self,
        attack: &Attack,
        now: LocalTime,
        out: &mut Outbox<C::Message>,
    ) -> Option<()> {
        match attack {
            Attack::Silent => self.catch_up_on(&[], now, out),
            Attack::Script { rules, faces: None, copies } if copies.is_empty() => {
                self.catch_up_on(rules, now, out)
            }
            _ => None,
        }
    }
}
