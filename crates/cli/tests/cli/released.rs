//! The flags, choices, JSON keys, columns and metrics that releases have had.
//!
//! `released/interface.txt` lists them. Add to it when something is released, and never remove
//! a line.
#![cfg(unix)]

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{Sandbox, repository};
use crate::watch::Watch;

type Interface = BTreeSet<String>;

const RECORD: &str = r#"{"time_received_ns":1704067210000000000,"time_flow_start_ns":1704067201000000000,"time_flow_end_ns":1704067202000000000,"sampler_address":"127.0.0.1","in_if":1,"out_if":2,"src_addr":"10.1.0.1","dst_addr":"10.2.0.1","packets":7,"bytes":700,"sampling_rate":10}"#;

/// Every flag of a command, and the values that it offers.
fn add_flags(sandbox: &Sandbox, command: &str, interface: &mut Interface) {
    let (help, mut flag) = (sandbox.run(&format!("{command} --help")).0, String::new());
    let help = help.split("\nExample").next().unwrap().replace("\n          ", " ");
    for line in help.lines().map(str::trim) {
        for word in line.split_whitespace().take_while(|word| word.starts_with('-')) {
            flag = word.trim_end_matches(',').to_owned();
            interface.insert(format!("flag {command} {flag}"));
        }
        let words = line.split_whitespace().collect::<Vec<_>>().join(" ");
        if let Some((_, choices)) = words.split_once("[possible values: ") {
            let choices = choices.split(']').next().unwrap().split(", ");
            interface.extend(choices.map(|choice| format!("choice {command} {flag} {choice}")));
        }
    }
}

/// The path of every key in a JSON value.
fn add_keys(path: &str, value: &Value, interface: &mut Interface) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| add_keys(path, item, interface)),
        Value::Object(fields) => fields.iter().for_each(|(key, value)| {
            interface.insert(format!("{path}.{key}"));
            add_keys(&format!("{path}.{key}"), value, interface);
        }),
        _ => {}
    }
}

fn add_live(sandbox: &Sandbox, interface: &mut Interface) {
    let mut command = sandbox.command(
        "watch net --listen 127.0.0.1:0 --metrics 127.0.0.1:0 --slot 1 --grace 1.5 --state live.json -o live.csv --json",
    );
    command.stdout(std::fs::File::create(sandbox.path("summary.json")).unwrap());
    let mut watch = Watch::start(command);
    let address = watch.announced("Metrics are at http://", "/");
    watch.feed(|_| sandbox.read("live.csv").lines().count() > 5);
    for line in Watch::fetch(&address, "/metrics").lines().filter(|line| line.starts_with("flowa"))
    {
        let (name, labels) = line.split_once(['{', ' ']).unwrap();
        interface.insert(format!("metric {name}"));
        let labels = labels.split(',').filter_map(|label| Some(label.split_once('=')?.0));
        interface.extend(labels.map(|label| format!("metric {name} {label}")));
    }
    assert!(watch.stop("TERM").success());
    let summary = serde_json::from_str(&sandbox.read("summary.json")).unwrap();
    add_keys("key watch ", &summary, interface);
}

#[test]
fn every_released_flag_key_column_and_metric_is_still_there() {
    let (sandbox, mut interface) = (Sandbox::observed(), Interface::new());
    sandbox.copy(&repository().join("fixtures/internet2"), "known");
    sandbox.write("records.json", format!("{RECORD}\n{}\n", RECORD.replace("10.2.", "10.9.")));
    sandbox.write("plan.csv", "link,flow,rate\nab,*,0.001\n");
    sandbox.write("ring.gml", "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]");
    let runs = [
        "evaluate known --train 1000",
        "plan known --per interface -o plans.csv",
        "simulate known --train 1000 --plan plans.csv -o counts.csv --counters counters.csv",
        "estimate known --train 1000 --counts counts.csv --surprises 1 -o estimates.csv",
        "simulate known --train 1000 --plan plans.csv --conditions all -o faulty.csv --counters faulty-counters.csv",
        "estimate known --train 1000 --counts faulty.csv --counters faulty-counters.csv --smooth --matrix matrix.csv -o smoothed.csv",
        "import ring.gml -o ring",
        "check net",
        "records records.json -o records.csv",
        "collect net --records records.json -o collected.csv",
        "export net --plan plan.csv --to junos -o junos.txt",
    ];
    for run in runs {
        let command = run.split(' ').next().unwrap();
        add_flags(&sandbox, command, &mut interface);
        add_keys(&format!("key {command} "), &sandbox.json(run), &mut interface);
    }
    for command in ["watch", "discover", "poll"] {
        add_flags(&sandbox, command, &mut interface);
    }
    add_live(&sandbox, &mut interface);
    // Programs may read columns by position, so new ones go at the end.
    let files = "plans counts counters estimates smoothed matrix records collected live";
    for file in files.split(' ') {
        let text = sandbox.read(&format!("{file}.csv"));
        let columns = text.lines().next().unwrap().split(',').enumerate();
        interface.extend(columns.map(|(place, name)| format!("column {file} {place} {name}")));
    }
    let released = include_str!("../released/interface.txt");
    let missing: Vec<&str> = released.lines().filter(|line| !interface.contains(*line)).collect();
    assert!(missing.is_empty() && released.lines().count() > 300, "{missing:#?}");
}
