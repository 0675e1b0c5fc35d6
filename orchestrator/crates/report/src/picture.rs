//! The small picture of the pulses in a text report.

use std::fmt::Write;

use pulse_check::{Judgement, Ms};
use pulse_history::{History, Interval};
use pulse_node::{NodeId, Span};
use pulse_scenario::Plan;

const COLUMNS: usize = 72;
const MAX_CYCLES: i64 = 18;
const MAX_ROWS: usize = 10;

pub(crate) fn draw(plan: &Plan, history: &History, judgement: &Judgement) -> String {
    let length = judgement.observed_ms.0.min(plan.cycle * MAX_CYCLES);
    if length <= Span::ZERO || !plan.promises.pulses {
        return String::new();
    }
    let first_violation = judgement.violations.first();
    let from = first_violation.map_or(Span::ZERO, |violation| {
        (violation.at_ms.0 + plan.cycle * 3).min(judgement.observed_ms.0) - length
    });
    let zero = judgement.time_zero_ns;
    let from = from.max(Span::ZERO);
    let column = |time: Span| {
        (from <= time && time <= from + length)
            .then(|| ((time - from).in_units_of(length) * (COLUMNS - 1) as f64) as usize)
    };

    let mut shown: Vec<NodeId> = plan.correct().iter().collect();
    shown.sort_by_key(|node| {
        !first_violation.is_some_and(|violation| violation.nodes.contains(node))
    });
    shown.truncate(MAX_ROWS);
    shown.sort_unstable();
    let window = Interval::new(zero + from, zero + from + length);
    let pulses = shown.iter().enumerate().flat_map(|(row, &node)| {
        window.slice(history.pulses(node)).iter().map(move |&at| (at - zero, row))
    });
    let mut pulses: Vec<(Span, usize)> = pulses.collect();
    pulses.sort_unstable();

    // A column is wider than the skew, so its edges must neither split a wave nor join two.
    let mut rows = vec![['.'; COLUMNS]; shown.len()];
    let mut wave: Option<(Span, usize)> = None;
    for (at, row) in pulses {
        let own = column(at).unwrap_or_default();
        let (_, place) = *wave.insert(match wave {
            Some((began, place)) if at - began <= plan.bounds().skew => (began, place),
            Some((_, place)) if place == own => (at, (own + 1).min(COLUMNS - 1)),
            _ => (at, own),
        });
        rows[row][place] = '|';
    }
    let mut marks = [' '; COLUMNS];
    for fault in &judgement.faults {
        let Some(began) = fault.began_ms else { continue };
        let first = began.0.max(from);
        let last = fault.ended_ms.map_or(Span::FOREVER, |ended| ended.0).min(from + length);
        if let Some((first, last)) =
            column(first).zip(column(last)).filter(|(first, last)| first <= last)
        {
            marks[first..=last].fill('~');
        }
    }
    let deadlines = judgement.deadlines().map(|at| (at, 'D'));
    for (time, mark) in
        deadlines.chain(judgement.violations.iter().map(|violation| (violation.at_ms, '!')))
    {
        column(time.0).into_iter().for_each(|place| marks[place] = mark);
    }

    let mut text = format!(
        "Pulses from {:.1} to {:.1} (D deadline, ~ fault, ! violation)\n",
        Ms(from),
        Ms(from + length)
    );
    for (node, row) in shown.iter().zip(rows) {
        let _ = writeln!(text, "{:>5} {}", node.0, String::from_iter(row));
    }
    let _ = writeln!(text, "{}", format!("      {}", String::from_iter(marks)).trim_end());
    if plan.correct().len() > shown.len() {
        let _ = writeln!(
            text,
            "  and {} more nodes; report.html shows all",
            plan.correct().len() - shown.len()
        );
    }
    text
}
