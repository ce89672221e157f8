//! The one door to the LP solver. It scales what goes in, since microlp fails on raw magnitudes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::time::Instant;

use good_lp::{
    Expression, ProblemVariables, ResolutionError, Solution, SolutionStatus, SolverModel,
    WithTimeLimit, variable,
};

use crate::problem::Row;
use crate::ranges::Range;
use crate::{Error, Sense};

/// Small costs stay above the solver's tolerance while the largest is at most this.
const LARGEST_COST: f64 = 1e5;

/// An LP variable. The solver sees `(value − origin) / unit`.
#[derive(Clone, Copy)]
pub(crate) struct Column {
    range: Range,
    origin: f64,
    unit: f64,
    cost: f64,
}

impl Column {
    /// A bounded column is scaled by its width, any other by its `typical` size.
    pub(crate) fn new(range: Range, typical: f64, cost: f64) -> Self {
        let nearest_zero = 0.0f64.clamp(range.lower, range.upper);
        let unit = if range.width().is_finite() { range.width() } else { typical };
        // Scaling by a sliver of a range would blow rounding up into infeasibility.
        Self { range, origin: nearest_zero, unit: unit.max(1e-3 * nearest_zero.abs()), cost }
    }

    fn scaled_bounds(&self) -> (f64, f64) {
        let scaled = |x: f64| if self.unit > 0.0 { (x - self.origin) / self.unit } else { 0.0 };
        (scaled(self.range.lower), scaled(self.range.upper))
    }
}

/// A solved LP, which can take more rows.
#[derive(Clone)]
pub(crate) struct Lp {
    columns: Rc<[Column]>,
    solved: microlp::Solution,
}

impl Lp {
    /// Minimises from scratch. A missed deadline is `LimitReached`.
    pub(crate) fn solve(
        columns: Vec<Column>,
        rows: &[Row],
        deadline: Option<Instant>,
    ) -> Result<Self, Error> {
        let costs = || columns.iter().map(|c| (c.cost * c.unit).abs()).filter(|&cost| cost != 0.0);
        if costs().any(|cost| !cost.is_finite()) {
            return Err(overflow());
        }
        let smallest = costs().fold(f64::MAX, f64::min);
        let cost_unit = smallest.max(costs().fold(0.0, f64::max) / LARGEST_COST);

        let mut variables = ProblemVariables::new();
        let mut objective = Expression::with_capacity(columns.len());
        let mut handles = Vec::with_capacity(columns.len());
        for column in &columns {
            let (lower, upper) = column.scaled_bounds();
            let handle = variables.add(variable().min(lower).max(upper));
            objective.add_mul(column.cost * column.unit / cost_unit, handle);
            handles.push(handle);
        }
        let mut model = variables.minimise(objective).using(good_lp::microlp);
        for row in rows {
            let Some(row) = scale(&columns, row)? else { continue };
            let sum: Expression = row.entries.iter().map(|&(i, a)| a * handles[i]).sum();
            model.add_constraint(match row.sense {
                Sense::AtMost => sum.leq(row.rhs),
                Sense::AtLeast => sum.geq(row.rhs),
                Sense::Equal => sum.eq(row.rhs),
            });
        }
        if let Some(deadline) = deadline {
            let left =
                deadline.checked_duration_since(Instant::now()).ok_or(Error::LimitReached)?;
            model = model.with_time_limit(left.as_secs_f64());
        }
        let solved = guarded(|| model.solve()).map_err(|error| match deadline {
            Some(deadline) if Instant::now() >= deadline => Error::LimitReached,
            _ => error,
        })?;
        if !matches!(solved.status(), SolutionStatus::Optimal) {
            return Err(Error::LimitReached);
        }
        Ok(Self { columns: columns.into(), solved: solved.into_inner() })
    }

    /// Adds a row and re-solves from the current basis, which good_lp itself cannot do.
    pub(crate) fn with_row(self, row: &Row) -> Result<Self, Error> {
        let Some(row) = scale(&self.columns, row)? else { return Ok(self) };
        let handles: Vec<microlp::Variable> =
            self.solved.iter().map(|(handle, _)| handle).collect();
        let sum: microlp::LinearExpr = row.entries.iter().map(|&(i, a)| (handles[i], a)).collect();
        let comparison = match row.sense {
            Sense::AtMost => microlp::ComparisonOp::Le,
            Sense::AtLeast => microlp::ComparisonOp::Ge,
            Sense::Equal => microlp::ComparisonOp::Eq,
        };
        let outcome = guarded(|| Ok(self.solved.add_constraint(sum, comparison, row.rhs)?))?;
        if !outcome.is_optimal() {
            return Err(Error::LimitReached);
        }
        let solved = outcome.into_solution().map_err(|_| Error::LimitReached)?;
        Ok(Self { columns: self.columns, solved })
    }

    /// The optimal vertex in the caller's units, and its cost.
    pub(crate) fn vertex(&self) -> Result<(Vec<f64>, f64), Error> {
        let unscale = |((_, scaled), column): ((_, f64), &Column)| {
            (column.origin + column.unit * scaled).clamp(column.range.lower, column.range.upper)
        };
        let point: Vec<f64> = self.solved.iter().zip(&*self.columns).map(unscale).collect();
        let cost: f64 = point.iter().zip(&*self.columns).map(|(x, column)| x * column.cost).sum();
        if cost.is_finite() { Ok((point, cost)) } else { Err(overflow()) }
    }

    /// The unit in which the solver sees a column.
    pub(crate) fn unit(&self, column: usize) -> f64 {
        self.columns[column].unit
    }
}

fn overflow() -> Error {
    Error::Numerical("a coefficient overflows".to_owned())
}

/// The row over scaled columns, with a largest coefficient of 1; `None` if it cannot bind.
fn scale(columns: &[Column], row: &Row) -> Result<Option<Row>, Error> {
    let rhs = row.rhs - row.entries.iter().map(|&(i, a)| a * columns[i].origin).sum::<f64>();
    let entries = || row.entries.iter().map(|&(i, a)| (i, a * columns[i].unit));
    let largest = entries().fold(0.0, |largest: f64, entry| largest.max(entry.1.abs()));
    if largest == 0.0 {
        let fixed: Vec<f64> = columns.iter().map(|column| column.origin).collect();
        return if row.holds(&fixed, |i| fixed[i].abs()) {
            Ok(None)
        } else {
            Err(Error::Infeasible)
        };
    }
    if !(largest.is_finite() && (rhs / largest).is_finite()) {
        return Err(overflow());
    }
    let entries = entries().map(|(i, a)| (i, a / largest)).filter(|entry| entry.1 != 0.0).collect();
    Ok(Some(Row { entries, sense: row.sense, rhs: rhs / largest }))
}

/// The solver asserts on its own numerics, and that must not unwind into the caller.
fn guarded<T>(solve: impl FnOnce() -> Result<T, ResolutionError>) -> Result<T, Error> {
    match catch_unwind(AssertUnwindSafe(solve)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(ResolutionError::Infeasible)) => Err(Error::Infeasible),
        Ok(Err(ResolutionError::Unbounded)) => Err(Error::Unbounded),
        Ok(Err(other)) => Err(Error::Numerical(other.to_string())),
        Err(_) => Err(Error::Numerical("an internal assertion failed".to_owned())),
    }
}
