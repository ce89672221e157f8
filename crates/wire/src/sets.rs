//! NetFlow v9 and IPFIX: the sets of a datagram.

use std::sync::Arc;

use crate::Record;
use crate::bytes::{Cursor, half, is_padding};
use crate::elements::{Element, Fields};
use crate::header::{Header, Protocol};
use crate::held::HeldSet;
use crate::rates::{Selector, announcement};
use crate::shared::Shared;
use crate::stream::{Content, Context, Stream};
use crate::template::{self, Template};

const MOST_TEMPLATES: usize = 256;
/// The routers behind one relay's stream that are told when its data is lost.
const MOST_ORIGINS: usize = 256;

impl Stream {
    pub(crate) fn sets(&mut self, header: &Header, bytes: &[u8], context: &mut Context) -> Content {
        let mut content = Content::default();
        let stated =
            if header.protocol == Protocol::Ipfix { half(bytes, 2).map(usize::from) } else { None };
        if stated > Some(bytes.len()) {
            content.spoil("is cut short");
        }
        let mut rest = Cursor(&bytes[header.length..stated.unwrap_or(usize::MAX).min(bytes.len())]);
        while !is_padding(rest.0) {
            let (id, length) = (rest.half().unwrap_or(0), rest.half().map_or(0, usize::from));
            let Some(body) = length.checked_sub(4).and_then(|length| rest.take(length)) else {
                if content.unread == 0 {
                    content.spoil("has a malformed set");
                }
                break;
            };
            match (header.protocol, id) {
                (Protocol::V9, 0) | (Protocol::Ipfix, 2) => {
                    self.templates(Cursor(body), false, &mut content, context)
                }
                (Protocol::V9, 1) | (Protocol::Ipfix, 3) => {
                    self.templates(Cursor(body), true, &mut content, context)
                }
                (_, ..256) => {}
                _ => match self.template(id, false, context) {
                    Some(template) => self.data(&template, id, header, body, &mut content, context),
                    None => {
                        content.unread += 1;
                        self.held.push_set(HeldSet {
                            template: id,
                            header: *header,
                            body: body.to_vec(),
                        });
                    }
                },
            }
        }
        content
    }

    fn templates(
        &mut self,
        mut set: Cursor,
        is_options: bool,
        content: &mut Content,
        context: &mut Context,
    ) {
        // A template takes at least eight bytes, and a withdrawal is of no use over UDP.
        while set.0.len() >= 8 && !is_padding(set.0) {
            let Some((id, template)) = template::read(&mut set, self.domain.0, is_options) else {
                content.fault = content.fault.or(Some("has a malformed template"));
                return;
            };
            content.templates += 1;
            let Some(template) = template.map(Arc::new) else {
                self.templates.remove(&id);
                continue;
            };
            context.shared.add_template(self.domain, id, &template, self.serial);
            if self.templates.len() >= MOST_TEMPLATES && !self.templates.contains_key(&id) {
                let stalest =
                    self.templates.iter().min_by_key(|(id, own)| (own.1, **id)).map(|(&id, _)| id);
                stalest.and_then(|id| self.templates.remove(&id));
            }
            self.templates.insert(id, (template, self.last_heard));
        }
    }

    /// With `may_borrow`, or once the domain has had to, another stream's template will do.
    pub(crate) fn template(
        &self,
        id: u16,
        may_borrow: bool,
        context: &mut Context,
    ) -> Option<Arc<Template>> {
        if let Some((own, _)) = self.templates.get(&id) {
            return Some(Arc::clone(own));
        }
        let may_borrow = may_borrow || context.shared.borrowing_templates.contains(&self.domain);
        let borrowed = Arc::clone(context.shared.template(self.domain, id).filter(|_| may_borrow)?);
        context.shared.borrowing_templates.insert(self.domain);
        Some(borrowed)
    }

    pub(crate) fn data(
        &mut self,
        template: &Template,
        id: u16,
        header: &Header,
        body: &[u8],
        content: &mut Content,
        context: &mut Context,
    ) {
        let (blank, mut scratch, mut last_rate) =
            (self.blank(header), std::mem::take(context.scratch), None);
        let is_whole = template.records(body, &mut scratch, |bytes| {
            let fields = Fields { template, bytes };
            if template.is_options {
                content.options += 1;
                return self.option(fields, context);
            }
            content.records += 1;
            // It is built in place, as moving it would take longer than reading it.
            let last = context.records.len();
            context.records.push(blank);
            let record = &mut context.records[last];
            if let Some(origin) = fields.origin() {
                record.exporter =
                    context.known.choose(Some(origin), self.exporter).or(Some(origin));
                if record.exporter != blank.exporter
                    && !self.origins.contains(&origin)
                    && self.origins.len() < MOST_ORIGINS
                {
                    self.origins.push(origin);
                }
            }
            if !record.exporter.is_some_and(|exporter| context.known.wants(exporter)) {
                return context.records.truncate(last);
            }
            content.has_wanted = true;
            fields.describe(record, header, self.boot);
            record.samples_flows |= self.rates.samples_flows;
            // The records of a set mostly share their sampler, so the last lookup is kept.
            let selector = record.one_in.is_none().then(|| Selector::new(fields, id, record));
            if let Some(selector) = selector {
                if last_rate.is_none_or(|(last, _)| last != selector) {
                    last_rate = Some((selector, self.rate(selector, false, context.shared)));
                }
                if let Some((_, Some((one_in, samples_flows)))) = last_rate {
                    (record.one_in, record.samples_flows) =
                        (Some(one_in), record.samples_flows || samples_flows);
                }
            }
            let waits_for = selector.filter(|_| record.one_in.is_none());
            let (packets, bytes) = fields.counts();
            match packets {
                Some(packets) if !fields.is_unusual() => {
                    (record.packets, record.bytes) = (packets, bytes);
                    if let Some(selector) = waits_for {
                        self.held
                            .records
                            .extend(context.records.pop().map(|record| (record, selector)));
                    }
                }
                _ => {
                    let record = context.records.remove(last);
                    self.check_delta(fields, packets, content);
                    for half in halves(fields, record, (packets, bytes), content, context)
                        .into_iter()
                        .flatten()
                    {
                        self.pass(half, waits_for, context);
                    }
                }
            }
        });
        *context.scratch = scratch;
        if !is_whole {
            content.spoil("has a malformed set");
        }
    }

    /// A delta of 0 beside a running total is an idle flow's, unless the exporter never fills its
    /// deltas in. So it is believed only once the stream has had one above 0.
    fn check_delta(&mut self, fields: Fields, delta: Option<u64>, content: &mut Content) {
        if !self.fills_deltas && fields.get(Element::TotalPackets) > Some(0) {
            self.fills_deltas = delta > Some(0);
            if delta == Some(0) {
                content.spoil("has a packet count of 0 beside a running total above 0");
            }
        }
    }

    #[inline(always)]
    fn pass(&mut self, record: Record, waits_for: Option<Selector>, context: &mut Context) {
        match waits_for {
            Some(selector) => self.held.records.push_back((record, selector)),
            None => context.records.push(record),
        }
    }

    /// With `may_borrow`, or once the domain has had to, a rate that another stream announced for
    /// it will do. A stream that announces any of its own never borrows.
    pub(crate) fn rate(
        &mut self,
        selector: Selector,
        may_borrow: bool,
        shared: &mut Shared,
    ) -> Option<(f64, bool)> {
        if self.rates.len() > 0 {
            return self.rates.find(selector);
        }
        if !(may_borrow || shared.borrowing_rates.contains(&self.domain)) {
            return None;
        }
        shared
            .rate(self.domain.1, selector)
            .inspect(|_| _ = shared.borrowing_rates.insert(self.domain))
    }

    fn option(&mut self, fields: Fields, context: &mut Context) {
        self.boot = fields.millis(Element::Boot).or(self.boot);
        let Some((key, announced)) = announcement(fields) else {
            self.rates.samples_flows |= fields.samples_flows();
            return;
        };
        let domain = fields.get(Element::OfDomain).map_or(self.domain.1, |domain| domain as u32);
        if domain == self.domain.1 || domain == 0 {
            self.rates.insert(key, announced);
        }
        context.shared.add_rate(Some(domain), key, announced, self.serial);
        // Domain 0 stands for no domain in particular.
        if domain == 0 || fields.template.has(Element::OfProcess) {
            context.shared.add_rate(None, key, announced, self.serial);
        }
    }
}

/// The records in one that holds a sampled packet, running totals, or both halves of a flow.
fn halves(
    fields: Fields,
    mut record: Record,
    (packets, bytes): (Option<u64>, Option<u64>),
    content: &mut Content,
    context: &mut Context,
) -> [Option<Record>; 2] {
    let is_packet = fields.describe_packet(&mut record);
    let mut counted = |mut record: Record, rise: Option<u64>, [packets, bytes]: [Element; 2]| {
        record.packets = rise.or(fields.get(packets))?;
        if rise.is_none() {
            record.bytes = fields.get(bytes);
            context.totals.subtract_earlier(&mut record, fields.has_start());
        }
        Some(record)
    };
    record.bytes = bytes.or(record.bytes);
    let forward = counted(
        record,
        packets.max(is_packet.then_some(1)),
        [Element::TotalPackets, Element::TotalBytes],
    );
    let back = record.reversed(0, fields.get(Element::ReverseBytes));
    let reverse = counted(
        back,
        fields.get(Element::ReversePackets),
        [Element::ReverseTotalPackets, Element::ReverseTotalBytes],
    );
    // A firewall also reports events, such as a new connection, that count nothing.
    let is_event = fields.template.has(Element::FirewallEvent)
        && bytes.or(fields.get(Element::TotalBytes)).is_none();
    if forward.is_none() && !is_event {
        content.spoil("has a record with no packet count");
    }
    [forward, reverse].map(|half| half.filter(|half| half.packets > 0))
}
