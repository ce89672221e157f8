//! Numbers and rates as people write them.

use measurement::Rate;

/// The decimal mark. The other mark groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// The number that `text` is under one decimal mark. It may be infinite or NaN.
pub(crate) fn parse(text: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let is_separator =
        |c: char| c == other || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’');
    if !text.contains(|c| c == ',' || c == '−' || is_separator(c)) {
        return text.parse().ok();
    }
    let unsigned = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once(mark).unwrap_or((unsigned, ""));
    let groups: Vec<&str> = whole.split(is_separator).collect();
    if let [first, middle @ .., last] = groups.as_slice() {
        // Lakh notation groups by two.
        let grouped = (1..=3).contains(&first.len())
            && middle.iter().all(|g| (2..=3).contains(&g.len()))
            && last.len() == 3;
        if !grouped
            || first.starts_with('0')
            || !groups.concat().bytes().all(|byte| byte.is_ascii_digit())
        {
            return None;
        }
    }
    let sign = if text.starts_with(['-', '−']) { "-" } else { "" };
    let point = if unsigned.contains(mark) { "." } else { "" };
    format!("{sign}{}{point}{fraction}", groups.concat()).parse().ok()
}

/// Whether a whole number has lost its last digits to an exponent.
pub(super) fn is_rounded(text: &str) -> bool {
    let Some((mantissa, exponent)) = text.split_once(['E', 'e']) else { return false };
    let decimals = mantissa.split_once(['.', ',']).map_or(0, |parts| parts.1.len());
    let lost = exponent.parse::<usize>().unwrap_or(0).saturating_sub(decimals);
    // Spreadsheets write `E+`. Other programs leave out zeros that are real, but seldom six.
    let least = if text.contains("E+") { 1 } else { 6 };
    // With twelve digits or more, a counter still shows its rise.
    lost >= least && decimals < 11
}

/// A probability, a percentage or a ratio. `fraction` reads the first two.
pub(super) fn rate(text: &str, fraction: impl Fn(&str) -> Option<f64>) -> Option<Rate> {
    // The N of 1 in N is whole, so the mark in 1:1.000 separates thousands.
    let whole = |text: &str| {
        [Decimal::Point, Decimal::Comma]
            .into_iter()
            .filter_map(|mark| parse(text, mark))
            .reduce(f64::max)
    };
    let ratio = text.split_once([':', '/']).or_else(|| text.split_once(" in "));
    let probability = match (ratio, text.strip_suffix('%')) {
        (Some((part, of)), _) => whole(part.trim())? / whole(of.trim())?,
        (None, Some(percent)) => from_percent(fraction(percent.trim_end())?),
        (None, None) => fraction(text)?,
    };
    Rate::new(probability).ok()
}

/// Reads `0.001`, `1:1000`, `1/1000`, `1 in 1000` or `0.1%`, with a decimal point.
pub fn parse_rate(text: &str) -> Option<Rate> {
    rate(text.trim(), |text| parse(text, Decimal::Point))
}

/// Moves the decimal point, which unlike division gives the very float that `0.007` would.
fn from_percent(percent: f64) -> f64 {
    format!("{percent}e-2").parse().unwrap_or(percent)
}
