//! Nodes, directed links, flows and their routes: the routing equation `y = Rx`.
//!
//! A [`Topology`] holds nodes and links. A [`Network`] adds flows, each with the share of its
//! packets that crosses each link, from shortest paths or from explicit routes.
//!
//! ```
//! use topology::{Network, Topology};
//!
//! let mut topology = Topology::new();
//! for (from, to) in [("A", "B"), ("A", "C"), ("B", "D"), ("C", "D")] {
//!     topology.add_link(&format!("{from}{to}"), Some(from), Some(to), 1.0)?;
//! }
//! let flows = vec![topology.flow("A->D")?, topology.flow("A->B")?];
//! let network = Network::shortest_paths(topology, flows)?;
//! // A->D splits evenly over its two paths.
//! assert_eq!(network.link_loads(&[100.0, 10.0])?, [60.0, 50.0, 50.0, 50.0]);
//! # Ok::<(), topology::Error>(())
//! ```

mod detours;
mod error;
mod graph;
mod ids;
mod index;
mod network;
mod route;
mod shortest;
#[cfg(feature = "proptest")]
pub mod strategies;

pub use detours::Detours;
pub use error::Error;
pub use graph::{Flow, Link, Topology};
pub use ids::{FlowId, LinkId, NodeId};
pub use network::Network;
pub use route::{Crossing, Route};
