//! The exact numbers of SQL: integers, fractions and decimals of any size, which are stored as
//! text.

use std::fmt;
use std::str::FromStr;

use rug::ops::Pow;
use rug::{Integer, Rational};

use crate::period::ln;
use crate::{Error, Result, excerpt, parse_integer};

/// The most digits in a numerator or denominator. It leaves room for the discriminant and the
/// j-invariant of a curve with the longest coefficients.
pub const MAX_NUMBER_DIGITS: usize = 2_000_000;

/// [`MAX_NUMBER_DIGITS`] in bits. A digit takes just under 10/3 bits.
const MAX_BITS: u64 = MAX_NUMBER_DIGITS as u64 * 10 / 3;

/// A rational number that remembers whether it was written as a decimal.
///
/// A result prints as a decimal if an operand was a decimal and its own expansion terminates.
/// Otherwise it prints as a fraction.
///
/// ```
/// use mordell_arith::Number;
///
/// let [a, b]: [Number; 2] = ["0.25".parse()?, "1/3".parse()?];
/// assert_eq!(a.multiply(&a)?.to_string(), "0.0625");
/// assert_eq!(a.add(&b)?.to_string(), "7/12");
/// # Ok::<(), mordell_arith::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Number {
    value: Rational,
    is_decimal: bool,
}

impl Number {
    /// Returns the value as a rational number.
    pub fn value(&self) -> &Rational {
        &self.value
    }

    /// Returns the sum.
    pub fn add(&self, other: &Self) -> Result<Self> {
        self.combine(other, (&self.value + &other.value).into())
    }

    /// Returns the difference.
    pub fn subtract(&self, other: &Self) -> Result<Self> {
        self.combine(other, (&self.value - &other.value).into())
    }

    /// Returns the product.
    pub fn multiply(&self, other: &Self) -> Result<Self> {
        self.combine(other, (&self.value * &other.value).into())
    }

    /// Returns the exact quotient. It fails if `other` is zero.
    pub fn divide(&self, other: &Self) -> Result<Self> {
        if other.value == 0 {
            return Err(Error::DivisionByZero);
        }
        self.combine(other, (&self.value / &other.value).into())
    }

    /// Returns the remainder, which has the sign of `self`, as in SQL.
    pub fn remainder(&self, other: &Self) -> Result<Self> {
        let quotient = self.divide(other)?.value.trunc();
        self.combine(other, &self.value - quotient * &other.value)
    }

    /// Raises the number to `exponent`, which must be an integer.
    pub fn power(&self, exponent: &Self) -> Result<Self> {
        let exponent = exponent.integer()?;
        if self.value == 0 && *exponent < 0 {
            return Err(Error::DivisionByZero);
        }
        // The powers of 0, 1 and −1 depend only on the exponent's sign and parity.
        let growth = self.bits() - 1;
        let small = match growth {
            0 => Some(exponent.cmp0() as i32 * if exponent.is_odd() { 1 } else { 2 }),
            _ => exponent.to_i32().filter(|k| u64::from(k.unsigned_abs()) * growth <= MAX_BITS),
        };
        self.combine(self, self.value.clone().pow(small.ok_or(Error::NumberTooLong)?))
    }

    /// Applies `change` to the value, and keeps the notation, decimal or fraction.
    pub fn map(&self, change: impl FnOnce(Rational) -> Rational) -> Self {
        Self { value: change(self.value.clone()), is_decimal: self.is_decimal }
    }

    /// Applies `round` at a number of decimal places, which may be negative.
    pub fn round_at(&self, places: &Self, round: fn(Rational) -> Rational) -> Result<Self> {
        let scale = Self::from(Rational::from(10)).power(places)?.value;
        Ok(Self { value: round(self.value.clone() * &scale) / scale, is_decimal: true })
    }

    /// Returns the value as an integer. It fails if the value has a fractional part.
    pub fn integer(&self) -> Result<&Integer> {
        match self.value.is_integer() {
            true => Ok(self.value.numer()),
            false => Err(Error::NotAnInteger(excerpt(&self.to_string()))),
        }
    }

    /// Returns the nearest float, which is infinite beyond 1.8·10^308.
    pub fn to_f64(&self) -> f64 {
        let numerator = self.value.numer();
        let denominator = self.value.denom();
        if self.bits() <= u64::from(f64::MANTISSA_DIGITS) {
            return numerator.to_f64() / denominator.to_f64();
        }
        // GMP would round towards zero. A quotient of 65 bits or more, made odd if it is inexact,
        // rounds to the nearest float as the number itself does.
        let shift =
            66 + denominator.significant_bits() as i32 - numerator.significant_bits() as i32;
        let scaled = Rational::from(self.value.abs_ref()) << shift;
        let quotient = Integer::from(scaled.trunc_ref()).to_u128_wrapping();
        let rounded = (quotient | u128::from(!scaled.is_integer())) as f64;
        let magnitude = rounded * 2f64.powi(-shift / 2) * 2f64.powi(-shift - -shift / 2);
        if *numerator < 0 { -magnitude } else { magnitude }
    }

    /// Returns the natural logarithm, whatever the size of the number. It is NaN for a negative
    /// number, as for a float.
    pub fn ln(&self) -> f64 {
        let float = self.to_f64();
        if (float - 1.0).abs() < 0.5 {
            self.map(|value| value - 1).to_f64().ln_1p()
        } else if float.is_normal() || self.value == 0 {
            float.ln()
        } else if self.value < 0 {
            f64::NAN
        } else {
            ln(self.value.numer()) - ln(self.value.denom())
        }
    }

    /// Returns a key whose bytes compare as the numbers do. No key is a prefix of another, and each
    /// begins with a byte from 1 to 254.
    ///
    /// The key encodes the continued fraction `[a0; a1, …, an, ∞]`. A larger term makes the number
    /// larger in an even place and smaller in an odd one, so the bytes of the odd places are
    /// inverted.
    pub fn sort_key(&self) -> Vec<u8> {
        const INFINITY: u8 = u8::MAX;
        let (mut numerator, mut denominator) = self.value.clone().into_numer_denom();
        let mut key = Vec::new();
        let mut is_odd_place = false;
        while denominator != 0 {
            let (term, rest) = numerator.div_rem_floor(denominator.clone());
            push_integer(&mut key, &term, is_odd_place);
            (numerator, denominator) = (denominator, rest);
            is_odd_place = !is_odd_place;
        }
        key.push(if is_odd_place { !INFINITY } else { INFINITY });
        key
    }

    fn bits(&self) -> u64 {
        self.value.numer().significant_bits().max(self.value.denom().significant_bits()).into()
    }

    /// Wraps `value`, the result of an operation on `self` and `other`. It fails if that is too
    /// long.
    fn combine(&self, other: &Self, value: Rational) -> Result<Self> {
        let result = Self { value, is_decimal: self.is_decimal || other.is_decimal };
        if result.bits() > MAX_BITS { Err(Error::NumberTooLong) } else { Ok(result) }
    }
}

/// Appends the length and then the bytes of |n|. It inverts them all, which reverses their order,
/// if exactly one of `n < 0` and `is_reversed` holds.
fn push_integer(key: &mut Vec<u8>, n: &Integer, is_reversed: bool) {
    const ZERO: u8 = 0x80;
    const LONG: u8 = 0xfe;
    let start = key.len();
    let bytes = n.to_digits::<u8>(rug::integer::Order::Msf);
    match u8::try_from(bytes.len()).ok().filter(|&length| length < LONG - ZERO) {
        Some(length) => key.push(ZERO + length),
        None => key.extend([LONG].into_iter().chain((bytes.len() as u32).to_be_bytes())),
    }
    key.extend(bytes);
    if (*n < 0) != is_reversed {
        key[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}

impl From<Rational> for Number {
    fn from(value: Rational) -> Self {
        Self { value, is_decimal: false }
    }
}

/// Reads `-12`, `7/12`, `0.25` or `1.5e30`.
impl FromStr for Number {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Ok(small) = text.parse::<i64>() {
            return Ok(Rational::from(small).into());
        } else if text.len() > 2 * MAX_NUMBER_DIGITS + "-/".len() {
            return Err(Error::NumberTooLong);
        }
        let integer =
            |digits| parse_integer(digits).ok_or_else(|| Error::NotANumber(excerpt(text)));
        let whole = |digits| integer(digits).map(|n| Self::from(Rational::from(n)));
        if let Some((numerator, denominator)) = text.split_once('/') {
            return whole(numerator)?.divide(&whole(denominator)?);
        } else if !text.contains(['.', 'e', 'E']) {
            return whole(text);
        }
        let (mantissa, exponent) = text.trim().split_once(['e', 'E']).unwrap_or((text.trim(), "0"));
        let (before, after) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        if !after.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(Error::NotANumber(excerpt(text)));
        }
        let ten = Self { value: 10.into(), is_decimal: true };
        let scale = ten.power(&Rational::from(integer(exponent)? - after.len()).into())?;
        whole(&[before, after].concat())?.multiply(&scale)
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.is_decimal || self.value.is_integer() {
            return self.value.fmt(f);
        }
        let (odd, twos) = self.value.denom().clone().remove_factor(&2.into());
        let (rest, fives) = odd.remove_factor(&5.into());
        if rest != 1 {
            return self.value.fmt(f);
        }
        let places = twos.max(fives);
        let scaled = Rational::from(self.value.abs_ref()) * Integer::from(10).pow(places);
        let digits = scaled.to_string();
        let digits = "0".repeat((places as usize + 1).saturating_sub(digits.len())) + &digits;
        let (before, after) = digits.split_at(digits.len() - places as usize);
        write!(f, "{}{before}.{after}", if self.value < 0 { "-" } else { "" })
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn number(text: &str) -> Number {
        text.parse().unwrap()
    }

    #[test]
    fn keys_sort_as_gmp_compares() {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let mut integer = || {
            let scale = Integer::from(1) << [0, 0, 7, 8, 64, 1000, 1008][random.random_range(0..7)];
            scale * random.random_range(-4..=4) + random.random_range(-3..=3)
        };
        let fractions = std::iter::repeat_with(|| (integer(), integer())).filter(|it| it.1 != 0);
        let numbers: Vec<Number> =
            fractions.take(600).map(|it| Rational::from(it).into()).collect();
        let keys: Vec<Vec<u8>> = numbers.iter().map(Number::sort_key).collect();
        for (a, a_key) in numbers.iter().zip(&keys) {
            assert!((1..=254).contains(&a_key[0]), "{a}");
            for (b, b_key) in numbers.iter().zip(&keys) {
                assert_eq!(a_key.cmp(b_key), a.value.cmp(&b.value), "{a} and {b}");
                assert!(a_key == b_key || !a_key.starts_with(b_key), "{a} and {b}");
            }
        }
    }

    #[test]
    fn the_nearest_float_is_the_one_that_rust_reads() {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        for _ in 0..5000 {
            let digits = random.random::<i128>() >> random.random_range(0..120);
            let text = format!("{digits}e{}", random.random_range(-300..320));
            assert_eq!(number(&text).to_f64(), text.parse::<f64>().unwrap(), "{text}");
        }
        assert_eq!(number("9007199254740993").to_f64(), 9_007_199_254_740_992.0);
        assert_eq!(number("9007199254740995").to_f64(), 9_007_199_254_740_996.0);
    }

    #[test]
    fn each_notation_reads_and_prints() {
        for (text, printed) in [
            ("-6/4", "-3/2"),
            ("-.050", "-0.05"),
            ("1.5e3", "1500"),
            ("+12E-3", "0.012"),
            ("5.", "5"),
        ] {
            assert_eq!(number(text).to_string(), printed);
        }
        for text in ["", ".", "e5", "1e", "1.-5", ".-5", "1 000", "1/2/3", "0x10", "NaN", "1/0"] {
            assert!(text.parse::<Number>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_huge_power_is_refused_unless_its_base_is_a_unit() {
        let huge = number("100000000000000000001");
        assert_eq!(number("2").power(&huge).unwrap_err(), Error::NumberTooLong);
        assert_eq!(number("-1").power(&huge).unwrap().to_string(), "-1");
        assert_eq!(number("-2/3").power(&number("-3")).unwrap().to_string(), "-27/8");
        assert!((number("1e1000").ln() - 1000.0 * std::f64::consts::LN_10).abs() < 1e-11);
    }
}
