//! A Gaussian process on one series, as a state-space model, smoothed by de Jong's recursion.
//!
//! A value is white noise plus the sum of independent AR(1) states, each times a regressor. So the
//! transition is diagonal, and a step takes a time that is quadratic in the states.

use std::array::from_fn;

/// A short term, a long term, a constant, the network's course, and three daily harmonics.
pub(super) const STATES: usize = 10;

pub(super) type Vector = [f64; STATES];
type Matrix = [Vector; STATES];

/// The covariance of the process.
#[derive(Clone, Copy)]
pub(super) struct Kernel {
    pub(super) white: f64,
    pub(super) variances: Vector,
    /// Each state's correlation from one slot to the next.
    pub(super) decays: Vector,
}

/// One slot of the series.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub(super) slot: usize,
    pub(super) regressors: Vector,
    /// The value and the variance of its error, if it is known.
    pub(super) known: Option<(f64, f64)>,
}

/// What the filter knew before it took in a point.
struct Step {
    decays: Vector,
    /// The covariance of the states with the value.
    covariance: Vector,
    mean: f64,
    variance: f64,
}

fn dot(left: &Vector, right: &Vector) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

fn times(symmetric: &Matrix, vector: &Vector) -> Vector {
    let mut product = [0.0; STATES];
    for (row, factor) in symmetric.iter().zip(vector) {
        product.iter_mut().zip(row).for_each(|(sum, entry)| *sum += entry * factor);
    }
    product
}

fn decay(vector: &mut Vector, matrix: &mut Matrix, decays: &Vector) {
    for ((entry, row), own) in vector.iter_mut().zip(matrix).zip(decays) {
        *entry *= own;
        row.iter_mut().zip(decays).for_each(|(entry, other)| *entry *= own * other);
    }
}

fn subtract_outer(matrix: &mut Matrix, left: &Vector, right: &Vector) {
    for (row, factor) in matrix.iter_mut().zip(left) {
        row.iter_mut().zip(right).for_each(|(entry, other)| *entry -= factor * other);
    }
}

impl Kernel {
    /// The mean and variance of each point's value, given all the *other* points that are known.
    pub(super) fn predict(&self, points: &[Point]) -> Vec<(f64, f64)> {
        let (mut score, mut information) = ([0.0; STATES], [[0.0; STATES]; STATES]);
        let mut predictions = Vec::with_capacity(points.len());
        for (point, step) in points.iter().zip(self.filter(points)).rev() {
            let shared = times(&information, &step.covariance);
            let (shift, explained) =
                (dot(&step.covariance, &score), dot(&step.covariance, &shared));
            if let Some((value, _)) = point.known {
                let inverse = 1.0 / step.variance;
                let error = (value - step.mean - shift) * inverse;
                let precision = inverse + explained * inverse * inverse;
                predictions.push((value - error / precision, 1.0 / precision));
                let half: Vector =
                    from_fn(|i| shared[i] * inverse - 0.5 * precision * point.regressors[i]);
                subtract_outer(&mut information, &half, &point.regressors);
                subtract_outer(&mut information, &point.regressors, &half);
                score = from_fn(|i| score[i] + error * point.regressors[i]);
            } else {
                predictions.push((step.mean + shift, (step.variance - explained).max(self.white)));
            }
            decay(&mut score, &mut information, &step.decays);
        }
        predictions.reverse();
        predictions
    }

    fn filter(&self, points: &[Point]) -> Vec<Step> {
        let (mut mean, mut covariance) = ([0.0; STATES], [[0.0; STATES]; STATES]);
        let mut last: Option<usize> = None;
        let step = |point: &Point| {
            let decays = match last.replace(point.slot).map(|last| point.slot - last) {
                None => [0.0; STATES],
                Some(1) => self.decays,
                // The floor keeps subnormal numbers, which are slow, out of what follows.
                Some(slots) => self.decays.map(|decay| decay.powf(slots as f64).max(1e-30)),
            };
            decay(&mut mean, &mut covariance, &decays);
            for (i, row) in covariance.iter_mut().enumerate() {
                row[i] += self.variances[i] * (1.0 - decays[i] * decays[i]);
            }
            let shared = times(&covariance, &point.regressors);
            let noise = self.white + point.known.map_or(0.0, |known| known.1);
            let (expected, variance) =
                (dot(&mean, &point.regressors), dot(&shared, &point.regressors) + noise);
            if let Some((value, _)) = point.known {
                let gain = shared.map(|entry| entry / variance);
                mean = from_fn(|i| mean[i] + gain[i] * (value - expected));
                subtract_outer(&mut covariance, &gain, &shared);
            }
            Step { decays, covariance: shared, mean: expected, variance }
        };
        points.iter().map(step).collect()
    }
}

#[test]
fn the_recursion_equals_the_batch_solution() {
    use faer::linalg::solvers::Solve;
    use faer::{Col, Mat, Side};

    let kernel = Kernel {
        white: 0.1,
        variances: from_fn(|i| 1.0 / (1 + i) as f64),
        decays: from_fn(|i| 1.0 - 0.07 * i as f64),
    };
    let point = |slot: usize| Point {
        slot,
        regressors: from_fn(|i| ((slot * i) as f64).cos()),
        known: (!slot.is_multiple_of(3)).then(|| ((slot as f64).sin(), 0.01 * slot as f64)),
    };
    let points = [0, 1, 2, 3, 4, 8, 9, 10, 11, 17, 18].map(point);
    let between = |a: &Point, b: &Point| {
        let state = |i: usize| {
            let decay = kernel.decays[i].powi(a.slot.abs_diff(b.slot) as i32);
            kernel.variances[i] * decay * a.regressors[i] * b.regressors[i]
        };
        let noise = kernel.white + a.known.map_or(0.0, |known| known.1);
        (0..STATES).map(state).sum::<f64>() + if a.slot == b.slot { noise } else { 0.0 }
    };
    for (own, (mean, variance)) in points.iter().zip(kernel.predict(&points)) {
        let others: Vec<&Point> =
            points.iter().filter(|other| other.known.is_some() && other.slot != own.slot).collect();
        let all = Mat::from_fn(others.len(), others.len(), |i, j| between(others[i], others[j]));
        let shared = Col::from_fn(others.len(), |i| between(others[i], own));
        let weights = all.llt(Side::Lower).unwrap().solve(&shared);
        let values = Col::from_fn(others.len(), |i| others[i].known.unwrap().0);
        assert!((mean - weights.transpose() * &values).abs() < 1e-9);
        assert!((variance - between(own, own) + weights.transpose() * &shared).abs() < 1e-9);
    }
}
