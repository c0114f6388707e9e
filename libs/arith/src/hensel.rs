//! Lifts a root of a polynomial modulo a prime to a root modulo a high power of that prime.

use rug::Integer;

/// A simple root of a polynomial over Z, modulo a power of a prime.
pub(crate) struct Root {
    /// The residue of least absolute value.
    pub value: Integer,
    pub modulus: Integer,
}

impl Root {
    pub fn new(value: impl Into<Integer>, prime: impl Into<Integer>) -> Self {
        Self { value: value.into(), modulus: prime.into() }
    }

    /// Squares the modulus by one step of Newton's method. It returns `None` if the root is not
    /// simple.
    ///
    /// `f(x, m)` must return the polynomial's value at x, modulo m at least.
    pub fn lifted(self, f: impl Fn(&Integer, &Integer) -> Integer) -> Option<Self> {
        let Self { value: x, modulus } = self;
        let square = Integer::from(modulus.square_ref());
        let value = f(&x, &square);
        let slope = (f(&Integer::from(&x + &modulus), &square) - &value).div_exact(&modulus);
        let x = x - value * slope.invert(&modulus).ok()?;
        Some(Self { value: x.div_rem_round(square.clone()).1, modulus: square })
    }

    /// Lifts the root until its modulus has more than `bits` bits.
    pub fn lifted_to(
        mut self,
        bits: u32,
        f: impl Fn(&Integer, &Integer) -> Integer,
    ) -> Option<Self> {
        while self.modulus.significant_bits() <= bits {
            self = self.lifted(&f)?;
        }
        Some(self)
    }
}

/// Returns the value at `x` of the polynomial with these coefficients, which start with the leading
/// one.
pub(crate) fn evaluate(coefficients: &[Integer], x: &Integer) -> Integer {
    coefficients.iter().fold(Integer::new(), |sum, coefficient| sum * x + coefficient)
}
