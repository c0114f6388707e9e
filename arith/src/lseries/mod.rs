//! The leading term of the L-series at s = 1, from traces that are seen once and then forgotten.
//!
//! With A = √N/2π, the first non-zero value of
//!
//! ```text
//! 2·Σ (a_n/n)·G_r(n/A)  =  (2/2πi) ∫ Γ(1 + s)·A^s·L(1 + s) ds/s^(r+1),    Re s = 1,
//! ```
//!
//! among the r with (−1)^r = w is L^(r)(1)/r!. We take the integral, with the Euler product of L cut
//! at the prime powers q ≤ M. That leaves every a_n with n ≤ M as it is, and log L is linear in the
//! traces: so no a_n is ever formed, and a curve needs only a few moments (see [`panels`]).

mod integral;
mod panels;

use std::f64::consts::TAU;

use pulp::Simd;

use crate::pass::Tile;
use crate::vector::LANES;
use crate::{Curve, Error, Result, Watch, excerpt};
use panels::Moments;

/// The largest conductor whose L-series is computed. It needs the primes to 5·10^7.
pub const MAX_ANALYTIC_CONDUCTOR: u64 = 100_000_000_000_000;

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
    conductor: u64,
    root_number: i8,
}

/// The first non-zero term of the Taylor series at 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LeadingTerm {
    pub rank: u8,
    pub coefficient: f64,
}

impl FunctionalEquation {
    pub fn of(curve: &Curve, watch: &dyn Watch) -> Result<Self> {
        let reduction = curve.reduction(&[], watch)?;
        match reduction.conductor.to_u64() {
            Some(conductor @ ..=MAX_ANALYTIC_CONDUCTOR) => {
                Ok(Self { conductor, root_number: reduction.root_number })
            }
            _ => Err(Error::ConductorTooLarge {
                curve: excerpt(&curve.to_string()),
                conductor: excerpt(&reduction.conductor.to_string()),
            }),
        }
    }

    /// M, the number of terms.
    pub fn terms(self, accuracy: Accuracy) -> u32 {
        let factor = match accuracy {
            Accuracy::Coarse => 2,
            Accuracy::Fine => 5,
        };
        factor * (self.conductor.isqrt() as u32 + 10)
    }

    /// A = √N/2π.
    fn scale(self) -> f64 {
        (self.conductor as f64).sqrt() / TAU
    }

    /// How far the computed value of order `r` can be from the whole series.
    ///
    /// The bound on the tail follows from |a_n| ≤ d(n)·√n, which also holds for the coefficients of
    /// the cut product, and from G_r(x) ≤ e^−x/x^r. The other part allows for the quadrature.
    fn error_bound(self, terms: u32, r: usize) -> f64 {
        let (m, scale) = (f64::from(terms), self.scale());
        let x = m / scale;
        let tail = 4.0 * (-x).exp() / x.powi(r as i32) * ((m.ln() + 2.2) * scale / m.sqrt() + 3.0);
        tail + integral::allowance(scale, r)
    }

    /// The leading term, unless a value is too near zero to call.
    fn leading_term(self, terms: u32, values: [f64; ORDERS]) -> Option<LeadingTerm> {
        let mut orders = (usize::from(self.root_number < 0)..ORDERS).step_by(2);
        let r = orders.find(|&r| values[r].abs() >= ZERO)?;
        let error = self.error_bound(terms, r);
        let unit = 10f64.powi(-(2.0 * error).log10().ceil() as i32);
        let coefficient = (values[r] * unit).round() / unit;
        (values[r] > error).then_some(LeadingTerm { rank: r as u8, coefficient })
    }
}

/// The L-series of a chunk of curves.
pub(crate) struct Series {
    equations: Vec<FunctionalEquation>,
    accuracy: Accuracy,
    moments: Moments,
    terms: Vec<Option<LeadingTerm>>,
}

impl Series {
    pub fn new(equations: Vec<FunctionalEquation>, accuracy: Accuracy) -> Self {
        let moments = Moments::new(equations.iter().map(|equation| equation.terms(accuracy)));
        Self { equations, accuracy, moments, terms: Vec::new() }
    }

    #[inline(always)]
    pub fn absorb<S: Simd>(&mut self, simd: S, tile: Tile) {
        self.moments.absorb(simd, tile);
    }

    #[inline(always)]
    pub fn finish<S: Simd>(&mut self, simd: S) {
        let moments = std::mem::take(&mut self.moments);
        for (group, equations) in self.equations.chunks(LANES).enumerate() {
            let scales = std::array::from_fn(|lane| equations[lane % equations.len()].scale());
            let values = integral::integrate(simd, &moments.of_group(group), scales);
            for (lane, equation) in equations.iter().enumerate() {
                let values = values.map(|order| order[lane]);
                self.terms.push(equation.leading_term(equation.terms(self.accuracy), values));
            }
        }
    }

    pub fn leading_term(&self, curve: usize) -> Option<LeadingTerm> {
        self.terms[curve]
    }
}
