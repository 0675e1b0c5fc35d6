//! Reads a datagram as its receiver would, or else as far as anyone can.

use std::cell::RefCell;
use std::process::Command;

use pulse_adversary::wrapper::DatagramCodec;
use pulse_history::Record;
use pulse_node::codec::{Codec, TypedCodec};
use pulse_node::step::{JsonCodec, JsonMessage};
use pulse_node::wire::{self, Key, Rejection};
use pulse_node::{Calendar, Machine, NodeId, RealTime, Span};
use pulse_protocols::{BuiltIn, Choice, Visitor};
use pulse_scenario::{CodecChoice, NodeProtocol, Plan, Source};
use pulse_trace::{Datagram, Loss, Passage, Roles, TracedMessage};

use crate::platform::codec_on_this_host;

/// Longer text is left to `trace.pcap`.
const MAX_TEXT_BYTES: usize = 2048;

/// Gives each message of a datagram as JSON.
type OpenDatagram = fn(&[u8], NodeId, &[Key]) -> Result<Vec<String>, Rejection>;

fn open<C: Codec + Default>(
    datagram: &[u8],
    to: NodeId,
    keys: &[Key],
) -> Result<Vec<String>, Rejection> {
    let codec = C::default();
    let (_, messages) = wire::open(&codec, datagram, to, keys)?;
    Ok(messages.iter().map(|message| codec.to_json(message)).collect())
}

struct OpenFor;

impl Visitor for OpenFor {
    type Output = OpenDatagram;

    fn visit<B: BuiltIn>(self, _: B) -> OpenDatagram {
        open::<TypedCodec<<B::Node as Machine>::Message>>
    }
}

pub(crate) struct Decoder<'a> {
    plan: &'a Plan,
    record: &'a Record,
    keys: &'a [Vec<Key>],
    roles: Roles,
    open: OpenDatagram,
    /// That of the user's program, until it fails.
    codec: RefCell<Option<DatagramCodec>>,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(plan: &'a Plan, record: &'a Record, keys: &'a [Vec<Key>]) -> Self {
        let open = match plan.readable_protocol(NodeId(0)) {
            Some(NodeProtocol::Core(_)) => open::<JsonCodec>,
            Some(NodeProtocol::BuiltIn(choice)) => choice.accept(OpenFor),
            // Whole nodes are told of the default protocol, and may speak it.
            _ => Choice::default().accept(OpenFor),
        };
        Self {
            plan,
            record,
            keys,
            roles: Roles::as_recorded(plan, record),
            open,
            codec: start_codec(plan, record).inspect_err(warn_of_codec).ok().flatten().into(),
        }
    }

    /// The datagram on the orchestrator's clock, and lost if nobody was there for it. `None` if it names no node of the run.
    pub(crate) fn place<'b>(&self, datagram: Datagram<'b>) -> Option<Datagram<'b>> {
        let Passage { from, to, sent, arrived, loss } = datagram.passage;
        let clock = self.record.clock_of_shaper(from);
        let ours = |time| clock.map_or(time, |clock| time - clock.ahead(time));
        let sent = ours(sent);
        let arrived = arrived.map(ours);
        let is_down = arrived.is_some_and(|at| self.roles.is_down(to, at));
        let passage =
            Passage { from, to, sent, arrived, loss: loss.or(is_down.then_some(Loss::Down)) };
        [from, to]
            .iter()
            .all(|&node| self.plan.all().contains(node))
            .then_some(Datagram { passage, ..datagram })
    }

    fn decode(&self, bytes: &[u8]) -> Option<JsonMessage> {
        let mut codec = self.codec.borrow_mut();
        let decoded = codec.as_mut()?.decode(bytes).inspect_err(warn_of_codec);
        codec.take_if(|_| decoded.is_err());
        decoded.ok()?
    }

    /// The messages in a datagram. A probe of the links holds none.
    pub(crate) fn messages(
        &self,
        &Datagram { passage, length, bytes }: &Datagram<'_>,
    ) -> Vec<TracedMessage> {
        let is_forged = self.roles.is_faulty(passage.from, passage.sent);
        let bare = TracedMessage::new(passage, length, is_forged);
        let launch = self.plan.launch_of(passage.to, &self.plan.first_incarnation(passage.to));
        if let Some(message) = self.decode(bytes).filter(|_| bytes.len() == length) {
            return vec![bare.with_json(message.text().to_owned())];
        }
        match (self.open)(bytes, passage.to, &self.keys[passage.to.index()]) {
            Ok(messages) => messages.into_iter().map(|json| bare.clone().with_json(json)).collect(),
            Err(why) if launch.is_held() => {
                let loss = passage.loss.or(passage.arrived.map(|_| why.into()));
                vec![with_text(
                    TracedMessage::new(Passage { loss, ..passage }, length, is_forged),
                    bytes,
                )]
            }
            Err(_) => vec![with_text(bare, bytes)],
        }
    }
}

/// The first codec of the plan that can run on this host, which one in an image cannot.
fn start_codec(plan: &Plan, record: &Record) -> anyhow::Result<Option<DatagramCodec>> {
    // A whole node has the host's clock.
    let ago = record.first_start_ns.map_or(Span::ZERO, |first| RealTime::now() - first);
    let calendar = record.first_start_unix_ns.unwrap_or_else(|| Calendar::starting(ago));
    for (node, planned) in plan.all().iter().zip(&plan.nodes) {
        match planned
            .protocol
            .program()
            .map(|program| (&program.codec, &program.source, &program.env))
        {
            Some((Some(CodecChoice::Ntp), ..)) => return Ok(Some(DatagramCodec::Ntp(calendar))),
            Some((Some(codec), Source::Command { workdir, .. }, env)) => {
                let variables = plan.variables(node);
                let render = |value: &String| {
                    variables
                        .as_ref()
                        .and_then(|known| known.render(value).ok())
                        .unwrap_or(value.clone())
                };
                let prepare = |command: &mut Command| {
                    command
                        .current_dir(workdir)
                        .envs(env.iter().map(|(name, value)| (name, render(value))));
                    Ok(())
                };
                return DatagramCodec::start(
                    &codec_on_this_host(codec, workdir)?,
                    calendar,
                    prepare,
                )
                .map(Some);
            }
            _ => {}
        }
    }
    Ok(None)
}

fn warn_of_codec(error: &anyhow::Error) {
    tracing::warn!("warning: the trace does not show the fields of every datagram: {error:#}");
}

/// Gives `message` the content of a datagram in a format of the user's, if that is JSON or plain text.
fn with_text(message: TracedMessage, bytes: &[u8]) -> TracedMessage {
    let is_whole =
        bytes.len() == message.bytes as usize && (1..=MAX_TEXT_BYTES).contains(&bytes.len());
    let is_plain = |text: &&str| text.chars().all(|c| !c.is_control() || c.is_ascii_whitespace());
    let Some(text) = std::str::from_utf8(bytes).ok().filter(|text| is_whole && is_plain(text))
    else {
        return message;
    };
    match serde_json::from_str::<pulse_node::Fields>(text) {
        Ok(_) => message.with_json(text.trim().replace(['\r', '\n'], " ")),
        Err(_) => TracedMessage { text: Some(text.into()), ..message },
    }
}
