//! The budgets at which a curve of error against sampled packets is drawn.

use planner::Budget;

/// Slots scored at each budget of a sweep. That is enough to draw a curve, and keeps five
/// evaluations as quick as about two whole ones.
pub const SWEEP_SLOTS: usize = 300;
/// A sum of rates above this has no room for a hundredfold rise, so the sweep only goes down.
const HIGH_RATE_SUM: f64 = 0.05;
/// A sweep raises no sum of rates past this, as sampling is then close to a full count.
const HIGHEST_RATE_SUM: f64 = 0.5;

/// The factors by which a sweep scales `budget`, in rising order.
pub fn sweep_factors(budget: Budget) -> Vec<f64> {
    let is_high = matches!(budget, Budget::RateSum(sum) if sum > HIGH_RATE_SUM);
    let factors = if is_high { [1e-4, 1e-3, 1e-2, 1e-1, 1.0] } else { [1e-2, 1e-1, 1.0, 1e1, 1e2] };
    let is_too_high = |factor: f64| {
        factor > 1.0
            && matches!(budget.scaled(factor), Budget::RateSum(sum) if sum > HIGHEST_RATE_SUM)
    };
    factors.into_iter().filter(|&factor| !is_too_high(factor)).collect()
}
