//! The Jinja templates in a daemon's files, arguments, environment and events.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use minijinja::syntax::SyntaxConfig;
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, ErrorKind, UndefinedBehavior};
use pulse_node::{Fields, NodeId, NodeSet};
use pulse_topology::{Checked, InnerLine, Problem};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// How many steps one template may take, so that a runaway loop ends.
const FUEL: u64 = 2_000_000;

/// The folder that a daemon may write to, and that survives its restarts.
pub const DISK: &str = "/pulsebed/disk";

/// Nothing routes these addresses out of a run, so every run has the same.
pub fn address_of(node: NodeId) -> Ipv4Addr {
    Ipv4Addr::new(10, 207, 0, node.0 + 1)
}

pub fn host_name_of(node: NodeId) -> String {
    format!("node{node}")
}

/// What the templates of one node can name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Variables(BTreeMap<String, Value>);

impl Variables {
    pub fn new(id: NodeId, n: usize, f: usize, peers: NodeSet, params: &Fields) -> Self {
        let listed = |nodes: NodeSet| -> Value {
            nodes.iter().map(|node| json!({"id": node, "ip": address_of(node)})).collect()
        };
        let all = [
            ("id", json!(id)),
            ("ip", json!(address_of(id))),
            ("dir", json!(DISK)),
            ("n", json!(n)),
            ("f", json!(f)),
            ("params", json!(params)),
            ("nodes", listed(NodeSet::all(n))),
            ("peers", listed(peers)),
        ];
        Self(all.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    #[must_use]
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.0.insert(name.to_owned(), value.into());
        self
    }

    pub fn render(&self, template: &str) -> Checked<String> {
        self.try_to_render(template).map_err(|error| self.problem(template, &error))
    }

    /// Refuses only what would be wrong whatever values the variables had.
    pub(super) fn check_names(&self, template: &str) -> Checked<()> {
        match self.try_to_render(template) {
            Err(error) if error.kind() != ErrorKind::InvalidOperation => {
                Err(self.problem(template, &error))
            }
            _ => Ok(()),
        }
    }

    fn try_to_render(&self, template: &str) -> Result<String, minijinja::Error> {
        let mut environment = Environment::new();
        environment.set_syntax(SyntaxConfig::builder().keep_trailing_newline(true).build()?);
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        environment.set_auto_escape_callback(|_| AutoEscape::None);
        environment.set_fuel(Some(FUEL));
        environment.set_debug(true);
        environment.render_str(template, Serde(&self.0))
    }

    fn problem(&self, template: &str, error: &minijinja::Error) -> Problem {
        let culprit = error.range().and_then(|range| template.get(range));
        let why = match (error.detail(), culprit) {
            (Some(detail), _) => format!("{}: {detail}", error.kind()),
            (None, Some(culprit)) => format!("{} at `{culprit}`", error.kind()),
            (None, None) => error.kind().to_string(),
        };
        let cure = if error.kind() == ErrorKind::UndefinedError {
            let names: Vec<&str> = self.0.keys().map(String::as_str).collect();
            format!("here a template can name {}", names.join(", "))
        } else {
            "correct its Jinja; text that only looks like Jinja goes between {% raw %} and {% endraw %}"
                .to_owned()
        };
        let index = error.line().unwrap_or(1).saturating_sub(1);
        let text = template.lines().nth(index).unwrap_or_default().trim().to_owned();
        Problem {
            inner_line: Some(Box::new(InnerLine { index, text })),
            ..Problem::new(format!("this template has a mistake: {why}"), cure)
        }
    }
}
