//! Draws the charts of mordell as SVG or PNG: scatter plots, line charts, histograms and heat maps.
//!
//! This crate writes the SVG itself, because charting libraries write an element for each point. It
//! keeps one point for every few pixels, in one path for each group, so that a chart of a million
//! points is still a small file. The PNG is rendered by resvg.

mod axis;
mod canvas;
mod charts;

use resvg::{tiny_skia, usvg};

pub use canvas::Labels;
pub use charts::{Background, MAX_GROUPS, Points, heat_map, histogram, lines, scatter};

/// Renders an SVG chart from this crate as a PNG of twice its size, with an embedded font.
pub fn png(svg: &str) -> Result<Vec<u8>, String> {
    let mut options = usvg::Options::default();
    options.fontdb_mut().load_font_data(dejavu::sans::regular().to_vec());
    let tree = usvg::Tree::from_str(svg, &options).map_err(|error| error.to_string())?;
    let size = tree.size().to_int_size();
    let mut pixels = tiny_skia::Pixmap::new(2 * size.width(), 2 * size.height())
        .ok_or("the picture is empty")?;
    resvg::render(&tree, tiny_skia::Transform::from_scale(2.0, 2.0), &mut pixels.as_mut());
    pixels.encode_png().map_err(|error| error.to_string())
}
