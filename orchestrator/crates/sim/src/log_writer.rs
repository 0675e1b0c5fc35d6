//! The observer that writes a simulated run's logs, in the same form as a real run's.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::Context;
use pulse_history::RunDir;
use pulse_node::log::{Entry, Line};
use pulse_node::{NodeId, RealTime};

use crate::observer::Observer;

/// How much of one node's stderr is kept.
const MAX_STDERR_BYTES: usize = 8 << 20;
const BUFFER_BYTES: usize = 32 << 10;

/// One log.
struct Log {
    /// `None` while the log is kept in memory.
    file: Option<File>,
    unwritten: Vec<u8>,
    lines: u64,
}

/// Writes the logs of a run directory, or keeps them until it is known whether they are wanted.
pub struct LogWriter<'a> {
    dir: Option<&'a RunDir>,
    /// By node, and by whether the log is that of its replacement.
    logs: BTreeMap<(NodeId, bool), Log>,
    stderr: BTreeMap<NodeId, Vec<u8>>,
    /// The first error, which [`Self::finish`] returns.
    outcome: anyhow::Result<()>,
}

impl Log {
    fn flush(&mut self, path: &Path) -> anyhow::Result<()> {
        let mut write = || {
            let file = match &mut self.file {
                Some(open) => open,
                closed => closed.insert(File::create_new(path)?),
            };
            file.write_all(&self.unwritten)
        };
        write().with_context(|| format!("cannot write {}", path.display()))?;
        self.unwritten.clear();
        Ok(())
    }
}

impl<'a> LogWriter<'a> {
    pub fn new(dir: &'a RunDir) -> Self {
        Self { dir: Some(dir), ..Self::in_memory() }
    }

    /// A writer that keeps all for [`Self::save`].
    pub fn in_memory() -> Self {
        Self { dir: None, logs: BTreeMap::new(), stderr: BTreeMap::new(), outcome: Ok(()) }
    }

    /// Writes what is left to the writer's own directory.
    pub fn finish(self) -> anyhow::Result<()> {
        self.dir.map_or(Ok(()), |dir| self.save(dir))
    }

    pub fn save(mut self, dir: &RunDir) -> anyhow::Result<()> {
        self.outcome?;
        for (&(node, is_replaced), log) in &mut self.logs {
            log.flush(&dir.log(node, is_replaced))?;
        }
        self.stderr.iter().try_for_each(|(&node, bytes)| {
            let path = dir.stderr(node);
            std::fs::write(&path, bytes).with_context(|| format!("cannot write {}", path.display()))
        })
    }
}

impl Observer for LogWriter<'_> {
    const WANTS_DETAIL: bool = true;

    fn stderr(&mut self, node: NodeId, bytes: &[u8]) {
        let kept = self.stderr.entry(node).or_default();
        kept.extend(bytes.iter().take(MAX_STDERR_BYTES - kept.len()));
    }

    fn line(&mut self, node: NodeId, is_replaced: bool, at: RealTime, entry: &Entry) {
        if self.outcome.is_err() {
            return;
        }
        let new = || Log { file: None, unwritten: Vec::new(), lines: 0 };
        let log = self.logs.entry((node, is_replaced)).or_insert_with(new);
        let line = Line { entry: entry.clone(), t_ns: at, seq: Some(log.lines) };
        line.write_to(&mut log.unwritten).expect("memory takes any line");
        log.lines += 1;
        if let Some(dir) = self.dir.filter(|_| log.unwritten.len() >= BUFFER_BYTES) {
            self.outcome = log.flush(&dir.log(node, is_replaced));
        }
    }
}
