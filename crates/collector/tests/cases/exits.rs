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
