//! Counts from a table of flow records in ClickHouse, such as Akvorado's. The server does the sums.

mod http;
mod sql;

use std::net::Ipv6Addr;
use std::ops::Range;
use std::sync::OnceLock;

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

/// Slot, exporter, interfaces in and out, places from and to, N, packets, bytes, records, and the
/// side: 1 for ingress and 2 for egress.
#[derive(Deserialize)]
struct Row(u32, String, String, String, u32, u32, f64, f64, f64, f64, #[serde(default)] u32);

/// The query for one network.
#[derive(Debug)]
pub struct Query<'a> {
    folder: &'a Folder,
    schema: Schema,
    /// The schema with the optional columns that the table has, once the server has been asked.
    completed: OnceLock<Schema>,
    slot_seconds: u32,
}

impl<'a> Query<'a> {
    /// A query that matches the folder's links by exporter and interface name.
    pub fn new(folder: &'a Folder, schema: Schema, slot_seconds: u32) -> Result<Self, Error> {
        if !folder.ports.iter().any(|port| port.exporter.is_some() && !port.interfaces.is_empty()) {
            return Err(Error::Request("ClickHouse records are matched by name, and no link in links.csv has both exporter and interface".to_owned()));
        }
        Ok(Self { folder, schema, completed: OnceLock::new(), slot_seconds: slot_seconds.max(1) })
    }

    /// The SQL for the records received in `times`. Until the query has run, it has only those
    /// optional columns that the schema names.
    pub fn sql(&self, times: &Range<UnixTime>) -> String {
        sql::build(
            self.folder,
            self.completed.get().unwrap_or(&self.schema),
            self.slot_seconds,
            times,
        )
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
        if self.completed.get().is_none() {
            _ = self
                .completed
                .set(self.schema.completed(&client.columns(&sql::columns(&self.schema))?));
        }
        let rows: Vec<Row> = client.rows(&self.sql(times))?;
        tally.matches_names = true;
        let mut observers = FxHashMap::default();
        for (index, observer) in (0..).zip(&tally.map.observers) {
            let key = |name| ((observer.exporter, name, observer.port.direction), index);
            observers.extend(sql::interface_names(observer.port).map(key));
        }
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
            side,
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
                observers: [(input, Direction::In), (output, Direction::Out)]
                    .map(|(name, side)| observers.get(&(exporter, name.clone(), side)).copied()),
                places: [*source, *destination],
                records: *records as u64,
                names_rule: false,
            };
            let mut record = Record::default();
            (record.exporter, record.packets, record.bytes) =
                (address, *packets as u64, Some(*bytes as u64));
            (record.one_in, record.scale) =
                (Some(*one_in).filter(|&n| n >= 1.0), self.schema.scale.or(Some(Scale::Raw)));
            record.direction = [None, Some(Direction::In), Some(Direction::Out)]
                .get(*side as usize)
                .copied()
                .flatten();
            let time = 1000 * i64::from(*slot);
            tally.place(&placed, &record, (time, time));
        }
        Ok(rows.len())
    }
}
