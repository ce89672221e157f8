//! From four real routers to a live matrix: import, discover and watch, through a failure.

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::lab::{INTERNET, Lab, ROUTERS, SNMP_V2, SNMP_V3, STATION, UNSEEN_PORT};
use super::{browser, check_near, estimate, fetch};
use crate::process::{self, Server, command, now, output, write};

const SLOT: i64 = 3;
/// The slots before the failure, and after it. The last three of each are scored.
const PHASE: i64 = 9;
const SCORED: i64 = 3;
/// Each stream's entry, its exit or 0 for the Internet, and its packets a second.
const STREAMS: [(u8, u8, u32); 8] = [
    (1, 0, 2400),
    (1, 2, 1200),
    (1, 3, 800),
    (2, 0, 1600),
    (2, 1, 2000),
    (3, 1, 1600),
    (3, 4, 600),
    (4, 2, 1200),
];

pub fn run(dir: &Path) -> Result<()> {
    // With a PID namespace, every daemon ends when the test does.
    let mut inside = command(dir, "unshare --net --mount --pid --fork --kill-child --mount-proc")?;
    print!(
        "{}",
        output(inside.arg(std::env::current_exe()?).args(["inside-namespace", "routers"]))?.0
    );
    Ok(())
}

pub fn inside_namespace(dir: &Path) -> Result<()> {
    let mut lab = Lab::start(dir)?;
    lab.wait_until(1, "show ip ospf database router", "another Router", 8)?;
    ROUTERS
        .into_iter()
        .try_for_each(|n| lab.wait_until(n, "show bgp neighbors", "BGP state = Established", 3))?;
    write(
        dir,
        "ospf.txt",
        lab.show(1, "show ip ospf database router")?
            + &lab.show(1, "show ip ospf database network")?,
    )?;
    process::run(dir, "flowassay import ospf.txt -o net")?;
    // Interfaces count as edges once they have carried traffic.
    let mut traffic = Traffic::new()?;
    traffic.send_until(now() as i64 + 2, 3)?;
    let (changes, remarks) = output(command(dir, "flowassay discover net")?.envs([SNMP_V2]))?;
    ensure!(
        changes.lines().count() == 16 && changes.matches(" by cust ").count() == 8,
        "discover found\n{changes}{remarks}"
    );
    let polled = output(command(dir, "flowassay poll net --count 1")?.envs(SNMP_V3))?.0;
    ensure!(polled.lines().count() == 17, "poll gives\n{polled}");

    let flags = format!(
        "--snmp --listen {STATION}:0 --metrics 127.0.0.1:0 --slot {SLOT} --grace 5 --state state.json -o estimates.csv --json"
    );
    let mut watch =
        Server::start(command(dir, &format!("flowassay watch net {flags}"))?.envs(SNMP_V3))?;
    lab.sample(&watch.announced("Listening on ")?)?;
    let failure = (now() as i64 / SLOT + 1 + PHASE) * SLOT;
    traffic.send_until(failure - SLOT * SCORED + 1, 3)?;
    watch.signal("HUP")?;
    traffic.send_until(failure + 1, 3)?;
    lab.run("ip -n r1 link set to3 down")?;
    let end = failure + PHASE * SLOT;
    traffic.send_until(end + 2 * SLOT, 4)?;

    for (when, until) in [("before", failure), ("after", end)] {
        traffic
            .check(dir, &watch, when, until - SCORED * SLOT..until)
            .with_context(|| watch.log())?;
    }
    let address = watch.announced("Metrics are at http://")?;
    let address = address.trim_end_matches("/metrics");
    write(dir, "report.html", fetch(address, "/")?)?;
    if let Some(copy) = std::env::var_os("FLOWASSAY_KEEP_PAGE") {
        std::fs::copy(dir.join("report.html"), copy)?;
    }
    let shown = browser::probe(dir)?;
    ensure!(
        shown.contains("fits=true loaded=0 injected=0"),
        "the live page is not as it should be: {shown}"
    );
    ensure!(watch.stop("TERM")?, "watch did not end cleanly: {}", watch.log());

    let log = watch.log();
    let json =
        &log[log.find("{\n").context("no summary")?..=log.rfind('}').context("no summary")?];
    let summary: serde_json::Value = serde_json::from_str(json)?;
    let findings = summary["findings"].as_array().context("no findings")?;
    let size = |kind: &str, link: &str| {
        findings
            .iter()
            .find(|finding| finding["kind"] == kind && finding["link"] == link)
            .and_then(|finding| finding["size"].as_f64())
    };
    findings
        .iter()
        .for_each(|finding| println!("{}", finding["message"].as_str().unwrap_or_default()));
    ensure!(
        size("link-down", "10.255.0.1_10.255.0.3").is_some() && log.contains("Reloaded net"),
        "the failure or the reload went unnoticed: {log}"
    );
    ensure!(
        size("sampler-bias", "10.255.0.2_in").is_some_and(|size| (size - 0.75).abs() < 0.07),
        "router 2 was not named: {log}"
    );
    let stored = [
        log,
        std::fs::read_to_string(dir.join("state.json"))?,
        std::fs::read_to_string(dir.join("net/links.csv"))?,
        remarks,
    ];
    ensure!(stored.iter().all(|text| !text.contains("-secret")), "a secret was printed or stored");
    Ok(())
}

/// Sends the streams, and remembers how much.
struct Traffic {
    /// For each router's customer, four ports in turn.
    sockets: Vec<Vec<UdpSocket>>,
    /// By entry, exit and slot.
    sent: BTreeMap<(u8, u8, i64), f64>,
}

impl Traffic {
    fn new() -> Result<Self> {
        let ports = |n| {
            (UNSEEN_PORT..UNSEEN_PORT + 4)
                .map(|port| UdpSocket::bind(format!("10.{n}.0.2:{port}")))
                .collect()
        };
        Ok(Self {
            sockets: ROUTERS.into_iter().map(ports).collect::<Result<_, _>>()?,
            sent: BTreeMap::new(),
        })
    }

    /// `first_exit` is where router 1's traffic leaves for the Internet.
    fn send_until(&mut self, end: i64, first_exit: u8) -> Result<()> {
        let (start, mut done) = (now(), [0; STREAMS.len()]);
        while now() < end as f64 {
            for ((entry, exit, rate), done) in STREAMS.into_iter().zip(&mut done) {
                let destination =
                    if exit == 0 { format!("{INTERNET}.9:9") } else { format!("10.{exit}.1.9:9") }
                        .parse::<std::net::SocketAddr>()?;
                let exit = match (exit, entry) {
                    (0, 1) => first_exit,
                    (0, _) => 4,
                    _ => exit,
                };
                while f64::from(*done) < (now() - start) * f64::from(rate) {
                    self.sockets[usize::from(entry - 1)][*done as usize % 4]
                        .send_to(&[0; 972], destination)?;
                    *self.sent.entry((entry, exit, now() as i64 / SLOT * SLOT)).or_default() += 1.0;
                    *done += 1;
                }
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }

    fn check(&self, dir: &Path, watch: &Server, when: &str, slots: Range<i64>) -> Result<()> {
        for (entry, exit) in ROUTERS
            .into_iter()
            .flat_map(|entry| ROUTERS.map(|exit| (entry, exit)))
            .filter(|ends| ends.0 != ends.1)
        {
            let flow = format!("10.255.0.{entry}->10.255.0.{exit}");
            let slots = slots.clone().step_by(SLOT as usize);
            let estimated =
                slots.clone().map(|slot| estimate(dir, watch, slot, &flow)).sum::<Result<f64>>()?;
            let truth: f64 = slots.filter_map(|slot| self.sent.get(&(entry, exit, slot))).sum();
            // Four deviations of sampling alone, and a little for the edges of slots.
            check_near(
                &format!("{entry}->{exit} {when} the failure"),
                estimated,
                truth,
                4.0 * (9.0 * truth).sqrt() + 0.02 * truth + 200.0,
            )?;
        }
        Ok(())
    }
}
