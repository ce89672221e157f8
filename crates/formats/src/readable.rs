//! Numbers for people to read.

/// Whole with separated thousands from 100 up, and otherwise three significant digits.
pub fn number(value: f64) -> String {
    let size = value.abs();
    if !value.is_finite() || value == 0.0 || (value.fract() == 0.0 && size < 100.0) {
        return format!("{}", value + 0.0);
    }
    if !(1e-6..1e15).contains(&size) {
        return format!("{value:.2e}");
    }
    if size < 100.0 {
        return format!("{value:.0$}", (2.0 - size.log10().floor()) as usize);
    }
    let digits = format!("{size:.0}");
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    format!("{}{}", if value < 0.0 { "-" } else { "" }, groups.join(","))
}

/// A fraction as a percentage.
pub fn percent(fraction: f64) -> String {
    format!("{}%", number((fraction * 1e8).round() / 1e6))
}
