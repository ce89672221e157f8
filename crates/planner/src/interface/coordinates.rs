//! Coordinate descent over cards: on the convex relaxation, and then on the true cost.

use super::{Card, best_linear_value, fill};
use crate::Progress;
use crate::instance::{Instance, Member};
use crate::loss::relaxed_precision;
use crate::plan::gap;

/// Does at most so many `sweeps` of each kind. Returns the cards, and the bound, which it may have raised.
pub(super) fn solve(
    instance: &Instance,
    cards: Vec<Card>,
    sweeps: [usize; 2],
    mut lower_bound: f64,
    progress: &mut dyn FnMut(Progress),
) -> (Vec<Card>, f64) {
    let mut state = Coordinates {
        instance,
        cards,
        sums: vec![0.0; instance.problem.volumes.len()],
        relaxed: true,
    };
    for (relaxed, sweeps) in [true, false].into_iter().zip(sweeps) {
        state.relaxed = relaxed;
        let (mut last, mut pace) = (f64::INFINITY, 1.0_f64);
        for _ in 0..sweeps {
            let cost = state.refresh();
            let slopes: Vec<f64> =
                state.cards.iter().map(|card| state.derivatives(card).0).collect();
            if relaxed {
                // A convex cost saves no more than its tangent plane does.
                let held: f64 =
                    state.cards.iter().zip(&slopes).map(|(card, slope)| card.rate * slope).sum();
                lower_bound = lower_bound.max(
                    cost - (best_linear_value(instance, &state.cards, &slopes) - held).max(0.0),
                );
            }
            progress(Progress { cost, lower_bound, nodes: 0 });
            let stalled =
                (last - cost).abs() <= if relaxed { 1e-13 } else { 1e-4 * instance.gap } * cost;
            if stalled || gap(cost, lower_bound) <= instance.gap / 4.0 {
                break;
            }
            // Whole steps can circle for ever when cards keep meeting their highest rate.
            pace = if cost > last { pace / 2.0 } else { pace * 1.1 }.clamp(1.0 / 64.0, 1.0);
            last = cost;
            state.sweep(&slopes, pace);
        }
    }
    state.prune();
    (state.cards, lower_bound)
}

struct Coordinates<'a> {
    instance: &'a Instance<'a>,
    cards: Vec<Card>,
    /// Each flow's summed probabilities if relaxed, and otherwise its precision.
    sums: Vec<f64>,
    relaxed: bool,
}

impl Coordinates<'_> {
    /// What one crossing adds to its flow's sum, and the derivative of that by the rate.
    fn part(&self, member: Member, rate: f64) -> (f64, f64) {
        let share = self.instance.problem.shares[member.crossing];
        if self.relaxed {
            return (rate * share, share);
        }
        // Finite odds can be subtracted from a sum again.
        let missed = (1.0 - rate * share).max(1e-6);
        (rate * share / missed, share / (missed * missed))
    }

    /// Recomputes the sums, and returns the cost.
    fn refresh(&mut self) -> f64 {
        self.sums.fill(0.0);
        for card in self.cards.iter().filter(|card| card.rate > 0.0) {
            for &member in &card.members {
                self.sums[member.flow] += self.part(member, card.rate).0;
            }
        }
        let precision =
            |sum| if self.relaxed { relaxed_precision(sum, self.instance.max_rate) } else { sum };
        self.instance
            .flows
            .iter()
            .map(|&flow| self.instance.loss(flow).at(precision(self.sums[flow])))
            .sum()
    }

    /// How fast the cost falls with a card's rate, and about half its second derivative.
    fn derivatives(&self, card: &Card) -> (f64, f64) {
        let (mut slope, mut bend) = (0.0, 0.0);
        for run in card.members.chunk_by(|a, b| a.flow == b.flow) {
            let (loss, sum) = (self.instance.loss(run[0].flow), self.sums[run[0].flow]);
            let growth: f64 = run.iter().map(|&member| self.part(member, card.rate).1).sum();
            let near = loss.near(sum);
            let reach = sum + near.offset;
            let fall = if self.relaxed {
                loss.relaxed_slope(sum, self.instance.max_rate)
            } else {
                near.weight / (reach * reach)
            };
            slope += fall * growth;
            bend += fall * growth * growth / reach;
        }
        (slope, bend)
    }

    fn set(&mut self, index: usize, rate: f64) {
        let card = &self.cards[index];
        for &member in card.members.iter().filter(|_| rate != card.rate) {
            let change = self.part(member, rate).0 - self.part(member, card.rate).0;
            self.sums[member.flow] = (self.sums[member.flow] + change).max(0.0);
        }
        self.cards[index].rate = rate;
    }

    /// Turns off the samplers that together save less than a quarter of the gap asked for.
    fn prune(&mut self) {
        let mut allowance = self.refresh() * self.instance.gap / 4.0;
        for index in 0..self.cards.len() {
            let card = &self.cards[index];
            let (slope, bend) = self.derivatives(card);
            // To first order, its packets save as much elsewhere.
            let rise = 2.0 * bend * card.rate * card.rate;
            if card.rate < card.highest && slope > 0.0 && rise < allowance && !self.is_needed(card)
            {
                allowance -= rise;
                self.set(index, 0.0);
            }
        }
        fill(self.instance, &mut self.cards);
    }

    /// Whether some flow gets a good part of its samples from this card.
    fn is_needed(&self, card: &Card) -> bool {
        card.members
            .iter()
            .any(|&member| self.part(member, card.rate).0 > 0.1 * self.sums[member.flow])
    }

    fn sweep(&mut self, slopes: &[f64], pace: f64) {
        // At the optimum, every card between its limits gains the same from a packet.
        let mean_gain = |below_highest: bool| {
            let free = self
                .cards
                .iter()
                .zip(slopes)
                .filter(|(card, _)| !below_highest || card.rate < card.highest);
            let (gain, spend) = free.fold((0.0, 0.0), |sum, (card, slope)| {
                (sum.0 + card.rate * slope, sum.1 + card.rate * card.load)
            });
            Some(gain / spend).filter(|price| price.is_normal())
        };
        let Some(price) = mean_gain(true).or_else(|| mean_gain(false).map(|price| price / 2.0))
        else {
            return;
        };
        let mut wanted = Vec::with_capacity(self.cards.len());
        for index in 0..self.cards.len() {
            let card = &self.cards[index];
            let (slope, bend) = self.derivatives(card);
            // Newton's method on slope^−½, which is straight for a flow that only this card samples.
            let step = if slope > 0.0 {
                pace * slope / bend * ((slope / (price * card.load)).sqrt() - 1.0)
            } else {
                -card.rate
            };
            let mut rate = (card.rate + step).clamp(0.0, card.highest);
            // Newton overshoots downward, and must not blind a flow that depends on this card.
            if rate < card.rate / 4.0
                && card.rate * card.load > 1e-9 * self.instance.total
                && self.is_needed(card)
            {
                rate = card.rate / 4.0;
            } else if rate == 0.0 && !self.instance.is_filtered() && self.is_needed(card) {
                rate = card.rate;
            }
            let rate = if rate.is_nan() { card.rate } else { rate };
            wanted.push(if rate == card.highest { rate.max(card.rate + step) } else { rate });
            self.set(index, rate);
        }
        // A card that wants more than its highest rate keeps that rate when all are scaled down.
        self.cards.iter_mut().zip(wanted).for_each(|(card, wanted)| card.rate = wanted);
        fill(self.instance, &mut self.cards);
    }
}
