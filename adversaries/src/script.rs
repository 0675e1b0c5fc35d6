//! An adversary written as rules: on hearing this, wait so long, then send that.

use pulse_node::{LocalTime, Machine, NodeId, NodeSet, Outbox, Parts, Span, Stamp, Vocabulary};
use serde::{Deserialize, Serialize};

use crate::Plot;
use crate::agenda::Agenda;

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

/// One rule. Kinds of message are indices into the protocol's vocabulary.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    /// The kind that sets it off; `None` for the start of the run.
    pub on: Option<usize>,
    pub by: NodeSet,
    /// The heard message must be about one of these, if its kind is about anyone.
    pub regarding: NodeSet,
    /// After it fires, the rule ignores what it hears for this long.
    pub rest_ns: Span,
    pub wait_ns: Span,
    pub send: Vec<usize>,
    pub about: Subject,
    pub claimant: Subject,
    pub naming: NodeSet,
    pub from: NodeSet,
    pub to: NodeSet,
}

/// One faulty node's share of a script. Each runs the rules that name it under `from`.
pub(crate) struct Script<M> {
    me: NodeId,
    rules: Vec<(Rule, Stamp)>,
    agenda: Agenda<M>,
    started: bool,
}

impl<M: Vocabulary> Script<M> {
    pub fn new(plot: Plot, rules: &[Rule]) -> Self {
        let me = plot.params.id;
        let mine = rules.iter().filter(|rule| rule.from.contains(me));
        Self {
            me,
            rules: mine.map(|rule| (rule.clone(), Stamp::NEVER)).collect(),
            agenda: Agenda::new(),
            started: false,
        }
    }

    fn fire(
        &mut self,
        now: LocalTime,
        heard: NodeId,
        fits: impl Fn(&Rule) -> bool,
        out: &mut Outbox<M>,
    ) {
        let name = |subject| match subject {
            Subject::Own => self.me,
            Subject::Heard => heard,
            Subject::Node(node) => node,
        };
        for (rule, fired) in &mut self.rules {
            if !fits(rule) || fired.age(now) < rule.rest_ns {
                continue;
            }
            *fired = Stamp::at(now);
            for &kind in rule.send.iter().filter(|&&kind| kind < M::KINDS.len()) {
                let mut parts = Parts::new(kind);
                (parts.about, parts.claimant, parts.nodes) =
                    (name(rule.about), name(rule.claimant), rule.naming);
                self.agenda.send_after(now, rule.wait_ns, rule.to, M::from_parts(parts), out);
            }
        }
    }
}

impl<M: Vocabulary> Machine for Script<M> {
    type Message = M;

    fn handle_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        let parts = message.to_parts();
        let about = M::KINDS[parts.kind].has_about().then_some(parts.about);
        let fits = |rule: &Rule| {
            rule.on == Some(parts.kind)
                && rule.by.contains(from)
                && about.is_none_or(|it| rule.regarding.contains(it))
        };
        self.fire(now, about.unwrap_or(from), fits, out);
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        if !std::mem::replace(&mut self.started, true) {
            self.fire(now, self.me, |rule| rule.on.is_none(), out);
        }
        self.agenda.send_due(now, out);
    }
}
