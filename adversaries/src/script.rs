//! An adversary written as rules: on hearing this, wait so long, then send that.

use pulse_node::codec::Codec;
use pulse_node::formula::{Settings, find, find_mut};
use pulse_node::node::Actor;
use pulse_node::{LocalTime, NodeId, NodeSet, Outbox, Parts, Span, Stamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::hearsay::Hearsay;
use crate::{Agenda, AttackContext};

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
    pub by: NodeSet,
    /// The heard message must be about one of these, if its kind is about anyone.
    pub regarding: NodeSet,
    #[serde(default)]
    pub during: Window,
    /// After it fires, the rule ignores what it hears for this long.
    pub rest_ns: Span,
    pub wait_ns: Span,
    pub send: Vec<String>,
    pub about: Subject,
    /// The second node that a message names.
    pub second: Subject,
    pub naming: NodeSet,
    /// Other values are those of the last honest message of the kind.
    pub set: Settings,
    pub from: NodeSet,
    pub to: NodeSet,
}

/// A rule, with its kinds by number.
struct Armed {
    rule: Rule,
    on: Option<usize>,
    send: Vec<usize>,
    fired: Stamp,
}

/// One faulty node's share of a script. Each runs the rules that name it under `from`.
pub(crate) struct Script<L: Codec> {
    context: AttackContext,
    rules: Vec<Armed>,
    hearsay: Hearsay<L>,
    agenda: Agenda<L::Message>,
    started: bool,
}

impl<L: Codec> Script<L> {
    pub fn new(context: AttackContext, mut codec: L, rules: &[Rule]) -> Self {
        let arm = |rule: &Rule| {
            let on =
                rule.on.as_ref().map_or(Some(None), |name| codec.kind_named(name).map(Some))?;
            let send = rule.send.iter().filter_map(|name| codec.kind_named(name)).collect();
            Some(Armed { rule: rule.clone(), on, send, fired: Stamp::NEVER })
        };
        let mine = rules.iter().filter(|rule| rule.from.contains(context.params.id));
        let rules = mine.filter_map(arm).collect();
        let hearsay = Hearsay::new(codec, &context.params);
        Self { context, rules, hearsay, agenda: Agenda::default(), started: false }
    }

    pub fn has_fired(&self) -> bool {
        self.rules.iter().any(|armed| armed.fired != Stamp::NEVER)
    }

    /// `heard` is the message that may set rules off, and the node that `Subject::Heard` stands for.
    fn fire(
        &mut self,
        now: LocalTime,
        heard: (Option<&L::Message>, NodeId),
        fits: impl Fn(&Armed) -> bool,
        out: &mut Outbox<L::Message>,
    ) {
        let name = |subject| match subject {
            Subject::Own => self.context.params.id,
            Subject::Heard => heard.1,
            Subject::Node(node) => node,
        };
        let (codec, age) = (&self.hearsay.codec, self.context.start.until(now));
        for armed in &mut self.rules {
            if !fits(armed)
                || !armed.rule.during.contains(age)
                || armed.fired.age(now) < armed.rule.rest_ns
            {
                continue;
            }
            armed.fired = Stamp::at(now);
            let rule = &armed.rule;
            for &kind in &armed.send {
                let mut parts = Parts::new(kind);
                (parts.about, parts.claimant, parts.nodes) =
                    (name(rule.about), name(rule.second), rule.naming);
                let mut message = self.hearsay.compose(parts);
                if !rule.set.is_empty()
                    && let Some(mut fields) = codec.fields(&message)
                {
                    let heard = heard.0.and_then(|it| codec.fields(it)).unwrap_or_default();
                    let leaves_at = codec.reading(self.context.start, now + rule.wait_ns);
                    set_fields(&mut fields, rule, leaves_at, &heard);
                    message = codec.with_fields(&message, fields);
                }
                self.agenda.send_after(now, rule.wait_ns, rule.to, message, out);
            }
        }
    }
}

/// Of several kinds, each takes the values that it has. A lone one takes all.
fn set_fields(fields: &mut Value, rule: &Rule, now: i64, heard: &Value) {
    for (name, formula) in &rule.set {
        let old = find(fields, name);
        let Some(value) = formula.evaluate(now, old.unwrap_or(&Value::Null), heard) else {
            continue;
        };
        if old.is_none() && rule.send.iter().all(|kind| *kind == rule.send[0]) {
            fields[name] = value;
        } else if let Some(field) = find_mut(fields, name) {
            *field = value;
        }
    }
}

impl<L: Codec> Actor<L::Message> for Script<L> {
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: L::Message,
        out: &mut Outbox<L::Message>,
    ) {
        if self.context.correct().contains(from) {
            self.hearsay.note(&message);
        }
        let Some(parts) = self.hearsay.codec.parts(&message) else { return };
        let about = self.hearsay.codec.subject(&parts);
        let fits = |Armed { on, rule, .. }: &Armed| {
            *on == Some(parts.kind)
                && rule.by.contains(from)
                && about.is_none_or(|it| rule.regarding.contains(it))
        };
        self.fire(now, (Some(&message), about.unwrap_or(from)), fits, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<L::Message>) {
        if !std::mem::replace(&mut self.started, true) {
            self.fire(now, (None, self.context.params.id), |armed| armed.on.is_none(), out);
        }
        self.agenda.send_due(now, out);
    }
}
