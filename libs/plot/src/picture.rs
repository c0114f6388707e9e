//! A finished chart, and its conversion to the formats of files.

use std::collections::BTreeSet;

use resvg::{tiny_skia, usvg};

/// The number of SVG pixels in an inch.
const PIXELS_PER_INCH: f32 = 96.0;

/// The format of a picture's file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// SVG, whose text is shown in the fonts of its viewer.
    Svg,
    /// PNG, at twice the size of the figure.
    Png,
    /// PDF, with the font embedded.
    Pdf,
}

/// A chart that has been drawn.
pub struct Picture {
    pub(crate) svg: String,
    /// The characters of its texts that the font lacks.
    pub missing_characters: BTreeSet<char>,
}

impl Picture {
    /// Returns the contents of the picture's file.
    pub fn to_bytes(&self, format: Format) -> Result<Vec<u8>, String> {
        match format {
            Format::Svg => Ok(self.svg.clone().into_bytes()),
            Format::Png => {
                let tree = self.tree()?;
                let size = tree.size().to_int_size();
                let mut pixels = tiny_skia::Pixmap::new(2 * size.width(), 2 * size.height())
                    .ok_or("the picture is empty")?;
                resvg::render(
                    &tree,
                    tiny_skia::Transform::from_scale(2.0, 2.0),
                    &mut pixels.as_mut(),
                );
                pixels.encode_png().map_err(|error| error.to_string())
            }
            Format::Pdf => {
                let page = svg2pdf::PageOptions { dpi: PIXELS_PER_INCH };
                svg2pdf::to_pdf(&self.tree()?, <_>::default(), page)
                    .map_err(|error| error.to_string())
            }
        }
    }

    fn tree(&self) -> Result<usvg::Tree, String> {
        let mut options = usvg::Options::default();
        options.fontdb_mut().load_font_data(dejavu::sans::regular().to_vec());
        usvg::Tree::from_str(&self.svg, &options).map_err(|error| error.to_string())
    }
}
