//! Computes the canonical height as a sum of local heights, without factoring.
//!
//! Each local height is normalised to be log |x| + o(1) near the point at infinity of the short
//! model. By the product formula, their sum does not depend on the model.

mod finite;
mod real;

use rug::Integer;

use crate::period::RealLocus;
use crate::short::ShortModel;
use crate::{Curve, Point};

/// The most by which the terms of the sum may exceed the height. The rounding error is a few units
/// in the last place of the terms, so the height then has a relative error near 10^-13.
const MAX_CANCELLATION: f64 = 200.0;

/// The canonical height on the short model of one curve.
pub(super) struct Heights<'a> {
    curve: &'a Curve,
    pub model: &'a ShortModel,
    discriminant: Integer,
    locus: RealLocus,
}

impl<'a> Heights<'a> {
    pub fn new(curve: &'a Curve, model: &'a ShortModel) -> Self {
        Self { curve, model, discriminant: curve.model_discriminant(), locus: curve.real_locus() }
    }

    /// Returns the height of a point. It is exactly 0 for a torsion point.
    ///
    /// Doubling a point multiplies its height by 4. So a point is doubled until it lies on the
    /// identity component of E(R), and its height is large beside the rounding error.
    pub fn of(&self, point: &Point) -> f64 {
        let Some(affine) = point.0.as_ref().filter(|[_, y]| !y.is_zero()) else { return 0.0 };
        if self.is_on_identity_component(&affine[0]) {
            let height = self.at_infinity(affine) + self.at_primes(affine);
            if height * MAX_CANCELLATION > 6.0 * self.locus.log_scale + 10.0 {
                return height;
            } else if self.model.order(point).is_some() {
                return 0.0;
            }
        }
        self.of(&self.model.add(point, point)) / 4.0
    }
}
