//! Finds the curves that are isogenous to a curve over Q, and its complex multiplication.
//!
//! By Mazur's theorem, an isogeny of prime degree ℓ either comes from a rational point on one of the
//! five modular curves X0(ℓ) of genus 0, or belongs to one of eleven j-invariants.

mod velu;

use rug::ops::Pow;
use rug::{Integer, Rational};

use crate::hensel::{Root, evaluate};
use crate::modular::{jacobi, residue};
use crate::traces::{ShortCurve, naive};
use crate::{Curve, Model, Progress, Result};

/// The thirteen rational j-invariants with complex multiplication, and their discriminants.
const CM: [(i64, i32); 13] = [
    (0, -3),
    (1728, -4),
    (-3375, -7),
    (8000, -8),
    (-32768, -11),
    (54000, -12),
    (287_496, -16),
    (-884_736, -19),
    (-12_288_000, -27),
    (16_581_375, -28),
    (-884_736_000, -43),
    (-147_197_952_000, -67),
    (-262_537_412_640_768_000, -163),
];

/// The invariants c4 and c6 of the pairs of curves without complex multiplication that are joined by
/// an isogeny of degree 11, 17 or 37. They are the classes 121a, 14450p and 1225h of Cremona's
/// tables, and every other such pair is a quadratic twist of one of them.
const SPORADIC: [[[i64; 2]; 2]; 3] = [
    [[1441, 54_703], [14_641, -6_925_193]],
    [[145_945, -55_755_325], [9_162_745, 31_092_780_275]],
    [[385, -8225], [9_987_985, 31_565_801_575]],
];

/// The most good primes whose traces are used to rule out degrees.
const FILTER_PRIMES: usize = 12;

/// A modular curve X0(ℓ) of genus 0, with Fricke's parameter t.
struct ModularCurve {
    degree: u32,
    /// The polynomials F and G with j = F(t)·G(t)³/t. Their leading coefficients come first.
    factors: [&'static [i32]; 2],
    /// The values of t at j = 0 and at j = 1728, where the map to the j-line is ramified.
    ramified: [&'static [i32]; 2],
}

const GENUS_0: [ModularCurve; 5] = [
    ModularCurve { degree: 2, factors: [&[1], &[1, 16]], ramified: [&[-16], &[-64, 8]] },
    ModularCurve { degree: 3, factors: [&[1, 27], &[1, 3]], ramified: [&[-27, -3], &[]] },
    ModularCurve { degree: 5, factors: [&[1], &[1, 10, 5]], ramified: [&[], &[]] },
    ModularCurve { degree: 7, factors: [&[1, 13, 49], &[1, 5, 1]], ramified: [&[], &[]] },
    ModularCurve { degree: 13, factors: [&[1, 5, 13], &[1, 7, 20, 19, 1]], ramified: [&[], &[]] },
];

impl Curve {
    /// Returns the discriminant of the ring of endomorphisms over C, or 0 if that ring is Z.
    pub fn cm_discriminant(&self) -> i32 {
        let j = self.j_invariant();
        CM.iter().find(|&&(known, _)| j == known).map_or(0, |&(_, discriminant)| discriminant)
    }

    /// Returns the minimal models of all the curves that are isogenous to this one over Q, itself
    /// included. They are sorted by their coefficients, as the LMFDB numbers them.
    pub fn isogenous_curves(
        &self,
        known_primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<Vec<Model>> {
        let curve = self.minimal(known_primes, progress)?;
        let modular_curves = curve.possible_degrees();
        let sporadic = curve.sporadic_isogeny().map(|it| it.minimal(known_primes, progress));
        let mut class: Vec<Self> =
            [Ok(curve)].into_iter().chain(sporadic).collect::<Result<_>>()?;
        let mut visited = 0;
        while let Some(curve) = class.get(visited).cloned() {
            for modular_curve in &modular_curves {
                progress.check()?;
                let neighbours = velu::neighbours(&curve, modular_curve.degree)
                    .unwrap_or_else(|| modular_curve.neighbours(&curve));
                for other in neighbours {
                    if !class.contains(&other) {
                        class.push(other);
                    }
                }
            }
            visited += 1;
        }
        let mut models: Vec<Model> = class.iter().map(Self::model).collect();
        models.sort();
        Ok(models)
    }

    /// Returns the modular curves of those degrees ℓ that the first traces do not rule out. If there
    /// is an isogeny, then x² − a_p·x + p has a root modulo ℓ for each good prime p.
    fn possible_degrees(&self) -> Vec<&'static ModularCurve> {
        let mut possible: Vec<&ModularCurve> = GENUS_0.iter().collect();
        for p in self.good_primes_from(5).take(FILTER_PRIMES) {
            let a = self.small_trace(p);
            possible.retain(|modular_curve| match i64::from(modular_curve.degree) {
                2 => a % 2 == 0,
                l => jacobi((a * a - 4 * i64::from(p)).rem_euclid(l) as u64, l as u64) >= 0,
            });
            // The degrees 2 and 3 are quicker to try than to rule out.
            if possible.iter().all(|modular_curve| modular_curve.degree <= 3) {
                break;
            }
        }
        possible
    }

    /// Returns a_p at a small prime p ≥ 5 that does not divide the stored model's discriminant.
    fn small_trace(&self, p: u32) -> i64 {
        let p = u64::from(p);
        let [c4, c6] = [&self.c4, &self.c6].map(|c| p - residue(c, p));
        naive::trace(ShortCurve { p, a: 27 * c4 % p, b: 54 * c6 % p })
    }

    /// Returns the curve that is isogenous to this one by a prime degree other than those of
    /// [`GENUS_0`], if there is one.
    fn sporadic_isogeny(&self) -> Option<Self> {
        // The denominator of each such j-invariant divides 2^17.
        let cube = self.c4.clone().pow(3);
        if !Integer::from(&cube << 17).is_divisible(&self.model_discriminant()) {
            return None;
        }
        if let discriminant @ (-11 | -19 | -43 | -67 | -163) = self.cm_discriminant() {
            return Some(self.twisted(&discriminant.into()));
        }
        // Twists have the same ratio c4³/c6².
        let square = self.c6.clone().square();
        let pairs = SPORADIC.iter().flat_map(|&[first, second]| [[first, second], [second, first]]);
        let [[c4, c6], other] = pairs.into_iter().find(|&[[c4, c6], _]| {
            cube.clone() * i128::from(c6).pow(2) == square.clone() * i128::from(c4).pow(3)
        })?;
        let d = Rational::from((self.c6.clone() * c4, self.c4.clone() * c6));
        let [c4, c6] = other.map(Integer::from);
        Some(Self { c4, c6 }.twisted(&Integer::from(d.numer() * d.denom())))
    }

    /// Returns whether `twist`, which is isogenous to this curve or to its twist by −1, is isogenous
    /// to this curve.
    fn has_traces_of(&self, twist: &Self) -> bool {
        // With complex multiplication by Q(i), the twist by −1 is itself isogenous to the curve.
        // Otherwise, it changes the sign of some a_p ≠ 0 with p ≡ 3 modulo 4.
        matches!(self.cm_discriminant(), -4 | -16)
            || (self.good_primes_from(17).filter(|p| p % 4 == 3))
                .map(|p| self.small_trace(p) * twist.small_trace(p))
                .find(|&product| product != 0)
                .is_some_and(|product| product > 0)
    }
}

impl ModularCurve {
    /// Returns the curves that are ℓ-isogenous to a minimal curve, on their minimal models.
    ///
    /// At the parameter t, the other curve has the discriminant Δ·t^(ℓ−1) and the parameter
    /// ℓ^(12/(ℓ−1))/t. That determines c4, and c6 up to its sign.
    fn neighbours(&self, curve: &Curve) -> Vec<Curve> {
        let l = self.degree;
        let discriminant = curve.model_discriminant();
        let numerator = self.numerator();
        let invariants = |t: Rational| {
            let dual = Rational::from(l.pow(12 / (l - 1))) / &t;
            let j = numerator.iter().fold(Rational::new(), |sum, c| sum * &dual + c) / dual;
            // The model is integral and minimal except at ℓ, and this scale makes it integral there.
            let scaled: Rational = t.pow(l - 1) * &discriminant * Integer::from(l).pow(24);
            let c4 = exact_root(Rational::from(&j * &scaled), 3)?;
            Some((c4, exact_root((j - 1728u32) * scaled, 2)?))
        };
        let mut found = Vec::new();
        for (c4, c6) in self.parameters(curve, &numerator).into_iter().filter_map(invariants) {
            for c6 in [-c6.clone(), c6] {
                let mut other = Curve::from_any_invariants(c4.clone(), c6);
                if l > 3 {
                    other.minimise_at(&l.into());
                }
                found.extend(curve.has_traces_of(&other).then_some(other));
            }
        }
        found
    }

    /// Returns the coefficients of the monic polynomial t·j(t).
    fn numerator(&self) -> Vec<Integer> {
        let [simple, cubed] = self.factors;
        let multiply = |left: Vec<i32>, right: &[i32]| {
            let mut product = vec![0; left.len() + right.len() - 1];
            for (i, a) in left.iter().enumerate() {
                product[i..].iter_mut().zip(right).for_each(|(sum, b)| *sum += a * b);
            }
            product
        };
        [cubed; 3].into_iter().fold(simple.to_vec(), multiply).into_iter().map(Into::into).collect()
    }

    /// Returns the rational t at which j(t) is the j-invariant of `curve`.
    fn parameters(&self, curve: &Curve, numerator: &[Integer]) -> Vec<Rational> {
        if let Some(index) = [&curve.c4, &curve.c6].iter().position(|c| c.is_zero()) {
            return self.ramified[index].iter().map(|&t| t.into()).collect();
        }
        let (top, bottom) = curve.j_invariant().into_numer_denom();
        let mut polynomial: Vec<Integer> = numerator.iter().map(|c| (c * &bottom).into()).collect();
        polynomial[self.degree as usize] -= top;

        // The roots are simple modulo a good prime at which j is neither 0 nor 1728.
        let is_unramified = |&p: &u32| !curve.c4.is_divisible_u(p) && !curve.c6.is_divisible_u(p);
        let p = curve.good_primes_from(17).find(is_unramified).expect("few primes divide c4·c6");
        let p = u64::from(p);
        let residues: Vec<u64> = polynomial.iter().map(|c| residue(c, p)).collect();
        let roots = (0..p).filter(|t| residues.iter().fold(0, |sum, c| (sum * t + c) % p) == 0);

        // A rational root times the leading coefficient is an integer within Cauchy's bound.
        let bits = polynomial.iter().map(Integer::significant_bits).max().unwrap_or(0) + 3;
        let rational = |t: u64| {
            let value = |x: &Integer, modulus: &Integer| evaluate(&polynomial, x) % modulus;
            let Root { value, modulus } = Root::new(t, p).lifted_to(bits, value)?;
            let t = Rational::from(((value * &bottom).div_rem_round(modulus).1, bottom.clone()));
            polynomial.iter().fold(Rational::new(), |sum, c| sum * &t + c).is_zero().then_some(t)
        };
        roots.filter_map(rational).collect()
    }
}

/// Returns the integer whose k-th power is `x`, if there is one. For even k it is not negative.
fn exact_root(x: Rational, k: u32) -> Option<Integer> {
    let (n, denominator) = x.into_numer_denom();
    if denominator != 1 || n < 0 && k.is_multiple_of(2) {
        return None;
    }
    let (root, remainder) = n.root_rem(Integer::new(), k);
    remainder.is_zero().then_some(root)
}
