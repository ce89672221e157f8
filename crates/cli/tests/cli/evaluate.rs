use crate::support::{Sandbox, assert_near, score};

#[test]
fn the_built_in_network_is_the_fixture_and_is_called_synthetic() {
    let sandbox = Sandbox::internet2();
    let (table, _) = sandbox.run("evaluate");
    for word in [
        "synthetic",
        "9 nodes, 26 links, 72 flows",
        "sampled packets",
        "tomogravity",
        "long and small",
        "gap",
    ] {
        assert!(table.contains(word), "{word} is not in {table}");
    }
    let (built_in, fixture) = (
        sandbox.json("evaluate --methods naive,paper"),
        sandbox.json("evaluate net --methods naive,paper"),
    );
    assert_eq!(built_in["methods"], fixture["methods"]);
    assert!(score(&fixture, "paper", "rmse") < 0.87 * score(&fixture, "naive", "rmse"));
}

#[test]
fn the_commands_through_files_agree_with_evaluate() {
    let sandbox = Sandbox::internet2();
    let evaluation = sandbox.json("evaluate net --budget 0.001 --seed 7 --fixed-plan");
    sandbox.run("plan net --budget 0.001 --train 500 -o plan.csv");
    sandbox.run(
        "simulate net --plan plan.csv --train 500 --seed 7 -o counts.csv --counters counters.csv",
    );
    for (method, flags) in [
        ("paper", "--filter paper"),
        ("unfiltered", "--filter none"),
        ("adaptive", ""),
        ("counters", "--counters counters.csv"),
    ] {
        sandbox
            .run(&format!("estimate net --counts counts.csv --train 500 {flags} -o estimates.csv"));
        assert_near(sandbox.rmse("estimates.csv"), score(&evaluation, method, "rmse"), 1e-7);
    }
}

#[test]
fn runs_are_seeded_and_averaged() {
    let sandbox = Sandbox::new();
    let rmse = |flags: &str, key| {
        score(&sandbox.json(&format!("evaluate --train 900 --methods paper {flags}")), "paper", key)
    };
    let (first, second) = (rmse("--seed 3", "rmse"), rmse("--seed 4", "rmse"));
    assert!(first != second && first == rmse("--seed 3", "rmse"));
    assert_near(rmse("--seed 3 --runs 2", "rmse"), (first + second) / 2.0, 1e-12);
    assert_near(
        rmse("--seed 3 --runs 2", "rmse_spread"),
        (first - second).abs() / 2f64.sqrt(),
        1e-9,
    );
}

#[test]
fn recalibration_follows_a_lasting_change() {
    let sandbox = Sandbox::chain();
    let row = |slot: i32| {
        format!(
            "{},{}\n",
            300 * slot,
            if slot < 100 { 1_000_000 } else { 3_000_000 } + 1000 * (slot % 7)
        )
    };
    sandbox
        .write("net/traffic.csv", format!("time,A->B\n{}", (0..900).map(row).collect::<String>()));
    let rmse = |flags| {
        score(
            &sandbox
                .json(&format!("evaluate net --train 100 --budget 0.001 --methods paper {flags}")),
            "paper",
            "rmse",
        )
    };
    assert!(rmse("--recalibrate 20") < 0.3 * rmse(""));
}

#[test]
fn split_flows_are_routed_before_they_are_sampled() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to\nab,A,B\nac,A,C\nbd,B,D\ncd,C,D\n");
    sandbox.write("net/traffic.csv", "time,A->D\n0,100001\n");
    sandbox.write("plan.csv", "link,flow,rate\nab,*,1\nac,*,1\nbd,A->D,1\n");
    sandbox.run("simulate net --plan plan.csv --train 0 -o counts.csv");
    let rows = sandbox.rows("counts.csv");
    let sampled = |link: &str| {
        crate::support::number(rows.iter().find(|row| row["link"] == link).unwrap(), "sampled")
    };
    assert_eq!((sampled("ab") + sampled("ac"), sampled("ab")), (100_001.0, sampled("bd")));
    assert_near(sampled("ab"), 50_000.0, 0.02);
}

#[test]
fn bad_requests_exit_with_2() {
    let sandbox = Sandbox::chain();
    sandbox.refuses("evaluate --train 5000", &["1008 slots", "--train"]);
    sandbox.refuses("evaluate net", &["traffic.csv"]);
    sandbox.refuses("evaluate nowhere", &["nowhere", "no such folder"]);
    sandbox.refuses("evaluate --budget -1", &["--budget", "above 0"]);
}

#[test]
fn with_no_history_the_first_plan_is_that_of_plan() {
    let sandbox = Sandbox::internet2();
    let flags = "net --train 0 --total-packets 30000";
    let evaluation = sandbox.json(&format!("evaluate {flags} --methods adaptive"));
    assert_eq!(evaluation["plan"]["cost"], sandbox.json(&format!("plan {flags}"))["cost"]);
    assert_near(score(&evaluation, "adaptive", "sampled_packets"), 30_000.0, 0.05);
    sandbox.refuses("evaluate --train 0 --target-error 0.1", &["--target-error", "--train"]);
}

#[test]
fn auto_searches_where_it_can_and_says_where_it_cannot() {
    let sandbox = Sandbox::new();
    let command = "evaluate --methods paper --method auto --gap 0.001";
    // A time limit of 0 would end any search that read the clock.
    let (searched, again) =
        (sandbox.json(command), sandbox.json(&format!("{command} --time-limit 0")));
    assert!(
        searched["plan"]["nodes"].as_u64() > Some(0)
            && searched["plan"]["gap"].as_f64() <= Some(0.001)
    );
    assert_eq!(searched, again);
    for flags in ["--per interface", "--total-packets 30000", "--rates one-in-n"] {
        let (table, notes) = sandbox.run(&format!("{command} {flags}"));
        assert!(
            notes.contains("fast method") && table.contains("without branch-and-bound"),
            "{flags}"
        );
    }
}
