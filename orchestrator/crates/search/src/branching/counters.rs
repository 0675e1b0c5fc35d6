//! Finds the variables that count on by themselves, like a round. Their new values show no progress.

use std::collections::{HashMap, HashSet};

use super::{Explorer, roots, state};
use crate::digest::Digest;
use crate::evaluation::slice::SliceStart;

/// A counter takes more values than this in one node, within so many slices and cycles of an honest run.
const FEW_VALUES: usize = 2;
const SLICES: usize = 24;
const CYCLES: i64 = 5;

/// `None` once the hunt is over.
pub(super) fn find(explorer: &mut Explorer<'_>) -> Option<HashSet<Digest>> {
    let space = explorer.space;
    let honest = roots::in_step(space, space.named_faulty, true);
    let mut values = HashMap::<_, HashSet<Digest>>::new();
    let mut at = None;
    for _ in 0..SLICES {
        let start = SliceStart { at, from: None, saves: false };
        let Some(slice) = explorer.run_slice(&honest, start, 0)? else { break };
        for node in honest.correct().iter() {
            state::for_each_variable(&slice, node, &mut |variable, value| {
                values.entry((variable, node)).or_default().insert(Digest::of(value));
            });
        }
        if slice.next > space.cycle * CYCLES {
            break;
        }
        at = Some(slice.next);
    }
    values.retain(|_, own| own.len() > FEW_VALUES);
    Some(values.into_keys().map(|(variable, _)| variable).collect())
}
