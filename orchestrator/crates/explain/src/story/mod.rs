//! A *story* tells how one node came to a decision, or a clock to its reading. It is the trail that the
//! property gives, with the messages that led to each step, and the restarts of the nodes involved.

mod chain;

use pulse_check::Judgement;
use pulse_history::History;
use pulse_node::claim::Claim;
use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_property::{Trail, TrailStep};
use pulse_scenario::Plan;
use pulse_text::{Section, nodes};
use pulse_trace::TracedMessage;

use self::chain::{Chains, Step, Trigger};
use crate::account::activity::Verb;
use crate::evidence::ViolationEvidence;
use crate::evidence::lines::{LoggedEvent, Restart};
use crate::focus::Focus;
use crate::wording::description::{Describer, Description};

/// How many steps are followed back from a decision.
const MOST_STEPS: usize = 6;
const MOST_LINES_OF_A_STEP: usize = 2;
const MOST_RESTARTS: usize = 4;

pub(crate) struct Story<'a> {
    pub title: String,
    /// In order of time.
    pub rows: Vec<StoryRow<'a>>,
}

/// What one node did at one time.
pub(crate) struct StoryRow<'a> {
    pub node: NodeId,
    pub at: RealTime,
    /// The message that set it off.
    pub heard: Option<&'a TracedMessage>,
    /// Others of that type that the node had just heard, as the rest of a quorum.
    pub also_heard: Vec<&'a TracedMessage>,
    /// What it did, apart from sending. Empty if that was nothing, or the row is only a remark.
    pub deeds: String,
    sentence: String,
}

impl Story<'_> {
    pub(crate) fn section(&self, focus: &Focus) -> Option<Section> {
        let row = |row: &StoryRow<'_>| vec![focus.ms(row.at).to_string(), row.sentence.clone()];
        Section::new(&self.title, self.rows.iter().map(row).collect())
    }
}

impl<'a> StoryRow<'a> {
    fn plain(node: NodeId, at: RealTime, deeds: String, sentence: String) -> Self {
        Self { node, at, heard: None, also_heard: Vec::new(), deeds, sentence }
    }

    pub(crate) fn messages(&self) -> impl Iterator<Item = &'a TracedMessage> {
        self.also_heard.iter().copied().chain(self.heard)
    }
}

/// The stories of a violation. A missed bound on pulses has none.
pub(crate) fn all<'a>(
    plan: &'a Plan,
    history: &'a History,
    judgement: &'a Judgement,
    focus: &'a Focus,
    evidence: &'a ViolationEvidence,
) -> Vec<Story<'a>> {
    let mut teller = StoryTeller {
        plan,
        judgement,
        focus,
        evidence,
        chains: Chains::new(plan, history, focus, evidence),
        describer: Describer::new(plan, focus),
    };
    let most_steps = if focus.violation.earlier_ms.is_some() { MOST_STEPS } else { 1 };
    let mut stories: Vec<_> =
        focus.trails.iter().map(|trail| teller.of_trail(trail, most_steps)).collect();
    if stories.is_empty() {
        stories.extend(teller.of_the_last_step());
    } else if most_steps == 1 {
        return stories;
    }
    teller.add_restarts(&mut stories);
    stories
}

struct StoryTeller<'a> {
    plan: &'a Plan,
    judgement: &'a Judgement,
    focus: &'a Focus,
    evidence: &'a ViolationEvidence,
    chains: Chains<'a>,
    describer: Describer<'a>,
}

impl<'a> StoryTeller<'a> {
    fn of_trail(&mut self, trail: &Trail, most_steps: usize) -> Story<'a> {
        let node = trail.node;
        let mut rows = Vec::new();
        for TrailStep { at, what, is_action } in &trail.steps {
            if !is_action {
                rows.push(StoryRow::plain(node, *at, String::new(), format!("node {node} {what}")));
                continue;
            }
            for step in self.chains.leading_to(node, *at, most_steps) {
                let deeds = if step.sent.is_none() { what.clone() } else { self.deeds(&step) };
                rows.push(self.row(&step, deeds, most_steps > 1));
            }
        }
        Story { title: trail.title.clone(), rows }
    }

    /// For a violation that lies in one line of the culprit's log: a claim, or any that a checker read.
    fn of_the_last_step(&mut self) -> Option<Story<'a>> {
        let Focus { culprit, at, ref violation, lacks_time, .. } = *self.focus;
        let is_judged =
            |line: &LoggedEvent| line.claim.is_some() || self.plan.promises.checker.is_some();
        let mut lines = self.evidence.lines.iter();
        lines.find(|line| (line.node, line.at) == (culprit, at) && is_judged(line))?;
        (violation.kind.has_trigger && violation.bound_ms.is_none() && !lacks_time).then_some(())?;
        let steps = self.chains.leading_to(culprit, at, MOST_STEPS);
        let rows = steps.iter().map(|step| self.row(step, self.deeds(step), true)).collect();
        Some(Story { title: format!("What led to it, at node {culprit}"), rows })
    }

    fn deeds(&self, step: &Step<'a>) -> String {
        let is_a_deed = |line: &&LoggedEvent| !line.sets_the_clock() && line.event != "start";
        let mut lines: Vec<_> = self.chains.lines(step).filter(is_a_deed).collect();
        lines.sort_by_key(|line| {
            (!matches!(line.claim, Some(Claim::Always { .. })), line.claim.is_none())
        });
        let words = |line: &LoggedEvent| {
            let label = match line.is_pulse() {
                true => self.describer.pulse(line, "").label,
                false => self.describer.line(line)?.label,
            };
            Some(Verb::of(line).with(&label).trim_end().to_owned())
        };
        let deeds = lines.into_iter().filter_map(words).take(MOST_LINES_OF_A_STEP);
        deeds.collect::<Vec<_>>().join(", ")
    }

    /// The last message of each other sender that is of the type of `trigger`, and came shortly before.
    fn alike(&mut self, trigger: &'a TracedMessage) -> Vec<&'a TracedMessage> {
        let kind = self.describer.message(trigger).kind.clone();
        let during = Interval::new(trigger.at() - self.plan.d * 2, trigger.at());
        let heard = self.chains.heard(trigger.to, during);
        let mut alike: Vec<_> = heard.filter(|&message| message.from != trigger.from).collect();
        alike.retain(|message| self.describer.message(message).kind == kind);
        alike.sort_by_key(|message| (message.from, std::cmp::Reverse(message.at())));
        alike.dedup_by_key(|message| message.from);
        alike
    }

    fn row(&mut self, step: &Step<'a>, deeds: String, shows_quorum: bool) -> StoryRow<'a> {
        let Step { node, at, trigger, rivals, sent } = *step;
        let mut row = StoryRow::plain(node, at, deeds, String::new());
        let mut did: Vec<String> =
            Some(row.deeds.clone()).into_iter().filter(|deeds| !deeds.is_empty()).collect();
        did.extend(sent.map(|sent| format!("sent {}", self.describer.message(sent).label)));
        let occasion = match trigger {
            Trigger::Message(message) => {
                row.heard = Some(message);
                row.also_heard = if shows_quorum { self.alike(message) } else { Vec::new() };
                let role = if message.forged { "faulty " } else { "" };
                let Description { kind, label, .. } = &*self.describer.message(message);
                let others: NodeSet = row.also_heard.iter().map(|other| other.from).collect();
                let aside = match (rivals, others.is_empty()) {
                    (0, true) => String::new(),
                    (0, false) => format!(" (after {kind} from {})", nodes(others)),
                    _ => format!(" (one of {} messages at that instant)", rivals + 1),
                };
                format!(", on {label} from {role}node {}{aside}", message.from)
            }
            Trigger::Start => ", as it started".to_owned(),
            Trigger::Timer => ", on its timer".to_owned(),
            Trigger::Unknown => String::new(),
        };
        row.sentence = format!("node {node} {}{occasion}", did.join(" and "));
        row
    }

    /// Gives each story the last restarts, since the story before it, of the nodes that any story has.
    fn add_restarts(&self, stories: &mut [Story<'a>]) {
        let rows = || stories.iter().flat_map(|story| &story.rows);
        let senders = rows().flat_map(StoryRow::messages).map(|message| message.from);
        let involved: NodeSet = rows().map(|row| row.node).chain(senders).collect();
        let mut restarts = &self.evidence.restarts[..];
        for story in stories {
            let Some(end) = story.rows.last().map(|row| row.at) else { continue };
            let (own, later) =
                restarts.split_at(restarts.partition_point(|restart| restart.at <= end));
            restarts = later;
            let own = own.iter().rev().filter(|restart| involved.contains(restart.node));
            story
                .rows
                .splice(..0, own.take(MOST_RESTARTS).map(|restart| self.restart_row(restart)));
            story.rows.sort_by_key(|row| row.at);
        }
    }

    fn restart_row(&self, Restart { node, at, store }: &Restart) -> StoryRow<'a> {
        let has_lost = |store: &LoggedEvent| {
            let since = self.focus.ms(store.at)..=self.focus.ms(*at);
            self.plan.faults.iter().zip(&self.judgement.faults).any(|(fault, found)| {
                fault.loses_disk
                    && fault.targets().contains(*node)
                    && found
                        .began_ms
                        .into_iter()
                        .chain(found.ended_ms)
                        .any(|edge| since.contains(&edge))
            })
        };
        let stored = |store: &LoggedEvent| {
            let words = self.describer.line(store)?.label;
            let fate = if has_lost(store) { ", and that was lost with its disk" } else { "" };
            Some(format!("; at {} it had last {words}{fate}", self.focus.ms(store.at)))
        };
        let stored = store.as_ref().and_then(stored).unwrap_or(", with nothing stored".to_owned());
        StoryRow::plain(
            *node,
            *at,
            "restarted".to_owned(),
            format!("node {node} restarted{stored}"),
        )
    }
}
