//! The program's own assertions: an `always` is never false, and a `sometimes` is true at least once.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pulse_node::NodeSet;
use pulse_property::{
    Assessment, Bound, BoundRow, Figure, Margin, Measurements, Property, PropertyName,
    ReportContext, Run, Violation, ViolationKind,
};
use pulse_scenario::Plan;
use pulse_text::{counted, printable};
use serde_json::json;

use crate::safety::{exempt_since, note_exempt};

pub(crate) const INVARIANT: PropertyName = PropertyName("invariant");
/// `detail` is the name of an `always` that was false.
const FALSE_ALWAYS: &ViolationKind = &ViolationKind::new("always", |violation| {
    let name = printable(violation.detail.as_deref().unwrap_or_default());
    format!("node {} found its assertion `{name}` false", violation.first_node())
});
const MAX_LISTED: usize = 20;

pub(crate) struct Assertions<'a> {
    pub plan: &'a Plan,
    /// Those whose assertions count.
    pub nodes: NodeSet,
}

impl Property for Assertions<'_> {
    fn name(&self) -> &'static str {
        "assertions"
    }

    fn bounds(&self) -> Vec<Bound> {
        Vec::new()
    }

    fn judge(&self, run: &Run<'_>) -> Assessment {
        let mut violations = Vec::new();
        let mut asserted = Asserted::default();
        let mut is_any_judged = false;
        for (node, claims) in run.claims(self.nodes) {
            let exempt = exempt_since(self.plan, run, node);
            is_any_judged |= exempt > run.zero && !claims.always.is_empty();
            for (name, first_false) in &claims.always {
                asserted.always.insert(name.clone());
                violations.extend(first_false.filter(|&at| at < exempt).map(|at| Violation {
                    detail: Some(name.clone()),
                    ..Violation::new(INVARIANT, FALSE_ALWAYS, run.since_zero(at), vec![node])
                }));
            }
            for (name, first_true) in &claims.sometimes {
                *asserted.sometimes.entry(name.clone()).or_default() |= first_true.is_some();
            }
        }
        if asserted.always.is_empty() && asserted.sometimes.is_empty() {
            return Assessment::default();
        }
        let mut unreached = asserted.sometimes.iter().filter(|(_, is_reached)| !**is_reached);
        let listed = unreached.by_ref().take(MAX_LISTED);
        let mut unverified: Vec<String> = listed
            .map(|(name, _)| format!("the `sometimes` `{}`: it was never true", printable(name)))
            .collect();
        let more = unreached.count();
        unverified
            .extend((more > 0).then(|| format!("{more} more `sometimes` that were never true")));
        unverified.extend(
            note_exempt(self.plan, run, self.nodes, "always")
                .filter(|_| !asserted.always.is_empty()),
        );
        let promises = &self.plan.promises;
        let is_all_there_is = !(promises.have_deadlines()
            || promises.demands_commits()
            || promises.checker.is_some());
        let unbreakable = (is_all_there_is && !is_any_judged)
            .then(|| "`assertions`: no node with sound memory asserted an `always`".to_owned());
        Assessment {
            violations,
            measurements: Some(Arc::new(asserted)),
            unverified,
            unbreakable: unbreakable.into_iter().collect(),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Asserted {
    always: BTreeSet<String>,
    /// Whether each was ever true.
    pub sometimes: BTreeMap<String, bool>,
}

impl Measurements for Asserted {
    fn margins(&self) -> Vec<Margin> {
        Vec::new()
    }

    fn summary(&self) -> Option<String> {
        (!self.always.is_empty())
            .then(|| format!("{} held.", counted(self.always.len(), "assertion")))
    }

    fn bound_rows(&self, context: &ReportContext<'_>) -> Vec<BoundRow> {
        let row = BoundRow::Broken { what: "an `always`", found: "false", expected: "true" };
        context.has_violation(FALSE_ALWAYS.name).then_some(row).into_iter().collect()
    }

    fn figures(&self) -> Figure {
        Figure::Plain(json!({"always": self.always, "sometimes": self.sometimes}))
    }
}
