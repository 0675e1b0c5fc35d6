//! Reads the values under `set`: `7`, `2d`, `heard + 1`, `now - 0.5 cycles`.

use pulse_node::formula::{Base, Formula, Settings, is_time};
use pulse_topology::{Checked, Named, Problem, Time, Within, require};
use serde_json::Value;

use super::resolver::Resolver;

/// Where a `set` stands, which decides what it can build on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SetContext {
    Rule,
    Face,
    State,
}

/// Resolves one `set`. `check` refuses the names that the protocol lacks.
pub(crate) fn settings(
    resolver: &Resolver,
    written: &Option<Named>,
    context: SetContext,
    check: impl Fn(&str, &Formula) -> Checked<()>,
) -> Checked<Settings> {
    let resolve = |(name, value): (&String, &Value)| {
        let formula = formula(resolver, name, value, context)
            .and_then(|formula| check(name, &formula).map(|()| formula));
        Ok((name.clone(), formula.within(name.as_str()).within("set")?))
    };
    written.iter().flatten().map(resolve).collect()
}

fn formula(
    resolver: &Resolver,
    name: &str,
    value: &Value,
    context: SetContext,
) -> Checked<Formula> {
    let Some(text) = value.as_str().map(str::trim) else {
        return Ok(Formula::Fixed { value: value.clone() });
    };
    let is_time = is_time(name);
    let (word, rest) = text.split_at(text.find(['+', '-', '−']).unwrap_or(text.len()));
    let from = match (word.trim().split_once('.'), word.trim().to_lowercase().as_str()) {
        (Some((heard, field)), _) if heard.eq_ignore_ascii_case("heard") => {
            Base::Heard(field.to_owned())
        }
        (_, "heard") => Base::Heard(name.to_owned()),
        (_, "now") => Base::Now,
        (_, "old") => Base::Old,
        _ if is_time => return Ok(Formula::Fixed { value: amount(resolver, text, true)?.into() }),
        _ => return Ok(Formula::Fixed { value: value.clone() }),
    };
    match (&from, context) {
        (Base::Heard(_), SetContext::State) => {
            Err(Problem::new("a corruption hears nothing", "build on `old` or `now`"))
        }
        (Base::Heard(_), SetContext::Face) => {
            Err(Problem::new("a face answers no message", "build on `old` or `now`"))
        }
        _ if rest.is_empty() => Ok(Formula::Sum { from, plus: 0 }),
        _ => {
            let plus = amount(resolver, &rest.replace(' ', ""), is_time || from == Base::Now)?;
            Ok(Formula::Sum { from, plus })
        }
    }
}

/// A time needs a unit, and a counter has none.
pub(crate) fn amount(resolver: &Resolver, text: &str, is_time: bool) -> Checked<i64> {
    if is_time {
        return Ok(resolver.signed(Some(text.parse::<Time>()?), "set")?.unwrap_or_default().0);
    }
    let whole = text.replace('−', "-").parse();
    require!(
        whole.is_ok(),
        "`{text}` is no whole number",
        "write one, as in `heard + 1`; only a name that ends in _ns takes a time"
    );
    Ok(whole.unwrap_or_default())
}
