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
    /// The links of each dial, with the budget that a rate of 1 uses there.
    loads: Vec<(usize, f64)>,
    /// Where each dial's members and loads start.
    starts: Vec<(usize, usize)>,
    state: State,
}

#[derive(Clone)]
struct State {
    /// By dial.
    rates: Vec<f64>,
    /// By flow: the odds of its crossings summed, and how many of those sample.
    odds: Vec<(f64, u32)>,
    spent: Vec<f64>,
    total_spent: f64,
}

pub(crate) fn round(
    instance: &Instance,
    settings: &Settings,
    mut rates: Rates,
) -> Result<Rates, Error> {
    let (mut members, mut loads, mut starts, mut first_rates) =
        (Vec::new(), Vec::<(usize, f64)>::new(), vec![(0, 0)], Vec::new());
    let mut add = |dial: &[Member]| {
        let Some(rate) =
            dial.first().map(|member| rates[member.crossing]).filter(|&rate| rate > 0.0)
        else {
            return;
        };
        let start = loads.len();
        for &member in dial {
            let link = instance.problem.link(member.crossing);
            match loads[start..].iter_mut().find(|load| load.0 == link) {
                Some(load) => load.1 += instance.spend(member),
                None => loads.push((link, instance.spend(member))),
            }
        }
        members.extend_from_slice(dial);
        starts.push((members.len(), loads.len()));
        first_rates.push(rate);
    };
    match settings.per {
        Granularity::Flow => instance.members().for_each(|member| add(&[member])),
        Granularity::Interface => instance
            .members_by(|link| instance.problem.ties[link])
            .into_iter()
            .for_each(|card| add(&card)),
    }
    let state = State {
        rates: vec![0.0; first_rates.len()],
        odds: vec![(0.0, 0); instance.problem.volumes.len()],
        spent: vec![0.0; instance.limits.len()],
        total_spent: 0.0,
    };
    let grid = settings.rates;
    let mut dials = Dials {
        instance,
        grid,
        lowest: grid.ceil(settings.min_rate.get()),
        members,
        loads,
        starts,
        state,
    };
    first_rates.into_iter().enumerate().for_each(|(dial, rate)| dials.set(dial, rate));
    dials.round_down()?;
    dials.spend_the_rest(None);
    if dials.count() <= MOST_EXCHANGES
        && dials.members.len() <= 10 * MOST_EXCHANGES
        && grid == RateGrid::PowersOfTwo
    {
        (0..2).for_each(|_| (0..dials.count()).for_each(|dial| dials.try_lower(dial)));
    }
    (0..dials.count()).for_each(|dial| {
        dials.of(dial).iter().for_each(|member| rates[member.crossing] = dials.rate(dial))
    });
    Ok(rates)
}

impl Dials<'_> {
    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn of(&self, dial: usize) -> &[Member] {
        &self.members[self.starts[dial].0..self.starts[dial + 1].0]
    }

    fn loads_of(&self, dial: usize) -> &[(usize, f64)] {
        &self.loads[self.starts[dial].1..self.starts[dial + 1].1]
    }

    fn rate(&self, dial: usize) -> f64 {
        self.state.rates[dial]
    }

    /// A flow's odds, had `run`, its crossings on one dial, the rate `to` in place of `from`.
    fn moved(&self, run: &[Member], from: f64, to: f64) -> (f64, u32) {
        // Finite odds can be subtracted from a sum again.
        let odds = |probability: f64| probability / (1.0 - probability).max(1e-6);
        let shares = run.iter().map(|member| self.instance.problem.shares[member.crossing]);
        let (sum, count) = self.state.odds[run[0].flow];
        let count = count + run.len() as u32 * u32::from(to > 0.0)
            - run.len() as u32 * u32::from(from > 0.0);
        (
            if count > 0 {
                (sum + shares.map(|share| odds(share * to) - odds(share * from)).sum::<f64>())
                    .max(f64::MIN_POSITIVE)
            } else {
                0.0
            },
            count,
        )
    }

    fn set(&mut self, dial: usize, rate: f64) {
        let ((first, first_load), (end, end_load), old) =
            (self.starts[dial], self.starts[dial + 1], self.rate(dial));
        for run in
            self.members[first..end].chunk_by(|a, b| a.flow == b.flow).filter(|_| rate != old)
        {
            self.state.odds[run[0].flow] = self.moved(run, old, rate);
        }
        for &(link, load) in &self.loads[first_load..end_load] {
            self.state.spent[link] += (rate - old) * load;
            self.state.total_spent += (rate - old) * load;
        }
        self.state.rates[dial] = rate;
    }

    /// The cost of the flows that a dial touches, as it is and at another rate.
    fn costs(&self, dial: usize, rate: f64) -> [f64; 2] {
        self.of(dial).chunk_by(|a, b| a.flow == b.flow).fold([0.0; 2], |[now, then], run| {
            let loss = self.instance.loss(run[0].flow);
            [
                now + loss.at(self.state.odds[run[0].flow].0),
                then + loss.at(self.moved(run, self.rate(dial), rate).0),
            ]
        })
    }

    fn cost(&self, dial: usize) -> f64 {
        self.costs(dial, self.rate(dial))[0]
    }

    fn total_cost(&self) -> f64 {
        self.instance
            .flows
            .iter()
            .map(|&flow| self.instance.loss(flow).at(self.state.odds[flow].0))
            .sum()
    }

    /// The budget spent over the budget allowed, for the tightest that a dial draws on, were its rate higher by `rise`.
    fn pressure_after(&self, dial: usize, rise: f64) -> f64 {
        let links = self.loads_of(dial).iter().map(|&(link, load)| {
            (self.state.spent[link] + rise * load) / self.instance.limits[link]
        });
        links
            .fold((self.state.total_spent + rise * self.load(dial)) / self.instance.total, f64::max)
            - 1e-12
    }

    fn pressure(&self, dial: usize) -> f64 {
        self.pressure_after(dial, 0.0)
    }

    fn load(&self, dial: usize) -> f64 {
        self.loads_of(dial).iter().map(|load| load.1).sum()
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
    fn upgrade(&self, dial: usize) -> Option<(f64, f64)> {
        let rate = self.rate(dial);
        // On a fine grid, single steps would take for ever.
        let next = self.grid.ceil((rate * 1.002).max(self.lowest).min(1.0));
        if next <= rate || next > self.instance.max_rate {
            return None;
        }
        let [now, then] =
            (self.pressure_after(dial, next - rate) <= 1.0).then(|| self.costs(dial, next))?;
        Some((next, (now - then) / ((next - rate) * self.load(dial))))
            .filter(|upgrade| upgrade.1 > 0.0)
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
            let (before, cost) = (self.state.clone(), self.total_cost());
            self.set(dial, lower);
            self.spend_the_rest(Some(dial));
            if self.total_cost() >= cost {
                self.state = before;
            }
        }
    }
}
