//! The problem as the caller states it.

use std::fmt;

use crate::ranges::Range;
use crate::{Error, Guide, Settings, Solution};

/// A variable of a [`Problem`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variable(usize);

impl Variable {
    /// Its position in [`Solution::point`].
    pub fn index(self) -> usize {
        self.0
    }
}

/// A nonlinear term of a [`Problem`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term(usize);

/// How a row's sum compares with its right-hand side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sense {
    /// `≤`
    AtMost,
    /// `≥`
    AtLeast,
    /// `=`
    Equal,
}

/// A linear constraint, with each index once and no zero coefficient.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub(crate) entries: Vec<(usize, f64)>,
    pub(crate) sense: Sense,
    pub(crate) rhs: f64,
}

impl Row {
    fn new(entries: impl IntoIterator<Item = (Variable, f64)>, sense: Sense, rhs: f64) -> Self {
        let entries = merged(entries.into_iter().map(|(variable, a)| (variable.0, a)).collect());
        Self { entries, sense, rhs }
    }

    /// Whether the row holds, but for rounding in numbers of the size that `size` gives.
    pub(crate) fn holds(&self, point: &[f64], size: impl Fn(usize) -> f64) -> bool {
        let excess = self.entries.iter().map(|&(i, a)| a * point[i]).sum::<f64>() - self.rhs;
        let size: f64 = self.entries.iter().map(|&(i, a)| a.abs() * size(i)).sum();
        let slack = 1e-9 * (size + self.rhs.abs());
        match self.sense {
            Sense::AtMost => excess <= slack,
            Sense::AtLeast => excess >= -slack,
            Sense::Equal => excess.abs() <= slack,
        }
    }
}

pub(crate) fn merged(mut entries: Vec<(usize, f64)>) -> Vec<(usize, f64)> {
    entries.sort_by_key(|entry| entry.0);
    let runs = entries.chunk_by(|a, b| a.0 == b.0);
    runs.map(|run| (run[0].0, run.iter().map(|e| e.1).sum())).filter(|e| e.1 != 0.0).collect()
}

type Function<'a> = Box<dyn Fn(f64) -> f64 + 'a>;

pub(crate) struct Curve<'a> {
    pub(crate) variable: usize,
    function: Function<'a>,
    /// The derivative of a convex term; a concave one needs none.
    pub(crate) slope: Option<Function<'a>>,
}

impl Curve<'_> {
    pub(crate) fn at(&self, at: f64) -> Result<f64, Error> {
        let value = (self.function)(at);
        if value.is_finite() {
            Ok(value)
        } else {
            Err(Error::TermNotFinite { variable: self.variable, at })
        }
    }
}

/// `Σ terms + row ≥ rhs`.
pub(crate) struct Cut {
    pub(crate) terms: Vec<usize>,
    pub(crate) row: Row,
}

/// Minimise a constant, plus linear, concave and convex terms of one variable each, over rows
/// and bounds. Building never fails: all input is checked when it is solved.
#[derive(Default)]
pub struct Problem<'a> {
    pub(crate) ranges: Vec<Range>,
    pub(crate) constant: f64,
    pub(crate) linear: Vec<(usize, f64)>,
    pub(crate) curves: Vec<Curve<'a>>,
    pub(crate) rows: Vec<Row>,
    pub(crate) cuts: Vec<Cut>,
}

impl fmt::Debug for Problem<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut f = f.debug_struct("Problem");
        f.field("ranges", &self.ranges).field("rows", &self.rows).finish_non_exhaustive()
    }
}

impl<'a> Problem<'a> {
    /// A problem with no variables.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a variable. Either bound may be infinite.
    pub fn add_variable(&mut self, lower: f64, upper: f64) -> Variable {
        self.ranges.push(Range { lower, upper });
        Variable(self.ranges.len() - 1)
    }

    /// Adds a constant to the objective.
    pub fn add_constant(&mut self, constant: f64) {
        self.constant += constant;
    }

    /// Adds `coefficient · variable` to the objective.
    pub fn add_linear(&mut self, variable: Variable, coefficient: f64) {
        self.linear.push((variable.0, coefficient));
    }

    /// Adds a function to the objective that is concave and finite over the variable's range.
    pub fn add_concave(&mut self, variable: Variable, function: impl Fn(f64) -> f64 + 'a) -> Term {
        self.curves.push(Curve { variable: variable.0, function: Box::new(function), slope: None });
        Term(self.curves.len() - 1)
    }

    /// Adds a function to the objective that is convex and finite over the variable's range.
    pub fn add_convex(
        &mut self,
        variable: Variable,
        function: impl Fn(f64) -> f64 + 'a,
        derivative: impl Fn(f64) -> f64 + 'a,
    ) -> Term {
        let slope = Some(Box::new(derivative) as Function<'a>);
        self.curves.push(Curve { variable: variable.0, function: Box::new(function), slope });
        Term(self.curves.len() - 1)
    }

    /// Adds a linear constraint.
    pub fn add_row(
        &mut self,
        entries: impl IntoIterator<Item = (Variable, f64)>,
        sense: Sense,
        rhs: f64,
    ) {
        self.rows.push(Row::new(entries, sense, rhs));
    }

    /// States that `Σ terms + Σ coefficient · variable ≥ floor` at every feasible point.
    ///
    /// Such knowledge can raise the bound far above the secants'. A false cut gives a false bound.
    pub fn add_cut(
        &mut self,
        terms: impl IntoIterator<Item = Term>,
        entries: impl IntoIterator<Item = (Variable, f64)>,
        floor: f64,
    ) {
        let terms = terms.into_iter().map(|term| term.0).collect();
        self.cuts.push(Cut { terms, row: Row::new(entries, Sense::AtLeast, floor) });
    }

    /// The objective at a point, feasible or not.
    pub fn objective(&self, point: &[f64]) -> Result<f64, Error> {
        let value = |i: usize| point.get(i).copied().ok_or(Error::ForeignId);
        let linear = self.linear.iter().map(|&(i, coefficient)| Ok(coefficient * value(i)?));
        let curves = self.curves.iter().map(|curve| curve.at(value(curve.variable)?));
        Ok(self.constant + linear.chain(curves).sum::<Result<f64, Error>>()?)
    }

    /// Searches for the global minimum.
    ///
    /// # Errors
    ///
    /// [`Error::Infeasible`] and [`Error::Unbounded`] say that there is no minimum. A variable with
    /// a nonlinear term must have a finite range, and every number must be finite. A limit is an
    /// error only if it is reached before any feasible point is found; otherwise see
    /// [`Solution::status`].
    pub fn solve(&self, settings: &Settings) -> Result<Solution, Error> {
        self.solve_with(settings, &mut ())
    }

    /// Like [`Problem::solve`], with the caller's local search and progress display.
    pub fn solve_with(
        &self,
        settings: &Settings,
        guide: &mut dyn Guide,
    ) -> Result<Solution, Error> {
        settings.check()?;
        self.check()?;
        crate::search::run(self, settings, guide)
    }

    /// Every vertex of a small polytope. With no convex term, a finite minimum lies at one.
    ///
    /// # Errors
    ///
    /// [`Error::TooManyVertices`] if the polytope is too large to enumerate.
    pub fn vertices(&self) -> Result<Vec<Vec<f64>>, Error> {
        self.check()?;
        crate::vertices::enumerate(self)
    }

    fn check(&self) -> Result<(), Error> {
        let finite =
            |what, index, ok: bool| if ok { Ok(()) } else { Err(Error::NotFinite { what, index }) };
        let rows = || self.rows.iter().chain(self.cuts.iter().map(|cut| &cut.row));
        let variables =
            rows().flat_map(|row| &row.entries).chain(&self.linear).map(|entry| entry.0);
        if variables.chain(self.curves.iter().map(|c| c.variable)).any(|i| i >= self.ranges.len())
            || self.cuts.iter().flat_map(|cut| &cut.terms).any(|&k| k >= self.curves.len())
        {
            return Err(Error::ForeignId);
        }
        finite("constant", 0, self.constant.is_finite())?;
        for &(index, coefficient) in &self.linear {
            finite("the cost of variable", index, coefficient.is_finite())?;
        }
        for (index, row) in rows().enumerate() {
            let ok = row.rhs.is_finite() && row.entries.iter().all(|entry| entry.1.is_finite());
            finite("an entry of row", index, ok)?;
        }
        for (index, range) in self.ranges.iter().enumerate() {
            let ok = range.lower < f64::INFINITY && range.upper > f64::NEG_INFINITY;
            finite("a bound of variable", index, ok)?;
        }
        if self.ranges.iter().any(|range| range.lower > range.upper) {
            return Err(Error::Infeasible);
        }
        Ok(())
    }
}
