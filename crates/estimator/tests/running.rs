//! Running counters, against a link whose rate is known.
#![allow(clippy::unwrap_used)]

use estimator::RunningCounters;
use topology::Topology;

/// The packets of the five-minute slots from 0 on, given readings as `(time, value)`.
fn totals(readings: impl IntoIterator<Item = (i64, f64)>) -> Vec<(i64, f64)> {
    let link = Topology::new().add_link("ab", Some("A"), Some("B"), 1.0).unwrap();
    let mut counters = RunningCounters::new(0, 300);
    readings.into_iter().for_each(|(time, value)| {
        counters.take(&estimator::Reading::new(link, time as f64, Some(value), None))
    });
    let slots = counters.close_before(i64::MAX).into_iter();
    slots.map(|slot| (slot.time / 300, slot.counters[0].packets.round())).collect()
}

/// Uneven polls of a counter that rises by 1,000 a second.
fn polls(start: f64) -> impl Iterator<Item = (i64, f64)> {
    (0..15)
        .map(|poll| 70 * poll - 20 + poll % 3)
        .map(move |time| (time, start + 1000.0 * time as f64))
}

const STEADY: [(i64, f64); 3] = [(0, 3e5), (1, 3e5), (2, 3e5)];

#[test]
fn only_whole_slots_get_a_total() {
    assert_eq!(totals(polls(1e9)), STEADY);
    assert_eq!(totals(polls(1e9).skip(1)), STEADY[1..]);
}

#[test]
fn wraps_of_32_and_64_bits_are_undone() {
    assert_eq!(
        totals(polls(2f64.powi(32) - 4e5).map(|(time, value)| (time, value % 2f64.powi(32)))),
        STEADY
    );
    let wrapped = totals(polls(-4e5).map(|(time, value)| (time, value.rem_euclid(2f64.powi(64)))));
    // So large a counter is held to 2,048.
    assert!(wrapped.len() == 3 && wrapped.iter().all(|slot| (slot.1 - 3e5).abs() < 4096.0));
}

#[test]
fn a_reset_costs_its_slot_alone_whatever_the_width() {
    for start in [2e9, 7e12] {
        let reset = |(time, value)| (time, if time > 400 { value - start - 4e5 } else { value });
        assert_eq!(totals(polls(start).map(reset)), [STEADY[0], STEADY[2]]);
    }
}

#[test]
fn a_missed_poll_written_as_0_and_a_stall_are_bridged() {
    let at = |time: i64| (260..340).contains(&time);
    assert_eq!(
        totals(polls(1e9).map(|(time, value)| (time, if at(time) { 0.0 } else { value }))),
        STEADY
    );
    assert_eq!(
        totals(
            polls(1e9).map(|(time, value)| (time, if at(time) { 1e9 + 190_000.0 } else { value }))
        ),
        STEADY
    );
}

#[test]
fn a_link_that_really_stands_idle_reads_0() {
    let value = |time: i64| 1e9 + 1000.0 * (time.min(300) + (time - 600).max(0)) as f64;
    assert_eq!(
        totals((0..=15).map(|poll| (60 * poll, value(60 * poll)))),
        [(0, 3e5), (1, 0.0), (2, 3e5)]
    );
}

#[test]
fn the_backlog_of_a_long_stall_is_not_put_into_one_slot() {
    let value = |poll: i64| 1e9 + 3e5 * if (4..24).contains(&poll) { 3 } else { poll } as f64;
    let slots = totals((0..27).map(|poll| (300 * poll, value(poll))));
    assert!(slots.iter().all(|slot| slot.1 <= 3e5), "{slots:?}");
    assert!(slots.ends_with(&[(22, 0.0), (24, 3e5), (25, 3e5)]), "{slots:?}");
}

#[test]
fn a_counter_that_keeps_falling_is_not_believed_until_it_runs_again() {
    let value =
        |poll: i64| if poll < 10 { [3e5, 2e5][poll as usize % 2] } else { 3e5 * (poll - 8) as f64 };
    let slots = totals((0..20).map(|poll| (300 * poll, value(poll))));
    // The last fall is in slot 8, and only the rise between the first two was believed.
    assert_eq!(slots, [(1, 1e5), (16, 3e5), (17, 3e5), (18, 3e5)]);
}
