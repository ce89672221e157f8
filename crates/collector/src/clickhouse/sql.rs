//! The text of the query. It keeps to functions that ClickHouse has had since 18.16.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use formats::{Direction, Folder};
use ipnet::IpNet;
use pipeline::UnixTime;

use super::Error;
use crate::Scale;

/// Each field's name for users, and Akvorado's column.
const FIELDS: [(&str, &str); 9] = [
    ("time", "TimeReceived"),
    ("exporter", "ExporterAddress"),
    ("in", "InIfName"),
    ("out", "OutIfName"),
    ("src", "SrcAddr"),
    ("dst", "DstAddr"),
    ("packets", "Packets"),
    ("bytes", "Bytes"),
    ("rate", "SamplingRate"),
];

/// Where the records are. The default is Akvorado's table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Schema {
    /// The table, as `name` or `database.name`.
    pub table: String,
    /// Whether its counts are raw. Default: they are.
    pub scale: Option<Scale>,
    /// By position in `FIELDS`; empty if the table has no such column.
    columns: [String; 9],
}

impl Default for Schema {
    fn default() -> Self {
        Self {
            table: "flows".to_owned(),
            scale: None,
            columns: FIELDS.map(|field| field.1.to_owned()),
        }
    }
}

impl Schema {
    /// Names the column of `time`, `exporter`, `in`, `out`, `src`, `dst`, `packets`, `bytes` or
    /// `rate`. An empty name says that the table has no `bytes` or `rate`.
    pub fn set_column(&mut self, field: &str, column: &str) -> Result<(), Error> {
        let names = || FIELDS.map(|field| field.0).join(", ");
        let position = FIELDS.iter().position(|known| known.0 == field).ok_or_else(|| {
            Error::Request(format!("{field:?} is not one of the fields {}", names()))
        })?;
        if column.is_empty() && !matches!(field, "bytes" | "rate") {
            return Err(Error::Request(format!("the field {field} needs a column")));
        }
        column.clone_into(&mut self.columns[position]);
        Ok(())
    }
}

/// Text between quotes, with every byte that could mean anything written as a number.
fn quoted(text: &str, quote: char) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-./:".contains(&byte);
    let inner: String =
        text.bytes()
            .map(|byte| {
                if is_plain(byte) { char::from(byte).to_string() } else { format!("\\x{byte:02X}") }
            })
            .collect();
    format!("{quote}{inner}{quote}")
}

/// An address column of any usual type, as the 32 hexadecimal digits of its IPv6 form.
fn digits(column: &str) -> String {
    let text = format!("toString({column})");
    format!(
        "if(toTypeName({column}) LIKE '%IPv6%' OR toTypeName({column}) LIKE '%FixedString(16)%', hex({column}), \
         hex(IPv6StringToNum(if(position({text}, ':') > 0, {text}, concat('::ffff:', {text})))))"
    )
}

/// For each number of leading digits, the node behind each value of them, counted from 1.
fn tables(folder: &Folder) -> BTreeMap<usize, BTreeMap<String, usize>> {
    let widen = |prefix: IpNet| match prefix {
        IpNet::V4(prefix) => {
            (prefix.addr().to_ipv6_mapped().to_bits(), 96 + usize::from(prefix.prefix_len()))
        }
        IpNet::V6(prefix) => (prefix.addr().to_bits(), usize::from(prefix.prefix_len())),
    };
    let mut prefixes: Vec<((u128, usize), usize)> =
        folder.prefixes.iter().map(|&(prefix, node)| (widen(prefix), node.index() + 1)).collect();
    // Longer prefixes come later, and overwrite the shorter ones that have as many digits.
    prefixes.sort_by_key(|prefix| prefix.0.1);
    let mut tables = BTreeMap::<usize, BTreeMap<String, usize>>::new();
    for ((bits, length), node) in prefixes {
        let count = length.div_ceil(4).max(1);
        let values = (0..1u128 << (4 * count - length))
            .map(|rest| (format!("{:0count$X}", bits >> (128 - 4 * count) | rest), node));
        tables.entry(count).or_default().extend(values);
    }
    tables
}

/// The longest match, or 0. An IPv6 prefix such as ::/0 does not match IPv4.
fn node(tables: &BTreeMap<usize, BTreeMap<String, usize>>, address: &str) -> String {
    let lookup = |(count, table): (&usize, &BTreeMap<String, usize>)| {
        let keys: Vec<String> = table.keys().map(|key| format!("'{key}'")).collect();
        // Longer matches get larger numbers, so the greatest wins, and its low bits are the node.
        let values: Vec<String> =
            table.values().map(|node| (count << 20 | node).to_string()).collect();
        let found = format!(
            "transform(substring({address}, 1, {count}), [{}], [{}], 0)",
            keys.join(","),
            values.join(",")
        );
        if *count < 24 {
            format!("{found} * (substring({address}, 1, 24) != '00000000000000000000FFFF')")
        } else {
            found
        }
    };
    let greatest =
        tables.iter().map(lookup).reduce(|best, next| format!("greatest({best},\n      {next})"));
    format!("toUInt32({} % {})", greatest.unwrap_or_else(|| "0".to_owned()), 1 << 20)
}

/// The `FROM` and `WHERE` clauses.
fn records(schema: &Schema, times: &Range<UnixTime>) -> String {
    let table =
        schema.table.splitn(2, '.').map(|part| quoted(part, '`')).collect::<Vec<_>>().join(".");
    let [since, until] = [times.start, times.end].map(|time| time.clamp(0, u32::MAX.into()));
    format!(
        "FROM {table}\nWHERE {0} >= toDateTime({since}) AND {0} < toDateTime({until})",
        quoted(&schema.columns[0], '`')
    )
}

pub(super) fn extent(schema: &Schema, times: &Range<UnixTime>) -> String {
    let time = quoted(&schema.columns[0], '`');
    format!(
        "SELECT toUInt32(min({time})), toUInt32(max({time})), toFloat64(count())\n{}\nFORMAT JSONCompact",
        records(schema, times)
    )
}

pub(super) fn build(
    folder: &Folder,
    schema: &Schema,
    slot_seconds: u32,
    times: &Range<UnixTime>,
) -> String {
    let [time, exporter, input, output, source, destination, packets, bytes, rate] = schema
        .columns
        .each_ref()
        .map(|column| if column.is_empty() { "0".to_owned() } else { quoted(column, '`') });
    // Interfaces that no link names fall together, which keeps the answer small.
    let interface = |column: &str, direction| {
        let ports = folder.ports.iter().filter(|port| port.direction == direction);
        let names: BTreeSet<String> =
            ports.flat_map(|port| &port.interfaces).map(|name| quoted(name, '\'')).collect();
        let (none, names) = (names.is_empty(), Vec::from_iter(names).join(", "));
        if none {
            "materialize('')".to_owned()
        } else {
            format!("if(toString({column}) IN ({names}), toString({column}), '')")
        }
    };
    let (tables, records) = (tables(folder), records(schema, times));
    format!(
        "WITH
  {source} AS fa_src,
  {destination} AS fa_dst
SELECT
  toUInt32(intDiv(toUInt32({time}), {slot_seconds}) * {slot_seconds}) AS fa_slot,
  {exporter} AS fa_exporter,
  {input} AS fa_in,
  {output} AS fa_out,
  {from} AS fa_from,
  {to} AS fa_to,
  toFloat64(materialize({rate})) AS fa_rate,
  toFloat64(sum({packets})), toFloat64(sum({bytes})), toFloat64(count())
{records}
GROUP BY fa_slot, fa_exporter, fa_in, fa_out, fa_from, fa_to, fa_rate
ORDER BY fa_slot, fa_exporter, fa_in, fa_out, fa_from, fa_to, fa_rate
FORMAT JSONCompact",
        source = digits(&source),
        destination = digits(&destination),
        exporter = digits(&exporter),
        input = interface(&input, Direction::In),
        output = interface(&output, Direction::Out),
        from = node(&tables, "fa_src"),
        to = node(&tables, "fa_dst"),
    )
}
