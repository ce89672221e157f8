//! Counter files as operators have them, and what is said about them.

use serde_json::Value;

use crate::support::{Sandbox, number};

/// 6,000,000 packets of 500 bytes a slot, of which 110 are sampled at 1 in 50,000.
const PACKETS: f64 = 6e6;

/// Estimates four slots of one link with these counters, and returns the findings, the warnings
/// and one column.
fn estimate(
    header: &str,
    rows: impl Iterator<Item = (i64, f64)>,
    column: &str,
) -> ((Value, String), Vec<f64>) {
    let dir = Sandbox::new();
    dir.write("net/links.csv", "link,from,to\nuplink,X,Y\n");
    let counts: String = (0..4)
        .map(|slot| format!("{},uplink,X->Y,110,0.00002,55000\n", 9000 + 300 * slot))
        .collect();
    dir.write("counts.csv", format!("time,link,flow,sampled,rate,bytes\n{counts}"));
    let rows: String =
        rows.map(|(time, value)| format!("{},uplink,{value}\n", 9000 + time)).collect();
    dir.write("counters.csv", format!("time,link,{header}\n{rows}"));
    let (summary, warnings) =
        dir.run("estimate net --counts counts.csv --counters counters.csv -o out.csv --json");
    let findings = serde_json::from_str::<Value>(&summary).unwrap()["findings"].take();
    ((findings, warnings), dir.rows("out.csv").iter().map(|row| number(row, column)).collect())
}

fn each_slot(value: impl Fn(f64) -> f64) -> impl Iterator<Item = (i64, f64)> {
    (0..4).map(move |slot| (300 * slot, value(slot as f64)))
}

fn are_near(values: &[f64], wanted: f64, tolerance: f64) -> bool {
    values.len() == 4 && values.iter().all(|value| (value / wanted - 1.0).abs() < tolerance)
}

#[test]
fn totals_that_are_stamped_a_little_off_go_to_the_nearest_slot() {
    let rows =
        each_slot(|_| PACKETS).zip([3, -5, 0, 9]).map(|((time, value), off)| (time + off, value));
    assert!(are_near(&estimate("packets", rows, "packets").1, PACKETS, 0.001));
}

#[test]
fn running_counters_are_read_at_any_times() {
    let polls = |rate: f64| {
        (0..20).map(|poll| 67 * poll - 31).map(move |time| (time, 9e14 + rate * time as f64))
    };
    assert!(are_near(
        &estimate("packets_total", polls(PACKETS / 300.0), "packets").1,
        PACKETS,
        0.002
    ));
    let (_, bits) = estimate("bytes_total", polls(500.0 * PACKETS / 300.0), "bits_per_second");
    assert!(are_near(&bits, 8e7, 0.03), "{bits:?}");
}

#[test]
fn counters_of_bytes_set_the_bit_rate() {
    // The samples alone say 73.3 Mbit/s.
    let (ran, bits) = estimate("bytes", each_slot(|_| 500.0 * PACKETS), "bits_per_second");
    assert!(are_near(&bits, 8e7, 0.03) && ran.0 == serde_json::json!([]), "{bits:?}");
}

#[test]
fn counters_in_the_wrong_column_are_left_out_and_the_right_one_is_named() {
    let octets = estimate("packets", each_slot(|_| 500.0 * PACKETS), "packets");
    let running = estimate("packets", each_slot(|slot| 7e11 + slot * PACKETS), "packets");
    for ((ran, packets), column) in [(octets, "named bytes"), (running, "named packets_total")] {
        assert!(ran.1.contains(column) && are_near(&packets, 5.5e6, 0.02), "{}", ran.1);
        let finding = &ran.0[0];
        assert_eq!(
            (&finding["kind"], &finding["link"], &finding["size"]),
            (&"bad-counter".into(), &"uplink".into(), &4.0.into())
        );
        assert_eq!(
            (&finding["from"], &finding["until"]),
            (&"1970-01-01T02:30:00Z".into(), &().into())
        );
    }
}

#[test]
fn a_simulated_fault_gets_a_line_when_it_begins_and_when_it_ends() {
    let dir = Sandbox::internet2();
    dir.run("plan net --total-packets 100000 --per interface -o plan.csv");
    dir.run("simulate net --plan plan.csv --conditions link-failure --train 900 -o counts.csv --counters counters.csv");
    let ran = dir.run("estimate net --train 900 --counts counts.csv --counters counters.csv -o out.csv --report out.html");
    let lines = |word: &str| ran.1.lines().filter(|line| line.contains(word)).count();
    // Two links, each in both directions.
    assert_eq!(
        (lines(" is down since "), lines(" was down from "), lines("warning")),
        (4, 4, 4),
        "{}",
        ran.1
    );
    assert_eq!(dir.read("out.html").matches("<td>link-down</td>").count(), 4);
}

#[test]
fn the_faults_in_a_stored_state_are_still_corrected() {
    let dir = Sandbox::new();
    dir.copy(&crate::support::repository().join("crates/cli/tests/released/2"), "net");
    // It has learned that the sampler of `in` delivers 70%, and this slot has no counter to say so.
    dir.write("counts.csv", "time,link,flow,sampled,rate\n3000,in,A->B,7000,0.01\n");
    let summary = dir.json("estimate net --counts counts.csv --state net/state.json -o out.csv");
    assert_eq!(
        (&summary["findings"][1]["kind"], &summary["findings"][1]["from"]),
        (&"sampler-bias".into(), &"1970-01-01T00:10:00Z".into())
    );
    crate::support::assert_near(number(&dir.rows("out.csv")[0], "packets"), 1e6, 0.01);
}

#[test]
fn rows_for_the_parts_of_an_edge_are_summed() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to\none,,A\ntwo,,A\nab,A,B\n");
    sandbox.write(
        "counts.csv",
        "time,link,flow,sampled,rate\n0,one,A->B,1000,0.01\n0,two,A->B,200,0.001\n",
    );
    let packets = |flags: &str| {
        let notes = sandbox
            .run(&format!("estimate net --slot 300 --counts counts.csv -o out.csv {flags}"))
            .1;
        (sandbox.rows("out.csv").first().map(|row| row["packets"].parse::<f64>().unwrap()), notes)
    };
    assert!((packets("--filter none").0.unwrap() - 300_000.0).abs() < 1.0);
    sandbox.write("slot.csv", "time,link,packets\n0,one,101000\n0,two,204000\n");
    sandbox.write(
        "running.csv",
        "time,link,packets_total\n0,one,5\n0,two,7\n300,one,101005\n300,two,204007\n",
    );
    let fused = packets("--counters slot.csv").0.unwrap();
    assert!((fused - 305_000.0).abs() < 2500.0, "{fused}");
    assert_eq!(packets("--counters running.csv").0, Some(fused));

    sandbox.run("plan net --per interface --packets 50 -o plan.csv");
    let planned: Vec<String> =
        sandbox.rows("plan.csv").into_iter().map(|row| row["link"].clone()).collect();
    assert_eq!(planned, ["one", "two", "ab"]);

    sandbox.write("counts.csv", "time,link,flow,sampled,rate\n0,one,A->B,1000,0.01\n");
    let (partial, notes) = packets("--filter none");
    assert!(partial.is_none() && notes.contains("one+two has rows for only some"), "{notes}");
}

#[test]
fn a_link_whose_traffic_collapsed_is_not_held_down_while_it_is_still_sampled() {
    let dir = Sandbox::new();
    let spans =
        [("A", "B", 1), ("B", "C", 1), ("C", "D", 1), ("D", "E", 1), ("E", "F", 1), ("A", "F", 20)];
    let links =
        spans.map(|(a, b, weight)| format!("{a}{b},{a},{b},{weight}\n{b}{a},{b},{a},{weight}\n"));
    dir.write("net/links.csv", format!("link,from,to,weight\n{}", links.concat()));
    // Nine flows cross CD, and each is sampled only there. In slot 30 they fall to a thousandth.
    let mut counts = String::from("time,link,flow,sampled,rate\n");
    for (slot, flow) in (0..60).flat_map(|slot| (0..9).map(move |flow| (slot, flow))) {
        let sampled = if slot < 30 { 100 } else { u32::from(slot > 30 && slot % 9 == flow) };
        let (from, to) = (["A", "B", "C"][flow / 3], ["D", "E", "F"][flow % 3]);
        counts += &format!("{},CD,{from}->{to},{sampled},0.0001\n", 300 * slot);
    }
    dir.write("counts.csv", counts);
    let summary = dir.json("estimate net --counts counts.csv -o out.csv");
    let findings = summary["findings"].as_array().unwrap();
    assert!(findings.iter().all(|finding| finding["until"] == "1970-01-01T02:35:00Z"), "{summary}");
    let rows = dir.rows("out.csv");
    assert!(rows[9 * 35..].iter().all(|row| number(row, "packets") < 5e4));
}

#[test]
fn a_counter_of_32_bits_that_wraps_unseen_is_left_out() {
    // The samples show 2.75e9 bytes a slot, so two slots between polls are too many and one is not.
    let polls = |every: usize| {
        (0..5).step_by(every).map(|poll| (300 * poll, (7.0 + 3e9 * poll as f64) % 2f64.powi(32)))
    };
    let ((_, warnings), bits) = estimate("bytes_total", polls(2), "bits_per_second");
    assert!(warnings.contains("32 bits") && are_near(&bits, 7.33e7, 0.02), "{warnings} {bits:?}");
    let ((findings, _), bits) = estimate("bytes_total", polls(1), "bits_per_second");
    assert!(findings == serde_json::json!([]) && are_near(&bits, 8e7, 0.03), "{findings} {bits:?}");
}

/// Estimates the chain from counters alone, which are its loads times a factor for each slot.
fn from_counters_alone(factors: &[f64]) -> (Value, Vec<f64>) {
    let dir = Sandbox::chain();
    let history: String = (0..30).map(|slot| format!("{},1e6,2e6,3e6\n", 300 * slot)).collect();
    dir.write("net/traffic.csv", format!("time,A->B,A->C,B->C\n{history}"));
    let row = |(slot, factor): (u32, &f64)| {
        format!("{0},ab,{1}\n{0},bc,{2}\n", 300 * slot, 3e6 * factor, 5e6 * factor)
    };
    let rows: String = (30..).zip(factors).map(row).collect();
    dir.write("counters.csv", format!("time,link,packets\n{rows}"));
    let findings = dir.json("estimate net --counters counters.csv -o out.csv")["findings"].take();
    let rows = dir.rows("out.csv").into_iter().filter(|row| row["flow"] == "A->C");
    (findings, rows.map(|row| number(&row, "packets")).collect())
}

#[test]
fn counters_alone_are_not_believed_when_all_read_0_or_are_octets() {
    for (factors, cause) in [([1.0, 1.0, 0.0, 1.0], "missed poll"), ([500.0; 4], "named bytes")] {
        let (findings, packets) = from_counters_alone(&factors);
        assert!(are_near(&packets, 2e6, 0.05), "{packets:?}");
        assert!(
            findings.as_array().unwrap().iter().all(|finding| finding["kind"] == "bad-counter")
        );
        assert!(findings[0]["message"].as_str().unwrap().contains(cause), "{findings}");
    }
}

#[test]
fn totals_of_other_slots_than_their_times_say_draw_a_warning() {
    let dir = Sandbox::chain();
    let sampled = |slot: i64| 1000 + (slot * slot * 37).rem_euclid(211);
    let counts = (0..90).map(|slot| format!("{},ab,A->B,{},0.001\n", 300 * slot, sampled(slot)));
    dir.write("counts.csv", format!("time,link,flow,sampled,rate\n{}", counts.collect::<String>()));
    let warnings = |late: i64, every: usize| {
        let row = |slot| format!("{},ab,{}\n", 300 * slot, 1000 * sampled(slot - late));
        let rows: String = (0..90).step_by(every).map(row).collect();
        dir.write("counters.csv", format!("time,link,packets\n{rows}"));
        dir.run("estimate net --counts counts.csv --counters counters.csv -o out.csv").1
    };
    assert!(!warnings(0, 1).contains("warning"));
    assert!(warnings(1, 1).contains("one slot after the samples"));
    assert!(warnings(-1, 1).contains("one slot before the samples"));
    assert!(warnings(0, 3).contains("3 times too high"));
}
