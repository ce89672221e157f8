//! Moves rates onto a sampler's grid without breaking a budget: round down, then spend what that
//! freed where it saves most.

use std::collections::BinaryHeap;

use crate::instance::{Instance, Member, Rates};
use crate::{Error, Granularity, RateGrid, Settings};

/// With more dials, trying each one lower would take too long.
const MOST_EXCHANGES: usize = 400;

impl RateGrid {
    /// The highest rate on the grid that is at most `rate`.
    fn floor(self, rate: f64) -> f64 {
        // The margin keeps a rate that is on the grid but for rounding.
        let one_in = (1.0 - 1e-12) / rate;
        match self {
            Self::Any => rate,
            Self::OneInN => 1.0 / one_in.ceil(),
            Self::PowersOfTwo => (-one_in.log2().ceil()).exp2(),
        }
    }

    /// The lowest rate on the grid that is at least `rate`.
    pub(crate) fn ceil(self, rate: f64) -> f64 {
        let one_in = (1.0 + 1e-12) / rate;
        match self {
            Self::Any => rate,
            Self::OneInN => 1.0 / one_in.floor(),
            Self::PowersOfTwo => (-one_in.log2().floor()).exp2(),
        }
    }
}

/// The rates of a plan as dials, each moving some crossings together.
struct Dials<'a> {
    instance: &'a Instance<'a>,
    grid: RateGrid,
    lowest: f64,
    members: Vec<Member>,
    starts: Vec<usize>,
    rates: Rates,
    spent: Vec<f64>,
    total_spent: f64,
}

pub(crate) fn round(
    instance: &Instance,
    settings: &Settings,
    rates: Rates,
) -> Result<Rates, Error> {
    let (mut members, mut starts) = (Vec::new(), vec![0]);
    let mut add = |dial: &[Member]| {
        if dial.first().is_some_and(|member| rates[member.crossing] > 0.0) {
            members.extend_from_slice(dial);
            starts.push(members.len());
        }
    };
    match settings.per {
        Granularity::Flow => instance.members().for_each(|member| add(&[member])),
        Granularity::Interface => instance
            .members_by(|link| instance.problem.ties[link])
            .iter()
            .for_each(|card| add(card)),
    }
    let spent = instance.spent(|i| rates[i]);
    let (grid, total_spent) = (settings.rates, spent.iter().sum());
    let lowest = grid.ceil(settings.min_rate.get());
    let mut dials = Dials { instance, grid, lowest, members, starts, rates, spent, total_spent };
    dials.round_down()?;
    dials.spend_the_rest(None);
    if dials.count() <= MOST_EXCHANGES
        && dials.members.len() <= 10 * MOST_EXCHANGES
        && grid == RateGrid::PowersOfTwo
    {
        (0..2).for_each(|_| (0..dials.count()).for_each(|dial| dials.try_lower(dial)));
    }
    Ok(dials.rates)
}

impl Dials<'_> {
    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn of(&self, dial: usize) -> &[Member] {
        &self.members[self.starts[dial]..self.starts[dial + 1]]
    }

    fn rate(&self, dial: usize) -> f64 {
        self.rates[self.of(dial)[0].crossing]
    }

    fn set(&mut self, dial: usize, rate: f64) {
        for &member in &self.members[self.starts[dial]..self.starts[dial + 1]] {
            let change = (rate - self.rates[member.crossing]) * self.instance.spend(member);
            self.spent[self.instance.problem.link(member.crossing)] += change;
            self.total_spent += change;
            self.rates[member.crossing] = rate;
        }
    }

    /// The cost of the flows that a dial touches.
    fn cost(&self, dial: usize) -> f64 {
        let flows = self.of(dial).chunk_by(|a, b| a.flow == b.flow).map(|run| run[0].flow);
        flows
            .map(|flow| self.instance.loss(flow).at(self.instance.precision(&self.rates, flow)))
            .sum()
    }

    /// The budget spent over the budget allowed, for the tightest that a dial draws on.
    fn pressure(&self, dial: usize) -> f64 {
        let links = self.of(dial).iter().map(|member| self.instance.problem.link(member.crossing));
        let links = links.map(|link| self.spent[link] / self.instance.limits[link]);
        links.fold(self.total_spent / self.instance.total, f64::max) - 1e-12
    }

    fn round_down(&mut self) -> Result<(), Error> {
        let mut order: Vec<usize> = (0..self.count()).collect();
        order.sort_by(|&a, &b| self.rate(a).total_cmp(&self.rate(b)));
        for &dial in &order {
            let rate = self.grid.floor(self.rate(dial));
            self.set(dial, if rate < self.lowest { 0.0 } else { rate });
            if rate < self.lowest && self.cost(dial).is_infinite() {
                self.set(dial, self.lowest);
            }
        }
        // Rates that were raised to the lowest are paid for by the others.
        loop {
            let pressures: Vec<f64> = (0..self.count()).map(|dial| self.pressure(dial)).collect();
            if pressures.iter().all(|&pressure| pressure <= 1.0) {
                return Ok(());
            }
            let mut lowered = false;
            for &dial in order.iter().rev() {
                let rate = self.rate(dial);
                if rate > self.lowest && self.pressure(dial) > 1.0 {
                    self.set(
                        dial,
                        self.grid.floor(rate / pressures[dial].max(1.01)).max(self.lowest),
                    );
                    lowered = true;
                } else if rate > 0.0 && !lowered && self.pressure(dial) > 1.0 {
                    self.set(dial, 0.0);
                    lowered = self.cost(dial).is_finite();
                    self.set(dial, if lowered { 0.0 } else { rate });
                }
            }
            if !lowered {
                return Err(Error::BudgetBelowMinRate);
            }
        }
    }

    /// A dial's next rate, and its saving per unit of budget, if that fits and saves anything.
    fn upgrade(&mut self, dial: usize) -> Option<(f64, f64)> {
        let rate = self.rate(dial);
        // On a fine grid, single steps would take for ever.
        let next = self.grid.ceil((rate * 1.002).max(self.lowest).min(1.0));
        if next <= rate || next > self.instance.max_rate {
            return None;
        }
        let (cost, spent) = (self.cost(dial), self.total_spent);
        self.set(dial, next);
        let merit = (self.pressure(dial) <= 1.0)
            .then(|| (cost - self.cost(dial)) / (self.total_spent - spent));
        self.set(dial, rate);
        merit.filter(|&merit| merit > 0.0).map(|merit| (next, merit))
    }

    fn spend_the_rest(&mut self, except: Option<usize>) {
        // The bits of positive floats sort as the floats do. Merits only fall, so stale ones are bounds.
        let dials = (0..self.count()).filter(|&dial| Some(dial) != except);
        let mut queue: BinaryHeap<(u64, usize)> = dials.map(|dial| (u64::MAX, dial)).collect();
        while let Some((_, dial)) = queue.pop() {
            if let Some((next, merit)) = self.upgrade(dial) {
                if queue.peek().is_none_or(|top| merit.to_bits() >= top.0) {
                    self.set(dial, next);
                }
                queue.push((merit.to_bits(), dial));
            }
        }
    }

    /// Halves one rate or turns it off, and spends that elsewhere, if the whole is then better.
    fn try_lower(&mut self, dial: usize) {
        for factor in [0.5, 0.0] {
            let lower = factor * self.rate(dial);
            if self.rate(dial) == 0.0 || (lower > 0.0 && lower < self.lowest) {
                continue;
            }
            let before = (self.rates.clone(), self.spent.clone(), self.total_spent);
            self.set(dial, lower);
            self.spend_the_rest(Some(dial));
            if self.instance.cost(&self.rates) >= self.instance.cost(&before.0) {
                (self.rates, self.spent, self.total_spent) = before;
            }
        }
    }
}
