//! Fits a series, checks the model on values that it has not seen, and forecasts.
#![allow(clippy::print_stdout)]

use std::error::Error;

use statespace::{Ar1, Gaussian, SyntheticFlow};

fn main() -> Result<(), Box<dyn Error>> {
    let series: Vec<Option<f64>> = match std::env::args().nth(1) {
        Some(path) => {
            let value = |line: &str| (!line.is_empty()).then(|| line.parse()).transpose();
            std::fs::read_to_string(path)?
                .lines()
                .map(str::trim)
                .map(value)
                .collect::<Result<_, _>>()?
        }
        None => SyntheticFlow::new(1, 0, 300).take(2016).map(Some).collect(),
    };
    let (history, later) = series.split_at(series.len() / 2);
    let model = Ar1::fit(history.iter().copied())?;
    println!(
        "Mean {:.0}; {:.0}% of a deviation survives a slot.",
        model.mean(),
        100.0 * model.coefficient()
    );

    let reach = |belief: Gaussian| 1.96 * belief.variance.sqrt();
    let (mut belief, mut inside) = (model.initial(), 0);
    for value in later {
        belief = model.forecast(belief, 1);
        if let Some(value) = *value {
            inside += usize::from((value - belief.mean).abs() <= reach(belief));
            belief = Gaussian { mean: value, variance: 0.0 };
        }
    }
    println!(
        "{inside} of {} later values lay in their 95% interval.",
        later.iter().flatten().count()
    );
    for slots in 1..=12 {
        let forecast = model.forecast(belief, slots);
        println!("+{slots:<2} {:.0} ± {:.0}", forecast.mean, reach(forecast));
    }
    Ok(())
}
