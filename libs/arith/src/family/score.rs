//! Defines the scores by which the sieve ranks curves.

use crate::quantities::{KNOTS, Projections, interpolate};
use crate::sums::{PrimeSum, S0, S5, Sum, term};
use crate::traces::Trace;
use crate::{Bound, Curve, Engine, Progress, Quantity, Result};

/// A Mestre–Nagao sum.
#[derive(Debug, Clone)]
pub enum Score {
    /// The sum S0, which is low for curves of high rank.
    S0,
    /// The sum S5, which is high for curves of high rank.
    S5,
    /// The sum Σ w_p·a_p/√p over p < 10^5, with these weights at the [`KNOTS`].
    Learned(Vec<f64>),
}

impl Score {
    /// Returns the sign by which to multiply the score so that it is high for curves of high rank.
    ///
    /// For a learned sum, this relies on a high rank making every a_p lower on average.
    pub(super) fn sign(&self) -> f64 {
        match self {
            Self::S0 => -1.0,
            Self::S5 => 1.0,
            Self::Learned(weights) => {
                -interpolate(weights).map(|(p, w)| w / f64::from(p).sqrt()).sum::<f64>().signum()
            }
        }
    }

    /// Returns for each prime a function from the trace to the term of the sum, up to a factor that
    /// is the same for all primes.
    pub(super) fn terms(&self, bound: Bound) -> impl Iterator<Item = impl Fn(Trace) -> f64> {
        let mut weights =
            if let Self::Learned(weights) = self { Some(interpolate(weights)) } else { None };
        bound.primes().map(f64::from).map(move |p| {
            let weight =
                weights.as_mut().and_then(Iterator::next).map_or(0.0, |(_, weight)| weight);
            let s0 = S0::at(p);
            let s5 = S5::at(p);
            move |trace: Trace| match self {
                Self::S0 => term(s0, trace),
                Self::S5 => term(s5, trace),
                Self::Learned(_) => weight * trace.value() as f64 / p.sqrt(),
            }
        })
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
            Self::S0 => &Sum::new::<S0>(bound),
            Self::S5 => &Sum::new::<S5>(bound),
            Self::Learned(_) => &Projections,
        };
        let values = engine.floats(curves, quantity, progress)?;
        let Self::Learned(weights) = self else { return Ok(values) };
        Ok(values
            .chunks(KNOTS.len())
            .map(|xs| weights.iter().zip(xs).map(|(w, x)| w * x).sum())
            .collect())
    }
}
