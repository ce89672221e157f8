//! Estimates and health as Prometheus metrics.

use collector::Summary;
use pipeline::{Estimate, FindingKind, SlotEstimates};
use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use report::ExporterStatus;
use topology::Network;

#[derive(Default)]
pub(super) struct Health {
    pub(super) datagrams: u64,
    pub(super) dropped_datagrams: u64,
    pub(super) slots: u64,
    pub(super) rejected_counters: u64,
    pub(super) sampled_packets: f64,
}

#[derive(Default)]
struct Families(Vec<MetricFamily>);

impl Families {
    /// Each sample has the values of `labels`, and its own. A name that ends in `_total` is a counter's.
    fn add<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        labels: [&str; N],
        samples: impl IntoIterator<Item = ([impl AsRef<str>; N], f64)>,
    ) {
        let label = |(name, value): (&&str, &str)| {
            let mut label = LabelPair::default();
            label.set_name((*name).to_owned());
            label.set_value(value.to_owned());
            label
        };
        let (mut family, is_counter) = (MetricFamily::default(), name.ends_with("_total"));
        family.set_name(format!("flowassay_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(if is_counter { MetricType::COUNTER } else { MetricType::GAUGE });
        for (values, value) in samples {
            let mut metric = Metric::from_label(
                labels.iter().zip(values.iter().map(AsRef::as_ref)).map(label).collect(),
            );
            let (mut counter, mut gauge) = (Counter::default(), Gauge::default());
            counter.set_value(value);
            gauge.set_value(value);
            if is_counter {
                metric.set_counter(counter)
            } else {
                metric.set_gauge(gauge)
            }
            family.mut_metric().push(metric);
        }
        self.0.extend(Some(family).filter(|family| !family.get_metric().is_empty()));
    }

    fn add_one(&mut self, name: &str, help: &str, value: f64) {
        self.add(name, help, [], [([""; 0], value)]);
    }

    fn text(self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.0)
    }
}

pub(super) fn of_health(
    health: &Health,
    summary: &Summary,
    exporters: &[ExporterStatus],
) -> prometheus::Result<String> {
    let mut families = Families::default();
    families.add(
        "records_total",
        "Flow records, by what became of them.",
        ["fate"],
        summary.fates().map(|(fate, count)| ([fate], count as f64)),
    );
    for (name, help, value) in [
        ("datagrams_total", "Datagrams received.", health.datagrams as f64),
        (
            "ignored_datagrams_total",
            "Datagrams from exporters that links.csv does not name.",
            summary.ignored_datagrams as f64,
        ),
        (
            "dropped_datagrams_total",
            "Datagrams dropped because the queue was full.",
            health.dropped_datagrams as f64,
        ),
        (
            "lost_records",
            "Records that never arrived, as sequence numbers suggest.",
            summary.lost.round(),
        ),
        ("slots_total", "Slots closed and written.", health.slots as f64),
        (
            "rejected_link_totals_total",
            "Link totals that were left out as broken.",
            health.rejected_counters as f64,
        ),
        ("sampled_packets", "Sampled packets in the last slot.", health.sampled_packets),
    ] {
        families.add_one(name, help, value);
    }
    let mut per_exporter = |name, help, value: fn(&ExporterStatus) -> Option<f64>| {
        families.add(
            name,
            help,
            ["exporter"],
            exporters.iter().filter_map(|exporter| Some(([&exporter.address], value(exporter)?))),
        )
    };
    per_exporter(
        "exporter_last_heard_timestamp_seconds",
        "When an exporter's last datagram arrived.",
        |exporter| Some(exporter.last_heard? as f64),
    );
    per_exporter("exporter_snmp_up", "Whether its last SNMP poll was answered.", |exporter| {
        exporter.answers_snmp.map(f64::from)
    });
    families.text()
}

pub(super) fn of_slot(
    network: &Network,
    slot: &SlotEstimates,
    most: usize,
) -> prometheus::Result<String> {
    let (mut families, topology, flows) =
        (Families::default(), network.topology(), slot.largest(network));
    families.add_one(
        "last_slot_timestamp_seconds",
        "The start of the last slot.",
        slot.time as f64,
    );
    families.add_one(
        "omitted_flows",
        "Flows left out to bound the number of series.",
        flows.len().saturating_sub(most) as f64,
    );
    let lasting = || slot.findings.iter().filter(|finding| finding.until.is_none());
    let of_kind = |&kind: &FindingKind| {
        ([kind.name()], lasting().filter(|finding| finding.kind == kind).count() as f64)
    };
    families.add(
        "findings",
        "Faults of the network that last, by kind.",
        ["kind"],
        FindingKind::ALL.iter().map(of_kind),
    );
    let sizes = lasting()
        .map(|finding| ([finding.kind.name(), &topology.link(finding.link).name], finding.size));
    families.add(
        "finding_size",
        "The size of a fault that lasts; its unit depends on the kind.",
        ["kind", "link"],
        sizes,
    );

    let names: Vec<String> =
        flows.iter().take(most).map(|flow| network.flow_name(flow.0)).collect();
    let mut per_flow = |name, help, value: fn(&Estimate) -> Option<f64>| {
        let samples = names.iter().zip(&flows).filter_map(|(name, &(flow, estimate))| {
            let ends = network.flow(flow);
            Some((
                [name, topology.node_name(ends.source), topology.node_name(ends.destination)],
                value(estimate)?,
            ))
        });
        families.add(name, help, ["flow", "source", "destination"], samples)
    };
    per_flow("flow_packets", "A flow's estimated packets in the last slot.", |e| {
        Some(e.packets.value)
    });
    per_flow("flow_packets_low", "The lower end of their 95% interval.", |e| Some(e.packets.low));
    per_flow("flow_packets_high", "The upper end of their 95% interval.", |e| Some(e.packets.high));
    per_flow("flow_bytes_per_second", "A flow's estimated byte rate.", |e| {
        Some(e.bits_per_second?.value / 8.0)
    });
    per_flow("flow_bytes_per_second_low", "The lower end of its 95% interval.", |e| {
        Some(e.bits_per_second?.low / 8.0)
    });
    per_flow("flow_bytes_per_second_high", "The upper end of its 95% interval.", |e| {
        Some(e.bits_per_second?.high / 8.0)
    });
    per_flow("flow_surprise", "Typical deviations by which a flow lay above its forecast.", |e| {
        e.surprise
    });
    families.text()
}
