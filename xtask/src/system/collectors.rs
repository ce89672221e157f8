//! The same exports through the wire, nfdump, pmacct, goflow2's format, ClickHouse and chdb.

use std::net::UdpSocket;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::softflowd::{prepare, replay};
use crate::clickhouse::{ClickHouse, execute};
use crate::datagrams::pcap;
use crate::process::{self, Server, command, flowassay, free_port, now, output, write};

/// The columns as Akvorado types them.
pub(super) const AKVORADO: &str = "TimeReceived DateTime CODEC(DoubleDelta, LZ4), ExporterAddress LowCardinality(IPv6), InIfName LowCardinality(String), \
    OutIfName LowCardinality(String), SrcAddr IPv6 CODEC(ZSTD(1)), DstAddr IPv6 CODEC(ZSTD(1)), Packets UInt64, Bytes UInt64, SamplingRate UInt64";

pub fn run(dir: &Path) -> Result<()> {
    let start = (now() as i64 / 300 - 1) * 300 + 100;
    prepare(dir, start)?;
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.set_read_timeout(Some(Duration::from_millis(300)))?;
    replay(dir, "9", &socket.local_addr()?.to_string())?;
    let mut buffer = [0; 65_536];
    let datagrams: Vec<Vec<u8>> = std::iter::from_fn(|| {
        socket.recv(&mut buffer).ok().map(|length| buffer[..length].to_vec())
    })
    .collect();
    write(
        dir,
        "wire.pcap",
        pcap(datagrams.iter().map(|bytes| ([127, 0, 0, 1], start as u32 + 2, bytes.clone()))),
    )?;
    ensure!(
        flowassay(dir, "collect net --pcap wire.pcap -o wire.csv")?.number("used") == 14.0,
        "softflowd's 14 flows were not all counted"
    );
    let expected = std::fs::read_to_string(dir.join("wire.csv"))?;
    let same = |source: &str, flags: &str| {
        let mut collect = command(dir, &format!("flowassay collect net {flags}"))?;
        let (counts, notes) =
            output(collect.env("CLICKHOUSE_USER", "reader").env("CLICKHOUSE_PASSWORD", "secret"))?;
        ensure!(
            counts == expected,
            "{source} gives\n{counts}{notes}where the wire gives\n{expected}"
        );
        println!("{source}: the same counts as the wire");
        Ok(())
    };
    through_nfdump(dir, &datagrams)?;
    // Whether nfdump recognised the rate depends on its version; its JSON tells.
    let scale = if std::fs::read_to_string(dir.join("json"))?.contains("\"sampled\" : 1") {
        "scaled"
    } else {
        "raw"
    };
    same("nfdump's JSON", "--records json --rate 10")?;
    same("nfdump's CSV", &format!("--records csv --rate 10 --counts {scale}"))?;

    for (format, renormalize, flags) in
        [("json", false, ""), ("csv", true, "--counts scaled --rate 10")]
    {
        through_pmacct(dir, &datagrams, format, renormalize)?;
        same(&format!("pmacct's {format}"), &format!("--records pmacct.{format} {flags}"))?;
    }

    let records = process::run(dir, "flowassay records wire.pcap")?;
    let records = records.lines().skip(1).map(|line| {
        <[&str; 9]>::try_from(line.split(',').collect::<Vec<_>>()).ok().context("nine columns")
    });
    let records = records.collect::<Result<Vec<_>>>()?;
    let line = |&[_, exporter, input, _, source, destination, packets, bytes, rate]: &[&str; 9]| {
        format!(
            "{{\"time_received_ns\":{start}000000000,\"sampler_address\":\"{exporter}\",\"in_if\":{input},\"src_addr\":\"{source}\",\
             \"dst_addr\":\"{destination}\",\"packets\":{packets},\"bytes\":{bytes},\"sampling_rate\":{rate}}}\n"
        )
    };
    write(dir, "goflow2", records.iter().map(line).collect::<String>())?;
    same("goflow2's format", "--records goflow2")?;

    let insert =
        |url: &str,
         table: &str,
         address: &dyn Fn(&str) -> String,
         [_, exporter, _, _, source, destination, packets, bytes, rate]: &[&str; 9]| {
            let [exporter, source, destination] =
                [exporter, source, destination].map(|text| address(text));
            execute(
                url,
                &format!(
                    r"INSERT INTO {table} SELECT toDateTime({start}), {exporter}, 'it\'s\\0', 'other', {source}, {destination}, {packets}, {bytes}, {rate}"
                ),
            )
        };
    let mapped = |text: &str| format!("IPv6StringToNum('::ffff:{text}')");
    let server = ClickHouse::start(dir)?;
    let url = &server.url;
    execute(
        url,
        "CREATE TABLE other (ts DateTime, router String, i String, o String, s String, d String, p UInt32, b UInt32, r UInt32) ENGINE = Memory",
    )?;
    for (index, record) in records.iter().enumerate() {
        insert(url, &format!("shard{}.flows", index % 2), &mapped, record)?;
        insert(url, "other", &|text| format!("'{text}'"), record)?;
    }
    let mapping = [
        "time=ts",
        "exporter=router",
        "in=i",
        "out=o",
        "src=s",
        "dst=d",
        "packets=p",
        "bytes=b",
        "rate=r",
    ]
    .join(" --column ");
    same("ClickHouse over two shards", &format!("--clickhouse {url}"))?;
    same(
        "ClickHouse, followed",
        &format!("--clickhouse {url} --follow --grace 0 --since {start} --until {}", start + 1),
    )?;
    same(
        "ClickHouse, another table",
        &format!("--clickhouse {url} --table default.other --column {mapping}"),
    )?;

    let (_chdb, url) = &chdb(dir)?;
    execute(
        url,
        &format!(
            "CREATE TABLE flows ({AKVORADO}) ENGINE = MergeTree ORDER BY TimeReceived SETTINGS index_granularity = 8192"
        ),
    )?;
    records.iter().try_for_each(|record| insert(url, "flows", &mapped, record).map(drop))?;
    same("chdb with Akvorado's types", &format!("--clickhouse {url}"))
}

/// A server with the engine of a current ClickHouse, and its URL.
pub(super) fn chdb(dir: &Path) -> Result<(Server, String)> {
    let python = std::env::var("FLOWASSAY_PYTHON").unwrap_or("python3".to_owned());
    let server =
        Server::start(command(dir, &python)?.arg(crate::root().join("xtask/chdb_server.py")))?;
    let url = server.announced("Serving ")?;
    Ok((server, url))
}

fn send(port: u16, datagrams: &[Vec<u8>]) -> Result<()> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    Ok(datagrams
        .iter()
        .try_for_each(|bytes| socket.send_to(bytes, ("127.0.0.1", port)).map(drop))?)
}

/// Writes what nfdump prints of the datagrams to the files `json` and `csv`.
pub(super) fn through_nfdump(dir: &Path, datagrams: &[Vec<u8>]) -> Result<()> {
    let port = free_port()?;
    std::fs::create_dir(dir.join("flows"))?;
    let mut nfcapd =
        Server::start(&mut command(dir, &format!("nfcapd -b 127.0.0.1 -p {port} -w flows"))?)?;
    nfcapd.wait_for("nfcapd", || nfcapd.log().contains("Startup").then_some(()))?;
    send(port, datagrams)?;
    std::thread::sleep(Duration::from_secs(1));
    nfcapd.stop("TERM")?;
    for format in ["json", "csv"] {
        write(
            dir,
            format,
            output(command(dir, &format!("nfdump -R flows -o {format}"))?.env("TZ", "UTC"))?.0,
        )?;
    }
    Ok(())
}

/// Writes what pmacct prints of the datagrams to `pmacct.json` or `pmacct.csv`.
pub(super) fn through_pmacct(
    dir: &Path,
    datagrams: &[Vec<u8>],
    format: &str,
    renormalize: bool,
) -> Result<()> {
    let (port, file) = (free_port()?, dir.join(format!("pmacct.{format}")));
    let config = format!(
        "nfacctd_ip: 127.0.0.1\nnfacctd_port: {port}\nplugins: print\nprint_output: {format}\nprint_output_file: {}\nprint_output_file_append: true\n\
             print_refresh_time: 1\nnfacctd_renormalize: {renormalize}\n\
             aggregate: peer_src_ip, in_iface, out_iface, src_host, dst_host, sampling_rate, sampling_direction, peer_dst_ip, timestamp_start, timestamp_end\n",
        file.display()
    );
    write(dir, "nfacctd.conf", config)?;
    let mut nfacctd = Server::start(command(dir, "nfacctd -f nfacctd.conf")?.env("TZ", "UTC"))?;
    nfacctd.wait_for("nfacctd", || nfacctd.log().contains("Purging cache - END").then_some(()))?;
    send(port, datagrams)?;
    let purged = |line: &str| line.contains("Purging cache - END") && !line.contains("QN: 0/");
    let waited =
        nfacctd.wait_for("pmacct's output", || nfacctd.log().lines().any(purged).then_some(()));
    // Only a signal that it can handle also ends its plug-in process.
    nfacctd.stop("INT").and(waited)
}
