//! One stream of datagrams: what one process of an exporter sends for one observation domain.

use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::decoder::Known;
use crate::header::{Header, Protocol};
use crate::held::{Held, HeldSet};
use crate::pools::Pools;
use crate::rates::{Announced, Rates, Scope};
use crate::sequence::{Sequence, Stamp};
use crate::shared::{Domain, Shared};
use crate::template::Template;
use crate::totals::Totals;
use crate::{Event, Millis, Record, Scale, Sink, sflow, v5};

/// The source ports that one stream is remembered to use.
const MOST_PORTS: usize = 8;

/// What a stream needs beyond itself.
pub(crate) struct Context<'a> {
    pub(crate) shared: &'a mut Shared,
    pub(crate) totals: &'a mut Totals,
    pub(crate) scratch: &'a mut Vec<u8>,
    pub(crate) known: &'a Known,
    /// Where the records of the datagram at hand are built.
    pub(crate) records: &'a mut Vec<Record>,
    pub(crate) sink: Sink<'a>,
}

/// What one datagram held.
#[derive(Default)]
pub(crate) struct Content {
    pub(crate) records: u32,
    pub(crate) options: u32,
    pub(crate) templates: u32,
    /// Sets, samples and records that could not be read.
    pub(crate) unread: i32,
    /// Why not, unless they only wait for a template.
    pub(crate) fault: Option<&'static str>,
    /// Whether any record is of an exporter that is wanted.
    pub(crate) has_wanted: bool,
    /// Whether any rate was lowered for samples that the agent dropped.
    pub(crate) is_made_up: bool,
    /// Whether a port took any sample on an unknown side.
    pub(crate) is_sideless: bool,
}

impl Content {
    pub(crate) fn spoil(&mut self, fault: &'static str) {
        (self.unread, self.fault) = (self.unread + 1, self.fault.or(Some(fault)));
    }
}

pub(crate) struct Stream {
    pub(crate) exporter: IpAddr,
    pub(crate) domain: Domain,
    /// Tells it from every other stream.
    pub(crate) serial: u64,
    pub(crate) last_heard: Millis,
    ports: Vec<u16>,
    sequence: Sequence,
    /// Each with the time at which it was last sent.
    pub(crate) templates: FxHashMap<u16, (Arc<Template>, Millis)>,
    pub(crate) rates: Rates,
    pools: Pools,
    /// When the router started, which IPFIX sends apart from the times that count from it.
    pub(crate) boot: Option<Millis>,
    /// The routers that it relays records of.
    pub(crate) origins: Vec<IpAddr>,
    pub(crate) held: Held,
    /// Whether a record with a running total has also had a delta above 0.
    pub(crate) fills_deltas: bool,
    has_told_of_drops: bool,
    has_told_of_sides: bool,
}

impl Stream {
    pub(crate) fn new(exporter: IpAddr, domain: Domain, serial: u64) -> Self {
        let (ports, sequence, templates, rates, pools, origins, held) = Default::default();
        Self {
            exporter,
            domain,
            serial,
            last_heard: 0,
            ports,
            sequence,
            templates,
            rates,
            pools,
            boot: None,
            origins,
            held,
            fills_deltas: false,
            has_told_of_drops: false,
            has_told_of_sides: false,
        }
    }

    pub(crate) fn uses(&self, port: u16) -> bool {
        self.ports.contains(&port)
    }

    /// Whether a datagram from another port takes up where this stream's last one ended. Every
    /// stream starts at 0, so that number shows nothing.
    pub(crate) fn goes_on_with(&self, header: &Header) -> bool {
        header.sequence != 0 && self.sequence.next() == Some(header.sequence)
    }

    /// Its templates, and its other entries, which are much smaller.
    pub(crate) fn counts(&self) -> (usize, usize) {
        (
            self.templates.len(),
            self.rates.len() + self.rates.implied() + self.pools.len() + self.origins.len(),
        )
    }

    pub(crate) fn decode(
        &mut self,
        port: u16,
        header: &Header,
        bytes: &[u8],
        context: &mut Context,
    ) {
        let (exporter, received) = (self.exporter, header.received);
        if self.sequence.is_copy(bytes, received) {
            return (context.sink)(Event::Duplicate);
        }
        if self.sequence.has_restarted(header) {
            self.shed(0, context);
            context.shared.forget(self.domain);
            *self = Self::new(exporter, self.domain, self.serial);
        }
        self.last_heard = received;
        if !self.uses(port) {
            self.ports.truncate(MOST_PORTS - 1);
            self.ports.insert(0, port);
        }
        let content = match header.protocol {
            Protocol::V5 => {
                v5::one_in(bytes).into_iter().for_each(|one_in| {
                    self.rates.insert((None, Scope::Domain), Announced::Rate(one_in, false))
                });
                v5::decode(&self.blank(header), header, bytes, context.records)
            }
            Protocol::Sflow => sflow::decode(
                &self.blank(header),
                exporter,
                header,
                bytes,
                &mut self.pools,
                context,
            ),
            Protocol::V9 | Protocol::Ipfix => self.sets(header, bytes, context),
        };
        // Version 5 and IPFIX number their records, and the others their datagrams.
        let units = match header.protocol {
            Protocol::V5 | Protocol::Ipfix => {
                (content.unread == 0).then_some(content.records + content.options)
            }
            Protocol::V9 | Protocol::Sflow => Some(1),
        };
        let templates = if header.protocol == Protocol::Ipfix { content.templates } else { 0 };
        let lost = self.sequence.advance(Stamp {
            header: *header,
            units,
            records: content.records,
            templates,
        });
        if context.known.wants(exporter) || !self.origins.is_empty() {
            self.report(header, &content, lost, context.sink);
        }
        if !(context.known.wants(exporter) || content.has_wanted) {
            (context.sink)(Event::Ignored(exporter));
        }
        if content.templates > 0 {
            self.retry_sets(&|_| false, Millis::MIN, context);
        }
        if self.rates.take_change() {
            self.retry_records(&|_| false, context);
        }
        if content.unread == 0 && context.known.wants(exporter) {
            let one_in = self.rates.sparsest();
            (context.sink)(Event::Heard { exporter, exported: header.exported, received, one_in });
        }
    }

    fn report(
        &mut self,
        header: &Header,
        content: &Content,
        lost: Option<((Millis, Millis), f64)>,
        sink: Sink,
    ) {
        let (exporter, Header { exported, received, .. }) = (self.exporter, *header);
        if let Some((span, records)) = lost {
            sink(Event::Lost { exporter, domain: self.domain.1, span, received, records });
            // Nothing shows whose records a relay lost.
            for &exporter in &self.origins {
                sink(Event::Unread { exporter, exported, received, sets: records.signum() as i32 });
            }
        }
        self.unread(header, content.unread, content.fault, sink);
        if content.is_made_up && !std::mem::replace(&mut self.has_told_of_drops, true) {
            sink(Event::Notice(format!(
                "{exporter} drops some of its own sFlow samples, so its rates are lowered to match"
            )));
        }
        if content.is_sideless && !std::mem::replace(&mut self.has_told_of_sides, true) {
            sink(Event::Notice(format!(
                "some sFlow samples of {exporter} do not show whether they were taken on the way in or out, as on the members of a bundle; \
                 they all count, which is twice too many if it samples both ways"
            )));
        }
    }

    fn unread(&self, header: &Header, sets: i32, fault: Option<&str>, sink: Sink) {
        fault.into_iter().for_each(|fault| {
            sink(Event::Undecodable(format!("a datagram from {} {fault}", self.exporter)))
        });
        for &exporter in [self.exporter].iter().chain(&self.origins).filter(|_| sets != 0) {
            sink(Event::Unread {
                exporter,
                exported: header.exported,
                received: header.received,
                sets,
            });
        }
    }

    #[inline]
    pub(crate) fn blank(&self, header: &Header) -> Record {
        let (exported, received) = (Some(header.exported), Some(header.received));
        Record {
            exporter: Some(self.exporter),
            exported,
            received,
            scale: Some(Scale::Raw),
            domain: self.domain.1,
            ..Record::default()
        }
    }

    /// Returns the set if there is no template for it yet.
    fn retry_set(
        &mut self,
        set: HeldSet,
        may_borrow: bool,
        context: &mut Context,
    ) -> Option<HeldSet> {
        let Some(template) = self.template(set.template, may_borrow, context) else {
            return Some(set);
        };
        let mut content = Content::default();
        self.data(&template, set.template, &set.header, &set.body, &mut content, context);
        // Many sets may have waited, and their records must not pile up.
        context.records.drain(..).for_each(|record| (context.sink)(Event::Record(record)));
        self.unread(&set.header, content.unread - 1, content.fault, context.sink);
        None
    }

    fn drop_set(&self, set: &HeldSet, context: &mut Context) {
        if context.known.wants(self.exporter) {
            let fault = format!("needs template {}, which did not arrive", set.template);
            self.unread(&set.header, 0, Some(&fault), context.sink);
        }
    }

    fn retry_sets(
        &mut self,
        is_due: &dyn Fn(&Record) -> bool,
        dropped_before: Millis,
        context: &mut Context,
    ) {
        for set in self.held.take_sets() {
            // Its records may have begun a few active timeouts before it was sent.
            let span = Some((set.header.exported - 300_000, set.header.exported));
            let may_borrow = is_due(&Record { span, ..self.blank(&set.header) });
            match self.retry_set(set, may_borrow, context) {
                Some(set) if set.header.received < dropped_before => self.drop_set(&set, context),
                Some(set) => self.held.push_set(set),
                None => {}
            }
        }
    }

    fn retry_records(&mut self, is_due: &dyn Fn(&Record) -> bool, context: &mut Context) {
        for (record, selector) in std::mem::take(&mut self.held.records) {
            let is_due = is_due(&record);
            match self.rate(selector, is_due, context.shared) {
                None if !is_due => self.held.records.push_back((record, selector)),
                rate => (context.sink)(Event::Record(with_rate(record, rate))),
            }
        }
    }

    /// Stops waiting for what `is_due`, and drops the sets that arrived before a time.
    pub(crate) fn release(
        &mut self,
        is_due: &dyn Fn(&Record) -> bool,
        sets_before: Millis,
        context: &mut Context,
    ) {
        self.retry_sets(is_due, sets_before, context);
        self.retry_records(is_due, context);
    }

    /// Stops waiting for the oldest held data until at most `bytes` is left.
    pub(crate) fn shed(&mut self, bytes: usize, context: &mut Context) {
        while self.held.bytes() > bytes {
            if let Some((record, selector)) = self.held.records.pop_front() {
                let rate = self.rate(selector, true, context.shared);
                (context.sink)(Event::Record(with_rate(record, rate)));
            } else if let Some(set) =
                self.held.pop_set().and_then(|set| self.retry_set(set, true, context))
            {
                self.drop_set(&set, context);
            }
        }
        if self.held.records.capacity() > 4 * self.held.records.len() + 64 {
            self.held.records.shrink_to(2 * self.held.records.len());
        }
    }
}

fn with_rate(record: Record, rate: Option<(f64, bool)>) -> Record {
    let samples_flows = record.samples_flows || rate.is_some_and(|rate| rate.1);
    Record { one_in: rate.map(|rate| rate.0), samples_flows, ..record }
}
