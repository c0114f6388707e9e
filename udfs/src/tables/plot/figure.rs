//! Reads the options that every kind of chart has: its texts, its size and its axes.

use datafusion::common::{Result, plan_err};
use mordell_plot::{AxisOptions, Figure};

use super::columns::LARGEST;
use crate::tables::arguments::Arguments;

/// The least and the largest width or height, in pixels.
const SIZES: std::ops::RangeInclusive<usize> = 200..=4000;

/// Reads the options of the figure. The labels default to the SQL of x, y and the colour.
pub(super) fn read(arguments: &mut Arguments, [x, y, legend]: [String; 3]) -> Result<Figure> {
    let mut figure = Figure {
        legend,
        axes: [axis(arguments, "x", x)?, axis(arguments, "y", y)?],
        ..Figure::default()
    };
    arguments.set("title", &mut figure.title)?;
    arguments.set("color_label", &mut figure.legend)?;
    for (option, size) in ["width", "height"].into_iter().zip(&mut figure.size) {
        match arguments.optional::<usize>(option)? {
            Some(pixels) if SIZES.contains(&pixels) => *size = pixels as u32,
            Some(found) => {
                return plan_err!(
                    "{option} must be from {} to {} pixels, found {found}",
                    SIZES.start(),
                    SIZES.end()
                );
            }
            None => {}
        }
    }
    Ok(figure)
}

fn axis(arguments: &mut Arguments, name: &str, label: String) -> Result<AxisOptions> {
    let label = arguments.optional(&format!("{name}_label"))?.unwrap_or(label);
    let is_logarithmic = arguments
        .choice(&format!("{name}_scale"), &[("linear", false), ("log", true)])?
        .unwrap_or(false);
    let are_drawable = |low: f64, high: f64| {
        let size = low.abs().max(high.abs());
        size <= LARGEST && high - low > 1e-12 * size + 1e-200
    };
    let limits = match arguments.optional::<Vec<f64>>(&format!("{name}_limits"))?.as_deref() {
        None => None,
        Some(&[low, _]) if is_logarithmic && low <= 0.0 => {
            return plan_err!("{name}_limits must be positive on a logarithmic axis, found {low}");
        }
        Some(&[low, high]) if are_drawable(low, high) => Some([low, high]),
        Some(_) => {
            return plan_err!(
                "{name}_limits must be two finite numbers in increasing order, such as [0, 1]"
            );
        }
    };
    Ok(AxisOptions { label, is_logarithmic, limits, categories: Vec::new() })
}
