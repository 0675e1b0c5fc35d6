//! The reasons for which a fault can change nothing, and their cures.

use pulse_node::NodeSet;
use pulse_text::nodes_are;

use super::Fault;

/// Why a fault, or one of its settings, can change nothing.
#[derive(Clone, Debug, PartialEq)]
pub enum NoEffectReason {
    /// Another fault overrides the whole of it, or the setting with that key.
    Covered {
        by: Box<Fault>,
        setting: Option<&'static str>,
    },
    /// Another fault wipes it out before these nodes run again.
    Undone(NodeSet),
    TimedByMessages,
    SameShape,
    SameRate,
    LinksDown,
    MissingEdges,
    /// The run ends before a hold does, or its receivers are down then.
    NeverReleased,
    NodesSilent(NodeSet),
    NodesDown(NodeSet),
}

impl NoEffectReason {
    pub fn what(&self) -> String {
        match self {
            Self::Covered { by, setting } => {
                let part = setting.map_or("it".to_owned(), |key| format!("its `{key}`"));
                format!("another fault, `{by}`, covers {part} throughout")
            }
            Self::Undone(nodes) => {
                let nodes = nodes_are(*nodes, "is", "are");
                format!("another fault undoes it before {nodes} running again")
            }
            Self::TimedByMessages => {
                "`messages` sets the delay of all datagrams on its links".to_owned()
            }
            Self::SameShape => "its links have that shape already".to_owned(),
            Self::SameRate => "its timers have that rate already".to_owned(),
            Self::LinksDown => "one end of each of its links was down throughout".to_owned(),
            Self::MissingEdges => "`model.graph` has none of its links".to_owned(),
            Self::NeverReleased => {
                "what it holds reaches nobody: the run ends first, or the receivers are down then"
                    .to_owned()
            }
            Self::NodesSilent(nodes) => format!("{} silent anyway", nodes_are(*nodes, "is", "are")),
            Self::NodesDown(nodes) => {
                format!("{} down throughout", nodes_are(*nodes, "was", "were"))
            }
        }
    }

    pub fn cure(&self) -> &'static str {
        match self {
            Self::Covered { .. } | Self::Undone(_) => "move one of the two",
            Self::TimedByMessages => "narrow that",
            Self::SameShape => "give other values",
            Self::SameRate => "give another",
            Self::LinksDown => "move it",
            Self::MissingEdges => "name nodes that are neighbours",
            Self::NeverReleased => "let it end while they run, or raise `duration`",
            Self::NodesSilent(_) => "name other nodes",
            Self::NodesDown(_) => "move it, or the fault that overlaps it",
        }
    }
}
