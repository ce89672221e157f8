//! Plan, export to Open vSwitch, send known traffic, and watch.

use std::net::UdpSocket;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::{PREFIXES, check_near, estimate, fetch, watch};
use crate::process::{self, Server, command, now, output, write};

const SLOT: i64 = 2;
const SLOTS: i64 = 3;
/// Each flow, its destination, and its packets in each tick of 5 ms.
const FLOWS: [(&str, &str, usize); 2] = [("A->B", "10.3.128.1:9", 9), ("A->C", "10.3.0.1:9", 2)];

pub fn run(dir: &Path) -> Result<()> {
    let mut inside = command(dir, "unshare --net")?;
    inside.arg(std::env::current_exe()?).arg("inside-namespace");
    inside
        .envs(["OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR"].map(|name| (name, dir)));
    print!("{}", output(&mut inside)?.0);
    Ok(())
}

pub fn inside_namespace(dir: &Path) -> Result<()> {
    let run = |line: &str| process::run(dir, line);
    run("ip link set lo up")?;
    write(
        dir,
        "net/links.csv",
        "link,from,to,exporter,direction,interface\nab,A,B,127.0.0.1,in,a1\nbc,B,C,127.0.0.1,out,b1\n",
    )?;
    write(dir, "net/traffic.csv", "time,A->B,A->C\n0,3600,800\n")?;
    write(dir, "net/prefixes.csv", PREFIXES)?;
    // The naive plan samples A->C on both links, so one packet must pass two rules.
    run("flowassay plan net --budget 0.3 --method naive -o plan.csv")?;
    let (mut watch, address) =
        watch(dir, &format!("--slot {SLOT} --plan plan.csv --metrics 127.0.0.1:0"))?;
    run(&format!(
        "flowassay export net --plan plan.csv --to ovs --collector {address} -o rules.txt"
    ))?;

    let network = "link add a0 type veth peer name a1; link add b0 type veth peer name b1; link set a0 up; \
        link set a1 up; link set b0 up; link set b1 up; address add 10.1.0.1/16 dev a0; \
        neighbour add 10.1.0.2 lladdr 02:00:00:00:00:02 dev a0; route add 10.2.0.0/15 via 10.1.0.2";
    network.split(';').try_for_each(|line| run(&format!("ip {line}")).map(drop))?;
    run("ovsdb-tool create conf.db /usr/share/openvswitch/vswitch.ovsschema")?;
    let _database =
        Server::start(&mut command(dir, "ovsdb-server conf.db --remote=punix:db.sock")?)?;
    run("ovs-vsctl --retry --timeout=30 --no-wait init")?;
    let _switch = Server::start(&mut command(dir, "ovs-vswitchd --disable-system --pidfile")?)?;
    run(
        "ovs-vsctl --timeout=30 add-br br0 -- set bridge br0 datapath_type=netdev fail_mode=secure -- add-port br0 a1 -- add-port br0 b1",
    )?;
    // The bridge's own forwarding, which the export must leave as it is.
    run("ovs-ofctl add-flow br0 priority=5,udp,in_port=a1,actions=output:b1")?;
    // The commands that the export's comments give.
    let rules = std::fs::read_to_string(dir.join("rules.txt"))?;
    for prefix in ["# Once: ", "# To apply: "] {
        let line = rules
            .lines()
            .find_map(|line| line.strip_prefix(prefix))
            .context("the export does not say how to apply it")?;
        output(command(dir, "sh -c")?.arg(line.replace("FILE", "rules.txt")))?;
    }

    // Traffic runs on for a slot either side, since records are spread evenly over their time.
    let first = (now() as i64 / SLOT + 2) * SLOT;
    let (socket, mut ticks, mut scored_ticks) = (UdpSocket::bind("10.1.0.1:0")?, 0, 0.0);
    while now() < (first + (SLOTS + 1) * SLOT) as f64 {
        for (_, destination, packets) in FLOWS {
            (0..packets).try_for_each(|_| socket.send_to(&[0; 72], destination).map(drop))?;
        }
        ticks += 1;
        scored_ticks += f64::from((first..first + SLOTS * SLOT).contains(&(now() as i64)));
        std::thread::sleep(Duration::from_millis(5));
    }
    for ((flow, _, packets), rate) in FLOWS.into_iter().zip([0.15, 0.4]) {
        let estimates = (0..SLOTS)
            .map(|slot| estimate(dir, &watch, first + slot * SLOT, flow))
            .sum::<Result<f64>>()?;
        let truth = scored_ticks * packets as f64;
        // Five deviations of sampling, and a little for the edges of the slots.
        check_near(
            flow,
            estimates,
            truth,
            5.0 * (truth * (1.0 - rate) / rate).sqrt() + 0.02 * truth,
        )
        .with_context(|| watch.log())?;
    }

    let count = |text: String, key: &str| {
        text.split_once(key).and_then(|rest| rest.1.split(',').next()?.parse::<usize>().ok())
    };
    let entered =
        count(run("ovs-ofctl dump-flows br0 udp")?, "n_packets=").context("no forwarding rule")?;
    let (forwarded, sent) = (
        count(run("ovs-ofctl dump-ports br0 b1")?, "tx pkts=").context("no port")?,
        ticks * (FLOWS[0].2 + FLOWS[1].2),
    );
    println!("{sent} packets sent, {entered} forwarded by the bridge's own rule");
    ensure!(
        forwarded >= entered && entered <= sent && entered as f64 >= 0.99 * sent as f64,
        "forwarding changed"
    );

    let page =
        fetch(watch.announced("Metrics are at http://")?.trim_end_matches("/metrics"), "/metrics")?;
    ensure!(
        page.contains("flowassay_flow_packets{") && page.contains("flowassay_lost_records 0\n"),
        "unexpected metrics: {page}"
    );
    write(dir, "metrics.txt", page)?;
    output(
        command(dir, "promtool check metrics")?
            .stdin(std::fs::File::open(dir.join("metrics.txt"))?),
    )?;
    ensure!(watch.stop("TERM")?, "watch did not end cleanly: {}", watch.log());
    Ok(())
}
