//! The interfaces at the two ends of each link between nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::{Socket, Work};

/// What is known of the interfaces that lead to other nodes.
#[derive(Default)]
pub(super) struct Inner {
    pub(super) sockets: BTreeSet<Socket>,
    /// The nodes with a link whose interface was not found, so that any of theirs could be it.
    pub(super) unsure: BTreeSet<String>,
}

/// The interfaces at a link's start and at its end.
type Ends = [Vec<Socket>; 2];

/// The interfaces in each subnet.
pub(super) type Subnets = BTreeMap<IpNet, BTreeSet<Socket>>;

/// Whether a subnet has room for only two hosts.
pub(super) fn is_small(subnet: &IpNet) -> bool {
    subnet.max_prefix_len() - subnet.prefix_len() <= 2
}

impl Work<'_> {
    pub(super) fn subnets(&self) -> Subnets {
        let mut subnets = Subnets::new();
        for (position, router) in self.routers.iter().enumerate() {
            for (&index, interface) in router
                .interfaces
                .iter()
                .filter(|(_, interface)| !interface.is_virtual() && !interface.is_management())
            {
                interface.addresses.iter().for_each(|own| {
                    _ = subnets.entry(own.trunc()).or_default().insert((position, index))
                });
            }
        }
        subnets
    }

    pub(super) fn match_inner_links(&mut self) -> Inner {
        let mut pairs = BTreeMap::<[String; 2], Vec<usize>>::new();
        for row in self.sheet.rows() {
            let nodes = ["from", "to"].map(|end| self.sheet.get(row, end).to_owned());
            if !nodes.contains(&String::new()) {
                pairs.entry(nodes).or_default().push(row);
            }
        }
        let (subnets, mut found) = (self.subnets(), BTreeMap::<usize, Ends>::new());
        let mut towards = BTreeMap::<[&String; 2], BTreeSet<Socket>>::new();
        for (nodes @ [from, to], rows) in &pairs {
            rows.iter()
                .for_each(|&row| _ = found.insert(row, self.stated_ends(row, nodes, &subnets)));
            let wires = self.wires(nodes, &subnets);
            self.assign(rows, &wires, &mut found);
            for [starts, ends] in rows.iter().map(|row| &found[row]).chain(&wires) {
                towards.entry([from, to]).or_default().extend(starts);
                towards.entry([to, from]).or_default().extend(ends);
            }
        }
        let mut inner =
            Inner { sockets: towards.values().flatten().copied().collect(), ..Inner::default() };
        for ([from, to], rows) in &pairs {
            let lacks =
                |ends: [&String; 2]| towards.get(&ends).map_or(0, BTreeSet::len) < rows.len();
            inner.unsure.extend(
                [[from, to], [to, from]]
                    .into_iter()
                    .filter(|&ends| lacks(ends))
                    .map(|ends| ends[0].clone()),
            );
        }
        self.choose_observers(&found);
        inner
    }

    fn at<'s>(
        &'s self,
        node: &'s str,
        sockets: impl IntoIterator<Item = &'s Socket>,
    ) -> Vec<Socket> {
        sockets.into_iter().copied().filter(|socket| self.routers[socket.0].node == node).collect()
    }

    /// The ends that a row gives, by hand or through the addresses that `import` found.
    fn stated_ends(&self, row: usize, nodes: &[String; 2], subnets: &Subnets) -> Ends {
        let addresses = ["from_address", "to_address"]
            .map(|column| self.sheet.get(row, column).parse::<IpAddr>().ok());
        let by_hand = self
            .sockets_of(row)
            .filter(|_| self.is_by_hand(row))
            .and_then(Result::ok)
            .unwrap_or_default();
        let holding = |address: IpAddr| {
            let mut blocks = std::iter::successors(Some(IpNet::from(address)), IpNet::supernet);
            blocks.find_map(|block| subnets.get(&block))
        };
        let wire = self
            .sheet
            .get(row, "subnet")
            .parse::<IpNet>()
            .ok()
            .and_then(|subnet| subnets.get(&subnet.trunc()));
        [0, 1].map(|end| {
            let owns = |socket: &Socket| {
                self.routers[socket.0].interfaces[&socket.1]
                    .addresses
                    .iter()
                    .any(|own| Some(own.addr()) == addresses[end])
            };
            let found = match addresses[end] {
                _ if !self.at(&nodes[end], &by_hand).is_empty() => return by_hand.clone(),
                // OSPF gives an unnumbered interface's ifIndex in place of an address.
                Some(IpAddr::V4(index)) if index.octets()[0] == 0 => {
                    let routers = (0..self.routers.len()).filter(|&router| {
                        self.routers[router].interfaces.contains_key(&index.to_bits())
                    });
                    self.at(
                        &nodes[end],
                        &routers.map(|router| (router, index.to_bits())).collect::<Vec<_>>(),
                    )
                }
                Some(address) => self.at(
                    &nodes[end],
                    holding(address).into_iter().flatten().filter(|socket| owns(socket)),
                ),
                None => self.at(
                    &nodes[end],
                    wire.or(addresses[1 - end].and_then(holding)).into_iter().flatten(),
                ),
            };
            if found.len() == 1 { found } else { Vec::new() }
        })
    }

    /// The subnets that have one interface at each of two nodes, and no other.
    fn wires(&self, nodes: &[String; 2], subnets: &Subnets) -> Vec<Ends> {
        let pairs = subnets.iter().filter(|subnet| subnet.1.len() == 2).map(|(subnet, sockets)| {
            (is_small(subnet), nodes.each_ref().map(|node| self.at(node, sockets)))
        });
        let all: Vec<(bool, Ends)> =
            pairs.filter(|(_, ends)| ends.iter().all(|end| end.len() == 1)).collect();
        // A larger subnet may be a peering or customer LAN, so it counts only for want of another.
        let has_small = all.iter().any(|wire| wire.0);
        let wires: BTreeSet<Ends> =
            all.into_iter().filter(|wire| wire.0 || !has_small).map(|wire| wire.1).collect();
        wires.into_iter().collect()
    }

    /// Gives wires to the parallel rows that state no ends, where it does not matter which gets which.
    fn assign(&self, rows: &[usize], wires: &[Ends], found: &mut BTreeMap<usize, Ends>) {
        let is_used = |wire: &&Ends| {
            rows.iter().any(|row| (0..2).any(|end| found[row][end].contains(&wire[end][0])))
        };
        let free: Vec<&Ends> = wires.iter().filter(|wire| !is_used(wire)).collect();
        let open: Vec<usize> =
            rows.iter().copied().filter(|row| found[row].iter().all(Vec::is_empty)).collect();
        let are_alike = open
            .windows(2)
            .all(|pair| self.sheet.get(pair[0], "weight") == self.sheet.get(pair[1], "weight"));
        match open[..] {
            // One row that was written by hand stands for all the wires.
            [row] if self.sheet.get(row, "origin").is_empty() => {
                _ = found
                    .insert(row, [0, 1].map(|end| free.iter().map(|wire| wire[end][0]).collect()))
            }
            _ if are_alike && open.len() == free.len() => {
                found.extend(open.into_iter().zip(free.into_iter().cloned()))
            }
            _ => {}
        }
    }

    /// A link is observed where it ends, or failing that where it starts.
    fn choose_observers(&mut self, found: &BTreeMap<usize, Ends>) {
        let mut uses = BTreeMap::<(Socket, usize), usize>::new();
        for (end, sockets) in found.values().flat_map(|ends| ends.iter().enumerate()) {
            sockets.iter().for_each(|&socket| *uses.entry((socket, end)).or_default() += 1);
        }
        for (&row, ends) in found {
            let is_silent =
                !self.sheet.get(row, "exporter").is_empty() && self.router_of(row).is_none();
            if self.is_by_hand(row) || is_silent {
                continue;
            }
            let is_free = |end: usize| {
                ends[end].iter().all(|&socket| {
                    uses[&(socket, end)] == 1
                        && !self.taken.contains(&(socket, end == 0))
                        && socket.0 == ends[end][0].0
                })
            };
            let is_shared = !self.sheet.get(row, "lan").is_empty();
            let chosen =
                [1, 0].into_iter().find(|&end| !is_shared && !ends[end].is_empty() && is_free(end));
            self.observe(row, chosen.map_or(&[], |end| &ends[end]), chosen == Some(0));
            if chosen.is_none() {
                let why = if is_shared || ends.iter().any(|end| !end.is_empty()) {
                    "its interfaces also carry other links, as on a LAN"
                } else {
                    "no interface was found at either end"
                };
                self.unmatched.push(format!(
                    "link {}: {why}, so it is not observed",
                    self.sheet.get(row, "link")
                ));
            }
        }
    }
}
