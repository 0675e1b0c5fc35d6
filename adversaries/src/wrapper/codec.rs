//! Turns datagrams into JSON messages and back: as NTP, or by asking a program of the user's.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, anyhow, ensure};
use nix::poll::{PollFd, PollFlags, ppoll};
use pulse_node::step::JsonMessage;
use pulse_node::{Calendar, RealTime, Span, UserError};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{CodecChoice, GUARD, ntp};

/// The first answer includes the program's start.
const ANSWER_TIME: Span = Span::from_millis(10_000);
const MAX_ANSWER_BYTES: usize = 1 << 20;
const SHOWN_BYTES: usize = 200;

pub enum DatagramCodec {
    Ntp(Calendar),
    Program(CodecProcess),
}

pub struct CodecProcess(Child);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Answer {
    message: Option<Box<RawValue>>,
    datagram: Option<String>,
}

impl DatagramCodec {
    /// `prepare` may give a program its folder and environment.
    pub fn start(
        choice: &CodecChoice,
        calendar: Calendar,
        prepare: impl FnOnce(&mut Command) -> anyhow::Result<()>,
    ) -> anyhow::Result<Self> {
        let CodecChoice::Program(words) = choice else { return Ok(Self::Ntp(calendar)) };
        let mut command = Command::new(&words[0]);
        // Started by that path, the binary has no other way to know what it is meant to be.
        if words[0] == "/proc/self/exe" {
            command.arg0(GUARD);
        }
        prepare(command.args(&words[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()))?;
        Ok(Self::Program(CodecProcess(command.spawn().context("cannot start the codec")?)))
    }

    /// `None` for a datagram that it does not know.
    pub fn decode(&mut self, datagram: &[u8]) -> anyhow::Result<Option<JsonMessage>> {
        let process = match self {
            Self::Program(process) => process,
            Self::Ntp(calendar) => {
                let message = ntp::decode(datagram, *calendar);
                return Ok(
                    message.and_then(|message| JsonMessage::parse(&message.to_string()).ok())
                );
            }
        };
        let answer = process.ask(&format!(r#"{{"decode":"{}"}}"#, hex::encode(datagram)))?;
        let message = answer.message.map(|json| JsonMessage::parse(json.get()));
        message.transpose().map_err(|what| broken(anyhow!("it {what}")))
    }

    /// `None` for a message that no datagram can carry. `recent` are datagrams that it may be like.
    pub(super) fn encode<'a>(
        &mut self,
        message: &JsonMessage,
        recent: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> anyhow::Result<Option<Vec<u8>>> {
        let process = match self {
            Self::Program(process) => process,
            Self::Ntp(calendar) => {
                return Ok(ntp::encode(&serde_json::from_str(message.text())?, recent, *calendar));
            }
        };
        let answer = process.ask(&format!(r#"{{"encode":{}}}"#, message.text()))?;
        let datagram = answer.datagram.map(hex::decode).transpose();
        datagram.context("its `datagram` is not in hex").map_err(broken)
    }
}

fn broken(why: anyhow::Error) -> anyhow::Error {
    UserError::new(
        format!("the codec failed: {why:#}"),
        r#"let it answer each line with one line, {"message": …} or {"datagram": "HEX"}, and flush; null stands for what it cannot turn"#,
    )
    .into()
}

impl CodecProcess {
    fn ask(&mut self, request: &str) -> anyhow::Result<Answer> {
        let answer = self.exchange(request).and_then(|line| {
            let shown = String::from_utf8_lossy(&line[..line.len().min(SHOWN_BYTES)]);
            serde_json::from_slice(&line).map_err(|_| anyhow!("it answered {:?}", shown.trim_end()))
        });
        answer.map_err(broken)
    }

    fn exchange(&mut self, request: &str) -> anyhow::Result<Vec<u8>> {
        let (input, output) =
            self.0.stdin.as_mut().zip(self.0.stdout.as_mut()).context("it has no pipes")?;
        // If it has ended, its output tells so.
        let _ = input.write_all(format!("{request}\n").as_bytes());
        let deadline = RealTime::now() + ANSWER_TIME;
        let mut line = Vec::new();
        let mut piece = [0; 4096];
        while !line.ends_with(b"\n") {
            let left = (deadline - RealTime::now()).to_duration();
            let mut readable = [PollFd::new(output.as_fd(), PollFlags::POLLIN)];
            ensure!(
                ppoll(&mut readable, Some(left.into()), None)? > 0,
                "it gave no answer in {ANSWER_TIME}"
            );
            let length = output.read(&mut piece)?;
            ensure!(length > 0, "it ended without an answer");
            line.extend(&piece[..length]);
            ensure!(line.len() <= MAX_ANSWER_BYTES, "its answer is longer than 1 MiB");
        }
        Ok(line)
    }
}

impl Drop for CodecProcess {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
