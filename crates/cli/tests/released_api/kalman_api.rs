use kalman::{
    AdaptiveFilter, DiagonalFilter, Dynamics, Error, LinkTotals, Observation, Rejected, Routing,
    Volume,
};

use crate::*;

use kalman::faer as _;

functions! {
    [] kalman::matrix::Belief::new => (mean: Col<f64>, covariance: Mat<f64>) -> Result<kalman::matrix::Belief, Error>;
    ['s] kalman::matrix::Belief::mean => (this: &'s kalman::matrix::Belief) -> &'s Col<f64>;
    ['s] kalman::matrix::Belief::covariance => (this: &'s kalman::matrix::Belief) -> &'s Mat<f64>;
    [] kalman::matrix::Belief::predict => (this: &kalman::matrix::Belief, transition: &Mat<f64>, noise: &Mat<f64>) -> Result<kalman::matrix::Belief, Error>;
    [] kalman::matrix::Belief::update => (this: &kalman::matrix::Belief, observation: &Mat<f64>, values: &Col<f64>, noise: &Mat<f64>) -> Result<kalman::matrix::Belief, Error>;
    [] AdaptiveFilter::new => () -> AdaptiveFilter;
    [] AdaptiveFilter::estimate => (this: &AdaptiveFilter) -> Option<Volume>;
    [] AdaptiveFilter::forecast => (this: &AdaptiveFilter) -> Option<Volume>;
    [] AdaptiveFilter::typical => (this: &AdaptiveFilter) -> Option<f64>;
    [] AdaptiveFilter::reliance => (this: &AdaptiveFilter) -> f64;
    [] AdaptiveFilter::correct => (this: &mut AdaptiveFilter, estimate: Volume) -> Result<(), Error>;
    [] AdaptiveFilter::step => (this: &mut AdaptiveFilter, observation: Option<Observation>) -> Option<f64>;
    [] Observation::new => (volume: f64, precision: f64) -> Result<Observation, Error>;
    [] Observation::alone => (this: Observation) -> Volume;
    [] Volume::normal_interval => (this: Volume) -> (f64, f64);
    [] Volume::gamma_interval => (this: Volume) -> (f64, f64);
    [] DiagonalFilter::new => () -> DiagonalFilter;
    [] DiagonalFilter::push => (this: &mut DiagonalFilter, dynamics: Dynamics, mean: f64, variance: f64) -> Result<(), Error>;
    ['s] DiagonalFilter::means => (this: &'s DiagonalFilter) -> &'s [f64];
    ['s] DiagonalFilter::variances => (this: &'s DiagonalFilter) -> &'s [f64];
    [] DiagonalFilter::step => (this: &mut DiagonalFilter, values: &[f64], variances: &[f64]) -> Result<(), Error>;
    [] LinkTotals::new => () -> LinkTotals;
    [] LinkTotals::update => (this: &mut LinkTotals, routing: &Routing, flows: &mut [Volume], totals: &[Option<f64>]) -> Result<Vec<Rejected>, Error>;
    [] Routing::tomogravity => (this: &Routing, ends: &[[usize; 2]], totals: &[Option<f64>]) -> Result<Vec<f64>, Error>;
    [R: IntoIterator<Item = (usize, f64)>] Routing::new => (links: usize, routes: impl IntoIterator<Item = R>) -> Result<Routing, Error>;
    [] Routing::vague_priors => (this: &Routing, totals: &[Option<f64>]) -> Result<Vec<Option<Volume>>, Error>;
    [] Routing::project => (this: &Routing, flows: &mut [Volume], totals: &[Option<f64>]) -> Result<(), Error>;
}

structs! {
    closed Volume { mean: f64, variance: f64 }
    closed Dynamics { mean: f64, coefficient: f64, noise_variance: f64 }
    open Rejected { link: usize, total: f64, expected: f64 }
}

enums! {
    open Error {
        Size { what: &'static str, expected: usize, found: usize },
        Value { what: &'static str, index: usize, value: f64 },
        NotPositiveDefinite {}
    }
}

traits! {
    kalman::matrix::Belief: [Send + Sync + Clone + Debug + PartialEq];
    AdaptiveFilter: [Send + Sync + Clone + Debug + PartialEq + Serialize + DeserializeOwned + Default];
    Observation: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Volume: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Serialize + DeserializeOwned];
    DiagonalFilter: [Send + Sync + Clone + Debug + Default];
    Dynamics: [Send + Sync + Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned];
    Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
    LinkTotals: [Send + Sync + Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned];
    Rejected: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Routing: [Send + Sync + Clone + Debug + PartialEq];
}
