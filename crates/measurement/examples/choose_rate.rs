//! Finds the sparsest rate that measures a flow well enough, and checks it by simulation.
#![allow(clippy::print_stdout)]

use std::error::Error;

use measurement::{Combined, Rate, Sampler, variance};

const TRIALS: u32 = 10_000;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let packets: u64 = arguments.next().map_or(Ok(5_000_000), |text| text.parse())?;
    let target: f64 = arguments.next().map_or(Ok(0.02), |text| text.parse())?;
    let (volume, mut sampler) = (packets as f64, Sampler::new(1));
    for samplers in 1..=3 {
        let predicted =
            |rate| variance(volume, std::iter::repeat_n(rate, samplers)).sqrt() / volume;
        let rates = (0..=24).rev().map(|power| Rate::saturating(0.5f64.powi(power)));
        let rate =
            rates.into_iter().find(|&rate| predicted(rate) <= target).ok_or("no rate is enough")?;
        let mut squares = 0.0;
        for _ in 0..TRIALS {
            let mut combined = Combined::default();
            (0..samplers).for_each(|_| combined.add(sampler.sample(packets, rate) as f64, rate));
            squares += (combined.estimate().ok_or("nothing was sampled")? / volume - 1.0).powi(2);
        }
        println!(
            "{samplers} on the path: 1 in {}, for an error of {:.2}% ({:.2}% in simulation)",
            1.0 / rate.get(),
            100.0 * predicted(rate),
            100.0 * (squares / f64::from(TRIALS)).sqrt()
        );
    }
    Ok(())
}
