/// Why a problem has no solution to report. Variables and rows are numbered from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("no point satisfies all rows and bounds")]
    Infeasible,
    #[error("the objective falls without limit")]
    Unbounded,
    #[error("variable {0} has a nonlinear term and an unbounded range; give it bounds")]
    UnboundedVariable(usize),
    #[error("{what} {index} is not a finite number")]
    NotFinite { what: &'static str, index: usize },
    #[error("a term of variable {variable} is not finite at {at}")]
    TermNotFinite { variable: usize, at: f64 },
    #[error("a term of variable {variable} does not curve as declared, at {at}")]
    Curvature { variable: usize, at: f64 },
    #[error("a variable or term comes from another problem")]
    ForeignId,
    #[error("the setting {name} cannot be {value}")]
    Setting { name: &'static str, value: f64 },
    #[error("a limit was reached before any feasible point was found")]
    LimitReached,
    #[error("enumeration would try more than {0} sets of constraints")]
    TooManyVertices(u64),
    #[error("the LP solver failed: {0}")]
    Numerical(String),
}
