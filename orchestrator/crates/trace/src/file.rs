//! Files of JSON lines that stay within a size, as `trace.jsonl` does.

use std::fs::File;
use std::io::{BufReader, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use pulse_history::each_line;
use pulse_node::UserError;
use pulse_text::printable;
use serde::Serialize;
use serde::de::DeserializeOwned;

const MAX_BYTES: u64 = 256 << 20;

/// How many bytes one file of a trace may take in `folder`. A full disk would cost the run its verdict.
pub fn room_in(folder: &Path) -> u64 {
    #[allow(clippy::unnecessary_cast, reason = "the two are narrower on some systems")]
    let free = nix::sys::statvfs::statvfs(folder).map_or(u64::MAX, |disk| {
        (disk.blocks_available() as u64).saturating_mul(disk.fragment_size() as u64)
    });
    MAX_BYTES.min(free / 8)
}

pub struct TraceWriter {
    path: PathBuf,
    file: BufWriter<File>,
    line: Vec<u8>,
    written: u64,
}

impl TraceWriter {
    pub fn create(path: PathBuf) -> anyhow::Result<Self> {
        let file = File::create_new(&path).with_context(|| cannot_write(&path))?;
        Ok(Self { path, file: BufWriter::new(file), line: Vec::new(), written: 0 })
    }

    pub fn written(&self) -> u64 {
        self.written
    }

    pub fn write(&mut self, line: &impl Serialize) -> anyhow::Result<()> {
        self.line.clear();
        serde_json::to_writer(&mut self.line, line)?;
        self.line.push(b'\n');
        self.written += self.line.len() as u64;
        self.file.write_all(&self.line).with_context(|| cannot_write(&self.path))
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        self.file.flush().with_context(|| cannot_write(&self.path))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", printable(&path.display().to_string()))
}

/// Passes on each line, and says whether the file is there.
pub fn read<T: DeserializeOwned>(path: &Path, mut take: impl FnMut(T)) -> anyhow::Result<bool> {
    let shown = printable(&path.display().to_string());
    let file = match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
        file => file,
    };
    let mut flaw = None;
    let read = |number: u64, line: &[u8]| {
        let json = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
        if flaw.is_none() && !json.is_empty() {
            flaw = serde_json::from_slice(json).map(&mut take).err().map(|error| (number, error));
        }
    };
    file.and_then(|file| each_line(BufReader::new(file), read))
        .with_context(|| format!("cannot read {shown}"))?;
    let Some((number, error)) = flaw else { return Ok(true) };
    let what = format!("{shown}:{number}: {}", printable(&without_position(&error)));
    bail!(UserError::new(what, "restore the file, or remove it"))
}

/// Each line is parsed alone, so serde_json's position would always say "line 1". It has no accessor
/// for the bare message, so this removes exactly the position that the error reports.
fn without_position(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let position = format!(" at line {} column {}", error.line(), error.column());
    message.strip_suffix(&position).unwrap_or(&message).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_loses_its_position_and_keeps_text_that_looks_like_one() {
        let error = serde_json::from_str::<u8>(r#""x at line 7""#).unwrap_err();
        assert_eq!(without_position(&error), r#"invalid type: string "x at line 7", expected u8"#);
    }
}
