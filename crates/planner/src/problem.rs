//! The network as the planner sees it.

use std::ops::Range;
use std::sync::Arc;

use crate::error::{check, not_negative, positive};
use crate::{Error, Plan, Progress, Settings};

/// Flows with their volumes and routes, over links numbered from 0.
///
/// A *crossing* is one flow on one link. Crossings are stored flow by flow.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub(crate) volumes: Vec<f64>,
    pub(crate) importances: Vec<f64>,
    /// Each flow's AR(1) coefficient and noise variance.
    pub(crate) dynamics: Vec<Option<(f64, f64)>>,
    pub(crate) starts: Arc<Vec<usize>>,
    pub(crate) links: Vec<u32>,
    pub(crate) shares: Vec<f64>,
    pub(crate) link_budgets: Vec<Option<f64>>,
    /// For each link, the lowest link that it is tied to.
    pub(crate) ties: Vec<usize>,
    /// For each link, the last call of `add_flow` that listed it.
    listed_in: Vec<usize>,
    additions: usize,
}

impl Problem {
    /// A problem with this many links and no flows.
    pub fn new(links: usize) -> Self {
        Self {
            volumes: Vec::new(),
            importances: Vec::new(),
            dynamics: Vec::new(),
            starts: Arc::new(vec![0]),
            links: Vec::new(),
            shares: Vec::new(),
            link_budgets: vec![None; links],
            ties: (0..links).collect(),
            listed_in: vec![0; links],
            additions: 0,
        }
    }

    /// Adds a flow of `volume` packets per slot, with the `(link, share)` pairs of its route.
    pub fn add_flow(
        &mut self,
        volume: f64,
        route: impl IntoIterator<Item = (usize, f64)>,
    ) -> Result<(), Error> {
        positive("a volume", volume)?;
        let start = self.links.len();
        self.additions += 1;
        let added = route.into_iter().try_for_each(|(link, share)| {
            let listed_in = self.listed_in.get_mut(link).ok_or(Error::UnknownLink(link))?;
            if std::mem::replace(listed_in, self.additions) == self.additions {
                return Err(Error::RepeatedLink(link));
            }
            self.shares.push(check(
                "a share",
                share,
                share > 0.0 && share <= 1.0,
                "above 0 and at most 1",
            )?);
            self.links.push(link as u32);
            Ok(())
        });
        if added.is_ok() {
            self.volumes.push(volume);
            self.importances.push(1.0);
            self.dynamics.push(None);
            Arc::make_mut(&mut self.starts).push(self.links.len());
        } else {
            self.links.truncate(start);
            self.shares.truncate(start);
        }
        added
    }

    /// Changes a flow's volume, as for the next slot.
    pub fn set_volume(&mut self, flow: usize, volume: f64) -> Result<(), Error> {
        *self.volumes.get_mut(flow).ok_or(Error::UnknownFlow(flow))? =
            positive("a volume", volume)?;
        Ok(())
    }

    /// Multiplies a flow's part of any objective but the filtered one. The default is 1.
    pub fn set_importance(&mut self, flow: usize, importance: f64) -> Result<(), Error> {
        *self.importances.get_mut(flow).ok_or(Error::UnknownFlow(flow))? =
            positive("an importance", importance)?;
        Ok(())
    }

    /// Gives a flow's AR(1) model, for the filtered objective.
    ///
    /// A noise variance below the volume, steadier than Poisson arrivals, counts as the volume.
    pub fn set_dynamics(
        &mut self,
        flow: usize,
        coefficient: f64,
        noise_variance: f64,
    ) -> Result<(), Error> {
        check("a coefficient", coefficient, coefficient.abs() < 1.0, "between -1 and 1")?;
        not_negative("a noise variance", noise_variance)?;
        *self.dynamics.get_mut(flow).ok_or(Error::UnknownFlow(flow))? =
            Some((coefficient, noise_variance));
        Ok(())
    }

    /// Gives a link a budget of its own, in the unit of [`Settings::budget`]. 0 forbids sampling.
    ///
    /// It replaces a per-link budget, and holds beside a network-wide one.
    pub fn set_link_budget(&mut self, link: usize, budget: f64) -> Result<(), Error> {
        let slot = self.link_budgets.get_mut(link).ok_or(Error::UnknownLink(link))?;
        *slot = Some(not_negative("a link's budget", budget)?);
        Ok(())
    }

    /// Makes two links share one rate in a per-interface plan, as on a line card.
    pub fn tie(&mut self, first: usize, second: usize) -> Result<(), Error> {
        let group = |link: usize| self.ties.get(link).copied().ok_or(Error::UnknownLink(link));
        let (first, second) = (group(first)?, group(second)?);
        for group in self.ties.iter_mut().filter(|group| **group == first.max(second)) {
            *group = first.min(second);
        }
        Ok(())
    }

    /// Plans from scratch. The same problem and settings give the same plan, time limits aside.
    ///
    /// # Errors
    ///
    /// The settings must be in range and go together, which [`Error::Combination`] explains. At
    /// least one flow must cross a link that may sample.
    pub fn solve(&self, settings: &Settings) -> Result<Plan, Error> {
        self.solve_with(settings, None, &mut |_| ())
    }

    /// Plans with a progress display, and from a previous plan for the same routes if there is one.
    ///
    /// A warm start does little work, for planning every slot.
    pub fn solve_with(
        &self,
        settings: &Settings,
        previous: Option<&Plan>,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Plan, Error> {
        settings.check()?;
        if previous
            .is_some_and(|plan| plan.starts != self.starts || plan.rates.len() != self.links.len())
        {
            return Err(Error::Combination("a warm start needs a plan for the same routes"));
        }
        crate::solve::run(self, settings, previous.map(|plan| plan.rates.as_slice()), progress)
    }

    #[inline]
    pub(crate) fn route(&self, flow: usize) -> Range<usize> {
        self.starts[flow]..self.starts[flow + 1]
    }

    #[inline]
    pub(crate) fn link(&self, crossing: usize) -> usize {
        self.links[crossing] as usize
    }
}
