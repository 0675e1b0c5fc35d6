//! Reads typed values out of a [`Tree`]: strict about keys, lenient about spelling.
//!
//! Two shorthands hold everywhere. A list of one may be written as its item, and a map whose
//! first key is `name` or `mode` may be written as that value. A few maps may be written as a list.

use serde::de::value::StrDeserializer;
use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value as Json;

use super::tree::{Tree, TreeValue, canonical};
use super::units::{plain_value, whole_number};
use super::{Checked, Problem, scalars};

/// The keys whose value may stand for the whole map.
pub(crate) const SHORTHAND_KEYS: [&str; 2] = ["name", "mode"];

/// The maps for which a list may stand, each with the key that takes it.
pub(crate) const LIST_SHORTHANDS: [(&str, &str); 3] =
    [("GraphKeys", "edges"), ("CheckerKeys", "command"), ("ProbeKeys", "command")];

impl Tree {
    fn read<'de, S: DeserializeSeed<'de>>(&self, seed: S) -> Checked<S::Value> {
        seed.deserialize(self).map_err(|problem| problem.on_line(self.line))
    }

    fn mismatch(&self, wanted: &str) -> Problem {
        let found = match &self.value {
            TreeValue::Null => "nothing".to_owned(),
            TreeValue::Text(text) => format!("`{text}`"),
            TreeValue::List(_) => "a list".to_owned(),
            TreeValue::Map(_) => "a map".to_owned(),
        };
        Problem::new(
            format!("found {found} where {wanted} belongs"),
            format!("write {wanted}; docs/topology.md has examples"),
        )
    }

    fn scalar(&self) -> Checked<&str> {
        self.text().ok_or_else(|| self.mismatch("a single value"))
    }

    fn one_of(
        &self,
        what: &str,
        known: &'static [&'static str],
    ) -> Checked<StrDeserializer<'static, Problem>> {
        let word = self.scalar()?;
        let found = known.iter().find(|name| canonical(name) == canonical(word));
        found
            .map(|name| StrDeserializer::new(name))
            .ok_or_else(|| Problem::unknown(what, word, known).on_line(self.line))
    }

    fn pairs(&self) -> Checked<&[(Tree, Tree)]> {
        match &self.value {
            TreeValue::Map(pairs) => Ok(pairs),
            TreeValue::Null => Ok(&[]),
            _ => Err(self.mismatch("a map of `key: value`")),
        }
    }
}

impl<'de> Deserializer<'de> for &Tree {
    type Error = Problem;

    /// A value of the user's own, such as `params`, takes its type from its spelling.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        let text = match &self.value {
            TreeValue::Null => return visitor.visit_unit(),
            TreeValue::List(_) => return self.deserialize_seq(visitor),
            TreeValue::Map(_) => return self.deserialize_map(visitor),
            TreeValue::Text(text) if self.is_quoted => return visitor.visit_str(text),
            TreeValue::Text(text) => text,
        };
        match plain_value(text)? {
            Json::Bool(flag) => visitor.visit_bool(flag),
            Json::Number(number) => {
                number.deserialize_any(visitor).map_err(serde::de::Error::custom)
            }
            _ => visitor.visit_str(text),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        visitor.visit_str(self.scalar()?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        match canonical(self.scalar()?).as_str() {
            "true" | "yes" => visitor.visit_bool(true),
            "false" | "no" => visitor.visit_bool(false),
            _ => Err(self.mismatch("true or false")),
        }
    }

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        visitor.visit_u64(whole_number(self.scalar()?)?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        if matches!(self.value, TreeValue::Null) {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        let items = match &self.value {
            TreeValue::List(items) => items,
            TreeValue::Null => &[][..],
            _ => std::slice::from_ref(self),
        };
        visitor.visit_seq(Items(items.iter()))
    }

    /// A newtype is one of the [`scalars`], or else a list for which the shorthand would be ambiguous.
    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Checked<V::Value> {
        if let Some(check) = scalars::check(name) {
            check(self.scalar()?)?;
            return visitor.visit_newtype_struct(self);
        }
        match self.value {
            TreeValue::List(_) => visitor.visit_newtype_struct(self),
            _ => Err(self.mismatch("a list in brackets, as in [[0, 1], [2, 3]],")),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Checked<V::Value> {
        visitor.visit_map(Entries { pairs: self.pairs()?, keys: None })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Checked<V::Value> {
        let for_a_word = keys.first().copied().filter(|first| SHORTHAND_KEYS.contains(first));
        let for_a_list = LIST_SHORTHANDS.iter().find(|(map, _)| *map == name).map(|&(_, key)| key);
        let implied_key = match self.value {
            TreeValue::Text(_) => for_a_word.or(for_a_list),
            TreeValue::List(_) => for_a_list,
            TreeValue::Null | TreeValue::Map(_) => None,
        };
        match implied_key {
            Some(key) => {
                let pair = (Tree::new(self.line, TreeValue::Text(key.into())), self.clone());
                visitor.visit_map(Entries { pairs: &[pair], keys: Some(keys) })
            }
            None => visitor.visit_map(Entries { pairs: self.pairs()?, keys: Some(keys) }),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Checked<V::Value> {
        visitor.visit_enum(self.one_of("name", names)?)
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 f32 f64 char bytes byte_buf unit unit_struct tuple
        tuple_struct identifier ignored_any
    }
}

struct Items<'a>(std::slice::Iter<'a, Tree>);

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = Problem;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Checked<Option<S::Value>> {
        self.0.next().map(|item| item.read(seed)).transpose()
    }
}

struct Entries<'a> {
    pairs: &'a [(Tree, Tree)],
    /// The keys of a struct; `None` for a map with keys of the user's choice.
    keys: Option<&'static [&'static str]>,
}

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = Problem;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Checked<Option<S::Value>> {
        let Some((key, _)) = self.pairs.first() else { return Ok(None) };
        match self.keys {
            Some(keys) => seed.deserialize(key.one_of("key", keys)?).map(Some),
            None => key.read(seed).map(Some),
        }
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Checked<S::Value> {
        let (key, value) =
            self.pairs.split_off_first().expect("serde asks for a value only after its key");
        // An empty value has no line of its own.
        let line = if matches!(value.value, TreeValue::Null) { key.line } else { value.line };
        seed.deserialize(value).map_err(|problem| problem.on_line(line))
    }
}
