//! Root finding for spending curves, which are close to straight on logarithmic axes.

/// The largest positive argument at which the rising `curve` is at most `limit`, to a relative
/// `tolerance`. Infinite if the curve never passes the limit, and 0 if it is always above.
pub(crate) fn largest_within(
    limit: f64,
    guess: f64,
    tolerance: f64,
    mut curve: impl FnMut(f64) -> f64,
) -> f64 {
    let mut excess = |x: f64| (curve(x).max(0.0) / limit).ln();
    let (mut low, mut high) = (None::<(f64, f64)>, None::<(f64, f64)>);
    let mut x = if guess.is_normal() { guess } else { 1.0 };
    let (mut stride, mut was_within) = (1.0f64, false);
    for _ in 0..200 {
        let excess = excess(x);
        let within = excess <= 0.0;
        if within && excess > -tolerance {
            return x;
        }
        let (moved, kept) = if within { (&mut low, &mut high) } else { (&mut high, &mut low) };
        *moved = Some((x, excess));
        // The Illinois rule: an end that stays put loses weight.
        if let Some(kept) = kept.as_mut().filter(|_| within == was_within) {
            kept.1 /= 2.0;
        }
        was_within = within;
        x = match (low, high) {
            (Some((low, _)), Some((high, _))) if high - low <= tolerance * low => return low,
            (Some((low, below)), Some((high, above))) => {
                let fraction = (below + tolerance / 4.0) / (below - above);
                let fraction = if fraction > 0.0 && fraction < 1.0 { fraction } else { 0.5 };
                low * (high / low).powf(fraction)
            }
            _ => {
                let step = (-excess - tolerance / 4.0).clamp(-1.0, 1.0) * stride;
                stride *= 3.0;
                x * step.clamp(-60.0, 60.0).exp()
            }
        };
        if !(1e-150..1e150).contains(&x) {
            break;
        }
    }
    match (low, high) {
        (Some(_), None) => f64::INFINITY,
        _ => low.map_or(0.0, |low| low.0),
    }
}
