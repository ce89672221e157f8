//! The convex relaxation of a large per-interface problem, by accelerated projected gradients.
//!
//! A step is one pass over the flows in the order in which they are stored, so it is some twenty
//! times as fast as a sweep of coordinate descent.

use rayon::prelude::*;

use super::{Card, best_linear_value, fill};
use crate::Progress;
use crate::instance::Instance;
use crate::loss::relaxed_precision;
use crate::plan::gap;
use crate::root::largest_within;

/// The flows are summed in this many parts however many threads there are, so that a plan repeats.
const PARTS: usize = 8;
/// Effort, in crossings visited, and the least and most steps that it may come to.
const VISITS: usize = 2_000_000_000;
const STEPS: (usize, usize) = (150, 500);
/// The first steps multiply each rate by a power of its gain, which finds the rates' sizes quickly.
const ROUGH_STEPS: usize = 15;
const ROUGH_POWER: f64 = 0.75;
/// The bound costs as much as three steps, so it is taken only after this many.
const STEPS_PER_BOUND: usize = 25;
/// Rounds of mending the flows' prices. On generated networks, the first narrows the gap about
/// tenfold and the second by 40%.
const MENDINGS: usize = 2;
/// A step that raises the cost by more than this share has starved some flow, and is taken back.
const TOLERABLE_RISE: f64 = 1e-3;

/// What a pass over the flows gives: a sum, and two sums for each card.
type Sums = (f64, Vec<[f64; 2]>);

struct Relaxation<'a> {
    instance: &'a Instance<'a>,
    /// By link. Links that may not sample have the position after the last card.
    card_of: Vec<u32>,
    cards: usize,
}

impl Relaxation<'_> {
    /// `visit` gets a flow, its own entry of `state`, and its cards and shares. It gives the flow's
    /// part of the sum, and what a share of 1 adds to a card's two sums.
    fn pass(
        &self,
        state: &mut [f64],
        visit: impl Fn(usize, &mut f64, &[u32], &[f64]) -> (f64, [f64; 2]) + Sync,
    ) -> Sums {
        let (problem, size) = (self.instance.problem, self.instance.flows.len().div_ceil(PARTS));
        let part = |(flows, state): (&[usize], &mut [f64])| {
            let (mut total, mut sums) = (0.0, vec![[0.0; 2]; self.card_of.len()]);
            for (&flow, state) in flows.iter().zip(state) {
                let (links, shares) =
                    (&problem.links[problem.route(flow)], &problem.shares[problem.route(flow)]);
                let (own, [first, second]) = visit(flow, state, links, shares);
                total += own;
                for (&link, share) in links.iter().zip(shares) {
                    let sums = &mut sums[link as usize];
                    *sums = [sums[0] + share * first, sums[1] + share * second];
                }
            }
            (total, sums)
        };
        let parts: Vec<Sums> = self
            .instance
            .flows
            .par_chunks(size)
            .zip(state.par_chunks_mut(size))
            .map(part)
            .collect();
        let mut sums = vec![[0.0; 2]; self.cards + 1];
        for (own, &card) in parts.iter().flat_map(|part| part.1.iter().zip(&self.card_of)) {
            sums[card as usize] = [0, 1].map(|index| sums[card as usize][index] + own[index]);
        }
        sums.pop();
        (parts.iter().map(|part| part.0).sum(), sums)
    }

    fn by_link(&self, by_card: impl Fn(usize) -> f64) -> Vec<f64> {
        self.card_of
            .iter()
            .map(|&card| if (card as usize) < self.cards { by_card(card as usize) } else { 0.0 })
            .collect()
    }

    /// The cost, and for each card how fast that falls with its rate and a bound on the curvature
    /// there. `prices` become how fast each flow's loss falls with its summed probability.
    fn evaluate(&self, rates: &[f64], prices: &mut [f64]) -> Sums {
        let (rates, open, cap) =
            (self.by_link(|card| rates[card]), self.by_link(|_| 1.0), self.instance.max_rate);
        self.pass(prices, |flow, price, links, shares| {
            let add = |(sum, reach): (f64, f64), (&link, share): (&u32, &f64)| {
                (sum + share * rates[link as usize], reach + share * open[link as usize])
            };
            let ((sum, reach), weight) =
                (links.iter().zip(shares).fold((0.0, 0.0), add), self.instance.weight(flow));
            let inverse = 1.0 / sum;
            *price = weight * inverse * inverse * if sum < cap { 1.0 } else { 1.0 - cap };
            (weight * inverse * (1.0 - sum.min(cap)), [*price, 2.0 * *price * inverse * reach])
        })
    }

    /// The Lagrangian dual. At the flows' own prices it is weak, as the one card that gains most
    /// from a packet sets the price of all packets. So each flow's price is first divided by the
    /// largest excess gain on its route, after which no card has any.
    fn bound(&self, cards: &[Card], mut slopes: Vec<f64>, prices: &mut [f64]) -> f64 {
        let (packet_price, cap, mut purchases) =
            (mean_gain(cards, &slopes), self.instance.max_rate, 0.0);
        for _ in 0..MENDINGS {
            let excesses = self.by_link(|index| {
                let (card, excess) =
                    (&cards[index], slopes[index] / (packet_price * cards[index].load));
                if card.rate < card.highest { excess } else { excess.min(1.0) }
            });
            let (total, sums) = self.pass(prices, |flow, price, links, _| {
                *price /= links.iter().map(|&link| excesses[link as usize]).fold(0.0, f64::max);
                let loss = self.instance.loss(flow);
                let bought = loss.relaxed_optimum(*price, cap);
                (loss.at(relaxed_precision(bought, cap)) + *price * bought, [*price, 0.0])
            });
            (purchases, slopes) = (total, sums.into_iter().map(|sums| sums[0]).collect());
        }
        purchases * (1.0 - 1e-12) - best_linear_value(self.instance, cards, &slopes)
    }
}

/// What a packet gains on the cards that are below their highest rate, or failing those on all.
fn mean_gain(cards: &[Card], slopes: &[f64]) -> f64 {
    let over = |takes: fn(&Card) -> bool| {
        let taken = cards.iter().zip(slopes).filter(|card| takes(card.0));
        let (gain, spend) = taken.fold((0.0, 0.0), |sum, (card, slope)| {
            (sum.0 + card.rate * slope, sum.1 + card.rate * card.load)
        });
        Some(gain / spend).filter(|price: &f64| price.is_normal())
    };
    over(|card| card.rate < card.highest).or_else(|| over(|_| true)).unwrap_or(1.0)
}

/// Newton's step for each card by itself, at the price of a packet that uses up the budget. No rate
/// falls below the share `kept` of itself.
fn step(instance: &Instance, cards: &[Card], sums: &[[f64; 2]], guess: f64, kept: f64) -> Vec<f64> {
    let at = |level: f64| {
        let rate = move |(card, [slope, bend]): (&Card, &[f64; 2])| {
            (card.rate + (1.0 - kept) * (slope - card.load / level) / bend)
                .max(kept * card.rate)
                .min(card.highest)
        };
        cards.iter().zip(sums).map(rate)
    };
    let level = largest_within(instance.total, 1.0 / guess, 1e-11, |level| {
        at(level).zip(cards).map(|(rate, card)| rate * card.load).sum()
    });
    at(level).collect()
}

/// Leaves the best rates found in `cards`, and returns a lower bound.
pub(super) fn solve(
    instance: &Instance,
    cards: &mut [Card],
    is_warm: bool,
    progress: &mut dyn FnMut(Progress),
) -> f64 {
    let problem = instance.problem;
    let mut positions = vec![cards.len() as u32; problem.ties.len()];
    (0..).zip(cards.iter()).for_each(|(position, card)| {
        positions[problem.ties[problem.link(card.members[0].crossing)]] = position
    });
    let relaxation = Relaxation {
        instance,
        card_of: problem.ties.iter().map(|&tie| positions[tie]).collect(),
        cards: cards.len(),
    };
    let set = |cards: &mut [Card], rates: &[f64]| {
        cards.iter_mut().zip(rates).for_each(|(card, &rate)| card.rate = rate)
    };

    let (mut prices, mut lower_bound) = (vec![0.0; instance.flows.len()], 0.0_f64);
    let mut best = (f64::INFINITY, cards.iter().map(|card| card.rate).collect::<Vec<f64>>());
    let (mut last, mut run, mut kept) = (best.1.clone(), 0.0, 0.0_f64);
    let rough = if is_warm { 0 } else { ROUGH_STEPS };
    for index in
        0..=(VISITS / problem.links.len()).clamp(STEPS.0, STEPS.1).next_multiple_of(STEPS_PER_BOUND)
    {
        let point: Vec<f64> = cards.iter().map(|card| card.rate).collect();
        let (cost, sums) = relaxation.evaluate(&point, &mut prices);
        if cost < best.0 {
            best = (cost, point.clone());
        } else if cost.is_nan() || cost > best.0 * (1.0 + TOLERABLE_RISE) && index > rough {
            (last, run, kept) = (best.1.clone(), 0.0, (1.0 + kept) / 2.0);
            set(cards, &last);
            continue;
        }
        let slopes: Vec<f64> = sums.iter().map(|sums| sums[0]).collect();
        let price = mean_gain(cards, &slopes);
        if index < rough {
            cards.iter_mut().zip(slopes).for_each(|(card, slope)| {
                card.rate *= (slope / (price * card.load)).powf(ROUGH_POWER)
            });
            fill(instance, cards);
            last = cards.iter().map(|card| card.rate).collect();
            continue;
        }
        if index % STEPS_PER_BOUND == 0 {
            lower_bound = lower_bound.max(relaxation.bound(cards, slopes, &mut prices));
            progress(Progress { cost: best.0, lower_bound, nodes: 0 });
            if gap(best.0, lower_bound) <= instance.gap / 4.0 {
                break;
            }
        }
        let next = step(instance, cards, &sums, price, kept);
        // Momentum is dropped when it works against the step (O'Donoghue and Candès, 2015).
        let against: f64 =
            (0..next.len()).map(|i| sums[i][1] * (point[i] - next[i]) * (next[i] - last[i])).sum();
        (run, kept) = (if against > 0.0 { 0.0 } else { run + 1.0 }, 0.95 * kept);
        for ((card, &next), last) in cards.iter_mut().zip(&next).zip(&last) {
            card.rate = if next < card.highest {
                (next + run / (run + 3.0) * (next - last)).max(next / 2.0)
            } else {
                2.0 * next
            };
        }
        fill(instance, cards);
        last = next;
    }
    set(cards, &best.1);
    lower_bound
}
