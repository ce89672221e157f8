//! One observation domain of one exporter.

use std::collections::VecDeque;
use std::net::IpAddr;

use netflow_parser::static_versions::v5::V5;
use netflow_parser::variable_versions::{ipfix, v9};
use netflow_parser::{NetflowPacket, NetflowParser};

use super::elements::{Elements, Header};
use super::rates::Rates;
use super::sequence::{Sequences, Stamp};
use super::variable::{VariableTemplates, is_padding, is_unread};
use super::{SFLOW, Sink, sflow, word};
use crate::{Event, Millis, Record, Scale};

/// Templates kept per domain, and fields in each.
const MOST_TEMPLATES: (usize, usize) = (256, 256);

#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub(super) version: u16,
    pub(super) port: u16,
    pub(super) received: Millis,
}

/// A data set with its datagram's header, waiting for its template.
struct HeldSet {
    template: u16,
    arrival: Arrival,
    datagram: Vec<u8>,
}

impl HeldSet {
    fn size(&self) -> usize {
        self.datagram.len() + size_of::<Self>()
    }
}

pub(super) struct Domain {
    exporter: IpAddr,
    id: u32,
    pub(super) last_heard: Millis,
    parser: NetflowParser,
    variable: VariableTemplates,
    rates: Rates,
    sequences: Sequences,
    /// When the router started, which IPFIX sends apart from the times that count from it.
    boot: Option<Millis>,
    without_template: VecDeque<HeldSet>,
    set_bytes: usize,
    /// Records with their sampler's id.
    without_rate: VecDeque<(Record, Option<u64>)>,
}

/// What one datagram held.
#[derive(Default)]
struct Content {
    records: u32,
    options: u32,
    has_templates: bool,
    /// Sets and records that could not be read.
    unread: i32,
}

fn parser() -> NetflowParser {
    let builder = NetflowParser::builder()
        .with_cache_size(MOST_TEMPLATES.0)
        .with_max_field_count(MOST_TEMPLATES.1);
    builder.with_max_records_per_flowset(16_384).build().unwrap_or_default()
}

impl Domain {
    pub(super) fn new(exporter: IpAddr, id: u32) -> Self {
        Self {
            exporter,
            id,
            last_heard: 0,
            parser: parser(),
            variable: VariableTemplates::default(),
            rates: Rates::default(),
            sequences: Sequences::default(),
            boot: None,
            without_template: VecDeque::new(),
            set_bytes: 0,
            without_rate: VecDeque::new(),
        }
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.set_bytes + self.without_rate.len() * size_of::<(Record, Option<u64>)>()
    }

    pub(super) fn decode(&mut self, arrival: Arrival, bytes: &[u8], sink: Sink) {
        let (exporter, received) = (self.exporter, arrival.received);
        self.last_heard = received;
        let Some((header, number)) = header(arrival, bytes) else {
            return self.undecodable("is cut short", sink);
        };
        if self.sequences.is_copy(bytes, received) {
            return sink(Event::Duplicate);
        }
        if self.sequences.has_restarted(header, number) {
            self.shed(0, sink);
            *self = Self { last_heard: received, ..Self::new(exporter, self.id) };
        }
        let content = if arrival.version == SFLOW {
            let records = sflow::decode(self.blank(header), exporter, received, bytes, sink);
            Content {
                records: records.unwrap_or(0),
                unread: records.is_none().into(),
                ..Content::default()
            }
        } else {
            self.netflow(arrival, header, bytes, sink)
        };
        // Version 5 and IPFIX number their records, and the others their datagrams.
        let units = match arrival.version {
            5 | 10 => (content.unread == 0).then_some(content.records + content.options),
            _ => Some(1),
        };
        let stamp = Stamp { header, port: arrival.port, number, units, records: content.records };
        if let Some((span, records)) = self.sequences.advance(stamp) {
            sink(Event::Lost { exporter, domain: self.id, span, received, records });
        }
        self.unread(header, content.unread, sink);
        if content.has_templates {
            self.retry_sets(sink);
        }
        if self.rates.take_change() {
            self.retry_records(|_| false, sink);
        }
        if content.unread == 0 {
            sink(Event::Heard {
                exporter,
                exported: header.exported,
                received,
                one_in: self.rates.sparsest(),
            });
        }
    }

    fn unread(&self, Header { exported, received, .. }: Header, sets: i32, sink: Sink) {
        if sets != 0 {
            sink(Event::Unread { exporter: self.exporter, exported, received, sets });
        }
    }

    fn undecodable(&self, fault: &str, sink: Sink) {
        sink(Event::Undecodable(format!("a datagram from {} {fault}", self.exporter)));
    }

    fn netflow(&mut self, arrival: Arrival, header: Header, bytes: &[u8], sink: Sink) -> Content {
        let mut content = Content::default();
        let parsed = self.parser.parse_bytes(bytes);
        // Some routers pad their datagrams, which reads as a second, broken one.
        let Some(packet) = parsed.packets.into_iter().next() else {
            self.undecodable("is malformed", sink);
            return Content { unread: 1, ..content };
        };
        let header_length = if arrival.version == 9 { 20 } else { 16 };
        let (mut is_cut, mut unread) = (false, bytes.get(header_length..).unwrap_or_default());
        let mut body = |length: u16| {
            unread.split_off(..usize::from(length)).and_then(|set| set.get(4..)).unwrap_or_default()
        };
        let mut sets: Vec<(u16, u16, bool)> = Vec::new();
        match packet {
            NetflowPacket::V5(packet) => content.records = self.v5(&packet, header, sink),
            NetflowPacket::V9(packet) => {
                for set in &packet.flowsets {
                    let body = body(set.header.length);
                    match &set.body {
                        v9::FlowSetBody::Data(data) => {
                            data.fields.iter().for_each(|r| {
                                self.record(&Elements::from_v9(r), header, &mut content, sink)
                            });
                            is_cut |= is_unread(body, &data.fields);
                        }
                        v9::FlowSetBody::OptionsData(data) => data
                            .fields
                            .iter()
                            .for_each(|r| self.option(&Elements::from_v9_options(r), &mut content)),
                        _ => {}
                    }
                    sets.push((
                        set.header.flowset_id,
                        set.header.length,
                        matches!(set.body, v9::FlowSetBody::NoTemplate(_)),
                    ));
                }
            }
            NetflowPacket::IPFix(packet) => {
                for set in &packet.flowsets {
                    self.variable.learn(&set.body, MOST_TEMPLATES.0);
                    let mut rest = body(set.header.length);
                    let (parsed, is_options) = match &set.body {
                        ipfix::FlowSetBody::Data(data) => (Some(&data.fields), false),
                        ipfix::FlowSetBody::OptionsData(data) => (Some(&data.fields), true),
                        _ => (None, false),
                    };
                    let recut =
                        parsed.and_then(|_| self.variable.records(set.header.header_id, &mut rest));
                    is_cut |= if recut.is_some() {
                        !is_padding(rest)
                    } else {
                        parsed.is_some_and(|parsed| is_unread(rest, parsed))
                    };
                    for record in recut.as_ref().or(parsed).into_iter().flatten() {
                        let elements = Elements::from_ipfix(record);
                        if is_options {
                            self.option(&elements, &mut content)
                        } else {
                            self.record(&elements, header, &mut content, sink)
                        }
                    }
                    sets.push((
                        set.header.header_id,
                        set.header.length,
                        matches!(set.body, ipfix::FlowSetBody::NoTemplate(_)),
                    ));
                }
            }
            _ => {}
        }

        let mut end = header_length;
        for (template, length, lacks_template) in sets {
            let set = bytes.get(end..end + usize::from(length)).unwrap_or_default();
            end += set.len();
            content.has_templates |= template < 256;
            if lacks_template {
                content.unread += 1;
                let mut datagram = [&bytes[..header_length], set].concat();
                if arrival.version == 10 {
                    datagram[2..4].copy_from_slice(&length.saturating_add(16).to_be_bytes());
                }
                let held = HeldSet { template, arrival, datagram };
                self.set_bytes += held.size();
                self.without_template.push_back(held);
            }
        }
        if is_cut || (arrival.version != 5 && !is_padding(&bytes[end..])) {
            content.unread += 1;
            self.undecodable("has a malformed set", sink);
        }
        content
    }

    fn v5(&mut self, packet: &V5, header: Header, sink: Sink) -> u32 {
        // The top two bits are the sampling mode.
        let one_in = Some(f64::from(packet.header.sampling_interval & 0x3fff)).filter(|&n| n > 0.0);
        one_in.into_iter().for_each(|one_in| self.rates.announce_default(one_in));
        for flow in &packet.flowsets {
            sink(Event::Record(Record {
                span: header.uptime.map(|uptime| {
                    (header.since_boot(uptime, flow.first), header.since_boot(uptime, flow.last))
                }),
                input: Some(flow.input.into()),
                output: Some(flow.output.into()),
                source: Some(flow.src_addr.into()),
                destination: Some(flow.dst_addr.into()),
                packets: flow.d_pkts.into(),
                bytes: Some(flow.d_octets.into()),
                one_in,
                ports: u64::from(flow.protocol_number) << 32
                    | u64::from(flow.src_port) << 16
                    | u64::from(flow.dst_port),
                ..self.blank(header)
            }));
        }
        packet.flowsets.len() as u32
    }

    fn blank(&self, header: Header) -> Record {
        let (exported, received) = (Some(header.exported), Some(header.received));
        Record {
            exporter: Some(self.exporter),
            exported,
            received,
            scale: Some(Scale::Raw),
            domain: self.id,
            ..Record::default()
        }
    }

    fn option(&mut self, elements: &Elements, content: &mut Content) {
        content.options += 1;
        self.boot = elements.boot().or(self.boot);
        self.rates.announce(elements);
    }

    #[inline]
    fn record(&mut self, elements: &Elements, header: Header, content: &mut Content, sink: Sink) {
        content.records += 1;
        let Some(mut record) = elements.record(self.blank(header), header, self.boot) else {
            content.unread += 1;
            return self.undecodable("has a record with no packet count", sink);
        };
        if self.rates.complete(&mut record, elements.sampler()) {
            sink(Event::Record(record));
        } else {
            self.without_rate.push_back((record, elements.sampler()));
        }
    }

    fn retry_sets(&mut self, sink: Sink) {
        for held in std::mem::take(&mut self.without_template) {
            let known = if held.arrival.version == 9 {
                self.parser.has_v9_template(held.template)
            } else {
                self.parser.has_ipfix_template(held.template)
            };
            match header(held.arrival, &held.datagram).filter(|_| known) {
                Some((header, _)) => {
                    self.set_bytes -= held.size();
                    let content = self.netflow(held.arrival, header, &held.datagram, sink);
                    self.unread(header, content.unread - 1, sink);
                }
                None => self.without_template.push_back(held),
            }
        }
    }

    fn retry_records(&mut self, give_up: impl Fn(&Record) -> bool, sink: Sink) {
        self.without_rate.retain_mut(|(record, sampler)| {
            let is_done = self.rates.complete(record, *sampler) || give_up(record);
            if is_done {
                sink(Event::Record(*record));
            }
            !is_done
        });
    }

    pub(super) fn release(
        &mut self,
        give_up: &dyn Fn(&Record) -> bool,
        sets_before: Millis,
        sink: Sink,
    ) {
        self.retry_records(give_up, sink);
        while self.without_template.front().is_some_and(|held| held.arrival.received < sets_before)
        {
            self.drop_set(sink);
        }
        self.without_rate.shrink_to(2 * self.without_rate.len());
    }

    /// Gives up on the oldest held data until at most `bytes` is left.
    pub(super) fn shed(&mut self, bytes: usize, sink: Sink) {
        while self.held_bytes() > bytes {
            match self.without_rate.pop_front() {
                Some((record, _)) => sink(Event::Record(record)),
                None => self.drop_set(sink),
            }
        }
    }

    fn drop_set(&mut self, sink: Sink) {
        if let Some(held) = self.without_template.pop_front() {
            self.set_bytes -= held.size();
            self.undecodable(
                &format!("needs template {}, which did not arrive", held.template),
                sink,
            );
        }
    }
}

/// The times and the sequence number, which are needed before the templates are trusted.
fn header(Arrival { version, received, .. }: Arrival, bytes: &[u8]) -> Option<(Header, u32)> {
    let seconds = |at| word(bytes, at).map(|seconds| 1000 * Millis::from(seconds));
    let (exported, uptime, number) = match version {
        5 => (
            seconds(8)? + Millis::from(word(bytes, 12)? / 1_000_000 % 1000),
            word(bytes, 4),
            word(bytes, 16)?,
        ),
        9 => (seconds(8)?, word(bytes, 4), word(bytes, 12)?),
        10 => (seconds(4)?, None, word(bytes, 8)?),
        _ => {
            let at = [12, 16, 28].get(word(bytes, 4)? as usize)?;
            (received, word(bytes, at + 4), word(bytes, *at)?)
        }
    };
    Some((Header { exported, received, uptime }, number))
}
