//! Quadratic twists.

use rug::ops::Pow;
use rug::{Integer, Rational};

use crate::curve::valuation;
use crate::factor::{Effort, Factors};
use crate::local::SmallModel;
use crate::{Curve, Error, Model, Progress, Result};

impl Curve {
    /// Returns the minimal model of the quadratic twist by `d`.
    pub fn quadratic_twist(&self, d: &Rational, progress: &dyn Progress) -> Result<Model> {
        if d.is_zero() {
            return Err(Error::TwistByZero);
        }
        let d = Integer::from(d.numer() * d.denom());
        self.twisted(&d).minimal_model(&[d], progress)
    }

    /// Returns the minimal model of the quadratic twist with the least conductor. Among several, it
    /// takes the one with the least |Δ|, and then the one with c6 > 0.
    pub fn minimal_twist(
        &self,
        known_primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<Model> {
        let mut curve = self.unscaled();
        let Factors { primes, unfactored } =
            self.factor(curve.common_factor(), known_primes, Effort::Full, progress)?;
        // A twist by p ≥ 5 removes p² from c4 and p³ from c6. It changes the reduction elsewhere
        // only at 2 and 3. A factor need not be split if nothing of it remains in both.
        for p in primes.iter().chain(&unfactored) {
            let steps = (valuation(&curve.c4, p) / 2).min(valuation(&curve.c6, p) / 3);
            curve.c4.div_exact_mut(&p.clone().pow(2 * steps));
            curve.c6.div_exact_mut(&p.clone().pow(3 * steps));
        }
        let remaining = curve.common_factor();
        if let Some(factor) = unfactored.iter().find(|factor| remaining.clone().gcd(factor) != 1) {
            return Err(self.unfactored(factor));
        }
        let key = |twist: &Self| {
            let discriminant = twist.model_discriminant();
            let small_model = SmallModel::of(twist);
            let power = |p: i64| {
                p.pow(small_model.conductor_exponent(p, valuation(&discriminant, &p.into())))
            };
            (power(2) * power(3), discriminant.abs(), twist.c6 < 0)
        };
        let twists = [1, -1, 2, -2, 3, -3, 6, -6].map(|d| curve.twisted(&d.into()));
        Ok(twists.into_iter().min_by_key(key).expect("there are eight twists").model())
    }

    /// Returns the quadratic twist by `d` ≠ 0, on a model that may not be minimal.
    pub(crate) fn twisted(&self, d: &Integer) -> Self {
        Self::from_any_invariants(d.clone().pow(2) * &self.c4, d.clone().pow(3) * &self.c6)
    }
}
