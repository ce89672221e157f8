//! What one slot's sampling and counters show.

use kalman::Volume;
use measurement::Rate;
use topology::{FlowId, LinkId};

use crate::{Error, UnixTime};

/// The packets of one flow that were sampled on one link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Count {
    /// Where they were sampled.
    pub link: LinkId,
    /// Whose they are.
    pub flow: FlowId,
    /// How many, not scaled up. A record that spans slots leaves a fraction.
    pub sampled: f64,
    /// The rate that was in force.
    pub rate: Rate,
    /// Their bytes, if known.
    pub bytes: Option<f64>,
}

impl Count {
    /// A count without bytes.
    pub fn new(link: LinkId, flow: FlowId, sampled: f64, rate: Rate) -> Self {
        Self { link, flow, sampled, rate, bytes: None }
    }

    /// The sum of this count and one of other packets, as from another router at the same edge.
    /// Its rate scales it up to the sum of the two scaled counts.
    #[must_use]
    pub fn plus(&self, other: &Self) -> Self {
        let scaled =
            |count: &Self, amount: f64| if amount > 0.0 { amount / count.rate.get() } else { 0.0 };
        let (sampled, lower) =
            (self.sampled + other.sampled, self.rate.get().min(other.rate.get()));
        if self.rate == other.rate {
            return Self {
                sampled,
                bytes: self.bytes.zip(other.bytes).map(|(a, b)| a + b),
                ..*self
            };
        }
        // A part that is not sampled leaves the sum unobserved.
        if sampled == 0.0 || lower == 0.0 {
            return Self {
                sampled: 0.0,
                rate: Rate::saturating(lower),
                bytes: self.bytes.map(|_| 0.0),
                ..*self
            };
        }
        let rate = sampled / (scaled(self, self.sampled) + scaled(other, other.sampled));
        let bytes =
            self.bytes.zip(other.bytes).map(|(a, b)| rate * (scaled(self, a) + scaled(other, b)));
        Self { sampled, rate: Rate::saturating(rate), bytes, ..*self }
    }
}

/// All packets that crossed one link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Counter {
    /// The link.
    pub link: LinkId,
    /// Its packets in the slot.
    pub packets: f64,
}

/// All octets that crossed one link, with whatever framing its counter includes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Octets {
    /// The link.
    pub link: LinkId,
    /// Its octets in the slot.
    pub bytes: f64,
}

impl Octets {
    /// A link's octets in one slot.
    pub fn new(link: LinkId, bytes: f64) -> Self {
        Self { link, bytes }
    }
}

/// The most that a running counter of 32 bits could have shown in a slot, given how often it was read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Capacity {
    pub(crate) link: LinkId,
    pub(crate) is_octets: bool,
    pub(crate) most: f64,
}

/// A slot's counters in both units, by link.
pub(crate) struct Totals {
    pub(crate) packets: Vec<Option<Volume>>,
    pub(crate) octets: Vec<Option<Volume>>,
}

/// Everything observed in one slot. What is not listed was not observed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Observations {
    /// The slot.
    pub time: UnixTime,
    /// Sampled packets.
    pub counts: Vec<Count>,
    /// Link totals.
    pub counters: Vec<Counter>,
    /// Link totals in octets, beside or in place of those in packets.
    pub octets: Vec<Octets>,
    /// For links whose counters were not read at the slot's ends, the relative standard deviation
    /// that this leaves in their totals.
    pub timing_errors: Vec<(LinkId, f64)>,
    pub(crate) capacities: Vec<Capacity>,
}

impl Observations {
    /// A slot in which nothing was observed.
    pub fn new(time: UnixTime) -> Self {
        Self {
            time,
            counts: Vec::new(),
            counters: Vec::new(),
            octets: Vec::new(),
            timing_errors: Vec::new(),
            capacities: Vec::new(),
        }
    }

    /// The counters of a network with this many links, indexed by link.
    pub fn totals(&self, links: usize) -> Result<Vec<Option<f64>>, Error> {
        let mut totals = vec![None; links];
        for counter in &self.counters {
            *totals.get_mut(counter.link.index()).ok_or(Error::OffRoute)? = Some(counter.packets);
        }
        Ok(totals)
    }

    /// Whether any link has a counter, in either unit.
    pub fn has_counters(&self) -> bool {
        !(self.counters.is_empty() && self.octets.is_empty())
    }

    /// Takes all counters out.
    pub fn clear_counters(&mut self) {
        (self.counters, self.octets, self.timing_errors, self.capacities) = Default::default();
    }

    /// Takes the counters of `other`, in place of any that their links have here.
    pub fn replace_counters(&mut self, other: Self) {
        let links = other
            .counters
            .iter()
            .map(|counter| counter.link)
            .chain(other.octets.iter().map(|octets| octets.link));
        let links: std::collections::HashSet<LinkId> = links.collect();
        self.counters.retain(|counter| !links.contains(&counter.link));
        self.octets.retain(|octets| !links.contains(&octets.link));
        self.timing_errors.retain(|error| !links.contains(&error.0));
        self.capacities.retain(|capacity| !links.contains(&capacity.link));
        self.capacities.extend(other.capacities);
        self.counters.extend(other.counters);
        self.octets.extend(other.octets);
        self.timing_errors.extend(other.timing_errors);
    }

    pub(crate) fn uncertain_totals(&self, links: usize) -> Result<Totals, Error> {
        let mut errors = vec![0.0; links];
        for &(link, error) in &self.timing_errors {
            *errors.get_mut(link.index()).ok_or(Error::OffRoute)? = error;
        }
        let by_link = |readings: &mut dyn Iterator<Item = (LinkId, f64)>| {
            let mut totals = vec![None; links];
            for (link, mean) in readings {
                let error = errors.get(link.index()).ok_or(Error::OffRoute)?;
                let variance =
                    Some((error * mean).powi(2)).filter(|variance: &f64| variance.is_finite());
                totals[link.index()] = Some(Volume { mean, variance: variance.unwrap_or(0.0) });
            }
            Ok::<_, Error>(totals)
        };
        Ok(Totals {
            packets: by_link(
                &mut self.counters.iter().map(|counter| (counter.link, counter.packets)),
            )?,
            octets: by_link(&mut self.octets.iter().map(|octets| (octets.link, octets.bytes)))?,
        })
    }

    /// The sampled packets on each of a network's links.
    pub fn link_packets(&self, links: usize) -> Vec<f64> {
        let mut packets = vec![0.0; links];
        self.counts.iter().for_each(|count| {
            packets.get_mut(count.link.index()).into_iter().for_each(|sum| *sum += count.sampled)
        });
        packets
    }

    /// The sampled packets in the whole network.
    pub fn sampled_packets(&self) -> f64 {
        self.counts.iter().fold(0.0, |sum, count| sum + count.sampled)
    }
}
