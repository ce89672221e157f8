//! Every limit of `docs/files.md`, passed under a cap of 1 GB.
#![cfg(target_os = "linux")]

use std::io::Write;
use std::process::Command;

use crate::support::Sandbox;

/// A command must be refused with a message that holds `words`.
#[track_caller]
fn refused(sandbox: &Sandbox, arguments: &str, words: &str) {
    let mut command = Command::new("sh");
    let script = format!("ulimit -v 1000000; exec \"$0\" {arguments}");
    let output = command
        .current_dir(sandbox.path(""))
        .args(["-c", &script, env!("CARGO_BIN_EXE_flowassay")])
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(2) && message.contains(words),
        "{words}: {} {:.500}",
        output.status,
        message
    );
}

fn rows(header: &str, count: usize, row: impl Fn(usize) -> String) -> String {
    format!("{header}\n{}", (0..count).map(|index| row(index) + "\n").collect::<String>())
}

fn ring(nodes: usize) -> String {
    rows("link,from,to", nodes, |i| format!("a{i},n{i},n{0}\nb{i},n{0},n{i}", (i + 1) % nodes))
}

#[test]
fn a_network_that_is_too_large_is_refused() {
    let sandbox = Sandbox::new();
    for (links, words) in [
        (ring(20_001), "20000 nodes"),
        (rows("link,from,to", 200_001, |i| format!("l{i},A,B")), "200000 links"),
        (ring(3200), "10000000 pairs"),
        (ring(1000), "limit of 100000000"),
        (ring(700), "fit into memory"),
        (rows("link,from,to", 1001, |i| format!("l{i},,A")), "1000 rows"),
        (rows("link,from,to", 1, |_| format!("{},A,B", "l".repeat(4097))), "4096 bytes"),
        ("title\n".repeat(50) + &ring(3), "no header"),
    ] {
        sandbox.write("net/links.csv", links);
        refused(&sandbox, "check net", words);
    }
}

#[test]
fn traffic_that_is_too_large_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "net/links.csv",
        rows("link,from,to", 200, |i| format!("a{i},n{i},hub\nb{i},hub,n{i}")),
    );
    let sparse = |count| {
        rows("time,from,to,packets", count, |i| {
            format!("{},n{},n{},1", 1_700_000_100 + 300 * i, i / 200, i % 200)
        })
    };
    let wide = "time,n1->n2\n0,";
    for (traffic, words) in [
        (sparse(30_000), "500000000 values"),
        (sparse(20_000), "fit into memory"),
        (format!("{wide}2e18\n"), "1e18"),
        (",".repeat(127 << 20), "10000000 columns"),
        (format!("{wide}{}", ",".repeat(127 << 20)), "10000000 cells"),
        (format!("{wide}{}", "1".repeat(129 << 20)), "128 MiB"),
    ] {
        sandbox.write("net/traffic.csv", traffic);
        refused(&sandbox, "check net", words);
    }
}

#[test]
fn a_file_to_import_that_is_too_large_is_refused() {
    let sandbox = Sandbox::new();
    let attributes = |count: usize| (0..count).map(|i| format!(" a{i}=''")).collect::<String>();
    for (content, words) in [
        (format!("<graphml>{}</graphml>", "<a/>".repeat(10_000_000)), "10000000 elements"),
        (format!("<graphml>{}</graphml>", "<a/>".repeat(9_000_000)), "fit into memory"),
        (
            format!("<graphml>{}</graphml>", format!("<a{}/>", attributes(10)).repeat(1_000_001)),
            "10000000 attributes",
        ),
        (format!("<graphml{}/>", attributes(65)), "64 attributes"),
        (format!("<graphml>{}", "<a>".repeat(64)), "64 levels"),
        ("graph [ ".repeat(65), "64 levels"),
    ] {
        sandbox.write("file", content);
        refused(&sandbox, "import file -o net", words);
    }
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packed.write_all(&vec![b'\n'; 34 << 20]).unwrap();
    sandbox.write("file", packed.finish().unwrap());
    refused(&sandbox, "import file -o net", "250 times");
    std::fs::File::create(sandbox.path("file")).unwrap().set_len((512 << 20) + 1).unwrap();
    refused(&sandbox, "import file -o net", "536870912 bytes");
    sandbox.write(&"deep/".repeat(11)[..54], "");
    refused(&sandbox, "import deep -o net", "8 levels");
}
