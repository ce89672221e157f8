//! Flags that several commands share, each turned into a checked value once.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};
use formats::{CodePage, DateOrder, Decimal, Folder, ReadOptions};
use measurement::Rate;
use pipeline::{Filter, LinkRules, Traffic};
use planner::{Budget, Granularity, Method, Objective, Outlook, RateGrid};

use crate::console::{number, warn};
use crate::failure::refuse;

/// A flag that takes one of some names.
pub(crate) fn choice<T: Copy + Send + Sync + 'static>(
    choices: &[(&'static str, T)],
) -> impl TypedValueParser<Value = T> + use<T> {
    let choices = choices.to_vec();
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0)).try_map(move |name| {
        choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or("not a choice")
    })
}

pub(crate) fn filter() -> impl TypedValueParser<Value = Filter> {
    choice(&[("adaptive", Filter::Adaptive), ("paper", Filter::Paper), ("none", Filter::None)])
}

pub(crate) fn slot_seconds() -> impl TypedValueParser<Value = u32> {
    value_parser!(u32).range(1..=366 * 86_400)
}

fn not_negative(text: &str) -> Result<f64, &'static str> {
    if let Some((whole, fraction)) = text.split_once('.')
        && (1..=3).contains(&whole.len())
        && !whole.starts_with('0')
        && fraction.len() == 3
        && fraction.parse::<u16>().is_ok()
    {
        warn(format_args!(
            "{text} is read with a decimal point; for thousands, write {whole}{fraction}"
        ));
    }
    text.parse()
        .ok()
        .filter(|value: &f64| value.is_finite() && *value >= 0.0)
        .ok_or("it must be a number of at least 0")
}

pub(crate) fn positive(text: &str) -> Result<f64, &'static str> {
    not_negative(text).ok().filter(|&value| value > 0.0).ok_or("it must be a number above 0")
}

pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    Duration::try_from_secs_f64(not_negative(text)?.min(1e9))
        .map_err(|_| "it must be a number of seconds")
}

pub(crate) fn time(text: &str) -> Result<pipeline::UnixTime, &'static str> {
    formats::parse_time(text).ok_or("it must be a time, such as 2024-03-01T12:00:00Z")
}

pub(crate) fn rate(text: &str) -> Result<Rate, &'static str> {
    formats::parse_rate(text)
        .ok_or("it must be a rate between 0 and 1, such as 0.001, 1:1000 or 0.1%")
}

#[derive(Args)]
#[command(next_help_heading = "Reading CSV")]
pub(crate) struct ReadArgs {
    /// The decimal mark, where a file's numbers do not show it
    #[arg(long, global = true, value_name = "MARK", value_parser = choice(&[("point", Decimal::Point), ("comma", Decimal::Comma)]))]
    decimal: Option<Decimal>,
    /// Whether day or month comes first, where a file's dates do not show it
    #[arg(long, global = true, value_name = "ORDER", value_parser = choice(&[("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)]))]
    date_order: Option<DateOrder>,
    /// The code page of files that are not Unicode, such as windows-1251 or shift_jis
    #[arg(long, global = true, value_name = "NAME", value_parser = |name: &str| CodePage::named(name).ok_or("it must be a code page, such as windows-1250, koi8-r, gbk or shift_jis"))]
    encoding: Option<CodePage>,
}

impl ReadArgs {
    pub(crate) fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        (options.decimal, options.date_order) = (self.decimal, self.date_order);
        options.code_page = self.encoding;
        options
    }
}

pub(crate) fn read_folder(dir: &Path, options: &ReadOptions) -> Result<Folder> {
    let folder = Folder::read(dir, options)?;
    folder.warnings.iter().for_each(warn);
    Ok(folder)
}

/// The first `train` slots of a folder's traffic, or all of them; `None` if that leaves none.
pub(crate) fn history(traffic: Option<Traffic>, train: Option<usize>) -> Result<Option<Traffic>> {
    let slots = traffic.as_ref().map_or(0, Traffic::len);
    let history = match train {
        Some(train) if train > slots && slots > 0 => {
            refuse!("--train {train} asks for more than the {slots} slots of traffic.csv")
        }
        Some(train) if train < slots => traffic.map(|traffic| traffic.split(train).0),
        _ => traffic,
    };
    Ok(history.filter(|history| !history.is_empty()))
}

/// A folder's traffic, which must go on after `train` slots.
pub(crate) fn with_truth(folder: &Folder, train: usize) -> Result<&Traffic> {
    match &folder.traffic {
        Some(traffic) if traffic.len() > train => Ok(traffic),
        Some(traffic) => refuse!(
            "traffic.csv has {} slots, so --train {train} leaves none as the truth; pass a smaller --train",
            traffic.len()
        ),
        None => refuse!(
            "this command needs a traffic.csv as the truth; `flowassay import --synthesize` can make one"
        ),
    }
}

#[derive(Args)]
#[group(multiple = false)]
struct BudgetArgs {
    /// The paper's budget: the rates on a link sum to at most D [default: 0.2]
    #[arg(long, value_name = "D", value_parser = positive, allow_negative_numbers = true)]
    budget: Option<f64>,
    /// Sampled packets per slot on each link
    #[arg(long, value_name = "N", value_parser = positive, allow_negative_numbers = true)]
    packets: Option<f64>,
    /// Sampled packets per slot in the whole network
    #[arg(long, value_name = "N", value_parser = positive, allow_negative_numbers = true)]
    total_packets: Option<f64>,
    /// Find the fewest sampled packets whose predicted relative error is at most E
    #[arg(long, value_name = "E", value_parser = positive, allow_negative_numbers = true)]
    target_error: Option<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "Planning")]
pub(crate) struct PlanningArgs {
    #[command(flatten)]
    budget: BudgetArgs,
    /// What to minimise [default: absolute, or relative with --target-error]
    #[arg(long, value_parser = choice(&[("absolute", Objective::Absolute), ("relative", Objective::Relative), ("balanced", Objective::Balanced), ("filtered", Objective::Filtered)]))]
    objective: Option<Objective>,
    /// Under the balanced objective, plan for the error that is left if every link has a counter
    #[arg(long)]
    with_counters: bool,
    /// How to find the plan; auto is exact where that applies, and stops by work, not by the clock
    #[arg(long, default_value = "fast", value_parser = choice(&[("fast", Method::Fast), ("exact", Method::Exact), ("naive", Method::Naive), ("auto", Method::Auto)]))]
    method: Method,
    /// What a rate applies to
    #[arg(long, default_value = "flow", value_parser = choice(&[("flow", Granularity::Flow), ("interface", Granularity::Interface)]))]
    per: Granularity,
    /// Give one rate to the links whose Junos interface names share a line card
    #[arg(long)]
    tie_cards: bool,
    /// The rates that the samplers accept
    #[arg(long, default_value = "any", value_parser = choice(&[("any", RateGrid::Any), ("one-in-n", RateGrid::OneInN), ("powers-of-two", RateGrid::PowersOfTwo)]))]
    rates: RateGrid,
    /// The highest rate, such as 1:1000
    #[arg(long, value_name = "RATE", default_value = "1", value_parser = rate)]
    max_rate: Rate,
    /// The lowest rate other than 0, such as 1:65535
    #[arg(long, value_name = "RATE", default_value = "0", value_parser = rate)]
    min_rate: Rate,
    /// Stop once the bound is within this fraction of the cost
    #[arg(long, value_name = "G", default_value = "0.0001", value_parser = not_negative, allow_negative_numbers = true)]
    gap: f64,
    /// Seconds after which the exact method stops
    #[arg(long, value_name = "S", default_value = "15", value_parser = seconds, allow_negative_numbers = true)]
    time_limit: Duration,
}

impl PlanningArgs {
    pub(crate) fn rules(&self, folder: &Folder) -> Result<LinkRules> {
        let mut rules = folder.rules.clone();
        match (self.tie_cards, self.per) {
            (true, Granularity::Flow) => refuse!("--tie-cards needs --per interface"),
            (true, _) => rules.ties.extend(devices::card_ties(folder)),
            (false, _) => {}
        }
        Ok(rules)
    }

    /// Says what a plan assumes when no volume is known, or refuses with a `remedy`.
    pub(crate) fn allow_unknown_volumes(&self, remedy: &str) -> Result<()> {
        if self.budget.target_error.is_some() {
            refuse!("--target-error needs to know the volumes: {remedy}");
        }
        let counts_packets = self.budget.packets.or(self.budget.total_packets).is_some();
        warn(format_args!(
            "with no history and no state, the plan assumes equal flows of {} packets a slot{}",
            number(Outlook::ASSUMED_VOLUME),
            if counts_packets { "; real traffic may break the packet budget" } else { "" }
        ));
        Ok(())
    }

    pub(crate) fn settings(&self) -> planner::Settings {
        let BudgetArgs { budget, packets, total_packets, target_error } = self.budget;
        let given = [
            budget.map(Budget::RateSum),
            packets.map(Budget::Packets),
            total_packets.map(Budget::TotalPackets),
            target_error.map(Budget::TargetError),
        ];
        let mut settings = planner::Settings::default();
        settings.budget = given.into_iter().flatten().next().unwrap_or(settings.budget);
        settings.with_counters = self.with_counters;
        settings.objective =
            self.objective.or(target_error.map(|_| Objective::Relative)).unwrap_or_default();
        settings
            .with_method(self.method)
            .with_per(self.per)
            .with_rates(self.rates)
            .with_max_rate(self.max_rate)
            .with_min_rate(self.min_rate)
            .with_gap(self.gap)
            .with_time_limit(self.time_limit)
    }
}

pub(crate) fn conditions() -> impl TypedValueParser<Value = pipeline::Conditions> {
    choice(&pipeline::Conditions::ALL.iter().map(|&one| (one.name(), one)).collect::<Vec<_>>())
}
