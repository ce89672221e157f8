//! The LP under the problem on one box. Each nonlinear term has a column of its own, held up by
//! secants or tangents, so that a smaller box needs only more rows.

use std::time::Instant;

use crate::lp::{Column, Lp};
use crate::problem::{Curve, Row, merged};
use crate::ranges::{Range, typical_sizes};
use crate::{Error, Problem, Sense};

/// Tangents that a convex term starts with.
const FIRST_TANGENTS: u32 = 8;

#[derive(Clone)]
pub(crate) struct Relaxation {
    lp: Lp,
    ranges: Vec<Range>,
    rows_added: usize,
}

/// The LP's optimum.
pub(crate) struct Vertex {
    pub(crate) point: Vec<f64>,
    pub(crate) lower_bound: f64,
    /// How far each term lies above its column.
    pub(crate) errors: Vec<f64>,
}

/// The line through `(at, value)`.
#[derive(Clone, Copy)]
struct Line {
    at: f64,
    value: f64,
    slope: f64,
}

impl Line {
    fn secant(curve: &Curve, range: Range) -> Result<Self, Error> {
        let (low, high) = (curve.at(range.lower)?, curve.at(range.upper)?);
        let slope = if range.width() > 0.0 { (high - low) / range.width() } else { 0.0 };
        Ok(Self { at: range.lower, value: low, slope })
    }

    /// `None` where the term is concave, or vertical as at the end of its domain.
    fn tangent(curve: &Curve, at: f64) -> Result<Option<Self>, Error> {
        let Some(slope) = curve.slope.as_ref().map(|slope| slope(at)) else { return Ok(None) };
        Ok(Some(Self { at, value: curve.at(at)?, slope }).filter(|_| slope.is_finite()))
    }

    fn height(self, x: f64) -> f64 {
        self.value + self.slope * (x - self.at)
    }

    /// The row that keeps term `index` above the line.
    fn under(self, problem: &Problem, index: usize) -> Row {
        let entries = vec![
            (problem.curves[index].variable, -self.slope),
            (problem.ranges.len() + index, 1.0),
        ];
        Row { entries: merged(entries), sense: Sense::AtLeast, rhs: self.height(0.0) }
    }
}

impl Relaxation {
    /// Builds the LP, scaled to this box, with extra tangents at `hint`.
    pub(crate) fn build(
        problem: &Problem,
        ranges: &[Range],
        hint: Option<&[f64]>,
        deadline: Option<Instant>,
    ) -> Result<Self, Error> {
        let mut costs = vec![0.0; ranges.len()];
        problem.linear.iter().for_each(|&(i, coefficient)| costs[i] += coefficient);
        let typical = typical_sizes(&problem.rows, ranges);
        let mut columns: Vec<Column> =
            (0..ranges.len()).map(|i| Column::new(ranges[i], typical[i], costs[i])).collect();
        let mut rows = problem.rows.clone();
        for (index, curve) in problem.curves.iter().enumerate() {
            let range = ranges[curve.variable];
            let lines = first_lines(curve, range, hint.map(|hint| hint[curve.variable]))?;
            let lowest = |line: &Line| line.height(range.lower).min(line.height(range.upper));
            let lower = lines.iter().map(lowest).fold(f64::NEG_INFINITY, f64::max);
            let top = curve.at(range.lower)?.max(curve.at(range.upper)?);
            let spread = top.max(curve.at(range.middle())?) - lower;
            // Twice the spread of three points holds the whole term, which a cut may ask for.
            let upper = lower + 2.0 * spread.max(0.0);
            if !upper.is_finite() {
                return Err(Error::TermNotFinite { variable: curve.variable, at: range.middle() });
            }
            columns.push(Column::new(Range { lower, upper }, 1.0, 1.0));
            if upper > lower {
                rows.extend(lines.iter().map(|line| line.under(problem, index)));
            }
        }
        for cut in &problem.cuts {
            let terms = cut.terms.iter().map(|index| (ranges.len() + index, 1.0));
            let entries = merged(cut.row.entries.iter().copied().chain(terms).collect());
            rows.push(Row { entries, ..cut.row });
        }
        Ok(Self {
            lp: Lp::solve(columns, &rows, deadline)?,
            ranges: ranges.to_vec(),
            rows_added: 0,
        })
    }

    /// Whether a fresh LP would be faster, or better scaled for `variable` on this box.
    pub(crate) fn is_stale(&self, problem: &Problem, variable: usize, ranges: &[Range]) -> bool {
        self.rows_added > 60 + problem.rows.len() + problem.curves.len()
            || ranges[variable].width() < 1e-3 * self.lp.unit(variable)
    }

    /// Shrinks to a box that follows from a new range of `variable`.
    pub(crate) fn narrowed(mut self, variable: usize, ranges: &[Range]) -> Result<Self, Error> {
        let (old, new) = (self.ranges[variable], ranges[variable]);
        let bound = |sense, rhs| Row { entries: vec![(variable, 1.0)], sense, rhs };
        if new.lower > old.lower {
            self = self.with_row(&bound(Sense::AtLeast, new.lower))?;
        }
        if new.upper < old.upper {
            self = self.with_row(&bound(Sense::AtMost, new.upper))?;
        }
        self.ranges = ranges.to_vec();
        Ok(self)
    }

    /// Adds each secant or tangent that lifts its term by more than `worth` at `vertex`, and
    /// says whether there was one.
    pub(crate) fn refined(
        mut self,
        problem: &Problem,
        vertex: &Vertex,
        worth: f64,
    ) -> Result<(Self, bool), Error> {
        let before = self.rows_added;
        for (index, curve) in problem.curves.iter().enumerate() {
            let (x, error) = (vertex.point[curve.variable], vertex.errors[index]);
            // The solver would ignore a row that is violated by less than its tolerance.
            let worth = worth.max(1e-9 * self.lp.unit(problem.ranges.len() + index));
            if error <= worth {
                continue;
            }
            let range = self.ranges[curve.variable];
            let line = match (&curve.slope, Line::tangent(curve, x)?) {
                (None, _) => Some(Line::secant(curve, range)?),
                (Some(_), None) => Line::tangent(curve, x + 1e-3 * (range.middle() - x))?,
                (Some(_), tangent) => tangent,
            };
            let column = curve.at(x)? - error;
            if let Some(line) = line.filter(|line| line.height(x) - column > worth) {
                self = self.with_row(&line.under(problem, index))?;
            }
        }
        let lifted = self.rows_added > before;
        Ok((self, lifted))
    }

    pub(crate) fn vertex(&self, problem: &Problem) -> Result<Vertex, Error> {
        let (mut point, cost) = self.lp.vertex()?;
        let columns = point.split_off(problem.ranges.len());
        point.iter_mut().zip(&self.ranges).for_each(|(x, r)| *x = x.clamp(r.lower, r.upper));
        let error = |(curve, column): (&Curve, f64)| Ok(curve.at(point[curve.variable])? - column);
        let errors = problem.curves.iter().zip(columns).map(error).collect::<Result<_, Error>>()?;
        Ok(Vertex { point, lower_bound: problem.constant + cost, errors })
    }

    fn with_row(self, row: &Row) -> Result<Self, Error> {
        Ok(Self {
            lp: self.lp.with_row(row)?,
            ranges: self.ranges,
            rows_added: self.rows_added + 1,
        })
    }
}

/// Lines under a term, each checked to lie under it at the ends and the middle.
fn first_lines(curve: &Curve, range: Range, hint: Option<f64>) -> Result<Vec<Line>, Error> {
    let mut lines = Vec::new();
    if curve.slope.is_none() || range.width() == 0.0 {
        lines.push(Line::secant(curve, range)?);
    } else {
        let grid = (0..=FIRST_TANGENTS)
            .map(|k| range.lower + range.width() * f64::from(k) / f64::from(FIRST_TANGENTS));
        for at in grid.chain(hint) {
            lines.extend(Line::tangent(curve, at.clamp(range.lower, range.upper))?);
        }
    }
    let probes = [range.lower, range.middle(), range.upper];
    let values = [curve.at(probes[0])?, curve.at(probes[1])?, curve.at(probes[2])?];
    let size = values.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    for (at, value) in probes.into_iter().zip(values) {
        let rounding = |line: &Line| 1e-7 * (size + (line.slope * at).abs());
        if lines.iter().any(|line| line.height(at) > value + rounding(line)) {
            return Err(Error::Curvature { variable: curve.variable, at });
        }
    }
    Ok(lines)
}
