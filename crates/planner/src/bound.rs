//! The lower bound from prices: with budgets priced, each flow shops alone.

use crate::instance::Instance;
use crate::loss::relaxed_precision;

/// What a unit of budget is worth. Any prices of at least 0 give a true bound.
pub(crate) struct Prices {
    pub(crate) links: Vec<f64>,
    pub(crate) total: f64,
}

/// The Lagrangian dual of the convex relaxation at these prices.
pub(crate) fn lower_bound(instance: &Instance, prices: &Prices) -> f64 {
    let worth =
        |price: f64, limit: f64| if price > 0.0 && limit > 0.0 { price * limit } else { 0.0 };
    let budgets =
        prices.links.iter().zip(&instance.limits).map(|(&price, &limit)| worth(price, limit));
    let budgets = budgets.sum::<f64>() + worth(prices.total, instance.total);

    let (problem, cap) = (instance.problem, instance.max_rate);
    let mut offers: Vec<(f64, f64)> = Vec::new();
    let mut purchases = 0.0;
    for &flow in &instance.flows {
        offers.clear();
        offers.extend(instance.open_route(flow).map(|m| {
            let price = prices.links[problem.link(m.crossing)] + prices.total;
            (price * instance.unit_spend(m), problem.shares[m.crossing] * cap)
        }));
        let (loss, mut bought) = (instance.loss(flow), 0.0);
        while let Some(cheapest) =
            (0..offers.len()).min_by(|&a, &b| offers[a].0.total_cmp(&offers[b].0))
        {
            let (price, supply) = offers.swap_remove(cheapest);
            let wanted =
                if price > 0.0 { loss.relaxed_optimum(price, cap) - bought } else { supply };
            let amount = wanted.clamp(0.0, supply);
            bought += amount;
            purchases += price * amount;
            if amount < supply {
                break;
            }
        }
        purchases += loss.at(relaxed_precision(bought, cap));
        if instance.is_filtered() {
            // Its optimum is found numerically, a little short.
            purchases -= 2e-9 * bought * loss.relaxed_slope(bought, cap);
        }
    }
    // The two sums nearly cancel when the cost is near 0, so allow for their rounding.
    (purchases * (1.0 - 1e-13) - budgets).max(0.0)
}
