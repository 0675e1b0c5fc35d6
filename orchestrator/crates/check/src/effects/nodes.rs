//! Proof of the faults that act on a node's process, memory or timer.

use pulse_history::{AppliedFault, Corrupted, IDLE_PAUSE, Interval, NodeLog};
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_scenario::{Fault, FaultKind};

use super::proof::{Proof, missing, proven, unrecorded, unverified};
use super::{adversaries, memory};
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::observed::ObservedRun;

/// `nodes` are those of the fault's targets at which no other fault overrides it.
pub(super) fn prove(
    run: &ObservedRun<'_>,
    fault: &Fault,
    applied: &AppliedFault,
    nodes: NodeSet,
) -> Proof {
    let applied = AppliedNodeFault { run, fault, applied, nodes };
    let proof = applied.prove().and(applied.lost_disk());
    if run.record().is_some() { proof } else { unrecorded().and(proof) }
}

/// Each method that returns an `Option<Proof>` looks at one node's log, and gives `None` if that
/// shows what it should.
struct AppliedNodeFault<'a> {
    run: &'a ObservedRun<'a>,
    fault: &'a Fault,
    applied: &'a AppliedFault,
    nodes: NodeSet,
}

impl<'a> AppliedNodeFault<'a> {
    fn prove(&self) -> Proof {
        let silence = match self.run.plan {
            plan if plan.promises.pulses => "no pulse",
            plan if plan.has_daemons() => "no commit",
            _ => "no clock or commit",
        };
        let at_each = |whole: Proof, part: fn(&Self, NodeId, &NodeLog) -> Option<Proof>| {
            self.logs().filter_map(|(node, log)| part(self, node, log)).fold(whole, Proof::and)
        };
        match &self.fault.kind {
            FaultKind::Pause(_) if self.is_idle_pause() => missing(IDLE_PAUSE),
            FaultKind::Pause(_) => at_each(
                proven(format!("the process was frozen, and logged {silence}")),
                Self::silence,
            ),
            FaultKind::Byzantine(_) => {
                let whole =
                    proven(format!("an adversary started in its place, and it logged {silence}"));
                let acted =
                    adversaries::prove_fault(self.run, self.fault, self.applied, self.nodes);
                at_each(whole.and(acted), Self::restart)
            }
            FaultKind::Corrupt(_) => {
                let windows = self.logs().map(|(node, _)| (node, self.window(node)));
                memory::prove(self.run, windows)
            }
            FaultKind::Clock { .. } => {
                at_each(proven("the logs show the changed timer"), Self::clock_change)
            }
            FaultKind::Stop(_) => {
                let ended = if self.run.plan.has_daemons() {
                    "ended when asked, and logged"
                } else {
                    "logged `stop` when asked, and"
                };
                let whole = format!("the process {ended} {silence} while it was down");
                at_each(at_each(proven(whole), Self::stop_line), Self::restart)
            }
            FaultKind::Kill(_) if self.applied.ending.is_none() => {
                let rest =
                    if self.run.plan.promises.pulses { "no more pulses" } else { "nothing more" };
                at_each(proven(format!("the process ended, and logged {rest}")), Self::restart)
            }
            FaultKind::Kill(_) => {
                let whole =
                    format!("the process ended, and logged {silence} until a new one started");
                at_each(proven(whole), Self::restart)
            }
            // A new kind of fault must not pass on the proof of another.
            _ => missing("the checker has no proof for this kind of fault"),
        }
    }

    fn logs(&self) -> impl Iterator<Item = (NodeId, &'a NodeLog)> {
        self.run.logs().filter(|(node, _)| self.nodes.contains(*node))
    }

    /// The other faults that held `node` down or frozen while this one lasted.
    fn others(&self, node: NodeId) -> impl Iterator<Item = &'a AppliedFault> {
        let faults = self.run.plan.faults.iter().zip(&self.run.applied);
        let holds = move |fault: &Fault| fault.silences() && fault.targets().contains(node);
        let holding =
            faults.filter(move |(other, _)| !std::ptr::eq(*other, self.fault) && holds(other));
        let applied = holding.filter_map(|(_, applied)| applied.as_ref());
        applied.filter(|other| other.outer().overlaps(self.applied.outer()))
    }

    /// When the log of `node` may show the fault. A node that is down shows it only on its return.
    fn window(&self, node: NodeId) -> Interval {
        let guess = if self.run.record().is_some() { Span::ZERO } else { self.run.plan.cycle };
        let outer = self.applied.outer();
        let slack = self.run.clock_error() + guess;
        let is_held = self.others(node).next().is_some();
        Interval::new(outer.from - slack, if is_held { RealTime::NEVER } else { outer.to + slack })
    }

    fn silence(&self, node: NodeId, log: &NodeLog) -> Option<Proof> {
        let inner = self.applied.inner();
        let margin = self.run.clock_error() + Span::TICK;
        // A process that another fault restarts runs for a moment before it is frozen again.
        let is_at_a_restart = |&at: &RealTime| {
            let mut restarts = self.others(node).filter_map(|other| other.ending);
            restarts.any(|restart| {
                Interval::new(restart.from - margin, restart.to + margin).contains(at)
            })
        };
        let surely = Interval::new(inner.from + margin, inner.to - margin);
        // A daemon's clock goes on slewing while its process is frozen.
        let is_daemon = self.run.plan.has_daemons();
        let clocks =
            log.claims.iter().filter(|_| !is_daemon).flat_map(|claims| claims.activity(surely));
        let mut claims =
            clocks.chain(log.claims.iter().flat_map(|claims| claims.commit_times(surely)));
        if !surely.slice(&log.pulses).iter().all(is_at_a_restart) {
            return Some(missing(format!("node {node} pulsed while it lasted")));
        }
        (!claims.all(|at| is_at_a_restart(&at)))
            .then(|| missing(format!("node {node} set its clock or committed while it lasted")))
    }

    /// A disk can be lost only if something was stored on it.
    fn lost_disk(&self) -> Proof {
        let has_stored = |(_, log): (NodeId, &NodeLog)| {
            let first_store = log.claims.as_ref().and_then(|claims| claims.first_store);
            first_store.is_some_and(|at| at <= self.applied.beginning.to)
        };
        if self.fault.loses_disk && !self.logs().any(has_stored) {
            let cure = Cure::Supplied("let the fault come later, or remove `disk`".to_owned());
            return missing(Diagnosis::new(
                "its nodes had stored nothing that they could lose",
                cure,
            ));
        }
        proven("")
    }

    fn restart(&self, node: NodeId, log: &NodeLog) -> Option<Proof> {
        let is_due = self.applied.outer().to <= self.run.during.to;
        let has_restarted = !self.window(node).slice(&log.starts[1..]).is_empty();
        self.silence(node, log).or_else(|| {
            if is_due && !has_restarted && self.others(node).next().is_none() {
                Some(missing(format!("node {node} did not start again")))
            } else {
                self.memory_on_return(node, log).filter(|_| has_restarted)
            }
        })
    }

    fn stop_line(&self, node: NodeId, log: &NodeLog) -> Option<Proof> {
        let outer = self.applied.outer();
        let window = self.window(node);
        let until = outer.to + (outer.from - window.from);
        if log.stops.iter().any(|&at| Interval::new(window.from, until).contains(at)) {
            None
        } else if self.others(node).any(|other| other.beginning.from <= outer.from) {
            Some(missing(Diagnosis::new(
                format!("node {node} was down or frozen already"),
                Cure::MoveOneOfTheFaults,
            )))
        } else if self.run.plan.whole_nodes().contains(node) && self.run.record().is_some() {
            Some(unverified(format!("node {node} ended on SIGTERM, but logged no `stop`")))
        } else {
            Some(missing(format!("node {node} logged no `stop`")))
        }
    }

    /// Whether the fault says what memory its nodes return with, or leaves that to the protocol.
    fn chooses_memory(&self) -> bool {
        self.fault.memory.is_some() || matches!(self.fault.kind, FaultKind::Stop(_))
    }

    fn memory_on_return(&self, node: NodeId, log: &NodeLog) -> Option<Proof> {
        let plan = self.run.plan;
        let is_due_corrupted = plan.returns_corrupted(self.fault);
        if let Some(last) = self.last_to_hold(node).filter(|_| self.chooses_memory())
            && plan.returns_corrupted(last) != is_due_corrupted
        {
            let why = Diagnosis::new(
                format!("node {node} came back with the memory that `{last}` gives"),
                Cure::MoveOneOfTheTwo,
            );
            return self.fault.memory.map(|_| missing(why));
        }
        if is_due_corrupted {
            self.corrupted_return(node, log)
        } else {
            self.clean_return(node, log)
        }
    }

    fn clean_return(&self, node: NodeId, log: &NodeLog) -> Option<Proof> {
        let is_its_doing = self.chooses_memory() && self.others(node).next().is_none();
        (is_its_doing && self.corruption_on_return(node, log).is_some())
            .then(|| missing(format!("node {node} came back corrupted")))
    }

    fn corrupted_return(&self, node: NodeId, log: &NodeLog) -> Option<Proof> {
        const UNLOGGED: &str = "the node was down, but does not log whether it came back corrupted";
        const STATELESS: &str =
            "the node was down, but came back clean, since its core gives or takes no `state`";
        match self.corruption_on_return(node, log) {
            _ if !log.shows_state => Some(unverified(UNLOGGED)),
            Some(logged) => logged.missed.as_ref().map(|_| unverified(STATELESS)),
            None => self.chooses_memory().then(|| missing(format!("node {node} came back clean"))),
        }
    }

    /// Leaves out a `corrupt` that met the node while it was down, which lands at its return too.
    fn corruption_on_return<'l>(&self, node: NodeId, log: &'l NodeLog) -> Option<&'l Corrupted> {
        let window = self.window(node);
        let mut logged = log.corruptions.iter().filter(|corruption| window.contains(corruption.at));
        logged.find(|corruption| !self.run.plan.corrupts_with(node, &corruption.how))
    }

    /// Another fault that keeps `node` away past the end of this one, and so decides its memory.
    fn last_to_hold(&self, node: NodeId) -> Option<&'a Fault> {
        let others = self.run.plan.faults.iter().filter(|other| other.meets(self.fault));
        let holding = others.filter(|other| other.restarts() && other.targets().contains(node));
        holding
            .filter(|other| other.at < self.fault.end() && other.end() > self.fault.end())
            .max_by_key(|other| other.end())
    }

    fn clock_change(&self, node: NodeId, log: &NodeLog) -> Option<Proof> {
        let is_undone = matches!(self.fault.kind, FaultKind::Clock { returns: true, .. })
            && self.applied.outer().to <= self.run.during.to
            && self.others(node).next().is_none();
        (self.window(node).slice(&log.clock_changes).len() < 1 + usize::from(is_undone)).then(
            || {
                let would_log_it =
                    self.run.record().is_some() && !self.run.plan.whole_nodes().contains(node);
                if would_log_it || !log.clock_changes.is_empty() {
                    missing(format!("node {node} logged no change of its timer"))
                } else {
                    unverified(format!("node {node} accepted it, but logs no `clock` line"))
                }
            },
        )
    }

    /// Whether no datagram was sent to the frozen nodes, and no pulse of theirs had to wait.
    fn is_idle_pause(&self) -> bool {
        let plan = self.run.plan;
        let outer = self.applied.outer();
        let after = Interval::new(outer.from, outer.to + plan.d);
        self.applied.counters.is_some_and(|counters| counters.delivered() == 0)
            && outer.length() < plan.cycle
            && self.logs().all(|(_, log)| {
                after.slice(&log.pulses).is_empty()
                    && log.claims.iter().all(|claims| claims.activity(after).next().is_none())
                    && !log.anomalies.iter().any(|(during, _)| during.overlaps(outer))
            })
    }
}
