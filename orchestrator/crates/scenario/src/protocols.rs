//! Which protocol each node runs.

use std::sync::Arc;

use pulse_node::codec::Codec;
use pulse_node::step::{JsonCodec, JsonMessage};
use pulse_node::{Fields, NodeSet};
use pulse_protocols::oracle::OracleType;
use pulse_protocols::{Choice, ProtocolFamily, ProtocolOptions};
use pulse_topology::{Checked, Named, Problem, ProtocolKeys, Topology, Within, require};
use serde_json::{Value, json};

use super::daemon::Daemon;
use super::programs::{CodecChoice, Program, ProgramKeys, words_of};
use super::resolver::{Messages, Resolver, each};

#[derive(Clone, Debug, PartialEq)]
pub enum NodeProtocol {
    BuiltIn(Choice),
    /// A program under the step contract.
    Core(CoreProtocol),
    /// A whole node under the node contract, or a daemon, whose messages are its own affair.
    Node(Program),
}

#[derive(Clone, Debug, PartialEq)]
pub struct CoreProtocol {
    pub program: Program,
    pub params: Fields,
    pub examples: JsonCodec,
}

impl NodeProtocol {
    pub fn core(&self) -> Option<&CoreProtocol> {
        if let Self::Core(core) = self { Some(core) } else { None }
    }

    pub(crate) fn whole_node(&self) -> Option<&Program> {
        if let Self::Node(program) = self { Some(program) } else { None }
    }

    pub fn daemon(&self) -> Option<&Daemon> {
        self.whole_node()?.daemon.as_deref()
    }

    pub fn oracle(&self) -> Option<&'static OracleType> {
        if let Self::BuiltIn(choice) = self { choice.oracle() } else { None }
    }

    pub fn program(&self) -> Option<&Program> {
        self.core().map(|core| &core.program).or(self.whole_node())
    }
}

impl std::fmt::Display for NodeProtocol {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::BuiltIn(choice) => choice.fmt(f),
            Self::Core(core) => write!(f, "core {}", core.program),
            Self::Node(program) if program.daemon.is_some() => write!(f, "daemon {program}"),
            Self::Node(program) => program.fmt(f),
        }
    }
}

impl Messages {
    /// `None` for a whole node, which may speak with anyone.
    fn of(keys: &ProtocolKeys) -> Option<Self> {
        if keys.core.is_some() {
            return Some(Self::Cores);
        }
        let named = keys.name.as_ref().and_then(|name| ProtocolFamily::named(&name.0));
        let is_built_in = keys.command.is_none() && keys.image.is_none() && keys.daemon.is_none();
        is_built_in.then_some(Self::BuiltIn(named.unwrap_or(ProtocolFamily::DEFAULT)))
    }

    pub(crate) fn in_topology(topology: &Topology) -> Self {
        let all = topology.overrides.iter().flat_map(|map| map.values()).chain(&topology.protocol);
        all.filter_map(Self::of).next().unwrap_or(Self::BuiltIn(ProtocolFamily::DEFAULT))
    }

    /// The protocols that give the default cycle.
    pub fn family(self) -> &'static ProtocolFamily {
        if let Self::BuiltIn(family) = self { family } else { ProtocolFamily::DEFAULT }
    }
}

/// Whether some node may run a built-in protocol, which then sets the smallest cycle.
pub(crate) fn has_built_in(topology: &Topology) -> bool {
    let is_built_in = |keys| matches!(Messages::of(keys), Some(Messages::BuiltIn(_)));
    Messages::in_topology(topology) != Messages::Cores
        && (topology.protocol.as_ref().is_none_or(is_built_in)
            || topology.overrides.iter().flat_map(|map| map.values()).any(is_built_in))
}

/// The built-in protocol whose bounds are the defaults: that of the first correct node with one.
pub(crate) fn source_of_default_bounds(resolver: &Resolver, protocols: &[NodeProtocol]) -> Choice {
    let nodes = resolver.correct().iter().chain(resolver.faulty.iter());
    let mut choices = nodes.filter_map(|node| match protocols[node.index()] {
        NodeProtocol::BuiltIn(choice) => Some(choice),
        _ => None,
    });
    choices.next().unwrap_or_else(|| resolver.messages.family().first())
}

/// By node id. An adversary's is the protocol that it attacks.
pub(crate) fn of_nodes(resolver: &Resolver, topology: &Topology) -> Checked<Vec<NodeProtocol>> {
    let resolve = |keys: &ProtocolKeys| Ok((Messages::of(keys), protocol(resolver, keys)?));
    let usual = resolve(&topology.protocol.clone().unwrap_or_default()).within("protocol")?;
    let mut all = vec![usual; resolver.n];
    let mut overridden = NodeSet::EMPTY;
    for (node, own) in
        resolver.per_node(&topology.overrides, "overrides", |_, keys| resolve(keys))?
    {
        all[node.index()] = own;
        overridden.insert(node);
    }
    let correct: Vec<_> = resolver.correct().iter().map(|node| all[node.index()].clone()).collect();
    for node in resolver.faulty.iter() {
        let messages = all[node.index()].0;
        if correct.iter().any(|(theirs, _)| *theirs == messages) {
            continue;
        }
        // A whole node that no correct node runs is not under test.
        if messages.is_none() && resolver.messages == Messages::BuiltIn(ProtocolFamily::DEFAULT) {
            all[node.index()] = (Some(resolver.messages), NodeProtocol::BuiltIn(Choice::default()));
        } else if messages.is_none() || !overridden.contains(node) {
            all[node.index()] = correct[0].clone();
        }
    }
    if let Some(odd) =
        all.iter().position(|(messages, _)| messages.is_some_and(|own| own != resolver.messages))
    {
        let protocol = &all[odd].1;
        return Err(Problem::new(
            format!("node {odd} runs {protocol}, which cannot read the messages of the others"),
            "give all nodes cores, or built-in protocols that share their messages",
        ))
        .within("overrides");
    }
    Ok(all.into_iter().map(|(_, protocol)| protocol).collect())
}

fn protocol(resolver: &Resolver, keys: &ProtocolKeys) -> Checked<NodeProtocol> {
    let ProtocolKeys { core, command, image, files, workdir, build, env, .. } = keys;
    require!(keys.daemon.is_none() || (core.is_none() && command.is_none()), "daemon" => "this gives a `daemon` beside a `core` or a `command`", "keep `daemon` only if the program knows nothing of Pulsebed");
    let words =
        if keys.daemon.is_some() { ("daemon", &keys.daemon) } else { words_of(core, command)? };
    let is_whole = core.is_none() && (words.1.is_some() || image.is_some());
    require!(is_whole || keys.codec.is_none(), "codec" => "`codec` goes with a `daemon`, a `command` or an `image`", "remove it");
    require!(core.is_some() || keys.examples.is_none(), "examples" => "`examples` goes with a `core`", "remove it");

    let mut params = params(resolver, &keys.params).within("params")?;
    let daemon = Daemon::resolve(resolver, keys, &params)?.map(Arc::new);
    let options = keys.named_options();
    let Some(program) = (ProgramKeys { words, image, files, workdir, build, env }).resolve()?
    else {
        params.extend(options);
        return built_in(keys, &params).map(NodeProtocol::BuiltIn);
    };
    require!(
        keys.name.is_none() && keys.mutant.is_none() && options.is_empty(),
        "this names both a built-in protocol and a program",
        "keep either `name` with its options, or `core`, `command` or `image`"
    );
    if core.is_none() {
        require!(daemon.is_some() || keys.params.is_none(), "params" => "`params` goes with a `core` or a `daemon`", "pass them as arguments, or under `env`");
        let codec = keys.codec.as_deref().map(codec).transpose().within("codec")?;
        return Ok(NodeProtocol::Node(Program { daemon, codec, ..program }));
    }
    let mut examples = JsonCodec::default();
    each(&keys.examples, "examples", |_, fields| {
        let message = JsonMessage::parse(&json!(fields).to_string()).map_err(|what| {
            Problem::new(format!("no core {what}"), "write a message, as in {type: wish, round: 7}")
        })?;
        examples.learn(&message);
        Ok(())
    })?;
    Ok(NodeProtocol::Core(CoreProtocol { program, params, examples }))
}

fn codec(words: &[String]) -> Checked<CodecChoice> {
    require!(
        words.first().is_some_and(|program| !program.is_empty()),
        "`codec` is empty",
        "write `ntp`, or a program and its arguments, as in [python3, codec.py]"
    );
    Ok(match words {
        [name] if name.trim().eq_ignore_ascii_case("ntp") => CodecChoice::Ntp,
        _ => CodecChoice::Program(words.to_vec()),
    })
}

fn built_in(keys: &ProtocolKeys, params: &Fields) -> Checked<Choice> {
    let name = keys.name.as_ref().map_or(ProtocolFamily::DEFAULT.names[0], |name| &name.0);
    let family = ProtocolFamily::named(name).unwrap_or(ProtocolFamily::DEFAULT);
    let mutant = keys.mutant.as_ref().map(|mutant| mutant.0.as_str());
    (family.choose)(&ProtocolOptions { name, mutant, params }).map_err(Problem::from)
}

/// The parameters, with times in nanoseconds.
pub(crate) fn params(resolver: &Resolver, params: &Option<Named>) -> Checked<Fields> {
    /// They travel in an environment variable, with much else.
    const MAX_KIB: usize = 8;
    require!(
        params.as_ref().is_none_or(|params| json!(params).to_string().len() <= MAX_KIB << 10),
        "`params` is larger than {MAX_KIB} KiB",
        "put the rest in a file, and list that under `files`"
    );
    let resolve = |(name, value): (&String, &Value)| match value.as_str() {
        Some(time) if name.ends_with("_ns") => Ok((
            name.clone(),
            json!(resolver.signed(Some(time.parse().within(name.as_str())?), name)?),
        )),
        _ => Ok((name.clone(), value.clone())),
    };
    params.iter().flatten().map(resolve).collect()
}
