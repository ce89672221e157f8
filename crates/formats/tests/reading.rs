//! One table saved in many ways, and the laws of reading and writing.
#![allow(clippy::unwrap_used)]

use std::io::Write;

use formats::{
    Error, ErrorKind, Folder, ImportSettings, ReadOptions, import, parse_rate, parse_time,
    read_plan,
};
use pipeline::Traffic;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use topology::{Network, Topology};

const LINKS: &str = "link,from,to\nab,Zürich,B\nba,B,Zürich\n";
const PLAIN: &str =
    "time,Zürich->B,B->Zürich\n2024-03-12T23:00:00Z,1234,0.5\n2024-03-13T00:00:00Z,,1234567.25\n";

fn read(traffic: &[u8]) -> Result<Traffic, Error> {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("links.csv"), LINKS).unwrap();
    std::fs::write(dir.path().join("traffic.csv"), traffic).unwrap();
    Folder::read(dir.path(), &ReadOptions::default()).map(|folder| folder.traffic.unwrap())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn however_it_was_saved_it_reads_the_same() {
    let mut expected = Traffic::new(2);
    expected.push(1_710_284_400, [Some(0.5), Some(1234.0)]).unwrap();
    expected.push(1_710_288_000, [Some(1_234_567.25), None]).unwrap();
    let texts = [
        PLAIN.to_owned(),
        format!("Time,UTC\n{PLAIN}"),
        PLAIN.replace('ü', "u\u{308}"),
        format!("\u{feff}{}", PLAIN.replace('\n', "\r\n")),
        PLAIN.replace('\n', "\r").replace(',', "\t"),
        format!("sep=,\nTraffic, by flow\n\n{PLAIN},,\n\n"),
        "ZÜRICH -> B ; Note; TIME ;b->zürich\n1.234;x;12.03.2024 23:00;0,5\n;;13.03.2024 00:00;1.234.567,25".to_owned(),
        "time,Zürich->B,B->Zürich\n3/12/24 11:00 PM,\"1,234\",0.5\n3/13/24 12:00 AM,,\"1,234,567.25\"\n".to_owned(),
        "time;Zürich->B;B->Zürich\n12/03/2024 23:00;1 234;0,5\n13/03/2024;NA;1\u{a0}234\u{a0}567,25\n".to_owned(),
        "packets,to,from,time\n1234,B,Zürich,1710284400\n1234567.25,Zürich,B,2024-03-13 01:00:00+01:00\n5e-1,Zürich,B,12 Mar 2024 18:00 -0500\n".to_owned(),
    ];
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let encoded = [
        utf16(&format!("\u{feff}{PLAIN}"), u16::to_le_bytes),
        utf16(PLAIN, u16::to_be_bytes),
        PLAIN.chars().map(|c| c as u8).collect(),
        gzip(PLAIN.as_bytes()),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(read(&bytes).as_ref(), Ok(&expected), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn what_could_be_misread_is_refused() {
    let kind = |row: &str| read(format!("time;B->Zürich\n{row}\n").as_bytes()).unwrap_err().kind;
    assert_eq!(
        [kind("03/04/2024;1"), kind("0;1,234"), kind("0;1,234\n60;1,5\n120;2.5")],
        [ErrorKind::Ambiguous; 3]
    );
    for row in [
        "45363;1",
        "24-03-15 00:00;1",
        "1.71E+09;1",
        "0;1,2,3",
        "0",
        "0;1;2",
        "0;\"1\n60;2",
        "2024-02-30;1",
        "2024-03-01 10:00 CET;1",
    ] {
        assert_eq!(kind(row), ErrorKind::Invalid, "{row}");
    }
    assert_eq!(read(&gzip(&vec![b'a'; 40 << 20])).unwrap_err().kind, ErrorKind::TooLarge);
}

#[test]
fn rates_as_people_write_them() {
    for text in ["0.001", "1e-3", "1:1000", "1/1,000", "1 in 1000", "0.1%", "0.1 %"] {
        assert_eq!(parse_rate(text).map(f64::from), Some(0.001), "{text}");
    }
    assert!(["1000", "1:0", "-1%", ""].iter().all(|text| parse_rate(text).is_none()));
}

const SAMPLES: [&str; 12] = [
    PLAIN,
    "link,flow,rate\nab,Zürich->B,1:10\nba,*,\"0,5%\"\n",
    "graph [ node [ id 0 label \"é\" ] node [ id 1 ] edge [ source 0 target 1 weight 2 ] ]",
    "<graphml><key id='d' attr.name='label'/><graph><node id='a'><data key='d'>&amp;</data></node><node id='b'/><edge source='a' target='b'/></graph></graphml>",
    "?SNDlib native format\nMETA (\ngranularity = 5min\ntime = 20040301-0000\n)\nNODES (\nA\nB\n)\nLINKS (\nL ( A B ) 1 0 2 0 ( )\n)\nDEMANDS (\nD ( A B ) 1 5 9\n)\n",
    "NODES 2\nlabel x y\na 0 0\nb 0 0\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 5 1\n",
    "<domain><topology><nodes><node id='1'/><node id='2'/></nodes><links><link><from node='1'/><to node='2'/><bw>5</bw></link></links></topology></domain>",
    "router\nA x 0 0\nB x 0 0\nlink\nA B 10 1\n",
    "A,B A,B 1 2 1\nB,A B,A 2 3 1\n",
    "OSPF database, Area 0\nRouter *1.0.0.1 1.0.0.1 0x1 5\n id 1.0.0.2, data 9.0.0.1, Type PointToPoint\n Default metric: 1\nRouter 1.0.0.2 1.0.0.2 0x1 5\n id 1.0.0.1, data 9.0.0.2, Type PointToPoint\n Default metric: 0\n",
    "IS-IS Level-2 link-state database:\né.00-00 0x1\n Metric: 3 IS-Extended b.00\n Metric: 3 IP 9.0.0.0/30\nb.00-00 0x1\n Metric: 2 IS-Extended é.00\n",
    "{\"routerLinkStates\":{\"areas\":{\"0\":[{\"linkStateId\":\"1.0.0.1\",\"routerLinks\":{\"a\":{\"linkType\":\"Stub\"}}}]}}}",
];

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_file_is_read_or_refused_by_name(
        sample in prop::sample::select(&SAMPLES[..]),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, "[\\[\\]<>()\"'&#,;:/. \n0-9aeé-]{0,3}"), 0..4),
    ) {
        let mut bytes = sample.as_bytes().to_vec();
        for (at, removed, added) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + removed), added.bytes());
        }
        let dir = tempfile::tempdir().unwrap();
        let files = [dir.path().join("sample"), dir.path().join("rows")];
        std::fs::write(&files[0], &bytes).and(std::fs::write(&files[1], "1 2 3 4\n")).and(std::fs::write(dir.path().join("links.csv"), LINKS)).unwrap();
        let network = Folder::read(dir.path(), &ReadOptions::default()).unwrap().network;
        let errors = [
            import(&files[..1], &ImportSettings::default()).err(),
            import(&files, &ImportSettings::default()).err(),
            read_plan(&files[0], &network, &ReadOptions::default()).err(),
            read(&bytes).err(),
        ];
        prop_assert!(errors.iter().flatten().all(|error| error.path.is_absolute() && !error.message.is_empty()));
    }

    #[test]
    fn any_time_that_is_read_is_written_back(text in "[0-9]{1,4}[-/. é][0-9a-z]{1,3}[-/. ][0-9]{1,4}[ Té]?([0-9]{1,3}:[0-9]{1,2}(:[0-9.]{1,4})? ?[apmZé+0-9:-]{0,5})?") {
        if let Some(time) = parse_time(&text) {
            prop_assert_eq!(parse_time(&formats::format_time(time)), Some(time));
        }
    }

    #[test]
    fn what_is_written_reads_back_and_starts_no_formula(
        names in prop::collection::hash_set("['=+@#-]{0,2}[a-zé][a-z,;\" ]{0,3}[a-z]", 2),
        volumes in prop::collection::vec(prop::option::of(prop_oneof![0.0..1e9f64, (0..9999u32).prop_map(|n| f64::from(n) / 1e3)]), 1..5),
    ) {
        let (names, mut topology) = (Vec::from_iter(names), Topology::new());
        topology.add_link(&names[0], Some(&names[0]), Some(&names[1]), 1.125).unwrap();
        let flows = topology.connected_pairs();
        let mut traffic = Traffic::new(1);
        volumes.into_iter().zip(0..).for_each(|(volume, slot)| traffic.push(60 * slot, [volume]).unwrap());
        let (folder, dir) = (Folder::new(Network::shortest_paths(topology, flows).unwrap(), Some(traffic)), tempfile::tempdir().unwrap());
        folder.write_network(dir.path()).unwrap();
        prop_assert_eq!(Folder::read(dir.path(), &ReadOptions::default()), Ok(folder));
        for name in ["links.csv", "routing.csv", "traffic.csv"] {
            let mut rows = csv::ReaderBuilder::new().has_headers(false).from_path(dir.path().join(name)).unwrap().into_records();
            prop_assert!(rows.all(|row| row.unwrap().iter().all(|cell| !cell.starts_with(['=', '+', '-', '@']))));
        }
    }
}
