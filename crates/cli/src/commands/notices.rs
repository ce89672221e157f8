//! What `estimate` and `watch` say about the network as slots go by.

use formats::{NamedFinding, format_time};
use pipeline::{Findings, SlotEstimates};
use topology::Network;

use crate::console::{note, number, warn};

/// Findings that get a line in one slot. A fault of the whole file touches every link at once.
const MOST_LINES: usize = 20;

pub(super) struct Notices<'a> {
    network: &'a Network,
    pub(super) findings: Findings,
    has_said_unused: bool,
    has_said_off_route: bool,
}

impl<'a> Notices<'a> {
    pub(super) fn new(network: &'a Network) -> Self {
        Self {
            network,
            findings: Findings::new(),
            has_said_unused: false,
            has_said_off_route: false,
        }
    }

    /// Prints a line for each finding that begins or ends in a slot.
    pub(super) fn add(&mut self, slot: &SlotEstimates) {
        let (topology, news) = (self.network.topology(), self.findings.add(slot));
        for finding in news.iter().take(MOST_LINES) {
            let message = NamedFinding::new(topology, finding).message;
            if finding.until.is_some() {
                note(format_args!("ended: {message}"))
            } else {
                warn(message)
            }
        }
        if news.len() > MOST_LINES {
            let (more, time) = (news.len() - MOST_LINES, format_time(slot.time));
            warn(format_args!(
                "{more} more findings began or ended at {time}; --json lists them all"
            ));
        }
        if slot.unused_counters > 0 && !std::mem::replace(&mut self.has_said_unused, true) {
            warn(format_args!(
                "there are more counters than fit into one update, so only those of the busiest links are used, and {} are not",
                number(slot.unused_counters as f64)
            ));
        }
        if let Some(&(link, flow)) = slot.off_route.first()
            && !std::mem::replace(&mut self.has_said_off_route, true)
        {
            warn(format_args!(
                "{}: flow {} was sampled on link {}, but is not routed over it; such counts are left out unless a failed link explains them; check the weights and routing.csv",
                format_time(slot.time),
                self.network.flow_name(flow),
                topology.link(link).name
            ));
        }
    }

    pub(super) fn named(&self) -> Vec<NamedFinding> {
        let named = |finding| NamedFinding::new(self.network.topology(), finding);
        self.findings.all().iter().map(named).collect()
    }
}
