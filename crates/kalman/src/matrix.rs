//! The general Kalman filter. Each step is a pure function of the last belief.
//!
//! ```
//! use kalman::faer::{col, mat};
//! use kalman::matrix::Belief;
//!
//! // Two flows, of which only the sum is seen.
//! let prior = Belief::new(col![10.0, 20.0], mat![[1.0, 0.0], [0.0, 3.0]])?;
//! let posterior = prior.update(&mat![[1.0, 1.0]], &col![38.0], &mat![[0.0]])?;
//! assert_eq!(posterior.mean(), &col![12.0, 26.0]);
//! # Ok::<(), kalman::Error>(())
//! ```

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};

use crate::Error;
use crate::error::{check_amount, check_finite, check_size};

/// A normal belief about the state.
#[derive(Clone, Debug, PartialEq)]
pub struct Belief {
    mean: Col<f64>,
    covariance: Mat<f64>,
}

impl Belief {
    /// A belief from a mean and a symmetric covariance.
    ///
    /// # Errors
    ///
    /// The sizes must agree, every entry must be finite, and no variance may be negative.
    pub fn new(mean: Col<f64>, covariance: Mat<f64>) -> Result<Self, Error> {
        mean.iter().enumerate().try_for_each(|(i, &value)| check_finite("the mean", i, value))?;
        check_covariance("the covariance", &covariance, mean.nrows())?;
        Ok(Self { mean, covariance })
    }

    /// The state estimate.
    pub fn mean(&self) -> &Col<f64> {
        &self.mean
    }

    /// The covariance of its error.
    pub fn covariance(&self) -> &Mat<f64> {
        &self.covariance
    }

    /// The prior of the next slot: `x ← F x` and `P ← F P Fᵀ + Q`.
    ///
    /// # Errors
    ///
    /// Both matrices must be square, finite and of the size of the state.
    pub fn predict(&self, transition: &Mat<f64>, noise: &Mat<f64>) -> Result<Self, Error> {
        let states = self.mean.nrows();
        check_matrix("the transition", transition, states, states)?;
        check_covariance("the process noise", noise, states)?;
        let covariance = transition * &self.covariance * transition.transpose() + noise;
        Ok(Self { mean: transition * &self.mean, covariance: symmetric(&covariance) })
    }

    /// The innovation `z − H x` of an observation, with its covariance `H P Hᵀ + R`. This is what
    /// [`Self::update`] multiplies by the gain.
    ///
    /// # Errors
    ///
    /// The sizes must agree and every entry must be finite, so leave missing components out.
    pub fn innovation(
        &self,
        observation: &Mat<f64>,
        values: &Col<f64>,
        noise: &Mat<f64>,
    ) -> Result<Self, Error> {
        check_matrix("the observation matrix", observation, values.nrows(), self.mean.nrows())?;
        check_covariance("the observation noise", noise, values.nrows())?;
        let covariance = observation * &self.covariance * observation.transpose() + noise;
        Self::new(values - observation * &self.mean, symmetric(&covariance))
    }

    /// The posterior after observing `values = H x + r`, where `r` has covariance `noise`.
    ///
    /// A component with an infinite entry on the diagonal of `noise` is missing.
    ///
    /// # Errors
    ///
    /// The sizes must agree, and what is not missing must be finite. [`Error::NotPositiveDefinite`]
    /// means that an exact observation repeats another, or an exact prior.
    pub fn update(
        &self,
        observation: &Mat<f64>,
        values: &Col<f64>,
        noise: &Mat<f64>,
    ) -> Result<Self, Error> {
        let (states, components) = (self.mean.nrows(), values.nrows());
        check_matrix("the observation matrix", observation, components, states)?;
        check_size("the observation noise", components, noise.nrows())?;
        check_size("the observation noise", components, noise.ncols())?;
        let seen: Vec<usize> =
            (0..components).filter(|&i| noise[(i, i)] != f64::INFINITY).collect();
        if seen.is_empty() {
            return Ok(self.clone());
        }
        seen.iter().try_for_each(|&i| check_finite("the observation", i, values[i]))?;
        let values = Col::from_fn(seen.len(), |i| values[seen[i]]);
        let observation = Mat::from_fn(seen.len(), states, |i, j| observation[(seen[i], j)]);
        let noise = Mat::from_fn(seen.len(), seen.len(), |i, j| noise[(seen[i], seen[j])]);
        check_covariance("the observation noise", &noise, seen.len())?;

        // K = P Hᵀ (H P Hᵀ + R)⁻¹
        let projected = &observation * &self.covariance;
        let innovation_covariance = &projected * observation.transpose() + &noise;
        let factor =
            innovation_covariance.llt(Side::Lower).map_err(|_| Error::NotPositiveDefinite)?;
        let gain = factor.solve(&projected).transpose().to_owned();
        // x ← x + K (z − H x)
        let mean = &self.mean + &gain * (values - &observation * &self.mean);
        // Joseph form, which rounding cannot make indefinite: P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ
        let retained = Mat::<f64>::identity(states, states) - &gain * &observation;
        let covariance =
            &retained * &self.covariance * retained.transpose() + &gain * &noise * gain.transpose();
        Ok(Self { mean, covariance: symmetric(&covariance) })
    }

    /// One step back of the Rauch–Tung–Striebel smoother. `self` is the filtered belief about a
    /// slot, and `later` the smoothed belief about the next. The last slot's filtered belief is
    /// already smoothed.
    ///
    /// # Errors
    ///
    /// As for [`Self::predict`]. [`Error::NotPositiveDefinite`] means that the prediction is exact
    /// in some direction.
    pub fn smooth(
        &self,
        transition: &Mat<f64>,
        noise: &Mat<f64>,
        later: &Self,
    ) -> Result<Self, Error> {
        check_size("the later belief", self.mean.nrows(), later.mean.nrows())?;
        let prior = self.predict(transition, noise)?;
        // G = P Fᵀ (F P Fᵀ + Q)⁻¹
        let factor = prior.covariance.llt(Side::Lower).map_err(|_| Error::NotPositiveDefinite)?;
        let gain = factor.solve(transition * &self.covariance).transpose().to_owned();
        // x ← x + G (x' − F x)
        let mean = &self.mean + &gain * (&later.mean - &prior.mean);
        // A sum of positive terms, as in the update: P ← (I − G F) P (I − G F)ᵀ + G (Q + P') Gᵀ
        let retained = Mat::<f64>::identity(mean.nrows(), mean.nrows()) - &gain * transition;
        let covariance = &retained * &self.covariance * retained.transpose()
            + &gain * (noise + &later.covariance) * gain.transpose();
        Ok(Self { mean, covariance: symmetric(&covariance) })
    }
}

fn symmetric(matrix: &Mat<f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| (matrix[(i, j)] + matrix[(j, i)]) / 2.0)
}

fn check_matrix(
    what: &'static str,
    matrix: &Mat<f64>,
    rows: usize,
    columns: usize,
) -> Result<(), Error> {
    check_size(what, rows, matrix.nrows())?;
    check_size(what, columns, matrix.ncols())?;
    (0..columns).try_for_each(|j| (0..rows).try_for_each(|i| check_finite(what, i, matrix[(i, j)])))
}

fn check_covariance(what: &'static str, matrix: &Mat<f64>, size: usize) -> Result<(), Error> {
    check_matrix(what, matrix, size, size)?;
    (0..size).try_for_each(|i| check_amount(what, i, matrix[(i, i)]))
}
