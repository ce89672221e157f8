//! What each collector calls its fields, and what its counts mean.

use std::borrow::Cow;
use std::net::IpAddr;

use formats::Direction;
use wire::VALID_ONE_IN;

use super::times::Times;
use crate::{Format, Millis, Record, Scale, SourceSettings};

/// One record's fields, as text.
pub(super) trait Fields {
    fn get(&self, name: &str) -> Option<Cow<'_, str>>;

    /// A field as a number, however a spreadsheet wrote it.
    fn number(&self, name: &str) -> Option<f64> {
        self.get(name)?.parse().ok()
    }

    /// A field as a spreadsheet's date, in seconds and as if in UTC.
    fn date(&self, _name: &str) -> Option<i64> {
        None
    }
}

type Names = &'static [&'static str];
/// A record's span, and when it arrived.
pub(super) type When = (Option<(Millis, Millis)>, Option<Millis>);

pub(super) struct Dialect {
    pub(super) format: Format,
    start: Names,
    end: Names,
    received: Names,
    exporter: Names,
    input: Names,
    output: Names,
    source: Names,
    destination: Names,
    packets: Names,
    bytes: Names,
    one_in: Names,
    ports: [Names; 3],
    direction: Names,
    status: Names,
    next_hop: Names,
    label_address: Names,
    /// The packets and bytes of the reverse half.
    reverse: [Names; 2],
    /// What adds a time, an exporter, an interface and addresses.
    pub(super) remedies: [&'static str; 4],
}

const GOFLOW2: Dialect = Dialect {
    format: Format::Goflow2,
    // Version 1 writes its keys in CamelCase.
    start: &[
        "time_flow_start_ns",
        "time_flow_start_ms",
        "time_flow_start",
        "TimeFlowStartMs",
        "TimeFlowStart",
    ],
    end: &["time_flow_end_ns", "time_flow_end_ms", "time_flow_end", "TimeFlowEndMs", "TimeFlowEnd"],
    received: &["time_received_ns", "time_received", "TimeReceived"],
    exporter: &["sampler_address", "SamplerAddress"],
    input: &["in_if", "InIf"],
    output: &["out_if", "OutIf"],
    source: &["src_addr", "SrcAddr"],
    destination: &["dst_addr", "DstAddr"],
    packets: &["packets", "Packets"],
    bytes: &["bytes", "Bytes"],
    one_in: &["sampling_rate", "SamplingRate"],
    ports: [&["proto", "Proto"], &["src_port", "SrcPort"], &["dst_port", "DstPort"]],
    direction: &["flow_direction", "FlowDirection"],
    status: &["forwarding_status", "ForwardingStatus"],
    next_hop: &["bgp_next_hop", "BgpNextHop"],
    label_address: &["mpls_ip", "MplsLabelIp", "MPLSLabelIP"],
    reverse: [&[], &[]],
    remedies: [
        "add time_received_ns, time_flow_start_ns and time_flow_end_ns to formatter.fields in goflow2's mapping file",
        "add sampler_address to formatter.fields in goflow2's mapping file",
        "add in_if and out_if to formatter.fields in goflow2's mapping file",
        "add src_addr and dst_addr to formatter.fields in goflow2's mapping file",
    ],
};

const PMACCT: Dialect = Dialect {
    format: Format::Pmacct,
    start: &["timestamp_start", "timestamp_min", "stamp_inserted"],
    end: &["timestamp_end", "timestamp_max"],
    received: &["timestamp_arrival"],
    exporter: &["peer_ip_src", "peer_src_ip"],
    input: &["iface_in", "in_iface"],
    output: &["iface_out", "out_iface"],
    source: &["ip_src", "src_ip", "net_src", "src_net"],
    destination: &["ip_dst", "dst_ip", "net_dst", "dst_net"],
    packets: &["packets"],
    bytes: &["bytes"],
    one_in: &["sampling_rate"],
    ports: [&["ip_proto", "protocol"], &["port_src", "src_port"], &["port_dst", "dst_port"]],
    direction: &["sampling_direction"],
    status: &["fwd_status"],
    next_hop: &["peer_ip_dst", "peer_dst_ip"],
    label_address: &[],
    reverse: [&[], &[]],
    remedies: [
        "add timestamp_start and timestamp_end to pmacct's aggregate, or set print_history with print_output: json",
        "add peer_src_ip to pmacct's aggregate",
        "add in_iface and out_iface to pmacct's aggregate",
        "add src_host and dst_host, or peer_dst_ip, to pmacct's aggregate",
    ],
};

const NFDUMP: Dialect = Dialect {
    format: Format::Nfdump,
    start: &["first", "t_first", "ts", "firstSeen"],
    end: &["last", "t_last", "te", "lastSeen"],
    received: &["received", "t_received", "tr"],
    exporter: &["ip4_router", "ip6_router", "ra", "routerIP"],
    input: &["input_snmp", "in", "input"],
    output: &["output_snmp", "out", "output"],
    source: &["src4_addr", "src6_addr", "sa", "srcAddr"],
    destination: &["dst4_addr", "dst6_addr", "da", "dstAddr"],
    packets: &["in_packets", "ipkt", "inPackets", "packets"],
    bytes: &["in_bytes", "ibyt", "inBytes", "bytes"],
    one_in: &[],
    ports: [&["proto", "pr"], &["src_port", "sp", "srcPort"], &["dst_port", "dp", "dstPort"]],
    direction: &["direction", "dir"],
    status: &["fwd_status", "fwd", "fwdStatus"],
    next_hop: &["bgp4_next_hop", "bgp6_next_hop", "nhb", "bgpNextIP"],
    label_address: &[],
    reverse: [&["out_packets", "opkt", "outPackets"], &["out_bytes", "obyt", "outBytes"]],
    remedies: [NFDUMP_REMEDY; 4],
};

/// Version 1.7.5 cut the default CSV down to ten columns, and 1.7.1 leaves the interfaces of
/// NetFlow v5 out of its JSON.
const NFDUMP_REMEDY: &str = "from nfdump 1.7.5 on, use -o 'csv:%tsr,%ter,%trr,%ra,%in,%out,%dir,%sa,%da,%nhb,%pkt,%byt'; \
    before that, plain -o csv has every column";

const TAKEN_AS_REVERSE: &str = "nfdump's out_packets were counted as traffic in the reverse direction, which is right for biflows and firewalls; \
    if the exporter means the same packets as they left (elements 23 and 24), that traffic is false, so leave out_packets or opkt out of the input";
const TAKEN_AS_SAME: &str = "where nfdump's out_packets and out_bytes equal a record's own counts, they were taken for the same packets as they left; \
    if the exporter sends biflows, the reverse halves of those records are missing, and only a capture of the exports shows them";

/// nfdump's duration in seconds, and its mark of scaled counts.
const NFDUMP_EXTRAS: [&str; 3] = ["td", "duration", "sampled"];

/// When a firewall's event happened, which nfdump prints in place of the end of its flow.
const NFDUMP_EVENT_TIME: Names = &["t_event"];

/// Whether nfdump has the record from a firewall or a NAT device.
fn is_event(fields: &dyn Fields) -> bool {
    fields.get("type").is_some_and(|kind| kind == "EVENT")
}

/// Whether an object marks the start or end of a batch, or is an event that counts nothing.
pub(super) fn is_marker(fields: &dyn Fields) -> bool {
    let is_nothing = |name| fields.get(name).is_none_or(|amount| amount == "0");
    fields.get("event_type").is_some_and(|kind| kind.starts_with("purge_"))
        || is_event(fields)
            && NFDUMP.amounts().filter(|name| !NFDUMP_EXTRAS.contains(name)).all(is_nothing)
}

fn field<T>(
    fields: &dyn Fields,
    names: &[&str],
    what: &str,
    mut parse: impl FnMut(&str, &str) -> Option<T>,
) -> Result<Option<T>, String> {
    let Some((name, text)) = names
        .iter()
        .find_map(|name| Some((name, fields.get(name).filter(|text| !text.is_empty())?)))
    else {
        return Ok(None);
    };
    parse(name, &text).map(Some).ok_or_else(|| {
        format!("{name} is {:?}, which is not {what}", text.chars().take(60).collect::<String>())
    })
}

fn direction(text: &str) -> Option<Direction> {
    match text.to_ascii_lowercase().as_str() {
        "0" | "i" | "in" | "ingress" => Some(Direction::In),
        "1" | "e" | "out" | "egress" => Some(Direction::Out),
        _ => None,
    }
}

/// A forwarding status, which pmacct may spell out.
fn status(text: &str) -> u64 {
    const DROPPED: u64 = 128;
    let words = text.to_ascii_lowercase();
    text.parse().unwrap_or(if words.starts_with("dropped") || words.starts_with("consumed") {
        DROPPED
    } else {
        0
    })
}

impl Dialect {
    pub(super) fn of(format: Format) -> &'static Self {
        match format {
            Format::Pmacct => &PMACCT,
            Format::Nfdump => &NFDUMP,
            _ => &GOFLOW2,
        }
    }

    /// The dialect that knows most of a record's fields.
    pub(super) fn detect(fields: &dyn Fields) -> Option<&'static Self> {
        let known =
            |dialect: &&Self| dialect.names().filter(|name| fields.get(name).is_some()).count();
        [&NFDUMP, &PMACCT, &GOFLOW2].into_iter().max_by_key(known).filter(|best| known(best) >= 3)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> {
        let times = [
            self.start,
            self.end,
            self.received,
            if self.format == Format::Nfdump { &NFDUMP_EXTRAS } else { &[] },
        ];
        let others = [
            self.exporter,
            self.input,
            self.output,
            self.source,
            self.destination,
            self.packets,
            self.bytes,
            self.one_in,
        ];
        times
            .into_iter()
            .chain(others)
            .chain(self.ports)
            .chain(self.reverse)
            .chain([self.direction, self.status, self.next_hop, self.label_address])
            .flatten()
            .copied()
    }

    pub(super) fn amounts(&self) -> impl Iterator<Item = &'static str> {
        [self.packets, self.bytes, self.one_in, self.reverse[0], self.reverse[1], &NFDUMP_EXTRAS]
            .into_iter()
            .flatten()
            .copied()
    }

    /// A record's span and its time of arrival.
    fn when(&self, fields: &dyn Fields, times: &mut Times) -> Result<When, String> {
        let mut when = |names, later| {
            let time = field(fields, names, "a time", |name, text| {
                times.read(text, || fields.date(name), later)
            })?;
            Ok::<_, String>(time.filter(|&time| time > 0))
        };
        let received = when(self.received, None)?;
        let end = match when(self.end, received)? {
            None if self.format == Format::Nfdump => when(NFDUMP_EVENT_TIME, received)?,
            end => end,
        };
        let start = when(self.start, end.or(received))?.or(end).or(received);
        // nfdump's CSV cuts its times to seconds, but keeps the duration whole.
        let duration = field(fields, &NFDUMP_EXTRAS[..2], "a duration", |name, _| {
            fields.number(name).filter(|s| (0.0..1e9).contains(s))
        });
        let end = start
            .zip(duration.ok().flatten())
            .map(|(start, seconds)| start + (1000.0 * seconds).round() as Millis)
            .or(end);
        Ok((start.map(|start| (start, end.unwrap_or(start))), received))
    }

    /// The exporter and times of a record that cannot be read whole, as far as they can be; `None`
    /// if it has no field of a record at all, like a line of the collector's log.
    pub(super) fn remains(
        &self,
        fields: &dyn Fields,
        times: &mut Times,
    ) -> Option<(Option<IpAddr>, When)> {
        self.names().find_map(|name| fields.get(name))?;
        let exporter =
            self.exporter.iter().find_map(|name| fields.get(name)?.parse::<IpAddr>().ok());
        let exporter = exporter
            .map(|address| address.to_canonical())
            .filter(|address| !address.is_unspecified());
        Some((exporter, self.when(fields, times).unwrap_or_default()))
    }

    /// The record, the reverse half of it if it has one, and a warning if that had to be guessed.
    pub(super) fn record(
        &self,
        fields: &dyn Fields,
        times: &mut Times,
    ) -> Result<(Record, Option<Record>, Option<&'static str>), String> {
        let address = |names| {
            field(fields, names, "an address", |_, text| {
                Some(text.parse::<IpAddr>().ok()?.to_canonical())
            })
        };
        let whole = |name: &str| {
            fields.number(name).filter(|n| *n >= 0.0 && n.fract() == 0.0).map(|n| n as u64)
        };
        let count = |names| {
            field(fields, names, "a whole number", |name, text| {
                text.parse().ok().or_else(|| whole(name))
            })
        };
        let index = |names| {
            field(fields, names, "an interface number", |name, _| u32::try_from(whole(name)?).ok())
        };
        let (span, received) = self.when(fields, times)?;
        let one_in = field(fields, self.one_in, "a sampling rate", |name, _| {
            fields.number(name).filter(|&n| n == 0.0 || VALID_ONE_IN.contains(&n))
        })?;
        let scale = match (self.format, fields.get("sampled").as_deref()) {
            (Format::Nfdump, Some("1")) => Some(Scale::Scaled),
            (Format::Nfdump, Some("0")) => Some(Scale::Raw),
            (Format::Nfdump, _) => None,
            // With renormalize on, pmacct rewrites the rate to 1.
            (Format::Pmacct, _) if one_in.is_none_or(|n| n == 1.0) => None,
            _ => Some(Scale::Raw),
        };
        let ports =
            self.ports.iter().filter_map(|names| names.iter().find_map(|name| fields.get(name)));
        // These columns hold 0, a dash or nothing where the exporter sent no address.
        let hop = |names: Names| {
            let mut addresses = names.iter().filter_map(|name| {
                fields.get(name)?.trim_matches(['[', ']', '"']).parse::<IpAddr>().ok()
            });
            addresses
                .find(|address| !address.is_unspecified())
                .map(|address| address.to_canonical())
        };
        let text = |names: Names| names.iter().find_map(|name| fields.get(name));
        let mut record = Record::default();
        record.exporter = address(self.exporter)?.filter(|address| !address.is_unspecified());
        (record.span, record.received) = (span, received);
        (record.input, record.output) = (index(self.input)?, index(self.output)?);
        (record.source, record.destination) = (address(self.source)?, address(self.destination)?);
        (record.packets, record.bytes) =
            (count(self.packets)?.ok_or("this record has no packet count")?, count(self.bytes)?);
        (record.one_in, record.scale) = (one_in.filter(|&n| n > 0.0), scale);
        record.ports = ports.fold(0, |hash: u64, text| {
            text.bytes()
                .fold(hash.rotate_left(21), |hash, byte| hash.wrapping_mul(31) ^ u64::from(byte))
        });
        record.direction = text(self.direction).and_then(|text| direction(&text));
        let is_v5 = text(&["type", "Type"]).is_some_and(|kind| kind == "NETFLOW_V5");
        record.next_hop =
            hop(self.next_hop).or_else(|| hop(&["next_hop", "NextHop"]).filter(|_| is_v5));
        record.label_address = hop(self.label_address);
        record.set_forwarding_status(text(self.status).map_or(0, |text| status(&text)));

        // nfdump keeps the reverse half where it also keeps the counts of packets as they left.
        let reverse = count(self.reverse[0])?
            .filter(|&packets| packets > 0)
            .map(|packets| count(self.reverse[1]).map(|bytes| (packets, bytes)));
        let reverse = reverse.transpose()?;
        if self.format == Format::Nfdump && is_event(fields) {
            // A firewall reports each connection once, and nfdump prints 0 for its lack of a direction.
            record.direction = None;
            let back = reverse.map(|(packets, bytes)| record.reversed(packets, bytes));
            record.output = record.output.filter(|_| text(&["event"]).as_deref() != Some("DENIED"));
            return Ok(match back {
                Some(back) if record.packets == 0 && record.bytes <= Some(0) => (back, None, None),
                back => (record, back, None),
            });
        }
        Ok(match reverse {
            None => (record, None, None),
            Some(half) if half == (record.packets, record.bytes) => {
                (record, None, Some(TAKEN_AS_SAME))
            }
            Some(half) if record.packets == 0 && record.direction == Some(Direction::Out) => {
                (record.packets, record.bytes) = half;
                (record, None, None)
            }
            Some((packets, bytes)) => {
                (record, Some(record.reversed(packets, bytes)), Some(TAKEN_AS_REVERSE))
            }
        })
    }

    /// Decides whether the counts are raw, or says which flag does.
    pub(super) fn settle_scale(
        &self,
        record: &mut Record,
        settings: &SourceSettings,
    ) -> Result<(), String> {
        let (name, word) =
            (if self.format == Format::Nfdump { "nfdump" } else { "pmacct" }, |scale| {
                if scale == Scale::Raw { "raw" } else { "scaled" }
            });
        match (record.scale, settings.scale) {
            (Some(own), Some(given)) if own != given => {
                return Err(format!(
                    "this record's counts are {}, but --counts says {}",
                    word(own),
                    word(given)
                ));
            }
            (Some(_), _) => {}
            (None, None) => {
                return Err(format!(
                    "{name} does not say here whether it multiplied the counts by the sampling rate; pass --counts raw or --counts scaled, and --rate N for 1 in N"
                ));
            }
            (None, given) => {
                record.scale = given;
                // A rate of 1 that may have been rewritten yields to the caller's.
                record.one_in = record
                    .one_in
                    .filter(|_| given == Some(Scale::Raw) && !settings.has_fallback_rate);
            }
        }
        if record.one_in.is_none()
            && !settings.has_fallback_rate
            && (self.format == Format::Nfdump || record.scale == Some(Scale::Scaled))
        {
            return Err(format!(
                "{name} does not print the sampling rate of these {} counts; pass --rate N for 1 in N",
                word(record.scale.unwrap_or(Scale::Raw))
            ));
        }
        Ok(())
    }
}
