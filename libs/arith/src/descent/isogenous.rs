//! The curves that are 2-isogenous to a given one. They have the same rank, but often a smaller Selmer
//! group or smaller points.

use rug::{Integer, Rational};

use crate::short::ShortModel;
use crate::{Curve, Point};

/// The quotient of a short model by a rational point (e, 0) of order 2, by Vélu's formulas.
pub(super) struct TwoIsogeny {
    source: ShortModel,
    target: ShortModel,
    /// The x-coordinate −2e of the point in the kernel of the dual isogeny.
    dual_kernel: Integer,
}

impl TwoIsogeny {
    /// Returns the isogenies of degree 2 from the curve's short model.
    pub fn all(curve: &Curve) -> impl Iterator<Item = Self> + use<> {
        let source = curve.short_model();
        curve.two_torsion_abscissae().into_iter().map(move |e| {
            let t = e.clone().square() * 3u32 + &source.a;
            let target =
                ShortModel { a: &source.a - t.clone() * 5u32, b: &source.b - t * &e * 7u32 };
            Self { source: source.clone(), target, dual_kernel: e * -2 }
        })
    }

    /// Returns the isogenous curve.
    pub fn curve(&self) -> Curve {
        let Curve { c4, c6 } = self.invariants();
        Curve::from_invariants(c4, c6).expect("an isogenous curve is not singular")
    }

    /// Applies the dual isogeny to points of infinite order on the short model of `model`, which is a
    /// model of the isogenous curve.
    pub fn pull_back(&self, model: &Curve, points: &[Point]) -> Option<Vec<Point>> {
        let scale = (model.scale_to(&self.invariants())? / 6u32).square();
        let t = self.dual_kernel.clone().square() * 3u32 + &self.target.a;
        let image = |point: &Point| {
            let x = Rational::from(&point.0.as_ref()?[0] * &scale);
            let pole = Rational::from(&x - &self.dual_kernel).recip();
            // Vélu's formulas lead back to the source, scaled by 2.
            self.source.point_at((pole * &t + x) / 4u32)
        };
        points.iter().map(image).collect()
    }

    /// Returns the invariants of the target model itself.
    fn invariants(&self) -> Curve {
        Curve { c4: self.target.a.clone() * -48, c6: self.target.b.clone() * -864 }
    }
}
