//! The rates that an exporter has announced, and which of them a record was sampled at.

use std::net::IpAddr;

use rustc_hash::FxHashMap;

use crate::elements::{Element, Fields};
use crate::{Direction, Record};

pub(crate) const MOST_RATES: usize = 4096;
/// The selector that keeps packets by their fields, and so samples none away (RFC 5477).
const PROPERTY_MATCH: u64 = 5;

/// What an announcement is about.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    Sequence(u64),
    Sampler(u64),
    /// A sampler on one interface. Another interface may have another rate under the same number.
    SamplerOn(u64, u32),
    Template(u64),
    Interface(u32),
    Domain,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Announced {
    /// The N of 1 in N, and whether whole flows are sampled.
    Rate(f64, bool),
    /// Samplers that apply one after the other (RFC 5476).
    Samplers([Option<u64>; 3]),
}

/// A scope of one router. The address is that of a router behind a relay.
pub(crate) type Key = (Option<IpAddr>, Scope);

/// What a record says about where its rate is to be found.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Selector {
    origin: Option<IpAddr>,
    sequence: Option<u64>,
    sampler: Option<u64>,
    template: u16,
    interface: Option<u32>,
}

impl Selector {
    #[inline]
    pub(crate) fn new(fields: Fields, template: u16, record: &Record) -> Self {
        Self {
            origin: fields.origin(),
            sequence: fields.get(Element::Sequence),
            sampler: fields.get(Element::Sampler),
            template,
            interface: if record.direction == Some(Direction::Out) {
                record.output
            } else {
                record.input
            },
        }
    }
}

/// What an options record announces, if anything.
pub(crate) fn announcement(fields: Fields) -> Option<(Key, Announced)> {
    let samplers =
        [Element::Sampler, Element::Sampler2, Element::Sampler3].map(|element| fields.get(element));
    let rate =
        fields.one_in().or((fields.get(Element::Algorithm) == Some(PROPERTY_MATCH)).then_some(1.0));
    let rate = rate.map(|one_in| Announced::Rate(one_in, fields.samples_flows()));
    let interface =
        fields.interface(Element::Input, Element::PhysicalInput).filter(|&index| index != 0);
    let (scope, announced) = match (fields.get(Element::Sequence), samplers[0]) {
        (Some(sequence), _) => (
            Scope::Sequence(sequence),
            rate.or(samplers[0].map(|_| Announced::Samplers(samplers)))?,
        ),
        (None, Some(sampler)) => (
            interface.map_or(Scope::Sampler(sampler), |index| Scope::SamplerOn(sampler, index)),
            rate?,
        ),
        (None, None) => {
            let template = fields.get(Element::OfTemplate).map(Scope::Template);
            (template.or(interface.map(Scope::Interface)).unwrap_or(Scope::Domain), rate?)
        }
    };
    Some(((fields.origin(), scope), announced))
}

#[derive(Default)]
pub(crate) struct Rates {
    announced: FxHashMap<Key, Announced>,
    /// What the announcements for samplers on interfaces say of a sampler or an interface alone;
    /// `None` where they disagree. It is made with the overview.
    implied: FxHashMap<Key, Option<Announced>>,
    /// What holds of all announcements; `None` once one has changed.
    overview: Option<Overview>,
    /// Whether options say that whole flows are sampled, without giving a rate.
    pub(crate) samples_flows: bool,
    has_changed: bool,
}

#[derive(Clone, Copy, Default)]
struct Overview {
    samplers: usize,
    has_sequences: bool,
    /// The rate, if all samplers have the same.
    common: Option<(f64, bool)>,
    sparsest: Option<f64>,
    /// The router that all announcements name, if they name one.
    origin: Option<IpAddr>,
}

impl Rates {
    pub(crate) fn len(&self) -> usize {
        self.announced.len()
    }

    /// The entries that it keeps beside the announcements.
    pub(crate) fn implied(&self) -> usize {
        self.implied.len()
    }

    pub(crate) fn insert(&mut self, key: Key, announced: Announced) {
        let has_room = self.len() < MOST_RATES || self.announced.contains_key(&key);
        if has_room && self.announced.insert(key, announced) != Some(announced) {
            (self.overview, self.has_changed) = (None, true);
        }
    }

    pub(crate) fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    #[inline]
    fn overview(&mut self) -> Overview {
        *self.overview.get_or_insert_with(|| {
            self.implied.clear();
            for (&(origin, scope), &own) in &self.announced {
                let Scope::SamplerOn(sampler, interface) = scope else { continue };
                for scope in [Scope::Sampler(sampler), Scope::Interface(interface)] {
                    let agreed = self.implied.entry((origin, scope)).or_insert(Some(own));
                    *agreed = agreed.filter(|&other| other == own);
                }
            }
            let rates = || {
                self.announced.values().filter_map(|announced| match *announced {
                    Announced::Rate(one_in, samples_flows) => Some((one_in, samples_flows)),
                    Announced::Samplers(_) => None,
                })
            };
            let keys = || self.announced.keys();
            let samplers = keys()
                .chain(self.implied.keys())
                .filter(|key| matches!(key.1, Scope::Sampler(_) | Scope::Sequence(_)))
                .count();
            Overview {
                samplers,
                has_sequences: keys().any(|key| matches!(key.1, Scope::Sequence(_))),
                common: rates()
                    .next()
                    .filter(|first| samplers > 0 && rates().all(|other| other == *first)),
                sparsest: rates().map(|rate| rate.0).reduce(f64::max),
                origin: keys()
                    .next()
                    .and_then(|key| key.0)
                    .filter(|&first| keys().all(|key| key.0 == Some(first))),
            }
        })
    }

    pub(crate) fn sparsest(&mut self) -> Option<f64> {
        self.overview().sparsest
    }

    /// The N of 1 in N of a record, and whether whole flows are sampled.
    #[inline]
    pub(crate) fn find(&mut self, selector: Selector) -> Option<(f64, bool)> {
        let overview = self.overview();
        // A router may name itself in its options, and not in its records.
        let origin = selector.origin.or(overview.origin);
        let known =
            |key: Key| self.announced.get(&key).or_else(|| self.implied.get(&key)?.as_ref());
        let get =
            |scope| origin.and_then(|_| known((origin, scope))).or_else(|| known((None, scope)));
        let rate = |scope| match *get(scope)? {
            Announced::Rate(one_in, samples_flows) => Some((one_in, samples_flows)),
            Announced::Samplers(_) => None,
        };
        let sampler = |id| {
            let interface = selector.interface.filter(|_| !self.implied.is_empty());
            interface
                .and_then(|index| rate(Scope::SamplerOn(id, index)))
                .or_else(|| rate(Scope::Sampler(id)))
        };
        match (selector.sequence, selector.sampler) {
            (Some(id), _) if overview.has_sequences => match *get(Scope::Sequence(id))? {
                Announced::Rate(one_in, samples_flows) => Some((one_in, samples_flows)),
                Announced::Samplers(samplers) => {
                    samplers.into_iter().flatten().try_fold((1.0, false), |all, id| {
                        let own = sampler(id)?;
                        Some((all.0 * own.0, all.1 || own.1))
                            .filter(|rate| crate::VALID_ONE_IN.contains(&rate.0))
                    })
                }
            },
            // Another sampler's rate is never borrowed, nor is a sequence taken for one of several.
            (_, Some(id)) if overview.samplers > 0 => sampler(id),
            (Some(_), None) if overview.samplers > 1 => None,
            _ => rate(Scope::Template(selector.template.into()))
                .or_else(|| rate(Scope::Interface(selector.interface?)))
                .or_else(|| rate(Scope::Domain))
                .or(overview
                    .common
                    .filter(|_| selector.origin.is_none() || origin == overview.origin)),
        }
    }
}
