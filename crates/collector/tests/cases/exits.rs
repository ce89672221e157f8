//! Where traffic enters and leaves.

use super::*;

/// W – X – Y – Z in a line. The Internet, which holds 10.9.0.1, lies behind X and Z.
fn counted(datagrams: Vec<Datagram>) -> Counted {
    let links = "link,from,to,exporter,ifindex\nw_in,,W,192.0.2.1,1\nwx,W,X,,\nxw,X,W,192.0.2.1,2\nxy,X,Y,,\nyx,Y,X,,\nyz,Y,Z,,\nzy,Z,Y,192.0.2.3,2\ny_in,,Y,192.0.2.3,1\n";
    let prefixes = "prefix,node\n10.1.0.0/16,W\n10.3.0.0/16,Y\n0.0.0.0/0,X\n0.0.0.0/0,Z\n";
    let routers = "node,address\nX,10.200.0.1\nZ,10.204.0.0/16\n";
    count_in(
        folder_of(&[("links.csv", links), ("prefixes.csv", prefixes), ("routers.csv", routers)]),
        TallySettings::default(),
        datagrams,
    )
}

fn sent(sender: u8, records: &[Vec<Field>]) -> Vec<Datagram> {
    vec![(sender, T, ipfix(T, 0, &sets(10, records)))]
}

#[test]
fn the_next_hop_decides_then_the_label_then_the_nearest_exit() {
    let record = |packets, hop: u8, label: u8| {
        flow(1, (1, 9), packets, &[(34, 4, 10), (18, 4, host(hop)), (47, 4, host(label))])
    };
    let counted = counted(sent(
        1,
        &[record(1, 204, 200), record(20, 77, 204), record(300, 77, 77), record(4000, 200, 204)],
    ));
    assert_eq!(
        [counted.packets("w_in", "W->Z"), counted.packets("w_in", "W->X")],
        [Some(210.0), Some(43_000.0)]
    );
}

#[test]
fn exits_that_are_equally_near_are_not_guessed() {
    let counted =
        counted(sent(3, &[flow(1, (3, 9), 5, &[(34, 4, 10)]), flow(1, (3, 1), 2, &[(34, 4, 10)])]));
    assert_eq!(
        ["Y->X", "Y->Z", "Y->W"].map(|flow| counted.packets("y_in", flow)),
        [None, None, Some(20.0)]
    );
    assert!(counted.warns(&["link y_in ", "routers.csv"]));
}

#[test]
fn an_internet_source_on_an_inner_link_counts_only_if_one_flow_could_have_it() {
    let record = [flow(2, (9, 1), 5, &[(34, 4, 10)])];
    assert_eq!(counted(sent(3, &record)).packets("zy", "Z->W"), Some(50.0));
    let shared = counted(sent(1, &record));
    assert_eq!(["X->W", "Y->W", "Z->W"].map(|flow| shared.packets("xw", flow)), [None; 3]);
    assert!(shared.warns(&["link xw "]));
}

#[test]
fn traffic_that_stays_at_its_node_is_ordinary() {
    let counted = counted(sent(1, &[flow(1, (1, 1), 5, &[(34, 4, 10)])]));
    assert_eq!((counted.packets("w_in", "W->X"), counted.summary.local), (Some(0.0), 1));
    assert!(!counted.warns(&["w_in"]) && !counted.warns(&["routing.csv"]));
}

#[test]
fn two_routers_at_one_edge_are_summed_if_both_are_heard() {
    let links = "link,from,to,exporter,ifindex\none,,A,192.0.2.1,1\ntwo,,A,192.0.2.2,1\nab,A,B,,\n";
    let folder =
        || folder_of(&[("links.csv", links), ("prefixes.csv", "prefix,node\n10.2.0.0/16,B\n")]);
    let [one, two] = [(1, 10), (2, 1000)]
        .map(|(sender, one_in)| sent(sender, &[flow(1, (1, 2), 5, &[(34, 4, one_in)])]));
    let packets = |datagrams| {
        count_in(folder(), TallySettings::default(), datagrams).packets("one+two", "A->B")
    };
    assert_eq!([packets([one.clone(), two].concat()), packets(one)], [Some(5050.0), None]);
}

#[test]
fn a_discovered_interface_gets_no_zeros_until_it_has_sampled() {
    let links = "link,from,to,exporter,ifindex,direction,sampled\nin,,A,192.0.2.1,1,in,auto\nba,B,A,192.0.2.1,2,in,auto\nab,A,B,192.0.2.1,2,out,auto\nac,A,C,,,,\n";
    let folder = folder_of(&[
        ("links.csv", links),
        ("prefixes.csv", "prefix,node\n10.1.0.0/16,A\n10.2.0.0/16,B\n"),
    ]);
    let counted = count_in(
        folder,
        TallySettings::default(),
        sent(1, &[flow(1, (1, 2), 5, &[(34, 4, 10), (14, 4, 2)])]),
    );
    let rows = [("in", "A->B"), ("in", "A->C"), ("ba", "B->A"), ("ab", "A->B")];
    assert_eq!(
        rows.map(|(link, flow)| counted.packets(link, flow)),
        [Some(50.0), Some(0.0), None, None]
    );
}

#[test]
fn open_slots_go_on_under_a_changed_folder() {
    let prefixes = ("prefixes.csv", "prefix,node\n10.1.0.0/16,A\n10.2.0.0/16,B\n");
    let head = "link,from,to,exporter,ifindex\n";
    let old =
        folder_of(&[("links.csv", &format!("{head}in,,A,192.0.2.1,1\nab,A,B,,\n")), prefixes]);
    let new = folder_of(&[
        (
            "links.csv",
            &format!("{head}a0,A,0,192.0.2.9,1\nab,A,B,192.0.2.1,2\nin,,A,192.0.2.1,1\n"),
        ),
        prefixes,
    ]);
    let (mut tally, mut decoder) = (Tally::new(&old, TallySettings::default()), Decoder::new());
    let mut send = |tally: &mut Tally, time: u32| {
        let records = [1, 1, 1, 2].map(|input| flow(input, (1, 2), 5, &[(34, 4, 10)]));
        let datagram = ipfix(time, 0, &sets(10, &records));
        decoder.decode(
            SocketAddr::from(([192, 0, 2, 1], 9)),
            1000 * i64::from(time),
            &datagram,
            &mut |event| tally.take(event),
        );
    };
    send(&mut tally, T + 1);
    let mut tally =
        Tally::resume(&new, TallySettings::default(), tally.carry(), 1000 * i64::from(T + 2));
    [T + 3, T + 301].into_iter().for_each(|time| send(&mut tally, time));
    let (slots, summary) =
        (std::iter::from_fn(|| tally.close_next()).collect(), tally.summary().clone());
    let counted = Counted { folder: new.clone(), slots, summary };
    let sampled = |after| {
        [("in", "A->B"), ("in", "A->0"), ("ab", "A->B")]
            .map(|(link, flow)| counted.row(after, link, flow).map(|row| row.0))
    };
    assert_eq!(
        [sampled(0), sampled(300)],
        [[Some(30.0), None, None], [Some(15.0), Some(0.0), Some(5.0)]]
    );
}

#[test]
fn a_subnet_of_a_router_is_an_exit_with_no_next_hop() {
    // The default route would lead to X, which is nearer.
    let counted = counted(sent(1, &[flow(1, (1, 204), 6, &[(34, 4, 10), (18, 4, 0)])]));
    assert_eq!(["W->Z", "W->X"].map(|flow| counted.packets("w_in", flow)), [Some(60.0), Some(0.0)]);
}
