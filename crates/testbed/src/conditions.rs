//! The faults that a simulated network can be given.

/// What is wrong with a simulated network. Estimators are always told of the healthy one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conditions {
    /// Nothing.
    #[default]
    Ideal,
    /// Polls are early or late, which moves about 1% of a total to the next slot, and 2% are missed.
    NoisyCounters,
    /// Every counter holds up to 4% that belongs to no flow.
    StrayTraffic,
    /// A third of the routers lose 10–40% of their samples.
    BiasedExporters,
    /// The two busiest links fail one after the other, each for a tenth of the time.
    LinkFailure,
    /// Equal-cost paths share unevenly, and the shares drift.
    UnevenSplit,
    /// The five above, together.
    All,
    /// The busiest router loses 40% of its samples for a fifth of the time.
    SuddenLoss,
    /// Halfway through, the busiest link's weight grows tenfold.
    WeightChange,
    /// A quarter of the routers send no samples.
    SilentExporters,
    /// The two busiest links fail together for a fifth of the time, beginning and ending in mid-slot.
    DoubleFailure,
    /// One counter reading in fifty is 0, doubled, or negative as after a wrap.
    BrokenCounters,
}

impl Conditions {
    /// Every one.
    pub const ALL: &[Self] = &[
        Self::Ideal,
        Self::NoisyCounters,
        Self::StrayTraffic,
        Self::BiasedExporters,
        Self::LinkFailure,
        Self::UnevenSplit,
        Self::All,
        Self::SuddenLoss,
        Self::WeightChange,
        Self::SilentExporters,
        Self::DoubleFailure,
        Self::BrokenCounters,
    ];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ideal => "ideal",
            Self::NoisyCounters => "noisy-counters",
            Self::StrayTraffic => "stray-traffic",
            Self::BiasedExporters => "biased-exporters",
            Self::LinkFailure => "link-failure",
            Self::UnevenSplit => "uneven-split",
            Self::All => "all",
            Self::SuddenLoss => "sudden-loss",
            Self::WeightChange => "weight-change",
            Self::SilentExporters => "silent-exporters",
            Self::DoubleFailure => "double-failure",
            Self::BrokenCounters => "broken-counters",
        }
    }

    pub(crate) fn include(self, fault: Self) -> bool {
        let together = [
            Self::NoisyCounters,
            Self::StrayTraffic,
            Self::BiasedExporters,
            Self::LinkFailure,
            Self::UnevenSplit,
        ];
        self == fault || self == Self::All && together.contains(&fault)
    }
}
