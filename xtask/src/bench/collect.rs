//! Records a second: from a capture, live, and through ClickHouse.

use std::net::UdpSocket;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::exports::{NODES, Protocol, datagram, network};
use super::fastest;
use crate::clickhouse::{ClickHouse, execute};
use crate::datagrams::pcap;
use crate::process::{Server, command, flowassay, free_port, memory_megabytes, now, write};

const RECORDS: u32 = 4_500_000;
/// The records a second that the peers are sent.
const PEER_LOAD: u32 = 1_000_000;

pub fn capture(dir: &Path) -> Result<()> {
    println!("Millions of records a second, on one core:");
    for (is_varied, traffic) in [(false, "plain"), (true, "varied")] {
        network(dir, is_varied)?;
        for protocol in [Protocol::V5, Protocol::V9, Protocol::Ipfix, Protocol::Sflow] {
            let time = |index: u32| 1_700_000_000 + index / 200;
            let indices = 0..RECORDS / protocol.per_datagram();
            let mut datagrams: Vec<Vec<u8>> =
                indices.map(|index| datagram(protocol, is_varied, index, time(index))).collect();
            write(
                dir,
                "in.pcap",
                pcap(
                    (0..)
                        .zip(&datagrams)
                        .map(|(index, bytes)| ([127, 0, 0, 1], time(index), bytes.clone())),
                ),
            )?;
            let (seconds, run) =
                fastest(3, || flowassay(dir, "collect net --pcap in.pcap -o counts.csv"))?;
            ensure!(
                run.number("used") == f64::from(RECORDS),
                "not all records were used: {}",
                run.summary
            );
            let ours = f64::from(RECORDS) / seconds;
            datagrams.truncate(datagrams.len() / 3);
            let peer = nfcapd(dir, protocol, &mut datagrams, 2).map_or_else(
                |error| format!("not measured ({error})"),
                |rate| format!("{:.2}, so ours is {:.1}x", rate / 1e6, ours / rate),
            );
            println!(
                "{traffic:<6} {:<5}  collect {:5.2}   nfcapd {peer}",
                format!("{protocol:?}"),
                ours / 1e6
            );
        }
    }
    Ok(())
}

/// The processor time of a process so far, in seconds.
fn processor_seconds(server: &Server) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{}/stat", server.child.id()))?;
    Ok(status
        .split(' ')
        .skip(13)
        .take(2)
        .filter_map(|ticks| ticks.parse::<f64>().ok())
        .sum::<f64>()
        / 100.0)
}

/// The records per second of processor time of nfcapd, or for sFlow of sfcapd. They read only sockets.
fn nfcapd(dir: &Path, protocol: Protocol, datagrams: &mut [Vec<u8>], seconds: u32) -> Result<f64> {
    let (port, flows) = (free_port()?, tempfile::tempdir_in(dir)?);
    let name = if protocol == Protocol::Sflow { "sfcapd" } else { "nfcapd" };
    let mut server = Server::start(&mut command(
        flows.path(),
        &format!("{name} -b 127.0.0.1 -p {port} -B 8000000 -w ."),
    )?)?;
    server.wait_for(name, || server.log().contains("Startup").then_some(()))?;
    send(&format!("127.0.0.1:{port}"), protocol, datagrams, seconds)?;
    std::thread::sleep(Duration::from_millis(300));
    let spent = processor_seconds(&server)?;
    server.stop("TERM")?;
    let log = server.log();
    let logged =
        log.split("Flows: ").skip(1).filter_map(|rest| rest.split(',').next()?.parse::<f64>().ok());
    Ok(logged.sum::<f64>() / spent)
}

/// Sends the datagrams round and round at a steady rate, each with the time and the next number.
/// Returns the seconds that it really took.
fn send(address: &str, protocol: Protocol, datagrams: &mut [Vec<u8>], seconds: u32) -> Result<f64> {
    let (socket, start) = (UdpSocket::bind("127.0.0.1:0")?, Instant::now());
    let per_second = PEER_LOAD / protocol.per_datagram();
    socket.connect(address)?;
    for index in 0..seconds * per_second {
        std::thread::sleep(
            (Duration::from_secs(1) * index / per_second).saturating_sub(start.elapsed()),
        );
        let bytes = &mut datagrams[index as usize % datagrams.len()];
        protocol.stamp(bytes, index, now() as u32);
        socket.send(bytes)?;
    }
    Ok(start.elapsed().as_secs_f64())
}

pub fn live(dir: &Path) -> Result<()> {
    const SECONDS: u32 = 60;
    const SLOT: f64 = 30.0;
    network(dir, true)?;
    let mut datagrams: Vec<Vec<u8>> =
        (0..40_000).map(|index| datagram(Protocol::V9, true, index, 0)).collect();
    let mut watch = Server::start(&mut command(
        dir,
        &format!(
            "flowassay watch net --listen 127.0.0.1:0 --slot {SLOT} --grace 5 --state state.json -o estimates.csv --json"
        ),
    )?)?;
    let address = watch.announced("Listening on ")?;
    // Records count from the first whole slot.
    std::thread::sleep(Duration::from_secs_f64(SLOT - now() % SLOT + 1.0));
    let taken = send(&address, Protocol::V9, &mut datagrams, SECONDS)?;
    std::thread::sleep(Duration::from_secs(1));
    let (spent, memory) = (
        processor_seconds(&watch)?,
        memory_megabytes(watch.child.id(), "VmHWM").unwrap_or(f64::NAN),
    );
    watch.stop("TERM")?;
    let used: u32 = watch
        .log()
        .split_once("\"used\": ")
        .and_then(|rest| rest.1.split(',').next()?.parse().ok())
        .context("no summary")?;
    let (sent, ours) = (SECONDS * PEER_LOAD, f64::from(used) / spent);
    println!(
        "watch, {sent} varied v9 records in {taken:.1} s: {} lost, at most {memory:.0} MB",
        sent - used
    );
    let peer = nfcapd(dir, Protocol::V9, &mut datagrams, 5)?;
    println!(
        "millions for each processor second: watch {:.2}, nfcapd {:.2}, so ours is {:.1}x",
        ours / 1e6,
        peer / 1e6,
        ours / peer
    );
    Ok(())
}

pub fn database(dir: &Path) -> Result<()> {
    network(dir, false)?;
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
