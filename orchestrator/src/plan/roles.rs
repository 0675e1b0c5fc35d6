//! What each node runs, and the memory that it starts with.

use std::path::PathBuf;

use pulse_adversary::Attack;
use pulse_adversary::script::{Rule, Subject};
use pulse_node::corruption::{Corruption, Values};
use pulse_node::protocol::{Choice, Variant};
use pulse_node::{Dice, NodeId, NodeSet, Span};

use super::scope::{Draw, Scope, each};
use crate::topology::{
    AdversaryKeys, AdversaryName, Checked, CorruptKeys, CorruptMode, NodeTerm, Problem,
    ProtocolKeys, ProtocolName, RuleKeys, Within, canonical, require,
};

const MAX_RULES: usize = 1000;
const MAX_FLOOD_RATE: u64 = 10_000;

/// A program of the user's, under the node contract.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Foreign {
    Command { words: Vec<String>, files: Vec<PathBuf>, workdir: PathBuf },
    Image { name: String, words: Option<Vec<String>> },
}

impl std::fmt::Display for Foreign {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&crate::text::printable(&match self {
            Self::Command { words, .. } => words.join(" "),
            Self::Image { name, .. } => format!("image {name}"),
        }))
    }
}

/// Something built in, or a program of the user's.
#[derive(Clone, Debug, PartialEq)]
pub enum Program<T> {
    BuiltIn(T),
    Foreign(Foreign),
}

impl<T> Program<T> {
    pub fn foreign(&self) -> Option<&Foreign> {
        if let Self::Foreign(foreign) = self { Some(foreign) } else { None }
    }
}

pub type Adversary = Program<Attack>;

impl Adversary {
    /// Whether it is meant to send nothing at all.
    pub fn is_silent(&self) -> bool {
        matches!(self, Self::BuiltIn(Attack::Silent | Attack::Crash { after_ns: Span::ZERO }))
    }

    pub fn crashes_after(&self) -> Option<Span> {
        if let Self::BuiltIn(Attack::Crash { after_ns }) = *self { Some(after_ns) } else { None }
    }
}

fn foreign(
    command: &Option<Vec<String>>,
    image: &Option<String>,
    files: &Option<Vec<PathBuf>>,
    workdir: &Option<PathBuf>,
) -> Checked<Option<Foreign>> {
    require!(
        command.as_ref().is_none_or(|words| words.first().is_some_and(|program| !program.is_empty())),
        "command" => "`command` is empty",
        "give the program and its arguments, as in [./my-node, --flag]"
    );
    require!(
        (files.is_none() && workdir.is_none()) || (command.is_some() && image.is_none()),
        "`files` and `workdir` go with a `command` that has no `image`",
        "remove them"
    );
    Ok(match (image.clone(), command.clone()) {
        (Some(name), words) => Some(Foreign::Image { name, words }),
        (None, Some(words)) => Some(Foreign::Command {
            words,
            files: files.clone().unwrap_or_default(),
            workdir: workdir.clone().unwrap_or_default(),
        }),
        (None, None) => None,
    })
}

pub fn protocol(keys: &ProtocolKeys) -> Checked<Program<Choice>> {
    let has_options = keys.separation.is_some() || keys.reset.is_some() || keys.mutant.is_some();
    if let Some(foreign) = foreign(&keys.command, &keys.image, &keys.files, &keys.workdir)? {
        require!(
            keys.name.is_none() && !has_options,
            "this names both a built-in protocol and a program",
            "keep either `name` with its options, or `command` or `image`"
        );
        return Ok(Program::Foreign(foreign));
    }
    let base = match keys.name.unwrap_or_default() {
        ProtocolName::AbPulseSynch => Variant::default(),
        ProtocolName::AsPrinted => Variant::AS_PRINTED,
        ProtocolName::Threshold => {
            require!(
                !has_options,
                "threshold has no options",
                "remove them, or use ab-pulse-synch"
            );
            return Ok(Program::BuiltIn(Choice::Threshold));
        }
    };
    Ok(Program::BuiltIn(Choice::AbPulseSynch(Variant {
        separation: keys.separation.unwrap_or(base.separation),
        reset: keys.reset.unwrap_or(base.reset),
        mutant: keys.mutant,
    })))
}

pub fn adversary(scope: &Scope, node: NodeId, keys: &AdversaryKeys) -> Checked<Adversary> {
    use AdversaryName as Name;
    for (given, key, owner) in [
        (keys.at.is_some(), "at", Name::Crash),
        (keys.rate.is_some(), "rate", Name::Flood),
        (keys.claims.is_some(), "claims", Name::LateDecider),
        (keys.rules.is_some(), "rules", Name::Script),
    ] {
        if given && keys.name != Some(owner) {
            let owner = crate::text::name_of(owner);
            let cure = format!("remove it, or write `name: {owner}`");
            return Err(Problem::new(format!("`{key}` is an option of {owner} only"), cure))
                .within(key);
        }
    }
    let name = match (keys.name, foreign(&keys.command, &keys.image, &keys.files, &keys.workdir)?) {
        (Some(name), None) => name,
        (None, Some(foreign)) => return Ok(Program::Foreign(foreign)),
        _ => {
            return Err(Problem::new(
                "an adversary is either built in or a program",
                "give a name such as `equivocate`, or else `command` or `image`",
            ));
        }
    };
    Ok(Program::BuiltIn(match name {
        Name::Silent => Attack::Silent,
        Name::Equivocate => Attack::Equivocate,
        Name::Replay => Attack::Replay,
        Name::Random => Attack::Random,
        Name::Garbage => Attack::Garbage,
        Name::Twins => Attack::Twins,
        Name::Rusher => Attack::Rusher,
        Name::Stretcher => Attack::Stretcher,
        Name::Antiphase => Attack::Antiphase,
        Name::LateDecider => Attack::LateDecider {
            claims: keys.claims.unwrap_or(u64::MAX).min(scope.n as u64) as usize,
        },
        Name::Crash => {
            let drawn =
                || Draw::Crash.dice(scope.seed, 0, node).span(scope.cycle * 2, scope.cycle * 7);
            Attack::Crash { after_ns: scope.span(keys.at, "at")?.unwrap_or_else(drawn) }
        }
        Name::Flood => {
            let rate = keys.rate.unwrap_or(20);
            require!((1..=MAX_FLOOD_RATE).contains(&rate), "rate" => "a rate of {rate} is out of range", "give 1 to {MAX_FLOOD_RATE} messages per d");
            Attack::Flood { per_d: rate as u32 }
        }
        Name::Script => {
            require!(
                keys.rules.as_ref().is_some_and(|rules| rules.len() <= MAX_RULES),
                "a script needs `rules`, at most {MAX_RULES}",
                "add them, as in `rules: [{{on: propose, wait: 2d, send: support}}]`"
            );
            let mut rules = each(&keys.rules, "rules", |_, keys| rule(scope, keys))?;
            rules.retain(|rule| rule.from.contains(node));
            if rules.is_empty() { Attack::Silent } else { Attack::Script { rules } }
        }
    }))
}

fn rule(scope: &Scope, keys: &RuleKeys) -> Checked<Rule> {
    let subject =
        |written: &Option<String>, key: &str| match written.as_deref().map(canonical).as_deref() {
            None | Some("self") => Ok(Subject::Own),
            Some("heard") => Ok(Subject::Heard),
            Some(other) => match other.parse() {
                Ok(term @ NodeTerm::Range(first, last)) if first == last => {
                    scope.term(term).map(|_| Subject::Node(NodeId(first as u8)))
                }
                _ => Err(Problem::unknown("node", other, &["self", "heard", "an id"])),
            }
            .within(key),
        };
    let on =
        (!keys.on.trim().eq_ignore_ascii_case("start")).then(|| scope.kind(&keys.on).within("on"));
    let send = keys.send.iter().map(|name| scope.kind(name).within("send"));
    let from = scope.nodes(&keys.from, "from", scope.faulty)?;
    let strangers = from - scope.faulty;
    require!(strangers.is_empty(), "from" => "{strangers} are not faulty, and nobody can speak for them", "list only adversaries under `from`");
    Ok(Rule {
        on: on.transpose()?,
        by: scope.nodes(&keys.by, "by", scope.correct())?,
        regarding: scope.nodes(&keys.regarding, "regarding", scope.all())?,
        rest_ns: scope.span(keys.rest, "rest")?.unwrap_or_default(),
        wait_ns: scope.span(keys.wait, "wait")?.unwrap_or_default(),
        send: send.collect::<Checked<_>>()?,
        about: subject(&keys.about, "about")?,
        claimant: subject(&keys.claimant, "claimant")?,
        naming: scope.nodes(&keys.naming, "naming", scope.all())?,
        from,
        to: scope.nodes(&keys.to, "to", scope.correct())?,
    })
}

/// A seed that JSON readers with 53-bit numbers keep whole.
pub fn portable_seed(dice: &mut Dice) -> u64 {
    dice.bits() >> 11
}

/// The corruption of each node under a `corrupt` key. `occasion` tells one such key from another.
pub fn corruptions(
    scope: &Scope,
    list: &Option<Vec<CorruptKeys>>,
    occasion: usize,
) -> Checked<Vec<(NodeId, Corruption)>> {
    let (mut all, mut seen) = (Vec::new(), NodeSet::EMPTY);
    each(list, "corrupt", |_, keys| {
        let nodes = scope.nodes(&keys.nodes, "nodes", scope.all())? - scope.faulty;
        require!(!nodes.is_empty(), "nodes" => "this corrupts no correct node", "name a node that is not an adversary");
        let twice = nodes & seen;
        require!(
            twice.is_empty(),
            "nodes {twice} are corrupted twice at once",
            "name each node in one entry"
        );
        seen = seen | nodes;
        let values = Values {
            countdown_ns: scope.signed(keys.countdown, "countdown")?,
            last_pulse_ns: scope.signed(keys.last_pulse, "last_pulse")?,
            last_support_ns: scope.signed(keys.last_support, "last_support")?,
            proposers: keys
                .proposers
                .as_ref()
                .map(|it| scope.terms(it).within("proposers"))
                .transpose()?,
        };
        let has_values = values != Values::default();
        let mode =
            keys.mode.unwrap_or(if has_values { CorruptMode::Chosen } else { CorruptMode::Random });
        require!(
            has_values == (mode == CorruptMode::Chosen),
            "mode" => "`mode: chosen` and chosen values go together",
            "give countdown, last_pulse, last_support or proposers with that mode, and with no other"
        );
        all.extend(nodes.iter().map(|node| {
            let seed = portable_seed(&mut Draw::Corruption.dice(
                keys.seed.unwrap_or(scope.seed),
                occasion,
                node,
            ));
            let how = match mode {
                CorruptMode::Random => Corruption::Random { seed },
                CorruptMode::Bits => Corruption::Bits { seed },
                CorruptMode::Antiphase => Corruption::Antiphase {
                    camp: Some(scope.correct().camps()[1].contains(node).into()),
                },
                CorruptMode::Chosen => Corruption::Chosen(values),
            };
            (node, how)
        }));
        Ok(())
    })?;
    Ok(all)
}
