//! Divides a rational point by a prime ℓ, by lifting the quotient from E(F_q) to the q-adic numbers.

use rug::{Integer, Rational};

use super::reduction::FiniteGroup;
use crate::hensel::Root;
use crate::short::ShortModel;
use crate::{Point, Progress, Result};

impl ShortModel {
    /// Returns a rational point R with x(ℓ·R) = `x`, if there is one.
    ///
    /// `group` must belong to a prime other than ℓ, modulo which the points with this x have an order
    /// above 2. Each quotient in that group is then a simple root of the equation for x(R).
    pub(super) fn divide(
        &self,
        x: &Rational,
        l: u64,
        group: &FiniteGroup,
        progress: &dyn Progress,
    ) -> Result<Option<Point>> {
        let equation = |root: &Integer, modulus: &Integer| {
            let [top, bottom] = self.x_of_multiple(l, root, modulus);
            (top * x.denom() - bottom * x.numer()) % modulus
        };
        let is_quotient = |quotient: &Point| {
            self.multiply(l as i64, quotient).0.is_some_and(|[multiple, _]| multiple == *x)
        };
        // The height of R is less than that of its multiple, and the naive height differs from the
        // canonical one by less than the size of the coefficients.
        let sizes = [x.numer(), x.denom(), &self.a, &self.b].map(Integer::significant_bits);
        let bits = 2 * (sizes[0].max(sizes[1]) + 3 * sizes[2] + 2 * sizes[3] + 64);
        let residues = group.points().flatten().map(|[x, _]| Root::new(x, group.q));
        let mut roots: Vec<Root> =
            residues.filter(|root| equation(&root.value, &root.modulus) == 0).collect();
        while !roots.is_empty() {
            for root in &roots {
                if let Some(quotient) =
                    self.point_at(nearest_fraction(root, progress)?).filter(is_quotient)
                {
                    return Ok(Some(quotient));
                }
            }
            let short = roots.into_iter().filter(|root| root.modulus.significant_bits() <= bits);
            roots = short.filter_map(|root| root.lifted(equation)).collect();
        }
        Ok(None)
    }

    /// Returns the numerator and denominator of x(n·P) modulo `modulus`, where x(P) = `x`.
    ///
    /// It uses Montgomery's ladder, with the formulas of Brier and Joye.
    fn x_of_multiple(&self, n: u64, x: &Integer, modulus: &Integer) -> [Integer; 2] {
        let (a, b) = (&self.a, &self.b);
        let product = |s: &Integer, t: &Integer| Integer::from(s * t) % modulus;
        let double = |[s, z]: &[Integer; 2]| {
            let [ss, zz, sz] = [product(s, s), product(z, z), product(s, z)];
            let top = (ss.clone() - a * &zz).square() - product(&sz, &zz) * b * 8u32;
            let bottom = ((ss + a * &zz) * sz + product(&zz, &zz) * b) * 4u32;
            [top % modulus, bottom % modulus]
        };
        let add = |[s, z]: &[Integer; 2], [t, w]: &[Integer; 2]| {
            let [sw, tz, zw] = [product(s, w), product(t, z), product(z, w)];
            let bottom = Integer::from(&sw - &tz).square() % modulus;
            let top = (sw + tz) * (product(s, t) + a * &zw) * 2u32 + zw.square() * b * 4u32;
            [(top - x * &bottom) % modulus, bottom]
        };
        let mut low = [x.clone(), 1.into()];
        let mut high = double(&low);
        for bit in (0..n.ilog2()).rev() {
            let sum = add(&low, &high);
            (low, high) =
                if n >> bit & 1 == 1 { (sum, double(&high)) } else { (double(&low), sum) };
        }
        low
    }
}

/// Returns the fraction that is congruent to a root, and whose numerator and denominator are below
/// the square root of half the modulus. If there is none, the result is meaningless.
fn nearest_fraction(Root { value, modulus }: &Root, progress: &dyn Progress) -> Result<Rational> {
    let limit = Integer::from(modulus / 2u32).sqrt();
    let (mut previous, mut numerator) = (modulus.clone(), value.clone().modulo(modulus));
    let (mut earlier, mut denominator) = (Integer::new(), Integer::from(1));
    progress.check()?;
    while numerator > limit {
        progress.check()?;
        let (quotient, remainder) = <(Integer, Integer)>::from(previous.div_rem_ref(&numerator));
        previous = std::mem::replace(&mut numerator, remainder);
        earlier -= &quotient * &denominator;
        std::mem::swap(&mut earlier, &mut denominator);
    }
    Ok((numerator, denominator).into())
}
