//! The routing matrix `R`.

use crate::Error;
use crate::error::check_size;

/// A routing matrix, stored by flow.
#[derive(Clone, Debug, PartialEq)]
pub struct Routing {
    pub(crate) links: usize,
    starts: Vec<usize>,
    pub(crate) entries: Vec<(usize, f64)>,
}

impl Routing {
    /// A matrix over this many links, from each flow's `(link, share)` pairs.
    pub fn new<R>(links: usize, routes: impl IntoIterator<Item = R>) -> Result<Self, Error>
    where
        R: IntoIterator<Item = (usize, f64)>,
    {
        let mut routing = Self { links, starts: vec![0], entries: Vec::new() };
        for (flow, route) in routes.into_iter().enumerate() {
            for (link, share) in route {
                if link >= links {
                    return Err(Error::Value {
                        what: "a link of the flow",
                        index: flow,
                        value: link as f64,
                    });
                }
                if !(share > 0.0 && share <= 1.0) {
                    return Err(Error::Value {
                        what: "a share of the flow",
                        index: flow,
                        value: share,
                    });
                }
                routing.entries.push((link, share));
            }
            routing.starts.push(routing.entries.len());
        }
        Ok(routing)
    }

    pub(crate) fn routes(&self) -> impl ExactSizeIterator<Item = &[(usize, f64)]> {
        self.starts.windows(2).map(|ends| &self.entries[ends[0]..ends[1]])
    }

    pub(crate) fn check(&self, flows: usize, totals: &[Option<f64>]) -> Result<(), Error> {
        check_size("the list of flows", self.routes().len(), flows)?;
        check_size("the list of link totals", self.links, totals.len())
    }
}
