//! A zero is written only where the link could have been seen, and was.

use super::*;

#[test]
fn a_renumbered_interface_is_unobserved_and_named() {
    let slot = |slot: u32, input| now_v5(1, 300 * slot, slot, 100, &[(input, (1, 2), 40)]);
    let counted = count(vec![slot(0, 1), slot(1, 51), slot(2, 51)]);
    assert_eq!(
        [0, 300, 600].map(|after| counted.row(after, "in", "A->C")),
        [Some((0.0, 100.0)), None, None]
    );
    assert!(counted.warns(&["link in ", "renumbered"]));
}

#[test]
fn a_quiet_link_beside_unnamed_interfaces_keeps_its_zeros() {
    let other = (51, (1, 2), 500);
    let counted = count(vec![
        now_v5(1, 0, 0, 100, &[(1, (1, 2), 2), other]),
        now_v5(1, 300, 2, 100, &[other]),
    ]);
    assert_eq!(counted.row(300, "in", "A->B"), Some((0.0, 100.0)));
}

#[test]
fn a_link_that_no_record_can_match_is_named_before_any_arrives() {
    let links =
        "link,from,to,exporter,ifindex,interface\nab,A,B,192.0.2.1,1,et0\nba,B,A,192.0.2.1,,et1\n";
    let folder = || {
        folder_of(&[
            ("links.csv", links),
            ("prefixes.csv", "prefix,node\n10.1.0.0/16,A\n10.2.0.0/16,B\n"),
        ])
    };
    assert!(
        count_in(folder(), TallySettings::default(), Vec::new()).warns(&["link ba ", "ifindex"])
    );
    let counted =
        count_in(folder(), TallySettings::default(), vec![now_v5(1, 0, 0, 10, &[(1, (1, 2), 5)])]);
    assert_eq!((counted.packets("ab", "A->B"), counted.packets("ba", "B->A")), (Some(50.0), None));
}

#[test]
fn slots_before_the_input_began_get_no_zeros() {
    let long = v5(
        T + 20,
        UP,
        0,
        10,
        &[(1, (1, 3), 62, [UP - 620_000, UP]), (1, (1, 4), 1, [UP - 30_000; 2])],
    );
    let counted = count(vec![(1, T + 20, long)]);
    let is_zero = |count: &pipeline::Count| count.sampled == 0.0;
    let with_zeros: Vec<i64> = counted
        .slots
        .iter()
        .filter(|slot| slot.counts.iter().any(is_zero))
        .map(|slot| slot.time)
        .collect();
    assert!(
        counted.slots.len() == 3
            && with_zeros == [i64::from(T)]
            && counted.warns(&["link in ", "before the input"])
    );
}

#[test]
fn a_link_whose_addresses_are_all_unknown_gets_no_zeros() {
    let counted = count(vec![now_v5(1, 0, 0, 10, &[(1, (1, 99), 5)])]);
    assert!(counted.row(0, "in", "A->B").is_none() && counted.warns(&["link in ", "prefixes.csv"]));
}

#[test]
fn a_datagram_that_the_capture_cut_is_not_zero() {
    let [whole, cut] = [(0, (1, 2)), (1, (1, 3))].map(|(n, ends)| {
        ([192, 0, 2, 1], T, now_v5(1, 0, n, 10, &[(1, ends, 5); 3][..1 + 2 * n as usize]).2)
    });
    let (first, both) = (pcap([whole.clone()]).len(), pcap([whole, cut]));
    // The second datagram loses its last two records, to the snap length or as a first fragment.
    for is_fragment in [false, true] {
        let mut capture = both[..both.len() - 96].to_vec();
        capture[first + 11] -= 96;
        if is_fragment {
            (capture[first + 19], capture[first + 22]) = (capture[first + 19] - 96, 0x20);
        }
        let counted = count_file(TallySettings::default(), Default::default(), capture);
        assert_eq!(
            (counted.packets("in", "A->B"), counted.packets("in", "A->C")),
            (Some(50.0), None)
        );
        assert!(
            counted.warns(&["only the start", "192.0.2.1"]),
            "{:?}",
            counted.summary.warnings()
        );
    }
}

#[test]
fn unknown_addresses_leave_no_zeros_unless_they_are_few() {
    let with =
        |unknown| count(vec![now_v5(1, 0, 0, 10, &[(1, (1, 2), 200), (1, (1, 99), unknown)])]);
    let rows = |counted: &Counted| ["A->B", "A->C"].map(|flow| counted.packets("in", flow));
    let (few, many) = (with(3), with(5));
    assert_eq!([rows(&few), rows(&many)], [[Some(2000.0), Some(0.0)], [Some(2000.0), None]]);
    assert!(many.warns(&["link in ", "prefixes.csv"]) && !few.warns(&["link in "]));
}

#[test]
fn an_exporter_whose_only_datagram_cannot_be_read_is_told_of_as_that() {
    let counted =
        count(vec![(1, T, ipfix(T, 0, &sets(10, &[flow(1, (1, 2), 0, &[(86, 8, 30)])])))]);
    assert!(
        counted.slots[0].counts.is_empty() && counted.warns(&["link in ", "could not all be read"])
    );
}

#[test]
fn an_exporter_that_falls_silent_is_named_with_its_links() {
    let sent =
        |sender, slot: u32, sequence| now_v5(sender, 300 * slot, sequence, 10, &[(1, (1, 3), 5)]);
    let counted = count(vec![sent(1, 0, 0), sent(2, 0, 0), sent(1, 1, 1)]);
    assert!(
        counted.row(300, "ab", "A->C").is_none()
            && counted.warns(&["192.0.2.2 was not heard", "ab, bc"])
    );
    assert!(
        counted.warns(&["192.0.2.3 was not heard", "link cd"]) && !counted.warns(&["192.0.2.1 "])
    );
    // Nothing at all arrives in the second slot.
    assert!(
        count(vec![sent(1, 0, 0), sent(1, 2, 1)]).warns(&["192.0.2.1 was not heard", "link in"])
    );
}
