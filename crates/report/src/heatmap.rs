//! A matrix of nodes by nodes, coloured on a logarithmic scale.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Error;
use crate::chart::{font, svg};
use crate::html::{Figure, shorten};

/// Steps of viridis, whose lightness alone gives the order.
const STEPS: [RGBColor; 6] = [
    RGBColor(253, 231, 37),
    RGBColor(122, 209, 81),
    RGBColor(34, 168, 132),
    RGBColor(42, 120, 142),
    RGBColor(65, 68, 135),
    RGBColor(68, 1, 84),
];

/// `cells` are a row, a column and a value. `label` writes a value for the legend.
pub(crate) fn heatmap(
    title: &str,
    remark: &str,
    nodes: &[&str],
    cells: &[(usize, usize, f64)],
    label: fn(f64) -> String,
) -> Result<Figure, Error> {
    let mut values: Vec<f64> =
        cells.iter().map(|cell| cell.2).filter(|value| value.is_normal()).collect();
    values.sort_by(f64::total_cmp);
    // The extremes are left out, so that one idle flow does not flatten the scale.
    let quantile = |fraction: f64| {
        values.get((fraction * values.len() as f64) as usize).copied().unwrap_or(1.0)
    };
    let (low, high) = (quantile(0.05), quantile(0.97));
    let edges: Vec<f64> = (1..STEPS.len())
        .map(|step| low * (high / low).powf(step as f64 / STEPS.len() as f64))
        .collect();
    let side = 690 / nodes.len().max(6) as i32;
    let size = (210 + side * nodes.len() as i32) as u32;
    let picture = svg((900, size), |canvas| {
        let text =
            |horizontal| font(side.clamp(20, 32) as u32).pos(Pos::new(horizontal, VPos::Center));
        for (index, node) in (0..).zip(nodes) {
            let middle = 205 + side * index + side / 2;
            canvas.draw(&Text::new(shorten(node, 12), (195, middle), text(HPos::Right)))?;
            canvas.draw(&Text::new(
                shorten(node, 12),
                (middle, 195),
                text(HPos::Left).transform(FontTransform::Rotate270),
            ))?;
        }
        for &(row, column, value) in cells {
            let (x, y) = (205 + side * column as i32, 205 + side * row as i32);
            canvas.draw(&Rectangle::new(
                [(x, y), (x + side - 3, y + side - 3)],
                STEPS[edges.partition_point(|&edge| edge <= value)].filled(),
            ))?;
        }
        Ok(())
    })?;
    let range = |step: usize| {
        if step == 0 {
            format!("under {}", label(edges[0]))
        } else {
            format!("from {}", label(edges[step - 1]))
        }
    };
    Ok(Figure::new(
        title,
        remark,
        &picture,
        &STEPS
            .iter()
            .enumerate()
            .map(|(step, &colour)| (colour, None, range(step)))
            .collect::<Vec<_>>(),
    ))
}
