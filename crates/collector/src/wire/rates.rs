//! The rates that a domain has announced, and which of them a record was sampled at.

use formats::Direction;
use rustc_hash::FxHashMap;

use super::elements::Elements;
use crate::Record;

const MOST_RATES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Scope {
    Sampler(u64),
    Interface(u32),
    Domain,
}

#[derive(Default)]
pub(super) struct Rates {
    /// The N of 1 in N, and whether whole flows are sampled.
    announced: FxHashMap<Scope, (f64, bool)>,
    has_samplers: bool,
    /// The rate, if all samplers have the same.
    common: Option<(f64, bool)>,
    sparsest: Option<f64>,
    samples_flows: bool,
    has_changed: bool,
}

impl Rates {
    pub(super) fn announce(&mut self, elements: &Elements) {
        let interface = elements.input().filter(|&index| index != 0).map(Scope::Interface);
        let scope = elements.sampler().map(Scope::Sampler).or(interface).unwrap_or(Scope::Domain);
        match elements.one_in() {
            Some(one_in) => self.insert(scope, (one_in, elements.samples_flows())),
            None => self.samples_flows |= elements.samples_flows(),
        }
    }

    pub(super) fn announce_default(&mut self, one_in: f64) {
        self.insert(Scope::Domain, (one_in, false));
    }

    fn insert(&mut self, scope: Scope, rate: (f64, bool)) {
        let has_room = self.announced.len() < MOST_RATES || self.announced.contains_key(&scope);
        if has_room && self.announced.insert(scope, rate) != Some(rate) {
            self.has_changed = true;
            self.has_samplers |= matches!(scope, Scope::Sampler(_));
            self.common = Some(rate).filter(|rate| {
                self.has_samplers && self.announced.values().all(|other| other == rate)
            });
            self.sparsest = self.announced.values().map(|rate| rate.0).reduce(f64::max);
        }
    }

    pub(super) fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    pub(super) fn sparsest(&self) -> Option<f64> {
        self.sparsest
    }

    /// Gives a record its rate; false if that is not known yet.
    #[inline]
    pub(super) fn complete(&self, record: &mut Record, sampler: Option<u64>) -> bool {
        record.samples_flows |= self.samples_flows;
        if record.one_in.is_some() {
            return true;
        }
        let get = |scope| self.announced.get(&scope).copied();
        let interface =
            if record.direction == Some(Direction::Out) { record.output } else { record.input };
        let general = || {
            interface.and_then(|index| get(Scope::Interface(index))).or_else(|| get(Scope::Domain))
        };
        let rate = match sampler {
            // Another sampler's rate is never borrowed.
            Some(id) if self.has_samplers => get(Scope::Sampler(id)),
            _ => general().or(self.common),
        };
        record.one_in = rate.map(|rate| rate.0);
        record.samples_flows |= rate.is_some_and(|rate| rate.1);
        rate.is_some()
    }
}
