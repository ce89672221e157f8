//! The public data sets, against figures from an independent numpy model, Ipopt and SCIP.

use crate::support::{Sandbox, assert_near, score};

struct Reference {
    set: &'static str,
    /// Naive, root bound and Ipopt.
    costs: [f64; 3],
    /// The budget, the naive RMSE, and as ratios to it: paper, adaptive and counters on a fixed plan, counters.
    errors: [(f64, f64, [f64; 4]); 3],
    packets: u32,
    /// One rate, per interface and per flow.
    relative_costs: [f64; 3],
    /// Counters over uniform: RMSE and relative error.
    against_uniform: [f64; 2],
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn internet2_standin() {
    let sandbox = check(&Reference {
        set: "internet2-standin",
        costs: [5.33433e9, 3.07787e9, 3.08713e9],
        errors: [
            (0.2, 8157.0, [0.762, 0.762, 0.583, 0.580]),
            (0.001, 113_461.0, [0.792, 0.784, 0.587, 0.586]),
            (0.0001, 312_896.0, [0.819, 0.783, 0.566, 0.569]),
        ],
        packets: 28_567,
        relative_costs: [0.5679, 0.3641, 0.1814],
        against_uniform: [0.631, 0.468],
    });
    let exact = sandbox.json("plan net --train 500 --method exact --time-limit 600");
    assert!(
        exact["cost"].as_f64() <= Some(3.0844e9)
            && exact["gap"].as_f64() <= Some(1e-4)
            && exact["nodes"].as_u64() > Some(0)
    );
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn abilene() {
    let sandbox = check(&Reference {
        set: "abilene-2004",
        costs: [4.99078e9, 2.20672e9, 2.20860e9],
        errors: [
            (0.2, 5987.0, [0.670, 0.670, 0.554, 0.547]),
            (0.001, 78_281.0, [0.709, 0.684, 0.554, 0.547]),
            (0.0001, 191_778.0, [0.761, 0.702, 0.549, 0.545]),
        ],
        packets: 14_699,
        relative_costs: [9.379, 3.028, 1.184],
        against_uniform: [0.719, 0.255],
    });
    sandbox.write(
        "net/traffic.csv",
        sandbox.read("net/traffic.csv").split_inclusive('\n').take(37).collect::<String>(),
    );
    // The error of Zhang's own tomogravity estimates on these slots.
    assert!(score(&sandbox.json("evaluate net --train 0"), "tomogravity", "rmse") <= 467_000.0);
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn geant() {
    check(&Reference {
        set: "geant-2005",
        costs: [5.44807e10, 1.27405e10, 1.27758e10],
        errors: [
            (0.2, 10_198.0, [0.548, 0.546, 0.416, 0.400]),
            (0.001, 147_618.0, [0.606, 0.541, 0.402, 0.388]),
            (0.0001, 452_670.0, [0.704, 0.507, 0.382, 0.363]),
        ],
        packets: 105_325,
        relative_costs: [444.7, 141.6, 2.390],
        against_uniform: [0.831, 0.123],
    });
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn isp() {
    let sandbox = Sandbox::with_data("isp-10k");
    let plan = sandbox.json("plan net");
    assert!(plan["gap"].as_f64() <= Some(2e-4) && plan["lower_bound"].as_f64() <= Some(3.07518e11));
}

fn check(reference: &Reference) -> Sandbox {
    let sandbox = Sandbox::with_data(reference.set);
    let plan = |flags: &str, key: &str| {
        sandbox.json(&format!("plan net --train 500 {flags}"))[key].as_f64().unwrap()
    };
    assert_near(plan("--method naive", "cost"), reference.costs[0], 1e-5);
    assert_near(plan("", "lower_bound"), reference.costs[1], 1e-5);
    assert!(plan("", "cost") <= reference.costs[2]);
    let relative = format!("--objective relative --total-packets {}", reference.packets);
    for (flags, cost) in
        ["--method naive", "--per interface", ""].into_iter().zip(reference.relative_costs)
    {
        assert_near(plan(&format!("{relative} {flags}"), "cost"), cost, 0.002);
    }
    assert!(
        plan(&format!("{relative} --per interface --rates powers-of-two"), "cost")
            <= 1.05 * reference.relative_costs[1]
    );

    for (budget, naive, ratios) in reference.errors {
        let evaluate =
            |flags: &str| sandbox.json(&format!("evaluate net --budget {budget} {flags}"));
        let (fixed, moving) = (
            evaluate("--fixed-plan --methods naive,paper,unfiltered,adaptive,counters"),
            evaluate("--methods counters"),
        );
        assert_near(score(&fixed, "naive", "rmse"), naive, 0.02);
        assert_near(score(&fixed, "paper", "rmse"), ratios[0] * naive, 0.02);
        for ((result, method), ratio) in
            [(&fixed, "adaptive"), (&fixed, "counters"), (&moving, "counters")]
                .into_iter()
                .zip(&ratios[1..])
        {
            let rmse = score(result, method, "rmse");
            assert!(
                rmse <= 1.01 * ratio * naive && rmse <= 1.005 * score(&fixed, "unfiltered", "rmse"),
                "{method} at {budget}"
            );
            assert!(
                (0.93..=0.975).contains(&score(result, method, "coverage")),
                "{method} at {budget}"
            );
        }
        // With no history, the plan too is for equal flows.
        let cold = evaluate("--train 0 --fixed-plan --methods unfiltered,adaptive");
        assert!(score(&cold, "adaptive", "rmse") <= 1.01 * score(&cold, "unfiltered", "rmse"));
    }
    let equal = sandbox.json(&format!("evaluate net {relative} --methods uniform"));
    let ratio = |key| score(&equal, "counters", key) / score(&equal, "uniform", key);
    assert_near(ratio("sampled_packets"), 1.0, 0.002);
    assert!(
        ratio("rmse") <= 1.03 * reference.against_uniform[0]
            && ratio("relative_error") <= 1.03 * reference.against_uniform[1]
    );
    sandbox
}

/// The limits are the errors of linear interpolation on the same entries, and that of the history's
/// mean projected onto the loads.
#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn the_published_tasks_on_abilene() {
    let folder =
        formats::Folder::read(&crate::support::data("abilene-2004"), &Default::default()).unwrap();
    let (network, (first, second)) =
        (folder.network.with_edge_links().unwrap(), folder.traffic.unwrap().split(2016));
    for hidden in [0.1, 0.9] {
        let result = testbed::completion(&network, &first, hidden, 1).unwrap();
        assert!(result.smoothed.nmae() < result.interpolated.nmae(), "{result:?}");
        assert!((0.92..0.98).contains(&result.smoothed.coverage()), "{result:?}");
    }
    let loads = testbed::link_loads_alone(&network, Some(&first), &second).unwrap();
    assert!(loads.nmae() < 0.207 && (0.92..0.98).contains(&loads.coverage()), "{loads:?}");
    for with_counters in [false, true] {
        let gain = testbed::hindsight_gain(&network, &first, 1e-5, with_counters).unwrap();
        assert!(gain.smoothed < gain.averaged && gain.averaged < 0.95, "{gain:?}");
    }
    let bias = testbed::percentile_bias(&network, &first, 1e-6, 95.0).unwrap();
    assert!((bias.pooled - 1.0).abs() < 0.5 * (bias.estimates - 1.0).abs(), "{bias:?}");
}
