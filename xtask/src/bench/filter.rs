//! The filters, beside the adskalman crate run once per flow.

use std::hint::black_box;
use std::path::Path;

use adskalman::{
    KalmanFilterNoControl, ObservationModel, StateAndCovariance, TransitionModelLinearNoControl,
};
use anyhow::{Context, Result, anyhow};
use formats::{Folder, ReadOptions};
use kalman::{AdaptiveFilter, DiagonalFilter, Dynamics, Observation};
use measurement::{Rate, Sampler};
use nalgebra::{Matrix1, U1, Vector1};
use pipeline::{Estimator, EstimatorSettings, Outlook, Planner, SamplingRates};
use statespace::SyntheticFlow;

use super::{fastest, generate, ten_thousand_flows};

const FLOWS: usize = 10_000;
const SLOTS: usize = 100;

/// One flow's model, in adskalman's terms.
struct Model([Matrix1<f64>; 4]);

impl TransitionModelLinearNoControl<f64, U1> for Model {
    fn F(&self) -> &Matrix1<f64> {
        &self.0[0]
    }

    fn FT(&self) -> &Matrix1<f64> {
        &self.0[0]
    }

    fn Q(&self) -> &Matrix1<f64> {
        &self.0[1]
    }
}

impl ObservationModel<f64, U1, U1> for Model {
    fn H(&self) -> &Matrix1<f64> {
        &self.0[2]
    }

    fn HT(&self) -> &Matrix1<f64> {
        &self.0[2]
    }

    fn R(&self) -> &Matrix1<f64> {
        &self.0[3]
    }
}

pub fn run(scratch: &Path) -> Result<()> {
    per_flow()?;
    let (dir, million) = (ten_thousand_flows(scratch)?, generate(scratch, 1000, 1)?);
    let alone = slot(&million, false)?;
    println!("a slot of 999,000 flows, intervals included  {:.0} ms", 1e3 * alone);
    println!(
        "a slot with counters on {}  {:.1} ms",
        dir.file_name().unwrap_or_default().display(),
        1e3 * slot(&dir, true)?
    );
    Ok(())
}

fn per_flow() -> Result<()> {
    // About a hundred samples a flow.
    let (rate, mut sampler) = (Rate::new(1e-4)?, Sampler::new(1));
    let mut sources: Vec<SyntheticFlow> =
        (0..FLOWS as u64).map(|flow| SyntheticFlow::new(1, flow, 300)).collect();
    let mut observe = |_| {
        sources
            .iter_mut()
            .filter_map(Iterator::next)
            .map(|x| sampler.sample(x as u64, rate) as f64 / rate.get())
            .collect()
    };
    let slots: Vec<Vec<f64>> = (0..SLOTS).map(&mut observe).collect();
    let noise: Vec<f64> = slots[0].iter().map(|volume| (volume + 1.0) / rate.odds()).collect();

    let models: Vec<Model> =
        noise.iter().map(|&noise| Model([0.9, noise, 1.0, noise].map(Matrix1::new))).collect();
    let mut beliefs = vec![StateAndCovariance::new(Vector1::new(0.0), Matrix1::new(1.0)); FLOWS];
    let (peer, ()) = fastest(7, || {
        for slot in &slots {
            for ((model, belief), &value) in models.iter().zip(&mut beliefs).zip(black_box(slot)) {
                *belief = KalmanFilterNoControl::new(model, model)
                    .step(belief, &Vector1::new(value))
                    .map_err(|error| anyhow!("{error:?}"))?;
            }
        }
        Ok(())
    })?;
    let mut diagonal = DiagonalFilter::new();
    noise.iter().try_for_each(|&noise_variance| {
        diagonal.push(Dynamics { mean: 0.0, coefficient: 0.9, noise_variance }, 0.0, 1.0)
    })?;
    let (paper, ()) = fastest(7, || {
        Ok(slots.iter().try_for_each(|slot| diagonal.step(black_box(slot), &noise))?)
    })?;
    let agree = beliefs
        .iter()
        .zip(diagonal.means())
        .all(|(peer, ours)| (peer.state()[0] - ours).abs() <= 1e-9 * ours.abs());
    anyhow::ensure!(agree, "the diagonal filter and adskalman disagree");
    let mut filters = vec![AdaptiveFilter::new(); FLOWS];
    let (adaptive, ()) = fastest(7, || {
        for slot in &slots {
            for (filter, &value) in filters.iter_mut().zip(slot) {
                black_box(filter.step(Some(Observation::new(value, black_box(rate).odds())?)));
            }
        }
        Ok(())
    })?;
    let nanoseconds = 1e9 / (FLOWS * SLOTS) as f64;
    println!("adskalman        {:5.1} ns a flow and slot", peer * nanoseconds);
    println!("paper's filter   {:5.1} ns   {:.1}x faster", paper * nanoseconds, peer / paper);
    println!(
        "adaptive filter  {:5.1} ns   {:.1}x as long",
        adaptive * nanoseconds,
        adaptive / peer
    );
    Ok(())
}

/// The time of one step of the whole estimator.
fn slot(dir: &Path, with_counters: bool) -> Result<f64> {
    let folder = Folder::read(dir, &ReadOptions::default())?;
    let (network, traffic) = (&folder.network, folder.traffic.as_ref().context("no traffic")?);
    let mut settings = planner::Settings::default();
    settings.gap = 1e-3;
    let plan = Planner::new(network, &folder.rules, settings)?
        .plan(&Outlook::steady(traffic.means()), &mut |_| ())?;
    let mut observations = pipeline::simulate(
        network,
        &SamplingRates::from_plan(network, &plan),
        0,
        traffic.slot(0),
        1,
    )?;
    observations.counters.retain(|_| with_counters);
    let mut estimator = Estimator::new(network, Some(traffic), EstimatorSettings::default())?;
    let step = || {
        observations.time += 300;
        Ok(estimator.step(&observations)?)
    };
    Ok(fastest(5, step)?.0)
}
