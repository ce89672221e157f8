use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use crate::datagrams::{pcap, v5};
use crate::support::{Sandbox, assert_near, number};

const COUNTS: &str = "time,link,flow,sampled,rate,bytes\n2023-11-14T22:10:00Z,ab,A->B,592,0.1,59200\n2023-11-14T22:10:00Z,ab,A->C,0,0.1,0\n";

#[test]
fn every_source_gives_the_same_counts() {
    let sandbox = Sandbox::observed();
    let capture = pcap([
        ([127, 0, 0, 1], 5, b"not an export".to_vec()),
        ([127, 0, 0, 1], 9, v5(1_700_000_009, 9000, 0, 10, &[(1, (1, 2), 592, [0, 9000])])),
    ]);
    sandbox.write("wire", &capture);
    assert_eq!(sandbox.run("collect net --pcap wire").0, COUNTS);
    assert!(
        sandbox
            .run("records wire")
            .0
            .ends_with("\n2023-11-14T22:13:20Z,127.0.0.1,1,0,10.1.0.1,10.2.0.1,592,59200,10\n")
    );
    sandbox.write("wire", [&capture[..], &capture[24..50]].concat());
    assert!(sandbox.run("collect net --pcap wire").1.contains("cut short"));

    let pmacct = |rate, factor: u32| {
        format!(
            r#"{{"event_type":"purge_init"}}
{{"peer_ip_src":"127.0.0.1","iface_in":1,"ip_src":"10.1.0.1","ip_dst":"10.2.0.1","sampling_rate":{rate},"stamp_inserted":"2023-11-14 23:13:00","packets":{},"bytes":{}}}"#,
            592 * factor,
            59_200 * factor
        )
    };
    let goflow2 = r#"{"time_received_ns":1700000010000000000,"time_flow_start_ns":1700000000000000000,"time_flow_end_ns":1700000009000000000,"sampler_address":"::ffff:127.0.0.1","in_if":1,"out_if":0,"src_addr":"10.1.0.1","dst_addr":"10.2.0.1","packets":592,"bytes":59200,"sampling_rate":10}"#;
    let nfdump = r#"[{"sampled":1,"first":"2023-11-14T22:13:20.000","last":"2023-11-14T22:13:29.000","in_packets":5920,"in_bytes":592000,"src4_addr":"10.1.0.1","dst4_addr":"10.2.0.1","input_snmp":1,"ip4_router":"127.0.0.1"}]"#;
    let nfdump_csv = "ts,te,sa,da,ipkt,ibyt,in,out,ra\n2023-11-14 22:13:20,2023-11-14 22:13:29,10.1.0.1,10.2.0.1,592,59200,1,0,127.0.0.1\nSummary\nflows,bytes\n1,59200\n";
    let cases = [
        (goflow2.to_owned(), "", ""),
        (pmacct(10, 1), "--timezone +01:00", ""),
        (pmacct(1, 10), "--timezone +01:00 --counts scaled --rate 10", "--counts"),
        (nfdump.to_owned(), "--rate 127.0.0.1=1:10", "--rate"),
        (
            format!(
                "Flows\n{}",
                nfdump_csv
                    .replace(',', ";")
                    .replace("2023-11-14", "14.11.2023")
                    .replace("59200", "59.200,0")
            ),
            "--counts raw --rate 10",
            "",
        ),
        (nfdump_csv.to_owned(), "--counts raw --rate 10", "--counts"),
    ];
    for (content, flags, needed) in cases {
        sandbox.write("records", content);
        assert_eq!(
            sandbox.run(&format!("collect net --records records {flags}")).0,
            COUNTS,
            "{flags}"
        );
        if !needed.is_empty() {
            sandbox.refuses("collect net --records records", &[needed]);
        }
    }

    sandbox.write("records", format!("{goflow2}\n{{\"cut"));
    let (counts, notes) = sandbox.run("collect net --records records");
    assert!(counts.lines().eq(COUNTS.lines().take(2)) && notes.contains("link ab "), "{notes}");
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn real_captures_hold_what_tshark_finds() {
    let sandbox = Sandbox::with_data("wire");
    let expected = sandbox.rows("net/expected.csv").into_iter().map(|row| {
        (
            row["file"].clone(),
            number(&row, "records"),
            number(&row, "packets"),
            row["rates_announced"].clone(),
        )
    });
    let softflowd = ["v5", "v9", "ipfix"]
        .map(|kind| (format!("softflowd-{kind}.pcap"), 3.0, 1000.0, "10".to_owned()));
    for (file, records, packets, rates) in expected.chain(softflowd) {
        let summary = sandbox.json(&format!("records net/{file}"));
        let found: Vec<String> =
            summary["rates"].as_array().unwrap().iter().map(ToString::to_string).collect();
        assert!(
            summary["records"] == records
                && summary["packets"] == packets
                && found.join(" ") == rates
                && summary["undecodable"] == 0,
            "{file}: {summary}"
        );
    }

    sandbox.write("switch/links.csv", "link,from,to,exporter,ifindex\nax,A,X,,\nbx,B,X,,\nxy,X,Y,127.0.0.1,2\nyb,Y,B,,\nyc,Y,C,,\n");
    sandbox
        .write("switch/prefixes.csv", "prefix,node\n10.1.0.0/16,A\n10.2.0.0/16,B\n10.3.0.0/16,C\n");
    sandbox.write("plan.csv", "link,flow,rate\nxy,A->B,0.01\nxy,A->C,0.1\nxy,B->C,0.5\n");
    sandbox
        .run("collect switch --pcap net/ovs-ipfix.pcap --plan plan.csv --slot 3600 -o counts.csv");
    let rows = sandbox.rows("counts.csv");
    assert_eq!(rows.len(), 3);
    for (row, (sampled, probability)) in
        rows.iter().zip([(590.0, 655.0), (2958.0, 6553.0), (5054.0, 32_767.0)])
    {
        assert_eq!(number(row, "sampled"), sampled);
        assert_near(number(row, "rate"), probability / 65_535.0, 1e-12);
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn real_collectors_output_is_counted_or_refused_with_the_remedy() {
    let (data, sandbox) = (Sandbox::with_data("collectors"), Sandbox::observed());
    sandbox.copy(&data.path("net"), "in");
    let cases = [
        ("nfdump-scaled.csv", "--counts scaled --rate 10"),
        ("nfdump-unscaled.json", "--rate 10"),
        ("pmacct-raw.jsonl", ""),
        ("pmacct-renormalized.jsonl", "--counts scaled --rate 10"),
    ];
    for (file, flags) in cases {
        assert_eq!(
            sandbox.run(&format!("collect net --records in/{file} {flags}")).0,
            COUNTS.replace(",0,0.1,0", ",313,0.1,31300"),
            "{file}"
        );
    }
    for (file, words) in [
        ("nfdump-scaled.json", ["no interface", "-o csv"]),
        ("pmacct-raw.csv", ["no time", "timestamp_start"]),
    ] {
        assert_eq!(sandbox.json(&format!("records in/{file}"))["records"], 3);
        sandbox.refuses(&format!("collect net --records in/{file}"), &words);
    }
}

/// A stand-in for ClickHouse that gives these answers in turn, and returns the requests.
fn serve(answers: Vec<(u16, String)>) -> (String, std::thread::JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let answer = move |(status, body): (u16, String)| {
        let (mut client, mut request) =
            (BufReader::new(listener.accept().unwrap().0), String::new());
        while !request.ends_with("\r\n\r\n") {
            client.read_line(&mut request).unwrap();
        }
        let length = request
            .to_lowercase()
            .split("content-length: ")
            .nth(1)
            .unwrap()
            .lines()
            .next()
            .unwrap()
            .parse()
            .unwrap();
        client.by_ref().take(length).read_to_string(&mut request).unwrap();
        // Status 0 never answers, and waits for the client to give up.
        _ = if status == 0 {
            client.read(&mut [0]).map(drop)
        } else {
            write!(client.get_mut(), "HTTP/1.1 {status} X\r\nConnection: close\r\n\r\n{body}")
        };
        request
    };
    (url, std::thread::spawn(move || answers.into_iter().map(answer).collect()))
}

#[test]
fn clickhouse_failures_leave_no_partial_output() {
    let sandbox = Sandbox::observed();
    let extent = (200, r#"{"data":[[1700000000,1700000009,1]],"rows":1}"#.to_owned());
    let start = r#"{"data":[[1699999800,"00000000000000000000FFFF7F000001","xe-0/0/1","",1,2,10,592,59200,1]"#;
    let whole = (200, format!("{start}],\"rows\":1}}"));
    let late_error = (200, format!("{start}\nCode: 241. DB::Exception: memory, for hunter2"));
    let columns = (200, r#"{"meta":[{"name":"Packets"}],"data":[],"rows":0}"#.to_owned());
    let cases = [
        (
            vec![(503, String::new()), extent.clone(), columns.clone(), late_error.clone(), whole],
            0,
            "1 used",
        ),
        (vec![extent.clone(), columns, late_error.clone(), late_error], 1, "Code: 241"),
        (vec![extent, (200, String::new()), (200, String::new())], 1, "empty"),
        (vec![(0, String::new()), (0, String::new())], 1, "timeout"),
        (vec![(401, "Code: 193. Wrong password".to_owned())], 1, "Wrong password"),
        (vec![(200, r#"{"data":[[0,0,0]],"rows":1}"#.to_owned())], 2, "no records"),
    ];
    for (answers, code, word) in cases {
        let (url, requests) = serve(answers);
        let output = sandbox
            .command(&format!("collect net --clickhouse {url} --retries 1 --timeout 2"))
            .env("CLICKHOUSE_PASSWORD", "hunter2")
            .output()
            .unwrap();
        let notes = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(code)
                && notes.contains(word)
                && !notes.contains("hunter2"),
            "{notes}"
        );
        assert_eq!(String::from_utf8(output.stdout).unwrap(), if code == 0 { COUNTS } else { "" });
        assert!(requests.join().unwrap().to_lowercase().contains("x-clickhouse-key: hunter2"));
    }
    assert!(
        !sandbox
            .exits("collect net --clickhouse http://me:hunter2@127.0.0.1:1", 2)
            .1
            .contains("hunter2")
    );
}

#[test]
fn names_stay_text_in_sql() {
    let sandbox = Sandbox::observed();
    sandbox.write(
        "net/links.csv",
        "link,from,to,exporter,interface\nab,A,B,127.0.0.1,x');DROP\\\nbc,B,C,,\n",
    );
    let (sql, _) =
        sandbox.run("collect net --clickhouse http://127.0.0.1:1 --table d.t`x --print-sql");
    assert!(
        sql.contains(r"IN ('x\x27\x29\x3BDROP\x5C')") && sql.contains(r"FROM `d`.`t\x60x`"),
        "{sql}"
    );
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn unusual_exporters_give_the_records_that_tshark_shows() {
    let sandbox = Sandbox::new();
    sandbox.copy(&crate::support::data("wire/more"), "in");
    let wanted = [
        ("frame-315", 1),
        ("juniper-315", 1),
        ("ipfixprobe-biflow", 34 + 26),
        ("yaf-totals", 2 + 4 + 2 + 2),
        ("paloalto-v9", 3),
    ];
    for (name, packets) in wanted {
        let summary = sandbox.json(&format!("records in/{name}.pcap -o out.csv"));
        assert_eq!(
            (&summary["packets"], &summary["undecodable"]),
            (&packets.into(), &0.into()),
            "{name}"
        );
        assert!(sandbox.rows("out.csv").iter().all(|row| !row["dst"].is_empty()), "{name}");
    }
    sandbox.run("records in/physical-interfaces.pcap -o out.csv");
    let rows = sandbox.rows("out.csv");
    assert!(
        rows.len() == 8 && rows.iter().all(|row| !row["in"].is_empty() && row["rate"] == "1000")
    );
}
