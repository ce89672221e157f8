//! One rate per link, or per group of tied links.

mod coordinates;
mod gradient;

use measurement::Rate;

use crate::Progress;
use crate::instance::{Instance, Member, Outcome, Rates};
use crate::root::largest_within;

/// Up to this many crossings, coordinate descent alone is quick, and closes the gap further.
const LARGEST_SWEPT: usize = 20_000;
/// Its effort in crossings visited, and that on the true cost alone after gradient steps.
const VISITS: usize = 600_000_000;
const POLISHING_VISITS: usize = 8_000_000;

/// Links that share one rate.
struct Card {
    members: Vec<Member>,
    /// The budget that a rate of 1 uses.
    load: f64,
    /// The highest rate that the cap and the links' own budgets allow.
    highest: f64,
    rate: f64,
}

fn cards(instance: &Instance) -> Vec<Card> {
    let card = |members| Card { members, load: 0.0, highest: instance.max_rate, rate: 1.0 };
    let mut cards: Vec<Card> =
        instance.members_by(|link| instance.problem.ties[link]).into_iter().map(card).collect();
    for (link, load) in instance.spent(|_| 1.0).into_iter().enumerate().filter(|link| link.1 > 0.0)
    {
        let card = &mut cards[instance.problem.ties[link]];
        card.load += load;
        card.highest = card.highest.min(instance.limits[link] / load * (1.0 - 1e-14));
    }
    cards.retain(|card| !card.members.is_empty());
    cards
}

/// Scales all rates alike, each up to its highest, to use the network's budget.
fn fill(instance: &Instance, cards: &mut [Card]) {
    let scaled = |card: &Card, scale: f64| {
        if card.rate > 0.0 { (card.rate * scale).min(card.highest) } else { 0.0 }
    };
    let spend = |scale| cards.iter().map(|card| card.load * scaled(card, scale)).sum::<f64>();
    let total = instance.total * (1.0 - 1e-14);
    let scale = if spend(f64::INFINITY) <= total {
        f64::INFINITY
    } else {
        largest_within(total, 1.0, 1e-12, spend)
    };
    cards.iter_mut().for_each(|card| card.rate = scaled(card, scale));
}

fn rates(instance: &Instance, cards: &[Card]) -> Rates {
    let mut rates = instance.no_rates();
    cards.iter().for_each(|card| card.members.iter().for_each(|m| rates[m.crossing] = card.rate));
    rates
}

/// The naive plan: one rate for all that share a budget.
pub(crate) fn even(instance: &Instance) -> Rates {
    let mut cards = cards(instance);
    fill(instance, &mut cards);
    rates(instance, &cards)
}

pub(crate) fn solve(
    instance: &Instance,
    previous: Option<&[Rate]>,
    progress: &mut dyn FnMut(Progress),
) -> Outcome {
    let mut cards = cards(instance);
    fill(instance, &mut cards);
    let even = rates(instance, &cards);
    if cards.iter().all(|card| card.rate == card.highest) {
        return Outcome { lower_bound: instance.cost(&even), rates: even };
    }
    if let Some(previous) = previous {
        for card in &mut cards {
            card.rate = previous[card.members[0].crossing].get().max(1e-6 * card.rate);
        }
        fill(instance, &mut cards);
    }
    let mut lower_bound = 0.0;
    let is_large = even.len() > LARGEST_SWEPT && !instance.is_filtered();
    if is_large {
        lower_bound = gradient::solve(instance, &mut cards, previous.is_some(), progress);
    }
    let sweeps = if is_large {
        [0, POLISHING_VISITS / even.len()]
    } else {
        [4, 1].map(|part| (VISITS / even.len()).clamp(20, 3000) * part / 4)
    };
    let (cards, lower_bound) = coordinates::solve(instance, cards, sweeps, lower_bound, progress);
    Outcome { rates: instance.cheaper(even, rates(instance, &cards)), lower_bound }
}

/// The most that any rates within the budgets are worth, if a rate of 1 is worth each card's slope.
fn best_linear_value(instance: &Instance, cards: &[Card], slopes: &[f64]) -> f64 {
    let mut order: Vec<(&Card, f64)> = cards.iter().zip(slopes.iter().copied()).collect();
    order.sort_by(|a, b| (b.1 / b.0.load).total_cmp(&(a.1 / a.0.load)));
    let mut left = instance.total;
    let values = order.into_iter().map(|(card, slope)| {
        let rate = (left / card.load).clamp(0.0, card.highest);
        left -= rate * card.load;
        slope * rate
    });
    values.sum()
}
