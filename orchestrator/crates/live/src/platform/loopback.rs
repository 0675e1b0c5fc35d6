//! Nodes as processes on loopback.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, anyhow, bail, ensure};
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use pulse_node::step::GroupKiller;
use pulse_node::{UserError, config};
use pulse_scenario::local::find_program;
use pulse_scenario::{BundledProgram, CodecChoice, Launch, Source};
use tokio::process::Command;
use tokio_util::io::ReaderStream;

use crate::streams::{Addresses, OutputChunk, ProgramExit, Streams};

/// Below the ports that the kernel hands out, so that none is taken while its node is not running.
const NODE_PORTS: std::ops::Range<u16> = 20_000..32_768;

/// A loopback address of this run's own, so that runs side by side cannot take each other's ports.
pub(crate) fn own_loopback() -> anyhow::Result<Ipv4Addr> {
    let [a, b, c, _] =
        getrandom::u32().map_err(|error| anyhow!("cannot draw an address: {error}"))?.to_le_bytes();
    Ok(Ipv4Addr::new(127, a.clamp(1, 254), b, c.clamp(1, 254)))
}

/// One port for each node that is free for both UDP and TCP.
pub(crate) fn free_addresses(host: Ipv4Addr, n: usize) -> anyhow::Result<Vec<Addresses>> {
    let is_free = |&at: &SocketAddr| UdpSocket::bind(at).is_ok() && TcpListener::bind(at).is_ok();
    let free = NODE_PORTS.map(|port| SocketAddr::from((host, port))).filter(is_free).take(n);
    let addresses: Vec<_> = free.map(|at| Addresses { listen: at, control: at }).collect();
    ensure!(
        addresses.len() == n,
        UserError::new(
            format!("cannot open {n} ports on {host}"),
            "bring the loopback interface up, or use --backend sim"
        )
    );
    Ok(addresses)
}

/// The codec as this process, or another of this binary, starts it under the guards.
pub(crate) fn codec_on_this_host(
    codec: &CodecChoice,
    workdir: &Path,
) -> anyhow::Result<CodecChoice> {
    let mut codec = codec.clone();
    if let CodecChoice::Program(words) = &mut codec {
        words[0] = find_program(&words[0], workdir)?.display().to_string();
    }
    Ok(codec.guarded_by(&[BundledProgram::BINARY.to_owned()]))
}

fn command_for(launch: Launch<'_>) -> anyhow::Result<Command> {
    let own = launch.bundled().map(|bundled| {
        let mut command = Command::new(BundledProgram::BINARY);
        command.arg0(bundled.name());
        command
    });
    let Some(program) = launch.program() else { return own.context("there is nothing to start") };
    let Source::Command { words, workdir, .. } = &program.source else {
        bail!("the process backend cannot run an image")
    };
    let path = find_program(&words[0], workdir)?;
    let mut command = match own {
        Some(mut own) => {
            own.arg("--").arg(path);
            own
        }
        None => Command::new(path),
    };
    if let Some(codec) = program.codec.as_ref().filter(|_| launch.is_wrapper()) {
        command.env(
            CodecChoice::VARIABLE,
            serde_json::to_string(&codec_on_this_host(codec, workdir)?)?,
        );
    }
    command.args(&words[1..]).current_dir(workdir).envs(program.env.iter().cloned());
    Ok(command)
}

/// Starts a program, and returns its process group and its streams.
pub(crate) fn spawn(launch: Launch<'_>, config: &str) -> anyhow::Result<(Pid, Streams)> {
    let mut command = command_for(launch)?;
    // In a group of its own, a node gets no Ctrl-C, and signals reach whatever it started.
    command.env(config::VARIABLE, config).process_group(0).kill_on_drop(true);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    #[expect(
        unsafe_code,
        reason = "only the child can ask to die with its parent, which covers `kill -9`"
    )]
    // SAFETY: between fork and exec, this makes one system call and neither locks nor allocates.
    unsafe {
        command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?));
    }
    let mut child = command.spawn().with_context(|| format!("cannot start {launch}"))?;
    let group = Pid::from_raw(child.id().context("the process has no id")? as i32);
    tracing::debug!(pid = %group, "started a process");
    let input = child.stdin.take();
    let stdout = child.stdout.take();
    let stderr = child.stderr.take();
    let ((input, stdout), stderr) =
        input.zip(stdout).zip(stderr).context("the process has no pipes")?;
    let group_killer = launch.program().and_then(|_| GroupKiller::of(group));
    let exit = tokio::spawn(async move {
        let status = child.wait().await;
        let _ = killpg(group, Signal::SIGKILL);
        drop(group_killer);
        match status.map(|status| (status.code(), status.signal())) {
            Ok((Some(code), _)) => ProgramExit::Status(code.into()),
            Ok((_, signal)) => ProgramExit::Signal(signal.unwrap_or_default()),
            Err(error) => ProgramExit::Lost(format!("cannot wait for it: {error}")),
        }
    });
    let output = stream::select(
        ReaderStream::new(stdout).map_ok(OutputChunk::Stdout),
        ReaderStream::new(stderr).map_ok(OutputChunk::Stderr),
    );
    let streams = Streams {
        input: Box::pin(input),
        output: output.map_err(anyhow::Error::from).boxed(),
        exit: exit
            .map(|joined| joined.unwrap_or_else(|error| ProgramExit::Lost(error.to_string())))
            .boxed(),
    };
    Ok((group, streams))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_in_use_is_passed_over() {
        let host = own_loopback().unwrap();
        let ports =
            |n| free_addresses(host, n).unwrap().into_iter().map(|addresses| addresses.listen);
        let free: Vec<_> = ports(4).collect();
        let _held = (UdpSocket::bind(free[0]).unwrap(), TcpListener::bind(free[2]).unwrap());
        assert_eq!(ports(2).collect::<Vec<_>>(), [free[1], free[3]]);
    }
}
