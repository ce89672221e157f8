//! A problem under one budget and objective, with the sums that every solver needs.

use measurement::Rate;

use crate::loss::Loss;
use crate::{Budget, Error, Method, Objective, Problem, Settings};

/// A rate for every crossing.
pub(crate) type Rates = Vec<f64>;

/// Rates that hold the budgets, and a bound on all such rates.
pub(crate) struct Outcome {
    pub(crate) rates: Rates,
    pub(crate) lower_bound: f64,
}

pub(crate) struct Instance<'a> {
    pub(crate) problem: &'a Problem,
    /// The flows that some link can sample.
    pub(crate) flows: Vec<usize>,
    /// Each link's budget; infinite if it has none.
    pub(crate) limits: Vec<f64>,
    /// The network's budget; infinite if it has none.
    pub(crate) total: f64,
    pub(crate) max_rate: f64,
    pub(crate) gap: f64,
    /// Whether the rates will be thrown away, as for the naive plan.
    pub(crate) bound_only: bool,
    objective: Objective,
    counts_packets: bool,
}

/// One flow on one link.
#[derive(Clone, Copy)]
pub(crate) struct Member {
    pub(crate) crossing: usize,
    pub(crate) flow: usize,
}

impl<'a> Instance<'a> {
    pub(crate) fn new(
        problem: &'a Problem,
        settings: &Settings,
        budget: Budget,
    ) -> Result<Self, Error> {
        let (limit, total) = match budget {
            Budget::RateSum(limit) | Budget::Packets(limit) => (limit, f64::INFINITY),
            Budget::TotalPackets(total) => (f64::INFINITY, total),
            Budget::TargetError(_) => (f64::INFINITY, f64::INFINITY),
        };
        let limits: Vec<f64> =
            problem.link_budgets.iter().map(|own| own.unwrap_or(limit)).collect();
        // A link tied to one that may not sample may not sample either.
        let mut closed = vec![false; limits.len()];
        problem.ties.iter().zip(&limits).for_each(|(&tie, &limit)| closed[tie] |= limit == 0.0);
        let limit = |(&tie, limit): (&usize, f64)| if closed[tie] { 0.0 } else { limit };
        let limits: Vec<f64> = problem.ties.iter().zip(limits).map(limit).collect();

        let observable = |&flow: &usize| problem.route(flow).any(|i| limits[problem.link(i)] > 0.0);
        let flows: Vec<usize> = (0..problem.volumes.len()).filter(observable).collect();
        if flows.is_empty() {
            return Err(Error::NothingToSample);
        }
        if settings.objective == Objective::Filtered
            && flows.iter().any(|&j| problem.dynamics[j].is_none())
        {
            return Err(Error::Combination(
                "the filtered objective needs a traffic model, fitted on history, for every flow",
            ));
        }
        Ok(Self {
            problem,
            flows,
            limits,
            total,
            max_rate: settings.max_rate.get(),
            gap: settings.gap,
            bound_only: settings.method == Method::Naive,
            objective: settings.objective,
            counts_packets: !matches!(budget, Budget::RateSum(_)),
        })
    }

    pub(crate) fn is_filtered(&self) -> bool {
        self.objective == Objective::Filtered
    }

    /// Whether the network's budget is the only one, links that may not sample aside.
    pub(crate) fn is_pooled(&self) -> bool {
        self.limits.iter().all(|&limit| limit == 0.0 || limit == f64::INFINITY)
    }

    /// The flow's weight in the variance objectives.
    #[inline]
    pub(crate) fn weight(&self, flow: usize) -> f64 {
        let volume = self.problem.volumes[flow];
        self.problem.importances[flow]
            * match self.objective {
                Objective::Relative => 1.0 / volume,
                Objective::Balanced => 1.0,
                _ => volume,
            }
    }

    #[inline]
    pub(crate) fn loss(&self, flow: usize) -> Loss {
        match self.is_filtered().then(|| self.problem.dynamics[flow]).flatten() {
            Some((coefficient, noise)) => {
                let volume = self.problem.volumes[flow];
                // Below the volume the relaxed loss is not convex, and the bound would be false.
                Loss::Filtered {
                    volume,
                    persistence: coefficient * coefficient,
                    noise: noise.max(volume),
                }
            }
            None => Loss::Variance { weight: self.weight(flow) },
        }
    }

    /// The budget used by a rate of 1.
    #[inline]
    pub(crate) fn spend(&self, Member { crossing, flow }: Member) -> f64 {
        if self.counts_packets {
            self.problem.shares[crossing] * self.problem.volumes[flow]
        } else {
            1.0
        }
    }

    /// The budget used per unit of the probability that a packet of the flow is sampled.
    #[inline]
    pub(crate) fn unit_spend(&self, Member { crossing, flow }: Member) -> f64 {
        if self.counts_packets {
            self.problem.volumes[flow]
        } else {
            1.0 / self.problem.shares[crossing]
        }
    }

    /// The flow's crossings of links that may sample.
    #[inline]
    pub(crate) fn open_route(&self, flow: usize) -> impl Iterator<Item = Member> + Clone {
        let open = |&crossing: &usize| self.limits[self.problem.link(crossing)] > 0.0;
        self.problem.route(flow).filter(open).map(move |crossing| Member { crossing, flow })
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = Member> {
        self.flows.iter().flat_map(|&flow| self.open_route(flow))
    }

    /// The members of each link, or of each group that `group_of` maps links to, in flow order.
    pub(crate) fn members_by(&self, group_of: impl Fn(usize) -> usize) -> Vec<Vec<Member>> {
        let mut groups = vec![Vec::new(); self.limits.len()];
        self.members().for_each(|m| groups[group_of(self.problem.link(m.crossing))].push(m));
        groups
    }

    pub(crate) fn no_rates(&self) -> Rates {
        vec![0.0; self.problem.links.len()]
    }

    #[inline]
    pub(crate) fn probability(&self, rates: &[f64], crossing: usize) -> Rate {
        Rate::saturating(rates[crossing] * self.problem.shares[crossing])
    }

    #[inline]
    pub(crate) fn precision(&self, rates: &[f64], flow: usize) -> f64 {
        let sampled = self.problem.route(flow).filter(|&i| rates[i] > 0.0);
        measurement::precision(sampled.map(|i| self.probability(rates, i)))
    }

    pub(crate) fn cost(&self, rates: &[f64]) -> f64 {
        self.flows.iter().map(|&flow| self.loss(flow).at(self.precision(rates, flow))).sum()
    }

    /// The budget used on each link.
    pub(crate) fn spent(&self, rate: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut spent = vec![0.0; self.limits.len()];
        self.members()
            .for_each(|m| spent[self.problem.link(m.crossing)] += rate(m.crossing) * self.spend(m));
        spent
    }

    /// Lowers rates until the cap and every budget hold, rounding included.
    pub(crate) fn enforce(&self, rates: &mut [f64]) {
        let factor = |limit: f64, spent: f64| {
            if spent > limit { limit / spent * (1.0 - 1e-14) } else { 1.0 }
        };
        rates.iter_mut().for_each(|rate| *rate = rate.min(self.max_rate));
        let spent = self.spent(|i| rates[i]);
        let factors: Vec<f64> =
            self.limits.iter().zip(&spent).map(|(&limit, &spent)| factor(limit, spent)).collect();
        let overall =
            factor(self.total, spent.iter().zip(&factors).map(|(spent, f)| spent * f).sum());
        for (crossing, rate) in rates.iter_mut().enumerate() {
            let link = self.problem.link(crossing);
            *rate *= if self.limits[link] > 0.0 { factors[link] * overall } else { 0.0 };
        }
    }

    /// Whichever rates cost less.
    pub(crate) fn cheaper(&self, first: Rates, second: Rates) -> Rates {
        if self.cost(&second) < self.cost(&first) { second } else { first }
    }
}
