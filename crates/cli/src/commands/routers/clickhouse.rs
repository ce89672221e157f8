//! The part of `collect` that reads from ClickHouse.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use collector::clickhouse::{Client, Query, Schema, Server};
use collector::{Scale, Tally};
use formats::{Folder, format_time};
use pipeline::UnixTime;
use topology::Network;

use super::sources::{default_grace, now};
use super::writers::Writers;
use crate::args;
use crate::console::Progress;
use crate::failure::refuse;

/// A long range is asked for in parts of about this many rows, which bounds our memory.
const ROWS_PER_QUERY: usize = 200_000;

#[derive(Args)]
#[command(
    next_help_heading = "ClickHouse (user and password from CLICKHOUSE_USER and CLICKHOUSE_PASSWORD)"
)]
pub(super) struct ClickHouseArgs {
    /// The server's HTTP interface
    #[arg(long, value_name = "URL")]
    clickhouse: Option<String>,
    /// The table, as NAME or DATABASE.NAME
    #[arg(long, value_name = "NAME", default_value = "flows", requires = "clickhouse")]
    table: String,
    /// The column of a field, where it is not Akvorado's: time, exporter, in, out, src, dst, packets, bytes, rate, direction, status or next_hop
    #[arg(long, value_name = "FIELD=COLUMN", requires = "clickhouse")]
    column: Vec<String>,
    /// Start with the slot that holds this time [default: all records, or with --follow, now]
    #[arg(long, value_name = "TIME", value_parser = args::time, requires = "clickhouse")]
    since: Option<UnixTime>,
    /// End with the last slot that starts before this time [default: the last complete slot]
    #[arg(long, value_name = "TIME", value_parser = args::time, requires = "clickhouse")]
    until: Option<UnixTime>,
    /// Keep going, and write each slot once it has ended
    #[arg(long, requires = "clickhouse")]
    pub(super) follow: bool,
    /// With --follow or a pipe, seconds to wait for records after a slot's end [default: a slot, from 3 to 90]
    #[arg(long, value_name = "SECONDS", value_parser = args::seconds, help_heading = None)]
    pub(super) grace: Option<Duration>,
    /// Seconds allowed for each attempt
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = args::seconds, requires = "clickhouse")]
    timeout: Duration,
    /// Attempts after the first
    #[arg(long, value_name = "N", default_value_t = 2, requires = "clickhouse")]
    retries: u32,
    /// Print the query, and send nothing
    #[arg(long, requires = "clickhouse")]
    pub(super) print_sql: bool,
}

impl ClickHouseArgs {
    pub(super) fn query<'a>(
        &self,
        folder: &'a Folder,
        scale: Option<Scale>,
        slot_seconds: u32,
    ) -> Result<Option<Query<'a>>> {
        let mut schema = Schema::default();
        (schema.table, schema.scale) = (self.table.clone(), scale);
        for mapping in &self.column {
            let Some((field, column)) = mapping.split_once('=') else {
                refuse!("--column {mapping:?} is not FIELD=COLUMN")
            };
            schema.set_column(field, column)?;
        }
        Ok(self
            .clickhouse
            .as_ref()
            .map(|_| Query::new(folder, schema, slot_seconds))
            .transpose()?)
    }

    /// Whole slots, since a part of one would pass for all of it.
    pub(super) fn times(&self, slot_seconds: u32) -> Result<Range<UnixTime>> {
        let length = i64::from(slot_seconds);
        let floor = |time: UnixTime| time.div_euclid(length) * length;
        let (present, never) = (floor(now() / 1000), floor(u32::MAX.into()));
        let start = self.since.map_or(if self.follow { present } else { 0 }, floor).max(0);
        let end = self
            .until
            .map_or(if self.follow { never } else { present }, |until| floor(until + length - 1))
            .min(never);
        if start >= end {
            refuse!(
                "no slot lies between {} and {}; see --since and --until",
                format_time(start),
                format_time(end)
            );
        }
        Ok(start..end)
    }

    pub(super) fn count(
        &self,
        query: &Query,
        slot_seconds: u32,
        network: &Network,
        tally: &mut Tally,
        writers: &mut Writers,
    ) -> Result<()> {
        let mut server = Server::new(self.clickhouse.clone().unwrap_or_default());
        let variable = |name: &str| {
            [format!("FLOWASSAY_{name}"), name.to_owned()]
                .iter()
                .find_map(|name| std::env::var(name).ok())
        };
        (server.user, server.password) =
            (variable("CLICKHOUSE_USER"), variable("CLICKHOUSE_PASSWORD"));
        (server.timeout, server.retries) = (self.timeout, self.retries);
        let client = Client::new(server)?;

        let (length, mut times) = (i64::from(slot_seconds), self.times(slot_seconds)?);
        let asked = times.clone();
        if !self.follow {
            times = query.extent(&client, &times)?.unwrap_or(0..0);
        }
        let crossings: usize = network.flow_ids().map(|flow| network.route(flow).len()).sum();
        let stride = length * (ROWS_PER_QUERY / crossings.max(1)).max(1) as i64;
        let grace = self.grace.unwrap_or(default_grace(slot_seconds)).as_millis() as i64;
        let (mut rows, mut progress) = (0, Progress::new());
        while !times.is_empty() {
            let ready = if self.follow {
                (now() - grace).div_euclid(1000 * length) * length
            } else {
                times.end
            };
            if ready <= times.start {
                std::thread::sleep(Duration::from_millis(100));
                continue;
            }
            let end = times.end.min(ready).min(times.start + stride);
            progress.show(|| format_time(times.start));
            rows += query.run(&client, &(times.start..end), tally)?;
            writers.write(std::iter::from_fn(|| tally.close_next()))?;
            times.start = end;
        }
        if rows == 0 && !self.follow {
            refuse!(
                "the table {:?} has no records from {} to {}",
                self.table,
                format_time(asked.start),
                format_time(asked.end)
            );
        }
        Ok(())
    }
}
