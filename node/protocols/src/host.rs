//! The programs `pulse-node` and `pulse-adversary`, which run any protocol over UDP.

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use pulse_adversary::{Attack, AttackContext, wrapper};
use pulse_node::config::Config;
use pulse_node::node::Role;
use pulse_node::runtime::{self, HostedNode};
use pulse_node::step::{CoreSetup, Launcher, LearnedSchema, Pool};
use pulse_node::{Fields, LocalTime, long_numbers};
use serde::{Deserialize, Serialize};

use crate::factory::{BuiltInFactory, CoreFactory, NodeFactory};
use crate::{BuiltIn, Choice, Visitor};

/// The `protocol` in the configuration of a node whose messages are those of cores.
#[derive(Default, Serialize, Deserialize)]
#[serde(tag = "name", rename = "core", default)]
pub struct CoreConfig {
    pub params: Fields,
    pub seed: u64,
    #[serde(rename = "lexicon")]
    pub schema: LearnedSchema,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_ideal_signatures: bool,
}

/// The whole of `pulse-node`.
pub fn node_main() -> ExitCode {
    runtime::main("pulse-node", |config, words| NodeHost { config, attack: None }.serve(words))
}

/// The whole of `pulse-adversary`.
pub fn adversary_main() -> ExitCode {
    runtime::main("pulse-adversary", |config, words| {
        let (attack, context) = AttackContext::of(&config).context(
            r#"the configuration names no strategy; add "adversary": {"name": "equivocate"}"#,
        )??;
        if words.is_empty() || config.protocol["name"] == "core" {
            NodeHost { config, attack: Some((attack, context)) }.serve(words)
        } else {
            wrapper::run(&config, &attack, context, words)
        }
    })
}

/// The node that this process is to run.
struct NodeHost {
    config: Config,
    /// `None` for a correct node.
    attack: Option<(Attack, AttackContext)>,
}

impl NodeHost {
    /// `core` is a program and its arguments, or empty.
    fn serve(self, core: &[OsString]) -> anyhow::Result<()> {
        let protocol = &self.config.protocol;
        if core.is_empty() && protocol["name"] != "core" {
            let choice = Option::<Choice>::deserialize(protocol)
                .map_err(|_| anyhow!("`protocol` is no built-in protocol with its options"))?;
            return choice.unwrap_or_default().accept(self);
        }
        let needs_one = self.attack.as_ref().is_none_or(|(attack, _)| attack.runs_the_protocol());
        ensure!(!core.is_empty() || !needs_one, "name the core and its arguments after `--`");
        let CoreConfig { params, seed, schema, has_ideal_signatures } =
            Option::deserialize(protocol).context("protocol")?.unwrap_or_default();
        let pool = Arc::new(Pool::new(Launcher {
            program: core.first().cloned().unwrap_or_default(),
            arguments: core.iter().skip(1).cloned().collect(),
            workdir: None,
            env: Vec::new(),
            is_hosted: true,
        }));
        let codec = schema.codec();
        let first_reading = self.config.first_reading();
        let uptime = first_reading.until(LocalTime(0) + self.config.clock.offset_ns);
        let setup = CoreSetup {
            params: params.into(),
            seed,
            first_reading,
            first_wall_time: self.config.wall_ns + -uptime,
            has_ideal_signatures,
            schema: schema.into(),
            ..CoreSetup::default()
        };
        self.host(&CoreFactory(codec, |_, _: Role<'_>| (Arc::clone(&pool), setup.clone())))
    }

    fn host(self, factory: &impl NodeFactory) -> anyhow::Result<()> {
        let start = LocalTime(0) + self.config.clock.offset_ns;
        let stored = self
            .config
            .stored
            .as_ref()
            .map(|stored| long_numbers::parse(stored.get()))
            .transpose()?;
        let role = Role::Correct { stored: stored.as_ref() };
        let hosted = match &self.attack {
            None => {
                HostedNode::Correct(Box::new(factory.start(self.config.params(), start, role)?))
            }
            Some((attack, context)) => HostedNode::Faulty(factory.attack(attack, *context)?),
        };
        runtime::serve(self.config, factory.codec(), hosted)
    }
}

impl Visitor for NodeHost {
    type Output = anyhow::Result<()>;

    fn visit<B: BuiltIn>(self, choice: B) -> Self::Output {
        ensure!(choice.oracle().is_none(), "only the simulator can run `{choice}`");
        let Config { n, f, .. } = self.config;
        // An adversary also attacks users' whole nodes, which may bear any f.
        ensure!(
            n > 3 * f || self.attack.is_some(),
            "n = {n} cannot bear f = {f}; n must exceed 3f"
        );
        self.host(&BuiltInFactory(|_| choice))
    }
}
