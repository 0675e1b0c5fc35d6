//! Turns the lines that a daemon prints into the events of a node's log.

use pulse_node::Fields;
use pulse_node::claim::{Claim, Commit, MAX_COMMIT_BYTES};
use pulse_node::log::{Entry, logged_name};
use pulse_topology::{Checked, EventKeys, Problem, RoleName, Within, require};
use regex::Regex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::template::Variables;

/// One entry of `events`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct EventRule {
    pub pattern: String,
    pub role: Option<String>,
    events: Vec<(EventKind, Value)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    Commit,
    Pulse,
    Clock,
    Always,
    Sometimes,
    Log,
}

pub fn compile(pattern: &str) -> Checked<Regex> {
    Regex::new(pattern).map_err(|error| {
        let text = error.to_string();
        let why = text.lines().last().unwrap_or_default().trim_start_matches("error: ");
        Problem::new(
            format!("this is no regular expression: {why}"),
            r"put \ before each of ( ) [ ] { } . * + ? that is meant as text, and write the pattern in single quotes",
        )
    })
}

impl EventRule {
    pub(super) fn resolve(keys: &EventKeys, variables: &Variables) -> Checked<Self> {
        let pattern = compile(&keys.pattern).within("match")?;
        let commits = keys.commit.iter().flatten().map(|commit| (EventKind::Commit, json!(commit)));
        let others = [
            (EventKind::Pulse, json!(keys.pulse)),
            (EventKind::Clock, json!(keys.clock)),
            (EventKind::Always, json!(keys.always)),
            (EventKind::Sometimes, json!(keys.sometimes)),
            (EventKind::Log, json!(keys.log)),
        ];
        let events: Vec<_> = commits.chain(others).filter(|(_, given)| !given.is_null()).collect();
        let role = keys.role.as_deref().map(str::parse::<RoleName>).transpose().within("role")?;
        require!(
            role.is_some() || !events.is_empty(),
            "this entry does not say what its lines mean",
            "add `commit`, `pulse`, `clock`, `always`, `sometimes`, `log` or `role`"
        );
        let groups = pattern.capture_names().flatten();
        let variables = groups.fold(variables.clone(), |all, group| all.with(group, "1"));
        for (kind, template) in &events {
            let check = || {
                let checked = |text: &str| variables.check_names(text).map(|()| text.into());
                map_texts(template, &checked)?;
                require!(kind.may_be(template), "this is no {kind}", "{}", kind.cure());
                Ok(())
            };
            check().within(pulse_text::name_of(kind).as_str())?;
        }
        Ok(Self { pattern: keys.pattern.clone(), role: role.map(|role| role.to_string()), events })
    }

    pub fn gives(&self, kind: EventKind) -> bool {
        self.events.iter().any(|(own, _)| *own == kind)
    }

    /// Whether its lines are meant never to come, as with `always: {no panic: false}`.
    pub fn only_forbids(&self) -> bool {
        self.role.is_none() && self.events.iter().all(|(kind, _)| *kind == EventKind::Always)
    }

    /// The events for a line. `None` if it does not match `pattern`, which is this rule's, compiled.
    pub fn apply(
        &self,
        pattern: &Regex,
        line: &str,
        variables: &Variables,
    ) -> Option<Checked<Vec<Entry>>> {
        let found = pattern.captures(line)?;
        let text_of = |group| found.name(group).map_or("", |part| part.as_str());
        let groups = pattern.capture_names().flatten();
        let variables = groups.fold(variables.clone(), |all, name| all.with(name, text_of(name)));
        let event = |(kind, template): &(EventKind, Value)| {
            let value = map_texts(template, &|text| fill(text, &variables))?;
            let shown = value.to_string();
            kind.entry(value)
                .ok_or_else(|| Problem::new(format!("{shown} is no {kind}"), kind.cure()))
        };
        Some(self.events.iter().map(event).collect())
    }
}

fn map_texts(value: &Value, map: &dyn Fn(&str) -> Checked<Value>) -> Checked<Value> {
    match value {
        Value::String(text) => map(text),
        Value::Array(items) => items.iter().map(|item| map_texts(item, map)).collect(),
        Value::Object(fields) => {
            fields.iter().map(|(name, field)| Ok((name.clone(), map_texts(field, map)?))).collect()
        }
        other => Ok(other.clone()),
    }
}

/// Only a text that reads back the same becomes a number, so that `007` and `1e5` stay apart from 7 and 100000.
fn fill(template: &str, variables: &Variables) -> Checked<Value> {
    let text = variables.render(template)?;
    Ok(match (text.as_str(), text.parse::<serde_json::Number>()) {
        ("true" | "True", _) => true.into(),
        ("false" | "False", _) => false.into(),
        (_, Ok(number)) if number.to_string() == text => number.into(),
        _ => text.into(),
    })
}

impl EventKind {
    /// Whether a template of this shape can give such an event.
    fn may_be(self, template: &Value) -> bool {
        let is_truth = |value: &Value| {
            value.is_boolean() || value.as_str().is_some_and(|text| text.contains('{'))
        };
        match (self, template) {
            (Self::Pulse, _) => *template == true || template.is_object(),
            (Self::Clock, Value::Object(fields)) => {
                fields.contains_key("value_ns")
                    && fields.keys().all(|name| name == "value_ns" || name == "rate")
            }
            (Self::Clock, _) => *template == false,
            (Self::Always | Self::Sometimes, Value::Object(named)) => named.values().all(is_truth),
            _ => true,
        }
    }

    fn entry(self, mut value: Value) -> Option<Entry> {
        let claim = match self {
            Self::Log => return Some(Entry::Log { log: value }),
            Self::Pulse => {
                let values = value.as_object().into_iter().flatten();
                let values = values.map(|(name, value)| (logged_name(name), value.clone()));
                return Some(Entry::Pulse(values.collect::<Fields>()));
            }
            Self::Commit if value.to_string().len() > MAX_COMMIT_BYTES => return None,
            Self::Commit => Claim::Commit(Commit::deserialize(value).ok()?),
            Self::Clock if value == false => Claim::NO_CLOCK,
            Self::Clock => {
                value["event"] = "logical_clock".into();
                Claim::from_line(&value)?
            }
            Self::Always => Claim::from_line(&json!({"event": "always", "always": value}))?,
            Self::Sometimes => {
                Claim::from_line(&json!({"event": "sometimes", "sometimes": value}))?
            }
        };
        Some(Entry::Claim(claim.into()))
    }

    fn cure(self) -> &'static str {
        match self {
            Self::Commit => "give a `key` and a `value`, of at most 4 KiB together",
            Self::Pulse => {
                "write `pulse: true`, or its values, as in `pulse: {round: \"{{ round }}\"}`"
            }
            Self::Clock => {
                "give a number for `value_ns` and perhaps for `rate`, or write `clock: false`"
            }
            Self::Always | Self::Sometimes | Self::Log => {
                "give each name true, false, or a template that yields one, as in \"{{ term | int > 0 }}\""
            }
        }
    }
}

impl std::fmt::Display for EventKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "`{}`", pulse_text::name_of(self))
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::{NodeId, NodeSet};

    use super::*;

    fn events(entry: Value, line: &str) -> Option<Checked<Value>> {
        let variables = Variables::new(NodeId(2), 3, 1, NodeSet::EMPTY, &Fields::new());
        let rule = EventRule::resolve(&EventKeys::deserialize(entry).unwrap(), &variables).unwrap();
        let entries = rule.apply(&compile(&rule.pattern).unwrap(), line, &variables)?;
        Some(entries.map(|entries| json!(entries)))
    }

    #[test]
    fn a_daemons_text_is_neither_a_template_nor_a_number_that_it_only_resembles() {
        let entry = json!({"match": r"at (?P<term>\S+): (?P<who>.*)", "commit": [{"key": "{{ term }}", "value": ["{{ who }}", "{{ id }}"]}]});
        let commit = |line| events(entry.clone(), line).map(|events| events.unwrap()[0].clone());
        assert_eq!(
            commit("at 7: {{ 1 + 1 }}"),
            Some(json!({"event": "commit", "key": 7, "value": ["{{ 1 + 1 }}", 2]}))
        );
        assert_eq!(
            commit("at 007: 1e5").unwrap(),
            json!({"event": "commit", "key": "007", "value": ["1e5", 2]})
        );
        assert_eq!(commit("nothing"), None);
    }

    #[test]
    fn an_assertion_must_come_out_true_or_false() {
        let entry = |template| json!({"match": r"(?P<lag>\d+)", "always": {"near": template}});
        assert_eq!(
            events(entry("{{ lag | int < 5 }}"), "lag 9").unwrap().unwrap(),
            json!([{"event": "always", "always": {"near": false}}])
        );
        let problem = events(entry("{{ lag }}"), "lag 9").unwrap().unwrap_err();
        assert_eq!(problem.what, r#"{"near":9} is no `always`"#);
    }
}
