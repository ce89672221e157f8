#![cfg(unix)]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::{Child, ChildStderr, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant, SystemTime};

use crate::datagrams::v5;
use crate::support::{Sandbox, number};

pub(crate) const ARGUMENTS: &str =
    "watch net --listen 127.0.0.1:0 --slot 1 --grace 1.5 --state state.json -o out.csv";

pub(crate) struct Watch {
    child: Child,
    notes: BufReader<ChildStderr>,
    socket: UdpSocket,
}

pub(crate) fn signal_to(child: &Child, signal: &str) {
    Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap();
}

impl Drop for Watch {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Watch {
    pub(crate) fn start(mut command: Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let notes = BufReader::new(child.stderr.take().unwrap());
        let mut watch = Self { child, notes, socket: UdpSocket::bind("127.0.0.1:0").unwrap() };
        let address = watch.announced("Listening on ", ". ");
        watch.socket.connect(address).unwrap();
        watch
    }

    pub(crate) fn announced(&mut self, before: &str, after: &str) -> String {
        let line = self
            .notes
            .by_ref()
            .lines()
            .map(Result::unwrap)
            .find(|line| line.starts_with(before))
            .unwrap();
        line[before.len()..].split(after).next().unwrap().to_owned()
    }

    /// What it has said since, once it has ended.
    pub(crate) fn rest(&mut self) -> String {
        std::io::read_to_string(&mut self.notes).unwrap()
    }

    /// Sends a signal, and waits for the end.
    pub(crate) fn stop(&mut self, signal: &str) -> ExitStatus {
        signal_to(&self.child, signal);
        self.child.wait().unwrap()
    }

    /// The whole answer of the metrics server.
    pub(crate) fn fetch(address: &str, route: &str) -> String {
        let (mut client, mut page) = (TcpStream::connect(address).unwrap(), String::new());
        let request = format!("GET {route} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n");
        client
            .write_all(request.as_bytes())
            .and_then(|()| client.read_to_string(&mut page))
            .unwrap();
        page
    }

    /// Sends garbage and 7 packets of A->B, ten times a second, until `is_done`.
    pub(crate) fn feed(&mut self, mut is_done: impl FnMut(&mut Child) -> bool) {
        let start = Instant::now();
        while !is_done(&mut self.child) {
            assert!(start.elapsed() < Duration::from_secs(60));
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as u32;
            _ = self.socket.send(&[0, 9, 255]).and(self.socket.send(&v5(
                now,
                5000,
                0,
                1,
                &[(1, (1, 2), 7, [5000; 2])],
            )));
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

#[test]
fn it_resumes_after_a_kill_with_no_slot_lost_or_repeated() {
    let sandbox = Sandbox::observed();
    sandbox.write("net/links.csv", sandbox.read("net/links.csv").replace(",A,", ",\"A\"\"\\\","));
    sandbox
        .write("net/prefixes.csv", sandbox.read("net/prefixes.csv").replace(",A", ",\"A\"\"\\\""));
    let lines = || sandbox.read("out.csv").lines().count();
    let mut first = Watch::start(sandbox.command(ARGUMENTS));
    first.feed(|_| lines() >= 5);
    sandbox.refuses(ARGUMENTS, &["another process"]);
    drop(first);
    // As if the kill had come in the middle of the last row.
    let before = sandbox.read("out.csv");
    sandbox.write("out.csv", &before[..before.len() - 9]);

    let mut second = Watch::start(sandbox.command(&format!(
        "{ARGUMENTS} --metrics 127.0.0.1:0 --metrics-flows 1 --next-plan next.csv"
    )));
    let metrics = second.announced("Metrics are at http://", "/");
    UdpSocket::bind("127.0.0.2:0").iter().for_each(|stranger| {
        _ = stranger.send_to(&v5(0, 0, 0, 1, &[]), second.socket.peer_addr().unwrap())
    });
    second.feed(|_| lines() >= before.lines().count() + 6);
    let page = Watch::fetch(&metrics, "/metrics");
    assert!(
        page.contains(r#"flowassay_flow_packets{flow="A\"\\->B","#)
            && page.contains("flowassay_omitted_flows 1\n"),
        "{page}"
    );
    assert!(page.contains("ignored_datagrams_total 1\n") || !cfg!(target_os = "linux"));
    assert!(second.stop("TERM").success());

    assert!(
        sandbox.read("out.csv").starts_with(&before)
            && sandbox.read("next.csv").starts_with("link,flow,rate\nab,")
    );
    let rows: Vec<_> =
        sandbox.rows("out.csv").into_iter().filter(|row| row["flow"].ends_with("->B")).collect();
    let times: Vec<i64> =
        rows.iter().map(|row| formats::parse_time(&row["time"]).unwrap()).collect();
    assert!(times.windows(2).all(|pair| pair[1] == pair[0] + 1), "{times:?}");
    assert!(number(&rows[0], "packets") > 0.0 && number(&rows[0], "packets") % 7.0 == 0.0);
}

#[test]
fn a_full_disk_is_an_error_that_harms_nothing() {
    let sandbox = Sandbox::observed();
    let header = "time,flow,packets,low,high,surprise,bits_per_second,bits_low,bits_high\n";
    let earlier = format!("{header}{:<8110}\n", "earlier rows");
    sandbox.write("out.csv", &earlier);
    // No file may pass 8,192 bytes, so the next row is cut short.
    let mut limited = Command::new("sh");
    limited.current_dir(sandbox.path("")).args([
        "-c",
        &format!("trap '' XFSZ; ulimit -f 16; exec \"$0\" {ARGUMENTS}"),
        env!("CARGO_BIN_EXE_flowassay"),
    ]);
    let mut watch = Watch::start(limited);
    watch.feed(|child| child.try_wait().unwrap().is_some());
    assert!(
        watch.child.wait().unwrap().code() == Some(1)
            && watch.announced("error: ", "\n").contains("out.csv")
    );
    assert_eq!(sandbox.read("out.csv"), earlier);
    // With room again, the slot that could not be written is there.
    drop(Watch::start(sandbox.command(ARGUMENTS)));
    assert_eq!(sandbox.read("out.csv").strip_prefix(&earlier).unwrap().lines().count() % 2, 0);
    assert!(sandbox.read("out.csv").len() > earlier.len());
}

/// The slots in which a file has a row for A->B.
pub(crate) fn slots_of(sandbox: &Sandbox, file: &str) -> Vec<i64> {
    let rows = sandbox.read(file);
    let whole = rows.split_inclusive('\n').filter(|row| row.ends_with('\n'));
    whole.filter_map(|row| formats::parse_time(row.split_once(",A->B,")?.0)).collect()
}

#[test]
fn it_reloads_its_folder_and_keeps_the_old_one_if_the_new_is_broken() {
    let sandbox = Sandbox::observed();
    let links = sandbox.read("net/links.csv");
    let mut watch = Watch::start(sandbox.command(&format!("{ARGUMENTS} --filter none")));
    let mut change = |links: String, message: &str| {
        let enough = slots_of(&sandbox, "out.csv").len() + 2;
        watch.feed(|_| slots_of(&sandbox, "out.csv").len() >= enough);
        sandbox.write("net/links.csv", links);
        signal_to(&watch.child, "HUP");
        watch.announced(message, "\n")
    };
    assert!(
        change(format!("{links}ab,C,D,,,\n"), "warning: keeping the folder as it was")
            .contains("line 4")
    );
    // The new link comes first, so every identifier changes.
    change(links.replacen("\nab,", "\nza,0,A,,,\nab,", 1), "Reloaded");
    watch.feed(|_| {
        sandbox.read("out.csv").contains(",0->B,") && slots_of(&sandbox, "out.csv").len() >= 8
    });
    // Without a filter, a slot has a row only if its records were kept.
    let slots = slots_of(&sandbox, "out.csv");
    assert!(slots.windows(2).all(|pair| pair[1] == pair[0] + 1), "{slots:?}");
}

#[test]
fn it_follows_a_counters_file_and_serves_a_page_past_stalled_clients() {
    let sandbox = Sandbox::observed();
    sandbox.write("net/links.csv", sandbox.read("net/links.csv") + "xy,<b>,Y,,,\n");
    let mut watch = Watch::start(
        sandbox.command(&format!("{ARGUMENTS} --counters polled.csv --metrics 127.0.0.1:0")),
    );
    let address = watch.announced("Metrics are at http://", "/");
    let _stalled: Vec<TcpStream> =
        (0..200).map(|_| TcpStream::connect(&address).unwrap()).collect();
    let (mut file, mut last) = (std::fs::File::create(sandbox.path("polled.csv")).unwrap(), 0);
    file.write_all(b"time;link;packets_total\r\n0;nowhere;1\r\n").unwrap();
    let only_counted = || {
        sandbox
            .rows("out.csv")
            .iter()
            .rfind(|row| row["flow"] == "<b>->Y")
            .map(|row| number(row, "packets"))
    };
    watch.feed(|_| {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        if std::mem::replace(&mut last, now) != now {
            file.write_all(format!("{now};xy;{}\r\n", 5000 * now).as_bytes()).unwrap();
        }
        only_counted().is_some_and(|packets| (packets - 5000.0).abs() < 100.0)
            && Watch::fetch(&address, "/").contains("&lt;b&gt;")
    });
    let page = Watch::fetch(&address, "/");
    assert!(
        ["text/html", "http-equiv=\"refresh\"", "Traffic matrix", "127.0.0.1"]
            .iter()
            .all(|part| page.contains(part)),
        "{page}"
    );
    assert!(["<b></th>", "<script", "http://", "NaN"].iter().all(|part| !page.contains(part)));
    assert!(watch.announced("warning: counters were left out", "\n").contains("nowhere"));
}

#[test]
fn snmp_needs_a_secret_and_a_silent_router_delays_no_slot() {
    let (sandbox, silent) = (Sandbox::observed(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let flags = format!("--snmp-port {}", silent.local_addr().unwrap().port());
    sandbox.refuses(&format!("poll net {flags}"), &["FLOWASSAY_SNMP_COMMUNITY"]);
    let mut command = sandbox.command(&format!("{ARGUMENTS} --snmp {flags} --snmp-timeout 60"));
    command.env("FLOWASSAY_SNMP_COMMUNITY", "hush");
    Watch::start(command).feed(|_| slots_of(&sandbox, "out.csv").len() >= 2);

    sandbox.write("net/routers.csv", "node,address\nA,127.0.0.1\n");
    let links = sandbox.read("net/links.csv");
    for name in ["discover net", "poll net --count 1"] {
        let output = sandbox
            .command(&format!("{name} {flags} --snmp-timeout 0.05"))
            .env("FLOWASSAY_SNMP_COMMUNITY", "hush")
            .output()
            .unwrap();
        let notes = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(1)
                && notes.contains("127.0.0.1")
                && notes.contains("does not answer")
                && !notes.contains("hush"),
            "{notes}"
        );
    }
    assert_eq!(sandbox.read("net/links.csv"), links);
}
