//! Defines the scores by which the sieve ranks curves.

use std::sync::Arc;

use crate::quantities::{KNOTS, Projections, interpolate};
use crate::sums::{PrimeTrace, S0, S3, S4, S5, Sum, Term, TraceSum, finite_values};
use crate::traces::Trace;
use crate::{Bound, Curve, Engine, Progress, Quantity, Result};

/// A Mestre–Nagao sum.
#[derive(Debug, Clone)]
pub enum Score {
    /// The sum S0, which is low for curves of high rank.
    S0,
    /// The sum S3, which is high for curves of high rank.
    S3,
    /// The sum S4, which is high for curves of high rank.
    S4,
    /// The sum S5, which is high for curves of high rank.
    S5,
    /// The sum Σ w_p·a_p/√p over p < 10^5, with these weights at the [`KNOTS`].
    Learned(Vec<f64>),
    /// The sum of a term that does not read the conductor. The highest sums are the best.
    Term(Arc<dyn Term>),
}

impl Score {
    /// Returns the sign by which to multiply the score so that it is high for curves of high rank.
    ///
    /// For a learned sum, this relies on a high rank making every a_p lower on average.
    pub(super) fn sign(&self) -> f64 {
        match self {
            Self::S0 => -1.0,
            Self::S3 | Self::S4 | Self::S5 | Self::Term(_) => 1.0,
            Self::Learned(weights) => {
                -interpolate(weights).map(|(p, w)| w / f64::from(p).sqrt()).sum::<f64>().signum()
            }
        }
    }

    /// Returns the term of the sum for each of the traces at each prime up to `bound`, up to a
    /// factor that is the same for all primes.
    pub(super) fn terms(&self, bound: Bound, traces: &[Vec<Trace>]) -> Result<Vec<Vec<f64>>> {
        let weights = match self {
            Self::Learned(weights) => interpolate(weights).map(|(_, weight)| weight).collect(),
            _ => Vec::new(),
        };
        let at_prime = |(i, (p, traces)): (usize, (u32, &Vec<Trace>))| match self {
            Self::S0 => Ok((S0.terms)(p, traces)),
            Self::S3 => Ok((S3.terms)(p, traces)),
            Self::S4 => Ok((S4.terms)(p, traces)),
            Self::S5 => Ok((S5.terms)(p, traces)),
            Self::Learned(_) => {
                let term = |trace: &Trace| weights[i] * trace.value() as f64 / f64::from(p).sqrt();
                Ok(traces.iter().map(term).collect())
            }
            Self::Term(term) => {
                let traces = Vec::from_iter(traces.iter().map(|&trace| PrimeTrace::new(p, trace)));
                finite_values(&**term, bound, &traces, &[])
            }
        };
        bound.primes().zip(traces).enumerate().map(at_prime).collect()
    }

    /// Returns the exact sum of each curve. A learned sum ignores `bound`, and always goes to 10^5.
    pub(super) fn of(
        &self,
        curves: &[Curve],
        bound: Bound,
        engine: &Engine,
        progress: &dyn Progress,
    ) -> Result<Vec<f64>> {
        let quantity: &dyn Quantity = match self {
            Self::S0 => &Sum::new(&S0, bound),
            Self::S3 => &Sum::new(&S3, bound),
            Self::S4 => &Sum::new(&S4, bound),
            Self::S5 => &Sum::new(&S5, bound),
            Self::Learned(_) => &Projections,
            Self::Term(term) => &TraceSum::new(Arc::clone(term), bound),
        };
        let values = engine.floats(curves, quantity, progress)?;
        let Self::Learned(weights) = self else { return Ok(values) };
        Ok(values
            .chunks(KNOTS.len())
            .map(|xs| weights.iter().zip(xs).map(|(w, x)| w * x).sum())
            .collect())
    }
}
