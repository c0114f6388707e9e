//! The line chart.

use super::{COLOURS, Point, Points};
use crate::{Figure, Picture};

/// Draws a line through the points of each group, in the order of x.
pub fn lines(points: &Points, figure: &Figure) -> Picture {
    let has_errors = points.rows.iter().any(|point| point.error > 0.0);
    let mut canvas = points.canvas_with_errors(figure, [if has_errors { 0.03 } else { 0.0 }, 0.04]);
    let [x, y] = canvas.axes;
    // All the points beyond one end of the axis count as one column.
    let column_of = |pixel: f64| pixel.clamp(x.pixels[0] - 1.0, x.pixels[1] + 1.0) as i32;
    let mut rows: Vec<_> = points
        .rows
        .iter()
        .map(|&Point { at, group, .. }| (group, x.pixel(at[0]), y.pixel(at[1])))
        .collect();
    rows.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)).then(a.2.total_cmp(&b.2)));
    for line in rows.chunk_by(|a, b| a.0 == b.0) {
        // Within one column of pixels, only the first, last, lowest and highest points are visible.
        let mut corners: Vec<_> = line
            .chunk_by(|a, b| column_of(a.1) == column_of(b.1))
            .flat_map(|column| {
                let by_height = |a: &usize, b: &usize| column[*a].2.total_cmp(&column[*b].2);
                let mut kept = [
                    Some(0),
                    (0..column.len()).min_by(by_height),
                    (0..column.len()).max_by(by_height),
                    Some(column.len() - 1),
                ];
                kept.sort();
                kept.into_iter().flatten().map(|i| format!("{:.1} {:.1}", column[i].1, column[i].2))
            })
            .collect();
        corners.dedup();
        let style = format!(
            "fill=\"none\" stroke=\"{}\" stroke-width=\"1.6\" \
             stroke-linecap=\"round\" stroke-linejoin=\"round\"",
            COLOURS[line[0].0]
        );
        canvas.path(&format!("M{}h0", corners.join(" ")), &style);
    }
    canvas.finish()
}
