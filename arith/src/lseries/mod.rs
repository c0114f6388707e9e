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

use pulp::Simd;

use crate::local::Survey;
use crate::pass::Tile;
use crate::vector::LANES;
use crate::{Bound, Error, Result, excerpt};
use integral::{FAR, Line, NEAR};
use panels::Moments;

/// The largest conductor whose L-series is computed. It needs the primes to 5·10^7.
pub const MAX_ANALYTIC_CONDUCTOR: u64 = 100_000_000_000_000;

/// The largest conductor whose series is summed over smooth n.
pub(crate) const MAX_SUMS_CONDUCTOR: u128 = 10u128.pow(38);

/// The orders of such sums.
pub(crate) const SUMS: usize = 6;

/// A computed value below this counts as zero. No computation can prove that it is.
const ZERO: f64 = 1e-5;

/// Ranks 0 to 9 are told apart. The least known conductor of rank 8 is above our limit.
const ORDERS: usize = 10;

/// How many terms of the series to take.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Accuracy {
    /// 2·√N terms. The error is near 10^-6, which settles almost every rank.
    Coarse,
    /// 5·√N terms. The tail is then smaller than the rounding.
    Fine,
}

/// The conductor and sign in Λ(s) = w·Λ(2 − s).
#[derive(Clone, Copy)]
pub(crate) struct FunctionalEquation {
    conductor: u128,
    root_number: i8,
}

/// The first non-zero term of the Taylor series at 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LeadingTerm {
    pub rank: u8,
    pub coefficient: f64,
}

impl FunctionalEquation {
    /// Fails if the discriminant was not factored, or the conductor is above `limit`.
    pub fn of(survey: &Survey, limit: u128) -> Result<Self> {
        let Survey { curve, reduction, .. } = survey;
        let reduction = reduction.as_ref().map_err(|factor| curve.unfactored(factor))?;
        match reduction.conductor.to_u128().filter(|&conductor| conductor <= limit) {
            Some(conductor) => Ok(Self { conductor, root_number: reduction.root_number }),
            None => Err(Error::ConductorTooLarge {
                curve: excerpt(&curve.to_string()),
                conductor: excerpt(&reduction.conductor.to_string()),
                limit,
            }),
        }
    }

    /// M, the number of terms. A prime power past 2^63 adds less than 10^-9 of the result.
    pub fn terms(self, accuracy: Accuracy) -> u64 {
        let factor = match accuracy {
            Accuracy::Coarse => 2,
            Accuracy::Fine => 5,
        };
        (factor * (self.conductor.isqrt() + 10)).min(1 << 63) as u64
    }

    /// The analytic rank, if the values from the primes to `bound` settle it.
    pub fn settled_rank(self, bound: Bound, values: [f64; SUMS]) -> Option<u8> {
        let terms = self.terms(Accuracy::Coarse);
        let term =
            self.leading_term(&NEAR, terms, &values).filter(|_| terms <= u64::from(bound.get()));
        term.map(|term| term.rank)
    }

    /// A = √N/2π.
    fn scale(self) -> f64 {
        (self.conductor as f64).sqrt() / TAU
    }

    /// How far the computed value of order `r` can be from the whole series.
    ///
    /// The bound on the tail follows from |a_n| ≤ d(n)·√n, which also holds for the coefficients of
    /// the cut product, and from G_r(x) ≤ e^−x/x^r. The other part allows for the quadrature.
    fn error_bound(self, line: &Line, terms: u64, r: usize) -> f64 {
        let (m, scale) = (terms as f64, self.scale());
        let x = m / scale;
        let tail = 4.0 * (-x).exp() / x.powi(r as i32) * ((m.ln() + 2.2) * scale / m.sqrt() + 3.0);
        tail + line.allowance(scale, r)
    }

    /// The leading term, unless a value is too near zero to call.
    fn leading_term(self, line: &Line, terms: u64, values: &[f64]) -> Option<LeadingTerm> {
        let mut orders = (usize::from(self.root_number < 0)..values.len()).step_by(2);
        let r = orders.find(|&r| values[r].abs() >= ZERO)?;
        let error = self.error_bound(line, terms, r);
        let unit = 10f64.powi(-(2.0 * error).log10().ceil() as i32);
        let coefficient = (values[r] * unit).round() / unit;
        (values[r] > error).then_some(LeadingTerm { rank: r as u8, coefficient })
    }
}

/// The series of a chunk of curves, whole or from the primes up to a bound.
pub(crate) struct Series {
    /// `None` for a curve that has none. Its values mean nothing.
    equations: Vec<Option<FunctionalEquation>>,
    accuracy: Accuracy,
    line: &'static Line,
    moments: Moments,
    values: Vec<[f64; ORDERS]>,
}

impl Series {
    pub fn new(
        equations: Vec<Option<FunctionalEquation>>,
        accuracy: Accuracy,
        bound: Option<Bound>,
    ) -> Self {
        let (line, bound): (&Line, _) = match bound {
            Some(bound) => (&NEAR, bound.get()),
            None => (&FAR, u32::MAX),
        };
        let cutoffs = equations.iter().map(|equation| equation.map_or(0, |it| it.terms(accuracy)));
        let moments = Moments::new(line.abscissa, bound, cutoffs);
        Self { equations, accuracy, line, moments, values: Vec::new() }
    }

    #[inline(always)]
    pub fn absorb<S: Simd>(&mut self, simd: S, tile: Tile) {
        self.moments.absorb(simd, tile);
    }

    #[inline(always)]
    pub fn finish<S: Simd>(&mut self, simd: S) {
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

    pub fn leading_term(&self, curve: usize) -> Option<LeadingTerm> {
        let equation = self.equations[curve]?;
        equation.leading_term(self.line, equation.terms(self.accuracy), &self.values[curve])
    }
}
