//! Vertex enumeration: solve every square set of constraints, and keep the feasible points.

use crate::problem::Row;
use crate::{Error, Problem, Sense};

const MOST_SETS: u64 = 2_000_000;

pub(crate) fn enumerate(problem: &Problem) -> Result<Vec<Vec<f64>>, Error> {
    let size = problem.ranges.len();
    let mut rows = problem.rows.clone();
    for (i, range) in problem.ranges.iter().enumerate() {
        for (sense, rhs) in [(Sense::AtLeast, range.lower), (Sense::AtMost, range.upper)] {
            rows.extend(rhs.is_finite().then(|| Row { entries: vec![(i, 1.0)], sense, rhs }));
        }
    }
    if rows.len() < size {
        return Ok(Vec::new());
    }
    let sets: f64 = (0..size).map(|k| (rows.len() - k) as f64 / (size - k) as f64).product();
    if sets * (size as f64 / 10.0).max(1.0).powi(3) > MOST_SETS as f64 {
        return Err(Error::TooManyVertices(MOST_SETS));
    }

    let mut vertices: Vec<Vec<f64>> = Vec::new();
    let mut chosen: Vec<usize> = (0..size).collect();
    loop {
        if let Some(point) = intersection(chosen.iter().map(|&k| &rows[k]), size) {
            let reach = point.iter().fold(0.0, |reach: f64, x| reach.max(x.abs()));
            let same = |other: &Vec<f64>| {
                other.iter().zip(&point).all(|(a, b)| (a - b).abs() <= 1e-9 * reach)
            };
            if rows.iter().all(|row| row.holds(&point, |_| reach)) && !vertices.iter().any(same) {
                vertices.push(point);
            }
        }
        let Some(k) = (0..size).rfind(|&k| chosen[k] < rows.len() - size + k) else {
            return Ok(vertices);
        };
        let first = chosen[k] + 1;
        chosen[k..].iter_mut().zip(first..).for_each(|(slot, next)| *slot = next);
    }
}

/// The one point where all rows are tight, by Gauss–Jordan elimination with pivoting.
fn intersection<'a>(rows: impl Iterator<Item = &'a Row>, size: usize) -> Option<Vec<f64>> {
    let dense = |row: &Row| {
        let largest =
            row.entries.iter().fold(f64::MIN_POSITIVE, |largest, e| largest.max(e.1.abs()));
        let mut dense = vec![0.0; size + 1];
        row.entries.iter().for_each(|&(i, a)| dense[i] = a / largest);
        dense[size] = row.rhs / largest;
        dense
    };
    let mut system: Vec<Vec<f64>> = rows.map(dense).collect();
    for k in 0..size {
        let pivot = (k..size).max_by(|&a, &b| system[a][k].abs().total_cmp(&system[b][k].abs()))?;
        system.swap(k, pivot);
        if system[k][k].abs() < 1e-11 {
            return None;
        }
        let pivot: Vec<f64> = system[k].iter().map(|a| a / system[k][k]).collect();
        for row in &mut system {
            let factor = row[k];
            row.iter_mut().zip(&pivot).for_each(|(a, p)| *a -= factor * p);
        }
        system[k] = pivot;
    }
    Some(system.iter().map(|row| row[size]).collect())
}
