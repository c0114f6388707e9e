//! The heat map.

use crate::axis::Scale;
use crate::canvas::Canvas;
use crate::{AxisOptions, Figure, Picture};

/// The least width and height in pixels of a cell that has room for its value.
const LABELLED_CELL: [f64; 2] = [52.0, 18.0];

/// Draws a heat map of `cells[row][column]`, with the first row on top. The categories of the
/// figure's axes name the columns and the rows. A small map also shows the value of each cell.
pub fn heat_map(cells: &[Vec<f64>], figure: &Figure) -> Picture {
    let values = cells.iter().flatten().copied().chain([0.0]);
    let [low, high] = Scale::fitting(&AxisOptions::default(), values, 0.0).ends;
    // The square root keeps the small cells of a confusion matrix visible.
    let depth = |value: f64| ((value - low) / (high - low)).sqrt();
    let colour = |depth: f64| {
        let [r, g, b] = [0.0, 72.0, 130.0].map(|darkest| (255.0 - depth * (255.0 - darkest)) as u8);
        format!("#{r:02x}{g:02x}{b:02x}")
    };
    let key = [1.0, 0.75, 0.5, 0.25]
        .map(|depth: f64| (colour(depth), three_digits(low + depth * depth * (high - low))));
    let scales =
        [[-0.5, cells[0].len() as f64 - 0.5], [cells.len() as f64 - 0.5, -0.5]].map(Scale::linear);
    let mut canvas = Canvas::new(figure, scales, &key);
    let [x, y] = canvas.axes;
    for (row, values) in cells.iter().enumerate() {
        for (column, &value) in values.iter().enumerate() {
            let [xs, ys] = [(x, column), (y, row)]
                .map(|(axis, i)| [-0.5, 0.5].map(|side| axis.pixel(i as f64 + side)));
            canvas.rectangle(
                xs,
                ys,
                &format!(r##"fill="{}" stroke="#ddd""##, colour(depth(value))),
            );
            if xs[1] - xs[0] >= LABELLED_CELL[0] && ys[1] - ys[0] >= LABELLED_CELL[1] {
                let style = format!(
                    r#"text-anchor="middle" fill="{}""#,
                    if depth(value) > 0.6 { "white" } else { "black" }
                );
                canvas.text(
                    [xs[0].midpoint(xs[1]), ys[0].midpoint(ys[1]) + 4.0],
                    &three_digits(value),
                    &style,
                );
            }
        }
    }
    canvas.finish()
}

/// Formats a value to about three significant digits. An integer below 10^7 is written in full.
fn three_digits(value: f64) -> String {
    match value.abs() {
        size if value.fract() == 0.0 && size < 1e7 => value.to_string(),
        1e-3..1e7 => format!("{value:.0$}", (2.0 - value.abs().log10().floor()) as usize),
        _ => format!("{value:.1e}"),
    }
}
