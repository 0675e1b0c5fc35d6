//! The breaches that the testbed saw for itself.

use pulse_history::{Drops, Interval, Shaper};
use pulse_node::NodeSet;

use super::kinds::{Breach, Location};
use super::planned::is_held;
use crate::observed::ObservedRun;

/// The stalls of the whole host, and each node's waits for a CPU. Where those are not known, a busy
/// CPU counts as a stall.
///
/// Built-in nodes measure what a stall did to them, so a stall that they do not report did no harm.
pub(crate) fn stalls<'a>(run: &'a ObservedRun<'_>) -> impl Iterator<Item = Breach> + 'a {
    let exposed = run.plan.users_nodes() | run.without_delays();
    let at = |nodes| move |during: Interval| Breach::stall(nodes, during, during.length());
    let busy = run.busy_times().map(at(exposed & run.uncounted()));
    let of_host = run.stalls().map(at(exposed)).chain(busy);
    let waits = run.watch().into_iter().flat_map(|watch| &watch.waits);
    let waits = waits.filter(|wait| !is_held(run, NodeSet::only(wait.node), wait.during)).map(
        move |wait| Breach::stall(NodeSet::only(wait.node) & exposed, wait.during, wait.waited_ns),
    );
    of_host.chain(waits).filter(|stall| stall.during.overlaps(run.during))
}

/// What the relay lost between correct nodes.
pub(crate) fn drops<'a>(run: &'a ObservedRun<'_>) -> impl Iterator<Item = Breach> + 'a {
    let breach = |&Drops { sender, receiver, during, count }: &Drops| {
        let link = sender.map(|sender| Location::Links(vec![(sender, receiver)]));
        Breach::loss(link.unwrap_or(Location::Nodes(NodeSet::only(receiver))), during, count)
    };
    run.watch().into_iter().flat_map(|watch| &watch.drops).map(breach).filter(|breach| {
        breach.during.overlaps(run.during)
            && breach.location.links().iter().all(|&link| run.plan.model.graph.has(link))
            && (breach.location.nodes() & run.plan.adversaries).is_empty()
    })
}

/// Drops of which the shaper has only the count, so that they may have been anywhere.
pub(crate) fn untimed_drops(run: &ObservedRun<'_>) -> Option<Breach> {
    let record =
        run.record().filter(|record| record.shaper == Shaper::Netem || record.watch.is_none())?;
    let count = record.network.unplanned_drops;
    (count > 0).then(|| Breach::loss(Location::Nodes(run.plan.correct()), run.during, count))
}
