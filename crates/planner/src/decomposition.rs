//! Cuts from a decomposition by link.
//!
//! Pay each flow's weight a reward instead of requiring the weights to sum to 1. Every link then
//! chooses its weights alone, exactly, with at most one strictly between its bounds. Whatever
//! the rewards, a link's optimum is a valid cut; good rewards close most of the root gap.

use std::time::Instant;

use crate::instance::{Instance, Member};

const STEPS: usize = 6000;
/// Beyond this, a link's search settles for its relaxed bound.
const NODES_PER_LINK: usize = 3000;

/// For each link: `load² / budget − Σ (c · w² + reward · w) ≥ floor`.
pub(crate) struct Cuts {
    pub(crate) rewards: Vec<f64>,
    pub(crate) floors: Vec<f64>,
    pub(crate) lower_bound: f64,
}

pub(crate) struct Decomposition<'a> {
    pub(crate) instance: &'a Instance<'a>,
    pub(crate) links: &'a [Vec<Member>],
    pub(crate) sizes: &'a [f64],
    /// The largest weight that each crossing can have in a better plan.
    pub(crate) ceilings: &'a [f64],
}

impl Decomposition<'_> {
    /// Improves `rewards` by the volume algorithm, a subgradient method that steps along a running
    /// mean. `cost` is that of a known plan; `keep_going` is told each new bound.
    pub(crate) fn optimise(
        &self,
        rewards: Vec<f64>,
        cost: f64,
        deadline: Instant,
        mut keep_going: impl FnMut(f64) -> bool,
    ) -> Cuts {
        let flows = &self.instance.flows;
        let mut direction = vec![0.0; rewards.len()];
        let mut best = self.cuts(rewards, &mut direction, deadline);
        let (mut shortfall, mut stride, mut failures) = (direction.clone(), 0.1, 0);
        for _ in 0..STEPS {
            let norm: f64 =
                flows.iter().map(|&j| self.instance.weight(j) * direction[j].powi(2)).sum();
            if norm == 0.0
                || stride < 1e-6
                || Instant::now() >= deadline
                || !keep_going(best.lower_bound)
            {
                break;
            }
            let step = stride * (cost - best.lower_bound) / norm;
            let mut rewards = best.rewards.clone();
            flows.iter().for_each(|&j| rewards[j] += step * self.instance.weight(j) * direction[j]);
            let trial = self.cuts(rewards, &mut shortfall, deadline);
            flows.iter().for_each(|&j| direction[j] += 0.02 * (shortfall[j] - direction[j]));
            if trial.lower_bound > best.lower_bound {
                (best, stride, failures) = (trial, f64::min(1.1 * stride, 2.0), 0);
            } else if failures < 30 {
                failures += 1;
            } else {
                (stride, failures) = (0.7 * stride, 0);
            }
        }
        best
    }

    /// Solves every link, and leaves in `shortfall` what each flow's weights lack of 1.
    fn cuts(&self, rewards: Vec<f64>, shortfall: &mut [f64], deadline: Instant) -> Cuts {
        shortfall.fill(1.0);
        let mut floors = Vec::with_capacity(self.links.len());
        for (members, &limit) in self.links.iter().zip(&self.instance.limits) {
            let item = |m: &Member| {
                let (size, ceiling, weight) = (
                    self.sizes[m.crossing],
                    self.ceilings[m.crossing],
                    self.instance.weight(m.flow),
                );
                let reward = rewards[m.flow];
                Item {
                    flow: m.flow,
                    size,
                    ceiling,
                    weight,
                    reward,
                    density: (weight * ceiling + reward) / size,
                }
            };
            let mut items: Vec<Item> =
                members.iter().map(item).filter(|item| item.density > 0.0).collect();
            items.sort_by(|a, b| b.density.total_cmp(&a.density));
            let nodes_left = if Instant::now() < deadline { NODES_PER_LINK } else { 0 };
            let mut search = LinkSearch {
                items: &items,
                limit,
                chosen: Vec::new(),
                best: Vec::new(),
                value: 0.0,
                floor: 0.0,
                nodes_left,
            };
            search.visit(0, 0.0, 0.0, None);
            search.best.iter().for_each(|&(item, weight)| shortfall[items[item].flow] -= weight);
            floors.push(search.floor.min(search.value));
        }
        let lower_bound = floors.iter().sum::<f64>()
            + self.instance.flows.iter().map(|&j| rewards[j]).sum::<f64>();
        Cuts { rewards, floors, lower_bound }
    }
}

struct Item {
    flow: usize,
    size: f64,
    ceiling: f64,
    weight: f64,
    reward: f64,
    /// Gain per unit of load, on the secant.
    density: f64,
}

/// Depth-first search over one link's items, densest first: each is in, out, or the partial one.
struct LinkSearch<'a> {
    items: &'a [Item],
    limit: f64,
    chosen: Vec<(usize, f64)>,
    best: Vec<(usize, f64)>,
    value: f64,
    /// The lowest bound among nodes left unexplored.
    floor: f64,
    nodes_left: usize,
}

impl LinkSearch<'_> {
    fn visit(&mut self, next: usize, load: f64, gain: f64, partial: Option<usize>) {
        let pays = |item: &&Item| item.density > 2.0 * load / self.limit;
        let Some(item) = self.items.get(next).filter(pays) else {
            return self.finish(load, gain, partial);
        };
        let bound = self.relaxed(next, load, gain, partial);
        if bound >= self.value {
            return;
        }
        if self.nodes_left == 0 {
            self.floor = self.floor.min(bound);
            return;
        }
        self.nodes_left -= 1;
        let added = item.size * item.ceiling;
        self.chosen.push((next, item.ceiling));
        self.visit(next + 1, load + added, gain + added * item.density, partial);
        self.chosen.pop();
        self.visit(next + 1, load, gain, partial);
        if partial.is_none() {
            self.visit(next + 1, load, gain, Some(next));
        }
    }

    /// The optimum with secants for all undecided items.
    fn relaxed(&self, next: usize, mut load: f64, mut gain: f64, partial: Option<usize>) -> f64 {
        for item in partial.map(|i| &self.items[i]).into_iter().chain(&self.items[next..]) {
            let room = item.density * self.limit / 2.0 - load;
            if room <= 0.0 {
                break;
            }
            let added = room.min(item.size * item.ceiling);
            load += added;
            gain += added * item.density;
        }
        load * load / self.limit - gain
    }

    fn finish(&mut self, load: f64, gain: f64, partial: Option<usize>) {
        let mut value = if load > 0.0 { load * load / self.limit - gain } else { 0.0 };
        let part = partial.map(|index| {
            let item = &self.items[index];
            let (slope, bend) = (
                2.0 * load * item.size / self.limit - item.reward,
                item.size.powi(2) / self.limit - item.weight,
            );
            // If it bends down, its best is at a bound, which the other branches cover.
            let weight =
                if bend > 0.0 { (-slope / (2.0 * bend)).clamp(0.0, item.ceiling) } else { 0.0 };
            value += weight * (slope + weight * bend);
            (index, weight)
        });
        if value < self.value {
            self.value = value;
            self.best.clear();
            self.best.extend(self.chosen.iter().copied().chain(part));
        }
    }
}
