//! What each faulty node does.

use pulse_adversary::script::{Rule, Subject};
use pulse_adversary::{Attack, OwnAttack};
use pulse_node::formula::{Base, Formula};
use pulse_node::{NodeId, Span};

use super::formulas::{self, Place};
use super::programs::{Program, ProgramKeys};
use super::scope::{Draw, Messages, Scope, each};
use crate::topology::{
    AdversaryKeys, AdversaryName, Checked, NodeTerm, Problem, RuleKeys, Strategy, Within,
    canonical, require,
};

const MAX_RULES: usize = 1000;
const MAX_FLOOD_RATE: u64 = 10_000;

#[derive(Clone, Debug, PartialEq)]
pub enum Adversary {
    BuiltIn(Attack),
    /// A program of the user's, under the node contract.
    Program(Program),
}

impl Adversary {
    pub fn program(&self) -> Option<&Program> {
        if let Self::Program(program) = self { Some(program) } else { None }
    }

    /// Whether it is meant to send nothing at all.
    pub fn is_silent(&self) -> bool {
        matches!(self, Self::BuiltIn(Attack::Silent | Attack::Crash { after_ns: Span::ZERO }))
    }

    pub fn crashes_after(&self) -> Option<Span> {
        if let Self::BuiltIn(Attack::Crash { after_ns }) = *self { Some(after_ns) } else { None }
    }
}

pub fn adversary(scope: &Scope, node: NodeId, keys: &AdversaryKeys) -> Checked<Adversary> {
    for (given, key, owner) in [
        (keys.at.is_some(), "at", "crash"),
        (keys.rate.is_some(), "rate", "flood"),
        (keys.by.is_some(), "by", "two-faced"),
        (keys.claims.is_some(), "claims", "late-decider"),
        (keys.rules.is_some(), "rules", "script"),
    ] {
        if given && keys.name.as_ref().is_none_or(|name| name.0 != owner) {
            let cure = format!("remove it, or write `name: {owner}`");
            return Err(Problem::new(format!("`{key}` is an option of {owner} only"), cure))
                .within(key);
        }
    }
    let AdversaryKeys { command, image, files, workdir, env, .. } = keys;
    let program =
        ProgramKeys { words: ("command", command), image, files, workdir, build: &None, env };
    match (&keys.name, program.resolve()?) {
        (Some(name), None) => attack(scope, node, name, keys).map(Adversary::BuiltIn),
        (None, Some(program)) => Ok(Adversary::Program(program)),
        _ => Err(Problem::new(
            "an adversary is either built in or a program",
            "give a name such as `equivocate`, or else `command` or `image`",
        )),
    }
}

fn attack(
    scope: &Scope,
    node: NodeId,
    name: &AdversaryName,
    keys: &AdversaryKeys,
) -> Checked<Attack> {
    let Some(strategy) = name.strategy() else { return own_attack(scope, &name.0, keys) };
    Ok(match strategy {
        Strategy::Silent => Attack::Silent,
        Strategy::Equivocate => Attack::Equivocate,
        Strategy::Replay => Attack::Replay,
        Strategy::Random => Attack::Random,
        Strategy::Garbage => Attack::Garbage,
        Strategy::Twins => Attack::Twins,
        Strategy::Liar => {
            require!(
                !scope.whole_nodes.contains(node),
                "`liar` cannot read the datagrams of a `command` or an `image`",
                "use `two-faced`, `twins`, `replay` or `crash`, or write the protocol as a `core`"
            );
            require!(
                scope.may_have_values(),
                "no message of this protocol carries a number for `liar` to alter",
                "use `equivocate` or `two-faced`"
            );
            Attack::Liar
        }
        Strategy::TwoFaced => {
            let by_ns = scope.signed(keys.by, "by")?.unwrap_or(scope.cycle / 4);
            require!(by_ns != Span::ZERO, "by" => "with `by: 0` it has one face", "give a time, as in `by: 300ms`");
            require!(
                by_ns > Span::ZERO || !scope.whole_nodes.contains(node),
                "by" => "a `command` or an `image` keeps its own time, and cannot be made early",
                "give a positive `by`, or write the protocol as a `core`"
            );
            Attack::TwoFaced { by_ns }
        }
        Strategy::Crash => {
            let drawn =
                || Draw::Crash.dice(scope.seed, 0, node).span(scope.cycle * 2, scope.cycle * 7);
            Attack::Crash { after_ns: scope.span(keys.at, "at")?.unwrap_or_else(drawn) }
        }
        Strategy::Flood => {
            let rate = keys.rate.unwrap_or(20);
            require!((1..=MAX_FLOOD_RATE).contains(&rate), "rate" => "a rate of {rate} is out of range", "give 1 to {MAX_FLOOD_RATE} messages per d");
            Attack::Flood { per_d: rate as u32 }
        }
        Strategy::Script => {
            require!(
                keys.rules.as_ref().is_some_and(|rules| rules.len() <= MAX_RULES),
                "a script needs `rules`, at most {MAX_RULES}",
                "add them, as in `rules: [{{on: KIND, wait: 2d, send: KIND}}]`"
            );
            let mut rules = each(&keys.rules, "rules", |_, keys| rule(scope, keys))?;
            rules.retain(|rule| rule.from.contains(node));
            if rules.is_empty() { Attack::Silent } else { Attack::Script { rules } }
        }
    })
}

fn own_attack(scope: &Scope, name: &str, keys: &AdversaryKeys) -> Checked<Attack> {
    require!(
        matches!(scope.messages, Messages::BuiltIn(family) if family.attacks.contains(&name)),
        "`{name}` is written for the built-in messages of another protocol",
        "use a strategy that fits any protocol, such as `two-faced` or `liar`, or a script"
    );
    let options = keys.claims.iter().map(|&claims| ("claims".to_owned(), claims.into())).collect();
    Ok(Attack::Own(OwnAttack { name: name.to_owned(), options }))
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
    let (on, send) = (on.transpose()?, send.collect::<Checked<Vec<_>>>()?);
    let set = formulas::settings(scope, &keys.set, Place::Message, |name, formula| {
        scope.field(&send, name)?;
        let Formula::Sum { from: Base::Heard(field), .. } = formula else { return Ok(()) };
        require!(
            on.is_some(),
            "at the start nothing has been heard",
            "give a value, or a kind of message under `on`"
        );
        scope.field(on.as_slice(), field)
    })?;
    Ok(Rule {
        on,
        set,
        by: scope.nodes(&keys.by, "by", scope.correct())?,
        regarding: scope.nodes(&keys.regarding, "regarding", scope.all())?,
        rest_ns: scope.span(keys.rest, "rest")?.unwrap_or_default(),
        wait_ns: scope.span(keys.wait, "wait")?.unwrap_or_default(),
        send,
        about: subject(&keys.about, "about")?,
        second: subject(&keys.claimant, "claimant")?,
        naming: scope.nodes(&keys.naming, "naming", scope.all())?,
        from,
        to: scope.nodes(&keys.to, "to", scope.correct())?,
    })
}
