//! A router that samples both ways and names BGP next hops, through every collector.

use std::path::Path;

use anyhow::{Result, ensure};

use super::collectors::{AKVORADO, chdb, through_nfdump, through_pmacct};
use crate::clickhouse::{ClickHouse, execute};
use crate::datagrams::{flow, host, pcap, sets, v9};
use crate::process::{command, now, output, write};

const LINKS: &str = "link,from,to,exporter,ifindex,interface,direction\nup,,A,127.0.0.1,1,Port to customer 7,in\nab,A,B,127.0.0.1,2,Ethernet 1/2,out\n\
    ac,A,C,127.0.0.1,3,,out\n";
/// Each record's direction, packets, forwarding status, output and next hop. All go to B's prefix.
const RECORDS: [(u8, u32, u8, u8, u8); 5] = [
    (0, 30, 64, 2, 0),
    (1, 20, 64, 2, 0),
    (1, 900, 129, 2, 0),
    (0, 7, 64, 3, 203),
    (1, 8, 64, 3, 203),
];

pub fn run(dir: &Path) -> Result<()> {
    write(dir, "net/links.csv", LINKS)?;
    write(dir, "net/prefixes.csv", super::PREFIXES)?;
    write(dir, "net/routers.csv", "node,address\nC,10.203.0.1\n")?;
    let time = (now() as u32 / 300 - 1) * 300 + 100;
    let expect = |source: &str, flags: &str, one_in: f64, wanted: &[(&str, u32)]| {
        let (counts, notes) =
            output(&mut command(dir, &format!("flowassay collect net {flags}"))?)?;
        let rows = counts
            .lines()
            .skip(1)
            .filter_map(|line| line.split_once(',')?.1.rsplit_once(','))
            .map(|row| row.0);
        let wanted: Vec<String> = wanted
            .iter()
            .map(|(row, packets)| format!("{row},{packets},{}", 1.0 / one_in))
            .collect();
        ensure!(rows.eq(&wanted), "{source} gives\n{counts}{notes}where {wanted:?} is right");
        println!("{source}: each packet counts once, at its own exit");
        Ok(notes)
    };
    let wanted = [("up,A->B", 30), ("up,A->C", 7), ("ab,A->B", 20), ("ac,A->C", 8)];

    let record = |(direction, packets, status, output, hop): (u8, u32, u8, u8, u8)| {
        let hop = if hop == 0 { 0 } else { host(hop) };
        let more = [
            (14, 4, output.into()),
            (61, 1, direction.into()),
            (89, 1, status.into()),
            (18, 4, hop),
            (22, 4, 5000),
            (21, 4, 5000),
            (34, 4, 10),
        ];
        flow(1, (1, 2), packets, &more)
    };
    let whole = [v9(time, 6000, 0, &sets(9, &RECORDS.map(record)))];
    write(dir, "in.pcap", pcap([([127, 0, 0, 1], time, whole[0].clone())]))?;
    expect("the wire", "--pcap in.pcap", 10.0, &wanted)?;
    through_nfdump(dir, &whole)?;
    let scale = if std::fs::read_to_string(dir.join("json"))?.contains("\"sampled\" : 1") {
        "scaled"
    } else {
        "raw"
    };
    expect("nfdump's JSON", "--records json --rate 10", 10.0, &wanted)?;
    expect("nfdump's CSV", &format!("--records csv --rate 10 --counts {scale}"), 10.0, &wanted)?;
    // pmacct 1.7.7 has no forwarding status.
    let forwarded: Vec<_> =
        RECORDS.into_iter().filter(|record| record.2 < 128).map(record).collect();
    let mut datagram = v9(time, 6000, 0, &sets(9, &forwarded));
    // pmacct reads only as many records as the header counts, the template among them.
    datagram[3] = forwarded.len() as u8 + 1;
    for format in ["json", "csv"] {
        through_pmacct(dir, std::slice::from_ref(&datagram), format, false)?;
        expect(
            &format!("pmacct's {format}"),
            &format!("--records pmacct.{format}"),
            10.0,
            &wanted,
        )?;
    }

    let (old, (_chdb, new)) = (ClickHouse::start(dir)?, chdb(dir)?);
    let address = |text: &str| format!("IPv6StringToNum('::ffff:{text}')");
    let more = "FlowDirection Enum8('undefined' = 0, 'ingress' = 1, 'egress' = 2), ForwardingStatus UInt32";
    let tables = [
        (&old.url, format!("{}, {more}, NextHop FixedString(16)", crate::clickhouse::COLUMNS)),
        (&new, format!("{AKVORADO}, {more}, NextHop LowCardinality(IPv6)")),
    ];
    for (url, columns) in tables {
        execute(url, &format!("CREATE TABLE sides ({columns}) ENGINE = Memory"))?;
        for (direction, packets, status, output, hop) in RECORDS {
            let [router, source, destination, hop] =
                ["127.0.0.1", "10.1.0.1", "10.2.0.1", &format!("10.{hop}.0.1")].map(address);
            let side = ["ingress", "egress"][usize::from(direction)];
            let row = format!(
                "toDateTime({time}), {router}, 'Port to customer 7', 'Ethernet 1/{output}', {source}, {destination}, {packets}, 0, 10, '{side}', {status}, {hop}"
            );
            execute(url, &format!("INSERT INTO sides SELECT {row}"))?;
        }
        // The third link has an ifindex but no name, so ClickHouse cannot observe it.
        let notes = expect(
            "ClickHouse",
            &format!("--clickhouse {url} --table sides --force-rate 50"),
            50.0,
            &wanted[..3],
        )?;
        ensure!(
            notes.contains("link ac is not fully observed"),
            "no warning names the link: {notes}"
        );
    }
    Ok(())
}
