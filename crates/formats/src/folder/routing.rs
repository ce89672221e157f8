//! `routing.csv`: `flow,link[,share]`.

use std::io::{self, Write};
use std::path::Path;

use rustc_hash::FxHashMap;
use topology::{Crossing, Flow, Network, Route, Topology};

use crate::error::Problems;
use crate::{Error, ReadOptions, Table, TableWriter, limits};

struct Listed {
    flow: Flow,
    line: u64,
    /// `None` once a row was wrong, so that the route is not reported as broken too.
    crossings: Option<Vec<Crossing>>,
}

/// The routes, and any warning.
pub(super) fn read(
    path: &Path,
    topology: &Topology,
    options: &ReadOptions,
    problems: &mut Problems,
) -> Result<(Vec<Route>, Option<String>), Error> {
    let mut table = Table::open(path, &["flow", "link"], options)?;
    let [flow, link, share] = table.columns(["flow", "link", "share"])?;
    let (mut listed, mut positions) = (Vec::<Listed>::new(), FxHashMap::default());
    while problems.advance(&mut table)? {
        let Some(ends) = problems.note(table.flow_ends(flow, topology))? else { continue };
        let position = *positions.entry(ends).or_insert_with(|| {
            listed.push(Listed { flow: ends, line: table.line(), crossings: Some(Vec::new()) });
            listed.len() - 1
        });
        Error::check_limit(path, "flows", listed.len(), limits::FLOWS)?;
        // A flow crosses its nodes' edges whether or not they are listed.
        if topology.part(&table.text(link)).is_some() {
            continue;
        }
        let crossings = &mut listed[position].crossings;
        let crossing = table.link(link, topology).and_then(|id| {
            if crossings.iter().flatten().any(|crossing| crossing.link == id) {
                return Err(table.refuse(link, "is repeated for this flow"));
            }
            let part = if table.text(share).is_empty() {
                Ok(1.0)
            } else {
                table.rate(share).map(f64::from)
            };
            Ok(Crossing {
                link: id,
                share: part.map_err(|_| table.refuse(share, "is not a share between 0 and 1"))?,
            })
        });
        match (problems.note(crossing)?, crossings.as_mut()) {
            (Some(crossing), Some(crossings)) => {
                crossings.extend((crossing.share > 0.0).then_some(crossing))
            }
            _ => *crossings = None,
        }
    }
    let mut routes = Vec::with_capacity(listed.len());
    for Listed { flow: ends, line, crossings } in listed {
        let Some(crossings) = crossings else { continue };
        routes.extend(
            problems.note(
                Route::new(topology, ends, &crossings)
                    .map_err(|error| table.error(flow, error).at(line)),
            )?,
        );
    }
    Ok((routes, super::oddities::unread_columns(&table, "routing.csv", &["flow", "link", "share"])))
}

pub(super) fn write(out: impl Write, network: &Network) -> io::Result<()> {
    let is_split = network
        .flow_ids()
        .flat_map(|flow| network.route(flow))
        .any(|crossing| crossing.share < 1.0);
    let mut table = TableWriter::new(out, &["flow", "link", "share"][..2 + usize::from(is_split)])?;
    for flow in network.flow_ids() {
        let name = network.flow_name(flow);
        for crossing in network.route(flow) {
            table.text(&name)?.text(&network.topology().link(crossing.link).name)?;
            if is_split {
                table.number(crossing.share)?;
            }
            table.end_row()?;
        }
    }
    table.flush()
}
