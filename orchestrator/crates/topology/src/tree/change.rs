//! Changes one key of a tree, as `--set` does.
//!
//! A tree alone cannot tell a map from a list of one map, so the topology's schema is walked beside it.

use std::sync::LazyLock;

use serde::Deserialize;
use serde_json::Value as Schema;

use super::{MAX_DEPTH, Tree, TreeValue, canonical};
use crate::reader::{LIST_SHORTHANDS, SHORTHAND_KEYS};
use crate::{Checked, Problem, Topology, require};

static SCHEMA: LazyLock<Schema> = LazyLock::new(|| schemars::schema_for!(Topology).to_value());

impl Tree {
    /// A copy in which the dotted path `key` has the YAML `value`. All that is added stands on `line`.
    pub fn with(&self, key: &str, value: &str, line: usize) -> Checked<Self> {
        let changed = || {
            let steps = Self::steps_of(key)?;
            let parsed = Self::parse(value).map_err(|problem| Problem { line: None, ..problem })?;
            require!(
                !parsed.is_null() || matches!(value.trim(), "null" | "~"),
                "the value is empty",
                "give one, or write `null` to remove the key"
            );
            let change = Change { value: parsed.moved_to(line, steps.len())?, line };
            change.apply(self, Place(Some(&SCHEMA)), &steps)
        };
        changed().map_err(|problem| problem.on_line(line))
    }

    /// The steps of a dotted path. A step in quotes may have dots of its own.
    pub fn steps_of(key: &str) -> Checked<Vec<String>> {
        let step = |part: &str| {
            let unquoted = |quote| part.strip_prefix(quote)?.strip_suffix(quote);
            let step = unquoted('"').or(unquoted('\'')).unwrap_or(part);
            require!(
                !step.is_empty() && (step != part || !part.contains(['[', ']'])),
                "`{key}` is not a path of keys",
                "join keys and the numbers of items with dots, as in `faults.0.for`"
            );
            Ok(step.to_owned())
        };
        split_outside_brackets(key, '.').into_iter().map(step).collect()
    }

    /// The YAML values in a text that has commas between them.
    pub fn values_of(text: &str) -> Vec<&str> {
        split_outside_brackets(text, ',')
    }

    /// The topology that this tree describes.
    pub fn to_topology(&self) -> Checked<Topology> {
        Topology::deserialize(self)
    }

    /// Whether this is a map with that key.
    pub fn has_key(&self, wanted: &str) -> bool {
        matches!(&self.value, TreeValue::Map(pairs) if position(pairs, wanted).is_some())
    }

    fn is_null(&self) -> bool {
        matches!(self.value, TreeValue::Null)
    }

    fn moved_to(&self, line: usize, depth: usize) -> Checked<Self> {
        require!(depth <= MAX_DEPTH, "values nest more than {MAX_DEPTH} deep", "flatten them");
        let moved = |child: &Self| child.moved_to(line, depth + 1);
        let value = match &self.value {
            TreeValue::List(items) => {
                TreeValue::List(items.iter().map(moved).collect::<Checked<_>>()?)
            }
            TreeValue::Map(pairs) => {
                let pairs = pairs.iter().map(|(key, value)| Ok((moved(key)?, moved(value)?)));
                TreeValue::Map(pairs.collect::<Checked<_>>()?)
            }
            single => single.clone(),
        };
        Ok(Self { line, value, ..*self })
    }
}

/// The trimmed parts between those separators that stand outside brackets, braces and quotes.
fn split_outside_brackets(text: &str, separator: char) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut start = 0;
    let mut depth = 0usize;
    let mut quote = None;
    let mut characters = text.char_indices();
    while let Some((at, character)) = characters.next() {
        match (quote, character) {
            (Some('"'), '\\') => drop(characters.next()),
            (Some(open), _) => quote = (character != open).then_some(open),
            // As in YAML, a quote inside a word is an ordinary character. Two in a row are one.
            (None, '"' | '\'') => {
                let before = text[start..at].trim_end();
                let opens = before.is_empty() || before.ends_with(['[', '{', ',', ':', '\'']);
                quote = opens.then_some(character);
            }
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth = depth.saturating_sub(1),
            (None, _) if character == separator && depth == 0 => {
                parts.push(text[start..at].trim());
                start = at + 1;
            }
            (None, _) => {}
        }
    }
    parts.push(text[start..].trim());
    parts
}

fn position(pairs: &[(Tree, Tree)], wanted: &str) -> Option<usize> {
    pairs.iter().position(|(key, _)| key.canonical_text() == canonical(wanted))
}

/// What the schema says of one place in a topology. It says nothing of the user's own values.
#[derive(Clone, Copy)]
struct Place(Option<&'static Schema>);

impl Place {
    /// The value of a schema's keyword, in the first of this place's forms that has it.
    fn keyword(self, word: &str) -> Option<&'static Schema> {
        let schema = self.0?;
        let referred = schema["$ref"].as_str().and_then(|to| SCHEMA.pointer(to.strip_prefix('#')?));
        let forms = ["anyOf", "oneOf", "allOf"].into_iter();
        let mut forms = forms.filter_map(|list| schema[list].as_array()).flatten().chain(referred);
        let own = schema.get(word).filter(|value| value.is_object());
        own.or_else(|| forms.find_map(|form| Self(Some(form)).keyword(word)))
    }

    /// The place of every value, if this is a map whose keys the user chooses, such as nodes.
    fn any_key(self) -> Option<&'static Schema> {
        let by_pattern = || self.keyword("patternProperties")?.as_object()?.values().next();
        self.keyword("additionalProperties").or_else(by_pattern)
    }

    fn key(self, wanted: &str) -> Self {
        let mut known =
            self.keyword("properties").and_then(Schema::as_object).into_iter().flatten();
        let named = known.find(|(key, _)| canonical(key) == canonical(wanted));
        Self(named.map(|(_, schema)| schema).or(self.any_key()))
    }

    /// The key that a word stands for, if it is written in the place of this map.
    fn key_of_a_word(self) -> Option<&'static str> {
        let keys = self.keyword("properties")?;
        SHORTHAND_KEYS.into_iter().find(|key| keys.get(key).is_some()).or(self.key_of_a_list())
    }

    /// The same for a list.
    fn key_of_a_list(self) -> Option<&'static str> {
        let keys = self.keyword("properties")?;
        let is_this_map = |(map, _): &(&str, &str)| SCHEMA["$defs"][map]["properties"] == *keys;
        LIST_SHORTHANDS.into_iter().find(is_this_map).map(|(_, key)| key)
    }
}

struct Change {
    value: Tree,
    line: usize,
}

impl Change {
    fn apply(&self, tree: &Tree, place: Place, steps: &[String]) -> Checked<Tree> {
        if steps.is_empty() {
            return Ok(self.value.clone());
        }
        let key_of_a_list = place.key_of_a_list();
        if let Some(key) = key_of_a_list.filter(|_| steps[0].parse::<usize>().is_ok()) {
            return self.apply(tree, place, &[&[key.to_owned()], steps].concat());
        }
        let under =
            |key: &str| vec![(Tree::new(tree.line, TreeValue::Text(key.into())), tree.clone())];
        let item = place.keyword("items");
        let value = match &tree.value {
            TreeValue::List(items) => match key_of_a_list {
                Some(key) => self.in_map(under(key), place, steps)?,
                None => self.in_list(items.to_vec(), Place(item), steps)?,
            },
            TreeValue::Null if item.is_some() => self.in_list(Vec::new(), Place(item), steps)?,
            _ if item.is_some() => self.in_list(vec![tree.clone()], Place(item), steps)?,
            TreeValue::Map(pairs) => self.in_map(pairs.to_vec(), place, steps)?,
            TreeValue::Null => self.in_map(Vec::new(), place, steps)?,
            TreeValue::Text(text) => {
                let key = place.key_of_a_word().ok_or_else(|| {
                    let what = format!("`{text}` is a single value, and has no `{}`", steps[0]);
                    Problem::new(what, "end the path before that, and give the whole value")
                })?;
                self.in_map(under(key), place, steps)?
            }
        };
        Ok(Tree::new(if tree.is_null() { self.line } else { tree.line }, value))
    }

    fn in_list(&self, mut items: Vec<Tree>, item: Place, steps: &[String]) -> Checked<TreeValue> {
        let count = items.len();
        let (index, rest) = match steps[0].parse::<usize>() {
            Ok(index) => (index, &steps[1..]),
            // A list of one may be written as its item, so its number may be left out too.
            Err(_) if count <= 1 => (0, steps),
            Err(_) => {
                let what = format!("`{}` could belong to any of {count} items", steps[0]);
                return Err(Problem::new(what, "put the item's number before it, counting from 0"));
            }
        };
        require!(
            index <= count,
            "there is no item {index} in a list of {count}",
            "count from 0; the number {count} adds an item"
        );
        if index == count {
            items.push(Tree::new(self.line, TreeValue::Null));
        }
        items[index] = self.apply(&items[index], item, rest)?;
        if items[index].is_null() && item.0.is_some() {
            items.remove(index);
        }
        Ok(TreeValue::List(items.into()))
    }

    fn in_map(
        &self,
        mut pairs: Vec<(Tree, Tree)>,
        place: Place,
        steps: &[String],
    ) -> Checked<TreeValue> {
        let step = steps[0].as_str();
        let index = position(&pairs, step).unwrap_or_else(|| {
            let key = Tree::new(self.line, TreeValue::Text(step.into()));
            pairs.push((key, Tree::new(self.line, TreeValue::Null)));
            pairs.len() - 1
        });
        let (key, value) = &mut pairs[index];
        *value = self.apply(value, place.key(step), &steps[1..])?;
        if value.line == self.line {
            key.line = self.line;
        }
        // Any other key stays, so that the reader can refuse one that is misspelt.
        if value.is_null() && place.any_key().is_some() {
            pairs.remove(index);
        }
        Ok(TreeValue::Map(pairs.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINE: usize = 1000;

    fn changed(yaml: &str, key: &str, value: &str) -> Checked<Topology> {
        Tree::parse(&format!("nodes: 4\n{yaml}"))?.with(key, value, LINE)?.to_topology()
    }

    #[test]
    fn a_change_gives_the_topology_that_an_edit_of_the_file_would() {
        for (before, key, value, after) in [
            ("", "spec.skew", "2d", "spec: {skew: 2d}"),
            ("Spec: {cycle-min: 1s}", "spec.cycle_min", "2s", "spec: {cycle_min: 2s}"),
            (
                "protocol: srikanth-toueg",
                "protocol.params.mu",
                "'1'",
                "protocol: {name: srikanth-toueg, params: {mu: '1'}}",
            ),
            (
                "protocol: {params: {a: [1, 2]}}",
                "protocol.params.a.1",
                "null",
                "protocol: {params: {a: [1, null]}}",
            ),
            ("", "protocol.env.\"A.B\"", "c", "protocol: {env: {A.B: c}}"),
            ("", "adversaries.3", "crash", "adversaries: {3: crash}"),
            (
                "adversaries: {3: crash}",
                "adversaries.3.at",
                "1s",
                "adversaries: {3: {name: crash, at: 1s}}",
            ),
            (
                "adversaries: {2: flood, 3: crash}",
                "adversaries.3",
                "null",
                "adversaries: {2: flood}",
            ),
            ("faults: {pause: 1}", "faults.0.for", "1s", "faults: [{pause: 1, for: 1s}]"),
            ("faults: {pause: 1}", "faults.1", "{kill: 2}", "faults: [{pause: 1}, {kill: 2}]"),
            ("faults: [{pause: 1}, {kill: 2}]", "faults.0", "~", "faults: {kill: 2}"),
            ("corrupt: bits", "corrupt.nodes.0", "2", "corrupt: {mode: bits, nodes: 2}"),
            (
                "faults: [&a {pause: 1}, *a]",
                "faults.1.pause",
                "2",
                "faults: [{pause: 1}, {pause: 2}]",
            ),
            (
                "spec: {checker: [a, b]}",
                "spec.checker.timeout",
                "1s",
                "spec: {checker: {command: [a, b], timeout: 1s}}",
            ),
            ("spec: {checker: a}", "spec.checker.1", "b", "spec: {checker: [a, b]}"),
            ("d: 5ms", "d", "null", ""),
        ] {
            let wanted = Topology::from_yaml(&format!("nodes: 4\n{after}")).unwrap();
            assert_eq!(changed(before, key, value), Ok(wanted), "{key}={value}");
        }
    }

    #[test]
    fn a_bad_change_is_refused_on_its_own_line() {
        for (key, value, what) in [
            ("spec.skw", "null", "unknown key `skw`"),
            ("spec", "{skew: 3}", "has no unit"),
            ("spec.skew", "[1ms", "not valid YAML"),
            ("spec.skew", "# nothing", "empty"),
            ("spec..skew", "1ms", "not a path"),
            ("faults[0].for", "1s", "not a path"),
            ("nodes.3", "1", "single value"),
            ("faults.3.for", "1s", "no item 3"),
            ("faults.for", "1s", "any of 2 items"),
            (&["a"; MAX_DEPTH + 1].join("."), "1", "nest"),
        ] {
            let problem = changed("faults: [{pause: 1}, {kill: 2}]", key, value).unwrap_err();
            assert!(problem.what.contains(what) && problem.line == Some(LINE), "{problem:?}");
        }
    }

    #[test]
    fn only_a_comma_outside_brackets_and_quotes_parts_two_values() {
        let values = ["[0, [1, 2]]", "{a: \"},\", b: 1}", "it's", "'a'',b'", r#""\",""#, "é"];
        assert_eq!(Tree::values_of(&values.join(", ")), values);
    }
}
