//! What exporters send, against what their specifications say it means.
#![allow(clippy::unwrap_used)]

mod datagrams;

use datagrams::*;
use netflow_parser::{NetflowPacket, NetflowParser};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use wire::{Decoder, Direction, Event, Record};

const T: u32 = 1_700_000_000;

/// Decodes datagrams of 192.0.2.1, each from its port.
fn events_with(mut decoder: Decoder, datagrams: &[(u16, Vec<u8>)]) -> Vec<Event> {
    let mut events = Vec::new();
    for (second, (port, bytes)) in (i64::from(T)..).zip(datagrams) {
        decoder.decode(([192, 0, 2, 1], *port).into(), 1000 * second, bytes, &mut |event| {
            events.push(event)
        });
    }
    decoder.finish(&mut |event| events.push(event));
    events
}

fn records_of(events: &[Event]) -> Vec<Record> {
    events
        .iter()
        .filter_map(|event| if let Event::Record(record) = event { Some(*record) } else { None })
        .collect()
}

/// The records of datagrams from one port, which must have no fault and no loss.
fn records(datagrams: impl IntoIterator<Item = Vec<u8>>) -> Vec<Record> {
    let events = events_with(
        Decoder::new(),
        &datagrams.into_iter().map(|bytes| (9, bytes)).collect::<Vec<_>>(),
    );
    assert!(
        !events.iter().any(|event| matches!(event, Event::Undecodable(_) | Event::Lost { .. })),
        "{events:?}"
    );
    records_of(&events)
}

fn packets(records: &[Record]) -> Vec<u64> {
    records.iter().map(|record| record.packets).collect()
}

fn rates(records: &[Record]) -> Vec<Option<f64>> {
    records.iter().map(|record| record.one_in).collect()
}

fn in_domain(mut ipfix: Vec<u8>, domain: u8) -> Vec<u8> {
    ipfix[15] = domain;
    ipfix
}

#[test]
fn both_halves_of_a_biflow_and_of_a_firewalls_record_count() {
    let mut biflow = words(&[
        2 << 16 | 40,
        256 << 16 | 7,
        10 << 16 | 4,
        8 << 16 | 4,
        12 << 16 | 4,
        2 << 16 | 4,
        1 << 16 | 4,
        14 << 16 | 4,
        0x8002 << 16 | 4,
        29_305,
    ]);
    biflow.extend(data(256, &[flow(1, (1, 2), 3, &[(14, 4, 6), (0, 4, 8)])]));
    let firewall = [vec![
        (10, 2, 1),
        (14, 2, 6),
        (8, 4, host(1)),
        (12, 4, host(2)),
        (233, 1, 2),
        (298, 8, 3),
        (299, 8, 8),
    ]];
    let event = [vec![(8, 4, host(1)), (233, 1, 1)]];
    for datagrams in [
        vec![ipfix(T, 0, &biflow)],
        vec![v9(T, 0, 0, &sets(9, &event)), v9(T, 0, 1, &sets(9, &firewall))],
    ] {
        let [there, back] = records(datagrams)[..] else { unreachable!() };
        assert_eq!(
            (there.packets, there.input, back.packets, back.input),
            (3, Some(1), 8, Some(6))
        );
        assert_eq!((back.source, back.destination), (there.destination, there.source));
    }
}

#[test]
fn running_totals_count_by_their_rise_until_the_flow_starts_again() {
    let export = |n, start: u32, end: u32, total| {
        ipfix(
            T + end,
            n,
            &sets(
                10,
                &[vec![
                    (8, 4, host(1)),
                    (86, 8, total),
                    (150, 4, (T + start).into()),
                    (151, 4, (T + end).into()),
                ]],
            ),
        )
    };
    let found = records([
        export(0, 0, 60, 10),
        export(1, 0, 120, 25),
        export(2, 0, 120, 25),
        export(3, 200, 260, 30),
    ]);
    assert_eq!(packets(&found), [10, 15, 30]);
    assert_eq!(found[1].span, Some((1000 * i64::from(T + 60), 1000 * i64::from(T + 120))));
}

#[test]
fn a_sampled_frame_is_one_packet_whatever_it_is_wrapped_in() {
    let ip = words(&[0x4500_0123, 0, 0, host(1) as u32, host(2) as u32]);
    let ethernet = |first: u8, kind: &[u8], payload: &[u8]| [&[first; 12], kind, payload].concat();
    let label = [0x88, 0x47, 0, 0, 1, 64];
    for frame in [
        ethernet(2, &[0x81, 0, 0, 7, 8, 0], &ip),
        ethernet(2, &label, &ip),
        ethernet(2, &label, &[&[0; 4][..], &ethernet(2, &[8, 0], &ip)].concat()),
        // A pseudowire with no control word, whose MAC address begins like an IP header.
        ethernet(2, &label, &ethernet(0x48, &[8, 0], &ip)),
    ] {
        let template = words(&[2 << 16 | 16, 256 << 16 | 2, 315 << 16 | 65_535, 252 << 16 | 4]);
        let body = [&[frame.len() as u8], &frame[..], &[0, 0, 0, 5]].concat();
        let set = [words(&[256 << 16 | (4 + body.len() as u32)]), body].concat();
        let [found] = records([ipfix(T, 0, &[template, set].concat())])[..] else { unreachable!() };
        assert_eq!(
            (found.packets, found.bytes, found.input, found.destination),
            (1, Some(0x123), Some(5), Some([10, 2, 0, 1].into()))
        );
    }
}

#[test]
fn rates_are_found_by_template_by_sequence_and_in_domain_0() {
    let record = |more: &[Field]| [flow(1, (1, 2), 3, more)];
    let by_template = options(9, &[vec![(5, 2, 256), (34, 4, 64)], vec![(5, 2, 257), (34, 4, 8)]]);
    assert_eq!(
        rates(&records([v9(T, 0, 0, &[by_template, sets(9, &record(&[]))].concat())])),
        [Some(64.0)]
    );

    let selectors = options(
        10,
        &[vec![(302, 4, 1), (305, 4, 1), (306, 4, 3)], vec![(302, 4, 2), (305, 4, 1), (306, 4, 4)]],
    );
    let sequence = options(10, &[vec![(301, 4, 9), (302, 4, 1), (302, 4, 2)]]);
    assert_eq!(
        rates(&records([ipfix(
            T,
            0,
            &[selectors, sets(10, &record(&[(301, 4, 9)])), sequence].concat()
        )])),
        [Some(20.0)]
    );

    let (announced, data) = (
        ipfix(T, 0, &options(10, &[vec![(10, 4, 0), (34, 4, 50)]])),
        in_domain(ipfix(T, 0, &sets(10, &record(&[]))), 7),
    );
    assert_eq!(rates(&records([announced.clone(), data.clone()])), [Some(50.0)]);
    assert_eq!(rates(&records([in_domain(announced, 6), data])), [None]);
    assert_eq!(
        rates(&records([ipfix(T, 0, &sets(10, &record(&[(311, 4, 0.001f32.to_bits().into())])))])),
        [Some(1000.0)]
    );
}

#[test]
fn each_stream_has_its_own_templates_and_borrows_only_what_all_agree_on() {
    let [first, second] =
        [vec![(2, 4, 3), (1, 4, 900)], vec![(1, 4, 900), (2, 4, 5)]].map(|fields| [fields]);
    let only = |set: Vec<u8>| ipfix(T, 0, &set);
    let [one, two] = [&first, &second]
        .map(|records| (only(template(10, 256, &records[0])), only(data(256, records))));
    let decoded = |datagrams: &[(u16, Vec<u8>)]| {
        packets(&records_of(&events_with(Decoder::new(), datagrams)))
    };
    assert_eq!(
        decoded(&[(1, one.0.clone()), (2, two.1.clone()), (2, two.0.clone()), (1, one.1.clone())]),
        [3, 5]
    );
    assert_eq!(decoded(&[(1, one.0.clone()), (3, one.1.clone())]), [3]);
    assert_eq!(decoded(&[(1, one.0), (2, two.0), (3, one.1)]), [0; 0]);
}

#[test]
fn neither_numbered_templates_nor_changing_ports_read_as_loss() {
    let both = sets(10, &[flow(1, (1, 2), 3, &[(34, 4, 10)])]);
    assert_eq!(records((0..5).map(|n| ipfix(T + n, 2 * n, &both))).len(), 5);
    let events = events_with(
        Decoder::new(),
        &(0..6).map(|n| (n as u16 % 2, ipfix(T + n, n, &both))).collect::<Vec<_>>(),
    );
    assert!(
        records_of(&events).len() == 6
            && !events.iter().any(|event| matches!(event, Event::Lost { .. }))
    );
}

#[test]
fn a_relay_that_is_not_named_passes_on_the_routers_that_are() {
    let of = |router: u8| flow(1, (1, 2), router.into(), &[(34, 4, 10), (130, 4, host(router))]);
    let events = events_with(
        Decoder::only([[10, 5, 0, 1].into()]),
        &[(9, ipfix(T, 0, &sets(10, &[of(5), of(6)])))],
    );
    let [found] = records_of(&events)[..] else { unreachable!() };
    assert_eq!((found.packets, found.exporter), (5, Some([10, 5, 0, 1].into())));
}

#[test]
fn padding_and_one_bad_set_or_sample_cost_no_neighbour() {
    let whole = v9(T, 0, 0, &sets(9, &[flow(1, (1, 2), 3, &[(34, 4, 10)])]));
    assert_eq!(packets(&records([[whole.clone(), vec![0; 200]].concat()])), [3]);
    let mut bad = sflow_packet(1, (1, 2), 10);
    bad[9] = 7;
    let samples = sflow(
        [192, 0, 2, 1],
        0,
        0,
        &[sflow_packet(1, (1, 2), 10), bad, sflow_packet(1, (1, 2), 10)],
    );
    for (bytes, wanted) in
        [([whole, words(&[256 << 16 | 999, 1])].concat(), vec![3]), (samples, vec![1, 1])]
    {
        let events = events_with(Decoder::new(), &[(9, bytes)]);
        assert_eq!(packets(&records_of(&events)), wanted);
        assert!(events.iter().any(|event| matches!(event, Event::Unread { sets: 1, .. })));
    }
}

#[test]
fn samples_that_an_agent_drops_lower_its_rate() {
    // The factor of the last of 60 samples, whose pool and drops rise by these steps.
    let factor = |pool: u32, drops: u32| {
        let sample = |n: u32| {
            let mut sample = sflow_packet(1, (1, 2), 100);
            (sample[2], sample[5], sample[6]) = (n, n * pool, n * drops);
            sflow([192, 0, 2, 1], 1000 * n, n, &[sample])
        };
        records((1..=60).map(sample))[59].one_in.unwrap() / 100.0
    };
    for (pool, drops, wanted) in
        [(300, 2, 3.0), (100, 2, 3.0), (0, 2, 3.0), (300, 0, 3.0), (104, 0, 1.0), (101, 9, 1.01)]
    {
        assert!(
            (factor(pool, drops) - wanted).abs() < 1e-9,
            "{pool} {drops}: {}",
            factor(pool, drops)
        );
    }
}

#[test]
fn only_an_interface_as_the_source_gives_an_sflow_sample_a_direction() {
    let direction = |source: u32| {
        let mut sample = sflow_packet(1, (1, 2), 10);
        sample[3] = source;
        records([sflow([192, 0, 2, 1], 0, 0, &[sample])])[0].direction
    };
    assert_eq!(
        [1, 99, 500, 0, 2 << 24 | 99].map(direction),
        [Some(Direction::In), Some(Direction::Out), None, None, None]
    );
}

#[test]
fn a_port_that_a_sample_does_not_name_is_on_the_side_that_has_no_sampler_of_its_own() {
    // Port 500 samples a packet from 1 to 99, after another sub-agent's port has sampled one.
    let after = |other: u32| {
        let datagrams = [(0, other), (1, 500)].map(|(sub_agent, source)| {
            let mut sample = sflow_packet(if source == 500 { 1 } else { source }, (1, 2), 10);
            sample[3] = source;
            let mut datagram = sflow([192, 0, 2, 1], 0, 0, &[sample]);
            datagram[15] = sub_agent;
            (9, datagram)
        });
        let events = events_with(Decoder::new(), &datagrams);
        let has_notice = events.iter().any(|event| matches!(event, Event::Notice(_)));
        (records_of(&events)[1].direction, has_notice)
    };
    assert_eq!(
        [1, 99, 3].map(after),
        [(Some(Direction::Out), false), (Some(Direction::In), false), (None, true)]
    );
}

#[test]
fn counts_as_packets_left_stand_in_for_counts_of_0() {
    let record = |came| flow(1, (1, 2), came, &[(24, 4, 12), (23, 4, 1248), (61, 1, 1)]);
    let both = [record(0), record(15)];
    for datagram in [v9(T, 0, 0, &sets(9, &both)), ipfix(T, 0, &sets(10, &both))] {
        let counts: Vec<_> =
            records([datagram]).iter().map(|record| (record.packets, record.bytes)).collect();
        assert_eq!(counts, [(12, Some(1248)), (15, Some(1500))]);
    }
}

#[test]
fn a_delta_of_0_beside_a_total_is_believed_only_from_an_exporter_that_fills_deltas_in() {
    let export = |n, delta| ipfix(T, n, &sets(10, &[flow(1, (1, 2), delta, &[(86, 8, 30)])]));
    assert_eq!(packets(&records([export(0, 30), export(1, 0)])), [30]);
    let events = events_with(Decoder::new(), &[(9, export(0, 0))]);
    assert!(events.iter().any(|event| matches!(event, Event::Unread { sets: 1, .. })));
}

#[test]
fn one_sampler_may_have_another_rate_on_each_interface() {
    for (version, scope) in [(9, 2), (10, 10)] {
        let found = |second: u128, more: &[Field]| {
            let announced = [(4, 512), (5, second)].map(|(interface, one_in)| {
                vec![(scope, 4, interface), (48, 2, 3), (50, 4, one_in)]
            });
            let data = [4, 5, 6].map(|input| flow(input, (1, 2), 1, more));
            let sets = [options(version, &announced), sets(version, &data)].concat();
            rates(&records([if version == 9 { v9(T, 0, 0, &sets) } else { ipfix(T, 0, &sets) }]))
        };
        for more in [&[(48, 2, 3)][..], &[]] {
            assert_eq!(found(64, more), [Some(512.0), Some(64.0), None]);
            assert_eq!(found(512, more), [Some(512.0); 3]);
        }
    }
}

/// Each record's packets and bytes, as netflow_parser reads them.
fn reference(bytes: &[u8]) -> Vec<[u64; 2]> {
    use netflow_parser::FieldValue::DataNumber;
    use netflow_parser::variable_versions::v9::FlowSetBody;
    let parsed = NetflowParser::default().parse_bytes(bytes).packets;
    let [NetflowPacket::V9(packet)] = &parsed[..] else { unreachable!() };
    let sets = packet.flowsets.iter().filter_map(|set| {
        if let FlowSetBody::Data(data) = &set.body { Some(&data.fields) } else { None }
    });
    let counts = |fields: &Vec<netflow_parser::V9FieldPair>| {
        [2, 1].map(|id| match fields.iter().find(|field| u16::from(field.0) == id) {
            Some((_, DataNumber(number))) => number.as_u64().unwrap(),
            _ => unreachable!(),
        })
    };
    sets.flatten().map(counts).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_layout_is_read_as_another_parser_reads_it(
        layout in Just(vec![(1u16, 8u16), (2, 4), (8, 4), (12, 4), (10, 2), (4, 1), (6, 1), (27, 16), (16, 4), (7, 2)]).prop_shuffle(),
        values in prop::collection::vec(prop::collection::vec(1..u32::MAX, 10), 1..6),
    ) {
        let record = |values: &Vec<u32>| layout.iter().zip(values).map(|(&(id, length), &value)| (id, length, value.into())).collect();
        let rows: Vec<Vec<Field>> = values.iter().map(record).collect();
        let (as_v9, as_ipfix) = (v9(T, 0, 0, &sets(9, &rows)), ipfix(T, 0, &sets(10, &rows)));
        let wanted = reference(&as_v9);
        for bytes in [as_v9, as_ipfix] {
            let ours: Vec<[u64; 2]> = records([bytes]).iter().map(|record| [record.packets, record.bytes.unwrap()]).collect();
            prop_assert_eq!(&ours, &wanted);
        }
    }
}
