//! The conductor and root number, as products of what happens at each bad prime.

mod root_number;
mod tate;

use rug::Integer;
use rug::ops::Pow;

use crate::curve::valuation;
use crate::{Curve, Result, Watch};
pub(crate) use tate::SmallModel;

/// The two invariants of the functional equation of a curve's L-series.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reduction {
    /// The conductor N.
    pub conductor: Integer,
    /// The sign of the functional equation, 1 or −1.
    pub root_number: i8,
}

impl Reduction {
    /// The natural logarithm of the conductor, whatever its size.
    pub fn log_conductor(&self) -> f64 {
        let excess = self.conductor.significant_bits().saturating_sub(1000);
        let top = Integer::from(&self.conductor >> excess);
        top.to_f64().ln() + f64::from(excess) * std::f64::consts::LN_2
    }
}

impl Curve {
    /// The conductor and root number. This factors the discriminant, and fails if that resists.
    ///
    /// `known_primes` only help to factor: a wrong or missing one cannot change the answer.
    pub fn reduction(&self, known_primes: &[Integer], watch: &dyn Watch) -> Result<Reduction> {
        let curve = self.minimal(known_primes, watch)?;
        let discriminant = curve.model_discriminant();
        let small = SmallModel::of(&curve);
        // The infinite place contributes −1.
        let mut reduction = Reduction { conductor: 1.into(), root_number: -1 };
        for p in curve.primes_of(discriminant.clone(), known_primes, watch)? {
            let (exponent, sign) = match p.to_i64() {
                Some(q @ (2 | 3)) => {
                    let invariants =
                        [&curve.c4, &curve.c6, &discriminant].map(|n| Adic::new(n, &p));
                    let sign = if q == 2 { root_number::at_2 } else { root_number::at_3 };
                    (small.conductor_exponent(q, invariants[2].valuation), sign(invariants))
                }
                _ => {
                    let exponent = if curve.c4.is_divisible(&p) { 2 } else { 1 };
                    (exponent, root_number::above_3(&curve, &discriminant, &p))
                }
            };
            reduction.conductor *= p.pow(exponent);
            reduction.root_number *= sign;
        }
        Ok(reduction)
    }
}

/// A number as p^valuation · unit, for p = 2 or 3. Zero has a huge valuation and the unit 0.
#[derive(Clone, Copy)]
struct Adic {
    valuation: u32,
    /// Modulo 64·9.
    unit: i64,
}

impl Adic {
    fn new(n: &Integer, p: &Integer) -> Self {
        let unit = n.clone().remove_factor(p).0.mod_u(64 * 9).into();
        Self { valuation: valuation(n, p), unit }
    }
}
