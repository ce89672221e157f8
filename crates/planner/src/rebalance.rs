//! Descent in the space of rates, one link at a time: each link refills its budget by
//! water-filling, given the others. Slower than descent on weights, but it knows about caps,
//! the filtered objective, and link budgets beside a network-wide one.

use crate::Progress;
use crate::bound::{Prices, lower_bound};
use crate::instance::{Instance, Member, Outcome, Rates};
use crate::loss::{Demand, relaxed_precision};
use crate::plan::gap;
use crate::root::largest_within;

const VISITS: usize = 60_000_000;
const SWEEPS_PER_CHECK: usize = 5;

struct Balance<'a> {
    instance: &'a Instance<'a>,
    links: Vec<Vec<Member>>,
    rates: Rates,
    /// Each link's water level; its budget is worth `1 / level²` per unit.
    levels: Vec<f64>,
    /// The level of the network's budget, which no link's passes.
    ceiling: f64,
    /// The last correction of the ceiling's logarithm, and how much of each is applied.
    correction: (f64, f64),
}

/// Improves both the rates and the bound of `start`. `ceiling` is a first guess at the level of
/// the network's budget.
pub(crate) fn improve(
    instance: &Instance,
    start: Outcome,
    ceiling: f64,
    progress: &mut dyn FnMut(Progress),
) -> Outcome {
    let mut balance = Balance {
        instance,
        links: instance.members_by(|link| link),
        rates: start.rates.clone(),
        levels: vec![f64::INFINITY; instance.limits.len()],
        ceiling,
        correction: (0.0, 1.0),
    };
    let (mut cost, mut best) = (instance.cost(&start.rates), start);
    let checks = (VISITS / SWEEPS_PER_CHECK / best.rates.len()).clamp(2, 100);
    for relaxed in [true, false] {
        let (mut last_gap, mut idle) = (f64::INFINITY, 0);
        for _ in 0..checks {
            (0..SWEEPS_PER_CHECK).for_each(|_| balance.sweep(relaxed));
            best.lower_bound = best.lower_bound.max(lower_bound(instance, &balance.prices()));
            let mut rates = balance.rates.clone();
            instance.enforce(&mut rates);
            let trial = instance.cost(&rates);
            if trial < cost {
                (cost, best.rates) = (trial, rates);
            }
            progress(Progress { cost, lower_bound: best.lower_bound, nodes: 0 });
            if gap(cost, best.lower_bound) <= instance.gap {
                return best;
            }
            let gap = gap(trial, best.lower_bound);
            idle = if (last_gap - gap).abs() <= 1e-3 * gap { idle + 1 } else { 0 };
            last_gap = gap;
            if idle == 3 {
                break;
            }
        }
    }
    best
}

impl Balance<'_> {
    fn prices(&self) -> Prices {
        let total = self.ceiling.powi(-2);
        Prices {
            links: self.levels.iter().map(|level| (level.powi(-2) - total).max(0.0)).collect(),
            total,
        }
    }

    fn sweep(&mut self, relaxed: bool) {
        let instance = self.instance;
        let mut spent = 0.0;
        let mut bids: Vec<(Demand, f64, f64)> = Vec::new();
        for (link, members) in self.links.iter().enumerate() {
            bids.clear();
            bids.extend(members.iter().map(|&member| self.bid(member, relaxed)));
            let taken = |level: f64, &(demand, most, _): &(Demand, f64, f64)| {
                if demand.gain > 0.0 {
                    (level * demand.gain - demand.offset).clamp(0.0, most)
                } else {
                    0.0
                }
            };
            let spend = |level: f64| bids.iter().map(|bid| taken(level, bid) * bid.2).sum::<f64>();
            let limit = instance.limits[link];
            let binds = spend(self.ceiling) > limit;
            let level = if binds {
                largest_within(limit, self.levels[link], 1e-11, spend)
            } else {
                self.ceiling
            };
            for (member, bid) in members.iter().zip(&bids) {
                self.rates[member.crossing] =
                    taken(level, bid) / instance.problem.shares[member.crossing];
            }
            self.levels[link] = if binds { level } else { f64::INFINITY };
            spent += spend(level);
        }
        if instance.total.is_finite() {
            let correction = (instance.total / spent).ln().clamp(-1.0, 1.0);
            let (last, damping) = self.correction;
            let damping =
                if correction * last < 0.0 { damping / 2.0 } else { (damping * 1.3).min(4.0) };
            self.correction = (correction, damping);
            self.ceiling = (self.ceiling * (damping * correction).exp()).min(1e140);
        }
    }

    /// A flow's demand for probability on one link, the most it can take, and the spend per unit.
    fn bid(&self, member: Member, relaxed: bool) -> (Demand, f64, f64) {
        let instance = self.instance;
        let probability = |crossing| instance.probability(&self.rates, crossing);
        let others =
            instance.problem.route(member.flow).filter(|&i| i != member.crossing).map(probability);
        let (own, loss) = (probability(member.crossing), instance.loss(member.flow));
        let mut most = instance.problem.shares[member.crossing] * instance.max_rate;
        let mut demand;
        if relaxed {
            let others: f64 = others.map(f64::from).sum();
            let total = (others + own.get()).min(1.0);
            demand = loss.near(relaxed_precision(total, 1.0)).demand(0.0, total);
            demand.offset += others;
            most = most.min(1.0 - others).max(0.0);
        } else {
            let others = measurement::precision(others);
            demand = loss.near(others + own.odds()).demand(others, own.get());
        }
        let unit_spend = instance.unit_spend(member);
        demand.gain /= unit_spend.sqrt();
        (demand, most, unit_spend)
    }
}
