//! From a topology to a plan.

use pulse_node::config::LEAST_CYCLE_IN_D;
use pulse_node::step::AnswerReuse;
use pulse_node::{MAX_NODES, NodeId, NodeSet, Params, Ppm, Span};
use pulse_protocols::checks::{self, GivenBounds};
use pulse_topology::{
    Checked, FORMAT, NetworkKeys, NodeTerm, SpecKeys, Time, Topology, Unit, Within, require,
};
use serde::Deserialize;

use super::protocols;
use super::resolver::{LONGEST, Messages, ProtocolKnowledge, Resolver, each};
use super::{
    Fault, FaultKind, Host, Model, NodePlan, Plan, Promises, Spec, chaos, daemon, faults, network,
    nodes, oracle, repeats, roles,
};
use crate::Scenario;
use crate::plan::MAX_FAULTS;

const DEFAULT_D: Span = Span::from_millis(20);
/// A timer may run twice as fast, and must stay below 2^53.
const LONGEST_FOR_CORES: Span = Span::from_millis(50 * 24 * 3_600_000);
const MAX_CYCLES: i64 = 10_000_000;
const MAX_LENGTHS_FOR_QUEUES: i64 = 100;

impl Scenario {
    /// The plan for one seed. It runs no program.
    #[doc(hidden)]
    pub fn plan(&self, seed: u64) -> anyhow::Result<Plan> {
        self.plan_knowing(seed, ProtocolKnowledge::Nothing)
    }

    /// The same, and refuses names that the protocol is known to lack.
    #[doc(hidden)]
    pub fn plan_knowing(&self, seed: u64, known: ProtocolKnowledge<'_>) -> anyhow::Result<Plan> {
        Plan::new(&self.topology, seed, known).map_err(|problem| self.explain(&problem))
    }
}

impl Plan {
    pub fn new(topology: &Topology, seed: u64, known: ProtocolKnowledge<'_>) -> Checked<Self> {
        let format = topology.format.unwrap_or(FORMAT);
        require!(format == FORMAT, "format" => "format {format} is unknown", "this release reads format {FORMAT}; upgrade Pulsebed");
        let is_built_in =
            protocols::has_built_in(topology) && !matches!(known, ProtocolKnowledge::Library(_));
        let (n, f) = size(topology, is_built_in)?;
        let messages = Messages::in_topology(topology);
        let (d, cycle) = timing(topology, f, messages, is_built_in)?;
        let mut resolver = Resolver::new(n, d, cycle, seed, messages, known);
        resolver.d_min = resolver.span(topology.d_min, "d_min")?.unwrap_or_default();
        require!(resolver.d_min <= d, "d_min" => "`d_min` is above d = {d}", "lower it, or raise `d`");
        resolver.faulty = adversary_set(&resolver, topology)?;
        let protocols = protocols::of_nodes(&resolver, topology)?;
        daemon::refuse_a_mix(&protocols)?;
        let roles = roles::given_by(protocols.iter());
        let mut resolver = Resolver { roles: &roles, ..resolver.running(protocols.iter()) };
        resolver.oracle = oracle::shared(&resolver, &protocols)?;
        let model = Model::resolve(&resolver, &topology.model.clone().unwrap_or_default())
            .within("model")?;
        let rho = topology.drift.map_or(Ppm::ZERO, |drift| drift.0);
        require!((0.0..=0.1).contains(&rho.fraction()), "drift" => "`drift` is out of range", "give 0 to 10%, as in `100ppm`");
        let no_keys = NetworkKeys::default();
        let network_keys = topology.network.as_ref().unwrap_or(&no_keys);
        let links = network::standing_links(&resolver, network_keys).within("network")?;
        let spec_keys = topology.spec.clone().unwrap_or_default();
        let mut params = Params::new(NodeId(0), n, f, d, cycle);
        params.rho = rho;
        params.d_min = resolver.d_min;
        let choice = protocols::source_of_default_bounds(&resolver, &protocols);
        let start_within =
            resolver.span(topology.start_within, "start_within")?.unwrap_or_default();
        require!(
            start_within <= cycle * MAX_CYCLES,
            "start_within" => "a wait of {start_within} for the last start is more than {MAX_CYCLES} cycles",
            "lower `start_within`, or raise `d` and `cycle`"
        );
        let promises = Promises::resolve(&resolver, &spec_keys).within("spec")?;
        let usual = usual_spec(&resolver, choice.bounds(&params, start_within), &model, &promises);
        let spec = spec(&resolver, &spec_keys, usual).within("spec")?;
        let has_default_deadline = spec.converge_within == usual.converge_within
            && spec_keys.default_deadline.unwrap_or(spec_keys.converge_within.is_none());
        let own_bounds = own_bounds(&resolver, &spec_keys).within("spec")?;
        let nodes = nodes::of(&resolver, topology, protocols, rho, start_within)?;

        let drawn = topology.chaos.as_ref().map(|keys| {
            chaos::draw(
                &resolver,
                topology,
                keys,
                chaos::Limits { f, spec: &spec, model: &model, promises: &promises },
            )
            .within("chaos")
        });
        let drawn_faults = drawn.transpose()?.unwrap_or_default();
        let count = topology.faults.as_ref().map_or(0, Vec::len) + drawn_faults.len();
        require!(count <= MAX_FAULTS, "faults" => "{count} faults are more than the limit of {MAX_FAULTS}", "split the run");
        let mut faults = each(&topology.faults, "faults", |index, keys| {
            faults::fault(&resolver, index, keys, &links)
        })?;
        for keys in &drawn_faults {
            faults.push(faults::fault(&resolver, faults.len(), keys, &links).within("chaos")?);
        }
        let to_judge = time_to_judge(&resolver, &spec, &promises);
        repeats::add(&resolver, topology, &links, to_judge, &mut faults)?;
        let plan = Self {
            name: topology.name.clone().unwrap_or_default(),
            seed,
            n,
            f,
            model,
            d,
            d_min: resolver.d_min,
            cycle,
            start_within: nodes.iter().map(|node| node.starts_at).max().unwrap_or_default(),
            messages,
            duration: duration(&resolver, topology, &faults, &nodes, &spec, to_judge)?,
            duration_is_chosen: topology.duration.is_some(),
            rho,
            rewinds_timers: false,
            backend: topology.backend.unwrap_or_default(),
            nodes,
            adversaries: resolver.faulty,
            links_are_chosen: *network_keys != no_keys,
            links,
            message_delays: each(&network_keys.messages, "messages", |_, keys| {
                network::message_delay(&resolver, keys)
            })
            .within("network")?,
            ties: network_keys.ties.unwrap_or_default(),
            oracle: oracle::plan(&resolver, topology, f)?,
            faults,
            drawn_faults,
            hosts: hosts(&resolver, topology)?,
            spec,
            promises,
            has_default_deadline,
            agree_on: spec_keys.agree_on.unwrap_or_default(),
            own_bounds,
            expect: topology.expect.unwrap_or_default(),
            answer_time: None,
            answer_reuse: AnswerReuse::Never,
        };
        oracle::refuse_disturbances(&plan, topology)?;
        plan.refuse_unchecked_signatures().within("model")?;
        plan.check_daemons(topology)?;
        Ok(plan)
    }

    /// By how much a run of the default length may be made longer, for its queues to drain.
    pub fn longest_wait_for_queues(&self) -> Span {
        self.duration * MAX_LENGTHS_FOR_QUEUES
    }

    /// Makes the run longer, within the limits on `duration`.
    pub fn lengthen_to(&mut self, duration: Span) {
        let longest =
            if self.messages == Messages::Cores { LONGEST_FOR_CORES / 2 } else { LONGEST };
        self.duration = self.duration.max(duration.min(longest).min(self.cycle * MAX_CYCLES));
    }
}

fn size(topology: &Topology, is_built_in: bool) -> Checked<(usize, usize)> {
    let n = topology.nodes;
    require!((1..=MAX_NODES as u64).contains(&n), "nodes" => "{n} nodes are outside the limits", "give 1 to {MAX_NODES}");
    let most = (n - 1) / 3;
    let f = topology.f.unwrap_or(most);
    let needed = u128::from(f) * 3 + 1;
    require!(is_built_in || f < n, "f" => "with f = {f}, none of the {n} nodes need be correct", "give an `f` below {n}");
    require!(!is_built_in || f <= most, "f" => "{n} nodes cannot bear f = {f}: a built-in protocol needs n > 3f", "use at least {needed} nodes, or `f: {most}`");
    Ok((n as usize, f as usize))
}

fn timing(
    topology: &Topology,
    f: usize,
    messages: Messages,
    is_built_in: bool,
) -> Checked<(Span, Span)> {
    require!(
        topology.d.is_none_or(|d| !matches!(d.unit, Unit::D | Unit::Cycles)),
        "d" => "`d` cannot be given in terms of itself or of the cycle",
        "use us, ms or s, as in `d: 20ms`"
    );
    let d = topology.d.map_or(DEFAULT_D, |d| d.span(Span::ZERO, Span::ZERO));
    require!((Span(1000)..=Span::from_millis(600_000)).contains(&d), "d" => "d = {d} is outside the limits", "give 1us to 10min");
    require!(
        topology.cycle.is_none_or(|cycle| cycle.unit != Unit::Cycles),
        "cycle" => "`cycle` cannot be given in cycles",
        "use ms, s or d, as in `cycle: 60d`"
    );
    let usual = (messages.family().smallest_cycle)(f, d);
    let cycle = topology.cycle.map_or(usual, |cycle| cycle.span(d, Span::ZERO));
    let least = if is_built_in { usual } else { d * LEAST_CYCLE_IN_D };
    let in_d = least.0 / d.0;
    let written = Time::from(least);
    require!(
        cycle >= least,
        "cycle" => "a cycle of {cycle} is too short: with f = {f} and d = {d} it must be at least {in_d}d",
        "write `cycle: {written}` or more, lower `d`, or leave `cycle` out"
    );
    require!(cycle <= LONGEST / 100, "cycle" => "a cycle of {cycle} is past the limit", "give less than three days");
    Ok((d, cycle))
}

fn adversary_set(resolver: &Resolver, topology: &Topology) -> Checked<NodeSet> {
    let by_id =
        topology.adversaries.iter().flatten().all(|(term, _)| matches!(term, NodeTerm::Range(..)));
    require!(by_id, "adversaries" => "adversaries are named by id", "write an id or a range, as in `3: silent` or `5-6: rusher`");
    let listed = resolver.per_node(&topology.adversaries, "adversaries", |_, _| Ok(()))?;
    require!(listed.len() < resolver.n, "adversaries" => "every node is an adversary", "leave at least one to judge");
    Ok(listed.into_iter().map(|(node, ())| node).collect())
}

/// The defaults of `spec`, from those of a built-in protocol.
fn usual_spec(resolver: &Resolver, built_in: Spec, model: &Model, promises: &Promises) -> Spec {
    let along_a_path = |local: Span| local * model.graph.diameter() as i64;
    Spec {
        skew: promises.local_skew.map_or(built_in.skew, along_a_path),
        self_stabilizing: built_in.self_stabilizing
            && promises.pulses
            && resolver.daemons.is_none(),
        ..built_in
    }
}

fn spec(resolver: &Resolver, keys: &SpecKeys, usual: Spec) -> Checked<Spec> {
    let converge_within =
        resolver.span(keys.converge_within, "converge_within")?.unwrap_or(usual.converge_within);
    // A daemon that restarts needs as long as one that starts.
    let usual_rejoin =
        if resolver.daemons.is_some() { converge_within } else { usual.rejoin_within };
    require!(resolver.daemons.is_none() || keys.self_stabilizing != Some(true), "self_stabilizing" => "the testbed cannot corrupt a daemon's memory", "remove it; `disk: lost` makes a daemon forget");
    let spec = Spec {
        skew: resolver.span(keys.skew, "skew")?.unwrap_or(usual.skew),
        converge_within,
        cycle_min: resolver.span(keys.cycle_min, "cycle_min")?.unwrap_or(usual.cycle_min),
        cycle_max: resolver.span(keys.cycle_max, "cycle_max")?.unwrap_or(usual.cycle_max),
        rejoin_within: resolver.span(keys.rejoin_within, "rejoin_within")?.unwrap_or(usual_rejoin),
        self_stabilizing: keys.self_stabilizing.unwrap_or(usual.self_stabilizing),
    };
    let Spec { cycle_min, cycle_max, .. } = spec;
    require!(
        cycle_min <= cycle_max,
        "cycle_min ({cycle_min}) is above cycle_max ({cycle_max})",
        "lower the first or raise the second"
    );
    Ok(spec)
}

/// What `spec` gives under the name of a protocol's own checks.
fn own_bounds(resolver: &Resolver, keys: &SpecKeys) -> Checked<Vec<(&'static str, GivenBounds)>> {
    if keys.agreement.is_none() {
        return Ok(Vec::new());
    }
    let written = serde_json::json!(keys);
    let of_checks = |checks: &'static checks::Checks| {
        let mut given = GivenBounds::new();
        for limit in checks.limits {
            let key = limit.name.replace('-', "_");
            let time = Time::deserialize(&written[checks.name][&key]).ok();
            given.extend(
                resolver.span(time, &key).within(checks.name)?.map(|span| (limit.name, span)),
            );
        }
        Ok((checks.name, given))
    };
    checks::all().map(of_checks).collect()
}

/// What a run takes after its last fault, unless it is told otherwise.
fn time_to_judge(resolver: &Resolver, spec: &Spec, promises: &Promises) -> Span {
    let after_the_deadline =
        (resolver.cycle * 4).max(promises.commits_every.unwrap_or_default() * 3);
    (resolver.cycle * 10).max(spec.converge_within.max(spec.rejoin_within) + after_the_deadline)
}

fn duration(
    resolver: &Resolver,
    topology: &Topology,
    faults: &[Fault],
    nodes: &[NodePlan],
    spec: &Spec,
    to_judge: Span,
) -> Checked<Span> {
    let last_fault = faults
        .iter()
        .map(|fault| fault.at + fault.length.unwrap_or_default())
        .max()
        .unwrap_or_default();

    // Only a crash that the run would miss makes it longer, so other runs keep their length.
    let crashes = nodes.iter().filter_map(NodePlan::crashes_after);
    let late_crash = crashes.filter(|&at| at + spec.cycle_max > last_fault + to_judge).max();
    let usual = late_crash.map_or(last_fault, |at| at.max(last_fault)) + to_judge;
    let duration = resolver.span(topology.duration, "duration")?.unwrap_or(usual);
    require!(
        Span::ZERO < duration && duration <= LONGEST.min(resolver.cycle * MAX_CYCLES),
        "duration" => "a run of {duration} is outside the limits",
        "give more than 0, and at most a year and {MAX_CYCLES} cycles"
    );
    let jump = |fault: &Fault| match fault.kind {
        FaultKind::Clock { jump, .. } => jump.max(-jump),
        _ => Span::ZERO,
    };
    let timed = faults
        .iter()
        .map(jump)
        .chain(nodes.iter().map(|node| node.starts_at))
        .fold(duration, |sum, span| sum + span);
    let latest_start = nodes.iter().filter_map(|node| node.timer_start).max().unwrap_or_default();
    let timed = timed + latest_start / 2;
    require!(
        resolver.cores.is_empty() || timed <= LONGEST_FOR_CORES,
        "duration" => "the run and its clock jumps would take a core's `now_ns` past 2^53",
        "keep them within 50 days in all, less half of the latest start under `timers`"
    );
    for Fault { at, entry, .. } in faults {
        let begins = || {
            require!(*at < duration, "at" => "a fault at {at} would never happen: the run lasts {duration}", "move it, or raise `duration`");
            Ok(())
        };
        begins().within(*entry).within("faults")?;
    }
    Ok(duration)
}

fn hosts(resolver: &Resolver, topology: &Topology) -> Checked<Vec<Host>> {
    let mut unplaced = resolver.all();
    let mut hosts = each(&topology.hosts, "hosts", |_, keys| {
        let engine = keys.engine.trim();
        let scheme = engine.split_once("://").map_or("", |(scheme, _)| scheme);
        require!(
            matches!(scheme, "unix" | "tcp" | "https" | "ssh"),
            "engine" => "`{engine}` is no engine address",
            "write unix://PATH, tcp://HOST:PORT, https://HOST:PORT or ssh://USER@HOST"
        );
        require!(keys.tls.is_none() || matches!(scheme, "tcp" | "https"), "tls" => "`tls` does not apply to {scheme}://", "remove it, or use https://");
        let nodes = resolver.nodes(&keys.nodes, "nodes", NodeSet::EMPTY)?;
        let twice = nodes - unplaced;
        require!(twice.is_empty(), "nodes" => "nodes {twice} are on two hosts", "list each node once");
        unplaced = unplaced - nodes;
        Ok(Host { engine: engine.to_owned(), tls: keys.tls.clone(), nodes })
    })?;
    let open: Vec<usize> =
        (0..hosts.len()).filter(|&index| hosts[index].nodes.is_empty()).collect();
    require!(
        hosts.is_empty() || unplaced.is_empty() || !open.is_empty(),
        "hosts" => "nodes {unplaced} are on no host",
        "list them under a host's `nodes`"
    );
    unplaced
        .iter()
        .zip(open.iter().cycle())
        .for_each(|(node, &index)| hosts[index].nodes.insert(node));
    Ok(hosts)
}
