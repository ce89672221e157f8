//! The search for the set of failed links that best explains a slot.
//!
//! A link that reads nothing need not be the one that failed, so each candidate is rerouted around
//! and judged on all readings that this changes.

use std::collections::BTreeMap;

use kalman::Volume;
use topology::{Detours, LinkId, NodeId};

use super::guesses::Scene;
use super::misfit::{self, Contrast};
use super::signs::{Sign, Signs};
use super::{Outages, Routes, detours};
use crate::Error;

// A set of failed links is accepted if it lowers the misfit by more than the prior odds against it.
// The odds below are natural logarithms, like the misfit. They were chosen so that two counters of 0,
// or two flows that stop, are not enough by themselves, and checked on real traffic with no failure.

/// The odds against the failure of a link in both directions.
const AGAINST_FAILURE: f64 = 9.0;
/// The further odds against a failure in one direction only: without a counter, and with one. Several
/// flows to one place often stop together, and only a counter tells that from a new weight.
const AGAINST_ONE_WAY: [f64; 2] = [16.0, 2.0];
/// The further odds against the failure of a link that has neither a sampler nor a counter.
const AGAINST_UNSEEN: f64 = 6.0;
/// The odds for a failure if what enters its routers equals what leaves them without the link. They
/// count against it otherwise, as the link's counter is then more likely at fault.
const FOR_BALANCE: f64 = 4.0;
/// The odds for a failure from each earlier slot in a row, up to three, in which the link was dark.
const FOR_DARK_SLOT: f64 = 2.0;
/// The odds against a further link of a router, since links share line cards and ducts.
const AGAINST_NEIGHBOUR: f64 = 4.0;
/// The odds for each further link of a router that shows no life on any.
const FOR_ROUTER: f64 = 0.5;
/// The odds for a link that was down staying down.
const FOR_STAYING: f64 = 3.0;
/// The odds against a failure in mid-slot, which leaves no dark link to vouch for it.
const AGAINST_MID_SLOT: f64 = 14.0;
/// Such a failure must also leave at most this share of the misfit.
const LEFT_UNEXPLAINED: f64 = 0.4;
/// The moment of such a failure is tried at this many even steps through the slot.
const STEPS: u32 = 20;
/// A link that is not dark is tried only if it is blamed for at least this much of the misfit.
const LEAST_BLAME: f64 = 4.0;
/// Trying a set of links reroutes every flow, so a slot tries only this number over that of the flows.
const WORK: usize = 4_000_000;
/// It tries at least and at most this many sets, whatever the size of the network.
const TRIALS: (usize, usize) = (4, 80);
/// At most this many links that are not dark are tried in a slot.
const MOST_SUSPECTS: usize = 4;

pub(super) struct Found {
    /// The routes at the end of the slot, if they are new.
    pub(super) detours: Option<Detours>,
    /// Other routes that held for a part of the slot.
    pub(super) part_of_slot: Option<Detours>,
    /// The expected loads under the routes that the slot began with.
    pub(super) loads: Vec<Volume>,
}

/// The inner links between two nodes, which tend to fail together.
type Spans = BTreeMap<(NodeId, NodeId), Vec<LinkId>>;

struct Search<'a> {
    memory: &'a Outages,
    scene: &'a Scene<'a>,
    before: Routes<'a>,
    loads: &'a [Volume],
    signs: Signs,
    spans: Spans,
    trials: usize,
}

pub(super) fn search(
    memory: &mut Outages,
    scene: &Scene,
    current: &Detours,
) -> Result<Found, Error> {
    let (network, none) = (scene.network, Detours::default());
    let before = Routes { network, detours: current };
    let loads = misfit::loads(scene, before);
    let usual =
        (!memory.down.is_empty()).then(|| misfit::loads(scene, Routes { network, detours: &none }));
    let signs = Signs::new(scene, before, &loads, usual.as_ref().unwrap_or(&loads));
    let trials = (WORK / network.flow_ids().len().max(1)).clamp(TRIALS.0, TRIALS.1);
    let mut search =
        Search { memory, scene, before, loads: &loads, signs, spans: spans(scene), trials };

    let (down, new) = search.settle()?;
    let mut failing = Vec::new();
    let part_of_slot = match &new {
        // Links that come back do so at any time, while those that are dark were so all slot.
        Some(after) if !memory.down.iter().all(|link| down.contains(link)) => {
            let contrast = search.contrast(after);
            let (part, misfit) = best_part(&contrast, true);
            (part > 0.0 && misfit < contrast.misfit(1.0, true) - FOR_STAYING)
                .then(|| current.clone())
        }
        Some(_) => None,
        None => search.failing()?.and_then(|(links, after)| {
            failing = links;
            // What looks like a failure slot after slot is some other change of routes.
            memory.failing.is_empty().then_some(after)
        }),
    };
    let dark_slots = |link| memory.dark.iter().find(|dark| dark.0 == link).map_or(0, |dark| dark.1);
    let dark = (0..search.signs.signs.len()).filter(|&link| search.signs.signs[link] == Sign::Dark);
    let dark = dark.map(|link| (link, dark_slots(link).saturating_add(1))).collect();
    (memory.down, memory.dark, memory.failing) = (down, dark, failing);
    Ok(Found { detours: new, part_of_slot, loads })
}

fn spans(scene: &Scene) -> Spans {
    let (topology, mut spans) = (scene.network.topology(), Spans::new());
    for id in topology.link_ids() {
        if let (Some(from), Some(to)) = (topology.link(id).from, topology.link(id).to) {
            spans.entry((from.min(to), from.max(to))).or_default().push(id);
        }
    }
    spans
}

/// The part of the slot under the second routes that fits best, and its misfit.
fn best_part(contrast: &Contrast, trusts_past: bool) -> (f64, f64) {
    let parts = (0..=STEPS).map(|step| f64::from(step) / f64::from(STEPS));
    let fits = parts.map(|part| (part, contrast.misfit(part, trusts_past)));
    fits.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

fn union(set: &[usize], more: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut links: Vec<usize> = set.iter().copied().chain(more).collect();
    links.sort_unstable();
    links.dedup();
    links
}

impl<'a> Search<'a> {
    fn sign(&self, link: LinkId) -> Sign {
        self.signs.signs[link.index()]
    }

    fn contrast<'b>(&'b self, after: &'b Detours) -> Contrast<'b> {
        Contrast::new(self.scene, self.before, self.loads, Routes { detours: after, ..self.before })
    }

    /// The links of a span that may be down: the dark ones, and any lone one that is not observed.
    fn may_be_down(&self, span: &[LinkId]) -> Vec<usize> {
        let may = |link: LinkId| {
            self.sign(link) == Sign::Dark || self.sign(link) == Sign::Unknown && span.len() <= 2
        };
        span.iter().copied().filter(|&link| may(link)).map(LinkId::index).collect()
    }

    /// The spans that are not dark but have blame, those with most first.
    fn suspects(&self, wanted: impl Fn(&[LinkId]) -> bool) -> Vec<&[LinkId]> {
        let blame =
            |span: &[LinkId]| span.iter().map(|link| self.signs.blame[link.index()]).sum::<f64>();
        let mut spans: Vec<&[LinkId]> =
            self.spans.values().map(Vec::as_slice).filter(|span| wanted(span)).collect();
        spans.retain(|span| {
            blame(span) >= LEAST_BLAME || span.iter().any(|&link| self.sign(link) == Sign::Dark)
        });
        spans.sort_by(|a, b| blame(b).total_cmp(&blame(a)));
        spans
    }

    /// The sets of links that are one step from `down`, the likeliest first.
    fn neighbours(&self, down: &[usize]) -> Vec<Vec<usize>> {
        let is_new = |link: &LinkId| !down.contains(&link.index());
        let dark = self.suspects(|span| {
            span.iter().any(|link| self.sign(*link) == Sign::Dark && is_new(link))
        });
        let unseen = self.suspects(|span| {
            span.iter().all(|link| self.sign(*link) == Sign::Unknown && is_new(link))
        });
        let with =
            |spans: &[&[LinkId]]| union(down, spans.iter().flat_map(|span| self.may_be_down(span)));
        let mut sets: Vec<Vec<usize>> = dark.iter().take(2).map(|&span| with(&[span])).collect();
        sets.push(with(&dark));
        // A detour may run over a link that failed too, and was idle before.
        let idle = self.spans.values().flatten().map(|link| link.index()).filter(|&link| {
            !dark.is_empty()
                && self.scene.total(link) == Some(0.0)
                && self.signs.signs[link] != Sign::Alive
        });
        sets.push(union(&with(&dark), idle));
        let touching = |node: NodeId| {
            self.spans.iter().filter(move |(ends, _)| ends.0 == node || ends.1 == node)
        };
        let ends = |span: &[LinkId]| {
            [
                self.scene.network.topology().link(span[0]).from,
                self.scene.network.topology().link(span[0]).to,
            ]
        };
        for node in dark.iter().take(MOST_SUSPECTS).flat_map(|span| ends(span)).flatten() {
            let links: Vec<LinkId> = touching(node).flat_map(|(_, span)| span).copied().collect();
            if links.iter().all(|&link| self.sign(link) != Sign::Alive) {
                sets.push(union(down, links.into_iter().map(LinkId::index)));
            }
        }
        for span in self.spans.values().filter(|span| !span.iter().all(is_new)) {
            sets.push(
                down.iter()
                    .copied()
                    .filter(|&link| span.iter().all(|own| own.index() != link))
                    .collect(),
            );
        }
        let rest = dark.iter().skip(2).chain(unseen.iter().take(MOST_SUSPECTS));
        sets.extend(rest.map(|&span| with(&[span])));
        sets
    }

    fn is_isolated(&self, node: NodeId, down: &[usize]) -> bool {
        let spans = self.spans.iter().filter(|(ends, _)| ends.0 == node || ends.1 == node);
        spans.flat_map(|(_, span)| span).all(|link| down.binary_search(&link.index()).is_ok())
    }

    fn odds_against(&self, down: &[usize]) -> f64 {
        let (mut odds, mut routers) = (0.0, Vec::new());
        for (&(a, b), span) in &self.spans {
            let failed: Vec<LinkId> = span
                .iter()
                .copied()
                .filter(|link| down.binary_search(&link.index()).is_ok())
                .collect();
            if failed.is_empty() {
                continue;
            }
            if failed.iter().all(|link| self.memory.down.contains(&link.index())) {
                odds -= FOR_STAYING;
                routers.extend([a, b]);
                continue;
            }
            let dark = failed.iter().filter(|&&link| self.sign(link) == Sign::Dark);
            let busiest = dark
                .clone()
                .filter_map(|&link| Some((link, self.loads.get(link.index())?.mean)))
                .max_by(|a, b| a.1.total_cmp(&b.1));
            let balance =
                busiest.and_then(|(link, load)| self.signs.is_balanced(self.scene, link, load));
            let slots = self
                .memory
                .dark
                .iter()
                .filter(|dark| failed.iter().any(|link| link.index() == dark.0))
                .map(|dark| dark.1.min(3))
                .max();
            let has_counter = failed.iter().any(|link| self.scene.total(link.index()).is_some());
            let slots = slots.filter(|_| has_counter);
            let own = AGAINST_FAILURE
                + if failed.len() < span.len() {
                    AGAINST_ONE_WAY[usize::from(has_counter)]
                } else {
                    0.0
                }
                + if dark.count() == 0 { AGAINST_UNSEEN } else { 0.0 }
                + match balance {
                    Some(true) => -FOR_BALANCE - FOR_DARK_SLOT * f64::from(slots.unwrap_or(0)),
                    Some(false) => FOR_BALANCE,
                    None => -FOR_DARK_SLOT * f64::from(slots.unwrap_or(0)),
                };
            let is_neighbour = routers.contains(&a) || routers.contains(&b);
            odds += match [a, b]
                .into_iter()
                .find(|node| routers.contains(node) && self.is_isolated(*node, down))
            {
                Some(_) => -FOR_ROUTER,
                // Each link must explain something, or those that an outage empties would count.
                None if is_neighbour
                    && balance != Some(false)
                    && (has_counter || failed.len() == span.len()) =>
                {
                    own.clamp(1.0, AGAINST_NEIGHBOUR)
                }
                None => own.max(1.0),
            };
            routers.extend([a, b]);
        }
        odds
    }

    /// The links that are down at the end of the slot, and their detours if the set is new.
    fn settle(&mut self) -> Result<(Vec<usize>, Option<Detours>), Error> {
        let judge = |search: &Self, down: &[usize]| {
            if down == search.memory.down {
                return Ok((search.odds_against(down), None));
            }
            let after = detours(search.scene.network, down)?;
            let contrast = search.contrast(&after);
            let cost =
                contrast.misfit(1.0, true) - contrast.misfit(0.0, true) + search.odds_against(down);
            Ok::<_, Error>((cost, Some(after)))
        };
        let mut down = self.memory.down.clone();
        if down.iter().any(|link| self.scene.collapsed.contains(link)) {
            // Links that are not observed were only inferred from the same flows.
            down.retain(|&link| self.signs.signs[link] == Sign::Dark);
        }
        down.retain(|&link| self.signs.signs[link] != Sign::Alive);
        // A link that is back in one direction is back in the other, unless that is dark.
        for span in self.spans.values().filter(|span| {
            span.iter().any(|link| {
                self.memory.down.contains(&link.index()) && self.sign(*link) == Sign::Alive
            })
        }) {
            down.retain(|&link| {
                span.iter().all(|own| own.index() != link || self.sign(*own) == Sign::Dark)
            });
        }
        let (mut best, mut tried) = (judge(self, &down)?, vec![down.clone()]);
        loop {
            let start = down.clone();
            for set in self.neighbours(&start) {
                if self.trials > 0 && !tried.contains(&set) {
                    self.trials -= 1;
                    let judged = judge(self, &set)?;
                    tried.push(set.clone());
                    if judged.0 < best.0 {
                        (best, down) = (judged, set);
                    }
                }
            }
            if down == start {
                return Ok((down, best.1));
            }
        }
    }

    /// Links that seem to have failed during the slot, and the routes around them.
    fn failing(&self) -> Result<Option<(Vec<usize>, Detours)>, Error> {
        let suspects =
            self.suspects(|span| span.iter().all(|link| !self.memory.down.contains(&link.index())));
        let mut suspects: Vec<&[LinkId]> = suspects.into_iter().take(2 * MOST_SUSPECTS).collect();
        // Links are added while that pays, since several may fail at once.
        let (mut best, mut failing, mut trials) = (None, Vec::new(), self.trials / 2);
        loop {
            let mut added = None;
            for (position, span) in suspects.iter().enumerate().take(trials) {
                let links = union(&failing, span.iter().map(|link| link.index()));
                let after =
                    detours(self.scene.network, &union(&self.memory.down, links.iter().copied()))?;
                let contrast = self.contrast(&after);
                let (before, (_, misfit)) =
                    (contrast.misfit(0.0, false), best_part(&contrast, false));
                let gain = before
                    - misfit
                    - AGAINST_MID_SLOT
                    - AGAINST_NEIGHBOUR * (failing.len() / 2) as f64;
                if gain > best.as_ref().map_or(0.0, |best: &(f64, _, _)| best.0) {
                    (best, added) = (Some((gain, misfit / before, (links, after))), Some(position));
                }
            }
            let (Some(position), Some((_, _, (links, _)))) = (added, &best) else {
                return Ok(best.filter(|best| best.1 < LEFT_UNEXPLAINED).map(|best| best.2));
            };
            trials = trials.saturating_sub(suspects.len());
            suspects.remove(position);
            failing.clone_from(links);
        }
    }
}
