//! Lists the curves y² = x³ + a4·x + a6 up to a height, and finds their conductors by a sieve over
//! a6.

use crate::factor::word::Divisor;
use crate::local::SmallModel;
use crate::modular::{jacobi, square_root};
use crate::primes::primes_to;
use crate::{Curve, Error, NoProgress, Result};

/// The number of values of |a6| in one part, chosen so that their cofactors and conductors fit the
/// L2 cache.
const SEGMENT: i64 = 1 << 15;

/// The nonsingular curves y² = x³ + a4·x + a6 with max(4·|a4|³, 27·a6²) up to a bound, for which no
/// prime p has both p⁴ | a4 and p⁶ | a6. Each curve over Q has exactly one such model.
#[derive(Debug)]
pub struct HeightFamily {
    max_a4: i64,
    max_a6: i64,
    /// The primes from 5 to the cube root of the largest discriminant.
    divisors: Vec<Divisor>,
}

/// A member of a [`HeightFamily`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct HeightCurve {
    /// The coefficient of x.
    pub a4: i64,
    /// The constant term.
    pub a6: i64,
    /// The conductor.
    pub conductor: i64,
}

impl HeightCurve {
    /// Returns the height, max(4·|a4|³, 27·a6²).
    pub fn height(self) -> i64 {
        (4 * self.a4.abs().pow(3)).max(27 * self.a6.pow(2))
    }

    /// Returns the member as a [`Curve`], which prints as its reduced minimal model.
    pub fn curve(self) -> Result<Curve> {
        Curve::from_invariants((-48 * self.a4).into(), (-864 * self.a6).into())
            .ok_or_else(|| Error::Singular(format!("[{},{}]", self.a4, self.a6)))
    }
}

impl HeightFamily {
    /// The largest height allowed. Up to this height, conductors fit 63 bits.
    pub const MAX_HEIGHT: i64 = 100_000_000_000_000_000;

    /// Returns the family of the curves of height up to `max_height`.
    pub fn new(max_height: i128) -> Result<Self> {
        if !(0..=Self::MAX_HEIGHT.into()).contains(&max_height) {
            return Err(Error::BadHeight(max_height.to_string()));
        }
        let height = max_height as i64;
        let cube_root =
            |n: i64| (0..).take_while(|root: &i64| root.pow(3) <= n).last().unwrap_or(0);
        let divisors = primes_to(cube_root(2 * height) as u32).skip(2).map(Divisor::new).collect();
        Ok(Self { max_a4: cube_root(height / 4), max_a6: (height / 27).isqrt(), divisors })
    }

    /// Returns the number of pairs (a4, a6) within the height. All but about a thousandth of them
    /// are members.
    pub fn pairs(&self) -> u64 {
        ((2 * self.max_a4 + 1) * (2 * self.max_a6 + 1)) as u64
    }

    /// Returns the number of parts of the family. Each has up to 65,536 curves with the same a4.
    pub fn parts(&self) -> u64 {
        ((2 * self.max_a4 + 1) * self.segments()) as u64
    }

    /// Returns the members of part `index` whose conductor is at most `max_conductor`.
    pub fn part(&self, index: u64, max_conductor: i64) -> Result<Vec<HeightCurve>> {
        let a4 = index as i64 / self.segments() - self.max_a4;
        let start = index as i64 % self.segments() * SEGMENT;
        let mut cells: Vec<Cell> =
            (start..=self.max_a6.min(start + SEGMENT - 1)).map(|a6| Cell::new(a4, a6)).collect();
        for divisor in &self.divisors {
            sieve(&mut cells, divisor, a4, start);
        }
        let mut members = Vec::new();
        for (cell, abs_a6) in cells.iter().zip(start..).filter(|(cell, _)| cell.conductor != 0) {
            // The cofactor is a product of at most two primes. Both are too large to divide a4,
            // unless a4 is 0.
            let root = (cell.cofactor as f64).sqrt().round() as u64;
            let is_square = a4 != 0 && root * root == cell.cofactor;
            let above_3 = (cell.conductor * if is_square { root } else { cell.cofactor }) as i64;
            if above_3 > max_conductor
                || [2i64, 3].iter().any(|p| a4 % p.pow(4) == 0 && abs_a6 % p.pow(6) == 0)
            {
                continue;
            }
            for &a6 in &[-abs_a6, abs_a6][usize::from(abs_a6 == 0)..] {
                let mut member = HeightCurve { a4, a6, conductor: 0 };
                member.conductor = match cell.part_at_2_and_3(a4, a6) {
                    Some(small_part) => above_3 * small_part,
                    None => {
                        member.curve()?.reduction(&[], &NoProgress)?.conductor.to_i64_wrapping()
                    }
                };
                members.extend((member.conductor <= max_conductor).then_some(member));
            }
        }
        Ok(members)
    }

    /// Returns the number of parts for each value of a4.
    fn segments(&self) -> i64 {
        self.max_a6 / SEGMENT + 1
    }
}

/// The partial factorisation of D = 4·a4³ + 27·a6² for one |a6|. The discriminant is −16·D.
struct Cell {
    twos: u32,
    threes: u32,
    cofactor: u64,
    /// The part of the conductor that the sieve has found, or 0 for a curve outside the family.
    conductor: u64,
}

impl Cell {
    fn new(a4: i64, a6: i64) -> Self {
        let d = (4 * a4.pow(3) + 27 * a6.pow(2)).unsigned_abs();
        let twos = d.max(1).trailing_zeros();
        let mut cofactor = d.max(1) >> twos;
        let mut threes = 0;
        while cofactor.is_multiple_of(3) {
            cofactor /= 3;
            threes += 1;
        }
        Self { twos, threes, cofactor, conductor: u64::from(d != 0) }
    }

    /// Returns the part of the conductor at 2 and 3, or `None` if the short model may not be
    /// minimal at one of them.
    fn part_at_2_and_3(&self, a4: i64, a6: i64) -> Option<i64> {
        (4 + self.twos < 12 && self.threes < 12).then(|| {
            let model = SmallModel::new(-48 * a4, -864 * a6);
            3i64.pow(model.conductor_exponent(3, self.threes))
                << model.conductor_exponent(2, 4 + self.twos)
        })
    }
}

/// Divides the prime p out of the cells with a6² ≡ −4·a4³/27 modulo p, and multiplies their
/// conductors by p or p².
fn sieve(cells: &mut [Cell], divisor: &Divisor, a4: i64, start: i64) {
    let p = divisor.p as i64;
    // With a4 = −3t², the roots are a6 = ±2t³.
    let third = if p % 3 == 1 { (p - 1) / 3 } else { (2 * p - 1) / 3 };
    let t_squared = (a4 * third).rem_euclid(p) as u64;
    if jacobi(t_squared, divisor.p) < 0 {
        return;
    }
    let root = 2 * (t_squared * square_root(t_squared, divisor.p)) as i64 % p;
    let is_additive = root == 0;
    let may_be_scaled =
        is_additive && a4.unsigned_abs().is_multiple_of(divisor.p.saturating_pow(4));
    for &root in &[root, p - root][usize::from(is_additive)..] {
        for i in ((root - start).rem_euclid(p) as usize..cells.len()).step_by(p as usize) {
            divisor.remove(&mut cells[i].cofactor);
            cells[i].conductor *= if is_additive { divisor.p * divisor.p } else { divisor.p };
            if may_be_scaled
                && (start as u64 + i as u64).is_multiple_of(divisor.p.saturating_pow(6))
            {
                cells[i].conductor = 0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Computes the members of a part from the definition, by factoring each discriminant.
    fn by_definition(
        family: &HeightFamily,
        a4: i64,
        abs_a6_range: std::ops::Range<i64>,
    ) -> Vec<HeightCurve> {
        let signed = abs_a6_range
            .filter(|&abs_a6| abs_a6 <= family.max_a6)
            .flat_map(|abs_a6| [-abs_a6, abs_a6]);
        let mut members: Vec<HeightCurve> = signed
            .filter(|&a6| 4 * a4.pow(3) + 27 * a6 * a6 != 0)
            .filter(|&a6| !(2..30i64).any(|u| a4 % u.pow(4) == 0 && a6 % u.pow(6) == 0))
            .map(|a6| HeightCurve { a4, a6, conductor: 0 })
            .collect();
        members.dedup();
        for member in &mut members {
            member.conductor = member
                .curve()
                .unwrap()
                .reduction(&[], &NoProgress)
                .unwrap()
                .conductor
                .to_i64()
                .unwrap();
        }
        members
    }

    #[test]
    fn the_sieve_agrees_with_factoring_each_curve() {
        for height in [0, 3, 4, 27, 500, 300_000] {
            let family = HeightFamily::new(height).unwrap();
            for part in 0..family.parts() {
                let expected = by_definition(&family, part as i64 - family.max_a4, 0..SEGMENT);
                assert_eq!(family.part(part, i64::MAX).unwrap(), expected);
            }
        }
        let family = HeightFamily::new(10i128.pow(13)).unwrap();
        for (a4, segment) in [(0, 0), (625, 0), (-432, 0), (-1875, 0), (2401, 3), (-13_001, 17)] {
            let part = (a4 + family.max_a4) * family.segments() + segment;
            let mut expected =
                by_definition(&family, a4, segment * SEGMENT..(segment + 1) * SEGMENT);
            assert_eq!(family.part(part as u64, i64::MAX).unwrap(), expected);
            expected.retain(|member| member.conductor <= 1 << 36);
            assert_eq!(family.part(part as u64, 1 << 36).unwrap(), expected);
        }
    }
}
