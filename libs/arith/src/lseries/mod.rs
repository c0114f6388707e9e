//! Computes the leading term of the L-series at s = 1, from a stream of traces that are not stored.
//!
//! With A = √N/2π and the root number w, the first non-zero value of
//!
//! ```text
//! 2·Σ (a_n/n)·G_r(n/A)  =  (2/2πi) ∫ Γ(1 + s)·A^s·L(1 + s) ds/s^(r+1),    Re s = c > 0,
//! ```
//!
//! among the r with (−1)^r = w is L^(r)(1)/r!. This module evaluates the integral, with the Euler
//! product of L truncated to the prime powers q ≤ M. The truncation changes no a_n with n ≤ M, and
//! log L is linear in the power sums α^k + β^k at each prime. So no a_n is ever computed, and a
//! curve needs only a few moments (see [`panels`]).
//!
//! Without the Euler factors above a bound B, the same integral is the sum over the B-smooth n.

mod integral;
mod panels;

use std::f64::consts::TAU;

use pulp::{Arch, Simd, WithSimd};

use crate::local::PartialReduction;
use crate::period::ln;
use crate::traces::Tile;
use crate::vector::LANES;
use crate::{Bound, Curve, Result};
use integral::{Contour, FAR, NEAR};
use panels::Moments;

/// The largest conductor whose L-series is computed. It needs the primes to 6·10^7.
pub const MAX_ANALYTIC_CONDUCTOR: u64 = 100_000_000_000_000;

/// The largest conductor whose series is summed over smooth n.
pub(crate) const MAX_SUMS_CONDUCTOR: u128 = 10u128.pow(38);

/// The number of sums over smooth n, one for each order r from 0 to 5.
pub(crate) const SUMS: usize = 6;

/// The least regulator that a curve of positive rank is assumed to have. This is not a theorem. It
/// is about half the least regulator in Cremona's tables, 0.0089 for 3990v1, and the curves of
/// higher rank there have larger ones.
pub(crate) const MIN_REGULATOR: f64 = 0.004;

/// A value counts as zero only if it is this many times smaller than a non-zero one could be.
const ZERO_MARGIN: f64 = 100.0;

/// Mazur's bound on the order of the torsion.
const MAX_TORSION: u32 = 16;

/// The number of orders r that are computed, which tells apart the ranks 0 to 9. The least known
/// conductor of rank 8 is above [`MAX_ANALYTIC_CONDUCTOR`].
const ORDERS: usize = 10;

/// How many terms of the series to take.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Accuracy {
    /// Takes 2·√N terms. The error is near 10^-6, which determines almost every rank.
    #[default]
    Coarse,
    /// Takes 5·√N terms. The tail is then smaller than the rounding error.
    Fine,
    /// Takes 6·√N terms, on the contour near the pole, where the rounding error is only about
    /// 10^-10. Curves with a tiny period need this accuracy.
    Finest,
}

/// The conductor and sign in Λ(s) = w·Λ(2 − s), and the scale of the values at 1.
#[derive(Clone, Copy)]
pub(crate) struct FunctionalEquation {
    conductor: u128,
    root_number: i8,
    /// The real period times the Tamagawa product, Ω·∏c_p.
    period_times_tamagawa: f64,
}

/// The first non-zero term of the Taylor series at 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LeadingTerm {
    /// The order of vanishing r.
    pub rank: u8,
    /// The value L^(r)(1)/r!, rounded to the digits that `error` justifies.
    pub coefficient: f64,
    /// A bound on the error of the coefficient before it was rounded.
    pub error: f64,
}

impl FunctionalEquation {
    /// Returns the functional equation of a curve.
    ///
    /// It fails if the discriminant was not factored, or if the conductor is above `limit`.
    pub fn of(partial: &PartialReduction, limit: u128) -> Result<Self> {
        let (reduction, conductor) = partial.with_conductor_up_to(limit)?;
        let logarithm = partial.curve.real_locus().log_period + ln(&reduction.tamagawa_product);
        let root_number = reduction.root_number;
        Ok(Self { conductor, root_number, period_times_tamagawa: logarithm.exp() })
    }

    /// Returns M, the number of terms. It is capped at 2^63, because a larger prime power adds less
    /// than 10^-9 of the result.
    pub fn terms(self, accuracy: Accuracy) -> u64 {
        let factor = match accuracy {
            Accuracy::Coarse => 2,
            Accuracy::Fine => 5,
            Accuracy::Finest => 6,
        };
        (factor * (self.conductor.isqrt() + 10)).min(1 << 63) as u64
    }

    /// Returns the analytic rank, if the values from the primes up to `bound` determine it.
    ///
    /// Stored models take this rank as a feature, so its definition is fixed: a non-zero value must
    /// exceed the error bound of the coarse series, even if `bound` allows more terms.
    pub fn settled_rank(self, curve: &Curve, bound: Bound, values: [f64; SUMS]) -> Option<u8> {
        let coarse_terms = self.terms(Accuracy::Coarse);
        let bound = u64::from(bound.get());
        if coarse_terms > bound {
            return None;
        }
        let terms = self.terms(Accuracy::Fine).min(bound);
        let rank = self.leading_term(curve, &NEAR, terms, &values)?.rank;
        (values[usize::from(rank)] > self.error_bound(&NEAR, coarse_terms, rank.into()))
            .then_some(rank)
    }

    /// Returns A = √N/2π.
    fn scale(self) -> f64 {
        (self.conductor as f64).sqrt() / TAU
    }

    /// Returns a bound on the difference between the computed value of order `r` and the whole
    /// series.
    ///
    /// The bound on the tail follows from |a_n| ≤ d(n)·√n, which also holds for the coefficients of
    /// the truncated Euler product, and from G_r(x) ≤ e^−x/x^r. The other summand allows for the
    /// quadrature.
    fn error_bound(self, contour: &Contour, terms: u64, r: usize) -> f64 {
        let m = terms as f64;
        let scale = self.scale();
        let x = m / scale;
        let tail = 4.0 * (-x).exp() / x.powi(r as i32) * ((m.ln() + 2.2) * scale / m.sqrt() + 3.0);
        tail + contour.error_allowance(scale, r)
    }

    /// Returns the leading term, or `None` if a value before it is neither clearly zero nor clearly
    /// non-zero.
    fn leading_term(
        self,
        curve: &Curve,
        contour: &Contour,
        terms: u64,
        values: &[f64],
    ) -> Option<LeadingTerm> {
        for r in (usize::from(self.root_number < 0)..values.len()).step_by(2) {
            let error = self.error_bound(contour, terms, r);
            if values[r] > error {
                let unit = 10f64.powi(-(2.0 * error).log10().ceil() as i32);
                let coefficient = (values[r] * unit).round() / unit;
                return Some(LeadingTerm { rank: r as u8, coefficient, error });
            }
            let is_zero = |torsion| {
                let size = values[r].abs();
                (size + error).max(ZERO_MARGIN * size) < self.least_leading_value(r, torsion)
            };
            // Mazur's bound usually suffices, which saves computing the torsion.
            if !is_zero(MAX_TORSION) && !is_zero(curve.torsion_order()) {
                break;
            }
        }
        None
    }

    /// Returns the least value that L^(r)(1)/r! can have if r is the rank.
    ///
    /// By the formula of Birch and Swinnerton-Dyer, that value is Ω·∏c_p/|T|² times the regulator
    /// and the order of Sha.
    fn least_leading_value(self, r: usize, torsion_order: u32) -> f64 {
        let regulator = if r == 0 { 1.0 } else { MIN_REGULATOR };
        regulator * self.period_times_tamagawa / f64::from(torsion_order.pow(2))
    }
}

/// The series of some curves, whole or from the primes up to a bound.
pub(crate) struct Series {
    /// The functional equation of each curve. If it is `None`, the curve's values are meaningless.
    equations: Vec<Option<FunctionalEquation>>,
    accuracy: Accuracy,
    contour: &'static Contour,
    moments: Moments,
    values: Vec<[f64; ORDERS]>,
}

impl Series {
    /// Starts the series of each curve. With a `bound`, it leaves out the Euler factors of all
    /// larger primes.
    pub fn new(
        equations: Vec<Option<FunctionalEquation>>,
        accuracy: Accuracy,
        bound: Option<Bound>,
    ) -> Self {
        let (contour, bound): (&Contour, _) = match bound {
            Some(bound) => (&NEAR, bound.get()),
            None if accuracy == Accuracy::Finest => (&NEAR, u32::MAX),
            None => (&FAR, u32::MAX),
        };
        let cutoffs = equations.iter().map(|equation| equation.map_or(0, |it| it.terms(accuracy)));
        let moments = Moments::new(contour.abscissa, bound, cutoffs);
        Self { equations, accuracy, contour, moments, values: Vec::new() }
    }

    /// Takes in the traces at the next primes.
    pub fn absorb(&mut self, arch: Arch, tile: Tile) {
        struct Absorb<'a>(&'a mut Moments, Tile<'a>);
        impl WithSimd for Absorb<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                self.0.absorb(simd, self.1);
            }
        }
        arch.dispatch(Absorb(&mut self.moments, tile));
    }

    /// Computes the values at 1 after the last prime.
    pub fn finish(&mut self, arch: Arch) {
        struct Integrate<'a>(&'a mut Series);
        impl WithSimd for Integrate<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                self.0.integrate(simd);
            }
        }
        arch.dispatch(Integrate(self));
    }

    #[inline(always)]
    fn integrate<S: Simd>(&mut self, simd: S) {
        let moments = std::mem::take(&mut self.moments);
        for (group, equations) in self.equations.chunks(LANES).enumerate() {
            let scales = std::array::from_fn(|lane| {
                equations[lane % equations.len()].map_or(1.0, |it| it.scale())
            });
            let values = self.contour.integrate(simd, &moments.of_group(group), scales);
            self.values.extend((0..equations.len()).map(|lane| values.map(|order| order[lane])));
        }
    }

    /// Returns a curve's functional equation, if it has one, and its values of the first [`SUMS`]
    /// orders.
    pub fn sums(&self, curve: usize) -> Option<(FunctionalEquation, [f64; SUMS])> {
        Some((self.equations[curve]?, *self.values[curve].first_chunk()?))
    }

    /// Returns the leading term of the curve with the index `i`, or `None` if this accuracy cannot
    /// decide it.
    pub fn leading_term(&self, i: usize, curve: &Curve) -> Option<LeadingTerm> {
        let equation = self.equations[i]?;
        equation.leading_term(curve, self.contour, equation.terms(self.accuracy), &self.values[i])
    }
}
