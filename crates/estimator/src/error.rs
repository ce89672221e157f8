use crate::UnixTime;

/// Why a stage could not run.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Model(#[from] statespace::Error),
    #[error(transparent)]
    Planner(#[from] planner::Error),
    #[error(transparent)]
    Filter(#[from] kalman::Error),
    #[error("expected {expected} values, one per flow, but got {found}")]
    Length { expected: usize, found: usize },
    #[error("{0} is not a number of packets or bytes: it must lie between 0 and 1e18")]
    Volume(f64),
    #[error("slot {time} does not come after slot {last}")]
    SlotOrder { time: UnixTime, last: UnixTime },
    #[error("a slot starts {step} s after the one before, but slots last {length} s")]
    UnevenSlots { step: i64, length: i64 },
    #[error("training takes {train} slots and the traffic has {slots}, so none is left as truth")]
    NoTruth { train: usize, slots: usize },
    #[error("the paper's filter needs history to calibrate on; the adaptive filter needs none")]
    NoHistory,
    #[error(
        "a sample or counter names a link or flow that is not in the network, or a link that its flow cannot cross"
    )]
    OffRoute,
    #[error("this state is of another network: they share no flow")]
    ForeignState,
    #[error("{0}")]
    Combination(&'static str),
}

impl Error {
    /// Passes a number of packets or bytes from 0 to 1e18. Such volumes keep their squares,
    /// summed over any network, finite.
    pub fn check_volume(volume: f64) -> Result<f64, Self> {
        if (0.0..=1e18).contains(&volume) { Ok(volume) } else { Err(Self::Volume(volume)) }
    }

    /// Passes a list that has one value for each of the `expected` flows.
    pub fn check_length(expected: usize, found: usize) -> Result<(), Self> {
        if expected == found { Ok(()) } else { Err(Self::Length { expected, found }) }
    }
}
