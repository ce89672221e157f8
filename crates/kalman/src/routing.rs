//! The routing matrix `R`.

use crate::Error;
use crate::error::check_size;

/// A flow's `(link, share)` pairs.
pub(crate) type Route = [(usize, f64)];

/// A routing matrix, stored by flow.
#[derive(Clone, Debug, PartialEq)]
pub struct Routing {
    links: usize,
    starts: Vec<usize>,
    entries: Vec<(usize, f64)>,
    /// Empty unless they were given.
    ends: Vec<[Option<usize>; 2]>,
}

impl Routing {
    /// A matrix over this many links, from each flow's `(link, share)` pairs.
    pub fn new<R>(links: usize, routes: impl IntoIterator<Item = R>) -> Result<Self, Error>
    where
        R: IntoIterator<Item = (usize, f64)>,
    {
        let mut routing = Self { links, starts: vec![0], entries: Vec::new(), ends: Vec::new() };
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

    /// Says at which nodes each link starts and ends; `None` is outside the network.
    ///
    /// With that, [`crate::Fusion`] also learns equal-cost shares, and tells a change of routes from
    /// broken counters. Each route must list a node's exits together, after the links that feed it.
    ///
    /// # Errors
    ///
    /// There must be one pair for each link.
    pub fn with_ends(self, ends: Vec<[Option<usize>; 2]>) -> Result<Self, Error> {
        check_size("the list of link ends", self.links, ends.len())?;
        Ok(Self { ends, ..self })
    }

    pub(crate) fn links(&self) -> usize {
        self.links
    }

    pub(crate) fn flows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub(crate) fn route(&self, flow: usize) -> &Route {
        &self.entries[self.starts[flow]..self.starts[flow + 1]]
    }

    pub(crate) fn ends(&self, link: usize) -> [Option<usize>; 2] {
        self.ends.get(link).copied().unwrap_or_default()
    }

    /// Whether a link joins two nodes, so that what it carries depends on the routes.
    pub(crate) fn is_inner(&self, link: usize) -> bool {
        self.ends(link).iter().all(Option::is_some)
    }

    pub(crate) fn flows_per_link(&self) -> Vec<usize> {
        let mut flows = vec![0; self.links];
        self.entries.iter().for_each(|&(link, _)| flows[link] += 1);
        flows
    }

    pub(crate) fn routes(&self) -> impl ExactSizeIterator<Item = &Route> {
        self.starts.windows(2).map(|ends| &self.entries[ends[0]..ends[1]])
    }

    pub(crate) fn check(&self, flows: usize, totals: &[Option<f64>]) -> Result<(), Error> {
        check_size("the list of flows", self.routes().len(), flows)?;
        check_size("the list of link totals", self.links, totals.len())
    }
}
