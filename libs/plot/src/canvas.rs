//! Draws the parts that every chart has: a frame, labelled axes, a title and a legend.

use std::collections::BTreeSet;

use crate::axis::{Axis, Scale};
use crate::ticks::{Tick, ticks};
use crate::{Figure, Picture, font};

/// The font sizes of the ticks and the legend, of the labels of the axes, and of the title.
const SMALL: f64 = 12.0;
const MEDIUM: f64 = 13.0;
const LARGE: f64 = 15.0;

/// The pixels between labelled ticks at which the horizontal and the vertical axis aim.
const TICK_SPACING: [f64; 2] = [95.0, 60.0];

/// The margins to the left of, to the right of and below the plotting area, in a figure of the
/// default size whose texts are short. The right one is for a figure with a legend.
const USUAL_LEFT: f64 = 78.0;
const USUAL_RIGHT: f64 = 142.0;
const USUAL_BOTTOM: f64 = 56.0;

/// The largest share of the figure's width or height that one name may take.
const NAME_SHARE: f64 = 0.28;

/// The angle in degrees at which names that do not fit side by side are written.
const SLANT: f64 = 40.0;

/// An SVG document that is being written.
pub(crate) struct Canvas {
    svg: String,
    missing_characters: BTreeSet<char>,
    /// The horizontal axis and the vertical axis.
    pub axes: [Axis; 2],
}

impl Canvas {
    /// Starts a chart with these scales, and a legend with a row for each pair of a colour and a
    /// name. The margins are made wide enough for their texts.
    pub fn new(figure: &Figure, scales: [Scale; 2], legend: &[(String, String)]) -> Self {
        let [width, height] = figure.size.map(f64::from);
        let proportion = (width / f64::from(Figure::default().size[0])).min(1.0);
        let [mut x_ticks, y_ticks] = [0, 1].map(|direction| {
            let names = &figure.axes[direction].categories;
            let name = |(index, name): (u32, &String)| {
                (index.into(), font::shortened(name, SMALL, NAME_SHARE * width))
            };
            match names[..] {
                [] => ticks(
                    scales[direction],
                    (f64::from(figure.size[direction]) / TICK_SPACING[direction]).max(4.0),
                ),
                _ => (0..).zip(names).map(name).collect(),
            }
        });
        let widest = |ticks: &[Tick]| {
            ticks.iter().map(|(_, label)| font::width(label, SMALL)).fold(0.0, f64::max)
        };
        let legend_name = |name: &str| font::shortened(name, SMALL, NAME_SHARE * width);
        let names = legend.iter().map(|(_, name)| 18.0 + font::width(&legend_name(name), SMALL));
        let legend_width = names.fold(font::width(&legend_name(&figure.legend), SMALL), f64::max);

        let mut left = (widest(&y_ticks) + 34.0).max(USUAL_LEFT * proportion);
        let right = width
            - if legend.is_empty() {
                28.0
            } else {
                (legend_width + 22.0).max(USUAL_RIGHT * proportion)
            };
        let labelled = x_ticks.iter().filter(|(_, label)| !label.is_empty()).count();
        let is_slanted = (widest(&x_ticks) + 6.0) * labelled as f64 > right - left;
        let (sine, cosine) = SLANT.to_radians().sin_cos();
        let mut bottom = height - USUAL_BOTTOM;
        if is_slanted {
            for (_, label) in &mut x_ticks {
                *label = font::shortened(label, SMALL, NAME_SHARE * height / sine);
            }
            bottom -= sine * widest(&x_ticks) - 4.0;
            left =
                left.max(cosine * widest(&x_ticks[..1]) - (right - left) / (3 * labelled) as f64);
        }
        let top = if figure.title.is_empty() && height < 400.0 { 16.0 } else { 40.0 };
        // The edges are even, so that the cells of a scatter plot tile the area.
        let axes = [(0, [left, right]), (1, [bottom, top])].map(|(direction, pixels)| Axis {
            scale: scales[direction],
            pixels: pixels.map(|pixel| 2.0 * (pixel / 2.0).round()),
        });

        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" font-family=\"DejaVu Sans, Verdana, sans-serif\" \
             font-size=\"{SMALL}\">"
        );
        let mut canvas = Self { svg, missing_characters: BTreeSet::new(), axes };
        canvas.rectangle([0.0, width], [0.0, height], r#"fill="white""#);
        canvas.titles(figure);
        canvas.ticks(&x_ticks, &y_ticks, is_slanted);
        if !legend.is_empty() {
            canvas.legend(
                &legend_name(&figure.legend),
                legend.iter().map(|(colour, name)| (colour, legend_name(name))),
            );
        }
        let area = rectangle_path(axes[0].pixels, axes[1].pixels);
        canvas.svg += &format!(
            "\n<clipPath id=\"area\"><path d=\"{area}\"/></clipPath>\n<g clip-path=\"url(#area)\">"
        );
        canvas
    }

    /// Draws the title and the labels of the axes. A long one gets a smaller font, so that it fits.
    fn titles(&mut self, figure: &Figure) {
        let [width, height] = figure.size.map(f64::from);
        let [x, y] = self.axes.map(|axis| axis.pixel_at(0.5));
        for (text, size, room, at, turn) in [
            (&figure.title, LARGE, x.min(width - x), [x, 24.0], ""),
            (&figure.axes[0].label, MEDIUM, x.min(width - x), [x, height - 14.0], ""),
            (
                &figure.axes[1].label,
                MEDIUM,
                y.min(height - y),
                [-y, 18.0],
                r#" transform="rotate(-90)""#,
            ),
        ] {
            let room = 2.0 * room - 8.0;
            let size = (room / font::width(text, 1.0)).clamp(0.6 * size, size);
            let style = format!(r#"text-anchor="middle" font-size="{size:.1}"{turn}"#);
            self.text(at, &font::shortened(text, size, room + 1.0), &style);
        }
    }

    fn ticks(&mut self, x_ticks: &[Tick], y_ticks: &[Tick], is_slanted: bool) {
        let [x, y] = self.axes;
        let [left, bottom] = self.axes.map(|axis| axis.pixels[0]);
        let length = |label: &str| if label.is_empty() { 3 } else { 5 };
        for (value, label) in x_ticks {
            let pixel = x.pixel(*value);
            self.path(&format!("M{pixel:.1} {bottom}v{}", length(label)), r#"stroke="black""#);
            if is_slanted {
                let turn = format!("rotate(-{SLANT} {pixel:.1} {})", bottom + 8.0);
                self.text(
                    [pixel, bottom + 14.0],
                    label,
                    &format!(r#"text-anchor="end" transform="{turn}""#),
                );
            } else {
                self.text([pixel, bottom + 19.0], label, r#"text-anchor="middle""#);
            }
        }
        for (value, label) in y_ticks {
            let pixel = y.pixel(*value);
            self.path(&format!("M{left} {pixel:.1}h-{}", length(label)), r#"stroke="black""#);
            self.text([left - 8.0, pixel + 4.0], label, r#"text-anchor="end""#);
        }
    }

    fn legend<'a>(&mut self, heading: &str, entries: impl Iterator<Item = (&'a String, String)>) {
        let [right, top] = self.axes.map(|axis| axis.pixels[1]);
        let x = right + 14.0;
        self.text([x, top + 10.0], heading, "");
        for (row, (colour, name)) in (0..).zip(entries) {
            let y = top + 20.0 + 19.0 * f64::from(row);
            self.rectangle([x, x + 12.0], [y, y + 12.0], &format!(r#"fill="{colour}""#));
            self.text([x + 18.0, y + 10.5], &name, "");
        }
    }

    pub fn path(&mut self, commands: &str, style: &str) {
        self.svg += &format!("\n<path d=\"{commands}\" {style}/>");
    }

    pub fn rectangle(&mut self, xs: [f64; 2], ys: [f64; 2], style: &str) {
        self.path(&rectangle_path(xs, ys), style);
    }

    /// Draws `text`, with markup escaped and control characters replaced by spaces.
    pub fn text(&mut self, [x, y]: [f64; 2], text: &str, style: &str) {
        if text.is_empty() {
            return;
        }
        let allowed =
            text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
        self.missing_characters.extend(allowed.chars().filter(|&c| !font::has_glyph(c)));
        let escaped = allowed.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        self.svg += &format!("\n<text x=\"{x:.1}\" y=\"{y:.1}\" {style}>{escaped}</text>");
    }

    pub fn finish(mut self) -> Picture {
        self.svg += "\n</g>";
        self.rectangle(self.axes[0].pixels, self.axes[1].pixels, r#"fill="none" stroke="black""#);
        Picture { svg: self.svg + "\n</svg>\n", missing_characters: self.missing_characters }
    }
}

fn rectangle_path([left, right]: [f64; 2], [bottom, top]: [f64; 2]) -> String {
    format!("M{left:.1} {bottom:.1}H{right:.1}V{top:.1}H{left:.1}z")
}
