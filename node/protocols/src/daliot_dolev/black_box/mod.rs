//! `agreement: ideal`: the paper's agreement as a black box, which the simulator plays as an
//! [oracle](crate::oracle). docs/protocol.md describes it.
//!
//! [`agreement`] keeps the paper's properties. [`rule`] has the entries of `decisions`, by which
//! the adversary makes the choices that those leave, and [`hunt`] searches among such entries.

mod agreement;
mod hunt;
mod rule;

use pulse_node::Vocabulary;

use super::Message;
use crate::oracle::{OracleHunt, OracleType};

pub(crate) static BLACK_BOX: OracleType = OracleType {
    title: "the ideal agreement",
    option_key: "agreement",
    option_value: "ideal",
    rules_key: "decisions",
    signed_keys: &["record"],
    kinds: Message::KINDS.split_at(Message::PULSE_KINDS).0,
    check_rule: rule::check,
    start: agreement::start,
    why_unused: rule::why_unused,
    hunt: OracleHunt {
        draw: hunt::draw,
        mutate: hunt::mutate,
        write: hunt::write,
        simplify: hunt::simplify,
    },
};
