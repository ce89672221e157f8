//! The flags and the reading that `records`, `collect` and `watch` share.

use std::io;
use std::net::IpAddr;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use collector::{Clock, Format, Piece, SourceSettings, TallySettings};
use formats::{Folder, ReadOptions};
use jiff::tz::TimeZone;

use crate::args::{self, choice};
use crate::console::warn;
use crate::failure::refuse;

#[derive(Args)]
pub(super) struct FormatArgs {
    /// Who wrote the file [default: what its content shows]
    #[arg(long, value_parser = choice(&[("pcap", Format::Pcap), ("goflow2", Format::Goflow2), ("pmacct", Format::Pmacct), ("nfdump", Format::Nfdump)]))]
    from: Option<Format>,
    /// The zone of times that name none, such as Europe/Zurich or +01:00 [default: UTC]
    #[arg(long, value_name = "ZONE", value_parser = |name: &str| jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name))]
    timezone: Option<TimeZone>,
}

impl FormatArgs {
    pub(super) fn settings(&self, options: &ReadOptions) -> SourceSettings {
        let mut settings = SourceSettings::default();
        (settings.format, settings.zone, settings.csv) =
            (self.from, self.timezone.clone(), options.clone());
        settings
    }
}

/// `N`, or any way to write a rate, after an optional `EXPORTER=`.
fn fallback_rate(text: &str) -> Result<(Option<IpAddr>, f64), &'static str> {
    let (exporter, rate) =
        text.split_once('=').map_or((None, text), |(exporter, rate)| (Some(exporter), rate));
    let exporter = exporter
        .map(|text| text.parse::<IpAddr>().map(|address| address.to_canonical()))
        .transpose();
    let whole = formats::parse_rate(&format!("1:{rate}")).map(|rate| 1.0 / rate.get());
    let one_in = whole
        .or_else(|| Some(1.0 / formats::parse_rate(rate)?.get()))
        .filter(|&one_in| one_in < 1e15);
    // The inverse of 1/N is N but for rounding.
    let one_in = one_in
        .map(|one_in| if (one_in - one_in.round()).abs() < 1e-6 { one_in.round() } else { one_in });
    exporter.ok().zip(one_in).ok_or("it must be the N of 1 in N, or EXPORTER=N")
}

#[derive(Args)]
pub(super) struct TallyArgs {
    /// The length of a slot [default: that of the state or history, or 300]
    #[arg(long, value_name = "SECONDS", value_parser = args::slot_seconds())]
    pub(super) slot: Option<u32>,
    /// The sampling rate, 1 in N, of records that state none; may be repeated as EXPORTER=N
    #[arg(long, value_name = "N", value_parser = fallback_rate)]
    pub(super) rate: Vec<(Option<IpAddr>, f64)>,
    /// The sampling rate, 1 in N, whatever records state; may be repeated as EXPORTER=N
    #[arg(long, value_name = "N", value_parser = fallback_rate)]
    pub(super) force_rate: Vec<(Option<IpAddr>, f64)>,
    /// The plan in force: it says which links sample, and Open vSwitch needs it
    #[arg(long, value_name = "FILE")]
    pub(super) plan: Option<PathBuf>,
    /// Refuse records that ended longer ago than this
    #[arg(long, value_name = "SECONDS", default_value_t = 3600, value_parser = args::slot_seconds())]
    max_age: u32,
    /// Whose clock places records in time
    #[arg(long, default_value = "exporter", value_parser = choice(&[("exporter", false), ("arrival", true)]), action = clap::ArgAction::Set)]
    clock: bool,
}

impl TallyArgs {
    pub(super) fn settings(
        &self,
        dir: &Path,
        folder: &Folder,
        known_seconds: Option<i64>,
        clock: Clock,
        options: &ReadOptions,
    ) -> Result<TallySettings> {
        let named = exporters(folder);
        if named.is_empty() {
            refuse!(
                "no link in {} has an exporter; add the columns exporter and ifindex",
                dir.join("links.csv").display()
            );
        }
        if folder.prefixes.is_empty() && folder.routers.is_empty() {
            refuse!(
                "{} is missing or empty, and addresses cannot become flows without it or routers.csv",
                dir.join("prefixes.csv").display()
            );
        }
        for (flag, rates) in [("--rate", &self.rate), ("--force-rate", &self.force_rate)] {
            for exporter in
                rates.iter().filter_map(|rate| rate.0).filter(|exporter| !named.contains(exporter))
            {
                warn(format_args!("{flag} names {exporter}, which links.csv does not"));
            }
        }
        let mut settings = TallySettings::default();
        settings.slot_seconds = self
            .slot
            .or(known_seconds.and_then(|seconds| seconds.try_into().ok()))
            .unwrap_or(settings.slot_seconds);
        (settings.fallback_rates, settings.max_age_seconds) = (self.rate.clone(), self.max_age);
        settings.forced_rates.clone_from(&self.force_rate);
        settings.plan = self
            .plan
            .as_deref()
            .map(|path| formats::read_plan(path, &folder.network, options))
            .transpose()?;
        settings.clock = if self.clock { Clock::Arrival } else { clock };
        Ok(settings)
    }
}

/// Passes a file's events to `take`, until that fails to write. A file with none is refused.
pub(super) fn read_events(
    file: &Path,
    settings: &SourceSettings,
    mut take: impl FnMut(Piece) -> io::Result<()>,
) -> Result<()> {
    let (mut written, mut is_empty) = (Ok(()), true);
    collector::read_together(file, settings, &mut |piece| {
        is_empty &= matches!(piece, Piece::Format(_));
        written = take(piece);
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    if is_empty {
        refuse!("{} holds no flow records, and no NetFlow, IPFIX or sFlow", file.display());
    }
    Ok(written?)
}

pub(super) fn exporters(folder: &Folder) -> Vec<IpAddr> {
    folder.ports.iter().filter_map(|port| port.exporter).collect()
}

/// How long after its end a slot stays open, unless told otherwise.
pub(super) fn default_grace(slot_seconds: u32) -> std::time::Duration {
    std::time::Duration::from_secs(slot_seconds.clamp(3, 90).into())
}

pub(super) fn now() -> collector::Millis {
    jiff::Timestamp::now().as_millisecond()
}
