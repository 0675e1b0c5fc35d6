//! `trace.jsonl` of a simulation that was asked to keep every message.

use pulse_history::RunDir;
use pulse_node::{Interval, RealTime, Span};
use pulse_trace::{TraceWriter, TracedMessage};

use super::inventory::Inventory;

/// An open `trace.jsonl` with every message of a run, or those before the time at which it was full.
pub struct WholeTrace {
    pub(super) file: TraceWriter,
    /// When the file was full. It has no message of that time or later.
    pub cut_at: Option<RealTime>,
}

impl WholeTrace {
    /// Up to when the file has every message.
    pub(super) fn until(&self) -> RealTime {
        self.cut_at.map_or(RealTime::NEVER, |cut| cut - Span::TICK)
    }

    /// Closes the file of a run that has no other evidence.
    pub fn save(self, dir: &RunDir) -> anyhow::Result<()> {
        let until = self.until();
        self.file.finish()?;
        Inventory::new([Interval::new(RealTime(0), until)], &[]).save(dir)
    }
}

/// Writes a [`WholeTrace`]. It keeps an error for the end, so that the run can go on.
pub(crate) struct WholeTraceWriter {
    trace: WholeTrace,
    room_bytes: u64,
    result: anyhow::Result<()>,
}

impl WholeTraceWriter {
    pub(crate) fn create(dir: &RunDir) -> anyhow::Result<Self> {
        let trace = WholeTrace { file: TraceWriter::create(dir.trace())?, cut_at: None };
        Ok(Self { trace, room_bytes: pulse_trace::room_in(dir.path()), result: Ok(()) })
    }

    /// A full trace ends between two instants, so that it has all or none of the messages of each.
    pub(crate) fn write(&mut self, at: RealTime, message: impl FnOnce() -> TracedMessage) {
        if self.trace.cut_at.is_none() && self.trace.file.written() >= self.room_bytes {
            self.trace.cut_at = Some(at + Span::TICK);
        }
        if self.result.is_ok() && self.trace.cut_at.is_none_or(|cut| at < cut) {
            self.result = self.trace.file.write(&message());
        }
    }

    pub(crate) fn finish(self) -> anyhow::Result<WholeTrace> {
        self.result.map(|()| self.trace)
    }
}
