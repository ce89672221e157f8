//! Counts from a table of flow records in ClickHouse, such as Akvorado's. The server does the sums.

mod http;
mod sql;

use std::net::Ipv6Addr;
use std::ops::Range;

use formats::{Direction, Folder};
pub use http::{Client, Server};
use pipeline::UnixTime;
use rustc_hash::FxHashMap;
use serde::Deserialize;
pub use sql::Schema;

use crate::count::{End, Placed};
use crate::{Record, Scale, Tally};

/// Why ClickHouse gave no counts.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The request cannot be made as it stands.
    #[error("{0}")]
    Request(String),
    /// The server refused the query.
    #[error("ClickHouse refused the query: {0}")]
    Refused(String),
    /// The server gave no whole answer, however often it was asked.
    #[error("ClickHouse gave no complete answer in {attempts} attempts: {cause}")]
    Unavailable {
        /// How often it was asked.
        attempts: u32,
        /// What went wrong the last time.
        cause: String,
    },
}

/// Slot, exporter, interfaces in and out, nodes from and to, N, packets, bytes and records.
#[derive(Deserialize)]
struct Row(u32, String, String, String, u32, u32, f64, f64, f64, f64);

/// The query for one network.
#[derive(Debug)]
pub struct Query<'a> {
    folder: &'a Folder,
    schema: Schema,
    slot_seconds: u32,
}

impl<'a> Query<'a> {
    /// A query that matches the folder's links by exporter and interface name.
    pub fn new(folder: &'a Folder, schema: Schema, slot_seconds: u32) -> Result<Self, Error> {
        if !folder.ports.iter().any(|port| port.exporter.is_some() && !port.interfaces.is_empty()) {
            return Err(Error::Request("ClickHouse records are matched by name, and no link in links.csv has both exporter and interface".to_owned()));
        }
        Ok(Self { folder, schema, slot_seconds: slot_seconds.max(1) })
    }

    /// The SQL for the records received in `times`.
    pub fn sql(&self, times: &Range<UnixTime>) -> String {
        sql::build(self.folder, &self.schema, self.slot_seconds, times)
    }

    /// The slots from the first to the last record in `times`; `None` if there is none.
    pub fn extent(
        &self,
        client: &Client,
        times: &Range<UnixTime>,
    ) -> Result<Option<Range<UnixTime>>, Error> {
        let rows: Vec<(u32, u32, f64)> = client.rows(&sql::extent(&self.schema, times))?;
        let floor = |time: u32| i64::from(time - time % self.slot_seconds);
        Ok(rows
            .first()
            .filter(|row| row.2 > 0.0)
            .map(|row| floor(row.0)..floor(row.1) + i64::from(self.slot_seconds)))
    }

    /// Runs the query and adds its sums to `tally`, all or none. Returns how many rows came back.
    pub fn run(
        &self,
        client: &Client,
        times: &Range<UnixTime>,
        tally: &mut Tally,
    ) -> Result<usize, Error> {
        let rows: Vec<Row> = client.rows(&self.sql(times))?;
        let mut links = FxHashMap::default();
        for (exporter, port, _) in &tally.map.ports {
            links.extend(
                port.interfaces
                    .iter()
                    .map(|name| ((*exporter, name.as_str(), port.direction), port.link)),
            );
        }
        let nodes: Vec<_> = self.folder.network.topology().node_ids().collect();
        for Row(
            slot,
            address,
            input,
            output,
            source,
            destination,
            one_in,
            packets,
            bytes,
            records,
        ) in &rows
        {
            let address = u128::from_str_radix(address, 16)
                .ok()
                .map(|bits| Ipv6Addr::from(bits).to_canonical());
            let Some(exporter) = address.and_then(|address| tally.map.exporter(address)) else {
                tally.summary.note_unmatched(
                    *records as u64,
                    *packets as u64,
                    End::Exporter(address),
                );
                continue;
            };
            let placed = Placed {
                exporter,
                links: [(input, Direction::In), (output, Direction::Out)]
                    .map(|(name, side)| links.get(&(exporter, name.as_str(), side)).copied()),
                nodes: [source, destination]
                    .map(|number| nodes.get(number.checked_sub(1)? as usize).copied()),
                records: *records as u64,
            };
            let (packets, bytes, one_in) =
                (*packets as u64, Some(*bytes as u64), Some(*one_in).filter(|&n| n >= 1.0));
            let scale = Some(self.schema.scale.unwrap_or(Scale::Raw));
            let time = 1000 * i64::from(*slot);
            tally.place(
                &placed,
                &Record { exporter: address, packets, bytes, one_in, scale, ..Record::default() },
                (time, time),
                false,
            );
        }
        Ok(rows.len())
    }
}
