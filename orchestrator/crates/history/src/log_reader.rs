//! Reads a log as any program, on any system, may have written it.

use std::io::{self, BufRead, Read};

use pulse_node::claim::Claim;
use pulse_node::log::{Entry, LINE_KEYS};
use pulse_node::{OwnEvent, RealTime, long_numbers};
use pulse_scenario::Plan;
use pulse_text::encoding_of;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::event_types::event_type;
use crate::line_reading::{Damage, LineReading};
use crate::unusable::Flaw;
use crate::{HostClock, NodeLog, common_lines};

/// Anything longer is cut here, and the rest of the line is skipped.
pub const MAX_LINE_BYTES: usize = 1 << 20;

/// Every number of the contract is whole, but many languages print times as `1.5e9` or `3.0`, and
/// some put 64-bit numbers in quotes.
fn to_whole_numbers(value: &mut Value, is_number: bool) {
    match value {
        Value::Number(number) if number.is_f64() => {
            *value = json!(number.as_f64().map(|real| real.round() as i64));
        }
        Value::String(text) if is_number => {
            if let Ok(whole) = text.parse::<i64>() {
                *value = whole.into();
            }
        }
        Value::Array(items) => items.iter_mut().for_each(|item| to_whole_numbers(item, is_number)),
        Value::Object(fields) => fields.iter_mut().for_each(|(name, field)| {
            to_whole_numbers(field, name.ends_with("_ns") || name == "seq")
        }),
        _ => {}
    }
}

/// A pulse's own values, from its line. They are the user's, so they keep every digit.
fn pulse_values(line: &str) -> Option<pulse_node::Fields> {
    let Ok(Value::Object(mut values)) = long_numbers::parse(line) else { return None };
    values.retain(|name, _| !LINE_KEYS.contains(&name.as_str()));
    Some(values)
}

/// Fills in the missing field of a `clock` line, since either one shows that the timer has changed.
fn complete_clock(line: &mut Value) {
    const FIELDS: [&str; 2] = ["jump_ns", "drift_ppm"];
    if line["event"] == "clock" && FIELDS.iter().any(|name| line[name].is_i64()) {
        FIELDS.iter().for_each(|name| line[name] = line[name].as_i64().unwrap_or(0).into());
    }
}

fn own_event(line: &Value) -> Option<OwnEvent> {
    OwnEvent::read(event_type(line["event"].as_str()?)?, |name| line[name].as_i64())
}

pub fn read_line(bytes: &[u8]) -> LineReading {
    common_lines::read(bytes).unwrap_or_else(|| read_any_line(bytes))
}

fn read_any_line(bytes: &[u8]) -> LineReading {
    let text = String::from_utf8_lossy(bytes);
    if text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').is_empty() {
        return LineReading::Blank;
    }
    // Output with no line end of its own may stand in front.
    let json = text.find('{').map_or("", |start| &text[start..]);
    let Ok(mut value @ Value::Object(_)) = serde_json::from_str(json) else {
        let is_ours = text.contains("\"event\"")
            && ["\"start\"", "\"pulse\"", "\"stop\""].iter().any(|name| text.contains(name));
        return if is_ours { LineReading::Damaged(Damage::NoJson) } else { LineReading::Other };
    };
    if !value["event"].is_string() {
        return LineReading::Other;
    }
    let pulse = (value["event"] == "pulse").then(|| pulse_values(json)).flatten().map(Entry::Pulse);
    let note =
        (value["event"] == "log").then(|| long_numbers::parse(json).ok()?.get("log").cloned());
    let note = note.flatten();
    let claim_flaw = value["event"].as_str().and_then(Flaw::of_claim);
    let claim =
        claim_flaw.as_ref().and_then(|_| Claim::from_line(&long_numbers::parse(json).ok()?));
    to_whole_numbers(&mut value, false);
    complete_clock(&mut value);
    let nanos = value["t_ns"].as_i64();
    // An optional event in another shape is somebody else's event of that name.
    let entry = pulse
        .or(note.map(|log| Entry::Log { log }))
        .or_else(|| own_event(&value).map(Entry::Own))
        .unwrap_or_else(|| Entry::deserialize(&value).unwrap_or(Entry::Unknown));
    let at = nanos.map(RealTime);
    let seq = value["seq"].as_u64();
    if let Some(flaw) = claim_flaw {
        return match claim.filter(|_| at.is_some()) {
            Some(claim) => LineReading::Event { entry: Entry::Claim(claim.into()), at, seq },
            None => LineReading::BadClaim { flaw, at, seq },
        };
    }
    let event = value["event"].as_str().unwrap_or_default();
    let flaw = match (&entry, at) {
        (Entry::Start | Entry::Pulse(_) | Entry::Stop, None) => {
            return LineReading::Damaged(Damage::NoTime);
        }
        (Entry::Unknown, _) => Flaw::of_fields(event),
        (_, None) => Flaw::of_time(event),
        _ => None,
    };
    match flaw {
        Some(flaw) => LineReading::Unusable { flaw, at, seq },
        None => LineReading::Event { entry, at, seq },
    }
}

/// Passes on each line with its number, in UTF-8.
pub fn each_line(mut input: impl BufRead, take: impl FnMut(u64, &[u8])) -> io::Result<()> {
    let encoding = encoding_of(input.fill_buf()?);
    if encoding != encoding_rs::UTF_8 {
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes)?;
        return each_utf8_line(encoding.decode(&bytes).0.as_bytes(), take);
    }
    each_utf8_line(input, take)
}

fn each_utf8_line(mut input: impl BufRead, mut take: impl FnMut(u64, &[u8])) -> io::Result<()> {
    let mut line = Vec::new();
    let mut number = 0;
    loop {
        let room = MAX_LINE_BYTES - line.len();
        if (&mut input).take(room as u64).read_until(b'\n', &mut line)? == 0 && line.is_empty() {
            return Ok(());
        }
        // A CR by itself ends lines only in a text that has one in front of an object.
        if line.contains(&b'\r') && line.windows(2).any(|pair| pair == b"\r{") {
            let end = line.iter().rposition(|&byte| byte == b'\r').map_or(0, |last| last + 1);
            for part in line[..end].split_inclusive(|&byte| byte == b'\r') {
                number += 1;
                take(number, part);
            }
            line.drain(..end);
            if line == b"\n" {
                line.clear();
            }
            if !line.ends_with(b"\n") {
                continue;
            }
        } else if !line.ends_with(b"\n") {
            input.skip_until(b'\n')?;
        }
        number += 1;
        take(number, &line);
        line.clear();
    }
}

/// Reads a whole log. With `clock`, its times are moved to the orchestrator's clock.
pub fn read_log(
    input: impl BufRead,
    plan: &Plan,
    clock: Option<&HostClock>,
) -> io::Result<NodeLog> {
    let mut log = NodeLog::default();
    let mut last_seq = None::<u64>;
    let mut damaged_line = None;
    each_line(input, |number, line| {
        let (mut entry, at, seq) = match read_line(line) {
            LineReading::Event { entry, at, seq } => {
                let flaw = Flaw::of_entry(&entry, plan.n);
                if let Some(flaw) = flaw {
                    flaw.count_in(&mut log.unusable, number);
                }
                (entry, at, seq)
            }
            LineReading::BadClaim { flaw: Flaw { event, needs }, at, seq } => {
                // A promise cannot be judged without each of its lines.
                if plan.promises.name_event(event) {
                    log.gap.get_or_insert(format!(
                        "line {number} cannot be read: `{event}` needs {needs}"
                    ));
                }
                (Entry::Unknown, at, seq)
            }
            LineReading::Unusable { flaw, at, seq } => {
                flaw.count_in(&mut log.unusable, number);
                (Entry::Unknown, at, seq)
            }
            reading => {
                if let LineReading::Damaged(damage) = reading {
                    damaged_line.get_or_insert((number, damage));
                }
                log.other_lines += u64::from(reading == LineReading::Other);
                return;
            }
        };
        let is_new_process = matches!(entry, Entry::Ready | Entry::Start);
        // A process that is ended in mid-line leaves a cut line, but only as its last.
        if let Some((damaged, damage)) =
            damaged_line.take().filter(|_| !is_new_process || log.starts.is_empty())
        {
            log.gap.get_or_insert(format!("line {damaged} {damage}"));
        }
        if let (Some(seq), Some(last)) = (seq, last_seq)
            && Some(seq) != last.checked_add(1)
            && !(is_new_process && seq <= 1)
        {
            log.gap.get_or_insert(format!("line {number} has seq {seq} after {last}"));
        }
        last_seq = seq.or(last_seq.filter(|_| !is_new_process));
        if let Some(at) = at {
            let at = clock.map_or(at, |clock| clock.translate_line(at, &mut entry));
            log.absorb(at, &entry, plan);
            if plan.promises.checker.is_some() && matches!(entry, Entry::Unknown) {
                log.for_checker.keep_own(at, line);
            }
        }
    })?;
    if let Some((damaged, damage)) = damaged_line.filter(|_| log.starts.is_empty()) {
        log.gap.get_or_insert(format!("line {damaged} {damage}"));
    }
    log.pulses.sort_unstable();
    log.pulse_values.sort_by_key(|&(at, _)| at);
    log.starts.sort_unstable();
    Ok(log)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const CLEAN: &str = "{\"event\":\"start\",\"t_ns\":1}\n{\"event\":\"pulse\",\"t_ns\":5}\n{\"event\":\"stop\",\"t_ns\":9}\n";

    fn read(bytes: &[u8]) -> NodeLog {
        read_log(
            bytes,
            &pulse_scenario::Scenario::parse("nodes: 4").unwrap().plan(1).unwrap(),
            None,
        )
        .unwrap()
    }

    #[test]
    fn untidy_logs_read_like_clean_ones() {
        let utf16 =
            |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
        let long_line = format!("{}\n{CLEAN}", "x".repeat(3 * MAX_LINE_BYTES));
        for bytes in [
            CLEAN.replace('\n', "\r\n\r\n").into_bytes(),
            format!("\u{feff}{CLEAN}").into_bytes(),
            utf16(&format!("\u{feff}{CLEAN}")),
            CLEAN
                .replace(
                    '\n',
                    "\nhello {world}\n[1]\n{\"event\":\"decide\",\"value\":3}\nloading... ",
                )
                .into_bytes(),
            format!("{CLEAN}{{\"event\":\"pulse\",\"t_n").into_bytes(),
            CLEAN.replace(":5}", ":5.0,\"round\":2}").into_bytes(),
            [b"\xff\x00\n", CLEAN.as_bytes()].concat(),
            long_line.into_bytes(),
            CLEAN.replace('\n', "\r").into_bytes(),
            format!("hello\n{}{}\n", "{}\r".repeat(MAX_LINE_BYTES / 2), CLEAN.replace('\n', "\r"))
                .into_bytes(),
            CLEAN.replace("_ns\":", "_ns\":\"").replace('}', "\"}").into_bytes(),
        ] {
            let log = read(&bytes);
            assert_eq!(
                (log.starts, log.pulses, log.stop, log.gap),
                (vec![RealTime(1)], vec![RealTime(5)], Some(RealTime(9)), None)
            );
        }
    }

    #[test]
    fn numbers_with_a_point_read_like_whole_ones_in_every_event() {
        let decide = r#"{"event":"decide","general":3_,"recorded_ns":5_,"opened_ns":7_,"claims":1_,"t_ns":9_,"seq":2_}"#;
        let whole = read_line(decide.replace("_,", ",").replace("_}", "}").as_bytes());
        assert!(matches!(whole, LineReading::Event { entry: Entry::Own(_), .. }));
        assert_eq!(read_line(decide.replace("_,", ".0,").replace("_}", "e0}").as_bytes()), whole);
    }

    #[test]
    fn the_short_way_reads_a_line_as_the_long_way_does() {
        let lines = [
            r#"{"event":"invoke","general":3,"t_ns":9,"seq":2}"#,
            r#"{"event":"pulse","t_ns":9,"seq":2}"#,
            r#"{"event":"traffic","sent":[1],"received":[4],"min_delay_ns":[5],"max_delay_ns":[6],"total_delay_ns":[7],"sent_bytes":3,"t_ns":9,"seq":2}"#,
        ];
        assert!(lines.iter().all(|line| common_lines::read(line.as_bytes()).is_some()));
        for (old, new) in [
            (":3", ":3"),
            (":3", ":256"),
            (":3", ":3,\"general\":4"),
            (":3", ":3,\"sent\":[8]"),
            (":3", ":\"3\""),
            ("[5]", "[5.5]"),
            (":9", ":9.5"),
            (":9", ":null"),
            (":2", ":-2"),
            (":2", ":null"),
            (":2", ":18446744073709551615"),
            (":2", ":2,\"round\":5"),
            (":2", ":2,\"t_ns\":5"),
            (":2", ":2,\"event\":5"),
            (":2", ":2,\"event\":\"stop\""),
            ("\"t_ns\":9,", ""),
            (",\"seq\":2", ""),
            ("general", "\\u0067eneral"),
            ("}", "} x"),
        ] {
            for line in lines.map(|line| line.replace(old, new)) {
                assert_eq!(read_line(line.as_bytes()), read_any_line(line.as_bytes()), "{line}");
            }
        }
    }

    #[test]
    fn a_damaged_or_missing_line_is_a_gap() {
        assert_eq!(read(CLEAN.replace(":5}", ":").as_bytes()).gap.unwrap(), "line 2 is damaged");
        let untimed = read(CLEAN.replace(",\"t_ns\":5", "").as_bytes());
        assert!(untimed.gap.unwrap().starts_with("line 2 has no `t_ns`"));
        let never_timed = read(CLEAN.replace("t_ns", "time").as_bytes());
        assert!(never_timed.gap.unwrap().starts_with("line 1 has no `t_ns`"));
        let numbered = |seqs: [u8; 3]| {
            let lines = CLEAN
                .lines()
                .zip(seqs)
                .map(|(line, seq)| line.replace('}', &format!(",\"seq\":{seq}}}\n")));
            lines.collect::<String>()
        };
        assert_eq!(read(numbered([0, 1, 3]).as_bytes()).gap.unwrap(), "line 3 has seq 3 after 1");
        assert_eq!(
            read(numbered([0, 1, 2]).repeat(2).as_bytes()).gap,
            None,
            "a restart counts anew"
        );
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn junk_between_lines_loses_no_pulse(junk in prop::collection::vec(any::<u8>(), 0..200)) {
            let log = read(&[b"\n\n", junk.as_slice(), b"\n", CLEAN.as_bytes()].concat());
            prop_assert_eq!(log.pulses, vec![RealTime(5)]);
        }
    }
}
