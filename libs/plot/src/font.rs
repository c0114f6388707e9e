//! Measures text in the embedded font, DejaVu Sans.

use std::sync::LazyLock;

use ttf_parser::Face;

static FACE: LazyLock<Face> =
    LazyLock::new(|| Face::parse(dejavu::sans::regular(), 0).expect("the embedded font is valid"));

pub(crate) fn has_glyph(character: char) -> bool {
    FACE.glyph_index(character).is_some()
}

/// Returns the width of `text` in pixels, at the font size `size`.
pub(crate) fn width(text: &str, size: f64) -> f64 {
    let advance =
        |character| FACE.glyph_hor_advance(FACE.glyph_index(character).unwrap_or_default());
    text.chars().filter_map(advance).map(f64::from).sum::<f64>() * size
        / f64::from(FACE.units_per_em())
}

/// Returns `text`, cut short with an ellipsis if it is wider than `room`.
pub(crate) fn shortened(text: &str, size: f64, room: f64) -> String {
    if width(text, size) <= room {
        return text.into();
    }
    let mut used = width("…", size);
    let fits = |character: &char| {
        used += width(character.encode_utf8(&mut [0; 4]), size);
        used <= room
    };
    text.chars().take_while(fits).chain(['…']).collect()
}
