//! What each collector calls its fields, and what its counts mean.

use std::borrow::Cow;
use std::net::IpAddr;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::event::VALID_ONE_IN;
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

pub(super) struct Dialect {
    format: Format,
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
    /// What adds a time, an exporter, an interface and addresses.
    pub(super) remedies: [&'static str; 4],
}

const GOFLOW2: Dialect = Dialect {
    format: Format::Goflow2,
    start: &["time_flow_start_ns", "time_flow_start_ms", "time_flow_start"],
    end: &["time_flow_end_ns", "time_flow_end_ms", "time_flow_end"],
    received: &["time_received_ns", "time_received"],
    exporter: &["sampler_address"],
    input: &["in_if"],
    output: &["out_if"],
    source: &["src_addr"],
    destination: &["dst_addr"],
    packets: &["packets"],
    bytes: &["bytes"],
    one_in: &["sampling_rate"],
    ports: [&["proto"], &["src_port"], &["dst_port"]],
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
    received: &[],
    exporter: &["peer_ip_src", "peer_src_ip"],
    input: &["iface_in", "in_iface"],
    output: &["iface_out", "out_iface"],
    source: &["ip_src", "src_ip", "net_src", "src_net"],
    destination: &["ip_dst", "dst_ip", "net_dst", "dst_net"],
    packets: &["packets"],
    bytes: &["bytes"],
    one_in: &["sampling_rate"],
    ports: [&["ip_proto", "protocol"], &["port_src", "src_port"], &["port_dst", "dst_port"]],
    remedies: [
        "add timestamp_start and timestamp_end to pmacct's aggregate, or set print_history with print_output: json",
        "add peer_src_ip to pmacct's aggregate",
        "add in_iface and out_iface to pmacct's aggregate",
        "add src_host and dst_host to pmacct's aggregate",
    ],
};

const NFDUMP: Dialect = Dialect {
    format: Format::Nfdump,
    start: &["first", "t_first", "ts", "firstSeen"],
    end: &["last", "t_last", "te", "lastSeen"],
    received: &[],
    exporter: &["ip4_router", "ip6_router", "ra", "routerIP"],
    input: &["input_snmp", "in", "input"],
    output: &["output_snmp", "out", "output"],
    source: &["src4_addr", "src6_addr", "sa", "srcAddr"],
    destination: &["dst4_addr", "dst6_addr", "da", "dstAddr"],
    packets: &["in_packets", "ipkt", "packets"],
    bytes: &["in_bytes", "ibyt", "bytes"],
    one_in: &[],
    ports: [&["proto", "pr"], &["src_port", "sp", "srcPort"], &["dst_port", "dp", "dstPort"]],
    remedies: [
        "run nfdump -o json, or add %ts and %te to its format",
        "run nfdump -o json, or add %ra to its format",
        "run nfdump -o csv (1.7.1 leaves them out of JSON for NetFlow v5), or add %in and %out to its format",
        "run nfdump -o json, or add %sa and %da to its format",
    ],
};

/// nfdump's duration in seconds, and its mark of scaled counts.
const NFDUMP_EXTRAS: [&str; 3] = ["td", "duration", "sampled"];

/// Whether an object marks the start or end of a batch, or is another kind of record.
pub(super) fn is_marker(fields: &dyn Fields) -> bool {
    fields.get("event_type").is_some_and(|kind| kind.starts_with("purge_"))
        || fields.get("type").is_some_and(|kind| kind == "EVENT")
}

fn field<T>(
    fields: &dyn Fields,
    names: &[&str],
    what: &str,
    parse: impl Fn(&str, &str) -> Option<T>,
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

/// A time, or 0 for one that is not set.
fn time(text: &str, zone: Option<&TimeZone>, date: impl Fn() -> Option<i64>) -> Option<Millis> {
    // A number this small is a spreadsheet's count of days.
    if text.parse::<f64>().is_ok_and(|number| (20_000.0..80_000.0).contains(&number)) {
        return None;
    }
    if let Ok(number) = text.parse::<u64>() {
        // Seconds to nanoseconds, told apart by their size.
        let (divisor, factor) = [(1e17, (1_000_000, 1)), (1e14, (1000, 1)), (1e11, (1, 1))]
            .into_iter()
            .find(|unit| number as f64 >= unit.0)
            .map_or((1, 1000), |unit| unit.1);
        return Some((number / divisor * factor).cast_signed());
    }
    if let Some(seconds) = text.parse::<f64>().ok().filter(|seconds| (0.0..1e11).contains(seconds))
    {
        return Some((1000.0 * seconds).round() as Millis);
    }
    if text.starts_with("0000-00-00") || text.starts_with("1970-01-01") {
        return Some(0);
    }
    let respelled = || Some(TimeZone::UTC.to_datetime(Timestamp::from_second(date()?).ok()?));
    let civil = || {
        zone.unwrap_or(&TimeZone::UTC)
            .to_timestamp(text.parse::<DateTime>().ok().or_else(respelled)?)
            .ok()
    };
    text.parse::<Timestamp>().ok().or_else(civil).map(|time| time.as_millisecond())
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
        times.into_iter().chain(others).chain(self.ports).flatten().copied()
    }

    pub(super) fn amounts(&self) -> impl Iterator<Item = &'static str> {
        [self.packets, self.bytes, self.one_in, &NFDUMP_EXTRAS].into_iter().flatten().copied()
    }

    pub(super) fn record(
        &self,
        fields: &dyn Fields,
        zone: Option<&TimeZone>,
    ) -> Result<Record, String> {
        let when = |names| {
            Ok::<_, String>(
                field(fields, names, "a time", |name, text| {
                    time(text, zone, || fields.date(name))
                })?
                .filter(|&time| time > 0),
            )
        };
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
        let (received, end) = (when(self.received)?, when(self.end)?);
        let start = when(self.start)?.or(end).or(received);
        // nfdump's CSV cuts its times to seconds, but keeps the duration whole.
        let duration = field(fields, &NFDUMP_EXTRAS[..2], "a duration", |name, _| {
            fields.number(name).filter(|s| (0.0..1e9).contains(s))
        });
        let end = start
            .zip(duration.ok().flatten())
            .map(|(start, seconds)| start + (1000.0 * seconds).round() as Millis)
            .or(end);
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
        Ok(Record {
            exporter: address(self.exporter)?.filter(|address| !address.is_unspecified()),
            span: start.map(|start| (start, end.unwrap_or(start))),
            received,
            input: index(self.input)?,
            output: index(self.output)?,
            source: address(self.source)?,
            destination: address(self.destination)?,
            packets: count(self.packets)?.ok_or("this record has no packet count")?,
            bytes: count(self.bytes)?,
            one_in: one_in.filter(|&n| n > 0.0),
            scale,
            ports: ports.fold(0, |hash: u64, text| {
                text.bytes().fold(hash.rotate_left(21), |hash, byte| {
                    hash.wrapping_mul(31) ^ u64::from(byte)
                })
            }),
            ..Record::default()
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
