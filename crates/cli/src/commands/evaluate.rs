use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use formats::ReadOptions;
use pipeline::{Evaluation, EvaluationSettings, Method, Score};
use serde_json::json;

use super::plan::Summary;
use crate::args::{PlanningArgs, choice, read_folder, with_truth};
use crate::console::{Progress, number, percent, print, table};
use crate::output::{ReportArgs, check_distinct, title};

/// Compare sampling methods on known traffic, as the paper does
#[derive(Args)]
#[command(after_help = "\
Examples:
  flowassay evaluate
  flowassay evaluate net --budget 0.001 --runs 5
  flowassay evaluate net --total-packets 30000 --objective relative --report report.html")]
pub(super) struct Evaluate {
    /// The network folder [default: the built-in Internet2 network, with synthetic traffic]
    dir: Option<PathBuf>,
    /// Slots of history; the rest is the truth
    #[arg(long, value_name = "N", default_value_t = 500)]
    train: usize,
    /// The seed of the sampling
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Average over N seeds, and show the spread
    #[arg(long, value_name = "N", default_value = "1")]
    runs: NonZeroUsize,
    /// Keep the adaptive methods on the first plan
    #[arg(long)]
    fixed_plan: bool,
    /// Refit the paper's filter from its estimates, and plan again, every N slots
    #[arg(long, value_name = "N")]
    recalibrate: Option<NonZeroUsize>,
    /// Run only these methods, separated by commas [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = choice(&Method::ALL.iter().map(|&m| (m.name(), m)).collect::<Vec<_>>()))]
    methods: Vec<Method>,
    /// Give every node an ingress and an egress link, where it has none
    #[arg(long)]
    edge_links: bool,
    /// Give the simulated network these faults
    #[arg(long, value_name = "NAME", default_value = "ideal", value_parser = crate::args::conditions())]
    conditions: pipeline::Conditions,
    /// Print one JSON object in place of the tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    report: ReportArgs,
    #[command(flatten)]
    planning: PlanningArgs,
}

impl Evaluate {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        let mut folder = self
            .dir
            .as_ref()
            .map_or_else(|| Ok(formats::internet2()?), |dir| read_folder(dir, options))?;
        if self.edge_links {
            folder.network = folder.network.with_edge_links()?;
        }
        let (network, traffic) = (&folder.network, with_truth(&folder, self.train)?);
        let mut settings = EvaluationSettings::default();
        (settings.planner, settings.rules) =
            (self.planning.settings(), self.planning.rules(&folder)?);
        (settings.train, settings.seed, settings.runs) = (self.train, self.seed, self.runs);
        (settings.fixed_plan, settings.recalibrate) = (self.fixed_plan, self.recalibrate);
        settings.conditions = self.conditions;
        if !self.methods.is_empty() {
            settings.methods.clone_from(&self.methods);
        }
        if self.train == 0 {
            self.planning.allow_unknown_volumes("pass a --train above 0")?;
        }
        check_distinct(self.dir.as_deref(), &[], &[self.report.report.as_deref()])?;
        let (report, mut progress) = (self.report.open()?, Progress::new());
        let evaluation = pipeline::evaluate(network, traffic, &settings, &mut |done| {
            progress.show(|| format!("evaluating: {:.0}%", 100.0 * done))
        })?;
        drop(progress);

        let name = self
            .dir
            .as_ref()
            .map_or_else(|| "Internet2, with synthetic traffic".to_owned(), |dir| title(dir));
        let (topology, flows) = (network.topology(), network.flow_ids().len());
        let (nodes, links, slots) =
            (topology.node_ids().len(), topology.link_ids().len(), evaluation.times.len());
        let plan = Summary::new(network, &evaluation.plan, None);
        if self.json {
            let summary = json!({
                "network": name, "synthetic": self.dir.is_none(), "nodes": nodes, "links": links, "flows": flows,
                "train": self.train, "scored_slots": slots, "seed": self.seed, "runs": self.runs,
                "conditions": self.conditions.name(),
                "plan": plan, "methods": evaluation.methods,
            });
            print(serde_json::to_string_pretty(&summary)?)?;
        } else {
            print(format_args!("{name}: {nodes} nodes, {links} links, {flows} flows."))?;
            print(format_args!(
                "{} training slots, {slots} scored. Budget: {}. Conditions: {}.\n",
                self.train,
                evaluation.plan.budget,
                self.conditions.name()
            ))?;
            print(format_args!("{}\n", table(&report::methods_table(&evaluation), 1)))?;
            print(format_args!("{}\n", proof(&evaluation.plan)))?;
            print(flows_table(&evaluation))?;
        }
        report.write(|| {
            let mut progress = Progress::new();
            let mut show =
                |done: f64| progress.show(|| format!("other budgets: {:.0}%", 100.0 * done));
            let sweep = pipeline::sweep_budgets(
                network,
                traffic,
                &settings,
                evaluation.plan.budget,
                &mut show,
            )?;
            Ok(report::evaluation_page(&name, network, &evaluation, &sweep)?)
        })
    }
}

/// How the plan was found, and how good it is proven to be.
fn proof(plan: &planner::Plan) -> String {
    let how = match (&plan.search, plan.nodes) {
        (planner::Search::Ran, 1) => "Branch-and-bound examined 1 node".to_owned(),
        (planner::Search::Ran, nodes) => format!("Branch-and-bound examined {nodes} nodes"),
        _ => "The plan was found without branch-and-bound".to_owned(),
    };
    format!(
        "{how}; the gap between the plan's cost and its lower bound is {}.",
        percent(plan.gap())
    )
}

/// The RMSE of the flows that the paper singles out.
fn flows_table(evaluation: &Evaluation) -> String {
    let shown = [Method::Naive, Method::Paper, Method::Counters];
    let scores: Vec<&Score> =
        shown.into_iter().filter_map(|method| evaluation.score(method)).collect();
    let header = ["flow", "kind", "links", "mean packets"].map(String::from).into_iter();
    let mut rows = vec![
        header.chain(scores.iter().map(|score| format!("{} RMSE", score.name.name()))).collect(),
    ];
    for (index, flow) in
        evaluation.methods.iter().take(1).flat_map(|score| &score.flows).enumerate()
    {
        let facts = [
            flow.flow.clone(),
            flow.role.label().to_owned(),
            flow.links.to_string(),
            number(flow.mean),
        ];
        rows.push(
            facts
                .into_iter()
                .chain(scores.iter().map(|score| number(score.flows[index].rmse)))
                .collect(),
        );
    }
    table(&rows, 2)
}
