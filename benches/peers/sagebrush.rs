//! Times sagebrush, which is the fastest program for traces that can be installed from a registry.

use std::path::Path;

use crate::{python_with, timed};

/// Returns the CPU time that sagebrush takes to list the traces of one of these curves up to
/// `bound`, or `None` if it is not installed or cannot take such large coefficients.
pub fn seconds_per_curve(folder: &Path, curves: &[&str], bound: u32) -> Option<f64> {
    let command = [&python_with("sagebrush")?, "-", &bound.to_string()];
    let (output, _) = timed(folder, &[&command, curves].concat(), include_str!("traces.py"));
    Some(output.trim().parse::<f64>().ok()? / curves.len() as f64)
}
