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
    let mut shared = FxHashMap::default();
    while table.advance()? {
        let (link, part) = table.link_or_part(link, network.topology())?;
        let own =
            (table.text(flow) != "*").then(|| table.flow_on(flow, network, link)).transpose()?;
        if let Some(line) = lines.insert((link, part, own), table.line()) {
            return Err(table.refuse(flow, &format!("is repeated for this link; see line {line}")));
        }
        let value = table.rate(rate)?;
        if part.is_some() && *shared.entry((link, own)).or_insert(value) != value {
            return Err(table.refuse(
                rate,
                "differs from that of another row of this node's edge; they must sample alike",
            ));
        }
        rates.set(link, own, value);
    }
    Ok(rates)
}

/// Writes a plan.
pub fn write_plan(out: impl Write, network: &Network, rates: &SamplingRates) -> io::Result<()> {
    let mut table = TableWriter::new(out, ["link", "flow", "rate"])?;
    for (link, flow, rate) in rates.rows(network) {
        let flow = flow.map_or_else(|| "*".to_owned(), |flow| network.flow_name(flow));
        for name in network.topology().link(link).part_names() {
            table.text(name)?.text(&flow)?.number(rate.get())?.end_row()?;
        }
    }
    table.flush()
}
