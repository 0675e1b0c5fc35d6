//! From a topology file to the plan of a run.
//!
//! A [`Scenario`] is a topology file that has been read. With a seed it gives a [`Plan`]: the
//! validated topology, with every default and random choice resolved. Every backend carries out a
//! plan, and the checker judges against it. Start at `plan.rs` for what a plan holds, and at
//! `planning.rs` for how it is made.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod adversaries;
mod bundled;
mod chaos;
mod corruptions;
mod cuts;
pub mod daemon;
mod edits;
mod faults;
mod file;
mod formulas;
mod graph;
mod hold;
mod idle_keys;
mod launch;
mod learning_run;
pub mod local;
mod model;
mod network;
mod no_effect;
mod nodes;
mod oracle;
mod plan;
mod planning;
mod programs;
mod promises;
mod protocols;
mod reach;
mod repeats;
mod resolver;
mod roles;
mod scripts;
mod shape;
mod timeline;
mod widths;

pub use adversaries::Adversary;
pub use bundled::BundledProgram;
pub use cuts::Cut;
pub use faults::{Fault, FaultKind};
pub use file::{Draft, Scenario};
pub use graph::Graph;
pub use hold::Release;
pub use launch::Launch;
pub use model::Model;
pub use network::{Link, LinkChange, Links, MessageDelay, PerLink, links_between};
pub use no_effect::NoEffectReason;
pub use plan::{Host, NodePlan, OraclePlan, Plan, SHORT_ANSWER_TIME};
pub use programs::{CodecChoice, Program, Source};
pub use promises::{Checker, ClockPromise, Promises};
pub use protocols::{CoreProtocol, NodeProtocol};
pub use pulse_protocols::Spec;
pub use reach::Reach;
pub use resolver::{Messages, ProtocolKnowledge};
pub use roles::{FaultRoles, Holders};
pub use shape::{Bursts, Delivery, Draw, Draws, Fate, HEADER_BYTES, MAX_HELD, Shape, Tail, Wire};
pub use timeline::{Action, Edge, FaultStep, Incarnation};
pub use widths::Width;
