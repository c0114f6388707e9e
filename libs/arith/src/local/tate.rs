//! Tate's algorithm at 2 and 3, run on a model with small coefficients that approximates the curve
//! 2-adically and 3-adically.

use super::Kodaira;
use crate::Curve;
use crate::curve::reduced_b2;
use crate::modular::residue;

/// The modulus to which c4 and c6 are kept. A minimal model with potentially good reduction has
/// v(Δ) ≤ 18 at 2 and v(Δ) ≤ 13 at 3, so these residues decide its Kodaira type.
const PRECISION: i64 = (1 << 28) * 3i64.pow(13);

/// An integral model that agrees 2-adically and 3-adically with a curve, to [`PRECISION`].
#[derive(Clone, Copy)]
pub(crate) struct SmallModel {
    c4: i64,
    c6: i64,
    /// The coefficients a1, a2, a3, a4 and a6.
    pub a: [i64; 5],
}

impl SmallModel {
    pub fn of(curve: &Curve) -> Self {
        let [c4, c6] = [&curve.c4, &curve.c6].map(|c| residue(c, PRECISION as u64) as i64);
        Self::new(c4, c6)
    }

    /// Builds the model from `c4` and `c6`, which must be below 2^50 and belong to a model that is
    /// integral and minimal at 2 and 3.
    pub fn new(c4: i64, c6: i64) -> Self {
        let b2 = reduced_b2(c6);
        let b4 = (b2 * b2 - c4) / 24;
        let b6 = (36 * b2 * b4 - b2.pow(3) - c6) / 216;
        let a1 = b2 & 1;
        let a3 = b6 & 1;
        Self { c4, c6, a: [a1, (b2 - a1) / 4, a3, (b4 - a1 * a3) / 2, (b6 - a3) / 4] }
    }

    /// Returns the exponent of p = 2 or 3 in the conductor, given its exponent `v` in Δ.
    #[inline(always)]
    pub fn conductor_exponent(self, p: i64, v: u32) -> u32 {
        if v == 0 || self.c4 % p != 0 {
            return v.min(1);
        }
        // Potentially multiplicative reduction is handled directly, because the loop for type I_n*
        // could need more precision than the model has.
        if v > 18 || self.c4 % p.pow(v.div_ceil(3)) != 0 {
            return match p {
                2 if self.c6 % (1 << 7) != 0 => 4,
                2 => 6,
                _ => 2,
            };
        }
        // This is Ogg's formula.
        v + 1 - self.fibre(p).0.components()
    }

    /// Returns whether the reduction modulo `p` is singular.
    pub fn is_singular(self, p: i64) -> bool {
        self.singular_point_at_origin(p).is_some()
    }

    /// Returns the type of the special fibre, and the Tamagawa number, which counts its rational
    /// components of multiplicity 1.
    ///
    /// The reduction at `p` must be additive and potentially good.
    #[inline(always)]
    pub fn fibre(self, p: i64) -> (Kodaira, u32) {
        let p2 = p * p;
        let p3 = p * p * p;
        let e = self.singular_point_at_origin(p).expect("additive reduction has a singular point");
        let [a1, a2, a3, a4, a6] = e.a.map(|a| a % p3);
        let b6 = a3 * a3 + 4 * a6;
        let b8 = (a1 * a1 + 4 * a2) * a6 - a1 * a3 * a4 + a2 * a3 * a3 - a4 * a4;
        if a6 % p2 != 0 {
            return (Kodaira::II, 1);
        } else if b8 % p3 != 0 {
            return (Kodaira::III, 2);
        } else if b6 % p3 != 0 {
            return (Kodaira::IV, 1 + roots([0, 1, a3 / p, -a6 / p2], p));
        }
        let e = (0..p2)
            .map(|i| e.shifted(0, i % p, i / p * p))
            .find(|e| e.a.iter().zip([p, p, p2, p2, p3]).all(|(a, power)| a % power == 0))
            .expect("past type IV, the tangent and the y-polynomial have double roots");
        let [_, a2, _, a4, a6] = e.a;
        let cubic = [1, a2 / p, a4 / p2, a6 / p3];
        let Some(root) = multiple_root(cubic, p) else {
            return (Kodaira::IStar(0), 1 + roots(cubic, p));
        };
        let e = e.shifted(root * p, 0, 0);
        if e.a[1] % p2 != 0 {
            let (n, last) = e.star_index(p);
            return (Kodaira::IStar(n), 2 + roots(last, p));
        }
        let quadratic = [0, 1, e.a[2] / p2, -e.a[4] / (p2 * p2)];
        match multiple_root(quadratic, p) {
            None => (Kodaira::IVStar, 1 + roots(quadratic, p)),
            Some(root) if e.shifted(0, 0, root * p2).a[3] % (p2 * p2) != 0 => (Kodaira::IIIStar, 2),
            Some(_) => (Kodaira::IIStar, 1),
        }
    }

    /// Returns the n of type I_n*, which is the number of steps until a quadratic in y or x has
    /// distinct roots, and the coefficients of that quadratic.
    #[inline(always)]
    fn star_index(mut self, p: i64) -> (u32, [i64; 4]) {
        let mut n = 1;
        let mut scale = p * p;
        loop {
            let in_y = [0, 1, self.a[2] / scale, -self.a[4] / (scale * scale)];
            let Some(y) = multiple_root(in_y, p) else { return (n, in_y) };
            self = self.shifted(0, 0, y * scale);
            let in_x = [0, self.a[1] / p, self.a[3] / (p * scale), self.a[4] / (p * scale * scale)];
            let Some(x) = multiple_root(in_x, p) else { return (n + 1, in_x) };
            self = self.shifted(x * scale, 0, 0);
            (n, scale) = (n + 2, scale * p);
        }
    }

    /// Moves the singular point modulo `p` to the origin, or returns `None` if there is none.
    #[inline(always)]
    fn singular_point_at_origin(self, p: i64) -> Option<Self> {
        let mut shifts = (0..p * p).map(|i| self.shifted(i % p, 0, i / p));
        shifts.find(|e| e.a[2..].iter().all(|a| a % p == 0))
    }

    /// Returns the model after the substitution x → x + r, y → y + sx + t.
    #[inline(always)]
    fn shifted(self, r: i64, s: i64, t: i64) -> Self {
        let [a1, a2, a3, a4, a6] = self.a;
        let a = [
            a1 + 2 * s,
            a2 - s * a1 + 3 * r - s * s,
            a3 + r * a1 + 2 * t,
            a4 - s * a3 + 2 * r * a2 - (t + r * s) * a1 + 3 * r * r - 2 * s * t,
            a6 + r * a4 + r * r * a2 + r * r * r - t * a3 - t * t - r * t * a1,
        ];
        Self { a, ..self }
    }
}

/// Counts the distinct roots of a·x³ + b·x² + c·x + d modulo p.
#[inline(always)]
fn roots([a, b, c, d]: [i64; 4], p: i64) -> u32 {
    (0..p).filter(|x| (((a * x + b) * x + c) * x + d) % p == 0).count() as u32
}

/// Returns the multiple root of a·x³ + b·x² + c·x + d modulo p, if it has one.
#[inline(always)]
fn multiple_root([a, b, c, d]: [i64; 4], p: i64) -> Option<i64> {
    (0..p).find(|x| {
        (((a * x + b) * x + c) * x + d) % p == 0 && ((3 * a * x + 2 * b) * x + c) % p == 0
    })
}
