//! What was done to the correct nodes: the acts that replays prove to matter, and the others.

use std::collections::HashSet;

use pulse_check::Judgement;
use pulse_node::NodeSet;
use pulse_scenario::Plan;
use pulse_text::{counted, nodes, printable};
use pulse_trace::TracedMessage;

use super::activity::{Happening, Verb};
use super::proof::Proof;
use super::timeline::{Sender, group};
use crate::evidence::Evidence;
use crate::evidence::experiment::{Omission, Trial, Withheld};
use crate::focus::Focus;
use crate::wording::description::{Reader, Signature};

const MOST_MESSAGES: usize = 3;
const MOST_FAULTS: usize = 3;

fn sendings<'a>(
    plan: &'a Plan,
    focus: &Focus,
    messages: impl Iterator<Item = &'a TracedMessage>,
) -> Vec<Happening> {
    let mut reader = Reader::new(plan, focus);
    let sending = |it: &'a TracedMessage| Happening {
        node: it.from,
        at: it.sent_ns,
        verb: Verb::Sent,
        other: Some(it.to),
        is_forged: it.forged,
        saying: reader.message(it),
    };
    let mut all: Vec<_> = messages.map(sending).collect();
    all.sort_by_key(|it| it.at);
    all
}

fn sender(plan: &Plan, sending: &Happening) -> Sender {
    let node = sending.node;
    let is_ever_faulty = plan.adversaries.contains(node)
        || plan.faults.iter().any(|fault| fault.adversary_at(node).is_some());
    match (sending.is_forged, is_ever_faulty) {
        (false, _) => Sender::Correct(node),
        (true, true) => Sender::Faulty(node),
        (true, false) => Sender::Corruption(node),
    }
}

fn withheld_rows(plan: &Plan, focus: &Focus, withheld: &Withheld) -> Vec<Vec<String>> {
    let all = sendings(plan, focus, withheld.first.iter());
    let groups = group(plan, &all.iter().collect::<Vec<_>>(), MOST_MESSAGES);
    let rows = groups.iter().take(MOST_MESSAGES);
    let has_more = groups.len() > MOST_MESSAGES || withheld.count > all.len();
    let more = has_more
        .then(|| vec![String::new(), format!("and others, up to {}", focus.ms(withheld.until_ns))]);
    rows.map(|it| it.row(focus, Some(sender(plan, it.first)), plan.d)).chain(more).collect()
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
        Omission::Fault(index) => {
            plan.faults.get(index).map_or("a fault".to_owned(), |it| format!("the fault `{it}`"))
        }
        Omission::Adversaries => format!("the adversary at {}", adversaries(plan)),
        Omission::Corruption => "the corruption of memory".to_owned(),
        Omission::Drift => "the drift of timers".to_owned(),
        Omission::LateStarts => "the spread of the starts".to_owned(),
        Omission::Loss => "the loss on links".to_owned(),
        Omission::Flips => "the flipped bits on links".to_owned(),
        Omission::Bandwidth => "the bandwidth limit on links".to_owned(),
        Omission::ChosenDelays => "the timing under `network.messages`".to_owned(),
    }
}

/// What the violation needs, each with its proof, and then what it does not.
pub fn proven(plan: &Plan, focus: &Focus, replays: &[Trial]) -> Vec<Vec<String>> {
    let mut cures: Vec<&Trial> = replays.iter().filter(|it| it.cured).collect();
    cures.sort_by_key(|it| it.withheld.is_none());
    let proofs: Vec<Proof> = cures.iter().map(|trial| Proof::of(focus, trial)).collect();
    let mut rows = Vec::new();
    for (index, trial) in cures.iter().enumerate() {
        let began = match trial.without {
            Omission::Fault(index) => {
                plan.faults.get(index).map(|it| focus.ms(focus.zero + it.at).to_string())
            }
            Omission::Corruption | Omission::LateStarts => Some("at first".to_owned()),
            _ => Some("throughout".to_owned()),
        };
        match &trial.withheld {
            Some(withheld) => rows.extend(withheld_rows(plan, focus, withheld)),
            None => {
                rows.push(vec![began.unwrap_or_default(), printable(&name(plan, trial.without))])
            }
        }
        // Causes that follow each other with the same proof share one line, after the last of them.
        let proof = proofs[index];
        if !proofs.get(index + 1).is_some_and(|next| next.is_like(proof)) {
            let is_shared = index > 0 && proofs[index - 1].is_like(proof);
            let proof = if is_shared { proof.shared() } else { proof };
            rows.push(vec![String::new(), proof.to_string()]);
        }
    }
    let idle: Vec<_> =
        replays.iter().filter(|it| !it.cured).map(|it| name(plan, it.without)).collect();
    if !idle.is_empty() {
        let more = idle.len().checked_sub(MOST_FAULTS).filter(|&more| more > 0);
        let more = more.map(|more| format!(", or {}", counted(more, "other"))).unwrap_or_default();
        let some = printable(&idle[..idle.len().min(MOST_FAULTS)].join(", or "));
        rows.push(vec![
            String::new(),
            format!("A bound breaks all the same without {some}{more}."),
        ]);
    }
    without_an_empty_margin(rows)
}

fn without_an_empty_margin(mut rows: Vec<Vec<String>>) -> Vec<Vec<String>> {
    if rows.iter().all(|row| row[0].is_empty()) {
        rows.iter_mut().for_each(|row| drop(row.remove(0)));
    }
    rows
}

/// The last faults, and what adversaries sent correct nodes in the lead-up. What no correct node
/// sent goes first.
pub fn recent(
    plan: &Plan,
    judgement: &Judgement,
    focus: &Focus,
    evidence: &Evidence,
) -> Vec<Vec<String>> {
    let (at, d) = (focus.violation.seen_ms(), plan.d);
    let mut faults: Vec<_> =
        judgement.faults.iter().filter_map(|it| Some((it.began_ms?, it))).collect();
    faults.retain(|(began, _)| *began <= at);
    faults.sort_by_key(|(began, _)| *began);
    let last_faults =
        faults[faults.len().saturating_sub(MOST_FAULTS)..].iter().map(|(began, it)| {
            let end = match it.ended_ms {
                Some(end) if end.0 - began.0 <= d / 2 => String::new(),
                Some(end) => format!(", until {end}"),
                None => ", to the end".to_owned(),
            };
            vec![began.to_string(), format!("{}{end}", printable(&it.what))]
        });

    let is_recent = |it: &&TracedMessage| {
        it.forged
            && plan.correct().contains(it.to)
            && (focus.lead_up.from..=focus.at).contains(&it.sent_ns)
    };
    let forged = sendings(plan, focus, evidence.messages.iter().filter(is_recent));
    let honest = sendings(plan, focus, evidence.messages.iter().filter(|it| !it.forged));
    let usual: HashSet<&Signature> = honest.iter().map(|it| &it.saying.likeness).collect();
    let mut groups = group(plan, &forged.iter().collect::<Vec<_>>(), MOST_MESSAGES * 2);
    groups.sort_by_key(|it| {
        (usual.contains(&it.first.saying.likeness), (focus.at - it.first.at).abs())
    });
    let left_out = groups.len().saturating_sub(MOST_MESSAGES);
    groups.truncate(MOST_MESSAGES);
    groups.sort_by_key(|it| it.first.at);

    let mut rows: Vec<_> = last_faults.collect();
    rows.extend(groups.iter().map(|it| it.row(focus, Some(sender(plan, it.first)), d)));
    let remark = |words| vec![String::new(), words];
    rows.extend((left_out > 0).then(|| {
        remark(format!(
            "and {left_out} more, of {} in all",
            counted(forged.len(), "forged message")
        ))
    }));
    let quiet: NodeSet = plan.adversaries - forged.iter().map(|it| it.node).collect();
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
