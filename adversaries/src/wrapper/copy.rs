//! One honest copy of the user's program, whose peers are sockets of the wrapper's.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;

use anyhow::{Context, bail};
use pulse_node::config::{self, Config, Control};
use pulse_node::{Dice, NodeSet, RealTime};

/// As in the testbed's reader of logs.
const MAX_LINE_BYTES: u64 = 1 << 20;

pub(crate) struct HonestCopy {
    child: Child,
    /// Where it listens.
    pub address: SocketAddr,
    /// By peer: the wrapper's socket that the copy takes for that peer.
    pub proxies: Vec<UdpSocket>,
    /// Whom it talks with.
    pub peers: NodeSet,
    started: mpsc::Receiver<()>,
}

impl HonestCopy {
    pub(crate) fn spawn(
        config: &Config,
        words: &[OsString],
        peers: NodeSet,
    ) -> anyhow::Result<Self> {
        // An address of its own, so that nobody takes its ports before it binds them.
        let dice = &mut Dice::stream(RealTime::now().0 as u64, std::process::id().into());
        let [a, b, c] = [(); 3].map(|()| 1 + dice.below(254) as u8);
        let any_port = (Ipv4Addr::new(127, a, b, c), 0);
        let proxies = config.peers.iter().map(|_| UdpSocket::bind(any_port));
        let proxies = proxies.collect::<Result<Vec<_>, _>>().context("cannot open loopback")?;
        let address = UdpSocket::bind(any_port)?.local_addr()?;
        let control = Control {
            listen: TcpListener::bind(any_port)?.local_addr()?,
            token: format!("{:016x}", dice.bits()),
        };
        let mut honest =
            Config { listen: address, control: Some(control), adversary: None, ..config.clone() };
        for (peer, proxy) in honest.peers.iter_mut().zip(&proxies) {
            proxy.set_nonblocking(true)?;
            peer.addr = if peer.id == config.id { address } else { proxy.local_addr()? };
        }
        let mut child = Command::new(&words[0])
            .args(&words[1..])
            .env(config::VARIABLE, serde_json::to_string(&honest)?)
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot start `{}`", words[0].display()))?;
        let (sender, started) = mpsc::channel();
        let stdout = child.stdout.take().context("the program has no stdout")?;
        std::thread::spawn(move || read_output(stdout, &sender));
        Ok(Self { child, address, proxies, peers, started })
    }

    pub(crate) fn wait_for_its_start(&mut self) -> anyhow::Result<()> {
        if self.started.recv().is_err() {
            bail!(
                "its copy of your program ended before it printed `start` ({})",
                self.child.wait()?
            );
        }
        Ok(())
    }

    pub(crate) fn ensure_alive(&mut self) -> anyhow::Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("its copy of your program ended ({status})"),
            None => Ok(()),
        }
    }
}

/// Signals `started` at the copy's `start` line, and discards the rest, which must not fill the pipe.
fn read_output(stdout: impl Read, started: &mpsc::Sender<()>) {
    let mut stdout = BufReader::new(stdout);
    let mut line = Vec::new();
    while (&mut stdout).take(MAX_LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|read| read > 0)
    {
        let text = String::from_utf8_lossy(&line);
        if text.contains("\"event\"") && text.contains("\"start\"") {
            let _ = started.send(());
            let _ = std::io::copy(&mut stdout, &mut std::io::sink());
        }
        line.clear();
    }
}

impl Drop for HonestCopy {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
