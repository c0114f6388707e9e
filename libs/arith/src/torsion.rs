//! Finds the rational torsion points from the integer roots of division polynomials.

use rug::Integer;
use rug::ops::Pow;

use crate::factor::word::gcd;
use crate::hensel::{Root, evaluate};
use crate::modular::residue;
use crate::primes::primes_to;
use crate::short::ShortModel;
use crate::traces::{ShortCurve, naive};
use crate::{Curve, Point};

/// The least common multiple of the orders that Mazur's theorem allows.
const MAZUR: u64 = 16 * 9 * 5 * 7;

/// The number of good primes whose point counts bound the order before any roots are sought.
const COUNTED_PRIMES: usize = 8;

impl Curve {
    /// Returns the number of rational points of finite order.
    pub fn torsion_order(&self) -> u32 {
        self.primary_torsion().iter().map(|part| part.len() as u32).product()
    }

    /// Returns the invariant factors of the torsion group in increasing order, such as `[2, 4]`.
    pub fn torsion_structure(&self) -> Vec<u32> {
        match self.torsion_order() {
            1 => Vec::new(),
            order if order % 4 == 0 && self.two_torsion_rank() == 2 => vec![2, order / 2],
            order => vec![order],
        }
    }

    /// Returns the dimension of the rational 2-torsion over F_2.
    pub(crate) fn two_torsion_rank(&self) -> u32 {
        (1 + self.two_torsion_abscissae().len()).ilog2()
    }

    /// Returns the x-coordinates of the rational points of order 2 on the short model.
    pub(crate) fn two_torsion_abscissae(&self) -> Vec<Integer> {
        let points = self.short_model().points_of_order(2, self.lifting_prime());
        points
            .into_iter()
            .filter_map(|point| point.0)
            .map(|[x, _]| x.into_numer_denom().0)
            .collect()
    }

    /// Returns all the torsion points of the short model.
    pub(crate) fn torsion_points(&self) -> Vec<Point> {
        let model = self.short_model();
        let add_part = |sums: Vec<Point>, part: Vec<Point>| {
            sums.iter().flat_map(|p| part.iter().map(|q| model.add(p, q))).collect()
        };
        self.primary_torsion().into_iter().fold(vec![Point::ZERO], add_part)
    }

    /// Returns the Sylow subgroups of the torsion of the short model. Trivial ones may be left out.
    fn primary_torsion(&self) -> Vec<Vec<Point>> {
        let model = self.short_model();

        // Torsion injects into E(F_p), so its order divides each of these counts.
        let mut multiple = MAZUR;
        for p in self.good_primes_from(11).take(COUNTED_PRIMES).map(u64::from) {
            let trace =
                naive::trace(ShortCurve { p, a: residue(&model.a, p), b: residue(&model.b, p) });
            multiple = gcd(multiple, (p + 1).wrapping_add_signed(-trace));
            if multiple == 1 {
                return Vec::new();
            }
        }

        let prime = self.lifting_prime();
        let subgroup = |(p, largest): (u32, u32)| {
            let mut n = p;
            let mut points = vec![Point::ZERO];
            while n <= largest && multiple.is_multiple_of(points.len() as u64 * u64::from(p)) {
                let more = model.points_of_order(n, prime);
                if more.is_empty() {
                    break;
                }
                n *= p;
                points.extend(more);
            }
            points
        };
        [(2, 8), (3, 9), (5, 5), (7, 7)].map(subgroup).into()
    }

    /// Returns the primes from `first` up that do not divide the stored model's discriminant.
    pub(crate) fn good_primes_from(&self, first: u32) -> impl Iterator<Item = u32> + use<> {
        let discriminant = self.model_discriminant();
        primes_to(u32::MAX).filter(move |&p| p >= first && !discriminant.is_divisible_u(p))
    }

    /// Returns a good prime that divides the order of no torsion point.
    fn lifting_prime(&self) -> u32 {
        self.good_primes_from(11).next().expect("a discriminant has finitely many primes")
    }
}

impl ShortModel {
    /// Returns the rational points of exact order `n`, which is a prime power.
    ///
    /// By the Nagell–Lutz theorem these points are integral, with y = 0 or y² dividing 4a³ + 27b².
    /// That bounds x, so each root modulo `prime` need only be lifted to that bound.
    fn points_of_order(&self, n: u32, prime: u32) -> Vec<Point> {
        let a = self.a.significant_bits();
        let b = self.b.significant_bits();
        let bits = (3 * a).max(2 * b) / 3 + 6;
        let polynomial = |model: &Self, x: &Integer| match n {
            2 => model.cubic(x),
            _ => model.division_polynomial(n, x),
        };
        let f = |x: &Integer| polynomial(self, x);
        // The roots modulo the prime are sought on a model with small coefficients.
        let reduced = Self { a: self.a.mod_u(prime).into(), b: self.b.mod_u(prime).into() };
        let has_lower_order = |x: &Integer| match n {
            8 => reduced.division_polynomial(4, x).is_divisible_u(prime),
            9 => reduced.division_polynomial(3, x).is_divisible_u(prime),
            _ => false,
        };
        let residues = (0..prime).map(Integer::from);
        let roots = residues
            .filter(|x| polynomial(&reduced, x).is_divisible_u(prime) && !has_lower_order(x));
        let lifted = roots.filter_map(|x| Root::new(x, prime).lifted_to(bits, |x, _| f(x)));
        let exact = lifted.map(|root| root.value).filter(|x| f(x) == 0);
        let mut points: Vec<Point> = exact.filter_map(|x| self.point_at(x.into())).collect();
        if n > 2 {
            points.extend(points.clone().into_iter().map(|point| self.negate(point)));
        }
        points
    }

    /// Returns ψ_n(x) for odd n, and ψ_n(x)/2y for even n.
    fn division_polynomial(&self, n: u32, x: &Integer) -> Integer {
        let a = &self.a;
        let b = &self.b;
        let m = n / 2;
        let f = |k| self.division_polynomial(k, x);
        let horner = |coefficients: &[Integer]| evaluate(coefficients, x);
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
