//! A plan: `link,flow,rate`, where a flow of `*` is the whole interface.

use std::io::{self, Write};
use std::path::Path;

use pipeline::SamplingRates;
use rustc_hash::FxHashMap;
use topology::Network;

use crate::{Error, ReadOptions, Table, TableWriter};

/// Reads a plan for `network`.
pub fn read_plan(
    path: &Path,
    network: &Network,
    options: &ReadOptions,
) -> Result<SamplingRates, Error> {
    let mut table = Table::open(path, &["link", "flow", "rate"], options)?;
    let [link, flow, rate] = table.columns(["link", "flow", "rate"])?;
    table.expect_numbers([rate]);
    let (mut rates, mut lines) = (SamplingRates::new(), FxHashMap::default());
    while table.advance()? {
        let link = table.link(link, network.topology())?;
        let own =
            (table.text(flow) != "*").then(|| table.flow_on(flow, network, link)).transpose()?;
        if let Some(line) = lines.insert((link, own), table.line()) {
            return Err(table.refuse(flow, &format!("is repeated for this link; see line {line}")));
        }
        rates.set(link, own, table.rate(rate)?);
    }
    Ok(rates)
}

/// Writes a plan.
pub fn write_plan(out: impl Write, network: &Network, rates: &SamplingRates) -> io::Result<()> {
    let mut table = TableWriter::new(out, ["link", "flow", "rate"])?;
    for (link, flow, rate) in rates.rows(network) {
        let flow = flow.map_or_else(|| "*".to_owned(), |flow| network.flow_name(flow));
        table
            .text(&network.topology().link(link).name)?
            .text(&flow)?
            .number(rate.get())?
            .end_row()?;
    }
    table.flush()
}
