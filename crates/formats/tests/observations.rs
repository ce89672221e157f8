//! What is left out of counts and counters, and the warnings that say so.
#![allow(clippy::unwrap_used)]

use formats::{
    CountersReader, CountersTail, CountsReader, Folder, ObservationsReader, ReadOptions,
};
use pipeline::{Observations, RunningCounters};

const ONE_COUNT: &str = "time,link,flow,sampled,rate\n0,ab,A->B,5,0.001\n";

fn folder(counts: &str, counters: &str) -> (tempfile::TempDir, Folder) {
    let dir = tempfile::tempdir().unwrap();
    let links = "link,from,to\nab,A,B\nba,B,A\n";
    for (name, text) in [("links.csv", links), ("counts.csv", counts), ("counters.csv", counters)] {
        std::fs::write(dir.path().join(name), text).unwrap();
    }
    let folder = Folder::read(dir.path(), &ReadOptions::default()).unwrap();
    (dir, folder)
}

/// The first slot, and the warnings.
fn read(counts: &str, counters: &str) -> (Observations, String) {
    let ((dir, Folder { network, .. }), options) =
        (folder(counts, counters), ReadOptions::default());
    let counts = CountsReader::open(&dir.path().join("counts.csv"), &network, &options).unwrap();
    let counters = (!counters.is_empty()).then(|| {
        CountersReader::open(&dir.path().join("counters.csv"), network.topology(), &options)
            .unwrap()
    });
    let mut reader = ObservationsReader::new(counts, counters, None, Some(300)).unwrap();
    let slot = reader.next_slot().unwrap().unwrap();
    let warnings = reader.take_warnings().iter().map(ToString::to_string).collect();
    assert!(reader.take_warnings().is_empty());
    (slot, warnings)
}

#[track_caller]
fn assert_warns(warnings: &str, cause: &str) {
    assert!(
        warnings.contains(cause) && warnings.is_empty() == cause.is_empty(),
        "{cause}: {warnings}"
    );
}

#[test]
fn bytes_that_no_packets_can_have_are_not_used() {
    // Each flow has ten packets.
    for (bytes, kept, cause) in [
        ([90_000, 400], [Some(90_000.0), Some(400.0)], ""),
        ([1_500_000, 40_000], [None, None], "not scaled up"),
        ([480_000, 12_800], [None, None], "not scaled up"),
        ([15, 400], [None, Some(400.0)], "A->B would be shorter"),
    ] {
        let [there, back] = bytes;
        let counts = format!(
            "time,link,flow,sampled,rate,bytes\n0,ab,A->B,10,0.01,{there}\n0,ba,B->A,10,0.01,{back}\n"
        );
        let (slot, warnings) = read(&counts, "");
        assert_eq!(slot.counts.iter().map(|count| count.bytes).collect::<Vec<_>>(), kept);
        assert_eq!(slot.sampled_packets(), 20.0);
        assert_warns(&warnings, cause);
    }
}

#[test]
fn an_ignored_column_of_packets_or_bytes_is_named() {
    assert_warns(&read(&ONE_COUNT.replace("rate", "rate,Octets"), "").1, "\"Octets\"");
    for (columns, cause) in [
        ("packets,octets", "\"octets\""),
        ("packets,bytes_total", "\"bytes_total\""),
        ("bytes_total,ifHCInUcastPkts", "name it packets_total"),
        ("packets,packets_total", ""),
        ("packets,note", ""),
    ] {
        assert_warns(&read(ONE_COUNT, &format!("time,link,{columns}\n0,ab,5,500\n")).1, cause);
    }
}

#[test]
fn running_counters_that_lost_digits_are_left_out() {
    for (first, second, rise) in [
        ("7.00001E+14", "7.00002E+14", None),
        ("7,00001E+14", "7,00002E+14", None),
        ("7.00001e+14", "7.00002e+14", None),
        ("1.2e+06", "1.25e+06", Some(50_000.0)),
        ("7.0000000000001E+14", "7.0000000000009E+14", Some(80.0)),
    ] {
        let counters = format!("time;link;bytes_total\n0;ab;{first}\n300;ab;{second}\n");
        let (slot, warnings) = read(ONE_COUNT, &counters);
        assert_eq!(slot.octets.first().map(|octets| octets.bytes), rise, "{first}");
        assert_warns(&warnings, if rise.is_none() { "spreadsheet" } else { "" });

        let ((dir, folder), mut running) = (folder("", &counters), RunningCounters::new(0, 300));
        let mut tail = CountersTail::new(&dir.path().join("counters.csv"), &ReadOptions::default());
        let followed = tail.read(folder.network.topology(), 300, &mut running);
        assert_eq!(
            (followed.is_err(), running.close_before(300).is_empty()),
            (rise.is_none(), rise.is_none())
        );
    }
    let (slot, warnings) = read(ONE_COUNT, "time,link,bytes\n0,ab,7.00001E+11\n");
    assert_eq!((slot.octets[0].bytes, warnings.as_str()), (700_001_000_000.0, ""));
}
