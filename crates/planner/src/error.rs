/// Why no plan was made. Links and flows are numbered from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("{what} cannot be {value}: it must be {allowed}")]
    Value { what: &'static str, value: f64, allowed: &'static str },
    #[error("there is no link {0}")]
    UnknownLink(usize),
    #[error("there is no flow {0}")]
    UnknownFlow(usize),
    #[error("a route lists link {0} twice")]
    RepeatedLink(usize),
    #[error("{0}")]
    Combination(&'static str),
    #[error("no flow can be sampled: none crosses a link that has a budget above 0")]
    NothingToSample,
    #[error("the budget is too small to sample every flow at the lowest rate allowed")]
    BudgetBelowMinRate,
    #[error("no budget meets that error: at the highest rates allowed it is {best:.4}")]
    TargetOutOfReach { best: f64 },
    #[error("the volumes and budgets are too far apart in size to compute with")]
    Overflow,
}

pub(crate) fn check(
    what: &'static str,
    value: f64,
    valid: bool,
    allowed: &'static str,
) -> Result<f64, Error> {
    if valid && value.is_finite() { Ok(value) } else { Err(Error::Value { what, value, allowed }) }
}

pub(crate) fn positive(what: &'static str, value: f64) -> Result<f64, Error> {
    check(what, value, value > 0.0, "finite and above 0")
}

pub(crate) fn not_negative(what: &'static str, value: f64) -> Result<f64, Error> {
    check(what, value, value >= 0.0, "finite and at least 0")
}
