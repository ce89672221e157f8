//! The ranges of variables, narrowed by interval arithmetic and by LP.

use std::time::Instant;

use crate::lp::{Column, Lp};
use crate::problem::Row;
use crate::{Error, Problem, Sense};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Range {
    pub(crate) lower: f64,
    pub(crate) upper: f64,
}

impl Range {
    pub(crate) fn width(self) -> f64 {
        self.upper - self.lower
    }

    pub(crate) fn middle(self) -> f64 {
        self.lower / 2.0 + self.upper / 2.0
    }

    /// Moves one end inward, never past the other; true if that is worth another round.
    ///
    /// `limit` came from numbers of about `size`. A range as thin as their rounding would make
    /// the scaled LP infeasible, so some width is kept.
    fn narrow(&mut self, limit: f64, is_upper: bool, size: f64) -> bool {
        let before = *self;
        if !limit.is_finite() {
            return false;
        }
        if is_upper {
            self.upper = limit.max(self.lower + 1e-5 * size).min(self.upper);
        } else {
            self.lower = limit.min(self.upper - 1e-5 * size).max(self.lower);
        }
        self.width() < 0.99 * before.width()
    }
}

/// Narrows each range to what the rows allow, given the others. False if nothing is left.
pub(crate) fn propagate(rows: &[Row], ranges: &mut [Range]) -> bool {
    for _ in 0..8 {
        let mut changed = false;
        for row in rows {
            let signs: &[f64] = match row.sense {
                Sense::AtMost => &[1.0],
                Sense::AtLeast => &[-1.0],
                Sense::Equal => &[1.0, -1.0],
            };
            for &sign in signs {
                let Some(narrowed) = propagate_side(row, sign, ranges) else { return false };
                changed |= narrowed;
            }
        }
        if !changed {
            break;
        }
    }
    true
}

/// One side of a row, `sign · sum ≤ sign · rhs`; `None` if it cannot hold.
fn propagate_side(row: &Row, sign: f64, ranges: &mut [Range]) -> Option<bool> {
    let least = |a: f64, range: Range| a * if a > 0.0 { range.lower } else { range.upper };
    let (mut slack, mut size, mut open) = (sign * row.rhs, row.rhs.abs(), 0);
    for &(i, a) in &row.entries {
        let least = least(sign * a, ranges[i]);
        if least.is_finite() {
            slack -= least;
            size += least.abs();
        } else {
            open += 1;
        }
    }
    if open == 0 && slack < -1e-9 * size {
        return None;
    }
    // Rounding in the sum must not cut off a feasible point.
    slack += 4.0 * f64::EPSILON * size;
    let mut changed = false;
    for &(i, a) in &row.entries {
        let (a, own) = (sign * a, least(sign * a, ranges[i]));
        match open {
            0 => changed |= ranges[i].narrow((slack + own) / a, a > 0.0, size / a.abs()),
            1 if !own.is_finite() => {
                changed |= ranges[i].narrow(slack / a, a > 0.0, size / a.abs())
            }
            _ => {}
        }
    }
    Some(changed)
}

/// A guess at each variable's size, for scaling those that have no finite range.
pub(crate) fn typical_sizes(rows: &[Row], ranges: &[Range]) -> Vec<f64> {
    let mut logs = vec![(0.0, 0.0); ranges.len()];
    for row in rows {
        let bounded = row.entries.iter().map(|&(i, a)| a.abs() * ranges[i].width());
        let size = bounded.filter(|size| size.is_finite()).fold(row.rhs.abs(), f64::max);
        for &(i, a) in row.entries.iter().filter(|_| size > 0.0) {
            logs[i] = (logs[i].0 + size.ln() - a.abs().ln(), logs[i].1 + 1.0);
        }
    }
    logs.into_iter().map(|(sum, count): (f64, f64)| (sum / count.max(1.0)).exp()).collect()
}

/// The box in which the search starts: finite for every variable that has a nonlinear term.
pub(crate) fn root_box(
    problem: &Problem,
    tighten: bool,
    deadline: Option<Instant>,
) -> Result<Vec<Range>, Error> {
    let mut ranges = problem.ranges.clone();
    let mut nonlinear = vec![false; ranges.len()];
    problem.curves.iter().for_each(|curve| nonlinear[curve.variable] = true);
    if !propagate(&problem.rows, &mut ranges) {
        return Err(Error::Infeasible);
    }
    let typical = typical_sizes(&problem.rows, &ranges);
    for variable in 0..ranges.len() {
        for is_upper in [false, true] {
            let range = ranges[variable];
            let missing = if is_upper { range.upper } else { range.lower }.is_infinite();
            if !(missing || (tighten && nonlinear[variable])) {
                continue;
            }
            let outward = if is_upper { 1.0 } else { -1.0 };
            let cost = |i| if i == variable { -outward } else { 0.0 };
            let columns = (0..ranges.len()).map(|i| Column::new(ranges[i], typical[i], cost(i)));
            let extreme = Lp::solve(columns.collect(), &problem.rows, deadline).and_then(|lp| {
                Ok((
                    lp.vertex()?.0[variable] + outward * 1e-11 * lp.unit(variable),
                    lp.unit(variable),
                ))
            });
            match extreme {
                Ok((limit, unit)) => _ = ranges[variable].narrow(limit, is_upper, unit),
                Err(Error::Infeasible) => return Err(Error::Infeasible),
                Err(_) if !(missing && nonlinear[variable]) => {}
                Err(Error::Unbounded) => return Err(Error::UnboundedVariable(variable)),
                Err(other) => return Err(other),
            }
        }
    }
    Ok(ranges)
}
