//! Estimates: the traffic matrix, how sure it is, the largest surprises, and the links' loads.

use formats::readable::{number, percent};
use formats::{NamedFinding, format_time};
use pipeline::{Estimate, Findings, Interval, SlotEstimates, Surprises};
use topology::{FlowId, Network, NodeId};

use crate::Error;
use crate::chart::{Chart, PACKETS, compact};
use crate::heatmap::heatmap;
use crate::html::{Column, Figure, Page, name, shorten};
use crate::traces::{Trace, Traces};

const MOST_NODES: usize = 30;
const MOST_ROWS: usize = 20;
const MOST_FINDINGS: usize = 50;
/// Room for any finding whose link has a name of ordinary length.
const LONGEST_FINDING: usize = 400;
/// The flows, and the links, that get a chart of their own.
const CHARTED: usize = 4;

/// Keeps what the page needs of a stream of estimates, in memory that does not grow with it.
#[derive(Debug)]
pub struct EstimatesRecorder<'a> {
    network: &'a Network,
    slots: usize,
    flows: Traces,
    /// In packets a slot, and in bits per second.
    links: [Traces; 2],
    surprises: Surprises,
    findings: Findings,
    last: Option<SlotEstimates>,
}

/// Half the interval over the estimate.
fn uncertainty(packets: Interval) -> f64 {
    (packets.high - packets.low) / 2.0 / packets.value.max(1.0)
}

/// A chart with its band for each of the largest.
fn charts(
    traces: &Traces,
    unit: &str,
    label: impl Fn(usize) -> String,
) -> Result<Vec<Figure>, Error> {
    let chart = |trace: &&Trace| {
        let slots: Vec<_> =
            trace.points.iter().map(|&(time, volume)| (time, None, volume)).collect();
        Chart::volume(&slots, unit).figure(&label(trace.index), &traces.remark())
    };
    traces.largest().iter().take(CHARTED).map(chart).collect()
}

impl<'a> EstimatesRecorder<'a> {
    /// A recorder that has seen no slot.
    pub fn new(network: &'a Network) -> Self {
        Self {
            network,
            slots: 0,
            flows: Traces::default(),
            links: Default::default(),
            surprises: Surprises::new(MOST_ROWS),
            findings: Findings::new(),
            last: None,
        }
    }

    /// Takes in the next slot.
    pub fn add(&mut self, slot: SlotEstimates) {
        let packets: Vec<_> = slot.flows.iter().map(|flow| flow.map(|flow| flow.packets)).collect();
        self.flows.add(slot.time, &packets);
        let loads = slot.link_loads(self.network);
        let (packets, bits): (Vec<_>, Vec<_>) = loads
            .iter()
            .map(|load| (load.map(|load| load.packets), load.and_then(|load| load.bits_per_second)))
            .unzip();
        self.links[0].add(slot.time, &packets);
        self.links[1].add(slot.time, &bits);
        self.surprises.add(self.network, &slot);
        self.findings.add(&slot);
        (self.slots, self.last) = (self.slots + 1, Some(slot));
    }

    /// The page about the slots so far.
    pub fn page(&self, title: &str) -> Result<String, Error> {
        let Some((time, flows)) = self
            .last
            .as_ref()
            .map(|last| (last.time, last.largest(self.network)))
            .filter(|last| !last.1.is_empty())
        else {
            return Ok(
                Page::new("estimates", title, "No flow has an estimate in a new slot.").finish()
            );
        };
        let mut spreads: Vec<f64> = flows.iter().map(|flow| uncertainty(flow.1.packets)).collect();
        spreads.sort_by(f64::total_cmp);
        let lead = format!(
            "In the last of {} slots, at {}, {} flows carried about {} packets. Half of them are known to within ±{}.",
            number(self.slots as f64),
            format_time(time),
            number(flows.len() as f64),
            compact(flows.iter().map(|flow| flow.1.packets.value).sum()),
            percent(spreads[spreads.len() / 2]),
        );
        let mut page = Page::new("estimates", title, &lead);
        self.findings(&mut page);
        self.matrix(&mut page, &flows)?;

        let flow_name = |flow| name(&self.network.flow_name(flow));
        let cells = |flow, packets: Interval| {
            vec![
                flow_name(flow),
                number(packets.value),
                format!("{} to {}", number(packets.low), number(packets.high)),
            ]
        };
        let mut columns = vec![
            ("Flow", Column::Name),
            ("Packets", Column::Number),
            ("95% interval", Column::Number),
        ];
        page.section("Largest surprises", "A surprise is how many typical deviations a flow's samples lay above or below its forecast.");
        let surprise = |s: &pipeline::Surprise| {
            [cells(s.flow, s.packets), vec![format!("{:+.1}", s.deviations), format_time(s.time)]]
                .concat()
        };
        match self.surprises.largest() {
            [] => page.text("There was no forecast to compare with."),
            found => page.table(
                &[&columns[..], &[("Surprise", Column::Number), ("Slot", Column::Name)]].concat(),
                found.iter().map(surprise),
            ),
        }

        self.link_loads(&mut page)?;
        page.section("Largest flows", "The charts follow the flows with the highest means over all slots. The table is of the last slot.");
        let label = |index| self.network.flow_at(index).map(flow_name).unwrap_or_default();
        page.figures(charts(&self.flows, PACKETS, label)?);
        columns.extend(flows[0].1.bits_per_second.map(|_| ("Bit rate", Column::Number)));
        let bits = |estimate: &Estimate| {
            estimate
                .bits_per_second
                .map(|bits| format!("{}bit/s", compact(bits.value)))
                .unwrap_or_default()
        };
        page.table(
            &columns,
            flows.iter().take(MOST_ROWS).map(|&(flow, estimate)| {
                [cells(flow, estimate.packets), vec![bits(estimate)]].concat()
            }),
        );
        Ok(page.finish())
    }

    fn link_loads(&self, page: &mut Page) -> Result<(), Error> {
        // Where only some flows have bytes, a list in bits could lack the busiest links.
        let [in_packets, in_bits] = self.links.each_ref().map(Traces::largest);
        let is_in_bits =
            |link: &&Trace| in_bits.iter().any(|own| own.index == link.index && own.mean() > 0.0);
        let has_bits = !in_bits.is_empty()
            && in_packets.iter().take(MOST_ROWS).filter(|link| link.mean() > 0.0).all(is_in_bits);
        let (traces, unit) =
            if has_bits { (&self.links[1], "bits per second") } else { (&self.links[0], PACKETS) };
        let busiest = traces.largest();
        if busiest.is_empty() {
            page.section(
                "Link loads",
                "Every link carries a flow that has no estimate, so no load is known.",
            );
            return Ok(());
        }
        page.section("Link loads", &format!(
            "The busiest links, in {unit}. A load is the sum of the flows that crossed the link, so one with a flow that has no estimate is left out. \
             Where a link has a counter, its interval is wider than it need be."
        ));
        let topology = self.network.topology();
        let label = |index| {
            topology.link_at(index).map(|link| name(&topology.link(link).name)).unwrap_or_default()
        };
        page.figures(charts(traces, unit, label)?);
        let row = |trace: &&Trace| {
            let (time, peak) = trace.peak;
            let interval = format!("{} to {}", number(peak.low), number(peak.high));
            vec![
                label(trace.index),
                number(trace.mean()),
                number(peak.value),
                interval,
                format_time(time),
            ]
        };
        page.table(
            &[
                ("Link", Column::Name),
                ("Mean", Column::Number),
                ("Peak", Column::Number),
                ("95% interval of the peak", Column::Number),
                ("Slot of the peak", Column::Name),
            ],
            busiest.iter().take(MOST_ROWS).map(row),
        );
        Ok(())
    }

    fn findings(&self, page: &mut Page) {
        let mut findings = self.findings.all();
        if findings.is_empty() {
            return page.section(
                "Findings",
                "No fault was found. Most faults show only where there are link counters.",
            );
        }
        findings.sort_by_key(|finding| (finding.until.is_some(), finding.kind));
        let shown = match findings.len() {
            ..=MOST_FINDINGS => String::new(),
            all => format!(" These are {MOST_FINDINGS} of {}.", number(all as f64)),
        };
        page.section(
            "Findings",
            &format!(
                "Where the network differs from its description. Those that last come first.{shown}"
            ),
        );
        let row = |finding| {
            let named = NamedFinding::new(self.network.topology(), finding);
            vec![
                named.kind.name().to_owned(),
                name(&named.link),
                shorten(&named.message, LONGEST_FINDING),
            ]
        };
        page.table(
            &[("Kind", Column::Name), ("Link", Column::Name), ("What happened", Column::Prose)],
            findings.iter().take(MOST_FINDINGS).map(row),
        );
    }

    fn matrix(&self, page: &mut Page, flows: &[(FlowId, &Estimate)]) -> Result<(), Error> {
        let topology = self.network.topology();
        let ends = |flow| [self.network.flow(flow).source, self.network.flow(flow).destination];
        let mut volumes = vec![0.0; topology.node_ids().len()];
        flows.iter().for_each(|&(flow, estimate)| {
            ends(flow).iter().for_each(|node| volumes[node.index()] += estimate.packets.value)
        });
        let mut nodes: Vec<NodeId> = topology.node_ids().collect();
        nodes.sort_by(|a, b| volumes[b.index()].total_cmp(&volumes[a.index()]));
        let which = if nodes.len() > MOST_NODES {
            format!("the {MOST_NODES} busiest of {} nodes", nodes.len())
        } else {
            "all nodes, busiest first".to_owned()
        };
        nodes.truncate(MOST_NODES);
        page.section(
            "The traffic matrix",
            &format!("The last slot, for {which}. Rows are sources, and columns destinations."),
        );
        let position = |node| nodes.iter().position(|&other| other == node);
        let cells = |value: fn(Interval) -> f64| {
            flows
                .iter()
                .filter_map(|&(flow, estimate)| {
                    Some((
                        position(ends(flow)[0])?,
                        position(ends(flow)[1])?,
                        value(estimate.packets),
                    ))
                })
                .collect::<Vec<_>>()
        };
        let names: Vec<&str> = nodes.iter().map(|&node| topology.node_name(node)).collect();
        page.figures(vec![
            heatmap(
                "Volume",
                "Packets in the slot.",
                &names,
                &cells(|packets| packets.value),
                compact,
            )?,
            heatmap(
                "Uncertainty",
                "Half the 95% interval, over the estimate.",
                &names,
                &cells(uncertainty),
                percent,
            )?,
        ]);
        Ok(())
    }
}
