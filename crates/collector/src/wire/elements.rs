//! The information elements that matter, by their IANA numbers, which NetFlow v9 shares.

use std::net::IpAddr;
use std::sync::LazyLock;

use formats::Direction;
use netflow_parser::variable_versions::ipfix::lookup::IANAIPFixField;
use netflow_parser::variable_versions::v9::{OptionsDataFields, ScopeDataField};
use netflow_parser::{FieldValue, IpfixField, IpfixFieldPair, V9FieldPair};
use rustc_hash::FxHashMap;

use crate::event::VALID_ONE_IN;
use crate::{Millis, Record};

/// What a datagram's header says about time.
#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) exported: Millis,
    pub(super) received: Millis,
    pub(super) uptime: Option<u32>,
}

impl Header {
    /// The time of an uptime. A signed difference is right across the wrap at 49.7 days.
    pub(super) fn since_boot(self, now: u32, then: u32) -> Millis {
        self.exported - Millis::from(now.wrapping_sub(then).cast_signed())
    }
}

#[derive(Clone, Copy)]
enum Number {
    Bytes,
    Packets,
    BytesOut,
    PacketsOut,
    Protocol,
    SourcePort,
    DestinationPort,
    Input,
    Output,
    Direction,
    Point,
    FirstUptime,
    LastUptime,
    First,
    Last,
    FirstDelta,
    LastDelta,
    Boot,
    Sampler,
    OneIn,
    Interval,
    Space,
    Size,
    Population,
    FlowInterval,
    FlowSpace,
    FlowAlgorithm,
}

#[derive(Default)]
pub(super) struct Elements {
    /// Indexed by `Number`, and valid where `present` has its bit.
    numbers: [u64; 27],
    present: u32,
    addresses: [Option<IpAddr>; 2],
    probability: Option<f64>,
}

fn big_endian(bytes: &[u8]) -> Option<u64> {
    (bytes.len() <= 8).then(|| bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

/// A field as the unsigned number that was sent, whatever type the parser gave it.
#[inline]
fn number(value: &FieldValue) -> Option<u64> {
    match value {
        FieldValue::DataNumber(number) => number.as_u64(),
        FieldValue::Vec(bytes) => big_endian(bytes),
        other => {
            let (mut bytes, length) = (Vec::new(), other.byte_len());
            other.write_be_bytes(&mut bytes).ok().and_then(|()| big_endian(bytes.get(..length)?))
        }
    }
}

impl Elements {
    pub(super) fn from_v9(fields: &[V9FieldPair]) -> Self {
        let mut elements = Self::default();
        fields.iter().for_each(|(field, value)| elements.add(u16::from(*field), value));
        elements
    }

    pub(super) fn from_v9_options(record: &OptionsDataFields) -> Self {
        let mut elements = Self::from_v9(&record.options_fields);
        for scope in &record.scope_fields {
            if let ScopeDataField::Interface(index) = scope {
                elements.set(Number::Input, big_endian(index));
            }
        }
        elements
    }

    pub(super) fn from_ipfix(fields: &[IpfixFieldPair]) -> Self {
        // The parser maps numbers to its names, but not back.
        static NUMBERS: LazyLock<FxHashMap<IANAIPFixField, u16>> =
            LazyLock::new(|| (1..400).map(|id| (id.into(), id)).collect());
        let (mut elements, numbers) = (Self::default(), &*NUMBERS);
        for (field, value) in fields {
            if let IpfixField::IANA(field) = field
                && let Some(&id) = numbers.get(field)
            {
                elements.add(id, value);
            }
        }
        elements
    }

    #[inline]
    fn set(&mut self, name: Number, value: Option<u64>) {
        // A repeated element belongs to an inner header.
        if let Some(value) = value.filter(|_| self.get(name).is_none()) {
            self.numbers[name as usize] = value;
            self.present |= 1 << name as u32;
        }
    }

    #[inline]
    fn get(&self, name: Number) -> Option<u64> {
        (self.present >> name as u32 & 1 == 1).then(|| self.numbers[name as usize])
    }

    #[inline]
    fn add(&mut self, id: u16, value: &FieldValue) {
        let name = match (id, value) {
            (8 | 12, FieldValue::Ip4Addr(address)) => {
                return self.address(id == 12, (*address).into());
            }
            (27 | 28, FieldValue::Ip6Addr(address)) => {
                return self.address(id == 28, address.to_canonical());
            }
            (311, FieldValue::Float64(probability)) => {
                return self.probability = Some(*probability);
            }
            (4, FieldValue::ProtocolType(protocol)) => {
                return self.set(Number::Protocol, Some(u8::from(*protocol).into()));
            }
            (21 | 22 | 150..=157 | 160, _) => return self.time(id, value),
            (1, _) => Number::Bytes,
            (2, _) => Number::Packets,
            (7, _) => Number::SourcePort,
            (10, _) => Number::Input,
            (11, _) => Number::DestinationPort,
            (14, _) => Number::Output,
            (23, _) => Number::BytesOut,
            (24, _) => Number::PacketsOut,
            (34 | 50, _) => return self.set(Number::OneIn, number(value).filter(|&n| n > 0)),
            (48 | 302, _) => Number::Sampler,
            (61, _) => Number::Direction,
            (138, _) => Number::Point,
            (158, _) => Number::FirstDelta,
            (159, _) => Number::LastDelta,
            (305, _) => Number::Interval,
            (306, _) => Number::Space,
            (309, _) => Number::Size,
            (310, _) => Number::Population,
            (390, _) => Number::FlowAlgorithm,
            (396, _) => Number::FlowInterval,
            (397, _) => Number::FlowSpace,
            _ => return,
        };
        self.set(name, number(value));
    }

    /// A template may hold both families, with the unused one all zeros.
    #[inline]
    fn address(&mut self, is_destination: bool, address: IpAddr) {
        let slot = &mut self.addresses[usize::from(is_destination)];
        if slot.is_none_or(|known| known.is_unspecified()) {
            *slot = Some(address);
        }
    }

    #[inline]
    fn time(&mut self, id: u16, value: &FieldValue) {
        use netflow_parser::variable_versions::field_value::DurationValue::{Millis, Seconds};
        /// From 1900, where NTP starts, to 1970.
        const NTP_EPOCH: u64 = 2_208_988_800;
        let raw = match value {
            FieldValue::Duration(Millis { value, .. } | Seconds { value, .. }) => Some(*value),
            other => number(other),
        };
        let millis = raw.and_then(|raw| match id {
            150 | 151 => raw.checked_mul(1000),
            154..=157 => Some(
                ((raw >> 32).wrapping_sub(NTP_EPOCH) & 0xffff_ffff) * 1000
                    + (((raw & 0xffff_ffff) * 1000 + (1 << 31)) >> 32),
            ),
            _ => Some(raw),
        });
        let name = match id {
            22 => Number::FirstUptime,
            21 => Number::LastUptime,
            160 => Number::Boot,
            _ if id.is_multiple_of(2) => Number::First,
            _ => Number::Last,
        };
        // The cap keeps later sums from overflowing.
        self.set(name, millis.map(|millis| millis.min(1 << 47)));
    }

    pub(super) fn boot(&self) -> Option<Millis> {
        self.get(Number::Boot).map(u64::cast_signed)
    }

    pub(super) fn sampler(&self) -> Option<u64> {
        self.get(Number::Sampler)
    }

    pub(super) fn input(&self) -> Option<u32> {
        self.get(Number::Input)?.try_into().ok()
    }

    pub(super) fn samples_flows(&self) -> bool {
        self.get(Number::FlowInterval).or(self.get(Number::FlowAlgorithm)).is_some()
    }

    /// The N of 1 in N, in any of the ways to state it.
    #[inline]
    pub(super) fn one_in(&self) -> Option<f64> {
        let get = |name| self.get(name).map(|value| value as f64);
        let spaced = |interval, space| Some((get(interval)? + get(space)?) / get(interval)?);
        let valid = |one_in: Option<f64>| one_in.filter(|one_in| VALID_ONE_IN.contains(one_in));
        valid(get(Number::OneIn))
            .or_else(|| valid(spaced(Number::Interval, Number::Space)))
            .or_else(|| valid(Some(get(Number::Population)? / get(Number::Size)?)))
            .or_else(|| valid(self.probability.map(f64::recip)))
            .or_else(|| valid(spaced(Number::FlowInterval, Number::FlowSpace)))
            // With no space beside it, an interval above 1 can only mean N.
            .or_else(|| {
                valid(get(Number::Interval).filter(|&n| n > 1.0 && get(Number::Space).is_none()))
            })
    }

    #[inline]
    fn span(&self, header: Header, boot: Option<Millis>) -> (Millis, Millis) {
        let both = |first, last| {
            let (first, last) = (self.get(first), self.get(last));
            first.or(last).zip(last.or(first))
        };
        if let Some((first, last)) = both(Number::First, Number::Last) {
            return (first.cast_signed(), last.cast_signed());
        }
        if let Some((first, last)) = both(Number::FirstUptime, Number::LastUptime) {
            // With no way to place an uptime, the record is taken to end as it is sent.
            let now = header
                .uptime
                .or(self.boot().or(boot).map(|boot| (header.exported - boot) as u32))
                .unwrap_or(last as u32);
            return (header.since_boot(now, first as u32), header.since_boot(now, last as u32));
        }
        let (first, last) = both(Number::FirstDelta, Number::LastDelta).unwrap_or((0, 0));
        (
            header.exported - (first / 1000).cast_signed(),
            header.exported - (last / 1000).cast_signed(),
        )
    }

    /// `None` if there is no packet count.
    #[inline]
    pub(super) fn record(
        &self,
        blank: Record,
        header: Header,
        boot: Option<Millis>,
    ) -> Option<Record> {
        let or_zero = |name| self.get(name).unwrap_or(0);
        Some(Record {
            span: Some(self.span(header, boot)),
            input: self.input(),
            output: self.get(Number::Output).and_then(|index| index.try_into().ok()),
            direction: self
                .get(Number::Direction)
                .and_then(|side| [Direction::In, Direction::Out].get(side as usize).copied()),
            source: self.addresses[0],
            destination: self.addresses[1],
            packets: self.get(Number::Packets).or(self.get(Number::PacketsOut))?,
            bytes: self.get(Number::Bytes).or(self.get(Number::BytesOut)),
            one_in: self.one_in(),
            samples_flows: self.samples_flows(),
            point: self.get(Number::Point).and_then(|point| point.try_into().ok()),
            ports: or_zero(Number::Protocol) << 32
                ^ or_zero(Number::SourcePort) << 16
                ^ or_zero(Number::DestinationPort),
            ..blank
        })
    }
}
