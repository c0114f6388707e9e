//! Hashes the class of a curve under isogenies and quadratic twists.
//!
//! Users store splits that were made with this hash, so it must never change.

use rayon::prelude::*;

use crate::quantities::{TraceList, split_key};
use crate::{Bound, Curve, Engine, Progress, Result};

impl Engine {
    /// Returns, for each curve and its seed, a number in [0, 1) that is the same for all quadratic
    /// twists of the curve and all curves isogenous to them.
    ///
    /// A twist by a number prime to p changes at most the sign of a_p, so the hash reads |a_p|. A
    /// twist by p itself would make a_p zero, so it is undone first.
    pub fn twist_keys(&self, rows: &[(Curve, i64)], progress: &dyn Progress) -> Result<Vec<f64>> {
        let bound = Bound::new((*split_key::PRIMES.end()).into())?;
        let primes: Vec<u32> = bound.primes().filter(|p| split_key::PRIMES.contains(p)).collect();
        let curves: Vec<Curve> =
            rows.par_iter().map(|(curve, _)| untwisted(curve, &primes)).collect();
        let traces = self.floats(&curves, &TraceList(bound), progress)?;
        let key = |(traces, &(_, seed)): (&[f64], &(Curve, i64))| {
            let hashed = traces[traces.len() - primes.len()..].iter();
            split_key::key(hashed.fold(0, |hash, a| split_key::mix(hash, a.abs() as i64)), seed)
        };
        Ok(traces.chunks(bound.prime_count()).zip(rows).map(key).collect())
    }
}

/// Returns the quadratic twist whose discriminant has the least valuation at each of `primes`, which
/// must all exceed 3.
fn untwisted(curve: &Curve, primes: &[u32]) -> Curve {
    let Curve { mut c4, mut c6 } = curve.clone();
    for &p in primes {
        while c4.is_divisible_u(p.pow(2)) && c6.is_divisible_u(p.pow(3)) {
            c4 /= p.pow(2);
            c6 /= p.pow(3);
        }
    }
    if c4 == curve.c4 && c6 == curve.c6 {
        return Curve { c4, c6 };
    }
    Curve::from_any_invariants(c4, c6)
}
