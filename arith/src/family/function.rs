//! Rational functions of t with integer coefficients of any size, read from text.

use rug::{Integer, Rational};

use crate::{MAX_DIGITS, excerpt};

/// The families of the largest known ranks have degrees near 24.
const MAX_DEGREE: usize = 200;

const MAX_DEPTH: usize = 50;

/// About a second of multiplying, in products of bits. It bounds what a short text can ask for.
const MAX_WORK: u64 = 1 << 40;

/// Coefficients from the constant up, the last not zero.
type Polynomial = Vec<Integer>;

/// A numerator over a denominator that is not zero. Common factors are not cancelled.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Function(Polynomial, Polynomial);

type Read<T> = Result<T, String>;

impl Function {
    pub fn zero() -> Self {
        Self(Vec::new(), vec![1.into()])
    }

    /// The value at a/b, unless the denominator vanishes there.
    pub fn at(&self, a: i64, b: i64) -> Option<Rational> {
        let degree = self.0.len().max(self.1.len());
        let homogeneous = |polynomial: &Polynomial| {
            let (mut value, mut power) = (Integer::new(), Integer::from(1));
            for i in (0..degree).rev() {
                value *= a;
                polynomial.get(i).into_iter().for_each(|c| value += c * &power);
                power *= b;
            }
            value
        };
        let denominator = Some(homogeneous(&self.1)).filter(|value| *value != 0)?;
        Some((homogeneous(&self.0), denominator).into())
    }
}

/// Reads `[f, g, …]`.
pub(super) fn read_list(text: &str) -> Read<Vec<Function>> {
    let plain = text
        .to_lowercase()
        .replace("**", "^")
        .replace('−', "-")
        .replace('²', "^2")
        .replace('³', "^3");
    let mut reader = Reader { rest: plain.trim(), work: 0 };
    reader.expect('[')?;
    let mut functions = vec![reader.sum(0)?];
    while functions.len() < 6 && reader.take(',') {
        functions.push(reader.sum(0)?);
    }
    reader.expect(']')?;
    if reader.rest.is_empty() { Ok(functions) } else { Err(reader.unexpected("the end")) }
}

struct Reader<'a> {
    rest: &'a str,
    work: u64,
}

impl Reader<'_> {
    fn sum(&mut self, depth: usize) -> Read<Function> {
        if depth > MAX_DEPTH {
            return Err(format!("brackets may nest {MAX_DEPTH} deep"));
        }
        let mut sum = self.product(depth)?;
        while self.rest.starts_with(['+', '-']) {
            let Function(numerator, denominator) = self.product(depth)?;
            sum = if denominator == sum.1 {
                Function(add(sum.0, numerator), denominator)
            } else {
                let (left, right) =
                    (self.times(&sum.0, &denominator)?, self.times(&numerator, &sum.1)?);
                Function(add(left, right), self.times(&sum.1, &denominator)?)
            };
        }
        Ok(sum)
    }

    /// As in print, `2t(t + 1)` is a product. But `1/2t` is refused, since people read it both ways.
    fn product(&mut self, depth: usize) -> Read<Function> {
        let (mut product, mut has_divided) = (self.signed(depth)?, false);
        loop {
            let divides = self.take('/');
            if !divides && !self.take('*') {
                if !self.rest.starts_with(['t', '(']) {
                    return Ok(product);
                } else if has_divided {
                    return Err(self.unexpected("* or brackets, to say what the denominator is"));
                }
            }
            let Function(top, bottom) = self.signed(depth)?;
            let (top, bottom) = if divides { (bottom, top) } else { (top, bottom) };
            if bottom.is_empty() {
                return Err("it divides by zero".into());
            }
            (product, has_divided) = (
                Function(self.times(&product.0, &top)?, self.times(&product.1, &bottom)?),
                divides,
            );
        }
    }

    fn signed(&mut self, depth: usize) -> Read<Function> {
        self.take('+');
        let is_negative = self.take('-');
        let mut value = self.power(depth)?;
        value.0.iter_mut().filter(|_| is_negative).for_each(|c| *c *= -1);
        Ok(value)
    }

    fn power(&mut self, depth: usize) -> Read<Function> {
        let mut base = if self.take('t') {
            Function(vec![0.into(), 1.into()], vec![1.into()])
        } else if self.take('(') {
            let inner = self.sum(depth + 1)?;
            self.expect(')').map(|()| inner)?
        } else {
            Function(add(vec![self.integer("a whole number, t or (")?], Vec::new()), vec![1.into()])
        };
        if !self.take('^') {
            return Ok(base);
        }
        let exponent = self.integer("a whole exponent, at least 0")?;
        let mut power = Function(vec![1.into()], vec![1.into()]);
        for bit in 0..exponent.significant_bits() {
            if bit > 0 {
                base = Function(self.times(&base.0, &base.0)?, self.times(&base.1, &base.1)?);
            }
            if exponent.get_bit(bit) {
                power = Function(self.times(&power.0, &base.0)?, self.times(&power.1, &base.1)?);
            }
        }
        Ok(power)
    }

    fn integer(&mut self, expected: &str) -> Read<Integer> {
        let (digits, rest) =
            self.rest.split_at(self.rest.bytes().take_while(u8::is_ascii_digit).count());
        if digits.len() > MAX_DIGITS {
            return Err(too_long());
        } else if rest.starts_with(['.', 'e']) && !digits.is_empty() {
            return Err("a float may have been rounded; write all its digits, or a fraction".into());
        }
        let number = digits.parse().map_err(|_| self.unexpected(expected))?;
        self.rest = rest.trim_start();
        Ok(number)
    }

    fn times(&mut self, a: &Polynomial, b: &Polynomial) -> Read<Polynomial> {
        let bits = |polynomial: &Polynomial| {
            polynomial.iter().map(|c| u64::from(c.significant_bits())).max().unwrap_or(0)
        };
        let size = |polynomial: &Polynomial| (bits(polynomial) + 256) * polynomial.len() as u64;
        self.work += size(a) * size(b);
        if a.len() + b.len() > MAX_DEGREE + 2 {
            return Err(format!("a numerator or denominator may have degree {MAX_DEGREE}"));
        } else if bits(a) + bits(b) > MAX_DIGITS as u64 * 10 / 3 || self.work > MAX_WORK {
            return Err(too_long());
        }
        let mut product = vec![Integer::new(); a.len() + b.len()];
        for (i, a) in a.iter().enumerate() {
            product[i..].iter_mut().zip(b).for_each(|(sum, b)| *sum += a * b);
        }
        Ok(add(product, Vec::new()))
    }

    fn take(&mut self, sign: char) -> bool {
        self.rest.strip_prefix(sign).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn expect(&mut self, sign: char) -> Read<()> {
        if self.take(sign) { Ok(()) } else { Err(self.unexpected(&sign.to_string())) }
    }

    fn unexpected(&self, expected: &str) -> String {
        let found: String = self.rest.chars().take(20).collect();
        format!(
            "expected {expected}, found {}",
            if found.is_empty() { "the end".into() } else { excerpt(&found) }
        )
    }
}

fn too_long() -> String {
    format!("multiplied out, it is too large: a coefficient may have {MAX_DIGITS} digits")
}

fn add(mut a: Polynomial, b: Polynomial) -> Polynomial {
    a.resize(a.len().max(b.len()), Integer::new());
    a.iter_mut().zip(b).for_each(|(a, b)| *a += b);
    a.truncate(a.iter().rposition(|c| *c != 0).map_or(0, |last| last + 1));
    a
}
