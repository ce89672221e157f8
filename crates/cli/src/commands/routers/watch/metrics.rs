//! Estimates and health in Prometheus's text format, over a minimal HTTP server.

use std::fmt::Write as _;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use collector::Summary;
use pipeline::{Estimate, Finding, FindingKind, SlotEstimates};
use topology::Network;

const MOST_CLIENTS: usize = 32;
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Health {
    pub(super) datagrams: u64,
    pub(super) dropped_datagrams: u64,
    pub(super) slots: u64,
    pub(super) rejected_counters: u64,
    pub(super) sampled_packets: f64,
}

/// The health and the estimates, as text.
type Page = Mutex<[String; 2]>;

pub(super) struct Metrics {
    address: SocketAddr,
    page: Arc<Page>,
}

/// Appends one metric. Each sample's labels are already escaped and in braces, or empty.
fn family(
    page: &mut String,
    name: &str,
    help: &str,
    samples: impl IntoIterator<Item = (impl AsRef<str>, f64)>,
) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    _ = writeln!(page, "# HELP flowassay_{name} {help}\n# TYPE flowassay_{name} {kind}");
    samples.into_iter().for_each(|(labels, value)| {
        _ = writeln!(page, "flowassay_{name}{} {value}", labels.as_ref())
    });
}

fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

impl Metrics {
    pub(super) fn serve(address: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind(address)
            .with_context(|| format!("cannot serve metrics on {address}"))?;
        let metrics = Self { address: listener.local_addr()?, page: Arc::default() };
        let page = Arc::clone(&metrics.page);
        std::thread::Builder::new().spawn(move || {
            for client in listener
                .incoming()
                .flatten()
                .filter(|_| Arc::strong_count(&page) < MOST_CLIENTS + 2)
            {
                let page = Arc::clone(&page);
                _ = std::thread::Builder::new().spawn(move || answer(client, &page));
            }
        })?;
        Ok(metrics)
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    fn set(&self, part: usize, text: String) {
        self.page.lock().unwrap_or_else(PoisonError::into_inner)[part] = text;
    }

    pub(super) fn set_health(&self, health: &Health, summary: &Summary) {
        let mut page = String::new();
        let fates = summary
            .fates()
            .map(|(fate, count)| (format!("{{{}}}", label("fate", fate)), count as f64));
        family(&mut page, "records_total", "Flow records, by what became of them.", fates);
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
            family(&mut page, name, help, [("", value)]);
        }
        self.set(0, page);
    }

    pub(super) fn set_estimates(&self, network: &Network, slot: &SlotEstimates, most: usize) {
        let flows = slot.largest(network);
        let labels = |flow| {
            let (ends, topology) = (network.flow(flow), network.topology());
            let (source, destination) =
                (topology.node_name(ends.source), topology.node_name(ends.destination));
            format!(
                "{{{},{},{}}}",
                label("flow", &network.flow_name(flow)),
                label("source", source),
                label("destination", destination)
            )
        };
        let shown: Vec<(String, &Estimate)> =
            flows.iter().take(most).map(|&(flow, estimate)| (labels(flow), estimate)).collect();
        let mut page = String::new();
        family(
            &mut page,
            "last_slot_timestamp_seconds",
            "The start of the last slot.",
            [("", slot.time as f64)],
        );
        family(
            &mut page,
            "omitted_flows",
            "Flows left out to bound the number of series.",
            [("", (flows.len() - shown.len()) as f64)],
        );
        let lasting = || slot.findings.iter().filter(|finding| finding.until.is_none());
        let of_kind = |&kind: &FindingKind| {
            (
                format!("{{{}}}", label("kind", kind.name())),
                lasting().filter(|finding| finding.kind == kind).count() as f64,
            )
        };
        family(
            &mut page,
            "findings",
            "Faults of the network that last, by kind.",
            FindingKind::ALL.iter().map(of_kind),
        );
        let sized = |finding: &Finding| {
            let link = label("link", &network.topology().link(finding.link).name);
            (format!("{{{},{link}}}", label("kind", finding.kind.name())), finding.size)
        };
        family(
            &mut page,
            "finding_size",
            "The size of a fault that lasts; its unit depends on the kind.",
            lasting().map(sized),
        );
        let mut per_flow = |name, help, value: fn(&Estimate) -> Option<f64>| {
            family(
                &mut page,
                name,
                help,
                shown.iter().filter_map(|(labels, estimate)| Some((labels, value(estimate)?))),
            );
        };
        per_flow("flow_packets", "A flow's estimated packets in the last slot.", |e| {
            Some(e.packets.value)
        });
        per_flow("flow_packets_low", "The lower end of their 95% interval.", |e| {
            Some(e.packets.low)
        });
        per_flow("flow_packets_high", "The upper end of their 95% interval.", |e| {
            Some(e.packets.high)
        });
        per_flow("flow_bytes_per_second", "A flow's estimated byte rate.", |e| {
            Some(e.bits_per_second?.value / 8.0)
        });
        per_flow("flow_bytes_per_second_low", "The lower end of its 95% interval.", |e| {
            Some(e.bits_per_second?.low / 8.0)
        });
        per_flow("flow_bytes_per_second_high", "The upper end of its 95% interval.", |e| {
            Some(e.bits_per_second?.high / 8.0)
        });
        per_flow(
            "flow_surprise",
            "Typical deviations by which a flow lay above its forecast.",
            |e| e.surprise,
        );
        self.set(1, page);
    }
}

fn answer(mut client: TcpStream, page: &Page) -> io::Result<()> {
    client.set_read_timeout(Some(PATIENCE))?;
    client.set_write_timeout(Some(PATIENCE))?;
    let (start, mut request, mut length) = (Instant::now(), [0; 8192], 0);
    while !request[..length].windows(3).any(|end| end == b"\n\r\n" || end.ends_with(b"\n\n")) {
        match client.read(&mut request[length..])? {
            count if count == 0 || start.elapsed() > PATIENCE => return Ok(()),
            count => length += count,
        }
    }
    let (status, body) = match [&b"GET /metrics "[..], b"GET /metrics?", b"GET / "]
        .iter()
        .any(|line| request.starts_with(line))
    {
        true => ("200 OK", page.lock().unwrap_or_else(PoisonError::into_inner).concat()),
        false => ("404 Not Found", "The metrics are at /metrics\n".to_owned()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    client.write_all((head + &body).as_bytes())
}
