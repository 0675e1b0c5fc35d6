//! The names that built-in protocols bring with them.

use std::borrow::Cow;
use std::str::FromStr;

use pulse_protocols::FAMILIES;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Serialize;
use serde_json::json;

use super::{Problem, canonical};

/// Declares a type that holds one of `$names`, in the spelling that it has there.
macro_rules! one_of {
    ($type:ident, $names:expr) => {
        one_of!($type, $names, {"type": "string", "enum": $names});
    };
    ($type:ident, $names:expr, $schema:tt) => {
        #[derive(Clone, Debug, PartialEq, Eq, Serialize)]
        pub struct $type(pub String);

        impl FromStr for $type {
            type Err = Problem;

            fn from_str(word: &str) -> Result<Self, Problem> {
                find(word, &$names).map(Self)
            }
        }

        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    };
}

one_of!(ProtocolName, owned(FAMILIES.iter().flat_map(|family| family.names)));
one_of!(MutantName, mutants().map(|(name, _)| name).collect::<Vec<_>>(), {
    "anyOf": mutants().map(|(name, what)| json!({"const": name, "description": what})).collect::<Vec<_>>()
});
one_of!(AdversaryName, adversary_names());

fn mutants() -> impl Iterator<Item = (String, String)> {
    FAMILIES.iter().flat_map(|family| (family.mutants)())
}

fn owned<'a>(names: impl Iterator<Item = &'a &'a str>) -> Vec<String> {
    names.map(ToString::to_string).collect()
}

fn adversary_names() -> Vec<String> {
    let own = owned(FAMILIES.iter().flat_map(|family| family.attacks));
    StrategyName::ALL.iter().map(|(_, name)| name.to_string()).chain(own).collect()
}

fn find(word: &str, names: &[String]) -> Result<String, Problem> {
    let found = names.iter().find(|name| canonical(name) == canonical(word));
    let known: Vec<_> = names.iter().map(String::as_str).collect();
    found.cloned().ok_or_else(|| Problem::unknown("name", word, &known))
}

/// The adversaries that fit any protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StrategyName {
    Silent,
    Crash,
    Equivocate,
    Replay,
    Random,
    Garbage,
    Flood,
    Twins,
    TwoFaced,
    Liar,
    Script,
    Falseticker,
}

impl StrategyName {
    const ALL: [(Self, &str); 12] = [
        (Self::Silent, "silent"),
        (Self::Crash, "crash"),
        (Self::Equivocate, "equivocate"),
        (Self::Replay, "replay"),
        (Self::Random, "random"),
        (Self::Garbage, "garbage"),
        (Self::Flood, "flood"),
        (Self::Twins, "twins"),
        (Self::TwoFaced, "two-faced"),
        (Self::Liar, "liar"),
        (Self::Script, "script"),
        (Self::Falseticker, "falseticker"),
    ];
}

impl From<StrategyName> for AdversaryName {
    fn from(strategy: StrategyName) -> Self {
        Self(StrategyName::ALL[strategy as usize].1.to_owned())
    }
}

impl AdversaryName {
    /// `None` for one that is written against one protocol.
    pub fn strategy(&self) -> Option<StrategyName> {
        StrategyName::ALL.iter().find(|(_, name)| *name == self.0).map(|&(strategy, _)| strategy)
    }
}
