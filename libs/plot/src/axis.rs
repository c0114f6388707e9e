//! Maps a range of values to a range of pixels, on a linear or a logarithmic scale.

use crate::AxisOptions;

/// The farthest that a pixel lies outside a picture, so that it stays a short number.
const FARTHEST_PIXEL: f64 = 1e7;

/// The values that an axis shows.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    /// The coordinates of the two ends. A coordinate is a value, or its decimal logarithm.
    pub ends: [f64; 2],
    pub is_logarithmic: bool,
    /// Whether all the values are integers.
    pub is_integer: bool,
}

impl Scale {
    pub fn linear(ends: [f64; 2]) -> Self {
        Self { ends, is_logarithmic: false, is_integer: false }
    }

    /// Returns the scale that `options` ask for. Unless they fix its ends, it spans `values`, and is
    /// widened at each end by `margin` times its length. It has a positive length even if all the
    /// values are equal.
    pub fn fitting(options: &AxisOptions, values: impl Iterator<Item = f64>, margin: f64) -> Self {
        if !options.categories.is_empty() {
            return Self::linear([-0.5, options.categories.len() as f64 - 0.5]);
        }
        let mut scale =
            Self { ends: [0.0, 1.0], is_logarithmic: options.is_logarithmic, is_integer: true };
        let mut low = f64::MAX;
        let mut high = f64::MIN;
        for value in values.filter(|&value| value > 0.0 || !options.is_logarithmic) {
            scale.is_integer &= value.fract() == 0.0;
            low = low.min(value);
            high = high.max(value);
        }
        if let Some(limits) = options.limits {
            scale.ends = limits.map(|limit| scale.coordinate(limit));
        } else if low <= high {
            let [low, high] = [low, high].map(|value| scale.coordinate(value));
            let size = low.abs().max(high.abs());
            let is_wide = high - low > 1e-12 * size + 1e-200;
            let pad = if is_wide { margin * (high - low) } else { (0.1 * size).max(0.5) };
            scale.ends = [low - pad, high + pad];
        }
        scale
    }

    /// Returns the scale of lengths that start from zero, such as bars.
    pub fn from_zero(options: &AxisOptions, values: impl Iterator<Item = f64> + Clone) -> Self {
        let mut scale = Self::fitting(options, values.clone().chain([0.0]), 0.05);
        if options.limits.is_none() && !options.is_logarithmic {
            if values.clone().all(|value| value >= 0.0) {
                scale.ends[0] = 0.0;
            } else if values.clone().all(|value| value <= 0.0) {
                scale.ends[1] = 0.0;
            }
        }
        scale
    }

    fn coordinate(self, value: f64) -> f64 {
        if self.is_logarithmic { value.max(0.0).log10() } else { value }
    }

    /// Returns how far along the axis a value lies, from 0 at its start to 1 at its end.
    pub fn fraction(self, value: f64) -> f64 {
        (self.coordinate(value) - self.ends[0]) / (self.ends[1] - self.ends[0])
    }

    /// Returns the value that lies this fraction along the axis.
    pub fn value(self, fraction: f64) -> f64 {
        let coordinate = self.ends[0] + fraction * (self.ends[1] - self.ends[0]);
        if self.is_logarithmic { 10f64.powf(coordinate) } else { coordinate }
    }

    /// Returns whether a value lies on the axis, up to rounding.
    pub fn contains(self, value: f64) -> bool {
        (-1e-9..=1.0 + 1e-9).contains(&self.fraction(value))
    }
}

/// A scale at its place in a picture.
#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub scale: Scale,
    /// The pixel coordinates of the scale's two ends.
    pub pixels: [f64; 2],
}

impl Axis {
    pub fn pixel(self, value: f64) -> f64 {
        self.pixel_at(self.scale.fraction(value)).clamp(-FARTHEST_PIXEL, FARTHEST_PIXEL)
    }

    /// Returns the pixel of a value, or that of the nearest end if the value is not on the axis.
    pub fn nearest_pixel(self, value: f64) -> f64 {
        self.pixel_at(self.scale.fraction(value).clamp(0.0, 1.0))
    }

    pub fn pixel_at(self, fraction: f64) -> f64 {
        self.pixels[0] + fraction * (self.pixels[1] - self.pixels[0])
    }

    pub fn value(self, pixel: f64) -> f64 {
        self.scale.value((pixel - self.pixels[0]) / (self.pixels[1] - self.pixels[0]))
    }
}
