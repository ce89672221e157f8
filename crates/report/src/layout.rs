//! Places nodes in the plane by stress majorisation, so that distances resemble those along links.

use std::f64::consts::TAU;

type Point = (f64, f64);

/// Positions within the unit square, wider than high, for nodes joined by `(from, to, length)`.
pub(crate) fn positions(nodes: usize, edges: &[(usize, usize, f64)]) -> Vec<Point> {
    let distances = distances(nodes, edges);
    let pairs = || (0..nodes).flat_map(|a| (0..a).map(move |b| (a, b)));
    let stress = |points: &Vec<Point>| {
        pairs()
            .map(|(a, b)| (apart(points[a], points[b]) / distances[a][b] - 1.0).powi(2))
            .sum::<f64>()
    };
    // Several starts, since one can end folded.
    let starts = (1..=if nodes < 40 { 12 } else { 2 }).map(|turn| {
        let angle = |node: usize| TAU * 0.618_034 * (turn * node * (node + turn)) as f64;
        let mut points: Vec<Point> = (0..nodes)
            .map(|node| (angle(node).cos() * (1.0 + node as f64 / 9.0), angle(node).sin()))
            .collect();
        (0..200).for_each(|_| relax(&mut points, &distances));
        points
    });
    upright(starts.min_by(|a, b| stress(a).total_cmp(&stress(b))).unwrap_or_default())
}

fn apart(a: Point, b: Point) -> f64 {
    (a.0 - b.0).hypot(a.1 - b.1)
}

fn distances(nodes: usize, edges: &[(usize, usize, f64)]) -> Vec<Vec<f64>> {
    let mean = edges.iter().map(|edge| edge.2 / edges.len() as f64).sum::<f64>();
    let mut distances = vec![vec![f64::INFINITY; nodes]; nodes];
    for &(from, to, length) in edges {
        // Weights hint at geography, but may differ by orders of magnitude.
        let length = (length / mean).clamp(0.7, 1.5).min(distances[from][to]);
        (distances[from][to], distances[to][from]) = (length, length);
    }
    for (via, a, b) in (0..nodes.pow(3)).map(|i| (i / nodes / nodes, i / nodes % nodes, i % nodes))
    {
        distances[a][b] = distances[a][b].min(distances[a][via] + distances[via][b]);
    }
    let farthest = distances
        .iter()
        .flatten()
        .copied()
        .filter(|distance| distance.is_finite())
        .fold(1.0, f64::max);
    distances.iter_mut().flatten().for_each(|distance| *distance = distance.min(farthest));
    distances
}

fn relax(points: &mut [Point], distances: &[Vec<f64>]) {
    for node in 0..points.len() {
        let (mut sum, mut weights) = ((0.0, 0.0), 0.0);
        for (other, distance) in points
            .iter()
            .zip(&distances[node])
            .enumerate()
            .filter(|other| other.0 != node)
            .map(|other| other.1)
        {
            let (weight, stretch) =
                (distance.powi(-2), distance / apart(points[node], *other).max(1e-9));
            sum.0 += weight * (other.0 + stretch * (points[node].0 - other.0));
            sum.1 += weight * (other.1 + stretch * (points[node].1 - other.1));
            weights += weight;
        }
        if weights > 0.0 {
            points[node] = (sum.0 / weights, sum.1 / weights);
        }
    }
}

/// Turns the longest axis level, puts the first node top left, and fits the unit square.
fn upright(points: Vec<Point>) -> Vec<Point> {
    let mean =
        |of: &dyn Fn(&Point) -> f64| points.iter().map(of).sum::<f64>() / points.len() as f64;
    let (x, y) = (mean(&|p| p.0), mean(&|p| p.1));
    let angle = (2.0 * mean(&|p| (p.0 - x) * (p.1 - y)))
        .atan2(mean(&|p| (p.0 - x).powi(2) - (p.1 - y).powi(2)))
        / 2.0;
    let fit = |along: f64| {
        let values: Vec<f64> =
            points.iter().map(|p| p.0 * along.cos() + p.1 * along.sin()).collect();
        let (low, high) = values
            .iter()
            .fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)));
        let flipped = values.first().is_some_and(|first| 2.0 * first > low + high);
        let fraction = move |value: f64| {
            if high - low < 0.2 {
                0.5
            } else {
                (if flipped { high - value } else { value - low }) / (high - low)
            }
        };
        values.into_iter().map(fraction)
    };
    fit(angle).zip(fit(angle + TAU / 4.0)).collect()
}
