//! The orchestrator's end of one sandbox. It makes each daemon that runs there look like any other node.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use futures_util::{FutureExt, StreamExt, stream};
use nix::unistd::Pid;
use pulse_daemon::{Ending, Notice, Order};
use pulse_history::DaemonOutput;
use pulse_node::{NodeId, NodeSet};
use pulse_scenario::Holders;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use crate::helper::{Helper, HelperRequest};
use crate::streams::{OutputChunk, ProgramExit, Streams};

const KEPT_LINES: usize = 10;
const KEPT_CHARS: usize = 300;
const TIME_TO_CLOSE: Duration = Duration::from_secs(5);

/// What the daemons' lines have shown, beside the events in their logs.
#[derive(Default)]
pub(super) struct Findings {
    pub holders: Holders,
    matched: BTreeMap<NodeId, BTreeSet<usize>>,
    last_lines: BTreeMap<NodeId, VecDeque<String>>,
}

impl Findings {
    pub(super) fn output_of(&self, nodes: NodeSet) -> DaemonOutput {
        let mut matched = self.matched.clone();
        matched.retain(|&node, _| nodes.contains(node));
        let printed = self.last_lines.iter().find(|&(&node, _)| nodes.contains(node));
        DaemonOutput {
            matched,
            last_lines: printed.map(|(&node, lines)| (node, lines.clone().into())),
        }
    }
}

enum Piece {
    Output(OutputChunk),
    End(ProgramExit),
}

/// Where the notices go: one channel for each daemon that has been started and has not ended.
type Listeners = Arc<Mutex<VecDeque<UnboundedSender<Piece>>>>;

#[derive(Clone)]
pub(super) struct Sandbox {
    pub helper: Helper,
    /// Its first process, if this host can see it.
    process: Option<Pid>,
    listeners: Listeners,
    /// Cancelled when its output ends, and so when all of its processes have.
    gone: CancellationToken,
}

/// Sorts what a sandbox prints: its helper answers on stdout, and its supervisor gives notices on stderr.
struct NoticeReader {
    node: NodeId,
    listeners: Listeners,
    findings: Arc<Mutex<Findings>>,
    helpers_output: UnboundedSender<OutputChunk>,
    unfinished: Vec<u8>,
}

impl Sandbox {
    pub(super) fn new(
        node: NodeId,
        process: Option<Pid>,
        streams: Streams,
        findings: &Arc<Mutex<Findings>>,
    ) -> Self {
        let Streams { input, mut output, exit } = streams;
        let (helpers_output, mut for_the_helper) = unbounded_channel();
        let listeners = Listeners::default();
        let mut reader = NoticeReader {
            node,
            listeners: Arc::clone(&listeners),
            findings: Arc::clone(findings),
            helpers_output,
            unfinished: Vec::new(),
        };
        let gone = CancellationToken::new();
        let has_gone = gone.clone().drop_guard();
        tokio::spawn(async move {
            while let Some(Ok(chunk)) = output.next().await {
                reader.take(chunk);
            }
            reader.tell(Piece::End(ProgramExit::Lost(
                "its sandbox was removed by somebody else".to_owned(),
            )));
            drop(has_gone);
        });
        let output =
            stream::poll_fn(move |context| for_the_helper.poll_recv(context)).map(Ok).boxed();
        Self {
            helper: Helper::in_container(Streams { input, output, exit }),
            process,
            listeners,
            gone,
        }
    }

    pub(super) async fn order(&self, order: Order) -> anyhow::Result<()> {
        self.helper.ask(HelperRequest::Order(order)).await
    }

    /// Ends its helper, which takes all else with it.
    pub(super) async fn close(&self) {
        self.helper.close().await;
        let _ = tokio::time::timeout(TIME_TO_CLOSE, self.gone.cancelled()).await;
    }
}

impl NoticeReader {
    fn take(&mut self, chunk: OutputChunk) {
        let OutputChunk::Stderr(bytes) = chunk else { return self.pass_to_the_helper(chunk) };
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.unfinished.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                let line = std::mem::take(&mut self.unfinished);
                match serde_json::from_slice(&line) {
                    Ok(notice) => self.heed(notice),
                    // A codec's own stderr comes this way too, as do the helper's last words.
                    Err(_) => {
                        let line = Bytes::from(line);
                        self.tell(Piece::Output(OutputChunk::Stderr(line.clone())));
                        self.pass_to_the_helper(OutputChunk::Stderr(line));
                    }
                }
            }
        }
    }

    fn pass_to_the_helper(&self, chunk: OutputChunk) {
        let _ = self.helpers_output.send(chunk);
    }

    fn heed(&self, notice: Notice) {
        let mut findings = self.findings.lock().unwrap_or_else(PoisonError::into_inner);
        match notice {
            Notice::Log(line) => {
                self.tell(Piece::Output(OutputChunk::Stdout((line + "\n").into())))
            }
            Notice::Output(line) => {
                let kept = findings.last_lines.entry(self.node).or_default();
                kept.push_back(line.chars().take(KEPT_CHARS).collect());
                kept.drain(..kept.len().saturating_sub(KEPT_LINES));
                self.tell(Piece::Output(OutputChunk::Stderr((line + "\n").into())));
            }
            Notice::Role(role) => drop(findings.holders.insert(role, self.node)),
            Notice::Matched(entry) => {
                findings.matched.entry(self.node).or_default().insert(entry);
            }
            Notice::Ended(ending) => self.tell(Piece::End(match ending {
                Ending::Status(status) => ProgramExit::Status(status.into()),
                Ending::Signal(signal) => ProgramExit::Signal(signal),
                Ending::GivenUp(why) => ProgramExit::Lost(why),
            })),
        }
    }

    fn tell(&self, piece: Piece) {
        let mut listeners = self.listeners.lock().unwrap_or_else(PoisonError::into_inner);
        let is_last = matches!(piece, Piece::End(_));
        // A listener that has had enough of a flood is gone.
        listeners.front().map(|listener| listener.send(piece));
        if is_last {
            listeners.pop_front();
        }
    }
}

/// The sandboxes in which one incarnation of a node runs: one, or two for twins.
#[derive(Clone)]
pub(crate) struct RunningDaemon(Vec<Sandbox>);

impl RunningDaemon {
    /// Its log comes as stdout, and what it prints as stderr. Both end when either twin does.
    pub(super) async fn start(
        sandboxes: &[Sandbox],
        config: &str,
    ) -> anyhow::Result<(Self, Streams)> {
        let (listener, pieces) = unbounded_channel();
        for sandbox in sandboxes {
            sandbox
                .listeners
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push_back(listener.clone());
        }
        let running = Self(sandboxes.to_vec());
        running.order(Order::Start(config.to_owned())).await?;
        let (ended, exit) = oneshot::channel();
        let output = stream::unfold((pieces, ended), async |(mut pieces, ended)| {
            match pieces.recv().await? {
                Piece::Output(chunk) => Some((Ok(chunk), (pieces, ended))),
                Piece::End(exit) => ended.send(exit).ok().and(None),
            }
        });
        let streams = Streams {
            input: Box::pin(tokio::io::sink()),
            output: output.boxed(),
            exit: exit
                .map(|exit| {
                    exit.unwrap_or_else(|_| ProgramExit::Lost("its sandbox is gone".to_owned()))
                })
                .boxed(),
        };
        Ok((running, streams))
    }

    pub(crate) fn local_process(&self) -> Option<Pid> {
        self.0[0].process
    }

    pub(crate) async fn order(&self, order: Order) -> anyhow::Result<()> {
        try_join_all(self.0.iter().map(|sandbox| sandbox.order(order.clone()))).await.map(drop)
    }
}
