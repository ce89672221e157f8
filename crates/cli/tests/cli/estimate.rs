use crate::support::{Row, Sandbox, assert_near, number};

const HEADER: &str = "time,link,flow,sampled,rate\n";

/// A steady A->B of a million packets, sampled at 1%.
fn steady(slots: std::ops::Range<i32>) -> String {
    slots.map(|slot| format!("{},ab,A->B,{},0.01\n", 300 * slot, 9950 + 50 * (slot % 3))).collect()
}

fn width(row: &Row) -> f64 {
    number(row, "high") - number(row, "low")
}

/// The fixture, with counts and counters of its last 60 slots.
fn simulated() -> Sandbox {
    let sandbox = Sandbox::internet2();
    sandbox.run("plan net --budget 0.001 --method naive -o plan.csv");
    sandbox.run("simulate net --plan plan.csv --train 948 -o counts.csv --counters counters.csv");
    sandbox
}

#[test]
fn links_combine_as_in_the_paper() {
    let sandbox = Sandbox::chain();
    sandbox.write(
        "counts.csv",
        format!("{HEADER}0,ab,A->C,30,0.2\n0,bc,A->C,50,0.5\n0,ab,A->B,7,1\n0,bc,B->C,0,0.001\n"),
    );
    sandbox.run("estimate net --counts counts.csv --filter none -o out.csv");
    let rows = sandbox.rows("out.csv");
    // Estimates of 150 and 100, with weights ¼ and 1.
    assert_eq!([0, 1, 2].map(|flow| number(&rows[flow], "packets")), [7.0, 110.0, 0.0]);
    assert!(width(&rows[0]) == 0.0 && width(&rows[2]) > 1000.0);
}

#[test]
fn two_halves_give_the_same_numbers_as_one_run() {
    let sandbox = simulated();
    let counts = sandbox.read("counts.csv");
    let lines: Vec<&str> = counts.split_inclusive('\n').collect();
    sandbox.write("first.csv", lines[..1 + lines.len() / 2].concat());
    for flags in ["--counters counters.csv", "--filter paper --recalibrate 7", "--filter none"] {
        let run = |counts: &str, state: &str| {
            sandbox.run(&format!("estimate net --train 948 {flags} --counts {counts} {state}")).0
        };
        let (whole, first) = (run("counts.csv", ""), run("first.csv", "--state state.json"));
        // The second run is given the first half again, and must pass over it.
        let second = run("counts.csv", "--state state.json");
        assert!(first + second.split_once('\n').unwrap().1 == whole, "{flags}");
        std::fs::remove_file(sandbox.path("state.json")).unwrap();
    }
}

#[test]
fn a_damaged_foreign_or_newer_state_is_refused_and_kept() {
    let sandbox = Sandbox::chain();
    sandbox.write("counts.csv", format!("{HEADER}{}", steady(0..5)));
    let command = "estimate net --counts counts.csv --state state.json -o out.csv";
    sandbox.run(command);
    let (good, estimates) = (sandbox.read("state.json"), sandbox.read("out.csv"));
    sandbox.run(command);
    let cases = [
        (good[..good.len() / 2].to_owned(), "damaged"),
        (good.replace("\"slots\":5", "\"slots\":6"), "damaged"),
        (good.replace("\"version\":2", "\"version\":3"), "newer"),
        ("{\"other\": 1}".to_owned(), "not a flowassay state"),
    ];
    for (state, cause) in cases {
        sandbox.write("state.json", &state);
        sandbox.refuses(command, &["state.json", cause]);
        assert_eq!(sandbox.read("state.json"), state);
    }
    sandbox.write("state.json", &good);
    sandbox.refuses(&format!("{command} --filter none"), &["another filter"]);
    sandbox.write("net/links.csv", "link,from,to\nab,X,Y\n");
    sandbox.refuses(command, &["another network"]);
    sandbox.refuses("plan net --state state.json", &["state.json", "another network"]);
    assert_eq!((sandbox.read("state.json"), sandbox.read("out.csv")), (good, estimates));
}

#[test]
fn missing_slots_are_predicted_with_widening_intervals() {
    let sandbox = Sandbox::chain();
    sandbox.write("counts.csv", format!("{HEADER}{}{}", steady(34..36), steady(0..30)));
    assert_eq!(sandbox.json("estimate net --counts counts.csv -o out.csv")["predicted_slots"], 4);
    let rows = sandbox.rows("out.csv");
    assert!(
        rows[29..34].windows(2).all(|pair| width(&pair[1]) > width(&pair[0]))
            && width(&rows[34]) < width(&rows[33])
    );
    assert_near(number(&rows[33], "packets"), 1e6, 0.01);
}

#[test]
fn a_new_route_and_new_flows_keep_the_state_of_the_others() {
    let sandbox = Sandbox::chain();
    sandbox.write("first.csv", format!("{HEADER}{}", steady(0..30)));
    sandbox.write("second.csv", format!("{HEADER}{}", steady(30..35)));
    sandbox.run("estimate net --counts first.csv --state state.json");
    sandbox.write("copy.json", sandbox.read("state.json"));
    let (unchanged, _) = sandbox.run("estimate net --counts second.csv --state copy.json");
    sandbox.write("net/links.csv", "link,from,to\nza,Z,A\nac,A,C\nab,A,B\nbc,B,C\n");
    assert_eq!(sandbox.run("estimate net --counts second.csv --state state.json").0, unchanged);
}

#[test]
fn a_plan_from_the_state_follows_the_forecast() {
    let sandbox = Sandbox::chain();
    sandbox.write("net/traffic.csv", "time,A->B\n0,1000\n300,1000\n");
    sandbox.write("counts.csv", format!("{HEADER}{}", steady(2..200)));
    sandbox.run("estimate net --counts counts.csv --state state.json");
    sandbox.run("plan net --packets 100 --state state.json -o plan.csv");
    assert_near(number(&sandbox.rows("plan.csv")[0], "rate"), 1e-4, 0.03);
}

#[test]
fn a_burst_is_followed_at_once_and_listed() {
    let sandbox = Sandbox::chain();
    sandbox.write(
        "counts.csv",
        format!("{HEADER}{}12000,ab,A->B,9000,0.001\n{}", steady(0..40), steady(41..45)),
    );
    let summary = sandbox.json("estimate net --counts counts.csv --surprises 1 -o out.csv");
    assert_eq!(summary["surprises"][0]["time"], "1970-01-01T03:20:00Z");
    let rows = sandbox.rows("out.csv");
    assert_near(number(&rows[40], "packets"), 9e6, 0.01);
    assert_near(number(&rows[41], "packets"), 1e6, 0.01);
}

#[test]
fn bytes_give_bits_per_second_with_a_wider_interval() {
    let sandbox = Sandbox::chain();
    sandbox.write(
        "counts.csv",
        "time,link,flow,sampled,rate,bytes\n0,ab,A->B,10000,0.01,7500000\n0,bc,B->C,30,1,3000\n",
    );
    sandbox.run("estimate net --counts counts.csv --slot 60 -o out.csv");
    let rows = sandbox.rows("out.csv");
    assert_near(number(&rows[0], "bits_per_second"), 1e6 * 750.0 * 8.0 / 60.0, 1e-3);
    assert!(
        (number(&rows[0], "bits_high") - number(&rows[0], "bits_low")) / 1e8
            > 1.3 * width(&rows[0]) / 1e6
    );
    assert_eq!(["bits_low", "bits_high"].map(|end| number(&rows[1], end)), [400.0, 400.0]);
}

#[test]
fn broken_missing_and_noisy_counters_do_no_harm() {
    let sandbox = simulated();
    let rmse = |flags: &str| {
        let summary = sandbox
            .json(&format!("estimate net --train 948 --counts counts.csv {flags} -o out.csv"));
        (sandbox.rmse("out.csv"), summary["rejected_counters"].as_u64().unwrap())
    };
    let (alone, clean) = (rmse("").0, rmse("--counters counters.csv"));
    assert!(clean.0 < 0.85 * alone && clean.1 == 0);
    let rows = sandbox.rows("counters.csv");
    let altered = |change: &dyn Fn(usize, f64) -> Option<f64>| {
        let row = |(i, row): (usize, &Row)| {
            Some(format!(
                "{},{},{}\n",
                row["time"],
                row["link"],
                change(i, number(row, "packets"))?
            ))
        };
        sandbox.write(
            "altered.csv",
            format!(
                "time,link,packets\n{}",
                rows.iter().enumerate().filter_map(row).collect::<String>()
            ),
        );
        rmse("--counters altered.csv")
    };
    let wrap = 2f64.powi(32);
    let faults = |packets: f64| [packets - wrap, packets + wrap, packets / 3.0, 0.0];
    let broken = altered(&|i, packets| {
        Some(if i % 100 == 0 { faults(packets)[i / 100 % 4] } else { packets })
    });
    let missing = altered(&|i, packets| (i % 100 != 0).then_some(packets));
    assert_near(broken.0, missing.0, 1e-3);
    assert_eq!((broken.1, missing.1), (16, 0));
    let noisy = altered(&|i, packets| Some(packets * (1.0 + 0.03 * ((i * i) as f64).sin())));
    assert!(noisy.0 < 1.01 * alone && noisy.1 == 0, "{noisy:?} {alone}");
}

#[test]
fn later_truth_changes_no_earlier_plan_or_estimate() {
    let sandbox = Sandbox::internet2();
    let run = || {
        let plan = sandbox.run("plan net --train 900 --budget 0.001").0;
        sandbox.write("plan.csv", &plan);
        sandbox
            .run("simulate net --plan plan.csv --train 900 -o counts.csv --counters counters.csv");
        let (estimates, _) =
            sandbox.run("estimate net --train 900 --counts counts.csv --counters counters.csv");
        (plan, estimates.lines().map(String::from).collect::<Vec<_>>())
    };
    let before = run();
    let change = |(line, text): (usize, &str)| if line > 950 { text.replace(",", ",1") } else { text.to_owned() } + "\n";
    sandbox.write(
        "net/traffic.csv",
        sandbox.read("net/traffic.csv").lines().enumerate().map(change).collect::<String>(),
    );
    let (after, unchanged) = (run(), 1 + 50 * 72);
    assert!(
        before.0 == after.0
            && before.1[..unchanged] == after.1[..unchanged]
            && before.1[unchanged] != after.1[unchanged]
    );
}

#[test]
fn a_bad_row_is_named_and_nothing_is_written() {
    let sandbox = Sandbox::chain();
    let cases: [(&str, &[&str]); 7] = [
        ("600,ab,A->B,-1,0.1", &["\"sampled\"", "-1", "negative"]),
        ("600,ab,A->B,1,1000", &["\"rate\"", "1000", "between 0 and 1"]),
        ("600,ba,A->B,1,0.1", &["unknown link \"ba\"", "nearest is \"ab\""]),
        ("600,bc,A->B,1,0.1", &["not routed over"]),
        ("300,ab,A->B,1,0.1", &["repeated", "line 3"]),
        ("600,ab,A->B,1,0,1", &["6 cells"]),
        ("750,ab,A->B,1,0.1", &["450 s", "300 s"]),
    ];
    for (row, words) in cases {
        sandbox.write("counts.csv", format!("{HEADER}{}{row}\n", steady(0..2)));
        sandbox.refuses(
            "estimate net --counts counts.csv --slot 300 --state state.json -o out.csv",
            &[words, &["counts.csv, line 4"]].concat(),
        );
        assert!(!sandbox.path("out.csv").exists() && !sandbox.path("state.json").exists());
    }
}

#[test]
fn what_a_release_stored_still_opens() {
    let sandbox = Sandbox::new();
    sandbox.copy(&crate::support::repository().join("crates/cli/tests/released/1"), "net");
    sandbox.run("export net --plan net/plan.csv --to ovs");
    for state in ["adaptive", "paper", "watch"] {
        // Each has seen A->B at about a million packets, and a slot with no sample of it is predicted.
        let saved: serde_json::Value =
            serde_json::from_str(&sandbox.read(&format!("net/{state}.json"))).unwrap();
        let [last, length] = ["last_slot", "slot_seconds"]
            .map(|key| saved["content"]["estimator"][key].as_i64().unwrap());
        sandbox.write(
            "counts.csv",
            format!("{HEADER}{last},ab,A->B,1,0.5\n{},bc,B->C,1,0.5\n", last + length),
        );
        let summary = sandbox.json(&format!(
            "estimate net --train 0 --counts counts.csv --state net/{state}.json -o out.csv"
        ));
        assert_eq!((&summary["skipped_slots"], &summary["slots"]), (&1.into(), &1.into()));
        assert_near(number(&sandbox.rows("out.csv")[0], "packets"), 1e6, 0.02);
    }
}

#[test]
fn counters_between_two_runs_are_used_and_unused_ones_draw_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to\nab,A,B\n");
    sandbox.write("counters.csv", "time,link,packets\n600,ab,1100000\n");
    let run = |slots| {
        sandbox.write("counts.csv", format!("{HEADER}{}", steady(slots)));
        sandbox.run("estimate net --counts counts.csv --counters counters.csv --state state.json -o out.csv").1
    };
    assert!(run(0..2).contains("none was used") && !run(3..4).contains("none was used"));
    assert_near(number(&sandbox.rows("out.csv")[0], "packets"), 1.1e6, 1e-4);
}

#[test]
fn the_n_of_a_rate_is_whole() {
    let sandbox = Sandbox::chain();
    sandbox.write("counts.csv", format!("{HEADER}0,ab,A->B,10.5,1:1.000\n"));
    assert!(
        sandbox.run("estimate net --counts counts.csv --filter none").0.contains("A->B,10500,")
    );
}
