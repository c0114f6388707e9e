//! An elliptic curve, stored as its invariants c4 and c6, and the computation of its minimal model.

use std::fmt;
use std::str::FromStr;

use rug::ops::Pow;
use rug::{Integer, Rational};

use crate::factor::{Effort, Factors, coprime_base, factor};
use crate::{Error, Model, Progress, Result, excerpt};

/// An elliptic curve over Q. It is never singular.
///
/// The stored model is integral, and minimal at 2 and 3. To make it minimal at all other primes
/// takes factoring, so code that needs only one prime minimises at that prime alone.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Curve {
    pub(crate) c4: Integer,
    pub(crate) c6: Integer,
}

impl Curve {
    /// Returns the curve with the invariants of an integral model, or `None` if that is singular.
    pub(crate) fn from_invariants(c4: Integer, c6: Integer) -> Option<Self> {
        let mut curve = Self { c4, c6 };
        let discriminant = curve.model_discriminant();
        if discriminant == 0 {
            return None;
        }
        for p in [2, 3] {
            curve.minimise_at_small_prime(p, &discriminant);
        }
        Some(curve)
    }

    /// Returns the curve y² = x³ − 27·c4·x − 54·c6 for any two integers with c4³ ≠ c6².
    pub(crate) fn from_any_invariants(c4: Integer, c6: Integer) -> Self {
        // Scaled by 6, any two integers are the invariants of an integral model.
        Self::from_invariants(c4 * 6u32.pow(4), c6 * 6u32.pow(6)).expect("c4³ differs from c6²")
    }

    /// Returns the reduced minimal model, which has a1, a3 in {0, 1} and a2 in {−1, 0, 1}.
    pub fn minimal_model(
        &self,
        known_primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<Model> {
        Ok(self.minimal(known_primes, progress)?.model())
    }

    /// Returns the discriminant of the minimal model.
    pub fn discriminant(
        &self,
        known_primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<Integer> {
        Ok(self.minimal(known_primes, progress)?.model_discriminant())
    }

    /// Returns the j-invariant, c4³/Δ.
    pub fn j_invariant(&self) -> Rational {
        (self.c4.clone().pow(3), self.model_discriminant()).into()
    }

    /// Returns whether every prime factor of `n` divides the discriminant of the stored model, as a
    /// bad prime must.
    pub fn may_be_bad_at_primes_of(&self, n: u64) -> bool {
        let power = self.model_discriminant().pow_mod(&u64::BITS.into(), &n.max(1).into());
        power.is_ok_and(|remainder| remainder == 0)
    }

    /// Returns whether the curves are isomorphic over Q.
    pub(crate) fn is_isomorphic(&self, other: &Self) -> bool {
        self.scale_to(other).is_some()
    }

    /// Returns the rational u > 0 for which `other` has the invariants u⁴·c4 and u⁶·c6, if there is
    /// one.
    pub(crate) fn scale_to(&self, other: &Self) -> Option<Rational> {
        let (ratio, k) = match self.c4 == 0 {
            true => (Rational::from((&other.c6, &self.c6)), 6),
            false => (Rational::from((&other.c4, &self.c4)), 4),
        };
        let (top, bottom) = Some(ratio).filter(|ratio| *ratio > 0)?.into_numer_denom();
        let u = Rational::from((top.root(k), bottom.root(k)));
        (u.clone().pow(4) * &self.c4 == other.c4 && u.clone().pow(6) * &self.c6 == other.c6)
            .then_some(u)
    }

    /// Returns the discriminant of the stored model, which may not be minimal at primes above 3.
    pub(crate) fn model_discriminant(&self) -> Integer {
        (self.c4.clone().pow(3) - self.c6.square_ref()).div_exact_u(1728)
    }

    /// Returns the same curve on a model that is minimal at every prime.
    pub(crate) fn minimal(
        &self,
        known_primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut curve = self.unscaled();
        let common = curve.common_factor();
        if common >= 5u32.pow(4) {
            let Factors { primes, unfactored } =
                self.factor(common, known_primes, Effort::Full, progress)?;
            unfactored.first().map_or(Ok(()), |factor| Err(self.unfactored(factor)))?;
            primes.iter().for_each(|p| curve.minimise_at(p));
        }
        Ok(curve)
    }

    /// Returns the same curve with any large scale factor divided out. Gcds reveal such a factor
    /// even if it is too hard to factor into primes.
    pub(crate) fn unscaled(&self) -> Self {
        let mut curve = self.clone();
        if self.c4.significant_bits().max(self.c6.significant_bits()) <= u64::BITS {
            return curve;
        }
        let common = self.common_factor();
        if common.to_u64().is_none() {
            for q in coprime_base([common, self.c4.clone(), self.c6.clone()]) {
                if q.mod_u(2) != 0 && q.mod_u(3) != 0 {
                    curve.minimise_at(&q);
                }
            }
        }
        curve
    }

    /// Divides c4 by u⁴ and c6 by u⁶ as often as both stay integral. `u` must be above 1 and prime
    /// to 6.
    pub(crate) fn minimise_at(&mut self, u: &Integer) {
        let steps = (valuation(&self.c4, u) / 4).min(valuation(&self.c6, u) / 6);
        self.scale_down(&u.clone().pow(steps));
    }

    /// Factors `n`, a divisor of the discriminant, with `known_primes`, c4 and c6 as hints.
    pub(crate) fn factor(
        &self,
        n: Integer,
        known_primes: &[Integer],
        effort: Effort,
        progress: &dyn Progress,
    ) -> Result<Factors> {
        factor(n, known_primes.iter().chain([&self.c4, &self.c6]), effort, progress)
    }

    /// Returns the error which reports that `factor` could not be factored.
    pub(crate) fn unfactored(&self, factor: &Integer) -> Error {
        Error::Unfactored { curve: excerpt(&self.to_string()), digits: factor.to_string().len() }
    }

    /// Returns b2, b4 and b6 of the reduced model.
    pub(crate) fn b_invariants(&self) -> [Integer; 3] {
        let b2 = reduced_b2(self.c6.mod_u(12).into());
        let b4: Integer = (Integer::from(b2 * b2) - &self.c4) / 24;
        let b6: Integer = (Integer::from(&b4 * (36 * b2)) - b2.pow(3) - &self.c6) / 216;
        [b2.into(), b4, b6]
    }

    /// Returns the reduced model with the stored c4 and c6.
    pub(crate) fn model(&self) -> Model {
        let [b2, b4, b6] = self.b_invariants();
        let b2 = b2.to_i64_wrapping();
        let a1 = b2 & 1;
        let a3 = i64::from(b6.is_odd());
        let a2 = (b2 - a1) / 4;
        Model::new(
            [a1.into(), a2.into(), a3.into(), (b4 - a1 * a3) / 2, (b6 - a3) / 4] as [Integer; 5]
        )
    }

    /// Returns the part of gcd(c4, c6) that is prime to 6.
    pub(crate) fn common_factor(&self) -> Integer {
        let mut common = Integer::from(self.c4.gcd_ref(&self.c6));
        common.remove_factor_mut(&Integer::from(2));
        common.remove_factor_mut(&Integer::from(3));
        common
    }

    /// Applies Laska's algorithm at p = 2 or 3: it scales the model down as far as Kraus's
    /// conditions for an integral model allow.
    fn minimise_at_small_prime(&mut self, p: u32, discriminant: &Integer) {
        if !discriminant.is_divisible_u(p.pow(12)) {
            return;
        }
        let prime = Integer::from(p);
        let v6 = valuation(&self.c6, &prime);
        let mut steps = (valuation(discriminant, &prime) / 12).min(v6 / 6);
        let integral = if p == 2 {
            let c4 = Integer::from(&self.c4 >> (4 * steps)).mod_u(16);
            let c6 = Integer::from(&self.c6 >> (6 * steps)).mod_u(32);
            c6 % 4 == 3 || (c4 == 0 && matches!(c6, 0 | 8))
        } else {
            v6 != 6 * steps + 2
        };
        if !integral {
            steps -= 1;
        }
        self.scale_down(&prime.pow(steps));
    }

    fn scale_down(&mut self, u: &Integer) {
        self.c4.div_exact_mut(&u.clone().pow(4));
        self.c6.div_exact_mut(&u.clone().pow(6));
    }
}

impl FromStr for Curve {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.parse::<Model>()?.curve()
    }
}

impl fmt::Display for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.model().fmt(f)
    }
}

/// Returns b2 of the reduced model, which is the residue of −c6 modulo 12 from −5 to 6.
pub(crate) fn reduced_b2(c6: i64) -> i64 {
    (5 - c6).rem_euclid(12) - 5
}

/// Returns the exponent of `p` in `n`, or `u32::MAX` if `n` is 0.
pub(crate) fn valuation(n: &Integer, p: &Integer) -> u32 {
    match n.is_divisible(p) {
        false => 0,
        true if n.is_zero() => u32::MAX,
        true => n.clone().remove_factor(p).1,
    }
}
