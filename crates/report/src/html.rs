//! The page. All text enters through these methods, which escape it.

use std::fmt::Write;

/// Names longer than this are cut, which bounds the page.
const LONGEST_NAME: usize = 60;

pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

pub(crate) fn shorten(name: &str, most: usize) -> String {
    if name.chars().count() <= most {
        name.to_owned()
    } else {
        name.chars().take(most - 1).chain(['…']).collect()
    }
}

/// A link, node or flow name for display.
pub(crate) fn name(name: &str) -> String {
    name.split("->").map(|part| shorten(part, LONGEST_NAME)).collect::<Vec<_>>().join(" → ")
}

/// How a column is set.
#[derive(Clone, Copy)]
pub(crate) enum Column {
    Name,
    Number,
    Prose,
}

/// A chart with its caption and legend, as HTML.
pub(crate) struct Figure(String);

impl Figure {
    /// Each entry of the legend is a colour, a symbol or none for a swatch, and a label.
    pub(crate) fn new(
        title: &str,
        remark: &str,
        svg: &str,
        legend: &[(plotters::style::RGBColor, Option<char>, String)],
    ) -> Self {
        let (title, remark) = (escape(title), escape(remark));
        let svg = svg
            .replacen("<svg ", &format!("<svg role=\"img\" aria-label=\"{title}\" "), 1)
            .replacen(" xmlns=\"http://www.w3.org/2000/svg\"", "", 1);
        let mut html = format!(
            "<figure><figcaption>{title}<small>{remark}</small></figcaption>{svg}<ul class=\"legend\">"
        );
        for (colour, symbol, label) in legend {
            let colour = format!("#{:02x}{:02x}{:02x}", colour.0, colour.1, colour.2);
            let key = symbol.map_or_else(
                || format!("<i style=\"background:{colour}\"></i>"),
                |symbol| format!("<b style=\"color:{colour}\">{symbol}</b>"),
            );
            _ = write!(html, "<li>{key}{}</li>", escape(label));
        }
        Self(html + "</ul></figure>")
    }
}

pub(crate) struct Page(String);

impl Page {
    pub(crate) fn new(kind: &str, title: &str, lead: &str) -> Self {
        let (title, lead) = (escape(title), escape(lead));
        Self(format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
             <title>{title}: flowassay {kind}</title><style>\n{}</style></head>\n\
             <body><header>flowassay {kind}</header><h1>{title}</h1><p class=\"lead\">{lead}</p>\n",
            include_str!("style.css")
        ))
    }

    pub(crate) fn section(&mut self, title: &str, text: &str) {
        _ = write!(self.0, "<h2>{}</h2>", escape(title));
        self.text(text);
    }

    pub(crate) fn text(&mut self, text: &str) {
        _ = writeln!(self.0, "<p>{}</p>", escape(text));
    }

    pub(crate) fn figures(&mut self, figures: Vec<Figure>) {
        let class = if figures.len() > 4 { "grid three" } else { "grid" };
        _ = writeln!(
            self.0,
            "<div class=\"{class}\">{}</div>",
            figures.into_iter().map(|figure| figure.0).collect::<String>()
        );
    }

    pub(crate) fn table(
        &mut self,
        columns: &[(&str, Column)],
        rows: impl IntoIterator<Item = Vec<String>>,
    ) {
        let line = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
            let cell = |(text, (_, column)): (&str, &(&str, Column))| {
                format!(
                    "<{tag}{}>{}</{tag}>",
                    ["", " class=\"number\"", " class=\"prose\""][*column as usize],
                    escape(text)
                )
            };
            format!("<tr>{}</tr>\n", cells.zip(columns).map(cell).collect::<String>())
        };
        let body: String =
            rows.into_iter().map(|row| line("td", &mut row.iter().map(String::as_str))).collect();
        let head = line("th", &mut columns.iter().map(|column| column.0));
        _ = writeln!(
            self.0,
            "<div class=\"scroll\"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>"
        );
    }

    pub(crate) fn finish(self) -> String {
        self.0 + "</body></html>\n"
    }
}
