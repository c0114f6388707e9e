//! Computes the conductor, root number and Tamagawa product from the local data at each bad prime.

mod data;
mod kodaira;
mod root_number;
mod tamagawa;
mod tate;

use rug::Integer;
use rug::ops::Pow;

use crate::curve::valuation;
use crate::factor::{Effort, Factors};
use crate::period::ln;
use crate::{Curve, Error, Progress, Result, excerpt};
pub use data::LocalData;
pub use kodaira::Kodaira;
pub(crate) use tate::SmallModel;

/// The invariants of a curve that are products over its bad primes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reduction {
    /// The conductor N.
    pub conductor: Integer,
    /// The sign of the functional equation, 1 or −1.
    pub root_number: i8,
    /// The product of the Tamagawa numbers c_p.
    pub tamagawa_product: Integer,
}

/// What is known of a curve's reduction after a bounded effort to factor its discriminant.
#[derive(Debug)]
pub(crate) struct PartialReduction {
    /// The curve, on a model that is minimal at every prime that was found.
    pub curve: Curve,
    /// The conductor, or a larger number if factoring failed.
    pub conductor_bound: Integer,
    /// The reduction if the discriminant was factored, and otherwise a factor that could not be
    /// split or shown to be prime.
    pub reduction: std::result::Result<Reduction, Integer>,
}

/// A curve with the data at those of its bad primes that were found.
pub(crate) struct Factored {
    /// The curve, on a model that is minimal at every prime that was found.
    pub curve: Curve,
    /// The discriminant of that model.
    pub discriminant: Integer,
    pub data: Vec<LocalData>,
    /// The factors of the discriminant that were neither split nor shown to be prime.
    pub unfactored: Vec<Integer>,
}

impl PartialReduction {
    /// Returns the reduction and its conductor.
    ///
    /// It fails if the discriminant was not factored, or if the conductor is above `limit`.
    pub fn with_conductor_up_to(&self, limit: u128) -> Result<(&Reduction, u128)> {
        let reduction = self.reduction.as_ref().map_err(|factor| self.curve.unfactored(factor))?;
        match reduction.conductor.to_u128().filter(|&conductor| conductor <= limit) {
            Some(conductor) => Ok((reduction, conductor)),
            None => Err(Error::ConductorTooLarge {
                curve: excerpt(&self.curve.to_string()),
                conductor: excerpt(&reduction.conductor.to_string()),
                limit,
            }),
        }
    }
}

impl Reduction {
    /// Returns the natural logarithm of the conductor, whatever its size.
    pub fn log_conductor(&self) -> f64 {
        self.conductor.to_u64().map_or_else(|| ln(&self.conductor), |small| (small as f64).ln())
    }
}

impl Curve {
    /// Returns the conductor, root number and Tamagawa product. It fails if the discriminant cannot
    /// be factored.
    ///
    /// `known_primes` only help to factor: a wrong or missing one cannot change the answer.
    pub fn reduction(
        &self,
        known_primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<Reduction> {
        let partial = self.partial_reduction(known_primes, Effort::Full, progress)?;
        partial.reduction.map_err(|factor| self.unfactored(&factor))
    }

    /// Returns the data at each bad prime, in increasing order of the primes. It fails if the
    /// discriminant cannot be factored.
    pub fn local_data(
        &self,
        known_primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<Vec<LocalData>> {
        let Factored { data, unfactored, .. } =
            self.factored(known_primes, Effort::Full, progress)?;
        unfactored.first().map_or(Ok(data), |factor| Err(self.unfactored(factor)))
    }

    /// Factors the discriminant as far as `effort` allows, and returns the data at the primes found.
    pub(crate) fn factored(
        &self,
        known_primes: &[Integer],
        effort: Effort,
        progress: &dyn Progress,
    ) -> Result<Factored> {
        let mut curve = self.unscaled();
        let mut discriminant = curve.model_discriminant();
        let Factors { primes, unfactored } =
            curve.factor(discriminant.clone(), known_primes, effort, progress)?;
        for p in primes.iter().filter(|&p| *p > 3) {
            if curve.c4.is_divisible(p) {
                curve.minimise_at(p);
                discriminant = curve.model_discriminant();
            }
        }
        let small_model = SmallModel::of(&curve);
        let bad = primes.into_iter().filter(|p| discriminant.is_divisible(p));
        let data = bad.map(|p| LocalData::at(&curve, &discriminant, small_model, p)).collect();
        Ok(Factored { curve, discriminant, data, unfactored })
    }

    /// Factors the discriminant as far as `effort` allows, and returns what that shows.
    pub(crate) fn partial_reduction(
        &self,
        known_primes: &[Integer],
        effort: Effort,
        progress: &dyn Progress,
    ) -> Result<PartialReduction> {
        let Factored { curve, discriminant, data, unfactored } =
            self.factored(known_primes, effort, progress)?;
        // The infinite place contributes −1.
        let mut reduction =
            Reduction { conductor: 1.into(), root_number: -1, tamagawa_product: 1.into() };
        for local in data {
            reduction.tamagawa_product *= local.tamagawa;
            reduction.conductor *= local.p.pow(local.conductor_exponent);
            reduction.root_number *= local.root_number;
        }
        // A prime above 3 has the exponent 1 in the conductor unless it divides c4. Its exponent is
        // never more than 2, nor more than its exponent in Δ.
        let bound = |factor: &Integer| {
            let is_additive = factor.clone().gcd(&curve.c4) != 1;
            factor.clone().pow(if is_additive {
                valuation(&discriminant, factor).min(2)
            } else {
                1
            })
        };
        let conductor_bound =
            unfactored.iter().map(bound).product::<Integer>() * &reduction.conductor;
        let reduction = unfactored.into_iter().next().map_or(Ok(reduction), Err);
        Ok(PartialReduction { curve, conductor_bound, reduction })
    }
}

/// A number as p^valuation · unit, for p = 2 or 3. Zero has a huge valuation and the unit 0.
#[derive(Clone, Copy)]
struct Adic {
    valuation: u32,
    /// The unit modulo 64·9, which is all that the tables of root numbers read.
    unit: i64,
}

impl Adic {
    fn new(n: &Integer, p: &Integer) -> Self {
        let unit = n.clone().remove_factor(p).0.mod_u(64 * 9).into();
        Self { valuation: valuation(n, p), unit }
    }
}
