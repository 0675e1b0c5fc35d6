//! Turns a spool into `trace.jsonl` and `trace.pcap`.

use std::collections::BTreeMap;

use anyhow::Context;
use pulse_explain::{Excerpt, Inventory, JudgedRun, KeptMessages};
use pulse_history::{Record, RunDir};
use pulse_node::{Interval, RealTime, Span};
use pulse_trace::{Datagram, PcapWriter, TraceWriter, TracedMessage};

use super::Capture;
use super::decode::Decoder;

struct TraceFiles {
    trace: TraceWriter,
    pcap: PcapWriter,
}

impl TraceFiles {
    fn write(
        &mut self,
        datagram: &Datagram<'_>,
        messages: Vec<TracedMessage>,
    ) -> anyhow::Result<()> {
        let Some(loss) = messages.first().map(|message| message.why) else { return Ok(()) };
        let passage = pulse_trace::Passage { loss, ..datagram.passage };
        let frame = self
            .pcap
            .write(&Datagram { passage, ..*datagram })
            .context("cannot write trace.pcap")?;
        messages.into_iter().try_for_each(|message| {
            self.trace.write(&TracedMessage { frame: Some(frame), ..message })
        })
    }
}

impl Capture {
    /// Returns the time at which a trace of the whole run has its first gap.
    pub fn save(self, judged: &JudgedRun<'_>, dir: &RunDir) -> anyhow::Result<Option<RealTime>> {
        let is_wanted = self.keeps_all || judged.focus.is_some();
        let Some(record) = judged.history.record.as_ref().filter(|_| is_wanted) else {
            return Ok(None);
        };
        if let Some(failure) = self.failure {
            return Err(failure);
        }
        let decoder = Decoder::new(judged.plan, record, &self.keys);
        let pcap = PcapWriter::create(&dir.pcap()).context("cannot write trace.pcap")?;
        let mut files = TraceFiles { trace: TraceWriter::create(dir.trace())?, pcap };
        let room = if self.keeps_all { pulse_trace::room_in(dir.path()) } else { 0 };

        // From the start for as long as there is room, and then only what lies near the violation.
        let mut excerpt = judged.focus.as_ref().map(|focus| Excerpt::new(focus, focus.window));
        let mut first_left_out = RealTime::NEVER;
        self.spool.each(|position, datagram| {
            let Some(datagram) = decoder.place(datagram) else { return Ok(()) };
            if files.trace.written().max(files.pcap.written()) < room {
                return files.write(&datagram, decoder.messages(&datagram));
            }
            let link = (datagram.passage.from, datagram.passage.to);
            let at = datagram.passage.at();
            first_left_out = first_left_out.min(at);
            if let Some(excerpt) = excerpt.as_mut().filter(|excerpt| excerpt.wants(link, at)) {
                for message in decoder.messages(&datagram) {
                    excerpt.offer(link, at, || TracedMessage { frame: Some(position), ..message });
                }
            }
            Ok(())
        })?;
        let kept = excerpt.map(Excerpt::finish);
        let head = self.keeps_all.then(|| Interval::new(RealTime(0), first_left_out - Span::TICK));
        let covered = head.into_iter().chain(kept.as_ref().map(|kept| kept.complete));
        let gaps = self.gaps(record);
        let mut inventory = Inventory::new(covered, &gaps);
        if let Some(KeptMessages { messages, is_thinned, .. }) = kept {
            inventory.thinned = is_thinned && first_left_out != RealTime::NEVER;
            self.write_excerpt(messages, &decoder, &mut files)?;
        }
        files.trace.finish()?;
        files.pcap.finish().context("cannot write trace.pcap")?;
        inventory.save(dir)?;
        let first_gap = gaps.iter().map(|gap| gap.from).fold(first_left_out, RealTime::min);
        Ok(Some(first_gap).filter(|&at| self.keeps_all && at != RealTime::NEVER))
    }

    /// Each message has the position of its datagram in the spool, in place of a frame.
    fn write_excerpt(
        &self,
        messages: Vec<TracedMessage>,
        decoder: &Decoder<'_>,
        files: &mut TraceFiles,
    ) -> anyhow::Result<()> {
        let mut by_position = BTreeMap::<Option<u64>, Vec<TracedMessage>>::new();
        messages
            .into_iter()
            .for_each(|message| by_position.entry(message.frame).or_default().push(message));
        self.spool.each(|position, datagram| match by_position.remove(&Some(position)) {
            Some(messages) => {
                decoder.place(datagram).map_or(Ok(()), |placed| files.write(&placed, messages))
            }
            None => Ok(()),
        })
    }

    /// When datagrams were not kept, on the orchestrator's clock. Nothing records which host had a
    /// gap, so each gap counts for every host.
    fn gaps(&self, record: &Record) -> Vec<Interval> {
        let gaps = self.missed.iter().copied().chain(self.spool.discarded);
        match &record.hosts[..] {
            [] => gaps.collect(),
            hosts => {
                gaps.flat_map(|gap| hosts.iter().map(move |host| host.translate(gap))).collect()
            }
        }
    }
}
