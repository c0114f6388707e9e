//! Kodaira's symbols for the special fibre of the minimal regular model.

use std::fmt;

use rug::Integer;

use super::SmallModel;
use crate::Curve;
use crate::curve::valuation;

/// The type of the special fibre at a bad prime. It prints as `I5`, `III` or `I0*`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants are Kodaira's symbols")]
pub enum Kodaira {
    I(u32),
    II,
    III,
    IV,
    IStar(u32),
    IVStar,
    IIIStar,
    IIStar,
}

impl Kodaira {
    /// Returns the type at a bad prime `p` of a curve that is minimal at `p`. The prime has the
    /// exponent `v` in the discriminant, and `f` in the conductor.
    pub(super) fn at(curve: &Curve, p: &Integer, v: u32, f: u32) -> Self {
        let is_potentially_multiplicative = valuation(&curve.c4, p) < v.div_ceil(3);
        match (p.to_i64(), v) {
            _ if f == 1 => Self::I(v),
            // Ogg's formula gives v + 1 − f components.
            _ if is_potentially_multiplicative => Self::IStar(v - f - 4),
            (Some(small @ (2 | 3)), _) => SmallModel::of(curve).fibre(small).0,
            (_, 2) => Self::II,
            (_, 3) => Self::III,
            (_, 4) => Self::IV,
            (_, 6) => Self::IStar(0),
            (_, 8) => Self::IVStar,
            (_, 9) => Self::IIIStar,
            _ => Self::IIStar,
        }
    }

    /// Returns the number of components of the fibre.
    #[inline(always)]
    pub(super) fn components(self) -> u32 {
        match self {
            Self::I(n) => n,
            Self::II => 1,
            Self::III => 2,
            Self::IV => 3,
            Self::IStar(n) => 5 + n,
            Self::IVStar => 7,
            Self::IIIStar => 8,
            Self::IIStar => 9,
        }
    }
}

impl fmt::Display for Kodaira {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::I(n) => write!(f, "I{n}"),
            Self::II => f.write_str("II"),
            Self::III => f.write_str("III"),
            Self::IV => f.write_str("IV"),
            Self::IStar(n) => write!(f, "I{n}*"),
            Self::IVStar => f.write_str("IV*"),
            Self::IIIStar => f.write_str("III*"),
            Self::IIStar => f.write_str("II*"),
        }
    }
}
