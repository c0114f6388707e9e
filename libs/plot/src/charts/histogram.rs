//! The histogram.

use super::{COLOURS, Points};
use crate::axis::Scale;
use crate::{Figure, Picture};

const DEFAULT_BINS: usize = 60;

/// Draws a histogram of x for each group, with `bins` bins of equal width on the axis.
pub fn histogram(points: &Points, bins: Option<usize>, figure: &Figure) -> Picture {
    let (scale, bins) = binned_scale(points, bins, figure);
    let mut counts = vec![vec![0.0; bins]; points.groups.len().max(1)];
    for point in points.rows.iter().filter(|point| scale.contains(point.at[0])) {
        counts[point.group]
            [((scale.fraction(point.at[0]) * bins as f64) as usize).min(bins - 1)] += 1.0;
    }
    let heights = Scale::from_zero(&figure.axes[1], counts.iter().flatten().copied());
    let mut canvas = points.canvas(figure, [scale, heights]);
    let [x, y] = canvas.axes;
    for (counts, colour) in counts.iter().zip(COLOURS) {
        let bar = |(bin, &count): (usize, &f64)| {
            format!(
                "V{:.1}H{:.1}",
                y.nearest_pixel(count),
                x.pixel_at((bin + 1) as f64 / bins as f64)
            )
        };
        let bars = counts.iter().enumerate().map(bar).collect::<String>();
        let [left, bottom] = [x.pixels[0], y.pixels[0]];
        canvas.path(
            &format!("M{left} {bottom}{bars}V{bottom}"),
            &format!(r#"fill="{colour}" fill-opacity="0.3" stroke="{colour}" stroke-width="1.3""#),
        );
    }
    canvas.finish()
}

/// Returns the horizontal scale and the number of bins on it.
///
/// Unless the bins or the scale are prescribed, each bin of an integer x holds equally many integers.
/// Otherwise some bins would look fuller only because they hold more of them.
fn binned_scale(points: &Points, bins: Option<usize>, figure: &Figure) -> (Scale, usize) {
    let options = &figure.axes[0];
    let scale = Scale::fitting(options, points.values(0), 0.0);
    if !options.categories.is_empty() {
        return (scale, options.categories.len());
    }
    let low = points.values(0).fold(f64::MAX, f64::min);
    let high = points.values(0).fold(f64::MIN, f64::max);
    let is_free = bins.is_none() && options.limits.is_none() && !options.is_logarithmic;
    if !is_free || !scale.is_integer || low.abs().max(high.abs()) > 1e12 {
        return (scale, bins.unwrap_or(DEFAULT_BINS));
    }
    let width = ((high - low + 1.0) / DEFAULT_BINS as f64).ceil();
    let bins = ((high - low + 1.0) / width).ceil();
    (Scale { ends: [low - 0.5, low - 0.5 + bins * width], ..scale }, bins as usize)
}
