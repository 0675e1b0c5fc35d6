//! Bounds, and how near a run came to them.

use pulse_node::Span;

/// What a bound limits. A report picks its unit by this, and a hunt its attacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BoundKind {
    /// How far correct nodes are apart, as in the skew of pulses.
    Spread,
    /// The time between one node's recurring events, which is about one cycle.
    Recurrence,
    /// The time that the whole system takes to stabilize.
    Stabilization,
    /// The time that one node takes to get back in step after a fault.
    Rejoin,
    /// A figure of a built-in protocol's inner workings, which matters less to a user.
    Internal,
    /// How far a correct node's clock is from true time, or from its rate.
    Accuracy,
    /// The time between one node's commits.
    Progress,
    /// What a user's checker says is left before its promise breaks.
    Custom,
}

/// A limit on a length of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bound {
    /// Its name in a hunt's results. No two bounds share one.
    pub name: &'static str,
    /// What it limits.
    pub kind: BoundKind,
    /// The figure at which it breaks.
    pub limit: Span,
    /// Whether figures must stay above the limit, and not below it.
    pub is_floor: bool,
    /// The range that sound figures span. A hunt measures its gains against this.
    pub scale: Span,
}

impl Bound {
    /// A bound on figures that range from zero up to `limit`.
    pub fn at_most(name: &'static str, kind: BoundKind, limit: Span) -> Self {
        Self { name, kind, limit, is_floor: false, scale: limit }
    }

    /// Whether its figures are times. Those of a user's checker are plain numbers in millionths, unless
    /// their name ends in `_ns`.
    pub fn is_time(&self) -> bool {
        self.kind != BoundKind::Custom || self.name.ends_with("_ns")
    }

    /// What `figure` leaves before the bound breaks. It is negative past the limit.
    pub fn left_by(&self, figure: Span) -> Span {
        if self.is_floor { figure - self.limit } else { self.limit - figure }
    }
}

/// The worst figure that one run showed for a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Margin {
    /// What the figure is held to.
    pub bound: Bound,
    /// `None` if the run gave no figure.
    pub worst: Option<Span>,
}

impl Margin {
    /// Whether the figure lies past the limit.
    pub fn is_exceeded(&self) -> bool {
        self.worst.is_some_and(|worst| self.bound.left_by(worst) < Span::ZERO)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_margin_is_used_up_at_the_limit_and_exceeded_one_tick_past_it() {
        let ceiling = Bound::at_most("ceiling", BoundKind::Spread, Span(10));
        let floor = Bound { is_floor: true, ..ceiling };
        let exceeded = |bound| {
            [9, 10, 11].map(|worst| Margin { bound, worst: Some(Span(worst)) }.is_exceeded())
        };
        assert_eq!(exceeded(ceiling), [false, false, true]);
        assert_eq!(exceeded(floor), [true, false, false]);
        assert!(!Margin { bound: floor, worst: None }.is_exceeded());
    }
}
