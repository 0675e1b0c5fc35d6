//! An adversary written as rules: on hearing this, wait so long, then send that.

use pulse_node::codec::Codec;
use pulse_node::formula::{Settings, find, find_mut};
use pulse_node::node::Actor;
use pulse_node::{LocalTime, NodeId, NodeSet, Outbox, Parts, Span, Stamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::context::AttackContext;
use crate::observed::ObservedValues;
use crate::send_queue::SendQueue;

/// Which node a sent message names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    /// The faulty nodes that run this rule.
    pub from: NodeSet,
    pub to: NodeSet,
}

/// A rule in use: with its kinds by number, and when it last fired.
struct ActiveRule {
    rule: Rule,
    on: Option<usize>,
    send: Vec<usize>,
    fired: Stamp,
}

/// One faulty node's share of a script. Each runs the rules that name it under `from`.
pub(crate) struct Script<C: Codec> {
    context: AttackContext,
    rules: Vec<ActiveRule>,
    observed: ObservedValues<C>,
    send_queue: SendQueue<C::Message>,
    started: bool,
}

impl<C: Codec> Script<C> {
    pub(crate) fn new(context: AttackContext, mut codec: C, rules: &[Rule]) -> Self {
        let activate = |rule: &Rule| {
            let on =
                rule.on.as_ref().map_or(Some(None), |name| codec.kind_named(name).map(Some))?;
            let send = rule.send.iter().filter_map(|name| codec.kind_named(name)).collect();
            Some(ActiveRule { rule: rule.clone(), on, send, fired: Stamp::NEVER })
        };
        let mine = rules.iter().filter(|rule| rule.from.contains(context.params.id));
        let rules = mine.filter_map(activate).collect();
        let observed = ObservedValues::new(codec, &context.params);
        Self { context, rules, observed, send_queue: SendQueue::default(), started: false }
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
        let name = |subject| match subject {
            Subject::Own => self.context.params.id,
            Subject::Heard => heard_subject,
            Subject::Node(node) => node,
        };
        let codec = &self.observed.codec;
        let age = self.context.start.until(now);
        for active in &mut self.rules {
            if !fits(active)
                || !active.rule.during.contains(age)
                || active.fired.age(now) < active.rule.rest_ns
            {
                continue;
            }
            active.fired = Stamp::at(now);
            let rule = &active.rule;
            for &kind in &active.send {
                let mut parts = Parts::new(kind);
                parts.about = name(rule.about);
                parts.claimant = name(rule.second);
                parts.nodes = rule.naming;
                let mut message = self.observed.compose(parts);
                if !rule.set.is_empty()
                    && let Some(mut fields) = codec.fields(&message)
                {
                    let heard = heard.and_then(|message| codec.fields(message)).unwrap_or_default();
                    let leaves_at = codec.reading(self.context.first_reading, now + rule.wait_ns);
                    let example = || codec.fields(&codec.compose(parts)).unwrap_or_default();
                    set_fields(&mut fields, rule, leaves_at, &heard, example);
                    message = codec.with_fields(&message, fields);
                }
                self.send_queue.send_after(now, rule.wait_ns, rule.to, message, out);
            }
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

impl<C: Codec> Actor<C::Message> for Script<C> {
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
        let Some(parts) = self.observed.codec.parts(&message) else { return };
        let about = self.observed.codec.subject(&parts);
        let fits = |ActiveRule { on, rule, .. }: &ActiveRule| {
            *on == Some(parts.kind)
                && rule.by.contains(from)
                && about.is_none_or(|node| rule.regarding.contains(node))
        };
        self.fire(now, Some(&message), about.unwrap_or(from), fits, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<C::Message>) {
        if !std::mem::replace(&mut self.started, true) {
            self.fire(now, None, self.context.params.id, |active| active.on.is_none(), out);
        }
        self.send_queue.send_due(now, out);
    }
}
