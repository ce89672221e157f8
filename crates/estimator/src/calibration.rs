//! Step 1 of the paper's algorithm: a model and a planning volume for each flow.

use serde::{Deserialize, Serialize};
use statespace::Ar1;

use crate::{Error, Traffic};

/// What history says about each flow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Calibration {
    /// Each flow's AR(1) model.
    pub models: Vec<Ar1>,
    /// Each flow's planning volume.
    pub volumes: Vec<f64>,
}

impl Calibration {
    /// Fits every flow on `history`.
    pub fn fit(history: &Traffic) -> Result<Self, Error> {
        if history.is_empty() {
            return Err(Error::NoHistory);
        }
        let gaps = history.gaps();
        let fit = |flow| {
            // One unknown value per gap keeps its two sides from counting as neighbours.
            let slots = history.flow(flow).zip(&gaps);
            Ar1::fit(
                slots.flat_map(|(volume, &gap)| gap.then_some(None).into_iter().chain([volume])),
            )
        };
        Self::from_fits((0..history.flow_count()).map(fit))
    }

    pub(crate) fn from_fits(
        fits: impl Iterator<Item = Result<Ar1, statespace::Error>>,
    ) -> Result<Self, Error> {
        let optional = |fit| match fit {
            Err(statespace::Error::NoData) => Ok(None),
            other => other.map(Some),
        };
        let fits: Vec<Option<Ar1>> = fits.map(optional).collect::<Result<_, _>>()?;
        let volumes = planner::planning_volumes(
            &fits.iter().map(|fit| fit.map(|fit| fit.mean())).collect::<Vec<_>>(),
        );
        let complete = |(fit, &volume): (Option<Ar1>, &f64)| Ar1::for_filtering(fit, volume);
        let models = fits.into_iter().zip(&volumes).map(complete).collect::<Result<_, _>>()?;
        Ok(Self { models, volumes })
    }
}
