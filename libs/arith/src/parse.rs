//! Parses a curve that is written as a list, as an equation, or as a call in Sage, Magma or PARI.

use rug::Rational;

use crate::expression::{self, ParseError, Parsed};
use crate::rational_function::{RationalFunction, TooLarge};
use crate::{Error, MAX_DIGITS, Result, excerpt, parse_integer};

/// The cause that is given for text in none of the known notations.
pub(crate) const EXPECTED: &str = "expected [a1,a2,a3,a4,a6], [a4,a6] or a Weierstrass equation";

/// The longest text that is parsed. It has room for five numerators and five denominators of
/// [`MAX_DIGITS`] digits each, and for the notation around them.
const MAX_TEXT_BYTES: usize = 11 * MAX_DIGITS;

/// Reads the coefficients a1, a2, a3, a4 and a6 from a curve in any notation.
pub(crate) fn coefficients(text: &str) -> Result<[Rational; 5]> {
    if let Some(list) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'))
        && let Ok(found) = five_coefficients(list.split(',').map(str::trim), Rational::new, number)
    {
        return Ok(found);
    } else if text.len() > MAX_TEXT_BYTES {
        return Err(Error::TooManyDigits(excerpt(text)));
    }
    // Papers and web pages print a typographic minus, and powers as superscripts.
    let plain = text.replace(['−', '–'], "-").replace('²', "^2").replace('³', "^3");
    let lower = plain.to_ascii_lowercase();
    let bare = unwrapped(&lower);
    // A list is read from `plain`, so that an error quotes a cell in its original case.
    let start = lower.rfind(bare).unwrap_or(0);
    let found = if bare.contains('=') {
        expression::equation(bare, "xy").map(|functions| functions.map(constant))
    } else {
        from_list(&plain[start..][..bare.len()])
    };
    found.map_err(|cause| to_error(cause, text))
}

/// Reads the coefficients from two or five cells of a table.
///
/// Arithmetic is not allowed in a cell, so that a date such as `2024-01-05` is refused.
pub(crate) fn from_cells(cells: &[String]) -> Result<[Rational; 5]> {
    let read = |cell: &str| number(&cell.trim().replace(['−', '–'], "-"));
    five_coefficients(cells.iter().map(String::as_str), Rational::new, read)
        .map_err(|cause| to_error(cause, &format!("[{}]", cells.join(","))))
}

/// Reads two or five cells with `read`. Two cells are a4 and a6, and the rest are then zero.
pub(crate) fn five_coefficients<'a, T>(
    cells: impl Iterator<Item = &'a str> + Clone,
    zero: fn() -> T,
    read: impl Fn(&'a str) -> Parsed<T>,
) -> Parsed<[T; 5]> {
    let count = cells.clone().count();
    if count != 2 && count != 5 {
        return Err(ParseError::Malformed(format!("expected 2 or 5 coefficients, found {count}")));
    }
    let mut coefficients = std::array::from_fn(|_| zero());
    for (a, cell) in coefficients[5 - count..].iter_mut().zip(cells) {
        *a = read(cell)?;
    }
    Ok(coefficients)
}

fn to_error(cause: ParseError, text: &str) -> Error {
    match cause {
        ParseError::TooLarge(_) => Error::TooManyDigits(excerpt(text)),
        ParseError::Malformed(cause) => Error::NotACurve { cause, text: excerpt(text) },
    }
}

/// Strips `E = `, `ellinit(…)`, `EllipticCurve(QQ, …)`, and the words that Sage prints around an
/// equation. `text` must be in lower case.
fn unwrapped(text: &str) -> &str {
    let mut text = text.trim().trim_end_matches([';', ',']).trim_matches(['$', ' ']);
    let after = |text, words: &[&str]| {
        words.iter().find_map(|word| str::strip_prefix(text, word)).map(str::trim)
    };
    if let Some((name, rest)) = text.split_once([':', '='])
        && name.starts_with(|c: char| c.is_ascii_alphabetic() && c != 'x' && c != 'y')
        && name.trim_end().chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    {
        text = rest.trim_start_matches('=').trim();
    }
    if let Some(call) =
        after(text, &["ellipticcurve", "ellinit"]).and_then(|call| inside(call, "(", ")"))
    {
        text = after(call, &["qq,", "rationals(),"]).unwrap_or(call);
    } else if let Some(equation) = after(text, &["elliptic curve defined by"]) {
        text = equation.trim_end_matches("over rational field");
    }
    text
}

fn inside<'a>(text: &'a str, open: &str, close: &str) -> Option<&'a str> {
    Some(text.strip_prefix(open)?.strip_suffix(close)?.trim())
}

fn from_list(text: &str) -> Parsed<[Rational; 5]> {
    let brackets = [("[*", "*]"), ("[", "]"), ("(", ")"), ("{", "}")];
    let bracketed = brackets.into_iter().find_map(|(open, close)| inside(text, open, close));
    let is_bare_list = text.starts_with(|c: char| c.is_ascii_digit() || "+-".contains(c))
        && text.contains([',', ';', ' ', '\t', '|']);
    let list = bracketed.or(is_bare_list.then_some(text));
    let list = list.ok_or_else(|| ParseError::Malformed(EXPECTED.into()))?;
    let Some(separator) = [',', ';', '|'].into_iter().find(|&it| list.contains(it)) else {
        return five_coefficients(list.split_whitespace(), Rational::new, number);
    };
    // Quotes are removed, because JSON writers put long integers in them.
    let cells = list.split(separator).map(|cell| cell.trim().trim_matches(['"', '\'']));
    five_coefficients(cells, Rational::new, if bracketed.is_some() { arithmetic } else { number })
}

/// Reads a number, or arithmetic on integers such as `-5^2`.
fn arithmetic(cell: &str) -> Parsed<Rational> {
    number(cell).or_else(|cause| match expression::coefficient(cell, "") {
        Err(ParseError::Malformed(_)) => Err(cause),
        other => other.map(constant),
    })
}

fn constant(function: RationalFunction) -> Rational {
    function.to_rational().expect("text that may not hold t gives constants")
}

/// Reads an integer or a fraction.
fn number(cell: &str) -> Parsed<Rational> {
    if let Ok(small) = cell.parse::<i64>() {
        return Ok(small.into());
    }
    let (numerator, denominator) = cell.split_once('/').unwrap_or((cell, "1"));
    if numerator.len().max(denominator.len()) > MAX_DIGITS + "-".len() {
        return Err(TooLarge::Digits.into());
    }
    let cause = match (parse_integer(numerator), parse_integer(denominator)) {
        (Some(n), Some(d)) if d != 0 => return Ok((n, d).into()),
        (Some(_), Some(_)) => "divides by zero",
        _ if cell.contains(['.', 'e', 'E']) && cell.replace(',', ".").parse::<f64>().is_ok() => {
            "may have been rounded; write all its digits, or a fraction"
        }
        _ => "is not an integer or a fraction",
    };
    Err(ParseError::Malformed(format!("the coefficient '{}' {cause}", excerpt(cell))))
}

#[cfg(test)]
mod tests {
    use crate::Model;

    #[test]
    fn every_notation_gives_the_same_coefficients() {
        for text in [
            " [1, −1, 1, -25, 3/4] ",
            "1 -1 1 -25 3/4",
            "1;-1;1;-25;3/4",
            "[1 -1 1 -25 3/4]",
            "{1,-1,1,-25,3/4}",
            "[*1, -1, 1, -25, 3/4*]",
            r#"["1", "-1", "1", "-25", "3/4"]"#,
            "E := EllipticCurve([1,-1,1,-25,3/4]);",
            "EllipticCurve(QQ, [1,-1,1,-25,3/4])",
            "e = ELLINIT([1,-1,1,-25,3/4])",
            "y^2 + x*y + y = x^3 - x^2 - 25*x + 3/4",
            "E: Y² + XY + Y = X³ − X² − 5²X + (3/4)",
            "$y^{2}+xy+y=x^{3}-x^{2}-50x/2+3/4$",
            "ellinit([2^0, -1^2, (-1)^2, -5^2, 1 - 2^-2])",
            "y(y + x + 1) = (x - 1)(x - 5)(x + 5) - 25 + 3/4",
            "4y^2 + 4xy + 4y = 4x^3 - 4x^2 - 100x + 3",
            "x**3 - x**2 + (-25)*x + 3/4 - y == y**2 + y*x",
            "Elliptic Curve defined by y^2 + x*y + y = x^3 - x^2 - 25*x + 3/4 over Rational Field",
        ] {
            assert_eq!(
                text.parse::<Model>().map(|it| it.to_string()),
                Ok("[1,-1,1,-25,3/4]".into()),
                "{text}"
            );
        }
    }

    /// The minimal models are those of PARI's `ellfromeqn`.
    #[test]
    fn an_equation_with_other_leading_factors_gives_its_curve() {
        for (text, minimal) in [
            ("5*y^2 = x^3 - x", "[0,0,0,-25,0]"),
            ("y^2 = 4x^3 - 4x + 1", "[0,0,1,-1,0]"),
            ("-3y^2 + 2xy - 5y = 7x^3 - x^2 + 4x - 6", "[0,1,1,352,10340]"),
        ] {
            let curve: crate::Curve = text.parse().unwrap();
            assert_eq!(curve.minimal_model(&[], &crate::NoProgress).unwrap().to_string(), minimal);
        }
    }

    #[test]
    fn malformed_text_is_refused_with_its_cause() {
        for (text, expected) in [
            ("y^2 = x^2 + 1", "expected y^2"),
            ("y^2 = x^3 + t", "expected y^2"),
            ("y^2 = x^3 + 1/2(x + 1)", "what the denominator is"),
            ("y^2 = x^3 + 2^3^2", "expected y^2"),
            ("y^2 = x^3 + 2^(1/2)", "a whole exponent"),
            ("2024-01-05, 7", "is not an integer"),
            ("y^2 = x^3 + x^4", "expected y^2"),
            ("y^2 = x^3 + 1 000", "expected y^2"),
            ("y^2 = x^3 + x2", "expected y^2"),
            ("y^2 = x^3 + 1/x", "expected y^2"),
            ("y^2 = x^3 + 1 +", "expected y^2"),
            ("y^2 = x^3 + 1.23E+15", "may have been rounded"),
            ("y^2 = x^3 + 1e15", "may have been rounded"),
            ("y^2 = x^3 + 1000^65000", "more than 100000 digits"),
            ("0 0 1 -1", "found 4"),
            ("[0,,1,-1,0]", "the coefficient ''"),
            ("37", "expected [a1"),
        ] {
            assert!(
                text.parse::<Model>().is_err_and(|error| error.to_string().contains(expected)),
                "{text}"
            );
        }
    }
}
