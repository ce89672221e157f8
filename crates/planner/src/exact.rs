//! The exact method: the program over combination weights, handed to `concave-opt`.

use std::time::{Duration, Instant};

use concave_opt::{Guide, Sense};
use measurement::Rate;

use crate::decomposition::{Cuts, Decomposition};
use crate::descent::{self, Descent};
use crate::instance::{Instance, Outcome};
use crate::per_flow::{self, Root};
use crate::plan::gap;
use crate::{Error, Progress, Search};

/// With more crossings, not even the first LP would be solved within any useful limit.
const LARGEST_LP: usize = 20_000;

/// The work of [`Limit::Work`], in visits to one crossing, for the cuts and again for the nodes.
/// It closes the gap to 0.1% on networks of the size of Internet2 and Abilene, and is spent in
/// a few seconds on larger ones.
const WORK: usize = 2_000_000;

/// What ends a search that has not closed its gap.
#[derive(Clone, Copy)]
pub(crate) enum Limit {
    Time(Duration),
    Work,
}

/// The nodes that [`WORK`] pays for. The time of an LP grows about as the square of its size.
fn affordable_nodes(crossings: usize) -> u64 {
    (4 * WORK / crossings.saturating_mul(crossings).max(1)) as u64
}

/// Why a search within [`Limit::Work`] would be of no use for this instance, if so.
pub(crate) fn obstacle(instance: &Instance) -> Option<&'static str> {
    if instance.total.is_finite() {
        Some("a network-wide budget is met by prices, which leaves nothing to branch on")
    } else {
        (affordable_nodes(instance.problem.links.len()) == 0)
            .then_some("the network is too large for a quick branch-and-bound")
    }
}

/// Returns the outcome, the number of nodes, and whether the LP solver failed.
pub(crate) fn solve(
    instance: &Instance,
    limit: Limit,
    previous: Option<&[Rate]>,
    progress: &mut dyn FnMut(Progress),
) -> Result<(Outcome, u64, Search), Error> {
    if instance.total.is_finite() {
        if !instance.is_pooled() {
            return Err(Error::Combination(
                "the exact method cannot hold link budgets beside a network-wide one; use the fast method",
            ));
        }
        // One price solves this case, and leaves nothing to branch on.
        return Ok((per_flow::solve(instance, previous, progress), 0, Search::Ran));
    }
    let start = Instant::now();
    let never = Duration::from_secs(1 << 30);
    let crossings = instance.problem.links.len();
    let (time_limit, mut steps_left, node_limit) = match limit {
        Limit::Time(limit) => (limit.min(never), usize::MAX, None),
        Limit::Work => (never, WORK / crossings.max(1), Some(affordable_nodes(crossings))),
    };
    let sizes = descent::sizes(instance);
    let (fast, root) = per_flow::descend(instance, &sizes, previous, progress);
    let cost = fast.cost();
    if gap(cost, root.lower_bound) <= instance.gap || start.elapsed() >= time_limit {
        return Ok((per_flow::finish(instance, fast, root.lower_bound, progress), 0, Search::Ran));
    }

    // The margin keeps the known plan inside the tightened bounds despite rounding.
    let slack = (cost - root.lower_bound) * 1.001 + 1e-9 * cost;
    let (rewards, ceilings) = tighten(instance, &sizes, &root, slack);
    let links = instance.members_by(|link| link);
    let parts = Decomposition { instance, links: &links, sizes: &sizes, ceilings: &ceilings };
    let fits = sizes.len() <= LARGEST_LP;
    let cuts = parts.optimise(
        rewards,
        cost,
        start + if fits { time_limit / 2 } else { time_limit },
        |lower_bound| {
            progress(Progress { cost, lower_bound, nodes: 0 });
            steps_left = steps_left.saturating_sub(1);
            steps_left > 0 && gap(cost, lower_bound) > instance.gap / 2.0
        },
    );
    let mut lower_bound = root.lower_bound.max(cuts.lower_bound.min(cost));

    let (mut best, mut nodes, mut search) = (fast, 0, Search::Ran);
    if fits {
        let mut settings = concave_opt::Settings::default();
        settings.gap = instance.gap;
        settings.time_limit = Some(time_limit.saturating_sub(start.elapsed()));
        (settings.node_limit, settings.tighten_ranges) = (node_limit, false);
        settings.start = Some(point(&best, instance));
        let mut guide = Incumbents { instance, sizes: &sizes, lower_bound, progress };
        match program(&parts, &root, slack, &cuts).solve_with(&settings, &mut guide) {
            Ok(solution) => {
                (lower_bound, nodes) = (lower_bound.max(solution.lower_bound), solution.nodes);
                let mut found = Descent::new(instance, &sizes, |i| solution.point[i]);
                found.descend(1e-13 * cost, 1000);
                if found.cost() < cost * (1.0 - 1e-12) {
                    best = found;
                }
            }
            // Time ran out before the first node, which the plan's status tells.
            Err(concave_opt::Error::LimitReached) => {}
            Err(error) => search = Search::Failed(error.to_string()),
        }
    }
    Ok((per_flow::finish(instance, best, lower_bound, progress), nodes, search))
}

/// Each flow's first reward, and the most weight that each crossing can have in a plan within
/// `slack` of the root bound.
///
/// Weight `w` on a link that is `excess` dearer than the flow's cheapest costs at least
/// `2w · excess + 2c · w(1 − w)` above that bound.
fn tighten(instance: &Instance, sizes: &[f64], root: &Root, slack: f64) -> (Vec<f64>, Vec<f64>) {
    let (mut rewards, mut ceilings) =
        (vec![0.0; instance.problem.volumes.len()], instance.no_rates());
    let marginal = |i: usize| sizes[i] * root.prices[instance.problem.link(i)];
    for &flow in &instance.flows {
        let cheapest = instance.problem.route(flow).map(marginal).fold(f64::INFINITY, f64::min);
        let weight = instance.weight(flow);
        rewards[flow] = 2.0 * cheapest - weight;
        for member in instance.open_route(flow) {
            let excess = marginal(member.crossing) - cheapest;
            let sum = excess + weight;
            ceilings[member.crossing] = if 2.0 * excess > slack {
                slack / (sum + (sum * sum - 2.0 * weight * slack).sqrt())
            } else {
                1.0
            };
        }
    }
    (rewards, ceilings)
}

/// The variables are the weight of every crossing, then the load of every link.
fn program(
    parts: &Decomposition,
    root: &Root,
    slack: f64,
    cuts: &Cuts,
) -> concave_opt::Problem<'static> {
    let instance = parts.instance;
    let mut program = concave_opt::Problem::new();
    let weights: Vec<_> =
        parts.ceilings.iter().map(|&ceiling| program.add_variable(0.0, ceiling)).collect();
    for &flow in &instance.flows {
        program.add_row(
            instance.open_route(flow).map(|m| (weights[m.crossing], 1.0)),
            Sense::Equal,
            1.0,
        );
    }
    for (link, (members, &limit)) in parts.links.iter().zip(&instance.limits).enumerate() {
        if members.is_empty() {
            program.add_variable(0.0, 0.0);
            continue;
        }
        // A load that is δ off its relaxed value costs δ² / budget above the root bound.
        let (centre, reach) = (root.prices[link] * limit, (slack * limit).sqrt());
        let load = program.add_variable((centre - reach).max(0.0), centre + reach);
        let entries = members.iter().map(|m| (weights[m.crossing], parts.sizes[m.crossing]));
        program.add_row(entries.chain([(load, -1.0)]), Sense::Equal, 0.0);
        let mut terms =
            vec![program.add_convex(load, move |y| y * y / limit, move |y| 2.0 * y / limit)];
        for member in members {
            let weight = instance.weight(member.flow);
            terms.push(program.add_concave(weights[member.crossing], move |w| -weight * w * w));
        }
        let rewards = members.iter().map(|m| (weights[m.crossing], -cuts.rewards[m.flow]));
        program.add_cut(terms, rewards, cuts.floors[link]);
    }
    program
}

fn point(descent: &Descent, instance: &Instance) -> Vec<f64> {
    let weights = descent.weights.iter().map(|weight| weight.clamp(0.0, 1.0));
    let mut loads = vec![0.0; instance.limits.len()];
    for (i, weight) in weights.clone().enumerate() {
        loads[instance.problem.link(i)] += weight * descent.sizes[i];
    }
    weights.chain(loads).collect()
}

/// Descends from each LP vertex.
struct Incumbents<'a> {
    instance: &'a Instance<'a>,
    sizes: &'a [f64],
    lower_bound: f64,
    progress: &'a mut dyn FnMut(Progress),
}

impl Guide for Incumbents<'_> {
    fn improve(&mut self, vertex: &[f64]) -> Option<Vec<f64>> {
        let mut descent = Descent::new(self.instance, self.sizes, |i| vertex[i]);
        descent.descend(1e-9 * self.lower_bound.abs(), 60);
        Some(point(&descent, self.instance))
    }

    fn progress(&mut self, state: concave_opt::Progress) {
        let lower_bound = state.lower_bound.max(self.lower_bound);
        (self.progress)(Progress { cost: state.objective, lower_bound, nodes: state.nodes });
    }
}
