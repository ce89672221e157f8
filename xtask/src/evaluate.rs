//! The paper's experiment, planned by the branch-and-bound.

use std::process::ExitCode;

/// The flags that this task adds to `arguments`, where they do not choose otherwise.
fn defaults(arguments: &[String]) -> Vec<String> {
    let lacks = |flag| !arguments.iter().any(|argument| argument.split('=').next() == Some(flag));
    let (mut added, target) = (Vec::new(), crate::root().join("target"));
    if lacks("--method") {
        added.push("--method=auto".to_owned());
        added.extend(lacks("--gap").then(|| "--gap=0.001".to_owned()));
    }
    if lacks("--report") && std::fs::create_dir_all(&target).is_ok() {
        added.push(format!("--report={}", target.join("report.html").display()));
    }
    added
}

pub fn run(arguments: &[String]) -> ExitCode {
    let command = ["flowassay", "evaluate"].map(String::from);
    flowassay::run([&command, &defaults(arguments)[..], arguments].concat())
}

#[test]
fn only_the_method_flag_turns_the_search_off() {
    let added = |flag: &str| defaults(&["--report=page.html".to_owned(), flag.to_owned()]);
    assert_eq!(added("--methods=paper"), ["--method=auto", "--gap=0.001"]);
    assert_eq!(added("--gap=0.1"), ["--method=auto"]);
    assert!(added("--method=fast").is_empty());
}
