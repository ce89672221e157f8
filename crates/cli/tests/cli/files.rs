use crate::support::Sandbox;

#[test]
fn check_lists_every_problem_at_once() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to,weight\nab,A,B,-2\nbc,B,C,1\nbc,C,B,1\n");
    sandbox.write("net/routing.csv", "flow,link\r\n\r\nA->C,ab\r\nA->B,abb\r\n");
    sandbox
        .write("net/traffic.csv", "time,A->B,A->Q\n0,inf,1\n300,1,1\n600,1,1\n600,1,1\n950,1,1\n");
    sandbox.write("net/prefixes.csv", "prefix,node\n10.0.0.0/33,A\n");
    let expected = [
        "links.csv, line 2, column \"weight\": \"-2\"",
        "links.csv, line 4, column \"link\": link \"bc\" is defined twice",
        "routing.csv, line 3, column \"flow\": the route of \"A->C\" does not connect",
        "routing.csv, line 4, column \"link\": unknown link \"abb\"; the nearest is \"ab\"",
        "traffic.csv, line 1, column \"A->Q\"",
        "traffic.csv, line 2, column \"A->B\": \"inf\" is not a finite",
        "traffic.csv, line 5, column \"time\": \"600\" is repeated; see line 4",
        "traffic.csv, line 6, column \"time\": uneven slots",
        "prefixes.csv, line 2",
        "9 problems",
    ];
    sandbox.refuses("check net", &expected);
    assert_eq!(sandbox.exits("plan net", 2).1.lines().count(), 1);
}

#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    let sandbox = Sandbox::chain();
    sandbox.write("counts.csv", "time;link;flow;sampled;rate\n03/04/2024 10:00;ab;A->B;1.500;1\n");
    let command = "estimate net --counts counts.csv --filter none";
    sandbox.refuses(command, &["line 2", "03/04/2024", "--date-order"]);
    sandbox.refuses(&format!("{command} --date-order mdy"), &["line 2", "1.500", "--decimal"]);
    assert!(
        sandbox
            .run(&format!("{command} --date-order mdy --decimal comma"))
            .0
            .contains("2024-03-04T10:00:00Z,A->B,1500,")
    );
    assert!(
        sandbox
            .run(&format!("{command} --date-order dmy --decimal point"))
            .0
            .contains("2024-04-03T10:00:00Z,A->B,1.5,")
    );
}

#[test]
fn whatever_is_ignored_or_odd_in_a_folder_is_named() {
    let plain = "link,from,to\nab,A,B\n";
    let cases: [(&str, &str, &[&str]); 10] = [
        ("links.csv", "link,from,to\nab,A,B\n#bc,B,C\n", &["\"#bc\"", "commented"]),
        ("links.csv", "link,from,to\nab,A,Fra\nba,FRA,A\n", &["\"Fra\" and \"FRA\""]),
        ("links.csv", "link,from,to,IGP cost,note\nab,A,B,5,x\n", &["ignored: \"IGP cost\";"]),
        ("links.csv", "link,from,to\nup,NULL,A\nout,A,-\n", &["\"NULL\"", "\"-\""]),
        (
            "links.csv",
            "link,from,to,weight\nup,,A,\nab,A,B,5\nba,B,A,NaN\n",
            &["no weight for \"ba\","],
        ),
        (
            "links.csv",
            "link,from,to,exporter,sampled\nab,A,B,::1,\nbc,B,C,::1,no\n",
            &["no sampler can see 1 flows: B->C"],
        ),
        ("routing.csv", "flow,link,fraction\nA->B,ab,1\n", &["\"fraction\""]),
        ("traffic.csv.txt", "", &["\"traffic.csv.txt\" is ignored"]),
        ("Routes.xlsx", "", &["\"Routes.xlsx\"", "routing.csv"]),
        ("links.csv.gz", "", &["\"links.csv.gz\" is ignored"]),
    ];
    for (name, content, words) in cases {
        let sandbox = Sandbox::new();
        [("links.csv", plain), ("links.csv~", ""), ("plan.csv", "")]
            .iter()
            .for_each(|file| sandbox.write(&format!("net/{}", file.0), file.1));
        assert_eq!(sandbox.run("check net").1, "");
        sandbox.write(&format!("net/{name}"), content);
        let (verdict, notes) = sandbox.run("check net");
        assert!(
            words.iter().all(|word| notes.contains(word)) && !verdict.contains("No problems"),
            "{content}: {notes}"
        );
    }
    let sandbox = Sandbox::new();
    sandbox.write("net/Links.ods", "");
    sandbox.refuses("plan net", &["\"Links.ods\""]);
}

#[test]
fn a_code_page_is_named_or_else_its_guess_is_shown() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", b"link,from,to\nab,\xd3\xf4\xe0,B\n");
    assert!(sandbox.run("plan net").1.contains("--encoding"));
    let (plan, notes) = sandbox.run("plan net --encoding windows-1251");
    assert!(plan.contains("Уфа->B") && !notes.contains("UTF-8"), "{plan}");
    let graph = b"<graphml><graph><node id='\xa3'/><node id='b'/><edge source='\xa3' target='b'/></graph></graphml>";
    sandbox.write("plain.xml", graph);
    sandbox.write(
        "declared.xml",
        [b"<?xml version='1.0' encoding='ISO-8859-2'?>", &graph[..]].concat(),
    );
    assert!(sandbox.run("import plain.xml -o one").1.contains("--encoding"));
    sandbox.run("import declared.xml -o two");
    assert!(sandbox.read("two/links.csv").contains(",Ł,b,"));
}

#[test]
fn flags_take_a_point_between_thousands_or_say_that_they_do_not() {
    let sandbox = Sandbox::chain();
    assert!(sandbox.run("plan net --budget 1 --max-rate 1:2.000").0.contains("ab,A->B,0.0005\n"));
    assert!(sandbox.run("plan net --total-packets 30.000").1.contains("write 30000"));
}

#[test]
fn history_may_have_arrows_nans_and_times_that_are_a_little_off() {
    let sandbox = Sandbox::chain();
    sandbox.write("counts.csv", "time,link,flow,sampled,rate\n1200,ab,A->B,5,0.1\n");
    let estimate = |history: &str| {
        sandbox.write("net/traffic.csv", history);
        sandbox.run("estimate net --counts counts.csv --slot 300").0
    };
    assert_eq!(
        estimate("time,A → B\n302,40\n599,nan\n901,60\n"),
        estimate("time,A->B\n300,40\n600,\n900,60\n")
    );
    assert_eq!(estimate("time,A->B\n599,40\n902,60\n"), estimate("time,A->B\n600,40\n900,60\n"));
}

#[test]
fn a_report_gives_loads_in_packets_unless_the_busy_links_have_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("net/links.csv", "link,from,to\nbusy,A,B\nquiet,B,A\nspare,B,C\n");
    sandbox.write("net/routing.csv", "flow,link\nA->B,busy\nB->A,quiet\n");
    // 700 packets of 100 bytes in 1,000 s are 560 bit/s.
    for (busy, quiet, unit, mean) in
        [("", "", "packets", 700), ("", "900", "packets", 700), ("70000", "900", "bits", 560)]
    {
        sandbox.write("counts.csv", format!("time,link,flow,sampled,rate,bytes\n0,busy,A->B,700,1,{busy}\n0,quiet,B->A,9,1,{quiet}\n"));
        sandbox.run("estimate net --counts counts.csv --slot 1000 --report page.html");
        let page = sandbox.read("page.html");
        let loads = page.split_once("The busiest links, in ").unwrap().1;
        let table = loads.split_once("<table").unwrap().1.split_once("</table>").unwrap().0;
        let row = table.split("<tr").find(|row| row.contains("busy")).unwrap();
        assert!(loads.starts_with(unit) && row.contains(&format!(">{mean}<")), "{unit}: {table}");
    }
}
