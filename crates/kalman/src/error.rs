/// Why a step was refused. A refused step leaves the filter as it was.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("{what} has size {found}, where {expected} is needed")]
    Size { what: &'static str, expected: usize, found: usize },
    #[error("{what} at index {index} cannot be {value}")]
    Value { what: &'static str, index: usize, value: f64 },
    #[error("the innovation covariance is not positive definite")]
    NotPositiveDefinite,
}

pub(crate) fn check_size(what: &'static str, expected: usize, found: usize) -> Result<(), Error> {
    if expected == found { Ok(()) } else { Err(Error::Size { what, expected, found }) }
}

pub(crate) fn check_finite(what: &'static str, index: usize, value: f64) -> Result<(), Error> {
    if value.is_finite() { Ok(()) } else { Err(Error::Value { what, index, value }) }
}

pub(crate) fn check_amount(what: &'static str, index: usize, value: f64) -> Result<(), Error> {
    if value >= 0.0 {
        check_finite(what, index, value)
    } else {
        Err(Error::Value { what, index, value })
    }
}
