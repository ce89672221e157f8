//! The text of the query. It keeps to functions that ClickHouse has had since 18.16.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use formats::{Direction, Folder, Port};
use ipnet::IpNet;
use pipeline::UnixTime;

use super::Error;
use crate::Scale;
use crate::count::exits::{Place, Places};

/// Each field's name for users, and Akvorado's column.
const FIELDS: [(&str, &str); 12] = [
    ("time", "TimeReceived"),
    ("exporter", "ExporterAddress"),
    ("in", "InIfName"),
    ("out", "OutIfName"),
    ("src", "SrcAddr"),
    ("dst", "DstAddr"),
    ("packets", "Packets"),
    ("bytes", "Bytes"),
    ("rate", "SamplingRate"),
    ("direction", "FlowDirection"),
    ("status", "ForwardingStatus"),
    ("next_hop", "NextHop"),
];
/// The fields from here on are used only if the table has their columns.
const OPTIONAL: usize = 9;

/// The words in one interface's name.
const MOST_WORDS: usize = 8;

/// Where the records are. The default is Akvorado's table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Schema {
    /// The table, as `name` or `database.name`.
    pub table: String,
    /// Whether its counts are raw. Default: they are.
    pub scale: Option<Scale>,
    /// By position in `FIELDS`; empty if the table has no such column, and `None` until that is known.
    columns: [Option<String>; 12],
}

impl Default for Schema {
    fn default() -> Self {
        Self {
            table: "flows".to_owned(),
            scale: None,
            columns: std::array::from_fn(|i| (i < OPTIONAL).then(|| FIELDS[i].1.to_owned())),
        }
    }
}

impl Schema {
    /// Names the column of `time`, `exporter`, `in`, `out`, `src`, `dst`, `packets`, `bytes`,
    /// `rate`, `direction`, `status` or `next_hop`. For the last five, an empty name says that the
    /// table has none.
    pub fn set_column(&mut self, field: &str, column: &str) -> Result<(), Error> {
        let names = || FIELDS.map(|field| field.0).join(", ");
        let position = FIELDS.iter().position(|known| known.0 == field).ok_or_else(|| {
            Error::Request(format!("{field:?} is not one of the fields {}", names()))
        })?;
        if column.is_empty() && position < OPTIONAL - 2 {
            return Err(Error::Request(format!("the field {field} needs a column")));
        }
        self.columns[position] = Some(column.to_owned());
        Ok(())
    }

    /// This schema, with those of Akvorado's optional columns that are among `names`.
    pub(super) fn completed(&self, names: &[String]) -> Self {
        let mut schema = self.clone();
        for (column, (_, usual)) in schema.columns.iter_mut().zip(FIELDS) {
            column.get_or_insert_with(|| {
                names.iter().find(|&name| name == usual).cloned().unwrap_or_default()
            });
        }
        schema
    }

    /// A field's column, ready for a query.
    fn column(&self, position: usize) -> Option<String> {
        self.columns[position]
            .as_deref()
            .filter(|name| !name.is_empty())
            .map(|name| quoted(name, '`'))
    }

    fn quoted_table(&self) -> String {
        self.table.splitn(2, '.').map(|part| quoted(part, '`')).collect::<Vec<_>>().join(".")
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

/// For each number of leading digits, the place behind each value of them.
fn tables(prefixes: &[(IpNet, Place)]) -> BTreeMap<usize, BTreeMap<String, usize>> {
    let widen = |prefix: IpNet| match prefix {
        IpNet::V4(prefix) => {
            (prefix.addr().to_ipv6_mapped().to_bits(), 96 + usize::from(prefix.prefix_len()))
        }
        IpNet::V6(prefix) => (prefix.addr().to_bits(), usize::from(prefix.prefix_len())),
    };
    let mut prefixes: Vec<((u128, usize), usize)> =
        prefixes.iter().map(|&(prefix, place)| (widen(prefix), place as usize)).collect();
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
    let table = schema.quoted_table();
    let [since, until] = [times.start, times.end].map(|time| time.clamp(0, u32::MAX.into()));
    format!(
        "FROM {table}\nWHERE {0} >= toDateTime({since}) AND {0} < toDateTime({until})",
        schema.column(0).unwrap_or_default()
    )
}

/// A query that gives no row, and so only the table's columns.
pub(super) fn columns(schema: &Schema) -> String {
    format!("SELECT * FROM {} LIMIT 0\nFORMAT JSONCompact", schema.quoted_table())
}

/// What a port's interfaces may be called. A name may hold spaces, and `links.csv` separates names
/// by spaces too, so every run of its words counts.
pub(super) fn interface_names(port: &Port) -> impl Iterator<Item = String> {
    let runs = (1..=port.interfaces.len().min(MOST_WORDS))
        .flat_map(|words| port.interfaces.windows(words));
    runs.map(|run| run.join(" "))
}

pub(super) fn extent(schema: &Schema, times: &Range<UnixTime>) -> String {
    let time = schema.column(0).unwrap_or_default();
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
    let [time, exporter, input, output, source, destination, packets, bytes, rate] =
        std::array::from_fn(|position| schema.column(position).unwrap_or_else(|| "0".to_owned()));
    let [direction, status, next_hop] = std::array::from_fn(|i| schema.column(OPTIONAL + i));
    // Interfaces that no link names fall together, which keeps the answer small.
    let interface = |column: &str, direction| {
        let ports = folder.ports.iter().filter(|port| port.direction == direction);
        let names: BTreeSet<String> =
            ports.flat_map(interface_names).map(|name| quoted(&name, '\'')).collect();
        let (none, names) = (names.is_empty(), Vec::from_iter(names).join(", "));
        if none {
            "materialize('')".to_owned()
        } else {
            format!("if(toString({column}) IN ({names}), toString({column}), '')")
        }
    };
    let places = Places::new(folder);
    let (routers, tables, records) =
        (tables(&places.routers), tables(&places.prefixes), records(schema, times));
    let (to, next_hop) = match next_hop.filter(|_| !routers.is_empty()) {
        Some(column) => (
            format!("if(fa_exit != 0, fa_exit, {})", node(&tables, "fa_dst")),
            format!(
                ",\n  {} AS fa_hop,\n  {} AS fa_exit",
                digits(&column),
                node(&routers, "fa_hop")
            ),
        ),
        None => (node(&tables, "fa_dst"), String::new()),
    };
    // Akvorado names the two directions, and IPFIX numbers them.
    let side = direction.map_or_else(|| "0".to_owned(), |column| {
        format!("(toString({column}) IN ('ingress', '0')) + 2 * (toString({column}) IN ('egress', '1'))")
    });
    let output = interface(&output, Direction::Out);
    // Packets that were dropped left by no interface.
    let output = status.map_or(output.clone(), |column| {
        format!("if(toUInt64({column}) % 256 >= 128, '', {output})")
    });
    format!(
        "WITH
  {source} AS fa_src,
  {destination} AS fa_dst{next_hop}
SELECT
  toUInt32(intDiv(toUInt32({time}), {slot_seconds}) * {slot_seconds}) AS fa_slot,
  {exporter} AS fa_exporter,
  {input} AS fa_in,
  {output} AS fa_out,
  {from} AS fa_from,
  {to} AS fa_to,
  toFloat64(materialize({rate})) AS fa_rate,
  toFloat64(sum({packets})), toFloat64(sum({bytes})), toFloat64(count()),
  toUInt32(materialize({side})) AS fa_side
{records}
GROUP BY fa_slot, fa_exporter, fa_in, fa_out, fa_from, fa_to, fa_rate, fa_side
ORDER BY fa_slot, fa_exporter, fa_in, fa_out, fa_from, fa_to, fa_rate, fa_side
FORMAT JSONCompact",
        source = digits(&source),
        destination = digits(&destination),
        exporter = digits(&exporter),
        input = interface(&input, Direction::In),
        from = node(&tables, "fa_src"),
    )
}
