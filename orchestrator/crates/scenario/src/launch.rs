//! Which programs an incarnation needs in real time.

use std::borrow::Cow;

use pulse_adversary::Attack;
use pulse_node::NodeId;

use super::{Adversary, Incarnation, NodeProtocol, Plan, Program};
use crate::BundledProgram;

/// What to start.
#[derive(Clone, Copy, Debug)]
pub enum Launch<'a> {
    /// A bundled program, by itself.
    Own(BundledProgram),
    /// A bundled program, as the host of a core.
    Host(BundledProgram, &'a Program),
    /// The bundled adversary, around a whole node of the user's.
    Wrapper(&'a Program),
    /// A program of the user's, by itself.
    Alone(&'a Program),
    /// A daemon, honest or not, under the supervisor of its node.
    Daemon(&'a Program),
}

impl<'a> Launch<'a> {
    pub fn bundled(self) -> Option<BundledProgram> {
        match self {
            Self::Own(bundled) | Self::Host(bundled, _) => Some(bundled),
            Self::Wrapper(_) => Some(BundledProgram::Adversary),
            Self::Alone(_) | Self::Daemon(_) => None,
        }
    }

    pub fn program(self) -> Option<&'a Program> {
        match self {
            Self::Own(_) => None,
            Self::Host(_, program)
            | Self::Wrapper(program)
            | Self::Alone(program)
            | Self::Daemon(program) => Some(program),
        }
    }

    /// Whether it waits for start signals on stdin, and speaks the testbed's wire format.
    pub fn is_held(self) -> bool {
        matches!(self, Self::Own(_) | Self::Host(..))
    }

    pub fn is_wrapper(self) -> bool {
        matches!(self, Self::Wrapper(_))
    }
}

impl std::fmt::Display for Launch<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Own(bundled) => f.write_str(bundled.name()),
            Self::Host(_, program)
            | Self::Wrapper(program)
            | Self::Alone(program)
            | Self::Daemon(program) => {
                write!(f, "`{program}`")
            }
        }
    }
}

impl Plan {
    pub fn launch_of<'a>(&'a self, node: NodeId, incarnation: &Incarnation<'a>) -> Launch<'a> {
        match (incarnation, &self.nodes[node.index()].protocol) {
            (Incarnation::Correct { .. }, NodeProtocol::BuiltIn(_)) => {
                Launch::Own(BundledProgram::Node)
            }
            (Incarnation::Correct { .. }, NodeProtocol::Core(core)) => {
                Launch::Host(BundledProgram::Node, &core.program)
            }
            (_, NodeProtocol::Node(program)) if program.daemon.is_some() => Launch::Daemon(program),
            (Incarnation::Correct { .. }, NodeProtocol::Node(program)) => Launch::Alone(program),
            (Incarnation::Faulty { adversary, .. }, _) => self.launch_of_adversary(node, adversary),
        }
    }

    pub(crate) fn launch_of_adversary<'a>(
        &'a self,
        node: NodeId,
        adversary: &'a Adversary,
    ) -> Launch<'a> {
        let attack = match adversary {
            Adversary::Program(program) => return Launch::Alone(program),
            Adversary::Core(core) => return Launch::Host(BundledProgram::Adversary, &core.program),
            Adversary::BuiltIn(attack) => attack,
        };
        match (self.nodes[node.index()].protocol.whole_node(), self.readable_protocol(node)) {
            (Some(program), _) if program.daemon.is_some() => Launch::Daemon(program),
            (Some(program), _) if attack.can_wrap_a_program() => Launch::Wrapper(program),
            (Some(program), _) if program.codec.is_some() && attack.reads_fields() => {
                Launch::Wrapper(program)
            }
            (_, Some(NodeProtocol::Core(core))) if attack.runs_the_protocol() => {
                Launch::Host(BundledProgram::Adversary, &core.program)
            }
            _ => Launch::Own(BundledProgram::Adversary),
        }
    }

    /// The strategy by which the simulator or the bundled adversary runs `adversary`. `None` for a whole node.
    pub fn strategy_of<'a>(&self, adversary: &'a Adversary) -> Option<Cow<'a, Attack>> {
        match adversary {
            Adversary::BuiltIn(attack) => Some(Cow::Borrowed(attack)),
            Adversary::Core(core) => {
                let index = self.attack_cores().position(|known| known == core)?;
                Some(Cow::Owned(Attack::Core { index }))
            }
            Adversary::Program(_) => None,
        }
    }

    /// What the bundled programs run as `node`: its protocol, or if that is a whole node of the user's,
    /// another node's. `None` if all are.
    pub fn readable_protocol(&self, node: NodeId) -> Option<&NodeProtocol> {
        let nodes = [&self.nodes[node.index()]].into_iter().chain(&self.nodes);
        nodes.map(|node| &node.protocol).find(|protocol| protocol.whole_node().is_none())
    }

    /// All that the run may start, some of it several times over.
    pub fn launches(&self) -> impl Iterator<Item = Launch<'_>> {
        let first =
            self.all().iter().map(|node| self.launch_of(node, &self.first_incarnation(node)));
        first.chain(
            self.placed_adversaries()
                .map(|(node, adversary)| self.launch_of_adversary(node, adversary)),
        )
    }

    /// Whether it starts a program with a socket of its own, which the simulator cannot run.
    pub fn has_whole_nodes(&self) -> bool {
        self.launches().any(|launch| !launch.is_held())
    }

    /// Every program of the user's that the run may start, once.
    pub fn programs(&self) -> Vec<&Program> {
        let mut seen = std::collections::HashSet::new();
        self.launches()
            .filter_map(Launch::program)
            .filter(|program| seen.insert(*program))
            .collect()
    }
}
