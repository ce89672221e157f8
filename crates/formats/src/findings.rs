//! Findings as sentences and as JSON.

use pipeline::{Finding, FindingKind, Resemblance};
use serde::Serialize;
use topology::Topology;

use crate::format_time;
use crate::readable::number;

/// A finding with names and times in place of identifiers, as it stands in JSON.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NamedFinding {
    /// What is wrong.
    pub kind: FindingKind,
    /// Where.
    pub link: String,
    /// The first slot in which it showed.
    pub from: String,
    /// The first slot in which it no longer did.
    pub until: Option<String>,
    /// What this means depends on the kind.
    pub size: f64,
    /// All that in a sentence, with what was done about it.
    pub message: String,
}

impl NamedFinding {
    /// Names a finding on a link of `topology`.
    pub fn new(topology: &Topology, finding: &Finding) -> Self {
        let (link, from) = (topology.link(finding.link).name.clone(), format_time(finding.from));
        let until = finding.until.map(format_time);
        let when = until
            .as_ref()
            .map_or_else(|| format!("since {from}"), |until| format!("from {from} until {until}"));
        let message = sentence(finding, &link, &when);
        Self { kind: finding.kind, link, from, until, size: finding.size, message }
    }
}

fn sentence(finding: &Finding, link: &str, when: &str) -> String {
    let tense = |present, past| if finding.until.is_none() { present } else { past };
    let (size, percent) = (number(finding.size.round()), format!("{:.0}%", 100.0 * finding.size));
    match finding.kind {
        FindingKind::SamplerBias => {
            let remedy = if finding.size < 0.05 { "its counts are left out" } else { "corrected" };
            format!(
                "{link} {} {percent} of its samples {when}; {remedy}",
                tense("delivers", "delivered")
            )
        }
        FindingKind::LinkDown => format!(
            "{link} {} down {when}; about {size} packets a slot {} around it",
            tense("is", "was"),
            tense("go", "went")
        ),
        FindingKind::RouteMismatch => format!(
            "{link} {} {percent} of the load that the routes give it {when}; readings around it are left out; check the weights and routing.csv",
            tense("carries", "carried")
        ),
        FindingKind::CounterOffset => format!(
            "the counter of {link} {} {:.1}% {} than its flows {when}; corrected",
            tense("holds", "held"),
            100.0 * (finding.size - 1.0).abs(),
            if finding.size > 1.0 { "more" } else { "less" }
        ),
        FindingKind::BadCounter => {
            let cause = match finding.resemblance {
                Some(Resemblance::Zero) => "; 0 is what a missed poll or a stalled counter leaves",
                Some(Resemblance::Negative) => "; a negative total is what a wrap or reset leaves",
                Some(Resemblance::Octets) => {
                    "; they look like octets, which belong in a column named bytes"
                }
                Some(Resemblance::RunningPackets) => {
                    "; they look like a running counter, which belongs in a column named packets_total"
                }
                Some(Resemblance::RunningOctets) => {
                    "; they look like a running counter, which belongs in a column named bytes_total"
                }
                Some(Resemblance::Overrun) => {
                    "; a counter of 32 bits wraps more than once between these polls, so poll more often, or use 64 bits"
                }
                Some(Resemblance::Vast) => {
                    "; all are far above the history, so check that octets are in a column named bytes, and running counters in packets_total or bytes_total, or pass --train 0"
                }
                _ => "",
            };
            let readings = if finding.size > 1.0 { "readings" } else { "reading" };
            format!(
                "left out {size} {readings} of the counter of {link} {when}, which the samples or other counters contradict{cause}"
            )
        }
        kind => format!("{} on {link} {when}", kind.name()),
    }
}
