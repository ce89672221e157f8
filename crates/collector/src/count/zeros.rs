//! The one rule for when a flow with no record may be written as 0.
//!
//! A filter believes a zero, so one is written only where the link could have been seen, and was.

use super::slot::Reception;

/// With more of an exporter's records lost, the absence of a flow says too little.
const TOLERABLE_LOSS: f64 = 0.01;
/// Packets with unknown addresses may be any absent flow's, unless they are under this share of
/// those that were placed.
const TOLERABLE_UNKNOWN: f64 = 0.02;
/// A link may well show nothing while fewer samples than this were due on it.
const SAMPLES_DUE: f64 = 10.0;
/// The weight of one slot in a link's usual number of samples.
const PACE: f64 = 0.2;

/// Why a link's absent flows get no row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Unobserved {
    NoIfindex,
    NoInterfaceName,
    NotHeard,
    Lost,
    Unread,
    Spoilt,
    Empty,
    Renumbered,
    NoAddresses,
}

impl Unobserved {
    pub(super) fn warning(self, link: &str) -> String {
        let cause = match self {
            Self::NoIfindex => {
                "records name interfaces by number, and links.csv gives it no ifindex"
            }
            Self::NoInterfaceName => {
                "ClickHouse names interfaces, and links.csv gives it no interface"
            }
            Self::NotHeard => {
                "in some slots, as before the input began, only parts of long records reach it, which read low"
            }
            Self::Lost => "in some slots its exporter's datagrams were lost",
            Self::Unread => "in some slots its exporter's data could not all be read",
            Self::Spoilt => "in some slots its records lack a rate or a count",
            Self::Empty => {
                "in some slots all of its records, or of its exporter's, have 0 packets, as when a collector does not know the exporter's counts; a capture of the exports may have them"
            }
            Self::Renumbered => {
                "its exporter's records name other interfaces, but not the link's own; check whether those were renumbered or renamed"
            }
            Self::NoAddresses => {
                "in some slots 2% or more of its packets have addresses that neither prefixes.csv nor routers.csv lists, so its other flows may read low"
            }
        };
        format!("link {link} is not fully observed, so its absent flows get no row: {cause}")
    }
}

/// What one slot shows of one link.
pub(super) struct Sighting<'a> {
    /// Why the source can never match the link, if it cannot.
    pub(super) unmatchable: Option<Unobserved>,
    pub(super) reception: &'a Reception,
    /// Whether data that may be the exporter's could not be read.
    pub(super) has_unread: bool,
    /// Whether the slot was over before anything of the exporter's had been sent.
    pub(super) is_before_input: bool,
    /// Whether the exporter had records on the link's side of interfaces that no link names.
    pub(super) has_strangers: bool,
    /// The link's sampled packets that belong to some flow.
    pub(super) sampled: f64,
    pub(super) is_spoilt: bool,
    /// Whether some flow's records all have 0 packets.
    pub(super) has_empty_records: bool,
    /// Whether it had records that belong to no flow.
    pub(super) has_idle_records: bool,
    /// Its sampled packets whose addresses are unknown, if it had such records.
    pub(super) unknown: Option<f64>,
}

/// What is remembered of a link from earlier slots.
#[derive(Clone, Copy, Default)]
pub(super) struct Past {
    /// Its usual samples in a slot; `None` until it has had a record.
    usual: Option<f64>,
    /// The samples that have been due since its last record.
    missed: f64,
    /// Whether its exporter used unnamed interfaces even then.
    had_strangers: bool,
}

impl Past {
    /// Takes in a slot, and says whether the link's absent flows were really absent in it.
    pub(super) fn may_write_zeros(&mut self, sighting: &Sighting) -> Result<(), Unobserved> {
        let Sighting { reception, sampled, has_strangers, .. } = *sighting;
        let has_records = sampled > 0.0
            || sighting.is_spoilt
            || sighting.has_idle_records
            || sighting.unknown.is_some();
        if has_records {
            let usual = self.usual.map_or(sampled, |usual| usual + PACE * (sampled - usual));
            *self = Self { usual: Some(usual), missed: 0.0, had_strangers: has_strangers };
        } else {
            self.missed += self.usual.unwrap_or(f64::INFINITY);
        }
        let has_lost =
            reception.domains.iter().any(|own| reception.arrived(own.0) <= 1.0 - TOLERABLE_LOSS);
        let is_empty =
            reception.has_packets == Some(false) || sighting.has_empty_records && sampled == 0.0;
        let has_moved =
            !has_records && has_strangers && (self.missed >= SAMPLES_DUE || !self.had_strangers);
        let faults = [
            (sighting.has_unread, Unobserved::Unread),
            (!reception.is_heard || sighting.is_before_input, Unobserved::NotHeard),
            (has_lost, Unobserved::Lost),
            (sighting.is_spoilt, Unobserved::Spoilt),
            (is_empty, Unobserved::Empty),
            (has_moved, Unobserved::Renumbered),
            (sighting.unknown >= Some(TOLERABLE_UNKNOWN * sampled), Unobserved::NoAddresses),
        ];
        let fault = sighting
            .unmatchable
            .or(faults.into_iter().find_map(|(holds, fault)| holds.then_some(fault)));
        fault.map_or(Ok(()), Err)
    }
}
