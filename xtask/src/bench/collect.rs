//! Records a second: from a capture, live, and through ClickHouse.

use std::fmt::Write as _;
use std::net::UdpSocket;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::fastest;
use crate::clickhouse::{ClickHouse, execute};
use crate::datagrams::{Field, data, ipfix, pcap, template, v5, v9};
use crate::process::{Server, command, flowassay, free_port, memory_megabytes, now, write};

const NODES: u32 = 20;
const PER_DATAGRAM: u32 = 25;
const RECORDS: u32 = 2_000_000;

/// A star whose hub exports, with an interface for each leaf.
fn network(dir: &Path) -> Result<()> {
    let (mut links, mut prefixes) =
        ("link,from,to,exporter,ifindex,interface\n".to_owned(), "prefix,node\n".to_owned());
    for node in 1..=NODES {
        writeln!(
            links,
            "up{node},n{node},hub,127.0.0.1,{node},et{node}\ndown{node},hub,n{node},,,"
        )?;
        writeln!(prefixes, "10.{node}.0.0/16,n{node}")?;
    }
    write(dir, "net/links.csv", links).and(write(dir, "net/prefixes.csv", prefixes))
}

/// One datagram, with the template now and then. Records have the 14 fields of a usual router.
fn datagram(version: u16, index: u32, seconds: u32) -> Vec<u8> {
    let numbers = (index * PER_DATAGRAM..).take(PER_DATAGRAM as usize);
    let ends = |n: u32| (n % NODES + 1, (n % NODES + 1 + n / NODES % (NODES - 1)) % NODES + 1);
    // One record in ten is of a flow that lasted for a while.
    let first = |n: u32| if n.is_multiple_of(10) { 97_000 } else { 100_000 };
    if version == 5 {
        let record = |n| (ends(n).0, (ends(n).0 as u8, ends(n).1 as u8), 2, [first(n), 100_000]);
        return v5(
            seconds,
            100_000,
            index * PER_DATAGRAM,
            1000,
            &numbers.map(record).collect::<Vec<_>>(),
        );
    }
    let record = |n: u32| {
        let more = [
            (14, 4, 99),
            (22, 4, first(n)),
            (21, 4, 100_000),
            (7, 2, n % 60_000),
            (11, 2, 443),
            (4, 1, 6),
            (6, 1, 16),
            (5, 1, 0),
            (34, 4, 1000),
        ];
        let more: [Field; 9] = more.map(|(id, length, value)| (id, length, value.into()));
        crate::datagrams::flow(ends(n).0, (ends(n).0 as u8, ends(n).1 as u8), 2, &more)
    };
    let records: Vec<_> = numbers.map(record).collect();
    let sets = [
        if index.is_multiple_of(1000) { template(version, 256, &records[0]) } else { Vec::new() },
        data(256, &records),
    ]
    .concat();
    if version == 9 {
        v9(seconds, 100_000, index, &sets)
    } else {
        ipfix(seconds, index * PER_DATAGRAM, &sets)
    }
}

pub fn capture(dir: &Path) -> Result<()> {
    network(dir)?;
    println!("Millions of records a second, on one core:");
    for version in [5, 9, 10] {
        let time = |index: u32| 1_700_000_000 + index / 100;
        let datagrams: Vec<Vec<u8>> = (0..RECORDS / PER_DATAGRAM)
            .map(|index| datagram(version, index, time(index)))
            .collect();
        write(
            dir,
            "in.pcap",
            pcap(
                (0..)
                    .zip(&datagrams)
                    .map(|(index, bytes)| ([127, 0, 0, 1], time(index), bytes.clone())),
            ),
        )?;
        let (ours, run) =
            fastest(3, || flowassay(dir, "collect net --pcap in.pcap -o counts.csv"))?;
        ensure!(
            run.number("used") == f64::from(RECORDS),
            "not all records were used: {}",
            run.summary
        );
        let (alone, _) = fastest(3, || {
            let mut parser = netflow_parser::NetflowParser::default();
            Ok(datagrams.iter().map(|bytes| parser.parse_bytes(bytes).packets.len()).sum::<usize>())
        })?;
        let millions = f64::from(RECORDS) / 1e6;
        let peer = nfcapd(dir, &datagrams).map_or_else(
            |error| format!("not measured ({error})"),
            |rate| format!("{:.2} ({:.1}x ours)", rate / 1e6, rate / 1e6 * ours / millions),
        );
        println!(
            "version {version:2}  collect {:.2}   netflow_parser alone {:.2} ({:.1}x ours)   nfcapd {peer}",
            millions / ours,
            millions / alone,
            ours / alone
        );
    }
    Ok(())
}

/// nfcapd's records per second of processor time. It reads only from a socket.
fn nfcapd(dir: &Path, datagrams: &[Vec<u8>]) -> Result<f64> {
    let (port, flows) = (free_port()?, tempfile::tempdir_in(dir)?);
    let mut server = Server::start(&mut command(
        flows.path(),
        &format!("nfcapd -b 127.0.0.1 -p {port} -B 8000000 -w ."),
    )?)?;
    server.wait_for("nfcapd", || server.log().contains("Startup").then_some(()))?;
    send(&format!("127.0.0.1:{port}"), 500_000, datagrams.iter().cloned())?;
    std::thread::sleep(Duration::from_millis(300));
    let status = std::fs::read_to_string(format!("/proc/{}/stat", server.child.id()))?;
    let ticks: f64 =
        status.split(' ').skip(13).take(2).filter_map(|ticks| ticks.parse::<f64>().ok()).sum();
    server.stop("TERM")?;
    let logged = server
        .log()
        .split("Flows: ")
        .skip(1)
        .filter_map(|rest| rest.split(',').next()?.parse::<f64>().ok())
        .sum::<f64>();
    Ok(logged / (ticks / 100.0))
}

/// Sends at a steady number of records a second.
fn send(address: &str, per_second: u32, datagrams: impl Iterator<Item = Vec<u8>>) -> Result<()> {
    let (socket, start) = (UdpSocket::bind("127.0.0.1:0")?, Instant::now());
    socket.connect(address)?;
    for (index, bytes) in (0..).zip(datagrams) {
        std::thread::sleep(
            (Duration::from_secs(1) * index * PER_DATAGRAM / per_second)
                .saturating_sub(start.elapsed()),
        );
        socket.send(&bytes)?;
    }
    Ok(())
}

pub fn live(dir: &Path) -> Result<()> {
    network(dir)?;
    let mut watch = Server::start(&mut command(
        dir,
        "flowassay watch net --listen 127.0.0.1:0 --slot 5 --state state.json -o estimates.csv --json",
    )?)?;
    let (address, pid) = (watch.announced("Listening on ")?, watch.child.id());
    let (count, mut memory) = (60 * 200_000 / PER_DATAGRAM, Vec::new());
    let next = |index: u32| {
        memory.extend(
            (index + 1)
                .is_multiple_of(count / 4)
                .then(|| format!("{:.0}", memory_megabytes(pid, "VmRSS").unwrap_or(f64::NAN))),
        );
        datagram(9, index, now() as u32)
    };
    send(&address, 200_000, (0..count).map(next))?;
    std::thread::sleep(Duration::from_secs(1));
    watch.stop("TERM")?;
    let used: u32 = watch
        .log()
        .split_once("\"used\": ")
        .and_then(|rest| rest.1.split(',').next()?.parse().ok())
        .context("no summary")?;
    println!(
        "watch, 200,000 v9 records a second for a minute: {used} counted, {} lost; MB every 15 s: {}",
        count * PER_DATAGRAM - used,
        memory.join(", ")
    );
    Ok(())
}

pub fn database(dir: &Path) -> Result<()> {
    network(dir)?;
    let server = ClickHouse::start(dir)?;
    let address = |node: &str| {
        format!(
            "IPv6StringToNum(concat('::ffff:10.', toString({node}), '.', toString(number % 251), '.', toString(number % 241)))"
        )
    };
    let (from, to) = (
        format!("number % {NODES} + 1"),
        format!("(number + 1 + intDiv(number, {NODES}) % ({NODES} - 1)) % {NODES} + 1"),
    );
    for shard in ["shard0", "shard1"] {
        let row = format!(
            "toDateTime(1700000100 + intDiv(number, 1400)), IPv6StringToNum('::ffff:127.0.0.1'), concat('et', toString({from})), 'x', {}, {}, 2, 900, 1000",
            address(&from),
            address(&to)
        );
        execute(
            &server.url,
            &format!("INSERT INTO {shard}.flows SELECT {row} FROM numbers(5000000)"),
        )?;
    }
    let run = flowassay(dir, &format!("collect net --clickhouse {} -o counts.csv", server.url))?;
    println!(
        "{} records on two shards become {} slots of counts in {:.1} s; our process peaks at {:.0} MB",
        run.number("used"),
        run.number("slots"),
        run.seconds,
        run.megabytes
    );
    Ok(())
}
