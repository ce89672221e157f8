//! The lines of a terminal's log, as they stood on the screen.

/// What pagers print between pages: how it begins, and how it ends.
const PAGERS: [(&str, &str); 4] = [
    ("--More--", ""),
    ("---(more", ")---"),
    ("-- More --", ""),
    ("Press any key to continue", ")"),
];

pub(super) struct Line {
    pub(super) number: u64,
    pub(super) indent: usize,
    /// With no space around it, and single spaces within.
    pub(super) text: String,
}

pub(super) fn lines(text: &str) -> impl Iterator<Item = Line> {
    (1..).zip(text.lines()).filter_map(|(number, raw)| {
        let shown = without_pagers(on_screen(raw));
        let indent = shown.len() - shown.trim_start().len();
        let text = shown.split_whitespace().collect::<Vec<_>>().join(" ");
        (!text.is_empty()).then_some(Line { number, indent, text })
    })
}

/// Carries out backspaces, and drops escape sequences and other control characters.
fn on_screen(raw: &str) -> String {
    let (mut shown, mut characters) = (String::with_capacity(raw.len()), raw.chars());
    while let Some(character) = characters.next() {
        match character {
            '\u{8}' => _ = shown.pop(),
            '\u{1b}' if characters.next() == Some('[') => {
                _ = characters.find(|c| ('@'..='~').contains(c))
            }
            '\t' => shown.push_str("        "),
            other => shown.extend((!other.is_control()).then_some(other)),
        }
    }
    shown
}

fn without_pagers(mut line: String) -> String {
    for (start, end) in PAGERS {
        if let Some((before, rest)) = line.split_once(start) {
            line = format!("{before}{}", rest.split_once(end).map_or("", |parts| parts.1));
        }
    }
    line
}

impl Line {
    /// What follows `key`, in any letter case, and any colon after it.
    pub(super) fn after(&self, key: &str) -> Option<&str> {
        let at = self
            .text
            .as_bytes()
            .windows(key.len())
            .position(|part| part.eq_ignore_ascii_case(key.as_bytes()))?;
        Some(self.text[at + key.len()..].trim_start_matches([' ', ':']))
    }

    /// Likewise, if the line begins with `key`.
    pub(super) fn value(&self, key: &str) -> Option<&str> {
        self.text
            .get(..key.len())
            .filter(|start| start.eq_ignore_ascii_case(key))
            .and_then(|_| self.after(key))
    }
}

/// The words of a text, without the punctuation between them.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split([' ', ',', '(', ')', '*', '[', ']']).filter(|word| !word.is_empty())
}

/// The first word that reads as a `T`.
pub(super) fn first<T: std::str::FromStr>(text: &str) -> Option<T> {
    words(text).find_map(|word| word.parse().ok())
}
