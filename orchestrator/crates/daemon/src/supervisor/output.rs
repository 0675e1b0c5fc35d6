//! Reads what a daemon and its probe print, line by line, and finds the events in it.

use std::io::{PipeReader, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::process::{Command, Stdio};

use anyhow::Context;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use pulse_node::RealTime;
use pulse_scenario::daemon::{EventRule, Variables, compile};
use regex::Regex;

use crate::protocol::Notice;

/// A longer line counts as several.
const MAX_LINE_BYTES: usize = 64 << 10;
/// A pipe holds this much by default, so one read takes all that a program has printed.
const READ_LEN: usize = 64 << 10;

/// The stdout and the stderr of a program, together.
pub(super) struct Output {
    /// `None` once every writer has closed it.
    pipe: Option<PipeReader>,
    unfinished: Vec<u8>,
}

impl Output {
    pub(super) fn of(command: &mut Command) -> anyhow::Result<Self> {
        let (reader, writer) = std::io::pipe()?;
        fcntl(&reader, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        command.stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer);
        Ok(Self { pipe: Some(reader), unfinished: Vec::new() })
    }

    pub(super) fn file(&self) -> Option<BorrowedFd<'_>> {
        self.pipe.as_ref().map(AsFd::as_fd)
    }

    /// The lines that have come. With `is_end`, an unfinished one is among them.
    pub(super) fn take_lines(&mut self, is_end: bool) -> Vec<String> {
        let read = self
            .pipe
            .as_ref()
            .map(|pipe| pipe.take(READ_LEN as u64).read_to_end(&mut self.unfinished));
        // It would have blocked if the pipe were still open.
        self.pipe.take_if(|_| matches!(read, Some(Ok(length)) if length < READ_LEN));
        let is_whole =
            is_end || self.pipe.is_none() || self.unfinished.len() > READ_LEN + MAX_LINE_BYTES;
        let last_end =
            self.unfinished.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        let text: Vec<u8> = self
            .unfinished
            .drain(..if is_whole { self.unfinished.len() } else { last_end })
            .collect();
        String::from_utf8_lossy(&text).lines().map(str::to_owned).collect()
    }
}

/// The entries of `events`, ready for use.
pub(super) struct Events<'a>(Vec<CompiledRule<'a>>);

struct CompiledRule<'a> {
    rule: &'a EventRule,
    pattern: Regex,
    has_matched: bool,
}

impl<'a> Events<'a> {
    pub(super) fn new(rules: &'a [EventRule]) -> anyhow::Result<Self> {
        let compiled = |rule: &'a EventRule| {
            Ok(CompiledRule { rule, pattern: compile(&rule.pattern)?, has_matched: false })
        };
        rules.iter().map(compiled).collect::<anyhow::Result<_>>().map(Self)
    }

    /// Logs the events of every entry that matches.
    pub(super) fn read(&mut self, line: &str, variables: &Variables) -> anyhow::Result<()> {
        let now = RealTime::now();
        for (index, CompiledRule { rule, pattern, has_matched }) in self.0.iter_mut().enumerate() {
            let Some(entries) = rule.apply(pattern, line, variables) else { continue };
            let shown = || line.chars().take(200).collect::<String>();
            let entries = entries.with_context(|| {
                format!("entry {} of `events` fails on the line {:?}", index + 1, shown())
            })?;
            entries.into_iter().for_each(|entry| Notice::log(now, entry));
            rule.role.iter().for_each(|role| Notice::Role(role.clone()).send());
            if !std::mem::replace(has_matched, true) {
                Notice::Matched(index).send();
            }
        }
        Ok(())
    }
}
