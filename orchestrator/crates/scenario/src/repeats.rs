//! Faults with `every`, written out one by one.

use pulse_node::Span;
use pulse_topology::{Checked, FaultKeys, Topology, Within, require};

use super::resolver::Resolver;
use super::{Fault, Links, faults};
use crate::plan::MAX_FAULTS;

/// How often a fault repeats in a run whose length follows from its faults.
const USUAL_TIMES: u64 = 3;

/// Adds the repeats after all first beginnings, so that those keep their seeds. `to_judge` is the
/// time that a run needs after its last fault.
pub(crate) fn add(
    resolver: &Resolver,
    topology: &Topology,
    links: &Links,
    to_judge: Span,
    all: &mut Vec<Fault>,
) -> Checked<()> {
    let duration = resolver.span(topology.duration, "duration")?;
    for (entry, keys) in topology.faults.iter().flatten().enumerate() {
        let mut repeat = || {
            let first = all[entry].clone();
            let Some(every) = period(resolver, keys, &first)? else { return Ok(()) };
            let fitting = |end: Span| 1 + (end - to_judge - first.end()).0.max(0) / every.0;
            let times =
                keys.times.or(duration.map(|end| fitting(end) as u64)).unwrap_or(USUAL_TIMES);
            require!(times > 0, "times" => "a fault that never happens does nothing", "give 1 or more");
            require!(
                times - 1 <= (MAX_FAULTS - all.len()) as u64,
                "every" => "{times} repeats take the run past the limit of {MAX_FAULTS} faults",
                "raise `every`, or give fewer `times`"
            );
            let last = first.at + every * (times - 1) as i64;
            require!(
                times == 1 || duration.is_none_or(|duration| last < duration),
                "times" => "the last of {times} repeats, at {last}, would come after the end of the run",
                "lower `times`, or raise `duration`"
            );
            for count in 1..times as i64 {
                let fault = faults::fault(resolver, all.len(), keys, links)?;
                all.push(Fault { at: first.at + every * count, entry, ..fault });
            }
            Ok(())
        };
        repeat().within(entry).within("faults")?;
    }
    Ok(())
}

fn period(resolver: &Resolver, keys: &FaultKeys, first: &Fault) -> Checked<Option<Span>> {
    let Some(every) = resolver.span(keys.every, "every")? else {
        require!(keys.times.is_none(), "times" => "`times` goes with `every`", "say how far apart, as in `every: 10 cycles`");
        return Ok(None);
    };
    require!(first.length.is_some(), "every" => "a fault that is never lifted cannot repeat", "add `for`");
    require!(
        first.length < Some(every),
        "every" => "it would begin again before it is over",
        "`every` runs from one beginning to the next; make it longer than `for`"
    );
    Ok(Some(every))
}
