//! `--matrix`: one traffic matrix for all the slots of a run.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use formats::MatrixFormat;
use pipeline::{Filter, Period, Statistic};
use topology::Network;

use crate::console::{note, warn};
use crate::failure::refuse;
use crate::output::Output;

#[derive(Args)]
pub(super) struct MatrixArgs {
    /// Also write one matrix for the period: CSV, or SNDlib demands if FILE ends in .xml or .txt
    #[arg(long, value_name = "FILE")]
    matrix: Option<PathBuf>,
    /// Put this percentile of each flow's slots in the matrix, as 95 [default: the mean]
    #[arg(long, value_name = "P", requires = "matrix")]
    percentile: Option<f64>,
}

pub(super) struct Matrix {
    pub(super) period: Period,
    format: MatrixFormat,
    path: PathBuf,
    output: Output,
}

impl MatrixArgs {
    pub(super) fn path(&self) -> Option<&Path> {
        self.matrix.as_deref()
    }

    /// Opened before the work, so that a bad path shows at once.
    pub(super) fn open(&self, network: &Network, filter: Filter) -> Result<Option<Matrix>> {
        let Some(path) = self.matrix.clone() else { return Ok(None) };
        if path == Path::new("-") {
            refuse!("--matrix needs a file, since standard output is for the estimates");
        }
        let period =
            Period::new(self.percentile.map_or(Statistic::Mean, Statistic::Percentile), filter)?;
        match self.percentile {
            Some(share) if 0.0 < share && share < 1.0 => warn(format_args!(
                "--percentile {share} is near the lowest slot; for a busy one, pass a number such as 95"
            )),
            Some(_) if filter == Filter::None => warn(
                "without a filter, sampling noise spreads the percentiles out; use --filter adaptive",
            ),
            _ => {}
        }
        let (format, output) =
            (MatrixFormat::for_file(&path, network)?, Output::file(Some(&path))?);
        Ok(Some(Matrix { period, format, path, output }))
    }
}

impl Matrix {
    pub(super) fn write(mut self, network: &Network, slot_seconds: Option<i64>) -> Result<()> {
        let (path, demands) = (self.path.display(), self.period.demands());
        if demands.iter().all(Option::is_none) {
            warn(format_args!("no new slot has an estimate, so {path} was not written"));
            return Ok(());
        }
        if let absent @ 1.. = demands.iter().filter(|demand| demand.is_none()).count() {
            warn(format_args!("{absent} flows never had an estimate, and are left out of {path}"));
        }
        if let Some(size) = self.format.assumed_packet_size() {
            if slot_seconds.is_none() {
                refuse!("the demands of {path} need the length of a slot; pass --slot");
            }
            if demands.iter().flatten().any(|demand| demand.bits_per_second.is_none()) {
                warn(format_args!(
                    "bytes are not known, so the demands of {path} assume packets of {size} bytes"
                ));
            }
        }
        self.format.write(&mut self.output, network, &self.period, slot_seconds)?;
        self.output.commit().map(|()| note(format_args!("Matrix: {path}")))
    }
}
