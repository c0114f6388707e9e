//! The invariants of a curve at one bad prime.

use rug::Integer;

use super::{Adic, Kodaira, SmallModel, root_number, tamagawa};
use crate::Curve;
use crate::curve::valuation;

/// The invariants of a curve at one bad prime.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LocalData {
    /// The prime.
    pub p: Integer,
    /// The type of the special fibre.
    pub kodaira: Kodaira,
    /// The exponent of the prime in the conductor.
    pub conductor_exponent: u32,
    /// The Tamagawa number c_p.
    pub tamagawa: u32,
    /// The local root number, 1 or −1.
    pub root_number: i8,
}

impl LocalData {
    /// Returns the data at a bad prime of a curve that is minimal there. `discriminant` and
    /// `small_model` belong to the same model.
    pub(super) fn at(
        curve: &Curve,
        discriminant: &Integer,
        small_model: SmallModel,
        p: Integer,
    ) -> Self {
        let v = valuation(discriminant, &p);
        let (conductor_exponent, root_number) = match p.to_i64() {
            Some(q @ (2 | 3)) => {
                let invariants = [&curve.c4, &curve.c6, discriminant].map(|n| Adic::new(n, &p));
                let sign = if q == 2 { root_number::at_2 } else { root_number::at_3 };
                (small_model.conductor_exponent(q, v), sign(invariants))
            }
            _ => {
                let exponent = if curve.c4.is_divisible(&p) { 2 } else { 1 };
                (exponent, root_number::above_3(curve, discriminant, &p))
            }
        };
        let kodaira = Kodaira::at(curve, &p, v, conductor_exponent);
        let tamagawa = tamagawa::at(curve, discriminant, &p, v);
        Self { p, kodaira, conductor_exponent, tamagawa, root_number }
    }

    /// Returns the kind of reduction, in the LMFDB's words.
    pub fn reduction(&self) -> &'static str {
        match (self.conductor_exponent, self.root_number) {
            (1, -1) => "split multiplicative",
            (1, _) => "nonsplit multiplicative",
            _ => "additive",
        }
    }
}
