//! Importing OSPF and IS-IS databases.

use crate::support::{Sandbox, data};

/// A router LSA in the long form. Each link is its kind, id, data and metric.
pub(crate) fn lsa(router: u8, links: &[(&str, &str, &str, u32)]) -> String {
    let link = |(kind, id, data, metric): &(&str, &str, &str, u32)| {
        format!(
            "    Link connected to: {kind}\n     (Link ID) Id: {id}\n     (Link Data) Data: {data}\n       TOS 0 Metrics: {metric}\n\n"
        )
    };
    format!(
        "  LS age: 7\n  LS Type: Router Links\n  Link State ID: 127.0.9.{router}\n  LS Seq Number: 80000004\n  Number of Links: {}\n\n{}",
        links.len(),
        links.iter().map(link).collect::<String>()
    )
}

const PEER: &str = "another Router (point-to-point)";

/// Routers 1 – 2 – 3 in a line. With `both`, the first two have a second link.
pub(crate) fn line_of_three(weight: u32, both: bool) -> String {
    let one = [(PEER, "127.0.9.2", "10.0.1.1", weight), (PEER, "127.0.9.2", "10.0.1.5", 9)];
    let two = [
        (PEER, "127.0.9.3", "10.0.2.1", 3),
        (PEER, "127.0.9.1", "10.0.1.2", 4),
        (PEER, "127.0.9.1", "10.0.1.6", 8),
    ];
    let three =
        [(PEER, "127.0.9.2", "10.0.2.2", 5), ("a Stub Network", "192.0.2.0", "255.255.255.252", 1)];
    let more = usize::from(both);
    format!(
        "core#show ip ospf database router\n  Router Link States (Area 0)\n{}{}{}",
        lsa(1, &one[..1 + more]),
        lsa(2, &two[..2 + more]),
        lsa(3, &three)
    )
}

fn links(sandbox: &Sandbox, file: &str) -> Vec<String> {
    let mut links: Vec<String> = sandbox
        .rows(file)
        .iter()
        .map(|row| format!("{} {} {}", row["from"], row["to"], row["weight"]))
        .collect();
    links.sort();
    links
}

fn imported(dump: impl AsRef<[u8]>) -> (Sandbox, Vec<String>, String) {
    let sandbox = Sandbox::new();
    sandbox.write("dump.txt", dump);
    let notes = sandbox.run("import dump.txt -o net").1;
    sandbox.run("check net");
    let links = links(&sandbox, "net/links.csv");
    (sandbox, links, notes)
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn real_dumps_give_their_expected_links() {
    let files =
        data("igp").read_dir().unwrap().map(|entry| entry.unwrap().path().display().to_string());
    let dumps: Vec<String> =
        files.filter_map(|path| Some(path.strip_suffix(".expected.csv")?.to_owned())).collect();
    assert!(dumps.len() >= 10);
    for dump in dumps {
        let (sandbox, found, _) = imported(std::fs::read(&dump).unwrap());
        assert_eq!(found, links(&sandbox, &format!("{dump}.expected.csv")), "{dump}");
    }
}

#[test]
fn parallel_links_keep_their_own_addresses_through_a_pager() {
    let paged = line_of_three(7, true).replace(
        "       TOS 0 Metrics: 9",
        " --More-- \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08\x1b[K       TOS 0 Metrics: 9",
    );
    let (sandbox, links, notes) = imported(paged.replace('\n', "\r\n"));
    assert_eq!(
        links.iter().map(|link| link.replace("127.0.9.", "")).collect::<Vec<_>>(),
        ["1 2 7", "1 2 9", "2 1 4", "2 1 8", "2 3 3", "3 2 5"]
    );
    assert!(
        sandbox.read("net/links.csv").contains(",9,10.0.1.5,10.0.1.6,")
            && !notes.contains("warning"),
        "{notes}"
    );
    assert!(
        sandbox
            .read("net/routers.csv")
            .ends_with("127.0.9.3,127.0.9.3,ospf\n127.0.9.3,192.0.2.0/30,ospf\n")
    );
}

#[test]
fn every_dialect_of_isis_gives_the_standard_topology_alone() {
    let dialects = [
        (
            "Level  System ID  Dynamic Hostname\n2 0000.0000.000a frankfurt-core-one\n2 0000.0000.000b frankfurt-core-two\nIS-IS Level-2 link-state database:\n",
            "frankfurt-core.00-00  99 0x00000002 0x1 900 0/0/0\n  Hostname: ME\n  IS Reachability: SYSTEM.00 (Metric: 63)\n  Extended Reachability: SYSTEM.00 (Metric: COST)\n  MT Reachability: SYSTEM.00 (Metric: 1) ipv6-unicast\n",
        ),
        (
            "IS-IS 1 (Level-2) Link State Database\n",
            "ME.00-00 0x00000002 0x1 900 /1200 0/0/0\n  Hostname: ME\n  Metric: 1 MT (IPv6 Unicast) IS-Extended YOU.00\nME.00-01 0x00000002 0x1 900 /1200 0/0/0\n  Metric: COST IS-Extended YOU.00\n",
        ),
        (
            "IS-IS level 2 link-state database:\n",
            "ME.00-00 Sequence: 0x2, Checksum: 0x1, Lifetime: 9 secs\n   IPV4 Unicast IS neighbor: YOU.00 Metric: COST\n   IPV6 Unicast IS neighbor: YOU.00 Metric: 1\n  TLVs:\n    IS neighbor: YOU.00, Internal, Metric: default 63\n    IS extended neighbor: YOU.00, Metric: default COST\n",
        ),
        (
            "Displaying Level 2 database\n",
            "LSP ID    : ME.00-00  Level : L2\n  IS Neighbors :\n    Default Metric: (I) 63\n    Neighbor : YOU.00\n  MT IS Nbrs :\n    MT ID : 2\n    Nbr : YOU.00\n    Default Metric : 1\n  TE IS Nbrs :\n    Nbr : lost.00\n    Default Metric : 2\n    Unresvd BW: \n        BW[0] : 9 kbps\n    Nbr : YOU.00\n    Default Metric : COST\n    TE Metric : 4\n",
        ),
        (
            "  IS-IS Level 2 Link State Database\n",
            " U  ME.00-00  2 1 9 99 L2 <>\n      IS Neighbor (MT-IPv6): YOU.00 Metric: 1\n      IS Neighbor          : YOU.00 Metric: COST\n",
        ),
    ];
    let names = ["frankfurt-core-one", "frankfurt-core-two"];
    for (head, lsp) in dialects {
        let own = |me: usize, system, cost| {
            lsp.replace("ME", names[me])
                .replace("YOU", names[1 - me])
                .replace("SYSTEM", system)
                .replace("COST", cost)
        };
        // It is pasted twice.
        let dump = [head, &own(0, "0000.0000.000b", "700"), &own(1, "0000.0000.000a", "80")]
            .concat()
            .repeat(2);
        assert_eq!(
            imported(&dump).1,
            [format!("{} {} 700", names[0], names[1]), format!("{} {} 80", names[1], names[0])],
            "{dump}"
        );
    }
}

#[test]
fn importing_again_keeps_what_was_added() {
    let (sandbox, ..) = imported(line_of_three(7, true));
    let edited = sandbox
        .read("net/links.csv")
        .replace(",origin\n", ",origin,note\n")
        .replace("10.0.2.1,10.0.2.2,ospf", "10.0.2.1,10.0.2.2,ospf,mine");
    sandbox.write(
        "net/links.csv",
        format!("{edited}# customers\nup,,127.0.9.1\n").replace(",127.0.9.3,", ",Oslo,"),
    );
    sandbox.write(
        "net/routers.csv",
        sandbox.read("net/routers.csv").replace("\n127.0.9.3,", "\nOslo,") + "Oslo,198.51.100.7\n",
    );
    sandbox.write("net/prefixes.csv", "prefix,node\n10.7.0.0/16,Oslo\n");
    sandbox.write("dump.txt", line_of_three(70, false));
    let notes = sandbox.run("import dump.txt -o net").1;
    assert!(
        notes.contains("has weight 70, and had 7") && notes.matches("was removed").count() == 2,
        "{notes}"
    );
    let kept = sandbox.read("net/links.csv");
    assert!(
        [",Oslo,3,10.0.2.1,10.0.2.2,ospf,mine\n", "# customers,", "\nup,,127.0.9.1,"]
            .iter()
            .all(|part| kept.contains(part)),
        "{kept}"
    );
    assert!(
        sandbox.read("net/routers.csv").contains("Oslo,198.51.100.7")
            && sandbox.json("check net")["links"] == 5
    );

    let whole = line_of_three(70, false);
    sandbox.write("dump.txt", &whole[..whole.rfind("  LS age").unwrap()]);
    sandbox.refuses("import dump.txt -o net", &["cut short", "127.0.9.3", "--force"]);
    assert_eq!(sandbox.read("net/links.csv"), kept);
}

#[test]
fn a_cut_or_foreign_dump_gets_a_clear_message() {
    let (sandbox, whole) = (Sandbox::new(), line_of_three(7, false));
    let frr = "IS-IS Level-2 link-state database:\nr1.00-00 9 0x1 0x1 9 0/0/0\n  Extended Reachability: 0000.0000.0002.00 (Metric: 1)\n";
    for (dump, words) in [
        (&whole[..whole.rfind("TOS").unwrap()], &["line", "cut short"][..]),
        (
            "OSPF Router with ID (10.0.0.1)\nLink ID  ADV Router  Age\n10.0.0.1 10.0.0.1 5\n",
            &["only a summary", "database router"],
        ),
        (frr, &["show isis hostname"]),
        ("BGP table version is 4\n", &["not an OSPF or IS-IS database"]),
    ] {
        sandbox.write("dump.txt", dump);
        sandbox.refuses("import dump.txt -o net", words);
    }
}

/// An IOS XR database. Each router is its name, holdtime and neighbours.
fn xr(instance: &str, metric: u32, routers: &[(&str, &str, &[&str])]) -> String {
    let mut dump = format!("IS-IS {instance} (Level-2) Link State Database\n");
    for (name, holdtime, neighbours) in routers {
        dump += &format!("{name}.00-00 0x00000007 0x9a3c {holdtime} /1200 0/0/0\n");
        neighbours
            .iter()
            .for_each(|to| dump += &format!("  Metric: {metric} IS-Extended {to}.00\n"));
    }
    dump
}

#[test]
fn several_instances_are_named_unless_they_are_one_database() {
    let pair =
        |instance, metric| xr(instance, metric, &[("p", "800", &["q"]), ("q", "800", &["p"])]);
    let (sandbox, links, notes) = imported(pair("red", 3) + &pair("blue", 3));
    assert!(links == ["p q 3", "q p 3"] && !notes.contains("warning"), "{notes}");
    let apart = xr("blue", 4, &[("r", "800", &["s"]), ("s", "800", &["r"])]);
    assert!(imported(pair("red", 3) + &apart).2.contains("instances (blue, red) were merged"));

    for heading in [
        "IS-IS NAME (Level-2) Link State Database",
        "Area NAME:\nIS-IS Level-2 link-state database:",
        "IS-IS Instance: NAME VRF: default\n IS-IS Level 2 Link State Database",
        "Router Base ISIS Instance NAME Database\nDisplaying Level 2 database",
    ] {
        let own = |name, metric| {
            format!(
                "{}\n{}",
                heading.replace("NAME", name),
                pair("", metric).split_once('\n').unwrap().1
            )
        };
        sandbox.write("dump.txt", own("17", 3) + &own("28", 40));
        sandbox.refuses("import dump.txt -o other", &["IS-IS instances", "(17", ", 28"]);
    }

    let process =
        |id, dump: String| format!("OSPF Router with ID (127.0.9.1) (Process ID {id})\n{dump}");
    let (_, links, notes) =
        imported(process(5, line_of_three(7, false)) + &process(6, line_of_three(7, false)));
    assert!(links.len() == 4 && !notes.contains("warning"), "{notes}");
    sandbox.write(
        "dump.txt",
        process(5, line_of_three(7, false)) + &process(6, line_of_three(7, true)),
    );
    sandbox.refuses("import dump.txt -o other", &["OSPF processes (5, 6)"]);
}

#[test]
fn a_dump_that_stops_in_a_number_draws_a_warning() {
    let junos = "IS-IS level 2 link-state database:\np.00-00 Sequence: 0x2\n  IS neighbor: q.00 Metric: 25\nq.00-00 Sequence: 0x2\n  IS neighbor: p.00 Metric: 25\n";
    let sros = "Displaying Level 2 database\nLSP ID : p.00-00\n  TE IS Nbrs :\n    Nbr : q.00\n    Default Metric : 25\nLSP ID : q.00-00\n  TE IS Nbrs :\n    Nbr : p.00\n    Default Metric : 25\n";
    let ospf = format!(
        "Router Link States (Area 0)\n{}{}",
        lsa(1, &[(PEER, "127.0.9.2", "10.0.1.1", 25)]),
        lsa(2, &[(PEER, "127.0.9.1", "10.0.1.2", 25)])
    );
    for whole in [junos, sros, &ospf] {
        assert!(imported(whole).1.iter().all(|link| link.ends_with(" 25")));
        assert!(
            imported(whole.trim_end().strip_suffix('5').unwrap()).2.contains("stops in a metric")
        );
        assert_eq!(imported(whole.trim_end()).1, imported(whole).1);
    }
    assert!(imported(format!("{sros}    IF Addr : 10.0.1.1")).2.contains("stops in an address"));
}

#[test]
fn an_expired_lsp_gives_no_link() {
    let living = xr("1", 3, &[("p", "800", &["q"]), ("q", "800", &["p", "r"])]);
    for (header, alive, expired) in [
        ("r.00-00 0x00000007 0x9a3c TIME /1200 0/0/0", "800", "0 (41)"),
        ("r.00-00 * 88 0x00000007 0x9a3c TIME 0/0/0", "800", "(41)"),
        ("r.00-00 Sequence: 0x7, Checksum: 0, Lifetime: TIME secs", "800", "0"),
        (
            "LSP ID : r.00-00 Level : L2\nSequence : 0x7 Checksum : 0x9a3c Lifetime : TIME",
            "800",
            "0",
        ),
        ("r.00-00 7 3951 TIME 88 L2 <>", "800", "0"),
    ] {
        let dump = |time| {
            format!("{living}{}\n  Metric: 3 IS-Extended q.00\n", header.replace("TIME", time))
        };
        assert_eq!(imported(dump(alive)).1.len(), 4, "{header}");
        // Another router may still hold a living copy.
        let (_, links, notes) = imported(dump(expired) + &dump(alive));
        assert!(
            links == ["p q 3", "q p 3"] && notes.contains("of r have expired"),
            "{header}: {notes}"
        );
    }
}

#[test]
fn a_parallel_link_needs_both_its_ends() {
    let dump = |[first, second, back]: [&str; 3]| {
        let one = lsa(1, &[(PEER, "127.0.9.2", first, 2), (PEER, "127.0.9.2", second, 6)]);
        format!("Router Link States (Area 0)\n{one}{}", lsa(2, &[(PEER, "127.0.9.1", back, 8)]))
    };
    let (sandbox, links, notes) = imported(dump(["10.0.1.1", "10.0.1.5", "10.0.1.6"]));
    assert_eq!(links, ["127.0.9.1 127.0.9.2 6", "127.0.9.2 127.0.9.1 8"]);
    assert!(notes.contains("one-way") && notes.contains("at 10.0.1.1"), "{notes}");
    assert!(sandbox.read("net/links.csv").contains(",8,10.0.1.6,10.0.1.5,"));

    let (sandbox, links, notes) = imported(dump(["0.0.0.4", "0.0.0.5", "0.0.0.9"]));
    assert!(links.len() == 3 && notes.contains("all were kept"), "{notes}");
    assert!(
        sandbox
            .rows("net/links.csv")
            .iter()
            .all(|row| row.get("to_address").is_none_or(String::is_empty))
    );
}

#[test]
fn what_a_router_leaves_behind_is_named() {
    let (sandbox, ..) = imported(line_of_three(7, false));
    let add = |file, column: &str, to: &str, cell: &str, rows: &str| {
        let text = sandbox.read(file).replace(",origin\n", &format!(",origin,{column}\n"));
        sandbox.write(file, text.replace(to, &format!("{to},{cell}")) + rows);
    };
    add(
        "net/links.csv",
        "budget",
        "10.0.2.1,10.0.2.2,ospf",
        "0.05",
        "up,,127.0.9.3\ndown,127.0.9.3,\n",
    );
    add("net/routers.csv", "role", "127.0.9.2,ospf", "transit", "");
    let two = [
        lsa(1, &[(PEER, "127.0.9.2", "10.0.1.1", 7)]),
        lsa(2, &[(PEER, "127.0.9.1", "10.0.1.2", 4)]),
    ];
    sandbox.write("two.txt", format!("Router Link States (Area 0)\n{}", two.concat()));

    let (imported, checked) = (sandbox.run("import two.txt -o net").1, sandbox.run("check net"));
    for words in ["removed, with budget \"0.05\"", "address 192.0.2.0/30 of 127.0.9.3 was removed"]
    {
        assert!(imported.contains(words), "{imported}");
    }
    for words in ["\"127.0.9.3\" to no other node", "\"up\", \"down\"", "no flows", "transit"] {
        assert!(imported.contains(words) && checked.1.contains(words), "{imported}{checked:?}");
    }
    sandbox.run("import dump.txt -o net");
    assert!(sandbox.run("check net").0.starts_with("No problems: 3 nodes, 6 links, 2 flows"));
}
