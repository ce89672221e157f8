//! A filter or a smoother, for callers that let their user choose.

use crate::{Error, Estimator, Observations, SlotEstimates, Smoother};

/// An [`Estimator`] or a [`Smoother`], behind one interface.
#[derive(Clone, Debug)]
pub struct Driver<'a>(Kind<'a>);

#[derive(Clone, Debug)]
enum Kind<'a> {
    Filter(Estimator<'a>),
    Smoother(Smoother<'a>),
}

impl<'a> From<Estimator<'a>> for Driver<'a> {
    fn from(estimator: Estimator<'a>) -> Self {
        Self(Kind::Filter(estimator))
    }
}

impl<'a> From<Smoother<'a>> for Driver<'a> {
    fn from(smoother: Smoother<'a>) -> Self {
        Self(Kind::Smoother(smoother))
    }
}

impl<'a> Driver<'a> {
    /// The filter, which is up to date with all that was fed.
    pub fn estimator(&self) -> &Estimator<'a> {
        match &self.0 {
            Kind::Filter(estimator) => estimator,
            Kind::Smoother(smoother) => smoother.estimator(),
        }
    }

    /// [`Estimator::feed`] or [`Smoother::feed`].
    pub fn feed<'s>(
        &'s mut self,
        observations: &'s Observations,
    ) -> Box<dyn Iterator<Item = Result<SlotEstimates, Error>> + Send + 's> {
        match &mut self.0 {
            Kind::Filter(estimator) => Box::new(estimator.feed(observations)),
            Kind::Smoother(smoother) => Box::new(smoother.feed(observations)),
        }
    }

    /// The slots that a smoother still holds.
    ///
    /// # Errors
    ///
    /// As for [`Smoother::finish`].
    pub fn finish(&mut self) -> Result<Vec<SlotEstimates>, Error> {
        match &mut self.0 {
            Kind::Filter(_) => Ok(Vec::new()),
            Kind::Smoother(smoother) => smoother.finish(),
        }
    }
}
