//! `trace.pcap`: datagrams under made-up IPv4 and UDP headers, which name the nodes whatever carried them.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use pulse_node::NodeId;

use super::Datagram;

/// The magic number of a file with nanoseconds, version 2.4, and the link type of raw IP.
const MAGIC: u32 = 0xa1b2_3c4d;
const VERSION: u32 = 4 << 16 | 2;
const LINKTYPE_RAW: u32 = 101;
const HEADERS_LEN: usize = 28;
const UDP: u8 = 17;
/// Wireshark knows no protocol on this port, so it shows the plain bytes.
const PORT: u16 = 50_000;

pub struct PcapWriter {
    file: BufWriter<File>,
    frames: u64,
    written: u64,
}

/// An address in a range that is reserved for documentation.
fn address(node: NodeId) -> [u8; 4] {
    [192, 0, 2, node.0]
}

fn checksum(header: &[u8]) -> u16 {
    let sum: u32 =
        header.chunks(2).map(|word| u32::from(u16::from_be_bytes([word[0], word[1]]))).sum();
    let folded = (sum >> 16) + (sum & 0xffff);
    !((folded >> 16) + folded) as u16
}

impl PcapWriter {
    pub fn create(path: &Path) -> io::Result<Self> {
        let mut file = BufWriter::new(File::create_new(path)?);
        let header = [MAGIC, VERSION, 0, 0, u16::MAX.into(), LINKTYPE_RAW];
        file.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { file, frames: 0, written: 0 })
    }

    pub fn written(&self) -> u64 {
        self.written
    }

    /// Returns the number of its frame. A dropped datagram is marked by a time to live of 0.
    pub fn write(
        &mut self,
        &Datagram { passage, length, bytes }: &Datagram<'_>,
    ) -> io::Result<u64> {
        let at = pulse_node::Span(passage.at().0).to_duration();
        let whole = HEADERS_LEN + length;
        let kept = HEADERS_LEN + bytes.len();
        let record = [at.as_secs() as u32, at.subsec_nanos(), kept as u32, whole as u32];
        let time_to_live = if passage.loss.is_some() { 0 } else { 64 };
        let [high, low] = (whole as u16).to_be_bytes();
        let mut ip = [
            [0x45, 0, high, low],
            [0; 4],
            [time_to_live, UDP, 0, 0],
            address(passage.from),
            address(passage.to),
        ];
        let sum = checksum(ip.as_flattened());
        ip[2][2..].copy_from_slice(&sum.to_be_bytes());
        let udp = [PORT, PORT, (8 + length) as u16, 0].map(u16::to_be_bytes);
        let record = record.map(u32::to_le_bytes);
        for part in [record.as_flattened(), ip.as_flattened(), udp.as_flattened(), bytes] {
            self.file.write_all(part)?;
            self.written += part.len() as u64;
        }
        self.frames += 1;
        Ok(self.frames)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.file.flush()
    }
}
