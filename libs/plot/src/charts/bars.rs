//! The bar chart.

use super::{COLOURS, Points, error_bar};
use crate::axis::Scale;
use crate::{Figure, Picture};

/// The share of a category's width that its bars fill.
const FILLED: f64 = 0.8;

/// Draws a bar for each point, with those of one category side by side. The bars stand on the axis
/// that has categories.
pub fn bars(points: &Points, figure: &Figure) -> Picture {
    let base = usize::from(figure.axes[0].categories.is_empty());
    let along = 1 - base;
    let mut scales = [Scale::fitting(&figure.axes[base], points.values(base), 0.0); 2];
    scales[along] = Scale::from_zero(&figure.axes[along], points.values_with_errors(along));
    if base == 1 {
        // The first category is at the top.
        scales[base].ends.reverse();
    }
    let mut canvas = points.canvas(figure, scales);
    let axes = canvas.axes;
    let mut rows = points.rows.clone();
    rows.sort_by_key(|point| (point.at[base] as usize, point.group));
    // If the colour only tells categories apart, each bar is as wide as its category.
    let shares_categories = rows.windows(2).any(|pair| pair[0].at[base] == pair[1].at[base]);
    let slots = if shares_categories { points.groups.len().max(1) } else { 1 };
    let width = FILLED / slots as f64;
    for point in &rows {
        let start = point.at[base] - FILLED / 2.0 + width * (point.group % slots) as f64;
        let mut edges = [[start, start + width].map(|value| axes[base].pixel(value)); 2];
        edges[along] = [0.0, point.at[along]].map(|value| axes[along].nearest_pixel(value));
        canvas.rectangle(
            edges[0],
            edges[1],
            &format!(r#"fill="{}" fill-opacity="0.8""#, COLOURS[point.group]),
        );
        if point.error > 0.0 {
            error_bar(&mut canvas, along, axes[base].pixel(start + width / 2.0), point, "black");
        }
    }
    canvas.finish()
}
