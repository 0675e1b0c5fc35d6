//! An engine behind the user's own `ssh`, as a local socket.
//!
//! bollard's SSH client overrides the user's policy on host keys, and leaves masters running.

use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::process::{Output, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::net::{UnixListener, UnixStream};
use tokio::process::Command;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

/// A connection closes a moment before its `ssh` has ended.
const SSH_EXIT_TIME: Duration = Duration::from_millis(500);

/// Why a connection through `ssh` failed.
#[derive(Clone)]
pub(crate) enum SshFailure {
    /// `ssh` could not be run.
    NotRun(String),
    /// `ssh` failed, and this is its last line on stderr.
    Said(String),
}

pub(crate) struct Tunnel {
    /// Only this user may enter it.
    folder: tempfile::TempDir,
    last_failure: watch::Receiver<Option<SshFailure>>,
    _server: AbortOnDropHandle<()>,
}

impl Tunnel {
    /// `destination` is `[USER@]HOST[:PORT][/SOCKET]`.
    pub(crate) fn open(destination: &str) -> anyhow::Result<Self> {
        let words = arguments(destination)?;
        let folder = tempfile::Builder::new()
            .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
            .tempdir()?;
        let listener = UnixListener::bind(folder.path().join("engine"))?;
        let (sender, last_failure) = watch::channel(None);
        let server = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let words = words.clone();
                let sender = sender.clone();
                tokio::spawn(async move {
                    let failure = match carry(client, &words).await {
                        Ok(output) if output.status.success() => return,
                        Ok(output) => SshFailure::Said(last_line(&output.stderr)),
                        Err(error) => SshFailure::NotRun(format!("{error:#}")),
                    };
                    sender.send_replace(Some(failure));
                });
            }
        });
        Ok(Self { folder, last_failure, _server: AbortOnDropHandle::new(server) })
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.folder.path().join("engine")
    }

    /// Why `ssh` last failed.
    pub(crate) async fn last_failure(&self) -> Option<SshFailure> {
        let mut last_failure = self.last_failure.clone();
        let said = tokio::time::timeout(SSH_EXIT_TIME, last_failure.wait_for(Option::is_some));
        said.await.ok()?.ok()?.clone()
    }
}

fn arguments(destination: &str) -> anyhow::Result<Vec<String>> {
    let (place, socket) = destination.split_once('/').unwrap_or((destination, ""));
    ensure!(!place.starts_with('-') && !place.contains("@-"), "ssh would read that as an option");
    let has_port = |(_, port): &(&str, &str)| port.parse::<u16>().is_ok();
    let (host, port) = place.rsplit_once(':').filter(has_port).unzip();
    // Many connections open at once, so none can ask for a password.
    let mut words = vec!["-T".to_owned(), "-o".into(), "BatchMode=yes".into()];
    words.extend(port.into_iter().flat_map(|port| ["-p".to_owned(), port.to_owned()]));
    words.extend(["--".into(), host.unwrap_or(place).replace(['[', ']'], ""), "docker".into()]);
    if !socket.is_empty() {
        // A shell reads it on the far side.
        words.push(shlex::try_quote(&format!("--host=unix:///{socket}"))?.into_owned());
    }
    words.extend(["system".into(), "dial-stdio".into()]);
    Ok(words)
}

fn last_line(stderr: &[u8]) -> String {
    String::from_utf8_lossy(stderr).lines().last().unwrap_or("it failed").trim().to_owned()
}

/// Runs one `ssh` for the life of one connection.
async fn carry(client: UnixStream, words: &[String]) -> anyhow::Result<Output> {
    let client = client.into_std()?;
    client.set_nonblocking(false)?;
    // In a group of its own it outlives Ctrl-C, and carries the clean-up. It ends with its socket.
    let ssh = Command::new("ssh")
        .args(words)
        .stdin(OwnedFd::from(client.try_clone()?))
        .stdout(OwnedFd::from(client))
        .stderr(Stdio::piped())
        .process_group(0)
        .kill_on_drop(true)
        .spawn()
        .context("cannot start ssh")?;
    Ok(ssh.wait_with_output().await?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_destination_becomes_words_and_never_an_option_or_a_command() {
        let words = |destination| arguments(destination).map(|words| words[3..].join(" "));
        assert_eq!(words("me@[::1]:2222").unwrap(), "-p 2222 -- me@::1 docker system dial-stdio");
        assert_eq!(
            words("far/run/a;b").unwrap(),
            "-- far docker '--host=unix:///run/a;b' system dial-stdio"
        );
        assert!(words("-oProxyCommand=x").is_err());
    }
}
