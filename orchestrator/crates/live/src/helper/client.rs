//! The orchestrator's end of a helper.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, bail};
use futures_util::StreamExt;
use pulse_history::ClockSample;
use pulse_node::RealTime;
use pulse_text::printable;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::io::AsyncWriteExt;
use tokio::sync::Mutex;

use super::service::{HelperAnswer, HelperRequest, HelperService};
use crate::flat_error::FlatError;
use crate::streams::{OutputChunk, Streams};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub(crate) enum Helper {
    InProcess(Arc<Mutex<HelperService>>),
    InContainer(Arc<Mutex<HelperConnection>>),
}

/// The helper that stands beside the nodes of one host.
#[derive(Clone)]
pub(crate) struct HostHelper {
    pub helper: Helper,
    /// Where the nodes reach it.
    pub address: Ipv4Addr,
    pub has_our_clock: bool,
}

pub(crate) struct HelperConnection {
    streams: Streams,
    /// Numbers the requests, so that a late answer to an earlier one is not taken for this one.
    serial: u64,
    /// The unfinished line.
    line: Vec<u8>,
    answers: VecDeque<HelperAnswer>,
    stderr: Vec<u8>,
}

impl HostHelper {
    pub(crate) fn in_process(address: Ipv4Addr) -> Self {
        Self { helper: Helper::InProcess(Arc::default()), address, has_our_clock: true }
    }

    /// The most exact of some readings of its clock; `None` if that is the orchestrator's own.
    pub(crate) async fn read_clock(&self, readings: usize) -> anyhow::Result<Option<ClockSample>> {
        let mut samples = Vec::new();
        for _ in 0..if self.has_our_clock { 0 } else { readings } {
            let asked = RealTime::now();
            let reading = self.helper.ask(HelperRequest::Clock).await?;
            samples.push(ClockSample::new(asked, reading, RealTime::now()));
        }
        Ok(samples.into_iter().min_by_key(|sample| sample.error_ns))
    }
}

impl Helper {
    pub(crate) fn in_container(streams: Streams) -> Self {
        Self::InContainer(Arc::new(Mutex::new(HelperConnection {
            streams,
            serial: 0,
            line: Vec::new(),
            answers: VecDeque::new(),
            stderr: Vec::new(),
        })))
    }

    /// Closes its stdin, which ends it.
    pub(crate) async fn close(&self) {
        if let Self::InContainer(connection) = self {
            connection.lock().await.streams.input = Box::pin(tokio::io::sink());
        }
    }

    pub(crate) async fn ask<T: DeserializeOwned>(
        &self,
        request: HelperRequest,
    ) -> anyhow::Result<T> {
        let answer = match self {
            Self::InProcess(service) => service.lock().await.handle(request).await?,
            Self::InContainer(connection) => connection.lock().await.ask(&request).await?,
        };
        Ok(serde_json::from_value(answer)?)
    }
}

impl HelperConnection {
    async fn ask(&mut self, request: &HelperRequest) -> anyhow::Result<Value> {
        let answer = tokio::time::timeout(ANSWER_TIMEOUT, self.exchange(request)).await;
        answer.map_err(|_| anyhow!("a helper container gave no answer in {ANSWER_TIMEOUT:?}"))?
    }

    fn read_answers(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                self.answers.push_back(serde_json::from_slice(&std::mem::take(&mut self.line))?);
            }
        }
        Ok(())
    }

    async fn exchange(&mut self, request: &HelperRequest) -> anyhow::Result<Value> {
        self.serial += 1;
        let input = &mut self.streams.input;
        let line = format!("{}\n", serde_json::json!((self.serial, request)));
        // If it is gone, its output tells why.
        let _ = input.write_all(line.as_bytes()).await.and(input.flush().await);
        loop {
            while let Some((serial, answer)) = self.answers.pop_front() {
                if serial == self.serial {
                    return answer.map_err(FlatError::into_error);
                }
            }
            match self.streams.output.next().await.and_then(Result::ok) {
                Some(OutputChunk::Stdout(bytes)) => self.read_answers(&bytes)?,
                Some(OutputChunk::Stderr(bytes)) => self.stderr.extend(bytes),
                None => bail!(
                    "a helper container is gone ({})",
                    printable(
                        String::from_utf8_lossy(&self.stderr)
                            .trim()
                            .lines()
                            .last()
                            .unwrap_or("it printed nothing")
                    )
                ),
            }
        }
    }
}
