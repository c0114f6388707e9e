//! The kinds of chart, one in each file.
//!
//! Each chart needs at least one point, and all numbers must be finite.

mod bars;
mod heat_map;
mod histogram;
mod lines;
mod scatter;

pub use bars::bars;
pub use heat_map::heat_map;
pub use histogram::histogram;
pub use lines::lines;
pub use scatter::{Background, scatter};

use crate::Figure;
use crate::axis::Scale;
use crate::canvas::Canvas;

/// The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
const COLOURS: [&str; 8] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#000000", "#56b4e9", "#d55e00", "#f0e442"];

/// The most groups in a chart, which is the number of colours that can be told apart.
pub const MAX_GROUPS: usize = COLOURS.len();

/// Half the length of the strokes that end an error bar, in pixels.
const CAP: f64 = 3.5;

/// One row of a chart.
#[derive(Clone, Copy)]
pub struct Point {
    /// The coordinates x and y.
    pub at: [f64; 2],
    /// The index of its group.
    pub group: usize,
    /// The length of its error bar on each side, or 0 if it has none.
    pub error: f64,
}

/// Points in up to [`MAX_GROUPS`] groups, each with its colour.
pub struct Points {
    /// The points, in any order.
    pub rows: Vec<Point>,
    /// The name of each group. With no names there is one group, and no legend.
    pub groups: Vec<String>,
}

impl Points {
    fn values(&self, direction: usize) -> impl Iterator<Item = f64> + Clone {
        self.rows.iter().map(move |point| point.at[direction])
    }

    /// Returns the values in one direction, and the ends of their error bars in that direction.
    fn values_with_errors(&self, direction: usize) -> impl Iterator<Item = f64> + Clone {
        self.rows.iter().flat_map(move |point| {
            [-1.0, 0.0, 1.0].map(|side| point.at[direction] + side * point.error)
        })
    }

    fn canvas(&self, figure: &Figure, scales: [Scale; 2]) -> Canvas {
        let legend = COLOURS.map(String::from).into_iter().zip(self.groups.iter().cloned());
        Canvas::new(figure, scales, &Vec::from_iter(legend))
    }

    /// Starts a chart that fits the points with these margins, and draws their vertical error bars.
    fn canvas_with_errors(&self, figure: &Figure, margins: [f64; 2]) -> Canvas {
        let x = Scale::fitting(&figure.axes[0], self.values(0), margins[0]);
        let y = Scale::fitting(&figure.axes[1], self.values_with_errors(1), margins[1]);
        let mut canvas = self.canvas(figure, [x, y]);
        let mut rows: Vec<_> = self.rows.iter().filter(|point| point.error > 0.0).collect();
        rows.sort_by_key(|point| (point.group, point.at.map(f64::to_bits), point.error.to_bits()));
        for point in rows {
            let across = canvas.axes[0].pixel(point.at[0]);
            error_bar(&mut canvas, 1, across, point, COLOURS[point.group]);
        }
        canvas
    }
}

/// Draws the error bar of a point along the axis `direction`, at the pixel `across` on the other axis.
fn error_bar(canvas: &mut Canvas, direction: usize, across: f64, point: &Point, colour: &str) {
    let axis = canvas.axes[direction];
    let [low, high] = [-1.0, 1.0].map(|side| point.at[direction] + side * point.error);
    let place = |value: f64, offset: f64| {
        let mut pixels = [across + offset; 2];
        pixels[direction] = axis.nearest_pixel(value);
        format!("{:.1} {:.1}", pixels[0], pixels[1])
    };
    let mut commands = format!("M{}L{}", place(low, 0.0), place(high, 0.0));
    for end in [low, high].into_iter().filter(|&end| axis.scale.contains(end)) {
        commands += &format!("M{}L{}", place(end, -CAP), place(end, CAP));
    }
    canvas.path(&commands, &format!(r#"stroke="{colour}" stroke-width="1.2""#));
}

#[cfg(test)]
mod tests {
    use resvg::tiny_skia::Pixmap;

    use super::*;
    use crate::{Format, Picture};

    fn figure() -> Figure {
        Figure { title: "</text><script>&\u{1}".into(), ..Figure::default() }
    }

    fn point(at: [f64; 2], group: usize) -> Point {
        Point { at, group, error: 0.0 }
    }

    #[test]
    fn a_million_points_make_a_small_file_and_labels_are_escaped() {
        let nth = |i: u32| {
            point(
                [(f64::from(i) * 0.754_877_666).fract(), (f64::from(i) * 0.569_840_291).fract()],
                i as usize % 3,
            )
        };
        let points = Points {
            rows: (0..1_000_000).map(nth).collect(),
            groups: ["a", "<b>", "c"].map(String::from).into(),
        };
        for Picture { svg, .. } in [
            scatter(&points, None, &figure()),
            lines(&points, &figure()),
            histogram(&points, Some(50), &figure()),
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
            rows: vec![point([-1.0, -1.0], 0), point([1.0, 1.0], 1)],
            groups: vec!["0".into(), "1".into()],
        };
        let above =
            |places: &[[f64; 2]]| places.iter().map(|at| usize::from(at[1] > 0.0)).collect();
        let drawn = scatter(&points, Some(&above), &figure());
        let picture = Pixmap::decode_png(&drawn.to_bytes(Format::Png).unwrap()).unwrap();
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

    #[test]
    fn bars_and_their_errors_end_at_their_values() {
        let points = Points {
            rows: vec![Point { error: 90.0, ..point([0.0, 10.0], 0) }, point([1.0, 100.0], 0)],
            groups: Vec::new(),
        };
        let mut figure = figure();
        figure.axes[0].categories = vec!["a".into(), "b".into()];
        figure.axes[1].is_logarithmic = true;
        figure.axes[1].limits = Some([1.0, 1000.0]);
        // The area runs from pixel 424 up to pixel 40, so each decade takes 128 pixels.
        let svg = bars(&points, &figure).svg;
        for expected in
            ["M110.7 424.0H372.3V296.0", "M437.7 424.0H699.3V168.0", "M241.5 424.0L241.5 168.0"]
        {
            assert!(svg.contains(expected), "{expected} in {svg}");
        }
    }
}
