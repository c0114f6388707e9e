//! Parses and expands expressions such as `-5^2`, `x(x - 1)(x + 2)` or `t^2/(t + 1)`.
//!
//! The value of an expression is a polynomial in x and y whose coefficients are rational functions
//! of t. The caller says which of the three letters may appear.

use std::collections::BTreeMap;

use rug::Integer;

use crate::rational_function::{Budget, RationalFunction, TooLarge};
use crate::{MAX_DIGITS, excerpt};

/// The deepest nesting of brackets. It bounds the parser's recursion.
const MAX_DEPTH: usize = 50;

/// The largest total degree of a term in x and y. A Weierstrass equation has degree 3, and the
/// margin allows for terms that cancel.
const MAX_DEGREE_IN_X_AND_Y: u32 = 8;

const WEIERSTRASS: &str = "expected y^2 + a1*x*y + a3*y = x^3 + a2*x^2 + a4*x + a6";

/// A polynomial in x and y, which maps (i, j) to the nonzero coefficient of x^i·y^j.
type Polynomial = BTreeMap<(u32, u32), RationalFunction>;

/// The key of the constant term in a [`Polynomial`].
const CONSTANT: (u32, u32) = (0, 0);

/// Why a text could not be read.
#[derive(Debug)]
pub(crate) enum ParseError {
    TooLarge(TooLarge),
    Malformed(String),
}

impl From<TooLarge> for ParseError {
    fn from(cause: TooLarge) -> Self {
        Self::TooLarge(cause)
    }
}

pub(crate) type Parsed<T> = Result<T, ParseError>;

/// Reads an expression without x and y. `letters` is `"t"` or empty.
pub(crate) fn coefficient(text: &str, letters: &str) -> Parsed<RationalFunction> {
    let text = normalised(text);
    let mut parser = Parser::new(&text, letters);
    let value = parser.sum(0)?;
    parser.expect_end()?;
    Ok(constant_term(value))
}

/// Reads a cubic equation as the coefficients a1, a2, a3, a4 and a6 of a Weierstrass model.
///
/// If the leading coefficients differ, as in A·y² + … = B·x³ + …, the model is in the variables
/// AB·x and A²B·y. If they are equal, the equation is divided by them.
pub(crate) fn equation(text: &str, letters: &str) -> Parsed<[RationalFunction; 5]> {
    let text = normalised(text).replace("==", "=");
    let mut parser = Parser::new(&text, letters);
    let left = parser.sum(0)?;
    parser.expect('=')?;
    let right = parser.sum(0)?;
    parser.expect_end()?;

    let mut terms = parser.add(left, negated(right))?;
    let mut take = |powers| terms.remove(&powers).unwrap_or_else(RationalFunction::zero);
    let [mut square, mut a1, mut a3] = [(0, 2), (1, 1), (0, 1)].map(&mut take);
    let [mut cube, mut a2, mut a4, mut a6] = [(3, 0), (2, 0), (1, 0), CONSTANT].map(|it| -take(it));
    if !terms.is_empty() || square.is_zero() || cube.is_zero() {
        return Err(ParseError::Malformed(WEIERSTRASS.into()));
    }
    let budget = &mut parser.budget;
    if let Some(inverse) = square.clone().inverse().filter(|_| square == cube) {
        for a in [&mut a1, &mut a2, &mut a3, &mut a4, &mut a6] {
            *a = budget.multiply(a, &inverse)?;
        }
        (square, cube) = (RationalFunction::one(), RationalFunction::one());
    }
    let x_scale = budget.multiply(&square, &cube)?;
    let y_scale = budget.multiply(&square, &x_scale)?;
    let both_scales = budget.multiply(&x_scale, &y_scale)?;
    Ok([
        a1,
        budget.multiply(&a2, &square)?,
        budget.multiply(&a3, &x_scale)?,
        budget.multiply(&a4, &y_scale)?,
        budget.multiply(&a6, &both_scales)?,
    ])
}

/// Converts `text` to lower case, and rewrites typographic, Python and TeX notation in the parser's
/// own.
fn normalised(text: &str) -> String {
    text.to_lowercase()
        .replace("**", "^")
        .replace(['−', '–'], "-")
        .replace(['·', '⋅'], "*")
        .replace('²', "^2")
        .replace('³', "^3")
        .replace('{', "(")
        .replace('}', ")")
}

fn constant(value: RationalFunction) -> Polynomial {
    Polynomial::from_iter((!value.is_zero()).then_some((CONSTANT, value)))
}

fn constant_term(mut polynomial: Polynomial) -> RationalFunction {
    polynomial.remove(&CONSTANT).unwrap_or_else(RationalFunction::zero)
}

fn negated(polynomial: Polynomial) -> Polynomial {
    polynomial.into_iter().map(|(powers, value)| (powers, -value)).collect()
}

fn inverse(polynomial: Polynomial) -> Parsed<Polynomial> {
    if polynomial.keys().any(|&powers| powers != CONSTANT) {
        return Err(ParseError::Malformed(WEIERSTRASS.into()));
    }
    let inverse = constant_term(polynomial).inverse();
    inverse.map(constant).ok_or_else(|| ParseError::Malformed("it divides by zero".into()))
}

/// A recursive-descent parser that evaluates as it reads.
struct Parser<'a> {
    rest: &'a str,
    letters: &'a str,
    budget: Budget,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, letters: &'a str) -> Self {
        Self { rest: text.trim(), letters, budget: Budget::default() }
    }

    fn sum(&mut self, depth: usize) -> Parsed<Polynomial> {
        if depth > MAX_DEPTH {
            return Err(ParseError::Malformed(format!(
                "brackets may nest at most {MAX_DEPTH} deep"
            )));
        }
        let mut sum = self.product(depth)?;
        while self.rest.starts_with(['+', '-']) {
            let term = self.product(depth)?;
            sum = self.add(sum, term)?;
        }
        Ok(sum)
    }

    /// Reads a product, in which `*` may be left out, as in `2t(t + 1)`.
    ///
    /// `1/2t` is refused, since people read it both ways. `1/2x` has only one reading, because a
    /// denominator may not contain x.
    fn product(&mut self, depth: usize) -> Parsed<Polynomial> {
        let mut product = self.signed(depth)?;
        let mut has_divided = false;
        loop {
            let divides = self.take('/');
            if !divides && !self.take('*') {
                if !self.rest.starts_with(|c| c == '(' || self.letters.contains(c)) {
                    return Ok(product);
                } else if has_divided && !self.rest.starts_with(['x', 'y']) {
                    return Err(self.unexpected("* or brackets, to say what the denominator is"));
                }
            }
            let factor = self.signed(depth)?;
            let factor = if divides { inverse(factor)? } else { factor };
            product = self.multiply(&product, &factor)?;
            has_divided = divides;
        }
    }

    fn signed(&mut self, depth: usize) -> Parsed<Polynomial> {
        self.take('+');
        let is_negative = self.take('-');
        let value = self.power(depth)?;
        Ok(if is_negative { negated(value) } else { value })
    }

    fn power(&mut self, depth: usize) -> Parsed<Polynomial> {
        let mut base = self.atom(depth)?;
        if !self.take('^') {
            return Ok(base);
        }
        let is_negative = self.take('-');
        let written = self.atom(depth)?;
        let is_constant = written.keys().all(|&powers| powers == CONSTANT);
        let Some(exponent) = constant_term(written).to_integer().filter(|_| is_constant) else {
            return Err(ParseError::Malformed("expected a whole exponent".into()));
        };
        if is_negative != (exponent < 0) && exponent != 0 {
            base = inverse(base)?;
        }
        let exponent = exponent.abs();
        let mut power = constant(RationalFunction::one());
        for bit in 0..exponent.significant_bits() {
            if bit > 0 {
                base = self.multiply(&base, &base)?;
            }
            if exponent.get_bit(bit) {
                power = self.multiply(&power, &base)?;
            }
        }
        Ok(power)
    }

    fn atom(&mut self, depth: usize) -> Parsed<Polynomial> {
        if self.take('(') {
            let inner = self.sum(depth + 1)?;
            return self.expect(')').map(|()| inner);
        }
        Ok(match self.letters.chars().find(|&letter| self.take(letter)) {
            Some('x') => [((1, 0), RationalFunction::one())].into(),
            Some('y') => [((0, 1), RationalFunction::one())].into(),
            Some(_) => constant(RationalFunction::t()),
            None => constant(self.integer()?.into()),
        })
    }

    fn integer(&mut self) -> Parsed<Integer> {
        let length = self.rest.bytes().take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.rest.split_at(length);
        if length > MAX_DIGITS {
            return Err(TooLarge::Digits.into());
        } else if rest.starts_with(['.', 'e']) && length > 0 {
            let cause = "a float may have been rounded; write all its digits, or a fraction";
            return Err(ParseError::Malformed(cause.into()));
        }
        let letters: String = self.letters.chars().map(|letter| format!(", {letter}")).collect();
        let number = digits
            .parse()
            .map_err(|_| self.unexpected(&format!("a whole number{letters} or (")))?;
        self.rest = rest.trim_start();
        Ok(number)
    }

    fn add(&mut self, mut sum: Polynomial, terms: Polynomial) -> Parsed<Polynomial> {
        for (powers, term) in terms {
            let total = match sum.remove(&powers) {
                Some(earlier) => self.budget.add(earlier, term)?,
                None => term,
            };
            sum.extend((!total.is_zero()).then_some((powers, total)));
        }
        Ok(sum)
    }

    fn multiply(&mut self, left: &Polynomial, right: &Polynomial) -> Parsed<Polynomial> {
        let mut product = Polynomial::new();
        for (&(i, j), a) in left {
            for (&(k, l), b) in right {
                if i + j + k + l > MAX_DEGREE_IN_X_AND_Y {
                    return Err(ParseError::Malformed(WEIERSTRASS.into()));
                }
                let term = [((i + k, j + l), self.budget.multiply(a, b)?)];
                product = self.add(product, term.into())?;
            }
        }
        Ok(product)
    }

    /// Consumes `sign` and the spaces after it, if it comes next, and returns whether it did.
    fn take(&mut self, sign: char) -> bool {
        self.rest.strip_prefix(sign).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn expect(&mut self, sign: char) -> Parsed<()> {
        if self.take(sign) { Ok(()) } else { Err(self.unexpected(&sign.to_string())) }
    }

    fn expect_end(&self) -> Parsed<()> {
        if self.rest.is_empty() { Ok(()) } else { Err(self.unexpected("an operator or the end")) }
    }

    fn unexpected(&self, expected: &str) -> ParseError {
        let found: String = self.rest.chars().take(20).collect();
        let found = if found.is_empty() { "the end".into() } else { excerpt(&found) };
        ParseError::Malformed(match self.letters.contains('x') {
            true => format!("{WEIERSTRASS}; where {expected} should be, found {found}"),
            false => format!("expected {expected}, found {found}"),
        })
    }
}
