//! Draws the four kinds of chart as SVG text.
//!
//! Each chart needs at least one point, and all numbers must be finite.

use std::collections::BTreeMap;

use crate::Labels;
use crate::axis::Axis;
use crate::canvas::{AREA, COLOURS, Canvas};

/// The most groups in a chart, which is the number of colours that can be told apart.
pub const MAX_GROUPS: usize = COLOURS.len();

/// The side in pixels of the squares in each of which a scatter plot keeps one point.
const CELL: f64 = 2.0;

/// The number of points from which a scatter plot has small dots, so that fewer overlap.
const SMALL_DOTS_FROM: usize = 2000;

/// The most columns of a heat map whose cells still have room for their values.
const MAX_LABELLED_COLUMNS: usize = 10;

/// The most rows of a heat map whose cells still have room for their values.
const MAX_LABELLED_ROWS: usize = 20;

/// Points in up to [`MAX_GROUPS`] groups, each with its colour.
pub struct Points {
    /// The coordinates x and y of each point, and the index of its group.
    pub rows: Vec<([f64; 2], usize)>,
    /// The name of each group. With no names there is one group, and no legend.
    pub groups: Vec<String>,
}

/// A function that returns a group for each of the given points. A scatter plot tints its
/// background at each point with the colour of that group.
pub type Background<'a> = &'a dyn Fn(&[[f64; 2]]) -> Vec<usize>;

impl Points {
    fn range(&self, direction: usize, margin: f64) -> [f64; 2] {
        Axis::range(self.rows.iter().map(|(at, _)| at[direction]), margin)
    }

    fn canvas(&self, labels: &Labels) -> Canvas {
        let mut canvas = Canvas::new(labels);
        canvas.legend(COLOURS.into_iter().zip(self.groups.iter().map(String::as_str)));
        canvas
    }
}

/// Draws a scatter plot. Where points overlap, a pseudorandom one of them is drawn for all.
pub fn scatter(points: &Points, background: Option<Background>, labels: &Labels) -> String {
    let mut canvas = points.canvas(labels);
    let [x, y] = canvas.axes([points.range(0, 0.03), points.range(1, 0.03)]);
    if let Some(background) = background {
        shade(&mut canvas, [x, y], background);
    }
    let mut cells = BTreeMap::new();
    for &(at, group) in &points.rows {
        let row = y.pixel(at[1]);
        let column = x.pixel(at[0]);
        // Each cell keeps the point whose coordinates have the least hash, so that the chart does
        // not depend on the order of the rows.
        let hash =
            (at[0].to_bits() ^ at[1].to_bits().rotate_left(32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let dot = (hash, group, [column.round() as i32, row.round() as i32]);
        cells
            .entry(((row / CELL) as i32, (column / CELL) as i32))
            .and_modify(|kept| *kept = dot.min(*kept))
            .or_insert(dot);
    }
    let mut paths = [(); MAX_GROUPS].map(|()| (String::from("M0 0"), [0, 0]));
    for (_, group, at) in cells.into_values() {
        let (commands, last) = &mut paths[group];
        *commands += &format!("m{} {}h0", at[0] - last[0], at[1] - last[1]).replace(" -", "-");
        *last = at;
    }
    let width = if points.rows.len() < SMALL_DOTS_FROM { 5.0 } else { 2.4 };
    for ((commands, _), colour) in paths.iter().zip(COLOURS).take(points.groups.len().max(1)) {
        canvas.path(
            commands,
            &format!(r#"stroke="{colour}" stroke-width="{width}" stroke-linecap="round""#),
        );
    }
    canvas.finish()
}

/// Tints the plotting area, with one rectangle for each horizontal run of cells of the same group.
fn shade(canvas: &mut Canvas, [x, y]: [Axis; 2], background: Background) {
    let [[left, right], [bottom, top]] = AREA;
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

/// Draws a line through the points of each group, in the order of x.
pub fn lines(points: &Points, labels: &Labels) -> String {
    let mut canvas = points.canvas(labels);
    let [x, y] = canvas.axes([points.range(0, 0.0), points.range(1, 0.04)]);
    let mut rows: Vec<_> =
        points.rows.iter().map(|&(at, group)| (group, x.pixel(at[0]), y.pixel(at[1]))).collect();
    rows.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)).then(a.2.total_cmp(&b.2)));
    for line in rows.chunk_by(|a, b| a.0 == b.0) {
        // Within one column of pixels, only the first, last, lowest and highest points are visible.
        let mut corners: Vec<_> = line
            .chunk_by(|a, b| a.1 as i32 == b.1 as i32)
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

/// Draws a histogram of x for each group, with `bins` bins of equal width.
pub fn histogram(points: &Points, bins: usize, labels: &Labels) -> String {
    let range = points.range(0, 0.0);
    let mut counts = vec![vec![0.0; bins]; points.groups.len().max(1)];
    let bin_axis = Axis::new(range, [0.0, bins as f64]);
    points.rows.iter().for_each(|&(at, group)| {
        counts[group][(bin_axis.pixel(at[0]) as usize).min(bins - 1)] += 1.0;
    });
    let tallest = counts.iter().flatten().copied().fold(0.0, f64::max);
    let mut canvas = points.canvas(labels);
    let [x, y] = canvas.axes([range, [0.0, 1.05 * tallest]]);
    for (counts, colour) in counts.iter().zip(COLOURS) {
        let bar = |(bin, &count): (usize, &f64)| {
            format!("V{:.1}H{:.1}", y.pixel(count), x.pixel(bin_axis.value(bin as f64 + 1.0)))
        };
        let bars = counts.iter().enumerate().map(bar).collect::<String>();
        let [[left, _], [bottom, _]] = AREA;
        canvas.path(
            &format!("M{left} {bottom}{bars}V{bottom}"),
            &format!(r#"fill="{colour}" fill-opacity="0.3" stroke="{colour}" stroke-width="1.3""#),
        );
    }
    canvas.finish()
}

/// Draws a heat map of `cells[row][column]`, with the first row on top. A small map also shows the
/// value of each cell.
pub fn heat_map(
    columns: &[String],
    rows: &[String],
    cells: &[Vec<f64>],
    labels: &Labels,
) -> String {
    let mut canvas = Canvas::new(labels);
    let x = Axis::new([0.0, columns.len() as f64], AREA[0]);
    let y = Axis::new([rows.len() as f64, 0.0], AREA[1]);
    for (direction, (axis, names)) in [(x, columns), (y, rows)].into_iter().enumerate() {
        names
            .iter()
            .enumerate()
            .for_each(|(i, name)| canvas.tick(direction, axis.pixel(i as f64 + 0.5), name));
    }
    let [low, high] = Axis::range(cells.iter().flatten().copied().chain([0.0]), 0.0);
    // The square root keeps the small cells of a confusion matrix visible.
    let depth = |value: f64| ((value - low) / (high - low)).sqrt();
    let colour = |depth: f64| {
        let [r, g, b] = [0.0, 72.0, 130.0].map(|darkest| (255.0 - depth * (255.0 - darkest)) as u8);
        format!("#{r:02x}{g:02x}{b:02x}")
    };
    for (row, values) in cells.iter().enumerate() {
        for (column, &value) in values.iter().enumerate() {
            let [xs, ys] = [(x, column), (y, row)]
                .map(|(axis, i)| [axis.pixel(i as f64), axis.pixel(i as f64 + 1.0)]);
            canvas.rectangle(
                xs,
                ys,
                &format!(r##"fill="{}" stroke="#ddd""##, colour(depth(value))),
            );
            if columns.len() <= MAX_LABELLED_COLUMNS && rows.len() <= MAX_LABELLED_ROWS {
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
    let key = [1.0, 0.75, 0.5, 0.25]
        .map(|depth: f64| (colour(depth), three_digits(low + depth * depth * (high - low))));
    canvas.legend(key.iter().map(|(colour, text)| (colour.as_str(), text.as_str())));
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

#[cfg(test)]
mod tests {
    use resvg::tiny_skia::Pixmap;

    use super::*;

    fn labels() -> Labels {
        Labels {
            title: "</text><script>&\u{1}".into(),
            x: "x".into(),
            y: "y".into(),
            legend: String::new(),
        }
    }

    #[test]
    fn a_million_points_make_a_small_file_and_labels_are_escaped() {
        let point = |i: u32| {
            (
                [(f64::from(i) * 0.754_877_666).fract(), (f64::from(i) * 0.569_840_291).fract()],
                i as usize % 3,
            )
        };
        let points = Points {
            rows: (0..1_000_000).map(point).collect(),
            groups: ["a", "<b>", "c"].map(String::from).into(),
        };
        for svg in [
            scatter(&points, None, &labels()),
            lines(&points, &labels()),
            histogram(&points, 50, &labels()),
        ] {
            assert!(svg.len() < 400_000, "{}", svg.len());
            assert!(
                svg.contains("&lt;/text&gt;&lt;script&gt;&amp; <") && svg.contains(">&lt;b&gt;<")
            );
        }
    }

    #[test]
    fn points_and_regions_are_drawn_where_they_lie() {
        let points = Points {
            rows: vec![([-1.0, -1.0], 0), ([1.0, 1.0], 1)],
            groups: vec!["0".into(), "1".into()],
        };
        let above =
            |places: &[[f64; 2]]| places.iter().map(|at| usize::from(at[1] > 0.0)).collect();
        let svg = scatter(&points, Some(&above), &labels());
        let picture = Pixmap::decode_png(&crate::png(&svg).unwrap()).unwrap();
        let colour = |x: u32, y: u32| {
            picture
                .pixel(2 * x, 2 * y)
                .map(|pixel| [pixel.red(), pixel.green(), pixel.blue()])
                .unwrap()
        };
        assert_eq!([colour(93, 413), colour(603, 51)], [[0x00, 0x72, 0xb2], [0xe6, 0x9f, 0x00]]);
        let top = colour(300, 100);
        let bottom = colour(300, 400);
        assert!(top[0] > top[2] && bottom[0] < bottom[2], "{top:?} {bottom:?}");
    }
}
