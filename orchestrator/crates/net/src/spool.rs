//! Datagrams on disk, in files with no name. A run that outgrows it keeps its start and its end.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};

use pulse_node::Interval;
use pulse_trace::Datagram;

/// The start of a run keeps all of these files but two, and the rest of the run rotates through those.
const PARTS: usize = 8;

pub struct Spool {
    folder: PathBuf,
    bytes_per_part: u64,
    parts: Vec<SpoolFile>,
    /// The time covered by the files that were discarded to make room.
    pub discarded: Option<Interval>,
}

/// Batches of datagrams, each after its length.
struct SpoolFile {
    file: File,
    bytes: u64,
    during: Option<Interval>,
}

impl Spool {
    pub fn new(folder: &Path) -> Self {
        Self::of_size(folder, pulse_trace::room_in(folder))
    }

    fn of_size(folder: &Path, bytes: u64) -> Self {
        Self {
            folder: folder.to_owned(),
            bytes_per_part: bytes / PARTS as u64,
            parts: Vec::new(),
            discarded: None,
        }
    }

    /// `datagrams` must be in order of time.
    pub fn append(&mut self, datagrams: &[Datagram<'_>]) -> io::Result<()> {
        let Some((first, last)) = datagrams.first().zip(datagrams.last()) else { return Ok(()) };
        let mut packed = Vec::new();
        datagrams.iter().for_each(|datagram| datagram.pack(&mut packed));
        let is_full = |part: &SpoolFile| part.bytes + packed.len() as u64 > self.bytes_per_part;
        if self.parts.last().is_none_or(is_full) {
            if self.parts.len() == PARTS
                && let Some(during) = self.parts.remove(PARTS - 2).during
            {
                self.discarded = Some(during.spanning(self.discarded));
            }
            self.parts.push(SpoolFile {
                file: tempfile::tempfile_in(&self.folder)?,
                bytes: 0,
                during: None,
            });
        }
        let part = self.parts.last_mut().expect("there is one by now");
        part.file.write_all(&packed.len().to_ne_bytes())?;
        part.file.write_all(&packed)?;
        part.bytes += packed.len() as u64;
        part.during =
            Some(Interval::new(first.passage.at(), last.passage.at()).spanning(part.during));
        Ok(())
    }

    pub fn discard(&mut self) {
        self.parts.clear();
    }

    /// Passes on each datagram, with its position.
    pub fn each(
        &self,
        mut take: impl FnMut(u64, Datagram<'_>) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut packed = Vec::new();
        let mut positions = 0..;
        for part in &self.parts {
            let mut file = BufReader::new(&part.file);
            let mut left = part.bytes;
            file.rewind()?;
            while left > 0 {
                let mut length = [0; size_of::<usize>()];
                file.read_exact(&mut length)?;
                packed.resize(usize::from_ne_bytes(length), 0);
                file.read_exact(&mut packed)?;
                left -= packed.len() as u64;
                Datagram::unpack_all(&packed)
                    .zip(&mut positions)
                    .try_for_each(|(datagram, at)| take(at, datagram))?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::{NodeId, RealTime};
    use pulse_trace::Passage;

    use super::*;

    #[test]
    fn a_long_run_keeps_its_start_and_its_end_and_leaves_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let mut spool = Spool::of_size(folder.path(), 8000);
        for sent in (0..1000).map(RealTime) {
            let passage =
                Passage { from: NodeId(0), to: NodeId(1), sent, arrived: None, loss: None };
            spool.append(&[Datagram { passage, length: 77, bytes: &[0; 77] }]).unwrap();
        }
        let mut kept = Vec::new();
        let note = |_, datagram: Datagram<'_>| {
            kept.push(datagram.passage.sent.0);
            Ok(())
        };
        spool.each(note).unwrap();
        assert_eq!(kept, (0..60).chain(980..1000).collect::<Vec<_>>());
        assert_eq!(spool.discarded, Some(Interval::new(RealTime(60), RealTime(979))));
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}
