use super::*;
use crate::snmp::interfaces::Interface;

/// Each interface is its name, any address, and the numbers of those above it. They count from 1.
fn router(node: &str, exporter: &str, interfaces: &[(&str, &str, &[u32])]) -> Router {
    let interface = |&(name, address, higher): &(&str, &str, &[u32])| Interface {
        name: name.to_owned(),
        kind: if name == "lo" { 24 } else { 6 },
        is_up: name != "spare",
        has_traffic: true,
        hardware_address: if name.starts_with("bond") || name.starts_with("slave") {
            vec![7]
        } else {
            name.into()
        },
        addresses: address.parse().into_iter().collect(),
        higher: higher.to_vec(),
        ..Interface::default()
    };
    let exporter = exporter.parse().unwrap();
    Router {
        node: node.to_owned(),
        exporter,
        addresses: [exporter].into(),
        interfaces: (1..).zip(interfaces.iter().map(interface)).collect(),
    }
}

fn sheet(text: &str) -> Sheet {
    let mut lines = text.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let headers = lines.next().unwrap();
    let mut sheet = Sheet::new(&headers);
    lines.for_each(|cells| _ = sheet.push(&headers.iter().copied().zip(cells).collect::<Vec<_>>()));
    sheet
}

fn ports(work: &Work) -> Vec<String> {
    let cells = |row| {
        ["link", "exporter", "direction", "interface"]
            .map(|column| work.sheet.get(row, column))
            .join(" ")
            .trim_end()
            .to_owned()
    };
    work.sheet.rows().map(cells).collect()
}

#[test]
fn one_layer_of_each_stack_is_an_edge() {
    let routers = [
        router(
            "A",
            "192.0.2.1",
            &[
                ("lo", "192.0.2.1/32", &[]),
                ("et-0", "", &[4]),
                ("et-1", "", &[4]),
                ("ae0", "", &[]),
                ("ae0.0", "10.0.0.1/30", &[]),
                ("xe-0", "", &[7]),
                ("ae1", "10.1.0.1/24", &[]),
                ("bond0", "10.2.0.1/24", &[]),
                ("slave0", "", &[]),
                ("fxp0", "172.16.0.1/24", &[]),
                ("spare", "10.3.0.1/24", &[]),
                ("Port 7", "", &[]),
                ("lab1", "10.4.0.1/24", &[]),
            ],
        ),
        router("B", "192.0.2.2", &[("up", "10.0.0.2/30", &[]), ("ix", "10.9.0.2/24", &[])]),
        router("B", "192.0.2.3", &[("ix", "10.9.0.3/24", &[])]),
    ];
    let work = Work::fill(sheet("link,from,to\nab,A,B\nba,B,A"), &routers, &["lab*".to_owned()]);
    assert_eq!(
        ports(&work),
        [
            "ab 192.0.2.2 in up",
            "ba 192.0.2.1 in ae0.0",
            "A_in 192.0.2.1 in ae1 bond0 Port 7",
            "A_out 192.0.2.1 out ae1 bond0 Port 7",
            "B_in 192.0.2.2 in ix",
            "B_out 192.0.2.2 out ix",
            "B_in_2 192.0.2.3 in ix",
            "B_out_2 192.0.2.3 out ix",
        ]
    );
    assert_eq!(Work::fill(work.sheet.clone(), &routers, &["lab*".to_owned()]).sheet, work.sheet);
}

#[test]
fn a_lan_observes_no_link_and_is_no_edge() {
    let on_lan = |node: &str, host: u8| {
        router(node, &format!("192.0.2.{host}"), &[("lan", &format!("10.0.0.{host}/24"), &[])])
    };
    let routers = [on_lan("A", 1), on_lan("B", 2), on_lan("C", 3)];
    let rows = ["A,B", "A,C", "B,A", "B,C", "C,A", "C,B"]
        .map(|ends| format!("{},{ends},10.0.0.0/24\n", ends.replace(',', "")));
    let work = Work::fill(sheet(&format!("link,from,to,subnet\n{}", rows.concat())), &routers, &[]);
    assert_eq!(
        (ports(&work), work.unmatched.len()),
        (["AB", "AC", "BA", "BC", "CA", "CB"].map(String::from).to_vec(), 6)
    );
}

#[test]
fn a_silent_neighbour_leaves_the_near_end_or_else_no_edges() {
    let routers =
        [router("A", "192.0.2.1", &[("core", "10.0.0.1/30", &[]), ("cust", "10.1.0.1/24", &[])])];
    let known = Work::fill(
        sheet("link,from,to,from_address,to_address\nab,A,B,10.0.0.1,10.0.0.2"),
        &routers,
        &[],
    );
    assert_eq!(
        ports(&known),
        ["ab 192.0.2.1 out core", "A_in 192.0.2.1 in cust", "A_out 192.0.2.1 out cust"]
    );
    let unknown = Work::fill(sheet("link,from,to\nab,A,B"), &routers, &[]);
    assert!(
        ports(&unknown) == ["ab"]
            && unknown.unmatched.iter().any(|line| line.contains("edges were not looked for"))
    );
}

#[test]
fn rows_by_hand_are_kept_and_renumbered_by_name() {
    let routers =
        [router("A", "192.0.2.1", &[("new", "10.2.0.1/24", &[]), ("cust", "10.1.0.1/24", &[])])];
    let work = Work::fill(
        sheet("link,from,to,exporter,ifindex,interface\nmine,,A,192.0.2.1,1,cust"),
        &routers,
        &[],
    );
    assert_eq!(
        ports(&work),
        ["mine 192.0.2.1  cust", "A_in 192.0.2.1 in new", "A_out 192.0.2.1 out new cust"]
    );
    assert_eq!([work.sheet.get(0, "ifindex"), work.sheet.get(0, "sampled")], ["2", ""]);
}
