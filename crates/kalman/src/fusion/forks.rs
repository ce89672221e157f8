//! The ways in which a flow's equal-cost shares can be wrong.

use crate::Routing;
use crate::routing::Route;

/// How each link's share of a flow changes, as `(position in the route, change)`, when a unit of
/// what reaches a fork moves from some of its branches to another.
pub(super) type Direction = Vec<(usize, f64)>;

pub(super) fn is_forked(route: &Route) -> bool {
    route.iter().any(|entry| entry.1 < 1.0)
}

/// The variance of a link's share, were each of the flow's forks off by a variance of 1. It is
/// exact for one even fork of two branches.
pub(super) fn share_spread(share: f64) -> f64 {
    4.0 * (share * (1.0 - share)).max(0.0)
}

/// One direction for each branch of each fork but the first. They are Helmert's contrasts, so
/// independent errors along them favour no branch.
pub(super) fn directions(routing: &Routing, flow: usize) -> Vec<Direction> {
    let route = routing.route(flow);
    let tail = |position: usize| routing.ends(route[position].0)[0];
    let positions: Vec<usize> = (0..route.len()).collect();
    let junctions: Vec<&[usize]> = positions.chunk_by(|&a, &b| tail(a) == tail(b)).collect();
    let leaving = |exits: &[usize]| exits.iter().map(|&exit| route[exit].1).sum::<f64>();

    let mut found = Vec::new();
    for (index, exits) in junctions.iter().enumerate().filter(|(_, exits)| tail(exits[0]).is_some())
    {
        for branch in 1..exits.len() {
            let norm = (2.0 / (branch * (branch + 1)) as f64).sqrt();
            let unit = norm * leaving(exits) * 2.0 / exits.len() as f64;
            let mut changes = vec![0.0; route.len()];
            exits[..branch].iter().for_each(|&exit| changes[exit] = unit);
            changes[exits[branch]] = -unit * branch as f64;
            // Further on, what moved splits as the rest of the flow does.
            for later in &junctions[index + 1..] {
                let feeds =
                    |&position: &usize| routing.ends(route[position].0)[1] == tail(later[0]);
                let arriving: f64 = (0..later[0]).filter(feeds).map(|feeder| changes[feeder]).sum();
                later
                    .iter()
                    .for_each(|&exit| changes[exit] = arriving * route[exit].1 / leaving(later));
            }
            found.push(changes.into_iter().enumerate().filter(|c| c.1.abs() > 1e-12).collect());
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shift_at_a_fork_runs_to_where_its_branches_meet() {
        // Into node 0, through 1 or 2 to 3, and out.
        let ends = [(9, 0), (0, 1), (0, 2), (1, 3), (2, 3), (3, 9)]
            .map(|(from, to)| [from, to].map(|node| (node < 9).then_some(node)));
        let route = [1.0, 0.5, 0.5, 0.5, 0.5, 1.0].into_iter().enumerate();
        let routing = Routing::new(6, [route]).unwrap().with_ends(ends.to_vec()).unwrap();
        assert_eq!(directions(&routing, 0), [[(1, 1.0), (2, -1.0), (3, 1.0), (4, -1.0)]]);
    }
}
