//! What one slot gives to a fusion.

use crate::error::{check_amount, check_size};
use crate::rows::MOST_TOTALS;
use crate::{Error, Routing, Volume};

/// What one link's sampler saw of one flow.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// The flow.
    pub flow: usize,
    /// The link.
    pub link: usize,
    /// The sampled packets, or their bytes; not scaled up.
    pub amount: f64,
    /// The probability with which the link says that it samples a packet.
    pub rate: f64,
}

impl Sample {
    /// A sample with these fields.
    pub fn new(flow: usize, link: usize, amount: f64, rate: f64) -> Self {
        Self { flow, link, amount, rate }
    }
}

/// One slot's samples and totals, all in packets or all in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Evidence<'a> {
    pub(super) samples: &'a [Sample],
    pub(super) forecasts: &'a [Option<Volume>],
    pub(super) totals: &'a [Option<Volume>],
    sample_sizes: Option<&'a [f64]>,
    pub(super) most_totals: usize,
}

impl<'a> Evidence<'a> {
    /// `forecasts` has what was expected of each flow before this slot. `totals` has each link's
    /// total, with the variance of any error that is known to be in it.
    pub fn new(
        samples: &'a [Sample],
        forecasts: &'a [Option<Volume>],
        totals: &'a [Option<Volume>],
    ) -> Self {
        Self { samples, forecasts, totals, sample_sizes: None, most_totals: MOST_TOTALS }
    }

    /// For amounts in bytes: each flow's mean square packet size over its mean size.
    #[must_use]
    pub fn with_sample_sizes(self, sizes: &'a [f64]) -> Self {
        Self { sample_sizes: Some(sizes), ..self }
    }

    /// Uses only so many of the totals, the largest. Default and upper limit: 6,500.
    #[must_use]
    pub fn with_most_totals(self, most: usize) -> Self {
        Self { most_totals: most.min(MOST_TOTALS), ..self }
    }

    /// What one sampled packet adds to a flow's amount.
    #[inline]
    pub(super) fn sample_size(&self, flow: usize) -> f64 {
        self.sample_sizes.map_or(1.0, |sizes| sizes[flow].max(1.0))
    }

    pub(super) fn has_samples(&self) -> bool {
        self.samples.iter().any(|sample| sample.rate > 0.0)
    }

    pub(super) fn check(&self, routing: &Routing) -> Result<(), Error> {
        let flows = routing.flows();
        check_size("the list of forecasts", flows, self.forecasts.len())?;
        check_size("the list of link totals", routing.links(), self.totals.len())?;
        check_size("the list of sizes", flows, self.sample_sizes.map_or(flows, <[f64]>::len))?;
        for (index, forecast) in self.forecasts.iter().enumerate() {
            forecast.map_or(Ok(()), |volume| volume.check(index))?;
        }
        for (index, total) in self.totals.iter().enumerate() {
            total.map_or(Ok(()), |total| {
                check_amount("a total's variance", index, total.variance)
            })?;
        }
        for (index, sample) in self.samples.iter().enumerate() {
            let refuse = |what, value| Err(Error::Value { what, index, value });
            check_amount("a sample's amount", index, sample.amount)?;
            match *sample {
                Sample { flow, .. } if flow >= flows => {
                    return refuse("a sample's flow", flow as f64);
                }
                Sample { link, .. } if link >= routing.links() => {
                    return refuse("a sample's link", link as f64);
                }
                Sample { rate, .. } if !(0.0..=1.0).contains(&rate) => {
                    return refuse("a sample's rate", rate);
                }
                _ => {}
            }
        }
        Ok(())
    }
}
