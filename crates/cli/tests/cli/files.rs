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
