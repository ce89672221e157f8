//! Estimates against the truth.

use estimator::{Interval, Traffic};
use serde::{Deserialize, Serialize};
use topology::{FlowId, Network};

use crate::Method;

/// How one method did. With several runs, each figure is their mean and the traces are the first's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Score {
    /// The method.
    pub name: Method,
    /// The paper's RMSE(t), averaged over time, in packets per slot.
    pub rmse: f64,
    /// The standard deviation of `rmse` between runs; `None` for one run.
    pub rmse_spread: Option<f64>,
    /// As `rmse`, with each flow's error over its mean true volume.
    pub relative_error: f64,
    /// How often the interval holds the truth, where that is not 0; `None` without intervals.
    pub coverage: Option<f64>,
    /// Sampled packets per slot in the whole network.
    pub sampled_packets: f64,
    /// RMSE(t) in each scored slot; `None` where no truth is known.
    #[serde(skip)]
    pub rmse_by_slot: Vec<Option<f64>>,
    /// The flows that the paper singles out.
    pub flows: Vec<FlowTrace>,
}

/// Why a flow is singled out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FlowRole {
    /// One of the three largest.
    Large,
    /// The smallest of those with the longest route.
    LongSmall,
    /// The smallest of those with the shortest route.
    ShortSmall,
}

impl FlowRole {
    /// The role in words.
    pub fn label(self) -> &'static str {
        match self {
            Self::Large => "large",
            Self::LongSmall => "long and small",
            Self::ShortSmall => "short and small",
        }
    }
}

/// One flow under one method.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowTrace {
    /// The flow's name.
    pub flow: String,
    /// Why it is shown.
    pub role: FlowRole,
    /// The links on its route.
    pub links: usize,
    /// Its mean true volume.
    pub mean: f64,
    /// Its root mean square error.
    pub rmse: f64,
    /// Its truth and estimate in each scored slot.
    #[serde(skip)]
    pub slots: Vec<(Option<f64>, Interval)>,
}

/// Gathers one run of one method.
#[derive(Clone, Debug)]
pub struct Scorer<'a> {
    truth: &'a Traffic,
    scales: Vec<f64>,
    traced: Vec<(FlowId, FlowTrace)>,
    rmse: Vec<Option<f64>>,
    relative: Vec<f64>,
    covered: f64,
    positive: f64,
    sampled: f64,
}

impl<'a> Scorer<'a> {
    /// A scorer that has seen no slot of `truth`.
    pub fn new(network: &Network, truth: &'a Traffic) -> Self {
        let means = truth.means();
        let mean = |flow: &FlowId| means[flow.index()].unwrap_or(0.0);
        let hops = |flow: &FlowId| network.route(*flow).len();
        let mut flows: Vec<FlowId> =
            network.flow_ids().filter(|flow| mean(flow) > 0.0 && hops(flow) > 0).collect();
        flows.sort_by(|a, b| mean(b).total_cmp(&mean(a)));
        let (large, rest) = flows.split_at(flows.len().min(3));
        let long = rest.iter().max_by_key(|flow| hops(flow));
        let short =
            rest.iter().rev().filter(|&flow| Some(flow) != long).min_by_key(|flow| hops(flow));
        let roles = (large.iter().map(|flow| (flow, FlowRole::Large)))
            .chain(long.map(|flow| (flow, FlowRole::LongSmall)))
            .chain(short.map(|flow| (flow, FlowRole::ShortSmall)));
        let trace = |(flow, role): (&FlowId, FlowRole)| {
            (
                *flow,
                FlowTrace {
                    flow: network.flow_name(*flow),
                    role,
                    links: hops(flow),
                    mean: mean(flow),
                    rmse: 0.0,
                    slots: Vec::new(),
                },
            )
        };
        let (scales, traced) = (planner::planning_volumes(&means), roles.map(trace).collect());
        Self {
            truth,
            scales,
            traced,
            rmse: Vec::new(),
            relative: Vec::new(),
            covered: 0.0,
            positive: 0.0,
            sampled: 0.0,
        }
    }

    /// Scores the next slot, from each flow's estimate and the packets that were sampled.
    pub fn add(&mut self, estimates: &[Interval], sampled: f64) {
        let truth: Vec<Option<f64>> = self.truth.slot(self.rmse.len()).collect();
        let (mut squares, mut relative, mut known) = (0.0, 0.0, 0.0);
        for ((truth, estimate), scale) in truth.iter().zip(estimates).zip(&self.scales) {
            let Some(truth) = *truth else { continue };
            squares += (estimate.value - truth).powi(2);
            relative += ((estimate.value - truth) / scale).powi(2);
            known += 1.0;
            self.positive += f64::from(truth > 0.0);
            self.covered +=
                f64::from(truth > 0.0 && (estimate.low..=estimate.high).contains(&truth));
        }
        self.rmse.push((known > 0.0).then(|| (squares / known).sqrt()));
        self.relative.extend((known > 0.0).then(|| (relative / known).sqrt()));
        self.sampled += sampled;
        self.traced.iter_mut().for_each(|(flow, trace)| {
            trace.slots.push((truth[flow.index()], estimates[flow.index()]))
        });
    }

    /// The score of the slots so far.
    pub fn finish(self, name: Method) -> Score {
        let finish = |(_, trace): (FlowId, FlowTrace)| {
            let squares = trace
                .slots
                .iter()
                .filter_map(|&(truth, estimate)| Some((estimate.value - truth?).powi(2)));
            FlowTrace { rmse: mean(squares).sqrt(), ..trace }
        };
        Score {
            name,
            rmse: mean(self.rmse.iter().flatten().copied()),
            rmse_spread: None,
            relative_error: mean(self.relative.into_iter()),
            coverage: (name != Method::Tomogravity && self.positive > 0.0)
                .then(|| self.covered / self.positive),
            sampled_packets: self.sampled / self.rmse.len() as f64,
            rmse_by_slot: self.rmse,
            flows: self.traced.into_iter().map(finish).collect(),
        }
    }
}

/// The mean of several runs of one method.
pub fn average(first: Score, others: &[Score]) -> Score {
    let runs = || std::iter::once(&first).chain(others);
    let rmse = mean(runs().map(|run| run.rmse));
    let squares: f64 = runs().map(|run| (run.rmse - rmse).powi(2)).sum();
    Score {
        rmse,
        rmse_spread: (!others.is_empty()).then(|| (squares / others.len() as f64).sqrt()),
        relative_error: mean(runs().map(|run| run.relative_error)),
        coverage: first.coverage.map(|_| mean(runs().filter_map(|run| run.coverage))),
        sampled_packets: mean(runs().map(|run| run.sampled_packets)),
        ..first
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}
