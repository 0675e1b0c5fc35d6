//! The table that holds a run's worst figures against their bounds.

use pulse_check::{Kind, Ms, Outcome, Property};
use pulse_history::Shaper;
use pulse_node::Span;

use super::{Report, words};

pub const MISSED: &str = "MISSED";
const SKEW: &str = "skew";

enum Bound {
    AtMost(Ms),
    AtLeast(Ms),
}

struct Row<'a> {
    what: &'a str,
    measured: Option<Ms>,
    if_never: &'a str,
    bound: Bound,
    /// Gives a time again, in the protocol's own terms.
    relative: &'a dyn Fn(Span) -> String,
    /// Whether a violation is of this bound. `None` for an assumption of the model.
    is_missed: Option<bool>,
}

impl Row<'_> {
    fn cells(self) -> Vec<String> {
        let (sign, bound, is_kept) = match self.bound {
            Bound::AtMost(bound) => ("<=", bound, self.measured.is_none_or(|it| it <= bound)),
            Bound::AtLeast(bound) => (">=", bound, self.measured.is_none_or(|it| it >= bound)),
        };
        let (digits, bound_digits) = words::apart(self.measured, bound);
        let measured = match (self.measured.zip(digits), self.is_missed) {
            // What was awaited did not come, so there is no figure for it.
            (_, Some(true)) if is_kept => self.if_never.to_owned(),
            (Some((value, digits)), _) => format!("{digits} ({})", (self.relative)(value.0)),
            (None, _) => "none".to_owned(),
        };
        let outcome = match (self.is_missed, is_kept) {
            (Some(true), _) => MISSED,
            (_, true) => "",
            (Some(false), false) => "not judged",
            (None, false) => "outside the model",
        };
        let bound = format!("{sign} {bound_digits} ({})", (self.relative)(bound.0));
        vec![self.what.to_owned(), measured, bound, outcome.to_owned()]
    }
}

impl Report {
    fn has_missed(&self, fits: impl Fn(Property, Kind) -> bool + Copy) -> Option<bool> {
        Some(self.repeats.iter().any(|it| it.is_of(fits)))
    }

    /// The worst over the periods; none if one that had the time never converged.
    fn converged_after(&self) -> Option<Ms> {
        let mut periods = self.judgement.periods.iter();
        let worst = periods.clone().filter_map(|it| it.converged_after()).max();
        let all_did =
            periods.all(|it| it.convergence == Outcome::CutShort || it.converged_after().is_some());
        worst.filter(|_| all_did)
    }

    pub(super) fn bounds_rows(&self) -> Vec<Vec<String>> {
        use Bound::{AtLeast, AtMost};
        let (d, cycle, bounds) = (self.d_ms.0, self.cycle_ms.0, self.bounds);
        let (figures, network) = (self.judgement.figures, self.judgement.network);
        let in_cycles = &|span: Span| format!("{:.2} cycles", span.in_units_of(cycle));
        let in_d = &|span: Span| words::in_d(span, d);
        let off_cycle = &|span: Span| format!("Cycle{:+.2}d", (span - cycle).in_units_of(d));
        let of = |wanted| self.has_missed(|property, _| property == wanted);
        let of_kind = |wanted| self.has_missed(|_, kind| kind == wanted);
        // A deadline that passes with no wave is `late` too, and says nothing of cycles.
        let is_too_long =
            of_kind(Kind::Late).map(|it| it && figures.max_cycle_ms > Some(bounds.cycle_max_ms));
        let mut rows = Vec::new();
        let mut row = |what, measured, bound, relative, is_missed| {
            let if_never = if what == SKEW { "a node has no pulse" } else { "never" };
            rows.push(Row { what, if_never, measured, bound, relative, is_missed }.cells());
        };

        let within = AtMost(bounds.converge_within_ms);
        row(
            "converged after",
            self.converged_after(),
            within,
            in_cycles,
            of(Property::Convergence),
        );
        let rejoins = self.judgement.rejoins.iter().filter(|it| it.outcome == Outcome::Missed);
        if let Some(worst) =
            rejoins.map(|it| it.in_step_after_ms).max_by_key(|it| (it.is_none(), *it))
        {
            row("rejoined after", worst, AtMost(bounds.rejoin_within_ms), in_cycles, Some(true));
        }
        row(SKEW, figures.max_skew_ms, AtMost(bounds.skew_ms), in_d, of_kind(Kind::Skew));
        // A protocol that converges step by step is stable as soon as it is just within the bound.
        if let Some((settled, worst)) = self.after_deadline.max_skew_ms.zip(figures.max_skew_ms)
            && settled.0 * 2 < worst.0
            && worst.0 * 2 > bounds.skew_ms.0
            && self.repeats.is_empty()
        {
            row(
                "skew after the deadline",
                Some(settled),
                AtMost(bounds.skew_ms),
                in_d,
                Some(false),
            );
        }
        let least = AtLeast(bounds.cycle_min_ms);
        row("shortest cycle", figures.min_cycle_ms, least, off_cycle, of_kind(Kind::Early));
        row(
            "longest cycle",
            figures.max_cycle_ms,
            AtMost(bounds.cycle_max_ms),
            off_cycle,
            is_too_long,
        );
        row("longest delay", network.max_delay_ms, AtMost(self.d_ms), in_d, None);
        let is_real = self.shaper.is_some_and(|shaper| shaper != Shaper::Model);
        if is_real {
            let less_delay = &|span| match span == self.headroom && span != d {
                true => "d, less the links' delay".to_owned(),
                false => in_d(span),
            };
            let (stall, headroom) = (Some(network.longest_stall_ms), AtMost(Ms(self.headroom)));
            rows.push(
                Row {
                    what: "longest stall",
                    if_never: "",
                    measured: stall,
                    bound: headroom,
                    relative: less_delay,
                    is_missed: None,
                }
                .cells(),
            );
            let lost = format!("{} datagrams", network.unplanned_loss);
            let outcome = if network.unplanned_loss > 0 { "outside the model" } else { "" };
            rows.push(["unplanned loss", &lost, "none", outcome].map(String::from).into());
        }
        if of_kind(Kind::Value) == Some(true) {
            rows.push(["values of a wave", "differ", "equal", MISSED].map(String::from).into());
        }
        rows
    }
}
