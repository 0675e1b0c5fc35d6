//! How a clock came to stand where it did, in the words of an account.

use std::collections::VecDeque;

use pulse_node::{NodeId, RealTime, Span, WallTime};
use pulse_property::{Ms, ReportContext, Segment, Trail, TrailStep};
use pulse_text::counted;

use super::windows::Clocks;

/// A trail has so many of a clock's last changes.
const MOST_CHANGES: usize = 5;
/// A smaller step comes of rounding. It is listed only if it is the violation.
const LEAST_STEP: Span = Span(1000);

/// A moment at which a clock did not simply run on.
#[derive(Clone, Copy)]
struct Change {
    at: RealTime,
    kind: ChangeKind,
}

#[derive(Clone, Copy)]
enum ChangeKind {
    Began(Segment),
    Adjusted { step: Span, pace_ppm: Option<i64> },
    Ended,
}

/// How much faster than true time a clock runs, which takes in the drift of its timer.
fn pace_ppm(segment: &Segment) -> i64 {
    const SECOND: Span = Span::from_millis(1000);
    let from = segment.during.from;
    let gain = (segment.read(from + SECOND) - segment.read(from)) - SECOND;
    (gain.in_units_of(SECOND) * 1e6).round() as i64
}

fn pace_in_words(ppm: i64) -> String {
    match ppm {
        0 => "at the pace of true time".to_owned(),
        ..0 => format!("{} ppm slow", ppm.unsigned_abs()),
        _ => format!("{ppm} ppm fast"),
    }
}

fn size(span: Span) -> String {
    let size = Ms(span.abs());
    format!("{size:.0$}", size.decimals_beside(Ms(Span::ZERO)))
}

/// Where a clock stands, and how fast it runs.
fn standing(clocks: &Clocks, segment: &Segment, at: RealTime) -> String {
    let reading = segment.read(at);
    let place = match reading - clocks.true_time(at) {
        // Such a clock counts from an origin of its own.
        ahead if ahead.abs() > WallTime::MAX_OFFSET => {
            format!("at the reading {}", Ms(reading - WallTime(0).into()))
        }
        Span::ZERO => "at true time".to_owned(),
        ahead if ahead < Span::ZERO => format!("{} behind true time", size(ahead)),
        ahead => format!("{} ahead of true time", size(ahead)),
    };
    format!("{place}, running {}", pace_in_words(pace_ppm(segment)))
}

/// Calls `note` with each change up to `until`. Returns the segment that holds then, if any does.
fn follow_changes(
    segments: impl Iterator<Item = Segment>,
    until: RealTime,
    mut note: impl FnMut(Change),
) -> Option<Segment> {
    let mut last: Option<Segment> = None;
    for segment in segments.take_while(|segment| segment.during.from <= until) {
        let at = segment.during.from;
        match last.replace(segment) {
            Some(before) if before.during.to == at && before.process == segment.process => {
                let step = segment.read_at_least(at) - before.read_at_least(at);
                let is_listed = step.abs() >= LEAST_STEP || (at == until && step < Span::ZERO);
                let step = if is_listed { step } else { Span::ZERO };
                let pace_ppm = Some(pace_ppm(&segment)).filter(|&pace| pace != pace_ppm(&before));
                if is_listed || pace_ppm.is_some() {
                    note(Change { at, kind: ChangeKind::Adjusted { step, pace_ppm } });
                }
            }
            before => {
                if let Some(ended) = before.map(|before| before.during.to).filter(|&to| to < at) {
                    note(Change { at: ended, kind: ChangeKind::Ended });
                }
                note(Change { at, kind: ChangeKind::Began(segment) });
            }
        }
    }
    let last = last?;
    if last.during.to <= until {
        note(Change { at: last.during.to, kind: ChangeKind::Ended });
    }
    Some(last).filter(|last| last.during.to > until)
}

impl Change {
    /// `is_own` says whether the node reported on its clock at that instant.
    fn in_words(self, clocks: &Clocks, is_own: bool) -> String {
        match self.kind {
            ChangeKind::Began(segment) => {
                let again = if segment.process > 1 { ", since its restart," } else { "" };
                format!("set its clock{again} {}", standing(clocks, &segment, self.at))
            }
            ChangeKind::Ended if is_own => "said that it has no valid clock".to_owned(),
            ChangeKind::Ended => "restarted, with no valid clock".to_owned(),
            ChangeKind::Adjusted { step, pace_ppm } => {
                let side = if step < Span::ZERO { "back" } else { "forward" };
                let step = (step != Span::ZERO).then(|| format!("{side} by {}", size(step)));
                let pace = pace_ppm.map(|pace| format!("to run {}", pace_in_words(pace)));
                let both: Vec<String> = step.into_iter().chain(pace).collect();
                let who =
                    if is_own { "set its clock" } else { "met a timer fault, which set its clock" };
                format!("{who} {}", both.join(" and "))
            }
        }
    }
}

/// The last changes of a node's clock up to `until`, and where it stood then.
pub(super) fn trail(
    clocks: &Clocks,
    context: &ReportContext<'_>,
    node: NodeId,
    until: RealTime,
) -> Trail {
    let mut changes = VecDeque::new();
    let mut left_out = 0;
    let mut their_steps = Span::ZERO;
    let mut left_out_until = None;
    let holding = follow_changes(clocks.segments(&context.logs, node), until, |change| {
        changes.push_back(change);
        // The first says where the clock began, and stays.
        if changes.len() > MOST_CHANGES + 1
            && let Some(Change { at, kind }) = changes.remove(1)
        {
            left_out += 1;
            left_out_until = Some(at);
            if let ChangeKind::Adjusted { step, .. } = kind {
                their_steps = their_steps + step;
            }
        }
    });
    let log = context.logs[node.index()].claims.map(|claims| &claims.clock);
    let step = |change: &Change| {
        let is_action = log.is_some_and(|log| log.times_from(change.at).next() == Some(change.at));
        TrailStep { at: change.at, what: change.in_words(clocks, is_action), is_action }
    };
    let remark = |at, what| TrailStep { at, what, is_action: false };
    let mut steps: Vec<TrailStep> = changes.iter().map(step).collect();
    if let Some(at) = left_out_until {
        let net = match their_steps {
            Span::ZERO => String::new(),
            net => format!(", whose steps add up to {:+}", Ms(net)),
        };
        steps.insert(
            1,
            remark(at, format!("had made {} by now{net}", counted(left_out, "more change"))),
        );
    }
    let outcome = match holding {
        Some(segment) => format!("had its clock {}", standing(clocks, &segment, until)),
        None if steps.is_empty() => "had not yet reported a valid clock".to_owned(),
        None => "had no valid clock".to_owned(),
    };
    steps.push(remark(until, outcome));
    Trail { node, title: format!("The clock of node {node}"), steps }
}
