//! The ways in which an agreement breaks, and how each is put into words.

use pulse_node::{NodeId, NodeSet};
use pulse_property::{Ms, PropertyName, Violation, ViolationKind};

use super::limits::{LIMITS, LimitId};

pub(crate) const AGREEMENT: PropertyName = PropertyName("agreement");
/// The key under which a violation names the general of its instance.
const GENERAL: &str = "general";

/// Some correct nodes decided, and others did not.
pub(crate) static ALL_OR_NONE: ViolationKind = ViolationKind::new("all-or-none", |violation| {
    let general = violation.about[GENERAL];
    format!("some decided on general {general}, and {} did not", violation.node_set())
});

/// One kind for each of [`LIMITS`].
static PAST_A_LIMIT: [ViolationKind; LIMITS.len()] = {
    let mut kinds = [const { ViolationKind::new("", past_a_limit) }; LIMITS.len()];
    let mut index = 0;
    while index < kinds.len() {
        kinds[index] = ViolationKind::new(LIMITS[index].name, past_a_limit);
        index += 1;
    }
    kinds
};

pub(crate) fn kind_of(limit: LimitId) -> &'static ViolationKind {
    &PAST_A_LIMIT[limit as usize]
}

/// A violation in an instance of `general`, with no figure yet.
pub(crate) fn new(
    kind: &'static ViolationKind,
    at: Ms,
    general: NodeId,
    nodes: NodeSet,
) -> Violation {
    let plain = Violation::new(AGREEMENT, kind, at, nodes.iter().collect());
    Violation { about: [(GENERAL, general)].into(), ..plain }
}

fn past_a_limit(violation: &Violation) -> String {
    let limit = LIMITS.iter().find(|limit| limit.name == violation.kind.name);
    format!(
        "{} for general {} at {}: {}, against {}",
        limit.map_or(violation.kind.name, |limit| limit.words),
        violation.about[GENERAL],
        violation.node_set(),
        violation.measured_ms.map_or("never".to_owned(), |measured| measured.to_string()),
        violation.bound_ms.unwrap_or_default()
    )
}
