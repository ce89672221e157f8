use statespace::{Ar1, Error, Gaussian, SyntheticFlow};

use crate::*;

functions! {
    [] Ar1::refit => (estimates: impl IntoIterator<Item = Option<f64>>, error_variance: f64) -> Result<Ar1, Error>;
    [] Ar1::fit => (series: impl IntoIterator<Item = Option<f64>>) -> Result<Ar1, Error>;
    [] Ar1::new => (mean: f64, coefficient: f64, noise_variance: f64) -> Result<Ar1, Error>;
    [] Ar1::mean => (this: &Ar1) -> f64;
    [] Ar1::coefficient => (this: &Ar1) -> f64;
    [] Ar1::noise_variance => (this: &Ar1) -> f64;
    [] Ar1::initial => (this: &Ar1) -> Gaussian;
    [] Ar1::forecast => (this: &Ar1, belief: Gaussian, slots: u32) -> Gaussian;
    [] Ar1::simulate => (this: &Ar1, slots: usize, seed: u64) -> Vec<f64>;
    [] SyntheticFlow::new => (seed: u64, flow: u64, slot_seconds: u32) -> SyntheticFlow;
}

structs! {
    closed Gaussian { mean: f64, variance: f64 }
}

enums! {
    open Error {
        NoData {},
        NotFinite { slot: usize, value: f64 },
        Parameter { name: &'static str, value: f64 }
    }
}

traits! {
    Ar1: [Send + Sync + Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned];
    Gaussian: [Send + Sync + Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned];
    SyntheticFlow: [Send + Sync + Clone + Debug + Iterator<Item = f64>];
    Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
}
