//! Lenstra's elliptic curve method of factoring, on Montgomery curves with Suyama's parameters.

use rug::Integer;
use rug::ops::Pow;

use super::Effort;
use crate::primes::primes_to;
use crate::{Progress, Result};

/// The bound B1 and the number of curves at each level of effort. The levels find most factors of
/// 10, 15 and 20 digits respectively.
const LEVELS: [(u32, u32); 3] = [(300, 10), (2_000, 30), (11_000, 90)];

/// The ratio of the bound of stage 2 to B1. At this ratio the two stages take equally long.
const STAGE_TWO_FACTOR: u32 = 100;

/// The giant step of stage 2.
const WHEEL: u32 = 210;

/// The size of n, about 200 digits, above which fewer curves are tried, so that a failure still
/// takes only seconds.
const FULL_EFFORT_BITS: f64 = 665.0;

/// Returns a proper factor of the composite `n`, or `None` if `effort` does not find one.
///
/// `n` must have no prime factor below 2^16, and must not be a perfect power.
pub(super) fn find_factor(
    n: &Integer,
    effort: Effort,
    progress: &dyn Progress,
) -> Result<Option<Integer>> {
    let share = (FULL_EFFORT_BITS / f64::from(n.significant_bits())).powi(2).min(1.0);
    let levels = if effort == Effort::Quick { 2 } else { LEVELS.len() };
    let mut sigma = 5u32;
    for (b1, curves) in LEVELS.into_iter().take(levels) {
        for _ in 0..(f64::from(curves) * share).round() as u32 {
            progress.check()?;
            sigma += 1;
            let factor = try_curve(n, sigma, b1);
            if factor != 1 && factor != *n {
                return Ok(Some(factor));
            }
        }
    }
    Ok(None)
}

/// Runs both stages on the curve with Suyama's parameter `sigma`, and returns a divisor of `n`.
///
/// The divisor is proper if the curve's order is smooth modulo some, but not all, primes of `n`.
fn try_curve(n: &Integer, sigma: u32, b1: u32) -> Integer {
    let u = Integer::from(sigma * sigma - 5);
    let v = Integer::from(4 * sigma);
    let mut point = Point { x: u.clone().pow(3), z: v.clone().pow(3) };
    let denominator: Integer = point.x.clone() * &v * 16;
    let a24 = match denominator.invert(n) {
        Ok(inverse) => inverse * (v.clone() - &u).pow(3) * (u * 3 + v) % n,
        Err(denominator) => return denominator.gcd(n),
    };
    let curve = MontgomeryCurve { n, a24 };
    for p in primes_to(b1) {
        point = curve.multiple(&point, p.pow(b1.ilog(p)));
        // Taking a gcd after each prime keeps small factors from all being found at once.
        let factor = point.z.clone().gcd(n);
        if factor != 1 {
            return factor;
        }
    }
    curve.stage_two(&point, b1)
}

/// A point in the projective coordinates (x : z), without its y-coordinate.
#[derive(Clone)]
struct Point {
    x: Integer,
    z: Integer,
}

/// The curve By² = x³ + Ax² + x modulo n, with a24 = (A + 2)/4.
struct MontgomeryCurve<'a> {
    n: &'a Integer,
    a24: Integer,
}

impl MontgomeryCurve<'_> {
    fn double(&self, p: &Point) -> Point {
        let sum = Integer::from(&p.x + &p.z).square() % self.n;
        let difference = Integer::from(&p.x - &p.z).square() % self.n;
        let cross = Integer::from(&sum - &difference);
        let z = (Integer::from(&cross * &self.a24) + &difference) % self.n * cross % self.n;
        Point { x: sum * difference % self.n, z }
    }

    /// Returns p + q, given the `difference` p − q.
    fn add(&self, p: &Point, q: &Point, difference: &Point) -> Point {
        let s = (Integer::from(&p.x * &q.x) - &p.z * &q.z) % self.n;
        let t = (Integer::from(&p.x * &q.z) - &p.z * &q.x) % self.n;
        Point { x: s.square() * &difference.z % self.n, z: t.square() * &difference.x % self.n }
    }

    /// Returns k·p for k ≥ 1, by Montgomery's ladder.
    fn multiple(&self, p: &Point, k: u32) -> Point {
        let mut low = p.clone();
        let mut high = self.double(p);
        for bit in (0..k.ilog2()).rev() {
            let sum = self.add(&low, &high, p);
            (low, high) = if k >> bit & 1 == 1 {
                (sum, self.double(&high))
            } else {
                (self.double(&low), sum)
            };
        }
        low
    }

    /// Runs stage 2, which allows one prime q above B1 in the order, and returns a divisor of n.
    ///
    /// If p has order q = k·WHEEL ± j, then k·WHEEL·p and j·p have the same x-coordinate.
    fn stage_two(&self, p: &Point, b1: u32) -> Integer {
        let baby_steps: Vec<Point> =
            (1..=WHEEL / 2).step_by(2).map(|j| self.multiple(p, j)).collect();
        let step = self.multiple(p, WHEEL);
        let mut k = b1 / WHEEL;
        let mut giant = self.multiple(&step, k);
        let mut next = self.multiple(&step, k + 1);
        let mut product = Integer::from(1);
        for q in primes_to(b1 * STAGE_TWO_FACTOR).skip_while(|&q| q <= b1) {
            while q > k * WHEEL + WHEEL / 2 {
                let after = self.add(&next, &step, &giant);
                giant = std::mem::replace(&mut next, after);
                k += 1;
            }
            let baby = &baby_steps[q.abs_diff(k * WHEEL) as usize / 2];
            product *= Integer::from(&giant.x * &baby.z) - &baby.x * &giant.z;
            product %= self.n;
        }
        product.gcd(self.n)
    }
}
