//! Datagrams to events, with the streams of every exporter kept within a bound.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use rustc_hash::FxHashSet;

use crate::header::{Header, Protocol, sflow_agent};
use crate::shared::Shared;
use crate::stream::{Context, Stream};
use crate::totals::Totals;
use crate::{Event, Millis, Record, Sink};

/// Streams of one exporter. The one heard longest ago makes room.
const MOST_STREAMS: usize = 256;
/// The memory for streams, with their templates and rates. The exporter that was heard longest ago
/// makes room, and one that is not wanted goes first.
const STATE_BYTES: usize = 64 << 20;
/// What a stream, a template and any other entry take at most.
const SIZES: [usize; 3] = [4096, 2560, 128];
/// Data that waits for a template or a rate, in all. One stream may take a quarter.
const HELD_BYTES: usize = 64 << 20;
/// Room for this many records is kept from one datagram to the next.
const KEPT_RECORDS: usize = 1024;
/// Data waits this long for its template.
const TEMPLATE_WAIT: Millis = 30 * 60 * 1000;

/// The exporters that the caller has named.
#[derive(Default)]
pub(crate) struct Known {
    addresses: FxHashSet<IpAddr>,
    ignores_others: bool,
}

impl Known {
    #[inline]
    pub(crate) fn wants(&self, exporter: IpAddr) -> bool {
        !self.ignores_others || self.addresses.contains(&exporter)
    }

    /// Of the address that a datagram names and that of its sender, the first that is known.
    pub(crate) fn choose(&self, named: Option<IpAddr>, sender: IpAddr) -> Option<IpAddr> {
        named.into_iter().chain([sender]).find(|address| self.addresses.contains(address))
    }
}

#[derive(Default)]
struct Exporter {
    streams: Vec<Stream>,
    shared: Shared,
    last_heard: Millis,
    state_bytes: usize,
    held_bytes: usize,
}

impl Exporter {
    fn weigh(&mut self) {
        let counts = self.streams.iter().map(Stream::counts).chain([self.shared.counts()]);
        self.state_bytes = counts
            .map(|(templates, others)| SIZES[0] + SIZES[1] * templates + SIZES[2] * others)
            .sum();
        self.held_bytes = self.streams.iter().map(|stream| stream.held.bytes()).sum();
    }
}

/// Decodes NetFlow v5 and v9, IPFIX and sFlow v5, in bounded memory. No datagram makes it panic.
#[derive(Default)]
pub struct Decoder {
    known: Known,
    exporters: BTreeMap<IpAddr, Exporter>,
    totals: Totals,
    scratch: Vec<u8>,
    records: Vec<Record>,
    streams_begun: u64,
    state_bytes: usize,
    held_bytes: usize,
}

impl Decoder {
    /// A decoder for every exporter.
    pub fn new() -> Self {
        Self::default()
    }

    /// A decoder that ignores all other exporters. Of a sender that may be a relay for these, it
    /// keeps only the templates and rates.
    pub fn only(exporters: impl IntoIterator<Item = IpAddr>) -> Self {
        let mut decoder = Self::preferring(exporters);
        decoder.known.ignores_others = true;
        decoder
    }

    /// A decoder for every exporter. Where a datagram names another exporter than its sender, the
    /// sender counts if only that is one of these.
    pub fn preferring(exporters: impl IntoIterator<Item = IpAddr>) -> Self {
        let mut decoder = Self::default();
        decoder.set_exporters(exporters);
        decoder
    }

    /// Changes the exporters that were named, and keeps all templates and rates.
    pub fn set_exporters(&mut self, exporters: impl IntoIterator<Item = IpAddr>) {
        self.known.addresses = exporters.into_iter().collect();
    }

    /// Decodes one UDP payload. Data that needs a template or a rate comes once that has arrived.
    ///
    /// The exporter is the sender, or the agent or router that the datagram names.
    pub fn decode(
        &mut self,
        from: SocketAddr,
        received: Millis,
        bytes: &[u8],
        sink: &mut dyn FnMut(Event),
    ) {
        self.decode_together(from, received, bytes, sink);
        self.records.drain(..).for_each(|record| sink(Event::Record(record)));
    }

    /// Like [`Self::decode`], but returns the datagram's records together, which is faster. Any
    /// that had to wait, and all other events, go to `sink`.
    pub fn decode_together(
        &mut self,
        from: SocketAddr,
        received: Millis,
        bytes: &[u8],
        sink: &mut dyn FnMut(Event),
    ) -> &[Record] {
        self.records.clear();
        self.records.shrink_to(KEPT_RECORDS);
        self.read(from, received, bytes, sink);
        &self.records
    }

    fn read(&mut self, from: SocketAddr, received: Millis, bytes: &[u8], sink: Sink) {
        let received = received.clamp(-(1 << 47), 1 << 47);
        let (address, protocol) = (self.exporter(from, bytes), Protocol::of(bytes));
        let (is_wanted, header) = (
            self.known.wants(address),
            protocol.and_then(|protocol| Header::read(protocol, bytes, received)),
        );
        let Some(header) = header.filter(|header| is_wanted || header.protocol.has_templates())
        else {
            let fault = if protocol.is_some() {
                "is cut short"
            } else {
                "is not NetFlow v5 or v9, IPFIX or sFlow v5"
            };
            return sink(if is_wanted {
                Event::Undecodable(format!("a datagram from {address} {fault}"))
            } else {
                Event::Ignored(address)
            });
        };
        let exporter = self.exporters.entry(address).or_default();
        (self.state_bytes, self.held_bytes) =
            (self.state_bytes - exporter.state_bytes, self.held_bytes - exporter.held_bytes);
        let Exporter { streams, shared, .. } = exporter;
        let mut context = Context {
            shared,
            totals: &mut self.totals,
            scratch: &mut self.scratch,
            known: &self.known,
            records: &mut self.records,
            sink,
        };

        let domain = (header.protocol, header.domain);
        let find = |fits: &dyn Fn(&Stream) -> bool| {
            streams.iter().position(|stream| stream.domain == domain && fits(stream))
        };
        let found = find(&|stream| stream.uses(from.port()))
            .or_else(|| find(&|stream| stream.goes_on_with(&header)));
        let position = found.unwrap_or_else(|| {
            if let Some(stalest) = (0..streams.len())
                .filter(|_| streams.len() >= MOST_STREAMS)
                .min_by_key(|&i| streams[i].last_heard)
            {
                streams.remove(stalest).shed(0, &mut context);
            }
            self.streams_begun += 1;
            streams.push(Stream::new(address, domain, self.streams_begun));
            streams.len() - 1
        });
        let stream = &mut streams[position];
        let others = exporter.held_bytes - stream.held.bytes().min(exporter.held_bytes);
        stream.decode(from.port(), &header, bytes, &mut context);
        let room = if is_wanted || !stream.origins.is_empty() {
            HELD_BYTES.saturating_sub(self.held_bytes + others)
        } else {
            0
        };
        stream.shed(room.min(HELD_BYTES / 4), &mut context);

        exporter.last_heard = received;
        exporter.weigh();
        (self.state_bytes, self.held_bytes) =
            (self.state_bytes + exporter.state_bytes, self.held_bytes + exporter.held_bytes);
        while self.state_bytes > STATE_BYTES {
            self.forget_stalest(sink);
        }
    }

    /// Tells of a datagram of which only the start arrived, as a first fragment. Nothing is read
    /// from it, but its exporter's data is then known to be incomplete.
    pub fn note_cut(
        &self,
        from: SocketAddr,
        received: Millis,
        start: &[u8],
        sink: &mut dyn FnMut(Event),
    ) {
        let exporter = self.exporter(from, start);
        let header =
            Protocol::of(start).and_then(|protocol| Header::read(protocol, start, received));
        if self.known.wants(exporter) {
            sink(Event::Undecodable(format!(
                "only the start of a datagram from {exporter} was captured; capture whole packets and all fragments, with no filter by port"
            )));
            sink(Event::Unread {
                exporter,
                exported: header.map_or(received, |header| header.exported),
                received,
                sets: 1,
            });
        }
    }

    fn exporter(&self, from: SocketAddr, bytes: &[u8]) -> IpAddr {
        let sender = from.ip().to_canonical();
        let agent =
            (Protocol::of(bytes) == Some(Protocol::Sflow)).then(|| sflow_agent(bytes)).flatten();
        agent.map_or(sender, |agent| self.known.choose(Some(agent), sender).unwrap_or(agent))
    }

    /// Stops waiting for the rates of records that start before `time`, as their slot is closing.
    pub fn release(&mut self, time: Millis, sink: &mut dyn FnMut(Event)) {
        self.give_up(&|record| record.span.is_none_or(|span| span.0 < time), time, sink);
    }

    /// Stops waiting for the rates of records that arrived before `time`.
    pub fn release_received(&mut self, time: Millis, sink: &mut dyn FnMut(Event)) {
        self.give_up(&|record| record.received < Some(time), time, sink);
    }

    /// Stops waiting for anything.
    pub fn finish(&mut self, sink: &mut dyn FnMut(Event)) {
        self.release(Millis::MAX, sink);
    }

    fn give_up(&mut self, is_due: &dyn Fn(&Record) -> bool, time: Millis, sink: Sink) {
        self.records.clear();
        for exporter in self.exporters.values_mut().filter(|exporter| exporter.held_bytes > 0) {
            let shared = &mut exporter.shared;
            let mut context = Context {
                shared,
                totals: &mut self.totals,
                scratch: &mut self.scratch,
                known: &self.known,
                records: &mut self.records,
                sink,
            };
            exporter.streams.iter_mut().for_each(|stream| {
                stream.release(is_due, time.saturating_sub(TEMPLATE_WAIT), &mut context)
            });
            exporter.weigh();
        }
        self.state_bytes = self.exporters.values().map(|exporter| exporter.state_bytes).sum();
        self.held_bytes = self.exporters.values().map(|exporter| exporter.held_bytes).sum();
    }

    fn forget_stalest(&mut self, sink: Sink) {
        let worth = |&(&address, exporter): &(&IpAddr, &Exporter)| {
            let is_wanted = self.known.wants(address)
                || exporter.streams.iter().any(|stream| !stream.origins.is_empty());
            // One exporter that takes half the room must not push out all the others.
            (exporter.state_bytes < STATE_BYTES / 2, is_wanted, exporter.last_heard)
        };
        let stalest = self.exporters.iter().min_by_key(worth).map(|(&address, _)| address);
        let Some(mut exporter) = stalest.and_then(|address| self.exporters.remove(&address)) else {
            self.state_bytes = 0;
            return;
        };
        (self.state_bytes, self.held_bytes) =
            (self.state_bytes - exporter.state_bytes, self.held_bytes - exporter.held_bytes);
        let shared = &mut exporter.shared;
        let mut context = Context {
            shared,
            totals: &mut self.totals,
            scratch: &mut self.scratch,
            known: &self.known,
            records: &mut self.records,
            sink,
        };
        exporter.streams.iter_mut().for_each(|stream| stream.shed(0, &mut context));
    }
}
