//! What the slots so far say about each possible fault, as the information form of a regression.
//!
//! The evidence is kept apart from the prior. So a fault can be taken for absent, at no cost to a
//! healthy network, and still be learned from all past slots once it shows.

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::model::LARGEST_GAIN;
use crate::Error;
use crate::dense::{Factor, add_product, as_column, transposed_times};

// The constants in this folder were chosen on the Internet2 and GÉANT traffic of `docs/results.md`
// under simulated faults, and then checked on Abilene's.

/// The weight that the past keeps in each slot. It amounts to a memory of 500 slots.
const RETAINED: f64 = 0.998;
/// The variance of an equal-cost share that is off, before anything is known of it.
pub(super) const SHARE_VARIANCE: f64 = 0.15 * 0.15;

/// One way in which the network may differ from its description. Its size is 0 if it does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Fault {
    /// All scaled samples must be multiplied by one more than this.
    AllGains,
    /// The same for one link's samples, added to that.
    Gain(usize),
    /// All counters read high by this fraction.
    AllOffsets,
    /// The same for one link's counter, added to that.
    Offset(usize),
    /// A flow's shares are off along one of its [`super::forks::directions`].
    Share { flow: usize, direction: usize },
}

impl Fault {
    /// The variance of its size, given that it is there.
    pub(super) fn variance_if_present(self) -> f64 {
        match self {
            Self::AllGains | Self::Gain(_) => 0.3_f64.powi(2),
            Self::AllOffsets => 0.03_f64.powi(2),
            Self::Offset(_) => 0.1_f64.powi(2),
            Self::Share { .. } => SHARE_VARIANCE,
        }
    }

    /// The sizes that it can have. A counter that is further off is left out, not corrected, and a
    /// branch that gets nothing means other routes.
    pub(super) fn range(self) -> std::ops::RangeInclusive<f64> {
        match self {
            Self::AllGains | Self::Gain(_) => 1.0 / LARGEST_GAIN - 1.0..=LARGEST_GAIN - 1.0,
            Self::AllOffsets | Self::Offset(_) => -0.5..=0.5,
            Self::Share { .. } => -0.42..=0.42,
        }
    }

    pub(super) fn is_offset(self) -> bool {
        matches!(self, Self::AllOffsets | Self::Offset(_))
    }

    pub(super) fn family(self) -> Option<Family> {
        match self {
            Self::Offset(_) => Some(Family::Offsets),
            Self::Share { .. } => Some(Family::Shares),
            _ => None,
        }
    }
}

/// Faults that tend to be present everywhere or nowhere, and so share one prior variance.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Family {
    Offsets,
    Shares,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) fault: Fault,
    /// A prior variance of its own, or 0 for that of its family, or none.
    pub(super) own_variance: f64,
    /// Its element of the information vector.
    pub(super) score: f64,
    /// Its row of the information matrix, up to the diagonal.
    information: Vec<f64>,
    pub(super) recent: super::changes::Recent,
}

impl Entry {
    pub(super) fn is_common(&self) -> bool {
        matches!(self.fault, Fault::AllGains | Fault::AllOffsets)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Faults {
    pub(super) entries: Vec<Entry>,
    /// The prior variance of each [`Family`].
    pub(super) family_variances: [f64; 2],
}

/// The law of the faults' sizes. Those that are taken for absent are exactly 0.
pub(super) struct Posterior {
    /// The entries that may be present.
    pub(super) present: Vec<usize>,
    /// The factor of their inverse covariance.
    pub(super) factor: Factor,
    /// By entry.
    pub(super) means: Vec<f64>,
    /// By entry.
    pub(super) variances: Vec<f64>,
}

impl Faults {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn is_well_formed(&self) -> bool {
        self.entries.iter().enumerate().all(|(index, entry)| entry.information.len() == index + 1)
    }

    #[inline]
    pub(super) fn information(&self, a: usize, b: usize) -> f64 {
        self.entries[a.max(b)].information[a.min(b)]
    }

    pub(super) fn block(&self, rows: &[usize], columns: &[usize]) -> Mat<f64> {
        Mat::from_fn(rows.len(), columns.len(), |i, j| self.information(rows[i], columns[j]))
    }

    pub(super) fn indices(&self, wanted: impl Fn(&Entry) -> bool) -> Vec<usize> {
        (0..self.len()).filter(|&index| wanted(&self.entries[index])).collect()
    }

    pub(super) fn family_variance(&self, family: Family) -> f64 {
        self.family_variances[family as usize]
    }

    pub(super) fn prior_variance(&self, entry: &Entry) -> f64 {
        match entry.fault.family() {
            Some(family) if entry.own_variance == 0.0 => self.family_variance(family),
            _ => entry.own_variance,
        }
    }

    /// Starts to gather evidence on a fault.
    pub(super) fn add(&mut self, fault: Fault, own_variance: f64) {
        let (information, recent) = (vec![0.0; self.len() + 1], Default::default());
        self.entries.push(Entry { fault, own_variance, score: 0.0, information, recent });
    }

    fn factor(&self, present: &[usize]) -> Result<Factor, Error> {
        let mut precision = self.block(present, present);
        for (i, &index) in present.iter().enumerate() {
            precision[(i, i)] += 1.0 / self.prior_variance(&self.entries[index]);
        }
        Factor::new(precision)
    }

    pub(super) fn posterior(&self) -> Result<Posterior, Error> {
        let present = self.indices(|entry| self.prior_variance(entry) > 0.0);
        let factor = self.factor(&present)?;
        let mut solved: Vec<f64> = present.iter().map(|&index| self.entries[index].score).collect();
        factor.solve(as_column(&mut solved));
        let (mut means, mut variances) = (vec![0.0; self.len()], vec![0.0; self.len()]);
        for ((&index, mean), variance) in present.iter().zip(solved).zip(factor.inverse_diagonal())
        {
            (means[index], variances[index]) = (mean, variance);
        }
        Ok(Posterior { present, factor, means, variances })
    }

    /// Takes in `observed = regressors · sizes + error`, where the errors are standard normal.
    pub(super) fn absorb(&mut self, regressors: &Mat<f64>, observed: &[f64]) {
        self.add_evidence(RETAINED, 1.0, regressors, observed);
    }

    fn add_evidence(&mut self, retained: f64, sign: f64, regressors: &Mat<f64>, observed: &[f64]) {
        let mut product = Mat::zeros(self.len(), self.len());
        add_product(product.as_mut(), sign, regressors.transpose(), regressors.transpose());
        let scores = transposed_times(regressors, observed);
        for (row, entry) in self.entries.iter_mut().enumerate() {
            entry.score = retained * entry.score + sign * scores[row];
            for (column, value) in entry.information.iter_mut().enumerate() {
                *value = retained * *value + product[(row, column)];
            }
        }
    }

    /// Drops the evidence on these entries, and keeps what it implied for the others.
    pub(super) fn forget(&mut self, indices: &[usize]) -> Result<(), Error> {
        let is_present = |index: &usize| self.prior_variance(&self.entries[*index]) > 0.0;
        let present: Vec<usize> = indices.iter().copied().filter(is_present).collect();
        if !present.is_empty() {
            // Integrating them out is a Schur complement.
            let factor = self.factor(&present)?;
            let mut coupling = self.block(&present, &self.indices(|_| true));
            let mut scores: Vec<f64> = present.iter().map(|&i| self.entries[i].score).collect();
            factor.whiten(coupling.as_mut());
            factor.whiten(as_column(&mut scores));
            self.add_evidence(1.0, -1.0, &coupling, &scores);
        }
        for &index in indices {
            let entry = &mut self.entries[index];
            entry.information.fill(0.0);
            entry.score = 0.0;
            self.entries[index..].iter_mut().for_each(|later| later.information[index] = 0.0);
        }
        Ok(())
    }

    /// Starts a forgotten entry again, as present with about this size and this information.
    pub(super) fn restart(&mut self, index: usize, size: f64, information: f64) {
        let entry = &mut self.entries[index];
        let size = size.clamp(*entry.fault.range().start(), *entry.fault.range().end());
        entry.own_variance = entry.fault.variance_if_present().max(size * size);
        entry.information[index] = information;
        entry.score = size * (information + 1.0 / entry.own_variance);
        entry.recent = Default::default();
    }

    /// Renames each fault, and stops following those that get no name.
    pub(super) fn rename(&mut self, name: impl Fn(Fault) -> Option<Fault>) -> Result<(), Error> {
        let names: Vec<Option<Fault>> =
            self.entries.iter().map(|entry| name(entry.fault)).collect();
        self.forget(&(0..self.len()).filter(|&index| names[index].is_none()).collect::<Vec<_>>())?;
        let renamed = |(mut entry, fault): (Entry, &Option<Fault>)| {
            let mut kept = names.iter().map(Option::is_some);
            entry.information.retain(|_| kept.next() == Some(true));
            Some(Entry { fault: (*fault)?, ..entry })
        };
        self.entries =
            std::mem::take(&mut self.entries).into_iter().zip(&names).filter_map(renamed).collect();
        Ok(())
    }
}
