//! The cases that operators meet, from datagrams to counts.
#![allow(clippy::unwrap_used)]

mod collectors;
#[path = "../../../wire/tests/datagrams/mod.rs"]
mod datagrams;
mod exits;
mod zeros;

use std::net::SocketAddr;

use collector::{Clock, Decoder, Summary, Tally, TallySettings};
use datagrams::*;
use formats::{Folder, ReadOptions};
use pipeline::Observations;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The start of a five-minute slot.
const T: u32 = 1_700_000_100;
const UP: u32 = 100_000_000;

/// A → B → C → D, with a router at each end of the first link.
fn folder() -> Folder {
    let links = "link,from,to,exporter,ifindex,direction\nin,,A,192.0.2.1,1 2,\nab,A,B,192.0.2.2,1,\nbc,B,C,192.0.2.2,9,out\ncd,C,D,192.0.2.3,1,\n";
    let prefixes = "prefix,node\n10.1.0.0/16,A\n10.2.0.0/15,B\n10.3.0.0/16,C\n10.4.0.0/16,D\n2001:db8:4::/48,D\n";
    folder_of(&[("links.csv", links), ("prefixes.csv", prefixes)])
}

/// The last byte of the sender, the time of arrival, and the payload.
type Datagram = (u8, u32, Vec<u8>);

struct Counted {
    folder: Folder,
    slots: Vec<Observations>,
    summary: Summary,
}

fn count_with(settings: TallySettings, datagrams: Vec<Datagram>) -> Counted {
    count_in(folder(), settings, datagrams)
}

/// A folder of these files.
fn folder_of(files: &[(&str, &str)]) -> Folder {
    let dir = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(dir.path().join(name), text).unwrap());
    Folder::read(dir.path(), &ReadOptions::default()).unwrap()
}

/// Counts a file of a capture or a collector.
fn count_file(
    settings: TallySettings,
    mut source: collector::SourceSettings,
    content: impl AsRef<[u8]>,
) -> Counted {
    let (folder, file) = (folder(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(file.path(), content).unwrap();
    (source.must_be_countable, source.has_fallback_rate) = (true, true);
    let mut tally = Tally::new(&folder, settings);
    collector::read(file.path(), &source, &mut |event| {
        tally.take(event);
        std::ops::ControlFlow::Continue(())
    })
    .unwrap();
    let (slots, summary) =
        (std::iter::from_fn(|| tally.close_next()).collect(), tally.summary().clone());
    Counted { folder, slots, summary }
}

fn count_in(folder: Folder, settings: TallySettings, datagrams: Vec<Datagram>) -> Counted {
    let (mut tally, mut decoder) = (Tally::new(&folder, settings), Decoder::new());
    for (sender, seconds, bytes) in datagrams {
        decoder.decode(
            SocketAddr::from(([192, 0, 2, sender], 9)),
            1000 * i64::from(seconds),
            &bytes,
            &mut |event| tally.take(event),
        );
    }
    decoder.finish(&mut |event| tally.take(event));
    let (slots, summary) =
        (std::iter::from_fn(|| tally.close_next()).collect(), tally.summary().clone());
    assert_eq!(summary.fates().iter().map(|fate| fate.1).sum::<u64>(), summary.records);
    Counted { folder, slots, summary }
}

fn count(datagrams: Vec<Datagram>) -> Counted {
    count_with(TallySettings::default(), datagrams)
}

impl Counted {
    /// The packets that a row of the first slot stands for.
    fn packets(&self, link: &str, flow: &str) -> Option<f64> {
        self.row(0, link, flow).map(|(sampled, one_in)| (sampled * one_in).round())
    }

    fn warns(&self, words: &[&str]) -> bool {
        self.summary
            .warnings()
            .iter()
            .any(|warning| words.iter().all(|word| warning.contains(word)))
    }

    /// The sampled packets and the N of a row, in the slot that starts `after` seconds after `T`.
    fn row(&self, after: u32, link: &str, flow: &str) -> Option<(f64, f64)> {
        let network = &self.folder.network;
        let slot = self.slots.iter().find(|slot| slot.time == i64::from(T + after))?;
        let count = slot.counts.iter().find(|c| {
            network.topology().link(c.link).name == link && network.flow_name(c.flow) == flow
        })?;
        Some((count.sampled, (1e6 / count.rate.get()).round() / 1e6))
    }
}

fn now_v5(
    sender: u8,
    after: u32,
    sequence: u32,
    one_in: u32,
    records: &[(u32, (u8, u8), u32)],
) -> Datagram {
    let records: Vec<V5Record> = records
        .iter()
        .map(|&(input, ends, packets)| (input, ends, packets, [UP + 1000 * after; 2]))
        .collect();
    (sender, T + after, v5(T + after, UP + 1000 * after, sequence, one_in, &records))
}

fn samplers(rates: &[(u128, u128)]) -> Vec<u8> {
    options(
        9,
        &rates
            .iter()
            .map(|&(id, one_in)| vec![(1, 4, 0), (48, 2, id), (50, 4, one_in)])
            .collect::<Vec<_>>(),
    )
}

#[test]
fn rates_are_keyed_by_exporter_and_sampler_and_merge_without_bias() {
    let records = sets(
        9,
        &[
            flow(1, (1, 2), 3, &[(48, 2, 1)]),
            flow(2, (1, 2), 1, &[(48, 2, 2)]),
            flow(2, (1, 3), 5, &[(48, 2, 2)]),
        ],
    );
    let counted = count(vec![
        (1, T, v9(T, UP, 0, &samplers(&[(1, 2000), (2, 4000)]))),
        (2, T, v9(T, UP, 0, &samplers(&[(1, 7), (2, 7)]))),
        (1, T, v9(T, UP, 1, &records)),
    ]);
    assert_eq!(counted.row(0, "in", "A->B"), Some((4.0, 10_000.0 / 4.0)));
    assert_eq!(counted.row(0, "in", "A->C"), Some((5.0, 4000.0)));
}

#[test]
fn every_way_to_state_a_rate() {
    let ways: [&[Field]; 4] = [
        &[(305, 4, 1), (306, 4, 999)],
        &[(309, 4, 2), (310, 4, 2000)],
        &[(34, 4, 1000)],
        &[(311, 8, 0.001f64.to_bits().into())],
    ];
    for (version, rate) in [9, 10]
        .into_iter()
        .flat_map(|version| ways.map(|way| (version, way)))
        .filter(|case| case.0 == 10 || case.1[0].0 != 311)
    {
        let wrap = |sets: Vec<u8>| {
            vec![(1, T, if version == 9 { v9(T, UP, 0, &sets) } else { ipfix(T, 0, &sets) })]
        };
        let in_record = sets(version, &[flow(1, (1, 2), 3, rate)]);
        let in_options = [
            options(version, &[[&[(if version == 9 { 1 } else { 149 }, 4, 0)], rate].concat()]),
            sets(version, &[flow(1, (1, 2), 3, &[])]),
        ]
        .concat();
        for sets in [in_record, in_options] {
            assert_eq!(
                count(wrap(sets)).row(0, "in", "A->B"),
                Some((3.0, 1000.0)),
                "{version} {rate:?}"
            );
        }
    }
}

#[test]
fn a_rate_that_never_arrives_is_unknown_until_a_flag_supplies_it() {
    let datagrams = vec![(
        1,
        T,
        v9(
            T,
            UP,
            0,
            &[samplers(&[(1, 2000)]), sets(9, &[flow(1, (1, 2), 3, &[(48, 2, 9)])])].concat(),
        ),
    )];
    let counted = count(datagrams.clone());
    assert_eq!((counted.summary.rate_unknown, counted.row(0, "in", "A->B")), (1, None));
    let mut settings = TallySettings::default();
    settings.fallback_rates = vec![(None, 7.0), ("192.0.2.1".parse().ok(), 50.0)];
    assert_eq!(count_with(settings, datagrams).row(0, "in", "A->B"), Some((3.0, 50.0)));
}

#[test]
fn data_waits_for_its_template_and_its_rate() {
    let record = flow(1, (1, 2), 3, &[(48, 2, 1)]);
    for version in [9, 10] {
        let rate = options(
            version,
            &[vec![(if version == 9 { 1 } else { 149 }, 4, 0), (48, 2, 1), (34, 4, 10)]],
        );
        let parts = [
            (0, data(256, std::slice::from_ref(&record))),
            (400, template(version, 256, &record)),
            (401, rate),
            (402, data(999, std::slice::from_ref(&record))),
        ];
        let wrap = |(after, sets): (u32, Vec<u8>)| {
            (
                1,
                T + after,
                if version == 9 {
                    v9(T + after, UP + 1000 * after, 0, &sets)
                } else {
                    ipfix(T + after, 0, &sets)
                },
            )
        };
        let counted = count(parts.map(wrap).to_vec());
        assert_eq!(
            (counted.row(0, "in", "A->B"), counted.summary.undecodable),
            (Some((3.0, 10.0)), 1)
        );
    }
}

#[test]
fn routers_that_see_the_same_traffic_give_rows_of_their_own() {
    let counted = count(
        [1, 2, 3]
            .map(|router| now_v5(router, 0, 0, 100, &[(1, (1, 4), 10 + u32::from(router))]))
            .to_vec(),
    );
    assert_eq!(
        ["in", "ab", "cd"].map(|link| counted.row(0, link, "A->D").unwrap().0),
        [11.0, 12.0, 13.0]
    );
}

#[test]
fn sampling_both_in_and_out_counts_no_packet_twice() {
    let record = |direction, packets| {
        flow(1, (1, 3), packets, &[(14, 4, 9), (61, 1, direction), (34, 4, 10)])
    };
    let counted = count(vec![(2, T, ipfix(T, 0, &sets(10, &[record(0, 5), record(1, 6)])))]);
    assert_eq!(["ab", "bc"].map(|link| counted.row(0, link, "A->C").unwrap().0), [5.0, 6.0]);
}

#[test]
fn a_long_record_is_shared_between_slots_whatever_its_clock() {
    let (start, end) = (u128::from(T + 180), u128::from(T + 480));
    let ntp = |seconds: u128| (seconds + 2_208_988_800) << 32;
    let clocks: [&[Field]; 5] = [
        &[(150, 4, start), (151, 4, end)],
        &[(152, 8, 1000 * start), (153, 8, 1000 * end)],
        &[(154, 8, ntp(start)), (155, 8, ntp(end))],
        &[(158, 4, 310_000_000), (159, 4, 10_000_000)],
        &[(160, 8, 1000 * start - 5), (22, 4, 5), (21, 4, 300_005)],
    ];
    for (version, clock) in [9, 10]
        .into_iter()
        .flat_map(|version| clocks.map(|clock| (version, clock)))
        .filter(|case| case.0 == 10 || case.1[0].0 <= 152)
    {
        let sets = sets(version, &[flow(1, (1, 2), 100, &[clock, &[(34, 4, 10)]].concat())]);
        let counted = count(vec![(
            1,
            T + 490,
            if version == 9 { v9(T + 490, UP, 0, &sets) } else { ipfix(T + 490, 0, &sets) },
        )]);
        assert_eq!(
            [0, 300].map(|slot| counted.row(slot, "in", "A->B")),
            [Some((40.0, 10.0)), Some((60.0, 10.0))],
            "{clock:?}"
        );
    }
}

#[test]
fn a_repeated_start_time_counts_only_the_time_since_the_last_export() {
    let export = |n: u32, packets| {
        (
            1,
            T + 300 * n,
            v5(
                T + 300 * n,
                UP + 300_000 * n,
                n,
                10,
                &[(1, (1, 2), packets, [UP, UP + 300_000 * n])],
            ),
        )
    };
    let counted = count(vec![export(1, 30), export(2, 50), export(3, 70)]);
    assert_eq!(
        [0, 300, 600].map(|slot| counted.row(slot, "in", "A->B").unwrap().0),
        [30.0, 50.0, 70.0]
    );
}

#[test]
fn times_stay_right_through_a_wrap_and_a_restart_forgets_templates() {
    let record = |first: u32| {
        flow(1, (1, 2), 8, &[(22, 4, first.into()), (21, 4, first.into()), (34, 4, 10)])
    };
    let before_wrap = u32::MAX - 9_999;
    let counted = count(vec![
        (1, T + 285, v9(T + 285, before_wrap - 5000, 70, &template(9, 256, &record(0)))),
        (1, T + 305, v9(T + 305, 5000, 71, &data(256, &[record(before_wrap)]))),
        (1, T + 700, v9(T + 700, 2000, 0, &data(256, &[record(1000)]))),
    ]);
    assert_eq!(counted.row(0, "in", "A->B"), Some((8.0, 10.0)));
    assert_eq!(
        (counted.summary.used, counted.summary.undecodable, counted.summary.lost),
        (1, 1, 0.0)
    );
}

#[test]
fn old_and_future_records_are_refused() {
    let (old, ahead) = (UP - 15 * 3_600_000, UP + 3_600_000);
    let counted = count(vec![
        (1, T, v5(T + 86_400, UP, 0, 10, &[(1, (1, 2), 1, [UP; 2])])),
        (
            1,
            T,
            v5(
                T,
                UP,
                1,
                10,
                &[(1, (1, 2), 2, [UP; 2]), (1, (1, 2), 4, [old; 2]), (1, (1, 2), 8, [ahead; 2])],
            ),
        ),
    ]);
    assert_eq!((counted.slots.len(), counted.row(0, "in", "A->B")), (1, Some((2.0, 10.0))));
    assert_eq!((counted.summary.late, counted.summary.future), (3, 2));
}

#[test]
fn a_closed_slot_stays_closed() {
    let (folder, mut settings) = (folder(), TallySettings::default());
    settings.clock = Clock::Live;
    let mut tally = Tally::new(&folder, settings);
    assert!(tally.close_before((T + 300).into()).is_empty());
    let bytes = v5(
        T + 310,
        UP,
        0,
        10,
        &[(1, (1, 2), 1, [UP - 20_000; 2]), (1, (1, 2), 6, [UP - 20_000, UP])],
    );
    Decoder::new().decode(
        ([192, 0, 2, 1], 9).into(),
        1000 * i64::from(T + 310),
        &bytes,
        &mut |event| tally.take(event),
    );
    let slot = tally.close_next().unwrap();
    assert_eq!(
        (slot.time, slot.sampled_packets(), tally.summary().late),
        ((T + 300).into(), 6.0, 1)
    );
}

#[test]
fn missing_is_not_zero() {
    let counted = count(vec![
        now_v5(1, 0, 0, 10, &[(1, (1, 2), 5)]),
        now_v5(1, 600, 1, 10, &[(1, (1, 2), 5); 4]),
        now_v5(1, 610, 13, 10, &[(1, (1, 2), 5); 4]),
        // This one comes late, so nothing was lost.
        now_v5(1, 900, 17, 10, &[(1, (1, 2), 5)]),
        now_v5(1, 902, 19, 10, &[(1, (1, 2), 5)]),
        now_v5(1, 901, 18, 10, &[(1, (1, 2), 5)]),
    ]);
    assert_eq!(
        [0, 300, 600, 900].map(|slot| counted.row(slot, "in", "A->C")),
        [Some((0.0, 10.0)), None, None, Some((0.0, 10.0))]
    );
    assert_eq!((counted.row(600, "in", "A->B"), counted.summary.lost), (Some((40.0, 20.0)), 8.0));
    assert_eq!(counted.row(0, "ab", "A->B"), None);
}

#[test]
fn reordering_and_copies_change_no_count() {
    let datagram = |n: u32| now_v5(1, 0, 4 * n, 10, &[(1, (1, 2), 5); 4]);
    let counted = count([0, 2, 4, 1, 3, 3, 5, 6, 7].map(datagram).to_vec());
    assert_eq!(
        (counted.row(0, "in", "A->B"), counted.summary.lost, counted.summary.duplicate_datagrams),
        (Some((160.0, 10.0)), 0.0, 1)
    );
}

#[test]
fn loss_is_made_up_only_in_its_own_domain_and_within_reason() {
    let from = |engine: u8, sequence, to| {
        let mut datagram = now_v5(1, 0, sequence, 10, &[(1, (1, to), 5); 4]);
        datagram.2[21] = engine;
        datagram
    };
    let counted = count(vec![
        from(0, 0, 2),
        from(0, 4, 2),
        from(1, 0, 3),
        from(1, 12, 3),
        from(2, 0, 4),
        from(2, 100_000, 4),
    ]);
    assert_eq!(
        ["A->B", "A->C", "A->D"].map(|flow| counted.row(0, "in", flow)),
        [Some((40.0, 10.0)), Some((40.0, 20.0)), None]
    );
}

#[test]
fn unread_data_is_not_zero_and_zeros_follow_a_new_rate() {
    let rate = |after: u32, one_in| {
        (1, T + after, v9(T + after, UP + 1000 * after, 0, &samplers(&[(1, one_in)])))
    };
    let unread = (1, T + 1, v9(T + 1, UP + 1000, 1, &data(999, &[flow(1, (1, 2), 3, &[])])));
    let counted = count(vec![rate(0, 10), unread, rate(300, 10), rate(600, 4000)]);
    assert_eq!(
        [0, 300, 600].map(|slot| counted.row(slot, "in", "A->B")),
        [None, Some((0.0, 10.0)), Some((0.0, 4000.0))]
    );
}

#[test]
fn an_ipfix_restart_forgets_templates() {
    let (old, new) = (
        flow(1, (1, 2), 3, &[(34, 4, 10)]),
        [&[(34, 4, 10)], &flow(1, (1, 3), 7, &[])[..]].concat(),
    );
    let parts = [
        (500_000, sets(10, &[old])),
        (0, data(256, std::slice::from_ref(&new))),
        (1, template(10, 256, &new)),
    ];
    let counted = count(
        (0..)
            .zip(parts)
            .map(|(n, (sequence, sets))| (1, T + 60 * n, ipfix(T + 60 * n, sequence, &sets)))
            .collect(),
    );
    assert_eq!(counted.row(0, "in", "A->C"), Some((7.0, 10.0)));
}

#[test]
fn a_router_with_observation_points_is_not_taken_for_a_switch() {
    let mut plan = pipeline::SamplingRates::new();
    plan.set(
        folder().network.topology().link_id("in").unwrap(),
        None,
        measurement::Rate::new(0.001).unwrap(),
    );
    let mut settings = TallySettings::default();
    (settings.plan, settings.fallback_rates) = (Some(plan), vec![(None, 1000.0)]);
    let datagrams = vec![(1, T, ipfix(T, 0, &sets(10, &[flow(1, (1, 2), 10, &[(138, 4, 1)])])))];
    assert_eq!(count_with(settings, datagrams).row(0, "in", "A->B"), Some((10.0, 1000.0)));
}

#[test]
fn local_unmatched_and_stray_records_are_told_apart() {
    let samples =
        [(0x3fff_ffff, (1, 2)), (77, (1, 2)), (1, (1, 99)), (1, (1, 99)), (1, (3, 4)), (1, (1, 2))]
            .map(|(input, ends)| sflow_packet(input, ends, 512));
    let counted = count(vec![(200, T, sflow([192, 0, 2, 2], UP, 0, &samples))]);
    let summary = &counted.summary;
    assert_eq!(
        (summary.unmatched, summary.local, summary.off_route, counted.row(0, "ab", "A->B")),
        (4, 1, 1, Some((1.0, 512.0)))
    );
    assert!(
        summary.to_string().lines().nth(1).unwrap().contains("10.99.0.0/24")
            && summary.to_string().contains("interface 77")
    );
}

#[test]
fn an_edge_link_gives_its_own_end_and_ipv6_is_matched() {
    let six = |text: &str| text.parse::<std::net::Ipv6Addr>().unwrap().to_bits();
    let record = vec![
        (10, 4, 2),
        (27, 16, six("2001:db8:ffff::1")),
        (28, 16, six("2001:db8:4::1")),
        (2, 8, 9),
        (34, 4, 10),
    ];
    assert_eq!(
        count(vec![(1, T, ipfix(T, 0, &sets(10, &[record])))]).row(0, "in", "A->D"),
        Some((9.0, 10.0))
    );
}

#[test]
fn an_empty_variable_length_field_loses_no_record() {
    let record = |name: Field| flow(1, (1, 2), 3, &[name, (34, 4, 10)]);
    let records = [record((82, 2, 0x0161)), record((82, 1, 0)), record((82, 4, 0xff00_0161))];
    let sets = [template(10, 256, &record((82, u16::MAX, 0))), data(256, &records)].concat();
    assert_eq!(count(vec![(1, T, ipfix(T, 0, &sets))]).row(0, "in", "A->B"), Some((9.0, 10.0)));
}

#[test]
fn sampling_whole_flows_draws_a_warning() {
    let counted = count(vec![(
        1,
        T,
        ipfix(T, 0, &sets(10, &[flow(1, (1, 2), 3, &[(396, 8, 1), (397, 8, 9)])])),
    )]);
    assert!(counted.summary.warnings().concat().contains("whole flows"));
}

#[test]
fn interface_counters_become_totals_through_a_wrap_and_a_reset() {
    // A thousand packets a second, polled off the slots' edges, with a restart before the last poll but two.
    let poll = |n: u32| {
        let (seconds, since) =
            (200 * n, if n < 6 { 200 * n + 4_294_500 } else { 200 * (n - 6) + 20 });
        (
            3,
            T - 50 + seconds,
            sflow(
                [192, 0, 2, 3],
                1000 * (since % 4_000_000),
                n,
                &[sflow_counters(1, 500_000 * u64::from(since), since.wrapping_mul(1000))],
            ),
        )
    };
    let counted = count((0..9).map(poll).collect());
    let totals = counted.slots.iter().flat_map(|slot| {
        slot.counters.iter().map(|counter| (slot.time - i64::from(T), counter.packets))
    });
    assert_eq!(totals.collect::<Vec<_>>(), [(0, 3e5), (300, 3e5), (600, 3e5), (1200, 3e5)]);
    assert_eq!(counted.summary.counter_resets, 1);
}

#[test]
fn held_data_is_bounded() {
    let (mut decoder, mut given_up) = (Decoder::new(), 0);
    let bytes = v9(T, UP, 0, &data(256, &vec![flow(1, (1, 2), 3, &[]); 3000]));
    for _ in 0..400 {
        decoder.decode(([192, 0, 2, 1], 9).into(), 0, &bytes, &mut |event| {
            given_up += usize::from(matches!(event, collector::Event::Undecodable(_)))
        });
    }
    assert!(given_up > 0 && (400 - given_up) * bytes.len() <= 16 << 20);
}

/// Which datagram, where to cut it, and which bytes to change.
type Damage = (usize, Option<usize>, Vec<(usize, u8)>);

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_datagram_breaks_the_count(
        picks in prop::collection::vec((0..4usize, prop::option::of(0..300usize), prop::collection::vec((0..300usize, prop_oneof![Just(0u8), Just(255), any::<u8>()]), 0..4)), 1..5),
    ) {
        let record = [flow(1, (1, 2), 3, &[(48, 2, 1), (22, 4, 5), (21, 4, 9), (152, 8, 1000 * u128::from(T)), (305, 4, 1), (306, 4, 9)])];
        let whole = [
            now_v5(1, 0, 0, 10, &[(1, (1, 2), 5); 2]).2,
            v9(T, UP, 0, &[samplers(&[(1, 10)]), sets(9, &record)].concat()),
            ipfix(T, 0, &[options(10, &[vec![(149, 4, 0), (160, 8, 5)]]), sets(10, &record)].concat()),
            sflow([192, 0, 2, 1], UP, 0, &[sflow_packet(1, (1, 2), 10), sflow_counters(1, 5, 5)]),
        ];
        let damage = |(n, (which, cut, changes)): (u32, Damage)| {
            let mut bytes = whole[which].clone();
            changes.into_iter().for_each(|(at, byte)| bytes[at % whole[which].len()] = byte);
            bytes.truncate(cut.unwrap_or(usize::MAX));
            (1, T + n, bytes)
        };
        let counted = count((0..).zip(picks).map(damage).collect());
        prop_assert!(counted.slots.iter().flat_map(|slot| &slot.counts).all(|count| count.sampled >= 0.0 && count.sampled.is_finite() && count.rate.get() > 0.0));
    }
}

#[test]
fn what_a_bundles_member_samples_counts_beside_a_plain_ports_samples() {
    let mut member = sflow_packet(2, (1, 3), 10);
    member[3] = 41;
    let samples = [sflow_packet(1, (1, 2), 10), member];
    let counted = count(vec![(1, T, sflow([192, 0, 2, 1], UP, 0, &samples))]);
    assert_eq!(["A->B", "A->C"].map(|flow| counted.packets("in", flow)), [Some(10.0); 2]);
}
