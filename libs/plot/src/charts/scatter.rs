//! The scatter plot, which may lie over the regions of a classifier.

use std::collections::BTreeMap;

use super::{COLOURS, MAX_GROUPS, Point, Points};
use crate::canvas::Canvas;
use crate::{Figure, Picture};

/// The side in pixels of the squares in each of which a scatter plot keeps one point.
const CELL: f64 = 2.0;

/// The number of points from which a scatter plot has small dots, so that fewer overlap.
const SMALL_DOTS_FROM: usize = 2000;

/// A function that returns a group for each of the given points. A scatter plot tints its
/// background at each point with the colour of that group.
pub type Background<'a> = &'a dyn Fn(&[[f64; 2]]) -> Vec<usize>;

/// Draws a scatter plot. Where points overlap, a pseudorandom one of them is drawn for all.
pub fn scatter(points: &Points, background: Option<Background>, figure: &Figure) -> Picture {
    let mut canvas = points.canvas_with_errors(figure, [0.03, 0.03]);
    let [x, y] = canvas.axes;
    if let Some(background) = background {
        shade(&mut canvas, background);
    }
    // A few dots are placed to a tenth of a pixel, so that they lie on their error bars. Many are
    // placed on whole pixels, which keeps the file small.
    let is_sparse = points.rows.len() < SMALL_DOTS_FROM;
    let steps = if is_sparse { 10.0 } else { 1.0 };
    let mut cells = BTreeMap::new();
    let is_shown = |point: &&Point| x.scale.contains(point.at[0]) && y.scale.contains(point.at[1]);
    for &Point { at, group, .. } in points.rows.iter().filter(is_shown) {
        let row = y.pixel(at[1]);
        let column = x.pixel(at[0]);
        // Each cell keeps the point whose coordinates have the least hash, so that the chart does
        // not depend on the order of the rows.
        let hash =
            (at[0].to_bits() ^ at[1].to_bits().rotate_left(32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let dot = (hash, group, [column, row].map(|pixel| (pixel * steps).round() as i32));
        cells
            .entry(((row / CELL) as i32, (column / CELL) as i32))
            .and_modify(|kept| *kept = dot.min(*kept))
            .or_insert(dot);
    }
    let mut paths = [(); MAX_GROUPS].map(|()| (String::from("M0 0"), [0, 0]));
    for (_, group, at) in cells.into_values() {
        let (commands, last) = &mut paths[group];
        let [right, down] = [0, 1].map(|i| f64::from(at[i] - last[i]) / steps);
        *commands += &format!("m{right} {down}h0").replace(" -", "-");
        *last = at;
    }
    let width = if is_sparse { 5.0 } else { 2.4 };
    for ((commands, _), colour) in paths.iter().zip(COLOURS).take(points.groups.len().max(1)) {
        canvas.path(
            commands,
            &format!(r#"stroke="{colour}" stroke-width="{width}" stroke-linecap="round""#),
        );
    }
    canvas.finish()
}

/// Tints the plotting area, with one rectangle for each horizontal run of cells of the same group.
fn shade(canvas: &mut Canvas, background: Background) {
    let [x, y] = canvas.axes;
    let [[left, right], [bottom, top]] = [x.pixels, y.pixels];
    let starts = |from: f64, to: f64| {
        (0..((to - from) / CELL) as u32).map(move |i| from + f64::from(i) * CELL)
    };
    let centre = |column: f64, row: f64| [x.value(column + CELL / 2.0), y.value(row + CELL / 2.0)];
    let places: Vec<_> = starts(top, bottom)
        .flat_map(|row| starts(left, right).map(move |column| centre(column, row)))
        .collect();
    let mut paths: [String; MAX_GROUPS] = Default::default();
    for (row, groups) in
        starts(top, bottom).zip(background(&places).chunks(starts(left, right).len()))
    {
        let mut column = left;
        for run in groups.chunk_by(|a, b| a == b) {
            let length = run.len() as f64 * CELL;
            paths[run[0]] += &format!("M{column} {row}h{length}v{CELL}h-{length}z");
            column += length;
        }
    }
    for (commands, colour) in paths.iter().zip(COLOURS).filter(|(commands, _)| !commands.is_empty())
    {
        canvas.path(commands, &format!(r#"fill="{colour}" fill-opacity="0.22""#));
    }
}
