//! Running counters, read at any times, spread over slots.

use std::collections::BTreeMap;

use topology::LinkId;

use crate::observation::Capacity;
use crate::{Counter, Observations, Octets, UnixTime};

/// Readings further apart than this many slots say too little of the slots between them.
const LONGEST_GAP: i64 = 12;
/// A counter that fell has wrapped, and was not reset, if that makes its rate at most this many
/// times the one before.
const WRAP_RISE: f64 = 4.0;
/// A counter that stood still had stalled, and its link was not idle, if it then catches up to
/// this share of the rate before.
const CAUGHT_UP: f64 = 0.75;
/// A counter that is reset twice within so many readings is not believed until it has run for as many.
/// Totals for each slot that are given as a running counter fall in about every other one.
const TRIAL_READINGS: u32 = 8;
/// How much a link's load changes from one slot to the next, as a share of itself. It is about
/// that of backbone links at five minutes, and sets the error of dividing a reading among slots.
const UNSTEADINESS: f64 = 0.1;

/// A link's counters at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The link.
    pub link: LinkId,
    /// Which of the link's parts was read, and how many it has. A total needs all. Default: the only one.
    pub part: (usize, usize),
    /// In seconds since 1970.
    pub time: f64,
    /// The counter of packets.
    pub packets: Option<f64>,
    /// The counter of octets.
    pub octets: Option<f64>,
    /// Whether the counters have begun again since the last reading. Default false.
    pub has_restarted: bool,
}

impl Reading {
    /// A reading of a whole link.
    pub fn new(link: LinkId, time: f64, packets: Option<f64>, octets: Option<f64>) -> Self {
        Self { link, part: (0, 1), time, packets, octets, has_restarted: false }
    }

    fn values(&self) -> impl Iterator<Item = (Key, f64)> {
        let key = |is_octets| Key { link: self.link, is_octets, part: self.part };
        let values = [(key(false), self.packets), (key(true), self.octets)].into_iter();
        values.filter_map(|(key, value)| {
            Some((
                key,
                value.filter(|value| {
                    (0.0..=2f64.powi(64)).contains(value) && self.time.abs() < 1e15
                })?,
            ))
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    link: LinkId,
    is_octets: bool,
    part: (usize, usize),
}

/// One running counter.
#[derive(Clone, Copy, Debug)]
struct Dial {
    /// The last reading up to which everything has been spread.
    time: f64,
    value: f64,
    /// The time of the last reading, which is later while the counter stands still.
    read: f64,
    /// Its rise per second before that.
    rate: Option<f64>,
    /// Its last rate above 0, while it has stood still for too long to be bridged.
    before_pause: Option<f64>,
    /// The readings still to pass before its last reset is forgotten, and whether that was not the first.
    trial: (u32, bool),
}

impl Dial {
    fn busy_rate(&self) -> Option<f64> {
        self.rate.filter(|&rate| rate > 0.0).or(self.before_pause)
    }
}

/// One link's part of one slot, in one unit.
#[derive(Clone, Copy, Debug, Default)]
struct Share {
    amount: f64,
    seconds: f64,
    variance: f64,
    /// The most that the counter could have shown, which is infinite unless it may have 32 bits.
    capacity: f64,
}

/// Turns readings of running packet and octet counters into totals for each slot.
///
/// A slot gets a total only if readings cover all of it. Wraps at 32 and 64 bits are undone. The
/// interval of a reset is left out. A reading of 0 after a higher one counts as a missed poll.
#[derive(Clone, Debug)]
pub struct RunningCounters {
    origin: UnixTime,
    length: i64,
    dials: BTreeMap<Key, Dial>,
    open: BTreeMap<UnixTime, BTreeMap<Key, Share>>,
    closed_before: UnixTime,
    resets: u64,
}

impl RunningCounters {
    /// For slots of `length` seconds, of which one starts at `origin`.
    pub fn new(origin: UnixTime, length: i64) -> Self {
        let (dials, open) = Default::default();
        Self { origin, length: length.max(1), dials, open, closed_before: UnixTime::MIN, resets: 0 }
    }

    /// Takes in running counters. A reading that is not later than the last one is ignored.
    pub fn take(&mut self, reading: &Reading) {
        if reading.has_restarted {
            let keys = [false, true].map(|is_octets| Key {
                link: reading.link,
                is_octets,
                part: reading.part,
            });
            self.resets +=
                u64::from(keys.map(|key| self.dials.remove(&key).is_some()).contains(&true));
        }
        reading.values().for_each(|(key, value)| self.advance(key, reading.time, value));
    }

    /// Takes in totals that are already those of one slot, which starts near the reading's time.
    pub fn take_totals(&mut self, reading: &Reading) {
        for (key, amount) in reading.values() {
            let slot = self.slot_of(reading.time as i64 + self.length / 2);
            if slot >= self.closed_before {
                let share = Share {
                    amount,
                    seconds: self.length as f64,
                    variance: 0.0,
                    capacity: f64::INFINITY,
                };
                self.open.entry(slot).or_default().insert(key, share);
            }
        }
    }

    /// Carries the counters over to a network whose links have other identifiers.
    pub fn renumber(&mut self, new: impl Fn(LinkId) -> Option<LinkId>) {
        fn moved<T>(old: &mut BTreeMap<Key, T>, new: &impl Fn(LinkId) -> Option<LinkId>) {
            let entries = std::mem::take(old).into_iter();
            *old = entries
                .filter_map(|(key, value)| Some((Key { link: new(key.link)?, ..key }, value)))
                .collect();
        }
        moved(&mut self.dials, &new);
        self.open.values_mut().for_each(|shares| moved(shares, &new));
    }

    /// The intervals that were left out because a counter was reset.
    pub fn resets(&self) -> u64 {
        self.resets
    }

    /// The time before which readings made at `time` or later can change no slot.
    pub fn settled_before(&self, time: UnixTime) -> UnixTime {
        time.saturating_sub((LONGEST_GAP + 1).saturating_mul(self.length))
    }

    /// Closes the slots that end by `time`, and returns those that have a total.
    pub fn close_before(&mut self, time: UnixTime) -> Vec<Observations> {
        let first_open = self.slot_of(time.clamp(-(1 << 60), 1 << 60));
        self.closed_before = self.closed_before.max(first_open);
        let still = self
            .dials
            .iter()
            .filter(|(_, dial)| dial.time < dial.read && dial.time < first_open as f64);
        for (key, dial) in still.map(|(&key, &dial)| (key, dial)).collect::<Vec<_>>() {
            self.spread(key, (dial.time, dial.read), 0.0);
            self.dials.insert(
                key,
                Dial { time: dial.read, rate: None, before_pause: dial.busy_rate(), ..dial },
            );
        }
        let open = self.open.split_off(&first_open);
        let closed = std::mem::replace(&mut self.open, open).into_iter().map(|(time, shares)| {
            let mut slot = Observations::new(time);
            let whole: Vec<(Key, Share)> = shares
                .into_iter()
                .filter(|share| share.1.seconds > self.length as f64 - 1e-3)
                .collect();
            let links =
                whole.chunk_by(|a, b| (a.0.link, a.0.is_octets) == (b.0.link, b.0.is_octets));
            for parts in links.filter(|parts| parts.iter().all(|part| part.0.part.1 == parts.len()))
            {
                let Key { link, is_octets, .. } = parts[0].0;
                let sum = |of: fn(&Share) -> f64| parts.iter().map(|part| of(&part.1)).sum::<f64>();
                let share = Share {
                    amount: sum(|share| share.amount),
                    variance: sum(|share| share.variance),
                    ..parts[0].1
                };
                if is_octets {
                    slot.octets.push(Octets::new(link, share.amount));
                } else {
                    slot.counters.push(Counter { link, packets: share.amount });
                }
                let most = sum(|share| share.capacity);
                slot.capacities.extend(most.is_finite().then_some(Capacity {
                    link,
                    is_octets,
                    most,
                }));
                if share.variance > 0.0
                    && slot.timing_errors.last().is_none_or(|last| last.0 != link)
                {
                    slot.timing_errors.push((link, share.variance.sqrt() / share.amount));
                }
            }
            slot
        });
        closed.filter(Observations::has_counters).collect()
    }

    fn slot_of(&self, time: UnixTime) -> UnixTime {
        time - (time - self.origin).rem_euclid(self.length)
    }

    fn advance(&mut self, key: Key, time: f64, value: f64) {
        let first =
            Dial { time, value, read: time, rate: None, before_pause: None, trial: (0, false) };
        let mut dial = *self.dials.entry(key).or_insert(first);
        if time <= dial.read || value == 0.0 && dial.value > 0.0 {
            return;
        }
        let longest = (LONGEST_GAP * self.length) as f64;
        let rise = rise(dial, time, value).filter(|_| time - dial.read <= longest);
        if rise == Some(0.0)
            && dial.rate.is_some_and(|rate| rate > 0.0)
            && time - dial.time < longest
        {
            self.dials.insert(key, Dial { read: time, ..dial });
            return;
        }
        let has_caught_up = rise
            .zip(dial.rate)
            .is_some_and(|(rise, rate)| rise >= CAUGHT_UP * rate * (time - dial.time));
        if dial.time < dial.read && !has_caught_up {
            self.spread(key, (dial.time, dial.read), 0.0);
            dial.time = dial.read;
        }
        let is_reset = rise.is_none() && value < dial.value;
        let trial = match dial.trial {
            (left, _) if is_reset => (TRIAL_READINGS, left > 0),
            (left, is_repeated) => (left.saturating_sub(1), is_repeated && left > 1),
        };
        // What a long stall held back belongs to slots that have had their total.
        let is_backlog = |rise: f64| {
            dial.before_pause.is_some_and(|rate| rise > WRAP_RISE * rate * (time - dial.time))
        };
        let rise = rise.filter(|&rise| !is_backlog(rise));
        rise.iter()
            .filter(|_| !trial.1)
            .for_each(|&rise| self.spread(key, (dial.time, time), rise));
        self.resets += u64::from(is_reset);
        let rate = rise.map(|rise| rise / (time - dial.time)).or(dial.rate);
        let before_pause = dial.busy_rate().filter(|_| rise == Some(0.0));
        self.dials.insert(key, Dial { rate, before_pause, trial, ..first });
    }

    fn spread(&mut self, key: Key, (start, end): (f64, f64), amount: f64) {
        let (first, length) = (self.slot_of(start.floor() as i64), self.length as f64);
        let is_narrow = self.dials.get(&key).is_some_and(|dial| dial.value < 2f64.powi(32));
        let capacity = if is_narrow { 2f64.powi(32).max(amount) } else { f64::INFINITY };
        let slots = (first..end.ceil() as i64).step_by(self.length as usize);
        for slot in slots
            .filter(|&slot| slot >= self.closed_before || self.open.contains_key(&slot))
            .collect::<Vec<_>>()
        {
            let seconds = end.min(slot as f64 + length) - start.max(slot as f64);
            let part = seconds / (end - start);
            // The rate is taken to wander as a random walk between the two readings.
            let error =
                part * (1.0 - part) * amount * UNSTEADINESS * ((end - start) / length).sqrt();
            let share = self.open.entry(slot).or_default().entry(key).or_default();
            *share = Share {
                amount: share.amount + part * amount,
                seconds: share.seconds + seconds,
                variance: share.variance + error * error,
                capacity: share.capacity + part * capacity,
            };
        }
    }
}

/// How far a counter has run; `None` if it was reset.
fn rise(dial: Dial, time: f64, value: f64) -> Option<f64> {
    if value >= dial.value {
        // From 0 to a vast value is a first poll that was missed.
        return Some(value - dial.value).filter(|&rise| dial.value > 0.0 || rise < 2f64.powi(32));
    }
    let modulus = 2f64.powi(if dial.value < 2f64.powi(32) { 32 } else { 64 });
    let wrapped = modulus - dial.value + value;
    let most = dial.rate.map_or(2f64.powi(if modulus > 1e10 { 48 } else { 30 }), |rate| {
        WRAP_RISE * rate * (time - dial.time)
    });
    (wrapped <= most).then_some(wrapped)
}
