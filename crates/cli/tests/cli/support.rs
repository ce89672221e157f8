//! A scratch folder in which to run the binary.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

pub(crate) type Row = HashMap<String, String>;

pub(crate) struct Sandbox(tempfile::TempDir);

pub(crate) fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// A folder of the public data sets.
pub(crate) fn data(name: &str) -> PathBuf {
    repository().join(std::env::var_os("FLOWASSAY_DATA").unwrap()).join(name)
}

pub(crate) fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

/// One figure of one method, from the JSON of `evaluate`.
pub(crate) fn score(evaluation: &Value, method: &str, key: &str) -> f64 {
    evaluation["methods"].as_array().unwrap().iter().find(|score| score["name"] == method).unwrap()
        [key]
        .as_f64()
        .unwrap()
}

#[track_caller]
pub(crate) fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance * expected.abs(),
        "{found} is not within {tolerance} of {expected}"
    );
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With the Internet2 fixture as `net`.
    pub(crate) fn internet2() -> Self {
        let sandbox = Self::new();
        sandbox.copy(&repository().join("fixtures/internet2"), "net");
        sandbox
    }

    /// With a chain A → B → C as `net`, and no history.
    pub(crate) fn chain() -> Self {
        let sandbox = Self::new();
        sandbox.write("net/links.csv", "link,from,to\nab,A,B\nbc,B,C\n");
        sandbox
    }

    /// With a chain A → B → C as `net`, whose first link is observed by a router on loopback.
    pub(crate) fn observed() -> Self {
        let sandbox = Self::new();
        sandbox.write(
            "net/links.csv",
            "link,from,to,exporter,ifindex,interface\nab,A,B,127.0.0.1,0 1,xe-0/0/1\nbc,B,C,,,\n",
        );
        sandbox.write(
            "net/prefixes.csv",
            "prefix,node\n10.1.0.0/16,A\n10.2.0.0/16,B\n10.3.0.0/16,C\n",
        );
        sandbox
    }

    /// With a public data set as `net`.
    pub(crate) fn with_data(name: &str) -> Self {
        let sandbox = Self::new();
        sandbox.copy(&data(name), "net");
        sandbox
    }

    pub(crate) fn copy(&self, from: &Path, to: &str) {
        for entry in from.read_dir().unwrap().map(Result::unwrap) {
            let target = format!("{to}/{}", entry.file_name().display());
            if entry.path().is_dir() {
                self.copy(&entry.path(), &target)
            } else {
                self.write(&target, std::fs::read(entry.path()).unwrap())
            }
        }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub(crate) fn rows(&self, name: &str) -> Vec<Row> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_flowassay"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    #[track_caller]
    pub(crate) fn exits(&self, arguments: &str, code: i32) -> (String, String) {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        let (stdout, stderr) =
            (String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap());
        assert_eq!(status.code(), Some(code), "{arguments}: {stderr}");
        (stdout, stderr)
    }

    /// Standard output and standard error of a command that succeeds.
    #[track_caller]
    pub(crate) fn run(&self, arguments: &str) -> (String, String) {
        self.exits(arguments, 0)
    }

    #[track_caller]
    pub(crate) fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).0).unwrap()
    }

    /// Expects exit code 2, and a message with all of `words`.
    #[track_caller]
    pub(crate) fn refuses(&self, arguments: &str, words: &[&str]) {
        let (_, message) = self.exits(arguments, 2);
        assert!(
            words.iter().all(|word| message.contains(word)),
            "{arguments}: {words:?} not all in: {message}"
        );
    }

    /// The time-averaged RMSE of an estimates file against `net/traffic.csv`.
    pub(crate) fn rmse(&self, estimates: &str) -> f64 {
        let truth: HashMap<String, Row> = self
            .rows("net/traffic.csv")
            .into_iter()
            .map(|row| (row["time"].clone(), row))
            .collect();
        let rows = self.rows(estimates);
        let square = |row: &Row| {
            (number(row, "packets") - number(&truth[&row["time"]], &row["flow"])).powi(2)
        };
        let slots = rows.chunk_by(|a, b| a["time"] == b["time"]);
        let errors: Vec<f64> = slots
            .map(|slot| (slot.iter().map(square).sum::<f64>() / slot.len() as f64).sqrt())
            .collect();
        errors.iter().sum::<f64>() / errors.len() as f64
    }
}
