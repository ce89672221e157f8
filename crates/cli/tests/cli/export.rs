use crate::support::Sandbox;

fn router() -> Sandbox {
    let sandbox = Sandbox::observed();
    sandbox.write("net/links.csv", "link,from,to,exporter,direction,interface\n$(ab),A,B,192.0.2.2,in,xe-1/0/0.5\nbc,B,C,192.0.2.2,out,xe-1/0/1\n");
    sandbox.write("net/traffic.csv", "time,A->B,B->C\n0,1e7,1e5\n");
    sandbox
}

#[test]
fn routers_get_whole_rates_and_refusals_name_the_flags_that_fit() {
    let sandbox = router();
    let plan = |flags: &str| {
        sandbox
            .run(&format!("plan net --total-packets 2000 --objective relative {flags} -o plan.csv"))
    };
    plan("");
    sandbox.refuses("export net --plan plan.csv --to iosxr", &["rate per flow", "--per interface"]);
    plan("--per interface");
    sandbox.refuses("export net --plan plan.csv --to junos", &["--rates one-in-n"]);
    plan("--per interface --rates one-in-n");
    sandbox.refuses("export net --plan plan.csv --to junos", &["line card 1", "--tie-cards"]);
    plan("--per interface --rates one-in-n --tie-cards");
    let (junos, _) =
        sandbox.run("export net --plan plan.csv --to junos --collector 192.0.2.9:4739");
    for line in [
        "instance flowassay-fpc1 input rate 5050\n",
        "xe-1/0/0 unit 5 family inet sampling input\n",
        "xe-1/0/1 unit 0 family inet6 sampling output\n",
        "192.0.2.9 port 4739\n",
    ] {
        assert!(junos.contains(line) && !junos.contains('$'), "{line} in {junos}");
    }
    let (ios_xr, _) = sandbox.run("export net --plan plan.csv --to iosxr");
    assert!(
        ios_xr.contains("random 1 out-of 5050\n")
            && ios_xr.contains(
                "xe-1/0/1\n flow ipv4 monitor flowassay-ipv4 sampler flowassay-5050 egress\n"
            )
    );
}

#[test]
fn switch_rules_follow_the_longest_match() {
    let sandbox = router();
    sandbox
        .write("net/prefixes.csv", "prefix,node\n10.1.0.0/16,A\n10.2.0.0/15,B\n10.3.128.0/17,C\n");
    sandbox.write("plan.csv", "link,flow,rate\n$(ab),A->B,0.1\n");
    let (rules, _) = sandbox.run("export net --plan plan.csv --to ovs");
    let rules: Vec<&str> = rules.lines().filter(|line| !line.starts_with('#')).collect();
    assert!(
        rules.len() == 2
            && rules[0].contains("nw_dst=10.2.0.0/16,")
            && rules[1].contains("nw_dst=10.3.0.0/17,")
    );
    assert!(
        rules
            .iter()
            .all(|rule| rule.contains("probability=6553,") && rule.ends_with("resubmit(,0)"))
    );
    sandbox.write("plan.csv", "link,flow,rate\n$(ab),A->B,1:70000\n");
    sandbox.refuses("export net --plan plan.csv --to ovs", &["--min-rate 1:65535"]);
}

#[test]
fn an_interface_name_cannot_add_a_command() {
    let sandbox = router();
    sandbox.write(
        "net/links.csv",
        sandbox.read("net/links.csv").replace("xe-1/0/0.5", "xe-1/0/0;reboot"),
    );
    sandbox.write("plan.csv", "link,flow,rate\n$(ab),*,0.1\n");
    for target in ["ovs", "junos", "iosxr"] {
        sandbox.refuses(&format!("export net --plan plan.csv --to {target}"), &["only letters"]);
    }
}

#[test]
fn a_snippet_commits_or_says_what_it_lacks() {
    let sandbox = Sandbox::new();
    let describe = |interface: &str| {
        sandbox.write(
            "net/links.csv",
            format!(
                "link,from,to,exporter,interface,card\nup,,A,192.0.2.1,{interface},1 3\nab,A,B,,,\n"
            ),
        )
    };
    sandbox.write("plan.csv", "link,flow,rate\nup,*,1:1000\n");
    describe("ae5.7");
    let (junos, _) =
        sandbox.run("export net --plan plan.csv --to junos --collector 192.0.2.9:2055");
    assert_eq!(
        [" fpc 1 sampling-instance", " fpc 3 sampling-instance", "flow-key flow-direction"]
            .map(|line| junos.matches(line).count()),
        [1, 1, 2]
    );
    sandbox.refuses(
        "export net --plan plan.csv --to junos --collector [2001:db8::9]:2055",
        &["IPv6", "--collector"],
    );
    describe("TenGigE 0/1/0/2");
    let (ios_xr, warnings) =
        sandbox.run("export net --plan plan.csv --to iosxr --collector 192.0.2.9:2055");
    assert!(
        ios_xr.matches("\ninterface ").count() == 1
            && ios_xr.contains("interface TenGigE0/1/0/2\n")
            && warnings.contains("source")
    );
    sandbox.refuses(
        "export net --plan plan.csv --to iosxr --collector 192.0.2.9:514",
        &["1024", "514"],
    );
}
