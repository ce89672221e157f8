//! A plan: the network drawn with its samplers, and who samples what.

use formats::readable::{number, percent};
use planner::Plan;
use plotters::prelude::*;
use topology::{FlowId, LinkId, Network};

use crate::chart::{Axis, BLUE, CENTRE, Chart, GREY, INK, Mark, Series, compact, font, svg};
use crate::html::{Column, Figure, Page, name, shorten};
use crate::{Error, layout};

const MOST_NODES: usize = 120;
const MOST_LABELS: usize = 25;
const MOST_LINKS_DRAWN: usize = 1500;
const MOST_ROWS: usize = 40;
const FLOWS_PER_LINK: usize = 4;

/// A page about a plan that was made for `network`.
pub fn plan_page(title: &str, network: &Network, plan: &Plan) -> Result<String, Error> {
    let sampling = plan.link_packets.iter().filter(|&&packets| packets > 0.0).count();
    let lead = format!(
        "This plan samples {} packets a slot on {sampling} of {} links, for a predicted relative error of {}. Its cost is proven to be within {} of the best possible.",
        number(plan.sampled_packets()),
        plan.link_packets.len(),
        percent(plan.predicted_relative_error()),
        percent(plan.gap()),
    );
    let mut page = Page::new("plan", title, &lead);
    describe(&mut page, network, plan)?;
    page.section(
        "The flows seen worst",
        "A flow's predicted error is its standard error over its volume, before any filter.",
    );
    let flow_name = |index| {
        network.flow_at(index).map(|flow| name(&network.flow_name(flow))).unwrap_or_default()
    };
    let blind = plan
        .unobservable
        .iter()
        .take(MOST_ROWS)
        .map(|&flow| vec![flow_name(flow), "no link can sample it".to_owned()]);
    let worst = plan.worst_flows(10).into_iter().map(|flow| {
        vec![flow_name(flow), plan.relative_errors[flow].map_or("not sampled".to_owned(), percent)]
    });
    page.table(&[("Flow", Column::Name), ("Predicted error", Column::Number)], blind.chain(worst));
    Ok(page.finish())
}

/// Adds the section on where the plan samples.
pub(crate) fn describe(page: &mut Page, network: &Network, plan: &Plan) -> Result<(), Error> {
    let topology = network.topology();
    if plan.link_packets.len() != topology.link_ids().len() {
        return Err(Error::drawing("the plan is of another network"));
    }
    let mut links: Vec<LinkId> = topology.link_ids().collect();
    links.sort_by(|a, b| plan.link_packets[b.index()].total_cmp(&plan.link_packets[a.index()]));
    page.section("Where the plan samples", &format!("The budget is {}.", plan.budget));
    page.figures(vec![map(network, plan, &links)?, errors(plan)?]);

    let mut sampled: Vec<Vec<(FlowId, f64)>> = vec![Vec::new(); links.len()];
    for flow in network.flow_ids() {
        let rates = network
            .route(flow)
            .iter()
            .zip(plan.rates(flow.index()))
            .filter(|step| step.1.get() > 0.0);
        rates.for_each(|(crossing, rate)| sampled[crossing.link.index()].push((flow, rate.get())));
    }
    let one_in = |rate: f64| format!("1 in {}", number(1.0 / rate));
    links.retain(|link| !sampled[link.index()].is_empty());
    let shown = if links.len() > MOST_ROWS {
        format!("The {MOST_ROWS} busiest of the {} links that sample", links.len())
    } else {
        "Each link that samples".to_owned()
    };
    page.text(&format!("{shown}, and the flows sampled most densely there:"));
    let row = |link: &LinkId| {
        let flows = &mut sampled[link.index()];
        flows.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut named: Vec<String> = flows
            .iter()
            .take(FLOWS_PER_LINK)
            .map(|&(flow, rate)| format!("{} at {}", name(&network.flow_name(flow)), one_in(rate)))
            .collect();
        named.extend(
            (flows.len() > FLOWS_PER_LINK)
                .then(|| format!("and {} more", flows.len() - FLOWS_PER_LINK)),
        );
        let rates = if plan.link_rates.is_some() {
            format!("all at {}", one_in(flows[0].1))
        } else {
            named.join("; ")
        };
        vec![
            name(&topology.link(*link).name),
            number(plan.link_packets[link.index()]),
            flows.len().to_string(),
            rates,
        ]
    };
    let columns = [
        ("Link", Column::Name),
        ("Packets a slot", Column::Number),
        ("Flows", Column::Number),
        ("Rates", Column::Prose),
    ];
    page.table(&columns, links.iter().take(MOST_ROWS).map(row));
    Ok(())
}

/// The share of flows that are seen at least so well.
fn errors(plan: &Plan) -> Result<Figure, Error> {
    let mut errors: Vec<f64> = plan.relative_errors.iter().flatten().copied().collect();
    errors.sort_by(f64::total_cmp);
    let ranks = (0..errors.len()).rev().step_by(errors.len().div_ceil(200).max(1));
    let points: Vec<(f64, f64)> = ranks
        .map(|rank| (errors[rank], 100.0 * (rank + 1) as f64 / plan.relative_errors.len() as f64))
        .collect();
    let axes = [
        Axis::logarithmic(
            "predicted relative error",
            errors.into_iter(),
            crate::chart::compact_percent,
        ),
        Axis::linear("% of flows", [100.0].into_iter()),
    ];
    let series = vec![Series {
        label: "flows with at most this error".to_owned(),
        colour: BLUE,
        mark: Mark::Line,
        points,
    }];
    Chart { axes, series, band: Vec::new() }
        .figure("How well flows are seen", "Standard error over volume, before any filter.")
}

/// `links` come busiest first, and decide which nodes are drawn.
fn map(network: &Network, plan: &Plan, links: &[LinkId]) -> Result<Figure, Error> {
    let topology = network.topology();
    let mut nodes = Vec::new();
    for node in
        links.iter().flat_map(|&link| [topology.link(link).from, topology.link(link).to]).flatten()
    {
        if nodes.len() < MOST_NODES && !nodes.contains(&node) {
            nodes.push(node);
        }
    }
    let labelled =
        nodes[..nodes.len().min(if nodes.len() <= MOST_LABELS { MOST_LABELS } else { 8 })].to_vec();
    nodes.sort();
    let ends = |link: LinkId| {
        [topology.link(link).from, topology.link(link).to]
            .map(|node| node.map(|node| nodes.binary_search(&node).ok()))
    };
    let drawn: Vec<LinkId> = links
        .iter()
        .copied()
        .filter(|&link| !ends(link).contains(&Some(None)))
        .take(MOST_LINKS_DRAWN)
        .collect();
    let edge =
        |&link: &LinkId| Some((ends(link)[0]??, ends(link)[1]??, topology.link(link).weight));
    let positions =
        layout::positions(nodes.len(), &drawn.iter().filter_map(edge).collect::<Vec<_>>());
    let pixel = |node: usize| (95.0 + 710.0 * positions[node].0, 65.0 + 470.0 * positions[node].1);
    let (busiest, size) = (
        plan.link_packets.iter().copied().fold(f64::MIN_POSITIVE, f64::max),
        if nodes.len() <= MOST_LABELS { 1.0 } else { 0.45 },
    );

    let picture = svg((900, 580), |canvas| {
        for &link in drawn.iter().rev() {
            let (from, to) = match ends(link).map(|end| end.flatten().map(pixel)) {
                [Some(from), Some(to)] => (from, to),
                [None, Some(to)] => ((to.0 - 55.0 * size, to.1 + 40.0 * size), to),
                [Some(from), _] => (from, (from.0 + 55.0 * size, from.1 + 40.0 * size)),
                _ => continue,
            };
            let packets = plan.link_packets[link.index()];
            let (width, length) = (
                (size * (2.0 + 12.0 * packets / busiest)).max(1.0),
                (to.0 - from.0).hypot(to.1 - from.1).max(1.0),
            );
            let (dx, dy) = ((to.0 - from.0) / length, (to.1 - from.1) / length);
            // Each direction keeps to its own side, and has half an arrowhead on the outside.
            let at = |along: f64, aside: f64| {
                (
                    (from.0 + dx * along - dy * (aside + 2.0 * size)) as i32,
                    (from.1 + dy * along + dx * (aside + 2.0 * size)) as i32,
                )
            };
            let (start, tip) = (14.0 * size, length - 14.0 * size);
            let neck = (tip - size * 26.0).max(start);
            let outline = vec![
                at(start, 0.0),
                at(tip, 0.0),
                at(neck, width + 8.0 * size),
                at(neck, width),
                at(start, width),
            ];
            canvas.draw(&Polygon::new(
                outline,
                if packets > 0.0 { BLUE.mix(0.9) } else { GREY.mix(0.6) }.filled(),
            ))?;
        }
        for (index, node) in nodes.iter().enumerate() {
            let (x, y) = (pixel(index).0 as i32, pixel(index).1 as i32);
            canvas.draw(&Circle::new((x, y), (10.0 * size) as i32, INK.filled()))?;
            if labelled.contains(node) {
                let side = if positions[index].1 > 0.6 { 32 } else { -32 };
                canvas.draw(&Text::new(
                    shorten(topology.node_name(*node), 13),
                    (x, y + (f64::from(side) * size.max(0.7)) as i32),
                    font(30).pos(CENTRE),
                ))?;
            }
        }
        Ok(())
    })?;
    // An outline keeps names legible where they cross links.
    let picture = picture
        .replace("<text ", "<text stroke=\"#fff\" stroke-width=\"7\" paint-order=\"stroke\" ");
    let hidden = topology.node_ids().len() - nodes.len();
    let remark = if hidden > 0 {
        format!("The {} nodes at the busiest samplers; {hidden} more are left out.", nodes.len())
    } else {
        "Width shows sampled packets a slot.".to_owned()
    };
    let legend = [
        (BLUE, None, format!("samples; the widest takes {}", compact(busiest))),
        (GREY, None, "needs no sampler".to_owned()),
    ];
    Ok(Figure::new("The network and its samplers", &remark, &picture, &legend))
}
