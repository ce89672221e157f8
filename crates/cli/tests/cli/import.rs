use crate::support::{Sandbox, assert_near, number};

const GML: &str = r#"Creator "test" graph [
  node [ id 0 label "Twin" graphics [ id 9 ] ] node [ id 1 label "Twin" ] # both
  node [ id 2 label "=Z&#252;rich, [CH]" ] node [ id 3 label "Far" ] node [ id 4 label "Away" ] node [ id 5 label "Alone" ]
  edge [ source 0 target 1 ] edge [ source 1 target 0 ] edge [ source 1 target 2 ] edge [ source 3 target 4 ] edge [ source 3 target 3 ]
]"#;
const SNDLIB: &str = "?SNDlib native format; type: network; version: 1.0
NODES (\n A ( 0 0 )\n B ( 1 1 )\n)\nLINKS (\n L ( A B ) 100.0 0 0 0 ( )\n)\nDEMANDS (\n D ( A B ) 1 64.0 UNLIMITED\n)\n";

fn sndlib_matrix(time: &str, value: &str) -> String {
    format!(
        "<network><meta><granularity>5min</granularity><time>{time}</time><unit>MBITPERSEC</unit></meta>\n\
         <demands><demand><source>B</source><target>A</target><demandValue>{value}</demandValue></demand></demands></network>"
    )
}

#[test]
fn repeated_labels_parallel_edges_and_islands() {
    let sandbox = Sandbox::new();
    sandbox.write("map", GML);
    let summary = sandbox.json("import map --synthesize 3 -o net");
    assert_eq!(
        ["nodes", "links", "flows", "slots"].map(|key| summary[key].as_u64().unwrap()),
        [6, 8, 8, 3]
    );
    assert!(summary["warnings"].to_string().contains("Alone"));
    assert!(sandbox.read("net/links.csv").contains("Twin_0_Twin_1_2,Twin_0,Twin_1,1\n"));
    let (plan, _) = sandbox.run("plan net");
    assert!(plan.contains("\"'=Zürich, [CH]->Twin_1\"") && !plan.contains("\"="));
    sandbox.run("import map --synthesize 3 -o net");
    sandbox.refuses("import map --edge-links -o net", &["links.csv", "--force"]);
    assert_eq!(sandbox.json("import map --edge-links -o net --force")["links"], 20);
    assert!(!sandbox.path("net/traffic.csv").exists());
}

#[test]
fn a_series_replaces_demands_and_keeps_its_gaps() {
    let sandbox = Sandbox::new();
    sandbox.write("in/topology", SNDLIB);
    sandbox.run("import in --slot 60 --start 2020-02-02 --packet-size 1000 -o own");
    assert_eq!(sandbox.read("own/traffic.csv"), "time,A->B\n2020-02-02T00:00:00Z,480000\n");
    sandbox.write("in/b", sndlib_matrix("20040301-0000", "6.4"));
    sandbox.write("in/a", sndlib_matrix("20040301-0015", "640"));
    let (_, notes) = sandbox.run("import in -o net");
    assert_eq!(
        sandbox.read("net/traffic.csv"),
        "time,A->B,B->A\n2004-03-01T00:00:00Z,0,300000\n2004-03-01T00:15:00Z,0,30000000\n"
    );
    assert!(
        notes.contains("00:15:00Z carries 100 times")
            && notes.contains("6.40 times its capacity")
            && notes.contains("800 bytes")
    );
}

#[test]
fn bad_and_oversized_files_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("topology", SNDLIB);
    let cases: [(String, &[&str]); 7] = [
        (sndlib_matrix("20040301", "-1"), &["line 2", "\"-1\""]),
        (
            sndlib_matrix("20040301", "1").replace(">B<", ">Bb<"),
            &["unknown node \"Bb\"", "nearest is \"B\""],
        ),
        (
            format!("<!DOCTYPE network [<!ENTITY e \"5\">]>{}", sndlib_matrix("20040301", "&e;")),
            &["not expanded"],
        ),
        (format!("<graphml>{}", "<a>".repeat(100_000)), &["nesting"]),
        ("graph [ ".repeat(100_000), &["nesting"]),
        ("DEMANDS 99999999999\nlabel src dest bw\n".to_owned(), &["announces"]),
        ("hello".to_owned(), &["not Topology Zoo"]),
    ];
    for (content, words) in cases {
        sandbox.write("bad", content);
        sandbox.refuses("import topology bad -o net", words);
        assert!(!sandbox.path("net").exists());
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn every_public_sample_has_its_published_size() {
    let sandbox = Sandbox::with_data("formats");
    let zoo = [("Abilene", 11, 28), ("Geant2012", 40, 122), ("Kdl", 754, 1798)];
    let zoo = zoo.iter().flat_map(|&(name, nodes, links)| {
        ["gml", "graphml"].map(|kind| (format!("zoo/{name}.{kind}"), nodes, links))
    });
    let others = [
        ("sndlib/nobel-us.txt", 14, 42),
        ("sndlib/geant.xml", 22, 72),
        (
            "sndlib/demandMatrix-germany50-DFN-1day-20050201.xml net/sndlib/demandMatrix-germany50-DFN-1day-20050202.xml",
            50,
            0,
        ),
        ("repetita/Geant2012.graph net/repetita/Geant2012.0000.demands", 40, 122),
        ("repetita/rf1239_real_hard.graph", 315, 1944),
        ("totem", 23, 74),
        ("zhang/X01-36 net/zhang/links", 12, 30),
    ];
    for (files, nodes, links) in
        zoo.chain(others.map(|(files, nodes, links)| (files.to_owned(), nodes, links)))
    {
        let summary = sandbox.json(&format!("import net/{files} --force -o out"));
        assert!(summary["nodes"] == nodes && summary["links"] == links, "{files}: {summary}");
        assert!(links == 0 || sandbox.json("check out")["nodes"] == nodes);
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn zhang_and_totem_give_the_reference_folders() {
    for (files, reference, slots) in [("zhang", "abilene-2004", 4032), ("totem", "geant-2005", 4)] {
        let (sandbox, expected) =
            (Sandbox::with_data(&format!("formats/{files}")), Sandbox::with_data(reference));
        let (_, notes) = sandbox.run("import net -o out");
        let rename = |flow: &str| match flow.split_once("->") {
            Some((a, b)) if files == "totem" => format!("n{a:0>2}->n{b:0>2}"),
            _ => flow.to_owned(),
        };
        let (found, wanted) = (sandbox.rows("out/traffic.csv"), expected.rows("net/traffic.csv"));
        for (found, wanted) in found[..slots].iter().zip(&wanted) {
            assert!(found.len() == wanted.len() && found["time"] == wanted["time"]);
            assert!(
                found
                    .keys()
                    .filter(|key| *key != "time")
                    .all(
                        |flow| (number(found, flow) - number(wanted, &rename(flow))).abs() <= 0.501
                    )
            );
        }
        if files == "totem" {
            assert!(found.len() == 8 && notes.contains("slot 2005-01-24T02:45:00Z carries"));
        } else {
            let cost = |sandbox: &Sandbox, dir| {
                sandbox.json(&format!("plan {dir} --method naive"))["cost"].as_f64().unwrap()
            };
            assert_near(cost(&sandbox, "out"), cost(&expected, "net"), 1e-6);
            assert_eq!(
                (found.len(), sandbox.read("out/links.csv")),
                (slots, expected.read("net/links.csv"))
            );
        }
    }
}

#[test]
fn sndlib_links_that_are_listed_both_ways_are_not_doubled() {
    let sandbox = Sandbox::new();
    let links = ["X Y ) 0 0 2", "Y X ) 0 0 3"].map(|ends| format!("L ( {ends} 0 ( )\n")).concat();
    sandbox.write("both", format!("?SNDlib\nMETA (\nunit = BITSPERSEC\n)\nNODES (\nX\nY\n)\nLINKS (\n{links})\nDEMANDS (\nD ( X Y ) 1 64000 UNLIMITED\n)\n"));
    sandbox.run("import both -o net");
    assert_eq!(sandbox.read("net/links.csv"), "link,from,to,weight\nX_Y,X,Y,2\nY_X,Y,X,3\n");
    assert_eq!(sandbox.rows("net/traffic.csv")[0]["X->Y"], "3000");
}

#[test]
fn zhangs_weeks_have_their_own_dates() {
    let sandbox = Sandbox::new();
    sandbox.write("links", "A,B 1 0\nB,A 2 0\n");
    ["X24", "X03", "X02", "X05"]
        .iter()
        .zip(1..)
        .for_each(|(name, volume)| sandbox.write(name, format!("0 {volume} 8 0\n")));
    sandbox.run("import links X24 X03 X02 X05 -o net");
    let days: Vec<String> =
        sandbox.rows("net/traffic.csv").iter().map(|row| row["time"][..10].to_owned()).collect();
    assert_eq!(days, ["2004-03-08", "2004-04-02", "2004-04-22", "2004-09-04"]);
}
