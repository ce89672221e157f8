//! Line charts. They are drawn at twice their size, as plotters keeps to whole pixels.

use pipeline::UnixTime;
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Error;
use crate::html::Figure;

/// The colours of Okabe and Ito, which stay apart under colour blindness.
pub(crate) const BLUE: RGBColor = RGBColor(0, 114, 178);
pub(crate) const ORANGE: RGBColor = RGBColor(230, 159, 0);
pub(crate) const GREEN: RGBColor = RGBColor(0, 158, 115);
pub(crate) const VERMILION: RGBColor = RGBColor(213, 94, 0);
pub(crate) const SKY: RGBColor = RGBColor(86, 180, 233);
pub(crate) const PURPLE: RGBColor = RGBColor(204, 121, 167);
pub(crate) const INK: RGBColor = RGBColor(29, 39, 51);
pub(crate) const GREY: RGBColor = RGBColor(140, 150, 162);
const BAND: RGBColor = RGBColor(178, 213, 232);
const GRID: RGBColor = RGBColor(230, 235, 240);

pub(crate) const CENTRE: Pos = Pos { h_pos: HPos::Center, v_pos: VPos::Center };
pub(crate) const PACKETS: &str = "packets a slot";
/// Points kept in a series.
pub(crate) const MOST_POINTS: usize = 600;

pub(crate) type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(crate) type Drawn = Result<(), Box<dyn std::error::Error>>;

pub(crate) fn font(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK)
}

pub(crate) fn svg(size: (u32, u32), draw: impl FnOnce(&Canvas) -> Drawn) -> Result<String, Error> {
    let mut text = String::new();
    let canvas = SVGBackend::with_string(&mut text, size).into_drawing_area();
    draw(&canvas).map_err(Error::drawing)?;
    canvas.present().map_err(Error::drawing)?;
    drop(canvas);
    Ok(text)
}

/// Such as 1.5M.
pub(crate) fn compact(value: f64) -> String {
    let (unit, suffix) = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|unit| value >= unit.0 * 0.9995)
        .unwrap_or((1.0, ""));
    let digits = formats::readable_number(value / unit);
    format!(
        "{}{suffix}",
        if digits.contains('.') && !digits.contains('e') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            &digits
        }
    )
}

pub(crate) fn compact_percent(fraction: f64) -> String {
    compact(100.0 * fraction) + "%"
}

/// An axis over positions that are already transformed, with its own ticks.
pub(crate) struct Axis {
    title: String,
    range: std::ops::Range<f64>,
    ticks: Vec<(f64, String)>,
    is_logarithmic: bool,
}

impl Axis {
    /// From 0 to the largest value.
    pub(crate) fn linear(title: &str, values: impl Iterator<Item = f64>) -> Self {
        let top =
            Some(1.05 * values.fold(0.0, f64::max)).filter(|top| top.is_normal()).unwrap_or(1.0);
        let ticks = RangedCoordf64::from(0.0..top)
            .key_points(6usize)
            .into_iter()
            .map(|at| (at, compact(at)))
            .collect();
        Self { title: title.to_owned(), range: 0.0..top, ticks, is_logarithmic: false }
    }

    pub(crate) fn logarithmic(
        title: &str,
        values: impl Iterator<Item = f64>,
        label: fn(f64) -> String,
    ) -> Self {
        let (low, high) = values
            .filter(|value| value.is_normal())
            .map(f64::log10)
            .fold((f64::MAX, f64::MIN), |(low, high), at| (low.min(at), high.max(at)));
        let range = if low <= high { low - 0.2..high + 0.2 } else { 0.0..1.0 };
        let steps: &[f64] = if range.end - range.start < 2.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let decades = (range.start.floor() as i32..=range.end as i32)
            .step_by(1 + (range.end - range.start) as usize / 7);
        let values =
            decades.flat_map(|decade| steps.iter().map(move |step| step * 10f64.powi(decade)));
        let ticks = values
            .map(|value| (value.log10(), label(value)))
            .filter(|tick| range.contains(&tick.0))
            .collect();
        Self { title: title.to_owned(), range, ticks, is_logarithmic: true }
    }

    pub(crate) fn time(times: &[UnixTime]) -> Self {
        let first = times.first().copied().unwrap_or(0);
        let last = times.last().map_or(first, |&last| last).max(first + 1);
        let steps = [
            1,
            10,
            60,
            300,
            900,
            3600,
            3 * 3600,
            6 * 3600,
            12 * 3600,
            86_400,
            2 * 86_400,
            4 * 86_400,
            7 * 86_400,
        ];
        let step = steps
            .into_iter()
            .find(|step| (last - first) / step <= 4)
            .unwrap_or(((last - first) / 4 / 86_400 + 1) * 86_400);
        let part = if step >= 86_400 { 5..10 } else { 11..if step < 60 { 19 } else { 16 } };
        let label =
            |time| formats::format_time(time).get(part.clone()).unwrap_or_default().to_owned();
        let ticks = ((first + step - 1).div_euclid(step)..=last.div_euclid(step))
            .map(|tick| ((tick * step) as f64, label(tick * step)))
            .collect();
        let title = format!(
            "time (UTC), from {}",
            formats::format_time(first).get(..10).unwrap_or_default()
        );
        Self { title, range: first as f64..last as f64, ticks, is_logarithmic: false }
    }

    fn place(&self, value: f64) -> f64 {
        if self.is_logarithmic { value.log10() } else { value }
            .clamp(self.range.start, self.range.end)
    }
}

impl Ranged for &Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range.clone()).map(value, pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks
            .iter()
            .map(|tick| tick.0)
            .filter(|_| !hint.weight().allow_light_points())
            .collect()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for &Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks
            .iter()
            .find(|tick| tick.0 == *value)
            .map(|tick| tick.1.clone())
            .unwrap_or_default()
    }
}

/// Tells lines apart without their colour.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    /// Wide enough to show from under another line.
    Thick,
    Dashes,
    Symbol(char),
}

pub(crate) struct Series {
    pub(crate) label: String,
    pub(crate) colour: RGBColor,
    pub(crate) mark: Mark,
    pub(crate) points: Vec<(f64, f64)>,
}

pub(crate) struct Chart {
    pub(crate) axes: [Axis; 2],
    pub(crate) series: Vec<Series>,
    /// A position, with the low and high end of the interval there.
    pub(crate) band: Vec<(f64, f64, f64)>,
}

impl Chart {
    pub(crate) fn figure(&self, title: &str, remark: &str) -> Result<Figure, Error> {
        let [x, y] = &self.axes;
        let place = |&(a, b): &(f64, f64)| (x.place(a), y.place(b));
        let picture = svg((900, 580), |canvas| {
            let mut chart = ChartBuilder::on(canvas)
                .margin(22)
                .margin_left(4)
                .margin_bottom(4)
                .x_label_area_size(92)
                .y_label_area_size(128)
                .build_cartesian_2d(x, y)?;
            let mut mesh = chart.configure_mesh();
            mesh.bold_line_style(GRID.stroke_width(2))
                .axis_style(GREY.stroke_width(2))
                .label_style(font(34))
                .axis_desc_style(font(34));
            mesh.x_desc(&x.title).y_desc(&y.title).draw()?;
            let (lows, highs) = (
                self.band.iter().map(|at| place(&(at.0, at.1))),
                self.band.iter().rev().map(|at| place(&(at.0, at.2))),
            );
            chart.draw_series(
                (!self.band.is_empty())
                    .then(|| Polygon::new(lows.chain(highs).collect::<Vec<_>>(), BAND.filled())),
            )?;
            for series in &self.series {
                let (points, style) = (
                    series.points.iter().map(place),
                    series.colour.stroke_width(match series.mark {
                        Mark::Thick => 7,
                        Mark::Line => 2 + u32::from(self.series.len() == 1),
                        _ => 3,
                    }),
                );
                match series.mark {
                    Mark::Dashes => {
                        chart.draw_series(DashedLineSeries::new(points.clone(), 12, 10, style))?
                    }
                    _ => chart.draw_series(LineSeries::new(points.clone(), style))?,
                };
                let symbol = if let Mark::Symbol(symbol) = series.mark {
                    Some(symbol)
                } else {
                    (series.points.len() == 1).then_some('●')
                };
                let centred = font(34).color(&series.colour).pos(CENTRE);
                chart.draw_series(points.filter_map(|point| {
                    Some(Text::new(symbol?.to_string(), point, centred.clone()))
                }))?;
            }
            Ok(())
        })?;
        let key = |series: &Series| {
            let symbol = match series.mark {
                Mark::Line => '─',
                Mark::Thick => '━',
                Mark::Dashes => '┅',
                Mark::Symbol(symbol) => symbol,
            };
            (series.colour, Some(symbol), series.label.clone())
        };
        let band = (!self.band.is_empty()).then(|| (BAND, None, "95% interval".to_owned()));
        Ok(Figure::new(
            title,
            remark,
            &picture,
            &self.series.iter().map(key).chain(band).collect::<Vec<_>>(),
        ))
    }

    /// The estimates of a flow or link with their band, and its truth where that is known.
    pub(crate) fn volume(
        slots: &[(UnixTime, Option<f64>, pipeline::Interval)],
        unit: &str,
    ) -> Self {
        let slots: Vec<_> =
            slots.iter().step_by(slots.len().div_ceil(MOST_POINTS).max(1)).collect();
        let times: Vec<UnixTime> = slots.iter().map(|slot| slot.0).collect();
        let truth: Vec<(f64, f64)> =
            slots.iter().filter_map(|slot| Some((slot.0 as f64, slot.1?))).collect();
        let points = slots.iter().map(|slot| (slot.0 as f64, slot.2.value)).collect();
        let (colour, mark) = if truth.is_empty() { (BLUE, Mark::Line) } else { (SKY, Mark::Thick) };
        let mut series = vec![Series { label: "estimate".to_owned(), colour, mark, points }];
        series.extend((!truth.is_empty()).then(|| Series {
            label: "truth".to_owned(),
            colour: INK,
            mark: Mark::Line,
            points: truth,
        }));
        let heights = slots.iter().map(|slot| slot.2.high.max(slot.1.unwrap_or(0.0)));
        let band = slots.iter().map(|slot| (slot.0 as f64, slot.2.low, slot.2.high)).collect();
        Self { axes: [Axis::time(&times), Axis::linear(unit, heights)], series, band }
    }
}
