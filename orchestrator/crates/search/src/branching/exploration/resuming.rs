//! What an exploration leaves for a later hunt, and takes up from an earlier one.

use std::collections::HashSet;
use std::rc::Rc;

use super::visit::Visit;
use super::{Exploration, name};
use crate::archive::{OpenState, StoredStates};
use crate::branching::Explorer;
use crate::branching::frontier::StateId;
use crate::digest::Digest;
use crate::space::SearchSpace;

/// An archive on disk has room for so many of one exploration's open states.
const STORED_OPEN_STATES: usize = 500;

impl Exploration {
    pub(crate) fn inherit(&mut self, mut states: StoredStates) {
        states.open.reverse();
        self.inherited = states;
    }

    /// Gets back to a state that an earlier hunt left open. If it is another state now, the protocol
    /// has changed, and what that hunt has finished counts no longer.
    pub(super) fn take_up(&mut self, open: OpenState, explorer: &mut Explorer<'_>) -> Option<()> {
        let visit = Visit { state: None, at: open.branched_at, depth: 0, saved: None };
        let base = Rc::new(open.attack);
        let Some(slice) = explorer.run_slice(&base, visit.start(false), 0)? else {
            return Some(());
        };
        let nodes = self.node_states(explorer.space, &base, &[], &slice);
        if name(explorer.space, &base, slice.next, &nodes) != open.name {
            self.inherited.finished.clear();
        }
        self.arrive(&visit, (&base, Vec::new()), &slice, explorer).map(drop)
    }

    /// What a later hunt needs in order to go on.
    pub(crate) fn to_stored(&self, space: &SearchSpace) -> StoredStates {
        let open = self.frontier.open_states();
        let arrival = |id: &StateId| self.states[id.0].arrival;
        let mut stored = self.inherited.clone();
        let unfinished: HashSet<Digest> =
            open.iter().filter_map(arrival).map(|(_, name)| name).collect();
        stored.finished.extend(self.seen.keys().filter(|name| !unfinished.contains(name)));
        stored.open.extend(open.iter().take(STORED_OPEN_STATES).rev().filter_map(|id| {
            let (branched_at, name) = arrival(id)?;
            Some(OpenState { attack: self.states[id.0].candidate(space), branched_at, name })
        }));
        stored.open.reverse();
        stored
    }
}
