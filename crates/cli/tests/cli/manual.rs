//! The commands that the README and the guides show.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

use crate::support::{Sandbox, repository};

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split_once("```").unwrap().0)
        .collect()
}

#[test]
fn the_commands_in_the_manual_work() {
    let guides = repository().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let pages = guides
        .filter(|path| path.extension().is_some_and(|kind| kind == "md"))
        .chain([repository().join("README.md")]);
    let binaries = Path::new(env!("CARGO_BIN_EXE_flowassay")).parent().unwrap();
    let (mut run, mut checked) = (0, 0);
    for path in pages {
        let (page, sandbox) = (std::fs::read_to_string(&path).unwrap(), Sandbox::new());
        sandbox.copy(&repository().join("fixtures"), "fixtures");
        // xtask passes its arguments on, and the test command is what is running now.
        let cargo =
            "cargo() { case $1 in xtask) shift; flowassay \"$@\";; test) ;; *) false;; esac; }\n";
        let script = format!("PATH=\"$0:$PATH\"\n{cargo}{}", blocks(&page, "sh").concat());
        let output = Command::new("sh")
            .arg("-ec")
            .arg(script)
            .arg(binaries)
            .current_dir(sandbox.path(""))
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}: {}",
            path.display(),
            String::from_utf8_lossy(&output.stderr)
        );
        run += blocks(&page, "sh").len();

        // An unknown flag is refused before `--help` is reached.
        for line in blocks(&page, "bash").concat().split(['\n', '|']) {
            checked += line
                .trim()
                .strip_prefix("flowassay ")
                .map(|arguments| sandbox.run(&format!("{arguments} --help")))
                .iter()
                .count();
        }
        for target in page
            .split("](")
            .skip(1)
            .map(|rest| rest.split([')', '#']).next().unwrap())
            .filter(|target| !target.is_empty())
        {
            assert!(path.with_file_name(target).exists(), "{} links to {target}", path.display());
        }
    }
    assert!(run >= 10 && checked >= 8);
}

#[test]
fn every_command_has_an_example_and_completions() {
    let sandbox = Sandbox::new();
    let (completions, _) = sandbox.run("completions bash");
    for command in [
        "evaluate", "plan", "simulate", "estimate", "import", "check", "records", "collect",
        "watch", "export", "discover", "poll",
    ] {
        assert!(
            sandbox
                .run(&format!("{command} --help"))
                .0
                .contains(&format!("  flowassay {command} "))
                && completions.contains(command)
        );
    }
}

#[test]
fn reports_are_small_self_contained_and_keep_names_as_text() {
    let sandbox = Sandbox::new();
    let ring = (0..101).map(|node| format!("l{node},<b{node}>,<b{}>\n", (node + 1) % 101));
    sandbox.write("net/links.csv", format!("link,from,to\n{}", ring.collect::<String>()));
    sandbox.run("plan net --total-packets 1e6 -o plan.csv --report plan.html");
    let counts = sandbox
        .rows("plan.csv")
        .into_iter()
        .map(|row| format!("0,{},{},9,{}\n", row["link"], row["flow"], row["rate"]));
    sandbox.write(
        "counts.csv",
        format!("time,link,flow,sampled,rate\n{}", counts.collect::<String>()),
    );
    sandbox.run("estimate net --counts counts.csv -o estimates.csv --report estimates.html");
    for page in ["plan.html", "estimates.html"].map(|name| sandbox.read(name)) {
        assert!(page.len() < 3_000_000 && page.contains("<svg") && page.contains("&lt;b0&gt;"));
        assert!(
            ["<b0>", "http://", "https://", "<script", "NaN"]
                .iter()
                .all(|banned| !page.contains(banned))
        );
    }
}
