//! `estimate --smooth`, `--matrix`, and counters without counts.

use std::collections::HashMap;

use crate::support::{Row, Sandbox, assert_near, number, score};

const ESTIMATE: &str = "estimate net --train 700 --counts counts.csv --counters counters.csv";

fn simulated(packets: u32) -> Sandbox {
    let sandbox = Sandbox::internet2();
    sandbox.run(&format!("plan net --train 700 --total-packets {packets} -o plan.csv"));
    sandbox.run("simulate net --train 700 --plan plan.csv -o counts.csv --counters counters.csv");
    sandbox
}

fn coverage(sandbox: &Sandbox, estimates: &str) -> f64 {
    let truth: HashMap<String, Row> =
        sandbox.rows("net/traffic.csv").into_iter().map(|row| (row["time"].clone(), row)).collect();
    let rows = sandbox.rows(estimates);
    let holds = |row: &&Row| {
        (number(row, "low")..=number(row, "high"))
            .contains(&number(&truth[&row["time"]], &row["flow"]))
    };
    rows.iter().filter(holds).count() as f64 / rows.len() as f64
}

/// Exact counts of A->B on the chain, whose packets are 1 to 200 in a shuffled order.
fn exact_counts(sandbox: &Sandbox, bytes: bool) {
    let row = |slot: u32| {
        let packets = 1000 * (1 + slot * 37 % 200);
        format!(
            "{},ab,A->B,{packets},1{}\n",
            300 * slot,
            if bytes { format!(",{}", 375 * packets) } else { String::new() }
        )
    };
    let header =
        if bytes { "time,link,flow,sampled,rate,bytes\n" } else { "time,link,flow,sampled,rate\n" };
    sandbox.write("counts.csv", header.to_owned() + &(0..200).map(row).collect::<String>());
}

#[test]
fn smoothing_lowers_the_error_as_evaluate_says_and_leaves_the_filters_state() {
    let sandbox = simulated(2000);
    sandbox.run(&format!("{ESTIMATE} --state filtered.json -o filtered.csv"));
    sandbox.run(&format!("{ESTIMATE} --smooth --state smoothed.json -o smoothed.csv"));
    assert!(sandbox.rmse("smoothed.csv") < 0.95 * sandbox.rmse("filtered.csv"));
    assert!((0.92..0.98).contains(&coverage(&sandbox, "smoothed.csv")));
    assert_eq!(sandbox.read("smoothed.json"), sandbox.read("filtered.json"));
    let evaluation = sandbox
        .json("evaluate net --train 700 --total-packets 2000 --fixed-plan --methods smoothed");
    assert_near(sandbox.rmse("smoothed.csv"), score(&evaluation, "smoothed", "rmse"), 1e-6);
    sandbox.refuses(
        "estimate net --counts counts.csv --smooth --filter paper",
        &["--smooth", "adaptive"],
    );
}

#[test]
fn a_missing_slot_lies_between_its_neighbours() {
    let sandbox = Sandbox::chain();
    let rows = (0..40)
        .filter(|&slot| slot != 20)
        .map(|slot| format!("{},ab,A->B,{},1\n", 300 * slot, 100_000 + 5000 * slot));
    sandbox
        .write("counts.csv", format!("time,link,flow,sampled,rate\n{}", rows.collect::<String>()));
    assert_eq!(
        sandbox.json("estimate net --counts counts.csv --smooth -o out.csv")["predicted_slots"],
        1
    );
    let rows = sandbox.rows("out.csv");
    assert_eq!(
        (rows.len(), number(&rows[19], "packets"), number(&rows[19], "median")),
        (40, 195_000.0, 195_000.0)
    );
    assert_near(number(&rows[20], "packets"), 200_000.0, 0.005);
}

#[test]
fn counters_alone_give_intervals_that_hold_with_and_without_history() {
    let sandbox = simulated(2000);
    sandbox.run("estimate net --train 700 --counters counters.csv -o with.csv");
    let (_, notes) = sandbox.run("estimate net --train 0 --counters counters.csv -o without.csv");
    assert!(
        notes.contains("gravity") && notes.contains("308 slots from link counters alone"),
        "{notes}"
    );
    assert!(sandbox.rmse("with.csv") < 0.7 * sandbox.rmse("without.csv"));
    for file in ["with.csv", "without.csv"] {
        assert!(coverage(&sandbox, file) > 0.9, "{file}: {}", coverage(&sandbox, file));
    }
    sandbox.refuses("estimate net", &["--counts"]);
}

#[test]
fn running_octets_alone_give_bit_rates_and_can_be_resumed() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to\nab,A,B\n");
    // A million octets a second.
    let write = |polls: u64| {
        let rows = (0..polls).map(|poll| format!("{},ab,{}\n", 100 * poll, 7 + 100_000_000 * poll));
        sandbox
            .write("counters.csv", format!("time,link,bytes_total\n{}", rows.collect::<String>()));
    };
    write(7);
    sandbox.refuses("estimate net --counters counters.csv", &["--slot"]);
    let command = "estimate net --counters counters.csv --slot 300 --state state.json -o out.csv";
    assert_eq!(sandbox.json(command)["slots"], 2);
    write(13);
    assert_eq!(sandbox.json(command)["skipped_slots"], 2);
    let rows = sandbox.rows("out.csv");
    assert_eq!(rows.len(), 4);
    // Some of the octets may be framing.
    rows.iter().for_each(|row| assert_near(number(row, "bits_per_second"), 8e6, 0.04));
}

#[test]
fn the_matrix_of_exact_counts_holds_their_mean_or_percentile() {
    let sandbox = Sandbox::chain();
    exact_counts(&sandbox, true);
    for (flags, packets) in
        [("", 100_500.0), ("--percentile 95", 190_000.0), ("--percentile 100", 200_000.0)]
    {
        let (_, notes) = sandbox.run(&format!(
            "estimate net --counts counts.csv --matrix matrix.csv {flags} -o out.csv"
        ));
        assert!(notes.contains("2 flows never had an estimate"), "{notes}");
        let rows = sandbox.rows("matrix.csv");
        assert_eq!(
            (rows.len(), &*rows[0]["flow"], number(&rows[0], "packets")),
            (1, "A->B", packets)
        );
        // 375 bytes in 300 seconds are 10 bits a second.
        assert_near(number(&rows[0], "bits_per_second"), 10.0 * packets, 1e-6);
    }
    sandbox.refuses(
        "estimate net --counts counts.csv --matrix m.csv --percentile 101",
        &["between 0 and 100"],
    );
    sandbox.refuses("estimate net --counts counts.csv --matrix counts.csv", &["overwritten"]);
}

#[test]
fn import_reads_sndlib_demands_back() {
    let sandbox = Sandbox::chain();
    for (bytes, file, size) in
        [(true, "m.xml", 375), (true, "m.txt", 375), (false, "assumed.xml", 800)]
    {
        exact_counts(&sandbox, bytes);
        let (_, notes) = sandbox.run(&format!(
            "estimate net --counts counts.csv --matrix {file} --percentile 95 -o out.csv"
        ));
        assert_eq!(notes.contains("assume packets of 800 bytes"), !bytes);
        sandbox.run(&format!("import {file} --packet-size {size} -o back-{file}"));
        assert_near(
            number(&sandbox.rows(&format!("back-{file}/traffic.csv"))[0], "A->B"),
            190_000.0,
            1e-6,
        );
    }
    sandbox.write("net/links.csv", "link,from,to\nab,A & <B,C\n");
    sandbox.write("counts.csv", "time,link,flow,sampled,rate\n0,ab,A & <B->C,300,1\n");
    sandbox
        .refuses("estimate net --counts counts.csv --slot 300 --matrix m.txt", &["A & <B", ".xml"]);
    sandbox.run("estimate net --counts counts.csv --slot 300 --matrix odd.xml");
    sandbox.run("import odd.xml -o odd");
    assert_near(number(&sandbox.rows("odd/traffic.csv")[0], "A & <B->C"), 300.0, 1e-5);
}

#[test]
fn the_report_has_each_links_mean_and_peak() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to\nab,A,B\n");
    exact_counts(&sandbox, false);
    sandbox.run("estimate net --counts counts.csv -o out.csv --report page.html");
    let page = sandbox.read("page.html");
    let loads = page.split("<h2>").find(|section| section.starts_with("Link loads")).unwrap();
    assert!(["<svg", ">100,500<", ">200,000<"].iter().all(|part| loads.contains(part)), "{loads}");
}

#[test]
fn unknown_packet_sizes_do_not_raise_a_percentile_of_bit_rates() {
    let sandbox = Sandbox::chain();
    // Packets of 375 bytes make the bit rate ten times the packets a slot.
    let rows = (0..200).map(|slot| format!("{},ab,A->B,2,0.00001,750\n", 300 * slot));
    sandbox.write(
        "counts.csv",
        format!("time,link,flow,sampled,rate,bytes\n{}", rows.collect::<String>()),
    );
    sandbox.run("estimate net --counts counts.csv --matrix m.csv --percentile 95 -o out.csv");
    let row = &sandbox.rows("m.csv")[0];
    assert_near(number(row, "bits_per_second"), 10.0 * number(row, "packets"), 0.03);
}

#[test]
fn a_run_with_no_new_slot_keeps_the_report() {
    let sandbox = Sandbox::chain();
    exact_counts(&sandbox, false);
    let command = "estimate net --counts counts.csv --state state.json --report r.html -o out.csv";
    sandbox.run(command);
    let first = sandbox.read("r.html");
    sandbox.run(command);
    assert!(first.contains("<svg") && sandbox.read("r.html") == first);
}

/// Estimates three flows, of which A->D takes its equal-cost paths as 85 to 15. Gives the NMAE of the
/// last hundred slots, and how often their intervals hold.
fn with_uneven_paths(flags: &str) -> (f64, f64) {
    const FLOWS: [&str; 3] = ["A->B", "A->C", "A->D"];
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to\nina,,A\nab,A,B\nbd,B,D\nac,A,C\ncd,C,D\n");
    sandbox.write(
        "net/routing.csv",
        "flow,link,share\nA->B,ina,1\nA->B,ab,1\nA->C,ina,1\nA->C,ac,1\n\
        A->D,ina,1\nA->D,ab,0.5\nA->D,bd,0.5\nA->D,ac,0.5\nA->D,cd,0.5\n",
    );
    let truth = |slot: usize| {
        [(1e6, 9.0), (2e6, 13.0), (4e6, 17.0)].map(|(mean, pace): (f64, f64)| {
            (mean * (1.0 + 0.3 * (slot as f64 / pace).sin())).round()
        })
    };
    let mut history = format!("time,{}\n", FLOWS.join(","));
    let (mut counts, mut counters) =
        ("time,link,flow,sampled,rate\n".to_owned(), "time,link,packets\n".to_owned());
    for slot in 0..500 {
        let (time, [b, c, d]) = (300 * slot, truth(slot));
        if slot < 300 {
            history += &format!("{time},{b},{c},{d}\n");
            continue;
        }
        for (flow, (name, packets)) in FLOWS.iter().zip([b, c, d]).enumerate() {
            // Evenly spread, with the variance of a count.
            let noise = ((3 * slot + flow).pow(3) % 1009) as f64 / 1009.0 - 0.5;
            let sampled = 1e-4 * packets + noise * (12e-4 * packets).sqrt();
            counts += &format!("{time},ina,{name},{sampled:.0},0.0001\n");
        }
        let (upper, lower) = (0.85 * d, 0.15 * d);
        for (link, load) in
            [("ina", b + c + d), ("ab", b + upper), ("ac", c + lower), ("bd", upper), ("cd", lower)]
        {
            counters += &format!("{time},{link},{load:.0}\n");
        }
    }
    sandbox.write("net/traffic.csv", history);
    sandbox.write("counts.csv", counts);
    sandbox.write("counters.csv", counters);
    sandbox.run(&format!("estimate net --counters counters.csv {flags} -o out.csv"));
    let (mut error, mut sum, mut held) = (0.0, 0.0, 0.0);
    for (index, row) in sandbox.rows("out.csv").iter().enumerate().skip(300) {
        let flow = FLOWS.iter().position(|name| *name == row["flow"]).unwrap();
        let truth = truth(300 + index / 3)[flow];
        (error, sum) = (error + (number(row, "packets") - truth).abs(), sum + truth);
        held += f64::from((number(row, "low")..=number(row, "high")).contains(&truth));
    }
    (error / sum, held / 300.0)
}

#[test]
fn uneven_paths_do_not_mislead_the_smoother() {
    let (filtered, _) = with_uneven_paths("--counts counts.csv");
    let (error, coverage) = with_uneven_paths("--counts counts.csv --smooth");
    assert!(
        error < 1.1 * filtered && filtered < 0.001 && coverage > 0.9,
        "{error} against {filtered}, {coverage}"
    );
}

#[test]
fn uneven_paths_widen_the_intervals_of_counters_alone() {
    let (error, coverage) = with_uneven_paths("");
    assert!(coverage > 0.9, "{error}, {coverage}");
}
