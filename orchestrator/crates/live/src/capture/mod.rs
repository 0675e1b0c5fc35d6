//! The datagrams of a run in real time. Nobody knows yet which will matter, so all go to a spool.

mod decode;
mod save;

use std::time::Duration;

use futures_util::future::join_all;
use pulse_history::RunDir;
use pulse_net::{CaptureBatch, Spool};
use pulse_node::wire::Key;
use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_scenario::Plan;
use pulse_trace::Tracing;

use crate::helper::{Helper, HelperRequest};
use crate::node::Configs;
use crate::shaping::Shaping;

/// Without `--trace`, only so many bytes of a datagram are kept. Built-in nodes send shorter ones.
const SNAP_LENGTH: usize = 2048;
const FETCH_EVERY: Span = Span::from_millis(1000);
/// Past this, a fetch no longer gives way to a fault that is nearly due.
const FETCH_AT_LEAST_EVERY: Span = Span::from_millis(5000);
/// What one fetch may take of the timeline, and what the last may take.
const FETCH_TIME: Span = Span::from_millis(100);
const LAST_FETCH_TIME: Span = Span::from_millis(10_000);
/// A helper that takes longer is given up. If it is gone, the run will hear of that by itself.
const ANSWER_TIME: Duration = Duration::from_secs(5);

pub struct Capture {
    keeps_all: bool,
    /// By receiver, then sender.
    keys: Vec<Vec<Key>>,
    helpers: Vec<Helper>,
    spool: Spool,
    /// When some datagrams were not kept, by the clocks of the helpers.
    missed: Vec<Interval>,
    last_fetch: RealTime,
    /// What ended the capture early.
    failure: Option<anyhow::Error>,
}

impl Capture {
    /// `None` if no trace is wanted. A capture that cannot start is an error only under `--trace`.
    pub(super) async fn start(
        plan: &Plan,
        tracing: Tracing,
        dir: &RunDir,
        shaping: &Shaping<'_>,
        configs: &Configs<'_>,
    ) -> anyhow::Result<Option<Self>> {
        if tracing == Tracing::Off {
            return Ok(None);
        }
        let keeps_all = tracing == Tracing::All;
        let helpers = shaping.helpers();
        let snap_length = if keeps_all { u16::MAX.into() } else { SNAP_LENGTH };
        let started = join_all(
            helpers.iter().map(|helper| helper.ask::<()>(HelperRequest::Capture { snap_length })),
        )
        .await;
        let keys_of =
            |node: NodeId| plan.all().iter().map(|peer| configs.key(node, peer)).collect();
        let mut capture = Self {
            keeps_all,
            keys: plan.all().iter().map(keys_of).collect(),
            helpers,
            spool: Spool::new(dir.path()),
            missed: Vec::new(),
            last_fetch: RealTime::now(),
            failure: started.into_iter().find_map(Result::err),
        };
        match capture.failure.take_if(|_| keeps_all) {
            Some(error) => Err(error.context("--trace cannot capture datagrams")),
            None => Ok(Some(capture)),
        }
    }

    /// Fetches what the helpers hold, if it is time, and unless that could delay what is `due`.
    pub(super) async fn keep_up(&mut self, due: RealTime) {
        let now = RealTime::now();
        let last = self.last_fetch;
        let has_time = now + FETCH_TIME * 2 < due || now - last > FETCH_AT_LEAST_EVERY;
        if has_time && now - last >= FETCH_EVERY {
            self.fetch(false).await;
        }
    }

    pub(super) async fn fetch(&mut self, is_end: bool) {
        if self.failure.is_none() {
            self.failure = self.try_to_fetch(is_end).await.err();
        }
        if self.failure.is_some() {
            // If the disk is full, the logs need the room.
            self.spool.discard();
        }
    }

    async fn try_to_fetch(&mut self, is_end: bool) -> anyhow::Result<()> {
        let until = RealTime::now() + if is_end { LAST_FETCH_TIME } else { FETCH_TIME };
        loop {
            let asked = join_all(
                self.helpers
                    .iter()
                    .map(|helper| helper.ask(HelperRequest::FetchCapture { is_end })),
            );
            let answers = tokio::time::timeout(ANSWER_TIME, asked).await;
            let answers =
                answers.map_err(|_| anyhow::anyhow!("a helper did not hand over its datagrams"))?;
            let all: Vec<CaptureBatch> = answers.into_iter().collect::<anyhow::Result<_>>()?;
            self.missed.extend(all.iter().filter_map(|batch| batch.missed));
            let datagrams = CaptureBatch::datagrams(&all);
            tracing::trace!(count = datagrams.len(), "fetched captured datagrams");
            self.spool.append(&datagrams)?;
            if !all.iter().any(|batch| batch.has_more) {
                self.last_fetch = RealTime::now();
                return Ok(());
            }
            if RealTime::now() > until {
                anyhow::ensure!(!is_end, "the helpers were too slow to hand over their datagrams");
                return Ok(());
            }
        }
    }
}
