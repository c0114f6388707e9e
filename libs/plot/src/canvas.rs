//! Draws the parts that every chart has: a frame, labelled axes, a title and a legend.

use crate::axis::Axis;

/// The edges of the plotting area in pixels: left and right, then bottom and top.
pub(crate) const AREA: [[f64; 2]; 2] = [[78.0, 618.0], [424.0, 40.0]];

/// The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
pub(crate) const COLOURS: [&str; 8] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#000000", "#56b4e9", "#d55e00", "#f0e442"];

/// The labels of a chart. They may be any text.
#[derive(Debug, Clone)]
pub struct Labels {
    /// The title above the chart.
    pub title: String,
    /// The label below the horizontal axis.
    pub x: String,
    /// The label beside the vertical axis.
    pub y: String,
    /// The heading of the legend.
    pub legend: String,
}

/// An SVG document that is being written.
pub(crate) struct Canvas(String);

impl Canvas {
    pub fn new(labels: &Labels) -> Self {
        let mut canvas = Self(
            concat!(
                r#"<svg xmlns="http://www.w3.org/2000/svg" width="760" height="480" "#,
                r#"viewBox="0 0 760 480" font-family="DejaVu Sans, Verdana, sans-serif" "#,
                r#"font-size="12">"#,
            )
            .into(),
        );
        canvas.rectangle([0.0, 760.0], [0.0, 480.0], r#"fill="white""#);
        let [x, y] = AREA.map(|[from, to]| from.midpoint(to));
        canvas.text([x, 24.0], &labels.title, r#"text-anchor="middle" font-size="15""#);
        canvas.text([x, 466.0], &labels.x, r#"text-anchor="middle" font-size="13""#);
        canvas.text(
            [-y, 18.0],
            &labels.y,
            r#"text-anchor="middle" font-size="13" transform="rotate(-90)""#,
        );
        canvas.text([AREA[0][1] + 14.0, AREA[1][1] + 10.0], &labels.legend, "");
        canvas
    }

    /// Returns the horizontal and vertical axes for `ranges`, and draws their ticks.
    pub fn axes(&mut self, ranges: [[f64; 2]; 2]) -> [Axis; 2] {
        let axes = [0, 1].map(|i| Axis::new(ranges[i], AREA[i]));
        for (direction, axis) in axes.into_iter().enumerate() {
            axis.ticks()
                .iter()
                .for_each(|(value, text)| self.tick(direction, axis.pixel(*value), text));
        }
        axes
    }

    /// Draws a tick and its label, on the horizontal axis if `direction` is 0 and on the vertical
    /// axis otherwise.
    pub fn tick(&mut self, direction: usize, pixel: f64, text: &str) {
        let [[left, _], [bottom, _]] = AREA;
        if direction == 0 {
            self.path(&format!("M{pixel:.1} {bottom}v5"), r#"stroke="black""#);
            self.text([pixel, bottom + 19.0], text, r#"text-anchor="middle""#);
        } else {
            self.path(&format!("M{left} {pixel:.1}h-5"), r#"stroke="black""#);
            self.text([left - 8.0, pixel + 4.0], text, r#"text-anchor="end""#);
        }
    }

    /// Draws a row of the legend for each pair of a colour and a name.
    pub fn legend<'a>(&mut self, entries: impl Iterator<Item = (&'a str, &'a str)>) {
        for (row, (colour, name)) in (0..).zip(entries) {
            let x = AREA[0][1] + 14.0;
            let y = AREA[1][1] + 20.0 + 19.0 * f64::from(row);
            self.rectangle([x, x + 12.0], [y, y + 12.0], &format!(r#"fill="{colour}""#));
            self.text([x + 18.0, y + 10.5], name, "");
        }
    }

    pub fn path(&mut self, commands: &str, style: &str) {
        self.0 += &format!("\n<path d=\"{commands}\" {style}/>");
    }

    pub fn rectangle(&mut self, [left, right]: [f64; 2], [bottom, top]: [f64; 2], style: &str) {
        self.path(&format!("M{left:.1} {bottom:.1}H{right:.1}V{top:.1}H{left:.1}z"), style);
    }

    /// Draws `text`, with markup escaped and control characters replaced by spaces.
    pub fn text(&mut self, [x, y]: [f64; 2], text: &str, style: &str) {
        let allowed =
            text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
        let escaped = allowed.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        self.0 += &format!("\n<text x=\"{x:.1}\" y=\"{y:.1}\" {style}>{escaped}</text>");
    }

    pub fn finish(mut self) -> String {
        self.rectangle(AREA[0], AREA[1], r#"fill="none" stroke="black""#);
        self.0 + "\n</svg>\n"
    }
}
