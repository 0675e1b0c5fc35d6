//! The types that a topology writes as one piece of text, such as `20ms` or `0-3`.
//!
//! Serde can carry a type's own error only as a string, which would lose the [`Problem`]'s cure.
//! So each of these types asks serde for a newtype of its own name, and by that name the reader
//! first [`check`]s the text.

use serde::{Deserialize, Deserializer};

use super::{
    AdversaryName, Bandwidth, Checked, Fraction, MutantName, NodeTerm, Problem, ProtocolName, Time,
};

macro_rules! scalars {
    ($($type:ident),+) => {
        $(impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                #[derive(Deserialize)]
                struct $type(String);

                let $type(text) = $type::deserialize(deserializer)?;
                text.parse().map_err(|problem: Problem| serde::de::Error::custom(problem))
            }
        })+

        /// The test for texts of the type of that name. `None` if that type is no scalar.
        pub(crate) fn check(type_name: &str) -> Option<fn(&str) -> Checked<()>> {
            match type_name {
                $(stringify!($type) => Some(|text| text.parse::<$type>().map(drop)),)+
                _ => None,
            }
        }
    };
}

scalars!(Time, Fraction, Bandwidth, NodeTerm, ProtocolName, MutantName, AdversaryName);
