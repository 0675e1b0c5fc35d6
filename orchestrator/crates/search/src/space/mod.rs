//! The search space: the facts about a topology that every candidate must respect.

mod lengths;
mod model;
pub(crate) mod open_fields;
pub(crate) mod shape;
mod structure;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_property::BoundKind;
use pulse_protocols::oracle::{OracleContext, OracleType};
use pulse_scenario::{Messages, Model, Plan, ProtocolKnowledge, Spec};
use pulse_topology::{
    Backend, Checked, FORMAT, FaultClass, NodeTerm, Signatures, Time, Timing, Topology,
    TransientFault, Within, require,
};

use self::lengths::RunLengths;
use self::open_fields::OpenFields;
use self::shape::ProtocolShape;
use crate::margin::Bounds;
use crate::survey::Survey;
use crate::survey::layout::Layout;
use crate::survey::rounds::RoundFields;

/// A run of this many cycles makes a counter of ten bits wrap.
const LONGEST_RUN_IN_CYCLES: i64 = 1200;
/// Twenty days stay well within the times that the contract of cores allows.
const LONGEST_RUN: Span = Span::from_millis(20 * 24 * 3_600_000);
/// A quiet run may be as long as that contract allows, less a margin for its usual length.
const LONGEST_QUIET_RUN: Span = Span::from_millis(1195 * 3_600_000);
/// This bounds the memory that its history takes.
const LONGEST_QUIET_RUN_IN_CYCLES: i64 = 1 << 20;

/// What one hunt holds fixed, and the limits within which it draws candidates.
pub(crate) struct SearchSpace {
    /// The user's topology, less all that a candidate decides.
    pub base: Topology,
    pub shape: ProtocolShape,
    /// How each kind of message is built, and a core's state.
    pub layouts: Vec<Layout>,
    pub state_layout: Layout,
    pub open_fields: OpenFields,
    pub rounds: Arc<RoundFields>,
    /// Whether messages hold more than numbers and flags.
    pub has_structure: bool,
    /// Whether [`Self::d_min`] is above the topology's, since with no delay time would stand still.
    pub is_responsive: bool,
    /// It is zero for a built-in protocol, whose times wrap in every run.
    pub longest_quiet_run: Span,
    pub bounds: Bounds,
    /// Whether no promise has a margin or a deadline.
    pub promises_only_safety: bool,
    pub model: Model,
    /// Whether the system is of the sort that the default protocol assumes: n > 3f, Byzantine faults, a
    /// synchronous and complete network, and only pulses promised. Nothing that other systems need may
    /// add a draw to its timing or races, since stored seeds keep their meaning.
    pub is_classic: bool,
    /// The limits that runs are judged by, widened by the drift.
    pub spec: Spec,
    pub all: NodeSet,
    pub f: usize,
    /// The topology's adversaries, as far as they are within f.
    pub named_faulty: NodeSet,
    /// `named_faulty`, filled up to f with the highest other ids.
    pub usual_faulty: NodeSet,
    pub d: Span,
    pub d_min: Span,
    pub cycle: Span,
    pub rho: Ppm,
    pub start_within: Span,
    pub offset_within: Span,
    /// By node id, the offsets that the topology gives. They may say who has true time, so they stay.
    pub given_offsets: Vec<Option<Span>>,
    pub lengths: RunLengths,
    /// The limit on a candidate's `extra_cycles`.
    pub most_extra_cycles: i64,
    /// The kinds of transient fault that the topology lets the hunt inject.
    pub transient_faults: Vec<TransientFault>,
    /// Whether the protocol claims to recover from corrupted memory, and has any.
    pub may_corrupt: bool,
    /// Whether the nodes are cores, which are slow, name their own variables, and hear themselves
    /// at once.
    pub has_cores: bool,
    /// The part of the protocol that the simulator plays, if there is one.
    pub oracle: Option<&'static OracleType>,
}

impl SearchSpace {
    pub(crate) fn new(
        topology: &Topology,
        plan: &Plan,
        known: ProtocolKnowledge<'_>,
        survey: &Survey,
    ) -> Checked<Self> {
        let spare: Vec<NodeId> = plan.correct().iter().collect();
        let faulty = plan.adversaries.iter().chain(spare.into_iter().rev()).take(plan.f);
        let usual_faulty: NodeSet = faulty.collect();
        let own_property = match (known, plan.messages) {
            (ProtocolKnowledge::Nothing, Messages::BuiltIn(family)) => {
                family.checks.map(|checks| checks.name)
            }
            _ => None,
        };
        let has_state = plan.all().iter().all(|node| match known {
            ProtocolKnowledge::Learned(schema) => {
                schema.clean_state(node).is_some_and(|state| !state.is_null())
            }
            _ => true,
        });
        let transient_faults = transient_faults(topology, plan, has_state).within("hunt")?;
        let longest = LONGEST_RUN_IN_CYCLES.max(plan.duration.0 / plan.cycle.0);
        let span =
            |time: Option<Time>| time.map_or(Span::ZERO, |time| time.span(plan.d, plan.cycle));
        let shape = ProtocolShape::new(plan, known);
        let layouts = structure::layouts(&shape, survey, known, plan.n);
        Ok(Self {
            base: base(topology, plan),
            open_fields: OpenFields::new(plan, known, &shape, &layouts),
            shape,
            rounds: RoundFields::new(&layouts).into(),
            layouts,
            state_layout: structure::state_layout(plan, known),
            has_structure: survey.has_structure(),
            is_responsive: survey.is_responsive,
            longest_quiet_run: longest_quiet_run(plan, known),
            bounds: Bounds::new(plan, own_property, !transient_faults.is_empty()),
            promises_only_safety: !plan.promises.have_deadlines()
                && plan.promises.checker.is_none(),
            model: plan.model.clone(),
            is_classic: is_classic(plan, span(topology.offset_within), &transient_faults),
            spec: plan.bounds(),
            all: plan.all(),
            f: plan.f,
            named_faulty: usual_faulty & plan.adversaries,
            usual_faulty,
            d: plan.d,
            d_min: if survey.is_responsive { plan.d / 4 } else { plan.d_min },
            cycle: plan.cycle,
            rho: plan.rho,
            start_within: span(topology.start_within),
            offset_within: span(topology.offset_within),
            given_offsets: given_offsets(topology, plan),
            lengths: RunLengths::new(plan),
            most_extra_cycles: longest.min(LONGEST_RUN.0 / plan.cycle.0),
            transient_faults,
            may_corrupt: plan.spec.self_stabilizing && has_state,
            has_cores: plan.messages == Messages::Cores,
            oracle: plan.oracle().map(|oracle| oracle.kind),
        })
    }

    /// How far correct nodes may be apart. Lies and delays of about that size do the most harm.
    pub(crate) fn allowed_spread(&self) -> Span {
        let tightest = |kind| {
            let of_kind = self.bounds.planned.iter().filter(|bound| bound.kind == kind);
            of_kind.map(|bound| bound.scale).min()
        };
        let spread = tightest(BoundKind::Spread).or_else(|| tightest(BoundKind::Accuracy));
        spread.unwrap_or(self.d).max(Span::TICK)
    }

    /// The system that an oracle serves in a candidate with these correct nodes.
    pub(crate) fn oracle_context(&self, correct: NodeSet) -> OracleContext {
        let Self { all, f, d, cycle, .. } = *self;
        OracleContext { all, correct, f, d, cycle }
    }

    /// Whether the protocol is one of Pulsebed's own.
    pub(crate) fn is_built_in(&self) -> bool {
        self.longest_quiet_run == Span::ZERO
    }
}

fn longest_quiet_run(plan: &Plan, known: ProtocolKnowledge<'_>) -> Span {
    let cycles = match (known, plan.messages) {
        (ProtocolKnowledge::Nothing, Messages::BuiltIn(_)) => 0,
        // A checker has a limit on its time and on its input.
        _ if plan.promises.checker.is_some() => LONGEST_RUN_IN_CYCLES,
        _ => LONGEST_QUIET_RUN_IN_CYCLES,
    };
    let usual = plan.duration + plan.start_within + plan.spec.converge_within + plan.cycle * 10;
    (plan.cycle * cycles).min(LONGEST_QUIET_RUN - usual).max(Span::ZERO)
}

fn is_classic(plan: &Plan, offset_within: Span, transient_faults: &[TransientFault]) -> bool {
    let Model { faults, timing, graph, signatures, corruptible, .. } = &plan.model;
    let promises = &plan.promises;
    plan.n > 3 * plan.f
        && (*faults, *timing) == (FaultClass::Byzantine, Timing::Synchronous)
        && graph.is_complete()
        && *signatures == Signatures::None
        && corruptible.is_all()
        && offset_within == Span::ZERO
        && !transient_faults.contains(&TransientFault::Stop)
        && promises.local_skew.is_none()
        && promises.clock.is_none()
        && promises.checker.is_none()
        && !promises.demands_commits()
        && promises.assertions != Some(true)
}

fn given_offsets(topology: &Topology, plan: &Plan) -> Vec<Option<Span>> {
    let names = |term: &NodeTerm, node: NodeId| match *term {
        NodeTerm::Range(first, last) => (first..=last).contains(&node.0.into()),
        NodeTerm::Role(_) => false,
        NodeTerm::All => true,
        NodeTerm::Correct => plan.correct().contains(node),
        NodeTerm::Faulty => plan.adversaries.contains(node),
    };
    let offset = |node: NodeId| {
        let is_given = topology.offsets.iter().flatten().any(|(term, _)| names(term, node));
        is_given.then_some(plan.nodes[node.index()].wall_offset)
    };
    plan.all().iter().map(offset).collect()
}

fn transient_faults(
    topology: &Topology,
    plan: &Plan,
    has_state: bool,
) -> Checked<Vec<TransientFault>> {
    let kinds = topology.hunt.clone().and_then(|keys| keys.faults).unwrap_or_default();
    require!(
        kinds.is_empty() || plan.f > 0 || plan.model.timing == Timing::Partial,
        "faults" => "with f = 0, no node may have a fault to rejoin from",
        "use four nodes or more with `f` above 0, or remove `faults`"
    );
    require!(
        has_state || !kinds.contains(&TransientFault::Corrupt),
        "faults" => "a core gives no `state`, so it cannot be corrupted",
        "answer `get_state` with {{\"state\": …}} and take that in `set_state`, or leave `corrupt` out"
    );
    if let Some(oracle) = plan.oracle() {
        let option = oracle.kind.option();
        let key = oracle.kind.option_key;
        require!(
            kinds.is_empty(),
            "faults" => "`{option}` is defined only while the model holds, which a transient fault breaks",
            "remove `faults`, or `{key}`"
        );
    }
    Ok(kinds)
}

/// The keys of `topology` that no candidate decides.
fn base(topology: &Topology, plan: &Plan) -> Topology {
    let given = topology.clone();
    Topology {
        format: Some(FORMAT),
        name: given.name,
        nodes: given.nodes,
        f: given.f,
        model: given.model,
        d: given.d.or(Some(plan.d.into())),
        d_min: given.d_min,
        cycle: given.cycle,
        start_within: given.start_within,
        drift: given.drift,
        offset_within: given.offset_within,
        backend: Some(Backend::Sim),
        protocol: given.protocol,
        overrides: given.overrides,
        spec: given.spec,
        ..Topology::default()
    }
}
