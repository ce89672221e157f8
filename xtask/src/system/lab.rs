//! Four FRR routers in network namespaces, with OSPF, iBGP, snmpd and pmacctd.
//!
//! They form the ring 1 – 2 – 4 – 3 – 1. Router N has the loopback 10.255.0.N, and a customer
//! 10.N.0.0/16 on its interface `cust`. Routers 3 and 4 also lead to the Internet. The namespace
//! that starts them is the management station, and holds the customers' hosts too.

use std::fmt::Write as _;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::process::{self, Server, command, output, write};

pub const ROUTERS: [u8; 4] = [1, 2, 3, 4];
/// Each link's ends and OSPF cost.
const LINKS: [(u8, u8, u8); 4] = [(1, 2, 10), (1, 3, 10), (2, 4, 10), (3, 4, 15)];
pub const INTERNET: &str = "198.51.100";
/// The station's address, which the routers export to.
pub const STATION: &str = "172.16.0.1";
/// Router 2's sampler does not see packets from this port.
pub const UNSEEN_PORT: u16 = 4000;
pub const SNMP_V3: [(&str, &str); 3] = [
    ("FLOWASSAY_SNMP_USER", "watcher"),
    ("FLOWASSAY_SNMP_AUTH_PASSWORD", "first-secret"),
    ("FLOWASSAY_SNMP_PRIV_PASSWORD", "second-secret"),
];
pub const SNMP_V2: (&str, &str) = ("FLOWASSAY_SNMP_COMMUNITY", "third-secret");

pub struct Lab {
    dir: PathBuf,
    daemons: Vec<Server>,
}

impl Lab {
    pub fn start(dir: &Path) -> Result<Self> {
        let mut lab = Self { dir: dir.to_owned(), daemons: Vec::new() };
        lab.wire()?;
        ROUTERS.into_iter().try_for_each(|n| lab.route(n))?;
        ROUTERS.into_iter().try_for_each(|n| lab.answer_snmp(n))?;
        Ok(lab)
    }

    /// Runs commands that are separated by semicolons.
    pub fn run(&self, lines: &str) -> Result<()> {
        lines.split(';').try_for_each(|line| process::run(&self.dir, line).map(drop))
    }

    /// What a router prints for a command.
    pub fn show(&self, n: u8, line: &str) -> Result<String> {
        Ok(output(
            command(&self.dir, &format!("vtysh --vty_socket {} -c", self.home(n)))?.arg(line),
        )?
        .0)
    }

    /// Waits until a router's answer holds some text.
    pub fn wait_until(&self, n: u8, line: &str, text: &str, times: usize) -> Result<()> {
        self.daemons[0].wait_for(&format!("{text:?} in {line:?}"), || {
            self.show(n, line).ok().filter(|shown| shown.matches(text).count() >= times).map(drop)
        })
    }

    fn home(&self, n: u8) -> String {
        format!("{}/r{n}", self.dir.display())
    }

    fn daemon(&mut self, n: u8, line: &str) -> Result<()> {
        let mut command = command(&self.dir, &format!("ip netns exec r{n} {line}"))?;
        command.env("MIBS", "").env("SNMP_PERSISTENT_DIR", format!("{}/snmp", self.home(n)));
        Server::start(&mut command).map(|server| self.daemons.push(server))
    }

    fn wire(&self) -> Result<()> {
        self.run(&format!("chmod 755 .; mkdir -p /run/netns; mount -t tmpfs none /run/netns; ip link set lo up; ip address add {STATION}/32 dev lo; sysctl -qw net.ipv4.ip_forward=0"))?;
        for n in ROUTERS {
            self.run(&format!(
                "ip netns add r{n}; ip -n r{n} link set lo up; ip -n r{n} address add 10.255.0.{n}/32 dev lo;
                 ip netns exec r{n} sysctl -qw net.ipv4.ip_forward=1 net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.default.rp_filter=0;
                 ip link add m{n} type veth peer name mgmt netns r{n}; ip link set m{n} up; ip -n r{n} link set mgmt up;
                 ip address add 172.16.{n}.1/30 dev m{n}; ip -n r{n} address add 172.16.{n}.2/30 dev mgmt;
                 ip route add 10.255.0.{n} via 172.16.{n}.2; ip -n r{n} route add {STATION} via 172.16.{n}.1;
                 ip link add c{n} type veth peer name cust netns r{n}; ip link set c{n} up; ip -n r{n} link set cust up;
                 ip address add 10.{n}.0.2/24 dev c{n}; ip -n r{n} address add 10.{n}.0.1/24 dev cust;
                 ip rule add from 10.{n}.0.2 lookup {n}; ip route add default via 10.{n}.0.1 table {n};
                 ip -n r{n} route add local 10.255.1.{n} dev lo; ip -n r{n} route add 10.255.1.{n}/32 dev lo"
            ))?;
        }
        for (a, b, _) in LINKS {
            self.run(&format!(
                "ip link add to{b} netns r{a} type veth peer name to{a} netns r{b}; ip -n r{a} link set to{b} up; ip -n r{b} link set to{a} up;
                 ip -n r{a} address add 10.0.{a}{b}.1/30 dev to{b}; ip -n r{b} address add 10.0.{a}{b}.2/30 dev to{a}"
            ))?;
        }
        Ok(())
    }

    fn route(&mut self, n: u8) -> Result<()> {
        let home = self.home(n);
        self.run(&format!("install -d -o frr -g frr {home}"))?;
        write(&self.dir, &format!("r{n}/base"), format!("hostname r{n}\n"))?;
        for name in ["zebra", "staticd", "ospfd", "bgpd"] {
            self.daemon(n, &format!("/usr/lib/frr/{name} -P0 -f {home}/base -i {home}/{name}.pid -z {home}/z --vty_socket {home}"))?;
            self.daemons[self.daemons.len() - 1].wait_for(name, || {
                Path::new(&format!("{home}/{name}.vty")).exists().then_some(())
            })?;
        }
        let mut config = String::new();
        for (a, b, cost) in LINKS.into_iter().filter(|link| link.0 == n || link.1 == n) {
            writeln!(
                config,
                "interface to{}\n ip ospf area 0\n ip ospf network point-to-point\n ip ospf cost {cost}\n ip ospf hello-interval 1\n ip ospf dead-interval 10\n ip ospf retransmit-interval 1",
                a + b - n
            )?;
        }
        let prefixes = [format!("10.{n}.0.0/16"), format!("{INTERNET}.0/24")];
        let prefixes = &prefixes[..if n >= 3 { 2 } else { 1 }];
        prefixes.iter().try_for_each(|prefix| writeln!(config, "ip route {prefix} 10.{n}.0.2"))?;
        writeln!(
            config,
            "interface lo\n ip ospf area 0\nrouter ospf\n ospf router-id 10.255.0.{n}\n timers throttle lsa all 0\n timers lsa min-arrival 0\n\
             router bgp 64500\n bgp router-id 10.255.0.{n}"
        )?;
        let peers: Vec<String> =
            ROUTERS.iter().map(|&m| format!("10.255.{}.{m}", u8::from(m == n))).collect();
        peers.iter().try_for_each(|peer| writeln!(config, " neighbor {peer} remote-as 64500\n neighbor {peer} update-source 10.255.0.{n}\n neighbor {peer} timers connect 1"))?;
        writeln!(
            config,
            " neighbor 10.255.1.{n} port 1790\n address-family ipv4 unicast\n  neighbor 10.255.1.{n} route-reflector-client"
        )?;
        peers
            .iter()
            .filter(|peer| peer.starts_with("10.255.0."))
            .try_for_each(|peer| writeln!(config, "  neighbor {peer} next-hop-self"))?;
        prefixes.iter().try_for_each(|prefix| writeln!(config, "  network {prefix}"))?;
        write(&self.dir, &format!("r{n}/config"), config)?;
        self.run(&format!("vtysh --vty_socket {home} -f {home}/config"))
    }

    fn answer_snmp(&mut self, n: u8) -> Result<()> {
        let (home, [user, first, second]) = (self.home(n), SNMP_V3.map(|variable| variable.1));
        let config = format!(
            "rocommunity {}\nrwcommunity local 127.0.0.1\ncreateUser {user} SHA-256 {first} AES {second}\nrouser {user} priv\n",
            SNMP_V2.1
        );
        write(&self.dir, &format!("r{n}/snmpd.conf"), config)?;
        self.daemon(n, &format!("snmpd -f -C -c {home}/snmpd.conf -Lf {home}/snmpd.log"))?;
        // Its cache of three seconds would blur slots this short.
        let no_cache = format!(
            "ip netns exec r{n} snmpset -m : -t 0.3 -r 0 -v2c -c local 127.0.0.1 1.3.6.1.4.1.8072.1.5.3.1.2.1.3.6.1.2.1.2.2 i 0"
        );
        self.daemons[self.daemons.len() - 1].wait_for("snmpd", || self.run(&no_cache).ok())
    }

    /// Has every router sample 1 in 10 of its customer's packets, and export them as IPFIX.
    pub fn sample(&mut self, collector: &str) -> Result<()> {
        for n in ROUTERS {
            let (home, unseen) = (self.home(n), if n == 2 { UNSEEN_PORT } else { 1 });
            write(
                &self.dir,
                &format!("r{n}/agents"),
                format!("bgp_ip=10.255.0.{n} ip=0.0.0.0/0\n"),
            )?;
            let config = format!(
                "pcap_interface: cust\npcap_direction: in\npcap_ifindex: sys\npcap_filter: udp and not src port {unseen}\nsampling_rate: 10\nplugins: nfprobe\n\
                 aggregate: src_host,dst_host,src_port,dst_port,proto,in_iface,out_iface,src_as,dst_as,dst_mask,peer_dst_ip\n\
                 nfprobe_receiver: {collector}\nnfprobe_source_ip: 10.255.0.{n}\nnfprobe_version: 10\nnfprobe_timeouts: general=1:udp=1:maxlife=1:expint=1\n\
                 pmacctd_net: bgp\npmacctd_as: bgp\nbgp_daemon: true\nbgp_daemon_ip: 10.255.1.{n}\nbgp_daemon_port: 1790\nbgp_daemon_id: 10.255.1.{n}\nbgp_agent_map: {home}/agents\n"
            );
            write(&self.dir, &format!("r{n}/pmacctd.conf"), config)?;
            self.daemon(n, &format!("pmacctd -f {home}/pmacctd.conf"))?;
        }
        ROUTERS.into_iter().try_for_each(|n| {
            self.wait_until(
                n,
                &format!("show bgp neighbors 10.255.1.{n}"),
                "BGP state = Established",
                1,
            )
        })
    }
}
