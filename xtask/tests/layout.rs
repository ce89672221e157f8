//! Which crate may use which.

use std::process::Command;

const INDEPENDENT: [&str; 5] = ["topology", "statespace", "measurement", "concave-opt", "kalman"];

fn may_use(user: &str, used: &str) -> bool {
    match user {
        "planner" => ["concave-opt", "measurement"].contains(&used),
        "estimator" => INDEPENDENT.contains(&used) || used == "planner",
        "testbed" => used == "estimator" || may_use("estimator", used),
        "pipeline" => used == "testbed" || may_use("testbed", used),
        "wire" => false,
        "devices" => used == "formats" || may_use("pipeline", used),
        "formats" | "collector" | "report" => used != "flowassay",
        "flowassay" | "xtask" => true,
        _ => {
            assert!(
                INDEPENDENT.contains(&user),
                "{user} needs a rule here, and a row in docs/architecture.md"
            );
            false
        }
    }
}

#[test]
fn crates_use_only_what_the_architecture_allows() {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--no-deps", "--format-version=1"])
        .output()
        .unwrap();
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let short = |value: &serde_json::Value| {
        value["name"].as_str().unwrap().trim_start_matches("flowassay-").to_owned()
    };
    let packages = metadata["packages"].as_array().unwrap();
    assert_eq!(packages.len(), 16);
    for package in packages {
        for used in package["dependencies"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|used| used.get("path").is_some())
            // A crate names itself to turn on its strategies in its own tests.
            .filter(|used| used["name"] != package["name"])
        {
            assert!(
                may_use(&short(package), &short(used)),
                "{} may not use {}",
                short(package),
                short(used)
            );
        }
    }
}
