//! Maps a range of values to a range of pixels, and chooses round numbers for the ticks.

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub low: f64,
    pub high: f64,
    /// The pixel coordinates of `low` and `high`.
    pixels: [f64; 2],
}

impl Axis {
    pub fn new([low, high]: [f64; 2], pixels: [f64; 2]) -> Self {
        Self { low, high, pixels }
    }

    /// Returns the range of the finite `values`, widened at each end by `margin` times its length.
    /// The result has a positive length even if all the values are equal.
    pub fn range(values: impl Iterator<Item = f64>, margin: f64) -> [f64; 2] {
        let (low, high) =
            values.fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
        let size = low.abs().max(high.abs());
        let pad = if high - low > 1e-12 * size + 1e-200 {
            margin * (high - low)
        } else {
            (0.1 * size).max(0.5)
        };
        [low - pad, high + pad]
    }

    pub fn pixel(self, value: f64) -> f64 {
        self.pixels[0]
            + (value - self.low) / (self.high - self.low) * (self.pixels[1] - self.pixels[0])
    }

    pub fn value(self, pixel: f64) -> f64 {
        self.low
            + (pixel - self.pixels[0]) / (self.pixels[1] - self.pixels[0]) * (self.high - self.low)
    }

    /// Returns the value and the label of about six ticks, whose step is 1, 2 or 5 times a power of
    /// ten.
    pub fn ticks(self) -> Vec<(f64, String)> {
        let rough = (self.high - self.low) / 8.0;
        let exponent = rough.log10().floor();
        let steps = [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powf(exponent));
        let found = steps.into_iter().find(|&step| step >= rough);
        let (step, exponent) =
            found.map_or((10f64.powf(exponent + 1.0), exponent + 1.0), |step| (step, exponent));
        let size = self.low.abs().max(self.high.abs());
        let text = |x: f64| match (1e-3..1e6).contains(&size) || x == 0.0 {
            true => format!("{x:.0$}", if x == 0.0 { 0 } else { -exponent as usize }),
            false => format!("{x:.0$e}", (x.abs().log10().floor() - exponent) as usize),
        };
        let multiples = (self.low / step).ceil() as i64..=(self.high / step).floor() as i64;
        multiples.map(|k| (k as f64 * step, text(k as f64 * step))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_distinct() {
        let texts = |range| {
            Axis::new(range, [0.0, 1.0])
                .ticks()
                .into_iter()
                .map(|tick| tick.1)
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!(texts([-0.31, 0.7]), "-0.2 0 0.2 0.4 0.6");
        assert_eq!(texts([0.0, 1e5]), "0 20000 40000 60000 80000 100000");
        assert_eq!(
            texts([0.99e8, 1.021e8]),
            "9.90e7 9.95e7 1.000e8 1.005e8 1.010e8 1.015e8 1.020e8"
        );
        assert_eq!(texts(Axis::range([3.0].into_iter(), 0.0)), "2.6 2.8 3.0 3.2 3.4");
    }
}
