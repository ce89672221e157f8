use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use formats::{CountersWriter, CountsWriter, ReadOptions};
use serde::Serialize;

use crate::args::{read_folder, with_truth};
use crate::console::{Progress, number, summarise};
use crate::output::{Output, OutputArgs, check_distinct};

/// Sample the traffic after the training slots, as routers under a plan would
#[derive(Args)]
#[command(
    after_help = "Example:\n  flowassay simulate net --plan plan.csv -o counts.csv --counters counters.csv"
)]
pub(super) struct Simulate {
    /// The network folder
    dir: PathBuf,
    /// The plan
    #[arg(long, value_name = "FILE")]
    plan: PathBuf,
    /// Slots of history to pass over
    #[arg(long, value_name = "N", default_value_t = 500)]
    train: usize,
    /// The seed of the sampling
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Give the simulated network these faults
    #[arg(long, value_name = "NAME", default_value = "ideal", value_parser = crate::args::conditions())]
    conditions: pipeline::Conditions,
    /// Also write each link's total packets here
    #[arg(long, value_name = "FILE")]
    counters: Option<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Serialize)]
struct Summary {
    slots: usize,
    sampled_packets: f64,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Simulated {} slots, with {} sampled packets a slot.",
            self.slots,
            number(self.sampled_packets)
        )
    }
}

impl Simulate {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        check_distinct(
            Some(&self.dir),
            &[Some(&self.plan)],
            &[self.output.path(), self.counters.as_deref()],
        )?;
        let folder = read_folder(&self.dir, options)?;
        let (network, traffic) = (&folder.network, with_truth(&folder, self.train)?);
        let rates = formats::read_plan(&self.plan, network, options)?;
        let mut outputs = [self.output.open()?, Output::file(self.counters.as_deref())?];
        let [counts, counters] = &mut outputs;
        let (mut counts, mut counters) = (
            CountsWriter::new(counts, network, false)?,
            CountersWriter::new(counters, network.topology())?,
        );
        let (mut sampled, mut progress) = (0.0, Progress::new());
        let (_, truth) = traffic.split(self.train);
        let routers = pipeline::Routers::new(network, &truth, self.conditions, self.seed)?;
        for slot in 0..truth.len() {
            let observations = routers.observe(&rates, slot)?;
            counts.write(&observations)?;
            counters.write(&observations)?;
            sampled += observations.sampled_packets();
            progress.show(|| format!("slot {slot} of {}", truth.len()));
        }
        drop((counts, counters, progress));
        outputs.into_iter().try_for_each(Output::commit)?;
        let slots = truth.len();
        summarise(self.output.json, &Summary { slots, sampled_packets: sampled / slots as f64 })
    }
}
