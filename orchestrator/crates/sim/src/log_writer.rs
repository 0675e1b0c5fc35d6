//! The observer that writes a simulated run's logs, in the same form as a real run's.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::Context;
use pulse_history::RunDir;
use pulse_node::log::{Entry, Line};
use pulse_node::{NodeId, RealTime};

use crate::observer::Observer;

/// How much of one node's stderr is kept.
const MAX_STDERR_BYTES: usize = 8 << 20;

/// Writes the logs of a run directory.
pub struct LogWriter<'a> {
    dir: &'a RunDir,
    /// Each node's log and that of its replacement, opened when first needed, with their counts of lines.
    files: Vec<Option<(BufWriter<File>, u64)>>,
    stderr: BTreeMap<NodeId, Vec<u8>>,
    /// The first error, which [`Self::finish`] returns.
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
