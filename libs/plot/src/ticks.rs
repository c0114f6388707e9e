//! Chooses round numbers for the ticks of an axis.

use crate::axis::Scale;

/// The value of a tick and its label. A minor tick has an empty label.
pub(crate) type Tick = (f64, String);

/// Returns the ticks of a scale, with at most about `steps` intervals between their labels.
pub(crate) fn ticks(scale: Scale, steps: f64) -> Vec<Tick> {
    let ticks = if scale.is_logarithmic { logarithmic(scale, steps) } else { Vec::new() };
    if ticks.iter().filter(|(_, label)| !label.is_empty()).count() >= 2 {
        return ticks;
    }
    let [low, high] = [0.0, 1.0].map(|fraction| scale.value(fraction));
    let has_integers = scale.is_integer && low.ceil() <= high;
    let ticks = linear(low, high, ((high - low) / steps).max(if has_integers { 1.0 } else { 0.0 }));
    ticks.into_iter().filter(|&(value, _)| scale.contains(value)).collect()
}

/// Returns ticks whose step is 1, 2 or 5 times a power of ten, and at least `rough`.
fn linear(low: f64, high: f64, rough: f64) -> Vec<Tick> {
    let exponent = rough.log10().floor();
    let steps = [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powf(exponent));
    let found = steps.into_iter().find(|&step| step >= rough);
    let (step, exponent) =
        found.map_or((10f64.powf(exponent + 1.0), exponent + 1.0), |step| (step, exponent));
    let size = low.abs().max(high.abs());
    let text = |x: f64| match (1e-3..1e6).contains(&size) || x == 0.0 {
        true => format!("{x:.0$}", if x == 0.0 { 0 } else { -exponent as usize }),
        false => format!("{x:.0$e}", (x.abs().log10().floor() - exponent) as usize),
    };
    let multiples = (low / step).floor() as i64..=(high / step).ceil() as i64;
    multiples.map(|k| (k as f64 * step, text(k as f64 * step))).collect()
}

/// Returns a tick for each power of ten, and for its multiples where there is room. On a short axis
/// the multiples by 2 and 5 are labelled too.
fn logarithmic(scale: Scale, steps: f64) -> Vec<Tick> {
    let [low, high] = scale.ends;
    let decades_per_label = ((high - low) / steps).ceil().max(1.0) as i32;
    let labelled: &[u8] = if 3.0 * (high - low) <= steps { &[1, 2, 5] } else { &[1] };
    let is_plain = low >= -4.0 && high < 5.0;
    let mut ticks = Vec::new();
    for exponent in (low.floor() as i32..=high.ceil() as i32).filter(|e| e % decades_per_label == 0)
    {
        for digit in 1..=if decades_per_label == 1 { 9 } else { 1 } {
            let value = f64::from(digit) * 10f64.powi(exponent);
            let label = match digit {
                _ if !labelled.contains(&digit) => String::new(),
                _ if is_plain => format!("{value:.0$}", (-exponent).max(0) as usize),
                1 => power_of_ten(exponent),
                _ => format!("{digit}·{}", power_of_ten(exponent)),
            };
            ticks.extend(scale.contains(value).then_some((value, label)));
        }
    }
    ticks
}

fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise =
        |character: char| character.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    "10".chars().chain(exponent.to_string().chars().map(raise)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::AxisOptions;

    fn texts(scale: Scale) -> String {
        let labels = ticks(scale, 8.0).into_iter().map(|(_, label)| label);
        labels.filter(|label| !label.is_empty()).collect::<Vec<_>>().join(" ")
    }

    fn fitting(values: &[f64], is_logarithmic: bool) -> Scale {
        Scale::fitting(
            &AxisOptions { is_logarithmic, ..<_>::default() },
            values.iter().copied(),
            0.0,
        )
    }

    #[test]
    fn ticks_are_round_and_distinct() {
        assert_eq!(texts(Scale::linear([-0.31, 0.7])), "-0.2 0 0.2 0.4 0.6");
        assert_eq!(texts(Scale::linear([0.0, 1e5])), "0 20000 40000 60000 80000 100000");
        assert_eq!(
            texts(Scale::linear([0.99e8, 1.021e8])),
            "9.90e7 9.95e7 1.000e8 1.005e8 1.010e8 1.015e8 1.020e8"
        );
        assert_eq!(texts(fitting(&[3.1], false)), "2.6 2.8 3.0 3.2 3.4 3.6");
    }

    #[test]
    fn integers_get_integer_ticks() {
        assert_eq!(texts(fitting(&[0.0, 1.0, 3.0], false)), "0 1 2 3");
        assert_eq!(texts(fitting(&[3.0], false)), "3");
    }

    #[test]
    fn a_logarithmic_axis_has_labels_at_every_size() {
        assert_eq!(texts(fitting(&[11.0, 1e9], true)), "10² 10³ 10⁴ 10⁵ 10⁶ 10⁷ 10⁸ 10⁹");
        assert_eq!(
            texts(fitting(&[1e-30, 1e45], true)),
            "10⁻³⁰ 10⁻²⁰ 10⁻¹⁰ 10⁰ 10¹⁰ 10²⁰ 10³⁰ 10⁴⁰"
        );
        assert_eq!(texts(fitting(&[0.05, 3.0], true)), "0.05 0.1 0.2 0.5 1 2");
        assert_eq!(texts(fitting(&[21.0, 25.0], true)), "21 22 23 24 25");
    }
}
