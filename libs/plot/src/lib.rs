//! The pictures of mordell: scatter plots, lines, histograms and heat maps, as SVG or PNG.
//!
//! The SVG is written here, because a charting library writes an element for each point. We keep one
//! point for each few pixels, all in one path, so a million points stay small. resvg makes the PNG.

mod axis;
mod canvas;
mod charts;

use resvg::{tiny_skia, usvg};

pub use canvas::Labels;
pub use charts::{Background, MAX_GROUPS, Points, heat_map, histogram, lines, scatter};

/// Renders one of our pictures at twice its size, in a font that comes with the program.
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
