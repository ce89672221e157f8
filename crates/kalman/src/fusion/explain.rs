//! The few causes that best explain one slot's residuals, found by stepwise regression.
//!
//! A suspect is a direction `h` in which the residuals `r` may be off by any amount. Its score is
//! `hᵀS⁻¹r`, and its information `hᵀS⁻¹h`. Blaming one is a rank-one change of `S⁻¹`.

use faer::Mat;

use crate::dense::{Factor, dot, transposed_times};

/// A slot with more causes than this is beyond explaining.
const MOST_CAUSES: usize = 400;
/// A suspect that has lost all but this share of its information to those blamed before it says
/// the same as they do, up to rounding.
const COLLINEAR: f64 = 1e-9;

#[derive(Clone)]
pub(super) struct Suspects {
    pub(super) scores: Vec<f64>,
    pub(super) information: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Cause {
    pub(super) suspect: usize,
    /// How far the residuals are off in its direction.
    pub(super) effect: f64,
}

pub(super) struct Explanation {
    pub(super) causes: Vec<Cause>,
    /// How much more likely the causes make the slot, as a log, after the odds against them.
    pub(super) evidence: f64,
    /// The part of `rᵀS⁻¹r` that they account for.
    pub(super) explained: f64,
    /// The suspects once the causes are allowed for.
    pub(super) rest: Suspects,
    /// `HᵀS⁻¹H` has lost the outer product of each of these with itself.
    pub(super) pivots: Vec<Vec<f64>>,
}

/// The log Bayes factor of an effect of `√square` deviations, under a prior of just that size.
fn log_factor(square: f64) -> f64 {
    if square > 1.0 { 0.5 * (square - 1.0 - square.ln()) } else { 0.0 }
}

impl Explanation {
    fn empty(rest: Suspects) -> Self {
        Self { causes: Vec::new(), evidence: 0.0, explained: 0.0, rest, pivots: Vec::new() }
    }

    /// Blames suspects one by one while that pays, then clears those that the others make needless.
    ///
    /// `column` gives a suspect's column of `HᵀS⁻¹H`. `odds_against` gives the log of the odds
    /// against a suspect having some effect, which is infinite if it cannot.
    pub(super) fn find(
        suspects: &Suspects,
        column: impl Fn(usize) -> Vec<f64>,
        odds_against: impl Fn(Cause) -> f64,
    ) -> Self {
        let (mut found, mut columns) = (Self::empty(suspects.clone()), Vec::new());
        while columns.len() < MOST_CAUSES {
            let judged = (0..suspects.scores.len()).filter_map(|suspect| {
                let (cause, square) = found.next_cause(suspect, suspects)?;
                Some((log_factor(square) - odds_against(cause), cause))
            });
            let best = judged.filter(|best| best.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0));
            let Some((evidence, cause)) = best else { break };
            columns.push(column(cause.suspect));
            found.blame(cause, &columns[columns.len() - 1]);
            found.evidence += evidence;
        }
        if columns.len() < 2 {
            return found;
        }
        let Some(needed) = needed(&found.causes, &columns, suspects, &odds_against) else {
            return found;
        };
        let mut pruned = Self::empty(suspects.clone());
        for (position, cause) in needed {
            if let Some((_, square)) = pruned.next_cause(cause.suspect, suspects) {
                // The Occam factor of each is taken given those before it, so that they sum right.
                pruned.evidence += 0.5 * (square - 1.0)
                    - odds_against(cause)
                    - 0.5 * (cause.effect.powi(2) * pruned.rest.information[cause.suspect]).ln_1p();
                pruned.blame(cause, &columns[position]);
            }
        }
        pruned
    }

    pub(super) fn is_complete(&self) -> bool {
        self.causes.len() < MOST_CAUSES
    }

    /// What blaming a suspect next would give, and the square of its deviations.
    fn next_cause(&self, suspect: usize, first: &Suspects) -> Option<(Cause, f64)> {
        let (score, information) = (self.rest.scores[suspect], self.rest.information[suspect]);
        (information > COLLINEAR * first.information[suspect])
            .then(|| (Cause { suspect, effect: score / information }, score * score / information))
    }

    fn blame(&mut self, cause: Cause, column: &[f64]) {
        let mut pivot = column.to_vec();
        for earlier in &self.pivots {
            let overlap = earlier[cause.suspect];
            pivot.iter_mut().zip(earlier).for_each(|(own, other)| *own -= overlap * other);
        }
        let Suspects { scores, information } = &mut self.rest;
        let root = information[cause.suspect].sqrt();
        let deviations = scores[cause.suspect] / root;
        for (suspect, entry) in pivot.iter_mut().enumerate() {
            *entry /= root;
            scores[suspect] -= *entry * deviations;
            information[suspect] = (information[suspect] - *entry * *entry).max(0.0);
        }
        (scores[cause.suspect], information[cause.suspect]) = (0.0, 0.0);
        self.explained += deviations * deviations;
        self.causes.push(cause);
        self.pivots.push(pivot);
    }
}

/// Fits the causes together, and drops the weakest while one is not worth its odds. Returns the
/// positions of the rest, with their joint effects; `None` if they are too alike to fit.
fn needed(
    causes: &[Cause],
    columns: &[Vec<f64>],
    suspects: &Suspects,
    odds_against: impl Fn(Cause) -> f64,
) -> Option<Vec<(usize, Cause)>> {
    let size = causes.len();
    let information = Mat::from_fn(size, size, |i, j| columns[j][causes[i].suspect]);
    let mut covariance = Factor::new(information).ok()?.inverse();
    let scores: Vec<f64> = causes.iter().map(|cause| suspects.scores[cause.suspect]).collect();
    let mut kept: Vec<usize> = (0..size).collect();
    loop {
        let cause =
            |i: usize| Cause { effect: dot(covariance.col_as_slice(i), &scores), ..causes[i] };
        let worth = |i: usize| {
            log_factor(cause(i).effect.powi(2) / covariance[(i, i)]) - odds_against(cause(i))
        };
        let weakest = kept.iter().map(|&i| (worth(i), i)).min_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, dropped)) = weakest.filter(|weakest| weakest.0 < 0.0) else {
            let effects = transposed_times(&covariance, &scores);
            return Some(
                kept.iter().map(|&i| (i, Cause { effect: effects[i], ..causes[i] })).collect(),
            );
        };
        kept.retain(|&i| i != dropped);
        let pivot = covariance.col_as_slice(dropped).to_vec();
        for (j, overlap) in pivot.iter().map(|entry| entry / pivot[dropped]).enumerate() {
            let target = covariance.col_as_slice_mut(j);
            target.iter_mut().zip(&pivot).for_each(|(entry, own)| *entry -= overlap * own);
        }
    }
}
