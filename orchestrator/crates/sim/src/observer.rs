//! Who watches a simulated run, beside the history that it always builds.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::Context;
use pulse_history::RunDir;
use pulse_node::codec::Codec;
use pulse_node::log::{Entry, Line};
use pulse_node::node::Snapshot;
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_trace::Passage;

/// How much of one node's stderr is kept.
const MAX_STDERR_BYTES: usize = 8 << 20;

/// What crossed a link.
pub enum Payload<'a, M> {
    Sent(&'a M),
    /// Corruption put it on its way.
    Planted(&'a M),
    /// So many bytes that are no message.
    Garbage(usize),
}

pub trait Observer {
    /// Whether it wants the lines that cost time and change no verdict: the picture of each
    /// memory, and traffic for each cycle.
    const WANTS_DETAIL: bool = false;

    /// Whether it wants the calls from [`Self::admits`] on. Without them a run takes a shorter way.
    const TRACES: bool = false;

    fn line(&mut self, _node: NodeId, _is_replaced: bool, _at: RealTime, _entry: &Entry) {}

    /// If so, the run ends with an error.
    #[inline]
    fn has_seen_enough(&self) -> bool {
        false
    }

    /// What a node's core wrote there.
    fn stderr(&mut self, _node: NodeId, _bytes: &[u8]) {}

    fn sent<L: Codec>(
        &mut self,
        _: &L,
        _at: RealTime,
        _from: NodeId,
        _to: NodeSet,
        _: &L::Message,
    ) {
    }

    fn delivered<L: Codec>(
        &mut self,
        _: &L,
        _sent: RealTime,
        _arrived: RealTime,
        _link: (NodeId, NodeId),
        _: &L::Message,
    ) {
    }

    /// Is told the fate of each message. If it says no, one that has arrived is withheld.
    fn admits<L: Codec>(&mut self, _: &L, _: Passage, _: Payload<'_, L::Message>) -> bool {
        true
    }

    /// Is asked after each step of a correct node.
    fn wants_snapshot(&mut self, _: NodeId, _at: RealTime) -> bool {
        false
    }

    /// `heard` is the sender of the message that the step took in.
    fn snapshot(&mut self, _: NodeId, _at: RealTime, _heard: Option<NodeId>, _: Snapshot) {}
}

/// Sweeps and searches need the history alone.
pub struct NoObserver;

impl Observer for NoObserver {}

/// Writes the logs of a run directory.
pub struct LogWriter<'a> {
    dir: &'a RunDir,
    /// Two for each node, opened when first needed, with the count of their lines.
    files: Vec<Option<(BufWriter<File>, u64)>>,
    stderr: BTreeMap<NodeId, Vec<u8>>,
    outcome: anyhow::Result<()>,
}

impl<'a> LogWriter<'a> {
    pub fn new(dir: &'a RunDir, n: usize) -> Self {
        Self {
            dir,
            files: (0..2 * n).map(|_| None).collect(),
            stderr: BTreeMap::new(),
            outcome: Ok(()),
        }
    }

    pub fn finish(self) -> anyhow::Result<()> {
        self.outcome?;
        let flushed = self.files.into_iter().flatten().try_for_each(|(mut file, _)| file.flush());
        let write = |(&node, bytes)| std::fs::write(self.dir.stderr(node), bytes);
        let flushed = flushed.and_then(|()| self.stderr.iter().try_for_each(write));
        flushed.with_context(|| format!("cannot write the logs in {}", self.dir.path().display()))
    }

    fn write(
        &mut self,
        node: NodeId,
        is_replaced: bool,
        t_ns: RealTime,
        entry: &Entry,
    ) -> anyhow::Result<()> {
        let (file, seq) = match &mut self.files[2 * node.index() + usize::from(is_replaced)] {
            Some(open) => open,
            closed => closed
                .insert((BufWriter::new(File::create_new(self.dir.log(node, is_replaced))?), 0)),
        };
        serde_json::to_writer(&mut *file, &Line { entry: entry.clone(), t_ns, seq: Some(*seq) })?;
        *seq += 1;
        Ok(file.write_all(b"\n")?)
    }
}

impl Observer for LogWriter<'_> {
    const WANTS_DETAIL: bool = true;

    fn stderr(&mut self, node: NodeId, bytes: &[u8]) {
        let kept = self.stderr.entry(node).or_default();
        kept.extend(bytes.iter().take(MAX_STDERR_BYTES - kept.len()));
    }

    fn line(&mut self, node: NodeId, is_replaced: bool, at: RealTime, entry: &Entry) {
        if self.outcome.is_ok() {
            let written = self.write(node, is_replaced, at, entry);
            self.outcome = written.with_context(|| {
                format!("cannot write {}", self.dir.log(node, is_replaced).display())
            });
        }
    }
}
