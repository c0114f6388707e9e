//! Arithmetic in Z[θ], where θ is a root of a monic cubic that may be reducible.

use rug::Integer;

use super::form::Form;
use super::roots::cubic_roots;
use crate::hensel::Root;
use crate::modular::{jacobi, residue, square_root};
use crate::primes::primes_to;
use crate::short::ShortModel;

/// The coefficients of 1, θ and θ².
pub(super) type Element = [Integer; 3];

/// Returns an integer as an element.
pub(super) fn scalar(n: impl Into<Integer>) -> Element {
    [n.into(), Integer::new(), Integer::new()]
}

/// Returns the value of an element modulo p < 2^20, where θ has the value `root`.
pub(super) fn value_mod(element: &Element, root: u64, p: u64) -> u64 {
    element.iter().rev().fold(0, |sum, coefficient| sum * root + residue(coefficient, p)) % p
}

/// The ring Z[θ], in which θ is a root of `cubic`.
#[derive(Clone)]
pub(super) struct Algebra {
    pub cubic: Form<4>,
}

impl Algebra {
    /// Returns the ring in which θ is the x-coordinate of a point of order 2.
    pub fn of(model: &ShortModel) -> Self {
        Self { cubic: Form([1.into(), 0.into(), model.a.clone(), model.b.clone()]) }
    }

    pub fn multiply(&self, a: &Element, b: &Element) -> Element {
        let mut product: [Integer; 5] = Default::default();
        for (i, a) in a.iter().enumerate().filter(|(_, a)| !a.is_zero()) {
            for (sum, b) in product[i..].iter_mut().zip(b) {
                *sum += a * b;
            }
        }
        for degree in [4, 3] {
            let (lower, upper) = product.split_at_mut(degree);
            for (sum, coefficient) in lower.iter_mut().rev().zip(&self.cubic.0[1..]) {
                *sum -= &upper[0] * coefficient;
            }
        }
        let [constant, linear, quadratic, ..] = product;
        [constant, linear, quadratic]
    }

    pub fn times_theta(&self, a: &Element) -> Element {
        self.multiply(&[0, 1, 0].map(Integer::from), a)
    }

    /// Returns the element N(a)/a, and the norm N(a).
    pub fn adjugate(&self, a: &Element) -> (Element, Integer) {
        // The columns a, aθ and aθ² are the matrix of multiplication by a.
        let b = self.times_theta(a);
        let c = self.times_theta(&b);
        let minor =
            |x: &Element, y: &Element| Integer::from(&x[1] * &y[2]) - Integer::from(&x[2] * &y[1]);
        let adjugate = [minor(&b, &c), minor(&c, a), minor(a, &b)];
        let norm = [a, &b, &c].iter().zip(&adjugate).map(|(column, m)| &column[0] * m).sum();
        (adjugate, norm)
    }

    /// Returns F′(θ), where F is the cubic.
    pub fn different(&self) -> Element {
        let [_, b, c, _] = &self.cubic.0;
        [c.clone(), Integer::from(b * 2), 3.into()]
    }

    /// Returns the primes from 5 to 2^16 modulo which the cubic has simple roots, with those roots.
    pub fn roots_mod_primes(&self) -> impl Iterator<Item = (u64, Vec<u64>)> {
        let different = self.different();
        primes_to(1 << 16).skip(2).map(u64::from).filter_map(move |p| {
            let roots = cubic_roots(self.cubic.residues(p), p);
            let is_simple = |&root: &u64| value_mod(&different, root, p) != 0;
            (!roots.is_empty() && roots.iter().all(is_simple)).then_some((p, roots))
        })
    }

    /// Returns m·F′(θ), which lies in Z[θ], for some m whose square is the invertible element `a`.
    /// It returns `None` if `a` is not a square.
    ///
    /// It takes the three square roots p-adically at a prime that splits, and interpolates them.
    pub fn scaled_square_root(&self, a: &Element) -> Option<Element> {
        let (p, roots) = self.roots_mod_primes().find(|(p, roots)| {
            roots.len() == 3 && roots.iter().all(|&root| value_mod(a, root, *p) != 0)
        })?;
        let length = |numbers: &[Integer]| numbers.iter().map(Integer::significant_bits).max();
        let bits = length(a)? / 2 + 3 * length(&self.cubic.0)? + 8;
        let one = Integer::from(1);
        let mut modulus = Integer::new();
        let mut terms = Vec::new();
        for root in roots {
            let square = Some(value_mod(a, root, p)).filter(|&square| jacobi(square, p) > 0)?;
            let theta = Root::new(root, p).lifted_to(bits, |x, _| self.cubic.at(x, &one))?.value;
            let value = (Integer::from(&a[2] * &theta) + &a[1]) * &theta + &a[0];
            let m = Root::new(square_root(square, p), p)
                .lifted_to(bits, |x, _| Integer::from(x.square_ref()) - &value)?;
            // This is m·F(T)/(T − θ), the term of Lagrange's formula.
            let linear = Integer::from(&theta + &self.cubic.0[1]);
            let constant = theta * &linear + &self.cubic.0[2];
            terms.push([constant * &m.value, linear * &m.value, m.value]);
            modulus = m.modulus;
        }
        let different = self.different();
        let square = self.multiply(a, &self.multiply(&different, &different));
        let with_signs = |[s, t]: [i32; 2]| {
            std::array::from_fn(|i| {
                let sum = terms[0][i].clone() * s + terms[1][i].clone() * t + &terms[2][i];
                sum.div_rem_round(modulus.clone()).1
            })
        };
        let mut candidates = [[1, 1], [1, -1], [-1, 1], [-1, -1]].into_iter().map(with_signs);
        candidates.find(|root| self.multiply(root, root) == square)
    }
}
