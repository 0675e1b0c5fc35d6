//! Reads a datagram as its receiver would, or else as far as anyone can.

use pulse_history::Record;
use pulse_node::codec::{Codec, TypedCodec};
use pulse_node::step::JsonCodec;
use pulse_node::wire::{self, Key, Rejection};
use pulse_node::{Machine, NodeId};
use pulse_protocols::{BuiltIn, Choice, Visitor};
use pulse_scenario::{NodeProtocol, Plan};
use pulse_trace::{Datagram, Loss, Passage, Roles, TracedMessage};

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
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(plan: &'a Plan, record: &'a Record, keys: &'a [Vec<Key>]) -> Self {
        let open = match plan.readable_protocol(NodeId(0)) {
            Some(NodeProtocol::Core(_)) => open::<JsonCodec>,
            Some(NodeProtocol::BuiltIn(choice)) => choice.accept(OpenFor),
            // Whole nodes are told of the default protocol, and may speak it.
            _ => Choice::default().accept(OpenFor),
        };
        Self { plan, record, keys, roles: Roles::as_recorded(plan, record), open }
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

    /// The messages in a datagram. A probe of the links holds none.
    pub(crate) fn messages(
        &self,
        &Datagram { passage, length, bytes }: &Datagram<'_>,
    ) -> Vec<TracedMessage> {
        let is_forged = self.roles.is_faulty(passage.from, passage.sent);
        let bare = TracedMessage::new(passage, length, is_forged);
        let launch = self.plan.launch_of(passage.to, &self.plan.first_incarnation(passage.to));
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
