//! What is wrong with the network, from when it begins until it ends.

use serde::{Deserialize, Serialize};
use topology::{LinkId, Topology};

use crate::{SlotEstimates, UnixTime};

/// A kind of fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FindingKind {
    /// The link's samples are off. The size is the scaled samples over the truth.
    SamplerBias,
    /// The link carries nothing. The size is the packets a slot that went around it, on average.
    LinkDown,
    /// Loads around the link contradict the routes. The size is its load over the expected one.
    RouteMismatch,
    /// The link's counter steadily differs from its flows. The size is the counter over the load.
    CounterOffset,
    /// Single readings of the link's counter were left out. The size is how many.
    BadCounter,
}

impl FindingKind {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::SamplerBias,
        Self::LinkDown,
        Self::RouteMismatch,
        Self::CounterOffset,
        Self::BadCounter,
    ];

    /// Its name in JSON and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::SamplerBias => "sampler-bias",
            Self::LinkDown => "link-down",
            Self::RouteMismatch => "route-mismatch",
            Self::CounterOffset => "counter-offset",
            Self::BadCounter => "bad-counter",
        }
    }

    /// The slots in which it must show before it is reported, and the slots that it may then be
    /// absent for without ending. These keep a fault at the edge of notice from coming and going.
    fn patience(self) -> (u32, u32) {
        match self {
            Self::LinkDown => (1, 0),
            Self::SamplerBias => (5, 0),
            Self::RouteMismatch => (2, 6),
            Self::CounterOffset => (3, 6),
            Self::BadCounter => (1, 12),
        }
    }
}

/// What the readings of a bad counter look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Resemblance {
    /// They are 0, as a missed poll or a stalled counter leaves.
    Zero,
    /// They are negative, as the difference across a wrap or reset is.
    Negative,
    /// They were given as packets, but match the link's bytes.
    Octets,
    /// They were given as packets in the slot, but it is their steps that match.
    RunningPackets,
    /// The same for bytes.
    RunningOctets,
    /// They come from a counter of 32 bits, which the sampled traffic would wrap between two polls.
    Overrun,
    /// There are no samples, and all counters together are many times what the history expects.
    Vast,
}

/// One fault on one link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// What is wrong.
    pub kind: FindingKind,
    /// Where.
    pub link: LinkId,
    /// The first slot in which it showed.
    pub from: UnixTime,
    /// The first slot in which it no longer did; `None` while it lasts.
    pub until: Option<UnixTime>,
    /// What this means depends on the kind.
    pub size: f64,
    /// For a bad counter, a likely cause.
    pub resemblance: Option<Resemblance>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Strength {
    /// Enough to keep a finding going.
    Faint,
    /// Enough to begin one, if it lasts.
    Clear,
    /// Enough to begin one at once.
    Gross,
}

/// A fault as one slot shows it.
#[derive(Clone, Copy)]
pub(crate) struct Symptom {
    pub(crate) kind: FindingKind,
    pub(crate) link: usize,
    pub(crate) size: f64,
    pub(crate) strength: Strength,
    /// Whether it began during the slot before.
    pub(crate) is_late: bool,
    pub(crate) resemblance: Option<Resemblance>,
}

impl Symptom {
    pub(crate) fn new(kind: FindingKind, link: usize, size: f64) -> Self {
        Self { kind, link, size, strength: Strength::Clear, is_late: false, resemblance: None }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Open {
    kind: FindingKind,
    link: usize,
    from: UnixTime,
    size: f64,
    resemblance: Option<Resemblance>,
    /// The slots in which it showed.
    slots: u32,
    /// The first of the slots in a row in which it has not, and their number.
    absent: Option<(UnixTime, u32)>,
}

/// The findings that have not ended.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Tracker(Vec<Open>);

impl Tracker {
    /// Takes in a slot's symptoms, and returns the findings that last or have just ended.
    pub(crate) fn follow(
        &mut self,
        topology: &Topology,
        (last, time): (Option<UnixTime>, UnixTime),
        symptoms: &[Symptom],
    ) -> Vec<Finding> {
        for open in &mut self.0 {
            let (since, slots) = open.absent.unwrap_or((time, 0));
            open.absent = Some((since, slots.saturating_add(1)));
        }
        for &Symptom { kind, link, size, strength, is_late, resemblance } in symptoms {
            let position = match self
                .0
                .binary_search_by_key(&(kind, link), |open| (open.kind, open.link))
            {
                Ok(position) => position,
                Err(position) if strength != Strength::Faint => {
                    let from = last.filter(|_| is_late).unwrap_or(time);
                    self.0.insert(
                        position,
                        Open { kind, link, from, size: 0.0, resemblance, slots: 0, absent: None },
                    );
                    position
                }
                Err(_) => continue,
            };
            let open = &mut self.0[position];
            let (needed, _) = kind.patience();
            if strength == Strength::Faint && open.slots < needed {
                continue;
            }
            let least = if strength == Strength::Gross { needed } else { 0 };
            (open.slots, open.absent) = (open.slots.saturating_add(1).max(least), None);
            open.resemblance = resemblance.or(open.resemblance);
            open.size = match kind {
                _ if !size.is_finite() => open.size,
                FindingKind::BadCounter => open.size + size,
                FindingKind::LinkDown => open.size + (size - open.size) / f64::from(open.slots),
                _ => size,
            };
        }
        let mut findings = Vec::new();
        self.0.retain(|open| {
            let (needed, allowed) = open.kind.patience();
            let is_reported = open.slots >= needed;
            let until = open
                .absent
                .filter(|absent| absent.1 > allowed || !is_reported)
                .map(|absent| absent.0);
            if let Some(link) = topology.link_at(open.link).filter(|_| is_reported) {
                let Open { kind, from, size, resemblance, .. } = *open;
                findings.push(Finding { kind, link, from, until, size, resemblance });
            }
            until.is_none()
        });
        findings
    }

    pub(crate) fn renumber(&mut self, link: impl Fn(usize) -> Option<usize>) {
        self.0.retain_mut(|open| link(open.link).map(|new| open.link = new).is_some());
        self.0.sort_by_key(|open| (open.kind, open.link));
    }
}

/// The findings of a run.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    ended: std::collections::VecDeque<Finding>,
    lasting: Vec<Finding>,
}

impl Findings {
    /// A run keeps this many of the findings that have ended, the latest.
    pub const MOST_ENDED: usize = 10_000;

    /// No findings yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes in a slot, and returns what is news: findings that began, ended or got a likely cause.
    pub fn add(&mut self, slot: &SlotEstimates) -> Vec<Finding> {
        let is_known = |new: &Finding| {
            let found = self
                .lasting
                .binary_search_by_key(&(new.kind, new.link), |old| (old.kind, old.link));
            new.until.is_none()
                && found.is_ok_and(|position| self.lasting[position].resemblance == new.resemblance)
        };
        let news = slot.findings.iter().copied().filter(|finding| !is_known(finding)).collect();
        self.lasting =
            slot.findings.iter().copied().filter(|finding| finding.until.is_none()).collect();
        self.ended.extend(slot.findings.iter().filter(|finding| finding.until.is_some()));
        self.ended.drain(..self.ended.len().saturating_sub(Self::MOST_ENDED));
        news
    }

    /// Those that last.
    pub fn lasting(&self) -> &[Finding] {
        &self.lasting
    }

    /// All, by their start.
    pub fn all(&self) -> Vec<Finding> {
        let mut all: Vec<Finding> = self.ended.iter().chain(&self.lasting).copied().collect();
        all.sort_by_key(|finding| (finding.from, finding.kind, finding.link));
        all
    }
}
