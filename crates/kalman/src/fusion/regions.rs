//! Parts of the network whose loads contradict the routes, and whose counters are not trusted.

use serde::{Deserialize, Serialize};

use crate::Routing;

/// In a network with up to this many inner links, a detour may run anywhere, so there is only one
/// region and it takes in all of them. A larger network would seldom be free of one.
const SMALL_NETWORK: usize = 300;
/// A region is trusted again after this many slots with no contradiction.
const CALM_SLOTS: u32 = 3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Region {
    /// The inner links that were contradicted. The first was off by the most packets.
    pub(super) links: Vec<usize>,
    /// Slots since the last contradiction.
    pub(super) calm: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Regions(pub(super) Vec<Region>);

fn touch(routing: &Routing, a: usize, b: usize) -> bool {
    routing.ends(a).iter().any(|end| end.is_some() && routing.ends(b).contains(end))
}

fn is_small(routing: &Routing) -> bool {
    (0..routing.links()).filter(|&link| routing.is_inner(link)).nth(SMALL_NETWORK).is_none()
}

impl Regions {
    /// Starts a slot, in which nothing has been contradicted yet.
    pub(super) fn age(&mut self) {
        self.0.iter_mut().for_each(|region| region.calm = region.calm.saturating_add(1));
        self.0.retain(|region| region.calm <= CALM_SLOTS);
    }

    /// Takes in contradicted links, worst first. Those that look `broken` may be part of a region,
    /// but start none.
    ///
    /// Traffic that takes another path leaves one link of a router for another, while counters
    /// break one by one. So it takes two inner links that meet to start a region.
    pub(super) fn add(&mut self, routing: &Routing, contradicted: &[usize], broken: &[usize]) {
        let mut loose: Vec<usize> = contradicted
            .iter()
            .chain(broken)
            .copied()
            .filter(|&link| routing.is_inner(link))
            .collect();
        let grow = |region: &mut Region, loose: &mut Vec<usize>| {
            let is_near =
                |region: &Region, link| region.links.iter().any(|&own| touch(routing, own, link));
            let mut signs = 0;
            while let Some(position) = loose.iter().position(|&link| is_near(region, link)) {
                let link = loose.remove(position);
                let is_known = region.links.contains(&link);
                region.links.extend((!is_known).then_some(link));
                // One more counter that breaks near a region is no sign that the region lasts.
                signs += if is_known { 2 } else { 1 };
                region.calm = if signs > 1 { 0 } else { region.calm };
            }
        };
        self.0.iter_mut().for_each(|region| grow(region, &mut loose));
        while loose.first().is_some_and(|link| contradicted.contains(link)) {
            let mut region = Region { links: vec![loose.remove(0)], calm: 0 };
            grow(&mut region, &mut loose);
            match self.0.first_mut().filter(|_| is_small(routing)) {
                _ if region.links.len() < 2 => {}
                Some(only) => {
                    only.calm = 0;
                    only.links.extend(region.links);
                }
                None => self.0.push(region),
            }
        }
    }

    /// Adds inner links that are contradicted even without the regions, to the last of those.
    /// Returns whether there were any.
    pub(super) fn extend(&mut self, routing: &Routing, contradicted: &[usize]) -> bool {
        let Some(region) = self.0.iter_mut().rfind(|region| region.calm == 0) else { return false };
        let known = region.links.len();
        for &link in contradicted.iter().filter(|&&link| routing.is_inner(link)) {
            region.links.extend((!region.links.contains(&link)).then_some(link));
        }
        region.links.len() > known
    }

    /// By link, whether it is an inner link of a router that a contradicted link ends at. Such
    /// links may carry moved traffic that is too small to show.
    pub(super) fn distrusted(&self, routing: &Routing) -> Vec<bool> {
        let links = self.0.iter().flat_map(|region| &region.links);
        let mut nodes: Vec<usize> = links.flat_map(|&link| routing.ends(link)).flatten().collect();
        nodes.sort_unstable();
        let is_near =
            |link| routing.ends(link).iter().flatten().any(|end| nodes.binary_search(end).is_ok());
        let is_all = !nodes.is_empty() && is_small(routing);
        (0..routing.links())
            .map(|link| routing.is_inner(link) && (is_all || is_near(link)))
            .collect()
    }
}
