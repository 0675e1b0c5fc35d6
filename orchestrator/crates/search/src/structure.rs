//! The parts of a candidate that go by what messages say: lies in their structure, further honest
//! copies, and cuts by round.

use pulse_adversary::edit::{Change, Edit};
use pulse_node::{NodeSet, Span};
use serde::{Deserialize, Serialize};

use crate::candidate::ActiveWindow;
use crate::survey::rounds::Round;

/// When a forged message is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Occasion {
    /// In the place of the honest copy's message, as a face.
    Instead,
    /// After a message of the kind `on`, as a rule.
    After { on: usize, by: NodeSet, wait: Span, rest: Span },
}

/// A message that the faulty nodes edit before they send it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Forgery {
    pub kind: usize,
    pub occasion: Occasion,
    pub edits: Vec<Edit>,
    pub to: NodeSet,
    pub during: ActiveWindow,
    pub times: u64,
}

/// A further honest copy. Its fields mean what they do in [`pulse_topology::CopyKeys`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CandidateCopy {
    pub hears: NodeSet,
    pub to: NodeSet,
    /// In each of these rounds it is cut off from those nodes.
    pub cuts: Vec<(Round, NodeSet)>,
    pub after: Span,
    pub early: Span,
    pub edits: Vec<Edit>,
    pub at: Span,
    pub every: Option<Span>,
}

impl CandidateCopy {
    /// One that does all that a correct node would.
    pub(crate) fn plain(all: NodeSet) -> Self {
        Self {
            hears: all,
            to: all,
            cuts: Vec::new(),
            after: Span::ZERO,
            early: Span::ZERO,
            edits: Vec::new(),
            at: Span::ZERO,
            every: None,
        }
    }
}

/// Which messages of a round are cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CutLinks {
    pub from: NodeSet,
    pub to: NodeSet,
    pub is_two_way: bool,
    /// `None` for every kind.
    pub kind: Option<usize>,
    /// When the messages arrive, counted from time zero. `None` if they are lost.
    pub held_until: Option<Span>,
}

impl CutLinks {
    pub(crate) fn one_way(from: NodeSet, to: NodeSet, kind: Option<usize>) -> Self {
        Self { from, to, is_two_way: false, kind, held_until: None }
    }
}

/// Links that lose or hold the messages of one round, if it comes before GST.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RoundCut {
    pub round: Round,
    pub links: CutLinks,
}

/// Those parts together.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Structure {
    pub forgeries: Vec<Forgery>,
    pub copies: Vec<CandidateCopy>,
    pub cuts: Vec<RoundCut>,
    /// When the cuts end, counted from time zero.
    pub gst: Span,
}

impl Structure {
    pub(crate) fn is_empty(&self) -> bool {
        self.forgeries.is_empty() && self.copies.is_empty() && self.cuts.is_empty()
    }

    pub(crate) fn drop_lies(&mut self) {
        self.forgeries.clear();
        self.copies.clear();
    }

    /// The round of each cut, those of the copies included.
    pub(crate) fn rounds(&self) -> impl Iterator<Item = Round> {
        let of_copies = self.copies.iter().flat_map(|copy| &copy.cuts).map(|&(round, _)| round);
        self.cuts.iter().map(|cut| cut.round).chain(of_copies)
    }

    pub(crate) fn rounds_mut(&mut self) -> impl Iterator<Item = &mut Round> {
        let of_copies =
            self.copies.iter_mut().flat_map(|copy| &mut copy.cuts).map(|(round, _)| round);
        self.cuts.iter_mut().map(|cut| &mut cut.round).chain(of_copies)
    }

    pub(crate) fn node_sets(&mut self) -> Vec<&mut NodeSet> {
        fn senders(edits: &mut [Edit]) -> impl Iterator<Item = &mut NodeSet> {
            edits.iter_mut().filter_map(|edit| match &mut edit.change {
                Change::Take(source) => Some(&mut source.from),
                _ => None,
            })
        }
        let mut sets = Vec::new();
        for Forgery { occasion, edits, to, .. } in &mut self.forgeries {
            sets.extend(senders(edits).chain([to]));
            if let Occasion::After { by, .. } = occasion {
                sets.push(by);
            }
        }
        for CandidateCopy { hears, to, cuts, edits, .. } in &mut self.copies {
            sets.extend(
                senders(edits).chain([hears, to]).chain(cuts.iter_mut().map(|(_, nodes)| nodes)),
            );
        }
        sets.extend(self.cuts.iter_mut().flat_map(|cut| [&mut cut.links.from, &mut cut.links.to]));
        sets
    }
}
