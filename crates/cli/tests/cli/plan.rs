use crate::support::{Sandbox, assert_near, number};

#[test]
fn with_no_history_flows_are_assumed_equal() {
    let (plan, notes) = Sandbox::chain().run("plan net --method naive --max-rate 1:20");
    assert!(notes.contains("equal flows"));
    assert_eq!(plan, "link,flow,rate\nab,A->B,0.05\nab,A->C,0.05\nbc,A->C,0.05\nbc,B->C,0.05\n");
}

#[test]
fn the_budget_column_overrides_the_flag_and_blind_flows_are_named() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to,budget\nab,A,B,0\nbc,B,C,500\ncd,C,D,\n");
    sandbox.write("net/traffic.csv", "time,A->B,B->C,C->D\n0,10,10000,1000\n");
    let summary = sandbox.json("plan net --packets 100 -o plan.csv");
    assert_eq!(summary["unobservable_flows"], serde_json::json!(["A->B"]));
    assert_near(summary["cost"].as_f64().unwrap(), 10_000.0 * 19.0 + 1000.0 * 9.0, 1e-9);
    assert_near(summary["sampled_packets"].as_f64().unwrap(), 600.0, 1e-9);
    assert_eq!(summary["worst_flows"][0]["flow"], "C->D");
}

#[test]
fn links_on_one_card_share_a_rate() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to,card\nab,A,B,0\ncb,C,B,0\nin,,D,\nde,D,E,\n");
    sandbox.write("net/traffic.csv", "time,A->B,C->B,D->E\n0,1e6,1e4,1e5\n");
    sandbox.run("plan net --per interface --total-packets 1000 --objective relative --rates powers-of-two -o plan.csv");
    let rows = sandbox.rows("plan.csv");
    assert!(rows.iter().all(|row| row["flow"] == "*" && number(row, "rate").log2().fract() == 0.0));
    assert_eq!((&rows[0]["rate"], &*rows[1]["link"]), (&rows[1]["rate"], "cb"));
}

#[test]
fn a_target_error_gives_the_textbook_sample_size() {
    let sandbox = Sandbox::chain();
    sandbox.write("net/traffic.csv", "time,A->B,B->C\n0,1e9,1e12\n");
    // 5% needs 400 samples of each flow.
    assert_near(
        sandbox.json("plan net --target-error 0.05")["sampled_packets"].as_f64().unwrap(),
        800.0,
        1e-3,
    );
}

#[test]
fn exact_search_raises_the_bound() {
    let sandbox = Sandbox::internet2();
    let (fast, exact) = (
        sandbox.json("plan net --gap 0.001"),
        sandbox.json("plan net --method exact --gap 0.001 --time-limit 600"),
    );
    assert!(
        exact["lower_bound"].as_f64() > fast["lower_bound"].as_f64()
            && exact["cost"].as_f64() <= fast["cost"].as_f64()
    );
    assert!(exact["nodes"].as_u64() > Some(0) && exact["status"] == "optimal");
}

#[test]
fn refusals_leave_files_alone() {
    let sandbox = Sandbox::chain();
    sandbox.write("plan.csv", "precious");
    sandbox.refuses(
        "plan net --method exact --per interface -o plan.csv",
        &["exact", "per interface"],
    );
    sandbox.refuses("plan net --budget 0.1 --packets 5 -o plan.csv", &["--budget", "--packets"]);
    sandbox.refuses("plan net --objective filtered -o plan.csv", &["history"]);
    sandbox.refuses("plan net -o net/links.csv", &["overwritten"]);
    assert_eq!(sandbox.read("plan.csv"), "precious");
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 2);
}

#[test]
fn links_that_do_not_sample_are_named_and_change_no_plan() {
    let sandbox = Sandbox::chain();
    let plain = sandbox.run("plan net").0;
    sandbox.write("net/links.csv", "link,from,to,sampled\nab,A,B,yes\nbc,B,C,no\n");
    assert_eq!(sandbox.json("check net")["unseen_flows"], serde_json::json!(["B->C"]));
    let (plan, notes) = sandbox.run("plan net");
    assert!(plan == plain && notes.contains("sampled=no") && notes.contains(": bc;"), "{notes}");

    sandbox.write("net/links.csv", "link,from,to,sampled,budget\nab,A,B,yes,\nbc,B,C,no,0\n");
    assert!(!sandbox.run("plan net").1.contains("sampled=no"));
    sandbox.write("net/links.csv", "link,from,to,sampled\nab,A,B,TRUE\nbc,B,C,FALSE\n");
    assert!(sandbox.run("check net").1.contains("\"FALSE\" in the column sampled"));
}
