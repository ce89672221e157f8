//! The information elements that matter, by their IANA numbers, which NetFlow v9 shares.

use std::net::IpAddr;

use crate::bytes::{address, number};
use crate::frame::Framing;
use crate::header::Header;
use crate::template::Template;
use crate::{Direction, Millis, Record, VALID_ONE_IN};

#[derive(Clone, Copy, Debug, PartialEq)]
#[rustfmt::skip]
pub(crate) enum Element {
    Packets, Bytes, PacketsOut, BytesOut, TotalPackets, TotalBytes,
    ReversePackets, ReverseBytes, ReverseTotalPackets, ReverseTotalBytes,
    Source4, Destination4, Source6, Destination6, NextHop4, NextHop6, Label4, Label6, Exporter, Original,
    Transport, SourcePort, DestinationPort,
    Input, Output, PhysicalInput, PhysicalOutput, Direction, Point, Status, FirewallEvent,
    FirstUptime, LastUptime, FirstSeconds, LastSeconds, FirstMillis, LastMillis, FirstNtp, LastNtp,
    FirstDelta, LastDelta, Observed, Boot,
    Frame, IpHeader,
    Sampler, Sampler2, Sampler3, Sequence, Algorithm, OfTemplate, OfDomain, OfProcess,
    OneIn, OneIn2, Interval, Space, Size, Population, Probability, FlowInterval, FlowSpace, FlowAlgorithm,
}
use Element::*;

pub(crate) const ELEMENTS: usize = FlowAlgorithm as usize + 1;
const _: () = assert!(ELEMENTS <= 64, "a template keeps them in one word");

/// The elements from `first` to `last`, as bits.
const fn between(first: Element, last: Element) -> u64 {
    (u64::MAX >> (63 - last as u32)) & (u64::MAX << first as u32)
}

impl Element {
    #[rustfmt::skip]
    pub(crate) fn of(number: u16) -> Option<Self> {
        Some(match number {
            // Firewalls count the initiator's half, and the responder's.
            1 | 231 => Bytes, 2 | 298 => Packets, 232 => ReverseBytes, 299 => ReversePackets,
            23 => BytesOut, 24 => PacketsOut, 85 => TotalBytes, 86 => TotalPackets,
            8 => Source4, 12 => Destination4, 27 => Source6, 28 => Destination6,
            18 => NextHop4, 63 => NextHop6, 47 => Label4, 140 => Label6,
            130 | 131 => Exporter, 403 | 404 => Original,
            4 => Transport, 7 => SourcePort, 11 => DestinationPort,
            10 => Input, 14 => Output, 252 => PhysicalInput, 253 => PhysicalOutput,
            61 => Self::Direction, 138 => Point, 89 => Status, 230 | 233 | 40_005 => FirewallEvent,
            22 => FirstUptime, 21 => LastUptime, 150 => FirstSeconds, 151 => LastSeconds,
            152 => FirstMillis, 153 => LastMillis, 154 | 156 => FirstNtp, 155 | 157 => LastNtp,
            158 => FirstDelta, 159 => LastDelta, 323 => Observed, 160 => Boot,
            315 => Frame, 313 => IpHeader,
            48 | 302 => Sampler, 301 => Sequence, 304 => Algorithm,
            145 => OfTemplate, 149 => OfDomain, 144 => OfProcess,
            34 => OneIn, 50 => OneIn2, 305 | 307 => Interval, 306 | 308 => Space,
            309 => Size, 310 => Population, 311 => Probability,
            396 => FlowInterval, 397 => FlowSpace, 390 => FlowAlgorithm,
            _ => return None,
        })
    }

    pub(crate) fn of_reverse(number: u16) -> Option<Self> {
        [(1, ReverseBytes), (2, ReversePackets), (85, ReverseTotalBytes), (86, ReverseTotalPackets)]
            .into_iter()
            .find_map(|(own, element)| (own == number).then_some(element))
    }

    pub(crate) fn of_v9_scope(number: u16) -> Option<Self> {
        [(2, Input), (5, OfTemplate)]
            .into_iter()
            .find_map(|(own, element)| (own == number).then_some(element))
    }

    /// Whether a field of this length can be the element.
    pub(crate) fn fits(self, length: u16) -> bool {
        match self {
            Source4 | Destination4 | NextHop4 | Label4 => length == 4,
            Source6 | Destination6 | NextHop6 | Label6 => length == 16,
            Exporter | Original => length == 4 || length == 16,
            Probability => length == 4 || length == 8,
            Frame | IpHeader => length > 0,
            _ => (1..=8).contains(&length),
        }
    }

    /// What the element is the first time that a template has it, and the times after.
    pub(crate) fn repeats(self) -> impl Iterator<Item = Self> {
        [self, Sampler2, Sampler3].into_iter().take(if self == Sampler { 3 } else { 1 })
    }

    #[inline(always)]
    pub(crate) const fn bit(self) -> u64 {
        1 << self as u32
    }
}

/// One record, read through its template.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a> {
    pub(crate) template: &'a Template,
    pub(crate) bytes: &'a [u8],
}

impl<'a> Fields<'a> {
    #[inline(always)]
    fn has_any(self, first: Element, last: Element) -> bool {
        self.template.present & between(first, last) != 0
    }

    #[inline(always)]
    fn field(self, element: Element) -> Option<&'a [u8]> {
        if !self.template.has(element) {
            return None;
        }
        let place = self.template.places[element as usize];
        self.bytes.get(place.offset as usize..place.offset as usize + usize::from(place.length))
    }

    #[inline(always)]
    pub(crate) fn get(self, element: Element) -> Option<u64> {
        if !self.template.has(element) {
            return None;
        }
        // One load and a shift read a number of any length, where eight bytes follow its start.
        let place = self.template.places[element as usize];
        match self.bytes.get(place.offset as usize..)?.first_chunk() {
            Some(&eight) => Some(
                u64::from_be_bytes(eight)
                    .wrapping_shr(64u32.wrapping_sub(8 * u32::from(place.length))),
            ),
            None => self.field(element).map(number),
        }
    }

    /// A template may hold both families, with the unused one all zeros.
    #[inline(always)]
    fn address(self, first: Element, second: Element) -> Option<IpAddr> {
        match (self.field(first).and_then(address), self.template.has(second)) {
            (Some(own), has_second) if !(has_second && own.is_unspecified()) => Some(own),
            (own, _) => self
                .field(second)
                .and_then(address)
                .filter(|other| !other.is_unspecified() || own.is_none())
                .or(own),
        }
    }

    #[inline(always)]
    fn known_address(self, first: Element, second: Element) -> Option<IpAddr> {
        self.address(first, second).filter(|address| !address.is_unspecified())
    }

    /// The router that a relay passes the record on for.
    #[inline]
    pub(crate) fn origin(self) -> Option<IpAddr> {
        self.has_any(Exporter, Original).then(|| self.known_address(Original, Exporter))?
    }

    #[inline(always)]
    pub(crate) fn interface(self, logical: Element, physical: Element) -> Option<u32> {
        match self.get(logical) {
            Some(index) if index != 0 => index.try_into().ok(),
            none => self.get(physical).or(none)?.try_into().ok(),
        }
    }

    #[inline]
    pub(crate) fn samples_flows(self) -> bool {
        self.template.has(FlowInterval) || self.template.has(FlowAlgorithm)
    }

    /// The N of 1 in N, in any of the ways to state it.
    #[inline(always)]
    pub(crate) fn one_in(self) -> Option<f64> {
        match self.get(OneIn) {
            Some(one_in @ 1..1_000_000_000_000_000) => Some(one_in.cast_signed() as f64),
            _ if self.has_any(OneIn2, FlowSpace) => self.other_one_in(),
            _ => None,
        }
    }

    fn other_one_in(self) -> Option<f64> {
        let get = |element| self.get(element).map(|value| value as f64);
        let spaced = |interval, space| Some((get(interval)? + get(space)?) / get(interval)?);
        let probability = || match self.field(Probability)? {
            short @ [_, _, _, _] => Some(f64::from(f32::from_bits(number(short) as u32))),
            long => Some(f64::from_bits(number(long))),
        };
        // A probability in four bytes has seven digits, so 0.001 must be rounded to give 1000.
        let tidy = |one_in: f64| {
            if (one_in / one_in.round() - 1.0).abs() < 2e-7 { one_in.round() } else { one_in }
        };
        let valid = |one_in: Option<f64>| one_in.filter(|one_in| VALID_ONE_IN.contains(one_in));
        valid(get(OneIn2))
            .or_else(|| valid(spaced(Interval, Space)))
            .or_else(|| valid(Some(get(Population)? / get(Size)?)))
            .or_else(|| valid(probability().map(f64::recip).map(tidy)))
            .or_else(|| valid(spaced(FlowInterval, FlowSpace)))
            // With no space beside it, an interval above 1 can only mean N.
            .or_else(|| valid(get(Interval).filter(|&n| n > 1.0 && get(Space).is_none())))
    }

    /// A time since 1970. The cap keeps later sums from overflowing.
    #[inline(always)]
    pub(crate) fn millis(self, element: Element) -> Option<Millis> {
        self.get(element).map(|millis| millis.min(1 << 47).cast_signed())
    }

    #[inline(always)]
    fn absolute(self, [seconds, millis, ntp]: [Element; 3]) -> Option<Millis> {
        /// From 1900, where NTP starts, to 1970.
        const NTP_EPOCH: u64 = 2_208_988_800;
        let from_ntp = |raw: u64| {
            ((raw >> 32).wrapping_sub(NTP_EPOCH) & 0xffff_ffff) * 1000
                + (((raw & 0xffff_ffff) * 1000 + (1 << 31)) >> 32)
        };
        self.millis(millis)
            .or_else(|| self.get(ntp).map(|raw| from_ntp(raw).cast_signed()))
            .or_else(|| self.get(seconds).map(|seconds| 1000 * seconds.min(1 << 37).cast_signed()))
    }

    /// Whether the record says when its flow began.
    pub(crate) fn has_start(self) -> bool {
        [FirstUptime, FirstSeconds, FirstMillis, FirstNtp, FirstDelta]
            .iter()
            .any(|&start| self.template.has(start))
    }

    #[inline(always)]
    fn span(self, header: &Header, boot: Option<Millis>) -> (Millis, Millis) {
        fn both<T: Copy>(first: Option<T>, last: Option<T>) -> Option<(T, T)> {
            first.or(last).zip(last.or(first))
        }
        if self.has_any(FirstSeconds, LastNtp) {
            let last = self.absolute([LastSeconds, LastMillis, LastNtp]).or(self.millis(Observed));
            // A time of 0 is one that was not set.
            let set = |time: Option<Millis>| time.filter(|&time| time > 0);
            if let Some(span) =
                both(set(self.absolute([FirstSeconds, FirstMillis, FirstNtp])), set(last))
            {
                return span;
            }
        }
        if let Some((first, last)) = both(self.get(FirstUptime), self.get(LastUptime)) {
            let by_boot = || self.millis(Boot).or(boot).map(|boot| (header.exported - boot) as u32);
            // With no way to place an uptime, the record is taken to end as it is sent.
            let now = header.uptime.or_else(by_boot).unwrap_or(last as u32);
            return (header.since_boot(now, first as u32), header.since_boot(now, last as u32));
        }
        let end = self.millis(Observed).filter(|&time| time > 0).unwrap_or(header.exported);
        let before = |micros: u64| header.exported - (micros.min(1 << 47) / 1000).cast_signed();
        both(self.get(FirstDelta), self.get(LastDelta))
            .map_or((end, end), |(first, last)| (before(first), before(last)))
    }

    /// Fills in all of a record but its counts.
    #[inline(always)]
    pub(crate) fn describe(self, record: &mut Record, header: &Header, boot: Option<Millis>) {
        /// The event of a firewall that denied the flow.
        const DENIED: u64 = 3;
        let or_zero = |element| self.get(element).unwrap_or(0);
        record.span = Some(self.span(header, boot));
        record.input = self.interface(Input, PhysicalInput);
        record.output = self.interface(Output, PhysicalOutput);
        record.direction = self
            .get(Element::Direction)
            .and_then(|side| [Direction::In, Direction::Out].get(side as usize).copied());
        record.source = self.address(Source4, Source6);
        record.destination = self.address(Destination4, Destination6);
        record.one_in = self.one_in();
        record.samples_flows = self.samples_flows();
        record.ports =
            or_zero(Transport) << 32 ^ or_zero(SourcePort) << 16 ^ or_zero(DestinationPort);
        if self.has_any(NextHop4, Label6) {
            record.next_hop = self.known_address(NextHop4, NextHop6);
            record.label_address = self.known_address(Label4, Label6);
        }
        if self.has_any(Point, FirewallEvent) {
            record.point = self.get(Point).and_then(|point| point.try_into().ok());
            record.set_forwarding_status(or_zero(Status));
            record.output = record.output.filter(|_| or_zero(FirewallEvent) != DENIED);
        }
    }

    /// The packets and bytes since the last export. A template may hold the counts both as packets
    /// came and as they left, with the unused pair 0.
    #[inline(always)]
    pub(crate) fn counts(self) -> (Option<u64>, Option<u64>) {
        let (packets, bytes) = (self.get(Packets), self.get(Bytes).or_else(|| self.get(BytesOut)));
        if packets > Some(0) {
            return (packets, bytes);
        }
        match self.get(PacketsOut) {
            left @ Some(1..) => (left, self.get(BytesOut).or(bytes)),
            left => (packets.or(left), bytes),
        }
    }

    /// Whether the record holds a sampled packet, or a two-way or running count.
    #[inline(always)]
    pub(crate) fn is_unusual(self) -> bool {
        self.has_any(TotalPackets, ReverseTotalBytes) || self.has_any(Frame, IpHeader)
    }

    /// Fills in what a sampled packet shows. Returns whether the record holds one.
    pub(crate) fn describe_packet(self, record: &mut Record) -> bool {
        let frame = self.field(Frame).map(|frame| (Framing::Ethernet, frame));
        let Some((framing, frame)) =
            frame.or(self.field(IpHeader).map(|packet| (Framing::Ip, packet)))
        else {
            return false;
        };
        if let Some(packet) = framing.packet(frame) {
            record.source = record.source.or(Some(packet.source));
            record.destination = record.destination.or(Some(packet.destination));
            record.bytes = Some(packet.bytes);
        }
        true
    }
}
