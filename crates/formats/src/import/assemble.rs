//! Joins the files' graphs and routes into one network.

use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};
use topology::{Crossing, Flow, Network, Route};

use super::map::{Map, build};
use super::series::{self, Series};
use super::source::{Graph, Keys, Source, Step};
use super::{Import, ImportSettings, zhang};
use crate::{Error, Folder};

pub(super) fn assemble(
    first: &Path,
    sources: Vec<(PathBuf, Source)>,
    keys: &Keys,
    settings: &ImportSettings,
    mut warnings: Vec<String>,
) -> Result<Import, Error> {
    let (mut topologies, mut lists, mut routing) = (Vec::new(), Vec::new(), None);
    let (mut series, mut own, mut declared) =
        (Series::default(), Vec::new(), (first.to_owned(), Graph::default()));
    let mut seen = FxHashSet::default();
    for (path, source) in sources {
        match source {
            Source::Topology(graph, demands) => {
                own.extend(demands.map(|demands| (path.clone(), demands)));
                topologies.push((path, graph));
            }
            Source::Links(graph) => lists.push((path, graph)),
            Source::Routing(_) if routing.is_some() => {
                return Err(Error::invalid(&path, "this is a second routing matrix"));
            }
            Source::Routing(steps) => routing = Some((path, steps)),
            Source::Rows(rows) => series.rows.push((path, rows)),
            Source::Matrix(matrix, graph) => {
                declared
                    .1
                    .nodes
                    .extend(graph.nodes.into_iter().filter(|node| seen.insert(node.key)));
                series.matrices.push((path, matrix));
            }
        }
    }
    if let [(one, _), (other, _), ..] = topologies.as_slice() {
        return Err(Error::invalid(
            other,
            format!("this and {} are two topologies; import one at a time", one.display()),
        ));
    }
    let routed = routing.as_ref().map(|(path, steps)| {
        (
            path.clone(),
            zhang::bare_graph(steps.iter().filter_map(|step| Some((step.link?, step.line))), keys),
        )
    });
    let Some((path, graph)) = topologies
        .pop()
        .or(lists.pop())
        .or(routed)
        .or(Some(declared).filter(|declared| !declared.1.nodes.is_empty()))
    else {
        return Err(Error::invalid(first, "found no topology; give its file too"));
    };
    let mut assumptions = Vec::new();
    if series.is_empty() {
        series.matrices = own;
    } else if !own.is_empty() {
        assumptions.push("The matrices replace the demands in the topology file.".to_owned());
    }

    let map = build(&path, &graph, keys, settings.edge_links, &mut warnings)?;
    let mut routes = Vec::new();
    if let Some((path, steps)) = &routing {
        routes = explicit_routes(&map, path, steps)?;
        for step in steps {
            series.positions.insert(step.position, map.flow(step.flow, path, step.line)?);
        }
    } else if !graph.edges.is_empty() {
        let by = if graph.edges.iter().any(|edge| edge.weight.is_some()) {
            "the files' weights"
        } else {
            "hop count"
        };
        assumptions
            .push(format!("Flows follow shortest paths by {by}, split evenly where paths tie."));
    }
    let timed = series::convert(series, &map, &path, settings, &mut assumptions, &mut warnings)?;
    let (flows, traffic, slot_seconds) = timed
        .map_or((Vec::new(), None, None), |t| (t.flows, Some(t.traffic), Some(t.slot_seconds)));
    let flows = if traffic.is_none() { routes.iter().map(Route::flow).collect() } else { flows };
    let network = Network::with_routes(map.topology, flows, &routes)
        .map_err(|error| Error::invalid(&path, error))?;
    if let Some((traffic, seconds)) =
        traffic.as_ref().zip(slot_seconds).filter(|_| settings.synthesize.is_none())
    {
        let packets = |capacity: &Option<f64>| {
            capacity.map(|bits| bits * f64::from(seconds) / 8.0 / settings.packet_size)
        };
        warnings.extend(series::implausible_slots(
            &network,
            traffic,
            &map.capacities.iter().map(packets).collect::<Vec<_>>(),
        ));
    }
    Ok(Import {
        folder: Folder { warnings, ..Folder::new(network, traffic) },
        assumptions,
        slot_seconds,
        has_routes: !routes.is_empty(),
        igp: None,
    })
}

fn explicit_routes(map: &Map, path: &Path, steps: &[Step]) -> Result<Vec<Route>, Error> {
    let topology = &map.topology;
    let links: FxHashMap<_, _> = topology
        .link_ids()
        .map(|link| ((topology.link(link).from, topology.link(link).to), link))
        .collect();
    let mut routes = std::collections::BTreeMap::<Flow, (u64, Vec<Crossing>)>::new();
    for step in steps.iter().filter(|step| step.share > 0.0) {
        let Some(ends) = step.link else { continue };
        let hop = map.flow(ends, path, step.line)?;
        let absent = || {
            Error::invalid(path, format!("the topology has no link {}", topology.flow_name(hop)))
                .at(step.line)
        };
        let link = *links.get(&(Some(hop.source), Some(hop.destination))).ok_or_else(absent)?;
        routes
            .entry(map.flow(step.flow, path, step.line)?)
            .or_insert((step.line, Vec::new()))
            .1
            .push(Crossing { link, share: step.share });
    }
    routes
        .into_iter()
        .map(|(flow, (line, crossings))| {
            Route::new(topology, flow, &crossings)
                .map_err(|error| Error::invalid(path, error).at(line))
        })
        .collect()
}
