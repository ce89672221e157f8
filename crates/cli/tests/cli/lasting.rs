//! No result is lost or repeated, whatever happens to files, clocks and processes.
#![cfg(unix)]

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::{Duration, Instant, SystemTime};

use crate::support::{Sandbox, assert_near, number};
use crate::watch::{ARGUMENTS, Watch, signal_to, slots_of};

fn counts(times: &[&str]) -> String {
    let rows = times.iter().map(|time| format!("{time},ab,A->B,50,0.1,9000\n"));
    format!("time,link,flow,sampled,rate,bytes\n{}", rows.collect::<String>())
}

fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(60));
        std::thread::sleep(Duration::from_millis(50));
    }
}

fn entries(sandbox: &Sandbox) -> Vec<String> {
    let mut names: Vec<String> = sandbox
        .path("")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name().display().to_string())
        .collect();
    names.sort();
    names
}

#[test]
fn watch_follows_a_rotation_and_repeats_no_slot_after_one() {
    let sandbox = Sandbox::observed();
    let mut watch = Watch::start(sandbox.command(ARGUMENTS));
    watch.feed(|_| !slots_of(&sandbox, "out.csv").is_empty());
    sandbox.refuses(&ARGUMENTS.replace("out.csv", "other.csv"), &["state.json", "another process"]);
    std::fs::rename(sandbox.path("out.csv"), sandbox.path("out.1")).unwrap();
    watch.feed(|_| sandbox.path("out.csv").exists() && !slots_of(&sandbox, "out.csv").is_empty());
    assert!(watch.stop("TERM").success());
    let slots = [slots_of(&sandbox, "out.1"), slots_of(&sandbox, "out.csv")].concat();
    assert!(slots.windows(2).all(|pair| pair[1] == pair[0] + 1), "{slots:?}");

    // It held one append, and is emptied. A second restart finds its header alone.
    sandbox.write("out.csv", "");
    (0..2).for_each(|_| drop(Watch::start(sandbox.command(ARGUMENTS))));
    assert!(slots_of(&sandbox, "out.csv").iter().all(|slot| !slots.contains(slot)));
    // Rows that a full disk kept out are written, although the file was emptied to make room.
    sandbox.write(
        "state.json",
        sandbox.read("state.json").replace("\"appended\":1", "\"appended\":0"),
    );
    sandbox.write("out.csv", "");
    drop(Watch::start(sandbox.command(ARGUMENTS)));
    assert!(!slots_of(&sandbox, "out.csv").is_empty());
}

#[test]
fn watch_leaves_out_a_slot_that_had_begun_and_blames_no_clock() {
    let sandbox = Sandbox::observed();
    let mut command = sandbox.command(&ARGUMENTS.replace("--slot 1 ", "--slot 31622400 "));
    command.arg("--json").stdout(std::fs::File::create(sandbox.path("summary.json")).unwrap());
    let (mut watch, mut rounds) = (Watch::start(command), 0..5);
    watch.feed(|_| rounds.next().is_none());
    assert!(watch.stop("TERM").success() && !watch.rest().contains("clock"));
    let summary: serde_json::Value = serde_json::from_str(&sandbox.read("summary.json")).unwrap();
    assert!(summary["used"] == 0 && summary["before_start"] == 5, "{summary}");
}

#[test]
fn a_resumed_estimate_keeps_the_rows_that_its_output_has() {
    let sandbox = Sandbox::chain();
    for times in [&["300"][..], &["300", "600"], &["600", "900"]] {
        sandbox.write("counts.csv", counts(times));
        sandbox.run("estimate net --counts counts.csv --slot 300 --state state.json -o out.csv");
    }
    sandbox.write("counts.csv", counts(&["300", "600", "900"]));
    assert_eq!(sandbox.read("out.csv"), sandbox.run("estimate net --counts counts.csv").0);
}

#[test]
fn a_wrong_date_does_not_freeze_the_state() {
    let sandbox = Sandbox::chain();
    let command = "estimate net --counts counts.csv --slot 300 --state state.json";
    let run = |times: &[&str], flags: &str| {
        sandbox.write("counts.csv", counts(times));
        sandbox.run(&format!("{command} {flags}"))
    };
    let (rows, notes) = run(&["2020-01-01T00:00Z", "2202-01-01T00:05Z", "2020-01-01T00:10Z"], "");
    assert!(
        notes.contains("line 3: 2202-01-01") && rows.contains("T00:10") && !rows.contains("2202"),
        "{notes}"
    );
    assert!(run(&["2022-01-01T00:15Z"], "").1.contains("jump from 2020-01-01T00:10:00Z to 2022"));
    let (rows, notes) = run(&["2020-01-01T00:20Z"], "");
    assert!(
        rows.lines().count() == 1
            && notes.contains("already at 2022")
            && notes.contains("--rewind")
    );
    assert!(run(&["2020-01-01T00:20Z"], "--rewind").0.contains("T00:20:00Z,A->B,"));

    run(&["2202-01-01T00:00Z"], "--rewind");
    sandbox.write("counts.csv", counts(&["2020-01-01T00:25Z"]));
    sandbox.refuses(command, &["2202", "--rewind"]);
}

#[test]
fn counts_that_are_coarser_than_the_history_are_named_with_a_remedy_that_works() {
    let sandbox = Sandbox::chain();
    sandbox.write("net/traffic.csv", "time,A->B\n0,40\n300,40\n");
    sandbox.write("counts.csv", counts(&["3600", "7200", "10800"]));
    assert!(
        sandbox
            .run("estimate net --counts counts.csv")
            .1
            .contains("12 times too high, so pass --slot 3600 --train 0")
    );
    sandbox.run("estimate net --counts counts.csv --slot 3600 --train 0 --filter none -o out.csv");
    // 90,000 bytes in an hour. So few packets leave their size a little in doubt.
    assert_near(number(&sandbox.rows("out.csv")[0], "bits_per_second"), 200.0, 0.1);
}

#[test]
fn a_live_pipe_closes_slots_as_time_passes_and_feeds_estimate() {
    let sandbox = Sandbox::observed();
    let mut collect = sandbox
        .command("collect net --records - --slot 1 --grace 1")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut estimate =
        sandbox.command("estimate net --counts - --slot 1 --state state.json -o out.csv");
    let mut estimate =
        estimate.stdin(collect.stdout.take().unwrap()).stderr(Stdio::null()).spawn().unwrap();
    wait_until(|| {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos();
        let record = format!(
            r#"{{"time_received_ns":{now},"time_flow_start_ns":{now},"time_flow_end_ns":{now},"sampler_address":"127.0.0.1","in_if":1,"src_addr":"10.1.0.1","dst_addr":"10.2.0.1","packets":3,"bytes":300,"sampling_rate":10}}"#
        );
        writeln!(collect.stdin.as_ref().unwrap(), "{record}").unwrap();
        sandbox.path("state.json").exists() && slots_of(&sandbox, "out.csv").len() >= 2
    });
    signal_to(&collect, "TERM");
    assert!(collect.wait().unwrap().success() && estimate.wait().unwrap().success());
    assert_eq!(entries(&sandbox), ["net", "out.csv", "state.json"]);
}

#[test]
fn a_signal_leaves_no_partial_file() {
    let sandbox = Sandbox::chain();
    for signal in ["INT", "TERM"] {
        let mut command = sandbox.command(
            "estimate net --counts - --slot 1 --state state.json -o out.csv --report page.html",
        );
        let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.as_ref().unwrap().write_all(counts(&["1", "2"]).as_bytes()).unwrap();
        wait_until(|| entries(&sandbox).len() >= 4);
        signal_to(&child, signal);
        // Its standard error closes when it ends, while its input is still open.
        assert_eq!(BufReader::new(child.stderr.take().unwrap()).lines().count(), 0);
        assert_eq!(child.wait().unwrap().code(), None);
        assert!(
            entries(&sandbox).iter().all(|name| !name.starts_with('.') && !name.ends_with(".lock"))
        );
    }
}
