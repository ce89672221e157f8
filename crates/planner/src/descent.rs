//! Descent in the space of combination weights, for budgets per link.
//!
//! With `load[l] = Σ_j w[l,j] · size[l,j]`, the cost of the best rates for weights `w` is
//! `Σ_l load[l]² / budget[l] − Σ c[j] · w[l,j]²`. Holding the concave terms at their secants
//! gives the *relaxed* problem, which is convex.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::instance::{Instance, Rates};

/// Weights below this are dropped, since no router would sample for them.
const DUST: f64 = 1e-9;

#[derive(Clone)]
pub(crate) struct Descent<'a> {
    instance: &'a Instance<'a>,
    /// `√(c · b / r)` for each crossing.
    pub(crate) sizes: &'a [f64],
    pub(crate) weights: Vec<f64>,
    /// `load / budget` for each link; infinite where sampling is forbidden.
    pub(crate) prices: Vec<f64>,
    inverse_limits: Vec<f64>,
}

pub(crate) fn sizes(instance: &Instance) -> Vec<f64> {
    let mut sizes = vec![1.0; instance.problem.links.len()];
    instance.members().for_each(|m| {
        sizes[m.crossing] = (instance.weight(m.flow) * instance.unit_spend(m)).sqrt()
    });
    sizes
}

impl<'a> Descent<'a> {
    /// Starts from weights in proportion to `hint`. A flow with none goes to its cheapest link.
    pub(crate) fn new(
        instance: &'a Instance<'a>,
        sizes: &'a [f64],
        hint: impl Fn(usize) -> f64,
    ) -> Self {
        let problem = instance.problem;
        let inverse_limits: Vec<f64> = instance.limits.iter().map(|limit| 1.0 / limit).collect();
        let prices = instance
            .limits
            .iter()
            .map(|&limit| if limit > 0.0 { 0.0 } else { f64::INFINITY })
            .collect();
        let mut descent =
            Self { instance, sizes, weights: instance.no_rates(), prices, inverse_limits };
        let mut unplaced = Vec::new();
        for &flow in &instance.flows {
            let hint = |crossing| hint(crossing).clamp(0.0, 1e12);
            let total: f64 = instance.open_route(flow).map(|m| hint(m.crossing)).sum();
            if total > 0.0 {
                instance
                    .open_route(flow)
                    .for_each(|m| descent.shift(m.crossing, hint(m.crossing) / total));
            } else {
                unplaced.push(flow);
            }
        }
        // Flows with few choices go first.
        unplaced.sort_by_key(|&flow| problem.route(flow).len());
        for flow in unplaced {
            let rise = |&i: &usize| descent.marginal(i) + descent.curvature(i) / 2.0;
            if let Some(best) = problem.route(flow).min_by(|a, b| rise(a).total_cmp(&rise(b))) {
                descent.shift(best, 1.0);
            }
        }
        descent
    }

    /// Half the slope of the convex terms in one weight.
    #[inline]
    pub(crate) fn marginal(&self, crossing: usize) -> f64 {
        self.sizes[crossing] * self.prices[self.instance.problem.link(crossing)]
    }

    /// The least marginal on a flow's route.
    #[inline]
    fn cheapest(&self, flow: usize) -> f64 {
        self.instance.problem.route(flow).map(|i| self.marginal(i)).fold(f64::INFINITY, f64::min)
    }

    #[inline]
    fn curvature(&self, crossing: usize) -> f64 {
        self.sizes[crossing].powi(2) * self.inverse_limits[self.instance.problem.link(crossing)]
    }

    #[inline]
    fn shift(&mut self, crossing: usize, amount: f64) {
        let link = self.instance.problem.link(crossing);
        self.weights[crossing] += amount;
        self.prices[link] += amount * self.sizes[crossing] * self.inverse_limits[link];
    }

    #[inline]
    fn transfer(&mut self, from: usize, to: usize, amount: f64) {
        let amount = if amount > self.weights[from] - DUST { self.weights[from] } else { amount };
        self.shift(from, -amount);
        self.shift(to, amount);
    }

    /// One pass over the relaxed problem: each flow moves weight from its dearest link to its cheapest.
    pub(crate) fn relaxed_sweep(&mut self, stride: f64) {
        let instance = self.instance;
        for &flow in &instance.flows {
            let route = instance.problem.route(flow);
            let (mut cheapest, mut dearest) = ((f64::INFINITY, 0), (0.0, 0));
            let crossings =
                instance.problem.links[route.clone()].iter().zip(&self.sizes[route.clone()]);
            for (i, ((&link, size), &weight)) in
                route.clone().zip(crossings.zip(&self.weights[route]))
            {
                let marginal = size * self.prices[link as usize];
                let held = if weight > 0.0 { marginal } else { 0.0 };
                cheapest = if marginal < cheapest.0 { (marginal, i) } else { cheapest };
                dearest = if held > dearest.0 { (held, i) } else { dearest };
            }
            if dearest.0 > cheapest.0 * (1.0 + 1e-12) {
                let (from, to) = (dearest.1, cheapest.1);
                let step =
                    stride * (dearest.0 - cheapest.0) / (self.curvature(from) + self.curvature(to));
                self.transfer(from, to, step);
            }
        }
    }

    /// One pass over the true problem, leaving `pinned` flows alone. Returns the cost saved.
    pub(crate) fn sweep(&mut self, pinned: &[usize]) -> f64 {
        let instance = self.instance;
        instance
            .flows
            .iter()
            .filter(|flow| !pinned.contains(flow))
            .map(|&flow| self.improve(flow))
            .sum()
    }

    /// Makes the best exact move of weight between two of the flow's links.
    #[inline]
    fn improve(&mut self, flow: usize) -> f64 {
        let (route, weight) = (self.instance.problem.route(flow), self.instance.weight(flow));
        let mut best = (0.0, 0, 0, 0.0);
        for from in route.clone().filter(|&i| self.weights[i] > 0.0) {
            let held = self.weights[from];
            let (leaving, bend) =
                (self.marginal(from) - weight * held, self.curvature(from) - 2.0 * weight);
            for to in route.clone() {
                let slope = leaving - (self.marginal(to) - weight * self.weights[to]);
                if (slope <= 0.0 && bend + weight >= 0.0 && self.curvature(to) >= weight)
                    || to == from
                {
                    continue;
                }
                let bend = bend + self.curvature(to);
                let step = if bend > 0.0 { (slope / bend).clamp(0.0, held) } else { held };
                let saving = step * (2.0 * slope - step * bend);
                if saving > best.0 && step >= DUST.min(held) {
                    best = (saving, from, to, step);
                }
            }
        }
        if best.0 > 0.0 {
            self.transfer(best.1, best.2, best.3);
        }
        best.0
    }

    /// Sweeps until a pass saves less than `tolerance`. Returns the number of passes.
    pub(crate) fn descend(&mut self, tolerance: f64, most: usize) -> usize {
        (1..most).find(|_| self.sweep(&[]) <= tolerance).unwrap_or(most)
    }

    fn convex_terms(&self) -> f64 {
        let links = self.prices.iter().zip(&self.instance.limits).filter(|link| *link.1 > 0.0);
        links.map(|(price, limit)| price * price * limit).sum()
    }

    /// The cost, were rates free to pass their cap.
    pub(crate) fn cost(&self) -> f64 {
        let squares = |flow| {
            self.weights[self.instance.problem.route(flow)].iter().map(|w| w * w).sum::<f64>()
        };
        self.convex_terms()
            - self.instance.flows.iter().map(|&j| self.instance.weight(j) * squares(j)).sum::<f64>()
    }

    /// The relaxed cost, and the bound that the current prices prove.
    pub(crate) fn relaxed_cost_and_bound(&self) -> (f64, f64) {
        let (mut cheapest, mut weights) = (0.0, 0.0);
        for &flow in &self.instance.flows {
            cheapest += self.cheapest(flow);
            weights += self.instance.weight(flow);
        }
        let convex = self.convex_terms();
        (convex - weights, 2.0 * cheapest - convex - weights)
    }

    /// Iterated local search: move a few flows whole, descend, and keep the result if it is better.
    /// Ends at cost `target`, or after `sweeps` passes.
    pub(crate) fn perturb(&mut self, target: f64, mut sweeps: usize) {
        let instance = self.instance;
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let (mut best, mut trial) = (self.cost(), self.clone());
        let mut walk = (best, self.clone());
        let moves = self.promising_moves();
        while sweeps > 0 && best > target && !moves.is_empty() {
            trial.copy_from(&walk.1);
            let mut pinned = Vec::new();
            for _ in 0..rng.random_range(1..=3) {
                let (flow, to) = moves[rng.random_range(0..moves.len())];
                for from in instance.problem.route(flow).filter(|&from| from != to) {
                    if trial.weights[from] > 0.0 {
                        trial.transfer(from, to, 1.0);
                    }
                }
                pinned.push(flow);
            }
            trial.sweep(&pinned);
            trial.sweep(&pinned);
            sweeps = sweeps.saturating_sub(3 + trial.descend(2e-6 * best.abs(), 30));
            let cost = trial.cost();
            // Accepting a slightly worse plan lets the walk cross ridges.
            if cost < walk.0 + 0.02 * (best - target) * rng.random::<f64>() {
                walk.0 = cost;
                walk.1.copy_from(&trial);
            }
            if cost < best {
                best = cost;
                self.copy_from(&trial);
            }
        }
    }

    /// The `(flow, crossing)` pairs whose price is near that of another link of the flow.
    fn promising_moves(&self) -> Vec<(usize, usize)> {
        let mut moves = Vec::new();
        for &flow in &self.instance.flows {
            let route = self.instance.problem.route(flow);
            let cheapest = self.cheapest(flow);
            let near = route.filter(|&i| self.marginal(i) <= 1.15 * cheapest).map(|i| (flow, i));
            if near.clone().nth(1).is_some() {
                moves.extend(near);
            }
        }
        moves
    }

    fn copy_from(&mut self, other: &Self) {
        self.weights.copy_from_slice(&other.weights);
        self.prices.copy_from_slice(&other.prices);
    }

    /// The best rates for these weights, which may pass the cap.
    pub(crate) fn into_rates(self) -> Rates {
        let (instance, mut rates) = (self.instance, self.weights);
        // Loads are summed afresh, as the running prices have gathered rounding.
        let mut loads = vec![0.0; instance.limits.len()];
        instance.members().for_each(|m| {
            loads[instance.problem.link(m.crossing)] += rates[m.crossing] * self.sizes[m.crossing]
        });
        for m in instance.members() {
            let link = instance.problem.link(m.crossing);
            if rates[m.crossing] > 0.0 {
                rates[m.crossing] *= self.sizes[m.crossing] / loads[link] * instance.limits[link]
                    / instance.spend(m);
            }
        }
        rates
    }
}
