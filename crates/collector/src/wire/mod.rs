//! Datagrams to events, with templates, rates and sequence numbers kept per exporter.

mod domain;
mod elements;
mod rates;
mod sequence;
mod sflow;
mod variable;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::panic::{AssertUnwindSafe, catch_unwind};

use domain::{Arrival, Domain};
use rustc_hash::FxHashSet;

use crate::{Event, Millis, Record};

/// Observation domains, in all and for one exporter. The one heard longest ago makes room.
const MOST_DOMAINS: (usize, usize) = (4096, 64);
/// Data that waits for a template or a rate, in all.
const HELD_BYTES: usize = 64 << 20;
/// Data waits this long for its template.
const TEMPLATE_WAIT: Millis = 30 * 60 * 1000;
const SFLOW: u16 = 0;

type Sink<'a> = &'a mut dyn FnMut(Event);

/// Decodes NetFlow v5 and v9, IPFIX and sFlow v5, in bounded memory. No datagram makes it panic.
#[derive(Default)]
pub struct Decoder {
    known: FxHashSet<IpAddr>,
    ignores_others: bool,
    /// By exporter, version and domain.
    domains: BTreeMap<(IpAddr, u16, u32), Domain>,
    held_bytes: usize,
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The version and domain, if the header is that of an export.
fn identify(bytes: &[u8]) -> Option<(u16, u32)> {
    let first = word(bytes, 0)?;
    match (first >> 16, first & 0xffff) {
        (0, 5) => Some((SFLOW, word(bytes, [8, 12, 24].get(word(bytes, 4)? as usize).copied()?)?)),
        (5, 0..=1365) => Some((5, word(bytes, 20)? >> 16)),
        (9, _) => Some((9, word(bytes, 16)?)),
        (10, 16..) => Some((10, word(bytes, 12)?)),
        _ => None,
    }
}

/// Whether a UDP payload on an unknown port is an export: its lengths must add up.
pub(crate) fn is_export(bytes: &[u8]) -> bool {
    let (first, set) = (
        word(bytes, 0).unwrap_or(0) as usize & 0xffff,
        word(bytes, 20).map(|set| set as usize & 0xffff),
    );
    match identify(bytes) {
        Some((5, _)) => bytes.len() >= 72 && (bytes.len() >= 24 + 48 * first || first <= 30),
        Some((9, _)) => set.is_none_or(|length| (4..=bytes.len().max(1500)).contains(&length)),
        Some((10, _)) => first <= bytes.len().max(1500),
        other => other.is_some(),
    }
}

impl Decoder {
    /// A decoder for every exporter.
    pub fn new() -> Self {
        Self::default()
    }

    /// A decoder that ignores, and keeps nothing for, all other exporters.
    pub fn only(exporters: impl IntoIterator<Item = IpAddr>) -> Self {
        Self { ignores_others: true, ..Self::preferring(exporters) }
    }

    /// A decoder for every exporter, which calls an sFlow agent by its sender if only that is known.
    pub(crate) fn preferring(exporters: impl IntoIterator<Item = IpAddr>) -> Self {
        Self { known: exporters.into_iter().collect(), ..Self::default() }
    }

    /// Decodes one UDP payload. Data that needs a template or a rate comes once that has arrived.
    ///
    /// The exporter is the sender, or for sFlow the agent that the datagram names.
    pub fn decode(
        &mut self,
        from: SocketAddr,
        received: Millis,
        bytes: &[u8],
        sink: &mut dyn FnMut(Event),
    ) {
        let (sender, kind) = (from.ip().to_canonical(), identify(bytes));
        let agent = kind.filter(|kind| kind.0 == SFLOW).and_then(|_| sflow::agent(bytes));
        let known = agent.into_iter().chain([sender]).find(|address| self.known.contains(address));
        let Some(exporter) = known.or((!self.ignores_others).then(|| agent.unwrap_or(sender)))
        else {
            return sink(Event::Ignored(agent.unwrap_or(sender)));
        };
        let Some((version, id)) = kind else {
            return sink(Event::Undecodable(format!(
                "a datagram from {exporter} is not NetFlow v5 or v9, IPFIX or sFlow v5"
            )));
        };
        let key = (exporter, version, id);
        if !self.domains.contains_key(&key) {
            self.make_room(exporter, sink);
        }
        let domain = self.domains.entry(key).or_insert_with(|| Domain::new(exporter, id));
        self.held_bytes -= domain.held_bytes();
        let arrival = Arrival { version, port: from.port(), received };
        // The decoding crates are not ours, and one datagram must not end the process.
        if catch_unwind(AssertUnwindSafe(|| domain.decode(arrival, bytes, sink))).is_err() {
            *domain = Domain::new(exporter, id);
            sink(Event::Undecodable(format!("a datagram from {exporter} broke the decoder")));
        }
        domain.shed((HELD_BYTES - self.held_bytes).min(HELD_BYTES / 4), sink);
        self.held_bytes += domain.held_bytes();
    }

    /// Stops waiting for the rates of records that start before `time`, as their slot is closing.
    pub fn release(&mut self, time: Millis, sink: &mut dyn FnMut(Event)) {
        self.give_up(
            &|record| record.span.is_none_or(|span| span.0 < time),
            time.saturating_sub(TEMPLATE_WAIT),
            sink,
        );
    }

    /// Stops waiting for the rates of records that arrived before `time`.
    pub(crate) fn release_received(&mut self, time: Millis, sink: Sink) {
        self.give_up(
            &|record| record.received < Some(time),
            time.saturating_sub(TEMPLATE_WAIT),
            sink,
        );
    }

    fn give_up(&mut self, on_record: &dyn Fn(&Record) -> bool, sets_before: Millis, sink: Sink) {
        self.domains.values_mut().for_each(|domain| domain.release(on_record, sets_before, sink));
        self.held_bytes = self.domains.values().map(Domain::held_bytes).sum();
    }

    /// Stops waiting for anything.
    pub fn finish(&mut self, sink: &mut dyn FnMut(Event)) {
        self.release(Millis::MAX, sink);
    }

    fn make_room(&mut self, exporter: IpAddr, sink: Sink) {
        let own = self.domains.range((exporter, 0, 0)..=(exporter, u16::MAX, u32::MAX));
        let crowded = match own.clone().count() >= MOST_DOMAINS.1 {
            true => own,
            false if self.domains.len() >= MOST_DOMAINS.0 => self.domains.range(..),
            false => return,
        };
        let stalest = crowded.min_by_key(|(_, domain)| domain.last_heard).map(|(key, _)| *key);
        if let Some(mut domain) = stalest.and_then(|key| self.domains.remove(&key)) {
            self.held_bytes -= domain.held_bytes();
            domain.shed(0, sink);
        }
    }
}
