//! The addresses and streams of a started program, be it a process or a container.

use std::net::SocketAddr;
use std::pin::Pin;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use tokio::io::AsyncWrite;

/// Where a node listens.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Addresses {
    pub listen: SocketAddr,
    pub control: SocketAddr,
}

/// A piece of output. Its ends need not be those of lines.
pub(crate) enum OutputChunk {
    Stdout(Bytes),
    Stderr(Bytes),
}

#[derive(Clone, Debug)]
pub(crate) enum ProgramExit {
    Status(i64),
    Signal(i32),
    /// The testbed lost it, which is not the program's fault.
    Lost(String),
}

pub(crate) struct Streams {
    pub input: Pin<Box<dyn AsyncWrite + Send>>,
    pub output: BoxStream<'static, anyhow::Result<OutputChunk>>,
    /// To be awaited once `output` has ended.
    pub exit: BoxFuture<'static, ProgramExit>,
}
