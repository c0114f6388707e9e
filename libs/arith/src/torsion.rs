//! Computes the order of the rational torsion group from the integer roots of division polynomials.

use rug::Integer;
use rug::ops::Pow;

use crate::Curve;
use crate::factor::word::gcd;
use crate::modular::residue;
use crate::primes::primes_to;
use crate::traces::{ShortCurve, naive};

/// The least common multiple of the orders that Mazur's theorem allows.
const MAZUR: u64 = 16 * 9 * 5 * 7;

/// The number of good primes whose point counts bound the order before any roots are sought.
const COUNTED_PRIMES: usize = 8;

impl Curve {
    /// Returns the number of rational points of finite order.
    pub fn torsion_order(&self) -> u32 {
        let (model, good) = self.short_model();

        // Torsion injects into E(F_p), so its order divides each of these counts.
        let mut multiple = MAZUR;
        for p in good.take(COUNTED_PRIMES).map(u64::from) {
            let trace =
                naive::trace(ShortCurve { p, a: residue(&model.a, p), b: residue(&model.b, p) });
            multiple = gcd(multiple, (p + 1).wrapping_add_signed(-trace));
            if multiple == 1 {
                return 1;
            }
        }

        let mut order = 1;
        for (p, largest) in [(2, 8), (3, 9), (5, 5), (7, 7)] {
            let mut n = p;
            let mut points = 1;
            while n <= largest && multiple.is_multiple_of(u64::from(points * p)) {
                let more = model.points_of_order(n);
                if more == 0 {
                    break;
                }
                n *= p;
                points += more;
            }
            order *= points;
        }
        order
    }

    /// Returns the dimension of the rational 2-torsion over F_2.
    pub(crate) fn two_torsion_rank(&self) -> u32 {
        (1 + self.short_model().0.points_of_order(2)).ilog2()
    }

    /// Returns a short Weierstrass model, and its good primes from 11 up.
    fn short_model(&self) -> (ShortModel, impl Iterator<Item = u32>) {
        let discriminant = self.model_discriminant();
        let is_good = move |&p: &u32| p >= 11 && !discriminant.is_divisible_u(p);
        let mut good = primes_to(u32::MAX).filter(is_good).peekable();
        let prime = *good.peek().expect("a discriminant has finitely many primes");
        (ShortModel { a: self.c4.clone() * -27, b: self.c6.clone() * -54, prime }, good)
    }
}

/// The model y² = x³ + ax + b over Z, with good reduction at `prime` ≥ 11.
struct ShortModel {
    a: Integer,
    b: Integer,
    prime: u32,
}

impl ShortModel {
    /// Returns the number of rational points of exact order `n`, which is a prime power.
    ///
    /// By the Nagell–Lutz theorem these points are integral, with y = 0 or y² dividing 4a³ + 27b².
    /// That bounds x, so each root modulo the prime need only be lifted to that bound.
    fn points_of_order(&self, n: u32) -> u32 {
        let a = self.a.significant_bits();
        let b = self.b.significant_bits();
        let bits = (3 * a).max(2 * b) / 3 + 6;
        let f = |x: &Integer| if n == 2 { self.cubic(x) } else { self.division_polynomial(n, x) };
        let lower = |x: &Integer| match n {
            8 => self.division_polynomial(4, x),
            9 => self.division_polynomial(3, x),
            _ => 1.into(),
        };
        let residues = (0..self.prime).map(Integer::from);
        let roots = residues
            .filter(|x| f(x).is_divisible_u(self.prime) && !lower(x).is_divisible_u(self.prime));
        let lifted = roots.filter_map(|x| self.lift(x, f, bits));
        let points =
            lifted.filter(|x| f(x) == 0 && self.cubic(x).is_perfect_square()).count() as u32;
        if n == 2 { points } else { 2 * points }
    }

    /// Lifts a simple root `x` of `f` modulo the prime by Newton's method, until the modulus has
    /// more than `bits` bits. Returns the residue of least absolute value.
    fn lift(&self, mut x: Integer, f: impl Fn(&Integer) -> Integer, bits: u32) -> Option<Integer> {
        let mut modulus = Integer::from(self.prime);
        while modulus.significant_bits() <= bits {
            let value = f(&x);
            if value == 0 {
                break;
            }
            let slope = (f(&(x.clone() + &modulus)) - &value).div_exact(&modulus);
            x -= value * slope.invert(&modulus).ok()?;
            modulus.square_mut();
            x = x.div_rem_round(modulus.clone()).1;
        }
        Some(x)
    }

    fn cubic(&self, x: &Integer) -> Integer {
        (x.clone().square() + &self.a) * x + &self.b
    }

    /// Returns ψ_n(x) for odd n, and ψ_n(x)/2y for even n.
    fn division_polynomial(&self, n: u32, x: &Integer) -> Integer {
        let a = &self.a;
        let b = &self.b;
        let m = n / 2;
        let f = |k| self.division_polynomial(k, x);
        let horner = |coefficients: &[Integer]| {
            coefficients.iter().fold(Integer::new(), |sum, c| sum * x + c)
        };
        let times = |c: &Integer, k: i32| Integer::from(c * k);
        match n {
            1 | 2 => 1.into(),
            3 => horner(&[3.into(), 0.into(), times(a, 6), times(b, 12), times(a, -1) * a]),
            4 => {
                let constant = times(b, -8) * b - a.clone().pow(3);
                let low = [times(a, 5), times(b, 20), times(a, -5) * a, times(a, -4) * b, constant];
                (x.clone().pow(6) + horner(&low)) * 2
            }
            _ if n.is_multiple_of(2) => {
                f(m) * (f(m + 2) * f(m - 1).square() - f(m - 2) * f(m + 1).square())
            }
            _ => {
                let left = f(m + 2) * f(m).pow(3);
                let right = f(m - 1) * f(m + 1).pow(3);
                let y4: Integer = self.cubic(x).square() * 16;
                if m.is_multiple_of(2) { left * y4 - right } else { left - right * y4 }
            }
        }
    }
}
