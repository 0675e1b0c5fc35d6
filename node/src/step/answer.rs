//! Reads a core's answer, and says what is wrong with one that breaks the contract.

use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Number, Value};

use super::{JsonMessage, MAX_ANSWER_BYTES, MAX_LOGGED_BYTES, MAX_STATE_BYTES, excerpt};
use crate::claim::{
    Assertions, Claim, ClockSetting, Commit, MAX_ASSERTIONS, MAX_COMMIT_BYTES, MAX_STORE_BYTES,
};
use crate::{Fields, NodeId, NodeSet, long_numbers};

#[derive(Debug, Default, PartialEq)]
pub(crate) struct CoreAnswer {
    pub sends: Vec<(NodeSet, JsonMessage)>,
    pub wake_ns: Option<i64>,
    pub pulse: Option<Fields>,
    pub log: Option<Value>,
    pub claims: Vec<Claim>,
    /// Null if there is none.
    pub state: Value,
}

/// An answer as it is written. Unknown fields are refused, or a misspelt one would go unnoticed.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawAnswer<'a> {
    #[serde(borrow)]
    send: Option<Vec<Envelope<'a>>>,
    wake_ns: Option<Number>,
    pulse: Option<&'a RawValue>,
    log: Option<&'a RawValue>,
    state: Option<&'a RawValue>,
    clock: Option<Value>,
    commit: Option<&'a RawValue>,
    always: Option<Assertions>,
    sometimes: Option<Assertions>,
    /// Null is a value to store like any other.
    #[serde(default, deserialize_with = "present")]
    store: Option<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `to` and `message`")]
struct Envelope<'a> {
    to: Value,
    #[serde(borrow)]
    message: &'a RawValue,
}

fn present<'de, D: Deserializer<'de>>(field: D) -> Result<Option<&'de RawValue>, D::Error> {
    <&RawValue>::deserialize(field).map(Some)
}

fn receivers(to: &Value, n: usize) -> Result<NodeSet, String> {
    let id = |id: &Value| {
        let is_id = |id: &f64| id.fract() == 0.0 && (0.0..n as f64).contains(id);
        id.as_f64().filter(is_id).map(|id| NodeId(id as u8))
    };
    let nodes = match to {
        Value::String(word) if word == "all" => Some(NodeSet::all(n)),
        Value::Array(ids) => ids.iter().map(id).collect(),
        one => id(one).map(NodeSet::only),
    };
    nodes.ok_or_else(|| {
        let to = excerpt(to.to_string().as_bytes());
        let last = n - 1;
        format!("sends to {to}, and `to` is \"all\" or a list of ids from 0 to {last}")
    })
}

fn bounded(field: Option<&RawValue>, name: &str, limit: usize) -> Result<Option<Value>, String> {
    let Some(text) = field.map(RawValue::get) else { return Ok(None) };
    if text.len() > limit {
        let size = text.len();
        let limit = limit >> 10;
        return Err(format!("gives a `{name}` of {size} bytes, and the limit is {limit} KiB"));
    }
    long_numbers::parse(text).map(Some).map_err(|error| format!("gives a bad `{name}` ({error})"))
}

fn has_only(object: &Value, keys: [&str; 2]) -> bool {
    object.as_object().is_some_and(|fields| fields.keys().all(|key| keys.contains(&key.as_str())))
}

fn clock(written: &Value) -> Result<Claim, String> {
    if *written == false {
        return Ok(Claim::NO_CLOCK);
    }
    let setting =
        ClockSetting::from_fields(written).filter(|_| has_only(written, ["value_ns", "rate"]));
    setting.map(Claim::LogicalClock).ok_or_else(|| {
        let written = excerpt(written.to_string().as_bytes());
        format!("gives the `clock` {written}, and a clock is false, or a `value_ns` within 64 bits and perhaps a `rate`")
    })
}

fn commit(written: &Value) -> Result<Claim, String> {
    let text = long_numbers::to_json(written);
    match Commit::deserialize(written).ok().filter(|_| has_only(written, ["key", "value"])) {
        Some(_) if text.len() > MAX_COMMIT_BYTES => Err(format!(
            "gives a `commit` of {} bytes, and the limit is {} KiB; commit a hash of the value",
            text.len(),
            MAX_COMMIT_BYTES >> 10
        )),
        Some(commit) => Ok(Claim::Commit(commit)),
        None => Err(format!(
            "gives the `commit` {}, and a commit is an object with `key` and `value`, or a list of those",
            excerpt(text.as_bytes())
        )),
    }
}

impl RawAnswer<'_> {
    /// The store comes first, so that it is safe before anything else takes effect.
    fn claims(&mut self) -> Result<Vec<Claim>, String> {
        let mut claims = Vec::new();
        claims.extend(
            bounded(self.store, "store", MAX_STORE_BYTES)?.map(|store| Claim::Store { store }),
        );
        claims.extend(self.clock.as_ref().map(clock).transpose()?);
        let commits = match bounded(self.commit, "commit", MAX_ANSWER_BYTES)? {
            Some(Value::Array(commits)) => commits,
            one => one.into_iter().collect(),
        };
        for written in &commits {
            claims.push(commit(written)?);
        }
        if self.always.iter().chain(&self.sometimes).any(|names| names.len() > MAX_ASSERTIONS) {
            return Err(format!("gives more than {MAX_ASSERTIONS} assertions"));
        }
        claims.extend(self.always.take().map(|always| Claim::Always { always }));
        claims.extend(self.sometimes.take().map(|sometimes| Claim::Sometimes { sometimes }));
        Ok(claims)
    }
}

/// Whether the byte with this number, from 1, begins some language's word for infinity or NaN.
fn is_at_no_number(json: &[u8], column: usize) -> bool {
    // `nan` is taken for `null` up to its second letter, and a sign may come first.
    let near = json.iter().skip(column.saturating_sub(2)).take(5).map(u8::to_ascii_lowercase);
    let near: Vec<u8> = near.collect();
    !near.contains(&b'\'') && near.windows(3).any(|word| word == b"inf" || word == b"nan")
}

/// The `state` of an answer, as the core wrote it.
pub(super) fn written_state(line: &[u8]) -> Option<&str> {
    Some(serde_json::from_slice::<RawAnswer<'_>>(line).ok()?.state?.get())
}

impl CoreAnswer {
    /// The error is the rest of a sentence about the core.
    pub(crate) fn parse(line: &[u8], n: usize) -> Result<Self, String> {
        let json = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
        if json == b"{}" {
            return Ok(Self::default());
        }
        let mut written: RawAnswer<'_> = match serde_json::from_slice(json) {
            Ok(written) if json.starts_with(b"{") => written,
            Err(error) if error.is_data() && json.starts_with(b"{") => {
                return Err(format!(
                    "answers `{}`, which the contract does not allow ({error})",
                    excerpt(line)
                ));
            }
            Err(error) if json.starts_with(b"{") && is_at_no_number(json, error.column()) => {
                return Err(format!(
                    "answers `{}`, but JSON has no infinity and no NaN; use null, or a large number, in its place",
                    excerpt(line)
                ));
            }
            _ => {
                return Err(format!(
                    "prints `{}`, which is not a JSON object on one line; all but answers belongs on stderr",
                    excerpt(line)
                ));
            }
        };
        let send = |envelope: &Envelope<'_>| {
            Ok((receivers(&envelope.to, n)?, JsonMessage::parse(envelope.message.get())?))
        };
        let pulse = match bounded(written.pulse, "pulse", MAX_LOGGED_BYTES)? {
            None | Some(Value::Bool(false)) => None,
            Some(Value::Bool(true)) => Some(Fields::new()),
            Some(Value::Object(values)) => Some(values),
            Some(_) => return Err("gives a `pulse` that is neither true nor an object".to_owned()),
        };
        let rounded_up =
            |number: Number| number.as_i64().or(number.as_f64().map(|real| real.ceil() as i64));
        Ok(Self {
            claims: written.claims()?,
            sends: written.send.iter().flatten().map(send).collect::<Result<_, String>>()?,
            wake_ns: written.wake_ns.and_then(rounded_up),
            pulse,
            log: bounded(written.log, "log", MAX_LOGGED_BYTES)?,
            state: bounded(written.state, "state", MAX_STATE_BYTES)?.unwrap_or_default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::step::MAX_MESSAGE_BYTES;

    fn parse(line: &str) -> Result<CoreAnswer, String> {
        CoreAnswer::parse(line.as_bytes(), 4)
    }

    #[test]
    fn the_habits_of_other_languages_make_no_difference() {
        let plain =
            parse(r#"{"send":[{"to":[2],"message":{"type":"a"}}],"wake_ns":1500}"#).unwrap();
        for line in [
            "\u{feff}{\"wake_ns\": 1.5e3, \"send\": [{\"message\": {\"type\":\"a\"}, \"to\": 2}]}\r\n",
            r#"{"send":[{"to":[2.0,2],"message":{"type":"a"}}],"wake_ns":1499.2,"pulse":false,"log":null}"#,
        ] {
            assert_eq!(parse(line).unwrap(), plain);
        }
        assert_eq!(
            parse(r#"{"send":null,"wake_ns":null,"pulse":null}"#),
            Ok(CoreAnswer::default())
        );
    }

    #[test]
    fn each_limit_holds_to_the_byte() {
        let message = r#"{"send":[{"to":"all","message":{"type":"_"}}]}"#;
        for (line, limit, frame) in [
            (message, MAX_MESSAGE_BYTES, r#"{"type":""}"#),
            (r#"{"state":"_"}"#, MAX_STATE_BYTES, r#""""#),
            (r#"{"log":"_"}"#, MAX_LOGGED_BYTES, r#""""#),
        ] {
            let of_size = |size: usize| parse(&line.replace('_', &"x".repeat(size - frame.len())));
            assert!(of_size(limit).is_ok());
            assert!(of_size(limit + 1).unwrap_err().contains("the limit is"));
        }
    }

    #[test]
    fn what_is_no_answer_is_named() {
        for (line, words) in [
            ("", "not a JSON object"),
            ("[]", "not a JSON object"),
            ("[null,null,null,null,null]", "not a JSON object"),
            (r#"{"wake_ns":NaN}"#, "no infinity and no NaN"),
            (r#"{"state":{"least":-Infinity}}"#, "no infinity and no NaN"),
            (r#"{"state":[inf]}"#, "no infinity and no NaN"),
            (r#"{"state":[nan]}"#, "no infinity and no NaN"),
            ("{'info': 1}", "not a JSON object"),
            (r#"{"wake":5}"#, "unknown field `wake`"),
            (r#"{"wake_ns":"5"}"#, "does not allow"),
            (r#"{"pulse":7}"#, "neither true nor an object"),
            (r#"{"send":[{"to":[4],"message":{"type":"a"}}]}"#, "ids from 0 to 3"),
            (r#"{"send":[{"to":"all","message":{"round":1}}]}"#, "string `type`"),
            (r#"{"send":[{"to":"all"}]}"#, "missing field `message`"),
        ] {
            assert!(parse(line).unwrap_err().contains(words), "{line}: {:?}", parse(line));
        }
    }
}
