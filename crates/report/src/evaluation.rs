//! An evaluation: the methods side by side, the paper's figures, and the curve to choose a budget from.

use formats::readable::{number, percent};
use pipeline::{Evaluation, Method, Score};
use plotters::style::RGBColor;
use topology::Network;

use crate::Error;
use crate::chart::{self, Axis, Chart, MOST_POINTS, Mark, Series, compact};
use crate::html::{Column, Figure, Page, name};

type ErrorOf = fn(&Score) -> f64;

fn look(method: Method) -> (RGBColor, Mark, &'static str) {
    match method {
        Method::Naive => {
            (chart::ORANGE, Mark::Symbol('■'), "each budget split evenly; the paper's filter")
        }
        Method::Paper => (chart::BLUE, Mark::Symbol('●'), "optimal fixed plan; the paper's filter"),
        Method::Unfiltered => (chart::SKY, Mark::Symbol('○'), "optimal fixed plan; no filter"),
        Method::Adaptive => (chart::PURPLE, Mark::Symbol('▲'), "adaptive plan and filter"),
        Method::Counters => (chart::GREEN, Mark::Symbol('◆'), "adaptive, with link counters"),
        Method::Smoothed => (chart::INK, Mark::Symbol('◇'), "the same as counters, in hindsight"),
        Method::Uniform => {
            (chart::VERMILION, Mark::Symbol('✕'), "one rate at each flow's first link; no filter")
        }
        Method::CountersOnly => {
            (chart::GREY, Mark::Dashes, "no sampling; a filter on link counters")
        }
        _ => (chart::INK, Mark::Dashes, "no sampling; gravity model and counters"),
    }
}

/// The table of methods as text cells, with its header first.
pub fn methods_table(evaluation: &Evaluation) -> Vec<Vec<String>> {
    let naive = evaluation.score(Method::Naive).filter(|naive| naive.rmse > 0.0);
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
    let row = |score: &Score| {
        let ratio =
            naive.filter(|naive| naive.name != score.name).map(|naive| score.rmse / naive.rmse);
        vec![
            score.name.name().to_owned(),
            number(score.rmse)
                + &score
                    .rmse_spread
                    .map(|spread| format!(" ± {}", number(spread)))
                    .unwrap_or_default(),
            or_dash(ratio.map(|ratio| {
                if ratio > 2.0 {
                    format!("{}× worse", number(ratio))
                } else {
                    format!("{:.1}%", 100.0 * (1.0 - ratio))
                }
            })),
            percent(score.relative_error),
            or_dash(score.coverage.map(|coverage| format!("{:.1}%", 100.0 * coverage))),
            number(score.sampled_packets),
        ]
    };
    let header = ["method", "RMSE", "reduction", "relative error", "coverage", "sampled packets"]
        .map(String::from)
        .to_vec();
    [header].into_iter().chain(evaluation.methods.iter().map(row)).collect()
}

fn lead(evaluation: &Evaluation) -> String {
    let compare = |subject: &str, ours, other, baseline: &str| {
        let (ours, other) = (
            evaluation.score(ours)?,
            evaluation
                .score(other)
                .filter(|other| other.rmse > 0.0 && other.sampled_packets > 0.0)?,
        );
        let (cut, packets) =
            (100.0 * (1.0 - ours.rmse / other.rmse), ours.sampled_packets / other.sampled_packets);
        let packets = if (packets - 1.0).abs() < 0.05 {
            "as many".to_owned()
        } else {
            format!("{packets:.1} times as many")
        };
        Some(format!(
            "{subject} has {:.0}% {} error than {baseline}, and samples {packets} packets.",
            cut.abs(),
            if cut < 0.0 { "more" } else { "less" }
        ))
    };
    let sentences = [
        compare("The paper's optimal plan", Method::Paper, Method::Naive, "naive sampling"),
        compare(
            "The adaptive method with link counters",
            Method::Counters,
            Method::Uniform,
            "one rate at every ingress",
        ),
    ];
    let best = evaluation.methods.iter().min_by(|a, b| a.rmse.total_cmp(&b.rmse));
    let fallback = best.map(|best| {
        format!(
            "The least error is that of {}: {} packets a slot.",
            best.name.name(),
            number(best.rmse)
        )
    });
    sentences
        .into_iter()
        .flatten()
        .reduce(|first, second| format!("{first} {second}"))
        .or(fallback)
        .unwrap_or_default()
}

/// A page about an evaluation of `network`. `sweep` holds evaluations at other budgets, in order.
pub fn evaluation_page(
    title: &str,
    network: &Network,
    evaluation: &Evaluation,
    sweep: &[Evaluation],
) -> Result<String, Error> {
    let mut page = Page::new("evaluation", title, &lead(evaluation));
    let (topology, flows) = (network.topology(), number(network.flow_ids().len() as f64));
    let (nodes, links, slots) =
        (topology.node_ids().len(), topology.link_ids().len(), evaluation.times.len());
    page.section("Methods", &format!(
        "{nodes} nodes, {links} links and {flows} flows, scored over {slots} slots. RMSE is in packets a slot, and its reduction is from naive. \
         Coverage is how often the 95% interval holds the truth, where that is not 0. Sampled packets are per slot, for the whole network."
    ));
    let mut rows = methods_table(evaluation).into_iter();
    let header = rows.next().unwrap_or_default();
    let kind = |column| if column == 0 { Column::Name } else { Column::Number };
    let columns: Vec<(&str, Column)> = header
        .iter()
        .enumerate()
        .map(|(column, title)| (title.as_str(), kind(column)))
        .chain([("what it is", Column::Prose)])
        .collect();
    page.table(
        &columns,
        rows.zip(&evaluation.methods)
            .map(|(row, score)| [row, vec![look(score.name).2.to_owned()]].concat()),
    );

    if let Some(first) = sweep.first() {
        let text = format!(
            "Pick the error that you can accept, and read off the packets that it takes. Each point is one budget, scored on the first {} slots.",
            first.times.len()
        );
        page.section("Choosing a budget", &text);
        let mut figures = vec![
            curve(sweep, |score| score.rmse, "RMSE, packets a slot", compact)
                .figure("Absolute error", "Large flows dominate it.")?,
            curve(sweep, |score| score.relative_error, "relative error", chart::compact_percent)
                .figure("Relative error", "Every flow counts alike.")?,
        ];
        let remark = "Each method over uniform at as many sampled packets. Lower is better.";
        let errors: [(&str, ErrorOf); 2] = [
            ("Absolute error against uniform", |score| score.rmse),
            ("Relative error against uniform", |score| score.relative_error),
        ];
        for (title, error) in errors {
            figures
                .extend(ratios(sweep, error).map(|chart| chart.figure(title, remark)).transpose()?);
        }
        page.figures(figures);
    }

    if let Some(shown) = evaluation.score(Method::Paper).or(evaluation.methods.first()) {
        let text = format!(
            "The figures of the paper: the network's error, and five flows under the method “{}”. Where sampling is dense, the band is narrower than the line.",
            shown.name.name()
        );
        page.section("Over time", &text);
        let flow = |trace: &pipeline::FlowTrace| {
            let slots: Vec<_> = evaluation
                .times
                .iter()
                .zip(&trace.slots)
                .map(|(&time, &(truth, estimate))| (time, truth, estimate))
                .collect();
            let remark = format!(
                "A {} flow on {} link{}; RMSE {}.",
                trace.role.label(),
                trace.links,
                if trace.links == 1 { "" } else { "s" },
                number(trace.rmse)
            );
            Chart::volume(&slots, chart::PACKETS).figure(&name(&trace.flow), &remark)
        };
        page.figures(
            [over_time(evaluation, shown)]
                .into_iter()
                .chain(shown.flows.iter().map(flow))
                .collect::<Result<_, _>>()?,
        );
    }
    crate::plan::describe(&mut page, network, &evaluation.plan)?;
    Ok(page.finish())
}

fn curve(sweep: &[Evaluation], error: ErrorOf, title: &str, label: fn(f64) -> String) -> Chart {
    let scores = || sweep.iter().flat_map(|evaluation| &evaluation.methods);
    let packets = || scores().map(|score| score.sampled_packets).filter(|&packets| packets > 0.0);
    let ends = [packets().fold(f64::MAX, f64::min), packets().fold(0.0, f64::max)];
    let series = |&method: &Method| {
        let (colour, mark, _) = look(method);
        let mut own = scores().filter(|score| score.name == method).peekable();
        let level = error(own.peek()?);
        let points = if mark == Mark::Dashes {
            ends.map(|end| (end, level)).to_vec()
        } else {
            own.map(|score| (score.sampled_packets, error(score))).collect()
        };
        Some(Series { label: method.name().to_owned(), colour, mark, points })
    };
    let axes = [
        Axis::logarithmic("sampled packets a slot", packets(), compact),
        Axis::logarithmic(title, scores().map(error), label),
    ];
    Chart { axes, series: Method::ALL.iter().filter_map(series).collect(), band: Vec::new() }
}

/// Each sampling method's error over that of `uniform`, whose curve is read off at the method's
/// packets. On logarithmic axes that curve is close to straight, so it is extended as a line.
fn ratios(sweep: &[Evaluation], error: ErrorOf) -> Option<Chart> {
    let points = |method: Method| {
        let scores = sweep.iter().filter_map(move |evaluation| evaluation.score(method));
        scores
            .map(move |score| (score.sampled_packets, error(score)))
            .filter(|point| point.0 > 0.0 && point.1 > 0.0)
    };
    let mut uniform: Vec<(f64, f64)> = points(Method::Uniform).collect();
    uniform.sort_by(|a, b| a.0.total_cmp(&b.0));
    uniform.dedup_by(|a, b| a.0 < 1.01 * b.0);
    let last = uniform.len().checked_sub(2)?;
    let ratio = |(packets, own): (f64, f64)| {
        let at = uniform.partition_point(|point| point.0 < packets).saturating_sub(1).min(last);
        let (from, to) = (uniform[at], uniform[at + 1]);
        let slope = (to.1 / from.1).ln() / (to.0 / from.0).ln();
        (packets, own / (from.1 * (packets / from.0).powf(slope)))
    };
    let series = |&method: &Method| {
        let ((colour, mark, _), label) = (look(method), method.name().to_owned());
        Series { label, colour, mark, points: points(method).map(ratio).collect() }
    };
    let series: Vec<Series> =
        Method::ALL.iter().map(series).filter(|own| !own.points.is_empty()).collect();
    let all = || series.iter().flat_map(|series| &series.points);
    let axes = [
        Axis::logarithmic("sampled packets a slot", all().map(|point| point.0), compact),
        Axis::linear("error over uniform's", all().map(|point| point.1)),
    ];
    Some(Chart { axes, series, band: Vec::new() })
}

fn over_time(evaluation: &Evaluation, shown: &Score) -> Result<Figure, Error> {
    let stride = evaluation.times.len().div_ceil(MOST_POINTS).max(1);
    let series = |score: &Score| {
        let points: Vec<(f64, f64)> = evaluation
            .times
            .iter()
            .zip(&score.rmse_by_slot)
            .filter_map(|(&time, rmse)| Some((time as f64, (*rmse)?)))
            .collect();
        let mean = |run: &[(f64, f64)]| {
            (run[0].0, run.iter().map(|point| point.1).sum::<f64>() / run.len() as f64)
        };
        let label = if score.name == Method::Paper { "optimal (paper)" } else { score.name.name() };
        Series {
            label: label.to_owned(),
            colour: look(score.name).0,
            mark: Mark::Line,
            points: points.chunks(stride).map(mean).collect(),
        }
    };
    let series: Vec<Series> = evaluation
        .score(Method::Naive)
        .filter(|naive| naive.name != shown.name)
        .into_iter()
        .chain([shown])
        .map(series)
        .collect();
    let heights = series.iter().flat_map(|series| &series.points).map(|point| point.1);
    let chart = Chart {
        axes: [Axis::time(&evaluation.times), Axis::linear("RMSE, packets a slot", heights)],
        series,
        band: Vec::new(),
    };
    chart.figure(
        "Error of the whole matrix",
        &if stride > 1 {
            format!("Each point is the mean of {stride} slots.")
        } else {
            "Each point is one slot.".to_owned()
        },
    )
}
