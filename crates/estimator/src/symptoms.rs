//! From a fusion's diagnosis to symptoms: what is large and certain enough to tell an operator.

use kalman::{Diagnosis, Ratio, Rejected};

use crate::findings::{FindingKind, Resemblance, Strength, Symptom};

/// The deviations by which a ratio must differ from 1 to begin a finding.
const CERTAIN: f64 = 5.0;
/// How far from 1 a sampler must be to begin a finding, and to keep it going. Smaller errors are
/// corrected all the same, but cannot be told from the counters' offsets.
const SAMPLER_BIAS: (f64, f64) = (0.05, 0.03);
/// The same for a counter.
const COUNTER_OFFSET: (f64, f64) = (0.02, 0.01);
/// A ratio this far from 1 is reported at once. A nearer one may still turn out to be another fault.
const GROSS: f64 = 0.15;
/// The sizes of a packet, in bytes.
const PACKET_SIZES: std::ops::RangeInclusive<f64> = 28.0..=9216.0;
/// A running counter's step must be within this factor of the load.
const STEP_FACTOR: f64 = 1.5;

/// `before` has the totals that were rejected in the slot before, by link.
pub(crate) fn symptoms(
    diagnosis: &Diagnosis,
    before: &[(usize, f64)],
    is_octets: bool,
) -> Vec<Symptom> {
    let judged = |kind, (begins, lasts): (f64, f64), ratio: &Ratio| {
        let error = (ratio.value - 1.0).abs();
        let strength = match error > CERTAIN * ratio.deviation {
            true if error > GROSS => Strength::Gross,
            true if error > begins => Strength::Clear,
            _ => Strength::Faint,
        };
        (error > lasts).then(|| Symptom { strength, ..Symptom::new(kind, ratio.link, ratio.value) })
    };
    let samplers =
        diagnosis.samplers.iter().filter_map(|r| judged(FindingKind::SamplerBias, SAMPLER_BIAS, r));
    let counters = diagnosis
        .counters
        .iter()
        .filter_map(|r| judged(FindingKind::CounterOffset, COUNTER_OFFSET, r));
    let mismatches = diagnosis
        .mismatches
        .iter()
        .map(|r| Symptom::new(FindingKind::RouteMismatch, r.link, r.value));
    let rejected = diagnosis.rejected.iter().map(|rejected| {
        let before = before.iter().find(|before| before.0 == rejected.link).map(|before| before.1);
        let resemblance = resemblance(rejected, before, is_octets);
        Symptom { resemblance, ..Symptom::new(FindingKind::BadCounter, rejected.link, 1.0) }
    });
    samplers.chain(counters).chain(mismatches).chain(rejected).collect()
}

fn resemblance(rejected: &Rejected, before: Option<f64>, is_octets: bool) -> Option<Resemblance> {
    let (total, expected) = (rejected.total, rejected.expected);
    let is_step =
        |before: f64| (1.0 / STEP_FACTOR..=STEP_FACTOR).contains(&((total - before) / expected));
    let is_size = |total: f64| !is_octets && PACKET_SIZES.contains(&(total / expected));
    match before {
        _ if total == 0.0 => Some(Resemblance::Zero),
        _ if total < 0.0 => Some(Resemblance::Negative),
        Some(before) if before > expected && is_step(before) && is_octets => {
            Some(Resemblance::RunningOctets)
        }
        Some(before) if before > expected && is_step(before) => Some(Resemblance::RunningPackets),
        // A single such reading is more likely a wrap.
        Some(before) if is_size(before) && is_size(total) => Some(Resemblance::Octets),
        _ => None,
    }
}
