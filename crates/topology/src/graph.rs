//! Nodes and directed links.

use rustc_hash::FxHashMap;

use crate::{Error, LinkId, NodeId};

const ARROW: &str = "->";

/// A directed link. An edge link has one end outside the network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// Its unique name.
    pub name: String,
    /// Where it starts; `None` for the ingress edge of `to`.
    pub from: Option<NodeId>,
    /// Where it ends; `None` for the egress edge of `from`.
    pub to: Option<NodeId>,
    /// Its length for shortest paths.
    pub weight: f64,
    /// If several routers share an edge link, the names of their parts. Each part carries other
    /// packets, and the link is their sum. Otherwise this is empty.
    pub parts: Vec<String>,
}

impl Link {
    /// The names of its parts, or its own if it has none.
    pub fn part_names(&self) -> &[String] {
        if self.parts.is_empty() { std::slice::from_ref(&self.name) } else { &self.parts }
    }

    /// Whether it joins two nodes, and so is no edge link.
    pub fn is_inner(&self) -> bool {
        self.from.is_some() && self.to.is_some()
    }
}

/// All traffic from one node to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Flow {
    /// Where the traffic enters the network.
    pub source: NodeId,
    /// Where it leaves.
    pub destination: NodeId,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Node {
    name: String,
    pub(crate) ingress: Option<LinkId>,
    pub(crate) egress: Option<LinkId>,
}

/// Named nodes and the directed links between them.
///
/// Methods that take an identifier index by it, so it must come from this topology.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Topology {
    pub(crate) nodes: Vec<Node>,
    pub(crate) links: Vec<Link>,
    node_ids: FxHashMap<String, NodeId>,
    link_ids: FxHashMap<String, LinkId>,
    parts: FxHashMap<String, (LinkId, usize)>,
}

impl Topology {
    /// A topology with no nodes.
    pub fn new() -> Self {
        Self::default()
    }

    /// The node of this name, added if it is new.
    pub fn add_node(&mut self, name: &str) -> Result<NodeId, Error> {
        check_node_name(name)?;
        Ok(self.node_id(name).unwrap_or_else(|| {
            let id = NodeId(self.nodes.len() as u32);
            self.nodes.push(Node { name: name.to_owned(), ingress: None, egress: None });
            self.node_ids.insert(name.to_owned(), id);
            id
        }))
    }

    /// Adds a link, and any end that is new. A refused link changes nothing.
    ///
    /// With no `from` it is the ingress edge of `to`, which every flow from that node crosses.
    /// With no `to` it is the egress edge of `from`.
    ///
    /// # Errors
    ///
    /// The name must be new and not empty, and the weight finite and above 0. A link needs at least
    /// one end, and two ends must differ.
    pub fn add_link(
        &mut self,
        name: &str,
        from: Option<&str>,
        to: Option<&str>,
        weight: f64,
    ) -> Result<LinkId, Error> {
        if name.is_empty() {
            return Err(Error::UnnamedLink);
        }
        if self.link_ids.contains_key(name) || self.parts.contains_key(name) {
            return Err(Error::RepeatedLink(name.to_owned()));
        }
        if !(weight.is_finite() && weight > 0.0) {
            return Err(Error::Weight { link: name.to_owned(), weight });
        }
        from.into_iter().chain(to).try_for_each(check_node_name)?;
        let node = |name| self.node_id(name).map(|id| &self.nodes[id.index()]);
        let same_edge = match (from, to) {
            (None, None) => return Err(Error::LinkWithoutEnds(name.to_owned())),
            (Some(a), Some(b)) if a == b => return Err(Error::SelfLoop(name.to_owned())),
            (Some(_), Some(_)) => None,
            (None, Some(to)) => node(to).and_then(|node| node.ingress),
            (Some(from), None) => node(from).and_then(|node| node.egress),
        };
        if let Some(first) = same_edge {
            let first = self.link(first).name.clone();
            return Err(Error::RepeatedEdge { first, second: name.to_owned() });
        }

        let from = from.map(|name| self.add_node(name)).transpose()?;
        let to = to.map(|name| self.add_node(name)).transpose()?;
        let id = LinkId(self.links.len() as u32);
        match (from, to) {
            (None, Some(to)) => self.nodes[to.index()].ingress = Some(id),
            (Some(from), None) => self.nodes[from.index()].egress = Some(id),
            _ => {}
        }
        self.links.push(Link { name: name.to_owned(), from, to, weight, parts: Vec::new() });
        self.link_ids.insert(name.to_owned(), id);
        Ok(id)
    }

    /// Adds a further part to an edge link, and returns its position among the parts. The link is
    /// then named by all of them, as in `a+b`.
    ///
    /// # Errors
    ///
    /// The name must be new and not empty, and the link must be an edge link of this topology.
    pub fn add_part(&mut self, name: &str, edge: LinkId) -> Result<usize, Error> {
        let link = self
            .links
            .get_mut(edge.index())
            .filter(|link| !link.is_inner())
            .ok_or(Error::ForeignId)?;
        let whole = format!("{}+{name}", link.name);
        if name.is_empty() {
            return Err(Error::UnnamedLink);
        }
        if let Some(taken) = [name, &whole]
            .into_iter()
            .find(|name| self.link_ids.contains_key(*name) || self.parts.contains_key(*name))
        {
            return Err(Error::RepeatedLink(taken.to_owned()));
        }
        self.link_ids.remove(&link.name);
        self.link_ids.insert(whole.clone(), edge);
        let first = std::mem::replace(&mut link.name, whole);
        for part in link.parts.is_empty().then_some(first).into_iter().chain([name.to_owned()]) {
            self.parts.insert(part.clone(), (edge, link.parts.len()));
            link.parts.push(part);
        }
        Ok(link.parts.len() - 1)
    }

    /// Looks up a part of an edge link by name, and gives its position among the link's parts.
    pub fn part(&self, name: &str) -> Option<(LinkId, usize)> {
        self.parts.get(name).copied()
    }

    /// Every node, in order of first mention.
    pub fn node_ids(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    /// Every link, in order of insertion.
    pub fn link_ids(&self) -> impl ExactSizeIterator<Item = LinkId> + Clone + use<> {
        (0..self.links.len() as u32).map(LinkId)
    }

    /// The link at a position.
    pub fn link_at(&self, index: usize) -> Option<LinkId> {
        (index < self.links.len()).then_some(LinkId(index as u32))
    }

    /// Looks a node up by name.
    pub fn node_id(&self, name: &str) -> Option<NodeId> {
        self.node_ids.get(name).copied()
    }

    /// Looks a link up by name.
    pub fn link_id(&self, name: &str) -> Option<LinkId> {
        self.link_ids.get(name).copied()
    }

    /// A node's name.
    pub fn node_name(&self, node: NodeId) -> &str {
        &self.nodes[node.index()].name
    }

    /// A link's name, ends and weight.
    pub fn link(&self, link: LinkId) -> &Link {
        &self.links[link.index()]
    }

    /// The flow named `A->B`.
    ///
    /// # Errors
    ///
    /// [`Error::FlowName`] if the name has no arrow, and [`Error::UnknownNode`] if an end is not in
    /// the topology.
    pub fn flow(&self, name: &str) -> Result<Flow, Error> {
        // Setting up a search for a substring takes longer than this whole loop.
        let arrow =
            name.as_bytes().windows(ARROW.len()).position(|bytes| bytes == ARROW.as_bytes());
        let arrow = arrow.ok_or_else(|| Error::FlowName(name.to_owned()))?;
        let (source, destination) = (&name[..arrow], &name[arrow + ARROW.len()..]);
        let node = |name: &str| {
            self.node_id(name)
                .or_else(|| self.node_id(name.trim()))
                .ok_or_else(|| Error::UnknownNode(name.trim().to_owned()))
        };
        Ok(Flow { source: node(source)?, destination: node(destination)? })
    }

    /// A flow's name, `A->B`.
    pub fn flow_name(&self, flow: Flow) -> String {
        [self.node_name(flow.source), ARROW, self.node_name(flow.destination)].concat()
    }

    /// By node, the weight of its shortest path to `destination`, which is infinite if it has none.
    pub fn distances_to(&self, destination: NodeId) -> Vec<f64> {
        crate::shortest::Tree::new(self).aim_at(destination)
    }

    /// A flow for each ordered pair of distinct nodes that a path connects.
    pub fn connected_pairs(&self) -> Vec<Flow> {
        crate::shortest::connected_pairs(self)
    }
}

fn check_node_name(name: &str) -> Result<(), Error> {
    if name.is_empty() || name.contains(ARROW) {
        return Err(Error::NodeName(name.to_owned()));
    }
    Ok(())
}
