use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use formats::{Folder, ReadOptions, Sampled};
use pipeline::{Calibration, EstimatorSettings, Outlook, Planner, SamplingRates, Traffic};
use planner::{Budget, Objective, Search, Status};
use serde::Serialize;
use topology::Network;

use super::estimate::start;
use crate::args::{PlanningArgs, history, read_folder};
use crate::console::{Progress, note, number, percent, summarise, warn};
use crate::failure::refuse;
use crate::output::{OutputArgs, ReportArgs, check_distinct, title};

/// Choose sampling rates under a budget, with a proven bound
#[derive(Args)]
#[command(after_help = "\
Examples:
  flowassay plan net --budget 0.2 --method exact -o plan.csv
  flowassay plan net --total-packets 30000 --objective relative --per interface --rates powers-of-two
  flowassay plan net --target-error 0.05 --state state.json --json")]
pub(super) struct Plan {
    /// The network folder
    dir: PathBuf,
    /// Use only the first N slots of traffic.csv as history [default: all]
    #[arg(long, value_name = "N")]
    train: Option<usize>,
    /// Plan for the forecast of the filter whose state is in this file
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    report: ReportArgs,
    #[command(flatten)]
    planning: PlanningArgs,
}

impl Plan {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        check_distinct(
            Some(&self.dir),
            &[self.state.as_deref()],
            &[self.output.path(), self.report.report.as_deref()],
        )?;
        let mut folder = read_folder(&self.dir, options)?;
        let history = history(folder.traffic.take(), self.train)?;
        let (network, mut planner) =
            (&folder.network, planner_for(&folder, history.as_ref(), &self.planning)?);
        let outlook = match (&self.state, &history) {
            (Some(path), _) => forecast(path, network, history.as_ref())?,
            (None, Some(history)) => Outlook::steady(history.means()),
            (None, None) => Outlook::steady(vec![None; network.flow_ids().len()]),
        };
        if outlook.is_blind() {
            self.planning.allow_unknown_volumes("add a traffic.csv, or pass --state")?;
        }

        let (mut output, report) = (self.output.open()?, self.report.open()?);
        let (start, mut progress) = (Instant::now(), Progress::new());
        let plan = planner.plan(&outlook, &mut |state| {
            progress.show(|| {
                format!(
                    "cost {:.6e}, gap {}, {} nodes",
                    state.cost,
                    percent(state.gap()),
                    state.nodes
                )
            });
        })?;
        let seconds = start.elapsed().as_secs_f64();
        drop((progress, planner));

        if self.planning.settings().method == planner::Method::Exact
            && plan.status == Status::Feasible
            && plan.search == Search::Ran
        {
            warn(
                "the exact method could not close the gap: its bound ignores the cap on rates, and needs at most 20,000 crossings",
            );
        }
        formats::write_plan(&mut output, network, &SamplingRates::from_plan(network, &plan))?;
        output.commit()?;
        report.write(|| Ok(report::plan_page(&title(&self.dir), network, &plan)?))?;
        summarise(self.output.json, &Summary::new(network, &plan, Some(seconds)))
    }
}

pub(super) fn planner_for(
    folder: &Folder,
    history: Option<&Traffic>,
    planning: &PlanningArgs,
) -> Result<Planner> {
    let settings = planning.settings();
    let is_filtered = settings.objective == Objective::Filtered;
    let mut planner = Planner::new(&folder.network, &planning.rules(folder)?, settings)?;
    if let Some(history) = history.filter(|_| is_filtered) {
        planner.set_models(&Calibration::fit(history)?)?;
    }
    warn_of_unsampled(folder);
    Ok(planner)
}

/// The column `sampled` says what routers do now, and a plan may be meant to change that. So it
/// draws a warning, and is no limit.
fn warn_of_unsampled(folder: &Folder) {
    let unsampled = folder.ports.iter().filter(|port| port.sampled == Sampled::No);
    let mut links: BTreeSet<_> = unsampled.map(|port| port.link).collect();
    for (link, _) in folder.rules.budgets.iter().filter(|budget| budget.1 == 0.0) {
        links.remove(link);
    }
    let name = |&link| folder.network.topology().link(link).name.as_str();
    if let count @ 1.. = links.len() {
        let names = links.iter().take(10).map(name).collect::<Vec<_>>().join(", ");
        let more = if count > 10 { ", …" } else { "" };
        warn(format_args!(
            "{count} links have sampled=no, so their records are not counted, yet the plan and its predicted error may rely on them: {names}{more}; \
             give them a budget of 0 in links.csv to plan without them"
        ));
    }
}

fn forecast(path: &Path, network: &Network, history: Option<&Traffic>) -> Result<Outlook> {
    let Some(checkpoint) = formats::read_state(path)? else {
        refuse!(
            "there is no state file {}; `estimate --state` or `watch` writes one",
            path.display()
        );
    };
    let mut settings = EstimatorSettings::default();
    settings.filter = checkpoint.estimator.filter();
    Ok(start(network, history, settings, Some((path, checkpoint)))?.outlook())
}

#[derive(Serialize)]
pub(super) struct Summary {
    cost: f64,
    lower_bound: f64,
    gap: f64,
    status: Status,
    sampled_packets: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    seconds: Option<f64>,
    nodes: u64,
    search: Search,
    budget: Budget,
    predicted_relative_error: f64,
    links: Vec<LinkLoad>,
    worst_flows: Vec<WorstFlow>,
    unobservable_flows: Vec<String>,
}

#[derive(Serialize)]
struct LinkLoad {
    link: String,
    sampled_packets: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    rate: Option<f64>,
}

#[derive(Serialize)]
struct WorstFlow {
    flow: String,
    relative_error: Option<f64>,
}

impl Summary {
    /// Also warns of a failed search and of flows that cannot be sampled, since JSON is often read by no person.
    pub(super) fn new(network: &Network, plan: &planner::Plan, seconds: Option<f64>) -> Self {
        let name = |index: usize| {
            network.flow_at(index).map(|flow| network.flow_name(flow)).unwrap_or_default()
        };
        let unobservable_flows: Vec<String> =
            plan.unobservable.iter().map(|&flow| name(flow)).collect();
        if let count @ 1.. = unobservable_flows.len() {
            let (names, more) = (
                unobservable_flows[..count.min(10)].join(", "),
                if count > 10 { ", …" } else { "" },
            );
            warn(format_args!(
                "no link can sample these {count} flows, which the cost leaves out: {names}{more}"
            ));
        }
        match &plan.search {
            Search::Skipped(reason) => note(format_args!("Planned by the fast method: {reason}.")),
            Search::Failed(error) => warn(format_args!(
                "the branch-and-bound failed, so the plan and its bound are those found before it: {error}"
            )),
            _ => {}
        }
        let load = |link: topology::LinkId| LinkLoad {
            link: network.topology().link(link).name.clone(),
            sampled_packets: plan.link_packets[link.index()],
            rate: plan.link_rates.as_ref().map(|rates| rates[link.index()].get()),
        };
        let worst =
            |flow| WorstFlow { flow: name(flow), relative_error: plan.relative_errors[flow] };
        Self {
            cost: plan.cost,
            lower_bound: plan.lower_bound,
            gap: plan.gap(),
            status: plan.status,
            sampled_packets: plan.sampled_packets(),
            seconds,
            nodes: plan.nodes,
            search: plan.search.clone(),
            budget: plan.budget,
            predicted_relative_error: plan.predicted_relative_error(),
            links: network.topology().link_ids().map(load).collect(),
            worst_flows: plan.worst_flows(5).into_iter().map(worst).collect(),
            unobservable_flows,
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = if self.status == Status::TimeLimit { ", at the time limit" } else { "" };
        writeln!(
            f,
            "Cost {:.6e}, lower bound {:.6e}: within {} of the best possible{status}.",
            self.cost,
            self.lower_bound,
            percent(self.gap)
        )?;
        let sampling = self.links.iter().filter(|link| link.sampled_packets > 0.0);
        write!(
            f,
            "{} sampled packets a slot, on {} of {} links",
            number(self.sampled_packets),
            sampling.clone().count(),
            self.links.len()
        )?;
        if let Some(busiest) =
            sampling.max_by(|a, b| a.sampled_packets.total_cmp(&b.sampled_packets))
        {
            write!(f, "; the most is {} on {}", number(busiest.sampled_packets), busiest.link)?;
        }
        let worst = |flow: &WorstFlow| {
            format!(
                "{} {}",
                flow.flow,
                flow.relative_error.map_or_else(|| "not sampled".to_owned(), percent)
            )
        };
        let (error, worst) = (
            self.predicted_relative_error,
            self.worst_flows.iter().take(3).map(worst).collect::<Vec<_>>(),
        );
        write!(f, ".\nPredicted relative error {}; worst: {}.", percent(error), worst.join(", "))
    }
}
