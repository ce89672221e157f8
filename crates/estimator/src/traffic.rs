//! A traffic matrix over time.

use std::collections::BTreeMap;

use crate::{Error, UnixTime};

/// Each flow's packets per slot, in the order of a network's flows. Values may be unknown, and
/// whole slots may be absent.
#[derive(Clone, Debug)]
pub struct Traffic {
    flows: usize,
    times: Vec<UnixTime>,
    /// Slot by slot; NaN is unknown.
    volumes: Vec<f64>,
}

impl PartialEq for Traffic {
    fn eq(&self, other: &Self) -> bool {
        self.times == other.times
            && (0..self.len()).all(|slot| self.slot(slot).eq(other.slot(slot)))
    }
}

impl Traffic {
    /// No slots yet, for this many flows.
    pub fn new(flows: usize) -> Self {
        Self { flows, times: Vec::new(), volumes: Vec::new() }
    }

    /// Makes room for so many more slots.
    ///
    /// # Errors
    ///
    /// There may not be that much memory.
    pub fn try_reserve(&mut self, slots: usize) -> Result<(), std::collections::TryReserveError> {
        self.volumes.try_reserve_exact(slots.saturating_mul(self.flows))
    }

    /// Appends a slot, which must be later than the last. A refused slot changes nothing.
    pub fn push(
        &mut self,
        time: UnixTime,
        volumes: impl IntoIterator<Item = Option<f64>>,
    ) -> Result<(), Error> {
        if let Some(&last) = self.times.last().filter(|&&last| time <= last) {
            return Err(Error::SlotOrder { time, last });
        }
        let checked =
            volumes.into_iter().map(|volume| volume.map_or(Ok(f64::NAN), Error::check_volume));
        let volumes = checked.collect::<Result<Vec<f64>, Error>>()?;
        Error::check_length(self.flows, volumes.len())?;
        self.volumes.extend(volumes);
        self.times.push(time);
        Ok(())
    }

    /// The number of flows.
    pub fn flow_count(&self) -> usize {
        self.flows
    }

    /// The number of slots present.
    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// Whether there is no slot.
    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// The start of each slot.
    pub fn times(&self) -> &[UnixTime] {
        &self.times
    }

    /// The length of a slot in seconds: the commonest step. `None` with fewer than two slots.
    pub fn slot_seconds(&self) -> Option<i64> {
        let mut counts = BTreeMap::new();
        self.times
            .windows(2)
            .for_each(|pair| *counts.entry(pair[1].saturating_sub(pair[0])).or_insert(0) += 1);
        counts.into_iter().rev().max_by_key(|&(_, count)| count).map(|(step, _)| step)
    }

    /// Every flow's volume in one slot; empty for a slot that does not exist.
    pub fn slot(&self, slot: usize) -> impl ExactSizeIterator<Item = Option<f64>> + Clone {
        let row = self.volumes.chunks(self.flows.max(1)).nth(slot).unwrap_or(&[]);
        row.iter().map(known)
    }

    /// One flow's volume in every slot.
    pub fn flow(&self, flow: usize) -> impl Iterator<Item = Option<f64>> + Clone {
        self.volumes.chunks(self.flows.max(1)).filter_map(move |row| row.get(flow)).map(known)
    }

    /// Each flow's mean over its known slots.
    pub fn means(&self) -> Vec<Option<f64>> {
        let mut sums = vec![(0.0, 0.0); self.flows];
        for slot in 0..self.len() {
            for (sum, volume) in sums.iter_mut().zip(self.slot(slot)) {
                *sum = volume.map_or(*sum, |volume| (sum.0 + volume, sum.1 + 1.0));
            }
        }
        sums.into_iter().map(|(sum, count)| (count > 0.0).then(|| sum / count)).collect()
    }

    /// The first `slots` slots, and the rest.
    pub fn split(&self, slots: usize) -> (Self, Self) {
        let slots = slots.min(self.len());
        let (times, volumes) =
            (self.times.split_at(slots), self.volumes.split_at(slots * self.flows));
        let part = |times: &[UnixTime], volumes: &[f64]| Self {
            flows: self.flows,
            times: times.to_vec(),
            volumes: volumes.to_vec(),
        };
        (part(times.0, volumes.0), part(times.1, volumes.1))
    }

    /// Whether slots are absent just before each slot.
    pub(crate) fn gaps(&self) -> Vec<bool> {
        let length = self.slot_seconds();
        (0..self.len())
            .map(|i| i > 0 && Some(self.times[i].saturating_sub(self.times[i - 1])) != length)
            .collect()
    }
}

fn known(volume: &f64) -> Option<f64> {
    Some(*volume).filter(|volume| !volume.is_nan())
}
