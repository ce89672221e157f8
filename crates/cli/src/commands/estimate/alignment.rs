//! Counters that belong to other slots than their times say, or to several.

use pipeline::{Observations, UnixTime};

use crate::console::warn;

/// The standard errors by which another slot's counters must fit the samples better.
const CERTAIN: f64 = 5.0;
/// The slots that must have been compared before that is judged.
const LEAST_SLOTS: f64 = 20.0;
/// A link's change counts as at most this, as a logarithm, so that no single burst rules.
const LARGEST_CHANGE: f64 = 0.3;
/// Counters that come only in every few slots draw a warning after so many steps.
const STEPS: usize = 2;

/// By link: its scaled samples and its counter, or their changes as logarithms.
type Pairs = Vec<Option<[f64; 2]>>;

#[derive(Default)]
pub(super) struct Alignment {
    /// The last slot's time, amounts and changes.
    last: Option<(UnixTime, Pairs, Pairs)>,
    /// For counters that are a slot late, and a slot early: how much better they fit the samples
    /// when moved, summed over the slots, and the sum of the squares.
    gains: [(f64, f64); 2],
    compared: f64,
    /// The slots of counts since the last one with counters.
    since_counted: Option<usize>,
    /// The fewest there have been from one slot with counters to the next, and how many such steps.
    spacing: Option<(usize, usize)>,
    has_warned: bool,
}

impl Alignment {
    /// Takes in a slot that has counts.
    pub(super) fn add(&mut self, slot: &Observations, links: usize, length: Option<i64>) {
        if self.has_warned {
            return;
        }
        self.since_counted = self.since_counted.map(|slots| slots + 1);
        if !slot.has_counters() {
            return;
        }
        if let Some(step) = self.since_counted.replace(0) {
            let (least, steps) = self.spacing.unwrap_or((step, 0));
            self.spacing = Some((least.min(step), steps + 1));
        }
        let amounts = amounts(slot, links);
        let last = self.last.take().filter(|last| Some(slot.time - last.0) == length);
        let changes = last.as_ref().map_or_else(Vec::new, |last| changes(&last.1, &amounts));
        if let Some((_, _, before)) = last.filter(|last| !last.2.is_empty()) {
            let both = changes.iter().zip(&before).filter_map(|(now, before)| now.zip(*before));
            for (moved, (sum, squares)) in self.gains.iter_mut().enumerate() {
                let gain = |(now, before): ([f64; 2], [f64; 2])| {
                    (before[moved] - now[moved]) * now[1 - moved]
                };
                let gain: f64 = both.clone().map(gain).sum();
                (*sum, *squares) = (*sum + gain, *squares + gain * gain);
            }
            self.compared += 1.0;
        }
        self.last = Some((slot.time, amounts, changes));
        self.judge();
    }

    fn judge(&mut self) {
        let stands_out = |&(sum, squares): &(f64, f64)| {
            let variance = (squares - sum * sum / self.compared).max(0.0);
            self.compared >= LEAST_SLOTS && sum > CERTAIN * variance.sqrt()
        };
        if let Some(moved) = self.gains.iter().position(stands_out) {
            warn(format_args!(
                "the counters rise and fall one slot {} the samples, which makes the estimates worse than without them; \
                 a total's time must be the start of its slot, so move those times one slot {}",
                ["after", "before"][moved],
                ["back", "on"][moved]
            ));
        } else if let Some((slots @ 2.., STEPS..)) = self.spacing {
            warn(format_args!(
                "counters come only in one slot of {slots}, and each is taken for the total of that slot alone; if they cover {slots} slots, \
                 the estimates are {slots} times too high, so give them as running counters, in a column named packets_total or bytes_total"
            ));
        } else {
            return;
        }
        self.has_warned = true;
    }
}

fn amounts(slot: &Observations, links: usize) -> Pairs {
    let mut amounts = vec![[0.0; 2]; links];
    for count in slot.counts.iter().filter(|count| count.rate.get() > 0.0) {
        amounts[count.link.index()][0] += count.sampled / count.rate.get();
    }
    slot.octets.iter().for_each(|octets| amounts[octets.link.index()][1] = octets.bytes);
    slot.counters.iter().for_each(|counter| amounts[counter.link.index()][1] = counter.packets);
    let is_known = |pair: &[f64; 2]| pair.iter().all(|amount| amount.is_normal() && *amount > 0.0);
    amounts.into_iter().map(|pair| Some(pair).filter(is_known)).collect()
}

fn changes(before: &Pairs, now: &Pairs) -> Pairs {
    let change = |(before, now): ([f64; 2], [f64; 2])| {
        [0, 1].map(|side| (now[side] / before[side]).ln().clamp(-LARGEST_CHANGE, LARGEST_CHANGE))
    };
    before.iter().zip(now).map(|(before, now)| before.zip(*now).map(change)).collect()
}
