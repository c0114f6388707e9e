//! The leading term of the L-series at s = 1, from traces that are seen once and then forgotten.
//!
//! With A = √N/2π, the first non-zero value of
//!
//! ```text
//! 2·Σ (a_n/n)·G_r(n/A)  =  (2/2πi) ∫ Γ(1 + s)·A^s·L(1 + s) ds/s^(r+1),    Re s = c > 0,
//! ```
//!
//! among the r with (−1)^r = w is L^(r)(1)/r!. We take the integral, with the Euler product of L cut
//! at the prime powers q ≤ M. That leaves every a_n with n ≤ M as it is, and log L is linear in the
//! traces: so no a_n is ever formed, and a curve needs only a few moments (see [`panels`]).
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

/// The orders of such sums.
pub(crate) const SUMS: usize = 6;

/// The regulator of a curve of positive rank is taken to be at least this. That is no theorem: it is
/// half the least in Cremona's tables, 0.0089 for 3990v1, and those of higher rank are larger.
const MIN_REGULATOR: f64 = 0.004;

/// A value counts as zero only if it is this many times smaller than a non-zero one could be.
const ZERO_MARGIN: f64 = 100.0;

/// Mazur's bound on the order of the torsion.
const MAX_TORSION: u32 = 16;

/// Ranks 0 to 9 are told apart. The least known conductor of rank 8 is above our limit.
const ORDERS: usize = 10;

/// How many terms of the series to take.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Accuracy {
    /// 2·√N terms. The error is near 10^-6, which settles almost every rank.
    #[default]
    Coarse,
    /// 5·√N terms. The tail is then smaller than the rounding.
    Fine,
    /// 6·√N terms, on the line near the pole, where rounding costs only about 10^-10. Curves with a
    /// tiny period need it.
    Finest,
}

/// The conductor and sign in Λ(s) = w·Λ(2 − s), and the scale of the values at 1.
#[derive(Clone, Copy)]
pub(crate) struct FunctionalEquation {
    conductor: u128,
    root_number: i8,
    /// Ω·∏c_p.
    period_times_tamagawa: f64,
}

/// The first non-zero term of the Taylor series at 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LeadingTerm {
    pub rank: u8,
    pub coefficient: f64,
    /// A bound on the error of the coefficient before it was rounded.
    pub error: f64,
}

impl FunctionalEquation {
    /// Fails if the discriminant was not factored, or the conductor is above `limit`.
    pub fn of(partial: &PartialReduction, limit: u128) -> Result<Self> {
        let (reduction, conductor) = partial.with_conductor_up_to(limit)?;
        let logarithm = partial.curve.real_locus().log_period + ln(&reduction.tamagawa_product);
        let root_number = reduction.root_number;
        Ok(Self { conductor, root_number, period_times_tamagawa: logarithm.exp() })
    }

    /// M, the number of terms. A prime power past 2^63 adds less than 10^-9 of the result.
    pub fn terms(self, accuracy: Accuracy) -> u64 {
        let factor = match accuracy {
            Accuracy::Coarse => 2,
            Accuracy::Fine => 5,
            Accuracy::Finest => 6,
        };
        (factor * (self.conductor.isqrt() + 10)).min(1 << 63) as u64
    }

    /// The analytic rank, if the values from the primes to `bound` settle it.
    ///
    /// Stored models read this, so a non-zero value must pass the error bound of the coarse series
    /// even where the primes reach further.
    pub fn settled_rank(self, curve: &Curve, bound: Bound, values: [f64; SUMS]) -> Option<u8> {
        let (least, bound) = (self.terms(Accuracy::Coarse), u64::from(bound.get()));
        if least > bound {
            return None;
        }
        let terms = self.terms(Accuracy::Fine).min(bound);
        let rank = self.leading_term(curve, &NEAR, terms, &values)?.rank;
        (values[usize::from(rank)] > self.error_bound(&NEAR, least, rank.into())).then_some(rank)
    }

    /// A = √N/2π.
    fn scale(self) -> f64 {
        (self.conductor as f64).sqrt() / TAU
    }

    /// How far the computed value of order `r` can be from the whole series.
    ///
    /// The bound on the tail follows from |a_n| ≤ d(n)·√n, which also holds for the coefficients of
    /// the cut product, and from G_r(x) ≤ e^−x/x^r. The other part allows for the quadrature.
    fn error_bound(self, line: &Contour, terms: u64, r: usize) -> f64 {
        let (m, scale) = (terms as f64, self.scale());
        let x = m / scale;
        let tail = 4.0 * (-x).exp() / x.powi(r as i32) * ((m.ln() + 2.2) * scale / m.sqrt() + 3.0);
        tail + line.allowance(scale, r)
    }

    /// The leading term, unless a value before it is neither clearly zero nor clearly not.
    fn leading_term(
        self,
        curve: &Curve,
        line: &Contour,
        terms: u64,
        values: &[f64],
    ) -> Option<LeadingTerm> {
        for r in (usize::from(self.root_number < 0)..values.len()).step_by(2) {
            let error = self.error_bound(line, terms, r);
            if values[r] > error {
                let unit = 10f64.powi(-(2.0 * error).log10().ceil() as i32);
                let coefficient = (values[r] * unit).round() / unit;
                return Some(LeadingTerm { rank: r as u8, coefficient, error });
            }
            let is_zero = |torsion| {
                let size = values[r].abs();
                (size + error).max(ZERO_MARGIN * size) < self.least_leading_value(r, torsion)
            };
            // Mazur's bound mostly spares finding the torsion.
            if !is_zero(MAX_TORSION) && !is_zero(curve.torsion_order()) {
                break;
            }
        }
        None
    }

    /// By the formula of Birch and Swinnerton-Dyer, L^(r)(1)/r! is Ω·∏c_p/|T|² times the regulator
    /// and the order of Sha. So it is at least this, if r is the rank.
    fn least_leading_value(self, r: usize, torsion_order: u32) -> f64 {
        let regulator = if r == 0 { 1.0 } else { MIN_REGULATOR };
        regulator * self.period_times_tamagawa / f64::from(torsion_order.pow(2))
    }
}

/// The series of a chunk of curves, whole or from the primes up to a bound.
pub(crate) struct Series {
    /// `None` for a curve that has none. Its values mean nothing.
    equations: Vec<Option<FunctionalEquation>>,
    accuracy: Accuracy,
    line: &'static Contour,
    moments: Moments,
    values: Vec<[f64; ORDERS]>,
}

impl Series {
    pub fn new(
        equations: Vec<Option<FunctionalEquation>>,
        accuracy: Accuracy,
        bound: Option<Bound>,
    ) -> Self {
        let (line, bound): (&Contour, _) = match bound {
            Some(bound) => (&NEAR, bound.get()),
            None if accuracy == Accuracy::Finest => (&NEAR, u32::MAX),
            None => (&FAR, u32::MAX),
        };
        let cutoffs = equations.iter().map(|equation| equation.map_or(0, |it| it.terms(accuracy)));
        let moments = Moments::new(line.abscissa, bound, cutoffs);
        Self { equations, accuracy, line, moments, values: Vec::new() }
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
            let values = self.line.integrate(simd, &moments.of_group(group), scales);
            self.values.extend((0..equations.len()).map(|lane| values.map(|order| order[lane])));
        }
    }

    /// The curve's equation, and its values of the first orders.
    pub fn sums(&self, curve: usize) -> Option<(FunctionalEquation, [f64; SUMS])> {
        Some((self.equations[curve]?, *self.values[curve].first_chunk()?))
    }

    /// The leading term of the curve in place `i`, unless this accuracy leaves it in doubt.
    pub fn leading_term(&self, i: usize, curve: &Curve) -> Option<LeadingTerm> {
        let equation = self.equations[i]?;
        equation.leading_term(curve, self.line, equation.terms(self.accuracy), &self.values[i])
    }
}
