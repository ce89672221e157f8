//! What the streams of one exporter may borrow from each other.
//!
//! Templates and rates belong to the stream that sent them (RFC 7011). But some exporters send
//! them from another port or domain than their data. So a stream that has waited in vain for its
//! own borrows them, provided that the other streams agree.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::header::Protocol;
use crate::rates::{Announced, Key, MOST_RATES, Rates, Selector};
use crate::template::Template;

const MOST_TEMPLATES: usize = 1024;
const MOST_PORTS: usize = 4096;
/// After another stream has said otherwise, a value must be repeated so often to be agreed again.
const REPEATS: u8 = 2;

pub(crate) type Domain = (Protocol, u32);

struct Agreed<T> {
    value: T,
    stream: u64,
    doubts: u8,
}

impl<T: PartialEq> Agreed<T> {
    /// Takes in what a stream says. Returns whether all streams agree now.
    fn hear(&mut self, value: T, stream: u64) -> bool {
        if value == self.value {
            self.doubts = self.doubts.saturating_sub(1);
        } else if stream != self.stream || self.doubts > 0 {
            self.doubts = REPEATS;
        }
        (self.value, self.stream) = (value, stream);
        self.doubts == 0
    }
}

#[derive(Default)]
pub(crate) struct Shared {
    templates: FxHashMap<(Domain, u16), Agreed<Arc<Template>>>,
    /// By the domain that they are for, or `None` for the whole exporter.
    announced: FxHashMap<(Option<u32>, Key), Agreed<Announced>>,
    /// The same as lookups, built when they are needed.
    rates: FxHashMap<Option<u32>, Rates>,
    /// The domains that have had to borrow templates and rates, and so need not wait again.
    pub(crate) borrowing_templates: FxHashSet<Domain>,
    pub(crate) borrowing_rates: FxHashSet<Domain>,
    /// The interfaces that are sources of sFlow samples, each with its sub-agent.
    sampling_ports: FxHashMap<u32, u32>,
}

impl Shared {
    pub(crate) fn counts(&self) -> (usize, usize) {
        (
            self.templates.len(),
            2 * self.announced.len()
                + self.rates.values().map(Rates::implied).sum::<usize>()
                + self.borrowing_templates.len()
                + self.borrowing_rates.len()
                + self.sampling_ports.len(),
        )
    }

    pub(crate) fn add_sampling_port(&mut self, ifindex: u32, sub_agent: u32) {
        if self.sampling_ports.len() < MOST_PORTS {
            self.sampling_ports.insert(ifindex, sub_agent);
        }
    }

    pub(crate) fn is_sampling_port(&self, ifindex: u32) -> bool {
        self.sampling_ports.contains_key(&ifindex)
    }

    pub(crate) fn add_template(
        &mut self,
        domain: Domain,
        id: u16,
        template: &Arc<Template>,
        stream: u64,
    ) {
        if self.templates.len() < MOST_TEMPLATES || self.templates.contains_key(&(domain, id)) {
            let first = || Agreed { value: Arc::clone(template), stream, doubts: 0 };
            self.templates
                .entry((domain, id))
                .or_insert_with(first)
                .hear(Arc::clone(template), stream);
        }
    }

    pub(crate) fn template(&self, domain: Domain, id: u16) -> Option<&Arc<Template>> {
        self.templates
            .get(&(domain, id))
            .filter(|agreed| agreed.doubts == 0)
            .map(|agreed| &agreed.value)
    }

    pub(crate) fn add_rate(
        &mut self,
        domain: Option<u32>,
        key: Key,
        value: Announced,
        stream: u64,
    ) {
        if self.announced.len() < MOST_RATES || self.announced.contains_key(&(domain, key)) {
            self.announced
                .entry((domain, key))
                .or_insert(Agreed { value, stream, doubts: 0 })
                .hear(value, stream);
            self.rates.clear();
        }
    }

    pub(crate) fn rate(&mut self, domain: u32, selector: Selector) -> Option<(f64, bool)> {
        if self.rates.is_empty() {
            for (&(domain, key), agreed) in
                self.announced.iter().filter(|(_, agreed)| agreed.doubts == 0)
            {
                self.rates.entry(domain).or_default().insert(key, agreed.value);
            }
        }
        [Some(domain), None]
            .into_iter()
            .find_map(|domain| self.rates.get_mut(&domain)?.find(selector))
    }

    /// Drops what a domain said before it restarted.
    pub(crate) fn forget(&mut self, domain: Domain) {
        self.templates.retain(|key, _| key.0 != domain);
        self.sampling_ports.retain(|_, sub_agent| (Protocol::Sflow, *sub_agent) != domain);
        self.announced
            .retain(|key, _| key.0 != Some(domain.1) && (key.0.is_some() || domain.1 != 0));
        self.rates.clear();
    }
}
