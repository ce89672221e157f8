//! The account of every record.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::net::IpAddr;

use formats::readable_number;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Serialize, Serializer};

use super::End;

/// Causes of unmatched records that are kept. When full, the smaller half makes room.
const MOST_CAUSES: usize = 4096;
const MOST_NOTICES: usize = 60;

/// What became of a record. Where two links disagree, the earlier one here holds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fate {
    Used,
    RateUnknown,
    Undecodable,
    OffRoute,
    Unmatched,
    Late,
    Future,
    BeforeStart,
}

/// What became of the records. The six fates from `used` to `undecodable` sum to `records`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// All records, and the datagrams, sets and lines that could not be decoded.
    pub records: u64,
    /// Counted.
    pub used: u64,
    /// The exporter, interface or address is in no table, or the traffic is the router's own.
    pub unmatched: u64,
    /// The flow is not routed over the link that saw it.
    pub off_route: u64,
    /// Too old, from the future, or for a closed slot.
    pub late: u64,
    /// No usable sampling rate.
    pub rate_unknown: u64,
    /// Malformed, or its template never came.
    pub undecodable: u64,
    /// The late records that were from the future.
    pub future: u64,
    /// The late records that were on time, but ended before the first slot began.
    pub before_start: u64,
    /// The unmatched records that were a router's own traffic, or stayed at one node.
    pub local: u64,
    /// Records that began in a closed slot, whose share went to the first open one.
    pub partly_late: u64,
    /// Records that never arrived, as sequence numbers suggest.
    pub lost: f64,
    /// Datagrams from exporters that were not wanted.
    pub ignored_datagrams: u64,
    /// Copies of datagrams that were dropped.
    pub duplicate_datagrams: u64,
    /// Intervals between polls of a counter that were left out.
    pub counter_resets: u64,
    /// Scaled records whose packets are not a multiple of their N.
    pub not_multiples: u64,
    /// Whether an exporter samples whole flows.
    pub whole_flow_sampling: bool,
    pub(super) first_undecodable: Option<String>,
    /// Warnings about single links and exporters, each under the hash of its subject.
    #[serde(skip)]
    notices: Vec<(u64, String)>,
    #[serde(serialize_with = "serialize_largest")]
    largest_unmatched: FxHashMap<End, u64>,
}

/// What has come from one exporter.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ExporterHealth {
    /// Its address.
    pub address: IpAddr,
    /// When its last datagram arrived.
    pub last_heard: Option<crate::Millis>,
    /// Its records, whatever their fate.
    pub records: u64,
    /// Those that never arrived, as sequence numbers suggest.
    pub lost: f64,
    /// The N of 1 in N of its last record.
    pub one_in: Option<f64>,
}

#[derive(Serialize)]
struct Cause {
    cause: String,
    packets: u64,
}

fn largest(causes: &FxHashMap<End, u64>, count: usize) -> Vec<(&End, u64)> {
    let mut causes: Vec<(&End, u64)> =
        causes.iter().map(|(end, &packets)| (end, packets)).collect();
    causes.sort_by_key(|&(end, packets)| (std::cmp::Reverse(packets), end));
    causes.truncate(count);
    causes
}

fn serialize_largest<S: Serializer>(
    causes: &FxHashMap<End, u64>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(
        largest(causes, 5)
            .into_iter()
            .map(|(end, packets)| Cause { cause: end.to_string(), packets }),
    )
}

impl Summary {
    #[inline]
    pub(super) fn note(&mut self, fate: Fate, records: u64) {
        self.records += records;
        self.future += if fate == Fate::Future { records } else { 0 };
        self.before_start += if fate == Fate::BeforeStart { records } else { 0 };
        *match fate {
            Fate::Used => &mut self.used,
            Fate::RateUnknown => &mut self.rate_unknown,
            Fate::Undecodable => &mut self.undecodable,
            Fate::OffRoute => &mut self.off_route,
            Fate::Unmatched => &mut self.unmatched,
            Fate::Late | Fate::Future | Fate::BeforeStart => &mut self.late,
        } += records;
    }

    pub(crate) fn note_unmatched(&mut self, records: u64, packets: u64, end: End) {
        self.note(Fate::Unmatched, records);
        self.local += if matches!(end, End::Local(_) | End::SameNode(_)) { records } else { 0 };
        self.blame(end, packets);
    }

    /// Adds a warning, unless there is one about this subject.
    pub(crate) fn notify(&mut self, subject: impl Hash, text: impl FnOnce() -> String) {
        let key = FxBuildHasher.hash_one(subject);
        if self.notices.len() <= MOST_NOTICES && self.notices.iter().all(|notice| notice.0 != key) {
            let is_full = self.notices.len() == MOST_NOTICES;
            self.notices.push((
                key,
                if is_full {
                    "further warnings about single links are left out".to_owned()
                } else {
                    text()
                },
            ));
        }
    }

    /// Warnings about single links hold only for the folder that they were made under.
    pub(super) fn with_notices_of(self, other: Self) -> Self {
        Self { notices: other.notices, ..self }
    }

    fn blame(&mut self, end: End, packets: u64) {
        if self.largest_unmatched.len() >= MOST_CAUSES {
            self.largest_unmatched = largest(&self.largest_unmatched, MOST_CAUSES / 2)
                .into_iter()
                .map(|(end, packets)| (end.clone(), packets))
                .collect();
        }
        let sum = self.largest_unmatched.entry(end).or_default();
        *sum = sum.saturating_add(packets);
    }

    pub(super) fn note_ignored(&mut self, exporter: IpAddr) {
        self.ignored_datagrams += 1;
        self.blame(End::Exporter(Some(exporter)), 0);
    }

    pub(super) fn note_undecodable(&mut self, cause: String) {
        self.records += 1;
        self.undecodable += 1;
        self.first_undecodable.get_or_insert(cause);
    }

    /// The six fates by name.
    pub fn fates(&self) -> [(&'static str, u64); 6] {
        [
            ("used", self.used),
            ("unmatched", self.unmatched),
            ("off_route", self.off_route),
            ("late", self.late),
            ("rate_unknown", self.rate_unknown),
            ("undecodable", self.undecodable),
        ]
    }

    /// What an operator should act on. The text of each stays the same as the counts grow.
    pub fn warnings(&self) -> Vec<String> {
        let warnings = [
            (
                self.rate_unknown > 0,
                "some records have no sampling rate and were not counted; pass --rate N for 1 in N, or --plan for Open vSwitch",
            ),
            (
                self.whole_flow_sampling,
                "an exporter samples whole flows, not packets, so binomial error bars do not hold for it",
            ),
            (
                self.lost >= 0.5,
                "sequence numbers show lost datagrams; in those slots rates are lowered to match, and an absent flow is left unobserved, not zero",
            ),
            (
                self.late > self.before_start,
                "some records were late or from the future and were refused; check the routers' clocks and --timezone, raise --max-age, or pass --clock arrival",
            ),
            (
                self.partly_late > 0,
                "some records began in a closed slot; lower the routers' active timeout, or raise --grace",
            ),
            (
                self.unmatched - self.local > self.used,
                "most records match no link or prefix; the summary names the largest causes",
            ),
            (
                self.not_multiples > 0,
                "some scaled counts are not multiples of the rate; check --rate and --counts",
            ),
            (
                self.ignored_datagrams > 0,
                "datagrams from exporters that links.csv does not name were ignored",
            ),
        ];
        let fixed =
            warnings.into_iter().filter(|warning| warning.0).map(|warning| warning.1.to_owned());
        fixed
            .chain(self.notices.iter().map(|notice| notice.1.clone()))
            .chain(
                self.first_undecodable.iter().map(|cause| {
                    format!("not all input could be decoded; the first fault: {cause}")
                }),
            )
            .collect()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fates = self.fates().map(|(name, count)| {
            format!("{} {}", readable_number(count as f64), name.replace('_', " "))
        });
        write!(f, "{} records: {}.", readable_number(self.records as f64), fates.join(", "))?;
        if self.before_start > 0 {
            write!(
                f,
                " Of the late ones, {} came before the first slot.",
                readable_number(self.before_start as f64)
            )?;
        }
        if self.lost >= 0.5 {
            write!(f, " About {} more were lost on the way.", readable_number(self.lost.round()))?;
        }
        let mut causes = largest(&self.largest_unmatched, 5).into_iter();
        causes.try_for_each(|(end, packets)| {
            write!(f, "\nUnmatched: {end} ({} packets).", readable_number(packets as f64))
        })
    }
}
