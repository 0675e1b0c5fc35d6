//! What was done to the correct nodes: the causes that replays proved, and the recent faults and attacks.

use std::collections::HashSet;

use pulse_check::Judgement;
use pulse_node::NodeSet;
use pulse_scenario::Plan;
use pulse_text::{counted, nodes, printable};
use pulse_trace::TracedMessage;

use super::activity::{Activity, Verb};
use super::proof::{CauseProof, what_breaks};
use super::timeline::{MessageSender, group};
use crate::evidence::ViolationEvidence;
use crate::evidence::experiment::{Experiment, Omission, Withheld};
use crate::focus::Focus;
use crate::wording::description::{ContentKey, Describer};

const MOST_MESSAGES: usize = 3;
const MOST_FAULTS: usize = 3;

/// The sending of each message, in order of time.
fn sendings<'a>(
    plan: &'a Plan,
    focus: &'a Focus,
    messages: impl Iterator<Item = &'a TracedMessage>,
) -> Vec<Activity> {
    let mut describer = Describer::new(plan, focus);
    let sending = |message: &'a TracedMessage| Activity {
        node: message.from,
        at: message.sent_ns,
        verb: Verb::Sent,
        other: Some(message.to),
        is_forged: message.forged,
        description: describer.message(message),
    };
    let mut all: Vec<_> = messages.map(sending).collect();
    all.sort_by_key(|sending| sending.at);
    all
}

fn sender(plan: &Plan, sending: &Activity) -> MessageSender {
    let node = sending.node;
    let is_ever_faulty = plan.adversaries.contains(node)
        || plan.faults.iter().any(|fault| fault.adversary_at(node).is_some());
    match (sending.is_forged, is_ever_faulty) {
        (false, _) => MessageSender::Correct(node),
        (true, true) => MessageSender::Faulty(node),
        (true, false) => MessageSender::Corruption(node),
    }
}

fn withheld_rows(plan: &Plan, focus: &Focus, withheld: &Withheld) -> Vec<Vec<String>> {
    let all = sendings(plan, focus, withheld.first.iter());
    let groups = group(plan, &all.iter().collect::<Vec<_>>(), MOST_MESSAGES);
    let rows = groups.iter().take(MOST_MESSAGES);
    let has_more = groups.len() > MOST_MESSAGES || withheld.count > all.len();
    let more = has_more
        .then(|| vec![String::new(), format!("and others, up to {}", focus.ms(withheld.until_ns))]);
    rows.map(|group| group.row(focus, Some(sender(plan, group.first)), plan.d))
        .chain(more)
        .collect()
}

fn adversaries(plan: &Plan) -> String {
    let names = plan.nodes.iter().filter_map(|node| Some(node.adversary.as_ref()?.to_string()));
    let mut names: Vec<_> = names.collect();
    names.dedup();
    format!("{} ({})", nodes(plan.adversaries), printable(&names.join(", ")))
}

/// What a replay went without, as the subject of a sentence.
fn name(plan: &Plan, omission: Omission) -> String {
    match omission {
        Omission::Messages => "those messages".to_owned(),
        Omission::Fault(index) => plan
            .faults
            .get(index)
            .map_or("a fault".to_owned(), |fault| format!("the fault `{fault}`")),
        Omission::Adversaries => format!("the adversary at {}", adversaries(plan)),
        Omission::Corruption => "the corruption of memory".to_owned(),
        Omission::Drift => "the drift of timers".to_owned(),
        Omission::LateStarts => "the spread of the starts".to_owned(),
        Omission::WallOffsets => "the offsets of the wall clocks".to_owned(),
        Omission::Tail => "the slow packets of `network.tail`".to_owned(),
        Omission::Loss => "the loss on links".to_owned(),
        Omission::Flips => "the flipped bits on links".to_owned(),
        Omission::Bandwidth => "the bandwidth limit on links".to_owned(),
        Omission::ChosenDelays => "the timing under `network.messages`".to_owned(),
    }
}

/// What the violation needs, each with its proof, and then what it does not.
pub(crate) fn proven(plan: &Plan, focus: &Focus, replays: &[Experiment]) -> Vec<Vec<String>> {
    let mut causes: Vec<&Experiment> =
        replays.iter().filter(|experiment| experiment.prevented).collect();
    causes.sort_by_key(|experiment| experiment.withheld.is_none());
    let proofs: Vec<CauseProof> =
        causes.iter().map(|experiment| CauseProof::of(plan, focus, experiment)).collect();
    let mut rows = Vec::new();
    for (index, experiment) in causes.iter().enumerate() {
        let began = match experiment.without {
            Omission::Fault(index) => {
                plan.faults.get(index).map(|fault| focus.ms(focus.zero + fault.at).to_string())
            }
            Omission::Corruption | Omission::LateStarts | Omission::WallOffsets => {
                Some("at first".to_owned())
            }
            _ => Some("throughout".to_owned()),
        };
        match &experiment.withheld {
            Some(withheld) => rows.extend(withheld_rows(plan, focus, withheld)),
            None => rows
                .push(vec![began.unwrap_or_default(), printable(&name(plan, experiment.without))]),
        }
        // Causes that follow each other with the same proof share one line, after the last of them.
        let proof = proofs[index];
        if !proofs.get(index + 1).is_some_and(|next| next.is_like(proof)) {
            let is_shared = index > 0 && proofs[index - 1].is_like(proof);
            let proof = if is_shared { proof.shared() } else { proof };
            rows.push(vec![String::new(), proof.to_string()]);
        }
    }
    let needless: Vec<_> = replays
        .iter()
        .filter(|experiment| !experiment.prevented)
        .map(|experiment| name(plan, experiment.without))
        .collect();
    if !needless.is_empty() {
        let more = needless.len().checked_sub(MOST_FAULTS).filter(|&more| more > 0);
        let more = more.map(|more| format!(", or {}", counted(more, "other"))).unwrap_or_default();
        let some = printable(&needless[..needless.len().min(MOST_FAULTS)].join(", or "));
        rows.push(vec![
            String::new(),
            format!("A {} breaks all the same without {some}{more}.", what_breaks(plan)),
        ]);
    }
    without_an_empty_margin(rows)
}

/// Drops the column of times if no row has one.
fn without_an_empty_margin(mut rows: Vec<Vec<String>>) -> Vec<Vec<String>> {
    if rows.iter().all(|row| row[0].is_empty()) {
        rows.iter_mut().for_each(|row| drop(row.remove(0)));
    }
    rows
}

/// The last faults, and what adversaries sent correct nodes in the lead-up. What no correct node
/// sent goes first.
pub(crate) fn recent(
    plan: &Plan,
    judgement: &Judgement,
    focus: &Focus,
    evidence: &ViolationEvidence,
) -> Vec<Vec<String>> {
    let at = focus.violation.seen_ms();
    let d = plan.d;
    let mut faults: Vec<_> =
        judgement.faults.iter().filter_map(|fault| Some((fault.began_ms?, fault))).collect();
    faults.retain(|(began, _)| *began <= at);
    faults.sort_by_key(|(began, _)| *began);
    let last_faults =
        faults[faults.len().saturating_sub(MOST_FAULTS)..].iter().map(|(began, fault)| {
            let end = match fault.ended_ms {
                Some(end) if end.0 - began.0 <= d / 2 => String::new(),
                Some(end) => format!(", until {end}"),
                None => ", to the end".to_owned(),
            };
            vec![began.to_string(), format!("{}{end}", printable(&fault.what))]
        });

    let is_recent = |message: &&TracedMessage| {
        message.forged
            && plan.correct().contains(message.to)
            && (focus.lead_up.from..=focus.at).contains(&message.sent_ns)
    };
    let forged = sendings(plan, focus, evidence.messages.iter().filter(is_recent));
    let correct = sendings(plan, focus, evidence.messages.iter().filter(|message| !message.forged));
    let usual: HashSet<&ContentKey> =
        correct.iter().map(|sending| &sending.description.content_key).collect();
    let mut groups = group(plan, &forged.iter().collect::<Vec<_>>(), MOST_MESSAGES * 2);
    groups.sort_by_key(|group| {
        (usual.contains(&group.first.description.content_key), (focus.at - group.first.at).abs())
    });
    let left_out = groups.len().saturating_sub(MOST_MESSAGES);
    groups.truncate(MOST_MESSAGES);
    groups.sort_by_key(|group| group.first.at);

    let mut rows: Vec<_> = last_faults.collect();
    rows.extend(groups.iter().map(|group| group.row(focus, Some(sender(plan, group.first)), d)));
    let remark = |words| vec![String::new(), words];
    rows.extend((left_out > 0).then(|| {
        remark(format!(
            "and {left_out} more, of {} in all",
            counted(forged.len(), "forged message")
        ))
    }));
    let quiet: NodeSet = plan.adversaries - forged.iter().map(|sending| sending.node).collect();
    if let Some(traced) = evidence.traced.filter(|_| !quiet.is_empty()) {
        let whom = if evidence.is_thinned {
            nodes(focus.close_nodes())
        } else {
            "correct nodes".to_owned()
        };
        let since = focus.ms(focus.lead_up.from.max(traced.from).max(focus.zero));
        rows.push(remark(format!("faulty {} sent {whom} nothing since {since}", nodes(quiet))));
    }
    without_an_empty_margin(rows)
}
