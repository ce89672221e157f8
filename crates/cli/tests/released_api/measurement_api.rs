use measurement::{
    Combined, Error, PacketSize, Rate, Sampler, combination_weights, instantaneous_cost, precision,
    variance,
};

use crate::*;

const _: Rate = Rate::ZERO;
const _: Rate = Rate::ONE;

functions! {
    [] Combined::add => (this: &mut Combined, sampled: f64, rate: Rate) -> ();
    [] Combined::estimate => (this: &Combined) -> Option<f64>;
    [] Combined::precision => (this: &Combined) -> f64;
    [] Combined::variance => (this: &Combined, volume: f64) -> f64;
    [] combination_weights => (rates: &[Rate]) -> Option<Vec<f64>>;
    ['a] instantaneous_cost => (flows: impl IntoIterator<Item = (f64, &'a [Rate])>) -> f64;
    [] precision => (rates: impl IntoIterator<Item = Rate>) -> f64;
    [] variance => (volume: f64, rates: impl IntoIterator<Item = Rate>) -> f64;
    [] Rate::new => (probability: f64) -> Result<Rate, Error>;
    [] Rate::one_in => (n: f64) -> Result<Rate, Error>;
    [] Rate::saturating => (probability: f64) -> Rate;
    [] Rate::get => (this: Rate) -> f64;
    [] Rate::of_share => (this: Rate, share: f64) -> Rate;
    [] Rate::estimate => (this: Rate, sampled: f64) -> Option<f64>;
    [] Rate::odds => (this: Rate) -> f64;
    [] Sampler::new => (seed: u64) -> Sampler;
    [] Sampler::for_stream => (seed: u64, stream: u64) -> Sampler;
    [] Sampler::whole_packets => (this: &mut Sampler, volume: f64) -> u64;
    [] Sampler::sample => (this: &mut Sampler, packets: u64, rate: Rate) -> u64;
    [] PacketSize::step => (this: &mut PacketSize, packets: f64, bytes: f64, volume: f64) -> ();
    [] PacketSize::bytes => (this: &PacketSize, mean: f64, variance: f64) -> (f64, f64);
}

enums! {
    open Error {
        Rate { 0: f64 }
    }
}

traits! {
    Combined: [Send + Sync + Clone + Copy + Debug + Default + PartialEq];
    f64: [From<Rate>];
    Rate: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + PartialOrd + Serialize + DeserializeOwned + TryFrom<f64>];
    Sampler: [Send + Sync + Clone + Debug];
    PacketSize: [Send + Sync + Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned + Default];
    Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
}
