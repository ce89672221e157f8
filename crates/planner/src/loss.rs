//! One flow's part of the objective, as a function of its precision `t = Σ p / (1 − p)`.

/// The reach of a local model that stands in for a straight line.
const LINEAR_REACH: f64 = 1e3;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Loss {
    /// `weight / t`.
    Variance { weight: f64 },
    /// The fixed point `S` of the Riccati equation `1/S = 1/(persistence · S + noise) + t / volume`.
    Filtered { volume: f64, persistence: f64, noise: f64 },
}

/// Near some precision, the loss is a constant plus `weight / (t + offset)`.
#[derive(Clone, Copy)]
pub(crate) struct Hyperbola {
    pub(crate) weight: f64,
    pub(crate) offset: f64,
}

/// The loss against one sampling probability: at price `1 / level²` per unit, the best
/// probability is `level · gain − offset`.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    pub(crate) gain: f64,
    pub(crate) offset: f64,
}

impl Hyperbola {
    /// The demand for a probability, now `current`, whose odds add to the precision `others`.
    pub(crate) fn demand(self, others: f64, current: f64) -> Demand {
        let base = others + self.offset;
        if base == f64::INFINITY {
            return Demand { gain: 0.0, offset: 0.0 };
        }
        let root = self.weight.sqrt();
        if base < 1.0 - 1.0 / LINEAR_REACH {
            return Demand { gain: root / (1.0 - base), offset: base / (1.0 - base) };
        }
        // Here the loss is concave in the probability, so its tangent is a safe model.
        let gain = LINEAR_REACH * root / (base + (1.0 - base) * current);
        Demand { gain, offset: LINEAR_REACH - current }
    }
}

/// The most precision that probabilities of at most `cap` and sum `total` can give. As a function
/// of `total`, every loss is convex through it.
#[inline]
pub(crate) fn relaxed_precision(total: f64, cap: f64) -> f64 {
    total / (1.0 - total.min(cap))
}

impl Loss {
    #[inline]
    pub(crate) fn at(self, precision: f64) -> f64 {
        match self {
            Self::Variance { weight } => weight / precision,
            Self::Filtered { .. } if precision == f64::INFINITY => 0.0,
            Self::Filtered { volume, persistence, noise } => {
                let information = precision / volume;
                let linear = 1.0 - persistence + information * noise;
                2.0 * noise
                    / (linear + (linear * linear + 4.0 * information * persistence * noise).sqrt())
            }
        }
    }

    /// The hyperbola with the loss's slope and curvature at `precision`.
    #[inline]
    pub(crate) fn near(self, precision: f64) -> Hyperbola {
        match self {
            Self::Variance { weight } => Hyperbola { weight, offset: 0.0 },
            Self::Filtered { volume, persistence, noise } => {
                // Differentiate the inverse, t = volume · (1/S − 1/M), where M is the prior variance.
                let precision = precision.min(1e6);
                let posterior = self.at(precision);
                let ratio = posterior / (persistence * posterior + noise);
                let first = 1.0 - persistence * ratio.powi(2);
                let second = 1.0 - persistence.powi(2) * ratio.powi(3);
                let reach = volume / posterior * first * first / second;
                let slope = posterior * posterior / (volume * first);
                Hyperbola { weight: slope * reach * reach, offset: (reach - precision).max(0.0) }
            }
        }
    }

    /// How fast the loss falls as the summed probability grows, through [`relaxed_precision`].
    pub(crate) fn relaxed_slope(self, total: f64, cap: f64) -> f64 {
        let (near, rest) = (self.near(relaxed_precision(total, cap)), 1.0 - total.min(cap));
        let slope = near.weight / (total + near.offset * rest).powi(2);
        if total < cap { slope } else { slope * rest }
    }

    /// The summed probability that minimises the relaxed loss plus `price` per unit of it.
    #[inline]
    pub(crate) fn relaxed_optimum(self, price: f64, cap: f64) -> f64 {
        if let Self::Variance { weight } = self {
            let free = (weight / price).sqrt();
            return if free <= cap { free } else { cap.max(free * (1.0 - cap).sqrt()) };
        }
        let at_zero = self.relaxed_slope(0.0, cap);
        if at_zero <= price {
            return 0.0;
        }
        let guess = (self.near(1.0).weight / price).sqrt().min(cap);
        let rise = |total| self.relaxed_slope(total, cap).powf(-0.5) - at_zero.powf(-0.5);
        crate::root::largest_within(price.powf(-0.5) - at_zero.powf(-0.5), guess, 1e-9, rise)
    }
}
