//! Links that were taken for down, but whose traffic has only collapsed.
//!
//! Without a counter, the two look alike at first. But a link that is down carries nothing at all.

use kalman::AdaptiveFilter;
use topology::Network;

use super::Outages;
use super::misfit::DARK;
use crate::Count;

impl Outages {
    /// Notes the links that are down and yet sampled, though none of their flows is seen to go around
    /// them. Forgets those whose traffic is back. `has_counter` tells which links need no such guess.
    pub(crate) fn follow_collapses(
        &mut self,
        network: &Network,
        counts: &[Count],
        filters: &[AdaptiveFilter],
        has_counter: impl Fn(usize) -> bool,
    ) {
        let mut links = [&self.collapsed[..], &self.down].concat();
        if links.is_empty() {
            return;
        }
        // By link: the samples on it, those that are typical, and whether a flow of it is elsewhere.
        let mut seen = vec![(0.0, 0.0, false); network.topology().link_ids().len()];
        for count in counts {
            let share = network.share(count.link, count.flow);
            let typical = filters[count.flow.index()].typical().unwrap_or(0.0);
            seen[count.link.index()].0 += count.sampled;
            seen[count.link.index()].1 += typical * share * count.rate.get();
            if share == 0.0 && count.sampled > 0.0 {
                network.route(count.flow).iter().for_each(|step| seen[step.link.index()].2 = true);
            }
        }
        links.retain(|&link| {
            seen.get(link).is_some_and(|&(sampled, typical, is_avoided)| {
                let is_known = self.collapsed.contains(&link);
                (is_known || sampled > 0.0)
                    && sampled <= DARK * typical
                    && !is_avoided
                    && !has_counter(link)
            })
        });
        links.sort_unstable();
        links.dedup();
        self.collapsed = links;
    }
}
