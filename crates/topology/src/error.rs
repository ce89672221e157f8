/// Why a topology, flow or route was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("{0:?} cannot name a node: a name is not empty and has no \"->\"")]
    NodeName(String),
    #[error("a link needs a name")]
    UnnamedLink,
    #[error("link {0:?} is defined twice")]
    RepeatedLink(String),
    #[error("link {0:?} has neither a start nor an end")]
    LinkWithoutEnds(String),
    #[error("link {0:?} starts and ends at the same node")]
    SelfLoop(String),
    #[error("links {first:?} and {second:?} are the same edge of one node; make them one link")]
    RepeatedEdge { first: String, second: String },
    #[error("link {link:?} has weight {weight}; a weight is finite and above 0")]
    Weight { link: String, weight: f64 },
    #[error("{0:?} is not a flow name of the form A->B")]
    FlowName(String),
    #[error("unknown node {0:?}")]
    UnknownNode(String),
    #[error("flow {0:?} is listed twice")]
    RepeatedFlow(String),
    #[error("flow {flow:?} has share {share} on link {link:?}; a share is above 0 and at most 1")]
    Share { flow: String, link: String, share: f64 },
    #[error("the route of {flow:?} lists link {link:?} twice")]
    RepeatedCrossing { flow: String, link: String },
    #[error("the route of {flow:?} lists {link:?}, which is an edge link of another node")]
    ForeignEdge { flow: String, link: String },
    #[error(
        "the route of {flow:?} does not connect its ends: a share of {arriving} reaches node \
         {node:?} and {leaving} leaves it"
    )]
    BrokenRoute { flow: String, node: String, arriving: f64, leaving: f64 },
    #[error("the route of {0:?} has a loop")]
    RouteLoop(String),
    #[error(
        "the routes cross about {estimate} links in all, which is more than the limit of {limit}; list only the flows that matter, or merge nodes"
    )]
    TooManyCrossings { estimate: usize, limit: usize },
    #[error("the routes cross about {0} links in all, which do not fit into memory")]
    OutOfMemory(usize),
    #[error("an identifier comes from another topology")]
    ForeignId,
    #[error("expected {expected} values, one per flow, but got {found}")]
    Length { expected: usize, found: usize },
}
