//! Follows one flow through its sampled counts. An empty line is a slot that was not observed.
#![allow(clippy::print_stdout)]

use std::error::Error;

use kalman::{AdaptiveFilter, Observation};

const EXAMPLE: &str = "48\n55\n41\n52\n47\n58\n50\n310\n62\n\n\n44\n51";

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let text = arguments.next().map_or(Ok(EXAMPLE.to_owned()), std::fs::read_to_string)?;
    let one_in: f64 = arguments.next().map_or(Ok(1000.0), |text| text.parse())?;
    let shown = |value: Option<f64>| value.map_or("-".to_owned(), |value| format!("{value:.0}"));
    let mut filter = AdaptiveFilter::new();
    println!("{:>6} {:>9} {:>10} {:>9}  95% interval", "count", "prior", "innovation", "estimate");
    for line in text.lines().map(str::trim) {
        let count: Option<f64> = (!line.is_empty()).then(|| line.parse()).transpose()?;
        let observation = count
            .map(|count| Observation::new(count * one_in, 1.0 / (one_in - 1.0)))
            .transpose()?;
        let prior = filter.predict();
        let innovation = observation.and_then(|observation| prior.innovation(observation));
        filter.update(&prior, observation);
        let Some(estimate) = filter.estimate() else { continue };
        let (low, high) = estimate.gamma_interval();
        println!(
            "{:>6} {:>9} {:>10} {:>9.0}  {low:.0} to {high:.0}",
            shown(count),
            shown(prior.volume().map(|prior| prior.mean)),
            shown(innovation.map(|innovation| innovation.residual)),
            estimate.mean
        );
    }
    Ok(())
}
