//! The same bytes, whatever the number of threads.

use std::fmt::Write as _;

use crate::support::Sandbox;

fn with_threads(sandbox: &Sandbox, line: &str) -> Vec<u8> {
    let run = |threads: &str| {
        let output = sandbox.command(line).env("RAYON_NUM_THREADS", threads).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    };
    let alone = run("1");
    assert!(alone == run("3"), "{line}");
    alone
}

#[test]
fn evaluations_repeat() {
    let sandbox = Sandbox::internet2();
    with_threads(&sandbox, "evaluate net --train 900 --runs 2 --method fast");
}

#[test]
fn large_plans_and_estimates_repeat() {
    let (sandbox, mut links) = (Sandbox::new(), String::from("link,from,to\n"));
    for (node, parent) in (1..110).map(|node| (node, node / 3)) {
        writeln!(
            links,
            "up{node},n{node},n{parent}\ndown{node},n{parent},n{node}\nin{node},,n{node}"
        )
        .unwrap();
    }
    sandbox.write("net/links.csv", links);
    let pairs = || (0..110).flat_map(|a| (0..110).filter(move |&b| a != b).map(move |b| (a, b)));
    let (mut traffic, mut counts) =
        (String::from("time,from,to,packets\n"), String::from("time,link,flow,sampled,rate\n"));
    for (a, b) in pairs() {
        writeln!(traffic, "1700000100,n{a},n{b},{}", 1000 * (1 + a * b % 97)).unwrap();
    }
    for time in [1_700_000_400, 1_700_000_700] {
        for (a, b) in pairs().filter(|pair| pair.0 > 0) {
            writeln!(counts, "{time},in{a},n{a}->n{b},{},1", a + b).unwrap();
        }
    }
    sandbox.write("net/traffic.csv", traffic);
    sandbox.write("counts.csv", counts);
    with_threads(&sandbox, "plan net --per interface --objective relative --total-packets 50000");
    let estimates =
        String::from_utf8(with_threads(&sandbox, "estimate net --counts counts.csv")).unwrap();
    assert_eq!(estimates.lines().count(), 1 + 2 * 110 * 109);
    assert_eq!(estimates.matches(",n109->n108,217,217,217,").count(), 2);
}
